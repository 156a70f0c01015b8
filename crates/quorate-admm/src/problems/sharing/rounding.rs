//! Guesses what is 0 at the optimum, so that a proof can be tried with exact zeros. A wrong guess
//! only makes that proof fail.

use quorate_core::subproblem::program::share;
use quorate_net::query::sharing::ProofSums;
use quorate_net::wire::ProgramProof;
use serde::{Deserialize, Serialize};

use super::{Coupling, Quantity};

/// Values count as small up to the last estimate, but within this range of their unit.
const SMALL: [f64; 2] = [1e-10, 1e-5];
/// Where the estimate passes and the proof does not, that is multiplied by these in turn.
const TRIES: [f64; 4] = [1.0, 1e2, 1e-3, 1e4];
/// A value below this share of its unit is taken for rounding, however still it lies.
const NOISE: f64 = 1e-13;
/// Points whose estimates differ by this factor show which values are on their way to 0.
const PROGRESS: f64 = 10.0;
/// Such a value is at most this many times its own change.
const MOVES_LEFT: f64 = 2.0;
/// A row or column whose terms vanish misses by a large share of them, however near the optimum is.
const GROSS: f64 = 1e-3;
/// One whose terms are near rounding misses by this many times the estimate.
const UNEXPLAINED: f64 = 1e4;
/// Terms that fall by this factor from one proof to the next seem to vanish too.
const FADING: f64 = 5.0;
/// An objective seems to vanish once its terms are below this share of a typical cost.
const NIL: f64 = 1e-4;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Rounding {
    /// Two earlier points with their estimates, the later one last.
    earlier: [Option<(f64, Vec<f64>)>; 2],
    /// The last point's estimate.
    pub(super) estimate: Option<f64>,
    /// The proofs that have failed where the estimate passed.
    pub(super) failures: usize,
    /// The quantities whose terms seem to vanish.
    vanishing: Vec<u32>,
    /// Each quantity's terms in the last proof.
    terms: Vec<f64>,
    is_objective_nil: bool,
}

impl Rounding {
    /// How many failures it takes to try each way of rounding.
    pub(super) const WAYS: usize = TRIES.len();

    /// The request for a proof about `point`. A ray has no use for any small value.
    pub(super) fn proof(
        &self,
        coupling: &Coupling,
        point: &[f64],
        is_ray: bool,
        tolerance: f64,
    ) -> ProgramProof {
        let small = self.estimate.unwrap_or(0.0).clamp(SMALL[0], SMALL[1])
            * TRIES[self.failures % TRIES.len()];
        let has_moved_on =
            |(estimate, _): &&(f64, Vec<f64>)| self.estimate <= Some(estimate / PROGRESS);
        let before = self
            .earlier
            .iter()
            .flatten()
            .rfind(has_moved_on)
            .map(|(_, point)| point);
        let round = |(k, (x, quantity)): (usize, (f64, &Quantity))| {
            let size = x.abs()
                / if quantity.range.is_some() {
                    quantity.price_unit
                } else {
                    quantity.unit
                };
            let is_fading =
                before.is_none_or(|before| x.abs() <= MOVES_LEFT * (x - before[k]).abs());
            if size <= NOISE || (size <= small && is_fading) {
                0.0
            } else {
                x
            }
        };
        let allowed = coupling.allowed_prices(point, point).into_iter();
        ProgramProof {
            point: allowed
                .zip(&coupling.quantities)
                .enumerate()
                .map(round)
                .collect(),
            negligible: if is_ray || self.is_objective_nil {
                small
            } else {
                0.0
            },
            tolerance,
            vanishing: self.vanishing.clone(),
        }
    }

    /// Takes a judged point, its estimate, and the size of its objective's terms.
    pub(super) fn observe(
        &mut self,
        coupling: &Coupling,
        point: &[f64],
        estimate: f64,
        objective_size: f64,
    ) {
        if self.earlier[1]
            .as_ref()
            .is_none_or(|(last, _)| estimate <= last / PROGRESS)
        {
            self.earlier = [self.earlier[1].take(), Some((estimate, point.to_vec()))];
        }
        (self.estimate, self.is_objective_nil) =
            (Some(estimate), objective_size <= NIL * coupling.cost_unit);
    }

    /// Takes what a proof showed of the coupled rows and columns.
    pub(super) fn observe_proof(&mut self, coupling: &Coupling, sums: &ProofSums, tolerance: f64) {
        let gross = (UNEXPLAINED * self.estimate.unwrap_or(1.0))
            .max(tolerance)
            .min(GROSS);
        let ports = (0..).zip(coupling.quantities.iter().zip(&sums.ports));
        let misses = ports.filter(|&(k, (quantity, port))| {
            let [total, terms] = port.unrounded;
            let is_fading = self
                .terms
                .get(k as usize)
                .is_some_and(|before| FADING * terms < *before);
            let miss = share(
                quantity.range.map_or(total, |range| range.excess(total)),
                terms,
            );
            miss > if is_fading { tolerance } else { gross }
        });
        self.vanishing = misses.map(|(k, _)| k).collect();
        self.terms = sums.ports.iter().map(|port| port.unrounded[1]).collect();
    }
}
