//! Mutual TLS. A folder holds one authority's certificate, and each node's certificate and key.

mod credentials;
pub(crate) mod issue;
mod notary;
mod revocation;

use std::fmt::Display;
use std::path::{Path, PathBuf};

use quorate_net::Fault;
use tokio_rustls::rustls::CommonState;
use tokio_rustls::rustls::crypto::CryptoProvider;
use x509_parser::x509::AttributeTypeAndValue;

pub(crate) use credentials::Tls;
pub(crate) use notary::KeyNotary;

/// The one host name in every worker's certificate, so that none can pass for a master.
pub(crate) const WORKER_HOST: &str = "worker.quorate.invalid";

/// That of a master whose certificate follows from a secret.
const MASTER_HOST: &str = "master.quorate.invalid";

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
        Self::of(connection.peer_certificates()?.first()?)
    }

    fn of(certificate: &[u8]) -> Option<Self> {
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

/// The serial number of the certificate that a finished handshake verified, in hexadecimal.
pub(crate) fn serial_of_peer(connection: &CommonState) -> Option<String> {
    let (_, certificate) =
        x509_parser::parse_x509_certificate(connection.peer_certificates()?.first()?).ok()?;
    Some(format!("{:X}", certificate.serial))
}

fn at(path: &Path, error: impl Display) -> Fault {
    Fault::new(format!("{}: {error}.", path.display()))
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
