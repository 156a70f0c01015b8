//! One node's side of every handshake.

use std::error::Error;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use quorate_net::Fault;
use tokio_rustls::rustls::client::WebPkiServerVerifier;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{
    CertificateDer, CertificateRevocationListDer, PrivateKeyDer,
};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::version::TLS13;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::{AUTHORITY, Holder, MASTER_HOST, at, file, issue, provider, revocation};

/// The revocation list's size and time of change, if there is one.
type Stamp = Option<(u64, Option<SystemTime>)>;

/// What a node shows, and whom it trusts.
pub(super) struct Identity {
    pub(super) authorities: Vec<CertificateDer<'static>>,
    pub(super) chain: Vec<CertificateDer<'static>>,
    pub(super) key: PrivateKeyDer<'static>,
}

/// An identity, together with one state of the revocation list.
pub(crate) struct Handshakes {
    pub(crate) acceptor: TlsAcceptor,
    pub(crate) connector: TlsConnector,
    pub(super) verifier: Arc<dyn ClientCertVerifier>,
}

#[derive(Clone)]
pub(crate) struct Tls {
    pub(super) identity: Arc<Identity>,
    /// Where it was read, and for whom. `None` if it follows from a secret.
    origin: Option<(PathBuf, Holder)>,
    latest: Arc<Mutex<(Stamp, Arc<Handshakes>)>>,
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
        let authority = file(folder, AUTHORITY, "pem");
        let authorities = certificates(&authority)?;
        roots(&authorities).map_err(|error| unusable(&authority, &error))?;
        let [own, key] = ["pem", "key"].map(|extension| file(folder, &holder.stem(), extension));
        let identity = Identity {
            authorities,
            chain: certificates(&own)?,
            key: PrivateKeyDer::from_pem_file(&key).map_err(|error| unusable(&key, &error))?,
        };
        let origin = Some((folder.to_owned(), holder.clone()));
        let tls = Self::new(identity, origin).map_err(|error| unusable(&own, &error))?;
        tls.handshakes()?;
        Ok(tls)
    }

    /// For nodes that trust whoever knows `secret`. It needs no files.
    pub(crate) fn from_secret(secret: &[u8; 32], holder: &Holder) -> Result<Self, Fault> {
        let tls = issue::from_secret(secret, holder).and_then(|identity| Self::new(identity, None));
        tls.map_err(|error| Fault::new(format!("cannot make a certificate: {error}.")))
    }

    fn new(identity: Identity, origin: Option<(PathBuf, Holder)>) -> Result<Self, Box<dyn Error>> {
        Ok(Self {
            private_salt: blake3::derive_key("quorate data fingerprint", identity.key.secret_der()),
            latest: Arc::new(Mutex::new((
                None,
                Arc::new(identity.configure(Vec::new())?),
            ))),
            identity: Arc::new(identity),
            origin,
        })
    }

    /// With the certificate that its folder holds now. While that is being replaced, the old one serves.
    pub(crate) fn renewed(&self) -> Self {
        let loaded = self
            .origin
            .as_ref()
            .and_then(|(folder, holder)| Self::load(folder, holder).ok());
        loaded.unwrap_or_else(|| self.clone())
    }

    /// The name that the certificate of a master must have, if it was dialled as `host`.
    pub(crate) fn master_host<'a>(&self, host: &'a str) -> &'a str {
        if self.origin.is_some() {
            host
        } else {
            MASTER_HOST
        }
    }

    /// Obeys the revocation list as it is now. If that cannot be read, nobody is trusted.
    pub(crate) fn handshakes(&self) -> Result<Arc<Handshakes>, Fault> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((folder, _)) = &self.origin {
            let path = revocation::path(folder);
            let stamp = path
                .metadata()
                .ok()
                .map(|file| (file.len(), file.modified().ok()));
            if stamp != latest.0 {
                let lists = Vec::from_iter(revocation::read(folder, &self.identity.authorities)?);
                let handshakes = self
                    .identity
                    .configure(lists)
                    .map_err(|error| at(&path, error))?;
                *latest = (stamp, Arc::new(handshakes));
            }
        }
        Ok(Arc::clone(&latest.1))
    }
}

fn roots(authorities: &[CertificateDer<'static>]) -> Result<Arc<RootCertStore>, Box<dyn Error>> {
    let mut roots = RootCertStore::empty();
    authorities
        .iter()
        .try_for_each(|root| roots.add(root.clone()))?;
    Ok(Arc::new(roots))
}

impl Identity {
    fn configure(
        &self,
        revoked: Vec<CertificateRevocationListDer<'static>>,
    ) -> Result<Handshakes, Box<dyn Error>> {
        let (provider, roots) = (Arc::new(provider()), roots(&self.authorities)?);
        // A list speaks only for its own authority, and a folder may trust several.
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone())
            .with_crls(revoked.clone())
            .allow_unknown_revocation_status()
            .build()?;
        let servers = WebPkiServerVerifier::builder_with_provider(roots, provider.clone())
            .with_crls(revoked)
            .allow_unknown_revocation_status()
            .build()?;
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(verifier.clone())
            .with_single_cert(self.chain.clone(), self.key.clone_key())?;
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])?
            .with_webpki_verifier(servers)
            .with_client_auth_cert(self.chain.clone(), self.key.clone_key())?;
        server.alpn_protocols = vec![b"h2".into()];
        client.alpn_protocols = vec![b"h2".into()];
        // A resumed session would skip the checks of the certificate's dates and of the list.
        server.send_tls13_tickets = 0;
        Ok(Handshakes {
            acceptor: Arc::new(server).into(),
            connector: Arc::new(client).into(),
            verifier,
        })
    }
}
