//! What a block contributes to proofs: evidence about a candidate, and lower bounds.

use super::candidate::{Candidate, RAY_TOLERANCE, is_ray};
use super::standard::Standard;
use super::{Interval, Port, ProgramBlock, cold, largest};
use crate::linalg::separation::{counted_share, separations};
use crate::subproblem::{
    DualBound, Evidence, PortTerm, Probe, ProofRequest, Provable, SolveError, Subproblem,
};

/// The shares of a unit below which prices are left out of a ray, in the order in which they are tried.
const NEGLIGIBLE: [f64; 3] = [1e-5, 1e-8, 0.0];

impl DualBound for ProgramBlock {
    fn cost_floor(&self, probes: &[Probe]) -> f64 {
        let floor = self.floor(probes, true);
        floor.map_or(f64::NEG_INFINITY, |(floor, _)| {
            floor + self.program.constant
        })
    }

    fn price_floor(&self, probes: &[Probe]) -> Result<(f64, Vec<usize>), SolveError> {
        self.floor(probes, false)
            .or_else(|_| match self.contradiction() {
                Some(rows) => Err(SolveError::Infeasible { rows }),
                None => Ok((f64::NEG_INFINITY, Vec::new())),
            })
    }
}

impl ProgramBlock {
    fn floor(&self, probes: &[Probe], with_cost: bool) -> Result<(f64, Vec<usize>), SolveError> {
        let priced = |probe: &Probe| PortTerm {
            price: probe.price,
            ..PortTerm::default()
        };

        let centres = self.quantities();
        let fence = |k: usize| {
            let (unit, reach) = (self.form.unit(self.ports[k]), probes[k].reach);
            (
                self.ports[k],
                Interval::new((centres[k] - reach) / unit, (centres[k] + reach) / unit),
            )
        };
        let fences: Vec<_> = (0..probes.len())
            .filter(|&k| probes[k].reach.is_finite())
            .map(fence)
            .collect();
        // One bound needs one unit of cost for all parts.
        let (mut units, cost_unit) = (
            self.units.clone(),
            largest(self.units.costs.iter().copied()),
        );
        units.costs.fill(cost_unit);
        let form = Standard::new(&self.program, &units);
        let additions = form.additions(&self.ports, &Vec::from_iter(probes.iter().map(priced)));
        let (solution, floor) =
            cold::solve(&form, &additions, &fences, with_cost, cold::REGULARIZATION)?;
        let mut rows = cold::weightiest(&solution.point[self.form.columns()..]);
        rows.retain(|&i| i < self.program.rows.len() && additions.soft[i].is_none());
        Ok((floor * cost_unit, rows))
    }
}

impl Provable for ProgramBlock {
    fn examine(&self, request: &ProofRequest) -> (Evidence, Vec<f64>) {
        let (program, form) = (
            self.unbreached.as_ref().unwrap_or(&self.program),
            &self.form,
        );
        let (n, m, mut point) = (
            program.columns.len(),
            program.rows.len(),
            self.latest.point.clone(),
        );
        let (mut x, y) = (
            self.values(),
            self.row_prices().iter().map(|price| -price).collect(),
        );
        x.truncate(n);
        let y_unit = Vec::from_iter((0..m).map(|i| form.price_unit(Port::Row(i))));
        let x_unit = form.column_unit[..n].to_vec();
        let mut candidate = Candidate::new(
            program,
            &self.ports,
            self.unbreached.is_some(),
            [x, x_unit],
            [y, y_unit],
        );
        if self.unbreached.is_none() {
            let sines = self
                .separations
                .get_or_init(|| separations(n, program.matrix.iter().copied()));
            candidate.counted = sines
                .iter()
                .map(|&sine| counted_share(sine, request.tolerance))
                .collect();
        }
        let evidence = candidate.examine(request);
        (0..n).for_each(|j| point[j] = candidate.x[j] / form.column_unit[j]);
        (0..m).for_each(|i| {
            point[form.columns() + i] = candidate.y[i] / form.price_unit(Port::Row(i))
        });
        (evidence, point)
    }

    /// An interior-point certificate takes in every row that it can. So these are the rows that bind
    /// when the sum of breaches is least.
    fn contradiction(&self) -> Option<Vec<usize>> {
        let mut alone = self.least_breach(true);
        // Even a solve that fails may leave a ray.
        let _ = alone.respond(&[]);
        NEGLIGIBLE.into_iter().find_map(|negligible| {
            let request = ProofRequest {
                point: Vec::new(),

                vanishing: Vec::new(),
                negligible,
                tolerance: RAY_TOLERANCE,
            };
            let (ray, _) = alone.examine(&request);
            is_ray(ray.dual, ray.value, ray.value_terms, ray.turnover).then_some(ray.rows)
        })
    }
}
