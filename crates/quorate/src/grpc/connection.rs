//! One open stream.

use std::error::Error;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::mpsc::UnboundedSender;
use tonic::Streaming;

use super::packets::packet::Kind;
use super::packets::{Packet, Refusal};

/// The sending half. Dropping it ends this side of the stream.
pub(super) struct Outgoing(pub(super) UnboundedSender<Packet>);

/// The receiving half.
pub(super) struct Incoming(pub(super) Streaming<Packet>);

impl Outgoing {
    /// A broken stream shows up in [`Incoming::next`].
    pub(super) fn send(&self, kind: Kind) {
        let _ = self.0.send(Packet { kind: Some(kind) });
    }

    pub(super) fn refuse(self, reason: String) {
        self.send(Kind::Refusal(Refusal { reason }));
    }
}

impl Incoming {
    /// The next packet, or why there is none.
    pub(super) async fn next(&mut self) -> Result<Kind, String> {
        match self.0.message().await {
            Ok(Some(packet)) => packet
                .kind
                .ok_or_else(|| "a packet is of an unknown kind".into()),
            Ok(None) => Err("the connection closed".into()),
            Err(status) => Err(format!("the connection broke: {}", root_cause(&status))),
        }
    }

    /// Waits briefly for the other side to end, so that nothing sent to it is cut off.
    pub(super) async fn drain(mut self) {
        let drain = async { while self.next().await.is_ok() {} };
        let _ = tokio::time::timeout(Duration::from_secs(2), drain).await;
    }
}

/// Has a socket send at once, and queue little: on a slow link a keep-alive waits behind that queue.
pub(super) fn tune(socket: &TcpStream) -> std::io::Result<()> {
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(socket).set_tcp_notsent_lowat(super::HTTP2_FRAME);
    socket.set_nodelay(true)
}

pub(super) fn root_cause(error: &(dyn Error + 'static)) -> String {
    match (error.source(), error.downcast_ref::<tonic::Status>()) {
        (Some(source), _) => root_cause(source),
        (None, Some(status)) if !status.message().is_empty() => status.message().into(),
        (None, _) => error.to_string(),
    }
}
