//! Runs a scheme over the network, wherever the problem's blocks are.

mod pooled;
mod remote;
pub(crate) mod sampling;

use std::ops::Range;

use async_trait::async_trait;
use quorate_core::saved::{self, Nested, Saved};
use quorate_core::subproblem::composite::Outline;
use quorate_net::collective::Collective;
use quorate_net::wire::{Register, Step};
use quorate_net::{Fault, Halt};

use super::{Run, System, Weights};
use crate::methods::{Method, Start};
use crate::problem::{Assessment, Feedback, Status};
pub(crate) use pooled::Pooled;
pub(crate) use remote::{Parties, Remote};

/// Where the blocks of a problem `P` are. See [`System`] for what they do.
pub(crate) trait Place<P>: Saved {
    /// Whether each worker moves a block of its own.
    const IS_REMOTE: bool;

    /// Gives the blocks' outlines, and the first multiplier.
    async fn open(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        point: &[f64],
    ) -> Result<(Vec<Outline>, Vec<f64>), Halt>;

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        group: Range<usize>,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt>;

    fn blend(&mut self, net: &mut Collective<'_>, target: Register, weights: &Weights);

    fn weigh_rows(&mut self, _problem: &P, _weights: &mut Vec<f64>) -> Option<f64> {
        None
    }

    async fn judge(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        answer: Register,
        multiplier: &[f64],
    ) -> Result<(Assessment, Feedback), Halt>;
}

/// Makes a named method's choices, from the blocks' outlines and the first multiplier.
pub(crate) type Planner = Box<dyn Fn(Vec<Outline>, Vec<f64>) -> Result<Run, Fault>>;

pub(crate) struct Networked<L> {
    name: &'static str,
    planner: Planner,
    place: L,
    run: Option<Run>,
}

impl<L> Networked<L> {
    pub(crate) fn new(name: &'static str, planner: Planner, place: L) -> Self {
        Self {
            name,
            planner,
            place,
            run: None,
        }
    }
}

impl<L: Saved> Saved for Networked<L> {
    fn save(&self) -> Vec<u8> {
        saved::encode(&(&self.run, Nested::of(&self.place)))
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        let place: Nested;
        (self.run, place) = saved::decode(bytes)?;
        place.load_into(&mut self.place)
    }
}

#[async_trait(?Send)]
impl<P, L: Place<P>> Method<P> for Networked<L> {
    async fn start(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        let (outlines, multiplier) = self.place.open(net, problem, start.point).await?;
        let fits_ladmm_ps = outlines
            .iter()
            .all(|block| block.is_convex() && !block.has_inequalities);
        let run = self.run.insert((self.planner)(outlines, multiplier)?);
        if net.is_masked() && L::IS_REMOTE && run.state.groups.len() > 1 {
            let (name, other) = (
                self.name,
                if fits_ladmm_ps {
                    ", or use --method ladmm-ps"
                } else {
                    ""
                },
            );
            return Err(Fault::new(format!("{name} moves some blocks before others, whose answers --secure-sum cannot hide. Leave that out{other}.")).into());
        }
        Ok(())
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        let run = self.run.as_mut().expect("a method starts before it steps");
        let mut session = Session {
            place: &mut self.place,
            net,
            problem,
            judged: None,
        };
        loop {
            let verdict = run
                .iterate(&mut session)
                .await?
                .and_then(|feedback| feedback.verdict);
            if let Some(assessment) = session
                .judged
                .take()
                .or((verdict == Some(Status::Diverged)).then(Assessment::diverged))
            {
                return Ok(assessment);
            }
        }
    }

    fn has_iterates_at_workers(&self) -> bool {
        L::IS_REMOTE
    }
}

/// A place, with all that it needs during one step of the method.
struct Session<'s, 'n, L, P> {
    place: &'s mut L,
    net: &'s mut Collective<'n>,
    problem: &'s mut P,
    judged: Option<Assessment>,
}

impl<P, L: Place<P>> System for Session<'_, '_, L, P> {
    async fn step(
        &mut self,
        group: Range<usize>,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt> {
        self.place.step(self.net, group, step, price, answer).await
    }

    fn blend(&mut self, target: Register, weights: &Weights) {
        self.place.blend(self.net, target, weights);
    }

    fn weigh_rows(&mut self, weights: &mut Vec<f64>) -> Option<f64> {
        self.place.weigh_rows(self.problem, weights)
    }

    async fn judge(&mut self, answer: Register, multiplier: &[f64]) -> Result<Feedback, Halt> {
        let (assessment, feedback) = self
            .place
            .judge(self.net, self.problem, answer, multiplier)
            .await?;
        self.judged = Some(assessment);
        Ok(feedback)
    }
}
