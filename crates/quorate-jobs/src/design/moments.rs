//! A column's pooled mean and spread, from one round of plain sums.
//!
//! Σx² − (Σx)²/n cancels when the mean dwarfs the spread, as in a column of years. So a site
//! forms both sums in double-double precision, and cuts each into limbs of 24 bits that add
//! across sites without rounding.

use quorate_core::linalg::wide;
use quorate_net::Fault;
use quorate_net::query::fit::{ColumnSums, Measurements};
use twofloat::TwoFloat;

/// A spread below this share of the mean is within a few hundred roundings of none.
const CONSTANT_SPREAD: f64 = 1e-13;

/// One site's weighted sums over a column's non-zero entries, shifted by the first of them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Accumulator {
    count: f64,
    shift: f64,
    sum: f64,
    squares: f64,
}

impl Accumulator {
    pub(crate) fn add(&mut self, x: f64, weight: f64) {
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

    /// One for each column of these rows, as [`Accumulator::add`] would leave it, but in vector code.
    pub(crate) fn of_columns(
        numbers: &[f64],
        width: usize,
        weight: impl Fn(usize) -> f64,
    ) -> Vec<Self> {
        // As arguments, the slices are known not to overlap.
        #[inline(always)]
        fn add_row(
            row: &[f64],
            weight: f64,
            count: &mut [f64],
            shift: &mut [f64],
            sum: &mut [f64],
            squares: &mut [f64],
        ) {
            let sums = count.iter_mut().zip(shift).zip(sum.iter_mut().zip(squares));
            for (&x, ((count, shift), (sum, squares))) in row.iter().zip(sums) {
                *shift = if *count == 0.0 { x } else { *shift };
                let (weight, deviation) = (if x == 0.0 { 0.0 } else { weight }, x - *shift);
                *count += weight;
                *sum += weight * deviation;
                *squares += weight * deviation * deviation;
            }
        }
        let [mut count, mut shift, mut sum, mut squares] = [(); 4].map(|()| vec![0.0; width]);
        wide(
            #[inline(always)]
            || {
                for (index, row) in numbers.chunks_exact(width.max(1)).enumerate() {
                    add_row(
                        row,
                        weight(index),
                        &mut count,
                        &mut shift,
                        &mut sum,
                        &mut squares,
                    );
                }
            },
        );
        Vec::from_iter((0..width).map(|k| Self {
            count: count[k],
            shift: shift[k],
            sum: sum[k],
            squares: squares[k],
        }))
    }

    pub(crate) fn sums(&self) -> ColumnSums {
        let shifted = TwoFloat::new_mul(self.count, self.shift);
        ColumnSums {
            weight: self.count,
            sum: limbs(shifted + self.sum),
            squares: limbs((shifted + 2.0 * self.sum) * self.shift + self.squares),
        }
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

fn total([a, b, c]: [f64; 3]) -> TwoFloat {
    TwoFloat::new_add(a, b) + c
}

/// A column over all sites' rows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moments {
    /// The share of entries that are not zero.
    pub(crate) density: f64,
    pub(crate) mean: f64,
    /// The standard deviation, dividing by Σw. It is 0 for a column that is constant to rounding.
    pub(crate) spread: f64,
}

impl Moments {
    /// For a column of so many rows, each of weight 1.
    pub(crate) fn of_rows(column: &ColumnSums, rows: f64) -> Self {
        Self::pool(column, rows.into())
    }

    fn pool(column: &ColumnSums, weight: TwoFloat) -> Self {
        let (sum, squares) = (total(column.sum), total(column.squares));
        let rows = weight.hi();
        let rough = sum / rows;
        let mean = rough - rough * (weight.lo() / rows);
        let spread = ((squares - mean * sum).hi() / rows).max(0.0).sqrt();
        Self {
            density: column.weight / rows,
            mean: mean.hi(),
            spread: if spread > CONSTANT_SPREAD * mean.hi().abs() {
                spread
            } else {
                0.0
            },
        }
    }
}

/// The answer to the second round.
pub(crate) struct Measured {
    /// Σw.
    pub(crate) weight: f64,
    pub(crate) target: Moments,
    /// Of the offset, or for a log link of e to it.
    pub(crate) offset: Moments,
    /// Of e^|offset|/w², which bounds how cheap one misclassified row can be.
    pub(crate) leniency: Moments,
    pub(crate) features: Vec<Moments>,
}

impl Measured {
    pub(crate) fn pool(sums: &Measurements) -> Result<Self, Fault> {
        let weight = total(sums.ones.sum);
        if weight <= 0.0 {
            return Err(Fault::new("every row's weight is 0. Check --weight."));
        }
        let pool = |column| Moments::pool(column, weight);
        Ok(Self {
            weight: weight.hi(),
            target: pool(&sums.target),
            offset: pool(&sums.offset),
            leniency: pool(&sums.leniency),
            features: sums.features.iter().map(pool).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use quorate_net::query::Aggregate;

    use super::*;

    fn pooled(sites: &[Vec<f64>]) -> Moments {
        let mut total = ColumnSums::default().into_tally();
        for site in sites {
            let mut sums = Accumulator::default();
            site.iter().for_each(|&x| sums.add(x, 1.0));
            total.merge(sums.sums().into_tally());
        }
        Moments::pool(
            &ColumnSums::default().filled(total),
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
    fn columns_side_by_side_get_the_sums_that_each_gets_alone() {
        let (width, weight) = (11, |row: usize| (row % 3) as f64);
        let numbers = Vec::from_iter((0..20 * width).map(|k| {
            if k % 4 == 0 {
                0.0
            } else {
                1e9 + (k as f64).sin()
            }
        }));
        for (k, found) in Accumulator::of_columns(&numbers, width, weight)
            .iter()
            .enumerate()
        {
            let mut alone = Accumulator::default();
            (0..20).for_each(|row| alone.add(numbers[row * width + k], weight(row)));
            assert_eq!(found.sums().into_tally(), alone.sums().into_tally());
        }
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
