//! The one loop that adds stopping, the round limit, progress and checkpoints to every method.

use futures::future::LocalBoxFuture;
use quorate_core::saved::{self, Nested};
use quorate_net::collective::{Collective, Resume};
use quorate_net::wire::{Restart, SolveState};
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::methods::{Delays, Method, Origin, Start};
use crate::problem::{Assessment, Ranking, Status};
use crate::problems::sharing::{Programs, SharingProblem};
use crate::registry::{Preset, Solvable};
use crate::settings::Settings;

/// A point this many times larger than the first iterates has diverged. It is still far from
/// overflow, so that no worker is blamed for an infinity.
const RUNAWAY: f64 = 1e30;
/// A side problem gets this many sums, or as many as the run has taken.
const SIDE_ROUNDS: u64 = 400;
/// A point with a greater error is no better a start than none.
const NEAR_ENOUGH: f64 = 0.1;
/// The version of a state's details. It must rise whenever a saved field changes its meaning.
pub(crate) const DETAILS_VERSION: u32 = 1;

/// The end of a run.
#[derive(Debug)]
pub struct Outcome {
    /// How it ended.
    pub status: Status,
    /// The method that ran.
    pub method: &'static str,
    /// The certified point, or else the best one seen.
    pub assessment: Assessment,
    /// How stale contributions were, for an asynchronous method with a hub.
    pub delays: Option<Delays>,
    /// Whether it ended before the round limit, because more rounds would not help.
    pub has_stalled: bool,
}

/// Runs the method that `settings` ask for, from a checkpoint if the run has one, and else from
/// `start`. Gives a state from which another solve can start, with the iterates that the workers
/// still hold.
pub async fn solve<P: Solvable>(
    net: &mut Collective<'_>,
    problem: &mut P,
    settings: &Settings,
    start: Option<SolveState>,
) -> Result<(Outcome, SolveState), Halt> {
    let preset = problem
        .automatic(settings)
        .choose(settings)
        .map_err(Fault::new)?;
    let mut solve = Solve::new(problem, preset, settings)?;
    let follows_a_solve = start.as_ref().is_some_and(|state| !state.method.is_empty());
    solve.earlier_rounds = if follows_a_solve { net.rounds() } else { 0 };
    let status = match net.begin_solve() {
        Resume::From(state) => solve.resume(net, state).await,
        Resume::No if net.is_replaying() => solve.replay(net).await,
        Resume::No => solve.run_from(net, start).await,
    };
    net.limit_rounds(u64::MAX);
    net.end_solve();
    let outcome = Outcome {
        status: status?,
        has_stalled: solve.has_stalled,
        method: solve.preset.name,
        delays: solve.method.delays(),
        assessment: solve.course.best,
    };
    let state = SolveState {
        method: outcome.method.into(),
        point: outcome.assessment.point.clone(),
        ..SolveState::default()
    };
    Ok((outcome, state))
}

/// The [`SideSolver`](crate::problems::sharing::SideSolver) of coupled programs.
pub fn solve_side<'a>(
    net: &'a mut Collective<'_>,
    problem: &'a mut SharingProblem<Programs>,
) -> LocalBoxFuture<'a, Result<(), Halt>> {
    Box::pin(async move {
        let name = match problem.cheapest() {
            "admm" => "cladmm-ps",
            name => name,
        };
        let settings = Settings::default();
        let mut solve = Solve::new(problem, Preset::named(name).map_err(Fault::new)?, &settings)?;
        solve.start_cold(net).await?;
        // A first-order method may take long, and the main one may have better uses for the rounds.
        let end = net.rounds() + SIDE_ROUNDS.max(net.rounds()) * net.rounds_per_sum();
        while net.rounds() < end && solve.step(net).await?.verdict.is_none() {}
        Ok(())
    })
}

/// A problem and a method on their way.
struct Solve<'a, P> {
    problem: &'a mut P,
    settings: &'a Settings,
    preset: &'static Preset,
    method: Box<dyn Method<P>>,
    course: Course,
    /// The rounds of the solves that gave its start, which do not count towards its limit.
    earlier_rounds: u64,
    has_stalled: bool,
}

/// What the loop itself remembers.
#[derive(Clone, Serialize, Deserialize)]
struct Course {
    best: Assessment,
    /// The size of the largest point that has been the best.
    size: f64,
}

#[derive(Serialize, Deserialize)]
struct Details {
    problem: Nested,
    method: Nested,
    course: Course,
}

impl<'a, P: Solvable> Solve<'a, P> {
    fn new(
        problem: &'a mut P,
        preset: &'static Preset,
        settings: &'a Settings,
    ) -> Result<Self, Fault> {
        let course = Course {
            best: Assessment::unjudged(Vec::new()),
            size: 0.0,
        };
        Ok(Self {
            method: problem.pair(preset, settings)?,
            problem,
            settings,
            preset,
            course,
            earlier_rounds: 0,
            has_stalled: false,
        })
    }

    /// Takes a new method, which has not started.
    fn turn_to(&mut self, preset: &'static Preset) -> Result<(), Fault> {
        (self.method, self.preset) = (self.problem.pair(preset, self.settings)?, preset);
        Ok(())
    }

    async fn run_from(
        &mut self,
        net: &mut Collective<'_>,
        start: Option<SolveState>,
    ) -> Result<Status, Halt> {
        match start {
            Some(state) => self.start_warm(net, state.point).await?,
            None => self.start_cold(net).await?,
        }
        self.run(net).await
    }

    /// Goes on exactly where the checkpoint was saved, or failing that from its iterates.
    async fn resume(
        &mut self,
        net: &mut Collective<'_>,
        state: SolveState,
    ) -> Result<Status, Halt> {
        let (pristine, first) = (Nested::of(self.problem), self.preset);
        // `auto` may have turned to another method, or may have chosen otherwise in another release.
        let saved = Preset::named(&state.method)
            .ok()
            .filter(|_| self.settings.method.is_none());
        let preset = saved
            .filter(|saved| self.problem.pair(saved, self.settings).is_ok())
            .unwrap_or(first);
        if self.load(preset, &state).is_some() {
            net.restore().await?;
            return self.run(net).await;
        }
        pristine
            .load_into(self.problem)
            .expect("a problem loads what it has saved");
        self.turn_to(preset)?;
        if state.point.is_empty() && !self.method.has_iterates_at_workers() {
            net.start_again();
            return self.run_from(net, None).await;
        }
        net.reload().await?;
        self.run_from(net, Some(state)).await
    }

    /// Format 1 has a log in place of a state. It holds until this release asks something else.
    async fn replay(&mut self, net: &mut Collective<'_>) -> Result<Status, Halt> {
        let pristine = Nested::of(self.problem);
        let status = match self.run_from(net, None).await {
            Ok(status) => net.end_replay().await.map(|()| status),
            halted => halted,
        };
        if !net.has_strayed() {
            return status;
        }
        pristine
            .load_into(self.problem)
            .expect("a problem loads what it has saved");
        net.limit_rounds(u64::MAX);
        self.resume(
            net,
            SolveState {
                method: self.preset.name.into(),
                ..SolveState::default()
            },
        )
        .await
    }

    fn load(&mut self, preset: &'static Preset, state: &SolveState) -> Option<()> {
        let is_known = state.version == DETAILS_VERSION && state.method == preset.name;
        let details: Details = saved::decode(&state.details).filter(|_| is_known)?;
        details.problem.load_into(self.problem)?;
        self.turn_to(preset).ok()?;
        self.course = details.course;
        details.method.load_into(&mut *self.method)
    }

    fn state(&self, point: &[f64]) -> SolveState {
        let details = Details {
            problem: Nested::of(&*self.problem),
            method: Nested::of(&*self.method),
            course: self.course.clone(),
        };
        SolveState {
            method: self.preset.name.into(),
            point: point.to_vec(),
            version: DETAILS_VERSION,
            details: saved::encode(&details),
        }
    }

    fn keep(&mut self, assessment: Assessment) {
        self.problem.keep_latest();
        self.course.size = self.course.size.max(size(&assessment.point));
        self.course.best = assessment;
    }

    async fn start_cold(&mut self, net: &mut Collective<'_>) -> Result<(), Halt> {
        let first = self.problem.first_point(net).await?;
        self.start_at(net, first, Origin::Cold).await
    }

    /// The workers' own iterates go with their multipliers, so they come before `point`.
    async fn start_warm(&mut self, net: &mut Collective<'_>, point: Vec<f64>) -> Result<(), Halt> {
        let dimension = self.problem.dimension();
        let iterate = net
            .sum(Restart {
                dimension: dimension as u64,
            })
            .await?;
        let (point, origin) = match iterate
            .mean(net.workers())
            .filter(|_| self.method.has_iterates_at_workers())
        {
            Some(mean) => (mean, Origin::Workers),
            None if point.len() == dimension => (point, Origin::Given),
            None => return self.start_cold(net).await,
        };
        let opening = self.problem.open(net).await?;
        let first = match origin == Origin::Workers && self.method.judges_its_start() {
            true => Assessment { point, ..opening },
            false => self.problem.assess(net, &point, true).await?,
        };
        let is_better = match P::RANKING {
            Ranking::Objective => first.objective <= opening.objective,
            Ranking::Error => true,
        };
        match is_better || origin == Origin::Workers {
            true => self.start_at(net, first, origin).await,
            false => self.start_cold(net).await,
        }
    }

    async fn start_at(
        &mut self,
        net: &mut Collective<'_>,
        first: Assessment,
        origin: Origin,
    ) -> Result<(), Halt> {
        // Some problems know nothing of their starting point.
        if first.error < f64::MAX {
            net.report(first.objective, first.error);
        }
        self.course.size = 0.0;
        self.keep(first);
        self.method
            .start(
                net,
                self.problem,
                Start {
                    point: &self.course.best.point,
                    origin,
                },
            )
            .await
    }

    /// One step of the method. Its point is kept if it is the best so far.
    async fn step(&mut self, net: &mut Collective<'_>) -> Result<Assessment, Halt> {
        let mut assessment = self.method.step(net, self.problem).await?;
        if size(&assessment.point) > RUNAWAY * self.course.size.max(1.0) {
            assessment.verdict = Some(Status::Diverged);
        }
        if assessment.replaces(&self.course.best, P::RANKING) {
            self.keep(assessment.clone());
        }
        Ok(assessment)
    }

    /// Iterates to a verdict or to the round limit. If `auto` chose a method that gives up, its
    /// fallback starts from its point.
    async fn run(&mut self, net: &mut Collective<'_>) -> Result<Status, Halt> {
        loop {
            let kept_back = if P::DELIVERS { net.rounds_per_sum() } else { 0 };
            let given = self
                .settings
                .max_rounds
                .map(|limit| limit.saturating_sub(kept_back));
            net.limit_rounds(
                given
                    .unwrap_or(self.preset.max_rounds)
                    .saturating_add(self.earlier_rounds)
                    .min(u64::MAX - 1),
            );
            let status = match self.iterate(net).await {
                Err(Halt::RoundLimit) => return Ok(Status::at_limit(net)),
                status => status?,
            };
            match self
                .preset
                .fallback
                .filter(|_| status == Status::Diverged && self.settings.method.is_none())
            {
                Some(name) => self.turn_to(Preset::named(name).map_err(Fault::new)?)?,
                None => {
                    self.has_stalled = status == Status::MaxRounds;
                    return Ok(status);
                }
            }
            match self.course.best.error <= NEAR_ENOUGH {
                true => self.start_warm(net, self.course.best.point.clone()).await?,
                false => self.start_cold(net).await?,
            }
        }
    }

    async fn iterate(&mut self, net: &mut Collective<'_>) -> Result<Status, Halt> {
        let (mut point, mut verdict) = (self.course.best.point.clone(), self.course.best.verdict);
        // A checkpoint must come before the step that the round limit cuts off. Nothing is known of
        // the first step, and a later one is taken to last at most twice as long as those before.
        let mut usual = if self.settings.max_rounds.is_some() {
            u64::MAX
        } else {
            0
        };
        for steps in 0.. {
            if let Some(status) = verdict {
                return Ok(status);
            }
            let ahead = self
                .method
                .rounds_ahead(net, self.problem)
                .unwrap_or(0)
                .max(usual.saturating_mul(2));
            if net.is_checkpoint_due(ahead) && !self.method.is_cut_short() {
                net.save(self.state(&point)).await?;
            }
            let before = net.rounds();
            let assessment = self.step(net).await?;
            if assessment.error < f64::MAX {
                net.report(assessment.objective, assessment.error);
            }
            usual = net.rounds().saturating_sub(before).max(if steps == 0 {
                0
            } else {
                usual - usual / 4
            });
            (point, verdict) = (assessment.point, assessment.verdict);
        }
        unreachable!("the round limit comes first")
    }
}

fn size(point: &[f64]) -> f64 {
    point.iter().map(|x| x.abs()).sum()
}
