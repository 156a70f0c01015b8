//! How far a party's point is from the KKT conditions of the whole program, by its own functions.

use super::PortKind;
use super::model::Model;
use crate::subproblem::program::share;
use crate::subproblem::{Evidence, PortEvidence};

/// A variable counts as at least this share of its unit, and a column's terms as at least this share of
/// the cost's. Otherwise terms that all vanish at the optimum could never be met.
const VANISHING: f64 = 1e-6;

/// A point with its multipliers, in the program's units.
pub(super) struct Candidate {
    pub x: Vec<f64>,
    /// Per row.
    pub multipliers: Vec<f64>,
    /// Per variable: those of its lower bound and its upper.
    pub bound_multipliers: Vec<[f64; 2]>,
}

/// `prices` has each shared port's. Also gives each row's relative breach. `None` outside the domain.
pub(super) fn examine(
    model: &Model,
    candidate: &Candidate,
    prices: &[f64],
) -> Option<(Evidence, Vec<f64>)> {
    let x = &candidate.x;
    let pressed_end = |i: usize, multiplier: f64| {
        if multiplier > 0.0 {
            model.ranges[i].upper
        } else {
            model.ranges[i].lower
        }
    };
    let allowed = |(i, &multiplier): (usize, &f64)| {
        if pressed_end(i, multiplier).is_finite() {
            multiplier
        } else {
            0.0
        }
    };
    let multipliers = Vec::from_iter(candidate.multipliers.iter().enumerate().map(allowed));
    let here = model.evaluate(x, &multipliers).ok()?;
    let sizes = Vec::from_iter(
        x.iter()
            .zip(&model.units)
            .map(|(x, unit)| x.abs() + VANISHING * unit),
    );

    // The Lagrangian's slope in each variable, and the absolute values of its terms.
    let mut columns = Vec::from_iter(here.gradient.iter().map(|slope| [*slope, slope.abs()]));
    let mut add =
        |j: usize, term: f64| columns[j] = [columns[j][0] + term, columns[j][1] + term.abs()];
    let mut row_terms = vec![0.0; here.rows.len()];
    for &(i, j, slope) in &here.jacobian {
        add(j, slope * multipliers[i]);
        row_terms[i] += slope.abs() * sizes[j];
    }
    for (port, price) in model
        .ports
        .iter()
        .zip(prices)
        .filter(|(port, _)| port.kind == PortKind::Shared)
    {
        port.terms
            .iter()
            .for_each(|&(j, weight)| add(j, weight * price));
    }
    let mut evidence = Evidence {
        value: here.cost,
        ..Evidence::default()
    };
    for (j, (bounds, &[below, above])) in model
        .bounds
        .iter()
        .zip(&candidate.bound_multipliers)
        .enumerate()
    {
        for (end, pull) in [(bounds.lower, -below), (bounds.upper, above)] {
            if end.is_finite() && bounds.lower < bounds.upper {
                add(j, pull);
                evidence.gap += (pull * (x[j] - end)).abs();
            }
        }
        evidence.violation = evidence.violation.max(bounds.excess(x[j]).abs());
        evidence.primal = evidence.primal.max(share(
            bounds.excess(x[j]),
            x[j].abs()
                + model.units[j]
                    * if model.knows_sizes {
                        1.0
                    } else {
                        VANISHING.sqrt()
                    },
        ));
        evidence.value_terms += here.gradient[j].abs() * sizes[j];
    }
    // A slope that vanishes at a minimum is still a sum of terms, which the Hessian shows.
    for &(i, j, curvature) in &here.hessian {
        evidence.turnover += curvature.abs() * model.units[i] * model.units[j];
        columns[i][1] += curvature.abs() * sizes[j];
        columns[j][1] += if i == j {
            0.0
        } else {
            curvature.abs() * sizes[i]
        };
    }
    evidence.turnover += (0..x.len())
        .map(|j| columns[j][1] * (x[j].abs() + model.units[j]))
        .sum::<f64>();

    let mut breaches = Vec::new();
    for (i, (range, &row)) in model.ranges.iter().zip(&here.rows).enumerate() {
        let excess = range.excess(row).abs();
        breaches.push(if model.knows_sizes {
            excess / model.sizes[i]
        } else {
            range.breach(row, row_terms[i] + VANISHING.powi(2) * model.sizes[i], 0.0)
        });
        evidence.violation = evidence.violation.max(excess);
        evidence.primal = evidence.primal.max(breaches[i]);
        if multipliers[i] != 0.0 {
            evidence.gap += (multipliers[i] * (row - pressed_end(i, multipliers[i]))).abs();
        }
    }

    for (j, column) in columns.iter_mut().enumerate() {
        column[1] += VANISHING * evidence.value_terms / (x[j].abs() + model.units[j]);
    }
    let mut is_own = Vec::from_iter(
        model
            .bounds
            .iter()
            .map(|bounds| bounds.lower < bounds.upper),
    );
    for port in &model.ports {
        let terms = port
            .terms
            .iter()
            .map(|&(j, weight)| weight.abs() * sizes[j])
            .sum::<f64>();
        let ([total, terms], is_fixed) = match (port.kind, &port.terms[..]) {
            (PortKind::Agreed, &[(j, _)]) => (columns[j], !std::mem::take(&mut is_own[j])),
            (PortKind::Shared, _) => (
                [port.activity(x) - port.offset, terms + port.offset.abs()],
                false,
            ),
            _ => ([0.0; 2], false),
        };
        evidence.ports.push(PortEvidence {
            total,
            terms,
            weights: [f64::from(is_fixed), 0.0],
            unrounded: [0.0; 2],
        });
    }
    let own = columns.iter().zip(is_own).filter(|(_, is_own)| *is_own);
    evidence.dual = own
        .map(|(&[slope, terms], _)| share(slope, terms))
        .fold(0.0, f64::max);
    Some((evidence, breaches))
}
