//! From a covariance to loadings: a method on the split Y = V finds the support, with Y
//! orthonormal and V sparse, and steps along the manifold make one matrix both.

use quorate_admm::Settings;
use quorate_admm::Solver;
use quorate_admm::driver::Outcome;
use quorate_admm::{Assessment, Status};
use quorate_core::components::{Unexplained, polish};
use quorate_core::linalg::{Symmetric, dot};
use quorate_core::prox::{ElasticNet, Orthonormal};
use quorate_core::subproblem::composite::{Block, Map};
use quorate_net::Fault;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const METHOD: &str = "ipds-admm";
/// Its error falls as the cube root of the iterations, so more would add little.
const SPLIT_ITERATIONS: u64 = 500;
const MOST_ITERATIONS: u64 = 100_000;
/// Moves the start's loadings, of size 1 at most, off a saddle point but not away from it.
const JITTER: f64 = 1e-3;

fn solver(
    loss: Unexplained,
    l1: f64,
    rows: usize,
    start: Vec<f64>,
    settings: &Settings,
) -> Result<Solver, String> {
    let block = |sign| {
        Block::new(start.len())
            .coupled(Map::scaled(start.len(), sign), Vec::new())
            .start(start.clone())
    };
    let blocks = vec![
        block(1.0).proximal(Orthonormal::new(rows)),
        block(-1.0).smooth(loss).proximal(ElasticNet::l1(l1)),
    ];
    let given = settings
        .parameters
        .iter()
        .map(|(name, value)| (&**name, *value));
    let options = Vec::from_iter(given.chain(settings.rho.map(|rho| ("rho", rho))));
    Solver::new(
        blocks,
        settings.method.as_deref().unwrap_or(METHOD),
        &options,
    )
    .map_err(|error| error.to_string())
}

/// Tries the method on the smallest such problem.
pub(super) fn check(settings: &Settings) -> Result<(), String> {
    if settings.min_arrivals.is_some() || settings.max_delay.is_some() {
        return Err(
            "`pca` takes three sums, so --min-arrivals and --max-delay do not apply.".into(),
        );
    }
    let loss = Unexplained::new(Symmetric::from_fn(1, |_, _| 1.0), 1.0);
    solver(loss, 1.0, 1, vec![1.0], settings).map(drop)
}

/// The outcome, whose point is V column after column, and the iterations taken.
pub(super) fn find(
    covariance: &Symmetric,
    rank: usize,
    l1: f64,
    settings: &Settings,
    tolerance: f64,
) -> Result<(Outcome, u64), Fault> {
    let (rows, limit) = (
        covariance.size(),
        settings.max_rounds.unwrap_or(MOST_ITERATIONS),
    );
    let too_large = || {
        Fault::new(
            "the columns' variances, or --l1, are too large to compute with. Bring them nearer to 1, as --standardize does for the variances.",
        )
    };
    let mut start = covariance
        .leading_eigenvectors(rank)
        .ok_or_else(too_large)?;
    let largest = dot(&start[..rows], &covariance.apply(&start[..rows]));
    // In this unit no number is far from 1.
    let (unit, mut scaled) = (largest + l1, covariance.clone());
    scaled.scale(1.0 / unit);
    let (loss, weight) = (Unexplained::new(scaled, largest / unit), l1 / unit);
    if l1 > 0.0 {
        // Eigenvectors of symmetric data can be saddle points of the penalized problem.
        let mut rng = ChaCha8Rng::seed_from_u64(settings.seed);
        start
            .iter_mut()
            .for_each(|x| *x += rng.random_range(-JITTER..JITTER));
    }
    let mut solver = solver(loss.clone(), weight, rows, start, settings).map_err(Fault::new)?;
    let split = solver.solve(SPLIT_ITERATIONS.min(limit / 2) * u64::from(l1 > 0.0));
    let split = split.map_err(|error| Fault::new(error.to_string()))?;
    let found = polish(
        loss,
        weight,
        solver.point(0).to_vec(),
        tolerance,
        limit - split.iterations,
    );
    let status = match found.error <= tolerance {
        _ if !(unit * found.objective).is_finite() => return Err(too_large()),
        true if l1 == 0.0 => Status::Converged,
        true => Status::Stationary,
        false => Status::MaxRounds,
    };
    let assessment = Assessment {
        point: found.loadings,
        objective: unit * found.objective,
        error: found.error,
        verdict: Some(status),
    };
    Ok((
        Outcome {
            status,
            has_stalled: false,
            method: split.method,
            assessment,
            delays: None,
        },
        split.iterations + found.steps,
    ))
}
