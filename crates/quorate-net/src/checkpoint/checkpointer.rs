//! One node's checkpoints: it writes the present format, and reads every one.

use prost::Message;

use super::envelope::{self, Flaw, file_name, seal, unreadable};
use super::{Store, format1};
use crate::Fault;
use crate::topology::Position;
use crate::wire::{Arrival, Ask, Mark, SavedCoordinator, SavedSetUp, SavedState, SavedSum};

/// Nodes can be one checkpoint apart, and one more may be damaged.
const STATES_KEPT: u64 = 3;

pub(crate) struct Checkpointer<'a> {
    pub(crate) store: &'a dyn Store,
    /// The checkpoint that was last saved or restored.
    pub(crate) last: Mark,
    /// The set-up so far.
    pub(crate) set_up: SavedSetUp,
    /// What a coordinator wants saved with the next checkpoint.
    pub(crate) staged: Option<SavedCoordinator>,
}

/// What a coordinator received in one round.
pub(crate) struct LoggedAnswer {
    /// A hash of all that had been asked by then, which shows that a replay is on the same course.
    pub(crate) trail: Vec<u8>,
    pub(crate) rounds: u64,
    /// A sum's tallies, or those of some single workers.
    pub(crate) arrivals: Vec<Arrival>,
}

/// A log's entries. Those of format 1 are read only as they are needed.
pub(crate) type Log<'a, T> = Box<dyn Iterator<Item = Result<T, Fault>> + 'a>;

/// What a coordinator resumes from.
pub(crate) struct CoordinatorPart<'a> {
    /// The set-up. Format 1 has no state, so its log goes on to where it was saved.
    pub(crate) answers: Log<'a, LoggedAnswer>,
    pub(crate) saved: SavedCoordinator,
    /// In format 1: how many calls to single workers had gone out since the last answer.
    pub(crate) posts: usize,
}

impl<'a> Checkpointer<'a> {
    pub(crate) fn new(store: &'a dyn Store) -> Self {
        Self {
            store,
            last: Mark::default(),
            set_up: SavedSetUp::default(),
            staged: None,
        }
    }

    /// The format of checkpoint `number`, and its state.
    fn state(&self, number: u64) -> Result<(u32, SavedState), Flaw> {
        let (format, content) = envelope::read(self.store, "state", number)?;
        let state = match format {
            1 => format1::state(&content),
            _ => SavedState::decode(&*content).ok(),
        };
        Ok((format, state.ok_or(Flaw::Damaged)?))
    }

    fn set_up_of(&self, mark: Mark) -> Option<SavedSetUp> {
        let (_, content) = envelope::read(self.store, "log", mark.number).ok()?;
        SavedSetUp::decode(&*content)
            .ok()
            .filter(|set_up| set_up.token == mark.token)
    }

    /// The numbers of the files of one kind, newest first.
    fn numbers(&self, kind: &str) -> Vec<u64> {
        let number = |name: String| name.strip_prefix(kind)?.strip_prefix('-')?.parse().ok();
        let mut numbers: Vec<u64> = self.store.names().into_iter().filter_map(number).collect();
        numbers.sort_unstable_by(|a, b| b.cmp(a));
        numbers
    }

    /// Refuses a store that holds someone else's checkpoints, which saving would destroy.
    pub(crate) fn check_owner(&self, position: &Position) -> Result<(), Fault> {
        let refusal = |what: String| Fault {
            private: Some(format!("{}: {what}", self.store.place())),
            ..Fault::new(what)
        };
        self.numbers("state").into_iter().try_for_each(|number| match self.state(number) {
            Err(Flaw::OtherOwner) => Err(refusal(
                "the checkpoints belong to another job or to other data. Give --checkpoint another folder, or delete them.".into(),
            )),
            Err(Flaw::OtherFormat(format)) => Err(refusal(format!("the checkpoints have the format {format}. Upgrade Quorate."))),
            Err(Flaw::Damaged) => {
                tracing::warn!("{}: checkpoint {number} is damaged, and is passed over.", self.store.place());
                Ok(())
            }
            Ok((_, state)) if state.peers != position.peers => Err(refusal(
                "the checkpoints belong to a run with other workers. Start the same ones, give --checkpoint another folder, or delete them.".into(),
            )),
            Ok(_) => Ok(()),
        })
    }

    /// The checkpoints that this node could resume from, newest first.
    pub(crate) fn marks(&self, position: &Position) -> Vec<Mark> {
        let mark = |number| {
            Some(Mark {
                number,
                token: self.state(number).ok()?.1.token,
            })
        };
        let marks = self.numbers("state").into_iter().filter_map(mark);
        marks.filter(|&mark| self.holds(mark, position)).collect()
    }

    pub(crate) fn holds(&self, mark: Mark, position: &Position) -> bool {
        self.state(mark.number).is_ok_and(|(format, state)| {
            let has_log = match format {
                1 => format1::has_logs(self.store, mark),
                _ => self.set_up_of(mark).is_some(),
            };
            has_log && state.token == mark.token && state.peers == position.peers
        })
    }

    /// The state is written last, so a checkpoint that was cut short does not exist.
    pub(crate) fn save(
        &mut self,
        mark: Mark,
        position: &Position,
        worker: Vec<u8>,
    ) -> Result<(), Fault> {
        (self.last, self.set_up.token) = (mark, mark.token);
        let state = SavedState {
            token: mark.token,
            peers: position.peers.clone(),
            worker,
            coordinator: self.staged.take(),
        };
        for (kind, content) in [
            ("log", self.set_up.encode_to_vec()),
            ("state", state.encode_to_vec()),
        ] {
            self.store.write(
                &file_name(kind, mark.number),
                &seal(self.store.owner(), &content),
            )?;
        }
        let oldest = mark.number.saturating_sub(STATES_KEPT - 1);
        // A checkpoint of format 1 needs all the logs before it.
        let needs_old_logs = matches!(envelope::read(self.store, "log", oldest), Ok((1, _)));
        for (kind, oldest) in [
            ("state", oldest),
            ("log", if needs_old_logs { 0 } else { oldest }),
        ] {
            let stale = self
                .numbers(kind)
                .into_iter()
                .filter(|number| !(oldest..=mark.number).contains(number));
            stale.for_each(|number| self.store.remove(&file_name(kind, number)));
        }
        Ok(())
    }

    /// What brings a worker to `mark`: the asks to do again, and then the state to take up.
    pub(crate) fn worker_part(&self, mark: Mark) -> Result<(Log<'a, Ask>, Vec<u8>), Fault> {
        let (format, state) = self.state(mark.number).map_err(|_| unreadable())?;
        if format == 1 {
            let worker = format1::upgrade_worker(&state.worker).ok_or_else(unreadable)?;
            return Ok((Box::new(format1::asks(self.store, mark)), worker));
        }
        let asks = self.set_up_of(mark).ok_or_else(unreadable)?.asks;
        Ok((Box::new(asks.into_iter().map(Ok)), state.worker))
    }

    pub(crate) fn coordinator_part(&self, mark: Mark) -> Result<CoordinatorPart<'a>, Fault> {
        let (format, content) =
            envelope::read(self.store, "state", mark.number).map_err(|_| unreadable())?;
        if format == 1 {
            return format1::coordinator_part(self.store, mark, &content).ok_or_else(unreadable);
        }
        let saved = SavedState::decode(&*content)
            .ok()
            .and_then(|state| state.coordinator);
        let answer = |SavedSum {
                          trail,
                          rounds,
                          tallies,
                      }| {
            Ok(LoggedAnswer {
                trail,
                rounds,
                arrivals: vec![Arrival { worker: 0, tallies }],
            })
        };
        let sums = self.set_up_of(mark).ok_or_else(unreadable)?.sums;
        Ok(CoordinatorPart {
            answers: Box::new(sums.into_iter().map(answer)),
            saved: saved.ok_or_else(unreadable)?,
            posts: 0,
        })
    }
}
