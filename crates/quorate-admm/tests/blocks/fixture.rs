//! Problems whose answer is chosen first. Their data then follow from the KKT conditions.

use quorate_admm::Status;
use quorate_admm::{Solution, Solver};
use quorate_core::linalg::{Symmetric, difference, distance, dot, norm};
use quorate_core::prox::ElasticNet;
use quorate_core::subproblem::composite::{Block, Map, Quadratic};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub const SIZE: usize = 12;
pub type Options<'a> = &'a [(&'a str, f64)];

pub fn gaussian(seed: u64, count: usize) -> Vec<f64> {
    let draws = ChaCha8Rng::seed_from_u64(seed).sample_iter(StandardNormal);
    draws.take(count).collect()
}

/// A matrix with these eigenvalues, and axes that a reflection turns.
pub fn spectral(seed: u64, values: &[f64]) -> Symmetric {
    let mirror = gaussian(seed, values.len());
    let axis = |k: usize, i: usize| {
        f64::from(k == i) - 2.0 * mirror[k] * mirror[i] / dot(&mirror, &mirror)
    };
    Symmetric::from_fn(values.len(), |i, j| {
        (0..values.len())
            .map(|k| values[k] * axis(k, i) * axis(k, j))
            .sum()
    })
}

pub fn quadratic(matrix: &Symmetric, linear: Vec<f64>) -> Quadratic {
    Quadratic::new(
        &Vec::from_iter((0..matrix.size()).flat_map(|i| matrix.row(i).to_vec())),
        linear,
    )
}

pub fn times(matrix: &[f64], x: &[f64]) -> Vec<f64> {
    matrix.chunks(x.len()).map(|row| dot(row, x)).collect()
}

pub fn transposed_times(matrix: &[f64], y: &[f64]) -> Vec<f64> {
    let width = matrix.len() / y.len();
    Vec::from_iter((0..width).map(|j| (0..y.len()).map(|i| matrix[i * width + j] * y[i]).sum()))
}

/// An elastic net on x and a quadratic on y, with Ax − y = b.
pub struct Planted {
    l1: f64,
    pub matrix: Vec<f64>,
    pub hessian: Symmetric,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub multiplier: Vec<f64>,
}

impl Planted {
    /// The quadratic's curvature runs from 1 to `kappa`. A is I plus `mixing` times noise.
    pub fn new(kappa: f64, mixing: f64) -> Self {
        Self::with_l1(kappa, mixing, 0.7)
    }

    pub fn with_l1(kappa: f64, mixing: f64, l1: f64) -> Self {
        let mut matrix = Vec::from_iter(gaussian(1, SIZE * SIZE).iter().map(|a| mixing * a));
        matrix.iter_mut().step_by(SIZE + 1).for_each(|a| *a += 1.0);
        let multiplier = gaussian(2, SIZE);
        let x = transposed_times(&matrix, &multiplier)
            .iter()
            .map(|pull| pull.clamp(-l1, l1) - pull)
            .collect();
        let values = Vec::from_iter((0..SIZE).map(|k| kappa.powf(k as f64 / (SIZE - 1) as f64)));
        Self {
            l1,
            hessian: spectral(3, &values),
            y: gaussian(4, SIZE),
            matrix,
            x,
            multiplier,
        }
    }

    pub fn blocks(&self) -> Vec<Block> {
        self.blocks_with(Map::dense(SIZE, SIZE, self.matrix.clone()))
    }

    pub fn blocks_with(&self, map: Map) -> Vec<Block> {
        let right = difference(&times(&self.matrix, &self.x), &self.y);
        let cost = quadratic(
            &self.hessian,
            difference(&self.multiplier, &self.hessian.apply(&self.y)),
        );
        vec![
            Block::new(SIZE)
                .proximal(ElasticNet::new(self.l1, 1.0))
                .coupled(map, right),
            Block::new(SIZE)
                .smooth(cost)
                .coupled(Map::scaled(SIZE, -1.0), Vec::new()),
        ]
    }

    pub fn error(&self, solver: &Solver) -> f64 {
        distance(solver.point(0), &self.x).hypot(distance(solver.point(1), &self.y)) / norm(&self.y)
    }

    /// The iterations to an error of 1e-6.
    #[track_caller]
    pub fn count(&self, method: &str, options: Options) -> f64 {
        count(start(self.blocks(), method, options), |solver| {
            self.error(solver)
        })
    }
}

#[track_caller]
pub fn start(blocks: Vec<Block>, method: &str, options: Options) -> Solver {
    Solver::new(blocks, method, options).unwrap()
}

pub fn advance(mut solver: Solver, iterations: u64) -> Solver {
    for _ in 0..iterations {
        solver.step().unwrap();
    }
    solver
}

#[track_caller]
pub fn count(mut solver: Solver, error: impl Fn(&Solver) -> f64) -> f64 {
    for iteration in 1..1_000_000 {
        solver.step().unwrap();
        if error(&solver) < 1e-6 {
            return f64::from(iteration);
        }
    }
    panic!("the error stays at {}", error(&solver));
}

#[track_caller]
pub fn solve(blocks: Vec<Block>, method: &str, options: Options, status: Status) -> Solution {
    let solution = start(blocks, method, options).solve(200_000).unwrap();
    assert_eq!(solution.status, status, "{solution:?}");
    solution
}

#[track_caller]
pub fn assert_near(found: &[f64], wanted: &[f64], tolerance: f64, what: &str) {
    assert!(
        distance(found, wanted) <= tolerance * norm(wanted),
        "{what}: {found:?} is not {wanted:?}"
    );
}

/// Checks that `measure` never rises by more than rounding, and that it falls.
#[track_caller]
pub fn assert_descends(mut solver: Solver, iterations: u64, measure: impl Fn(&Solver) -> f64) {
    let mut next = || {
        solver.step().unwrap();
        measure(&solver)
    };
    let values = Vec::from_iter((0..iterations).map(|_| next()));
    for (k, pair) in values.windows(2).enumerate() {
        assert!(
            pair[1] <= pair[0] + 1e-11 * pair[0].abs().max(1.0),
            "iteration {k}: {pair:?}"
        );
    }
    assert!(values[values.len() - 1] < values[0] - 1e-3);
}

/// λᵀr + β‖r‖²/2.
pub fn augmentation(solver: &Solver) -> f64 {
    dot(solver.multiplier(), solver.residual())
        + solver.penalty() * dot(solver.residual(), solver.residual()) / 2.0
}
