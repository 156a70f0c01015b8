//! One node's checkpoints: what it has noted since the last, and the files of the earlier ones.

use prost::Message;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::envelope::{Flaw, open, seal, unreadable};
use super::{Answer, Record, Store, Unread};
use crate::net::{Neighbourhood, Responder};
use crate::topology::Seat;
use crate::wire::{Ask, Mark};
use crate::{Fault, Halt};

/// Nodes can be one checkpoint apart, and one more may be damaged.
const STATES_KEPT: u64 = 3;
/// A checkpoint is due once this much is noted, so that memory stays flat.
const MOST_NOTED: usize = 16 << 20;

#[derive(Serialize, Deserialize)]
struct Log {
    token: u64,
    /// The token of the log before it.
    follows: u64,
    records: Vec<Record>,
}

#[derive(Serialize, Deserialize)]
struct State {
    token: u64,
    /// Other peers would make it another problem.
    peers: Vec<String>,
    snapshot: Vec<u8>,
    unread: Unread,
}

pub(in crate::net) struct Keeper<'a> {
    pub(in crate::net) store: &'a dyn Store,
    /// The checkpoint that the notes follow.
    pub(in crate::net) last: Mark,
    notes: Vec<Record>,
    noted_bytes: usize,
    /// What a coordinator wants saved with the next checkpoint.
    pub(in crate::net) unread: Unread,
}

fn name(kind: &str, number: u64) -> String {
    format!("{kind}-{number:06}")
}

impl<'a> Keeper<'a> {
    pub(in crate::net) fn new(store: &'a dyn Store) -> Self {
        Self {
            store,
            last: Mark::default(),
            notes: Vec::new(),
            noted_bytes: 0,
            unread: Unread::default(),
        }
    }

    fn read<T: DeserializeOwned>(&self, kind: &str, number: u64) -> Result<T, Flaw> {
        open(
            self.store.owner(),
            &self.store.read(&name(kind, number)).ok_or(Flaw::Damaged)?,
        )
    }

    /// The numbers of the files of one kind, newest first.
    fn numbers(&self, kind: &str) -> Vec<u64> {
        let number = |name: String| name.strip_prefix(kind)?.strip_prefix('-')?.parse().ok();
        let mut numbers: Vec<u64> = self.store.names().into_iter().filter_map(number).collect();
        numbers.sort_unstable_by(|a, b| b.cmp(a));
        numbers
    }

    /// Refuses a store that holds someone else's checkpoints, which saving would destroy.
    pub(in crate::net) fn check_owner(&self) -> Result<(), Fault> {
        let refusal = |what: String| Fault {
            private: Some(format!("{}: {what}", self.store.place())),
            ..Fault::new(what)
        };
        self.numbers("state").into_iter().try_for_each(|number| match self.read::<State>("state", number) {
            Err(Flaw::OtherOwner) => Err(refusal(
                "the checkpoints belong to another job or to other data. Give --checkpoint another folder, or delete them.".into(),
            )),
            Err(Flaw::OtherFormat(format)) => Err(refusal(format!("the checkpoints have the format {format}. Upgrade Quorate."))),
            Err(Flaw::Damaged) => {
                tracing::warn!("{}: checkpoint {number} is damaged, and is passed over.", self.store.place());
                Ok(())
            }
            Ok(_) => Ok(()),
        })
    }

    /// The checkpoints that this node could resume from, newest first.
    pub(in crate::net) fn marks(&self, seat: &Seat) -> Vec<Mark> {
        let mark = |number| {
            Some(Mark {
                number,
                token: self.read::<State>("state", number).ok()?.token,
            })
        };
        self.numbers("state")
            .into_iter()
            .filter_map(mark)
            .filter(|&mark| self.holds(mark, seat))
            .collect()
    }

    pub(in crate::net) fn holds(&self, mark: Mark, seat: &Seat) -> bool {
        let state = self.read::<State>("state", mark.number);
        let back = |token: u64, number| {
            self.read::<Log>("log", number)
                .ok()
                .filter(|log| log.token == token)
                .map(|log| log.follows)
        };
        state.is_ok_and(|state| state.token == mark.token && state.peers == seat.peers)
            && (1..=mark.number).rev().try_fold(mark.token, back).is_some()
    }

    pub(in crate::net) fn note_task(&mut self, ask: &Ask) {
        self.noted_bytes += 64 + ask.encoded_len();
        self.notes.push(Record::Task(ask.encode_to_vec()));
    }

    pub(in crate::net) fn note_answer(&mut self, answer: Answer) {
        self.noted_bytes += answer
            .replies
            .iter()
            .map(|(_, reply)| 128 + reply.len())
            .sum::<usize>();
        self.notes.push(Record::Answer(answer));
    }

    pub(in crate::net) fn is_full(&self) -> bool {
        self.noted_bytes > MOST_NOTED
    }

    /// The state is written last, so a checkpoint that was cut short does not exist.
    pub(in crate::net) fn save(
        &mut self,
        mark: Mark,
        seat: &Seat,
        snapshot: Option<Vec<u8>>,
    ) -> Result<(), Fault> {
        let log = Log {
            token: mark.token,
            follows: self.last.token,
            records: std::mem::take(&mut self.notes),
        };
        (self.last, self.noted_bytes) = (mark, 0);
        let Some(snapshot) = snapshot else {
            return Ok(());
        };
        let state = State {
            token: mark.token,
            peers: seat.peers.clone(),
            snapshot,
            unread: std::mem::take(&mut self.unread),
        };
        let owner = self.store.owner();
        self.store
            .write(&name("log", mark.number), &seal(owner, &log))?;
        self.store
            .write(&name("state", mark.number), &seal(owner, &state))?;
        for (kind, oldest) in [
            ("state", mark.number.saturating_sub(STATES_KEPT - 1)),
            ("log", 0),
        ] {
            let stale = self
                .numbers(kind)
                .into_iter()
                .filter(|number| !(oldest..=mark.number).contains(number));
            stale.for_each(|number| self.store.remove(&name(kind, number)));
        }
        Ok(())
    }

    /// Brings a worker to `mark`.
    pub(in crate::net) async fn restore(
        &mut self,
        mark: Mark,
        responder: &mut dyn Responder,
        around: &mut Neighbourhood<'_, '_>,
    ) -> Result<(), Halt> {
        for number in 1..=mark.number {
            for record in self.records(number)? {
                if let Record::Task(ask) = record {
                    let task = Ask::decode(&*ask).ok().and_then(|ask| ask.task);
                    responder
                        .answer(&task.ok_or_else(unreadable)?, around)
                        .await?;
                }
            }
        }
        let state: State = self.read("state", mark.number).map_err(|_| unreadable())?;
        self.last = mark;
        responder.restore(&state.snapshot, around).await
    }

    pub(in crate::net) fn records(&self, number: u64) -> Result<Vec<Record>, Fault> {
        Ok(self
            .read::<Log>("log", number)
            .map_err(|_| unreadable())?
            .records)
    }

    pub(in crate::net) fn unread_at(&self, mark: Mark) -> Result<Unread, Fault> {
        Ok(self
            .read::<State>("state", mark.number)
            .map_err(|_| unreadable())?
            .unread)
    }

    pub(in crate::net) fn is_leaving(&self) -> bool {
        self.store.is_leaving()
    }

    pub(in crate::net) fn leave_if_told(&self) {
        if self.is_leaving() {
            self.store.leave();
        }
    }
}
