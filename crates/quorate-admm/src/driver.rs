//! The one loop that adds stopping, the round limit and progress to every method.

use crate::blocks::Networked;
use crate::methods::{Delays, Method, Settings};
use crate::net::Collective;
use crate::{Fault, Halt, Problem, Reading, Status};

/// A point this many times larger than the first iterates has diverged. It is still far from
/// overflow, so that no worker is blamed for an infinity.
const RUNAWAY: f64 = 1e30;

/// The end of a run.
#[derive(Debug)]
pub struct Outcome {
    /// How it ended.
    pub status: Status,
    /// The method that ran.
    pub method: &'static str,
    /// The certified point, or else the best one seen.
    pub reading: Reading,
    /// How stale contributions were, for an asynchronous method with a hub.
    pub delays: Option<Delays>,
}

/// Runs the method that `settings` ask for.
pub async fn solve(
    net: &mut Collective<'_>,
    problem: &mut dyn Problem,
    settings: &Settings,
) -> Result<Outcome, Halt> {
    let preset = settings.choose(problem).map_err(Fault::new)?;
    if !problem.is_convex() && !preset.takes_nonconvex {
        return Err(preset.lacks("a convex problem").into());
    }
    problem.admits(preset)?;
    let mut best = problem.open(net).await?;
    // Some problems know nothing of their starting point.
    if best.error < f64::MAX {
        net.report(best.objective, best.error);
    }
    let mut method = match preset.build_for(problem) {
        Some(build) => build(settings, &best.point),
        None => Box::new(Networked::start(net, problem, preset, settings, &best).await?),
    };
    net.limit_rounds(settings.max_rounds.unwrap_or(preset.max_rounds));
    let status = iterate(net, problem, &mut *method, &mut best).await;
    net.limit_rounds(u64::MAX);
    Ok(Outcome {
        status: status?,
        method: preset.name,
        reading: best,
        delays: method.delays(),
    })
}

async fn iterate(
    net: &mut Collective<'_>,
    problem: &mut dyn Problem,
    method: &mut dyn Method,
    best: &mut Reading,
) -> Result<Status, Halt> {
    let mut first_size = size(&best.point);
    loop {
        if let Some(status) = best.verdict {
            return Ok(status);
        }
        let reading = match method.step(net, problem).await {
            Err(Halt::RoundLimit) => return net.checkpoint().await.map(|()| Status::MaxRounds),
            reading => reading?,
        };
        net.report(reading.objective, reading.error);
        if size(&reading.point) > RUNAWAY * first_size.max(1.0) {
            return Ok(Status::Diverged);
        }
        if reading.verdict.is_some() || problem.prefers(&reading, best) {
            first_size = first_size.max(size(&reading.point));
            *best = reading;
        }
    }
}

impl Reading {
    /// This reading, moved to where the driver takes the run to have diverged.
    pub(crate) fn ran_away(&self) -> Self {
        Self {
            point: vec![f64::INFINITY],
            verdict: None,
            ..self.clone()
        }
    }
}

fn size(point: &[f64]) -> f64 {
    point.iter().map(|x| x.abs()).sum()
}
