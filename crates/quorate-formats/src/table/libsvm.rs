//! Reads LIBSVM files: `label index:value index:value ... # comment`.

use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use memchr::{memchr, memchr_iter};

use super::blocks::Block;
use super::decimal::{parse_short, parse_whole};
use super::error::TableError;
use super::format::Head;
use super::number::{Mark, parse_plain, parse_start};
use super::records::{Position, Syntax};
use super::{Limit, Part, Sparse};
use crate::text::decode;
use crate::{FileError, capacity};

const SAMPLED_LINES: usize = 200;
/// Starts the entry that names a row's query in ranking data. It is not a feature.
const QUERY: &[u8] = b"qid:";

/// Whether some of the first lines have entries, and the first is not a header.
pub(super) fn recognizes(head: &Head) -> bool {
    let has_entry = |line: &[u8]| {
        let entry = words(line).nth(1).unwrap_or_default();
        entry.starts_with(QUERY) || parse_entry(entry).is_ok() || is_bad_entry(entry)
    };
    let lines = || {
        head.records(Syntax::Lines)
            .flatten()
            .map(|record| record.text)
    };
    let starts_with_label = |line: &[u8]| words(line).next().and_then(parse_plain).is_some();
    let is_label_only = |line: &[u8]| starts_with_label(line) && words(line).nth(1).is_none();
    let mut telling = lines()
        .filter(|line| !is_label_only(line))
        .take(SAMPLED_LINES)
        .peekable();
    // A header or a comma shows a table whose cells hold times of day.
    telling.peek().is_some_and(|&line| {
        starts_with_label(line)
            || (has_entry(line) && words(line).skip(1).all(|word| word.contains(&b':')))
    }) && telling.any(has_entry)
}

/// Whether `word` is meant as an entry, although its index or value is wrong.
fn is_bad_entry(word: &[u8]) -> bool {
    let parts: Vec<_> = word.split(|&byte| byte == b':').collect();
    let is_number = |part: &&[u8]| fast_float2::parse::<f64, _>(part).is_ok();
    parts.len() == 2 && parts.iter().all(is_number)
}

pub(super) fn read(path: &Path, part: &Part, limit: Option<&Limit>) -> Result<Sparse, FileError> {
    if let Part::Value { .. } = part {
        return Err(FileError::new(path, TableError::NothingToSplitBy));
    }
    let (mut all, cells) = (no_rows(), AtomicUsize::new(0));
    part.blocks(path, Syntax::Lines, Position::START)?
        .parse_in_order(
            |block| {
                let rows = parse_block(path, block, limit)?;
                let more = rows.labels.len() + rows.values.len();
                capacity::require_cells(path, cells.fetch_add(more, Relaxed) + more).map(|()| rows)
            },
            |rows| {
                let before = all.values.len();
                all.starts
                    .extend(rows.starts[1..].iter().map(|start| before + start));
                all.labels.extend(rows.labels);
                all.indices.extend(rows.indices);
                all.values.extend(rows.values);
            },
        )?;
    all.indices.shrink_to_fit();
    all.values.shrink_to_fit();
    Ok(all)
}

fn no_rows() -> Sparse {
    Sparse {
        weights: Vec::new(),
        labels: Vec::new(),
        starts: vec![0],
        indices: Vec::new(),
        values: Vec::new(),
    }
}

fn parse_block(path: &Path, block: &Block, limit: Option<&Limit>) -> Result<Sparse, FileError> {
    let mut rows = no_rows();
    let colons = memchr_iter(b':', &block.text).count();
    rows.indices.reserve(colons);
    rows.values.reserve(colons);
    let mut entries = Vec::new();
    for record in block.records() {
        let record = record?;
        if take_usual_line(record.text, block.onwards(record), limit, &mut rows).is_some() {
            continue;
        }
        let start = rows.starts[rows.labels.len()];
        rows.indices.truncate(start);
        rows.values.truncate(start);
        let label = parse_line(record.text, limit, &mut entries).map_err(|(word, fault)| {
            let shown = words(record.text).nth(word).unwrap_or_default();
            FileError::new(path, fault)
                .on_line(record.start.line)
                .in_column(word + 1, "")
                .showing(&decode(shown))
        })?;
        for entry in entries.drain(..).filter(|entry| entry.value != 0.0) {
            rows.indices.push(entry.index);
            rows.values.push(entry.value);
        }
        rows.labels.push(label);
        rows.starts.push(rows.values.len());
    }
    Ok(rows)
}

/// Appends a line with single spaces and ascending indices, in one pass. Any other line is left
/// to [`parse_line`], and may leave some entries behind.
fn take_usual_line(
    line: &[u8],
    onwards: &[u8],
    limit: Option<&Limit>,
    rows: &mut Sparse,
) -> Option<()> {
    let (label, mut at) = parse_start(line, Some(Mark::Point))?;
    limit.map_or(Ok(()), |limit| limit.check(label)).ok()?;
    let (mut least, mut is_short) = (0, true);
    while at + 1 < line.len() {
        let (index, digits) = parse_whole(&onwards[at + 1..])?;
        let start = at + digits + 2;
        if line[at] != b' ' || line.get(start - 1) != Some(&b':') || index < least {
            return None;
        }
        // One value written in full shows that the others are too.
        let short = is_short.then(|| parse_short(&onwards[start..], Some(b'.')));
        let short = (short.flatten()).filter(|(_, length)| onwards[start + length] <= b' ');
        is_short = short.is_some();
        let (value, length) = short.or_else(|| parse_start(&line[start..], Some(Mark::Point)))?;
        if value != 0.0 {
            rows.indices.push(index);
            rows.values.push(value);
        }
        (least, at) = (index + 1, start + length);
    }
    line.get(at).is_none_or(|&byte| byte == b' ').then(|| {
        rows.labels.push(label);
        rows.starts.push(rows.values.len());
    })
}

struct Entry {
    index: u32,
    value: f64,
    /// Its place among the line's words.
    word: usize,
}

/// Returns the label and leaves the entries sorted, or says which word is at fault.
fn parse_line(
    line: &[u8],
    limit: Option<&Limit>,
    entries: &mut Vec<Entry>,
) -> Result<f64, (usize, TableError)> {
    let mut words = words(line);
    let label = words
        .next()
        .and_then(parse_plain)
        .ok_or((0, TableError::BadLabel))?;
    limit
        .map_or(Ok(()), |limit| limit.check(label))
        .map_err(|fault| (0, fault))?;
    for (word, text) in (1..).zip(words) {
        if !text.starts_with(QUERY) {
            let (index, value) = parse_entry(text).map_err(|fault| (word, fault))?;
            entries.push(Entry { index, value, word });
        }
    }
    if !entries.is_sorted_by(|a, b| a.index < b.index) {
        entries.sort_by_key(|entry| entry.index);
        if let Some(pair) = entries
            .windows(2)
            .find(|pair| pair[0].index == pair[1].index)
        {
            return Err((pair[1].word, TableError::RepeatedIndex));
        }
    }
    Ok(label)
}

#[inline]
fn parse_entry(word: &[u8]) -> Result<(u32, f64), TableError> {
    let (mut index, mut digits) = (0_u64, 0);
    while let Some(digit @ b'0'..=b'9') = word.get(digits) {
        index = index
            .saturating_mul(10)
            .saturating_add(u64::from(digit - b'0'));
        digits += 1;
    }
    let value = word[digits..]
        .strip_prefix(b":")
        .filter(|_| digits > 0)
        .ok_or(TableError::BadEntry)?;
    let index = u32::try_from(index).map_err(|_| TableError::HugeIndex)?;
    Ok((index, parse_plain(value).ok_or(TableError::BadValue)?))
}

/// The words of a line, up to its comment.
fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let content = &line[..memchr(b'#', line).unwrap_or(line.len())];
    content
        .split(|&byte| byte <= b' ')
        .filter(|word| !word.is_empty())
}
