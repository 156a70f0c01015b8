//! What a master tells each worker before a job: the job, and how its earlier ones ended.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use bytes::Bytes;
use prost::Message;
use quorate_net::Fault;

use crate::grpc::packets::{Assignment, assignment};

/// The workers of a job, unless all take part.
pub(crate) type Chosen = Option<BTreeSet<String>>;

fn includes(chosen: &Chosen, worker: &str) -> bool {
    chosen.as_ref().is_none_or(|chosen| chosen.contains(worker))
}

/// How jobs ended, from the last one that every worker is known to have begun.
#[derive(Default)]
pub(super) struct History(Vec<(assignment::Ending, Chosen)>);

/// The most failures in a row that are told again. A worker that is further behind only misses the reason.
const MOST_KEPT: usize = 100;

impl History {
    pub(super) fn next_number(&self) -> u64 {
        1 + self.0.last().map_or(0, |(last, _)| last.number)
    }

    pub(super) fn push(&mut self, ending: &Result<String, Fault>, chosen: Chosen) {
        let (number, fault) = (self.next_number(), ending.as_ref().err());
        let kept = if fault.is_some() { MOST_KEPT } else { 0 };
        self.0.drain(..self.0.len().saturating_sub(kept));
        let ending = assignment::Ending {
            number,
            result: ending.clone().unwrap_or_default(),
            error: fault.map(|fault| fault.message.clone()).unwrap_or_default(),
            worker: fault
                .and_then(|fault| fault.worker.clone())
                .unwrap_or_default(),
        };
        self.0.push((ending, chosen));
    }

    /// Gives each worker's message. It holds nothing of a job that is not that worker's.
    pub(super) fn assign<'a>(
        &'a self,
        job: Assignment,
        chosen: &'a Chosen,
    ) -> impl Fn(&str) -> Bytes + 'a {
        // Workers that are in the same jobs share one copy.
        let encoded = RefCell::new(HashMap::new());
        move |worker| {
            let has_job = includes(chosen, worker);
            let own = || {
                self.0
                    .iter()
                    .filter(|(_, chosen)| includes(chosen, worker))
                    .map(|(ending, _)| ending)
            };
            let encode = || {
                let previous = own().cloned().collect();
                let job = if has_job {
                    job.clone()
                } else {
                    Assignment::default()
                };
                Bytes::from(Assignment { previous, ..job }.encode_to_vec())
            };
            let key = (has_job, Vec::from_iter(own().map(|ending| ending.number)));
            encoded
                .borrow_mut()
                .entry(key)
                .or_insert_with(encode)
                .clone()
        }
    }
}
