//! Asynchronous consensus ADMM (Chang et al. 2016; Zhao 2022, equations 295 to 297).
//!
//! ```text
//! wait until K workers have arrived, and no absent one would become T updates old
//! z = argmin h(z) + zᵀMz/2 − (Σtᵢ)ᵀz + γ‖z − z⁻‖²_M/2,  with every worker's latest tᵢ and M = ΣMᵢ
//! send z to the arrivals
//! ```
//!
//! Workers step as in the synchronous method. The problem's query rides on each worker's next call, so the
//! stop is certified on one common point without a barrier.

use async_trait::async_trait;
use quorate_core::linalg::axpy;
use quorate_net::collective::Collective;
use quorate_net::query::consensus::Contribution;
use quorate_net::query::{Aggregate, Queries, WithQuery};
use quorate_net::wire::{Arrival, Ask, Averaging, ConsensusStep, Tally, Tuning};
use quorate_net::{Fault, Halt};

use super::projection::Projection;
use crate::methods::quorum::{Delays, is_quorate};
use crate::methods::tuner::Tuner;
use crate::methods::{Method, Start};
use crate::problem::{Assessment, Splittable};
use crate::restarts::Window;

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Asynchronous {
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
    #[serde(default)]
    window: Window,
    delays: Delays,
}

/// What the hub holds for one worker.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
struct Member {
    message: Vec<f64>,
    metric: Vec<f64>,
    age: u64,
    /// The reply that it is working on, still blank.
    busy: Option<Contribution>,
    /// What goes out with its next call, and the answer to the second. All are empty between steps.
    #[serde(skip)]
    tuning: Option<Tuning>,
    #[serde(skip)]
    averaging: Averaging,
    #[serde(skip)]
    judgement: Vec<Ask>,
    #[serde(skip)]
    evidence: Option<Tally>,
}

impl Asynchronous {
    pub(crate) fn new(tuner: Tuner, min_arrivals: Option<usize>, max_delay: u64) -> Self {
        Self {
            tuner,
            min_arrivals,
            max_delay,
            z: Vec::new(),
            projection: Projection::default(),
            damping: 0.0,
            least_error: f64::INFINITY,
            members: Vec::new(),
            updates: 0,
            window: Window::default(),
            delays: Delays::default(),
        }
    }

    /// One update of z.
    async fn update(
        &mut self,
        net: &mut Collective<'_>,
        problem: &impl Splittable,
    ) -> Result<(), Halt> {
        net.count_rounds(1)?;
        for (worker, member) in self
            .members
            .iter_mut()
            .enumerate()
            .filter(|(_, m)| m.busy.is_none())
        {
            let query = ConsensusStep {
                z: self.z.clone(),
                tuning: member.tuning.take(),
                averaging: member.averaging.into(),
                ..ConsensusStep::default()
            };
            member.averaging = member.averaging.min(Averaging::Add);
            let mut asks = Vec::new();
            member.busy = Some(query.write(&mut asks));
            asks.append(&mut member.judgement);
            net.post(worker, asks)?;
        }
        let mut metric_changed = false;
        while !self.is_quorate() {
            for Arrival { worker, tallies } in net.any().await? {
                metric_changed |= self.members[worker as usize].arrive(tallies);
            }
        }
        self.age();
        self.move_z(metric_changed, problem)?;
        if problem.wants_restarts() {
            self.window
                .note(self.z.clone(), |k| self.projection.diagonal(k));
        }
        Ok(())
    }

    fn is_quorate(&self) -> bool {
        let absent = self.members.iter().filter(|member| member.busy.is_some());
        let quorum = (self.min_arrivals, self.max_delay);
        // Until a worker has been heard once, z would leave its rows out.
        absent.clone().all(|member| !member.message.is_empty())
            && is_quorate(quorum, self.members.len(), absent.map(|member| member.age))
    }

    fn age(&mut self) {
        for member in &mut self.members {
            member.age = member.busy.as_ref().map_or(0, |_| member.age + 1);
        }
        self.updates += 1;
        let ages = self.members.iter().map(|member| member.age);
        self.delays.note(self.updates, ages);
    }

    fn move_z(&mut self, metric_changed: bool, problem: &impl Splittable) -> Result<(), Fault> {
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
    fn arrive(&mut self, tallies: Vec<Tally>) -> bool {
        let mut tallies = tallies.into_iter();
        let Some((blank, tally)) = self.busy.take().zip(tallies.next()) else {
            return false;
        };
        self.evidence = tallies.next().or(self.evidence.take());
        let Contribution {
            message, metric, ..
        } = blank.filled(tally);
        let has_metric = !metric.is_empty();
        self.message = message;
        if has_metric {
            self.metric = metric;
        }
        has_metric
    }
}

#[async_trait(?Send)]
impl<P: Splittable> Method<P> for Asynchronous {
    async fn start(
        &mut self,
        net: &mut Collective<'_>,
        _: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        (self.z, self.members) = (start.point.to_vec(), vec![Member::default(); net.workers()]);
        net.discard_posted().await
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        net.flush().await?;
        let (tuning, mut judgement) = (self.tuner.next(net, problem).await?, Vec::new());
        let mut averaging = self
            .window
            .decide(self.updates, |k| self.projection.diagonal(k));
        if !(problem.wants_restarts() && self.tuner.follows_curvature()) {
            averaging = Averaging::Off;
        } else if tuning.is_some() {
            averaging = averaging.max(Averaging::Forget);
        }
        if let Some(mean) = self.window.follow(averaging) {
            // What workers have sent belongs to the old orbit, so the next update waits for all.
            net.discard_posted().await?;
            self.members
                .iter_mut()
                .for_each(|member| (member.busy, member.message) = (None, Vec::new()));
            self.z = mean;
        }
        let blank = problem
            .query(&self.z, self.updates > 0)
            .write(&mut judgement);
        for member in &mut self.members {
            (member.tuning, member.judgement) = (tuning.clone(), judgement.clone());
            member.averaging = averaging;
        }
        while self.members.iter().any(|member| member.evidence.is_none()) {
            self.update(net, problem).await?;
        }
        let tallies = self
            .members
            .iter_mut()
            .filter_map(|member| member.evidence.take());
        let total = tallies.reduce(|mut total, more| {
            total.merge(more);
            total
        });
        let assessment = problem
            .judge(net, WithQuery::read(blank, &mut total.into_iter()))
            .await?;
        if self.delays.max > 0 && assessment.error > 100.0 * self.least_error {
            self.damping = 2.0 * self.damping + 1.0;
            self.least_error = assessment.error;
            self.move_z(true, problem)?;
        }
        self.least_error = self.least_error.min(assessment.error);
        Ok(assessment)
    }

    fn delays(&self) -> Option<Delays> {
        Some(self.delays)
    }
}
