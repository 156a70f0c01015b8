//! An upper bound on the workers' largest number, from sums alone.
//!
//! Each worker puts into the bin of its number how far up the bin that lies. The highest bin that
//! is not empty gives the bound, which is exact if one worker is alone in it. The numbers are
//! inverses of step lengths, so the bins are finest near 1, and numbers well below 1 do not count.

pub(super) const BINS: usize = 96;
/// The top of the last bin.
pub(super) const LARGEST: f64 = 1e12;
const POWER: i32 = 4;
/// Keeps a number at the very bottom of its bin from vanishing in a rounded sum.
const LEAST: f64 = 1e-9;

fn edge(bin: usize) -> f64 {
    match bin {
        0 => 0.98,
        BINS => LARGEST,
        _ => 1.0 + 1e-5 * (1.25_f64.powi(bin as i32 - 1) - 1.0),
    }
}

pub(super) fn encode(number: f64) -> [f64; BINS] {
    let mut bins = [0.0; BINS];
    if let Some(bin) = (0..BINS).rfind(|&bin| number > edge(bin)) {
        let height = (number - edge(bin)) / (edge(bin + 1) - edge(bin));
        bins[bin] = height.powi(POWER).clamp(LEAST, 1.0);
    }
    bins
}

pub(super) fn decode(bins: &[f64]) -> f64 {
    let top = bins.iter().rposition(|&sum| sum > LEAST / 2.0);
    top.map_or(edge(0), |bin| {
        edge(bin) + bins[bin].min(1.0).powf(1.0 / f64::from(POWER)) * (edge(bin + 1) - edge(bin))
    })
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn the_bound_is_above_the_largest_and_near_it(logs in proptest::collection::vec(-1.0..9.0_f64, 1..9)) {
        let mut sums = [0.0; BINS];
        for log in &logs {
            quorate_core::linalg::axpy(1.0, &encode(log.exp()), &mut sums);
        }
        let largest = logs.iter().map(|log| log.exp()).fold(edge(0), f64::max);
        proptest::prop_assert!((1.0 - 1e-12..1.26).contains(&(decode(&sums) / largest)));
    }
}
