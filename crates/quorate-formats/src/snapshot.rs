//! A file's bytes in memory, so that it can be parsed in many ways and yet be read once.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use bytes::Bytes;

use crate::FileError;
use crate::file::{Stamp, open_regular, read_error, stamp, unchanged};

type Live = BTreeMap<PathBuf, (Weak<Bytes>, Stamp)>;

/// Readers open a file by its path, many times and from any thread, so they look it up here.
static LIVE: Mutex<Live> = Mutex::new(BTreeMap::new());

fn live() -> MutexGuard<'static, Live> {
    LIVE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// While it lives, this process's readers take its bytes in place of the file.
pub struct Snapshot(Arc<Bytes>);

impl Snapshot {
    /// Reads `path`, or shares the snapshot that it has had since it last changed.
    pub fn take(path: &Path) -> Result<Self, FileError> {
        let now = stamp(path);
        let is_current = live().get(path).is_some_and(|(_, then)| *then == now);
        if let Some(snapshot) = Self::find(path).filter(|_| is_current) {
            return Ok(snapshot);
        }
        let mut bytes = Vec::new();
        let read = unchanged(path, || Ok(open_regular(path)?.read_to_end(&mut bytes)))?;
        read.map_err(|error| read_error(path, error))?;
        let (bytes, mut live) = (Arc::new(Bytes::from(bytes)), live());
        live.retain(|_, (other, _)| other.strong_count() > 0);
        live.insert(path.to_owned(), (Arc::downgrade(&bytes), now));
        Ok(Self(bytes))
    }

    fn find(path: &Path) -> Option<Self> {
        live().get(path)?.0.upgrade().map(Self)
    }

    /// The file as it was stored, compressed or not.
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

/// An open file, or its snapshot.
pub(crate) enum Input {
    File(File),
    Memory(Cursor<Bytes>),
}

impl Input {
    pub(crate) fn open(path: &Path) -> Result<Self, FileError> {
        match Snapshot::find(path) {
            Some(Snapshot(bytes)) => Ok(Self::Memory(Cursor::new(Bytes::clone(&bytes)))),
            None => open_regular(path).map(Self::File),
        }
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.read(buffer),
            Self::Memory(bytes) => bytes.read(buffer),
        }
    }
}

impl Seek for Input {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        match self {
            Self::File(file) => file.seek(target),
            Self::Memory(bytes) => bytes.seek(target),
        }
    }
}
