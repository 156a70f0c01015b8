//! How a node answers the asks of one call: by itself if they are about keys or checkpoints, and
//! otherwise through its [`Responder`].

use super::node::Node;
use super::{Neighbourhood, Responder};
use crate::checkpoint::{Checkpointer, unreadable};
use crate::query::Query;
use crate::wire::{Ask, Mark, Tally, Task};
use crate::{Fault, Halt};

impl Node<'_> {
    /// This node's own tallies. A master has none, but keeps its checkpoints here too.
    pub(super) async fn answer(&mut self, asks: &[Ask]) -> Result<Option<Vec<Tally>>, Halt> {
        let Some(responder) = self.responder.take() else {
            for ask in asks {
                if let (Some(Task::Save(mark)), Some(checkpointer)) =
                    (&ask.task, &mut self.checkpointer)
                {
                    checkpointer.save(*mark, &self.mailbox.position, Vec::new())?;
                }
            }
            return Ok(None);
        };
        self.mailbox.link.before_work().await;
        let started = self.mailbox.link.seconds();
        let tallies = self.answer_as_worker(responder, asks).await;
        self.busy_seconds += self.mailbox.link.seconds() - started;
        self.responder = Some(responder);
        if let Err(Halt::Fault(fault)) = &tallies {
            self.gate.rules.note_fault(fault);
        }
        tallies.map(Some).map_err(|halt| self.own_halt(halt))
    }

    async fn answer_as_worker(
        &mut self,
        responder: &mut dyn Responder,
        asks: &[Ask],
    ) -> Result<Vec<Tally>, Halt> {
        let (mut tallies, mut had_maxima) = (Vec::new(), false);
        for ask in asks {
            let task = self
                .gate
                .admit(ask, |disclosure| responder.consents(disclosure))?;
            let tally = self.work(responder, ask, task).await?;
            tallies.push(self.gate.release(ask, tally, !had_maxima)?);
            had_maxima |= ask.maxima > 0;
        }
        Ok(tallies)
    }

    async fn work(
        &mut self,
        responder: &mut dyn Responder,
        ask: &Ask,
        task: &Task,
    ) -> Result<Tally, Halt> {
        let (position, notary) = (&self.mailbox.position, self.gate.rules.notary());
        match (task, &mut self.gate.masks, &mut self.checkpointer) {
            (Task::OfferKey(_), Some(masks), _) => {
                return Ok(masks.offer_key(&position.name, notary)?);
            }
            (Task::NarrowMaxima(query), Some(masks), _) => return Ok(masks.narrow(query)?),
            (Task::ShareKeys(query), Some(masks), _) => masks.share_keys(query, notary)?,
            (Task::Recall(query), _, own) => {
                let holds =
                    |&mark| f64::from(own.as_ref().is_some_and(|own| own.holds(mark, position)));
                return Ok(query.reply(query.marks.iter().map(holds).collect()));
            }
            (Task::Save(mark), _, Some(own)) => own.save(*mark, position, responder.snapshot())?,
            (Task::Save(_), _, None) => {}
            (Task::Restore(mark) | Task::Reload(mark), _, Some(own)) => {
                let (is_set_up, around) = (
                    matches!(task, Task::Reload(_)),
                    &mut Neighbourhood(&mut self.mailbox),
                );
                restore(own, *mark, is_set_up, responder, around).await?;
            }
            (Task::Restore(_) | Task::Reload(_), _, None) => {
                return Err(Fault::protocol("there is no checkpoint to restore").into());
            }
            (_, _, own) => {
                if let Some(own) = own.as_mut().filter(|_| task.is_set_up()) {
                    own.set_up.asks.push(ask.clone());
                }
                return responder
                    .answer(task, &mut Neighbourhood(&mut self.mailbox))
                    .await;
            }
        }
        Ok(Tally::default())
    }
}

/// Brings a worker to `mark`. The answers to the asks that it does again go nowhere.
async fn restore(
    checkpointer: &mut Checkpointer<'_>,
    mark: Mark,
    is_set_up: bool,
    responder: &mut dyn Responder,
    around: &mut Neighbourhood<'_, '_>,
) -> Result<(), Halt> {
    let (asks, snapshot) = checkpointer.worker_part(mark)?;
    for ask in asks {
        let ask = ask?;
        let task = ask.task.as_ref().ok_or_else(unreadable)?;
        if is_set_up && task.is_set_up() {
            continue;
        }
        responder.answer(task, around).await?;
        if task.is_set_up() {
            checkpointer.set_up.asks.push(ask);
        }
    }
    checkpointer.last = mark;
    responder.restore(&snapshot, around).await
}
