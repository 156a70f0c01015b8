//! A worker's data, which outlives the designs that jobs and attempts build from it.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

use bytes::Bytes;
use quorate_admm::worker::Site;
use quorate_formats::table::Part;
use quorate_jobs::{Job, Source};
use quorate_net::{Fault, FaultKind};

use crate::grpc::Security;
use crate::node::{Checkpoints, JobName};

type Hash = [u8; 32];

/// A file's size and time of change. A copy can keep both, so on Unix its inode and the inode's time follow.
type Stamp = Option<(u64, SystemTime, (u64, i64, i64))>;

/// The most bytes that are kept on the chance of a list. A lone job has no use for them.
const LARGEST_READ_AHEAD: u64 = 64 << 20;

pub(crate) struct Dataset {
    source: Source,
    /// How the file stood before it was first read.
    stamp: Stamp,
    hash: OnceLock<Hash>,
}

fn stamp_of(source: &Source) -> Stamp {
    let file = source.path.metadata().ok()?;
    #[cfg(unix)]
    let inode = {
        use std::os::unix::fs::MetadataExt;
        (file.ino(), file.ctime(), file.ctime_nsec())
    };
    #[cfg(not(unix))]
    let inode = Default::default();
    Some((file.len(), file.modified().ok()?, inode))
}

fn has_changed(source: &Source) -> Fault {
    Fault::new("its file has changed since the run began. Run the job again.")
        .of_kind(FaultKind::Input)
        .at(&source.name)
}

impl Dataset {
    /// For a lone job, which keeps nothing but its design.
    pub(crate) fn new(source: Source) -> Self {
        Self {
            stamp: stamp_of(&source),
            source,
            hash: OnceLock::new(),
        }
    }

    /// For job after job. Within one process, the parts of a file share one copy of it.
    pub(crate) fn kept(source: Source) -> Self {
        let mut dataset = Self::new(source);
        dataset.source.keep(true);
        dataset
    }

    /// For a worker that must hash its file before it hears how many jobs there are. A small file
    /// is kept, so that a list need not read it again.
    pub(super) fn read_ahead(&mut self) {
        if self
            .stamp
            .is_some_and(|(size, ..)| size <= LARGEST_READ_AHEAD)
        {
            self.source.keep(true);
        }
    }

    /// Once the master has answered. The file may have been mended during the wait.
    pub(super) fn settle(&mut self, is_list: bool) {
        let stamp = stamp_of(&self.source);
        if stamp != self.stamp {
            (self.stamp, self.hash, self.source.kept) = (stamp, OnceLock::new(), None);
        }
        if !is_list {
            self.source.kept = None;
        } else if self.source.kept.is_none() {
            // If each worker of a file that is cut kept all of it, memory would hold it once for each.
            self.source.keep(self.source.part == Part::Whole);
        }
    }

    /// Reads the file if it is new or has changed, and lets `source` share what is kept of it.
    pub(super) fn refresh(&mut self, source: &mut Source) {
        self.settle(true);
        source.kept.clone_from(&self.source.kept);
    }

    /// A folder in `root` for checkpoints, which no other job, data or worker has.
    pub(super) fn own_folder(
        &self,
        root: Option<&Path>,
        job: &Job,
    ) -> Result<Option<PathBuf>, Fault> {
        let Some(root) = root else { return Ok(None) };
        let owner = [
            &self.fingerprint()?,
            job.identity().as_bytes(),
            self.source.name.as_bytes(),
        ]
        .concat();
        Ok(Some(root.join(format!(
            "job-{:.16}",
            blake3::hash(&owner).to_hex()
        ))))
    }

    /// The data as the job `name` sees it, with folders of its own. A lone job has no name.
    pub(crate) fn source_for(&self, name: Option<&JobName>) -> Source {
        let mut source = self.source.clone();
        if let Some(name) = name {
            source.checkpoint = name.folder_in(source.checkpoint.as_deref());
            source.out = name.folder_in(source.out.as_deref());
            source.warm = name.folder_in(source.warm.as_deref());
            // A failure is reported by whatever writes there.
            let _ = source.out.as_ref().map(std::fs::create_dir_all);
        }
        source
    }

    /// One job's design. A file that is cut is not kept whole, so it must still be what it was.
    pub(super) fn open(&self, job: &Job, source: &Source) -> Result<Box<dyn Site>, Fault> {
        let site = job.open(source);
        match source.part == Part::Whole || stamp_of(source) == self.stamp {
            true => site,
            false => Err(has_changed(source)),
        }
    }

    /// The checkpoints of `job`, in the folder that `source` has for them.
    pub(crate) fn checkpoints(
        &self,
        source: &Source,
        job: &Job,
    ) -> Result<Option<Checkpoints>, Fault> {
        Checkpoints::of_worker(source, job, || self.fingerprint())
    }

    /// Hashes the data once, for all jobs and attempts.
    fn fingerprint(&self) -> Result<Hash, Fault> {
        if let Some(&hash) = self.hash.get() {
            return Ok(hash);
        }
        let hash = self.source.fingerprint()?;
        Ok(*self.hash.get_or_init(|| hash))
    }

    /// What a restarted process must match. `None` for a pipe, which hashing would empty.
    pub(super) fn identity(&self) -> Result<Option<Hash>, Fault> {
        let can_hash = self.source.held.is_some() || self.source.path.is_file();
        can_hash.then(|| self.fingerprint()).transpose()
    }
}

/// What peers are shown. Under TLS it is keyed, so that they cannot test a guess at the data.
pub(super) fn public_fingerprint(identity: Option<Hash>, security: &Security) -> Bytes {
    let key = (security.tls.as_ref()).map_or([0; 32], |tls| tls.private_salt);
    let keyed = identity.map(|own| blake3::keyed_hash(&key, &own));
    Bytes::from_iter(keyed.into_iter().flat_map(Hash::from))
}

/// One job's design across attempts. Each attempt that starts uses it up, so the next builds it again.
pub(super) struct Design<'a> {
    source: &'a Source,
    job: &'a Job,
    /// What the file must still be when it is read again.
    identity: Option<Hash>,
    /// One that no attempt has used.
    fresh: Option<Box<dyn Site>>,
    was_built: bool,
}

impl<'a> Design<'a> {
    pub(super) fn new(source: &'a Source, job: &'a Job, identity: Option<Hash>) -> Self {
        Self {
            source,
            job,
            identity,
            fresh: None,
            was_built: false,
        }
    }

    /// Builds it, unless one is waiting already.
    pub(super) fn prepare(&mut self) -> Result<(), Fault> {
        self.fresh = Some(self.take()?);
        Ok(())
    }

    pub(super) fn take(&mut self) -> Result<Box<dyn Site>, Fault> {
        if let Some(site) = self.fresh.take() {
            return Ok(site);
        }
        let is_again = std::mem::replace(&mut self.was_built, true);
        if let Some(first) = self.identity.filter(|_| is_again)
            && self.source.fingerprint()? != first
        {
            return Err(has_changed(self.source));
        }
        self.job.open(self.source)
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;
    use quorate_jobs::{AnyVerb, Options};

    use super::*;

    #[derive(Parser)]
    struct Line {
        #[command(subcommand)]
        verb: AnyVerb,
        #[command(flatten)]
        options: Options,
    }

    #[test]
    fn a_part_of_a_file_that_has_changed_is_refused() {
        let file = tempfile::NamedTempFile::with_suffix(".csv").unwrap();
        let rows = "site,x,y\na,1,2\na,2,5\na,3,5\nb,4,9\n";
        std::fs::write(&file, rows).unwrap();
        let Line { verb, options } =
            Line::parse_from(["quorate", "fit", "--target", "y", "--drop", "site"]);
        let job = Job { verb, options };
        let mut source = Source::whole(file.path());
        source.part = Part::Value {
            column: "site".into(),
            value: "a".into(),
            counts_missing: true,
        };
        let dataset = Dataset::new(source.clone());
        assert!(dataset.open(&job, &source).is_ok());
        std::fs::write(&file, format!("{rows}a,5,11\n")).unwrap();
        let refusal = dataset.open(&job, &source).err().unwrap().to_string();
        assert!(refusal.contains("has changed"), "{refusal}");
    }
}
