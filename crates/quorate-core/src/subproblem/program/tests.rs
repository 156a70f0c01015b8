use proptest::prelude::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::subproblem::{DualBound, PortTerm, Probe, SolveError, Subproblem};

const INF: f64 = f64::INFINITY;

/// A feasible, bounded program with every kind of row and bound.
fn random_program(rng: &mut ChaCha8Rng) -> Program {
    let (rows, columns) = (8, 14);
    let inside: Vec<f64> = (0..columns).map(|_| rng.random_range(0.0..3.0)).collect();
    let mut program = Program::default();
    for (j, &x) in inside.iter().enumerate() {
        program.cost.push(rng.random_range(-5.0..5.0));
        program.columns.push(if j == 5 {
            Interval::new(x, x)
        } else {
            Interval::new(0.0, 4.0)
        });
        program
            .quadratic
            .extend(rng.random_bool(0.2).then_some((j, j, 1.0)));
        for i in 0..rows {
            program.matrix.extend(
                rng.random_bool(0.3)
                    .then(|| (i, j, rng.random_range(-9.0..9.0))),
            );
        }
    }
    program.rows = vec![Interval::FREE; rows];
    let ends = [(0.0, 0.0), (-INF, 1.0), (-1.0, INF), (-1.0, 1.0)]
        .into_iter()
        .cycle();
    let sides = program.activities(&inside).0.into_iter().zip(ends);
    program.rows = sides
        .map(|(side, (below, above))| Interval::new(side + below, side + above))
        .collect();
    program
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(32))]

    #[test]
    fn warm_solves_match_cold_ones(seed: u64) {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (program, ports) = (random_program(&mut rng), vec![Port::Column(0), Port::Row(0), Port::Row(1)]);
        let mut warm = ProgramBlock::new(program.clone(), ports.clone());
        for _ in 0..10 {
            let term = |_| PortTerm { price: rng.random_range(-1.0..1.0), weight: 0.5, centre: 1.0 };
            let terms: Vec<PortTerm> = (0..3).map(term).collect();
            let mut cold = ProgramBlock::new(program.clone(), ports.clone());
            let (found, expected) = (warm.respond(&terms).unwrap(), cold.respond(&terms).unwrap());
            prop_assert!(largest(found.iter().zip(expected).map(|(a, b)| a - b)) < 1e-6);
            prop_assert!(warm.summary().violation < 1e-7);
        }
        prop_assert!(warm.cold_solves() <= 2);
    }
}

fn program(cost: &[f64], matrix: &[Entry], rows: &[(f64, f64)]) -> Program {
    Program {
        cost: cost.to_vec(),
        matrix: matrix.to_vec(),
        rows: rows
            .iter()
            .map(|&(lower, upper)| Interval::new(lower, upper))
            .collect(),
        columns: vec![Interval::new(0.0, INF); cost.len()],
        ..Program::default()
    }
}

#[test]
fn row_prices_are_the_change_per_unit_of_right_side() {
    // x + y ≥ 3 and x ≤ 1, where x costs 2 and y costs 5.
    let matrix = [(0, 0, 1.0), (0, 1, 1.0), (1, 0, 1000.0)];
    let mut block = ProgramBlock::new(
        program(&[2.0, 5.0], &matrix, &[(3.0, INF), (-INF, 1000.0)]),
        Vec::new(),
    );
    block.respond(&[]).unwrap();
    let prices = block.row_prices();
    assert!(
        (prices[0] - 5.0).abs() < 1e-8 && (prices[1] + 0.003).abs() < 1e-10,
        "{prices:?}"
    );
}

#[test]
fn a_contradiction_is_traced_to_its_rows() {
    let matrix = [(0, 0, 1.0), (1, 1, 1.0), (2, 0, 1.0)];
    let rows = [(2.0, INF), (1.0, INF), (-INF, 1.0)];
    let outcome = ProgramBlock::new(program(&[1.0, 1.0], &matrix, &rows), Vec::new()).respond(&[]);
    let Err(SolveError::Infeasible { mut rows }) = outcome else {
        panic!("{outcome:?}")
    };
    rows.sort_unstable();
    assert_eq!(rows, [0, 2]);
}

#[test]
fn a_block_that_is_unbounded_alone_is_held_by_its_port() {
    let falling = program(&[-1.0, 1.0], &[(0, 0, 1.0)], &[(-INF, 4.0)]);
    let mut held = ProgramBlock::new(falling, vec![Port::Row(0)]);
    held.respond(&[PortTerm {
        price: 0.0,
        weight: 1.0,
        centre: 0.0,
    }])
    .unwrap();
    assert!((held.values()[0] - 5.0).abs() < 1e-8);
    let floor = held.cost_floor(&[Probe {
        price: 1.0,
        reach: 10.0,
    }]);
    assert!((floor + 4.0).abs() < 1e-8, "{floor}");
}

#[test]
fn a_ray_avoids_rows_and_curvature() {
    let linear = program(&[-1.0; 3], &[(0, 1, 1.0)], &[(1.0, 2.0)]);
    let mut rays = ProgramBlock::new(
        Program {
            quadratic: vec![(2, 2, 1e-6)],
            ..linear
        },
        Vec::new(),
    )
    .rays();
    rays.respond(&[]).unwrap();
    assert_eq!(rays.largest_columns(), [0]);
}

#[test]
fn convexity_is_told_at_any_scale() {
    let is_convex = |off: f64, scale: f64| {
        let quadratic = vec![(0, 0, scale * scale), (0, 1, off * scale), (1, 1, 1.0)];
        Program {
            quadratic,
            ..program(&[0.0; 3], &[], &[])
        }
        .nonconvex_column()
        .is_none()
    };
    for scale in [1e-6, 1.0, 1e6] {
        assert!(is_convex(0.5, scale) && is_convex(1.0, scale) && !is_convex(1.001, scale));
    }
    let saddle = Program {
        quadratic: vec![(1, 2, 1.0), (1, 1, 1.0)],
        ..program(&[0.0; 3], &[], &[])
    };
    assert_eq!(saddle.nonconvex_column(), Some(2));
}
