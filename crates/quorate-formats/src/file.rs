//! Opens a file, and says why it cannot be read.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::time::SystemTime;

use crate::FileError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("the file is over the limit of {0} MiB for its kind. Check that it is the right one.")]
    TooLarge(u64),
    #[error("the table has over {0} cells, which is the limit.\nCut it into several files.")]
    TooManyCells(usize),
    #[error("the file changed while it was being read.\nRun again once it is written.")]
    Changed,
    #[error("there is no such file.\nCheck the path.")]
    NotFound,
    #[error("this is a directory.\nName the files in it instead.")]
    Directory,
    #[error("this is a pipe or a device, which cannot be read twice.\nSave the data to a file.")]
    NotRegular,
    #[error("the compressed data is damaged or cut short ({0}).\nCopy or compress the file again.")]
    Damaged(io::Error),
    #[error("the file cannot be read: {0}.")]
    Unreadable(io::Error),
    #[error("{0} files are not supported.\nSave the data as text, such as CSV, plain or gzip.")]
    Unsupported(&'static str),
}

/// Explains a failure to open or read `path`.
pub(crate) fn read_error(path: &Path, error: io::Error) -> FileError {
    use io::ErrorKind::{InvalidData, InvalidInput, NotFound, UnexpectedEof};
    let fault = match error.kind() {
        NotFound => ReadError::NotFound,
        InvalidData | InvalidInput | UnexpectedEof => ReadError::Damaged(error),
        _ => ReadError::Unreadable(error),
    };
    FileError::new(path, fault)
}

/// A file's size and time of change, if it is there.
pub(crate) type Stamp = Option<(u64, Option<SystemTime>)>;

pub(crate) fn stamp(path: &Path) -> Stamp {
    fs::metadata(path)
        .ok()
        .map(|file| (file.len(), file.modified().ok()))
}

/// What `read` gives, unless the file was written to meanwhile: it could then be half old and half new.
pub(crate) fn unchanged<T>(
    path: &Path,
    read: impl FnOnce() -> Result<T, FileError>,
) -> Result<T, FileError> {
    let before = stamp(path);
    let outcome = read();
    match stamp(path) == before {
        true => outcome,
        false => Err(FileError::new(path, ReadError::Changed)),
    }
}

pub(crate) fn open_regular(path: &Path) -> Result<File, FileError> {
    // Asked before opening, because opening a pipe with no writer blocks.
    let metadata = fs::metadata(path).map_err(|error| read_error(path, error))?;
    if metadata.is_dir() {
        Err(FileError::new(path, ReadError::Directory))
    } else if !metadata.is_file() {
        Err(FileError::new(path, ReadError::NotRegular))
    } else {
        File::open(path).map_err(|error| read_error(path, error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_written_while_it_is_read_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        assert!(unchanged(file.path(), || Ok(())).is_ok());
        let outcome = unchanged(file.path(), || Ok(fs::write(&file, "1").is_ok()));
        assert!(outcome.unwrap_err().to_string().contains("changed while"));
    }
}
