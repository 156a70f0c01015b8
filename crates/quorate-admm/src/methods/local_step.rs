//! The x step that all consensus and graph methods share:
//!
//! ```text
//! exact       x = argmin f(x) + g(x) + xᵀMx/2 − pullᵀx
//! linearized  x = prox g((L·x − ∇f(x) + pull)/(L + M))
//! momentum    w = θx + (1 − θ)x̃
//!             x = prox g((μw + 4Lθ·x − ∇f(w) + pull − Mx)/(4Lθ + μ));  x̃ = θx + (1 − θ)x̃
//! ```
//!
//! g is this node's part of the regularizer on a graph, and zero with a hub. Zhao (2022),
//! equations 249, 252 and 253 to 258, with the gradient in 255 taken at w.

use quorate_core::solvers::NewtonProx;
use quorate_core::{Function, Metric, Separable};
use quorate_net::Fault;
use quorate_net::wire::{Linearization, Tuning, read_metric};

use crate::problems::smooth::worker::{curved, smooth};

#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct LocalStep {
    pub(super) x: Vec<f64>,
    /// x̃.
    average: Vec<f64>,
    pub(super) extra: Option<Separable>,
    rule: Rule,
}

#[derive(serde::Serialize, serde::Deserialize)]
enum Rule {
    OwnProx,
    Newton(Box<NewtonProx>),
    Linearized(Linearization, Vec<f64>),
}

/// The metric that `tuning` describes for this function.
pub(super) fn metric_of(
    tuning: &Tuning,
    f: &dyn Function,
    own: Option<&Metric>,
) -> Result<Metric, Fault> {
    let share = if tuning.by_share { f.share() } else { 1.0 };
    let mut pooled = read_metric(f.dimension(), &tuning.pooled)?.scaled(share);
    if let (Metric::Diagonal(weights), Some(shares), true) =
        (&mut pooled, f.coordinate_shares(), tuning.by_share)
    {
        weights
            .iter_mut()
            .zip(shares)
            .for_each(|(weight, share)| *weight *= share);
    }
    match own {
        _ if tuning.own == 0.0 => Ok(pooled),
        Some(own) => Ok(pooled.plus(tuning.own, own)),
        None => Err(Fault::protocol("a tuning came before any curvature")),
    }
}

impl LocalStep {
    pub(super) fn new(x: Vec<f64>, extra: Option<Separable>) -> Self {
        Self {
            average: x.clone(),
            x,
            extra,
            rule: Rule::OwnProx,
        }
    }

    /// Fixes M and the kind of step.
    pub(super) fn tune(
        &mut self,
        f: &mut dyn Function,
        metric: &Metric,
        linearization: Option<Linearization>,
    ) -> Result<(), Fault> {
        self.rule = if let Some(linearization) = linearization {
            Rule::Linearized(linearization, metric.diagonal())
        } else if let Some(prox) = f.prox() {
            prox.set_metric(metric, self.extra.as_ref())?;
            Rule::OwnProx
        } else {
            let extra = self
                .extra
                .clone()
                .unwrap_or_else(|| Separable::free(self.x.len()));
            Rule::Newton(Box::new(NewtonProx::new(metric.clone(), extra)))
        };
        Ok(())
    }

    /// After a checkpoint: tells a function with a prox of its own what its metric was.
    pub(super) fn resume(&self, f: &mut dyn Function, metric: &Metric) -> Result<(), Fault> {
        match (&self.rule, f.prox()) {
            (Rule::OwnProx, Some(prox)) => Ok(prox.set_metric(metric, self.extra.as_ref())?),
            _ => Ok(()),
        }
    }

    pub(super) fn take(&mut self, f: &mut dyn Function, pull: &[f64]) -> Result<(), Fault> {
        match &mut self.rule {
            Rule::OwnProx => {
                let untuned = || Fault::protocol("a step came before any tuning");
                f.prox().ok_or_else(untuned)?.prox(pull, &mut self.x)?;
            }
            Rule::Newton(solver) => solver.prox(curved(f)?, pull, &mut self.x)?,
            Rule::Linearized(
                Linearization {
                    lipschitz,
                    theta,
                    mu,
                },
                weights,
            ) => {
                let (lipschitz, theta, mu) = (*lipschitz, *theta, *mu);
                let blend = |x: f64, average: f64| theta * x + (1.0 - theta) * average;
                let mut w = self.x.clone();
                if theta > 0.0 {
                    w.iter_mut()
                        .zip(&self.average)
                        .for_each(|(w, &a)| *w = blend(*w, a));
                }
                let mut gradient = vec![0.0; w.len()];
                smooth(f)?.evaluate(&w, &mut gradient);
                for (k, x) in self.x.iter_mut().enumerate() {
                    let (weight, anchor) = if theta > 0.0 {
                        let inertia = 4.0 * lipschitz * theta;
                        (inertia + mu, mu * w[k] + (inertia - weights[k]) * *x)
                    } else {
                        (lipschitz + weights[k], lipschitz * *x)
                    };
                    let total = anchor - gradient[k] + pull[k];
                    let extra = self.extra.as_ref().map(|g| g.terms[k].prox(weight, total));
                    *x = extra.unwrap_or(total / weight);
                    self.average[k] = blend(*x, self.average[k]);
                }
            }
        }
        Ok(())
    }
}
