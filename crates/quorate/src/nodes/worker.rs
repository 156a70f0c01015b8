//! A worker over gRPC, with a master or with only its neighbours.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::time::Duration;

use prost::Message;
use quorate_admm::Fault;
use quorate_admm::link::Link;
use quorate_admm::link::sessions::farewell;
use quorate_admm::net::{discover, run_node, withdraw};
use quorate_admm::topology::{MASTER, Seat, Seating};
use quorate_admm::worker::{Site, Worker};
use quorate_jobs::{Job, Report, Source};

use super::checkpoints::Checkpoints;
use super::holding::Holding;
use super::{Host, OnProgress, introduction};
use crate::grpc::packets::{Ready, Start};
use crate::grpc::{
    Audit, DEFAULT_WORKER_TIMEOUT, GrpcLink, Patience, Security, Switchboard, socket_addresses,
};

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
    /// Whether the master is the data's owner, as the launcher is, and may see a faulty cell.
    pub(crate) owner_is_master: bool,
    pub(crate) host: Host,
}

impl WorkerSetup {
    fn open(&self) -> Result<(Switchboard, Holding<'_>), Fault> {
        let audit = self.audit.as_deref().map(Audit::open).transpose()?;
        let holding = Holding::new(&self.source, !self.owner_is_master)?;
        let fingerprint = holding.public_fingerprint(&self.security);
        let board =
            Switchboard::start(&self.source.name, fingerprint, self.security.clone(), audit)?;
        self.host.watch(&board);
        Ok((board, holding))
    }

    /// Takes the job from the master at `address`, and plays this worker's part in it.
    pub(crate) fn run_with_master(&self, address: &str) -> Result<(Job, Report), Fault> {
        let (job, result) = self.serve_master(address)?;
        Ok((job, Report::from_json(&result)?))
    }

    /// Like [`WorkerSetup::run_with_master`], but leaves the result unread.
    pub(super) fn serve_master(&self, address: &str) -> Result<(Job, String), Fault> {
        let (name, (board, mut holding)) = (&*self.source.name, self.open()?);
        let terms = board.join_master(address, self.patience, self.worker_timeout)?;
        tracing::info!("joined the master at {address} as {name}");
        let mut ready = Ready {
            takes_branch: true,
            ..Ready::default()
        };
        let mut take_part = || {
            let job = Job::from_json(&terms.job)?;
            let saves = Checkpoints::of_worker(&self.source, &job)?;
            if terms.decentralized {
                ready.address = self.listen_for_neighbours(&board, address)?;
            }
            let result = board.persist(async |attempt| {
                holding.prepare(&job)?;
                let start = await_start(&board, &ready).await?;
                ready.rejoining = true;
                let seat = match terms.decentralized {
                    true => self.join_graph(&board, &start, attempt)?,
                    false => Seating::new(&[name.into()], None).seats.swap_remove(0),
                };
                let link = GrpcLink::new(&board, &seat.peers);
                play(
                    link,
                    seat,
                    saves.as_ref(),
                    holding.take(&job)?,
                    &job,
                    &mut |_| {},
                )
                .await
            })?;
            Ok((job, result))
        };
        self.leave(&board, take_part())
    }

    /// Gives the address at which neighbours can reach this worker.
    fn listen_for_neighbours(&self, board: &Switchboard, master: &str) -> Result<String, Fault> {
        let own_ip = || address_towards(master);
        let listen = (self.listen.clone())
            .map_or_else(|| own_ip().map(|ip| SocketAddr::new(ip, 0).to_string()), Ok)?;
        let mut bound = board.listen(&listen)?;
        if bound.ip().is_unspecified() && self.advertise.is_none() {
            bound.set_ip(own_ip()?);
        }
        let address = self.advertise.clone().unwrap_or_else(|| bound.to_string());
        tracing::info!("neighbours reach this worker at {address}");
        Ok(address)
    }

    fn join_graph(&self, board: &Switchboard, start: &Start, attempt: u64) -> Result<Seat, Fault> {
        let seat = introduction::read(start, &self.source.name)?;
        let patience = (self.patience).or((attempt == 0).then_some(INTRODUCED_PATIENCE));
        board.call_neighbours(seat.peers.iter().zip(&start.addresses), patience)?;
        Ok(seat)
    }

    /// Runs `job` with the workers at `neighbours`, and no master.
    pub(crate) fn run_among_peers(
        &self,
        job: &Job,
        neighbours: &[String],
        on_progress: OnProgress,
    ) -> Result<Report, Fault> {
        let (board, mut holding) = self.open()?;
        let saves = Checkpoints::of_worker(&self.source, job)?;
        let timeout = self.worker_timeout.unwrap_or(DEFAULT_WORKER_TIMEOUT);
        board.set_own_terms(job.to_json(), timeout);
        let bound = board.listen(self.listen.as_deref().unwrap_or_default())?;
        tracing::info!("listening on {bound}");
        let ending = board
            .find_neighbours(neighbours, self.patience)
            .and_then(|names| {
                board.persist(async |_| {
                    let mut link = GrpcLink::new(&board, &names);
                    let found = discover(&mut link, &self.source.name, &names).await;
                    let found = found.and_then(|found| Ok((found, holding.take(job)?)));
                    let (found, site) =
                        found.inspect_err(|fault| withdraw(&mut link, names.len(), fault))?;
                    link.put_back(found.early);
                    play(
                        link,
                        found.seat,
                        saves.as_ref(),
                        site,
                        job,
                        &mut *on_progress,
                    )
                    .await
                })
            });
        Report::from_json(&self.leave(&board, ending)?)
    }

    /// Peers put this worker's name before its farewell, so its own fault goes bare.
    fn leave<T>(&self, board: &Switchboard, ending: Result<T, Fault>) -> Result<T, Fault> {
        let words = match &ending {
            Err(fault) if (fault.worker.as_ref()).is_none_or(|name| *name == self.source.name) => {
                let private = fault.private.as_ref().filter(|_| self.owner_is_master);
                private.unwrap_or(&fault.message).clone()
            }
            ending => farewell(ending),
        };
        board.leave(ending.is_ok(), &words);
        ending
    }
}

async fn await_start(board: &Switchboard, ready: &Ready) -> Result<Start, Fault> {
    let mut master = GrpcLink::new(board, &[MASTER.into()]);
    master.send_opening(0, "ready", ready);
    let frame = master.receive().await.frame;
    let frame = frame.map_err(|reason| Fault::new(format!("lost the master: {reason}")))?;
    Start::decode(frame).map_err(|_| Fault::protocol("the master sent no start"))
}

async fn play(
    mut link: GrpcLink<'_>,
    seat: Seat,
    saves: Option<&Checkpoints>,
    site: Box<dyn Site>,
    job: &Job,
    on_progress: OnProgress<'_>,
) -> Result<String, Fault> {
    let mut worker = Worker::new(site);
    run_node(
        &mut link,
        seat,
        saves.map(Checkpoints::as_store),
        Some(&mut worker),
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
