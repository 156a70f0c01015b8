//! What the MPS and LP readers share: names, numbers and bounds.

use foldhash::{HashMap, HashSet};

use super::Model;
use super::error::ModelError;

/// By convention, numbers this large mean infinity.
const INFINITE: f64 = 1e20;

#[derive(Default)]
pub(super) struct Builder<'a> {
    pub model: Model,
    pub columns: HashMap<&'a str, usize>,
    semi_continuous: HashSet<usize>,
    has_lower: HashSet<usize>,
    /// The first line with a column that is in no row and has no cost.
    first_late: Option<usize>,
}

impl<'a> Builder<'a> {
    /// The column of this name. A new one is 0 or more and costs nothing.
    pub fn column(&mut self, name: &'a str) -> usize {
        let new = || {
            self.model
                .add_column(name.to_owned(), 0.0, 0.0, f64::INFINITY)
        };
        *self.columns.entry(name).or_insert_with(new)
    }

    /// A column that is named after the rows. Writers list unused ones there, but so does a typo.
    pub fn late_column(&mut self, name: &'a str, line: usize) -> usize {
        if !self.columns.contains_key(name) {
            self.first_late.get_or_insert(line);
        }
        self.column(name)
    }

    /// Sets the ends of a column's range that are given.
    pub fn bound(
        &mut self,
        j: usize,
        mut lower: Option<f64>,
        upper: Option<f64>,
    ) -> Result<(), ModelError> {
        if lower.is_some() {
            self.has_lower.insert(j);
        } else if upper.is_some_and(|upper| upper < 0.0) && !self.has_lower.contains(&j) {
            self.note("A column with a negative upper bound is given no lower bound.");
            lower = Some(f64::NEG_INFINITY);
        }
        let column = &mut self.model.columns[j];
        (column.lower, column.upper) =
            checked_range(lower.unwrap_or(column.lower), upper.unwrap_or(column.upper))?;
        Ok(())
    }

    pub fn make_semi_continuous(&mut self, j: usize) {
        self.semi_continuous.insert(j);
    }

    pub fn note(&mut self, note: &str) {
        if !self.model.notes.iter().any(|earlier| earlier == note) {
            self.model.notes.push(note.to_owned());
        }
    }

    pub fn finish(mut self) -> Result<Model, ModelError> {
        if let Some(line) = self.first_late {
            self.note(&format!(
                "Line {line} names a column that has no cost and is in no row. Check its spelling."
            ));
        }
        for j in self.semi_continuous {
            let column = &mut self.model.columns[j];
            (column.lower, column.upper) = (column.lower.min(0.0), column.upper.max(0.0));
            column.is_discrete = true;
        }
        if self.model.columns.is_empty() {
            Err(ModelError::NoColumns)
        } else {
            Ok(self.model)
        }
    }
}

pub(super) fn checked_range(lower: f64, upper: f64) -> Result<(f64, f64), ModelError> {
    let is_sound = lower < f64::INFINITY && upper > f64::NEG_INFINITY;
    if is_sound {
        Ok((lower, upper))
    } else {
        Err(ModelError::WrongInfinity)
    }
}

/// A number that may be infinite. Fortran's `1D3` is 1000.
pub(super) fn number(word: &str) -> Result<f64, ModelError> {
    let parsed = word
        .parse()
        .or_else(|_| word.replacen(['d', 'D'], "e", 1).parse::<f64>());
    match parsed {
        Ok(value) if value.abs() >= INFINITE => Ok(f64::INFINITY.copysign(value)),
        Ok(value) if !value.is_nan() => Ok(value),
        _ => Err(ModelError::NotANumber),
    }
}

pub(super) fn finite(value: f64) -> Result<f64, ModelError> {
    if value.is_finite() {
        Ok(value)
    } else {
        Err(ModelError::NotFinite)
    }
}
