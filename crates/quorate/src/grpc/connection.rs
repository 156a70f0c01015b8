//! One open stream, and how a worker dials it.

use std::error::Error;
use std::time::{Duration, Instant};

use quorate_admm::Fault;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Streaming;
use tonic::transport::Endpoint;

use super::packets::link_client::LinkClient;
use super::packets::packet::Kind;
use super::packets::{Hello, Packet, Refusal, Welcome};
use super::{CHUNK, KEEP_ALIVE_EVERY, KEEP_ALIVE_TIMEOUT, VERSION, WINDOW};

/// How long an open socket may stay silent before the handshake is given up.
pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct Connection {
    pub(super) outgoing: UnboundedSender<Packet>,
    pub(super) incoming: Streaming<Packet>,
}

impl Connection {
    /// A broken stream shows up in [`Connection::next`].
    pub(crate) fn send(&self, kind: Kind) {
        let _ = self.outgoing.send(Packet { kind: Some(kind) });
    }

    pub(crate) fn refuse(&self, reason: impl Into<String>) {
        self.send(Kind::Refusal(Refusal {
            reason: reason.into(),
        }));
    }

    /// The next packet, or why there is none.
    pub(crate) async fn next(&mut self) -> Result<Kind, String> {
        next_packet(&mut self.incoming).await
    }

    /// Keeps a stream open, unused, for as long as the other side does.
    pub(super) async fn hold(mut self) {
        while self.next().await.is_ok() {}
    }

    /// Ends this side, and waits briefly for the other to end too, so that nothing sent is cut off.
    pub(crate) async fn close(self) {
        let Self {
            outgoing,
            mut incoming,
        } = self;
        drop(outgoing);
        let drain = async { while next_packet(&mut incoming).await.is_ok() {} };
        let _ = tokio::time::timeout(Duration::from_secs(5), drain).await;
    }
}

async fn next_packet(incoming: &mut Streaming<Packet>) -> Result<Kind, String> {
    open_packet(incoming.message().await.transpose())
}

/// What a stream's item means.
pub(super) fn open_packet(item: Option<Result<Packet, tonic::Status>>) -> Result<Kind, String> {
    match item {
        Some(Ok(packet)) => packet
            .kind
            .ok_or_else(|| "a packet is of an unknown kind".into()),
        Some(Err(status)) => Err(format!("the connection broke ({})", root_cause(&status))),
        None => Err("the connection closed".into()),
    }
}

fn root_cause(error: &(dyn Error + 'static)) -> String {
    match (error.source(), error.downcast_ref::<tonic::Status>()) {
        (Some(source), _) => root_cause(source),
        (None, Some(status)) if !status.message().is_empty() => status.message().into(),
        (None, _) => error.to_string(),
    }
}

/// How long to keep dialling an address that does not answer. `None` is for ever.
pub(crate) type Patience = Option<Duration>;

/// Dials `address` until it answers, and says hello. `whom` names it in messages.
pub(crate) async fn dial(
    address: &str,
    whom: &str,
    name: &str,
    job: &str,
    patience: Patience,
) -> Result<(Connection, Welcome), Fault> {
    let uri = format!(
        "http://{}",
        address.strip_prefix("http://").unwrap_or(address)
    );
    let endpoint = Endpoint::from_shared(uri)
        .ok()
        .filter(|endpoint| endpoint.uri().port().is_some());
    let endpoint = endpoint
        .ok_or_else(|| {
            Fault::new(format!(
                "{address} is not an address. Write it as HOST:PORT."
            ))
        })?
        .tcp_nodelay(true)
        .initial_stream_window_size(WINDOW)
        .initial_connection_window_size(WINDOW)
        .max_frame_size(CHUNK as u32)
        .http2_keep_alive_interval(KEEP_ALIVE_EVERY)
        .keep_alive_timeout(KEEP_ALIVE_TIMEOUT);
    let hello = Hello {
        version: VERSION,
        name: name.into(),
        job: job.into(),
    };

    let (started, mut pause, mut told) = (Instant::now(), Duration::from_millis(10), false);
    loop {
        let limit = patience.map_or(HANDSHAKE_TIMEOUT, |patience| {
            patience.clamp(Duration::from_secs(1), HANDSHAKE_TIMEOUT)
        });
        let attempt = tokio::time::timeout(limit, greet(&endpoint, hello.clone())).await;
        let reason = match attempt.unwrap_or_else(|_| Err("no answer".into())) {
            Ok((connection, Kind::Welcome(welcome))) => return Ok((connection, welcome)),
            Ok((_, Kind::Refusal(Refusal { reason }))) => {
                return Err(Fault::new(format!(
                    "{whom} at {address} refused this worker: {reason}"
                )));
            }
            Ok(_) => {
                return Err(Fault::protocol(format!(
                    "{whom} at {address} sent no welcome"
                )));
            }
            Err(reason) => reason,
        };
        if patience.is_some_and(|patience| started.elapsed() >= patience) {
            return Err(Fault::new(format!(
                "cannot reach {whom} at {address}: {reason}. Check the address, and that nothing blocks the port."
            )));
        }
        if !std::mem::replace(&mut told, true) {
            tracing::info!("waiting for {whom} at {address} ({reason})");
        }
        tokio::time::sleep(pause).await;
        pause = (2 * pause).min(Duration::from_millis(500));
    }
}

async fn greet(endpoint: &Endpoint, hello: Hello) -> Result<(Connection, Kind), String> {
    let channel = endpoint
        .connect()
        .await
        .map_err(|error| root_cause(&error))?;
    let (outgoing, queue) = unbounded_channel();
    let _ = outgoing.send(Packet {
        kind: Some(Kind::Hello(hello)),
    });
    let opened = LinkClient::new(channel)
        .open(UnboundedReceiverStream::new(queue))
        .await;
    let incoming = opened.map_err(|status| root_cause(&status))?.into_inner();
    let mut connection = Connection { outgoing, incoming };
    let answer = connection.next().await?;
    Ok((connection, answer))
}
