//! The curvature of f along each variable, which gives that variable its unit.

use serde::{Deserialize, Serialize};

use super::Smooth;

/// The relative step of a forward difference, between its rounding and its bias.
const DIFFERENCE_STEP: f64 = 1e-6;
/// A smaller relative change of a slope may be mostly rounding.
const MEASURABLE_CHANGE: f64 = 1e-12;
/// While a variable has never shown any curvature, its step is tried at these multiples.
const WIDENINGS: [f64; 3] = [1.0, 1e4, 1e8];
/// Up to this many variables, each is moved alone.
const MOST_MOVED_ALONE: usize = 300;
/// More are dealt into so many groups, in two ways, so that neighbours rarely cancel in both.
const GROUPS: [usize; 2] = [31, 32];

/// |∂²f/∂xⱼ²| for each j, or 0 where none has shown.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Diagonal {
    pub(super) entries: Vec<f64>,
    /// Whether f gave them, and they hold everywhere.
    pub(super) is_constant: bool,
    /// How often they have been used.
    uses: u64,
    #[serde(skip)]
    spare: [Vec<f64>; 4],
}

impl Diagonal {
    pub(super) fn new(f: &mut dyn Smooth, start: &[f64]) -> Self {
        let mut entries = vec![0.0; start.len()];
        let is_constant = f.constant_diagonal(&mut entries);
        let mut diagonal = Self {
            entries,
            is_constant,
            ..Self::default()
        };
        diagonal.measure(f, start);
        diagonal
    }

    /// Measures at the 2nd, 3rd, 4th, 6th, 8th, 12th use and so on, while x still moves far.
    pub(super) fn keep_up(&mut self, f: &mut dyn Smooth, x: &[f64]) {
        self.uses += 1;
        if self.uses > 1 && self.uses >> self.uses.trailing_zeros() <= 3 {
            self.measure(f, x);
        }
    }

    /// Steps lead away from 0, which is where the domain of a logarithm or a root ends.
    pub(super) fn measure(&mut self, f: &mut dyn Smooth, x: &[f64]) {
        if self.is_constant {
            return;
        }
        let (size, entries) = (x.len(), &mut self.entries);
        self.spare
            .iter_mut()
            .for_each(|vector| vector.resize(size, 0.0));
        let [here, there, point, found] = &mut self.spare;
        f.gradient(x, here);
        found.fill(0.0);
        let is_grouped = size > MOST_MOVED_ALONE;
        let energy: f64 = entries.iter().zip(x).map(|(h, x)| h * x * x).sum();
        let unit = |j: usize| match (energy / size as f64 / entries[j]).sqrt() {
            // Variables that move together must move alike in their units.
            alike if is_grouped && alike.is_normal() => alike,
            _ if x[j] == 0.0 => 1.0,
            _ => x[j].abs(),
        };
        let alone = [size];
        for &groups in if is_grouped { &GROUPS[..] } else { &alone } {
            for group in 0..groups {
                let members = (group..size).step_by(groups);
                for widening in WIDENINGS {
                    point.copy_from_slice(x);
                    for j in members.clone() {
                        point[j] += (widening * DIFFERENCE_STEP * unit(j)).copysign(x[j] + 0.0);
                    }
                    f.gradient(point, there);
                    for j in members.clone() {
                        let change = (there[j] - here[j]).abs();
                        let curvature = change / (point[j] - x[j]).abs();
                        if change > MEASURABLE_CHANGE * here[j].abs() && curvature.is_finite() {
                            found[j] = found[j].max(curvature);
                        }
                    }
                    if members.clone().any(|j| found[j] + entries[j] > 0.0) {
                        break;
                    }
                }
            }
        }
        for (entry, &found) in entries
            .iter_mut()
            .zip(&*found)
            .filter(|(_, found)| **found > 0.0)
        {
            *entry = found;
        }
    }
}
