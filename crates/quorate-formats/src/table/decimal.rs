//! A fast path for the usual number: a few digits, a decimal mark and a few more.
//!
//! Treating sixteen bytes as one integer avoids the branch on each digit, which mispredicts
//! whenever numbers differ in length. The digits and the power of ten are both exact as doubles,
//! so their quotient is correctly rounded: the bits are those of any correct parser.

/// The bytes looked at. They hold the number and the byte that ends it.
pub(super) const WINDOW: usize = 16;
const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
const POWERS_OF_TEN: [f64; WINDOW] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
];

/// The digits that start `text`, with their sign and mark, and their length. The caller checks
/// what follows, which may be an exponent. `None` leaves the number to the general parser.
#[inline(always)]
pub(super) fn parse_short(text: &[u8], mark: Option<u8>) -> Option<(f64, usize)> {
    let text: &[u8; WINDOW] = text.first_chunk()?;
    // Flags and small codes fill whole columns, so this branch is well predicted.
    if text[0].is_ascii_digit() & !text[1].is_ascii_digit() & (Some(text[1]) != mark) {
        return Some((f64::from(text[0] - b'0'), 1));
    }
    let [head, tail] = [0, 8].map(|at| {
        u64::from_le_bytes(std::array::from_fn(|k| text[at + k])) ^ (EACH_BYTE * u64::from(b'0'))
    });
    // A minus sign becomes a leading zero.
    let is_negative = u64::from(text[0] == b'-');
    let head = head & !(0xff * is_negative);
    let others = non_digits(head);
    let whole = others.trailing_zeros() as usize / 8;
    if whole == 8 || whole == is_negative as usize {
        return None;
    }
    let (digits, decimals, length) = if Some(text[whole]) == mark {
        let later = joined(others & (others - 1), non_digits(tail));
        let length = later.trailing_zeros() as usize / 8;
        if length == WINDOW {
            return None;
        }
        // The whole part moves up over the mark, and then all digits to the window's end.
        let through_mark = others ^ (others - 1);
        let closed = joined((head << 8) & through_mark | head & !through_mark, tail);
        let aligned = closed << (8 * (WINDOW - length));
        let digits = value_of(aligned as u64) * 100_000_000 + value_of((aligned >> 64) as u64);
        (digits, length - whole - 1, length)
    } else {
        (value_of(head << (64 - 8 * whole)), 0, whole)
    };
    // Signed integers convert in one instruction.
    let magnitude = digits as i64 as f64 / POWERS_OF_TEN[decimals % WINDOW];
    Some((
        f64::from_bits(magnitude.to_bits() | is_negative << 63),
        length,
    ))
}

/// The value and the count of the one to seven digits that start `text`.
#[inline(always)]
pub(super) fn parse_whole(text: &[u8]) -> Option<(u32, usize)> {
    let bytes = u64::from_le_bytes(*text.first_chunk()?) ^ (EACH_BYTE * u64::from(b'0'));
    let count = non_digits(bytes).trailing_zeros() as usize / 8;
    (1..8)
        .contains(&count)
        .then(|| (value_of(bytes << (64 - 8 * count)) as u32, count))
}

#[inline(always)]
fn joined(first: u64, second: u64) -> u128 {
    u128::from(first) | u128::from(second) << 64
}

/// The top bit of each byte that is over 9. Only a byte beyond ASCII carries into the next.
#[inline(always)]
fn non_digits(bytes: u64) -> u64 {
    (bytes | bytes.wrapping_add(EACH_BYTE * 0x76)) & (EACH_BYTE * 0x80)
}

/// The number whose eight digits are these bytes, the first in the lowest.
#[inline(always)]
fn value_of(ones: u64) -> u64 {
    let tens = (ones.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let hundreds = (tens.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    hundreds.wrapping_mul(10_000 << 32 | 1) >> 32
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::parse_short;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 5000,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn gives_the_bits_of_the_standard_parser(
            number in r"-?[0-9]{1,9}(\.[0-9]{0,18})?",
            end in "[,;/:ée ]",
        ) {
            let text = format!("{number}{end}{}", "7".repeat(32));
            let expected = (number.parse::<f64>().unwrap().to_bits(), number.len());
            match parse_short(text.as_bytes(), Some(b'.')) {
                Some((value, length)) => prop_assert_eq!((value.to_bits(), length), expected),
                None => prop_assert!(number.len() > 7),
            }
        }
    }
}
