//! A sequence of l1 penalties, each solved from the answer to the one before (Friedman, Hastie
//! and Tibshirani 2010). Several problems, such as the folds of a cross-validation, follow it in
//! the same rounds, each at its own pace.

use std::cell::Cell;

use quorate_core::saved::{self, Nested};
use quorate_core::{Separable, Term};
use quorate_net::collective::{Collective, Lane, Resume, Runner};
use quorate_net::query::Query;
use quorate_net::wire::{FitFold, SolveState};
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::driver::DETAILS_VERSION;
use crate::methods::newton::NewtonStep;
use crate::problem::Status;
use crate::problems::Definition;
use crate::registry::Model;

/// An l1 that holds every penalized coordinate at zero.
const PROHIBITIVE: f64 = 1e100;
/// The sums that a step is taken to need, when a checkpoint has to come before the round limit.
const SUMS_AHEAD: u64 = 6;
/// Nothing is known of the first steps, so a run with a near limit saves at once.
const FIRST_SUMS_AHEAD: u64 = 1000;

/// One problem on its way along the path.
pub struct PathSolver<P: Model> {
    problem: P,
    /// Its regularizer for l1 = 1.
    unit: Separable,
    /// What makes workers answer for this problem.
    fold: FitFold,
    state: State<P::Newton>,
}

#[derive(Default, Serialize, Deserialize)]
struct State<N> {
    newton: N,
    /// Whether the problem is solved with all penalized coordinates at zero.
    has_started: bool,
    /// Whether it is between two steps for one penalty.
    is_midway: bool,
    /// The round that it has reached.
    round: u64,
    points: Vec<PathPoint>,
}

/// The optimum for one penalty.
#[derive(Serialize, Deserialize)]
pub struct PathPoint {
    /// The coordinates that are not zero.
    pub support: Vec<u32>,
    /// Their values.
    pub values: Vec<f64>,
    /// Σ fᵢ.
    pub loss: f64,
    /// Σ fᵢ + h.
    pub objective: f64,
    /// The optimality measure.
    pub error: f64,
}

impl PathPoint {
    /// The whole point.
    pub fn point(&self, dimension: usize) -> Vec<f64> {
        let mut point = vec![0.0; dimension];
        (self.support.iter().zip(&self.values)).for_each(|(&k, &x)| point[k as usize] = x);
        point
    }
}

/// `unit` with its l1 weights multiplied by `l1`.
fn with_l1(unit: &Separable, l1: f64) -> Separable {
    let term = |term: &Term| Term {
        l1: (l1 * term.l1).min(1e150),
        ..*term
    };
    Separable {
        terms: unit.terms.iter().map(term).collect(),
    }
}

/// The latest objective and error, until they are reported.
type Watch = Cell<Option<(f64, f64)>>;

impl<P: Model> PathSolver<P> {
    /// The problem of one `fold`, which has at most so many `rows`. Its `definition` is for l1 = 1.
    pub fn new(definition: Definition, rows: usize, fold: FitFold) -> Self {
        let unit = definition.regularizer.clone();
        let definition = Definition {
            regularizer: with_l1(&unit, PROHIBITIVE),
            ..definition
        };
        Self {
            problem: P::define(definition, rows),
            unit,
            fold,
            state: State::default(),
        }
    }

    /// One for each penalty that is solved.
    pub fn into_points(self) -> Vec<PathPoint> {
        self.state.points
    }

    /// The least l1 at which every penalized coordinate is zero.
    fn largest_l1(&self) -> f64 {
        let slopes = self.problem.gradient().iter().zip(&self.unit.terms);
        let penalized = slopes.filter(|(_, term)| term.l1 > 0.0);
        penalized.fold(0.0, |most, (slope, term)| (slope.abs() / term.l1).max(most))
    }

    /// With no `penalties` yet, it only has to start.
    fn is_done(&self, penalties: &[f64]) -> bool {
        self.state.has_started && self.state.points.len() == penalties.len()
    }

    async fn step(&mut self, net: &mut Lane, penalties: &[f64], watch: &Watch) -> Result<(), Halt> {
        let (problem, state) = (&mut self.problem, &mut self.state);
        let h = || {
            penalties
                .get(state.points.len())
                .map(|&l1| with_l1(&self.unit, l1))
        };
        let assessment = if state.is_midway {
            state.newton.advance(net, problem).await?
        } else if let Some(h) = h() {
            problem.reweigh(net, h).await?
        } else {
            problem.begin(net).await?
        };
        let (point, objective, error) = (assessment.point, assessment.objective, assessment.error);
        watch.set(Some((objective, error)));
        state.is_midway = assessment.verdict.is_none();
        if !state.is_midway && std::mem::replace(&mut state.has_started, true) {
            let (support, values) = (0..)
                .zip(point.iter().copied())
                .filter(|(_, x)| *x != 0.0)
                .unzip();
            let loss = objective - problem.regularizer().value(&point);
            state.points.push(PathPoint {
                support,
                values,
                loss,
                objective,
                error,
            });
        }
        Ok(())
    }
}

/// The values of l1, from the least at which every penalized coordinate is zero.
pub type Penalties<'a> = &'a dyn Fn(f64) -> Result<Vec<f64>, Fault>;

/// Takes the solvers through the penalties that the first of them calls for, and gives those. The
/// trace shows the first solver.
pub async fn follow<P: Model>(
    net: &mut Collective<'_>,
    solvers: &mut [PathSolver<P>],
    choose: Penalties<'_>,
    max_rounds: u64,
) -> Result<(Status, Vec<f64>), Halt> {
    let mut path = Path {
        solvers,
        penalties: Vec::new(),
    };
    let resume = net.begin_solve();
    let pristine = (net.is_replaying() || net.has_strayed()).then(|| path.state());
    let reset = |path: &mut Path<P>, net: &mut Collective<'_>| {
        pristine
            .iter()
            .for_each(|state| path.load(state).expect("a path loads what it has saved"));
        net.start_again();
    };
    match resume {
        Resume::From(state) if path.load(&state).is_some() => net.restore().await?,
        Resume::From(_) => reset(&mut path, net),
        Resume::No => {}
    }
    net.limit_rounds(max_rounds);
    let mut status = match path.run(net, choose).await {
        Ok(status) => net.end_replay().await.map(|()| status),
        halted => halted,
    };
    if net.has_strayed() {
        reset(&mut path, net);
        status = path.run(net, choose).await;
    }
    net.limit_rounds(u64::MAX);
    net.end_solve();
    Ok((status?, path.penalties))
}

struct Path<'a, P: Model> {
    solvers: &'a mut [PathSolver<P>],
    /// Empty until all solvers have started.
    penalties: Vec<f64>,
}

impl<P: Model> Path<'_, P> {
    fn state(&self) -> SolveState {
        let solvers = Vec::from_iter(
            self.solvers
                .iter()
                .map(|own| (Nested::of(&own.problem), &own.state)),
        );
        let details = saved::encode(&(&self.penalties, solvers));
        SolveState {
            method: "newton".into(),
            point: Vec::new(),
            version: DETAILS_VERSION,
            details,
        }
    }

    fn load(&mut self, state: &SolveState) -> Option<()> {
        let solvers: Vec<(Nested, State<P::Newton>)>;
        (self.penalties, solvers) =
            saved::decode(&state.details).filter(|_| state.version == DETAILS_VERSION)?;
        (solvers.len() == self.solvers.len()).then_some(())?;
        self.solvers
            .iter_mut()
            .zip(solvers)
            .try_for_each(|(own, (problem, state))| {
                own.state = state;
                problem.load_into(&mut own.problem)
            })
    }

    async fn run(
        &mut self,
        net: &mut Collective<'_>,
        choose: Penalties<'_>,
    ) -> Result<Status, Halt> {
        let mut sums_ahead = FIRST_SUMS_AHEAD;
        loop {
            if self.solvers.iter().all(|own| own.is_done(&self.penalties)) {
                if !self.penalties.is_empty() {
                    return Ok(Status::Converged);
                }
                self.penalties = choose(self.solvers[0].largest_l1())?;
                self.solvers
                    .iter_mut()
                    .for_each(|own| own.state.round = net.rounds());
            }
            if net.is_checkpoint_due(
                std::mem::replace(&mut sums_ahead, SUMS_AHEAD) * net.rounds_per_sum(),
            ) {
                net.save(self.state()).await?;
            }
            match self.walk(net).await {
                Err(Halt::RoundLimit) => return Ok(Status::at_limit(net)),
                walked => walked?,
            }
        }
    }

    /// Steps all solvers until they are done, or have all paused for a checkpoint.
    async fn walk(&mut self, net: &mut Collective<'_>) -> Result<(), Halt> {
        let (watches, pause) = (vec![Watch::default(); self.solvers.len()], Cell::new(false));
        let (mut runners, penalties, pause) = (Vec::new(), &self.penalties, &pause);
        for (own, watch) in self.solvers.iter_mut().zip(&watches) {
            let mut lane = Lane::from_round(if own.state.round == 0 {
                net.rounds()
            } else {
                own.state.round
            });
            runners.push(Runner {
                lane: lane.clone(),
                preface: own.fold.clone().shaped(()).into_ask().0,
                work: Box::pin(async move {
                    // Each takes a step before it pauses, or a checkpoint that is always due would stop the run.
                    while !own.is_done(penalties) {
                        own.step(&mut lane, penalties, watch).await?;
                        if pause.get() {
                            break;
                        }
                    }
                    own.state.round = lane.round();
                    Ok(())
                }),
            });
        }
        let between = |net: &mut Collective<'_>| {
            if let Some((objective, error)) = watches[0].take() {
                net.report(objective, error);
            }
            pause.set(pause.get() || net.is_checkpoint_due(SUMS_AHEAD * net.rounds_per_sum()));
        };
        net.in_lockstep(runners, between).await?;
        net.rejoin_at(
            self.solvers
                .iter()
                .map(|own| own.state.round)
                .fold(net.rounds(), u64::max),
        );
        Ok(())
    }
}
