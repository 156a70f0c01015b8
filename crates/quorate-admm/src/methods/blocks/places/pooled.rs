//! A model as two blocks at the coordinator: its regularizer h(x), and then its loss f(y), with
//! x = y. Each gradient of f is a round, in which every worker samples or differentiates its own rows.

use std::ops::Range;

use quorate_core::linalg::axpy;
use quorate_core::prox::Folded;
use quorate_core::saved::{self, Nested, Saved};
use quorate_core::subproblem::composite::{Block, LocalModel, Map, Outline, Prepared};
use quorate_core::{Separable, Term};
use quorate_net::collective::Collective;
use quorate_net::wire::{DescribeFunction, Evaluate, EvaluateBatch, Register, Step};
use quorate_net::{Fault, Halt};

use super::Place;
use crate::methods::blocks::oracle::Oracle;
use crate::methods::blocks::{LocalOracle, Part, Weights};
use crate::methods::newton::{Newton, NewtonStep};
use crate::methods::tuner::UNKNOWN_CONVEXITY;
use crate::problem::{Assessment, Feedback, Regularized, Splittable};
use crate::problems::Definition;
use crate::problems::smooth::SmoothProblem;

/// A solve takes at most this many Newton steps.
const MOST_STEPS: usize = 30;
/// It is exact as far as any stop can see.
const SOLVE_TOLERANCE: f64 = 1e-13;

pub(crate) struct Pooled {
    regularizer: Part,
    loss: Part,
    is_quadratic: bool,
    /// Newton's method for the prox of f. It keeps its Hessian from one solve to the next.
    solver: Option<SmoothProblem>,
}

impl Pooled {
    /// The blocks at `start`. What the loss is like is not known until they are opened.
    pub(crate) fn new(
        problem: &impl Splittable,
        is_quadratic: bool,
        start: &[f64],
    ) -> Result<Self, Fault> {
        let block = |sign: f64| {
            Block::new(start.len())
                .coupled(Map::scaled(start.len(), sign), Vec::new())
                .start(start.to_vec())
        };
        let part = |block| {
            Prepared::new(block)
                .map(Part::new)
                .map_err(|what| Fault::new(format!("the model {what}")))
        };
        let h = problem
            .folded()
            .cloned()
            .unwrap_or_else(|| Folded::plain(problem.regularizer().clone()));
        Ok(Self {
            regularizer: part(block(1.0).proximal(h))?,
            loss: part(block(-1.0))?,
            is_quadratic,
            solver: None,
        })
    }
}

impl Saved for Pooled {
    fn save(&self) -> Vec<u8> {
        saved::encode(&(
            Nested::of(&self.regularizer),
            Nested::of(&self.loss),
            &self.solver,
        ))
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        let (regularizer, loss): (Nested, Nested);
        (regularizer, loss, self.solver) = saved::decode(bytes)?;
        regularizer
            .load_into(&mut self.regularizer)
            .and(loss.load_into(&mut self.loss))
    }
}

struct Workers<'s, 'n> {
    net: &'s mut Collective<'n>,
    solver: &'s mut Option<SmoothProblem>,
    is_quadratic: bool,
}

impl Oracle for Workers<'_, '_> {
    async fn gradient(
        &mut self,
        _: &mut Prepared,
        x: &[f64],
        out: &mut [f64],
    ) -> Result<f64, Halt> {
        let reply = self
            .net
            .sum(Evaluate {
                point: x.to_vec(),
                ..Evaluate::default()
            })
            .await?;
        out.copy_from_slice(&reply.gradient);
        Ok(reply.value)
    }

    async fn add_batch(
        &mut self,
        _: &mut Prepared,
        step: &Step,
        [x, baseline]: [&[f64]; 2],
        out: &mut [f64],
    ) -> Result<(), Halt> {
        let query = EvaluateBatch {
            point: x.to_vec(),
            baseline: baseline.to_vec(),
            size: step.batch,
            seed: step.seed,
        };
        axpy(1.0, &self.net.sum(query).await?, out);
        Ok(())
    }

    async fn minimize(
        &mut self,
        _: &mut Prepared,
        model: &LocalModel<'_>,
        x: &mut [f64],
    ) -> Result<(), Halt> {
        let start = model.start.to_vec();
        let weight = model.as_prox(1.0, x);
        if !model.keeps_smooth {
            return Ok(());
        }
        let terms = x.iter().map(|v| Term {
            l2: weight,
            linear: -weight * v,
            ..Term::FREE
        });
        let regularizer = Separable {
            terms: terms.collect(),
        };
        let solver = match self.solver {
            Some(solver) => {
                solver.reweigh(self.net, regularizer).await?;
                solver
            }
            None => {
                let definition = Definition {
                    regularizer,
                    start,
                    tolerance: SOLVE_TOLERANCE,
                    quadratic: self.is_quadratic,
                    unbounded_below: None,
                };
                let solver = self.solver.insert(SmoothProblem::new(definition));
                solver.begin(self.net).await?;
                solver
            }
        };
        for _ in 0..MOST_STEPS {
            let assessment = Newton::default().advance(self.net, solver).await?;
            x.copy_from_slice(&assessment.point);
            if assessment.verdict.is_some() {
                break;
            }
        }
        Ok(())
    }
}

impl<P: Splittable> Place<P> for Pooled {
    const IS_REMOTE: bool = false;

    async fn open(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        point: &[f64],
    ) -> Result<(Vec<Outline>, Vec<f64>), Halt> {
        let (loss, workers) = (net.sum(DescribeFunction {}).await?, net.workers() as f64);
        *self = Self::new(problem, self.is_quadratic, point)?;
        self.loss.block.outline = Outline {
            has_smooth: true,
            is_smooth_convex: problem.is_convex(),
            lipschitz: loss.lipschitz.max(1e-100),
            convexity: problem
                .curvature_range()
                .1
                .unwrap_or(UNKNOWN_CONVEXITY * loss.lipschitz),
            samples: (loss.rows / workers).ceil() as usize,
            sample_lipschitz: loss.steepest.max(0.0) / workers,
            ..self.loss.block.outline
        };
        Ok((
            vec![self.regularizer.block.outline, self.loss.block.outline],
            vec![0.0; point.len()],
        ))
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        group: Range<usize>,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt> {
        let mut workers = Workers {
            net,
            solver: &mut self.solver,
            is_quadratic: self.is_quadratic,
        };
        match group.start {
            0 => {
                self.regularizer
                    .step(&mut LocalOracle::default(), step, price, answer)
                    .await
            }
            _ => self.loss.step(&mut workers, step, price, answer).await,
        }
    }

    fn blend(&mut self, _: &mut Collective<'_>, target: Register, weights: &Weights) {
        self.regularizer.blend(target, weights);
        self.loss.blend(target, weights);
    }

    /// The regularizer's copy is judged. An average is given the exact zeros of its last prox.
    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        answer: Register,
        _: &[f64],
    ) -> Result<(Assessment, Feedback), Halt> {
        let [chosen, last] =
            [answer, Register::Current].map(|register| self.regularizer.point(register));
        let point = Vec::from_iter(
            chosen
                .iter()
                .zip(last)
                .map(|(&x, &last)| if last == 0.0 { 0.0 } else { x }),
        );
        let assessment = problem.assess(net, &point, false).await?;
        let feedback = Feedback::from(&assessment);
        Ok((assessment, feedback))
    }
}
