//! Nonconvex blocks, whose answers are checked against the first-order conditions.

use quorate_admm::Solver;
use quorate_admm::Status::{MaxRounds, Stationary};
use quorate_core::components::Unexplained;
use quorate_core::linalg::{Symmetric, axpy, difference, distance, dot, norm};
use quorate_core::prox::{Ball, Bounds, Concave, ElasticNet, Orthonormal};
use quorate_core::subproblem::composite::{Block, Map, Quadratic, Smooth};

use crate::fixture::*;

fn round(size: usize, centre: &[f64]) -> Quadratic {
    quadratic(
        &spectral(0, &vec![1.0; size]),
        centre.iter().map(|x| -x).collect(),
    )
}

#[test]
fn ladmm_mb_recovers_a_signal_under_a_discontinuous_penalty() {
    let (matrix, signal) = (gaussian(1, 40 * 6), [0.0, 3.0, 0.0, 0.0, -2.0, 0.0]);
    let mut measured = times(&matrix, &signal);
    axpy(0.05, &gaussian(2, 40), &mut measured);
    let blocks = vec![
        Block::new(6)
            .proximal(Concave::l0(1.0))
            .coupled(Map::dense(40, 6, matrix.clone()), Vec::new()),
        Block::new(40)
            .smooth(round(40, &measured))
            .coupled(Map::scaled(40, -1.0), Vec::new()),
    ];
    let solution = solve(blocks, "auto", &[("tol", 1e-9)], Stationary);
    assert_eq!(solution.method, "ladmm-mb");
    let x = &solution.points[0];
    let gradient = transposed_times(&matrix, &difference(&times(&matrix, x), &measured));
    for k in 0..6 {
        assert!(
            if signal[k] == 0.0 {
                x[k] == 0.0
            } else {
                gradient[k].abs() < 1e-6
            },
            "{x:?}"
        );
    }
}

#[test]
fn flex_sharing_never_raises_the_lagrangian_whoever_takes_part() {
    let price = |y: &[f64], gradient: &mut [f64]| {
        gradient
            .iter_mut()
            .zip(y)
            .for_each(|(g, t)| *g = 2.0 * t / (1.0 + t * t));
        y.iter().map(|t| (t * t).ln_1p()).sum()
    };
    let wishes = [1, 2, 3].map(|seed| Vec::from_iter(gaussian(seed, 4).iter().map(|x| 2.0 * x)));
    let blocks = || {
        let own = wishes.iter().map(|wish| {
            Block::new(4)
                .smooth(round(4, wish))
                .coupled(Map::identity(4), Vec::new())
        });
        Vec::from_iter(
            own.chain([Block::new(4)
                .smooth(price)
                .coupled(Map::scaled(4, -1.0), Vec::new())]),
        )
    };
    let lagrangian = |solver: &Solver| {
        let own: f64 = (0..3)
            .map(|k| distance(solver.point(k), &wishes[k]).powi(2) / 2.0)
            .sum();
        own + price(solver.point(3), &mut [0.0; 4]) + augmentation(solver)
    };
    let iterations = [("chance", 1.0), ("chance", 0.5), ("period", 3.0)].map(|rule| {
        assert_descends(start(blocks(), "flex-sharing", &[rule]), 200, lagrangian);
        let solution = start(blocks(), "flex-sharing", &[rule, ("tol", 1e-8)])
            .solve(100_000)
            .unwrap();
        let mut slope = [0.0; 4];
        price(&solution.points[3], &mut slope);
        for (x, wish) in solution.points.iter().zip(&wishes) {
            assert_near(&difference(wish, x), &slope, 1e-6, rule.0);
        }
        solution.iterations
    });
    assert!(
        iterations[0] < iterations[1].min(iterations[2]),
        "{iterations:?}"
    );
}

#[test]
fn padmm_ea_needs_its_average_on_indefinite_problems_over_a_box() {
    let solved = |options: Options| {
        let is_solved = |&seed: &u64| {
            let (hessian, linear, matrix) = (
                spectral(seed, &gaussian(seed + 100, 20)),
                gaussian(seed + 200, 20),
                gaussian(seed + 300, 100),
            );
            let (cost, right) = (
                quadratic(&hessian, linear.clone()),
                times(&matrix, &[0.5; 20]),
            );
            let block = Block::new(20)
                .smooth(cost)
                .proximal(Bounds::new(vec![0.0; 20], vec![1.0; 20]));
            let blocks = vec![block.coupled(Map::dense(5, 20, matrix.clone()), right.clone())];
            let solution = start(blocks, "padmm-ea", options).solve(30_000).unwrap();
            let (x, mut slope) = (
                &solution.points[0],
                transposed_times(&matrix, &solution.multiplier),
            );
            axpy(1.0, &hessian.apply(x), &mut slope);
            let projected =
                Vec::from_iter((0..20).map(|k| (x[k] - slope[k] - linear[k]).clamp(0.0, 1.0)));
            let holds = distance(x, &projected) + distance(&times(&matrix, x), &right) < 1e-4;
            assert!(holds || solution.status == MaxRounds, "seed {seed}");
            solution.status == Stationary
        };
        (0..20).filter(is_solved).count()
    };
    assert_eq!(solved(&[]), 20);
    assert!(solved(&[("averaging", 1.0)]) < 20);
}

#[test]
fn ipds_admm_grows_its_penalty_as_a_cube_root_and_answers_with_exact_zeros() {
    // Two groups of three columns, and two columns of noise.
    let entry = |i: usize, j: usize| {
        f64::from(i == j)
            + if i < 6 && i / 3 == j / 3 {
                [3.0, 2.0][i / 3]
            } else {
                0.02
            }
    };
    let mut frame = gaussian(1, 16);
    quorate_core::prox::Proximal::prox(&mut Orthonormal::new(8), 1.0, &mut frame);
    let block = |sign| {
        Block::new(16)
            .start(frame.clone())
            .coupled(Map::scaled(16, sign), Vec::new())
    };
    let sparse = block(-1.0)
        .smooth(Unexplained::new(Symmetric::from_fn(8, entry), 10.1))
        .proximal(ElasticNet::l1(0.5));
    let early = advance(
        start(
            vec![block(1.0).proximal(Orthonormal::new(8)), sparse],
            "ipds-admm",
            &[("rho", 40.0)],
        ),
        126,
    );
    let (first_penalty, first_gap) = (early.penalty(), distance(early.point(0), early.point(1)));
    let late = advance(early, 8001 - 126);
    assert!((first_penalty - 40.0 * 3.5).abs() + (late.penalty() - 40.0 * 11.0).abs() < 1e-9);
    assert!(distance(late.point(0), late.point(1)) < first_gap / 2.0);
    let mut supports = Vec::from_iter(
        late.point(1)
            .chunks(8)
            .map(|v| Vec::from_iter((0..8).filter(|&k| v[k] != 0.0))),
    );
    supports.sort();
    assert_eq!(supports, [[0, 1, 2], [3, 4, 5]]);
    // The sparse copy falls short by l1 times the smoothing's width, 4/β.
    let shortfall = 0.5 * 4.0 / late.penalty();
    assert!(
        late.point(1)
            .iter()
            .all(|&x| x == 0.0 || (x.abs() + shortfall - 3.0_f64.sqrt().recip()).abs() < 1e-4)
    );
}

/// xᵀQx on xᵀBx = 1, where Q and B share their axes. The least ratio of their eigenvalues is −2.
fn qcqp() -> (Vec<Block>, Quadratic) {
    let cost = quadratic(
        &spectral(1, &[-4.0, -6.0, 2.0, 8.0, -1.0, 3.0]),
        vec![0.0; 6],
    );
    let shape = spectral(1, &[1.0, 3.0, 2.0, 1.0, 4.0, 2.0]);
    let twin = shape.clone();
    let transpose = move |x: &[f64], y: &[f64], out: &mut [f64]| {
        (out.iter_mut().zip(twin.apply(x))).for_each(|(out, slope)| *out = 2.0 * y[0] * slope);
    };
    let map = Map::nonlinear(
        1,
        6,
        move |x, out| out[0] = dot(x, &shape.apply(x)),
        transpose,
    );
    let block = Block::new(6)
        .start(vec![0.3; 6])
        .smooth(cost.clone())
        .proximal(Ball::new(vec![0.0; 6], 10.0));
    (vec![block.coupled(map, vec![1.0])], cost)
}

#[test]
fn sdd_admm_descends_and_stays_infeasible_by_one_over_its_penalty() {
    for beta in [10.0, 100.0, 1000.0] {
        let ((blocks, cost), options) = (qcqp(), [("rho", beta), ("tol", 1e-6)]);
        let potential = |solver: &Solver| {
            cost.clone().gradient(solver.point(0), &mut [0.0; 6])
                + augmentation(solver)
                + 4.0 * solver.multiplier()[0].powi(2) / (2.0 * beta)
        };
        assert_descends(start(blocks, "sdd-admm", &options), 500, potential);
        let mut solver = start(qcqp().0, "sdd-admm", &options);
        assert_eq!(solver.solve(40_000).unwrap().status, MaxRounds);
        assert_near(
            solver.residual(),
            &[2.0 / (0.75 * beta)],
            1e-4,
            "r = q/(β(1 − 1/ω))",
        );
    }
}

#[test]
fn sdd_adaptive_reaches_the_least_generalized_eigenvalue() {
    let solution = solve(qcqp().0, "auto", &[("tol", 1e-4)], Stationary);
    assert_eq!(solution.method, "sdd-adaptive");
    assert!(
        (solution.objective + 2.0).abs() < 1e-3 && solution.violation < 2e-4,
        "{solution:?}"
    );
    assert_near(&solution.multiplier, &[2.0], 1e-3, "the multiplier");
}

#[test]
fn udd_alm_never_raises_the_lagrangian_and_its_multiplier_descends() {
    let mut cost = quadratic(&spectral(1, &[-2.0, -1.0, -0.5, -0.1]), vec![0.0; 4]);
    let blocks = |cost: &Quadratic, l1| {
        let x = Block::new(4)
            .start(vec![0.4; 4])
            .smooth(cost.clone())
            .proximal(Ball::new(vec![0.0; 4], 1.0));
        let z = Block::new(4)
            .start(gaussian(2, 4))
            .proximal(ElasticNet::l1(l1));
        vec![
            x.coupled(Map::identity(4), Vec::new()),
            z.coupled(Map::scaled(4, -1.0), Vec::new()),
        ]
    };
    let lagrangian = |solver: &Solver| {
        let sizes: f64 = solver.point(1).iter().map(|z| z.abs()).sum();
        cost.clone().gradient(solver.point(0), &mut [0.0; 4]) + 0.2 * sizes + augmentation(solver)
    };
    for step in [1e-6, 0.1] {
        let options = [("rho", 100.0), ("step", step)];
        assert_descends(
            start(blocks(&cost, 0.2), "udd-alm", &options),
            1000,
            lagrangian,
        );
        let first = advance(start(blocks(&cost, 0.2), "udd-alm", &options), 1);
        assert_near(
            first.multiplier(),
            &Vec::from_iter(first.residual().iter().map(|r| -step * r)),
            1e-12,
            "λ",
        );
    }
    // With almost no l1, the answer is the eigenvector of −2.
    let solution = solve(blocks(&cost, 1e-6), "udd-alm", &[("tol", 1e-3)], Stationary);
    assert!(
        (cost.gradient(&solution.points[0], &mut [0.0; 4]) + 1.0).abs() < 1e-4
            && norm(&solution.points[0]) < 1.0 + 1e-12
    );
}
