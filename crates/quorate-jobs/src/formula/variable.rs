//! A variable of a model: an expression, and how its values are coded.

use quorate_formats::table::{level_key, name_key};
use quorate_net::Fault;

use super::evaluation::Scope;
use super::syntax::{Expression, Kind, Mistake};
use super::values::{Levels, Values, number_of};

pub(crate) const MOST_KNOTS: usize = 20;

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    /// As coefficients name it.
    pub(crate) name: String,
    /// It is the same for all spellings.
    pub(crate) key: String,
    pub(crate) source: Expression,
    pub(crate) coding: Coding,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Coding {
    /// Numbers or levels, whichever the source gives.
    AsItIs,
    /// Levels, with numbers in numeric order.
    Factor,
    /// These levels, in this order. Any other value is missing.
    Declared(Vec<String>),
    /// The bands between these numbers, closed on the right.
    Bands(Vec<f64>),
    Spline(Vec<f64>),
    /// A spline with so many knots at pooled quantiles.
    SplineAtQuantiles(usize),
}

fn ascending(list: &Expression, least: usize, what: &str) -> Result<Vec<f64>, Mistake> {
    let numbers: Option<Vec<f64>> = list
        .constants()?
        .iter()
        .map(Expression::as_number)
        .collect();
    match numbers.filter(|numbers| numbers.len() >= least && numbers.is_sorted_by(|a, b| a < b)) {
        Some(numbers) => Ok(numbers),
        None => list.mistake(format!(
            "give {least} {what} or more in ascending order, as in c(40, 55, 70)."
        )),
    }
}

fn spline(knots: &Expression) -> Result<Coding, Mistake> {
    let coding = match knots.as_number() {
        Some(count) if count.fract() == 0.0 && (3.0..=MOST_KNOTS as f64).contains(&count) => {
            Coding::SplineAtQuantiles(count as usize)
        }
        Some(_) => {
            return knots.mistake(format!(
                "give from 3 to {MOST_KNOTS} knots, or a list of them."
            ));
        }
        None => Coding::Spline(ascending(knots, 3, "knots")?),
    };
    match &coding {
        Coding::Spline(given)
            if given.len() > MOST_KNOTS || given.iter().any(|x| x.is_infinite()) =>
        {
            knots.mistake(format!("give at most {MOST_KNOTS} knots, all finite."))
        }
        _ => Ok(coding),
    }
}

fn declared(list: &Expression) -> Result<Coding, Mistake> {
    let mut levels: Vec<String> = Vec::new();
    for item in list.constants()? {
        let level = match &item.kind {
            Kind::Text(text) => text.trim().to_owned(),
            _ => item.text.clone(),
        };
        if level.is_empty() || levels.iter().any(|other| is_same_level(other, &level)) {
            return item.mistake("this level is empty, or is listed twice.");
        }
        levels.push(level);
    }
    match levels.len() {
        0 | 1 => list.mistake("list two levels or more."),
        _ => Ok(Coding::Declared(levels)),
    }
}

/// Whether two levels are one, as text or as numbers.
pub(crate) fn is_same_level(a: &str, b: &str) -> bool {
    // Longer codes could round to one double.
    level_key(a) == level_key(b)
        || number_of(a).is_some_and(|x| x.abs() < 1e15 && number_of(b) == Some(x))
}

impl Variable {
    pub(super) fn new(written: &Expression) -> Result<Self, Mistake> {
        let (function, arguments) = match &written.kind {
            Kind::Call(name, arguments) => (&**name, &arguments[..]),
            _ => ("", &[][..]),
        };
        let (source, coding) = match (function, arguments) {
            ("factor" | "as.factor", [source]) => (source, Coding::Factor),
            ("factor", [source, levels]) => (source, declared(levels)?),
            ("cut", [source, breaks]) => (source, Coding::Bands(ascending(breaks, 3, "limits")?)),
            ("rcs", [source]) => (source, Coding::SplineAtQuantiles(5)),
            ("rcs", [source, knots]) => (source, spline(knots)?),
            ("factor" | "cut" | "rcs", _) => {
                return written.mistake(format!(
                    "{function}() takes a column and a list, as in {function}(x, c(1, 2, 3))."
                ));
            }
            ("site", _) => (written, Coding::Factor),
            _ => (written, Coding::AsItIs),
        };
        source.check()?;
        let name = match written.as_column() {
            _ if function == "site" => "site",
            name => name.unwrap_or(&written.text),
        };
        Ok(Self {
            name: name.into(),
            key: written.key(),
            source: source.clone(),
            coding,
        })
    }

    pub(crate) fn column(name: &str) -> Self {
        Self::plain(Expression::column(name))
    }

    pub(crate) fn plain(source: Expression) -> Self {
        Self {
            name: source.as_column().unwrap_or(&source.text).into(),
            key: source.key(),
            source,
            coding: Coding::AsItIs,
        }
    }

    /// Whether it is a column as it stands.
    pub(crate) fn is_column(&self) -> bool {
        self.coding == Coding::AsItIs && self.source.as_column().is_some()
    }

    pub(crate) fn is_named(&self, name: &str) -> bool {
        name_key(&self.name) == name_key(name)
    }

    /// The column whose values are its levels, if there is one.
    pub(crate) fn level_column(&self) -> Option<&str> {
        self.source
            .as_column()
            .filter(|_| matches!(self.coding, Coding::Factor | Coding::Declared(_)))
    }

    /// The levels that the formula itself gives it.
    pub(crate) fn declared_levels(&self) -> Option<Vec<String>> {
        let spell = |x: f64| x.to_string().replace("inf", "Inf");
        match &self.coding {
            Coding::Declared(levels) => Some(levels.clone()),
            Coding::Bands(limits) => Some(
                limits
                    .windows(2)
                    .map(|band| format!("({},{}]", spell(band[0]), spell(band[1])))
                    .collect(),
            ),
            _ => None,
        }
    }

    /// A number is infinite where the columns have values but the expression has none, as log(−1).
    pub(crate) fn evaluate(&self, scope: &Scope) -> Result<Values, Fault> {
        let mut levels = self.declared_levels().unwrap_or_default();
        let none = levels.len();
        let codes = match &self.coding {
            Coding::AsItIs => return self.mark_undefined(scope.evaluate(&self.source)?, scope),
            Coding::Spline(_) | Coding::SplineAtQuantiles(_) => {
                return self.mark_undefined(Values::Numbers(scope.numbers(&self.source)?), scope);
            }
            Coding::Factor => {
                return Ok(Values::Levels(scope.evaluate(&self.source)?.into_levels()));
            }
            Coding::Declared(_) => {
                let found = scope.evaluate(&self.source)?.into_levels();
                let place = |level: &String| {
                    levels
                        .iter()
                        .position(|declared| is_same_level(declared, level))
                };
                let places = Vec::from_iter(
                    found
                        .levels
                        .iter()
                        .map(|level| place(level).unwrap_or(none) as u32),
                );
                found
                    .codes
                    .iter()
                    .map(|&code| places[code as usize])
                    .collect()
            }
            Coding::Bands(limits) => {
                let band = |x: f64| {
                    limits
                        .partition_point(|&limit| limit < x)
                        .checked_sub(1)
                        .unwrap_or(none) as u32
                };
                scope.numbers(&self.source)?.into_iter().map(band).collect()
            }
        };
        levels.push(String::new());
        Ok(Values::Levels(Levels { levels, codes }))
    }

    fn mark_undefined(&self, mut values: Values, scope: &Scope) -> Result<Values, Fault> {
        if let Values::Numbers(numbers) = &mut values
            && !self.is_column()
        {
            let mut undefined =
                Vec::from_iter((0..numbers.len()).filter(|&row| numbers[row].is_nan()));
            for name in self.source.columns() {
                if !undefined.is_empty() {
                    let column = scope.column(name)?;
                    undefined.retain(|&row| !column.is_missing(row));
                }
            }
            undefined
                .into_iter()
                .for_each(|row| numbers[row] = f64::INFINITY);
        }
        Ok(values)
    }
}
