//! The time file, which gives each row and column its period.

use super::{Flaw, ModelError, Names, each_line};

const UNKNOWN: usize = usize::MAX;

pub(super) struct Periods {
    pub names: Vec<String>,
    pub of_rows: Vec<usize>,
    pub of_columns: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Section {
    Start,
    Periods,
    Rows,
    Columns,
}

impl Periods {
    pub fn parse(text: &str, names: &Names) -> Result<Self, Flaw> {
        let model = &names.core.model;
        let mut periods = Self {
            names: Vec::new(),
            of_rows: vec![UNKNOWN; model.rows.len()],
            of_columns: vec![UNKNOWN; model.columns.len()],
        };
        let (mut section, mut starts) = (Section::Start, [0; 2]);
        let end = each_line(text, "TIME", |_, words| {
            match (section, &*words[0].to_ascii_uppercase(), words) {
                (Section::Start, "PERIODS", _) => section = Section::Periods,
                (Section::Start, ..) => return Err(ModelError::Expected("PERIODS")),
                (_, "ROWS", [_]) => section = Section::Rows,
                (_, "COLUMNS", [_]) => section = Section::Columns,
                (Section::Periods, _, [period]) => periods.add(period)?,
                (Section::Periods, _, [column, row, period]) => {
                    let next = [names.column(column)?, names.row(row)?.unwrap_or(0)];
                    if next[0] < starts[0] || next[1] < starts[1] {
                        return Err(ModelError::PeriodsOutOfOrder);
                    }
                    starts = if periods.names.is_empty() {
                        [0; 2]
                    } else {
                        next
                    };
                    periods.of_columns[starts[0]..].fill(periods.names.len());
                    periods.of_rows[starts[1]..].fill(periods.names.len());
                    periods.add(period)?;
                }
                (Section::Periods, ..) => {
                    return Err(ModelError::Expected("a column, a row and a period"));
                }
                (Section::Rows, _, [row, period]) => {
                    let period = periods.named(period)?;
                    names
                        .row(row)?
                        .into_iter()
                        .for_each(|i| periods.of_rows[i] = period);
                }
                (Section::Columns, _, [column, period]) => {
                    periods.of_columns[names.column(column)?] = periods.named(period)?
                }
                _ => return Err(ModelError::Expected("a name and a period")),
            }
            Ok(())
        })?;
        let is_staged = !periods.of_rows.contains(&UNKNOWN)
            && !periods.of_columns.contains(&UNKNOWN)
            && (model.entries.iter())
                .all(|&(i, j, value)| value == 0.0 || periods.of_columns[j] <= periods.of_rows[i]);
        is_staged
            .then_some(periods)
            .ok_or_else(|| Flaw::new(end, "", ModelError::NotStaged))
    }

    fn add(&mut self, name: &str) -> Result<(), ModelError> {
        self.named(name)
            .map_or(Ok(()), |_| Err(ModelError::RepeatedEntry))?;
        self.names.push(name.into());
        Ok(())
    }

    pub fn named(&self, name: &str) -> Result<usize, ModelError> {
        (self.names.iter().position(|other| other == name)).ok_or(ModelError::UnknownPeriod)
    }
}
