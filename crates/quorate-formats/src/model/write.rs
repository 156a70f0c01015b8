//! Writes a model as free-form QPS.

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::Model;

/// Writes `model` so that [`read`](super::read) gives the same problem, with discrete columns
/// relaxed. Names must hold no spaces, and no row may be called `objective`.
pub fn write_qps(model: &Model, name: &str, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "NAME {name}")?;
    if model.maximize {
        writeln!(out, "OBJSENSE\n MAX")?;
    }
    writeln!(out, "ROWS\n N objective")?;
    for row in &model.rows {
        let kind = match (row.lower == row.upper, row.lower.is_finite()) {
            (true, _) => 'E',
            (false, true) => 'G',
            (false, false) => 'L',
        };
        writeln!(out, " {kind} {}", row.name)?;
    }

    writeln!(out, "COLUMNS")?;
    let entries = summed(model.entries.iter().map(|&(i, j, value)| (j, i, value)));
    for (j, column) in model.columns.iter().enumerate() {
        writeln!(out, " {} objective {:?}", column.name, column.cost)?;
        for (&(_, i), value) in entries.range((j, 0)..(j + 1, 0)) {
            writeln!(out, " {} {} {value:?}", column.name, model.rows[i].name)?;
        }
    }

    writeln!(out, "RHS\n rhs objective {:?}", 0.0 - model.constant)?;
    for row in &model.rows {
        let side = if row.lower.is_finite() {
            row.lower
        } else {
            row.upper.min(1e30)
        };
        writeln!(out, " rhs {} {side:?}", row.name)?;
    }
    writeln!(out, "RANGES")?;
    for row in model
        .rows
        .iter()
        .filter(|row| (row.upper - row.lower).is_normal())
    {
        writeln!(out, " range {} {:?}", row.name, row.upper - row.lower)?;
    }

    writeln!(out, "BOUNDS")?;
    for column in &model.columns {
        match (column.lower.is_finite(), column.upper.is_finite()) {
            (true, _) => writeln!(out, " LO bound {} {:?}", column.name, column.lower)?,
            (false, true) => writeln!(out, " MI bound {}", column.name)?,
            (false, false) => writeln!(out, " FR bound {}", column.name)?,
        }
        if column.upper.is_finite() {
            writeln!(out, " UP bound {} {:?}", column.name, column.upper)?;
        }
    }

    if !model.quadratic.is_empty() {
        writeln!(out, "QUADOBJ")?;
    }
    for ((i, j), value) in summed(model.quadratic.iter().copied()) {
        writeln!(
            out,
            " {} {} {value:?}",
            model.columns[i].name, model.columns[j].name
        )?;
    }
    writeln!(out, "ENDATA")
}

fn summed(entries: impl Iterator<Item = (usize, usize, f64)>) -> BTreeMap<(usize, usize), f64> {
    let mut sums = BTreeMap::new();
    entries.for_each(|(i, j, value)| *sums.entry((i, j)).or_default() += value);
    sums
}
