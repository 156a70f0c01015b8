//! The gRPC service on one connection. It checks who a caller is before the run hears of it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use futures::stream::{BoxStream, StreamExt};
use quorate_net::link::sessions::FINISHED;
use tokio::sync::mpsc::unbounded_channel;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use super::admission::{Admission, NameClash};
use crate::grpc::connection::{Incoming, Outgoing};
use crate::grpc::endpoint::Shared;
use crate::grpc::packets::link_server::Link;
use crate::grpc::packets::packet::Kind;
use crate::grpc::packets::{Hello, Inquiry, Packet, Standing, Welcome};
use crate::grpc::{TAKES_JOBS, VERSION};
use crate::tls::Holder;

const LONGEST_NAME: usize = 1024;
const LONGEST_FINGERPRINT: usize = 64;

/// The most refusals that are remembered, so as to be logged once.
const MOST_REMEMBERED: usize = 10_000;

pub(super) struct LinkService {
    pub(super) shared: Arc<Shared>,
    /// Whose certificate the caller showed.
    pub(super) holder: Option<Holder>,
    /// Set once the connection carries a session.
    pub(super) admitted: Arc<AtomicBool>,
}

impl LinkService {
    fn check_caller(&self, hello: &Hello) -> Result<(), String> {
        let security = &self.shared.security;
        if hello.version != VERSION {
            return Err(format!(
                "it speaks version {} of the protocol, not {VERSION}. Run one release everywhere.",
                hello.version
            ));
        }
        if hello.name.is_empty() || hello.name.len() > LONGEST_NAME {
            return Err(format!("a name must have 1 to {LONGEST_NAME} bytes."));
        }
        if hello.fingerprint.len() > LONGEST_FINGERPRINT {
            return Err(format!(
                "a fingerprint has at most {LONGEST_FINGERPRINT} bytes."
            ));
        }
        // Hashes compare in constant time.
        if (security.secret)
            .is_some_and(|secret| blake3::hash(&secret) != blake3::hash(&hello.secret))
        {
            return Err(
                "this run is only for the workers that `quorate` started. Use quorate-master."
                    .into(),
            );
        }
        match &self.holder {
            _ if security.tls.is_none() => Ok(()),
            Some(Holder::Worker(name)) if *name == hello.name => Ok(()),
            Some(Holder::Worker(name)) => Err(format!(
                "its certificate is for {name}. Give that --name, or this worker's own certificate."
            )),
            _ => Err(
                "it showed no worker's certificate, and this run needs TLS. Give --tls DIR.".into(),
            ),
        }
    }

    /// Only a master asks this. Neighbours have passed it already.
    fn check_fitness(&self, takes_jobs: bool) -> Result<(), String> {
        let table = self.shared.peer_table();
        match table.capacity.is_some() && table.terms.assigns_jobs && !takes_jobs {
            true => Err("this master runs a list of jobs, and the worker can take only one. Upgrade the worker, or run the jobs one by one.".into()),
            false => Ok(()),
        }
    }

    /// Gives the port and stream if a session opens.
    async fn answer(
        &self,
        hello: &Hello,
        takes_jobs: bool,
        outgoing: Outgoing,
    ) -> Option<(usize, u64)> {
        let (shared, mut clash) = (&self.shared, NameClash::default());
        if let Err(reason) =
            (self.check_caller(hello)).and_then(|()| self.check_fitness(takes_jobs))
        {
            return self.refuse(hello, outgoing, reason);
        }
        let mut outgoing = Some(outgoing);
        loop {
            let answered = shared.update(|table| {
                let verdict = table.decide(&shared.name, hello, &mut clash);
                let outgoing = outgoing.take_if(|_| !matches!(verdict, Admission::Wait))?;
                let welcome = match table.capacity {
                    Some(_) => table.terms.clone(),
                    None => Welcome {
                        name: shared.name.clone(),
                        fingerprint: shared.fingerprint.clone(),
                        ..Welcome::default()
                    },
                };
                let (kind, size) = match &verdict {
                    Admission::Refuse(reason) => ("refusal", reason.len()),
                    _ => ("welcome", prost::Message::encoded_len(&welcome)),
                };
                if let Some(audit) = &mut table.audit
                    && audit
                        .record(&format!("worker {}", hello.name), kind, size)
                        .is_err()
                {
                    return Some(None);
                }
                Some(match (verdict, &hello.greeting) {
                    (Admission::Refuse(reason), _) => self.refuse(hello, outgoing, reason),
                    (Admission::Defer(reason), _) => {
                        outgoing.refuse(reason.into());
                        None
                    }
                    (Admission::Admit(port), Some(greeting)) => {
                        Some((port, table.attach(port, greeting, outgoing, Some(welcome))))
                    }
                    _ => {
                        outgoing.send(Kind::Welcome(welcome));
                        None
                    }
                })
            });
            match answered {
                Some(session) => return session,
                None => tokio::time::sleep(Duration::from_millis(2)).await,
            }
        }
    }

    /// Gives the reason on both sides.
    fn refuse(&self, hello: &Hello, outgoing: Outgoing, reason: String) -> Option<(usize, u64)> {
        let name = &hello.name[..hello.name.floor_char_boundary(LONGEST_NAME)];
        let mut known = self
            .shared
            .refusals
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if known.len() == MOST_REMEMBERED {
            known.clear();
        }
        let is_repeat = hello.is_standing
            && !known.insert(blake3::hash(format!("{name}\0{reason}").as_bytes()));
        // A worker that has its result may still have a dial under way.
        if !is_repeat && !reason.ends_with(FINISHED) {
            tracing::warn!("refused worker {name}: {reason}");
        }
        outgoing.refuse(reason);
        None
    }
}

#[tonic::async_trait]
impl Link for LinkService {
    type OpenStream = BoxStream<'static, Result<Packet, Status>>;

    async fn open(
        &self,
        request: Request<Streaming<Packet>>,
    ) -> Result<Response<Self::OpenStream>, Status> {
        if self.admitted.load(Ordering::Relaxed) {
            return Err(Status::failed_precondition(
                "each session needs its own connection",
            ));
        }
        let takes_jobs = request.metadata().contains_key(TAKES_JOBS);
        let mut incoming = Incoming(request.into_inner());
        let Ok(Kind::Hello(hello)) = incoming.next().await else {
            return Err(Status::invalid_argument("the first packet must be a hello"));
        };
        let (sender, queue) = unbounded_channel();
        match self.answer(&hello, takes_jobs, Outgoing(sender)).await {
            Some((port, stream)) => {
                self.admitted.store(true, Ordering::Relaxed);
                let shared = Arc::clone(&self.shared);
                tokio::spawn(async move { shared.read(port, stream, incoming).await })
            }
            None => tokio::spawn(incoming.drain()),
        };
        let packets = UnboundedReceiverStream::new(queue);
        Ok(Response::new(packets.map(Ok).boxed()))
    }

    async fn inspect(&self, _: Request<Inquiry>) -> Result<Response<Standing>, Status> {
        let security = &self.shared.security;
        if security.secret.is_some() {
            return Err(Status::permission_denied(
                "a run of `quorate` shows no status",
            ));
        }
        if security.tls.is_some() && self.holder != Some(Holder::Master) {
            return Err(Status::permission_denied(
                "it needs the master's own --tls folder",
            ));
        }
        let status = self.shared.peer_table().status();
        let status = status.ok_or_else(|| Status::unimplemented("this is a worker"))?;
        Ok(Response::new(status))
    }
}
