//! A penalty for each row or agreed variable. It starts from the blocks' curvature, and then
//! follows the ratio of how far its price and its quantity move (Applegate et al. 2021).

use quorate_core::subproblem::composite::Outline;
use quorate_net::query::blocks::Imbalance;
use serde::{Deserialize, Serialize};

/// Penalties that differ by less than this factor start alike, and ratios that do are followed
/// together. One row's ratio alone is that uncertain, since the others push it.
const ALIKE: f64 = 30.0;
/// A change of penalty costs the acceleration its memory, so a ratio within this factor is left.
const CLOSE_ENOUGH: f64 = 4.0;
/// A fading price below this share of what its quantity's move would cause belongs to a row that
/// does not bind. Its ratio tends to 0 whatever the penalty.
const SLACK: f64 = 1e-2;
/// No change favours an error that is this many times below the other. Where the cost is flat, a
/// price stands still whatever its penalty, and the ratio would lower that for ever.
const LOPSIDED: f64 = 100.0;
/// No one review changes a penalty by more than this factor.
const LARGEST_CHANGE: f64 = 100.0;
/// How far a penalty may stray from its first value. Units of 1e±6 for a variable and for the
/// objective already make 1e±18.
const RANGE: f64 = 1e24;
/// So many points lie before the first review, and after one that has changed a penalty.
const SHORTEST_GAP: u64 = 4;
/// After this many such reviews they come ever more rarely, so that the penalties settle.
const MOST_HURRIED: u32 = 60;
/// Equilibration ends when no penalty moves by this factor, or after so many sweeps.
const EQUILIBRATED: f64 = 1.5;
pub(crate) const MOST_SWEEPS: u64 = 40;

#[derive(Serialize, Deserialize)]
pub(crate) struct Penalties {
    /// At one block.
    pub(crate) values: Vec<f64>,
    first: Vec<f64>,
    /// The rows that no curvature reaches, until they have been equilibrated.
    loose: Vec<usize>,
    /// The rows' prices at the last review.
    levels: Vec<f64>,
    /// How often in a row each has risen, or with a minus sign fallen.
    streaks: Vec<i32>,
    /// Whether the blocks can take different ones.
    may_differ: bool,
    blocks: f64,
    is_new: bool,
    next_review: u64,
    hurried: u32,
}

impl Penalties {
    pub(super) fn new(blocks: &[Outline], guess: f64) -> Self {
        let rows = blocks[0].rows;
        Self {
            values: vec![guess; rows],
            first: vec![guess; rows],
            loose: Vec::new(),
            levels: vec![0.0; rows],
            streaks: vec![0; rows],
            may_differ: blocks.iter().all(|block| block.takes_metric),
            blocks: blocks.len() as f64,
            is_new: true,
            next_review: SHORTEST_GAP,
            hurried: 0,
        }
    }

    /// Takes the sums of the variables' curvatures, or of the rows' compliances and squares. A row
    /// that no curvature reaches is weighed by its length, like the others.
    pub(super) fn open(&mut self, is_coupled: bool, sums: &[f64], squares: &[f64]) {
        let (blocks, rows) = (self.blocks, 0..sums.len());
        let measured = |k: usize| {
            sound(if is_coupled {
                blocks / sums[k]
            } else {
                sums[k] / blocks
            })
        };
        let square = |k: usize| {
            if is_coupled {
                sound(squares[k])
            } else {
                Some(1.0)
            }
        };
        let level = geometric_mean(rows.clone().filter_map(|k| Some(measured(k)? * square(k)?)));
        let longest = rows.clone().filter_map(square).fold(0.0, f64::max);
        let (guess, level) = (self.values[0], level.unwrap_or(self.values[0] * longest));
        for (k, value) in self.values.iter_mut().enumerate() {
            *value = measured(k)
                .or_else(|| sound(level / square(k)?))
                .unwrap_or(guess);
        }
        if is_coupled && self.may_differ {
            self.loose = rows.filter(|&k| measured(k).is_none()).collect();
        }
        if !self.is_loose() {
            self.settle();
        }
    }

    /// Whether some rows are still to be [equilibrated](Penalties::equilibrate).
    pub(crate) fn is_loose(&self) -> bool {
        !self.loose.is_empty()
    }

    /// Moves the loose rows' penalties to what their variables suggest. Once they hardly move, or
    /// at the last sweep, they are fixed, at the level where prices and quantities weigh alike.
    pub(crate) fn equilibrate(&mut self, found: &Imbalance, is_last: bool) {
        let factor = |k: usize| (found.shortfalls[k] / found.counts[k].max(1.0)).exp();
        let is_done = is_last
            || self
                .loose
                .iter()
                .all(|&k| is_within(factor(k), EQUILIBRATED));
        let level = Some((found.squares[0] / found.squares[1]).sqrt())
            .filter(|level| level.is_normal() && is_done && self.loose.len() == self.values.len());
        for &k in &self.loose {
            self.values[k] =
                sound(self.values[k] * factor(k) * level.unwrap_or(1.0)).unwrap_or(self.values[k]);
        }
        if is_done {
            self.loose.clear();
            self.settle();
        }
    }

    /// Goes back to the first penalties.
    pub(super) fn reset(&mut self) {
        self.values.copy_from_slice(&self.first);
        self.streaks.fill(0);
        (self.is_new, self.next_review, self.hurried) = (true, SHORTEST_GAP, 0);
    }

    /// Makes the present penalties the first.
    fn settle(&mut self) {
        let typical = geometric_mean(self.values.iter().copied()).unwrap_or(1.0);
        if !self.may_differ
            || self
                .values
                .iter()
                .all(|value| is_within(value / typical, ALIKE.sqrt()))
        {
            self.values.fill(typical);
        }
        self.first.copy_from_slice(&self.values);
    }

    /// Whether the point after so many is reviewed.
    pub(super) fn is_due(&self, judged: u64, is_rare: bool) -> bool {
        judged + 1 >= self.next_review || (is_rare && self.hurried < MOST_HURRIED)
    }

    /// Takes the squares of the moves. A penalty goes halfway to its ratio, in logarithms, and
    /// further if it has gone that way before: far from its place, the ratio shows only the way.
    /// `levels` are the rows' prices, if the blocks are coupled. `errors` gives the relative errors
    /// of a quantity and of its price.
    pub(super) fn review(
        &mut self,
        judged: u64,
        [quantities, prices]: [&[f64]; 2],
        levels: &[f64],
        errors: impl Fn(usize) -> [f64; 2],
    ) {
        let weighed = |k: usize, beta: f64| [prices[k].abs() / beta, quantities[k].abs() * beta];
        let all = self
            .values
            .iter()
            .enumerate()
            .map(|(k, &beta)| weighed(k, beta));
        let totals = all.fold([0.0; 2], |[a, b], [p, q]| [a + p, b + q]);
        let (common, mut has_changed) = ((totals[0] / totals[1]).sqrt(), false);
        for (k, (value, streak)) in self.values.iter_mut().zip(&mut self.streaks).enumerate() {
            let [price, quantity] = weighed(k, *value);
            let own = (price / quantity).sqrt();
            let ratio = if !self.may_differ || is_within(own / common, ALIKE) {
                common
            } else {
                own
            };
            let is_slack = levels.get(k).is_some_and(|&level| {
                let is_steady = (level - self.levels[k]).abs() < level.abs();
                !is_steady && level.abs() < SLACK * (quantity * *value / self.blocks).sqrt()
            });
            // A higher penalty mends the first error at the cost of the second.
            let [primal, dual] = errors(k);
            let is_misguided = if ratio > 1.0 {
                dual > LOPSIDED * primal
            } else {
                primal > LOPSIDED * dual
            };
            if is_misguided
                || ratio.is_nan()
                || (is_slack && ratio < 1.0)
                || is_within(ratio, CLOSE_ENOUGH)
            {
                *streak = 0;
                continue;
            }
            let way = if ratio > 1.0 { 1 } else { -1 };
            *streak = way + if *streak * way > 0 { *streak } else { 0 };
            let factor = ratio
                .powf(f64::from(streak.abs()) / 2.0)
                .clamp(1.0 / LARGEST_CHANGE, LARGEST_CHANGE);
            let moved = (*value * factor).clamp(self.first[k] / RANGE, self.first[k] * RANGE);
            has_changed |= std::mem::replace(value, moved) != moved;
        }
        self.levels[..levels.len()].copy_from_slice(levels);
        self.is_new |= has_changed;
        let hurries = has_changed && self.hurried < MOST_HURRIED;
        self.hurried += u32::from(hurries);
        self.next_review = judged
            + if hurries {
                SHORTEST_GAP
            } else {
                (judged / 2).max(SHORTEST_GAP)
            };
    }

    /// Whether any has changed since the last call. The first call says yes.
    pub(super) fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.is_new)
    }
}

/// A first penalty, if it leaves room for the range.
fn sound(beta: f64) -> Option<f64> {
    (1e-70..1e70).contains(&beta).then_some(beta)
}

fn is_within(ratio: f64, factor: f64) -> bool {
    (1.0 / factor..=factor).contains(&ratio)
}

fn geometric_mean(numbers: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = numbers.fold((0.0, 0.0), |(sum, count), x| (sum + x.ln(), count + 1.0));
    (count > 0.0).then(|| f64::exp(sum / count))
}
