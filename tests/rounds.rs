//! What saves ADMM rounds, and asynchronous runs time. Every answer is checked on the pooled rows.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::support::Scratch;
use crate::support::cohort::{Cohort, LOSSES};
use crate::support::study::{Study, number};

fn rounds(result: &Value) -> u64 {
    result["rounds"].as_u64().unwrap()
}

#[test]
fn acceleration_saves_rounds_on_graphs() {
    let mut study = Study::new(true, &[200, 15, 90, 40, 300, 25], 31);
    let mut totals = [0; 2];
    for (l1, graph) in [(0.0, "ring"), (0.0, "path"), (0.02, "ring")] {
        study.l1 = l1;
        for method in ["dadmm", "dadmm-s", "async-dadmm"] {
            let job = format!("--transport sim --graph {graph} --method {method}");
            let [fast, plain] =
                [1, 0].map(|on| rounds(&study.fit(&format!("{job} --set accelerate={on}"))));
            assert!(fast < plain, "{job}, l1 = {l1}: {fast}, {plain}");
            totals = [totals[0] + fast, totals[1] + plain];
        }
    }
    assert!(4 * totals[0] < 3 * totals[1], "{totals:?}");
}

fn objective(scratch: &Scratch, command: &str) -> f64 {
    let result = scratch.run(command).result("converged");
    result["objective"].as_f64().unwrap()
}

#[test]
fn graph_methods_take_no_head_start_that_can_overshoot() {
    let mut study = Study::new(false, &[150, 150, 150, 150], 34);
    study.set("a", |_, row| number(row, "a").exp());
    study.set("y", |_, row| number(row, "y").exp().min(300.0).floor());
    let scratch = Scratch::new();
    let command = study.write(&scratch) + " --transport sim";
    for loss in ["poisson", "huber --delta 5"] {
        let job = command.replace("squared", loss);
        let least = objective(&scratch, &job);
        for method in ["dadmm-s", "async-dadmm"] {
            let [usual, plain] = ["", "--set accelerate=0"].map(|more| {
                let command = format!("{job} --method {method} {more}");
                scratch.run(&command).result("converged")
            });
            assert_eq!(rounds(&usual), rounds(&plain), "{loss}, {method}");
            let found = usual["objective"].as_f64().unwrap();
            assert!((found / least - 1.0).abs() < 1e-9, "{found}, {least}");
        }
    }
}

/// With a column b' = a + b/10⁴ in place of b, the least loss is the same.
#[test]
fn the_barrier_proves_a_quantile_on_nearly_dependent_columns() {
    for seed in 0..12 {
        let (mut study, scratch) = (Study::new(false, &[30, 30, 30], seed), Scratch::new());
        let least = |study: &Study| {
            let job = study.write(&scratch).replace("squared", "quantile");
            let options = "--quantile 0.9 --transport sim --max-rounds 100";
            objective(&scratch, &format!("{job} {options}"))
        };
        let apart = least(&study);
        study.set("b", |_, row| number(row, "a") + 1e-4 * number(row, "b"));
        let near = least(&study);
        assert!((near / apart - 1.0).abs() < 1e-6, "{near}, {apart}");
    }
}

#[test]
fn conjugate_gradients_take_over_a_wide_ridge_on_unequal_scales() {
    let mut study = Study::new(false, &[20, 20], 35);
    let mut rng = ChaCha8Rng::seed_from_u64(35);
    for k in 0..1600 {
        let (scale, mean) = (10_f64.powf(rng.random_range(-3.0..3.0)), 100.0);
        study.set(&format!("x{k}"), |_, _| {
            scale * (mean + rng.random_range(-2.0..2.0))
        });
    }
    study.set("y", |_, row| number(row, "y").exp());
    study.l2 = 1.0;
    let scratch = Scratch::new();
    let job = study.write(&scratch).replace("squared", "gamma");
    let result = scratch
        .run(&format!("{job} --transport sim --max-rounds 800"))
        .result("converged");
    assert!(rounds(&result) > 150, "the secants sufficed");
}

#[test]
fn cadmm_takes_few_rounds_on_a_wide_lasso() {
    let (mut study, mut rng) = (
        Study::new(false, &[12, 20, 16, 12], 32),
        ChaCha8Rng::seed_from_u64(32),
    );
    for k in 0..600 {
        let noisy = |_, row: &_| number(row, "a") + rng.random_range(-2.0..2.0);
        study.set(&format!("x{k}"), noisy);
    }
    study.l1 = 0.1;
    let result = study.fit("--transport sim --method cadmm");
    assert!(rounds(&result) <= 50, "{}", result["rounds"]);
}

#[test]
fn cadmm_proves_an_extreme_quantile() {
    let mut study = Study::new(false, &[110, 110, 110, 110], 33);
    let mut rng = ChaCha8Rng::seed_from_u64(33);
    (0..5).for_each(|k| study.set(&format!("x{k}"), |_, _| rng.random::<f64>()));
    let scratch = Scratch::new();
    let job = study.write(&scratch).replace("squared", "quantile") + " --transport sim";
    for quantile in [0.05, 0.9] {
        let [exact, found] = ["newton", "cadmm --max-rounds 300"].map(|method| {
            let command = format!("{job} --quantile {quantile} --method {method}");
            objective(&scratch, &command)
        });
        assert!((found / exact - 1.0).abs() < 1e-5, "{found}, {exact}");
    }
}

#[test]
fn async_newton_fits_every_smooth_loss_within_its_delay_bound() {
    let smooth = |loss: &&str| !loss.starts_with("quantile") && *loss != "hinge";
    for (loss, seed) in LOSSES.into_iter().filter(smooth).zip(0..) {
        let (cohort, bound) = (Cohort::new(loss), 2 + seed % 4);
        let result = cohort.fit(&format!(
            "--l1 0.01 --min-arrivals 1 --max-delay {bound} --transport sim --sim-slow 1 \
             --sim-reshuffle 100 --sim-jitter 20 --seed {seed}"
        ));
        cohort.assert_optimal(&result, 0.01, 0.0, 1e-12);
        assert_eq!(result["method"], "async-newton");
        assert!(result["delays"]["max"].as_u64().unwrap() < bound, "{loss}");
    }
}

#[test]
fn not_waiting_beats_newton_when_the_slow_worker_changes() {
    let study = Study::new(true, &[40; 16], 34);
    for seed in 0..3 {
        let [waiting, hasty] = ["", "--min-arrivals 8"].map(|quorum| {
            let slow = "--transport sim --sim-latency 0.1 --sim-slow 1 --sim-reshuffle 100";
            study.fit(&format!("{slow} --seed {seed} {quorum}"))
        });
        let seconds = |result: &Value| result["simulated_seconds"].as_f64().unwrap();
        assert!(seconds(&hasty) < seconds(&waiting), "{hasty:#} {waiting:#}");
        assert!(hasty["delays"]["max"].as_u64() > Some(0));
    }
}
