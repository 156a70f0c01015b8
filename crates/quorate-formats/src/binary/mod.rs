//! Tables in binary formats, which are turned into comma-separated text as they are read. So one
//! reader applies the same rules to all formats, and a line of that text is a row of the file.
//!
//! A new format is a module with a `render` function, and a line in [`FORMATS`].

pub(crate) mod parquet;
pub(crate) mod xlsx;

use std::error::Error;
use std::io::{self, Cursor, Read, Write};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use crate::snapshot::Input;

type Failure = Box<dyn Error + Send + Sync>;
type Render = fn(Input, &mut Text) -> Result<(), Failure>;

/// How each format's files begin, its name, and its renderer.
const FORMATS: &[(&[u8], &str, Render)] = &[
    (parquet::SIGNATURE, "Parquet", parquet::render),
    (xlsx::SIGNATURE, xlsx::NAME, xlsx::render),
];

const CHUNK_BYTES: usize = 64 << 10;

/// The text of `file`, if its `start` is that of a known format. Otherwise the file comes back.
pub(crate) fn open(file: Input, start: &[u8]) -> Result<Box<dyn Read + Send>, Input> {
    let Some(&(_, format, render)) = FORMATS
        .iter()
        .find(|(signature, ..)| start.starts_with(signature))
    else {
        return Err(file);
    };
    let (sender, chunks) = sync_channel(1);
    // The readers borrow their files, so they cannot be stored in a stream; a thread can hold them.
    let renderer = thread::spawn(move || {
        let mut text = Text {
            bytes: Vec::new(),
            sender,
        };
        render(file, &mut text)?;
        text.send()
    });
    Ok(Box::new(Rendered {
        format,
        chunks,
        current: Cursor::default(),
        renderer: Some(renderer),
    }))
}

pub(crate) fn unreadable(format: &str, why: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!(
        "it starts like {format}, but is damaged or of a kind that is not supported ({why}).\nSave the table again, or as CSV"
    ))
}

struct Rendered {
    format: &'static str,
    chunks: Receiver<Vec<u8>>,
    current: Cursor<Vec<u8>>,
    renderer: Option<JoinHandle<Result<(), Failure>>>,
}

impl Read for Rendered {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.current.read(out)?;
            if count > 0 || out.is_empty() {
                return Ok(count);
            }
            let Ok(chunk) = self.chunks.recv() else {
                return match self.renderer.take().map(JoinHandle::join) {
                    None | Some(Ok(Ok(()))) => Ok(0),
                    Some(Ok(Err(why))) => Err(unreadable(self.format, why)),
                    Some(Err(_)) => Err(unreadable(self.format, "its decoder gave up")),
                };
            };
            self.current = Cursor::new(chunk);
        }
    }
}

/// Text on its way to the reader.
struct Text {
    bytes: Vec<u8>,
    sender: SyncSender<Vec<u8>>,
}

impl Text {
    /// Fails once the reader has seen enough, which ends the rendering.
    fn end_row(&mut self) -> Result<(), Failure> {
        self.bytes.push(b'\n');
        if self.bytes.len() >= CHUNK_BYTES {
            self.send()
        } else {
            Ok(())
        }
    }

    fn send(&mut self) -> Result<(), Failure> {
        Ok(self.sender.send(std::mem::take(&mut self.bytes))?)
    }
}

fn write_text(out: &mut Vec<u8>, text: &[u8]) {
    if !text.iter().any(|byte| b"\",;|\t\r\n".contains(byte)) {
        return out.extend(text);
    }
    out.push(b'"');
    for &byte in text {
        out.extend(std::iter::repeat_n(byte, 1 + usize::from(byte == b'"')));
    }
    out.push(b'"');
}

/// The shortest digits that read back as `x`, and never the ambiguous form 1.234.
fn write_number(out: &mut Vec<u8>, x: f64) {
    if x.fract() == 0.0 && x.abs() < 1e15 {
        return out.extend(itoa::Buffer::new().format(x as i64).as_bytes());
    }
    let start = out.len();
    write_shown(out, format_args!("{x:?}"));
    settle_mark(out, start);
}

/// Adds a zero to a number that began at `start`, if its point could separate thousands.
fn settle_mark(out: &mut Vec<u8>, start: usize) {
    if matches!(out[start..], [.., b'.', _, b'0'..=b'9', _]) {
        out.push(b'0');
    }
}

fn write_shown(out: &mut Vec<u8>, value: impl std::fmt::Display) {
    write!(out, "{value}").expect("writing to memory cannot fail");
}
