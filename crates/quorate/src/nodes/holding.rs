//! A worker's data across attempts. Each attempt that starts uses up a site, so the next reads it again.

use bytes::Bytes;
use quorate_admm::Fault;
use quorate_admm::worker::Site;
use quorate_jobs::{Job, Source};

use crate::grpc::Security;

pub(super) struct Holding<'a> {
    source: &'a Source,
    /// `None` where no process can restart, so that the launcher reads each file only once.
    fingerprint: Option<[u8; 32]>,
    /// A site that no attempt has used.
    fresh: Option<Box<dyn Site>>,
    was_read: bool,
}

impl<'a> Holding<'a> {
    pub(super) fn new(source: &'a Source, may_restart: bool) -> Result<Self, Fault> {
        Ok(Self {
            source,
            // Hashing a pipe would empty it.
            fingerprint: (may_restart && (source.held.is_some() || source.path.is_file()))
                .then(|| source.fingerprint())
                .transpose()?,
            fresh: None,
            was_read: false,
        })
    }

    /// What peers are shown. Under TLS it is keyed, so that they cannot test a guess at the data.
    pub(super) fn public_fingerprint(&self, security: &Security) -> Bytes {
        let key = (security.tls.as_ref()).map_or([0; 32], |tls| tls.private_salt);
        let keyed = self.fingerprint.map(|own| blake3::keyed_hash(&key, &own));
        Bytes::from_iter(keyed.into_iter().flat_map(<[u8; 32]>::from))
    }

    /// Reads the data, unless a site is waiting already.
    pub(super) fn prepare(&mut self, job: &Job) -> Result<(), Fault> {
        self.fresh = Some(self.take(job)?);
        Ok(())
    }

    pub(super) fn take(&mut self, job: &Job) -> Result<Box<dyn Site>, Fault> {
        if let Some(site) = self.fresh.take() {
            return Ok(site);
        }
        let is_again = std::mem::replace(&mut self.was_read, true);
        if let Some(first) = self.fingerprint.filter(|_| is_again)
            && self.source.fingerprint()? != first
        {
            let what = "its file has changed since the run began. Run the job again.";
            return Err(Fault::new(what).at(&self.source.name));
        }
        job.open(self.source)
    }
}
