//! Local solves of problems with known optima, most from Hock and Schittkowski (1981).

use super::*;
use crate::subproblem::{PortTerm, ProofRequest, Provable, Subproblem};

const INF: f64 = f64::INFINITY;

/// The cost and then the constraints. Their derivatives come from differences.
struct Formulas {
    functions: fn(&[f64]) -> Vec<f64>,
    bounds: Vec<[f64; 2]>,
    ranges: Vec<[f64; 2]>,
}

fn slopes(functions: &dyn Fn(&[f64]) -> Vec<f64>, x: &[f64], j: usize) -> Vec<f64> {
    let [far_behind, behind, ahead, far_ahead] = [-2e-3, -1e-3, 1e-3, 2e-3].map(|step| {
        let mut moved = x.to_vec();
        moved[j] += step;
        functions(&moved)
    });
    Vec::from_iter(
        (0..ahead.len())
            .map(|i| (8.0 * (ahead[i] - behind[i]) - far_ahead[i] + far_behind[i]) / 12e-3),
    )
}

impl Nonlinear for Formulas {
    fn bounds(&self) -> Vec<[f64; 2]> {
        self.bounds.clone()
    }

    fn ranges(&self) -> Vec<[f64; 2]> {
        self.ranges.clone()
    }

    fn values(&mut self, x: &[f64], constraints: &mut [f64]) -> f64 {
        let all = (self.functions)(x);
        constraints.copy_from_slice(&all[1..]);
        all[0]
    }

    fn derivatives(
        &mut self,
        x: &[f64],
        gradient: &mut [f64],
        jacobian: &mut Vec<(usize, usize, f64)>,
    ) {
        for (j, slope) in gradient.iter_mut().enumerate() {
            let all = slopes(&self.functions, x, j);
            *slope = all[0];
            jacobian.extend((1..all.len()).map(|i| (i - 1, j, all[i])));
        }
    }

    fn hessian(&mut self, x: &[f64], multipliers: &[f64], hessian: &mut Vec<(usize, usize, f64)>) {
        for (i, j) in (0..x.len()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let all = slopes(&|x| slopes(&self.functions, x, i), x, j);
            hessian.push((i, j, all[0] + crate::linalg::dot(&all[1..], multipliers)));
        }
    }
}

fn block(
    functions: fn(&[f64]) -> Vec<f64>,
    start: &[f64],
    bounds: &[[f64; 2]],
    ranges: &[[f64; 2]],
    ports: Vec<Port>,
) -> NonlinearBlock {
    let function = Box::new(Formulas {
        functions,
        bounds: bounds.into(),
        ranges: ranges.into(),
    });
    let block = NonlinearBlock::new(NonlinearProgram {
        function,
        start: start.into(),
        units: Vec::new(),
        sizes: Vec::new(),
        ports,
    })
    .unwrap();
    let (logs, count) = block.cost_sizes();
    block.coupled((logs / count.max(1) as f64).exp(), &[])
}

fn evidence(block: &NonlinearBlock) -> crate::subproblem::Evidence {
    block
        .examine(&ProofRequest {
            point: Vec::new(),
            vanishing: Vec::new(),
            negligible: 0.0,
            tolerance: 1e-6,
        })
        .0
}

#[track_caller]
fn assert_solves(
    functions: fn(&[f64]) -> Vec<f64>,
    start: &[f64],
    bounds: &[[f64; 2]],
    ranges: &[[f64; 2]],
    optimum: f64,
) {
    let mut block = block(functions, start, bounds, ranges, Vec::new());
    assert_eq!(block.wrong_derivative(), None);
    block.respond(&[]).unwrap();
    let found = evidence(&block);
    assert!(
        (found.value - optimum).abs() < 1e-5 * (1.0 + optimum.abs()),
        "{} is not {optimum}",
        found.value
    );
    assert!(found.violation < 1e-7, "{}", found.violation);
}

#[test]
fn published_problems_reach_their_optima() {
    let rosenbrock = |x: &[f64]| vec![100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)];
    assert_solves(
        rosenbrock,
        &[-2.0, 1.0],
        &[[-INF, INF], [-1.5, INF]],
        &[],
        0.0,
    );
    let hs6 = |x: &[f64]| vec![(1.0 - x[0]).powi(2), 10.0 * (x[1] - x[0] * x[0])];
    assert_solves(hs6, &[-1.2, 1.0], &[], &[[0.0; 2]], 0.0);
    let hs7 = |x: &[f64]| {
        vec![
            (1.0 + x[0] * x[0]).ln() - x[1],
            (1.0 + x[0] * x[0]).powi(2) + x[1] * x[1],
        ]
    };
    assert_solves(hs7, &[2.0, 2.0], &[], &[[4.0; 2]], -3f64.sqrt());
    let hs39 = |x: &[f64]| {
        vec![
            -x[0],
            x[1] - x[0].powi(3) - x[2] * x[2],
            x[0] * x[0] - x[1] - x[3] * x[3],
        ]
    };
    assert_solves(hs39, &[2.0; 4], &[], &[[0.0; 2]; 2], -1.0);
    let hs40 = |x: &[f64]| {
        vec![
            -x[0] * x[1] * x[2] * x[3],
            x[0].powi(3) + x[1] * x[1],
            x[0] * x[0] * x[3] - x[2],
            x[3] * x[3] - x[1],
        ]
    };
    assert_solves(hs40, &[0.8; 4], &[], &[[1.0; 2], [0.0; 2], [0.0; 2]], -0.25);
    let hs71 = |x: &[f64]| {
        vec![
            x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
            x.iter().product(),
            crate::linalg::dot(x, x),
        ]
    };
    assert_solves(
        hs71,
        &[1.0, 5.0, 5.0, 1.0],
        &[[1.0, 5.0]; 4],
        &[[25.0, INF], [40.0; 2]],
        17.014_017_3,
    );
}

/// Wächter and Biegler (2000) show that no method with hard linearized rows gets there from this start.
#[test]
fn breaches_get_past_a_start_that_traps_interior_point_methods() {
    let trap = |x: &[f64]| vec![x[0], x[0] * x[0] - x[1], x[0] - x[2]];
    assert_solves(
        trap,
        &[-2.0, 3.0, 1.0],
        &[[-INF, INF], [0.0, INF], [0.0, INF]],
        &[[1.0; 2], [0.5; 2]],
        1.0,
    );
}

/// Plain Newton steps would go to the maximum at 0.
#[test]
fn inertia_correction_leaves_a_maximum() {
    assert_solves(|x| vec![(x[0] * x[0] - 1.0).powi(2)], &[0.1], &[], &[], 0.0);
}

/// Whole Newton steps go from x to −x³.
#[test]
fn the_line_search_stops_steps_that_would_diverge() {
    assert_solves(|x| vec![x[0].hypot(1.0)], &[3.0], &[], &[], 1.0);
}

#[test]
fn repeated_rows_and_fixed_variables_do_no_harm() {
    let twice = |x: &[f64]| {
        vec![
            x[0] * x[0] + x[1] * x[1] + x[2],
            x[0] + x[1],
            2.0 * x[0] + 2.0 * x[1],
        ]
    };
    assert_solves(
        twice,
        &[0.0; 3],
        &[[-INF, INF], [-INF, INF], [7.0; 2]],
        &[[2.0; 2], [4.0; 2]],
        9.0,
    );
}

#[test]
fn with_no_feasible_point_the_breached_row_is_named() {
    let mut block = block(
        |x| vec![x[0], x[1], x[0] * x[0]],
        &[1.0, 1.0],
        &[],
        &[[2.0; 2], [-INF, -1.0]],
        Vec::new(),
    );
    let _ = block.respond(&[]);
    let found = evidence(&block);
    assert_eq!(found.rows, [1]);
    assert!((found.violation - 1.0).abs() < 1e-6, "{}", found.violation);
}

/// On a circle, the pull of a port is a projection.
#[test]
fn a_response_to_prices_and_pulls_is_exact_from_a_warm_start_too() {
    let mut block = block(
        |x| vec![0.0, x[0] * x[0] + x[1] * x[1]],
        &[1.0, 0.0],
        &[],
        &[[1.0; 2]],
        vec![Port::agreed(0), Port::agreed(1)],
    );
    for angle in [0.3_f64, 0.4, 2.0, -1.0] {
        let target = [3.0 * angle.cos(), 3.0 * angle.sin()];
        let found = block
            .respond(&target.map(|aim| PortTerm {
                price: -2.0,
                weight: 2.0,
                centre: aim - 1.0,
            }))
            .unwrap();
        assert!(
            crate::linalg::distance(&found, &[angle.cos(), angle.sin()]) < 1e-7,
            "{angle}: {found:?}"
        );
    }
}
