//! Methods that sample rows.

use quorate_admm::Status::{Converged, Stationary};
use quorate_core::linalg::{Cholesky, Symmetric, axpy, distance, dot, norm};
use quorate_core::prox::ElasticNet;
use quorate_core::subproblem::composite::{Block, LeastSquares, Map, Smooth};

use crate::fixture::*;

const ROWS: usize = 400;
const RIDGE: f64 = 0.05;

pub fn with_ridge(loss: impl Smooth + 'static) -> Vec<Block> {
    vec![
        Block::new(SIZE)
            .smooth(loss)
            .coupled(Map::identity(SIZE), Vec::new()),
        Block::new(SIZE)
            .proximal(ElasticNet::new(0.0, RIDGE))
            .coupled(Map::scaled(SIZE, -1.0), Vec::new()),
    ]
}

/// Ridge regression, and its closed form.
pub fn regression() -> (Vec<Block>, Vec<f64>) {
    let (matrix, mut right) = (gaussian(1, ROWS * SIZE), gaussian(2, ROWS));
    axpy(1.0, &times(&matrix, &gaussian(3, SIZE)), &mut right);
    let mut gram = Symmetric::from_fn(SIZE, |i, j| {
        matrix.chunks(SIZE).map(|row| row[i] * row[j]).sum()
    });
    gram.add_diagonal(|_| RIDGE * ROWS as f64);
    let mut answer = transposed_times(&matrix, &right);
    Cholesky::new(gram).unwrap().solve(&mut answer);
    (with_ridge(LeastSquares::new(matrix, right)), answer)
}

#[test]
fn each_meets_the_closed_form() {
    for (method, tolerance) in [
        ("sadmm", 1e-2),
        ("svrg-admm", 1e-6),
        ("sadmm-ma", 1e-6),
        ("sadmm-nc", 1e-3),
        ("spider-admm", 1e-6),
    ] {
        let (blocks, answer) = regression();
        assert_near(
            &solve(blocks, method, &[("tol", tolerance)], Converged).points[0],
            &answer,
            tolerance,
            method,
        );
    }
}

#[test]
fn only_variance_reduction_reaches_high_accuracy_with_a_fixed_batch() {
    let error = |method, seed| {
        let (blocks, answer) = regression();
        let solver = start(
            blocks,
            method,
            &[("batch", 10.0), ("growth", 0.0), ("seed", seed)],
        );
        distance(advance(solver, 12_000).point(0), &answer) / norm(&answer)
    };
    let [plain, snapshot, accelerated] =
        ["sadmm", "svrg-admm", "sadmm-ma"].map(|method| error(method, 0.0));
    assert!((1e-4..1e-2).contains(&plain), "{plain}");
    assert!(
        snapshot < 1e-9 && accelerated < 1e-7,
        "{snapshot} {accelerated}"
    );
    assert_eq!(error("sadmm", 0.0), plain);
    assert_ne!(error("sadmm", 1.0), plain);
}

/// The mean of 1/(1 + exp(row·x)).
#[derive(Clone)]
struct Sigmoid(Vec<f64>);

impl Smooth for Sigmoid {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.batch_gradient(x, &Vec::from_iter(0..ROWS), gradient);
        times(&self.0, x)
            .iter()
            .map(|margin| 1.0 / (1.0 + margin.exp()))
            .sum::<f64>()
            / ROWS as f64
    }

    fn batch_gradient(&mut self, x: &[f64], rows: &[usize], gradient: &mut [f64]) {
        gradient.fill(0.0);
        for row in rows.iter().map(|k| &self.0[k * SIZE..][..SIZE]) {
            axpy(
                -0.25 / ((dot(row, x) / 2.0).cosh().powi(2) * rows.len() as f64),
                row,
                gradient,
            );
        }
    }

    fn lipschitz(&self) -> Option<f64> {
        Some(0.3)
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn rows(&self) -> Option<(usize, f64)> {
        Some((ROWS, 3.0))
    }
}

#[test]
fn spider_leaves_no_noise_where_sadmm_nc_needs_a_larger_batch() {
    let loss = Sigmoid(gaussian(4, ROWS * SIZE).iter().map(|a| a + 0.3).collect());
    let slope = |x: &[f64]| {
        let mut gradient = vec![0.0; SIZE];
        loss.clone().gradient(x, &mut gradient);
        axpy(RIDGE, x, &mut gradient);
        norm(&gradient)
    };
    let after = |method, batch| {
        let solver = start(
            with_ridge(loss.clone()),
            method,
            &[("batch", batch), ("growth", 0.0)],
        );
        slope(advance(solver, 4000).point(0))
    };
    let [small, large, spider] = [
        after("sadmm-nc", 10.0),
        after("sadmm-nc", 200.0),
        after("spider-admm", 20.0),
    ];
    assert!(
        large < small / 1.5 && large > 1e-4 && spider < 1e-10,
        "{small} {large} {spider}"
    );
    assert!(
        slope(&solve(with_ridge(loss.clone()), "spider-admm", &[], Stationary).points[0]) < 1e-6
    );
}
