//! Solves with no starting point, by Clarabel.

use clarabel::solver::{
    DefaultSettings, DefaultSolution, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus,
    ZeroConeT,
};

use super::standard::{Additions, Solution, Standard};
use super::{Entry, Interval, Port, compress, largest};
use crate::subproblem::SolveError;

/// The solver's own default.
pub(super) const REGULARIZATION: f64 = 1e-8;
/// A certificate does not name entries below this share of its largest.
const NEGLIGIBLE: f64 = 1e-5;
/// Pivots are replaced below this share of the regularization.
const LEAST_PIVOT: f64 = 1e-5;
/// The local solver aims four digits below the usual tolerance of the whole problem,
const TOLERANCE: f64 = 1e-10;
/// and where it stalls, one digit below is accepted.
const REDUCED_TOLERANCE: f64 = 1e-7;
/// The first may be multiplied by as little as this before rounding is in the way.
const FINEST: f64 = 1e-3;
/// The same two for an objective near 0, in units of a typical cost.
const ABSOLUTE_GAP: f64 = 1e-11;
/// See [`ABSOLUTE_GAP`].
const REDUCED_ABSOLUTE_GAP: f64 = 1e-8;

/// The solution, and a lower bound on the scaled objective. Without `with_cost`, only
/// `additions` are minimized. `fences` confine the quantities of some ports. An error that says
/// infeasible is only the solver's opinion, and names no rows.
pub(super) fn solve(
    form: &Standard,
    additions: &Additions,
    fences: &[(Port, Interval)],
    with_cost: bool,
    regularization: f64,
) -> Result<(Solution, f64), SolveError> {
    let conic = Conic::new(form, additions, fences, with_cost);
    let mut fault = SolveError::Numerical(String::new());
    // Programs that defeat one scaling and regularization often yield to another.
    for (equilibrate, regularization) in [
        (true, regularization),
        (false, regularization / 100.0),
        (true, 100.0 * regularization),
    ] {
        let answer = conic.solve(equilibrate, regularization)?;
        match conic.interpret(form, &answer) {
            Err(failure @ SolveError::Numerical(_)) => fault = failure,
            outcome => return outcome,
        }
    }
    Err(fault)
}

/// Clarabel's form: the rows as equalities, with a column for each soft row's excess, and then
/// the bounds as inequalities.
struct Conic {
    cost: Vec<f64>,
    quadratic: Vec<Entry>,
    matrix: Vec<Entry>,
    rhs: Vec<f64>,
    equalities: usize,
}

impl Conic {
    fn new(
        form: &Standard,
        additions: &Additions,
        fences: &[(Port, Interval)],
        with_cost: bool,
    ) -> Self {
        let mut cost = additions.linear.clone();
        let weights = additions
            .weight
            .iter()
            .enumerate()
            .filter(|(_, weight)| **weight > 0.0);
        let mut quadratic: Vec<Entry> = weights.map(|(j, &weight)| (j, j, weight)).collect();
        if with_cost {
            cost.iter_mut()
                .zip(&form.cost)
                .for_each(|(sum, own)| *sum += own);
            quadratic.extend(&form.quadratic);
        }
        let (mut matrix, mut rhs) = (form.matrix.clone(), form.rhs.clone());
        let mut excess_columns = vec![0; rhs.len()];
        for (i, soft) in additions.soft.iter().enumerate() {
            if let Some((price, weight)) = *soft {
                excess_columns[i] = cost.len();
                matrix.push((i, cost.len(), -1.0));
                quadratic.push((cost.len(), cost.len(), weight));
                cost.push(price);
            }
        }
        let fenced = fences.iter().map(|(port, range)| match *port {
            Port::Column(j) => (j, range),
            Port::Row(i) => (excess_columns[i], range),
        });
        for (j, range) in form.bounds.iter().enumerate().chain(fenced) {
            for (bound, side) in [(range.lower, -1.0), (range.upper, 1.0)] {
                if bound.is_finite() {
                    // Dividing by a far bound keeps it from setting the scale of the residuals.
                    let scale = side / (bound.abs() / 1e3).max(1.0);
                    matrix.push((rhs.len(), j, scale));
                    rhs.push(scale * bound);
                }
            }
        }
        Self {
            cost,
            quadratic,
            matrix,
            rhs,
            equalities: form.rhs.len(),
        }
    }

    fn solve(
        &self,
        equilibrate: bool,
        regularization: f64,
    ) -> Result<DefaultSolution<f64>, SolveError> {
        let (rows, columns) = (self.rhs.len(), self.cost.len());
        // Less regularization is only asked for where more digits are wanted.
        let finer = (regularization / REGULARIZATION).clamp(FINEST, 1.0);
        let settings = DefaultSettings {
            verbose: false,
            presolve_enable: false,
            equilibrate_enable: equilibrate,
            static_regularization_constant: regularization,
            dynamic_regularization_eps: LEAST_PIVOT * regularization,
            tol_gap_abs: finer * ABSOLUTE_GAP,
            tol_gap_rel: finer * TOLERANCE,
            tol_feas: finer * TOLERANCE,
            tol_infeas_rel: TOLERANCE,
            reduced_tol_gap_abs: REDUCED_ABSOLUTE_GAP,
            reduced_tol_gap_rel: REDUCED_TOLERANCE,
            reduced_tol_feas: REDUCED_TOLERANCE,
            ..Default::default()
        };
        let mut solver = DefaultSolver::new(
            &compress(columns, columns, self.quadratic.clone()),
            &self.cost,
            &compress(rows, columns, self.matrix.clone()),
            &self.rhs,
            &[
                ZeroConeT(self.equalities),
                NonnegativeConeT(rows - self.equalities),
            ],
            settings,
        )
        .map_err(|error| SolveError::Numerical(error.to_string()))?;
        solver.solve();
        Ok(solver.solution)
    }

    fn interpret(
        &self,
        form: &Standard,
        answer: &DefaultSolution<f64>,
    ) -> Result<(Solution, f64), SolveError> {
        use SolverStatus::{AlmostPrimalInfeasible, AlmostSolved, PrimalInfeasible, Solved};
        let n = form.columns();
        let multipliers = &answer.z[..self.equalities];
        match answer.status {
            Solved | AlmostSolved => {
                let values = form
                    .bounds
                    .iter()
                    .zip(&answer.x)
                    .map(|(range, &v)| range.nearest(v));
                let mut bound_prices = vec![0.0; self.cost.len()];
                for &(i, j, scale) in self.matrix.iter().filter(|e| e.0 >= self.equalities) {
                    bound_prices[j] += scale * answer.z[i];
                }
                bound_prices.truncate(n);
                let point = values.chain(multipliers.iter().copied()).collect();
                Ok((
                    Solution {
                        point,
                        bound_prices,
                    },
                    answer.obj_val.min(answer.obj_val_dual),
                ))
            }
            PrimalInfeasible | AlmostPrimalInfeasible => {
                Err(SolveError::Infeasible { rows: Vec::new() })
            }
            status => Err(SolveError::Numerical(format!(
                "the solver ended with {status}"
            ))),
        }
    }
}

/// The indices of the entries that are not negligible, largest first.
pub(super) fn weightiest(values: &[f64]) -> Vec<usize> {
    let floor = NEGLIGIBLE * largest(values.iter().copied());
    let mut indices: Vec<usize> = (0..values.len())
        .filter(|&i| values[i].abs() > floor)
        .collect();
    indices.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
    indices
}
