//! Opens a file, and says why it cannot be read.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::FileError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("the file is over the limit of {0} MiB for its kind. Check that it is the right one.")]
    TooLarge(u64),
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
