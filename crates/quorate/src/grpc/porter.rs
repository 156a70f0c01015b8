//! The gRPC service on one connection. It checks who a caller is before the run hears of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::stream::{BoxStream, StreamExt};
use tokio::sync::mpsc::unbounded_channel;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use super::VERSION;
use super::admission::{Contest, Verdict};
use super::connection::{Incoming, Outgoing};
use super::packets::link_server::Link;
use super::packets::packet::Kind;
use super::packets::{Hello, Inquiry, Packet, Standing, Welcome};
use super::switchboard::Shared;
use crate::tls::Holder;

const LONGEST_NAME: usize = 1024;
const LONGEST_FINGERPRINT: usize = 64;

pub(super) struct Porter {
    pub(super) shared: Arc<Shared>,
    /// Whose certificate the caller showed.
    pub(super) holder: Option<Holder>,
    /// Set once the connection carries a session.
    pub(super) admitted: Arc<AtomicBool>,
}

impl Porter {
    fn check(&self, hello: &Hello) -> Result<(), String> {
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

    /// Gives the port and stream if a session opens.
    async fn answer(&self, hello: &Hello, outgoing: Outgoing) -> Option<(usize, u64)> {
        let (shared, mut contest) = (&self.shared, Contest::default());
        if let Err(reason) = self.check(hello) {
            return turn_away(hello, outgoing, reason);
        }
        let mut outgoing = Some(outgoing);
        loop {
            let answered = shared.update(|roster| {
                let verdict = roster.judge(&shared.name, hello, &mut contest);
                let outgoing = outgoing.take_if(|_| !matches!(verdict, Verdict::Wait))?;
                let welcome = match roster.capacity {
                    Some(_) => roster.terms.clone(),
                    None => Welcome {
                        name: shared.name.clone(),
                        fingerprint: shared.fingerprint.clone(),
                        ..Welcome::default()
                    },
                };
                let (kind, size) = match &verdict {
                    Verdict::Refuse(reason) => ("refusal", reason.len()),
                    _ => ("welcome", prost::Message::encoded_len(&welcome)),
                };
                if let Some(audit) = &mut roster.audit
                    && audit
                        .record(&format!("worker {}", hello.name), kind, size)
                        .is_err()
                {
                    return Some(None);
                }
                Some(match (verdict, &hello.greeting) {
                    (Verdict::Refuse(reason), _) => turn_away(hello, outgoing, reason),
                    (Verdict::Admit(port), Some(greeting)) => {
                        Some((port, roster.attach(port, greeting, outgoing, Some(welcome))))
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
}

/// Gives the reason on both sides.
fn turn_away(hello: &Hello, outgoing: Outgoing, reason: String) -> Option<(usize, u64)> {
    let name = &hello.name[..hello.name.floor_char_boundary(LONGEST_NAME)];
    tracing::warn!("refused worker {name}: {reason}");
    outgoing.refuse(reason);
    None
}

#[tonic::async_trait]
impl Link for Porter {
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
        let mut incoming = Incoming(request.into_inner());
        let Ok(Kind::Hello(hello)) = incoming.next().await else {
            return Err(Status::invalid_argument("the first packet must be a hello"));
        };
        let (sender, queue) = unbounded_channel();
        match self.answer(&hello, Outgoing(sender)).await {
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
        let standing = self.shared.roster().standing();
        let standing = standing.ok_or_else(|| Status::unimplemented("this is a worker"))?;
        Ok(Response::new(standing))
    }
}
