//! Cuts a record into trimmed cells.

use std::borrow::Cow;

use memchr::memchr;
use unicode_normalization::UnicodeNormalization;

use super::decimal::parse_short;
use crate::text::decode;

/// Spaces beyond ASCII that are pasted in with cells, and the byte order mark of a joined file.
const WIDE_SPACES: [&str; 5] = ["\u{a0}", "\u{202f}", "\u{3000}", "\u{200b}", "\u{feff}"];
const WINDOWS_NO_BREAK_SPACE: u8 = 0xa0;

/// The cells of one record, without their quotes.
pub(super) struct Cells<'a> {
    /// `None` after the last cell.
    rest: Option<&'a [u8]>,
    delimiter: u8,
}

impl<'a> Cells<'a> {
    pub fn new(record: &'a [u8], delimiter: u8) -> Self {
        Self {
            rest: Some(record),
            delimiter,
        }
    }

    /// Fills `out` from the next cells for as long as they are short plain numbers, and tells how
    /// many were. `onwards` is the record, up to `end`, and the text after it.
    #[inline]
    pub fn take_short_numbers(
        &mut self,
        onwards: &'a [u8],
        end: usize,
        mark: Option<u8>,
        out: &mut [f64],
    ) -> usize {
        let Some(rest) = self.rest else { return 0 };
        let (mut at, mut taken, delimiter) = (end - rest.len(), 0, self.delimiter);
        // A file with a space after each delimiter has it in every cell.
        let is_spaced = rest.starts_with(b" ");
        while taken < out.len() && at < end {
            let start = at + usize::from(is_spaced && onwards[at] == b' ');
            match parse_short(&onwards[start..], mark) {
                Some((value, length))
                    if onwards[start + length] == delimiter || start + length == end =>
                {
                    out[taken] = value;
                    (at, taken) = (start + length + 1, taken + 1);
                }
                _ => break,
            }
        }
        self.rest = onwards.get(at..end);
        taken
    }

    /// The text up to the next delimiter, if it is short. Arguments are as above.
    #[inline(always)]
    pub fn peek_verbatim(&self, onwards: &[u8], end: usize) -> Option<Verbatim> {
        let left = self.rest?.len();
        let window: &[u8; 16] = onwards[end - left..].first_chunk()?;
        let length = length_before(self.delimiter, window).min(left);
        (length < 16).then(|| {
            let bytes = u128::from_le_bytes(*window) & ((1 << (8 * length)) - 1);
            Verbatim(bytes | (length as u128) << 120)
        })
    }

    /// Passes the text that [`Cells::peek_verbatim`] has just given.
    #[inline(always)]
    pub fn pass(&mut self, Verbatim(bytes): Verbatim) {
        self.rest = (self.rest).and_then(|rest| rest.get((bytes >> 120) as usize + 1..));
    }

    /// Takes the next cell if `parse`, which returns a value and its length, consumes all of it.
    /// This spares the usual cell a search for its end.
    #[inline]
    pub fn next_parsed<T>(&mut self, parse: impl Fn(&[u8]) -> Option<(T, usize)>) -> Option<T> {
        let text = self.rest?;
        let text = text.strip_prefix(b" ").unwrap_or(text);
        let (value, length) = parse(text)?;
        self.rest = match text[length..].split_first() {
            None => None,
            Some((&byte, rest)) if byte == self.delimiter => Some(rest),
            Some(_) => return None,
        };
        Some(value)
    }

    /// Takes the next cell as it is written, with the length of its quoted start, if any.
    #[inline]
    fn next_raw(&mut self) -> Option<(&'a [u8], usize)> {
        let mut text = self.rest?;
        while let [byte, rest @ ..] = text
            && is_padding(*byte, self.delimiter)
        {
            text = rest;
        }
        let quoted = match text {
            [b'"', ..] => closing_quote(text).map_or(0, |at| at + 1),
            _ => 0,
        };
        let end = quoted + length_before(self.delimiter, &text[quoted..]);
        self.rest = text.get(end + 1..);
        Some((&text[..end], quoted))
    }
}

/// Up to 15 bytes as the file has them, with their number in the last.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Verbatim(u128);

impl Verbatim {
    /// If so, it is a whole cell, whatever follows.
    pub fn pairs_its_quotes(&self) -> bool {
        let quotes = self.0.to_le_bytes().into_iter().filter(|&b| b == b'"');
        quotes.count().is_multiple_of(2)
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = Cow<'a, [u8]>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (raw, quoted) = self.next_raw()?;
        let cell = trim(raw);
        if quoted == 0 || quoted < cell.len() {
            return Some(Cow::Borrowed(cell));
        }
        let inner = trim(&raw[1..quoted - 1]);
        Some(if inner.contains(&b'"') {
            Cow::Owned(undouble_quotes(inner))
        } else {
            Cow::Borrowed(inner)
        })
    }

    fn nth(&mut self, skipped: usize) -> Option<Self::Item> {
        for _ in 0..skipped {
            self.next_raw()?;
        }
        self.next()
    }
}

/// Where `byte` first stands, or the length. A cell is too short for a call to `memchr` to pay.
#[inline(always)]
fn length_before(byte: u8, text: &[u8]) -> usize {
    let (words, rest) = text.as_chunks::<8>();
    let [ones, tops, sought] = [1, 0x80, byte].map(|byte| u64::from_le_bytes([byte; 8]));
    for (index, &word) in words.iter().enumerate() {
        let differences = u64::from_le_bytes(word) ^ sought;
        let zeros = differences.wrapping_sub(ones) & !differences & tops;
        if zeros != 0 {
            return 8 * index + zeros.trailing_zeros() as usize / 8;
        }
    }
    8 * words.len() + rest.iter().take_while(|&&other| other != byte).count()
}

/// Whether `byte` may stand between a delimiter and a quote.
pub(super) fn is_padding(byte: u8, delimiter: u8) -> bool {
    byte == b' ' || (byte == b'\t' && delimiter != b'\t')
}

/// Where the quote that starts `text` closes.
pub(super) fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr(b'"', &text[at..])?;
        if text.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

fn undouble_quotes(text: &[u8]) -> Vec<u8> {
    let mut in_pair = false;
    let keep = |&byte: &u8| {
        in_pair = byte == b'"' && !in_pair;
        !in_pair
    };
    text.iter().copied().filter(keep).collect()
}

/// Removes spaces and control characters from both ends.
#[inline]
pub(super) fn trim(cell: &[u8]) -> &[u8] {
    let is_solid = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
    if is_solid(cell.first()) && is_solid(cell.last()) {
        cell
    } else {
        trim_slowly(cell)
    }
}

fn trim_slowly(mut cell: &[u8]) -> &[u8] {
    loop {
        cell = match cell {
            [..=b' ' | WINDOWS_NO_BREAK_SPACE, rest @ ..] | [rest @ .., ..=b' '] => rest,
            // After a byte beyond ASCII, the same byte ends a UTF-8 character such as à.
            [.., ..=0x7f, WINDOWS_NO_BREAK_SPACE] => &cell[..cell.len() - 1],
            _ => {
                let strip = |space: &&str| {
                    let space = space.as_bytes();
                    cell.strip_prefix(space)
                        .or_else(|| cell.strip_suffix(space))
                };
                match WIDE_SPACES.iter().find_map(strip) {
                    Some(rest) => rest,
                    None => return cell,
                }
            }
        };
    }
}

/// Whether a trimmed cell stands for no value. NumPy writes `nan`.
#[inline]
pub(super) fn is_missing(cell: &[u8]) -> bool {
    matches!(cell, b"" | b"NA" | b"NaN" | b"nan" | b"?")
}

/// A cell's text, spelled the same whichever system saved it.
pub(super) fn to_text(cell: &[u8]) -> String {
    let text = decode(cell);
    let text = if text.is_ascii() {
        text.into_owned()
    } else {
        text.nfc().collect()
    };
    if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text
    }
}
