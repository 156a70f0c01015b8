//! `--min-rows`: a site's own floor on the rows behind anything that it sends.

use std::collections::HashMap;

use quorate_formats::table::{LevelColumn, Rows};
use quorate_net::Fault;

use crate::dataset::Source;

/// Passes the rows on, unless the job, a level or a label rests on too few of them.
/// `has_labels` tells whether a LIBSVM file's targets are classes.
pub(super) fn enforce(rows: Rows, source: &Source, has_labels: bool) -> Result<Rows, Fault> {
    if source.min_rows == 0 {
        return Ok(rows);
    }
    match &rows {
        Rows::Empty => source.require_rows(0, "the job")?,
        Rows::Table(table) => {
            source.require_rows(table.rows, "the job")?;
            (table.level_columns.iter()).try_for_each(|column| check_levels(column, source))?;
        }
        Rows::Sparse(sparse) => {
            source.require_rows(sparse.labels.len(), "the job")?;
            let mut counts: HashMap<u64, usize> = HashMap::new();
            for label in sparse.labels.iter().filter(|_| has_labels) {
                *counts.entry((label + 0.0).to_bits()).or_default() += 1;
            }
            (counts.into_values().min())
                .map_or(Ok(()), |count| source.require_rows(count, "a label"))?;
        }
    }
    Ok(rows)
}

fn check_levels(column: &LevelColumn, source: &Source) -> Result<(), Fault> {
    let mut counts = vec![0; column.levels.len()];
    (column.codes.iter()).for_each(|&code| counts[code as usize] += 1);
    let Some((count, level)) = counts.into_iter().zip(&column.levels).min() else {
        return Ok(());
    };
    let name = &column.name;
    let checked = source.require_rows(count, &format!("a value of the column {name}"));
    checked.map_err(|fault| {
        let message = format!(
            "{} Merge rare values, or use --drop {name:?}.",
            fault.message
        );
        Fault {
            private: Some(format!(
                "{message} The rarest is {level:?}, in {count} of the rows."
            )),
            ..Fault::new(message)
        }
    })
}
