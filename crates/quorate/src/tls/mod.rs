//! Mutual TLS. A folder holds one authority's certificate, and each node's certificate and key.

pub(crate) mod issue;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use quorate_net::Fault;
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::version::TLS13;
use tokio_rustls::rustls::{ClientConfig, CommonState, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use x509_parser::x509::AttributeTypeAndValue;

/// The one host name in every worker's certificate, so that none can pass for a master.
pub(crate) const WORKER_HOST: &str = "worker.quorate.invalid";

const AUTHORITY: &str = "authority";

/// Whom a certificate names: the organizational unit gives the role, the common name the worker.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Holder {
    Master,
    Worker(String),
}

impl Holder {
    /// The name of its files, without the extension.
    fn stem(&self) -> String {
        match self {
            Self::Master => "master".into(),
            Self::Worker(name) => format!("worker-{name}"),
        }
    }

    /// The holder of the certificate that a finished handshake verified.
    pub(crate) fn of_peer(connection: &CommonState) -> Option<Self> {
        let certificate = connection.peer_certificates()?.first()?;
        let (_, certificate) = x509_parser::parse_x509_certificate(certificate).ok()?;
        let subject = certificate.subject();
        let text = |field: Option<&AttributeTypeAndValue>| Some(field?.as_str().ok()?.to_owned());
        match &*text(subject.iter_organizational_unit().next())? {
            "master" => Some(Self::Master),
            "worker" => text(subject.iter_common_name().next()).map(Self::Worker),
            _ => None,
        }
    }
}

fn file(folder: &Path, stem: &str, extension: &str) -> PathBuf {
    folder.join(format!("{stem}.{extension}"))
}

/// The workers that have both a certificate and a key in `folder`.
pub(crate) fn workers_in(folder: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let name = |entry: std::fs::DirEntry| {
        let file = entry.file_name().into_string().ok()?;
        let name = file.strip_prefix("worker-")?.strip_suffix(".pem")?;
        let has_key = entry.path().with_extension("key").exists();
        has_key.then(|| name.to_owned())
    };
    entries.filter_map(name).collect()
}

/// Names all the workers that `folder` lacks at once, with the command that adds them.
pub(crate) fn require_workers<'a>(
    folder: &Path,
    names: impl Iterator<Item = &'a str>,
) -> Result<(), Fault> {
    let present = workers_in(folder);
    let missing = Vec::from_iter(names.filter(|name| !present.iter().any(|other| other == name)));
    if missing.is_empty() {
        return Ok(());
    }
    let (folder, names) = (
        folder.display(),
        shlex::try_join(missing).unwrap_or_default(),
    );
    Err(Fault::new(format!(
        "{folder} lacks some workers' certificates. Add them with `quorate certs {folder} {names}`."
    )))
}

/// One node's side of every handshake.
#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) acceptor: TlsAcceptor,
    pub(crate) connector: TlsConnector,
    /// A secret that follows from the private key, and so outlasts a restart.
    pub(crate) private_salt: [u8; 32],
}

impl Tls {
    pub(crate) fn load(folder: &Path, holder: &Holder) -> Result<Self, Fault> {
        let advice = match holder {
            Holder::Master => format!("quorate certs {} --host HOST", folder.display()),
            Holder::Worker(name) => format!("quorate certs {} {name}", folder.display()),
        };
        let unusable = |path: &Path, error: &dyn Display| {
            let path = path.display();
            Fault::new(format!(
                "{path}: {error}. Check --tls; `{advice}` makes it."
            ))
        };
        let certificates = |path: &Path| {
            let found = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
            let found: Vec<CertificateDer> = found.map_err(|error| unusable(path, &error))?;
            match found.is_empty() {
                true => Err(unusable(path, &"it holds no certificate")),
                false => Ok(found),
            }
        };
        let (mut roots, authority) = (RootCertStore::empty(), file(folder, AUTHORITY, "pem"));
        for root in certificates(&authority)? {
            roots
                .add(root)
                .map_err(|error| unusable(&authority, &error))?;
        }
        let [own, key] = ["pem", "key"].map(|extension| file(folder, &holder.stem(), extension));
        let chain = certificates(&own)?;
        let key = PrivateKeyDer::from_pem_file(&key).map_err(|error| unusable(&key, &error))?;
        Self::configure(Arc::new(roots), chain, key).map_err(|error| unusable(&own, &error))
    }

    fn configure(
        roots: Arc<RootCertStore>,
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
    ) -> Result<Self, Box<dyn std::error::Error>> {
        let provider = Arc::new(provider());
        let private_salt = blake3::derive_key("quorate data fingerprint", key.secret_der());
        let clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone());
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(clients.build()?)
            .with_single_cert(chain.clone(), key.clone_key())?;
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])?
            .with_root_certificates(roots)
            .with_client_auth_cert(chain, key)?;
        server.alpn_protocols = vec![b"h2".into()];
        client.alpn_protocols = vec![b"h2".into()];
        // A resumed session would skip the check of the certificate's dates.
        server.send_tls13_tickets = 0;
        Ok(Self {
            acceptor: Arc::new(server).into(),
            connector: Arc::new(client).into(),
            private_salt,
        })
    }
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but it builds far faster than the provider that has"
)]
fn provider() -> CryptoProvider {
    tokio_rustls::rustls::crypto::ring::default_provider()
}

/// Bytes that no other process can guess.
pub(crate) fn secret() -> Result<[u8; 32], Fault> {
    let mut bytes = [0; 32];
    let filled = provider().secure_random.fill(&mut bytes);
    filled.map_err(|_| Fault::new("the system gives no random numbers"))?;
    Ok(bytes)
}
