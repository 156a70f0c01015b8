//! What a site says of its own rows, so that it can be compared with the others.
//!
//! These leave the site only with the rest of its description, once that has passed every guard.

use quorate_formats::table::{Sparse, Table, name_key};

use crate::dataset::Source;
use crate::design::facts::Remark;

/// Sites differ by chance in a column with more levels.
const MOST_COMPARED_LEVELS: usize = 20;

pub(crate) fn site(source: &Source) -> String {
    if source.hides_own_figures {
        "some site".into()
    } else {
        source.name.clone()
    }
}

pub(super) fn on_libsvm(rows: &Sparse, source: &Source) -> Option<Remark> {
    (!source.hides_own_figures && rows.indices.contains(&0))
        .then(|| Remark::FromZero { site: site(source) })
}

/// The levels of the columns whose keys are in `unsaid` are not compared.
pub(crate) fn on_table(table: &Table, unsaid: &[String], source: &Source) -> Vec<Remark> {
    let said = table
        .level_columns
        .iter()
        .filter(|column| !unsaid.contains(&name_key(&column.name)));
    let levels = said.filter_map(|column| on_levels(&column.name, column.levels.clone(), source));
    levels.chain(on_lacking(&table.lacking, source)).collect()
}

pub(crate) fn on_levels(column: &str, levels: Vec<String>, source: &Source) -> Option<Remark> {
    (1..=MOST_COMPARED_LEVELS)
        .contains(&levels.len())
        .then(|| Remark::Levels {
            site: site(source),
            column: column.into(),
            levels,
        })
}

pub(crate) fn on_lacking(lacking: &[(String, usize)], source: &Source) -> Option<Remark> {
    let shown = |(name, count): &(String, usize)| {
        (
            name.clone(),
            (!source.hides_own_figures && *count >= source.min_rows).then_some(*count),
        )
    };
    (!lacking.is_empty()).then(|| Remark::Lacking {
        site: site(source),
        columns: lacking.iter().map(shown).collect(),
    })
}
