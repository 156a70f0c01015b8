//! CPLEX LP files.

use std::cmp::Ordering;

use foldhash::HashSet;

use super::Model;
use super::builder::{Builder, checked_range, finite};
use super::error::{Flaw, ModelError};
use super::tokens::{Kind, Section, Token, first_hyphenated, tokens};

pub(super) fn parse(text: &str) -> Result<Model, Flaw> {
    let mut parser = Parser {
        tokens: tokens(text)?,
        ..Parser::default()
    };
    let flaw = |parser: &Parser, fault| {
        let token = parser.tokens[parser.at.min(parser.tokens.len() - 1)];
        Flaw::new(token.line, token.text, fault)
    };
    parser.file().map_err(|fault| flaw(&parser, fault))?;
    if let Some(line) = first_hyphenated(&parser.tokens) {
        parser.builder.note(&format!("On line {line}, a hyphen within a word is read as a minus. If it is part of a name, rename that."));
    }
    std::mem::take(&mut parser.builder)
        .finish()
        .map_err(|fault| flaw(&parser, fault))
}

/// A fault belongs to the token at `at`.
#[derive(Default)]
struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    at: usize,
    builder: Builder<'a>,
    row_names: HashSet<&'a str>,
}

/// A sum of multiples of columns, and a constant.
#[derive(Default)]
struct Sum {
    terms: Vec<(usize, f64)>,
    constant: f64,
}

impl<'a> Parser<'a> {
    fn peek(&self, ahead: usize) -> Kind {
        self.tokens
            .get(self.at + ahead)
            .map_or(Kind::Nothing, |token| token.kind)
    }

    fn skip(&mut self, kind: Kind) -> bool {
        let is_there = self.peek(0) == kind;
        self.at += usize::from(is_there);
        is_there
    }

    fn is_in_section(&self) -> bool {
        !matches!(self.peek(0), Kind::Section(_) | Kind::Nothing)
    }

    fn file(&mut self) -> Result<(), ModelError> {
        let Kind::Section(Section::Objective { maximize }) = self.peek(0) else {
            return Err(ModelError::NotAModel);
        };
        self.at += 1;
        self.builder.model.maximize = maximize;
        self.label();
        let objective = self.sum(true)?;
        self.builder.model.constant = objective.constant;
        objective
            .terms
            .iter()
            .for_each(|&(j, cost)| self.builder.model.columns[j].cost += cost);
        loop {
            let section = match self.peek(0) {
                Kind::Section(Section::Unsupported(what)) => {
                    return Err(ModelError::Unsupported(what));
                }
                Kind::Section(Section::Objective { .. }) => {
                    return Err(ModelError::Unsupported("further objectives"));
                }
                Kind::Section(section) => section,
                Kind::Nothing => return Err(ModelError::CutShort("End")),
                _ => return Err(ModelError::Expected("+, - or Subject To")),
            };
            self.at += 1;
            if section == Section::End {
                return if self.skip(Kind::Nothing) {
                    Ok(())
                } else {
                    Err(ModelError::AfterEnd("End"))
                };
            }
            while self.is_in_section() {
                match section {
                    Section::Constraints => self.constraint()?,
                    Section::Bounds => self.bound()?,
                    _ => self.discrete(section)?,
                }
            }
        }
    }

    fn label(&mut self) -> Option<&'a str> {
        let is_word = matches!(self.peek(0), Kind::Name | Kind::Number(_));
        (is_word && self.peek(1) == Kind::Symbol(':')).then(|| {
            self.at += 2;
            self.tokens[self.at - 2].text
        })
    }

    /// The product of the signs that come next, if there are any.
    fn signs(&mut self) -> Option<f64> {
        let mut product = None;
        while let Kind::Symbol(sign @ ('+' | '-')) = self.peek(0) {
            product = Some(product.unwrap_or(1.0) * if sign == '-' { -1.0 } else { 1.0 });
            self.at += 1;
        }
        product
    }

    fn coefficient(&mut self) -> Result<Option<f64>, ModelError> {
        let Kind::Number(value) = self.peek(0) else {
            return Ok(None);
        };
        finite(value)?;
        self.at += 1;
        self.skip(Kind::Symbol('*'));
        Ok(Some(value))
    }

    fn signed_number(&mut self) -> Result<f64, ModelError> {
        let sign = self.signs().unwrap_or(1.0);
        let Kind::Number(value) = self.peek(0) else {
            return Err(ModelError::Expected("a number"));
        };
        self.at += 1;
        Ok(sign * value)
    }

    fn column(&mut self) -> Result<usize, ModelError> {
        if !self.skip(Kind::Name) {
            return Err(ModelError::Expected("a variable"));
        }
        Ok(self.builder.column(self.tokens[self.at - 1].text))
    }

    fn late_column(&mut self) -> Result<usize, ModelError> {
        if !self.skip(Kind::Name) {
            return Err(ModelError::Expected("a variable"));
        }
        let Token { text, line, .. } = self.tokens[self.at - 1];
        Ok(self.builder.late_column(text, line))
    }

    fn relation(&mut self) -> Result<Ordering, ModelError> {
        let Kind::Relation(relation) = self.peek(0) else {
            return Err(ModelError::Expected("+, -, <=, >= or ="));
        };
        self.at += 1;
        Ok(relation)
    }

    fn sum(&mut self, is_objective: bool) -> Result<Sum, ModelError> {
        let mut sum = Sum::default();
        let mut sign = self.signs().or(self.is_in_section().then_some(1.0));
        while let Some(factor) = sign {
            if self.peek(0) == Kind::Symbol('[') {
                if !is_objective {
                    return Err(ModelError::Unsupported("quadratic rows"));
                }
                self.squares(factor)?;
            } else {
                match self.coefficient()? {
                    Some(value) if self.peek(0) != Kind::Name => sum.constant += factor * value,
                    value => sum
                        .terms
                        .push((self.column()?, factor * value.unwrap_or(1.0))),
                }
            }
            sign = self.signs();
        }
        Ok(sum)
    }

    /// `[ a x ^ 2 + b x * y ] / 2`, which has a on the diagonal of Q and b/2 beside it.
    fn squares(&mut self, factor: f64) -> Result<(), ModelError> {
        self.at += 1;
        let mut sign = self
            .signs()
            .or((self.peek(0) != Kind::Symbol(']')).then_some(1.0));
        while let Some(inner) = sign {
            let value = factor * inner * self.coefficient()?.unwrap_or(1.0);
            let i = self.column()?;
            let j = if self.skip(Kind::Symbol('*')) {
                self.column()?
            } else if self.skip(Kind::Symbol('^')) && self.skip(Kind::Number(2.0)) {
                i
            } else {
                return Err(ModelError::Expected("^ 2, or * and a variable,"));
            };
            let entry = if i == j { value } else { value / 2.0 };
            self.builder
                .model
                .quadratic
                .push((i.min(j), i.max(j), entry));
            sign = self.signs();
        }
        let closing = [Kind::Symbol(']'), Kind::Symbol('/'), Kind::Number(2.0)];
        let is_closed = closing.into_iter().all(|kind| self.skip(kind));
        if is_closed {
            Ok(())
        } else {
            Err(ModelError::Expected("] / 2"))
        }
    }

    /// The `2 <=` of `2 <= x`, as the relation of x to the number.
    fn leading_limit(&mut self) -> Option<(Ordering, f64)> {
        let start = self.at;
        let limit = self
            .signed_number()
            .and_then(|value| Ok((self.relation()?.reverse(), value)));
        limit.inspect_err(|_| self.at = start).ok()
    }

    /// Completes the limits of a row or a column, as its lower and upper ends.
    fn limits(&mut self, leading: Option<(Ordering, f64)>) -> Result<[Option<f64>; 2], ModelError> {
        let mut trailing = None;
        if leading.is_none() || matches!(self.peek(0), Kind::Relation(_)) {
            trailing = Some((self.relation()?, self.signed_number()?));
        }
        let mut ends = [None, None];
        for (relation, value) in leading.into_iter().chain(trailing) {
            let applies = [relation != Ordering::Less, relation != Ordering::Greater];
            for (end, _) in ends.iter_mut().zip(applies).filter(|(_, applies)| *applies) {
                if end.replace(value).is_some() {
                    self.at -= 1;
                    return Err(ModelError::Expected("one lower and one upper limit"));
                }
            }
        }
        checked_range(ends[0].unwrap_or(0.0), ends[1].unwrap_or(0.0))
            .inspect_err(|_| self.at -= 1)?;
        Ok(ends)
    }

    fn constraint(&mut self) -> Result<(), ModelError> {
        let label = self.label();
        if label.is_some_and(|name| !self.row_names.insert(name)) {
            self.at -= 2;
            return Err(ModelError::RepeatedRow);
        }
        let leading = self.leading_limit();
        let is_empty = matches!(self.peek(0), Kind::Relation(_));
        let sum = if is_empty {
            Sum::default()
        } else {
            self.sum(false)?
        };
        let [lower, upper] = self.limits(leading)?;
        // Else the y of `x <= 2 y` would start the next constraint.
        let shares_line = self.tokens[self.at].line == self.tokens[self.at - 1].line;
        if shares_line && self.is_in_section() && self.peek(1) != Kind::Symbol(':') {
            return Err(ModelError::Expected(
                "a new line (variables belong on the left side)",
            ));
        }
        let model = &mut self.builder.model;
        // No label holds a colon, so this name is free.
        let name = label.map_or_else(|| format!("row:{}", model.rows.len() + 1), str::to_owned);
        let lower = lower.unwrap_or(f64::NEG_INFINITY) - sum.constant;
        let i = model.add_row(name, lower, upper.unwrap_or(f64::INFINITY) - sum.constant);
        model
            .entries
            .extend(sum.terms.into_iter().map(|(j, value)| (i, j, value)));
        Ok(())
    }

    fn bound(&mut self) -> Result<(), ModelError> {
        let leading = self.leading_limit();
        let j = self.late_column()?;
        if leading.is_none() && self.tokens[self.at].text.eq_ignore_ascii_case("free") {
            self.at += 1;
            return self
                .builder
                .bound(j, Some(f64::NEG_INFINITY), Some(f64::INFINITY));
        }
        let [lower, upper] = self.limits(leading)?;
        self.builder.bound(j, lower, upper)
    }

    fn discrete(&mut self, section: Section) -> Result<(), ModelError> {
        let j = self.late_column()?;
        let column = &mut self.builder.model.columns[j];
        column.is_discrete = true;
        match section {
            Section::Binaries => {
                (column.lower, column.upper) = (column.lower.max(0.0), column.upper.min(1.0));
            }
            Section::SemiContinuous => self.builder.make_semi_continuous(j),
            _ => {}
        }
        Ok(())
    }
}
