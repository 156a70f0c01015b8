//! Numbers as fixed-point words of 256 bits, which add without rounding.
//!
//! With 120 bits after the point, numbers from about 1e-20 to 2e31 keep every bit. 128 bits in all
//! could not hold both a sum of squares in a file's units and a gradient near the optimum.

use ethnum::{AsI256, I256};

pub(crate) const WORD: usize = 32;

const UNIT: f64 = (1_u128 << 120) as f64;
/// A number past this is sent as `SATURATED`, which stands out from any sum of others.
const LARGEST: f64 = (1_u128 << 104) as f64;
const SATURATED: f64 = (1_u128 << 120) as f64;

/// What a sum with a saturated term reads as. Methods already use it for "too large".
pub(crate) const HUGE: f64 = 1e300;

pub(crate) fn encode(x: f64) -> [u8; WORD] {
    let x = if x.abs() > LARGEST {
        SATURATED.copysign(x)
    } else {
        x
    };
    (x * UNIT).as_i256().to_le_bytes()
}

pub(crate) fn decode(word: [u8; WORD]) -> f64 {
    let word = I256::from_le_bytes(word);
    // Only the size is converted, since a negative number's two halves would cancel.
    let size = word.unsigned_abs().as_f64() / UNIT;
    let size = if size > SATURATED / 2.0 { HUGE } else { size };
    if word.is_negative() { -size } else { size }
}

/// total += more, word by word.
pub(crate) fn add(total: &mut [u8], more: &[u8]) {
    combine(total, more, I256::wrapping_add);
}

pub(crate) fn combine(total: &mut [u8], more: &[u8], operation: impl Fn(I256, I256) -> I256) {
    for (total, more) in total
        .as_chunks_mut::<WORD>()
        .0
        .iter_mut()
        .zip(more.as_chunks().0)
    {
        *total = operation(I256::from_le_bytes(*total), I256::from_le_bytes(*more)).to_le_bytes();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(numbers: &[f64]) -> f64 {
        let mut total = [0; WORD];
        numbers.iter().for_each(|&x| add(&mut total, &encode(x)));
        decode(total)
    }

    #[test]
    fn numbers_keep_every_bit_and_sums_do_not_round() {
        for x in [0.0, 0.1, 1.234e-20, 7.7e-5, 256.0, 12345.678, 1.9e31] {
            assert_eq!((sum(&[x]), sum(&[-x])), (x, -x));
        }
        assert_eq!(sum(&[1e30, 1e-15, -1e30]), 1e-15);
    }

    #[test]
    fn a_number_out_of_range_makes_the_sum_huge() {
        assert_eq!(sum(&[1e32, -5.0]), HUGE);
        assert_eq!(sum(&[-1e300, -1e300, 1e31]), -HUGE);
    }
}
