//! Newton steps by conjugate gradients, at one round per product with the Hessian.

use quorate_core::Separable;
use quorate_core::solvers::{Ridge, Step, TruncatedStep};
use quorate_net::Halt;
use quorate_net::collective::Sums;
use quorate_net::wire::MultiplyHessian;

use crate::problem::Evaluation;

/// What the residual must fall by for a step that may end the run,
const DECIDING_ACCURACY: f64 = 1e-3;
/// for a step on an exact model, which may be the last,
const EXACT_ACCURACY: f64 = 1e-5;
/// and for any other.
const ROUGH_ACCURACY: f64 = 0.03;
/// An objective is taken to keep at least this share, since rounding hides the rest.
const LEAST_REMAINDER: f64 = 1e-12;

async fn multiply(net: &mut dyn Sums, point: &[f64], vector: &[f64]) -> Result<Vec<f64>, Halt> {
    net.sum(MultiplyHessian {
        point: point.to_vec(),
        vector: vector.to_vec(),
    })
    .await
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
            (true, _) => (DECIDING_ACCURACY, usize::MAX),
            (false, true) => (EXACT_ACCURACY, 1000),
            (false, false) => (ROUGH_ACCURACY, 200),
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
        let negligible_after = negligible * (1.0 - decrease / objective).max(LEAST_REMAINDER);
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
