//! Decentralized ADMM at one node (Zhao 2022, equations 263 to 293; Iutzeler et al. 2013).
//!
//! ```text
//! xᵢ   = the local step with the metric Σⱼ Mᵢⱼ and the pull Σⱼ (Mᵢⱼzᵢⱼ − λᵢⱼ)
//! zᵢⱼ += α((xᵢ + xⱼ)/2 − zᵢⱼ);  λᵢⱼ += αMᵢⱼ(xᵢ − xⱼ)/2
//! ```
//!
//! Mᵢⱼ is the mean of the two ends' metrics. The ends answer each other in turn, so both apply an
//! edge's k-th update to the same xᵢ, xⱼ and Mᵢⱼ, and λᵢⱼ = −λⱼᵢ however late a message is. A
//! synchronous node waits for all its edges; an asynchronous one steps when any has answered.

use quorate_core::linalg::{axpy, difference};
use quorate_core::{Function, Metric};
use quorate_net::collective::Neighbourhood;
use quorate_net::query::consensus::{Iterate, Stretch};
use quorate_net::wire::graph_start::Bookkeeping;
use quorate_net::wire::{
    Averaging, Gossip, GraphStart, GraphSteps, Linearization, check_vector, read_metric,
};
use quorate_net::{Fault, Halt};

use super::acceleration::{self, Measuring, Station, Trail};
use crate::methods::local_step::{LocalStep, metric_of};
use crate::restarts::Window;

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct GraphState {
    bookkeeping: Bookkeeping,
    relaxation: f64,
    local: LocalStep,
    linearization: Option<Linearization>,
    /// This node's metric, which each edge takes up with its next message.
    metric: Metric,
    edges: Vec<Edge>,
    /// One per edge, or a single one for the sum over edges.
    accounts: Vec<Account>,
    /// Whether some Mᵢⱼ has changed since the local step was tuned.
    retune: bool,
    /// The recent accounts.
    #[serde(default)]
    window: Window,
    /// The slope that a head start has added to f. Empty if there was none.
    #[serde(default)]
    tilt: Vec<f64>,
    #[serde(default)]
    measuring: Option<Measuring>,
    #[serde(default)]
    trail: Trail,
}

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Edge {
    /// Mᵢⱼ, and each end's metric as last told.
    metric: Metric,
    mine: Metric,
    theirs: Metric,
    /// The x in this node's last message, and whether a new metric went with it.
    sent: Vec<f64>,
    sent_metric: bool,
    /// Whether this node has a newer metric than `mine`.
    metric_due: bool,
    /// If an asynchronous edge restarts by itself: its updates so far, and its recent accounts.
    #[serde(default)]
    restarts: Option<(u64, Window)>,
}

/// M·z and λ. The update is linear, so it serves a sum over edges as it does one edge.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Account {
    anchor: Vec<f64>,
    multiplier: Vec<f64>,
}

/// What one exchange brings: M(xᵢ + xⱼ)/2 and M(xᵢ − xⱼ)/2.
struct Entry {
    midpoint: Vec<f64>,
    gap: Vec<f64>,
    /// The old anchor is in another metric, and is dropped.
    changed: bool,
}

impl Edge {
    /// Both ends see the same accounts, but for the multiplier's sign, so they restart together.
    fn restart_if_due(&mut self, account: &mut Account, is_changed: bool) {
        let Some((updates, window)) = &mut self.restarts else {
            return;
        };
        let metric = self.metric.diagonal();
        let weight = |k: usize| 1.0 / metric[k % metric.len()];
        *updates += 1;
        window.note([&account.anchor[..], &account.multiplier].concat(), weight);
        let order = if is_changed {
            Averaging::Forget
        } else {
            window.decide(*updates, weight)
        };
        if let Some(mut mean) = window.follow(order) {
            (account.multiplier, account.anchor) = (mean.split_off(metric.len()), mean);
        }
    }
}

impl Account {
    fn update(&mut self, entry: &Entry, relaxation: f64) {
        let towards = difference(&entry.midpoint, &self.anchor);
        axpy(
            if entry.changed { 1.0 } else { relaxation },
            &towards,
            &mut self.anchor,
        );
        axpy(relaxation, &entry.gap, &mut self.multiplier);
    }
}

/// Runs `query.count` iterations.
pub(crate) async fn steps(
    state: &mut Option<GraphState>,
    f: &mut dyn Function,
    own: Option<&Metric>,
    query: &GraphSteps,
    around: &mut Neighbourhood<'_, '_>,
) -> Result<Stretch, Halt> {
    let metric = query
        .tuning
        .as_ref()
        .map(|tuning| metric_of(tuning, f, own))
        .transpose()?;
    let mut is_new = false;
    if let (Some(start), Some(metric)) = (&query.start, &metric) {
        let mut new = GraphState::new(start, metric, f.dimension(), around.degree())?;
        match state {
            // The edges keep their multipliers from the last solve.
            Some(old) if old.bookkeeping == new.bookkeeping => {
                (old.local.extra, old.relaxation, old.retune) =
                    (new.local.extra, new.relaxation, true);
            }
            _ => {
                end(state)?;
                if let (Some(head_start), Some(tuning), Some(own)) =
                    (&start.head_start, &query.tuning, own)
                {
                    new.tilt = acceleration::tilt(head_start, &start.point, f, own)?;
                    new.measuring = Some(Measuring::new(head_start.measuring_steps, tuning, own)?);
                }
                (*state, is_new) = (Some(new), true);
            }
        }
    }
    let state = state
        .as_mut()
        .ok_or_else(|| Fault::protocol("a graph method was not started"))?;
    if let (Some(metric), Some(tuning)) = (metric, &query.tuning) {
        state.linearization = tuning.linearization;
        state.take_up(metric);
    }
    let everyone: Vec<usize> = (0..around.degree()).collect();
    if state.is_asynchronous() {
        if is_new {
            state.edges.iter_mut().for_each(|edge| {
                edge.restarts = (query.averaging() != Averaging::Off).then(Default::default)
            });
            state.step(f, around).await?;
            state.tell(&everyone, around);
        }
        let has_squares = query.averaging() != Averaging::Off;
        return Ok(Stretch {
            point: state.local.x.clone(),
            squares: vec![0.0; if has_squares { 2 } else { 0 }],
            ..Stretch::default()
        });
    }
    let mixed = state.trail.take(&query.mix)?;
    if let Some(accounts) = state.window.follow(query.averaging()).or(mixed) {
        state.set_accounts(&accounts);
    }
    let (averages, metric) = (query.averaging() != Averaging::Off, state.metric.diagonal());
    let weight = |k: usize| 1.0 / metric[k % metric.len()];
    for left in (0..query.count).rev() {
        state.step(f, around).await?;
        if state.bookkeeping == Bookkeeping::OwnedEdge {
            state.exchange_through_owners(around).await?;
        } else {
            state.tell(&everyone, around);
            state.hear_all(around).await?;
        }
        if averages {
            state.window.note(state.joined_accounts(), weight);
        }
        if Trail::wants(left, query.remember, query.spacing) {
            state.trail.push(Station {
                x: state.local.x.clone(),
                pull: state.pull(),
                state: state.joined_accounts(),
            });
        }
    }
    let squares = averages.then(|| state.window.squares(weight));
    let (remembered, products) = state.trail.report(|| state.total_metric());
    Ok(Stretch {
        point: state.local.x.clone(),
        squares: squares.into_iter().flatten().collect(),
        remembered,
        products,
    })
}

/// Makes way for another method. Asynchronous nodes answer each other until the run ends.
pub(crate) fn end(state: &mut Option<GraphState>) -> Result<(), Fault> {
    match state.take() {
        Some(state) if state.is_asynchronous() => {
            Err(Fault::protocol("another method came after async-dadmm"))
        }
        _ => Ok(()),
    }
}

impl GraphState {
    fn new(
        start: &GraphStart,
        metric: &Metric,
        dimension: usize,
        degree: usize,
    ) -> Result<Self, Fault> {
        check_vector(&start.point, dimension)?;
        if degree == 0 {
            return Err(Fault::protocol(
                "a graph method reached a node with no neighbours",
            ));
        }
        let extra = start
            .regularizer
            .as_ref()
            .map(|h| h.read(dimension))
            .transpose()?;
        let bookkeeping = start.bookkeeping();
        let accounts = if bookkeeping == Bookkeeping::Node {
            1
        } else {
            degree
        };
        // Until a neighbour is heard, this node's metric stands in for its.
        let edge = Edge {
            metric: metric.clone(),
            mine: metric.clone(),
            theirs: metric.clone(),
            sent: start.point.clone(),
            sent_metric: false,
            metric_due: true,
            restarts: None,
        };
        let centre = (start.head_start.as_ref()).map_or(&start.point, |ahead| &ahead.target);
        check_vector(centre, dimension)?;
        let account = Account {
            anchor: metric
                .clone()
                .scaled((degree / accounts) as f64)
                .apply(centre),
            multiplier: vec![0.0; dimension],
        };
        Ok(Self {
            bookkeeping,
            relaxation: start.relaxation,
            local: LocalStep::new(start.point.clone(), extra),
            linearization: None,
            metric: metric.clone(),
            edges: vec![edge; degree],
            accounts: vec![account; accounts],
            retune: true,
            window: Window::default(),
            tilt: Vec::new(),
            measuring: None,
            trail: Trail::default(),
        })
    }

    pub(crate) fn iterate(&self) -> Iterate {
        Iterate::at(&self.local.x, vec![1.0; self.local.x.len()])
    }

    /// Σⱼ Mᵢⱼ.
    fn total_metric(&self) -> Metric {
        let zero = Metric::scalar(self.local.x.len(), 0.0);
        self.edges
            .iter()
            .fold(zero, |sum, edge| sum.plus(1.0, &edge.metric))
    }

    /// Has each edge take up this node's new metric with its next message.
    fn take_up(&mut self, metric: Metric) {
        self.metric = metric;
        (self.edges.iter_mut()).for_each(|edge| edge.metric_due = true);
    }

    /// All anchors and multipliers, end to end.
    fn joined_accounts(&self) -> Vec<f64> {
        let accounts = self.accounts.iter();
        let entries = accounts.flat_map(|account| account.anchor.iter().chain(&account.multiplier));
        entries.copied().collect()
    }

    fn set_accounts(&mut self, joined: &[f64]) {
        let accounts = self.accounts.iter_mut();
        let vectors = accounts.flat_map(|account| [&mut account.anchor, &mut account.multiplier]);
        (vectors.zip(joined.chunks(self.local.x.len())))
            .for_each(|(vector, part)| vector.copy_from_slice(part));
    }

    fn pull(&self) -> Vec<f64> {
        let mut pull = vec![0.0; self.local.x.len()];
        (pull.iter_mut().zip(&self.tilt)).for_each(|(pull, tilt)| *pull = -tilt);
        for account in &self.accounts {
            axpy(1.0, &account.anchor, &mut pull);
            axpy(-1.0, &account.multiplier, &mut pull);
        }
        pull
    }

    fn is_asynchronous(&self) -> bool {
        self.bookkeeping == Bookkeeping::AsynchronousEdge
    }

    /// Goes on from a checkpoint. An asynchronous edge's ends may have saved one update apart, so
    /// they first make their multipliers opposite again, which is all that the method needs.
    pub(crate) async fn resume(
        &mut self,
        f: &mut dyn Function,
        around: &mut Neighbourhood<'_, '_>,
    ) -> Result<(), Halt> {
        if !self.retune {
            self.local.resume(f, &self.total_metric())?;
        }
        if !self.is_asynchronous() {
            return Ok(());
        }
        for (j, account) in self.accounts.iter().enumerate() {
            around.send(
                j,
                Gossip {
                    vector: account.multiplier.clone(),
                    ..Gossip::default()
                },
            );
        }
        for (j, account) in self.accounts.iter_mut().enumerate() {
            let theirs = around.receive(j).await?.vector;
            check_vector(&theirs, f.dimension()).map_err(|fault| around.blame(j, fault))?;
            account.multiplier = difference(&account.multiplier, &theirs)
                .iter()
                .map(|x| x / 2.0)
                .collect();
            self.edges[j].metric_due = true;
            self.edges[j]
                .restarts
                .iter_mut()
                .for_each(|own| *own = Default::default());
        }
        self.step(f, around).await?;
        self.tell(&Vec::from_iter(0..around.degree()), around);
        Ok(())
    }

    /// Steps and answers, if the method is asynchronous and any neighbour has written.
    pub(crate) async fn wake(
        &mut self,
        f: &mut dyn Function,
        around: &mut Neighbourhood<'_, '_>,
    ) -> Result<bool, Halt> {
        if !self.is_asynchronous() {
            return Ok(false);
        }
        let mut heard = Vec::new();
        for j in 0..around.degree() {
            if let Some(gossip) = around.try_receive(j) {
                let entry = self
                    .entry(j, &gossip)
                    .map_err(|fault| around.blame(j, fault))?;
                self.accounts[j].update(&entry, self.relaxation);
                self.edges[j].restart_if_due(&mut self.accounts[j], entry.changed);
                heard.push(j);
            }
        }
        if !heard.is_empty() {
            self.step(f, around).await?;
            self.tell(&heard, around);
        }
        Ok(!heard.is_empty())
    }

    async fn step(
        &mut self,
        f: &mut dyn Function,
        around: &mut Neighbourhood<'_, '_>,
    ) -> Result<(), Halt> {
        around.before_work().await;
        if std::mem::take(&mut self.retune) {
            self.local
                .tune(f, &self.total_metric(), self.linearization)?;
        }
        self.local.take(f, &self.pull())?;
        if let Some(measuring) = &mut self.measuring
            && let Some(metric) =
                measuring.after_step(f, &self.local.x, self.local.extra.as_ref())?
        {
            self.take_up(metric);
        }
        Ok(())
    }

    fn tell(&mut self, neighbours: &[usize], around: &mut Neighbourhood<'_, '_>) {
        for &j in neighbours {
            around.send(j, self.message_to(j));
        }
    }

    fn message_to(&mut self, j: usize) -> Gossip {
        let edge = &mut self.edges[j];
        edge.sent.clone_from(&self.local.x);
        edge.sent_metric = std::mem::take(&mut edge.metric_due);
        if edge.sent_metric {
            edge.mine = self.metric.clone();
        }
        Gossip {
            vector: self.local.x.clone(),
            metric: if edge.sent_metric {
                self.metric.pack()
            } else {
                Vec::new()
            },
        }
    }

    async fn hear_all(&mut self, around: &mut Neighbourhood<'_, '_>) -> Result<(), Halt> {
        let zeros = vec![0.0; self.local.x.len()];
        let mut total = Entry {
            midpoint: zeros.clone(),
            gap: zeros,
            changed: false,
        };
        for j in 0..around.degree() {
            let gossip = around.receive(j).await?;
            let entry = self
                .entry(j, &gossip)
                .map_err(|fault| around.blame(j, fault))?;
            axpy(1.0, &entry.midpoint, &mut total.midpoint);
            axpy(1.0, &entry.gap, &mut total.gap);
            total.changed |= entry.changed;
        }
        self.accounts[0].update(&total, self.relaxation);
        Ok(())
    }

    /// Each edge's later end sends x. The earlier end updates the edge, and returns the other's pull.
    async fn exchange_through_owners(
        &mut self,
        around: &mut Neighbourhood<'_, '_>,
    ) -> Result<(), Halt> {
        let (owned, others): (Vec<usize>, Vec<usize>) =
            (0..around.degree()).partition(|&j| around.precedes(j));
        self.tell(&others, around);
        for j in owned {
            let (mut answer, gossip) = (self.message_to(j), around.receive(j).await?);
            let entry = self
                .entry(j, &gossip)
                .map_err(|fault| around.blame(j, fault))?;
            let account = &mut self.accounts[j];
            account.update(&entry, self.relaxation);
            answer.vector.clone_from(&account.anchor);
            axpy(1.0, &account.multiplier, &mut answer.vector);
            around.send(j, answer);
        }
        for j in others {
            let answer = around.receive(j).await?;
            self.accept(j, &answer)
                .map_err(|fault| around.blame(j, fault))?;
            self.accounts[j].anchor = answer.vector;
        }
        Ok(())
    }

    /// Checks a message, and takes up any metric that this exchange carried. True if it carried one.
    fn accept(&mut self, j: usize, gossip: &Gossip) -> Result<bool, Fault> {
        let (edge, dimension) = (&mut self.edges[j], self.local.x.len());
        check_vector(&gossip.vector, dimension)?;
        if !gossip.metric.is_empty() {
            edge.theirs = read_metric(dimension, &gossip.metric)?;
        }
        let changed = edge.sent_metric || !gossip.metric.is_empty();
        if changed {
            edge.metric = edge.mine.clone().plus(1.0, &edge.theirs).scaled(0.5);
            self.retune = true;
        }
        Ok(changed)
    }

    fn entry(&mut self, j: usize, gossip: &Gossip) -> Result<Entry, Fault> {
        let changed = self.accept(j, gossip)?;
        let edge = &self.edges[j];
        let weigh = |sign: f64| {
            let pairs = edge.sent.iter().zip(&gossip.vector);
            let half: Vec<f64> = pairs
                .map(|(mine, theirs)| (mine + sign * theirs) / 2.0)
                .collect();
            edge.metric.apply(&half)
        };
        Ok(Entry {
            midpoint: weigh(1.0),
            gap: weigh(-1.0),
            changed,
        })
    }
}
