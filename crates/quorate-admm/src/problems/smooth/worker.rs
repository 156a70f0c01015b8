//! A worker's answers about fᵢ and its derivatives.

use quorate_core::{Curved, Function, Metric, Smooth};
use quorate_net::Fault;
use quorate_net::query::Maxima;
use quorate_net::query::derivatives::Derivatives;
use quorate_net::wire::{Evaluate, EvaluateAlong, MOST_FACTORED, MultiplyHessian, check_vector};

pub(crate) fn smooth(f: &mut dyn Function) -> Result<&mut dyn Smooth, Fault> {
    let lacking = || {
        Fault::new(
            "this method needs a gradient, which the function lacks. Choose another --method.",
        )
    };
    f.smooth().ok_or_else(lacking)
}

pub(crate) fn curved(f: &mut dyn Function) -> Result<&mut dyn Curved, Fault> {
    let lacking = || {
        Fault::new(
            "this method needs a Hessian or a prox, which the function lacks. Choose another --method.",
        )
    };
    f.curved().ok_or_else(lacking)
}

pub(crate) fn evaluate(
    f: &mut dyn Function,
    task: &Evaluate,
    own_curvature: &mut Option<Metric>,
) -> Result<Derivatives, Fault> {
    let (x, dimension) = (&task.point, f.dimension());
    check_vector(x, dimension)?;
    let columns: Vec<usize> = task.columns.iter().map(|&k| k as usize).collect();
    let ascending = columns.is_sorted_by(|a, b| a < b);
    if !ascending || columns.len() > MOST_FACTORED || columns.last() >= Some(&dimension) {
        return Err(Fault::protocol("a Hessian's columns are not valid"));
    }
    let mut reply = Derivatives {
        value: 0.0,
        gradient: vec![0.0; dimension],
        diagonal: Vec::new(),
        hessian: Vec::new(),
    };
    reply.value = smooth(f)?.evaluate(x, &mut reply.gradient);
    if task.diagonal {
        reply.diagonal = curved(f)?.hessian_diagonal(x);
    }
    if !columns.is_empty() {
        let hessian = curved(f)?.hessian(x, &columns);
        reply.hessian = hessian.pack();
        if columns.len() == dimension {
            *own_curvature = Some(Metric::Dense(hessian));
        }
    }
    Ok(reply)
}

pub(crate) fn evaluate_along(
    f: &mut dyn Function,
    task: &EvaluateAlong,
) -> Result<Vec<f64>, Fault> {
    check_vector(&task.point, f.dimension())?;
    check_vector(&task.direction, f.dimension())?;
    let values = smooth(f)?.values_along(&task.point, &task.direction, &task.steps);
    // A step that overflows is only a bad step.
    Ok(values.into_iter().map(|value| value.min(1e300)).collect())
}

pub(crate) fn multiply_hessian(
    f: &mut dyn Function,
    task: &MultiplyHessian,
) -> Result<Vec<f64>, Fault> {
    check_vector(&task.point, f.dimension())?;
    check_vector(&task.vector, f.dimension())?;
    Ok(curved(f)?.hessian_product(&task.point, &task.vector))
}

pub(crate) fn bound_curvature(f: &mut dyn Function) -> Result<Maxima, Fault> {
    Ok(Maxima(vec![smooth(f)?.lipschitz()]))
}
