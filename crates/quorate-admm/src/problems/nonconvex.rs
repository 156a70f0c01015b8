//! A model whose loss or penalty is not convex, and the stop that calls its point stationary.
//!
//! The measure is the least subgradient of the whole objective, relative to the gradient at the
//! model with no features. Columns are scaled, so it does not depend on their units. One column may
//! explain nearly all of that gradient, so what single coordinates could still gain counts too,
//! relative to the objective.

use async_trait::async_trait;
use quorate_core::linalg::{norm, sum_over};
use quorate_core::prox::Folded;
use quorate_core::{Separable, Term};
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::{Query, WithQuery};
use quorate_net::wire::Evaluate;

use super::Definition;
use super::smooth::SmoothProblem;
use crate::problem::{
    Assessment, Curvature, Evaluation, Evidence, Majorized, Problem, Ranking, Regularized,
    Splittable, Status,
};

/// The convex model only supplies steps, so it never stops before rounding does.
const CONVEX_TOLERANCE: f64 = 1e-14;
/// A first gradient below this share of √(value × curvature) is rounding.
const LEAST_SLOPE: f64 = 1e-6;

/// The coordinator's side of a nonconvex model.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct NonconvexProblem {
    smooth: SmoothProblem,
    regularizer: Folded,
    tolerance: f64,
    unbounded_below: Option<f64>,
    first_slope: f64,
    /// The Hessian's diagonal at the start. Later it may vanish, where a loss flattens out.
    curvatures: Vec<f64>,
    /// The point last judged.
    here: Evaluation,
}

impl NonconvexProblem {
    /// `regularizer` takes the place of the definition's.
    pub fn new(definition: Definition, regularizer: Folded) -> Self {
        let Definition {
            tolerance,
            unbounded_below,
            ..
        } = definition;
        let tangent = match regularizer.counts() {
            true => regularizer.relaxation(&vec![1.0; definition.start.len()]),
            false => regularizer.tangent(&definition.start),
        };
        let definition = Definition {
            regularizer: tangent,
            tolerance: CONVEX_TOLERANCE,
            unbounded_below: None,
            ..definition
        };
        Self {
            smooth: SmoothProblem::new(definition),
            regularizer,
            tolerance,
            unbounded_below,
            first_slope: 0.0,
            curvatures: Vec::new(),
            here: Evaluation::default(),
        }
    }

    /// Unpenalized coordinates held at zero, because earlier ones already span them.
    pub fn dependent(&self) -> &[usize] {
        self.smooth.dependent()
    }

    pub(crate) fn is_quadratic(&self) -> bool {
        self.smooth.is_quadratic()
    }
}

impl Majorized for NonconvexProblem {
    type Convex = SmoothProblem;

    fn majorizer(&mut self, regularizer: Separable) -> &mut SmoothProblem {
        self.smooth.set_regularizer(regularizer);
        &mut self.smooth
    }

    fn convex(&mut self) -> &mut SmoothProblem {
        &mut self.smooth
    }

    fn nonconvex_regularizer(&self) -> &Folded {
        &self.regularizer
    }

    fn latest(&self) -> &Evaluation {
        &self.here
    }

    fn curvatures(&self) -> &[f64] {
        self.smooth.diagonal()
    }

    fn read(&mut self, here: Evaluation) -> Assessment {
        let tangent = self.regularizer.tangent(&here.point);
        let least = |((term, &x), &g): ((&Term, &f64), &f64)| match x {
            _ if *term == Term::ZERO => 0.0,
            0.0 => (g.abs() - term.l1).max(0.0),
            _ => g + term.l2 * x + term.l1.copysign(x),
        };
        let subgradient = Vec::from_iter(
            tangent
                .terms
                .iter()
                .zip(&here.point)
                .zip(&here.gradient)
                .map(least),
        );
        let objective = self.objective(&here);
        let gain = sum_over(&subgradient, &self.curvatures, |g, h| g * g / h.max(1e-100));
        let scale = objective.abs() + self.smooth.rounding(&here) / self.tolerance;
        let error = f64::max(norm(&subgradient) / self.first_slope, gain / scale);
        let verdict = match self.unbounded_below {
            Some(bound) if objective < bound => Some(Status::Unbounded),
            _ => (error <= self.tolerance).then_some(Status::Stationary),
        };
        let assessment = Assessment {
            point: here.point.clone(),
            objective,
            error,
            verdict,
        };
        self.here = here;
        assessment
    }
}

#[async_trait(?Send)]
impl Problem for NonconvexProblem {
    type Query = Evaluate;
    const RANKING: Ranking = Ranking::Objective;

    fn dimension(&self) -> usize {
        self.smooth.dimension()
    }

    fn tolerance(&self) -> f64 {
        self.tolerance
    }

    fn is_convex(&self) -> bool {
        false
    }

    /// The start gets no verdict, since a model with no features is often stationary.
    async fn open(&mut self, net: &mut Collective<'_>) -> Result<Assessment, Halt> {
        self.smooth.begin(net).await?;
        (self.smooth.dependent().iter())
            .for_each(|&k| self.regularizer.convex.terms[k] = Term::ZERO);
        let here = self.smooth.opening().clone();
        self.curvatures = self.smooth.diagonal().to_vec();
        let rounding =
            LEAST_SLOPE * (here.value.abs() * self.curvatures.iter().sum::<f64>()).sqrt();
        self.first_slope = norm(&here.gradient).max(rounding).max(f64::MIN_POSITIVE);
        Ok(Assessment {
            verdict: None,
            ..self.read(here)
        })
    }

    fn query(&self, point: &[f64], _refresh: bool) -> WithQuery<Evaluate> {
        Evaluate {
            point: point.to_vec(),
            ..Evaluate::default()
        }
        .shaped(())
        .with_query()
    }

    async fn judge(
        &mut self,
        _: &mut Collective<'_>,
        (query, reply): Evidence<Self>,
    ) -> Result<Assessment, Halt> {
        Ok(self.read(Evaluation {
            point: query.point,
            value: reply.value,
            gradient: reply.gradient,
        }))
    }
}

impl Splittable for NonconvexProblem {
    fn regularizer(&self) -> &Separable {
        &self.regularizer.convex
    }

    fn folded(&self) -> Option<&Folded> {
        Some(&self.regularizer)
    }

    fn take_curvature(&mut self) -> Option<Curvature> {
        self.smooth.take_curvature()
    }

    fn curvature_range(&self) -> (Option<f64>, Option<f64>) {
        self.smooth.curvature_range()
    }
}
