//! The part of R's grammar that formulas and filters use. It gives a tree, and runs nothing.

use std::ops::Range;

use quorate_formats::table::name_key;

const MOST_CHARACTERS: usize = 20_000;
/// These two bound the tree's depth, and so the stack that walking it needs.
const MOST_TOKENS: usize = 2000;
const MOST_NESTING: usize = 40;
/// How much of the text a message shows on each side of the fault.
const SHOWN: usize = 40;
/// An argument may have the name that R gives it, in R's own order.
const ARGUMENT_NAMES: [&str; 6] = ["levels", "breaks", "parms", "time", "time2", "event"];

/// What is wrong, and at which byte.
#[derive(Debug)]
pub(super) struct Mistake {
    pub(super) at: usize,
    pub(super) what: String,
}

impl Mistake {
    /// The message, with a mark under the character at fault.
    pub(super) fn shown_in(&self, text: &str) -> String {
        let plain =
            |part: &str| Vec::from_iter(part.chars().map(|c| if c.is_control() { ' ' } else { c }));
        let (before, after) = (plain(&text[..self.at]), plain(&text[self.at..]));
        let lead = &before[before.len().saturating_sub(SHOWN)..];
        let line = String::from_iter(lead.iter().chain(after.iter().take(SHOWN)));
        format!(
            "at character {}, {}\n  {line}\n  {}^",
            before.len() + 1,
            self.what,
            " ".repeat(lead.len())
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operator {
    Tilde,
    Or,
    And,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Plus,
    Minus,
    Times,
    Over,
    In,
    Colon,
    Power,
}

/// Each operator's spelling and R's precedence. A spelling comes before those that start it.
const OPERATORS: [(&str, Operator, u8); 18] = [
    ("~", Operator::Tilde, 1),
    ("||", Operator::Or, 2),
    ("|", Operator::Or, 2),
    ("&&", Operator::And, 3),
    ("&", Operator::And, 3),
    ("==", Operator::Equal, COMPARISON),
    ("!=", Operator::Unequal, COMPARISON),
    ("<=", Operator::AtMost, COMPARISON),
    ("<", Operator::Less, COMPARISON),
    (">=", Operator::AtLeast, COMPARISON),
    (">", Operator::Greater, COMPARISON),
    ("+", Operator::Plus, 6),
    ("-", Operator::Minus, 6),
    ("*", Operator::Times, 7),
    ("/", Operator::Over, 7),
    ("%in%", Operator::In, 8),
    (":", Operator::Colon, 9),
    ("^", Operator::Power, 11),
];
const NOT: u8 = 4;
const COMPARISON: u8 = 5;
const SIGN: u8 = 10;

#[derive(Clone, Debug)]
pub(crate) struct Expression {
    pub(super) kind: Kind,
    /// As it was written.
    pub(crate) text: String,
    /// Where to point, if it is at fault.
    pub(super) at: usize,
}

#[derive(Clone, Debug)]
pub(super) enum Kind {
    Number(f64),
    Text(String),
    Column(String),
    Dot,
    /// The left side of a formula that has none.
    Absent,
    Parentheses(Box<Expression>),
    Not(Box<Expression>),
    Negative(Box<Expression>),
    Binary(Operator, Box<Expression>, Box<Expression>),
    Call(String, Vec<Expression>),
}

impl Expression {
    pub(super) fn parse(text: &str) -> Result<Self, Mistake> {
        if let Some((at, _)) = text.char_indices().nth(MOST_CHARACTERS) {
            return Err(Mistake {
                at,
                what: format!("it has over {MOST_CHARACTERS} characters, which is the limit."),
            });
        }
        let mut parser = Parser {
            text,
            at: 0,
            end: 0,
            tokens: 0,
            nesting: 0,
        };
        let whole = parser.expression(0)?;
        match parser.rest().chars().next() {
            None => Ok(whole),
            Some(c) => Err(parser.unexpected(c)),
        }
    }

    pub(crate) fn column(name: &str) -> Self {
        Self {
            kind: Kind::Column(name.into()),
            text: name.into(),
            at: 0,
        }
    }

    pub(super) fn mistake<T>(&self, what: impl Into<String>) -> Result<T, Mistake> {
        Err(Mistake {
            at: self.at,
            what: what.into(),
        })
    }

    pub(super) fn parts(&self) -> Vec<&Self> {
        match &self.kind {
            Kind::Parentheses(inner) | Kind::Not(inner) | Kind::Negative(inner) => vec![inner],
            Kind::Binary(_, left, right) => vec![left, right],
            Kind::Call(_, arguments) => arguments.iter().collect(),
            _ => Vec::new(),
        }
    }

    /// Itself, and all that it holds.
    pub(super) fn nodes(&self) -> impl Iterator<Item = &Self> {
        let mut waiting = vec![self];
        std::iter::from_fn(move || {
            waiting
                .pop()
                .inspect(|next| waiting.extend(next.parts().into_iter().rev()))
        })
    }

    pub(crate) fn as_column(&self) -> Option<&str> {
        let Kind::Column(name) = &self.kind else {
            return None;
        };
        Some(name)
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = &str> {
        self.nodes().filter_map(Self::as_column)
    }

    pub(super) fn arguments_of(&self, function: &str) -> Option<&[Self]> {
        match &self.kind {
            Kind::Call(name, arguments) if name == function => Some(arguments),
            _ => None,
        }
    }

    pub(crate) fn uses_site(&self) -> bool {
        self.nodes().any(|node| node.arguments_of("site").is_some())
    }

    /// It is the same for all spellings of one expression.
    pub(crate) fn key(&self) -> String {
        let word = |node: &Self| match &node.kind {
            Kind::Column(name) => format!("{:?} ", name_key(name)),
            Kind::Binary(operator, ..) => format!("{operator:?} "),
            Kind::Call(name, arguments) => format!("{name}/{} ", arguments.len()),
            Kind::Parentheses(_) => String::new(),
            Kind::Not(_) => "! ".into(),
            Kind::Negative(_) => "- ".into(),
            leaf => format!("{leaf:?} "),
        };
        self.nodes().map(word).collect()
    }
}

struct Parser<'a> {
    text: &'a str,
    /// The next byte, and the end of the last token.
    at: usize,
    end: usize,
    tokens: usize,
    nesting: usize,
}

impl<'a> Parser<'a> {
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    fn mistake(&self, what: impl Into<String>) -> Mistake {
        Mistake {
            at: self.at,
            what: what.into(),
        }
    }

    fn unexpected(&self, c: char) -> Mistake {
        self.mistake(match c {
            '=' => "= cannot stand here. To compare, write ==.".into(),
            ')' => "this parenthesis closes nothing.".into(),
            '‘' | '’' | '“' | '”' => "this quote is a curly one. Write ' or \".".into(),
            _ if c.is_alphanumeric() => {
                "an operator is missing. Put a name that has spaces in `backticks`.".into()
            }
            _ => format!("{c:?} cannot stand here. Put a name that has it in `backticks`."),
        })
    }

    fn take(&mut self, bytes: usize) -> Result<&'a str, Mistake> {
        self.tokens += 1;
        if self.tokens > MOST_TOKENS {
            return Err(self.mistake(format!("it has over {MOST_TOKENS} names and signs, which is the limit. A dot stands for all columns.")));
        }
        let token = &self.rest()[..bytes];
        (self.at, self.end) = (self.at + bytes, self.at + bytes);
        Ok(token)
    }

    fn accept(&mut self, sign: &str) -> Result<bool, Mistake> {
        Ok(self.rest().starts_with(sign) && !self.take(sign.len())?.is_empty())
    }

    fn node(&self, kind: Kind, Range { start, end: at }: Range<usize>) -> Expression {
        Expression {
            kind,
            text: self.text[start..self.end.max(start)].replace(char::is_whitespace, " "),
            at,
        }
    }

    /// Reads operators that bind more tightly than `floor` (Pratt 1973).
    fn expression(&mut self, floor: u8) -> Result<Expression, Mistake> {
        self.nesting += 1;
        let start = self.text.len() - self.rest().len();
        if self.nesting > MOST_NESTING {
            return Err(self.mistake(format!(
                "it is nested over {MOST_NESTING} deep, which is the limit."
            )));
        }
        let (kind, mut last) = (self.operand(floor)?, 0);
        let mut left = self.node(kind, start..start);
        loop {
            let rest = self.rest();
            let found = OPERATORS.iter().find(|(sign, ..)| rest.starts_with(sign));
            let Some(&(sign, operator, precedence)) = found.filter(|found| found.2 > floor) else {
                break;
            };
            if std::mem::replace(&mut last, precedence) == COMPARISON && precedence == COMPARISON {
                return Err(self.mistake("comparisons cannot be chained. Join two with &."));
            }
            let at = self.at;
            self.take(sign.len())?;
            let right = self.expression(precedence - u8::from(operator == Operator::Power))?;
            left = self.node(Kind::Binary(operator, left.into(), right.into()), start..at);
        }
        self.nesting -= 1;
        Ok(left)
    }

    fn operand(&mut self, floor: u8) -> Result<Kind, Mistake> {
        let rest = self.rest();
        let Some(first) = rest.chars().next() else {
            return Err(self.mistake("a name or a number is missing."));
        };
        Ok(match first {
            '~' if floor == 0 => Kind::Absent,
            '\'' | '"' => Kind::Text(self.quoted(first)?),
            '`' => Kind::Column(self.quoted(first)?),
            '(' | '!' | '-' | '+' => {
                let opened = self.at;
                self.take(1)?;
                match first {
                    '(' => Kind::Parentheses(
                        self.expression(0)
                            .and_then(|inner| self.close(opened).map(|()| inner))?
                            .into(),
                    ),
                    '!' => Kind::Not(self.expression(NOT)?.into()),
                    '-' => Kind::Negative(self.expression(SIGN)?.into()),
                    _ => self.expression(SIGN)?.kind,
                }
            }
            _ if rest
                .strip_prefix('.')
                .unwrap_or(rest)
                .starts_with(|c: char| c.is_ascii_digit()) =>
            {
                self.number(rest)?
            }
            _ if first.is_alphabetic() || first == '.' || first == '_' => self.named(word(rest))?,
            ')' | ',' => return Err(self.mistake("a name or a number is missing.")),
            _ => return Err(self.unexpected(first)),
        })
    }

    fn close(&mut self, opened: usize) -> Result<(), Mistake> {
        match self.rest().chars().next() {
            Some(')') => self.take(1).map(drop),
            Some(c) => Err(self.unexpected(c)),
            None => Err(Mistake {
                at: opened,
                what: "this parenthesis is never closed.".into(),
            }),
        }
    }

    fn quoted(&mut self, quote: char) -> Result<String, Mistake> {
        let (mut content, mut characters) = (String::new(), self.rest().char_indices().skip(1));
        while let Some((at, c)) = characters.next() {
            match c {
                '\\' => content.extend(characters.next().map(|(_, escaped)| escaped)),
                _ if c == quote => return self.take(at + 1).map(|_| content),
                _ => content.push(c),
            }
        }
        Err(self.mistake("this quote is never closed."))
    }

    fn number(&mut self, rest: &str) -> Result<Kind, Mistake> {
        let mut length = word(rest).len();
        if rest[..length].ends_with(['e', 'E']) && rest[length..].starts_with(['+', '-']) {
            length += 1 + word(&rest[length + 1..]).len();
        }
        let number = rest[..length].trim_end_matches('L').parse();
        let number = number.map_err(|_| {
            self.mistake("this is no number. Put a name that starts with a digit in `backticks`.")
        })?;
        self.take(length).map(|_| Kind::Number(number))
    }

    fn named(&mut self, name: &str) -> Result<Kind, Mistake> {
        if name == "NA" {
            return Err(self.mistake("NA equals nothing. Test for it with is.na()."));
        }
        self.take(name.len())?;
        let opened = self.text.len() - self.rest().len();
        if !self.accept("(")? {
            return Ok(match name {
                "." => Kind::Dot,
                "Inf" => Kind::Number(f64::INFINITY),
                "TRUE" | "FALSE" => Kind::Number(f64::from(name == "TRUE")),
                _ => Kind::Column(name.into()),
            });
        }
        let (mut arguments, mut named) = (Vec::new(), None);
        while !self.rest().starts_with(')') && (arguments.is_empty() || self.accept(",")?) {
            let label = word(self.rest());
            let after = self.rest()[label.len()..].trim_start();
            if !label.is_empty() && after.starts_with('=') && !after.starts_with("==") {
                let place = ARGUMENT_NAMES.iter().position(|&known| known == label);
                if place <= std::mem::replace(&mut named, place) {
                    return Err(self.mistake(format!(
                        "{name}() takes no argument {label} here. To compare, write ==."
                    )));
                }
                self.take(label.len())?;
                self.take(1)?;
            }
            arguments.push(self.expression(1)?);
        }
        self.close(opened)
            .map(|()| Kind::Call(name.into(), arguments))
    }
}

/// The name that starts `text`.
fn word(text: &str) -> &str {
    let end = text
        .find(|c: char| !(c.is_alphanumeric() || matches!(c, '.' | '_' | '\u{300}'..='\u{36f}')));
    &text[..end.unwrap_or(text.len())]
}
