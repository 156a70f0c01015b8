//! One row of `mpc.gencost`.

use super::row::Row;
use super::{CaseError, Cost, Flaw};

/// Points on one straight line are rounded in files, so a slope may fall by this share.
const SLOPE_ROUNDING: f64 = 1e-4;

pub(super) fn cost(row: &Row) -> Result<Cost, Flaw> {
    let head = row.first(4, &[3])?;
    row.require(
        head[0] == 1.0 || head[0] == 2.0,
        "the cost model is not 1 or 2",
    )?;
    row.require(
        (0.0..1e6).contains(&head[3]) && head[3].fract() == 0.0,
        "the count is not whole",
    )?;
    let length = 4 + head[3] as usize * if head[0] == 1.0 { 2 } else { 1 };
    let numbers = &row.first(length, &Vec::from_iter(4..length))?[4..];
    row.require(
        row.cells[length..].iter().all(|&pad| pad == 0.0),
        "the count is too small",
    )?;
    if head[0] == 2.0 {
        let coefficient = |power| numbers.iter().rev().nth(power).copied().unwrap_or(0.0);
        if numbers.iter().rev().skip(3).any(|&higher| higher != 0.0) {
            return row.fail(CaseError::Unsupported("costs of degree 3 or more"));
        }
        row.require(
            coefficient(2) >= 0.0,
            "the cost is not convex: its square is negative",
        )?;
        return Ok(Cost::Polynomial([0, 1, 2].map(coefficient)));
    }
    let points = numbers.as_chunks::<2>().0;
    let is_rising = points.len() > 1 && points.is_sorted_by(|a, b| a[0] < b[0]);
    row.require(
        is_rising,
        "the cost needs two points or more, with rising outputs",
    )?;
    let line = |pair: &[[f64; 2]]| {
        let slope = (pair[1][1] - pair[0][1]) / (pair[1][0] - pair[0][0]);
        (pair[0][1] - slope * pair[0][0], slope)
    };
    let lines: Vec<(f64, f64)> = points.windows(2).map(line).collect();
    let is_convex = lines.is_sorted_by(|a, b| a.1 <= b.1 + SLOPE_ROUNDING * b.1.abs());
    row.require(is_convex, "the cost is not convex: its slope falls")?;
    Ok(Cost::Piecewise(lines))
}
