//! One set of workers runs a second solve, from the state that the first gave.

use std::cell::Cell;

use async_trait::async_trait;
use quorate_admm::driver::solve;
use quorate_admm::{Settings, Status};
use quorate_core::Metric;
use quorate_net::Halt;
use quorate_net::collective::{Collective, Coordinator};

use crate::fixture::{DIMENSION, Trial, distance, minimizer, problem};

/// Solves roughly with the `first` settings, and then fully as the trial says.
struct Twice<'a> {
    first: Settings,
    trial: &'a Trial,
    second_rounds: Cell<u64>,
}

#[async_trait(?Send)]
impl Coordinator for Twice<'_> {
    async fn coordinate(&self, net: &mut Collective<'_>) -> Result<String, Halt> {
        let (_, state) = solve(net, &mut problem(1e-10), &self.first, None).await?;
        let before = net.rounds();
        let (outcome, _) =
            solve(net, &mut problem(1e-14), &self.trial.settings, Some(state)).await?;
        self.second_rounds.set(net.rounds() - before);
        let answer = minimizer(
            &self.trial.bowls,
            &Metric::scalar(DIMENSION, 0.0),
            &[0.0; DIMENSION],
        );
        let error = distance(&outcome.assessment.point, &answer);
        assert!(
            outcome.status == Status::Converged && error < 1e-5,
            "after {:?}: {outcome:?}",
            self.first.method
        );
        Ok(String::new())
    }
}

fn trial(method: &str) -> Trial {
    let trial = Trial::new(method, 4, 100.0).with_rho(7.0);
    if method.contains("dadmm") {
        trial.on("ring")
    } else {
        trial
    }
}

#[track_caller]
fn second_rounds(first: &str, trial: &Trial) -> u64 {
    let first = Settings {
        method: Some(first.into()),
        ..trial.settings.clone()
    };
    let twice = Twice {
        first,
        trial,
        second_rounds: Cell::new(0),
    };
    trial.simulate(&twice).0.remove(0).unwrap();
    twice.second_rounds.get()
}

#[test]
fn a_warm_solve_takes_fewer_rounds_than_a_cold_one() {
    for method in [
        "cadmm",
        "cladmm",
        "async-cadmm",
        "dadmm",
        "dadmm-s",
        "async-dadmm",
        "ladmm-2",
    ] {
        let (warm, cold) = (
            second_rounds(method, &trial(method)),
            trial(method).solve().rounds,
        );
        assert!(3 * warm < 2 * cold, "{method}: {warm} against {cold}");
    }
}

#[test]
fn another_method_can_go_on_from_the_state() {
    for (first, second) in [
        ("cadmm", "dadmm"),
        ("dadmm", "dadmm-s"),
        ("dadmm-s", "cadmm"),
        ("cladmm", "newton"),
        ("cadmm", "async-dadmm"),
    ] {
        second_rounds(first, &trial(second).on("ring"));
    }
}
