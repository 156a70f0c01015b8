//! A node's streams as a [`Link`]: frames are cut into chunks, and put together again.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use bytes::{Bytes, BytesMut};
use futures::FutureExt;
use futures::stream::{self, LocalBoxStream, SelectAll, StreamExt};
use quorate_admm::link::{Delivery, Link};
use tokio::sync::mpsc::UnboundedSender;
use tonic::Streaming;

use super::connection::{Connection, open_packet};
use super::packets::packet::Kind;
use super::packets::{Chunk, Packet};
use super::{CHUNK, Reactor};

const LARGEST_FRAME: usize = 1 << 30;

pub(crate) struct GrpcLink {
    outgoing: Vec<UnboundedSender<Packet>>,
    incoming: SelectAll<LocalBoxStream<'static, Delivery>>,
    put_back: VecDeque<Delivery>,
    /// Whether frames were queued since the sockets were last driven.
    unflushed: bool,
    started: Instant,
    reactor: Reactor,
}

impl GrpcLink {
    /// One port per connection. Receiving blocks the thread.
    pub(crate) fn new(reactor: Reactor, connections: impl IntoIterator<Item = Connection>) -> Self {
        let (mut outgoing, mut incoming) = (Vec::new(), SelectAll::new());
        for (port, connection) in connections.into_iter().enumerate() {
            outgoing.push(connection.outgoing);
            // The first error is a stream's last delivery.
            let next = move |packets: Option<Streaming<Packet>>| async move {
                let mut packets = packets?;
                let frame = next_frame(&mut packets).await;
                let rest = frame.is_ok().then_some(packets);
                Some((Delivery { port, frame }, rest))
            };
            incoming.push(stream::unfold(Some(connection.incoming), next).boxed_local());
        }
        Self {
            outgoing,
            incoming,
            put_back: VecDeque::new(),
            unflushed: false,
            started: Instant::now(),
            reactor,
        }
    }

    /// Has these deliveries received again, before any others.
    pub(crate) fn put_back(&mut self, deliveries: VecDeque<Delivery>) {
        self.put_back = deliveries;
    }

    /// Ends every stream, and waits briefly for the peers to end theirs, so that the last frames arrive.
    pub(crate) fn close(mut self) {
        self.outgoing.clear();
        let drain = async { while self.incoming.next().await.is_some() {} };
        self.reactor.wait(async {
            tokio::task::yield_now().await;
            let _ = tokio::time::timeout(Duration::from_secs(5), drain).await;
        });
    }
}

async fn next_frame(packets: &mut Streaming<Packet>) -> Result<Bytes, String> {
    let mut frame = BytesMut::new();
    loop {
        let Kind::Chunk(Chunk { data, more }) = open_packet(packets.next().await)? else {
            return Err("a handshake packet came during the run".into());
        };
        if !more && frame.is_empty() {
            return Ok(data);
        }
        if frame.len() + data.len() > LARGEST_FRAME {
            return Err(format!(
                "a message is over the limit of {} MiB",
                LARGEST_FRAME >> 20
            ));
        }
        frame.extend_from_slice(&data);
        if !more {
            return Ok(frame.freeze());
        }
    }
}

#[async_trait(?Send)]
impl Link for GrpcLink {
    fn send(&mut self, port: usize, mut frame: Bytes) {
        self.unflushed = true;
        while !frame.is_empty() {
            let data = frame.split_to(frame.len().min(CHUNK));
            let kind = Some(Kind::Chunk(Chunk {
                data,
                more: !frame.is_empty(),
            }));
            let _ = self.outgoing[port].send(Packet { kind });
        }
    }

    async fn receive(&mut self) -> Delivery {
        if let Some(delivery) = self.try_receive() {
            return delivery;
        }
        self.unflushed = false;
        let delivery = self.reactor.wait(self.incoming.next());
        delivery.unwrap_or_else(|| Delivery {
            port: 0,
            frame: Err("the connection closed".into()),
        })
    }

    fn try_receive(&mut self) -> Option<Delivery> {
        self.put_back
            .pop_front()
            .or_else(|| self.incoming.next().now_or_never()?)
    }

    async fn before_work(&mut self) {
        if std::mem::take(&mut self.unflushed) {
            self.reactor.wait(tokio::task::yield_now());
        }
    }

    fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }
}
