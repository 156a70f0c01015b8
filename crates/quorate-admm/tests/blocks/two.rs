//! One and two convex blocks.

use std::cell::Cell;
use std::rc::Rc;

use quorate_admm::Status::{Converged, Diverged};
use quorate_core::linalg::{axpy, distance, norm};
use quorate_core::subproblem::composite::{Block, Map, Quadratic};

use crate::fixture::*;

const METHODS: [&str; 7] = [
    "admm",
    "bregman-admm",
    "ladmm-1",
    "ladmm-2",
    "acc-ladmm-1",
    "acc-ladmm-2",
    "acc-ladmm-3",
];

#[test]
fn each_method_finds_the_planted_point_its_zeros_and_its_multiplier() {
    let planted = Planted::new(100.0, 0.2);
    assert!(planted.x.contains(&0.0));
    for method in METHODS {
        let solution = solve(planted.blocks(), method, &[("tol", 1e-9)], Converged);
        assert_near(&solution.points[0], &planted.x, 1e-6, method);
        assert_near(&solution.points[1], &planted.y, 1e-6, method);
        assert_near(&solution.multiplier, &planted.multiplier, 1e-6, method);
        let zeros = |x: &[f64]| Vec::from_iter(x.iter().map(|&x| x == 0.0));
        assert_eq!(zeros(&solution.points[0]), zeros(&planted.x), "{method}");
    }
}

#[test]
fn iterations_grow_as_the_root_of_kappa_except_for_ladmm_2() {
    let growth = |method, fixes_penalty: bool| {
        let [easy, hard] = [100.0, 1e4].map(|kappa: f64| {
            let penalty = [("rho", kappa.sqrt())];
            // Zeros in x would hide the directions that are slowest.
            Planted::with_l1(kappa, 0.05, 0.0).count(method, &penalty[..usize::from(fixes_penalty)])
        });
        hard / easy
    };
    let [exact, linearized, accelerated] = [
        growth("admm", true),
        growth("ladmm-2", true),
        growth("acc-ladmm-3", false),
    ];
    assert!((5.0..15.0).contains(&exact), "admm: {exact}");
    assert!((40.0..150.0).contains(&linearized), "ladmm-2: {linearized}");
    assert!(
        (5.0..15.0).contains(&accelerated),
        "acc-ladmm-3: {accelerated}"
    );
}

#[test]
fn bregman_admm_with_no_distance_repeats_admm() {
    let planted = Planted::new(100.0, 0.2);
    let after = |method, options: Options| {
        advance(start(planted.blocks(), method, options), 20)
            .point(0)
            .to_vec()
    };
    let plain = after("admm", &[("rho", 10.0)]);
    assert_eq!(
        after("bregman-admm", &[("rho", 10.0), ("distance", 0.0)]),
        plain
    );
    assert!(distance(&after("bregman-admm", &[("rho", 10.0)]), &plain) > 1e-3);
}

#[test]
fn ladmm_1_repeats_admm_on_identities_and_never_solves_with_a_map() {
    let planted = Planted::new(100.0, 0.0);
    let after = |method| {
        advance(
            start(
                planted.blocks_with(Map::identity(SIZE)),
                method,
                &[("rho", 10.0)],
            ),
            20,
        )
    };
    assert_near(
        after("ladmm-1").point(0),
        after("admm").point(0),
        1e-12,
        "identities",
    );

    let planted = Planted::new(100.0, 0.2);
    let products = |method| {
        let (calls, forward, backward) = (
            Rc::new(Cell::new(0)),
            planted.matrix.clone(),
            planted.matrix.clone(),
        );
        let counter = Rc::clone(&calls);
        let apply = move |x: &[f64], out: &mut [f64]| {
            counter.set(counter.get() + 1);
            out.copy_from_slice(&times(&forward, x));
        };
        let map = Map::linear(SIZE, SIZE, apply, move |y, out| {
            out.copy_from_slice(&transposed_times(&backward, y))
        });
        let solver = start(planted.blocks_with(map), method, &[("rho", 10.0)]);
        calls.set(0);
        advance(solver, 30);
        calls.get()
    };
    assert!(
        products("ladmm-1") <= 61,
        "one for each step and each audit"
    );
    assert!(products("admm") > 300);
}

#[test]
fn fading_momentum_beats_ladmm_2_only_when_kappa_is_large() {
    let error = |kappa: f64, method, options: Options| {
        let planted = Planted::new(kappa, 0.2);
        planted.error(&advance(
            start(
                planted.blocks(),
                method,
                &[options, &[("rho", kappa.sqrt())]].concat(),
            ),
            1000,
        ))
    };
    for method in ["acc-ladmm-1", "acc-ladmm-2"] {
        assert!(
            error(1e4, method, &[("restart", 0.0)]) < error(1e4, "ladmm-2", &[]) / 5.0,
            "{method}"
        );
        assert!(
            error(100.0, method, &[("restart", 0.0)]) > error(100.0, "ladmm-2", &[]),
            "{method}"
        );
    }
}

#[test]
fn the_iterate_of_acc_ladmm_2_has_the_exact_zeros_that_an_average_loses() {
    let planted = Planted::new(100.0, 0.2);
    let zeros = |x: &[f64]| x.iter().filter(|&&x| x == 0.0).count();
    let after = |method| {
        zeros(advance(start(planted.blocks(), method, &[("restart", 0.0)]), 2000).point(0))
    };
    assert_eq!(after("acc-ladmm-2"), zeros(&planted.x));
    assert!(after("acc-ladmm-1") < zeros(&planted.x));
}

/// A quadratic with μ = 1 under four equations, and its answer.
fn one_block() -> (Vec<Block>, Vec<f64>) {
    let (planted, matrix) = (Planted::new(4.0, 0.0), gaussian(5, 4 * SIZE));
    let mut linear = transposed_times(&matrix, &gaussian(6, 4));
    axpy(-1.0, &planted.hessian.apply(&planted.y), &mut linear);
    let (cost, right) = (
        quadratic(&planted.hessian, linear),
        times(&matrix, &planted.y),
    );
    (
        vec![
            Block::new(SIZE)
                .smooth(cost)
                .coupled(Map::dense(4, SIZE, matrix), right),
        ],
        planted.y,
    )
}

#[test]
fn dual_ascent_needs_a_short_step_and_strong_convexity() {
    let (blocks, answer) = one_block();
    assert_near(
        &solve(blocks, "dual-ascent", &[("tol", 1e-9)], Converged).points[0],
        &answer,
        1e-7,
        "dual-ascent",
    );
    // For ‖x‖²/2 under x = b, the default step is 1.
    let round = || {
        vec![
            Block::new(2)
                .smooth(Quadratic::new(&[1.0, 0.0, 0.0, 1.0], vec![0.0; 2]))
                .coupled(Map::identity(2), vec![1.0, 2.0]),
        ]
    };
    assert!(solve(round(), "dual-ascent", &[], Converged).iterations <= 3);
    solve(round(), "dual-ascent", &[("step", 4.0)], Diverged);
    let refusal = quorate_admm::Solver::new(Planted::new(4.0, 0.0).blocks(), "dual-ascent", &[]);
    assert!(
        refusal
            .err()
            .unwrap()
            .to_string()
            .contains("strongly convex")
    );
}

#[test]
fn multipliers_is_faster_the_larger_its_penalty() {
    let counts = [0.1, 1.0, 10.0].map(|beta| {
        let (blocks, answer) = one_block();
        count(start(blocks, "multipliers", &[("rho", beta)]), |solver| {
            distance(solver.point(0), &answer) / norm(&answer)
        })
    });
    assert!(
        counts[0] > 2.0 * counts[1] && counts[1] > counts[2],
        "{counts:?}"
    );
}

#[test]
fn admm_nc_finds_the_nearest_point_of_two_discs() {
    let disc = |centre: f64| {
        Quadratic::new(&[1.0, 0.0, 0.0, 1.0], vec![-centre, 0.0])
            .plus((centre * centre - 25.0) / 2.0)
    };
    // The corner, a point on one arc, and a point inside.
    for (target, nearest) in [
        ([0.5, 9.0], [0.0, 4.0]),
        ([5.0, 6.0], [1.0, 3.0]),
        ([0.5, 1.0], [0.5, 1.0]),
    ] {
        let cost = Quadratic::new(&[1.0, 0.0, 0.0, 1.0], target.map(|x| -x).into());
        let blocks = vec![
            Block::new(2)
                .smooth(cost)
                .inequality(disc(-3.0))
                .coupled(Map::identity(2), Vec::new()),
            Block::new(2)
                .inequality(disc(3.0))
                .coupled(Map::scaled(2, -1.0), Vec::new()),
        ];
        let solution = solve(blocks, "admm-nc", &[("tol", 1e-7)], Converged);
        assert_near(&solution.points[0], &nearest, 1e-5, "admm-nc");
        assert!(solution.violation < 1e-5);
    }
}
