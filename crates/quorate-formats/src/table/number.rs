//! Reads numbers as people write them. Every spelling of a number gives the same bits.

use std::borrow::Cow;

use crate::text::decode;

/// Thousands separators that go with either decimal mark.
const GROUP_SPACES: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
const DECORATIONS: [char; 13] = [
    '$', '€', '£', '¥', '₹', '%', '(', ')', '-', '+', ' ', '\u{a0}', '\u{202f}',
];

/// A decimal mark. The other of the two may separate thousands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mark {
    Point,
    Comma,
}

impl Mark {
    pub fn name(self) -> &'static str {
        match self {
            Mark::Point => "point",
            Mark::Comma => "comma",
        }
    }
}

/// What a cell may mean when the decimal mark is not known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reading {
    /// The same number with either mark: `12`.
    Plain(f64),
    /// A number with one mark only: `1.5`, `1.234,5`.
    Marked(Mark, f64),
    /// Two numbers: `1,234`.
    Ambiguous,
    /// `inf`, `1e999`.
    NotFinite,
    /// `$12`, `5%`, `(3)`, `3-`.
    Decorated,
    Text,
}

impl Reading {
    pub fn of(cell: &[u8]) -> Self {
        // As programs write numbers, only a point before the last three digits may group them.
        if let Some(value) = parse_plain(cell) {
            match cell.iter().position(|&byte| byte == b'.') {
                None => return Reading::Plain(value),
                Some(point) if point + 4 != cell.len() => {
                    return Reading::Marked(Mark::Point, value);
                }
                Some(_) => {}
            }
        }
        match (parse(cell, Mark::Point), parse(cell, Mark::Comma)) {
            (Some(point), Some(comma)) if point == comma => Reading::Plain(point),
            (Some(_), Some(_)) => Reading::Ambiguous,
            (Some(value), None) => Reading::Marked(Mark::Point, value),
            (None, Some(value)) => Reading::Marked(Mark::Comma, value),
            (None, None) if fast_float2::parse::<f64, _>(cell).is_ok() => Reading::NotFinite,
            (None, None) if is_decorated(cell) => Reading::Decorated,
            (None, None) => Reading::Text,
        }
    }
}

/// Whether a cell is a number that needs a decimal point, as programs write most. It saves parsing the
/// cells that are only looked at. `false` leaves the question open.
pub(super) fn has_bare_point(cell: &[u8]) -> bool {
    let digits = cell.strip_prefix(b"-").unwrap_or(cell);
    let is_digits =
        |part: &[u8]| (1..32).contains(&part.len()) && part.iter().all(u8::is_ascii_digit);
    (digits.iter().position(|&byte| byte == b'.')).is_some_and(|point| {
        is_digits(&digits[..point]) && is_digits(&digits[point + 1..]) && point + 4 != digits.len()
    })
}

/// The finite number that starts `text` and its length, if it is written as programs write it.
#[inline]
pub(super) fn parse_start(text: &[u8], mark: Option<Mark>) -> Option<(f64, usize)> {
    let (value, length) = fast_float2::parse_partial::<f64, _>(text).ok()?;
    let fits_mark = mark == Some(Mark::Point) || !text[..length].contains(&b'.');
    (value.is_finite() && fits_mark).then_some((value, length))
}

/// The finite number that is all of `text`, written as programs write it.
#[inline]
pub(super) fn parse_plain(text: &[u8]) -> Option<f64> {
    fast_float2::parse(text)
        .ok()
        .filter(|value: &f64| value.is_finite())
}

/// The finite number that a cell holds, with or without thousands separators.
pub(super) fn parse(cell: &[u8], mark: Mark) -> Option<f64> {
    match parse_start(cell, Some(mark)) {
        Some((value, length)) if length == cell.len() => Some(value),
        _ if cell.first()?.is_ascii_alphabetic() => None,
        _ => parse_plain(respell(&narrowed(decode(cell)), mark)?.as_bytes()),
    }
}

/// Replaces the full-width characters that East Asian keyboards type.
fn narrowed(cell: Cow<str>) -> Cow<str> {
    let narrow = |c: char| match c {
        '！'..='～' => char::from((c as u32 - '！' as u32) as u8 + b'!'),
        _ => c,
    };
    if cell.is_ascii() {
        cell
    } else {
        cell.chars().map(narrow).collect()
    }
}

/// Rewrites a number with a decimal point, an ASCII sign and no thousands separators.
fn respell(cell: &str, mark: Mark) -> Option<String> {
    let (decimal, thousands) = match mark {
        Mark::Point => ('.', ','),
        Mark::Comma => (',', '.'),
    };
    let mut plain = String::with_capacity(cell.len());
    let unsigned = cell.strip_prefix(['-', '−']).inspect(|_| plain.push('-'));
    let unsigned = unsigned.or(cell.strip_prefix('+')).unwrap_or(cell);
    let (whole, fraction) = unsigned.split_once(decimal).unwrap_or((unsigned, ""));
    if !unsigned.starts_with(|c: char| c.is_ascii_digit() || c == decimal) {
        return None;
    }
    match whole
        .chars()
        .find(|c| *c == thousands || GROUP_SPACES.contains(c))
    {
        Some(separator) if is_grouped(whole, separator) => plain.extend(whole.split(separator)),
        Some(_) => return None,
        None => plain.push_str(whole),
    }
    if whole.len() < unsigned.len() {
        plain.push('.');
        plain.push_str(fraction);
    }
    Some(plain)
}

/// Whether `whole` is digits in threes, or in the Indian way: 12,34,567.
fn is_grouped(whole: &str, separator: char) -> bool {
    let has_groups_of = |size: usize| {
        let mut groups = whole.split(separator);
        groups
            .next()
            .is_some_and(|first| (1..=size).contains(&first.len()))
            && groups.next_back().is_some_and(|last| last.len() == 3)
            && groups.all(|group| group.len() == size)
    };
    !whole.starts_with('0')
        && whole.chars().all(|c| c.is_ascii_digit() || c == separator)
        && (has_groups_of(3) || (separator == ',' && has_groups_of(2)))
}

fn is_decorated(cell: &[u8]) -> bool {
    let text = decode(cell);
    // "65+" is an age group, not a number with its sign at the end.
    let bare = text.trim_matches(DECORATIONS).as_bytes();
    !text.ends_with('+')
        && [Mark::Point, Mark::Comma]
            .iter()
            .any(|&mark| parse(bare, mark).is_some())
}

#[cfg(test)]
mod tests {
    use super::Mark::{Comma, Point};
    use super::Reading::{self, Ambiguous, Decorated, Marked, NotFinite, Plain, Text};

    #[test]
    fn cells_are_read_by_their_spelling() {
        let cases = [
            ("+12", Plain(12.0)),
            ("1E3", Plain(1000.0)),
            ("1 234 567", Plain(1_234_567.0)),
            (".5", Marked(Point, 0.5)),
            ("−1.5", Marked(Point, -1.5)),
            ("１２．５", Marked(Point, 12.5)),
            ("0.125", Marked(Point, 0.125)),
            ("1'234.5", Marked(Point, 1234.5)),
            ("1,234,567", Marked(Point, 1_234_567.0)),
            ("12,34,567", Marked(Point, 1_234_567.0)),
            ("1234,567", Marked(Comma, 1234.567)),
            ("-1.234,5", Marked(Comma, -1234.5)),
            ("1,234e2", Marked(Comma, 123.4)),
            ("1,234", Ambiguous),
            ("-12.000", Ambiguous),
            ("-inf", NotFinite),
            ("1e999", NotFinite),
            ("$1,200", Decorated),
            ("(2.5)", Decorated),
            ("2.5-", Decorated),
            ("65+", Text),
            ("1,2,3", Text),
            ("1.2.2024", Text),
            ("1e", Text),
            ("-", Text),
            (",", Text),
        ];
        for (cell, reading) in cases {
            assert_eq!(Reading::of(cell.as_bytes()), reading, "{cell}");
        }
    }
}
