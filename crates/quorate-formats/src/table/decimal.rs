//! A fast path for the usual number: a few digits, a decimal mark and a few more.
//!
//! Reading eight digits at once avoids the branch on each digit, which mispredicts whenever
//! numbers differ in length. The digits and the power of ten are both exact as doubles, so
//! their quotient is correctly rounded: the bits are those of any correct parser.

/// Room for a sign, seven digits, a mark and sixteen more bytes.
const WINDOW: usize = 32;
/// Integers with this many digits are exact as doubles.
pub(super) const EXACT_DIGITS: usize = 15;
const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
const POWERS_OF_TEN: [u64; EXACT_DIGITS + 1] = {
    let mut powers = [1; EXACT_DIGITS + 1];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = 10 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

/// The number that starts `text` and its length. `None` leaves it to the general parser.
#[inline]
pub(super) fn parse_short(text: &[u8], mark: Option<u8>) -> Option<(f64, usize)> {
    let text: &[u8; WINDOW] = text.first_chunk()?;
    let is_negative = text[0] == b'-';
    let mut at = usize::from(is_negative);
    let (mut digits, whole) = leading_digits(&text[at..])?;
    if whole == 0 || whole == 8 {
        return None;
    }
    at += whole;
    let mut decimals = 0;
    if Some(text[at]) == mark {
        let (first, count) = leading_digits(&text[at + 1..])?;
        let (second, more) = leading_digits(&text[at + 1 + count..])?;
        decimals = count + more;
        if whole + decimals > EXACT_DIGITS {
            return None;
        }
        digits = digits * POWERS_OF_TEN[decimals] + first * POWERS_OF_TEN[more] + second;
        at += 1 + decimals;
    }
    if text[at].eq_ignore_ascii_case(&b'e') {
        return None;
    }
    // Signed integers convert in one instruction.
    let magnitude = digits as i64 as f64 / POWERS_OF_TEN[decimals] as i64 as f64;
    let sign = u64::from(is_negative) << 63;
    Some((f64::from_bits(magnitude.to_bits() | sign), at))
}

/// The value and the count of the digits, at most eight, that start `text`.
#[inline]
fn leading_digits(text: &[u8]) -> Option<(u64, usize)> {
    let bytes = u64::from_le_bytes(*text.first_chunk()?) ^ (EACH_BYTE * u64::from(b'0'));
    // A byte's top bit ends up set if it is over 9. Carries only reach bytes after such a one.
    let others = (bytes | bytes.wrapping_add(EACH_BYTE * 0x76)) & (EACH_BYTE * 0x80);
    let count = others.trailing_zeros() / 8;
    let ones = bytes.unbounded_shl(64 - 8 * count);
    let tens = (ones * 10 + (ones >> 8)) & 0x00ff_00ff_00ff_00ff;
    let hundreds = (tens * 100 + (tens >> 16)) & 0x0000_ffff_0000_ffff;
    let value = hundreds.wrapping_mul(10_000).wrapping_add(hundreds >> 32) & 0xffff_ffff;
    Some((value, count as usize))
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
            number in r"-?[0-9]{1,9}(\.[0-9]{0,18})?(e-?[0-9])?",
            end in "[,;/:é ]",
        ) {
            let text = format!("{number}{end}{}", "7".repeat(32));
            let expected = (number.parse::<f64>().unwrap().to_bits(), number.len());
            match parse_short(text.as_bytes(), Some(b'.')) {
                Some((value, length)) => prop_assert_eq!((value.to_bits(), length), expected),
                None => prop_assert!(number.len() > 7 || number.contains('e')),
            }
        }
    }
}
