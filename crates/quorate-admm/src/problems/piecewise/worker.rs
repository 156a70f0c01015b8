//! A worker's evidence about a sum of piecewise linear losses.

use quorate_core::piecewise::{Linearize, Minorant, PiecewiseLinear};
use quorate_core::{Function, Metric};
use quorate_net::Fault;
use quorate_net::wire::{BoundBelow, MOST_FACTORED, MeasureGram, MeasureKinks, check_vector};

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

pub(crate) fn measure_kinks(
    f: &mut dyn Function,
    query: &MeasureKinks,
    own: &mut Option<Metric>,
) -> Result<Vec<f64>, Fault> {
    check_vector(&query.point, f.dimension())?;
    if !(query.gap > 0.0 && query.gap.is_finite()) {
        return Err(Fault::protocol("a barrier's gap is not positive"));
    }
    let order = Linearize {
        point: query.point.clone(),
        step: 0.0,
        restart: query.gap,
    };
    let hessian = piecewise(f, true)?.linearize(&order).hessian;
    *own = Metric::unpack(query.point.len(), &hessian);
    Ok(hessian)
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
