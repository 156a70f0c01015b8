//! Eigenvalue estimates for operators too large to factor.

use super::dot;

/// Power iteration ends when its estimate rises by less than this share.
const SETTLED: f64 = 1e-6;

/// The largest eigenvalue of a positive semidefinite operator, from below, by power iteration.
pub fn largest_eigenvalue(dimension: usize, mut apply: impl FnMut(&[f64]) -> Vec<f64>) -> f64 {
    // An irregular start, so that no structure in the data is orthogonal to it.
    let mut v: Vec<f64> = (0..dimension).map(|k| 0.5 + (k as f64).sin()).collect();
    let mut estimate = 0.0;
    for _ in 0..300 {
        let length = dot(&v, &v).sqrt();
        if length == 0.0 {
            return 0.0;
        }
        v.iter_mut().for_each(|v| *v /= length);
        v = apply(&v);
        let previous = std::mem::replace(&mut estimate, dot(&v, &v).sqrt());
        if estimate - previous <= SETTLED * estimate {
            break;
        }
    }
    estimate
}
