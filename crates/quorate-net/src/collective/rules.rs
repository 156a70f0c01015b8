//! A site's own part at the gate. It holds whatever the job says.

use crate::Fault;
use crate::masking::Notary;
use crate::query::Disclosure;
use crate::wire::Tally;

/// What a site demands of its replies, and its record of them.
pub trait SiteRules {
    /// Whether it sends numbers only within masked sums.
    fn demands_masks(&self) -> bool {
        false
    }

    /// What signs and checks the keys of secure sums, if nodes have certificates.
    fn notary(&self) -> Option<&dyn Notary> {
        None
    }

    /// Hears of each of its own tallies, as that will leave.
    fn note_release(&self, _disclosure: Disclosure, _tally: &Tally) {}

    /// Hears why it will not answer a call.
    fn note_fault(&self, _fault: &Fault) {}
}

/// For a master, and for workers that belong to whoever runs the job.
pub(super) struct NoRules;

impl SiteRules for NoRules {}
