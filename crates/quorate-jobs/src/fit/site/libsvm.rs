//! A site's LIBSVM rows. Indices are renumbered, so a huge one costs no memory.

use quorate_admm::Fault;
use quorate_admm::wire::{FitMeasure, Tally};
use quorate_core::glm::SparseRows;
use quorate_formats::table::Sparse;

use super::{MOST_LABELS, RawRows, Slots};
use crate::fit::Fit;
use crate::fit::facts::Statement;
use crate::fit::moments::Accumulator;

pub(super) struct LibsvmRows {
    rows: Sparse,
    classifies: bool,
}

impl LibsvmRows {
    pub(super) fn new(fit: &Fit, rows: Sparse) -> Result<Self, Fault> {
        if !fit.drop.is_empty() || !fit.categorical.is_empty() {
            return Err(Fault::new(
                "--drop and --categorical need named columns, which a LIBSVM file lacks. Leave them out.",
            ));
        }
        Ok(Self {
            rows,
            classifies: fit.loss.classifies(),
        })
    }

    /// The length of a table with an entry per index, if that is no larger than the rows.
    fn table_length(&self) -> Option<usize> {
        let length = self
            .rows
            .indices
            .iter()
            .max()
            .map_or(0, |&most| most as usize + 1);
        (length <= 2 * self.rows.indices.len() + (1 << 16)).then_some(length)
    }

    fn distinct_indices(&self) -> Vec<u32> {
        let Some(length) = self.table_length() else {
            let mut indices = self.rows.indices.clone();
            indices.sort_unstable();
            indices.dedup();
            return indices;
        };
        let mut used = vec![false; length];
        self.rows
            .indices
            .iter()
            .for_each(|&index| used[index as usize] = true);
        (0..length)
            .filter(|&index| used[index])
            .map(|index| index as u32)
            .collect()
    }

    /// Replaces each index by its position in `agreed`.
    fn renumber(&mut self, agreed: &[u32]) -> Option<()> {
        let mut table = vec![None; self.table_length().unwrap_or(0)];
        for (&index, position) in agreed.iter().zip(0..) {
            table
                .get_mut(index as usize)
                .into_iter()
                .for_each(|entry| *entry = Some(position));
        }
        for index in &mut self.rows.indices {
            *index = match table.get(*index as usize) {
                Some(position) => (*position)?,
                None => agreed.binary_search(index).ok()? as u32,
            };
        }
        agreed.is_sorted().then_some(())
    }
}

impl RawRows for LibsvmRows {
    fn describe(&self, site: &str, tally: &mut Tally) -> Vec<String> {
        tally.facts.push(Statement::Libsvm { site }.write());
        tally.indices = self.distinct_indices();
        let mut labels = Vec::new();
        for label in self.rows.labels.iter().filter(|_| self.classifies) {
            if labels.len() <= MOST_LABELS && !labels.contains(label) {
                // Adding zero turns −0 into 0.
                labels.push(label + 0.0);
            }
        }
        labels.iter().map(f64::to_string).collect()
    }

    fn measure(&mut self, layout: &FitMeasure) -> Result<(Vec<f64>, Vec<Accumulator>), Fault> {
        self.renumber(&layout.indices)
            .ok_or_else(|| Fault::protocol("the agreed features lack some of this site's"))?;
        let mut columns = vec![Accumulator::default(); layout.indices.len()];
        for (&feature, &x) in self.rows.indices.iter().zip(&self.rows.values) {
            columns[feature as usize].add(x);
        }
        let mut targets = std::mem::take(&mut self.rows.labels);
        if self.classifies {
            let positive = layout.positive.parse().ok();
            targets
                .iter_mut()
                .for_each(|y| *y = f64::from(Some(*y) == positive));
        }
        Ok((targets, columns))
    }

    fn arrange(self: Box<Self>, slots: &Slots) -> (Vec<f64>, SparseRows) {
        let Sparse {
            mut starts,
            indices: mut columns,
            mut values,
            ..
        } = self.rows;
        let width = slots.blank_row.len();
        let mut dense = slots.blank_row.repeat(starts.len() - 1);
        // Entries that stay sparse move up in place.
        let (mut read, mut kept) = (0, 0);
        for (row, end) in starts[1..].iter_mut().enumerate() {
            let dense_row = &mut dense[row * width..][..width];
            for entry in read..*end {
                if let Some(placed) = slots.place(columns[entry] as usize, values[entry], dense_row)
                {
                    (columns[kept], values[kept]) = placed;
                    kept += 1;
                }
            }
            read = std::mem::replace(end, kept);
        }
        columns.truncate(kept);
        values.truncate(kept);
        columns.shrink_to_fit();
        values.shrink_to_fit();
        (
            dense,
            SparseRows {
                width: 0,
                starts,
                columns,
                values,
            },
        )
    }
}
