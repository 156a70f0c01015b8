//! The one gate through which a worker's replies leave, whatever the task.

use super::SiteRules;
use crate::Fault;
use crate::masking::Masks;
use crate::query::Disclosure;
use crate::wire::{Ask, Tally, Task};

/// Decides before the work whether a kind of disclosure is allowed, and checks after it that the
/// reply is of that kind.
pub(super) struct Gate<'a> {
    /// Set if sums are masked.
    pub(super) masks: Option<Masks>,
    pub(super) rules: &'a dyn SiteRules,
}

impl Gate<'_> {
    /// Gives the task, if the worker `consents` to what its reply can tell.
    pub(super) fn admit<'t>(
        &self,
        ask: &'t Ask,
        consents: impl FnOnce(Disclosure) -> Result<(), Fault>,
    ) -> Result<&'t Task, Fault> {
        let task = (ask.task.as_ref()).ok_or_else(|| Fault::protocol("a task is unknown"))?;
        // No mask covers a site's own figures, or what it would tell its neighbours.
        let shows_site = matches!(task, Task::GraphSteps(_))
            || matches!(
                task.disclosure(),
                Disclosure::SiteFit | Disclosure::Structure
            );
        if self.rules.demands_masks() && (shows_site || self.masks.is_none()) {
            return Err(Fault::refusal(
                "secure-sum",
                "its policy has `secure-sum`, and this reply would not be masked.",
            ));
        }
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
        let tally = match (&mut self.masks, &ask.task) {
            // Its words are random or zero, and so have no plain form.
            (Some(_), Some(Task::NarrowMaxima(_))) => Ok(tally),
            (Some(masks), _) => ask
                .check(&tally)
                .and_then(|()| masks.hide(tally, is_first_with_maxima)),
            (None, _) => ask.check(&tally).map(|()| tally),
        }?;
        self.rules.note_release(disclosure, &tally);
        Ok(tally)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collective::rules::NoRules;
    use crate::query::{Aggregate, Facts, Query};
    use crate::wire::{FitDescribe, FitFold, FitPrepare, FitReview};

    #[test]
    fn a_site_that_demands_masks_admits_nothing_that_they_cannot_cover() {
        struct Demanding;
        impl SiteRules for Demanding {
            fn demands_masks(&self) -> bool {
                true
            }
        }
        let admits = |masks, task: Task| {
            let (gate, ask) = (
                Gate {
                    masks,
                    rules: &Demanding,
                },
                Ask {
                    task: Some(task),
                    ..Ask::default()
                },
            );
            gate.admit(&ask, |_| Ok(())).is_ok()
        };
        let masked = || Some(Masks::default());
        assert!(admits(masked(), FitFold::default().into()));
        assert!(!admits(None, FitFold::default().into()));
        assert!(!admits(masked(), FitReview::default().into()));
        assert!(!admits(masked(), Task::GraphSteps(Default::default())));
    }

    #[test]
    fn a_reply_leaves_only_with_consent_and_as_its_kind_allows() {
        let mut gate = Gate {
            masks: None,
            rules: &NoRules,
        };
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
