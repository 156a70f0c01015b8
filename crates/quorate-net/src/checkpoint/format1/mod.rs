//! Format 1, which is only read. Its content is bincode, which goes by position, so the structs
//! here must never change.
//!
//! Checkpoint k is `state-k` and all of `log-1` to `log-k`. The coordinator has no state: its log
//! holds every answer. A worker's log holds the tasks that it must do again.

mod worker;

use bincode::config::standard;
use prost::Message;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::envelope::{self, unreadable};
use super::{CoordinatorPart, LoggedAnswer, Store};
use crate::Fault;
use crate::wire::{Arrival, Ask, Mark, Reply, SavedCoordinator, SavedState};
pub(super) use worker::upgrade_worker;

const LARGEST: usize = 1 << 31;

#[derive(Deserialize)]
struct Log {
    token: u64,
    /// The token of the log before it.
    follows: u64,
    records: Vec<Record>,
}

/// Messages are kept in their protobuf encoding.
#[derive(Deserialize)]
enum Record {
    Task(Vec<u8>),
    Answer {
        trail: [u8; 16],
        rounds: u64,
        replies: Replies,
    },
}

type Replies = Vec<(usize, Vec<u8>)>;

#[derive(Deserialize)]
struct State {
    token: u64,
    peers: Vec<String>,
    snapshot: Vec<u8>,
    unread: Replies,
    posts: usize,
    bytes: u64,
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let decoded =
        bincode::serde::borrow_decode_from_slice(bytes, standard().with_limit::<LARGEST>());
    decoded
        .ok()
        .filter(|(_, used)| *used == bytes.len())
        .map(|(value, _)| value)
}

fn log(store: &dyn Store, number: u64) -> Option<Log> {
    let (_, content) = envelope::read(store, "log", number)
        .ok()
        .filter(|(format, _)| *format == 1)?;
    decode(&content)
}

fn records(store: &dyn Store, mark: Mark) -> impl Iterator<Item = Result<Record, Fault>> {
    (1..=mark.number).flat_map(move |number| match log(store, number) {
        Some(log) => Vec::from_iter(log.records.into_iter().map(Ok)),
        None => vec![Err(unreadable())],
    })
}

fn arrivals(replies: Replies) -> Option<Vec<Arrival>> {
    let arrival = |(worker, reply): (usize, Vec<u8>)| {
        Some(Arrival {
            worker: worker.try_into().ok()?,
            tallies: Reply::decode(&*reply).ok()?.tallies,
        })
    };
    replies.into_iter().map(arrival).collect()
}

/// A state file's head. Its `worker` is still to be upgraded.
pub(super) fn state(content: &[u8]) -> Option<SavedState> {
    let State {
        token,
        peers,
        snapshot,
        ..
    } = decode(content)?;
    Some(SavedState {
        token,
        peers,
        worker: snapshot,
        coordinator: None,
    })
}

/// Whether all logs up to `mark` are there, and from one history.
pub(super) fn has_logs(store: &dyn Store, mark: Mark) -> bool {
    let back =
        |token: u64, number| Some(log(store, number).filter(|log| log.token == token)?.follows);
    (1..=mark.number).rev().try_fold(mark.token, back).is_some()
}

pub(super) fn asks(store: &dyn Store, mark: Mark) -> impl Iterator<Item = Result<Ask, Fault>> {
    records(store, mark).filter_map(|record| match record {
        Ok(Record::Task(ask)) => Some(Ask::decode(&*ask).map_err(|_| unreadable())),
        Ok(Record::Answer { .. }) => None,
        Err(fault) => Some(Err(fault)),
    })
}

pub(super) fn coordinator_part<'a>(
    store: &'a dyn Store,
    mark: Mark,
    content: &[u8],
) -> Option<CoordinatorPart<'a>> {
    let State {
        unread,
        posts,
        bytes,
        ..
    } = decode(content)?;
    let answers = records(store, mark).filter_map(|record| match record {
        Ok(Record::Answer {
            trail,
            rounds,
            replies,
        }) => {
            let answer = |arrivals| LoggedAnswer {
                trail: trail.into(),
                rounds,
                arrivals,
            };
            Some(arrivals(replies).map(answer).ok_or_else(unreadable))
        }
        Ok(Record::Task(_)) => None,
        Err(fault) => Some(Err(fault)),
    });
    Some(CoordinatorPart {
        answers: Box::new(answers),
        saved: SavedCoordinator {
            bytes,
            arrivals: arrivals(unread)?,
            ..SavedCoordinator::default()
        },
        posts,
    })
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    /// Behind the checksum: lengths that promise far more than there is.
    #[test]
    fn mutated_content_is_refused_or_read_but_never_panics() {
        // Two tasks, of 40 bytes and of none.
        let sample = [&[2, 0, 40][..], &[7; 40], &[0, 0]].concat();
        assert_eq!(
            decode::<Vec<Record>>(&sample).map(|records| records.len()),
            Some(2)
        );
        let (mut rng, mut refused) = (rand_chacha::ChaCha8Rng::seed_from_u64(0), 0);
        for _ in 0..100_000 {
            let mut content = sample.clone();
            for _ in 0..rng.random_range(1..4) {
                let position = rng.random_range(0..content.len());
                content[position] =
                    [0, 1, 251, 252, 253, 255, rng.random()][rng.random_range(0..7)];
            }
            refused += usize::from(decode::<Vec<Record>>(&content).is_none());
        }
        assert!((1000..99_000).contains(&refused), "{refused}");
    }
}
