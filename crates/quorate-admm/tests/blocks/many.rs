//! Three convex blocks and more.

use quorate_admm::Status::{Converged, Diverged};
use quorate_core::linalg::{axpy, distance};
use quorate_core::subproblem::composite::{Block, Map};

use crate::fixture::*;

const CORRECTED: [&str; 4] = ["admm-gbs", "admm-pc", "ladmm-ps", "ladmm-spu"];

/// Chen, He, Ye and Yuan (2016). The answer is (1, 1, 1).
fn counterexample() -> Vec<Block> {
    let block =
        |column: [f64; 3]| Block::new(1).coupled(Map::dense(3, 1, column.into()), column.into());
    [[1.0, 1.0, 1.0], [1.0, 1.0, 2.0], [1.0, 2.0, 2.0]]
        .map(block)
        .into()
}

#[test]
fn only_the_plain_sweep_diverges_on_the_counterexample() {
    for options in [&[("rho", 1.0)][..], &[]] {
        solve(counterexample(), "mb-admm", options, Diverged);
        for method in CORRECTED {
            let solution = solve(counterexample(), method, options, Converged);
            assert_near(&solution.points.concat(), &[1.0; 3], 1e-4, method);
        }
    }
    let error =
        |solver: &quorate_admm::Solver| distance(&[0, 1, 2].map(|k| solver.point(k)[0]), &[1.0; 3]);
    let [gbs, pc, ps, spu] =
        CORRECTED.map(|method| count(start(counterexample(), method, &[("rho", 1.0)]), error));
    assert!(gbs.max(pc) < spu && spu < ps, "{gbs} {pc} {spu} {ps}");
}

/// Six quadratics in three unknowns each, under five equations, and the answer.
fn six_blocks() -> (Vec<Block>, Vec<f64>) {
    let multiplier = gaussian(0, 5);
    let block = |k: u64| {
        let (x, matrix, hessian) = (
            gaussian(10 + k, 3),
            gaussian(20 + k, 15),
            spectral(30 + k, &[1.0, 3.0, 9.0]),
        );
        let mut linear = transposed_times(&matrix, &multiplier);
        axpy(-1.0, &hessian.apply(&x), &mut linear);
        let right = times(&matrix, &x);
        (
            Block::new(3)
                .smooth(quadratic(&hessian, linear))
                .coupled(Map::dense(5, 3, matrix), right),
            x,
        )
    };
    let (blocks, points): (_, Vec<_>) = (0..6).map(block).unzip();
    (blocks, points.concat())
}

#[test]
fn each_finds_a_planted_point_by_steps_of_its_own() {
    let mut early: Vec<Vec<f64>> = Vec::new();
    for method in CORRECTED
        .into_iter()
        .chain(["mb-admm", "admm", "dual-ascent"])
    {
        let (blocks, answer) = six_blocks();
        assert_near(
            &solve(blocks, method, &[("tol", 1e-9)], Converged)
                .points
                .concat(),
            &answer,
            1e-6,
            method,
        );
        let options = [("rho", 1.0)];
        let solver = start(
            six_blocks().0,
            method,
            &options[..usize::from(method != "dual-ascent")],
        );
        let point = advance(solver, 4).point(0).to_vec();
        assert!(
            early.iter().all(|other| distance(other, &point) > 1e-4),
            "{method} repeats another"
        );
        early.push(point);
    }
}
