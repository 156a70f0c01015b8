//! The methods that do not wait.

use async_trait::async_trait;
use quorate_net::Halt;
use quorate_net::collective::{Collective, Coordinator};
use quorate_net::link::sim::Conditions;
use quorate_net::query::Query;
use quorate_net::wire::Task;
use quorate_net::wire::graph_start::Bookkeeping;
use quorate_net::wire::{Body, GraphStart, GraphSteps, Tuning};

use crate::fixture::{DIMENSION, Run, Trial, rough};

fn quorum(min_arrivals: usize, max_delay: u64) -> Trial {
    let mut trial = Trial::new("async-cadmm", 8, 100.0);
    (trial.settings.min_arrivals, trial.settings.max_delay) = (Some(min_arrivals), Some(max_delay));
    trial
}

/// The most updates of z between two calls to one worker, read off the master's links.
fn longest_absence(run: &Run) -> u64 {
    let (mut updates, mut current, mut last_call, mut longest) = (0, None, [0; 8], 0);
    for frame in &run.at_master {
        if let Body::Call(call) = &frame.body
            && let Some(Task::ConsensusStep(step)) = &call.asks[0].task
        {
            updates += u64::from(current.replace(&step.z).is_some_and(|z| *z != step.z));
            longest =
                longest.max(updates - std::mem::replace(&mut last_call[frame.worker], updates));
        }
    }
    longest
}

#[test]
fn the_delay_bound_is_never_broken() {
    let mut reached = 0;
    for seed in 0..400 {
        let bound = 1 + seed % 7;
        let mut trial = quorum(1 + seed as usize % 5, bound);
        (trial.conditions, trial.tolerance) = (rough(seed), 1e-10);
        let run = trial.solve();
        let (seen, reported) = (longest_absence(&run), run.outcome.delays.unwrap().max);
        assert!(
            seen <= bound && reported < bound,
            "seed {seed}: {seen} and {reported}"
        );
        reached += u64::from(seen == bound && reported + 1 == bound);
    }
    assert!(
        reached > 300,
        "only {reached} runs pressed against the bound"
    );
}

#[test]
fn a_full_quorum_or_no_delay_repeats_cadmm() {
    let synchronous = Trial::new("cadmm", 8, 100.0).with_rho(10.0);
    let rounds = synchronous.solve().rounds;
    for (min_arrivals, max_delay) in [(8, 10), (100, 10), (2, 1)] {
        let mut trial = quorum(min_arrivals, max_delay).with_rho(10.0);
        trial.conditions = rough(1);
        assert_eq!(trial.solve().rounds, rounds);
        trial.assert_repeats(&synchronous, 50);
    }
}

#[test]
fn a_worker_that_is_always_last_is_waited_for_at_the_bound() {
    let mut trial = quorum(4, 5);
    trial.conditions = Conditions {
        slow: 1,
        slowdown: 1000.0,
        ..Conditions::default()
    };
    assert_eq!(longest_absence(&trial.solve()), 5);
}

/// A worker that is always slow holds back its own multiplier, which matters less as β grows.
#[test]
fn not_waiting_takes_more_updates_but_less_time() {
    for (reshuffle, beta) in [(Some(0.1), 10.0), (None, 30.0)] {
        let [waiting, hasty] = [Trial::new("cadmm", 8, 100.0), quorum(4, 10)].map(|mut trial| {
            trial.conditions = Conditions {
                slow: 1,
                latency: 0.0,
                reshuffle,
                ..Conditions::default()
            };
            trial.with_rho(beta).solve()
        });
        assert!(hasty.rounds > waiting.rounds);
        assert!(
            hasty.seconds < 0.7 * waiting.seconds,
            "{} against {}",
            hasty.seconds,
            waiting.seconds
        );
    }
}

/// Starts `async-dadmm` and then leaves it alone, so that no check shifts a node's timing.
struct Undisturbed;

#[async_trait(?Send)]
impl Coordinator for Undisturbed {
    async fn coordinate(&self, net: &mut Collective<'_>) -> Result<String, Halt> {
        let start = GraphStart {
            bookkeeping: Bookkeeping::AsynchronousEdge.into(),
            relaxation: 1.0,
            point: vec![0.0; DIMENSION],
            regularizer: None,
            head_start: None,
        };
        let tuning = Tuning {
            pooled: vec![7.0; DIMENSION],
            ..Tuning::default()
        };
        let task = GraphSteps {
            count: 1,
            tuning: Some(tuning),
            start: Some(start),
            ..GraphSteps::default()
        };
        net.sum(task.shaped(DIMENSION)).await?;
        net.linger(60).await?;
        Ok(String::new())
    }
}

#[test]
fn waking_all_nodes_together_repeats_dadmm_s() {
    for family in ["ring", "path", "star", "complete"] {
        let synchronous = Trial::new("dadmm-s", 8, 100.0).on(family).with_rho(7.0);
        synchronous.solve();
        let mut together = Trial::new("async-dadmm", 8, 100.0).on(family);
        together.conditions = Conditions {
            latency: 0.0,
            bandwidth: f64::INFINITY,
            ..Conditions::default()
        };
        together.simulate(&Undisturbed);
        together.assert_repeats(&synchronous, 50);
    }
}

#[test]
fn lost_and_overtaken_messages_change_only_the_speed() {
    for seed in 0..100 {
        let mut trial = Trial::new("async-dadmm", 8, 100.0)
            .on(["ring", "path", "star", "complete"][seed as usize % 4]);
        trial.conditions = rough(seed);
        trial.solve();
    }
}

#[test]
fn a_slow_node_is_no_barrier_to_the_others() {
    let mut trial = Trial::new("async-dadmm", 8, 100.0).on("ring");
    trial.conditions = Conditions {
        slow: 1,
        slowdown: 30.0,
        ..Conditions::default()
    };
    trial.solve();
    let steps = || trial.bowls.iter().map(|bowl| bowl.iterates.borrow().len());
    assert!(steps().max().unwrap() > 5 * steps().min().unwrap());
}
