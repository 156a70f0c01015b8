//! Finds columns that are nearly parallel to another, as dates are to a column of ones.
//!
//! Along their difference, a slope that is a share ρ of their terms can hide a share (ρ/separation)² of a
//! quadratic objective. So their terms count for less in a proof.

/// Two columns with a smaller separation are the same but for rounding.
const SAME: f64 = 1e-13;

/// Per column of a matrix with these (row, column, value) `entries`: the greatest share by which an entry
/// must change to make it parallel to another column in the same rows, or else 1. No unit changes that.
pub(crate) fn separations(
    columns: usize,
    entries: impl Iterator<Item = (usize, usize, f64)>,
) -> Vec<f64> {
    let mut entries = Vec::from_iter(entries.filter(|entry| entry.2 != 0.0));
    entries.sort_unstable_by_key(|&(i, j, _)| (j, i));
    let mut listed = Vec::new();
    for own in entries
        .chunk_by_mut(|a, b| a.1 == b.1)
        .filter(|own| own.len() > 2)
    {
        let first = own[0].2;
        own.iter_mut().for_each(|entry| entry.2 /= first);
        // Columns that are nearly alike come to lie side by side.
        let product: f64 = own
            .iter()
            .zip(1..)
            .map(|(entry, k)| {
                (entry.2.abs().ln() + entry.2.signum()) * (f64::from(k) * 0.618).fract()
            })
            .sum();
        listed.push((&*own, product));
    }
    let rows = |own: &[(usize, usize, f64)], other: &[(usize, usize, f64)]| {
        own.iter()
            .map(|entry| entry.0)
            .cmp(other.iter().map(|entry| entry.0))
    };
    listed.sort_by(|a, b| rows(a.0, b.0).then(a.1.total_cmp(&b.1)));
    let mut shares = vec![1.0_f64; columns];
    for pair in listed
        .windows(2)
        .filter(|pair| rows(pair[0].0, pair[1].0).is_eq())
    {
        let (first, second) = (pair[0].0, pair[1].0);
        let separation = first
            .iter()
            .zip(second)
            .map(|(a, b)| (a.2 / b.2 - 1.0).abs())
            .fold(0.0, f64::max);
        for j in [first[0].1, second[0].1]
            .into_iter()
            .filter(|_| separation > SAME)
        {
            shares[j] = shares[j].min(separation);
        }
    }
    shares
}

/// The share at which the terms of a column with this `separation` count, at this `tolerance`.
pub(crate) fn counted_share(separation: f64, tolerance: f64) -> f64 {
    (separation / tolerance.sqrt())
        .max(SAME / tolerance)
        .min(1.0)
}

#[cfg(test)]
#[test]
fn only_nearly_parallel_columns_stand_out() {
    let column = |j: usize, i: f64| [1.0, -1e9 - i, i * i + 1.0, 3.0 * i * i + 3.0][j];
    let entries = (0..20).map(|k| (k / 4, k % 4, column(k % 4, (k / 4) as f64)));
    let shares = separations(4, entries);
    assert!(
        (shares[0] / 4e-9 - 1.0).abs() < 1e-3 && shares[1] == shares[0],
        "{shares:?}"
    );
    assert!(shares[2].min(shares[3]) > 0.1, "{shares:?}");
}
