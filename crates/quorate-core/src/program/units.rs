//! Units in which a program's numbers are near 1, whatever units its author chose.

use super::{Interval, Program};

const GEOMETRIC_PASSES: usize = 4;
const EQUILIBRATION_PASSES: usize = 4;

/// The size of one scaled unit of each column and each row. They are powers of two, which scale
/// without rounding, so that a value at a bound stays exactly there.
pub(super) struct Units {
    pub columns: Vec<f64>,
    pub rows: Vec<f64>,
}

impl Units {
    /// Makes the entries of A near 1 (Curtis and Reid 1972), the largest in each row and column 1
    /// (Ruiz 2001), and then a typical right side or bound 1.
    pub fn of(program: &Program) -> Self {
        let mut units = Self {
            columns: vec![1.0; program.columns.len()],
            rows: vec![1.0; program.rows.len()],
        };
        for _ in 0..GEOMETRIC_PASSES {
            let (rows, _) = units.spans(program);
            units
                .rows
                .iter_mut()
                .zip(rows)
                .for_each(|(unit, span)| *unit *= span.middle());
            let (_, columns) = units.spans(program);
            units
                .columns
                .iter_mut()
                .zip(columns)
                .for_each(|(unit, span)| *unit /= span.middle());
        }
        for _ in 0..EQUILIBRATION_PASSES {
            let (rows, columns) = units.spans(program);
            units
                .rows
                .iter_mut()
                .zip(rows)
                .for_each(|(unit, span)| *unit *= span.most().sqrt());
            units
                .columns
                .iter_mut()
                .zip(columns)
                .for_each(|(unit, span)| *unit /= span.most().sqrt());
        }

        let (row_spans, column_spans) = units.spans(program);
        let mut sides = [
            (&program.rows, &mut units.rows, row_spans),
            (&program.columns, &mut units.columns, column_spans),
        ];
        let medians = sides.iter().filter_map(|(ranges, units, spans)| {
            let used = (0..ranges.len()).filter(|&k| spans[k].count > 0.0);
            median(used.flat_map(|k| ends(ranges[k]).map(move |end| end / units[k])))
        });
        let typical = medians.reduce(f64::min).unwrap_or(1.0);
        for (ranges, units, spans) in &mut sides {
            for (k, unit) in units.iter_mut().enumerate() {
                // Nothing ties an empty row or column to the others' units.
                let own = median(ends(ranges[k])).filter(|_| spans[k].count == 0.0);
                *unit = power_of_two(own.unwrap_or(*unit * typical));
            }
        }
        units
    }

    /// Keeps the units of the columns, and fits those of the rows to them.
    pub fn with_columns(program: &Program, columns: &[f64]) -> Self {
        let units = Self {
            columns: columns.to_vec(),
            rows: vec![1.0; program.rows.len()],
        };
        let rows = units
            .spans(program)
            .0
            .iter()
            .map(|span| power_of_two(span.most()))
            .collect();
        Self { rows, ..units }
    }

    fn spans(&self, program: &Program) -> (Vec<Span>, Vec<Span>) {
        let (mut rows, mut columns) = (
            vec![Span::default(); self.rows.len()],
            vec![Span::default(); self.columns.len()],
        );
        for &(i, j, value) in &program.matrix {
            let size = (value * self.columns[j] / self.rows[i]).abs();
            if size.is_normal() {
                let log = size.ln();
                for span in [&mut rows[i], &mut columns[j]] {
                    *span = Span {
                        count: span.count + 1.0,
                        logs: span.logs + log,
                        most: span.most.max(size),
                    };
                }
            }
        }
        (rows, columns)
    }
}

/// The sizes of the entries in one row or column.
#[derive(Clone, Copy, Default)]
struct Span {
    count: f64,
    logs: f64,
    most: f64,
}

impl Span {
    fn middle(self) -> f64 {
        (self.logs / self.count.max(1.0)).exp()
    }

    fn most(self) -> f64 {
        if self.count > 0.0 { self.most } else { 1.0 }
    }
}

/// The sizes of a range's ends. Powers of ten from a million up are left out, and so is 999999:
/// people write them for "no limit".
fn ends(range: Interval) -> impl Iterator<Item = f64> {
    let is_token = |end: f64| end >= 999_999.0 && (end.log10() - end.log10().round()).abs() < 1e-3;
    [range.lower.abs(), range.upper.abs()]
        .into_iter()
        .filter(move |&end| end.is_normal() && !is_token(end))
}

fn median(sizes: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sizes: Vec<f64> = sizes.collect();
    sizes.sort_by(f64::total_cmp);
    sizes.get(sizes.len().saturating_sub(1) / 2).copied()
}

fn power_of_two(size: f64) -> f64 {
    size.log2().round().clamp(-100.0, 100.0).exp2()
}
