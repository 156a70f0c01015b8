//! Streams a file as blocks of whole records, and parses blocks in parallel.

use std::io::{Read, Take};
use std::mem;
use std::path::Path;

use memchr::memrchr2;
use rayon::prelude::*;

use super::error::TableError;
use super::records::{Position, Record, Records, Syntax, open_quote};
use crate::file::read_error;
use crate::{FileError, text};

pub(super) const MAX_RECORD_BYTES: usize = 32 << 20;
/// Small enough that a block and its numbers stay in a core's cache.
const BLOCK_BYTES: usize = 64 << 10;
const BATCH_BYTES_PER_THREAD: usize = 8 * BLOCK_BYTES;
/// Bounds the memory in flight, however many threads there are.
const MAX_BATCH_BYTES: usize = 2 << 20;

/// Some whole records.
pub(super) struct Block<'a> {
    path: &'a Path,
    syntax: Syntax,
    pub start: Position,
    pub text: Vec<u8>,
}

impl Block<'_> {
    /// The text from the start of one of this block's records.
    pub fn onwards(&self, record: Record) -> &[u8] {
        &self.text[(record.start.offset - self.start.offset) as usize..]
    }

    pub fn records(&self) -> impl Iterator<Item = Result<Record<'_>, FileError>> {
        Records::new(&self.text, self.start, self.syntax)
            .map(|record| record.map_err(|quote| quote.in_file(self.path)))
    }
}

/// The blocks of a file, up to the first error.
pub(super) struct Blocks<'a> {
    path: &'a Path,
    syntax: Syntax,
    stream: Take<Box<dyn text::Stream>>,
    position: Position,
    /// The start of a record that the last block had no room for.
    carried: Vec<u8>,
    finished: bool,
}

impl<'a> Blocks<'a> {
    /// Opens `path` at `start`, where a record begins.
    pub fn open(path: &'a Path, syntax: Syntax, start: Position) -> Result<Self, FileError> {
        let mut blocks = Self {
            path,
            syntax,
            stream: text::open(path)?.take(u64::MAX),
            position: Position::START,
            carried: Vec::new(),
            finished: false,
        };
        blocks.skip_to(start)?;
        Ok(blocks)
    }

    /// Moves forward to `start`, where a record begins.
    pub fn skip_to(&mut self, start: Position) -> Result<(), FileError> {
        let gap = start.offset.saturating_sub(self.position.offset);
        let carried = gap.min(self.carried.len() as u64);
        self.carried.drain(..carried as usize);
        self.position = start;
        let skipped = self.stream.get_mut().skip(gap - carried);
        skipped.map_err(|error| read_error(self.path, error))
    }

    /// Ends the stream after `bytes`, where a record begins.
    pub fn limited_to(mut self, bytes: u64) -> Self {
        self.stream.set_limit(bytes);
        self
    }

    /// Parses blocks on the current pool, and hands the results to `append` in the file's order.
    /// The error is the file's first. Reading and appending overlap with parsing.
    pub fn parse_in_order<T: Send, E: From<FileError> + Send>(
        mut self,
        parse: impl Fn(&Block) -> Result<T, E> + Sync,
        mut append: impl FnMut(T) + Send,
    ) -> Result<(), E> {
        // Entering the pool once saves waking the caller after every batch.
        rayon::scope(|_| {
            let mut batch = self.next_batch();
            let mut parsed = Vec::new();
            while !batch.is_empty() {
                let results: Vec<_>;
                ((batch, ()), results) = rayon::join(
                    || {
                        rayon::join(
                            || self.next_batch(),
                            || parsed.into_iter().for_each(&mut append),
                        )
                    },
                    || {
                        batch
                            .into_par_iter()
                            .with_max_len(1)
                            .map(|block| parse(&block?))
                            .collect()
                    },
                );
                parsed = results.into_iter().collect::<Result<_, _>>()?;
            }
            parsed.into_iter().for_each(append);
            Ok(())
        })
    }

    fn next_batch(&mut self) -> Vec<Result<Block<'a>, FileError>> {
        let bytes = MAX_BATCH_BYTES.min(BATCH_BYTES_PER_THREAD * rayon::current_num_threads());
        let end = self.position.offset + bytes as u64;
        let mut batch = Vec::new();
        while self.position.offset < end
            && let Some(block) = self.next()
        {
            batch.push(block);
        }
        batch
    }

    fn read_whole_records(&mut self) -> Result<Vec<u8>, FileError> {
        let mut text = mem::take(&mut self.carried);
        loop {
            // Doubling keeps the repeated scans of a long record linear.
            let wanted = BLOCK_BYTES.max(text.len());
            text.reserve_exact(wanted);
            let read = self
                .stream
                .by_ref()
                .take(wanted as u64)
                .read_to_end(&mut text);
            if read.map_err(|error| read_error(self.path, error))? < wanted {
                self.finished = true;
                return Ok(text);
            }
            // A CR at the very end may be half of a CRLF.
            let settled = text.strip_suffix(b"\r").unwrap_or(&text);
            let lines = memrchr2(b'\n', b'\r', settled).map_or(0, |at| at + 1);
            let quote = open_quote(&text[..lines], self.position, self.syntax);
            let whole = quote.as_ref().map_or(lines, |quote| {
                (quote.0.offset - self.position.offset) as usize
            });
            if whole > 0 {
                self.carried = text.split_off(whole);
                return Ok(text);
            }
            if text.len() >= MAX_RECORD_BYTES {
                let fault = if quote.is_some() {
                    TableError::OpenQuote
                } else {
                    TableError::EndlessLine
                };
                return Err(FileError::new(self.path, fault).on_line(self.position.line));
            }
        }
    }
}

impl<'a> Iterator for Blocks<'a> {
    type Item = Result<Block<'a>, FileError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.finished {
            return None;
        }
        let text = self.read_whole_records();
        self.finished |= text.is_err();
        Some(text.map(|text| {
            let start = self.position;
            self.position = start.after(&text);
            Block {
                path: self.path,
                syntax: self.syntax,
                start,
                text,
            }
        }))
    }
}
