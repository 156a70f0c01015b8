//! What the coordinator does around a method's rounds, unseen by it: it records the set-up, has
//! checkpoints saved, and on resuming replays what was recorded in place of the network.

use std::hash::{BuildHasher, RandomState};
use std::iter::Peekable;

use prost::Message;

use super::{Collective, Coordinator};
use crate::checkpoint::{CoordinatorPart, Log, LoggedAnswer, Trace, unreadable};
use crate::query::Query;
use crate::query::node::Checkpoint;
use crate::wire::{
    Arrival, Ask, Mark, Progress, Recall, SavedCoordinator, SavedSum, SolveState, Tally,
};
use crate::{Fault, Halt};

#[derive(Default)]
pub(super) struct Journal<'a> {
    phase: Phase,
    /// All that the set-up has asked, and all that a replay has.
    trail: blake3::Hasher,
    /// The trail at the end of the set-up.
    set_up_trail: Vec<u8>,
    resuming: Option<Resuming<'a>>,
    trace: Trace,
    saved_at: f64,
    /// The bytes of the attempts before this one.
    pub(super) bytes_before: u64,
    /// What keeps the trace's seconds rising across those attempts.
    pub(super) seconds_before: f64,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    SetUp,
    Solve,
    Over,
}

/// A checkpoint to which the workers have not gone back yet.
struct Resuming<'a> {
    mark: Mark,
    saved: SavedCoordinator,
    answers: Peekable<Log<'a, LoggedAnswer>>,
    /// Whether this run has asked something that the log did not expect.
    has_strayed: bool,
    /// The set-up that no worker has been sent, because its answers came from the log.
    unsent: Vec<Ask>,
    /// Calls to single workers since the last answer, and how many of them the checkpoint has seen.
    withheld: Vec<(usize, Vec<Ask>)>,
    posts: usize,
    set_up_rounds: u64,
}

/// How a solve begins.
pub enum Resume {
    /// At its start. If a log of format 1 is being replayed, the solve may yet stray from it.
    No,
    /// From a state. The workers wait for [`Collective::restore`] or [`Collective::reload`].
    From(SolveState),
}

impl<'a> Collective<'a> {
    /// Runs the job, from the newest checkpoint that all nodes hold if there is one.
    pub(super) async fn run_job(&mut self, coordinator: &dyn Coordinator) -> Result<String, Halt> {
        if self.is_masked() {
            self.exchange_keys().await?;
        }
        if let (Some(mark), Some(checkpointer)) =
            (self.newest_common_mark().await?, &self.node.checkpointer)
        {
            let CoordinatorPart {
                answers,
                saved,
                posts,
            } = checkpointer.coordinator_part(mark)?;
            self.journal.resuming = Some(Resuming {
                mark,
                saved,
                answers: answers.peekable(),
                has_strayed: false,
                unsent: Vec::new(),
                withheld: Vec::new(),
                posts,
                set_up_rounds: 0,
            });
        }
        coordinator.coordinate(self).await
    }

    async fn newest_common_mark(&mut self) -> Result<Option<Mark>, Halt> {
        let own = self.node.checkpointer.as_ref();
        let marks = own.map_or(Vec::new(), |own| own.marks(&self.node.mailbox.position));
        if marks.is_empty() {
            return Ok(None);
        }
        let holders = self
            .uncounted_sum(Recall {
                marks: marks.clone(),
            })
            .await?;
        let common = marks
            .into_iter()
            .zip(holders)
            .find(|(_, holders)| *holders == self.workers() as f64);
        if common.is_none() {
            tracing::warn!(
                "no checkpoint is held by all nodes, so the run starts from round one. Each needs its own --checkpoint."
            );
        }
        Ok(common.map(|(mark, _)| mark))
    }

    /// Ends the set-up. Checkpoints are saved from here to [`Collective::end_solve`], once in a run.
    pub fn begin_solve(&mut self) -> Resume {
        if self.journal.phase != Phase::SetUp {
            return Resume::No;
        }
        let mut whole = self.journal.trail.clone();
        self.deferred
            .iter()
            .for_each(|ask| _ = whole.update(&ask.encode_to_vec()));
        (self.journal.phase, self.journal.set_up_trail) = (Phase::Solve, digest(&whole));
        let Some(resuming) = &mut self.journal.resuming else {
            return Resume::No;
        };
        resuming.unsent.extend(self.deferred.iter().cloned());
        resuming.set_up_rounds = self.rounds;
        let mut state = match resuming.saved.solve.take() {
            Some(state) => state,
            None if resuming.has_strayed => SolveState::default(),
            None => return Resume::No,
        };
        // What the method knew may not hold for a problem that was set up otherwise.
        if resuming.saved.trail != self.journal.set_up_trail {
            state.details.clear();
        }
        Resume::From(state)
    }

    /// Takes the workers back to the checkpoint, for a solve that goes on exactly where it was.
    pub async fn restore(&mut self) -> Result<(), Halt> {
        let Some(resuming) = self.journal.resuming.take() else {
            return Ok(());
        };
        let Resuming {
            mark,
            mut saved,
            withheld,
            posts,
            ..
        } = resuming;
        if !saved.trail.is_empty() {
            // They are the end of the set-up, which the workers have kept.
            self.deferred.clear();
            self.rounds = saved.rounds;
        }
        self.arrived = std::mem::take(&mut saved.arrivals).into();
        self.go_back(mark, &saved, Vec::new(), Checkpoint::Restore(mark))
            .await?;
        self.announce(mark);
        for (worker, asks) in withheld.into_iter().skip(posts) {
            self.send_alone(worker, asks)?;
        }
        Ok(())
    }

    /// Sets the workers up afresh, and has them take up the iterates that they saved. This is for
    /// a solve whose method starts again from there.
    pub async fn reload(&mut self) -> Result<(), Halt> {
        let Some(resuming) = self.journal.resuming.take() else {
            return Ok(());
        };
        let Resuming {
            mark,
            saved,
            answers,
            unsent,
            ..
        } = resuming;
        let logged = answers.flatten().map(|answer| answer.rounds);
        self.rounds = logged.fold(self.rounds.max(saved.rounds), u64::max);
        self.deferred.clear();
        self.go_back(mark, &saved, unsent, Checkpoint::Reload(mark))
            .await?;
        self.announce(mark);
        tracing::warn!(
            "this run takes other steps than the checkpoint recorded, so the method starts again from its iterates."
        );
        Ok(())
    }

    /// Gives the checkpoint up, for a solve of which it holds no iterate.
    pub fn start_again(&mut self) {
        if let Some(Resuming {
            mark,
            unsent,
            set_up_rounds,
            ..
        }) = self.journal.resuming.take()
        {
            tracing::warn!(
                "checkpoint {} holds no iterate for this method, and this run takes other steps than it recorded. So the run solves again.",
                mark.number
            );
            (self.deferred, self.rounds, self.journal.trace) =
                (unsent, set_up_rounds, Trace::default());
            self.node
                .checkpointer
                .iter_mut()
                .for_each(|own| own.last = mark);
        }
    }

    async fn go_back(
        &mut self,
        mark: Mark,
        saved: &SavedCoordinator,
        mut asks: Vec<Ask>,
        query: Checkpoint,
    ) -> Result<(), Halt> {
        let checkpointer = self.node.checkpointer.as_mut().ok_or_else(unreadable)?;
        (checkpointer.last, self.journal.bytes_before) = (mark, saved.bytes);
        if saved.trace_length > 0 {
            let (trace, lines) = Trace::load(checkpointer.store, saved).unwrap_or_else(|| {
                tracing::warn!(
                    "{}: the trace is damaged, so it starts here.",
                    checkpointer.store.place()
                );
                Default::default()
            });
            self.journal.trace = trace;
            self.journal.seconds_before = lines
                .last()
                .map_or(0.0, |last| (last.seconds - self.seconds()).max(0.0));
            lines.into_iter().for_each(|line| self.publish(line));
        }
        asks.push(query.shaped(()).into_ask().0);
        self.trip(asks).await?;
        self.journal.saved_at = self.seconds();
        Ok(())
    }

    fn announce(&self, mark: Mark) {
        tracing::warn!(
            "resuming from checkpoint {}, at round {}",
            mark.number,
            self.rounds
        );
    }

    /// Whether answers come from a log. The network is then untouched.
    pub fn is_replaying(&self) -> bool {
        (self.journal.resuming.as_ref()).is_some_and(|resuming| !resuming.has_strayed)
    }

    /// Whether the last round failed because the solve has left the course of its log.
    pub fn has_strayed(&self) -> bool {
        self.journal.resuming.is_some() && !self.is_replaying()
    }

    /// To be called when the method has stopped. One that stops before its log does has strayed.
    pub async fn end_replay(&mut self) -> Result<(), Halt> {
        if let Some(resuming) = &mut self.journal.resuming
            && resuming.answers.peek().is_some()
        {
            return Err(resuming.stray());
        }
        self.restore().await
    }

    /// No more checkpoints are saved.
    pub fn end_solve(&mut self) {
        self.journal.phase = Phase::Over;
    }

    /// Whether to [`save`](Collective::save) now, before a step that may take this many rounds.
    pub fn is_checkpoint_due(&self, rounds_ahead: u64) -> bool {
        let now = self.seconds();
        let can_save = self.journal.phase == Phase::Solve && self.journal.resuming.is_none();
        self.node.checkpointer.as_ref().is_some_and(|own| {
            let is_time = now - self.journal.saved_at >= own.store.interval(now);
            can_save && (is_time || rounds_ahead > self.rounds_left() || self.node.wants_to_save())
        })
    }

    /// Has every node that keeps checkpoints save one. This is not counted as a round.
    pub async fn save(&mut self, state: SolveState) -> Result<(), Halt> {
        self.await_posted().await?;
        let mut saved = SavedCoordinator {
            rounds: self.rounds,
            bytes: self.bytes(),
            trail: self.journal.set_up_trail.clone(),
            solve: Some(state),
            arrivals: self.arrived.iter().cloned().collect(),
            ..SavedCoordinator::default()
        };
        let Some(checkpointer) = &mut self.node.checkpointer else {
            return Ok(());
        };
        self.journal.trace.save(checkpointer.store, &mut saved)?;
        checkpointer.staged = Some(saved);
        let number = checkpointer.last.number + 1;
        let mark = Mark {
            number,
            token: RandomState::new().hash_one(number),
        };
        let mut asks = std::mem::take(&mut self.deferred);
        asks.push(Checkpoint::Save(mark).shaped(()).into_ask().0);
        self.trip(asks).await?;
        self.journal.saved_at = self.seconds();
        Ok(())
    }

    /// Checkpoints a run that has no rounds after its set-up, or resumes it.
    pub async fn save_set_up(&mut self) -> Result<(), Halt> {
        match self.begin_solve() {
            _ if self.has_strayed() => self.start_again(),
            Resume::No if !self.is_replaying() => {}
            _ => self.restore().await?,
        }
        if self.is_checkpoint_due(0) {
            self.save(SolveState::default()).await?;
        }
        self.end_solve();
        Ok(())
    }

    pub(super) fn note_progress(&mut self, line: Progress) {
        if self.node.checkpointer.is_some() && self.journal.phase != Phase::Over {
            self.journal.trace.push(line);
        }
    }

    pub(super) async fn journalled_sum(&mut self, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        self.extend_trail(&asks);
        let is_set_up = self.journal.phase == Phase::SetUp;
        let tallies = match self.replayed().await? {
            Some(mut arrivals) => {
                let tallies = arrivals.pop().unwrap_or_default().tallies;
                check_logged(&asks, &tallies)?;
                let resuming = self.journal.resuming.iter_mut().filter(|_| is_set_up);
                resuming.for_each(|resuming| resuming.unsent.extend_from_slice(&asks));
                tallies
            }
            None => {
                let resuming = self.journal.resuming.as_mut();
                let unsent =
                    resuming.map_or(Vec::new(), |resuming| std::mem::take(&mut resuming.unsent));
                self.preface.extend(unsent);
                self.live_sum(asks).await?
            }
        };
        if let Some(checkpointer) = self.node.checkpointer.as_mut().filter(|_| is_set_up) {
            checkpointer.set_up.sums.push(SavedSum {
                trail: digest(&self.journal.trail),
                rounds: self.rounds,
                tallies: tallies.clone(),
            });
        }
        Ok(tallies)
    }

    pub(super) async fn journalled_arrivals(&mut self) -> Result<Vec<Arrival>, Halt> {
        match self.replayed().await? {
            Some(arrivals) => Ok(arrivals),
            None => self.next_arrivals().await,
        }
    }

    pub(super) fn journalled_post(&mut self, worker: usize, asks: Vec<Ask>) -> Result<(), Fault> {
        self.extend_trail(&asks);
        match &mut self.journal.resuming {
            Some(resuming) => resuming.withheld.push((worker, asks)),
            None => self.send_alone(worker, asks)?,
        }
        Ok(())
    }

    fn extend_trail(&mut self, asks: &[Ask]) {
        let is_logged = self.journal.phase == Phase::SetUp && self.node.checkpointer.is_some();
        if is_logged || self.is_replaying() {
            asks.iter()
                .for_each(|ask| _ = self.journal.trail.update(&ask.encode_to_vec()));
        }
    }

    /// The next answer in the log. `None` if it has to come from the network.
    async fn replayed(&mut self) -> Result<Option<Vec<Arrival>>, Halt> {
        let Some(resuming) = self
            .journal
            .resuming
            .as_mut()
            .filter(|resuming| !resuming.has_strayed)
        else {
            return Ok(None);
        };
        match resuming.answers.next().transpose()? {
            Some(answer) if answer.trail == digest(&self.journal.trail) => {
                self.rounds = answer.rounds;
                resuming.withheld.clear();
                Ok(Some(answer.arrivals))
            }
            // A log of format 1 ends where it was saved.
            None if resuming.saved.trail.is_empty() => self.restore().await.map(|()| None),
            answer => {
                resuming.saved.rounds = answer
                    .map_or(0, |answer| answer.rounds)
                    .max(resuming.saved.rounds);
                let halt = resuming.stray();
                // The set-up just goes on over the network. A solve has to start again.
                if self.journal.phase == Phase::SetUp {
                    Ok(None)
                } else {
                    Err(halt)
                }
            }
        }
    }
}

impl Resuming<'_> {
    fn stray(&mut self) -> Halt {
        self.has_strayed = true;
        Fault::new("the replay has left its course").into()
    }
}

fn digest(trail: &blake3::Hasher) -> Vec<u8> {
    trail.finalize().as_bytes()[..16].to_vec()
}

fn check_logged(asks: &[Ask], tallies: &[Tally]) -> Result<(), Fault> {
    let fits = |(ask, tally): (&Ask, &Tally)| {
        (tally.sums.len(), tally.maxima.len()) == (ask.sums as usize, ask.maxima as usize)
    };
    (asks.len() == tallies.len() && asks.iter().zip(tallies).all(fits))
        .then_some(())
        .ok_or_else(unreadable)
}
