//! What an expression means for each row of a table. Missing values spread as they do in R.

use std::collections::{BTreeSet, HashMap};

use quorate_formats::table::{Table, level_key, name_key};
use quorate_net::Fault;

use super::syntax::{Expression, Kind, Mistake, Operator};
use super::values::{Levels, Values};

type Elementary = fn(f64) -> f64;

const FUNCTIONS: [(&str, Elementary); 9] = [
    ("log", f64::ln),
    ("log2", f64::log2),
    ("log10", f64::log10),
    ("log1p", f64::ln_1p),
    ("sqrt", f64::sqrt),
    ("exp", f64::exp),
    ("abs", f64::abs),
    ("floor", f64::floor),
    ("ceiling", f64::ceil),
];

fn elementary(name: &str) -> Option<Elementary> {
    FUNCTIONS
        .iter()
        .find(|(known, _)| *known == name)
        .map(|(_, function)| *function)
}

/// Of `names`, the one that `wanted` most likely misspells.
pub(crate) fn nearest<'a>(
    wanted: &str,
    names: impl IntoIterator<Item = &'a String>,
) -> Option<&'a String> {
    let wanted = name_key(wanted);
    let distances = names
        .into_iter()
        .map(|name| (strsim::osa_distance(&wanted, &name_key(name)), name));
    let (distance, name) = distances.min_by_key(|(distance, _)| *distance)?;
    let length = wanted.chars().count();
    (distance <= length.div_ceil(3) && distance < length).then_some(name)
}

impl Expression {
    /// The number that it is, if it is one.
    pub(super) fn as_number(&self) -> Option<f64> {
        match &self.kind {
            Kind::Number(x) => Some(*x),
            Kind::Negative(inner) => inner.as_number().map(|x| -x),
            _ => None,
        }
    }

    /// The constants of `c(...)`, or itself if it is one.
    pub(super) fn constants(&self) -> Result<&[Self], Mistake> {
        let items = self.arguments_of("c").unwrap_or(std::slice::from_ref(self));
        match items
            .iter()
            .find(|item| item.as_number().is_none() && !matches!(item.kind, Kind::Text(_)))
        {
            Some(item) => item.mistake(
                "a list holds only numbers and quoted text, as in c(1, 2) or c('a', 'b').",
            ),
            None => Ok(items),
        }
    }

    /// Refuses what gives no value for a row.
    pub(super) fn check(&self) -> Result<(), Mistake> {
        match &self.kind {
            Kind::Dot | Kind::Absent | Kind::Binary(Operator::Tilde | Operator::Colon, ..) => {
                self.mistake("this belongs among a formula's terms, and not in an expression.")
            }
            Kind::Binary(Operator::In, left, list) => left.check().and(list.constants().map(drop)),
            Kind::Call(name, arguments) => {
                let wanted = match &**name {
                    "site" => 0,
                    "I" | "is.na" => 1,
                    _ if elementary(name).is_some() => 1,
                    _ => return self.mistake(unknown_function(name)),
                };
                match arguments.len() == wanted {
                    true => arguments.iter().try_for_each(Self::check),
                    false => self.mistake(format!(
                        "{name}() takes {}.",
                        ["no argument", "one argument"][wanted]
                    )),
                }
            }
            _ => self.parts().into_iter().try_for_each(Self::check),
        }
    }

    /// Whether R would give truth values for it.
    pub(crate) fn is_condition(&self) -> bool {
        use Operator::{Minus, Over, Plus, Power, Times};
        match &self.kind {
            Kind::Not(_) => true,
            Kind::Binary(operator, ..) => !matches!(operator, Plus | Minus | Times | Over | Power),
            Kind::Parentheses(inner) => inner.is_condition(),
            Kind::Call(name, arguments) => {
                name == "is.na" || (name == "I" && arguments.iter().all(Self::is_condition))
            }
            _ => false,
        }
    }

    /// The quoted texts in it.
    pub(crate) fn texts(&self) -> impl Iterator<Item = &str> {
        self.nodes().filter_map(|node| match &node.kind {
            Kind::Text(text) => Some(&**text),
            _ => None,
        })
    }

    /// The texts that it tests a column for being equal to.
    pub(crate) fn sought_texts(&self) -> impl Iterator<Item = (&str, &str)> {
        let tests = self.nodes().filter_map(|node| match &node.kind {
            Kind::Binary(Operator::Equal | Operator::Unequal | Operator::In, left, right) => {
                Some((left.as_column()?, right))
            }
            _ => None,
        });
        tests.flat_map(|(column, right)| right.texts().map(move |text| (column, text)))
    }
}

fn unknown_function(name: &str) -> String {
    match name {
        "c" => "a list belongs after %in%, or in factor(), cut() or rcs().".into(),
        "factor" | "cut" | "rcs" | "offset" | "strata" => {
            format!("{name}() must be a term of its own, on the right side.")
        }
        "Surv" => "Surv() must be the whole left side.".into(),
        "cbind" => {
            "write successes and failures as a proportion, with the trials in --weight.".into()
        }
        "poly" | "ns" | "bs" | "s" => {
            format!("there is no {name}(). Use rcs(x, 4) for a spline, or I(x^2) for a power.")
        }
        "cluster" => "give clusters in --cluster.".into(),
        "relevel" => "give a reference level in --reference.".into(),
        _ => format!(
            "there is no function {name}. There are {}, is.na, I, factor, cut, rcs, site, offset and strata.",
            FUNCTIONS.map(|(known, _)| known).join(", ")
        ),
    }
}

/// The rows on which expressions are evaluated. Incomplete ones are among them.
pub(crate) struct Scope<'a> {
    pub(crate) table: &'a Table,
    /// The table, as messages name it.
    pub(crate) file: String,
    /// What `site()` gives. Without it, that is the column of `split_by`, or else the column `site`.
    site: Option<&'a str>,
    split_by: Option<&'a str>,
    /// By [`name_key`]: whether a column holds numbers, and its place among its kind.
    places: HashMap<String, (bool, usize)>,
}

impl<'a> Scope<'a> {
    pub(crate) fn new(
        table: &'a Table,
        file: String,
        site: Option<&'a str>,
        split_by: Option<&'a str>,
    ) -> Self {
        let numbers = table
            .number_columns
            .iter()
            .enumerate()
            .map(|(k, column)| (name_key(&column.name), (true, k)));
        let levels = table
            .level_columns
            .iter()
            .enumerate()
            .map(|(k, column)| (name_key(&column.name), (false, k)));
        Self {
            places: numbers.chain(levels).collect(),
            table,
            file,
            site,
            split_by,
        }
    }

    /// The names of the columns that were read, in the file's order and spelling.
    pub(crate) fn names(&self) -> impl Iterator<Item = &'a String> {
        self.table
            .header
            .iter()
            .filter(|name| self.places.contains_key(&name_key(name)))
    }

    fn text(&self, text: &str) -> Values {
        Values::Levels(Levels {
            levels: vec![text.into()],
            codes: vec![0; self.table.rows],
        })
    }

    pub(crate) fn column(&self, name: &str) -> Result<Values, Fault> {
        let (table, key) = (self.table, name_key(name));
        match (self.places.get(&key), self.site) {
            (Some(&(true, k)), _) => Ok(Values::Numbers(
                table
                    .numbers
                    .iter()
                    .skip(k)
                    .step_by(table.number_columns.len())
                    .copied()
                    .collect(),
            )),
            (Some(&(false, k)), _) => {
                let column = &table.level_columns[k];
                Ok(Values::Levels(Levels {
                    levels: column.levels.clone(),
                    codes: column.codes.clone(),
                }))
            }
            (None, Some(site)) if self.split_by.map(name_key).as_ref() == Some(&key) => {
                Ok(match site.parse() {
                    Ok(number) if f64::is_finite(number) => {
                        Values::Numbers(vec![number; table.rows])
                    }
                    _ => self.text(site),
                })
            }
            _ if table.header.iter().any(|other| name_key(other) == key) => Err(Fault::new(
                format!("the column {name} is needed, but is in --drop. Take it out there."),
            )),
            _ => {
                let advice = nearest(name, &table.header)
                    .map_or("Check its spelling.".into(), |other| {
                        format!("Did you mean {other}?")
                    });
                Err(Fault::new(format!(
                    "{} has no column {name}. {advice}",
                    self.file
                )))
            }
        }
    }

    pub(crate) fn numbers(&self, expression: &Expression) -> Result<Vec<f64>, Fault> {
        self.evaluate(expression)?
            .into_numbers()
            .ok_or_else(|| needs_numbers(expression))
    }

    fn map(
        &self,
        expression: &Expression,
        function: impl Fn(f64) -> f64,
    ) -> Result<Vec<f64>, Fault> {
        Ok(self
            .numbers(expression)?
            .into_iter()
            .map(function)
            .collect())
    }

    pub(crate) fn evaluate(&self, expression: &Expression) -> Result<Values, Fault> {
        let rows = self.table.rows;
        Ok(Values::Numbers(match &expression.kind {
            Kind::Number(x) => vec![*x; rows],
            Kind::Text(text) => return Ok(self.text(text)),
            Kind::Column(name) => return self.column(name),
            Kind::Parentheses(inner) => return self.evaluate(inner),
            Kind::Not(inner) => self.map(inner, |x| truth(x == 0.0, x, x))?,
            Kind::Negative(inner) => self.map(inner, |x| -x)?,
            Kind::Binary(Operator::In, left, list) => {
                let (values, mut found) = (self.evaluate(left)?, vec![0.0_f64; rows]);
                for item in list.constants().unwrap_or_default() {
                    let equal = self.combine(Operator::Equal, (values.clone(), left), item)?;
                    found
                        .iter_mut()
                        .zip(equal)
                        .for_each(|(found, equal)| *found = found.max(equal));
                }
                found
            }
            Kind::Binary(operator, left, right) => {
                self.combine(*operator, (self.evaluate(left)?, left), right)?
            }
            Kind::Call(name, arguments) => match (&**name, &arguments[..], elementary(name)) {
                (_, [only], Some(function)) => self.map(only, function)?,
                ("is.na", [only], _) => {
                    let values = self.evaluate(only)?;
                    (0..rows)
                        .map(|row| f64::from(values.is_missing(row)))
                        .collect()
                }
                (_, [only], _) => return self.evaluate(only),
                _ => {
                    return self.site.map_or_else(
                        || self.column(self.split_by.unwrap_or("site")),
                        |site| Ok(self.text(site)),
                    );
                }
            },
            Kind::Dot | Kind::Absent => return Err(needs_numbers(expression)),
        }))
    }

    fn combine(
        &self,
        operator: Operator,
        (values, left): (Values, &Expression),
        right: &Expression,
    ) -> Result<Vec<f64>, Fault> {
        use Operator::{AtLeast, AtMost, Equal, Greater, Less, Unequal};
        let compares = matches!(
            operator,
            Equal | Unequal | Less | AtMost | Greater | AtLeast
        );
        let (mut first, second) = match (values, self.evaluate(right)?) {
            (Values::Levels(a), Values::Levels(b)) if compares => ranks(&a, &b),
            // A column with no value at all counts as numbers, whatever it holds elsewhere.
            (Values::Numbers(none), _) | (_, Values::Numbers(none))
                if compares && none.iter().all(|x| x.is_nan()) =>
            {
                return Ok(none);
            }
            (a, b) => {
                let is_constant = |side: &Expression| matches!(side.kind, Kind::Text(_));
                let refuse = |side: &Expression, other: &Expression| match is_constant(side) {
                    true => Fault::new(format!(
                        "{} holds numbers, but {} is text.",
                        other.text, side.text
                    )),
                    false => needs_numbers(side),
                };
                (
                    a.into_numbers().ok_or_else(|| refuse(left, right))?,
                    b.into_numbers().ok_or_else(|| refuse(right, left))?,
                )
            }
        };
        first
            .iter_mut()
            .zip(second)
            .for_each(|(a, b)| *a = apply(operator, *a, b));
        Ok(first)
    }
}

fn needs_numbers(expression: &Expression) -> Fault {
    Fault::new(format!(
        "{0} holds text, where numbers are needed. Compare it with quoted text, as in {0} == 'yes'.",
        expression.text
    ))
}

/// Numbers in the byte order of two columns' levels.
fn ranks(a: &Levels, b: &Levels) -> (Vec<f64>, Vec<f64>) {
    let keys = BTreeSet::from_iter(
        a.levels
            .iter()
            .chain(&b.levels)
            .map(|level| level_key(level)),
    );
    let ranks: HashMap<String, u32> = keys.into_iter().zip(0..).collect();
    let rank = |level: &str| ranks.get(&level_key(level)).map(|&rank| f64::from(rank));
    (
        a.mapped(rank).unwrap_or_default(),
        b.mapped(rank).unwrap_or_default(),
    )
}

/// 0 or 1, unless either number is missing.
fn truth(holds: bool, a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() {
        f64::NAN
    } else {
        f64::from(holds)
    }
}

fn apply(operator: Operator, a: f64, b: f64) -> f64 {
    match operator {
        Operator::Or if a.abs() > 0.0 || b.abs() > 0.0 => 1.0,
        Operator::And if a == 0.0 || b == 0.0 => 0.0,
        Operator::Or => truth(false, a, b),
        Operator::And => truth(true, a, b),
        Operator::Equal => truth(a == b, a, b),
        Operator::Unequal => truth(a != b, a, b),
        Operator::Less => truth(a < b, a, b),
        Operator::AtMost => truth(a <= b, a, b),
        Operator::Greater => truth(a > b, a, b),
        Operator::AtLeast => truth(a >= b, a, b),
        Operator::Plus => a + b,
        Operator::Minus => a - b,
        Operator::Times => a * b,
        Operator::Over => a / b,
        Operator::Power if b == 2.0 => a * a,
        Operator::Power => a.powf(b),
        Operator::Tilde | Operator::Colon | Operator::In => f64::NAN,
    }
}
