//! A worker over gRPC: what it chooses for itself, and its part in one job.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::time::Duration;

use prost::Message;
use quorate_admm::worker::{Site, Worker};
use quorate_jobs::{Job, Source};
use quorate_net::collective::run_site;
use quorate_net::link::Link;
use quorate_net::link::sessions::farewell;
use quorate_net::topology::{MASTER, Placement, Position};
use quorate_net::wire::Progress;
use quorate_net::{Fault, FaultKind};

use super::dataset::{Dataset, Design, public_fingerprint};
use super::rules::{JobRules, Rules, record_request};
use crate::grpc::packets::{Ready, Start, Welcome};
use crate::grpc::{Audit, Endpoint, GrpcLink, Patience, Security, socket_addresses};
use crate::node::{Checkpoints, Host, JobName, OnProgress, introduction};

/// A master introduces only workers that are listening already, so a silent one is unreachable.
const INTRODUCED_PATIENCE: Duration = Duration::from_secs(20);

/// What a worker chooses for itself.
pub(crate) struct WorkerSetup {
    pub(crate) source: Source,
    pub(crate) listen: Option<String>,
    pub(crate) advertise: Option<String>,
    pub(crate) patience: Patience,
    /// How many seconds to wait for a lost peer, if not as long as the master does.
    pub(crate) worker_timeout: Option<f64>,
    pub(crate) security: Security,
    pub(crate) audit: Option<PathBuf>,
    pub(crate) rules: Rules,
    /// Whether the master is the data's owner, as the launcher is, and may see a faulty cell.
    pub(crate) owner_is_master: bool,
    pub(crate) host: Host,
}

/// A job that has ended with a result.
pub(crate) struct Solved {
    pub(crate) job: Job,
    /// As JSON, which a launched worker has no need to read.
    pub(crate) result: String,
    /// Only the root of a graph with no master has one.
    pub(crate) trace: Vec<Progress>,
}

impl Solved {
    pub(super) fn new(job: Job, result: String) -> Self {
        let trace = Vec::new();
        Self { job, result, trace }
    }
}

/// Hears how each job of a list ended. After a restart, it may hear of a job again.
pub(super) type OnEnding<'a> = &'a mut dyn FnMut(JobName, Result<Solved, Fault>);

impl WorkerSetup {
    /// Nobody starts a launched worker again.
    pub(super) fn can_restart(&self) -> bool {
        !self.owner_is_master
    }

    /// Also gives the hash of the data, where a process can restart and must then have the same.
    pub(super) fn open(&self, dataset: &Dataset) -> Result<(Endpoint, Option<[u8; 32]>), Fault> {
        let audit = self.audit.as_deref().map(Audit::open).transpose()?;
        let identity = match self.can_restart() {
            true => dataset.identity()?,
            false => None,
        };
        let fingerprint = public_fingerprint(identity, &self.security);
        let endpoint =
            Endpoint::start(&self.source.name, fingerprint, self.security.clone(), audit)?;
        self.host.watch(&endpoint);
        Ok((endpoint, identity))
    }

    /// Refuses `job` by this site's rules, or restricts the `source` that it will read.
    pub(super) fn admit<'e>(
        &self,
        endpoint: &'e Endpoint,
        job: &Job,
        source: &mut Source,
    ) -> Result<JobRules<'e>, Fault> {
        self.rules
            .admit(job, source, endpoint)
            .map_err(|fault| fault.at(&self.source.name))
    }

    pub(super) fn run_lone_job(
        &self,
        endpoint: &Endpoint,
        master: &str,
        terms: &Welcome,
        dataset: &Dataset,
        identity: Option<[u8; 32]>,
    ) -> Result<Solved, Fault> {
        record_request(endpoint, None, &terms.job);
        let (job, mut source) = (Job::from_json(&terms.job)?, self.source.clone());
        let rules = self.admit(endpoint, &job, &mut source)?;
        let saves = dataset.checkpoints(&self.source, &job)?;
        let mut ready = Ready {
            takes_branch: true,
            ..Ready::default()
        };
        if terms.decentralized {
            ready.address = self.listen_for_neighbours(endpoint, master)?;
        }
        let mut design = Design::new(&source, &job, identity);
        let ending = endpoint.run_attempts(async |attempt| {
            design.prepare()?;
            let start = await_start(endpoint, &ready).await?;
            ready.rejoining = true;
            let position =
                self.take_position(endpoint, &start, terms.decentralized, attempt == 0)?;
            let mut link = GrpcLink::new(endpoint, &position.peers);
            play(
                &mut link,
                position,
                saves.as_ref(),
                design.take()?,
                &rules,
                &job,
                &mut |_| {},
            )
            .await
        });
        let result = match terms.decentralized {
            true => self.share_result(endpoint, &job, ending)?,
            false => ending?,
        };
        Ok(Solved::new(job, result))
    }

    /// A peer's result does not make up for this worker's own tables, which a restart has lost.
    pub(super) fn share_result(
        &self,
        endpoint: &Endpoint,
        job: &Job,
        ending: Result<String, Fault>,
    ) -> Result<String, Fault> {
        match ending {
            Err(fault) if self.source.out.is_some() && job.has_private_tables() => Err(fault),
            ending => endpoint.share_result(ending),
        }
    }

    /// Gives the address at which neighbours can reach this worker.
    pub(super) fn listen_for_neighbours(
        &self,
        endpoint: &Endpoint,
        master: &str,
    ) -> Result<String, Fault> {
        let own_ip = || address_towards(master);
        let listen = (self.listen.clone())
            .map_or_else(|| own_ip().map(|ip| SocketAddr::new(ip, 0).to_string()), Ok)?;
        let mut bound = endpoint.listen(&listen)?;
        if bound.ip().is_unspecified() && self.advertise.is_none() {
            bound.set_ip(own_ip()?);
        }
        let address = match &self.advertise {
            Some(address) => address
                .strip_suffix(":0")
                .map_or(address.clone(), |host| format!("{host}:{}", bound.port())),
            None => bound.to_string(),
        };
        tracing::info!("neighbours reach this worker at {address}");
        Ok(address)
    }

    /// On a graph, also dials the neighbours. After the first attempt, one may be restarting.
    pub(super) fn take_position(
        &self,
        endpoint: &Endpoint,
        start: &Start,
        decentralized: bool,
        is_first_attempt: bool,
    ) -> Result<Position, Fault> {
        let name = &self.source.name;
        if !decentralized {
            let alone = std::slice::from_ref(name);
            return Ok(Placement::new(alone, None).positions.swap_remove(0));
        }
        let position = introduction::read(start, name)?;
        let patience = (self.patience).or(is_first_attempt.then_some(INTRODUCED_PATIENCE));
        endpoint.call_neighbours(position.peers.iter().zip(&start.addresses), patience)?;
        Ok(position)
    }

    pub(super) fn words_for_master(&self, fault: &Fault) -> String {
        let private = fault.private.as_ref().filter(|_| self.owner_is_master);
        private.unwrap_or(&fault.message).clone()
    }

    /// Peers put this worker's name before its farewell, so its own fault goes bare.
    pub(super) fn leave<T>(
        &self,
        endpoint: &Endpoint,
        ending: Result<T, Fault>,
    ) -> Result<T, Fault> {
        let words = match &ending {
            Err(fault) if (fault.worker.as_ref()).is_none_or(|name| *name == self.source.name) => {
                endpoint.audit(|audit| audit.note_fault(fault));
                self.words_for_master(fault)
            }
            ending => farewell(ending),
        };
        endpoint.leave(ending.is_ok(), &words);
        ending
    }
}

pub(super) fn link_to_master(endpoint: &Endpoint) -> GrpcLink<'_> {
    GrpcLink::new(endpoint, &[MASTER.into()])
}

pub(super) fn lost_master(reason: String) -> Fault {
    Fault::new(format!("lost the master: {reason}")).of_kind(FaultKind::LostPeer)
}

/// The master's next frame, which must be `what`.
pub(super) async fn expect<T: Message + Default>(
    endpoint: &Endpoint,
    what: &str,
) -> Result<T, Fault> {
    let frame = link_to_master(endpoint).receive().await.frame;
    T::decode(frame.map_err(lost_master)?)
        .map_err(|_| Fault::protocol(format!("the master sent no {what}")))
}

pub(super) async fn await_start(endpoint: &Endpoint, ready: &Ready) -> Result<Start, Fault> {
    link_to_master(endpoint).send_opening(0, "ready", ready);
    expect(endpoint, "start").await
}

pub(super) async fn play(
    link: &mut GrpcLink<'_>,
    position: Position,
    saves: Option<&Checkpoints>,
    site: Box<dyn Site>,
    rules: &JobRules<'_>,
    job: &Job,
    on_progress: OnProgress<'_>,
) -> Result<String, Fault> {
    let mut worker = Worker::new(site);
    run_site(
        link,
        position,
        saves.map(Checkpoints::as_store),
        Some(&mut worker),
        rules,
        job,
        on_progress,
    )
    .await
}

/// This machine's address on the route to `address`. Connecting a UDP socket sends nothing.
fn address_towards(address: &str) -> Result<IpAddr, Fault> {
    let route = |target: SocketAddr| {
        let socket = UdpSocket::bind(if target.is_ipv4() {
            "0.0.0.0:0"
        } else {
            "[::]:0"
        })
        .ok()?;
        socket.connect(target).ok()?;
        Some(socket.local_addr().ok()?.ip())
    };
    let found = socket_addresses(address).into_iter().find_map(route);
    found.ok_or_else(|| {
        Fault::new("cannot tell this machine's address. Give --listen and --advertise.")
    })
}
