//! Asynchronous consensus ADMM (Chang et al. 2016; Zhao 2022, equations 295 to 297).
//!
//! ```text
//! wait until K workers have arrived, and no absent one would become T updates old
//! z = argmin h(z) + zᵀMz/2 − (Σtᵢ)ᵀz + γ‖z − z⁻‖²_M/2,  with every worker's latest tᵢ and M = ΣMᵢ
//! send z to the arrivals
//! ```
//!
//! Workers step as in the synchronous method. An audit rides on each worker's next call, so the
//! stop is certified on one common point without a barrier.

use async_trait::async_trait;
use quorate_core::linalg::axpy;
use serde::{Deserialize, Serialize};

use super::Parts;
use super::projection::Projection;
use crate::methods::Method;
use crate::methods::tuner::Tuner;
use crate::net::Collective;
use crate::wire::{Ask, ConsensusStep, Tally, Tuning};
use crate::{Fault, Halt, Problem, Reading};

/// How many updates old the contributions in use were.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Delays {
    /// The greatest age. It is always below `--max-delay`.
    pub max: u64,
    /// The mean age, over all workers and updates.
    pub mean: f64,
}

pub(in crate::methods) struct Quorum {
    tuner: Tuner,
    /// K, and T.
    min_arrivals: Option<usize>,
    max_delay: u64,
    z: Vec<f64>,
    projection: Projection,
    /// γ. It starts at 0, and rises when the error grows.
    damping: f64,
    least_error: f64,
    members: Vec<Member>,
    updates: u64,
    delays: Delays,
}

/// What the hub holds for one worker.
#[derive(Clone, Default)]
struct Member {
    message: Vec<f64>,
    metric: Vec<f64>,
    age: u64,
    /// The call that it is working on.
    busy: Option<Parts>,
    /// What goes out with its next call.
    tuning: Option<Tuning>,
    audit: Option<Ask>,
    evidence: Option<Tally>,
}

impl Quorum {
    pub(in crate::methods) fn new(
        tuner: Tuner,
        start: &[f64],
        min_arrivals: Option<usize>,
        max_delay: u64,
    ) -> Self {
        Self {
            tuner,
            min_arrivals,
            max_delay,
            z: start.to_vec(),
            projection: Projection::default(),
            damping: 0.0,
            least_error: f64::INFINITY,
            members: Vec::new(),
            updates: 0,
            delays: Delays::default(),
        }
    }

    /// One update of z.
    async fn update(
        &mut self,
        net: &mut Collective<'_>,
        problem: &dyn Problem,
    ) -> Result<(), Halt> {
        net.count_rounds(1)?;
        for (worker, member) in self
            .members
            .iter_mut()
            .enumerate()
            .filter(|(_, m)| m.busy.is_none())
        {
            let (ask, parts) = Parts::ask(ConsensusStep {
                z: self.z.clone(),
                tuning: member.tuning.take(),
                ..ConsensusStep::default()
            });
            net.post(
                worker,
                [ask].into_iter().chain(member.audit.take()).collect(),
            );
            member.busy = Some(parts);
        }
        let mut metric_changed = false;
        while !self.is_quorate() {
            for (worker, tallies) in net.any().await? {
                metric_changed |= self.members[worker].arrive(tallies);
            }
        }
        self.age();
        Ok(self.move_z(metric_changed, problem)?)
    }

    fn is_quorate(&self) -> bool {
        let workers = self.members.len();
        let absent = || self.members.iter().filter(|member| member.busy.is_some());
        let needed = self
            .min_arrivals
            .unwrap_or(workers.div_ceil(2))
            .min(workers);
        // Until a worker has been heard once, z would leave its rows out.
        let can_wait =
            |member: &Member| member.age + 1 < self.max_delay && !member.message.is_empty();
        workers - absent().count() >= needed && absent().all(can_wait)
    }

    fn age(&mut self) {
        self.updates += 1;
        let mut total = 0;
        for member in &mut self.members {
            member.age = if member.busy.is_some() {
                member.age + 1
            } else {
                0
            };
            self.delays.max = self.delays.max.max(member.age);
            total += member.age;
        }
        let mean = total as f64 / self.members.len() as f64;
        self.delays.mean += (mean - self.delays.mean) / self.updates as f64;
    }

    fn move_z(&mut self, metric_changed: bool, problem: &dyn Problem) -> Result<(), Fault> {
        let total = |part: fn(&Member) -> &[f64], factor: f64| {
            let mut sum = vec![0.0; part(&self.members[0]).len()];
            self.members
                .iter()
                .for_each(|member| axpy(factor, part(member), &mut sum));
            sum
        };
        let (h, gamma) = (problem.regularizer(), self.damping);
        if metric_changed {
            self.projection = Projection::new(&total(|member| &member.metric, 1.0 + gamma), h)?;
        }
        let mut pull = total(|member| &member.message, 1.0);
        axpy(
            gamma / (1.0 + gamma),
            &self.projection.weigh(&self.z),
            &mut pull,
        );
        self.z = self.projection.solve(&self.z, &pull, problem)?;
        Ok(())
    }
}

impl Member {
    /// Stores a reply. True if it brought a new metric.
    fn arrive(&mut self, mut tallies: Vec<Tally>) -> bool {
        let Some(parts) = self.busy.take() else {
            return false;
        };
        if tallies.len() > 1 {
            self.evidence = tallies.pop();
        }
        let (message, _, metric) = parts.split(&tallies[0].sums);
        message.clone_into(&mut self.message);
        if !metric.is_empty() {
            metric.clone_into(&mut self.metric);
        }
        !metric.is_empty()
    }
}

#[async_trait(?Send)]
impl Method for Quorum {
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
    ) -> Result<Reading, Halt> {
        net.flush().await?;
        self.members.resize_with(net.workers(), Member::default);
        let tuning = self.tuner.next(net, problem).await?;
        let audit = problem.audit(&self.z, self.updates > 0);
        for member in &mut self.members {
            (member.tuning, member.audit) = (tuning.clone(), Some(audit.clone()));
        }
        while self.members.iter().any(|member| member.evidence.is_none()) {
            self.update(net, problem).await?;
        }
        let tallies = self
            .members
            .iter_mut()
            .filter_map(|member| member.evidence.take());
        let evidence = tallies.reduce(|mut total, more| {
            total.merge(more);
            total
        });
        let reading = problem
            .judge(net, audit, evidence.unwrap_or_default())
            .await?;

        if self.delays.max > 0 && reading.error > 100.0 * self.least_error {
            self.damping = 2.0 * self.damping + 1.0;
            self.least_error = reading.error;
            self.move_z(true, problem)?;
        }
        self.least_error = self.least_error.min(reading.error);
        Ok(reading)
    }

    fn delays(&self) -> Option<Delays> {
        Some(self.delays)
    }
}
