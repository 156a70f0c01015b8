//! A maximum from sums alone, one byte per round.
//!
//! A worker that still matches the known bytes puts a random word on every value up to its next
//! byte. The sum shows which values anyone reaches, and so the maximum, but not who or how many.

use crate::query::node::BYTE_VALUES;
use crate::wire::NarrowMaxima;
use crate::wire::words::WORD;

const SIGN: u64 = 1 << 63;

/// An integer that sorts as `x` does.
fn key(x: f64) -> u64 {
    if x.is_sign_negative() {
        !x.to_bits()
    } else {
        x.to_bits() | SIGN
    }
}

pub(crate) fn number(key: u64) -> f64 {
    f64::from_bits(if key & SIGN == 0 { !key } else { key ^ SIGN })
}

/// How many of a slot's words a worker with the number `x` fills.
pub(crate) fn reach(x: f64, prefix: u64, known_bytes: u32) -> usize {
    let known = key(x) >> (56 - 8 * known_bytes.min(7));
    if known >> 8 == prefix {
        (known & 0xff) as usize
    } else {
        0
    }
}

/// Appends the bytes that the summed words show.
pub(crate) fn learn(search: &mut NarrowMaxima, words: &[u8]) {
    for (prefix, words) in search
        .prefixes
        .iter_mut()
        .zip(words.chunks(BYTE_VALUES * WORD))
    {
        let last = words.iter().rposition(|&byte| byte != 0);
        *prefix = *prefix << 8 | last.map_or(0, |position| position / WORD + 1) as u64;
    }
    search.known_bytes += 1;
}
