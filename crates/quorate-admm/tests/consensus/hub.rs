//! The synchronous hub methods: their formulas and their rates.

use quorate_admm::Status;
use quorate_core::Metric;
use quorate_core::linalg::{axpy, difference};

use crate::fixture::{DIMENSION, Trial, distance, minimizer, rough};

#[test]
fn cadmm_with_rho_follows_the_textbook_step_by_step() {
    let (beta, trial) = (7.0, Trial::new("cadmm", 8, 100.0).with_rho(7.0));
    trial.solve();
    let (mut x, mut lambda) = (vec![vec![0.0; DIMENSION]; 8], vec![vec![0.0; DIMENSION]; 8]);
    for step in 0..50 {
        let mean = |k: usize| (0..8).map(|i| x[i][k] + lambda[i][k] / beta).sum::<f64>() / 8.0;
        let z: Vec<f64> = (0..DIMENSION).map(mean).collect();
        for (i, bowl) in trial.bowls.iter().enumerate() {
            let pull: Vec<f64> = z
                .iter()
                .zip(&lambda[i])
                .map(|(z, lambda)| beta * z - lambda)
                .collect();
            x[i] = minimizer(
                std::slice::from_ref(bowl),
                &Metric::scalar(DIMENSION, beta),
                &pull,
            );
            axpy(beta, &difference(&x[i], &z), &mut lambda[i]);
            assert!(
                distance(&bowl.iterates.borrow()[step], &x[i]) < 1e-12,
                "step {step}"
            );
        }
    }
}

#[test]
fn rounds_grow_as_the_root_of_kappa_except_for_cladmm() {
    let growth = |make: &dyn Fn(f64) -> Trial| {
        let [easy, hard] = [50.0, 5000.0].map(|kappa| make(kappa).solve().rounds as f64);
        hard / easy
    };
    let exact = growth(&|kappa| Trial::new("cadmm", 8, kappa).with_rho(kappa.sqrt()));
    let linearized = growth(&|kappa| Trial::new("cladmm", 8, kappa));
    let accelerated = growth(&|kappa| Trial::new("acc-cladmm", 8, kappa));
    assert!((5.0..15.0).contains(&exact), "cadmm: {exact}");
    assert!((50.0..150.0).contains(&linearized), "cladmm: {linearized}");
    assert!(
        (5.0..15.0).contains(&accelerated),
        "acc-cladmm: {accelerated}"
    );
}

#[test]
fn the_curvature_metric_makes_kappa_irrelevant() {
    for kappa in [1.0, 1e2, 1e4] {
        let rounds = Trial::new("cadmm", 8, kappa).solve().rounds;
        assert!(rounds <= 12, "κ = {kappa}: {rounds} rounds");
        assert_eq!(Trial::new("newton", 8, kappa).solve().rounds, 2);
    }
}

#[test]
fn converged_puts_the_objective_within_the_tolerance() {
    let best = Trial::new("newton", 8, 100.0)
        .solve()
        .outcome
        .assessment
        .objective;
    for method in ["cadmm", "cladmm", "acc-cladmm", "async-cadmm"] {
        for tolerance in [1e-2, 1e-5, 1e-9] {
            let mut trial = Trial::new(method, 8, 100.0);
            trial.tolerance = tolerance;
            let excess = trial.solve().outcome.assessment.objective / best - 1.0;
            assert!(excess <= tolerance, "{method}: {excess}");
        }
    }
}

#[test]
fn a_penalty_that_breaks_momentum_is_reported_as_diverged() {
    let run = Trial::new("acc-cladmm", 8, 100.0).with_rho(1e6).run();
    assert_eq!(run.outcome.status, Status::Diverged);
}

#[test]
fn timing_changes_no_bit_of_a_synchronous_answer() {
    let calm = Trial::new("cadmm", 8, 100.0).solve();
    for seed in 0..50 {
        let mut trial = Trial::new("cadmm", 8, 100.0);
        trial.conditions = rough(seed);
        let run = trial.solve();
        assert_eq!(
            run.outcome.assessment.point, calm.outcome.assessment.point,
            "seed {seed}"
        );
        assert!(run.seconds > calm.seconds, "seed {seed} disturbed nothing");
    }
}
