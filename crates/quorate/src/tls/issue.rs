//! Makes the files of a `--tls` folder. No key is ever overwritten.

use std::error::Error;
use std::fs::OpenOptions;
use std::io::Write;
use std::path::{Path, PathBuf};

use quorate_net::Fault;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateSigningRequestParams, DistinguishedName,
    DnType, DnValue, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose,
    PublicKeyData,
};
use time::{Duration, OffsetDateTime};

use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};

use super::credentials::Identity;
use super::revocation::{self, Revoked};
use super::{AUTHORITY, Holder, MASTER_HOST, WORKER_HOST, at, file};

const AUTHORITY_DAYS: u32 = 3650;

/// A master is always valid on its own machine, where `quorate` and `quorate status` dial it.
const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

/// What comes before the 32 bytes of an Ed25519 key in PKCS #8 (RFC 8410, section 7).
const ED25519_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// A folder that is being filled.
pub(crate) struct Folder {
    path: PathBuf,
    /// How long new certificates last.
    days: u32,
    /// The files that were written.
    pub(crate) written: Vec<PathBuf>,
}

impl Folder {
    pub(crate) fn create(path: &Path, days: u32) -> Result<Self, Fault> {
        std::fs::create_dir_all(path).map_err(|error| at(path, error))?;
        Ok(Self {
            path: path.to_owned(),
            days,
            written: Vec::new(),
        })
    }

    pub(crate) fn has_authority(&self) -> bool {
        file(&self.path, AUTHORITY, "pem").exists()
    }

    /// Makes a master's key, unless there is one, and a certificate for these hosts.
    pub(crate) fn issue_master(&mut self, hosts: &[String]) -> Result<(), Fault> {
        if let Some(host) = hosts.iter().find(|host| !is_host(host)) {
            return Err(Fault::new(format!(
                "--host {host} is neither a host name nor an IP address. Leave out the port."
            )));
        }
        let hosts = hosts.iter().cloned().chain(LOOPBACK.map(String::from));
        let (authority, key) = (self.authority()?, self.key(&Holder::Master.stem())?);
        self.certify(&authority, &Holder::Master, hosts.collect(), &key)
    }

    /// Makes a worker's key, unless there is one, and its certificate.
    pub(crate) fn issue_worker(&mut self, name: &str) -> Result<(), Fault> {
        let (worker, authority) = (worker(name)?, self.authority()?);
        let key = self.key(&worker.stem())?;
        self.certify(&authority, &worker, vec![WORKER_HOST.into()], &key)
    }

    /// Makes a worker's key, unless there is one, and a request to certify it.
    pub(crate) fn request(&mut self, name: &str) -> Result<(), Fault> {
        let worker = worker(name)?;
        let key = self.key(&worker.stem())?;
        let path = file(&self.path, &worker.stem(), "csr");
        let mut params = CertificateParams::default();
        params.distinguished_name = subject(&worker);
        let request = params.serialize_request(&key).and_then(|csr| csr.pem());
        self.write(&path, &request.map_err(|error| at(&path, error))?)
    }

    /// Certifies a request's key for `name`. All else that the request asks for is passed over.
    pub(crate) fn sign(&mut self, request: &Path, name: &str) -> Result<(), Fault> {
        let text = quorate_formats::read_text(request, 1 << 20);
        let text = text.map_err(|error| Fault::new(error.to_string()))?;
        let parsed = CertificateSigningRequestParams::from_pem(&text).map_err(|error| {
            at(
                request,
                format!("this is no valid signing request ({error})"),
            )
        })?;
        let asked = match parsed.params.distinguished_name.get(&DnType::CommonName) {
            Some(DnValue::Utf8String(asked)) => asked.as_str(),
            Some(DnValue::PrintableString(asked)) => asked.as_str(),
            _ => "",
        };
        if asked != name {
            let what = format!(
                "it asks for the name {asked:?}, not {name:?}. Ask its site which is right"
            );
            return Err(at(request, what));
        }
        let (worker, authority) = (worker(name)?, self.authority()?);
        self.certify(
            &authority,
            &worker,
            vec![WORKER_HOST.into()],
            &parsed.public_key,
        )
    }

    /// Adds the certificates of these workers, or of the master, to the folder's revocation list.
    pub(crate) fn revoke(&mut self, names: &[String]) -> Result<(), Fault> {
        let mut revoked = self.revoked()?;
        for name in names {
            let mut path = file(&self.path, &worker(name)?.stem(), "pem");
            if *name == Holder::Master.stem() && !path.exists() {
                path = file(&self.path, name, "pem");
            }
            let certificate = CertificateDer::from_pem_file(&path);
            let certificate = certificate.map_err(|error| {
                at(
                    &path,
                    format!("{error}. Check the name, or put the certificate to revoke there"),
                )
            })?;
            revoked
                .add(&certificate)
                .map_err(|error| at(&path, error))?;
        }
        self.authority()?;
        // An authority of the first release has no leave to sign lists, which nodes do not ask for.
        let key = self.key(AUTHORITY)?;
        let (authority, path) = (
            Issuer::new(authority_params(&key), key),
            revocation::path(&self.path),
        );
        let list = revoked
            .signed_by(&authority)
            .map_err(|error| at(&path, error))?;
        // Running nodes read it, so it must never be half written.
        let draft = path.with_extension("draft");
        let written = std::fs::write(&draft, list).and_then(|()| std::fs::rename(&draft, &path));
        written.map_err(|error| at(&path, error))?;
        self.written.push(path);
        Ok(())
    }

    fn revoked(&self) -> Result<Revoked, Fault> {
        let path = file(&self.path, AUTHORITY, "pem");
        let authority = CertificateDer::from_pem_file(&path).map_err(|error| at(&path, error))?;
        Ok(Revoked::of(
            revocation::read(&self.path, &[authority])?.as_ref(),
        ))
    }

    /// The folder's authority, which is made if it has none.
    fn authority(&mut self) -> Result<Issuer<'static, KeyPair>, Fault> {
        let [path, key] = ["pem", "key"].map(|extension| file(&self.path, AUTHORITY, extension));
        if path.exists() && !key.exists() {
            let what = "this folder cannot sign without it. Use --request, and have the request signed where the authority was made";
            return Err(at(&key, what));
        }
        let key = self.key(AUTHORITY)?;
        if !path.exists() {
            let certificate = authority_params(&key)
                .self_signed(&key)
                .map_err(|error| at(&path, error))?;
            self.write(&path, &certificate.pem())?;
        }
        let text = std::fs::read_to_string(&path).map_err(|error| at(&path, error))?;
        Issuer::from_ca_cert_pem(&text, key).map_err(|error| at(&path, error))
    }

    fn key(&mut self, stem: &str) -> Result<KeyPair, Fault> {
        let path = file(&self.path, stem, "key");
        if path.exists() {
            let text = std::fs::read_to_string(&path).map_err(|error| at(&path, error))?;
            return KeyPair::from_pem(&text).map_err(|error| at(&path, error));
        }
        let key = KeyPair::generate().map_err(|error| at(&path, error))?;
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let opened = options.write(true).create_new(true).open(&path);
        opened
            .and_then(|mut file| file.write_all(key.serialize_pem().as_bytes()))
            .map_err(|error| at(&path, error))?;
        self.written.push(path);
        Ok(key)
    }

    fn certify(
        &mut self,
        authority: &Issuer<KeyPair>,
        holder: &Holder,
        hosts: Vec<String>,
        key: &impl PublicKeyData,
    ) -> Result<(), Fault> {
        let path = file(&self.path, &holder.stem(), "pem");
        let certificate = node_params(holder, hosts, self.days)
            .and_then(|params| params.signed_by(key, authority));
        let certificate = certificate.map_err(|error| at(&path, error))?;
        if self.revoked()?.holds(certificate.der()) {
            let key = format!("{}.key", holder.stem());
            return Err(at(
                &path,
                format!("its key is revoked. Delete {key} where it is kept, and make a new one"),
            ));
        }
        self.write(&path, &certificate.pem())
    }

    fn write(&mut self, path: &Path, text: &str) -> Result<(), Fault> {
        std::fs::write(path, text).map_err(|error| at(path, error))?;
        self.written.push(path.to_owned());
        Ok(())
    }
}

/// A certificate from an authority that each node makes for itself, from the secret that all share.
pub(super) fn from_secret(secret: &[u8; 32], holder: &Holder) -> Result<Identity, Box<dyn Error>> {
    let seed = blake3::derive_key("quorate authority of a run", secret);
    let signer = KeyPair::try_from([ED25519_PREFIX, &seed].concat())?;
    let (params, key) = (authority_params(&signer), KeyPair::generate()?);
    let authority = params.self_signed(&signer)?;
    let host = if *holder == Holder::Master {
        MASTER_HOST
    } else {
        WORKER_HOST
    };
    let own = node_params(holder, vec![host.into()], AUTHORITY_DAYS)?
        .signed_by(&key, &Issuer::new(params, signer))?;
    Ok(Identity {
        authorities: vec![authority.into()],
        chain: vec![own.into()],
        key: PrivatePkcs8KeyDer::from(key.serialize_der()).into(),
    })
}

fn authority_params(key: &KeyPair) -> CertificateParams {
    let mut params = valid_for(AUTHORITY_DAYS);
    // Authorities with one name would make a foreign certificate look like a forged one.
    let id = blake3::hash(key.public_key_raw()).to_hex();
    let name = format!("Quorate authority {}", &id[..12]);
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

fn node_params(
    holder: &Holder,
    hosts: Vec<String>,
    days: u32,
) -> Result<CertificateParams, rcgen::Error> {
    let mut params = valid_for(days);
    params.subject_alt_names = CertificateParams::new(hosts)?.subject_alt_names;
    params.distinguished_name = subject(holder);
    params.use_authority_key_identifier_extension = true;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![
        ExtendedKeyUsagePurpose::ServerAuth,
        ExtendedKeyUsagePurpose::ClientAuth,
    ];
    Ok(params)
}

fn is_host(host: &str) -> bool {
    let name = host.strip_prefix("*.").unwrap_or(host);
    tokio_rustls::rustls::pki_types::ServerName::try_from(name).is_ok()
}

/// A name becomes part of a file's name.
fn worker(name: &str) -> Result<Holder, Fault> {
    let forbidden = |c: char| c.is_control() || c == '/' || c == '\\';
    if name.is_empty() || name.len() > 200 || name.contains(forbidden) {
        return Err(Fault::new(format!(
            "{name:?} cannot name a worker. Use 1 to 200 bytes, with no slashes."
        )));
    }
    Ok(Holder::Worker(name.into()))
}

fn subject(holder: &Holder) -> DistinguishedName {
    let (role, name) = match holder {
        Holder::Master => ("master", "master"),
        Holder::Worker(name) => ("worker", name.as_str()),
    };
    let mut subject = DistinguishedName::new();
    subject.push(DnType::OrganizationalUnitName, role);
    subject.push(DnType::CommonName, name);
    subject
}

/// Starts a day early, since sites' clocks differ.
fn valid_for(days: u32) -> CertificateParams {
    let (mut params, now) = (CertificateParams::default(), OffsetDateTime::now_utc());
    params.not_before = now - Duration::days(1);
    params.not_after = now + Duration::days(days.into());
    params
}
