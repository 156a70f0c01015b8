//! Checks first derivatives against central differences. A verdict rests on them.

use super::model::Model;
use crate::linalg::dot;

/// A slope is wrong if it misses by this share of its terms, at each of these steps.
const MISMATCH: f64 = 1e-3;
const STEPS: [f64; 3] = [1e-3, 1e-5, 1e-7];

/// The function whose slope along one direction from `x` is not the one given: a row, or one past the
/// rows for the cost.
pub(super) fn wrong_slope(model: &Model, x: &[f64]) -> Option<usize> {
    let here = model.evaluate(x, &vec![0.0; model.ranges.len()]).ok()?;
    // Multiples of the golden ratio are unlikely to be special. The steps stay within the bounds.
    let direction = Vec::from_iter((0..x.len()).map(|j| {
        let room = (x[j] - model.bounds[j].lower).min(model.bounds[j].upper - x[j]);
        (0.5 + (0.618_033_988_75 * (j + 1) as f64).fract())
            * model.units[j].min(room.max(0.0) / STEPS[0] / 2.0)
    }));
    let mut slopes = vec![[0.0; 2]; here.rows.len()];
    for &(i, j, slope) in &here.jacobian {
        slopes[i] = [
            slopes[i][0] + slope * direction[j],
            slopes[i][1] + slope.abs() * direction[j],
        ];
    }
    let sizes = Vec::from_iter(here.gradient.iter().map(|slope| slope.abs()));
    slopes.push([dot(&here.gradient, &direction), dot(&sizes, &direction)]);

    let values = |step: f64| {
        let (cost, mut rows) = model
            .values(&Vec::from_iter(
                x.iter().zip(&direction).map(|(x, d)| x + step * d),
            ))
            .ok()?;
        rows.push(cost);
        Some(rows)
    };
    let (centre, mut is_wrong) = (values(0.0)?, vec![true; slopes.len()]);
    for step in STEPS {
        let (ahead, behind) = (values(step)?, values(-step)?);
        for (i, &[slope, terms]) in slopes.iter().enumerate() {
            let (rounding, bend) = (
                1e-14 * centre[i].abs(),
                (ahead[i] + behind[i] - 2.0 * centre[i]).abs(),
            );
            let miss = ((ahead[i] - behind[i]) / 2.0 - step * slope).abs();
            is_wrong[i] &= miss
                > MISMATCH * step * terms
                    + rounding
                    + bend
                    + step.powi(2)
                        * 1e-3
                        * model
                            .sizes
                            .get(i)
                            .filter(|_| i < here.rows.len())
                            .unwrap_or(&0.0);
        }
    }
    is_wrong.iter().position(|&is_wrong| is_wrong)
}
