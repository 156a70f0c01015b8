//! What a master sees under secure sums.

use std::collections::HashSet;
use std::rc::Rc;

use async_trait::async_trait;
use quorate_core::Smooth;
use quorate_net::Halt;
use quorate_net::checkpoint::MemoryStore;
use quorate_net::collective::{Collective, Coordinator, Resume, Sums};
use quorate_net::query::Query;
use quorate_net::wire::{Ask, Body, BoundCurvature, Evaluate, SolveState, Task};

use crate::fixture::{DIMENSION, Trial};

/// Asks the same question until so many rounds have passed, and gives the last answer.
struct Repeat(Ask, u64);

#[async_trait(?Send)]
impl Coordinator for Repeat {
    fn masks_sums(&self) -> bool {
        true
    }

    async fn coordinate(&self, net: &mut Collective<'_>) -> Result<String, Halt> {
        let mut answer = String::new();
        if let Resume::From(_) = net.begin_solve() {
            net.restore().await?;
        }
        while net.rounds() < self.1 {
            if net.is_checkpoint_due(1) {
                net.save(SolveState::default()).await?;
            }
            let tally = net.sum_asks(vec![self.0.clone()]).await?.remove(0);
            answer = format!("{:?}", tally.sums.first().or(tally.maxima.first()));
        }
        Ok(answer)
    }
}

#[test]
fn equal_values_never_look_alike_from_round_to_round_or_across_a_resume() {
    let mut trial = Trial::new("newton", 4, 10.0);
    trial.stores = Rc::new((0..5).map(|_| MemoryStore::new(0.0)).collect());
    let evaluate = Evaluate {
        point: vec![1.0; DIMENSION],
        ..Evaluate::default()
    };
    let ask = evaluate.shaped(()).into_ask().0;
    let (mut words, mut count, mut answers, mut restores) = (HashSet::new(), 0, HashSet::new(), 0);
    for rounds in [5, 10] {
        let (mut endings, seen) = trial.simulate(&Repeat(ask.clone(), rounds));
        answers.insert(endings.remove(0).unwrap());
        for frame in seen.into_iter().filter(|frame| frame.worker == 1) {
            match frame.body {
                Body::Reply(reply) => {
                    for tally in reply.tallies {
                        assert!(tally.sums.is_empty());
                        count += tally.masked.len() / 8;
                        words.extend(tally.masked.chunks(8).map(<[u8]>::to_vec));
                    }
                }
                Body::Call(call) => {
                    restores += usize::from(matches!(call.asks[0].task, Some(Task::Restore(_))))
                }
                _ => {}
            }
        }
    }
    assert_eq!((answers.len(), restores), (1, 1));
    assert!(count > 400 && words.len() == count);
}

#[test]
fn a_maximum_is_found_exactly_from_sums() {
    for workers in [3, 12] {
        let mut trial = Trial::new("newton", workers, 10.0).on("grid");
        let largest = trial
            .bowls
            .iter_mut()
            .map(|bowl| bowl.lipschitz())
            .fold(0.0, f64::max);
        let ask = BoundCurvature {}.shaped(()).into_ask().0;
        let found = trial.simulate(&Repeat(ask, 20)).0.remove(0).unwrap();
        assert_eq!(found, format!("{:?}", Some(largest)));
    }
}
