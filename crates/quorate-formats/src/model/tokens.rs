//! The words and signs of a CPLEX LP file.

use std::cmp::Ordering;

use foldhash::HashSet;

use super::builder::number;
use super::error::{Flaw, ModelError};

/// Gurobi's files have this line. It puts spaces around every minus, and keeps hyphens in names.
const GUROBI: &str = "\\ LP format - for model browsing";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Section {
    Objective { maximize: bool },
    Constraints,
    Bounds,
    Integers,
    Binaries,
    SemiContinuous,
    Unsupported(&'static str),
    End,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Section(Section),
    Name,
    Number(f64),
    /// How the left side compares with the right; equality is always allowed.
    Relation(Ordering),
    Symbol(char),
    /// The end of the file.
    Nothing,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub line: usize,
}

pub(super) fn section(words: &str) -> Option<Section> {
    let words: Vec<&str> = words.split_whitespace().collect();
    Some(match words.join(" ").to_ascii_lowercase().as_str() {
        "min" | "minimize" | "minimise" | "minimum" => Section::Objective { maximize: false },
        "max" | "maximize" | "maximise" | "maximum" => Section::Objective { maximize: true },
        "subject to" | "such that" | "st" | "st." | "s.t." => Section::Constraints,
        "lazy constraints" => Section::Constraints,
        "bound" | "bounds" => Section::Bounds,
        "gen" | "general" | "generals" | "integer" | "integers" => Section::Integers,
        "bin" | "binary" | "binaries" => Section::Binaries,
        "semi" | "semis" | "semi-continuous" | "semicontinuous" | "semi-integer" => {
            Section::SemiContinuous
        }
        "sos" => Section::Unsupported("special ordered sets"),
        "general constraints" | "gencons" => Section::Unsupported("general constraints"),
        "user cuts" => Section::Unsupported("user cuts"),
        "pwlobj" => Section::Unsupported("piecewise linear objectives"),
        "end" => Section::End,
        _ => return None,
    })
}

pub(super) fn tokens(text: &str) -> Result<Vec<Token<'_>>, Flaw> {
    let mut found = Vec::new();
    let mut last_line = 1;
    let keeps_hyphens = text.lines().take(5).any(|line| line.starts_with(GUROBI));
    for (line, content) in (1..).zip(text.lines()) {
        last_line = line;
        let mut rest = content.split('\\').next().unwrap_or_default().trim();
        if let Some((section, length)) = heading(rest) {
            found.push(Token {
                kind: Kind::Section(section),
                text: &rest[..length],
                line,
            });
            rest = rest[length..].trim_start();
        }
        while !rest.is_empty() {
            let (kind, length) =
                next(rest, keeps_hyphens).map_err(|fault| Flaw::new(line, rest, fault))?;
            found.push(Token {
                kind,
                text: &rest[..length],
                line,
            });
            rest = rest[length..].trim_start();
        }
    }
    found.push(Token {
        kind: Kind::Nothing,
        text: "",
        line: last_line,
    });
    Ok(found)
}

/// A keyword starts a section at the start of a line, unless it is used there as a name.
fn heading(line: &str) -> Option<(Section, usize)> {
    let is_end =
        |&(at, c): &(usize, char)| c.is_whitespace() && !line[..at].ends_with(char::is_whitespace);
    let ends = line
        .char_indices()
        .filter(is_end)
        .map(|(at, _)| at)
        .chain([line.len()]);
    let (section, length) = ends
        .take(2)
        .filter_map(|end| Some((section(&line[..end])?, end)))
        .last()?;
    let rest = line[length..].trim_start();
    // Gurobi gives a level of laziness.
    if line.starts_with("Lazy") && rest.parse::<i8>().is_ok() {
        return Some((section, line.len()));
    }
    let may_lead_sign = matches!(section, Section::Objective { .. } | Section::Constraints);
    let is_name = rest.starts_with([':', '<', '>', '='])
        || rest.eq_ignore_ascii_case("free")
        || (rest.starts_with(['+', '-']) && !may_lead_sign);
    (!is_name).then_some((section, length))
}

/// The first line with a word like `buy-north`, whose first half is nowhere used by itself.
pub(super) fn first_hyphenated(tokens: &[Token]) -> Option<usize> {
    let touch = |a: &Token, b: &Token| a.text.as_bytes().as_ptr_range().end == b.text.as_ptr();
    let is_hyphenated = |three: &[Token]| {
        three[1].kind == Kind::Symbol('-')
            && touch(&three[0], &three[1])
            && touch(&three[1], &three[2])
    };
    let names = || {
        tokens
            .windows(3)
            .filter(|three| three[0].kind == Kind::Name)
    };
    let mut suspects = names().filter(|three| is_hyphenated(three)).peekable();
    suspects.peek()?;
    let alone = names().filter(|three| !is_hyphenated(three));
    let alone = HashSet::from_iter(alone.map(|three| three[0].text));
    suspects
        .find(|three| !alone.contains(three[0].text))
        .map(|three| three[0].line)
}

fn next(rest: &str, keeps_hyphens: bool) -> Result<(Kind, usize), ModelError> {
    let relation = |ordering, length| Ok((Kind::Relation(ordering), length));
    match rest.as_bytes() {
        [b'-', b'>', ..] => Err(ModelError::Unsupported("indicator constraints")),
        [b'<', b'=', ..] | [b'=', b'<', ..] => relation(Ordering::Less, 2),
        [b'>', b'=', ..] | [b'=', b'>', ..] => relation(Ordering::Greater, 2),
        [b'=', b'=', ..] => relation(Ordering::Equal, 2),
        [b'<', ..] => relation(Ordering::Less, 1),
        [b'>', ..] => relation(Ordering::Greater, 1),
        [b'=', ..] => relation(Ordering::Equal, 1),
        [
            sign @ (b'+' | b'-' | b':' | b'[' | b']' | b'^' | b'*' | b'/'),
            ..,
        ] => Ok((Kind::Symbol(char::from(*sign)), 1)),
        [b'0'..=b'9' | b'.', ..] => {
            let (_, length) =
                fast_float2::parse_partial::<f64, _>(rest).map_err(|_| ModelError::NotANumber)?;
            if rest[length..].starts_with([',', '.']) {
                return Err(ModelError::NotANumber);
            }
            Ok((Kind::Number(number(&rest[..length])?), length))
        }
        _ => {
            // Some writers put indices in square brackets, as in x[1,2].
            let mut depth = 0_usize;
            let ends_name = |c: char| {
                depth += usize::from(c == '[');
                let closes_index = c == ']' && depth > 0;
                depth -= usize::from(closes_index);
                let is_sign = "+<>=:]^*".contains(c) || (c == '-' && !keeps_hyphens);
                c.is_whitespace() || (depth == 0 && !closes_index && is_sign)
            };
            let length = rest.find(ends_name).unwrap_or(rest.len());
            let is_infinity = ["inf", "infinity"]
                .iter()
                .any(|w| rest[..length].eq_ignore_ascii_case(w));
            Ok((
                if is_infinity {
                    Kind::Number(f64::INFINITY)
                } else {
                    Kind::Name
                },
                length,
            ))
        }
    }
}
