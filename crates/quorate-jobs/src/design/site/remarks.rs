//! What a site says of its own rows, so that it can be compared with the others.

use quorate_formats::table::Rows;

use crate::dataset::Source;
use crate::design::facts::Remark;

/// Sites differ by chance in a column with more levels.
const MOST_COMPARED_LEVELS: usize = 20;

/// These leave the site only with the rest of its description, once that has passed every guard.
pub(super) fn on(rows: &Rows, source: &Source) -> Vec<Remark> {
    let is_named = !source.hides_own_figures;
    let site = || {
        if is_named {
            source.name.clone()
        } else {
            "some site".into()
        }
    };
    match rows {
        Rows::Empty => Vec::new(),
        Rows::Sparse(rows) => Vec::from_iter(
            (is_named && rows.indices.contains(&0)).then(|| Remark::FromZero { site: site() }),
        ),
        Rows::Table(table) => {
            let few = table
                .level_columns
                .iter()
                .filter(|column| column.levels.len() <= MOST_COMPARED_LEVELS);
            let levels = few.map(|column| Remark::Levels {
                site: site(),
                column: column.name.clone(),
                levels: column.levels.clone(),
            });
            let shown = |(name, count): &(String, usize)| {
                (
                    name.clone(),
                    (is_named && *count >= source.min_rows).then_some(*count),
                )
            };
            let columns = Vec::from_iter(table.lacking.iter().map(shown));
            levels
                .chain((!columns.is_empty()).then(|| Remark::Lacking {
                    site: site(),
                    columns,
                }))
                .collect()
        }
    }
}
