//! How far a party's point is from the KKT conditions of the whole program, by its own functions.
//!
//! A slope that is small beside its own terms can still hide a gain, as along a valley or at the ends of a
//! short line. So the gap also counts what each slope would gain, and only rounding excuses that.

use super::PortKind;
use super::model::{Evaluation, Model};
use crate::subproblem::program::{Interval, share};
use crate::subproblem::{Evidence, PortEvidence};

/// A variable counts as at least this share of its unit, and a slope's terms as at least this share of a
/// typical cost. Otherwise terms that all vanish at the optimum could never be met.
const VANISHING: f64 = 1e-6;
/// A sum is known to this share of its terms.
const ROUNDING: f64 = 1e-13;
/// At a minimum of 0, a gap may be what moving each variable by this share of its reach would cost.
const SETTLED: f64 = 1e-11;
/// Where the program states its units, a gap of this share of a typical cost is none.
const TRIFLE: f64 = 1e-10;

/// A point with its multipliers, in the program's units.
pub(super) struct Candidate {
    pub x: Vec<f64>,
    /// Per row.
    pub multipliers: Vec<f64>,
    /// Per variable: those of its lower bound and its upper.
    pub bound_multipliers: Vec<[f64; 2]>,
}

/// A sum, the absolute values of its terms, and how much of it may be rounding.
#[derive(Clone, Copy, Default)]
struct Sum {
    total: f64,
    terms: f64,
    rounding: f64,
}

impl Sum {
    fn add(&mut self, term: f64) {
        self.total += term;
        self.terms += term.abs();
        self.rounding += ROUNDING * term.abs();
    }

    /// Counts a variable with this `slope`, which stands for `size` and is known to the digits of `x`.
    fn count(&mut self, slope: f64, size: f64, x: f64) {
        self.terms += slope.abs() * size;
        self.rounding += ROUNDING * (slope * x).abs();
    }

    /// What rounding does not explain.
    fn beyond_rounding(&self, amount: f64) -> f64 {
        (amount.abs() - self.rounding).max(0.0)
    }
}

/// The end that a multiplier of this sign presses against.
fn pressed_end(range: Interval, multiplier: f64) -> f64 {
    if multiplier > 0.0 {
        range.upper
    } else {
        range.lower
    }
}

struct Examination<'a> {
    model: &'a Model,
    x: &'a [f64],
    multipliers: Vec<f64>,
    here: Evaluation,
    evidence: Evidence,
}

/// `prices` has each shared port's. Also gives each row's relative breach. `None` outside the domain.
pub(super) fn examine(
    model: &Model,
    candidate: &Candidate,
    prices: &[f64],
) -> Option<(Evidence, Vec<f64>)> {
    let allowed = |(&range, &multiplier)| {
        if pressed_end(range, multiplier).is_finite() {
            multiplier
        } else {
            0.0
        }
    };
    let multipliers = Vec::from_iter(model.ranges.iter().zip(&candidate.multipliers).map(allowed));
    let here = model.evaluate(&candidate.x, &multipliers).ok()?;
    let evidence = Evidence {
        value: here.cost,
        ..Evidence::default()
    };
    let mut point = Examination {
        model,
        x: &candidate.x,
        multipliers,
        here,
        evidence,
    };
    let breaches = point.weigh_constraints();
    let slopes = point.slopes(&candidate.bound_multipliers, prices);
    point.weigh_slopes(&slopes);
    Some((point.evidence, breaches))
}

impl Examination<'_> {
    /// A unit that is only guessed from the start must excuse nothing, so it counts as at most 1.
    fn unit(&self, j: usize) -> f64 {
        if self.model.knows_sizes {
            self.model.units[j]
        } else {
            self.model.units[j].min(1.0)
        }
    }

    fn size(&self, j: usize) -> f64 {
        self.x[j].abs() + VANISHING * self.unit(j)
    }

    /// How far a variable is taken to be able to move.
    fn reach(&self, j: usize) -> f64 {
        self.x[j].abs() + self.unit(j)
    }

    /// A variable that lies far from 0 must not excuse a breach, so it counts as at most 1.
    fn row(&self, slopes: impl Iterator<Item = (usize, f64)>, row: &mut Sum) {
        slopes.for_each(|(j, slope)| row.count(slope, self.size(j).min(1.0), self.x[j]));
    }

    fn weigh_constraints(&mut self) -> Vec<f64> {
        let model = self.model;
        let mut rows = vec![Sum::default(); model.ranges.len()];
        for &(i, j, slope) in &self.here.jacobian {
            self.row(std::iter::once((j, slope)), &mut rows[i]);
        }
        let mut breaches = Vec::new();
        for (i, (&range, &value)) in model.ranges.iter().zip(&self.here.rows).enumerate() {
            let excess = range.excess(value).abs();
            let terms = rows[i].terms
                + range.nearest(value).abs()
                + VANISHING.powi(2) * model.sizes[i].min(1.0);
            breaches.push(if model.knows_sizes {
                excess / model.sizes[i]
            } else {
                rows[i].beyond_rounding(excess) / terms
            });
            self.evidence.violation = self.evidence.violation.max(excess);
            if self.multipliers[i] != 0.0 {
                self.evidence.gap +=
                    (self.multipliers[i] * (value - pressed_end(range, self.multipliers[i]))).abs();
            }
        }
        self.evidence.primal = breaches.iter().copied().fold(0.0, f64::max);
        for (j, bounds) in model.bounds.iter().enumerate() {
            let (excess, x) = (bounds.excess(self.x[j]).abs(), self.x[j].abs());
            let size = if model.knows_sizes {
                self.reach(j)
            } else {
                x.min(1.0) + VANISHING.sqrt() * self.unit(j)
            };
            self.evidence.violation = self.evidence.violation.max(excess);
            self.evidence.primal = self.evidence.primal.max((excess - ROUNDING * x) / size);
        }
        breaches
    }

    /// The Lagrangian's slope in each variable.
    fn slopes(&mut self, bound_multipliers: &[[f64; 2]], prices: &[f64]) -> Vec<Sum> {
        let (model, mut slopes) = (self.model, vec![Sum::default(); self.x.len()]);
        (slopes.iter_mut().zip(&self.here.gradient)).for_each(|(sum, &slope)| sum.add(slope));
        for &(i, j, slope) in &self.here.jacobian {
            slopes[j].add(slope * self.multipliers[i]);
        }
        for (port, price) in model
            .ports
            .iter()
            .zip(prices)
            .filter(|(port, _)| port.kind == PortKind::Shared)
        {
            port.terms
                .iter()
                .for_each(|&(j, weight)| slopes[j].add(weight * price));
        }
        for (j, (bounds, &[below, above])) in model.bounds.iter().zip(bound_multipliers).enumerate()
        {
            for (end, pull) in [(bounds.lower, -below), (bounds.upper, above)] {
                if end.is_finite() && bounds.lower < bounds.upper {
                    slopes[j].add(pull);
                    self.evidence.gap += (pull * (self.x[j] - end)).abs();
                }
            }
            self.evidence.gap -= slopes[j].rounding * self.size(j);
            self.evidence.value_terms += self.here.gradient[j].abs() * self.reach(j);
            slopes[j].terms +=
                model.cost_unit / model.units[j] * if model.knows_sizes { 1.0 } else { VANISHING };
        }
        // A slope that vanishes at a minimum is still a sum of terms, which the Hessian shows.
        let mut bends = 0.0;
        for &(i, j, curvature) in &self.here.hessian {
            bends += curvature.abs() * self.reach(i) * self.reach(j);
            slopes[i].count(curvature, self.size(j), self.reach(j));
            if i != j {
                slopes[j].count(curvature, self.size(i), self.reach(i));
            }
        }
        let (turnover, trifle) = match model.knows_sizes {
            true => (model.cost_unit, TRIFLE * model.cost_unit),
            false => (bends, SETTLED.powi(2) * bends),
        };
        (self.evidence.turnover, self.evidence.gap) = (turnover, self.evidence.gap - trifle);
        slopes
    }

    /// An agreed variable's slope and a shared row's excess go to the coordinator, which adds them up.
    fn weigh_slopes(&mut self, slopes: &[Sum]) {
        let model = self.model;
        let mut is_own = Vec::from_iter(
            model
                .bounds
                .iter()
                .map(|bounds| bounds.lower < bounds.upper),
        );
        for port in &model.ports {
            let (mut sum, mut is_fixed) = (Sum::default(), false);
            match (port.kind, &port.terms[..]) {
                (PortKind::Agreed, &[(j, _)]) => {
                    (sum, is_fixed) = (slopes[j], !std::mem::take(&mut is_own[j]))
                }
                (PortKind::Shared, _) => {
                    sum.add(-port.offset);
                    sum.total += port.activity(self.x);
                    self.row(port.terms.iter().copied(), &mut sum);
                }
                _ => {}
            }
            let weights = [f64::from(is_fixed), sum.rounding];
            self.evidence.ports.push(PortEvidence {
                total: sum.total,
                terms: sum.terms,
                weights,
                unrounded: [0.0; 2],
            });
        }
        for (j, slope) in slopes.iter().enumerate().filter(|&(j, _)| is_own[j]) {
            let width = model.bounds[j].upper - model.bounds[j].lower;
            self.evidence.dual = self.evidence.dual.max(share(slope.total, slope.terms));
            self.evidence.gap += slope.beyond_rounding(slope.total) * self.reach(j).min(width);
        }
    }
}
