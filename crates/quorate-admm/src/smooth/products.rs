//! Newton steps by conjugate gradients, at one round per product with the Hessian.

use quorate_core::Separable;
use quorate_core::solvers::{Ridge, Step, TruncatedStep};

use super::Evaluation;
use crate::Halt;
use crate::net::Sums;
use crate::wire::{Ask, MultiplyHessian, Task};

async fn multiply(net: &mut dyn Sums, point: &[f64], vector: &[f64]) -> Result<Vec<f64>, Halt> {
    let task = MultiplyHessian {
        point: point.to_vec(),
        vector: vector.to_vec(),
    };
    let ask = Ask::summing(vector.len(), Task::MultiplyHessian(task));
    Ok(net.sum(ask).await?.sums)
}

/// A decrease up to `negligible` ends the run, so it is found more accurately.
pub(super) async fn truncated_step(
    net: &mut dyn Sums,
    here: &Evaluation,
    diagonal: &[f64],
    h: &Separable,
    quadratic: bool,
    negligible: f64,
) -> Result<Step, Halt> {
    // A little of the diagonal evens out the columns' scales. All of it would scatter the many
    // equal eigenvalues that l2 gives a matrix of low rank (Hsia, Chiang and Lin 2018).
    let diagonal: Vec<f64> = diagonal.iter().map(|entry| 0.01 * entry).collect();
    let mut step = TruncatedStep::new(&here.point, &here.gradient, &diagonal, h);
    let model_is_exact = quadratic && h.terms.iter().all(|term| term.l1 == 0.0);
    for products in 0.. {
        let deciding = step.decrease() <= negligible;
        let (accuracy, most) = match (deciding, model_is_exact) {
            (true, _) => (1e-3, usize::MAX),
            (false, true) => (1e-5, 1000),
            (false, false) => (0.03, 200),
        };
        let Some(probe) = step.probe(accuracy).filter(|_| products < most) else {
            break;
        };
        step.absorb(multiply(net, &here.point, probe).await?);
    }
    Ok(step.finish())
}

/// Goes on until the bound proves `here` optimal, or will prove the step's end optimal.
pub(super) async fn ridge_step(
    net: &mut dyn Sums,
    here: &Evaluation,
    diagonal: &[f64],
    h: &Separable,
    ridge: Ridge,
    negligible: f64,
) -> Result<Step, Halt> {
    let mut step = ridge.start(&here.point, &here.gradient, diagonal, h);
    let objective = here.value + h.value(&here.point);
    loop {
        let (decrease, remaining) = (step.decrease(), ridge.remaining(&step, h));
        // What is negligible shrinks with the objective.
        let negligible_after = negligible * (1.0 - decrease / objective).max(1e-12);
        let is_done = decrease + remaining <= negligible || remaining <= negligible_after / 2.0;
        match step.probe(0.0).filter(|_| !is_done) {
            Some(probe) => step.absorb(multiply(net, &here.point, probe).await?),
            None => {
                let decrease = decrease + remaining;
                return Ok(Step {
                    decrease,
                    ..step.finish()
                });
            }
        }
    }
}
