//! A site's LIBSVM rows. Indices are renumbered, so a huge one costs no memory.

use quorate_core::glm::SparseRows;
use quorate_formats::table::Sparse;
use quorate_net::Fault;
use quorate_net::query::fit::Description;
use quorate_net::wire::FitMeasure;

use super::{Extras, RawRows, Slots, class_of, most_labels};
use crate::design::Columns;
use crate::design::facts::Statement;
use crate::design::moments::Accumulator;

pub(super) struct LibsvmRows {
    rows: Sparse,
    /// A classification's distinct labels, or one more than it may have.
    labels: Vec<f64>,
}

impl LibsvmRows {
    pub(super) fn new(
        wanted: &Columns,
        mut rows: Sparse,
        extras: &mut Extras,
    ) -> Result<Self, Fault> {
        extras.weights = std::mem::take(&mut rows.weights);
        let lists = [
            ("--drop", &wanted.data.drop),
            ("--categorical", &wanted.data.categorical),
        ]
        .map(|(option, names)| (option, !names.is_empty()));
        let roles = wanted
            .roles()
            .into_iter()
            .skip(if extras.weights.is_empty() { 1 } else { 2 })
            .map(|(option, name)| (option, name.is_some()));
        let derived = [(
            "a formula, a filter or an option for levels",
            wanted.derivation.is_some(),
        )];
        if let Some((option, _)) = derived
            .into_iter()
            .chain(lists)
            .chain(roles)
            .find(|(_, given)| *given)
        {
            return Err(Fault::new(format!(
                "{option} needs named columns, which a LIBSVM file lacks. Leave it out."
            )));
        }
        let (classifies, most, mut labels) = (
            wanted.target_kind().has_labels(),
            most_labels(wanted),
            Vec::new(),
        );
        for label in rows.labels.iter().filter(|_| classifies) {
            if labels.len() <= most && !labels.contains(label) {
                // Adding zero turns −0 into 0.
                labels.push(label + 0.0);
            }
        }
        Ok(Self { rows, labels })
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
    fn describe(&self, site: &str, description: &mut Description) -> Vec<String> {
        description.facts.0.push(Statement::Libsvm { site }.write());
        description.indices.0 = self.distinct_indices();
        self.labels.iter().map(f64::to_string).collect()
    }

    fn measure(
        &mut self,
        layout: &FitMeasure,
        extras: &Extras,
    ) -> Result<(Vec<f64>, Vec<Accumulator>), Fault> {
        self.renumber(&layout.indices)
            .ok_or_else(|| Fault::protocol("the agreed features lack some of this site's"))?;
        let mut columns = vec![Accumulator::default(); layout.indices.len()];
        for (row, span) in self.rows.starts.windows(2).enumerate() {
            let (weight, values) = (extras.weight(row), &self.rows.values[span[0]..span[1]]);
            for (&feature, &x) in self.rows.indices[span[0]..].iter().zip(values) {
                columns[feature as usize].add(x, weight);
            }
        }
        let mut targets = std::mem::take(&mut self.rows.labels);
        let classes = self
            .labels
            .iter()
            .map(|label| class_of(layout, &label.to_string()));
        let classes = classes.collect::<Result<Vec<_>, _>>()?;
        for y in &mut targets {
            *y = self
                .labels
                .iter()
                .position(|label| label == y)
                .map_or(*y, |k| classes[k]);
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
