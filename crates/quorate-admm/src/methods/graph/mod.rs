//! Decentralized ADMM at the root of the spanning tree. The iterations themselves run between
//! neighbours; the root only says how many, and has the nodes' mean point judged in between.

mod acceleration;
pub(crate) mod worker;

use async_trait::async_trait;
use quorate_net::collective::Collective;
use quorate_net::query::Query;
use quorate_net::wire::graph_start::Bookkeeping;
use quorate_net::wire::{Averaging, GraphStart, GraphSteps, HeadStart, Regularizer};
use quorate_net::{Fault, Halt};

use super::tuner::{RELAXATION, Tuner};
use super::{Method, Origin, Start};
use crate::problem::{Assessment, Splittable};
use crate::restarts;
use acceleration::{FEWEST_STATES, MEASURING_STEPS};

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Decentralized {
    tuner: Tuner,
    bookkeeping: Bookkeeping,
    /// The starting point, until it is sent.
    start: Option<Vec<f64>>,
    iterations: u64,
    /// The last two checks, as (iterations, error).
    checks: [(u64, f64); 2],
    is_cut_short: bool,
    /// The iterations since the last restart, and their squares.
    #[serde(default)]
    window: (u64, [f64; 2]),
    /// Whether it uses what [`acceleration`] has. Before the start, whether it may.
    #[serde(default)]
    accelerates: bool,
    /// The weights of the nodes' remembered states, if they are to go on from their combination.
    #[serde(default)]
    mix: Vec<f64>,
    /// The Newton step from the start, and the mean slope there, until they are sent.
    #[serde(default)]
    head_start: Option<[Vec<f64>; 2]>,
}

impl Decentralized {
    pub(crate) fn new(tuner: Tuner, bookkeeping: Bookkeeping, accelerates: bool) -> Self {
        Self {
            tuner,
            bookkeeping,
            start: None,
            iterations: 0,
            checks: [(0, f64::NAN); 2],
            is_cut_short: false,
            window: Default::default(),
            accelerates,
            mix: Vec::new(),
            head_start: None,
        }
    }

    fn begin(
        &mut self,
        net: &Collective<'_>,
        problem: &impl Splittable,
    ) -> Result<Option<GraphStart>, Fault> {
        let Some(point) = self.start.take() else {
            return Ok(None);
        };
        let graph = net.graph().filter(|graph| graph.nodes() > 1);
        let alone = || {
            Fault::new(
                "a graph method needs two workers or more. Use a method with a master, such as admm.",
            )
        };
        let stiffness = (self.accelerates)
            .then(|| acceleration::stiffness(self.is_asynchronous(), problem.regularizer()));
        self.tuner
            .on_graph(graph.ok_or_else(alone)?.spectrum(), stiffness);
        let relaxed =
            self.accelerates || (self.tuner.follows_curvature() && !self.is_asynchronous());
        let head_start = self.head_start.take().map(|[target, slope]| HeadStart {
            target,
            slope: slope.iter().map(|sum| sum / net.workers() as f64).collect(),
            measuring_steps: MEASURING_STEPS,
        });
        let part = problem.regularizer().scaled(1.0 / net.workers() as f64);
        Ok(Some(GraphStart {
            bookkeeping: self.bookkeeping.into(),
            relaxation: if relaxed { RELAXATION } else { 1.0 },
            head_start,
            point,
            regularizer: Some(Regularizer::write(&part)),
        }))
    }

    /// The rounds of one iteration.
    fn exchanges(&self) -> u64 {
        if self.bookkeeping == Bookkeeping::OwnedEdge {
            2
        } else {
            1
        }
    }

    fn is_asynchronous(&self) -> bool {
        self.bookkeeping == Bookkeeping::AsynchronousEdge
    }

    fn extrapolates(&self) -> bool {
        self.accelerates && !self.is_asynchronous()
    }

    /// A check costs two trips through the tree, so at least as many iterations lie between two.
    /// Run until the error's trend meets the tolerance, but at most as long again as so far, or
    /// twice that with extrapolation, and briefly while the error grows.
    fn iterations_to_next_check(&self, net: &Collective<'_>, tolerance: f64) -> u64 {
        let [(then, before), (now, error)] = self.checks;
        let fall = (before / error).ln() / (now as f64 - then as f64);
        let shortest = (2 * net.rounds_per_sum()).max(4);
        let wanted = match fall > 0.0 {
            true => (1.1 * (error / tolerance).ln() / fall).ceil() as u64,
            false => (self.iterations / 2).min(32),
        };
        let wanted = wanted.min(1000.max(4 * shortest));
        match self.extrapolates() {
            true => (wanted.min(2 * self.iterations))
                .max(shortest)
                .max(self.unsettled() + FEWEST_STATES),
            false => wanted.min(self.iterations).max(shortest),
        }
    }

    /// The iterations of the next call by whose end the metric has stopped changing.
    fn unsettled(&self) -> u64 {
        match self.iterations {
            0 => MEASURING_STEPS.into(),
            _ => 1,
        }
    }
}

#[async_trait(?Send)]
impl<P: Splittable> Method<P> for Decentralized {
    async fn start(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        self.start = Some(start.point.to_vec());
        let is_open = self.tuner.follows_curvature() && start.origin == Origin::Cold;
        if self.accelerates && is_open && net.revision() >= 1 {
            self.head_start = problem.opening_step()?;
        }
        self.accelerates = self.head_start.is_some();
        if self.accelerates {
            // The error is relative to the objective, so the trend starts near 1.
            self.checks[1].1 = 1.0;
        }
        Ok(())
    }

    fn rounds_ahead(&self, net: &Collective<'_>, problem: &P) -> Option<u64> {
        Some(
            self.exchanges() * self.iterations_to_next_check(net, problem.tolerance())
                + 2 * net.rounds_per_sum(),
        )
    }

    fn is_cut_short(&self) -> bool {
        self.is_cut_short
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        let start = self.begin(net, problem)?;
        let tuning = self.tuner.next(net, problem).await?;
        let affordable =
            net.rounds_left().saturating_sub(2 * net.rounds_per_sum()) / self.exchanges();
        let wanted = self.iterations_to_next_check(net, problem.tolerance());
        let mut count = wanted.min(affordable);
        self.is_cut_short |= count < wanted;
        if count == 0 {
            return Err(Halt::RoundLimit);
        }
        if self.is_asynchronous() {
            match start {
                Some(_) => count = 1,
                None => net.linger(count).await?,
            }
        }
        net.count_rounds(self.exchanges() * count)?;
        let (remember, spacing) = match self.extrapolates() {
            true => acceleration::spread(count.saturating_sub(self.unsettled())),
            false => (0, 0),
        };
        self.iterations += count;

        let restarts = problem.wants_restarts() && self.tuner.follows_curvature();
        let averaging =
            match restarts::decide(self.window.1, self.window.0, self.iterations - count) {
                _ if !restarts => Averaging::Off,
                order if tuning.is_some() => order.max(Averaging::Forget),
                order => order,
            };
        let stretch = net
            .sum(
                GraphSteps {
                    count,
                    tuning,
                    start,
                    averaging: averaging.into(),
                    remember,
                    spacing,
                    mix: std::mem::take(&mut self.mix),
                }
                .shaped(problem.dimension()),
            )
            .await?;
        if let [own, at_mean] = stretch.squares[..] {
            self.window = (
                count
                    + if averaging == Averaging::Add {
                        self.window.0
                    } else {
                        0
                    },
                [own, at_mean],
            );
        }
        let extrapolated = acceleration::extrapolate(&stretch, P::RIDGE);
        let (mix, total) = extrapolated.unwrap_or((Vec::new(), stretch.point));
        let terms = total.iter().zip(&problem.regularizer().terms);
        let mean =
            terms.map(|(sum, term)| (sum / net.workers() as f64).clamp(term.lower, term.upper));

        let assessment = problem.assess(net, &Vec::from_iter(mean), true).await?;
        // After an extrapolation that did harm, the nodes go on from where they are.
        if assessment.error < self.checks[1].1 {
            self.mix = mix;
        }
        self.checks = [self.checks[1], (self.iterations, assessment.error)];
        Ok(assessment)
    }
}
