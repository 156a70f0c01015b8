//! A site's own say in a job. What the job shows on its face is judged here, before a row is read.
//! The rest is handed to the reader of its rows, and to the gate through which its replies leave.

use std::path::PathBuf;

use quorate_jobs::{Consent, Job, Source};
use quorate_net::collective::SiteRules;
use quorate_net::query::Disclosure;
use quorate_net::wire::Tally;
use quorate_net::{Fault, Notary};
use serde_json::json;

use super::policy::Policy;
use crate::grpc::Endpoint;
use crate::tls::KeyNotary;

/// The floor of a standing site that has set none.
const STANDING_FLOOR: usize = 5;

/// The verbs that read named columns, and send sums over rows.
const ON_TABLES: [&str; 3] = ["fit", "describe", "pca"];

#[derive(Default)]
pub(crate) struct Rules {
    /// It is read for each job, so that a change needs no restart.
    pub(crate) policy: Option<PathBuf>,
    pub(crate) min_rows: Option<usize>,
    pub(crate) is_standing: bool,
}

/// The rules as they hold for one job.
pub(super) struct JobRules<'a> {
    endpoint: &'a Endpoint,
    demands_masks: bool,
    notary: Option<KeyNotary>,
}

impl Rules {
    /// Refuses a policy that cannot be read, before anyone depends on this site.
    pub(crate) fn check(&self) -> Result<(), Fault> {
        self.read_policy().map(drop)
    }

    fn read_policy(&self) -> Result<Policy, Fault> {
        self.policy
            .as_deref()
            .map_or_else(|| Ok(Policy::default()), Policy::read)
    }

    /// Refuses `job`, or restricts the `source` that it will read.
    pub(super) fn admit<'a>(
        &self,
        job: &Job,
        source: &mut Source,
        endpoint: &'a Endpoint,
    ) -> Result<JobRules<'a>, Fault> {
        let policy = self.read_policy().map_err(|fault| Fault {
            private: Some(fault.message),
            ..Fault::refusal(
                "policy",
                "its policy cannot be read, so it takes no job until its owner has mended that.",
            )
        })?;
        let verb = job.verb_name();
        source.consents.extend(&policy.disclose);
        refuse(&policy, job, source)?;
        let default = (self.is_standing && ON_TABLES.contains(&verb)).then_some(STANDING_FLOOR);
        source.min_rows = self.min_rows.max(policy.min_rows).or(default).unwrap_or(0);
        source.columns = policy.columns;
        source.coefficients_per_row = policy.coefficients_per_row;
        let notary = endpoint
            .tls()
            .filter(|_| job.options.secure_sum)
            .map(|tls| KeyNotary {
                tls: tls.clone(),
                job: blake3::hash(job.identity().as_bytes()),
                takes_unsigned: !(policy.secure_sum || self.is_standing),
            });
        Ok(JobRules {
            endpoint,
            demands_masks: policy.secure_sum,
            notary,
        })
    }
}

fn refuse(policy: &Policy, job: &Job, source: &Source) -> Result<(), Fault> {
    let verb = job.verb_name();
    let refusal = |rule, what: &str| {
        Err(Fault::refusal(
            rule,
            format!("its policy's `{rule}` {what}"),
        ))
    };
    if let Some(verbs) = policy
        .verbs
        .as_ref()
        .filter(|verbs| !verbs.iter().any(|other| other == verb))
    {
        return refusal(
            "verbs",
            &format!("does not allow {verb}. It allows [{}].", verbs.join(", ")),
        );
    }
    if policy.columns.is_some() && !ON_TABLES.contains(&verb) {
        return refusal(
            "columns",
            &format!("cannot be applied to {verb}, which reads all of a file."),
        );
    }
    if policy.secure_sum && !job.options.secure_sum {
        return refusal(
            "secure-sum",
            "demands masks. Run the job with --secure-sum.",
        );
    }
    // A master refuses such a job itself, if it is honest.
    if policy.secure_sum
        && let Err(reason) = job.check()
    {
        return refusal("secure-sum", &format!("demands masks, but {reason}"));
    }
    if job.options.method == "interior-sparse" && !source.consents.contains(&Consent::Structure) {
        let what = "it has not agreed to show its sparse block. It needs --disclose structure, or structure under `disclose` in its policy. Or use --method auto.";
        return Err(Fault::refusal("disclose", what));
    }
    Ok(())
}

/// Tells the audit log who asked for the `job`, which is JSON.
pub(super) fn record_request(endpoint: &Endpoint, name: Option<&str>, job: &str) {
    let asked_by = match endpoint.master() {
        Some((address, serial)) => json!({ "master": address, "certificate": serial }),
        None => json!({ "master": null }),
    };
    endpoint.audit(|audit| audit.begin_job(asked_by, name, job));
}

impl SiteRules for JobRules<'_> {
    fn demands_masks(&self) -> bool {
        self.demands_masks
    }

    fn notary(&self) -> Option<&dyn Notary> {
        self.notary.as_ref().map(|notary| notary as _)
    }

    fn note_release(&self, disclosure: Disclosure, tally: &Tally) {
        self.endpoint
            .audit(|audit| audit.note_release(disclosure, tally));
    }

    fn note_fault(&self, fault: &Fault) {
        self.endpoint.audit(|audit| audit.note_fault(fault));
    }
}
