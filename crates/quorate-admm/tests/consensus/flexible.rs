//! The flexible methods, in which only some workers take part in each iteration.

use quorate_core::Smooth;
use quorate_core::linalg::{axpy, difference, dot};
use quorate_net::wire::{Body, Task};

use crate::fixture::{DIMENSION, Run, Trial};

/// The augmented Lagrangian after each iteration, from the z and the t = βx + λ that crossed the
/// network, and how many times a worker kept its t.
fn lagrangians(trial: &Trial, run: &Run, beta: f64) -> (Vec<f64>, usize) {
    let (mut values, mut absences, mut z) = (Vec::new(), 0, None);
    // Each worker's t, x and λ.
    let mut states = vec![[const { Vec::new() }; 3]; trial.bowls.len()];
    for frame in &run.at_master {
        let mut bowl = trial.bowls[frame.worker].clone();
        match (&frame.body, &z) {
            (Body::Call(call), _) if frame.worker == 0 => {
                let Some(Task::ConsensusStep(step)) = &call.asks[0].task else {
                    z = None;
                    continue;
                };
                let term = |([_, x, lambda], bowl): (&[Vec<f64>; 3], &crate::fixture::Bowl)| {
                    let gap = difference(x, &step.z);
                    bowl.clone().evaluate(x, &mut [0.0; DIMENSION])
                        + dot(lambda, &gap)
                        + beta * dot(&gap, &gap) / 2.0
                };
                values.extend(
                    step.tuning
                        .is_none()
                        .then(|| states.iter().zip(&trial.bowls).map(term).sum::<f64>()),
                );
                z = Some(step.z.clone());
            }
            (Body::Reply(reply), Some(z)) => {
                let ([last, x, lambda], t) = (
                    &mut states[frame.worker],
                    reply.tallies[0].sums[..DIMENSION].to_vec(),
                );
                if last.is_empty() {
                    lambda.resize(DIMENSION, 0.0);
                    bowl.evaluate(z, lambda);
                    lambda.iter_mut().for_each(|slope| *slope = -*slope);
                }
                absences += usize::from(t == *last);
                if t != *last {
                    *x = Vec::from_iter(
                        (0..DIMENSION).map(|k| (t[k] - lambda[k] + beta * z[k]) / (2.0 * beta)),
                    );
                    axpy(beta, &difference(x, z), lambda);
                    *last = t;
                }
            }
            _ => {}
        }
    }
    (values, absences)
}

#[test]
fn the_lagrangian_never_rises_whoever_takes_part() {
    // No bowl's curvature is above 6.
    for (method, beta) in [("flex-consensus", 2.1 * 6.0), ("flex-proximal", 5.0 * 6.0)] {
        let rounds = [("chance", 1.0), ("chance", 0.5), ("period", 3.0)].map(|(rule, value)| {
            let mut trial = Trial::new(method, 6, 4.0).with_rho(beta);
            trial.settings.parameters = vec![(rule.into(), value)];
            trial.tolerance = 1e-10;
            trial.bowls[0].a.scale(-1.0);
            let run = trial.solve();
            let (values, absences) = lagrangians(&trial, &run, beta);
            assert!(
                values.len() > 20 && values.is_sorted_by(|a, b| *b <= a + 1e-11 * a.abs()),
                "{method}, {rule}: {values:?}"
            );
            assert_eq!(absences > values.len(), value != 1.0, "{method}, {rule}");
            run.rounds
        });
        assert!(rounds[0] < rounds[1].min(rounds[2]), "{method}: {rounds:?}");
    }
}
