//! Copies the rows of a sparse matrix, and checks them on the way.

use super::{Matrix, Memory, MemoryError, values};
use crate::FileError;
use crate::table::missing::Marks;
use crate::table::{Limit, Request, Sparse};

pub(super) fn read(
    memory: &Memory,
    matrix: &Matrix,
    request: &Request,
) -> Result<Sparse, FileError> {
    let error = |fault| FileError::new(&memory.data.name, fault);
    let entries = matrix.values.count();
    if matrix.starts.count() != memory.data.rows + 1 || matrix.indices.count() != entries {
        return Err(error(MemoryError::Damaged));
    }
    let weight_limit = Limit {
        allows_zero: true,
        option: "--weight".into(),
    };
    let mut labels = column(memory, 0, request.label_limit.as_ref())?;
    labels.resize(memory.rows(), 0.0);
    let span = |k: usize| {
        let mut ends = [0.0; 2];
        (matrix.starts).gather(&[memory.row(k), memory.row(k) + 1], &mut ends, 1);
        let [from, to] = ends.map(|end| end as usize);
        (from <= to && to <= entries)
            .then_some(from..to)
            .ok_or_else(|| error(MemoryError::Damaged))
    };
    let spans: Vec<_> = (0..memory.rows()).map(span).collect::<Result<_, _>>()?;
    let count = entries.min(spans.iter().map(|span| span.len()).sum());
    let mut all = Sparse {
        labels,
        weights: column(memory, 1, Some(&weight_limit))?,
        starts: vec![0],
        indices: Vec::with_capacity(count),
        values: Vec::with_capacity(count),
    };
    let (mut positions, mut indices, mut numbers) = (Vec::new(), Vec::new(), Vec::new());
    for (k, span) in spans.into_iter().enumerate() {
        positions.clear();
        positions.extend(span);
        for (cells, out) in [
            (&matrix.indices, &mut indices),
            (&matrix.values, &mut numbers),
        ] {
            out.resize(positions.len(), 0.0);
            cells.gather(&positions, out, 1);
        }
        let is_index = |index: &f64| (0.0..=f64::from(u32::MAX)).contains(index);
        if !indices.is_sorted_by(|a, b| a < b) || !indices.iter().all(is_index) {
            return Err(error(MemoryError::Damaged).in_row(memory.row(k)));
        }
        if !numbers.iter().all(|x| x.is_finite()) {
            return Err(error(MemoryError::NotFinite).in_row(memory.row(k)));
        }
        for (&index, &x) in indices.iter().zip(&numbers).filter(|(_, x)| **x != 0.0) {
            all.indices.push(index as u32);
            all.values.push(x);
        }
        all.starts.push(all.values.len());
    }
    Ok(all)
}

/// The labels or the weights. Empty if the table has no such column.
fn column(memory: &Memory, column: usize, limit: Option<&Limit>) -> Result<Vec<f64>, FileError> {
    if column >= memory.data.columns.len() {
        return Ok(Vec::new());
    }
    let numbers = values::numbers(memory, column, true, &Marks::default())?;
    for (k, &x) in numbers.iter().enumerate() {
        if !x.is_finite() {
            let error = memory.data.column_error(column, MemoryError::NotFinite);
            return Err(error.in_row(memory.row(k)));
        }
        let checked = limit.map_or(Ok(()), |limit| limit.check(x));
        checked.map_err(|fault| memory.cell_error(k, column, &x.to_string(), fault))?;
    }
    Ok(numbers)
}
