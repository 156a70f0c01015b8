//! A worker with no master. It and its neighbours each have the job, or the list of jobs.

use std::collections::HashMap;

use quorate_admm::worker::Site;
use quorate_jobs::{Job, Report};
use quorate_net::Fault;
use quorate_net::collective::{discover, withdraw};

use super::dataset::{Dataset, Design};
use super::rules::{JobRules, record_request};
use super::worker::{OnEnding, Solved, WorkerSetup, play};
use crate::grpc::{DEFAULT_WORKER_TIMEOUT, Endpoint, GrpcLink};
use crate::node::{Checkpoints, JobName, OnProgress};

type Built<'a> = (&'a JobRules<'a>, Option<&'a Checkpoints>, Box<dyn Site>);

impl WorkerSetup {
    /// Runs `job` with the workers at `neighbours`.
    pub(crate) fn run_among_peers(
        &self,
        job: &Job,
        neighbours: &[String],
        on_progress: OnProgress,
    ) -> Result<Report, Fault> {
        let dataset = Dataset::new(self.source.clone());
        let (endpoint, identity) = self.open(&dataset)?;
        let saves = dataset.checkpoints(&self.source, job)?;
        let mut source = self.source.clone();
        record_request(&endpoint, None, &job.to_json());
        let rules = self.admit(&endpoint, job, &mut source);
        let mut design = Design::new(&source, job, identity);
        let share = |ending| self.share_result(&endpoint, job, ending);
        let result = self.meet(&endpoint, job.to_json(), neighbours, share, async |names| {
            let mut link = GrpcLink::new(&endpoint, names);
            let build = || {
                Ok((
                    rules.as_ref().map_err(Fault::clone)?,
                    saves.as_ref(),
                    design.take()?,
                ))
            };
            self.take_part(&mut link, names, job, build, &mut *on_progress)
                .await
        })?;
        Report::from_json(&result)
    }

    /// Runs `jobs` in order with the workers at `neighbours`. A restart anywhere takes all back
    /// to the first job, since the restarted worker cannot know how far they had come.
    pub(crate) fn run_list_among_peers(
        &self,
        jobs: &[(JobName, Result<Job, Fault>)],
        neighbours: &[String],
        on_ending: OnEnding,
    ) -> Result<(), Fault> {
        let dataset = Dataset::kept(self.source.clone());
        let (endpoint, _) = self.open(&dataset)?;
        let terms = jobs
            .iter()
            .map(|(name, job)| (name.to_string(), job.as_ref().ok()));
        let terms = serde_json::json!(Vec::from_iter(terms)).to_string();
        self.meet(
            &endpoint,
            terms,
            neighbours,
            |ending| ending,
            async |names| {
                let mut reports = HashMap::new();
                for (name, job) in jobs {
                    let mut link = GrpcLink::for_one_job(&endpoint, names);
                    let job = job.clone().and_then(|mut job| {
                        job.take_earlier(|name| reports.get(name)).map(|()| job)
                    });
                    let ending = match job {
                        Ok(job) => {
                            self.run_one_of_list(&mut link, names, &dataset, name, &job)
                                .await
                        }
                        Err(fault) => Err(fault),
                    };
                    let report = ending
                        .as_ref()
                        .ok()
                        .and_then(|solved| Report::from_json(&solved.result).ok());
                    reports.extend(report.map(|report| (name.to_string(), report)));
                    on_ending(name.clone(), ending);
                    link.end_job().await?;
                }
                Ok(())
            },
        )
    }

    async fn run_one_of_list(
        &self,
        link: &mut GrpcLink<'_>,
        names: &[String],
        dataset: &Dataset,
        name: &JobName,
        job: &Job,
    ) -> Result<Solved, Fault> {
        let (mut source, mut trace) = (dataset.source_for(Some(name)), Vec::new());
        record_request(link.endpoint(), Some(&name.to_string()), &job.to_json());
        let rules = self.admit(link.endpoint(), job, &mut source);
        let saves = dataset
            .checkpoints(&source, job)
            .map_err(|fault| fault.at(&source.name));
        let build = || {
            Ok((
                rules.as_ref().map_err(Fault::clone)?,
                saves.as_ref().map_err(Fault::clone)?.as_ref(),
                dataset.open(job, &source)?,
            ))
        };
        let result = self
            .take_part(link, names, job, build, &mut |line| trace.push(line))
            .await?;
        let job = job.clone();
        Ok(Solved { job, result, trace })
    }

    /// Opens a session with each neighbour that has the same `terms`, makes attempts at `work`
    /// with their names, and leaves with what `conclude` makes of the last.
    fn meet<T>(
        &self,
        endpoint: &Endpoint,
        terms: String,
        neighbours: &[String],
        conclude: impl FnOnce(Result<T, Fault>) -> Result<T, Fault>,
        mut work: impl AsyncFnMut(&[String]) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        endpoint.set_own_terms(terms, self.worker_timeout.unwrap_or(DEFAULT_WORKER_TIMEOUT));
        let bound = endpoint.listen(self.listen.as_deref().unwrap_or_default())?;
        tracing::info!("listening on {bound}");
        let names = endpoint.find_neighbours(neighbours, self.patience);
        let ending = names.and_then(|names| endpoint.run_attempts(async |_| work(&names).await));
        self.leave(endpoint, conclude(ending))
    }

    /// One attempt at a job. The neighbours hear of any fault.
    async fn take_part<'a>(
        &self,
        link: &mut GrpcLink<'_>,
        names: &[String],
        job: &Job,
        build: impl FnOnce() -> Result<Built<'a>, Fault>,
        on_progress: OnProgress<'_>,
    ) -> Result<String, Fault> {
        let found = discover(link, &self.source.name, names).await;
        let note = |fault: &Fault| link.endpoint().audit(|audit| audit.note_fault(fault));
        let found = found.and_then(|found| Ok((found, build().inspect_err(note)?)));
        let (found, (rules, saves, site)) =
            found.inspect_err(|fault| withdraw(link, names.len(), fault))?;
        link.put_back(found.early);
        play(link, found.position, saves, site, rules, job, on_progress).await
    }
}
