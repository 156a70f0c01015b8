//! Opens a text file, whatever its compression and encoding.
//!
//! The stream has no byte order mark, and ASCII stands for itself in it. Other bytes are
//! UTF-8 or Windows-1252; [`decode`] tells which, so numbers never pay for decoding.

use std::borrow::Cow;
use std::fs::File;
use std::io;
use std::io::{Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use bytes::Bytes;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use crate::file::{ReadError, read_error, unchanged};
use crate::snapshot::Input;
use crate::{FileError, binary};

const PEEKED_BYTES: u64 = 1024;
const GZIP: &[u8] = b"\x1f\x8b";
const UTF_8_MARK: &[u8] = b"\xef\xbb\xbf";

/// How files that are not read begin, and what to call them.
const SIGNATURES: &[(&[u8], &str)] = &[
    (b"PAR1\x15", "Gzipped Parquet"),
    (b"PK\x03\x04", "Gzipped xlsx and zip"),
    (b"\xd0\xcf\x11\xe0", "Excel (xls)"),
    (b"ARROW1\0", "Arrow"),
    (b"SQLite format 3\0", "SQLite"),
    (b"\x93NUMPY", "NumPy"),
    (b"\x89HDF", "HDF5"),
    (b"%PDF-", "PDF"),
    (b"\x28\xb5\x2f\xfd", "Zstandard"),
    (b"\xfd7zXZ", "xz"),
    (b"BZh91AY", "bzip2"),
    (b"\xff\xfe\0\0", "UTF-32"),
    (b"\0\0\xfe\xff", "UTF-32"),
];

/// A file's text.
pub(crate) trait Stream: Read + Send {
    fn skip(&mut self, bytes: u64) -> io::Result<()>;
}

impl Stream for File {
    fn skip(&mut self, bytes: u64) -> io::Result<()> {
        self.seek_relative(bytes.try_into().map_err(io::Error::other)?)
    }
}

impl Stream for Cursor<Bytes> {
    fn skip(&mut self, bytes: u64) -> io::Result<()> {
        self.seek_relative(bytes.try_into().map_err(io::Error::other)?)
    }
}

/// Text that is decompressed or decoded on the way cannot be sought.
impl Stream for Box<dyn Read + Send> {
    fn skip(&mut self, bytes: u64) -> io::Result<()> {
        io::copy(&mut self.take(bytes), &mut io::sink()).map(drop)
    }
}

/// Gzip may expand to this many bytes, and beyond that to so many times what was read. Tables of
/// real rows stay below 100 times, and one repeated row reaches 500 or more.
const FREE_EXPANSION: u64 = 1 << 28;
const MOST_EXPANSION: u64 = 400;

struct Gunzipped<R> {
    decoder: MultiGzDecoder<io::Take<R>>,
    expanded: u64,
}

impl<R: Read> Read for Gunzipped<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer)?;
        self.expanded += count as u64;
        let compressed = u64::MAX - self.decoder.get_ref().limit();
        match self.expanded <= FREE_EXPANSION.max(MOST_EXPANSION * compressed) {
            true => Ok(count),
            false => Err(io::Error::other(format!(
                "it expands to over {MOST_EXPANSION} times its size, which is the limit. If that is right, decompress it first"
            ))),
        }
    }
}

/// Streams the text of `path`.
pub(crate) fn open(path: &Path) -> Result<Box<dyn Stream>, FileError> {
    let failed = |error| read_error(path, error);
    let mut file = Input::open(path)?;
    let mut start = peek(&mut file).map_err(failed)?;
    let mut file = match binary::open(file, &start) {
        Ok(text) => return Ok(Box::new(text)),
        Err(file) => file,
    };
    let mut stream: Box<dyn Read + Send>;
    if start.starts_with(GZIP) {
        let counted = Cursor::new(start).chain(file).take(u64::MAX);
        stream = Box::new(Gunzipped {
            decoder: MultiGzDecoder::new(counted),
            expanded: 0,
        });
        start = peek(&mut stream).map_err(failed)?;
    } else if wide_encoding(&start).is_some() {
        stream = Box::new(file);
    } else {
        refuse_binary(path, &start)?;
        let target = SeekFrom::Start(mark_length(&start));
        file.seek(target).map_err(failed)?;
        // Behind `Input`, a file would have each buffer zeroed before it is filled.
        return Ok(match file {
            Input::File(file) => Box::new(file),
            Input::Memory(bytes) => Box::new(bytes),
        });
    }

    refuse_binary(path, &start)?;
    let (encoding, mark) = (wide_encoding(&start), mark_length(&start));
    stream = Box::new(Cursor::new(start).chain(stream));
    if encoding.is_some() {
        let mut builder = DecodeReaderBytesBuilder::new();
        stream = Box::new(builder.encoding(encoding).strip_bom(true).build(stream));
    }
    stream.skip(mark).map_err(failed)?;
    Ok(Box::new(stream))
}

/// The whole text of a file that may be large.
pub(crate) fn read_all(path: &Path) -> Result<String, FileError> {
    read_text(path, 4 << 30)
}

/// The whole text of a file of at most `most_bytes`, with every line ending as a line feed.
pub fn read_text(path: &Path, most_bytes: u64) -> Result<String, FileError> {
    let mut bytes = Vec::new();
    let read = unchanged(path, || {
        Ok(open(path)?.take(most_bytes + 1).read_to_end(&mut bytes))
    })?;
    if read.map_err(|error| read_error(path, error))? as u64 > most_bytes {
        return Err(FileError::new(path, ReadError::TooLarge(most_bytes >> 20)));
    }
    let text = decode(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    // Old DOS editors end a file with Ctrl-Z.
    Ok(text.trim_end_matches('\x1a').to_owned())
}

/// Reads a piece of a stream as UTF-8 if it is valid, and as Windows-1252 otherwise.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

fn peek(reader: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::with_capacity(PEEKED_BYTES as usize);
    reader.take(PEEKED_BYTES).read_to_end(&mut start)?;
    Ok(start)
}

fn mark_length(start: &[u8]) -> u64 {
    if start.starts_with(UTF_8_MARK) {
        UTF_8_MARK.len() as u64
    } else {
        0
    }
}

/// Tells UTF-16 by its mark, or else by the zero that goes with each ASCII character.
fn wide_encoding(start: &[u8]) -> Option<&'static Encoding> {
    let mostly_ascii = |low: usize| {
        let is_ascii = |pair: &&[u8]| pair[1 - low] == 0 && matches!(pair[low], b'\t'..=b'~');
        start.chunks_exact(2).filter(is_ascii).count() * 3 > start.len()
    };
    if start.starts_with(b"\xff\xfe") || mostly_ascii(0) {
        Some(UTF_16LE)
    } else if start.starts_with(b"\xfe\xff") || mostly_ascii(1) {
        Some(UTF_16BE)
    } else {
        None
    }
}

fn refuse_binary(path: &Path, start: &[u8]) -> Result<(), FileError> {
    let known = SIGNATURES
        .iter()
        .find(|(signature, _)| start.starts_with(signature));
    // Text may hold a stray control character; random bytes hold one in ten.
    let is_control = |byte: &&u8| matches!(byte, 0..=8 | 14..=26 | 28..=31);
    let controls = start.iter().filter(is_control).count();
    let is_binary = controls > 2 + start.len() / 20 && wide_encoding(start).is_none();
    match known
        .map(|(_, format)| *format)
        .or(is_binary.then_some("binary"))
    {
        Some(format) => Err(FileError::new(path, ReadError::Unsupported(format))),
        None => Ok(()),
    }
}
