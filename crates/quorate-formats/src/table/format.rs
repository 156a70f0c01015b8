//! Tells a file's format by its head.
//!
//! A binary format arrives here as text; see `binary`.

use std::path::Path;

use super::blocks::Blocks;
use super::error::TableError;
use super::header::Header;
use super::missing::Marks;
use super::records::{Position, Records, Syntax};
use super::{Request, libsvm};
use crate::FileError;
use crate::binary::{parquet, xlsx};

/// The head is one block, or more if that holds fewer lines than this.
const HEAD_LINES: usize = 8;
const MAX_HEAD_BYTES: usize = 4 << 20;

/// How text that is not a table begins, and what to call it.
const SIGNATURES: &[(&str, &str)] = &[
    ("{\"", "JSON"),
    ("[{", "JSON"),
    ("[[", "JSON"),
    ("<?xml", "XML"),
    ("<!doctype", "HTML"),
    ("<html", "HTML"),
    ("<table", "HTML"),
    ("versionhttps://git-lfs", "Git LFS pointer"),
];

pub(super) enum Format<'a> {
    Empty,
    Libsvm,
    Delimited(Header<'a>),
}

impl<'a> Format<'a> {
    pub fn of(path: &'a Path, request: &Request) -> Result<Self, FileError> {
        let note = xlsx::inspect(path)?;
        let mut format = Self::by_content(path, request)?;
        if let Format::Delimited(header) = &mut format {
            header.missing = Marks::new(&request.missing);
            header.notes.extend(note);
        }
        Ok(format)
    }

    fn by_content(path: &'a Path, request: &Request) -> Result<Self, FileError> {
        if let Some(columns) = parquet::columns(path)? {
            return Ok(Format::Delimited(Header::of_parquet(path, &columns)));
        }
        let head = Head::read(path)?;
        if let Some(format) = head.foreign_format() {
            return Err(FileError::new(path, TableError::Unsupported(format)));
        }
        if request.columns.is_empty() && libsvm::recognizes(&head) {
            return Ok(Format::Libsvm);
        }
        Ok(Header::find(path, &head, &request.columns)?.map_or(Format::Empty, Format::Delimited))
    }
}

/// A file's first lines.
pub(super) struct Head {
    text: Vec<u8>,
    start: Position,
}

impl Head {
    fn read(path: &Path) -> Result<Self, FileError> {
        let mut head = Head {
            text: Vec::new(),
            start: Position::START,
        };
        let mut lines = 0;
        for block in Blocks::open(path, Syntax::Lines, Position::START)? {
            let block = block?;
            if !head.has_content() {
                (head.start, lines) = (block.start, 0);
                head.text.clear();
            }
            lines += block.records().take(HEAD_LINES).count();
            head.text.extend(&block.text);
            if head.has_content() && (lines >= HEAD_LINES || head.text.len() >= MAX_HEAD_BYTES) {
                break;
            }
        }
        Ok(head)
    }

    fn has_content(&self) -> bool {
        self.text
            .iter()
            .any(|byte| *byte > b' ' && !b",;|".contains(byte))
    }

    pub fn records(&self, syntax: Syntax) -> Records<'_> {
        Records::new(&self.text, self.start, syntax)
    }

    pub fn contains(&self, byte: u8) -> bool {
        memchr::memchr(byte, &self.text).is_some()
    }

    fn foreign_format(&self) -> Option<&'static str> {
        let solid = self.text.iter().filter(|byte| **byte > b' ');
        let start: Vec<u8> = solid.take(32).map(u8::to_ascii_lowercase).collect();
        let known = SIGNATURES
            .iter()
            .find(|(signature, _)| start.starts_with(signature.as_bytes()));
        known.map(|(_, format)| *format)
    }
}
