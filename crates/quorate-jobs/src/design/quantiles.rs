//! Pooled quantiles from summed counts. Each round cuts the range that holds one into 256 parts.

use std::collections::HashMap;

use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::wire::CountUpTo;
use quorate_net::wire::count_up_to::Search;

/// After so many rounds a value is known to six digits, and after the most to eleven.
const LEAST_ROUNDS: u32 = 4;
const MOST_ROUNDS: u32 = 6;
/// In between, the search ends when each is known to this share of the quantiles' range.
const ACCURACY: f64 = 1e-5;

/// Keys have the order of their numbers.
fn key(x: f64) -> u64 {
    let bits = (x + 0.0).to_bits();
    if bits >> 63 == 1 {
        !bits
    } else {
        bits | 1 << 63
    }
}

fn number(key: u64) -> f64 {
    f64::from_bits(if key >> 63 == 1 {
        key & !(1 << 63)
    } else {
        !key
    })
}

/// A site's values of one column, ascending.
#[derive(Default)]
pub(crate) struct Sorted(Vec<u64>);

impl Sorted {
    /// Neighbours are joined into groups of at least `floor`, which take one value. That is the
    /// value that so many of them have, or else their mean.
    pub(crate) fn new(mut values: Vec<f64>, floor: usize) -> Self {
        values.sort_by(f64::total_cmp);
        let joined = groups(&values, floor, |&x| x).flat_map(|group| {
            let common = group
                .chunk_by(|a, b| a == b)
                .find(|tied| tied.len() >= floor);
            let value = common.map_or_else(
                || group.iter().sum::<f64>() / group.len() as f64,
                |tied| tied[0],
            );
            std::iter::repeat_n(key(value), group.len())
        });
        Self(joined.collect())
    }

    pub(crate) fn count_up_to(&self, search: &Search) -> impl Iterator<Item = f64> {
        let cuts = (0..CountUpTo::CUTS as u64)
            .map(|k| search.first.saturating_add(search.step.saturating_mul(k)));
        cuts.map(|cut| self.0.partition_point(|&key| key <= cut) as f64)
    }
}

/// Cuts sorted rows into groups of at least `least`, if there are so many. Ties stay together.
pub(crate) fn groups<T>(
    mut rest: &[T],
    least: usize,
    value: impl Fn(&T) -> f64,
) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || {
        let last = value(rest.get(least.max(1) - 1).or(rest.last())?);
        let end = rest.partition_point(|row| value(row) <= last).max(1);
        rest.split_off(
            ..if rest.len() - end < least {
                rest.len()
            } else {
                end
            },
        )
    })
}

/// The quantiles that are wanted of one column, in one group of rows or in all.
pub(crate) struct Wanted {
    pub(crate) column: String,
    pub(crate) group: Option<u32>,
    pub(crate) shares: Vec<f64>,
}

/// The search for one order statistic.
struct Bracket {
    /// From 0.
    rank: f64,
    /// The least key that it may have.
    low: u64,
}

/// The number with the fewest digits between two keys.
fn shortest(low: u64, high: u64) -> f64 {
    let (low, high) = (number(low), number(high));
    let rounded =
        (0..17).filter_map(|digits| format!("{:.digits$e}", low.midpoint(high)).parse().ok());
    [0.0]
        .into_iter()
        .chain(rounded)
        .find(|x| (low..=high).contains(x))
        .unwrap_or(low)
}

/// The quantiles of R's default kind (Hyndman and Fan 1996, type 7). They are NaN where there are no rows.
pub(crate) async fn search(
    net: &mut Collective<'_>,
    wanted: &[Wanted],
) -> Result<Vec<Vec<f64>>, Halt> {
    let unknown = |own: &Wanted| {
        Vec::from_iter((0..2 * own.shares.len()).map(|_| Bracket { rank: 0.0, low: 0 }))
    };
    let (mut brackets, mut rows, mut step) = (
        Vec::from_iter(wanted.iter().map(unknown)),
        vec![0.0; wanted.len()],
        0,
    );
    for round in (1..=MOST_ROUNDS).take_while(|_| !wanted.is_empty()) {
        step = 1 << (64 - 8 * round);
        let (mut places, mut searches) = (HashMap::new(), Vec::new());
        for (k, (Wanted { column, group, .. }, own)) in wanted.iter().zip(&brackets).enumerate() {
            for bracket in own {
                places.entry((k, bracket.low)).or_insert_with(|| {
                    searches.push(Search {
                        column: column.clone(),
                        group: *group,
                        first: bracket.low + (step - 1),
                        step,
                    });
                    searches.len() - 1
                });
            }
        }
        let counts = net.sum(CountUpTo { searches }).await?;
        for (k, own) in brackets.iter_mut().enumerate() {
            for (j, bracket) in own.iter_mut().enumerate() {
                let counts =
                    &counts[places[&(k, bracket.low)] * CountUpTo::CUTS..][..CountUpTo::CUTS];
                if round == 1 {
                    rows[k] = counts[CountUpTo::CUTS - 1];
                    let position = (rows[k] - 1.0) * wanted[k].shares[j / 2];
                    bracket.rank = if j % 2 == 0 {
                        position.floor()
                    } else {
                        position.ceil()
                    };
                }
                bracket.low += step
                    * counts
                        .partition_point(|&count| count <= bracket.rank)
                        .min(CountUpTo::CUTS - 1) as u64;
            }
        }
        let is_settled = |own: &Vec<Bracket>| {
            let range = own
                .last()
                .zip(own.first())
                .map_or(0.0, |(last, first)| number(last.low) - number(first.low));
            !own.iter().any(|bracket| {
                number(bracket.low + (step - 1)) - number(bracket.low)
                    > (ACCURACY * range).max(f64::MIN_POSITIVE)
            })
        };
        if round >= LEAST_ROUNDS && brackets.iter().all(is_settled) {
            break;
        }
    }
    let quantiles = |((own, brackets), rows): ((&Wanted, &Vec<Bracket>), f64)| {
        let between = |(share, pair): (&f64, &[Bracket])| {
            let [below, above] =
                [&pair[0], &pair[1]].map(|bracket| shortest(bracket.low, bracket.low + (step - 1)));
            if rows < 1.0 {
                f64::NAN
            } else {
                below + ((rows - 1.0) * share).fract() * (above - below)
            }
        };
        own.shares
            .iter()
            .zip(brackets.chunks(2))
            .map(between)
            .collect()
    };
    Ok(wanted
        .iter()
        .zip(&brackets)
        .zip(rows)
        .map(quantiles)
        .collect())
}
