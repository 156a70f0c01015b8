//! Neither the status nor the answer depends on units, or on what else is in the problem.

mod problem;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use super::number;
use crate::support::Scratch;
use problem::Problem;

const METHODS: [&str; 3] = ["", "--method admm", "--method dadmm-s"];

fn factor(rng: &mut ChaCha8Rng) -> f64 {
    10_f64.powf(rng.random_range(-6.0..6.0))
}

/// Checks the status, and for an optimum the objective, the agreed values and the prices.
fn assert_solved(problem: &Problem, status: &str, what: &str) {
    let scratch = Scratch::new();
    let command = problem.write(&scratch);
    for method in METHODS {
        let finished = scratch.run(&format!("{command} {method} --transport sim --json"));
        let result: Value = serde_json::from_str(&finished.stdout)
            .unwrap_or_else(|_| panic!("{what}, {method}: {finished:#?}"));
        // A graph method may need more than its rounds, but it must claim nothing else.
        if method.contains("dadmm") && result["status"] == "max_rounds" {
            continue;
        }
        assert_eq!(result["status"], status, "{what}, {method}");
        if status != "converged" {
            continue;
        }
        let (objective, terms) = problem.objective();
        let miss = (number(&result["objective"]) - objective).abs();
        assert!(
            miss <= 1e-5 * terms,
            "{what}, {method}: the objective is off by {miss}"
        );
        for (key, name, value, unit) in problem.answers() {
            let found = number(&result[key][name]);
            assert!(
                (found - value).abs() <= 1e-3 * unit,
                "{what}, {method}: {key} has {found} for {name}, not {value}"
            );
        }
    }
}

#[test]
fn a_known_optimum_is_found_in_any_units_and_beside_anything() {
    for seed in 0..6 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut problem = Problem::with_optimum(&mut rng, "a", seed % 2 == 1);
        assert_solved(&problem, "converged", &format!("seed {seed}, plain"));
        problem.rescale(&mut rng, factor);
        assert_solved(&problem, "converged", &format!("seed {seed}, rescaled"));
        problem.add_private_cost(1e9 * problem.objective().1);
        assert_solved(
            &problem,
            "converged",
            &format!("seed {seed}, with a private cost"),
        );
        let mut other = Problem::with_optimum(&mut rng, "b", seed % 3 == 1);
        other.rescale(&mut rng, factor);
        problem.join(other);
        assert_solved(
            &problem,
            "converged",
            &format!("seed {seed}, with another part"),
        );
    }
}

#[test]
fn a_known_ray_is_found_in_any_units_and_beside_anything() {
    for (seed, status) in (0..4).flat_map(|seed| [(seed, "infeasible"), (seed, "unbounded")]) {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut problem = Problem::with_optimum(&mut rng, "a", false);
        match status {
            "infeasible" => problem.ask_for_less_than_the_optimum(),
            _ => problem.add_endless_trade(),
        }
        problem.rescale(&mut rng, factor);
        assert_solved(&problem, status, &format!("seed {seed}, {status}"));
        let mut other = Problem::with_optimum(&mut rng, "b", seed % 2 == 1);
        other.rescale(&mut rng, factor);
        problem.join(other);
        assert_solved(
            &problem,
            status,
            &format!("seed {seed}, {status} with another part"),
        );
    }
}

#[test]
fn a_chain_whose_sizes_multiply_is_solved() {
    for seed in 0..6 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut problem = Problem::chain(&mut rng, 3 + seed as usize % 4);
        assert_solved(&problem, "converged", &format!("seed {seed}, chain"));
        problem.rescale(&mut rng, factor);
        assert_solved(
            &problem,
            "converged",
            &format!("seed {seed}, rescaled chain"),
        );
    }
}

#[test]
fn a_dispatch_is_the_same_in_any_units_of_power_and_cost() {
    let scratch = Scratch::new();
    for (power, price) in [(1e-6, 1.0), (1e6, 1e-6), (1.0, 1e6), (1e-3, 1e-6)] {
        let [load, most, limit] = [150.0, 200.0, 80.0].map(|mw| mw * power);
        let (cheap, dear, square) = (10.0 * price, 18.0 * price, 0.1 * price / power);
        // The triangle of the other tests, beside an island that is a million times larger.
        let (far, near) = (1e6 * load, 2e6 * load);
        scratch.write(
            "case.m",
            format!(
                "mpc.baseMVA = {};\nmpc.bus = [1 3 0 0 0 0 1; 2 2 0 0 0 0 2; 3 1 {load} 0 0 0 3; 4 2 0 0 0 0 1; 5 1 {far} 0 0 0 2];\n\
                 mpc.gen = [1 0 0 0 0 1 100 1 {most} 0; 2 0 0 0 0 1 100 1 {most} 0; 4 0 0 0 0 1 100 1 {near} 0];\n\
                 mpc.gencost = [2 0 0 3 0 {cheap} 0; 2 0 0 3 {square} {dear} 0; 2 0 0 3 0 {cheap} 0];\n\
                 mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 0 0; 1 3 0 0.1 0 {limit} 0 0 0 0 1 0 0; \
                 2 3 0 0.1 0 {most} 0 0 0 0 1 0 0; 4 5 0 0.1 0 0 0 0 0 0 1 0 0];\n",
                100.0 * power
            ),
        );
        for method in METHODS {
            let result = scratch
                .run(&format!(
                    "quorate grid case.m {method} --transport sim --json"
                ))
                .result("converged");
            let prices = ["1", "2", "3", "5"].map(|bus| number(&result["prices"][bus]) / price);
            super::assert_near(&prices, &[10.0, 30.0, 50.0, 10.0], 1e-3);
            super::assert_near(&[number(&result["generation"][0]) / power], &[90.0], 1e-4);
        }
    }
}

#[test]
fn a_schedule_is_the_same_in_any_units_of_power_and_cost() {
    let scratch = Scratch::new();
    for (power, price) in [(1e-6, 1.0), (1e6, 1e-6), (1.0, 1e6), (1e-3, 1e-6)] {
        let slots = [
            (22, 10.0, 0.4, 1e8),
            (23, 4.0, 0.1, 9.0),
            (24, 2.0, 0.2, 11.0),
            (25, 20.0, 0.3, 99.0),
        ];
        let time = |hour: u32| format!("2025-01-{} {:02}:00", 20 + hour / 24, hour % 24);
        let slot = |(hour, base, cost, limit): (u32, f64, f64, f64)| {
            format!(
                "{},{:e},{:e},{:e}\n",
                time(hour),
                base * power,
                cost * price,
                limit * power
            )
        };
        scratch.write(
            "grid.csv",
            format!("time,base_kw,price,limit_kw\n{}", slots.map(slot).concat()),
        );
        // The last load is a million times larger, and has the first slot to itself.
        for (site, (from, to, energy, most)) in
            [(23, 26, 12.0, 8.0), (24, 26, 8.0, 6.0), (22, 23, 1e7, 2e7)]
                .into_iter()
                .enumerate()
        {
            let load = format!(
                "a,{},{},{:e},{:e}",
                time(from),
                time(to),
                energy * power,
                most * power
            );
            scratch.write(
                &format!("s{site}.csv"),
                format!("id,arrival,departure,energy_kwh,max_kw\n{load}\n"),
            );
        }
        for method in METHODS {
            let command = format!(
                "quorate schedule s0.csv s1.csv s2.csv --grid grid.csv --objective cost {method} --transport sim --json"
            );
            let result = scratch.run(&command).result("converged");
            let scaled =
                |key: &str, unit: f64| [1, 2, 3].map(|slot| number(&result[key][slot]) / unit);
            super::assert_near(&scaled("total_kw", power), &[5.0, 9.0, 6.0], 1e-4);
            super::assert_near(&scaled("prices", price), &[0.3; 3], 1e-4);
        }
    }
}
