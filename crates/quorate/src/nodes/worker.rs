//! A worker over gRPC, with a master or with only its neighbours.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::Duration;

use futures::executor::block_on;
use quorate_admm::Fault;
use quorate_admm::net::{discover, run_node, withdraw};
use quorate_admm::topology::{Graph, Seat, Seating};
use quorate_admm::worker::{Site, Worker};
use quorate_jobs::{Job, Report, Source};

use super::OnProgress;
use crate::grpc::packets::packet::Kind;
use crate::grpc::packets::{Ready, Start, Welcome};
use crate::grpc::{Connection, Door, GrpcLink, Patience, Reactor, dial, join_neighbours};

/// A master introduces only workers that are listening already, so a silent one is unreachable.
const INTRODUCED_PATIENCE: Duration = Duration::from_secs(20);

/// The job, the data, and where neighbours can call.
type Prepared = (Job, Box<dyn Site>, Option<Door>);

/// What a worker chooses for itself.
pub(crate) struct WorkerSetup {
    pub(crate) source: Source,
    pub(crate) listen: Option<String>,
    pub(crate) advertise: Option<String>,
    pub(crate) patience: Patience,
    /// Whether the master is the data's owner, as the launcher is, and may see a faulty cell.
    pub(crate) owner_is_master: bool,
}

impl WorkerSetup {
    /// Takes the job from the master at `address`, and plays this worker's part in it.
    pub(crate) fn run_with_master(&self, address: &str) -> Result<(Job, Report), Fault> {
        let (name, reactor) = (&*self.source.name, Reactor::start()?);
        let (mut master, welcome) =
            reactor.wait(dial(address, "the master", name, "", self.patience))?;
        tracing::info!("joined the master at {address} as {name}");
        let (job, site, door) = match self.get_ready(&reactor, &master, address, &welcome) {
            Ok(ready) => ready,
            Err(fault) => {
                master.refuse(
                    fault
                        .private
                        .as_ref()
                        .filter(|_| self.owner_is_master)
                        .unwrap_or(&fault.message),
                );
                reactor.wait(master.close());
                return Err(fault);
            }
        };
        let start = match reactor.wait(master.next()) {
            Ok(Kind::Start(start)) => start,
            Ok(Kind::Refusal(refusal)) => return Err(Fault::new(refusal.reason)),
            Ok(_) => return Err(Fault::protocol("the master sent no start")),
            Err(reason) => return Err(Fault::new(format!("lost the master: {reason}"))),
        };
        let joined = match door {
            Some(door) => reactor.wait(self.join_graph(door, &welcome.job, &start)),
            None => Ok((
                Seating::new(&[name.into()], None).seats.swap_remove(0),
                Vec::new(),
            )),
        };
        let (seat, neighbours) = match joined {
            Ok(joined) => joined,
            Err(fault) => {
                let (mut link, fault) = (GrpcLink::new(reactor, [master]), fault.at(name));
                withdraw(&mut link, 1, &fault);
                link.close();
                return Err(fault);
            }
        };
        let link = GrpcLink::new(reactor, neighbours.into_iter().chain([master]));
        let report = play(link, seat, site, &job, &mut |_| {})?;
        Ok((job, report))
    }

    /// Reads the data, listens if the run is decentralized, and tells the master.
    fn get_ready(
        &self,
        reactor: &Reactor,
        master: &Connection,
        master_address: &str,
        welcome: &Welcome,
    ) -> Result<Prepared, Fault> {
        let job = Job::from_json(&welcome.job)?;
        let site = job.open(&self.source)?;
        let (mut door, mut ready) = (None, Ready::default());
        if welcome.decentralized {
            let own_ip = || address_towards(master_address);
            let listen = self
                .listen
                .clone()
                .map_or_else(|| own_ip().map(|ip| SocketAddr::new(ip, 0).to_string()), Ok)?;
            let mut bound = door.insert(reactor.wait(Door::open(&listen))?).address;
            if bound.ip().is_unspecified() && self.advertise.is_none() {
                bound.set_ip(own_ip()?);
            }
            ready.address = self.advertise.clone().unwrap_or_else(|| bound.to_string());
            tracing::info!("neighbours reach this worker at {}", ready.address);
        }
        master.send(Kind::Ready(ready));
        Ok((job, site, door))
    }

    async fn join_graph(
        &self,
        door: Door,
        job: &str,
        start: &Start,
    ) -> Result<(Seat, Vec<Connection>), Fault> {
        let name = &self.source.name;
        let node = start.names.iter().position(|other| other == name);
        let node = node.ok_or_else(|| Fault::protocol("the graph lacks this worker"))?;
        let edges = start
            .edges
            .as_chunks()
            .0
            .iter()
            .map(|&[u, v]| (u as usize, v as usize));
        let graph = Graph::new(&start.names, edges).map_err(Fault::new)?;
        let seat = Seating::new(&start.names, Some(&graph))
            .seats
            .swap_remove(node);

        let patience = self.patience.or(Some(INTRODUCED_PATIENCE));
        let joined = join_neighbours(door, name, job, &start.addresses, patience).await?;
        let (names, connections): (Vec<String>, _) = joined.into_iter().unzip();
        if names != seat.peers[..seat.neighbours.len()] {
            return Err(Fault::new(
                "a neighbour's address leads to another worker. Check each worker's --advertise.",
            ));
        }
        Ok((seat, connections))
    }

    /// Runs `job` with the workers at `neighbours`, and no master.
    pub(crate) fn run_among_peers(
        &self,
        job: &Job,
        neighbours: &[String],
        on_progress: OnProgress,
    ) -> Result<Report, Fault> {
        let (name, reactor) = (&*self.source.name, Reactor::start()?);
        let door = reactor.wait(Door::open(self.listen.as_deref().unwrap_or_default()))?;
        tracing::info!("listening on {}", door.address);
        let joined = reactor.wait(join_neighbours(
            door,
            name,
            &job.to_json(),
            neighbours,
            self.patience,
        ));
        // A neighbour that was refused should hear why before this process ends.
        let joined = joined.inspect_err(|_| {
            reactor.wait(async { tokio::time::sleep(Duration::from_millis(200)).await })
        })?;
        let (names, connections): (Vec<String>, Vec<Connection>) = joined.into_iter().unzip();
        let mut link = GrpcLink::new(reactor, connections);
        match block_on(discover(&mut link, name, &names)) {
            Ok(found) => {
                link.put_back(found.early);
                play(
                    link,
                    found.seat,
                    job.open_or_fail_later(&self.source),
                    job,
                    on_progress,
                )
            }
            Err(fault) => {
                withdraw(&mut link, names.len(), &fault);
                link.close();
                Err(fault)
            }
        }
    }
}

fn play(
    mut link: GrpcLink,
    seat: Seat,
    site: Box<dyn Site>,
    job: &Job,
    on_progress: OnProgress,
) -> Result<Report, Fault> {
    let mut worker = Worker::new(site);
    let ending = block_on(run_node(
        &mut link,
        seat,
        Some(&mut worker),
        job,
        on_progress,
    ));
    link.close();
    Report::from_json(&ending?)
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
    let targets = address
        .strip_prefix("http://")
        .unwrap_or(address)
        .to_socket_addrs();
    let found = targets.ok().and_then(|mut targets| targets.find_map(route));
    found.ok_or_else(|| {
        Fault::new("cannot tell this machine's address. Give --listen and --advertise.")
    })
}
