//! A column's pooled mean and spread, from one round of plain sums.
//!
//! Σx² − (Σx)²/n cancels when the mean dwarfs the spread, as in a column of years. So a site
//! forms both sums in double-double precision, and cuts each into limbs of 24 bits that add
//! across sites without rounding.

use quorate_admm::Fault;
use twofloat::TwoFloat;

/// One site's weighted sums over a column's non-zero entries, shifted by the first of them.
#[derive(Clone, Copy, Default)]
pub(super) struct Accumulator {
    count: f64,
    shift: f64,
    sum: f64,
    squares: f64,
}

impl Accumulator {
    pub(super) fn add(&mut self, x: f64, weight: f64) {
        if x != 0.0 {
            if self.count == 0.0 {
                self.shift = x;
            }
            let deviation = x - self.shift;
            self.count += weight;
            self.sum += weight * deviation;
            self.squares += weight * deviation * deviation;
        }
    }

    /// The weight of the non-zeros, three limbs of Σx, and three of Σx².
    pub(super) fn sums(&self) -> [f64; Moments::LENGTH] {
        let shifted = TwoFloat::new_mul(self.count, self.shift);
        let [a, b, c] = limbs(shifted + self.sum);
        let [d, e, f] = limbs((shifted + 2.0 * self.sum) * self.shift + self.squares);
        [self.count, a, b, c, d, e, f]
    }
}

fn limbs(mut rest: TwoFloat) -> [f64; 3] {
    let mut leading = || {
        let limb = f64::from_bits(rest.hi().to_bits() & (u64::MAX << 29));
        rest -= limb;
        limb
    };
    [leading(), leading(), rest.hi()]
}

/// A column over all sites' rows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Moments {
    /// The share of entries that are not zero.
    pub(super) density: f64,
    pub(super) mean: f64,
    /// The standard deviation, dividing by Σw. It is 0 for a column that is constant to rounding.
    pub(super) spread: f64,
}

impl Moments {
    pub(super) const LENGTH: usize = 7;

    fn pool(&[count, a, b, c, d, e, f]: &[f64; Self::LENGTH], weight: TwoFloat) -> Self {
        let (sum, squares) = (TwoFloat::new_add(a, b) + c, TwoFloat::new_add(d, e) + f);
        let rows = weight.hi();
        let rough = sum / rows;
        let mean = rough - rough * (weight.lo() / rows);
        let spread = ((squares - mean * sum).hi() / rows).max(0.0).sqrt();
        Self {
            density: count / rows,
            mean: mean.hi(),
            spread: if spread > 1e-13 * mean.hi().abs() {
                spread
            } else {
                0.0
            },
        }
    }
}

/// The answer to the second round.
pub(super) struct Measured {
    /// Σw.
    pub(super) weight: f64,
    pub(super) target: Moments,
    /// Of the offset, or for a log link of e to it.
    pub(super) offset: Moments,
    /// Of e^|offset|/w², which bounds how cheap one misclassified row can be.
    pub(super) leniency: Moments,
    pub(super) features: Vec<Moments>,
}

impl Measured {
    /// How many columns come before the features. The first is all ones.
    pub(super) const LEADING: usize = 4;

    pub(super) fn pool(sums: &[f64]) -> Result<Self, Fault> {
        let weight = TwoFloat::new_add(sums[1], sums[2]) + sums[3];
        if weight <= 0.0 {
            return Err(Fault::new("every row's weight is 0. Check --weight."));
        }
        let mut columns = Vec::from_iter(
            sums.as_chunks()
                .0
                .iter()
                .map(|sums| Moments::pool(sums, weight)),
        );
        Ok(Self {
            weight: weight.hi(),
            target: columns[1],
            offset: columns[2],
            leniency: columns[3],
            features: columns.split_off(Self::LEADING),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pooled(sites: &[Vec<f64>]) -> Moments {
        let mut total = [0.0; Moments::LENGTH];
        for site in sites {
            let mut sums = Accumulator::default();
            site.iter().for_each(|&x| sums.add(x, 1.0));
            quorate_core::linalg::axpy(1.0, &sums.sums(), &mut total);
        }
        Moments::pool(
            &total,
            TwoFloat::from(sites.iter().map(Vec::len).sum::<usize>() as f64),
        )
    }

    #[test]
    fn a_huge_mean_costs_the_spread_no_digits() {
        let base = 1.7e9 + 0.25;
        let moments = pooled(&[
            vec![base - 1.0; 3000],
            vec![base, base + 2.0],
            vec![base + 1.0; 2998],
        ]);
        assert_eq!(moments.mean, base);
        assert!((moments.spread / (6002.0_f64 / 6000.0).sqrt() - 1.0).abs() < 1e-10);
    }

    #[test]
    fn a_constant_has_no_spread_and_zeros_count_as_rows() {
        assert_eq!(pooled(&[vec![0.1; 7], vec![0.1; 100_003]]).spread, 0.0);
        let moments = pooled(&[vec![0.0, 4.0], vec![0.0, 4.0]]);
        assert_eq!(
            (moments.density, moments.mean, moments.spread),
            (0.5, 2.0, 2.0)
        );
    }
}
