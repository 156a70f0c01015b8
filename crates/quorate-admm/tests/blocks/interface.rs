//! What holds for every method: maps are interchangeable, nothing allocates, and faults are clear.

use quorate_admm::Solver;
use quorate_admm::Status::{Converged, MaxRounds};
use quorate_admm::registry::Preset;
use quorate_core::prox::{Ball, Concave};
use quorate_core::subproblem::composite::{Block, Map};

use crate::fixture::*;
use crate::stochastic::regression;

#[test]
fn dense_sparse_and_closure_maps_give_one_answer() {
    let planted = Planted::new(10.0, 0.2);
    let (forward, backward) = (planted.matrix.clone(), planted.matrix.clone());
    let triples = planted
        .matrix
        .iter()
        .enumerate()
        .map(|(k, &a)| (k / SIZE, k % SIZE, a));
    let apply = move |x: &[f64], out: &mut [f64]| out.copy_from_slice(&times(&forward, x));
    let closures = Map::linear(SIZE, SIZE, apply, move |y, out| {
        out.copy_from_slice(&transposed_times(&backward, y))
    });
    for map in [Map::sparse(SIZE, SIZE, triples.collect()), closures] {
        assert_near(
            &solve(planted.blocks_with(map), "auto", &[], Converged).points[0],
            &planted.x,
            1e-4,
            "x",
        );
    }
}

#[test]
fn no_iteration_allocates() {
    let problems: [fn() -> Vec<Block>; 3] = [
        || Planted::new(10.0, 0.2).blocks(),
        || Planted::new(10.0, 0.2).blocks().split_off(1),
        || regression().0,
    ];
    let mut measured = 0;
    for preset in Preset::all() {
        let solvers = Vec::from_iter(
            problems
                .iter()
                .filter_map(|blocks| Solver::new(blocks(), preset.name, &[]).ok()),
        );
        measured += usize::from(!solvers.is_empty());
        for solver in solvers {
            let mut solver = advance(solver, 3);
            let counted =
                allocation_counter::measure(|| (0..100).for_each(|_| drop(solver.step())));
            assert_eq!(counted.count_total, 0, "{}", preset.name);
        }
    }
    assert_eq!(measured, 28);
}

#[test]
fn tiny_steps_and_constraints_that_cannot_be_met_are_not_called_solved() {
    let apart = || {
        let ball = |centre, sign| {
            Block::new(1)
                .proximal(Ball::new(vec![centre], 1.0))
                .coupled(Map::scaled(1, sign), Vec::new())
        };
        vec![ball(0.0, 1.0), ball(2.01, -1.0)]
    };
    for method in [
        "admm",
        "ladmm-2",
        "acc-ladmm-2",
        "admm-gbs",
        "ladmm-ps",
        "padmm-ea",
        "sdd-adaptive",
    ] {
        let status = |blocks, options| start(blocks, method, options).solve(3000).unwrap().status;
        assert_eq!(
            status(Planted::new(10.0, 0.2).blocks(), &[("rho", 1e12)]),
            MaxRounds,
            "{method}"
        );
        assert!(!status(apart(), &[]).is_success(), "{method}");
    }
}

#[test]
fn a_bad_pairing_or_block_says_what_is_wrong() {
    let refusal = |blocks, method, options: Options| {
        Solver::new(blocks, method, options)
            .and_then(|mut solver| solver.solve(9))
            .unwrap_err()
    };
    let (planted, lone) = (
        || Planted::new(10.0, 0.2).blocks(),
        || Block::new(2).coupled(Map::identity(2), vec![1.0; 2]),
    );
    let failing = |x: &[f64], gradient: &mut [f64]| {
        gradient.fill(if x[0] < 0.5 { 0.0 } else { f64::NAN });
        0.0
    };
    for (error, words) in [
        (refusal(planted(), "svrg-admm", &[]), "a mean over rows"),
        (refusal(planted(), "multipliers", &[]), "exactly one block"),
        (refusal(planted(), "cadmm", &[]), "agree on x"),
        (
            refusal(planted(), "admm-pc", &[("batch", 2.0)]),
            "It has: nu",
        ),
        (
            refusal(planted(), "admm-pc", &[("nu", 2.0)]),
            "give nu a number",
        ),
        (refusal(planted(), "simplex", &[]), "no method simplex"),
        (
            refusal(vec![lone().proximal(Concave::l0(1.0))], "admm", &[]),
            "a convex problem",
        ),
        (
            refusal(vec![lone().start(vec![0.0])], "auto", &[]),
            "block 0 has a start of the wrong length",
        ),
        (
            refusal(vec![lone(), planted().remove(0)], "auto", &[]),
            "block 0 has 2 rows",
        ),
        (refusal(vec![lone().smooth(failing)], "auto", &[]), "NaN"),
        (refusal(Vec::new(), "auto", &[]), "no block"),
    ] {
        assert!(error.to_string().contains(words), "{error}");
    }
}
