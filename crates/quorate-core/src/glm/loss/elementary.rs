//! e^x and log(1 + x) with no branch, table or call, so that a loop over rows becomes vector code.

use std::f64::consts::LOG2_E;

/// log 2 in two parts. The first has so few bits that its whole multiples are exact.
const LN_2_HIGH: f64 = 0.693_145_751_953_125;
const LN_2_LOW: f64 = 1.428_606_820_309_417_3e-6;

/// Adding 1.5·2⁵² rounds to a whole number, and leaves that in the low bits.
const ROUNDER: f64 = (3_u64 << 51) as f64;

/// 1/(k + 2)!
const EXP_SERIES: [f64; 12] = {
    let (mut series, mut factorial, mut k) = ([0.0; 12], 1.0, 0);
    while k < series.len() {
        factorial *= (k + 2) as f64;
        series[k] = 1.0 / factorial;
        k += 1;
    }
    series
};

/// 1/(2k + 3)
const ATANH_SERIES: [f64; 16] = {
    let (mut series, mut k) = ([0.0; 16], 0);
    while k < series.len() {
        series[k] = 1.0 / (2 * k + 3) as f64;
        k += 1;
    }
    series
};

/// Σ seriesₖ·xᵏ. Even and odd terms are summed apart, which halves the wait for each result.
#[inline(always)]
fn polynomial<const N: usize>(series: &[f64; N], x: f64) -> f64 {
    let (square, mut even, mut odd) = (x * x, series[N - 2], series[N - 1]);
    for pair in series[..N - 2].rchunks_exact(2) {
        (even, odd) = (even * square + pair[0], odd * square + pair[1]);
    }
    even + x * odd
}

/// e^x, capped so that a wild trial point is only a bad one and not an overflow.
#[inline(always)]
pub(super) fn exp(x: f64) -> f64 {
    let capped = if x > 200.0 { 200.0 } else { x };
    let shifted = capped * LOG2_E + ROUNDER;
    let twos = shifted - ROUNDER;
    let rest = capped - twos * LN_2_HIGH - twos * LN_2_LOW;
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let value = (1.0 + (rest + rest * rest * polynomial(&EXP_SERIES, rest))) * power;
    if x < -708.0 { 0.0 } else { value }
}

/// log(1 + x) for x from 0 to 1, as 2·atanh(x/(2 + x)).
#[inline(always)]
pub(super) fn ln_1p(x: f64) -> f64 {
    let z = x / (2.0 + x);
    // 2z = x − xz, so the leading term is exact.
    x - z * (x - 2.0 * z * z * polynomial(&ATANH_SERIES, z * z))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_are_within_two_roundings_of_the_standard_library() {
        let is_close = |got: f64, want: f64| got.to_bits().abs_diff(want.to_bits()) <= 2;
        for step in 0..=200_000 {
            let share = f64::from(step) / 200_000.0;
            for x in [907.0 * share - 707.0, 2.0 * share - 1.0] {
                assert!(is_close(exp(x), x.exp()), "{x}");
            }
            for x in [share, (-700.0 * share).exp()] {
                assert!(is_close(ln_1p(x), x.ln_1p()), "{x}");
            }
        }
        assert_eq!([0.0, -1e300, 1e300].map(exp), [1.0, 0.0, exp(200.0)]);
        assert!(exp(f64::NAN).is_nan());
    }
}
