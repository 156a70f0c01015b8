//! The listening side. It bounds what callers can hold before they are admitted.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::future::Either;
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use quorate_net::Fault;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;
use tonic::server::NamedService;
use tonic_health::pb::health_server::{Health, HealthServer};
use tower::ServiceExt;

use super::service::LinkService;
use crate::grpc::client::dial::tls_error;
use crate::grpc::connection::tune;
use crate::grpc::endpoint::Shared;
use crate::grpc::packets::link_server::LinkServer;
use crate::grpc::{
    Endpoint, HANDSHAKE_TIMEOUT, HTTP2_FRAME, KEEP_ALIVE_EVERY, KEEP_ALIVE_TIMEOUT, WINDOW,
};
use crate::tls::Holder;

/// Beyond this many connections that are not admitted, the oldest is closed. Closing the newest
/// would let a few idle strangers lock every worker out.
const MOST_PENDING: usize = 256;

/// The first byte of a TLS connection.
const TLS_HANDSHAKE: u8 = 0x16;

impl Endpoint {
    /// Binds a port, and answers callers there from now on.
    pub(crate) fn listen(&self, address: &str) -> Result<SocketAddr, Fault> {
        let failed = |error| {
            Fault::new(format!(
                "cannot listen on {address}: {error}. Give a free HOST:PORT of this machine."
            ))
        };
        let listener = self
            .reactor
            .wait(TcpListener::bind(address))
            .map_err(failed)?;
        let (bound, security) = (
            listener.local_addr().map_err(failed)?,
            &self.shared.security,
        );
        if !(bound.ip().is_loopback() || security.tls.is_some() || security.insecure) {
            return Err(Fault::new(format!(
                "listening on {address} without TLS would let anyone on the network join the run and read it. \
                 Give --tls DIR (see `quorate certs --help`), or --insecure if you trust the network."
            )));
        }
        self.reactor
            .spawn(accept(listener, Arc::clone(&self.shared)));
        Ok(bound)
    }
}

async fn accept(listener: TcpListener, shared: Arc<Shared>) {
    let (_, health) = tonic_health::server::health_reporter();
    let mut pending: VecDeque<(Arc<AtomicBool>, AbortHandle)> = VecDeque::new();
    loop {
        let accepted = listener.accept().await;
        pending.retain(|(admitted, task)| !admitted.load(Ordering::Relaxed) && !task.is_finished());
        if (pending.len() >= MOST_PENDING || accepted.is_err())
            && let Some((_, oldest)) = pending.pop_front()
        {
            oldest.abort();
        }
        let Ok((socket, from)) = accepted else {
            // Most likely the process is out of file descriptors.
            tokio::time::sleep(Duration::from_millis(20)).await;
            continue;
        };
        let admitted = Arc::new(AtomicBool::new(false));
        let service = LinkService {
            shared: Arc::clone(&shared),
            holder: None,
            admitted: Arc::clone(&admitted),
        };
        let (visit, overdue) = (
            serve(socket, from, service, health.clone()),
            overdue(Arc::clone(&admitted)),
        );
        let task = tokio::spawn(async {
            tokio::select! { _ = visit => {}, _ = overdue => {} }
        });
        pending.push_back((admitted, task.abort_handle()));
    }
}

async fn overdue(admitted: Arc<AtomicBool>) {
    tokio::time::sleep(HANDSHAKE_TIMEOUT).await;
    if admitted.load(Ordering::Relaxed) {
        std::future::pending().await
    }
}

/// A caller without TLS gets as far as the service, which tells it why not. Health checks need that too.
async fn serve(
    socket: TcpStream,
    from: SocketAddr,
    mut service: LinkService,
    health: HealthServer<impl Health>,
) {
    let mut first = [0];
    if tune(&socket).is_err() || socket.peek(&mut first).await.is_err() {
        return;
    }
    let tls = service.shared.security.tls.as_ref();
    let Some(tls) = tls.filter(|_| first == [TLS_HANDSHAKE]) else {
        return speak_http2(socket, service, health).await;
    };
    let handshakes = match tls.handshakes() {
        Ok(handshakes) => handshakes,
        Err(fault) => return tracing::warn!("refused a caller from {}: {fault}", from.ip()),
    };
    match handshakes.acceptor.accept(socket).await {
        Ok(stream) => {
            service.holder = Holder::of_peer(stream.get_ref().1);
            speak_http2(stream, service, health).await
        }
        Err(error) => {
            if let Some(error) = tls_error(&error) {
                tracing::warn!("refused a caller from {}: {error}", from.ip());
            }
        }
    }
}

async fn speak_http2(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    service: LinkService,
    health: HealthServer<impl Health>,
) {
    let link = LinkServer::new(service);
    // Each service answers a method that it lacks with `Unimplemented`.
    let routes = hyper::service::service_fn(move |request: hyper::Request<Incoming>| match request
        .uri()
        .path()
        .split('/')
        .nth(1)
    {
        Some(LinkServer::<LinkService>::NAME) => Either::Left(link.clone().oneshot(request)),
        _ => Either::Right(health.clone().oneshot(request)),
    });
    let mut server = http2::Builder::new(TokioExecutor::new());
    server
        .timer(TokioTimer::new())
        .max_concurrent_streams(2)
        .initial_stream_window_size(WINDOW)
        .initial_connection_window_size(WINDOW)
        .max_frame_size(HTTP2_FRAME)
        .keep_alive_interval(KEEP_ALIVE_EVERY)
        .keep_alive_timeout(KEEP_ALIVE_TIMEOUT);
    // A stream's reader learns of a broken connection by itself.
    let _ = server.serve_connection(TokioIo::new(stream), routes).await;
}
