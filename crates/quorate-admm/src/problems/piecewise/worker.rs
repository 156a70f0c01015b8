//! A worker's evidence about a sum of piecewise linear losses.

use quorate_core::piecewise::{Minorant, PiecewiseLinear};
use quorate_core::{Function, Metric};
use quorate_net::Fault;
use quorate_net::wire::{BoundBelow, MOST_FACTORED, MeasureGram, check_vector};

/// The function's structure. A query whose reply is a matrix needs it to be `factored`.
pub(crate) fn piecewise(
    f: &mut dyn Function,
    factored: bool,
) -> Result<&mut dyn PiecewiseLinear, Fault> {
    let fits = !factored || f.dimension() <= MOST_FACTORED;
    f.piecewise()
        .filter(|_| fits)
        .ok_or_else(|| Fault::protocol("a task does not suit the loss"))
}

pub(crate) fn bound_below(f: &mut dyn Function, query: &BoundBelow) -> Result<Minorant, Fault> {
    check_vector(&query.point, f.dimension())?;
    Ok(piecewise(f, false)?.bound(&query.point))
}

pub(crate) fn measure_gram(
    f: &mut dyn Function,
    query: &MeasureGram,
    own: &mut Option<Metric>,
) -> Result<Vec<f64>, Fault> {
    Ok(own
        .insert(piecewise(f, query.whole)?.gram(query.whole))
        .pack())
}
