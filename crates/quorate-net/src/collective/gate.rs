//! The one gate through which a worker's replies leave, whatever the task.

use crate::Fault;
use crate::masking::Masks;
use crate::query::Disclosure;
use crate::wire::{Ask, Tally, Task};

/// Decides before the work whether a kind of disclosure is allowed, and checks after it that the
/// reply is of that kind.
pub(super) struct Gate {
    /// Set if sums are masked.
    pub(super) masks: Option<Masks>,
}

impl Gate {
    /// Gives the task, if the worker `consents` to what its reply can tell.
    pub(super) fn admit<'t>(
        &self,
        ask: &'t Ask,
        consents: impl FnOnce(Disclosure) -> Result<(), Fault>,
    ) -> Result<&'t Task, Fault> {
        let task = (ask.task.as_ref()).ok_or_else(|| Fault::protocol("a task is unknown"))?;
        consents(task.disclosure()).map(|()| task)
    }

    /// The reply as it may leave: of the shape that was asked for, finite, and masked if sums are.
    pub(super) fn release(
        &mut self,
        ask: &Ask,
        tally: Tally,
        is_first_with_maxima: bool,
    ) -> Result<Tally, Fault> {
        let disclosure = ask
            .task
            .as_ref()
            .map_or(Disclosure::Nothing, Task::disclosure);
        let has_words = !tally.facts.is_empty() || !tally.indices.is_empty();
        let may_have_parcels = disclosure == Disclosure::Structure && self.masks.is_none();
        if (has_words && !disclosure.has_words())
            || !(tally.parcels.is_empty() || may_have_parcels)
            || (disclosure == Disclosure::Nothing && tally != Tally::default())
        {
            return Err(Fault::new(
                "a reply would tell more than its query may, so it was not sent. Please report it.",
            ));
        }
        match (&mut self.masks, &ask.task) {
            // Its words are random or zero, and so have no plain form.
            (Some(_), Some(Task::NarrowMaxima(_))) => Ok(tally),
            (Some(masks), _) => ask
                .check(&tally)
                .and_then(|()| masks.hide(tally, is_first_with_maxima)),
            (None, _) => ask.check(&tally).map(|()| tally),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::{Aggregate, Facts, Query};
    use crate::wire::{FitDescribe, FitFold, FitPrepare, FitReview};

    #[test]
    fn a_reply_leaves_only_with_consent_and_as_its_kind_allows() {
        let mut gate = Gate { masks: None };
        let (review, _) = FitReview::default().shaped(()).into_ask();
        let refuse = |kind| Err(Fault::new(format!("{kind:?}")));
        assert_eq!(gate.admit(&review, refuse).unwrap_err().message, "SiteFit");

        let mut words = Facts::default();
        words.state(["a private cell"]);
        let wordy = |sums| Tally {
            sums,
            ..words.clone().into_tally()
        };
        let (describe, _) = FitDescribe {}.shaped(()).into_ask();
        let (fold, _) = FitFold::default().shaped(()).into_ask();
        assert!(gate.release(&describe, wordy(vec![0.0; 2]), true).is_ok());
        assert!(gate.release(&fold, 0.5.into_tally(), true).is_ok());
        assert!(gate.release(&fold, wordy(vec![0.5]), true).is_err());

        // A coordinator cannot draw numbers from a silent task by asking for some.
        let (prepare, _) = FitPrepare::default().shaped(()).into_ask();
        assert!(
            gate.release(&Ask { sums: 1, ..prepare }, 0.5.into_tally(), true)
                .is_err()
        );
    }
}
