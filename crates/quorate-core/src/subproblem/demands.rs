//! A row is judged against its terms, and large terms that cancel could excuse all that it asks for:
//! with x and y near 1e9, x − y ≥ 1 would hold to nine digits at x = y.
//!
//! A *demand* is an end of a range that leaves out 0. With no demand x = 0 is feasible, so every
//! contradiction has one. Hence a row's terms count only as far as its smallest demand still shows.

/// Terms count as at most this many times the smallest demand,
const REACH: f64 = 1e4;
/// but as at least this share of themselves, since they have only so many digits.
const LEAST_SHARE: f64 = 1e-6;
/// A demand below this share of the terms is the rounding of a 0.
const ROUNDING: f64 = 1e-13;
/// Keeps a sum of weights within what masks can carry.
const HEAVIEST: f64 = 1e28;

/// What a demand adds to the weight of a row with these `terms`. Weights add up over workers, and
/// the smallest demand outweighs the others.
pub fn weight(demand: f64, terms: f64) -> f64 {
    match demand.abs() > ROUNDING * terms {
        true => demand.powi(-2).min(HEAVIEST),
        false => 0.0,
    }
}

/// What a breach counts against, in a row with these `terms` and this sum of [`weight`]s.
pub fn counted(terms: f64, weight: f64) -> f64 {
    (REACH / weight.abs().sqrt())
        .max(LEAST_SHARE * terms)
        .min(terms)
}
