//! Asynchronous Newton steps on the sum of every worker's latest quadratic model (the incremental
//! Newton method of Rodomanov and Kropotov 2016).
//!
//! ```text
//! wait until K workers have arrived, and no absent one would become T updates old
//! z = argmin h(z) + Σ fᵢ(xᵢ) + gᵢᵀ(z − xᵢ) + ‖z − xᵢ‖²/2 in Hᵢ,  with xᵢ where worker i last evaluated
//! send z to the arrivals
//! ```
//!
//! A model errs only in the third order of z − xᵢ, so a stale one does little harm. Once all lie
//! near enough, everyone evaluates one point for the stop. The iteration converges only locally, so
//! where it fails to descend, a synchronous step with a line search takes its place.

use async_trait::async_trait;
use quorate_core::linalg::{Symmetric, axpy, difference, dot};
use quorate_core::solvers::Quadratic;
use quorate_net::collective::{Collective, Sums};
use quorate_net::query::derivatives::Derivatives;
use quorate_net::query::{Aggregate, Query};
use quorate_net::wire::{Arrival, Ask, Evaluate, Tally, Task};
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use super::newton::{Newton, NewtonStep};
use super::quorum::{Delays, is_quorate};
use super::{Method, Start};
use crate::problem::{Assessment, Evaluation, SecondOrder};

/// A point is judged after at most this many updates.
const MOST_UPDATES: usize = 30;
/// A relative rise of the objective below this is rounding.
const ROUNDING: f64 = 1e-12;

#[derive(Serialize, Deserialize)]
pub(crate) struct Incremental {
    /// K, and T.
    quorum: (Option<usize>, u64),
    updates: u64,
    delays: Delays,
    /// A step that finds no models gathers them.
    #[serde(skip)]
    members: Vec<Member>,
}

/// What the hub holds for one worker.
#[derive(Default)]
struct Member {
    model: Option<(Evaluation, Symmetric)>,
    /// The call that it is working on.
    busy: Option<Vec<Ask>>,
    age: u64,
}

impl Member {
    /// Keeps the model that came with an answer, if any did.
    fn arrive(&mut self, tallies: &[Tally]) {
        let asks = self.busy.take().unwrap_or_default();
        for (ask, tally) in asks.into_iter().zip(tallies) {
            if let Some(Task::Evaluate(query)) = ask.task {
                let reply: Derivatives = query.blank(()).filled(tally.clone());
                let hessian = Symmetric::unpack(query.point.len(), &reply.hessian);
                let at = Evaluation {
                    point: query.point,
                    value: reply.value,
                    gradient: reply.gradient,
                };
                self.model = hessian.map(|hessian| (at, hessian));
            }
        }
    }

    fn call(&mut self, net: &mut Collective<'_>, worker: usize, asks: &[Ask]) -> Result<(), Fault> {
        self.busy = Some(asks.to_vec());
        net.post(worker, asks.to_vec())
    }
}

/// The sum of the workers' models at one point.
struct Surrogate {
    at: Evaluation,
    hessian: Symmetric,
    /// Σ ‖z − xᵢ‖² in Hᵢ.
    lag: f64,
}

impl Incremental {
    pub(crate) fn new(min_arrivals: Option<usize>, max_delay: u64) -> Self {
        Self {
            quorum: (min_arrivals, max_delay),
            updates: 0,
            delays: Delays::default(),
            members: Vec::new(),
        }
    }

    /// `None` unless every worker has a model.
    fn surrogate(&self, z: &[f64]) -> Option<Surrogate> {
        let mut sum = Surrogate {
            at: Evaluation {
                point: z.to_vec(),
                value: 0.0,
                gradient: vec![0.0; z.len()],
            },
            hessian: Symmetric::from_fn(z.len(), |_, _| 0.0),
            lag: 0.0,
        };
        for member in &self.members {
            let (at, hessian) = member.model.as_ref()?;
            let offset = difference(z, &at.point);
            let bend = hessian.apply(&offset);
            sum.lag += dot(&offset, &bend);
            sum.at.value += at.value + dot(&offset, &at.gradient) + dot(&offset, &bend) / 2.0;
            axpy(1.0, &at.gradient, &mut sum.at.gradient);
            axpy(1.0, &bend, &mut sum.at.gradient);
            sum.hessian.add(1.0, hessian);
        }
        Some(sum)
    }

    /// Sends z to the idle workers, and waits for a quorum.
    async fn exchange(&mut self, net: &mut Collective<'_>, z: &[f64]) -> Result<(), Halt> {
        net.count_rounds(1)?;
        let query = Evaluate {
            point: z.to_vec(),
            diagonal: false,
            columns: (0..z.len() as u32).collect(),
        };
        let asks = [query.shaped(()).into_ask().0];
        for (worker, member) in self.members.iter_mut().enumerate() {
            if member.busy.is_none() {
                member.call(net, worker, &asks)?;
            }
        }
        loop {
            for Arrival { worker, tallies } in net.any().await? {
                self.members[worker as usize].arrive(&tallies);
            }
            let absent = self.members.iter().filter(|member| member.busy.is_some());
            if is_quorate(self.quorum, self.members.len(), absent.map(|m| m.age)) {
                break;
            }
        }
        for member in &mut self.members {
            member.age = member.busy.as_ref().map_or(0, |_| member.age + 1);
        }
        self.updates += 1;
        let ages = self.members.iter().map(|member| member.age);
        self.delays.note(self.updates, ages);
        Ok(())
    }

    /// Updates z until it is worth judging. `None` if no update is called for, or if the objective
    /// seems to rise above `ceiling`.
    async fn update(
        &mut self,
        net: &mut Collective<'_>,
        problem: &impl SecondOrder,
        mut z: Vec<f64>,
        ceiling: f64,
    ) -> Result<Option<Vec<f64>>, Halt> {
        for updates in 0..MOST_UPDATES {
            // A Newton step leaves about the square of its own relative length as the error.
            let is_far = |sum: Surrogate| {
                (sum.lag / problem.objective(&sum.at)).powi(2) > problem.tolerance()
            };
            // The last round is kept for judging.
            if !self.surrogate(&z).is_some_and(is_far) || net.rounds_left() <= 1 {
                return Ok((updates > 0).then_some(z));
            }
            self.exchange(net, &z).await?;
            let sum = self.surrogate(&z);
            let Some(sum) = sum.filter(|sum| problem.objective(&sum.at) <= ceiling) else {
                return Ok(None);
            };
            let mut model = Quadratic::new(sum.hessian, problem.regularizer().clone());
            z = model
                .minimize(&z, &sum.at.gradient)
                .map_err(Fault::from)?
                .target;
        }
        Ok(Some(z))
    }
}

/// Sums that wait for everyone, and keep each worker's own model.
struct Itemized<'n, 'a> {
    net: &'n mut Collective<'a>,
    members: &'n mut [Member],
}

#[async_trait(?Send)]
impl Sums for Itemized<'_, '_> {
    async fn sum_asks(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        self.net.count_rounds(1)?;
        let mut is_asked = vec![false; self.members.len()];
        let mut answers = vec![None; self.members.len()];
        while answers.iter().any(Option::is_none) {
            for (worker, member) in self.members.iter_mut().enumerate() {
                if member.busy.is_none() && !std::mem::replace(&mut is_asked[worker], true) {
                    member.call(self.net, worker, &asks)?;
                    member.age = 0;
                }
            }
            for Arrival { worker, tallies } in self.net.any().await? {
                let worker = worker as usize;
                self.members[worker].arrive(&tallies);
                answers[worker] = is_asked[worker].then_some(tallies);
            }
        }
        let total = answers.into_iter().flatten().reduce(|mut total, more| {
            (total.iter_mut().zip(more)).for_each(|(sum, tally)| sum.merge(tally));
            total
        });
        Ok(total.unwrap_or_default())
    }
}

#[async_trait(?Send)]
impl<P: SecondOrder> Method<P> for Incremental {
    async fn start(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        self.members.clear();
        net.discard_posted().await?;
        Newton::default().start(net, problem, start).await
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        net.flush().await?;
        self.members.resize_with(net.workers(), Member::default);
        let (here, step) = problem.model_minimum(net).await?;
        let before = problem.objective(&here);
        let ceiling = before + ROUNDING * before.abs();
        let first = problem.aim(&here, &step);
        let updated = self.update(net, problem, first, ceiling).await?;
        let members = &mut self.members;
        let all = &mut Itemized { net, members };
        if let Some(z) = updated {
            let trial = problem.evaluate(all, &z, &here).await?;
            if problem.objective(&trial) <= ceiling {
                return problem.examine(all, trial).await;
            }
        }
        Newton::default().advance(all, problem).await
    }

    fn has_iterates_at_workers(&self) -> bool {
        false
    }

    fn delays(&self) -> Option<Delays> {
        Some(self.delays)
    }
}
