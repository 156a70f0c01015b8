//! Cuts text into records: lines, except that a quoted cell may hold line breaks.

use std::path::Path;

use memchr::{memchr, memchr_iter, memchr2, memchr3};
use serde::{Deserialize, Serialize};

use super::cells::{Cells, closing_quote, is_padding};
use super::error::TableError;
use crate::FileError;

/// What ends a record, and which records are blank.
#[derive(Clone, Copy)]
pub(super) enum Syntax {
    /// One record a line. Lines that start with `#` are blank.
    Lines,
    /// Cells between this delimiter. Rows of empty cells are blank.
    Delimited(u8),
}

/// The start of a line in a file's decoded stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    pub(super) offset: u64,
    pub(super) line: u64,
}

impl Position {
    pub(super) const START: Self = Self { offset: 0, line: 1 };

    /// The position after `text`, which starts here.
    pub(super) fn after(self, text: &[u8]) -> Self {
        let lone_returns = memchr_iter(b'\r', text).filter(|at| text.get(at + 1) != Some(&b'\n'));
        let breaks = memchr_iter(b'\n', text).count() + lone_returns.count();
        Self {
            offset: self.offset + text.len() as u64,
            line: self.line + breaks as u64,
        }
    }
}

/// A record that is not blank, without its line end.
#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    pub text: &'a [u8],
    pub start: Position,
    /// How many lines it takes.
    pub lines: u64,
}

/// The start of a record whose quote does not close.
pub(super) struct OpenQuote(pub Position);

impl OpenQuote {
    pub fn in_file(self, path: &Path) -> FileError {
        FileError::new(path, TableError::OpenQuote).on_line(self.0.line)
    }
}

/// The records of some text. Lines may end in LF, CRLF or CR.
pub(super) struct Records<'a> {
    rest: &'a [u8],
    position: Position,
    syntax: Syntax,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a [u8], position: Position, syntax: Syntax) -> Self {
        Self {
            rest: text,
            position,
            syntax,
        }
    }

    /// The next record's length and number of lines, unless a quote stays open.
    fn measure(&self) -> Option<(usize, u64)> {
        let text = self.rest;
        let Syntax::Delimited(delimiter) = self.syntax else {
            return Some((memchr2(b'\n', b'\r', text).unwrap_or(text.len()), 1));
        };
        let is_solid = |byte: &&u8| !is_padding(**byte, delimiter);
        let (mut at, mut lines) = (0, 1);
        while let Some(found) = memchr3(b'"', b'\n', b'\r', &text[at..]) {
            at += found;
            if text[at] != b'"' {
                return Some((at, lines));
            }
            // A quote within a cell, as in 5'11", is an ordinary character.
            if text[..at]
                .iter()
                .rfind(is_solid)
                .is_none_or(|&byte| byte == delimiter)
            {
                let quoted = &text[at..at + closing_quote(&text[at..])?];
                at += quoted.len();
                if quoted.iter().any(|byte| matches!(byte, b'\n' | b'\r')) {
                    // Text right after the quote shows that it opens another row's cell.
                    let next = text[at + 1..].iter().find(is_solid);
                    if next.is_some_and(|byte| ![delimiter, b'\n', b'\r'].contains(byte)) {
                        return None;
                    }
                    lines += Position::START.after(quoted).line - 1;
                }
            }
            at += 1;
        }
        Some((text.len(), lines))
    }

    fn is_blank(&self, text: &[u8]) -> bool {
        match self.syntax {
            Syntax::Lines => text
                .iter()
                .find(|&&byte| byte > b' ')
                .is_none_or(|&byte| byte == b'#'),
            Syntax::Delimited(delimiter) => {
                !text.first().is_some_and(u8::is_ascii_alphanumeric)
                    && Cells::new(text, delimiter).all(|cell| cell.is_empty())
            }
        }
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Result<Record<'a>, OpenQuote>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.rest.is_empty() {
            let start = self.position;
            let Some((length, lines)) = self.measure() else {
                self.rest = &[];
                return Some(Err(OpenQuote(start)));
            };
            let (text, rest) = self.rest.split_at(length);
            let line_end = if rest.starts_with(b"\r\n") {
                2
            } else {
                rest.len().min(1)
            };
            self.rest = &rest[line_end..];
            self.position.offset += (length + line_end) as u64;
            self.position.line += lines;
            if !self.is_blank(text) {
                return Some(Ok(Record { text, start, lines }));
            }
        }
        None
    }
}

/// The first quote in `text` that does not close, if there is one.
pub(super) fn open_quote(text: &[u8], start: Position, syntax: Syntax) -> Option<OpenQuote> {
    memchr(b'"', text)?;
    Records::new(text, start, syntax).find_map(Result::err)
}
