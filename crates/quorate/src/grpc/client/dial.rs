//! One try at a connection: TCP, then TLS, then HTTP/2.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::pin::Pin;
use std::time::Duration;

use futures::stream::{FuturesUnordered, StreamExt};
use hyper_util::rt::TokioIo;
use quorate_net::Fault;
use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::mpsc::unbounded_channel;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::{AlertDescription, CertificateError, Error as TlsError};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::metadata::MetadataValue;
use tonic::transport::{Channel, Endpoint};

use super::proxy::Proxy;
use crate::grpc::connection::{Incoming, Outgoing, root_cause, tune};
use crate::grpc::packets::link_client::LinkClient;
use crate::grpc::packets::packet::Kind;
use crate::grpc::packets::{Hello, Welcome};
use crate::grpc::{
    HTTP2_FRAME, KEEP_ALIVE_EVERY, KEEP_ALIVE_TIMEOUT, LARGEST_JOB, Security, TAKES_JOBS, WINDOW,
};
use crate::tls::{Holder, Tls, WORKER_HOST, serial_of_peer};

/// How long one of a name's addresses is tried alone (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);

/// Why a try came to nothing.
pub(in crate::grpc) enum DialError {
    /// It may go better next time.
    Unreachable(String),
    /// Who answered is not who should have, or does not trust this node.
    Untrusted(String),
    /// The other side gave this reason.
    Refused(String),
}

/// The certificate that the other side showed.
pub(in crate::grpc) struct Shown {
    holder: Holder,
    serial: String,
}

/// A stream whose first packets have been exchanged.
pub(in crate::grpc) struct Opened {
    pub(in crate::grpc) welcome: Welcome,
    pub(in crate::grpc) outgoing: Outgoing,
    pub(in crate::grpc) incoming: Incoming,
    /// Under TLS, the serial number of the other side's certificate.
    pub(in crate::grpc) serial: Option<String>,
}

/// A checked `HOST:PORT`.
#[derive(Clone)]
pub(in crate::grpc) struct Address {
    endpoint: Endpoint,
    host: String,
    port: u16,
    text: String,
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

/// What `address` resolves to, if anything.
pub(crate) fn socket_addresses(address: &str) -> Vec<SocketAddr> {
    let resolve = |Address { host, port, .. }| (host, port).to_socket_addrs().ok();
    let resolved = Address::parse(address).ok().and_then(resolve);
    resolved.into_iter().flatten().collect()
}

impl Address {
    pub(in crate::grpc) fn parse(text: &str) -> Result<Self, Fault> {
        let parse = || {
            let bare = ["http://", "https://"]
                .iter()
                .find_map(|scheme| text.strip_prefix(scheme));
            let endpoint =
                Endpoint::from_shared(format!("http://{}", bare.unwrap_or(text))).ok()?;
            Some(Self {
                host: endpoint.uri().host()?.trim_matches(['[', ']']).into(),
                port: endpoint.uri().port_u16()?,
                text: text.into(),
                endpoint: endpoint
                    .initial_stream_window_size(WINDOW)
                    .initial_connection_window_size(WINDOW)
                    .max_frame_size(HTTP2_FRAME)
                    .http2_keep_alive_interval(KEEP_ALIVE_EVERY)
                    .keep_alive_timeout(KEEP_ALIVE_TIMEOUT),
            })
        };
        parse()
            .ok_or_else(|| Fault::new(format!("{text} is not an address. Write it as HOST:PORT.")))
    }

    pub(super) async fn open_socket(&self) -> io::Result<TcpStream> {
        let addresses = tokio::net::lookup_host((&*self.host, self.port)).await?;
        let socket = first_to_connect(addresses.map(TcpStream::connect)).await?;
        tune(&socket)?;
        // Dialling a free local port for long enough ends in a socket that is joined to itself.
        match socket.local_addr().ok() == socket.peer_addr().ok() {
            true => Err(io::Error::other("nothing listens there")),
            false => Ok(socket),
        }
    }

    /// Connects to a master or a worker. Under TLS, also tells whose certificate it showed.
    pub(in crate::grpc) async fn connect(
        &self,
        tls: Option<&Tls>,
        proxy: Option<&Proxy>,
        to_master: bool,
    ) -> Result<(Channel, Option<Shown>), DialError> {
        if self.text.starts_with("https://") && tls.is_none() {
            let what = "the address asks for TLS, and without --tls nothing would be encrypted. Give --tls DIR.";
            return Err(DialError::Untrusted(what.into()));
        }
        let socket = match proxy {
            Some(proxy) if self.host.contains(':') => {
                proxy
                    .tunnel(&format!("[{}]:{}", self.host, self.port))
                    .await?
            }
            Some(proxy) => {
                proxy
                    .tunnel(&format!("{}:{}", self.host, self.port))
                    .await?
            }
            None => self.open_socket().await.map_err(classify)?,
        };
        let Some(tls) = tls else {
            return Ok((self.speak_http2(socket).await?, None));
        };
        let host = if to_master {
            tls.master_host(&self.host)
        } else {
            WORKER_HOST
        };
        let host = ServerName::try_from(host.to_owned())
            .map_err(|error| DialError::Untrusted(format!("{error}.")))?;
        let handshakes = tls
            .handshakes()
            .map_err(|fault| DialError::Untrusted(fault.message))?;
        let mut stream = handshakes
            .connector
            .connect(host, socket)
            .await
            .map_err(classify)?;
        // In TLS 1.3 the verdict on our certificate comes later, in place of the server's first bytes.
        std::future::poll_fn(|context| Pin::new(&mut stream).poll_fill_buf(context).map_ok(drop))
            .await
            .map_err(classify)?;
        let holder = Holder::of_peer(stream.get_ref().1);
        if holder.as_ref().map(|holder| *holder == Holder::Master) != Some(to_master) {
            let what = "its certificate is for another role. Check the address.";
            return Err(DialError::Untrusted(what.into()));
        }
        let shown = holder
            .zip(serial_of_peer(stream.get_ref().1))
            .map(|(holder, serial)| Shown { holder, serial });
        Ok((self.speak_http2(stream).await?, shown))
    }

    async fn speak_http2(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    ) -> Result<Channel, DialError> {
        let mut stream = Some(TokioIo::new(stream));
        let once = tower::service_fn(move |_| {
            std::future::ready(
                stream
                    .take()
                    .ok_or(io::Error::from(io::ErrorKind::NotConnected)),
            )
        });
        let channel = self.endpoint.connect_with_connector(once).await;
        channel.map_err(|error| DialError::Unreachable(root_cause(&error)))
    }

    /// Opens a stream, and exchanges its first packets.
    pub(in crate::grpc) async fn greet(
        &self,
        security: &Security,
        to_master: bool,
        hello: impl FnOnce() -> Result<Hello, DialError>,
    ) -> Result<Opened, DialError> {
        let proxy = security.proxy.as_ref().filter(|_| to_master);
        let (channel, shown) = self
            .connect(security.tls.as_ref(), proxy, to_master)
            .await?;
        let (holder, serial) = shown.map(|shown| (shown.holder, shown.serial)).unzip();
        let (sender, queue) = unbounded_channel();
        let outgoing = Outgoing(sender);
        outgoing.send(Kind::Hello(hello()?));
        let mut request = tonic::Request::new(UnboundedReceiverStream::new(queue));
        if to_master {
            let yes = MetadataValue::from_static("1");
            request.metadata_mut().insert(TAKES_JOBS, yes);
        }
        let mut client = LinkClient::new(channel).max_decoding_message_size(LARGEST_JOB + 4096);
        let opened = client.open(request).await;
        let opened = opened.map_err(|status| DialError::Unreachable(root_cause(&status)))?;
        let mut incoming = Incoming(opened.into_inner());
        match (
            incoming.next().await.map_err(DialError::Unreachable)?,
            holder,
        ) {
            (Kind::Welcome(welcome), Some(Holder::Worker(name))) if welcome.name != name => {
                let claimed = welcome.name;
                Err(DialError::Untrusted(format!(
                    "it calls itself {claimed}, but its certificate is for {name}."
                )))
            }
            (Kind::Welcome(welcome), _) => Ok(Opened {
                welcome,
                outgoing,
                incoming,
                serial,
            }),
            (Kind::Refusal(refusal), _) => Err(DialError::Refused(refusal.reason)),
            _ => Err(DialError::Untrusted(
                Fault::protocol("it sent no welcome").message,
            )),
        }
    }
}

/// Starts each try once the one before has failed or has had its head start. One may never be answered.
async fn first_to_connect<T>(
    mut tries: impl Iterator<Item = impl Future<Output = io::Result<T>>>,
) -> io::Result<T> {
    let (mut running, mut failure) = (FuturesUnordered::new(), io::ErrorKind::NotFound.into());
    loop {
        running.extend(tries.next());
        match tokio::time::timeout(HEAD_START, running.next()).await {
            Ok(Some(Ok(connected))) => return Ok(connected),
            Ok(Some(Err(error))) => failure = error,
            Ok(None) => return Err(failure),
            Err(_) => {}
        }
    }
}

/// The TLS error inside an IO error.
pub(in crate::grpc) fn tls_error(error: &io::Error) -> Option<&TlsError> {
    error.get_ref()?.downcast_ref()
}

fn classify(error: io::Error) -> DialError {
    let Some(error) = tls_error(&error) else {
        return DialError::Unreachable(error.to_string());
    };
    let same_authority = "Both sides' certificates must come from one `quorate certs` folder.";
    DialError::Untrusted(match error {
        TlsError::AlertReceived(AlertDescription::CertificateExpired) => {
            "it refused this node's certificate, which has expired or is not valid yet. Renew it, or check the clocks.".into()
        }
        TlsError::AlertReceived(AlertDescription::CertificateRevoked) => "it refused this node's certificate, which is revoked. Make a new key, and have it signed.".into(),
TlsError::InvalidCertificate(CertificateError::Revoked) => "its certificate is revoked.".into(),
TlsError::AlertReceived(alert) => {
            format!("it refused this node's certificate ({alert:?}). {same_authority}")
        }
        TlsError::InvalidCertificate(CertificateError::UnknownIssuer) => {
            format!("its certificate is from another authority. {same_authority}")
        }
        TlsError::InvalidCertificate(reason) => {
            format!("{reason}. Issue it again, with each of the master's names as a --host.")
        }
        TlsError::InvalidMessage(_) => "it does not speak TLS. Give --tls on both sides.".into(),
        other => format!("TLS failed: {other}."),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_that_never_answers_is_passed_over() {
        let try_at = async |number: u8| match number {
            0 => std::future::pending().await,
            1 => Err(io::ErrorKind::ConnectionRefused.into()),
            _ => Ok(number),
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build()
            .unwrap();
        let first =
            |numbers: &[u8]| runtime.block_on(first_to_connect(numbers.iter().map(|&k| try_at(k))));
        assert_eq!(first(&[0, 1, 2, 3]).unwrap(), 2);
        assert_eq!(
            first(&[1]).unwrap_err().kind(),
            io::ErrorKind::ConnectionRefused
        );
    }
}
