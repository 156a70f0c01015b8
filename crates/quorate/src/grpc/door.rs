//! The listening side: it checks each caller's hello before the node hears of it.

use std::net::SocketAddr;

use futures::stream::{BoxStream, StreamExt};
use quorate_admm::Fault;
use tokio::net::TcpListener;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status, Streaming};

use super::connection::{Connection, HANDSHAKE_TIMEOUT};
use super::packets::link_server::{Link, LinkServer};
use super::packets::packet::Kind;
use super::packets::{Hello, Packet};
use super::{CHUNK, KEEP_ALIVE_EVERY, KEEP_ALIVE_TIMEOUT, VERSION, WINDOW};

const LONGEST_NAME: usize = 1024;

/// A bound port, and the callers who have said a valid hello there.
pub(crate) struct Door {
    pub(crate) address: SocketAddr,
    callers: UnboundedReceiver<(Hello, Connection)>,
}

impl Door {
    pub(crate) async fn open(address: &str) -> Result<Self, Fault> {
        let failed = |error| {
            Fault::new(format!(
                "cannot listen on {address}: {error}. Give a free HOST:PORT of this machine."
            ))
        };
        let listener = TcpListener::bind(address).await.map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        let (porter, callers) = unbounded_channel();
        let server = Server::builder()
            .initial_stream_window_size(WINDOW)
            .initial_connection_window_size(WINDOW)
            .max_frame_size(CHUNK as u32)
            .http2_keepalive_interval(Some(KEEP_ALIVE_EVERY))
            .http2_keepalive_timeout(Some(KEEP_ALIVE_TIMEOUT));
        let sockets = TcpIncoming::from(listener).with_nodelay(Some(true));
        tokio::spawn(server.serve_with_incoming(LinkServer::new(Porter(porter)), sockets));
        Ok(Self { address, callers })
    }

    pub(super) async fn next_caller(&mut self) -> (Hello, Connection) {
        match self.callers.recv().await {
            Some(caller) => caller,
            None => std::future::pending().await,
        }
    }

    /// From now on, tells each caller `reason(its name)`.
    pub(super) fn shut(mut self, reason: impl Fn(&str) -> String + Send + 'static) {
        tokio::spawn(async move {
            loop {
                let (hello, connection) = self.next_caller().await;
                turn_away(connection, &hello.name, reason(&hello.name));
            }
        });
    }
}

/// Gives the reason on both sides.
pub(super) fn turn_away(connection: Connection, name: &str, reason: String) {
    tracing::warn!("refused worker {name}: {reason}");
    connection.refuse(reason);
    tokio::spawn(connection.close());
}

struct Porter(UnboundedSender<(Hello, Connection)>);

#[tonic::async_trait]
impl Link for Porter {
    type OpenStream = BoxStream<'static, Result<Packet, Status>>;

    async fn open(
        &self,
        request: Request<Streaming<Packet>>,
    ) -> Result<Response<Self::OpenStream>, Status> {
        let (outgoing, queue) = unbounded_channel();
        let mut connection = Connection {
            outgoing,
            incoming: request.into_inner(),
        };
        let Ok(Ok(Kind::Hello(hello))) =
            tokio::time::timeout(HANDSHAKE_TIMEOUT, connection.next()).await
        else {
            return Err(Status::invalid_argument("the first packet must be a hello"));
        };
        if hello.name.is_empty() || hello.name.len() > LONGEST_NAME {
            turn_away(
                connection,
                "with no valid name",
                format!("a name must have 1 to {LONGEST_NAME} bytes."),
            );
        } else if hello.version != VERSION {
            let reason = format!(
                "it speaks version {} of the protocol, not {VERSION}. Run one release everywhere.",
                hello.version
            );
            turn_away(connection, &hello.name, reason);
        } else if self.0.send((hello, connection)).is_err() {
            return Err(Status::unavailable("the run has ended"));
        }
        Ok(Response::new(
            UnboundedReceiverStream::new(queue).map(Ok).boxed(),
        ))
    }
}
