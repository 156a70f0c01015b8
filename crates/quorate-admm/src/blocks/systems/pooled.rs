//! A model as two blocks at the coordinator: its regularizer h(x), and then its loss f(y), with
//! x = y. Each gradient of f is a round, in which every worker samples or differentiates its own rows.

use std::ops::Range;

use quorate_core::composite::{Block, Map, Outline, Prepared, Subproblem};
use quorate_core::prox::Folded;
use quorate_core::{Separable, Term};

use super::Session;
use crate::blocks::oracle::Oracle;
use crate::blocks::{Audit, LocalOracle, Part, System, Weights};
use crate::net::Collective;
use crate::smooth::{Definition, SmoothProblem};
use crate::wire::{Ask, DescribeFunction, Evaluate, EvaluateBatch, Register, Step, Task};
use crate::{Fault, Halt, Newtonian, Problem};

/// A solve takes at most this many Newton steps.
const MOST_STEPS: usize = 30;

pub(super) struct Pooled {
    regularizer: Part,
    loss: Part,
    is_quadratic: bool,
    /// Newton's method for the prox of f. It keeps its Hessian from one solve to the next.
    solver: Option<SmoothProblem>,
}

impl Pooled {
    pub(super) async fn new(
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
        start: &[f64],
    ) -> Result<Self, Halt> {
        let facts = net
            .sum(Ask::summing(3, Task::DescribeFunction(DescribeFunction {})))
            .await?
            .sums;
        let block = |sign: f64| {
            Block::new(start.len())
                .coupled(Map::scaled(start.len(), sign), Vec::new())
                .start(start.to_vec())
        };
        let prepare =
            |block| Prepared::new(block).map_err(|what| Fault::new(format!("the model {what}")));
        let h = problem
            .folded()
            .cloned()
            .unwrap_or_else(|| Folded::plain(problem.regularizer().clone()));
        let mut loss = prepare(block(-1.0))?;
        loss.outline = Outline {
            has_smooth: true,
            is_smooth_convex: problem.is_convex(),
            lipschitz: facts[0].max(1e-100),
            convexity: problem.curvature_range()?.1.unwrap_or(1e-4 * facts[0]),
            samples: (facts[1] / net.workers() as f64).ceil() as usize,
            sample_lipschitz: facts[2].max(0.0) / net.workers() as f64,
            ..loss.outline
        };
        Ok(Self {
            regularizer: Part::new(prepare(block(1.0).proximal(h))?),
            loss: Part::new(loss),
            is_quadratic: problem.smooth().is_some_and(|smooth| smooth.is_quadratic()),
            solver: None,
        })
    }

    pub(super) fn outlines(&self) -> Vec<Outline> {
        vec![self.regularizer.block.outline, self.loss.block.outline]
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
        let task = Evaluate {
            point: x.to_vec(),
            ..Evaluate::default()
        };
        let sums = self
            .net
            .sum(Ask::summing(1 + x.len(), Task::Evaluate(task)))
            .await?
            .sums;
        out.copy_from_slice(&sums[1..]);
        Ok(sums[0])
    }

    async fn add_batch(
        &mut self,
        _: &mut Prepared,
        step: &Step,
        [x, baseline]: [&[f64]; 2],
        out: &mut [f64],
    ) -> Result<(), Halt> {
        let task = EvaluateBatch {
            point: x.to_vec(),
            baseline: baseline.to_vec(),
            size: step.batch,
            seed: step.seed,
        };
        let sums = self
            .net
            .sum(Ask::summing(x.len(), Task::EvaluateBatch(task)))
            .await?
            .sums;
        quorate_core::linalg::axpy(1.0, &sums, out);
        Ok(())
    }

    async fn minimize(
        &mut self,
        _: &mut Prepared,
        model: &Subproblem<'_>,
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
                    tolerance: 1e-13,
                    quadratic: self.is_quadratic,
                    unbounded_below: None,
                };
                let solver = self.solver.insert(SmoothProblem::new(definition));
                solver.begin(self.net).await?;
                solver
            }
        };
        for _ in 0..MOST_STEPS {
            let reading = solver.advance(self.net).await?;
            x.copy_from_slice(&reading.point);
            if reading.verdict.is_some() {
                break;
            }
        }
        Ok(())
    }
}

impl System for Session<'_, '_, Pooled> {
    async fn step(
        &mut self,
        group: Range<usize>,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt> {
        let Pooled {
            regularizer,
            loss,
            solver,
            is_quadratic,
        } = self.place;
        let mut workers = Workers {
            net: self.net,
            solver,
            is_quadratic: *is_quadratic,
        };
        match group.start {
            0 => {
                regularizer
                    .step(&mut LocalOracle::default(), step, price, answer)
                    .await
            }
            _ => loss.step(&mut workers, step, price, answer).await,
        }
    }

    fn blend(&mut self, target: Register, weights: &Weights) {
        self.place.regularizer.blend(target, weights);
        self.place.loss.blend(target, weights);
    }

    /// The regularizer's copy is judged. An average is given the exact zeros of its last prox.
    async fn audit(&mut self, answer: Register, _: &[f64]) -> Result<Audit, Halt> {
        let [chosen, last] =
            [answer, Register::Current].map(|register| self.place.regularizer.point(register));
        let point = Vec::from_iter(
            chosen
                .iter()
                .zip(last)
                .map(|(&x, &last)| if last == 0.0 { 0.0 } else { x }),
        );
        self.judge(&point).await
    }
}
