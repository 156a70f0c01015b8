//! What the coordinator knows of the pooled Hessian, and Newton steps from it.
//!
//! A narrow problem's Hessian is sent whole. A wide one's is sent on a working set: the support
//! and the coordinates nearest to joining it. If even that is too large, it is never formed.

use quorate_core::linalg::{Symmetric, difference};
use quorate_core::solvers::{NARROW, Quadratic, Step};
use quorate_core::{Metric, Separable, Term};
use quorate_net::collective::Sums;
use quorate_net::query::derivatives::Derivatives;
use quorate_net::query::{Query, WithQuery};
use quorate_net::wire::{Evaluate, MOST_FACTORED};
use quorate_net::{Fault, Halt};

use super::products::{Products, Surroundings};
use super::trend;
use crate::problem::{Curvature, Evaluation};

/// Along a path a Hessian serves within this distance, in coordinates of unit spread.
const PATH_REACH: f64 = 1e-3;
/// The share of the mean curvature that keeps ADMM's metric definite.
const METRIC_FLOOR: f64 = 1e-10;
/// How much more ADMM's metric weighs a coordinate that rests at zero.
const RESTING_WEIGHT: f64 = 1e3;
/// A resting coordinate's move, times its curvature, stays below this share of its slope.
const CREEP: f64 = 10.0 / RESTING_WEIGHT;

/// Asks for the value and the gradient, and with them for this much of the Hessian.
pub(super) fn query(point: &[f64], diagonal: bool, columns: &[usize]) -> WithQuery<Evaluate> {
    let columns = columns.iter().map(|&k| k as u32).collect();
    Evaluate {
        point: point.to_vec(),
        diagonal,
        columns,
    }
    .shaped(())
    .with_query()
}

#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Model {
    quadratic: bool,
    /// If f need not be convex: whether the latest Hessian was indefinite.
    pub(super) is_indefinite: Option<bool>,
    /// A bound on the Hessian's rank.
    pub(super) rank: usize,
    /// A Hessian serves for points whose coordinates all lie this near its own.
    reach: f64,
    /// The evaluation of the starting point.
    pub(super) opening: Evaluation,
    diagonal: Vec<f64>,
    block: Option<Block>,
    /// Where the diagonal was last measured, until a metric is made from it.
    measured: Option<Evaluation>,
    /// The block before the latest, if it has the same columns.
    #[serde(default)]
    earlier: Option<Block>,
    #[serde(default)]
    products: Products,
    /// Whether the latest step's decrease is only a guess, on which no verdict may rest.
    #[serde(default)]
    pub(super) has_guessed: bool,
    /// Whether f is a mean logistic loss, and the start is its fit with no features.
    #[serde(default)]
    pub(super) is_logistic: bool,
}

/// The Hessian on some columns, at some point.
#[derive(serde::Serialize, serde::Deserialize)]
struct Block {
    at: Vec<f64>,
    columns: Vec<usize>,
    solver: Quadratic,
}

impl Model {
    pub(super) fn new(quadratic: bool) -> Self {
        Self {
            quadratic,
            is_indefinite: None,
            rank: usize::MAX,
            reach: if quadratic { f64::INFINITY } else { 0.0 },
            opening: Evaluation::default(),
            diagonal: Vec::new(),
            block: None,
            measured: None,
            earlier: None,
            products: Products::default(),
            has_guessed: false,
            is_logistic: false,
        }
    }

    /// Keeps the Hessian for a new h. Along a path the steps are short and many, so from now on a
    /// Hessian also serves for the last small step to an optimum.
    pub(super) fn reweigh(&mut self, h: &Separable) {
        self.reach = self.reach.max(PATH_REACH);
        self.products.forget_secants();
        if let Some(Block {
            columns, solver, ..
        }) = &mut self.block
        {
            *solver = Quadratic::new(solver.hessian().clone(), h.restricted(columns));
        }
    }

    /// The latest diagonal of the Hessian.
    pub(super) fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// The latest Hessian of a narrow problem.
    pub(super) fn whole_hessian(&self) -> Option<&Symmetric> {
        let block = self
            .block
            .as_ref()
            .filter(|_| self.diagonal.len() <= NARROW);
        block.map(|block| block.solver.hessian())
    }

    /// ADMM's metric, if what it rests on has been measured again since the last call.
    pub(super) fn take_curvature(&mut self, h: &Separable) -> Option<Curvature> {
        let here = self.measured.take()?;
        let mean = self.diagonal.iter().sum::<f64>() / self.diagonal.len() as f64;
        let ridge = h
            .terms
            .iter()
            .map(|term| 0.1 * term.l2.min(mean) + METRIC_FLOOR * mean);
        let mut in_play = Vec::new();
        let (own, pooled) = match self.whole_hessian() {
            // A site's own Hessian can be singular, so each also gets a tenth of the pooled one.
            Some(hessian) => (1.0, Metric::Dense(hessian.clone()).scaled(0.1)),
            // A heavy weight holds the local copies of a coordinate at its zero, so that the
            // iteration works on the few that are in play.
            None => {
                in_play = self.in_play(&here, h);
                let weight = |k: usize| {
                    let resting = !in_play.is_empty() && in_play.binary_search(&k).is_err();
                    self.diagonal[k] * if resting { RESTING_WEIGHT } else { 1.0 }
                };
                (
                    0.0,
                    Metric::Diagonal((0..self.diagonal.len()).map(weight).collect()),
                )
            }
        };
        let pooled = pooled.plus(1.0, &Metric::Diagonal(ridge.collect()));
        Some(Curvature {
            own,
            pooled,
            in_play,
        })
    }

    /// ADMM's working set. If the support leaves room, it is small enough for a dense metric.
    fn in_play(&self, here: &Evaluation, h: &Separable) -> Vec<usize> {
        let (mut point, gradient) = (here.point.clone(), &here.gradient);
        // A resting coordinate that wants to leave its zero creeps off it, but is no support yet.
        for (k, x) in point.iter_mut().enumerate() {
            if self.diagonal[k] * x.abs() <= CREEP * gradient[k].abs() {
                *x = 0.0;
            }
        }
        let mut set = self.working_set(&point, gradient, h);
        let is_free = |k: usize| point[k] != 0.0 || h.terms[k].l1 == 0.0;
        if set.iter().filter(|&&k| is_free(k)).count() <= NARROW - NARROW / 5 {
            let urge = |k: usize| match is_free(k) {
                true => f64::INFINITY,
                false => gradient[k].abs() / h.terms[k].l1,
            };
            set.sort_by(|&a, &b| urge(b).total_cmp(&urge(a)));
            set.truncate(NARROW);
            set.sort_unstable();
        }
        set
    }

    /// Keeps the second derivatives that came with an evaluation, and gives the rest.
    pub(super) fn absorb(
        &mut self,
        (query, reply): (Evaluate, Derivatives),
        h: &Separable,
    ) -> Evaluation {
        let here = Evaluation {
            point: query.point,
            value: reply.value,
            gradient: reply.gradient,
        };
        let columns = Vec::from_iter(query.columns.iter().map(|&k| k as usize));
        let mut hessian =
            Symmetric::unpack(columns.len(), &reply.hessian).filter(|_| !columns.is_empty());
        if let (Some(hessian), Some(is_indefinite)) = (&mut hessian, &mut self.is_indefinite) {
            *is_indefinite = hessian
                .mirrored()
                .map(|definite| *hessian = definite)
                .is_some();
        }
        let whole = hessian.as_ref().filter(|_| here.point.len() <= NARROW);
        if let Some(diagonal) = query
            .diagonal
            .then_some(reply.diagonal)
            .or(whole.map(Symmetric::diagonal))
        {
            self.diagonal = diagonal;
            self.measured = Some(here.clone());
        }
        if let Some(hessian) = hessian {
            let solver = Quadratic::new(hessian, h.restricted(&columns));
            let is_alike = |block: &Block| {
                block.columns == columns && block.at != here.point && self.reach == 0.0
            };
            self.earlier = self.block.take().filter(is_alike);
            self.block = Some(Block {
                at: here.point.clone(),
                columns,
                solver,
            });
        }
        here
    }

    /// Learns from a method's move, if the Hessian is too wide to form.
    pub(super) fn note(&mut self, from: &Evaluation, to: &Evaluation, h: &Separable) {
        if !self.quadratic && to.point.len() > MOST_FACTORED {
            self.products.note(from, to, h);
        }
    }

    /// Where the model is lowest, once it has the curvature that is expected along its `step`.
    /// `None` if there is no telling. Along a path the steps are too short to gain from it.
    pub(super) fn step_with_mean_curvature(
        &self,
        here: &Evaluation,
        step: &Step,
        h: &Separable,
    ) -> Option<Step> {
        let is_fresh = |block: &&Block| block.at == here.point && self.reach == 0.0;
        let block = self.block.as_ref().filter(is_fresh)?;
        let moves = |k: &usize| step.target[*k] != here.point[*k];
        if !(0..here.point.len())
            .filter(moves)
            .all(|k| block.columns.binary_search(&k).is_ok())
        {
            return None;
        }
        let now = block.solver.hessian();
        let pick = |a: &[f64], b: &[f64]| block.pick(&difference(a, b));
        let factor = match &self.earlier {
            _ if self.is_indefinite.is_some() || self.has_guessed => return None,
            Some(Block { at, solver, .. }) => {
                let (last, next) = (pick(&here.point, at), pick(&step.target, &here.point));
                trend::ahead(solver.hessian(), now, &last, &next)
            }
            None if self.is_logistic && here.point.len() <= NARROW => {
                trend::of_first_logistic_step(step.decrease)
            }
            None => return None,
        };
        let mut mean = now.clone();
        mean.scale(factor);
        let mut foreseen = Block {
            at: Vec::new(),
            columns: block.columns.clone(),
            solver: Quadratic::new(mean, h.restricted(&block.columns)),
        };
        foreseen.step(here).ok()
    }

    /// An evaluation with the curvature for a step from `point`, where the gradient is near `gradient`.
    pub(super) fn query_for_step(
        &self,
        point: &[f64],
        gradient: &[f64],
        h: &Separable,
    ) -> WithQuery<Evaluate> {
        let mut columns = self.working_set(point, gradient, h);
        let known = |block: &Block| block.columns == columns && block.serves(point, self.reach);
        if self.block.as_ref().is_some_and(known) {
            columns.clear();
        }
        let diagonal = point.len() > NARROW && !self.quadratic && self.products.wants_diagonal();
        query(point, diagonal, &columns)
    }

    /// A Newton step from curvature at hand: an older Hessian, or only its diagonal. It costs no round.
    pub(super) fn estimate(&mut self, here: &Evaluation, h: &Separable) -> Result<Step, Fault> {
        if let Some(block) = self.block.as_mut().filter(|_| here.point.len() <= NARROW) {
            return block.step(here);
        }
        let moves = (0..here.point.len()).map(|k| self.lone_move(here, h, k));
        let (target, gains): (Vec<f64>, Vec<f64>) = moves.unzip();
        Ok(Step {
            target,
            decrease: gains.iter().sum(),
        })
    }

    /// The Newton step from `here`. A decrease up to `negligible` ends the run, so it is made sure of.
    pub(super) async fn step(
        &mut self,
        net: &mut dyn Sums,
        here: &Evaluation,
        h: &Separable,
        negligible: f64,
    ) -> Result<Step, Halt> {
        self.has_guessed = false;
        let wanted = self.working_set(&here.point, &here.gradient, h);
        if let Some((step, outside)) = self.block_step(here, h)? {
            let as_wanted = self
                .block
                .as_ref()
                .is_some_and(|block| block.columns == wanted);
            let progresses = step.decrease > negligible && outside < step.decrease / 2.0;
            if as_wanted || outside == 0.0 || progresses {
                return Ok(step);
            }
        }
        if !wanted.is_empty() {
            let evidence = net
                .sum(self.query_for_step(&here.point, &here.gradient, h))
                .await?;
            self.absorb(evidence, h);
            if let Some((step, _)) = self.block_step(here, h)? {
                return Ok(step);
            }
        }
        let at = Surroundings {
            here,
            diagonal: &self.diagonal,
            h,
            quadratic: self.quadratic,
            rank: self.rank,
            negligible,
        };
        let is_first = here.point == self.opening.point;
        let Some(guess) = self.products.guessed_step(net, &at, is_first).await? else {
            return self.products.newton_step(net, &at).await;
        };
        self.has_guessed = true;
        Ok(guess)
    }

    /// The step on the block's columns, if its Hessian holds here, and the part of the step's
    /// decrease that lies in the other columns.
    fn block_step(
        &mut self,
        here: &Evaluation,
        h: &Separable,
    ) -> Result<Option<(Step, f64)>, Fault> {
        let Some(block) = self
            .block
            .as_mut()
            .filter(|block| block.serves(&here.point, self.reach))
        else {
            return Ok(None);
        };
        let mut step = block.step(here)?;
        let mut inside = vec![false; here.point.len()];
        block.columns.iter().for_each(|&k| inside[k] = true);
        let others = (0..inside.len()).filter(|&k| !inside[k]);
        let outside: f64 = others.map(|k| self.lone_move(here, h, k).1).sum();
        step.decrease += outside;
        Ok(Some((step, outside)))
    }

    /// Where coordinate k would go if it alone moved, and what that would gain.
    fn lone_move(&self, here: &Evaluation, h: &Separable, k: usize) -> (f64, f64) {
        let (x, gradient, weight) = (
            here.point[k],
            here.gradient[k],
            self.diagonal[k].max(1e-100),
        );
        let target = h.terms[k].prox(weight, weight * x - gradient);
        let step = target - x;
        let rise = step * (gradient + weight * step / 2.0) + h.terms[k].change(x, target);
        (target, rise.abs())
    }

    /// Ascending. Empty if too many coordinates are in play.
    fn working_set(&self, point: &[f64], gradient: &[f64], h: &Separable) -> Vec<usize> {
        if point.len() <= NARROW {
            return (0..point.len()).collect();
        }
        let movable = (0..point.len()).filter(|&k| h.terms[k] != Term::ZERO);
        let (mut set, mut resting): (Vec<usize>, Vec<usize>) =
            movable.partition(|&k| point[k] != 0.0 || h.terms[k].l1 == 0.0);
        let room = (2 * set.len())
            .clamp(200, MOST_FACTORED)
            .saturating_sub(set.len());
        if set.len() > MOST_FACTORED || room < resting.len().min(100) {
            return Vec::new();
        }
        if room < resting.len() {
            let urge = |k: usize| gradient[k].abs() / h.terms[k].l1;
            resting.select_nth_unstable_by(room, |&a, &b| urge(b).total_cmp(&urge(a)));
            resting.truncate(room);
        }
        set.extend(resting);
        set.sort_unstable();
        set
    }
}

impl Block {
    fn serves(&self, point: &[f64], reach: f64) -> bool {
        self.at
            .iter()
            .zip(point)
            .all(|(at, x)| (at - x).abs() <= reach)
    }

    fn pick(&self, vector: &[f64]) -> Vec<f64> {
        self.columns.iter().map(|&k| vector[k]).collect()
    }

    fn step(&mut self, here: &Evaluation) -> Result<Step, Fault> {
        let (point, gradient) = (self.pick(&here.point), self.pick(&here.gradient));
        let inner = self.solver.minimize(&point, &gradient)?;
        let mut target = here.point.clone();
        self.columns
            .iter()
            .zip(inner.target)
            .for_each(|(&k, x)| target[k] = x);
        Ok(Step {
            target,
            decrease: inner.decrease,
        })
    }
}
