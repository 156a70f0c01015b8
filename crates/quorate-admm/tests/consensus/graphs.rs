//! The decentralized methods.

use quorate_admm::Status;
use quorate_core::Metric;
use quorate_core::linalg::{axpy, difference};
use quorate_net::wire::Body;

use crate::fixture::{DIMENSION, Trial, distance, minimizer, rough};

#[test]
fn every_method_solves_every_family() {
    for family in ["ring", "path", "grid", "star", "complete"] {
        for method in [
            "newton",
            "cadmm",
            "dadmm",
            "dadmm-s",
            "dladmm",
            "acc-dladmm",
            "async-dadmm",
        ] {
            Trial::new(method, 8, 30.0).on(family).solve();
        }
    }
}

#[test]
fn dadmm_s_with_rho_follows_its_formulas() {
    let (beta, trial) = (
        7.0,
        Trial::new("dadmm-s", 8, 100.0).on("path").with_rho(7.0),
    );
    trial.solve();
    let graph = trial.graph.as_ref().unwrap();
    let zeros = || vec![vec![0.0; DIMENSION]; 8];
    let (mut x, mut v, mut s) = (zeros(), zeros(), zeros());
    for step in 0..50 {
        for (i, bowl) in trial.bowls.iter().enumerate() {
            let weight = beta * graph.neighbours(i).len() as f64;
            let pull: Vec<f64> = (0..DIMENSION)
                .map(|k| weight * x[i][k] - v[i][k] - beta * s[i][k])
                .collect();
            x[i] = minimizer(
                std::slice::from_ref(bowl),
                &Metric::scalar(DIMENSION, weight),
                &pull,
            );
            assert!(
                distance(&bowl.iterates.borrow()[step], &x[i]) < 1e-12,
                "step {step}"
            );
        }
        for i in 0..8 {
            s[i].fill(0.0);
            graph
                .neighbours(i)
                .iter()
                .for_each(|&j| axpy(0.5, &difference(&x[i], &x[j]), &mut s[i]));
            axpy(beta, &s[i], &mut v[i]);
        }
    }
}

#[test]
fn dadmm_has_the_iterates_of_dadmm_s_at_twice_the_exchanges() {
    for (family, rho) in [("ring", Some(7.0)), ("star", Some(7.0)), ("grid", None)] {
        let [edges, nodes] = ["dadmm", "dadmm-s"].map(|method| {
            let mut trial = Trial::new(method, 8, 100.0).on(family);
            trial.settings.rho = rho;
            trial
        });
        let extra = edges.solve().rounds - nodes.solve().rounds;
        edges.assert_repeats(&nodes, 20);
        assert_eq!(extra as usize, nodes.bowls[0].iterates.borrow().len());
    }
}

#[test]
fn dladmm_is_the_slower_one_and_momentum_pays_at_large_kappa() {
    let rounds = |kappa: f64| {
        let exact = Trial::new("dadmm-s", 8, kappa).with_rho(kappa.sqrt());
        let trials = [
            exact,
            Trial::new("dladmm", 8, kappa),
            Trial::new("acc-dladmm", 8, kappa),
        ];
        trials.map(|trial| trial.on("ring").solve().rounds)
    };
    let ([exact, plain, momentum], [hard_exact, hard_plain, hard_momentum]) =
        (rounds(50.0), rounds(5000.0));
    assert!(
        exact < plain && 5 * hard_exact < hard_plain,
        "{exact} {plain} {hard_exact} {hard_plain}"
    );
    assert!(
        plain < 2 * momentum && 5 * hard_momentum < hard_plain,
        "{plain} {momentum} {hard_plain} {hard_momentum}"
    );
}

#[test]
fn no_iterate_crosses_the_masters_links() {
    for seed in 0..300 {
        let method = [
            "newton",
            "dadmm",
            "dadmm-s",
            "dladmm",
            "acc-dladmm",
            "async-dadmm",
        ][seed as usize % 6];
        let mut trial = Trial::new(method, 5, 3.0)
            .on(["ring", "path", "grid", "star", "complete"][seed as usize % 5]);
        (trial.conditions, trial.tolerance) = (rough(seed), 1e-8);
        let seen = trial.solve().at_master;
        assert!(
            seen.iter()
                .any(|frame| matches!(frame.body, Body::Progress(_))),
            "seed {seed}"
        );
        assert!(
            seen.iter()
                .all(|frame| matches!(frame.body, Body::Progress(_) | Body::Finish(_))),
            "seed {seed}"
        );
    }
}

#[test]
fn neighbours_that_agree_on_a_long_path_are_not_enough() {
    let mut trial = Trial::new("dadmm-s", 60, 1.0).on("path").with_rho(1e4);
    // The two halves want different answers, and the huge penalty keeps neighbours close.
    for (i, bowl) in trial.bowls.iter_mut().enumerate() {
        bowl.centre.fill(if i < 30 { 1.0 } else { 5.0 });
    }
    // The limit leaves 64 iterations beside the opening and one check.
    (trial.settings.max_rounds, trial.tolerance) = (Some(64 + 3 * 60), 1e-3);
    assert_eq!(trial.run().outcome.status, Status::MaxRounds);
    let last = |i: usize| trial.bowls[i].iterates.borrow().last().unwrap()[0];
    assert!((1..60).all(|i| (last(i) - last(i - 1)).abs() < 1e-2));
    assert!(last(59) > 2.0 * last(0));
}

#[test]
fn a_sum_over_a_tree_costs_its_hops_and_the_limit_holds() {
    assert_eq!(
        Trial::new("newton", 9, 10.0).on("path").solve().rounds,
        2 * 8
    );
    for method in ["dadmm", "dladmm", "async-dadmm"] {
        let mut trial = Trial::new(method, 8, 1e4).on("ring").with_rho(1.0);
        trial.settings.max_rounds = Some(101);
        let run = trial.run();
        assert_eq!(run.outcome.status, Status::MaxRounds);
        assert!((80..=101).contains(&run.rounds), "{method}: {}", run.rounds);
    }
}

#[test]
fn a_head_start_puts_quadratics_at_their_fixed_point() {
    for method in ["dadmm", "dadmm-s", "async-dadmm"] {
        let mut trial = Trial::new(method, 8, 100.0).on("path");
        trial.settings.parameters.clear();
        trial.solve();
        let answer = minimizer(
            &trial.bowls,
            &Metric::scalar(DIMENSION, 0.0),
            &[0.0; DIMENSION],
        );
        for bowl in &trial.bowls {
            let iterates = bowl.iterates.borrow();
            assert!(!iterates.is_empty() && iterates.iter().all(|x| distance(x, &answer) < 1e-12));
        }
    }
}

#[test]
fn on_a_large_ring_checks_cost_fewer_rounds_than_iterations() {
    let trial = Trial::new("dadmm-s", 120, 10.0).on("ring");
    let rounds = trial.solve().rounds as usize;
    let iterations = trial.bowls[0].iterates.borrow().len();
    let opening = 120;
    assert!(
        rounds - opening <= 2 * iterations,
        "{iterations} of {rounds}"
    );
}
