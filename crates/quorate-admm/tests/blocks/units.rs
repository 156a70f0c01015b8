//! Closures in any units, and what the solver proves of built-in functions.

use std::cell::Cell;
use std::rc::Rc;

use quorate_admm::Status::{Converged, Infeasible, Unbounded};
use quorate_core::prox::Bounds;
use quorate_core::subproblem::composite::{Block, Map, Quadratic};

use crate::fixture::*;

/// −Σ weight·log xⱼ, with no prox.
fn utility(weight: f64) -> impl FnMut(&[f64], &mut [f64]) -> f64 {
    move |x, gradient| {
        (gradient.iter_mut().zip(x)).for_each(|(g, x)| *g = -weight / x);
        x.iter().map(|x| -weight * x.ln()).sum()
    }
}

#[test]
fn log_utilities_share_budgets_of_any_size() {
    let weights = [1.0, 2.0, 3.0, 4.0];
    for budgets in [[10.0; 2], [1e4; 2], [1e9; 2], [10.0, 1e9]] {
        for (has_floor, has_slack) in [(false, false), (true, false), (true, true)] {
            let above = |floor| Bounds::new(vec![floor; 2], vec![f64::INFINITY; 2]);
            let agent = |weight: f64| {
                let share = budgets.map(|budget| budget / 4.0).into();
                let block = Block::new(2).start(vec![1.0; 2]).smooth(utility(weight));
                let block = block.coupled(Map::identity(2), share);
                if has_floor {
                    block.proximal(above(1e-9))
                } else {
                    block
                }
            };
            let mut blocks = Vec::from(weights.map(agent));
            blocks.extend(has_slack.then(|| {
                Block::new(2)
                    .proximal(above(0.0))
                    .coupled(Map::identity(2), Vec::new())
            }));
            let solution = start(blocks, "auto", &[]).solve(1500).unwrap();
            assert_eq!(solution.status, Converged, "{budgets:?}: {solution:?}");
            for (k, budget) in budgets.into_iter().enumerate() {
                assert_near(&[solution.points[0][k]], &[budget / 10.0], 1e-4, "a share");
                assert_near(&[solution.multiplier[k]], &[10.0 / budget], 1e-4, "a price");
            }
        }
    }
}

#[test]
fn a_gradient_alone_is_solved_in_few_calls_whatever_its_condition() {
    let curvatures = Vec::from_iter((0..SIZE).map(|k| 1e6_f64.powf(k as f64 / (SIZE - 1) as f64)));
    let (hessian, answer, calls) = (
        spectral(1, &curvatures),
        gaussian(2, SIZE),
        Rc::new(Cell::new(0)),
    );
    let (pull, counter) = (hessian.apply(&answer), calls.clone());
    let f = move |x: &[f64], gradient: &mut [f64]| {
        counter.set(counter.get() + 1);
        let product = hessian.apply(x);
        (0..SIZE).for_each(|k| gradient[k] = product[k] - pull[k]);
        0.0
    };
    let block = Block::new(SIZE).smooth(f).coupled(
        Map::dense(1, SIZE, vec![1.0; SIZE]),
        vec![answer.iter().sum()],
    );
    let solution = solve(vec![block], "auto", &[("tol", 1e-9)], Converged);
    assert_near(&solution.points[0], &answer, 1e-4, "x");
    // Accelerated gradient steps would need about √κ·ln(1e8), or 18,000, for each solve.
    assert!(calls.get() < 5000, "{}", calls.get());
}

#[test]
fn built_in_functions_prove_that_there_is_no_optimum_and_closures_do_not() {
    let block = |slope: f64, ends: [f64; 2], sign: f64| {
        Block::new(1)
            .smooth(Quadratic::new(&[], vec![slope]))
            .proximal(Bounds::new(vec![ends[0]], vec![ends[1]]))
            .coupled(Map::scaled(1, sign), Vec::new())
    };
    let open = [1.0, f64::INFINITY];
    for method in ["auto", "ladmm-2", "ladmm-ps"] {
        solve(
            vec![block(1.0, [0.0, 1.0], 1.0), block(1.0, [2.0, 3.0], -1.0)],
            method,
            &[],
            Infeasible,
        );
        solve(
            vec![block(-2.0, open, 1.0), block(1.0, open, -1.0)],
            method,
            &[],
            Unbounded,
        );
        let falling = |x: &[f64], gradient: &mut [f64]| {
            gradient[0] = -2.0;
            -2.0 * x[0]
        };
        let blocks = vec![
            block(0.0, open, 1.0).smooth(falling),
            block(1.0, open, -1.0),
        ];
        let status = start(blocks, method, &[]).solve(2000).unwrap().status;
        assert!(!status.is_success() && status != Unbounded, "{method}");
    }
}
