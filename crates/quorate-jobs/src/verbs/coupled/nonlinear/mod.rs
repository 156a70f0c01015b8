//! The coordinator's set-up of coupled nonlinear programs: one round for names, and one for sizes.

pub(crate) mod site;

use quorate_admm::problems::sharing::{Coupling, NonlinearPrograms, Quantity, SharingProblem};
use quorate_admm::{Settings, driver};
use quorate_core::subproblem::program::Interval;
use quorate_net::collective::{Collective, Sparsity};
use quorate_net::query::sharing::ProgramDeclaration;
use quorate_net::wire::{Apportion, CoupleProgram, MOST_COUPLED};
use quorate_net::{Fault, Halt};

use super::coordinator::{Solved, first_words, sorted_names};
use crate::verbs::warm;

/// Couples the programs that `declared` describes, and has them solved. In the last round, workers
/// give `published` sums. Also gives each coupled quantity's number of parties.
pub(crate) async fn solve(
    net: &mut Collective<'_>,
    declared: &ProgramDeclaration,
    settings: &Settings,
    tolerance: f64,
    published: usize,
    is_warm: bool,
) -> Result<(Solved, Vec<f64>), Halt> {
    let mut warnings = Vec::from_iter(first_words(declared, "warning"));
    let (start, cold) = warm::start(&declared.facts, is_warm);
    warnings.extend(cold);
    let [mut agreed, shared] = ["agree", "share"].map(|kind| sorted_names(declared, kind));
    if !settings.takes_newton_steps(agreed.len() + shared.len()) {
        agreed.extend(sorted_names(declared, "implied"));
    }
    if agreed.len() + shared.len() > MOST_COUPLED {
        return Err(Fault::new(format!(
            "over {MOST_COUPLED} quantities are coupled. Make more of them private."
        ))
        .into());
    }
    let cost_unit = (declared.costs > 0.0).then(|| (declared.log_costs / declared.costs).exp());
    net.leave_out(Sparsity::Replies);
    let query = CoupleProgram {
        agreed: agreed.clone(),
        shared: shared.clone(),
        cost_unit: cost_unit.unwrap_or(1.0),
    };
    let sums = net.sum(query).await?;

    let (mut quantities, mut first_point) = (Vec::new(), Vec::new());
    for (k, sums) in sums.iter().enumerate() {
        let (unit, is_agreed) = ((sums.log_unit / sums.parties).exp(), k < agreed.len());
        if !(sums.parties >= 1.0 && sums.mass > 0.0 && unit.is_normal()) {
            return Err(Fault::protocol("the sizes of a coupled quantity are not valid").into());
        }
        let range = (!is_agreed).then_some(Interval::new(sums.lower, sums.lower));
        quantities.push(Quantity {
            range,
            parties: sums.parties,
            mass: sums.mass,
            unit,
            price_unit: cost_unit.unwrap_or(1.0) / unit,
        });
        first_point.push(if is_agreed {
            sums.lower / sums.parties
        } else {
            0.0
        });
    }
    net.defer(Apportion {
        totals: sums.iter().map(|sums| sums.mass).collect(),
        workers: net.workers() as u32,
        is_warm: start.is_some(),
    });
    let programs = NonlinearPrograms {
        coupling: Coupling::new(quantities, cost_unit, false),
        start: first_point,
    };
    let mut problem = SharingProblem::new(programs, tolerance);
    let (mut outcome, _) = driver::solve(net, &mut problem, settings, start).await?;
    let published = problem.deliver(net, outcome.status, published).await?;
    let finding = problem.finding().clone();
    (outcome.assessment.objective, outcome.assessment.error) = (finding.objective, finding.error);
    let parties = sums.iter().map(|sums| sums.parties).collect();
    Ok((
        Solved {
            outcome,
            finding,
            agreed,
            shared,
            warnings,
            published,
        },
        parties,
    ))
}

/// The warning for a run that ends on a point which breaches constraints in these `places`.
pub(crate) fn no_feasible_point(places: &str) -> String {
    format!(
        "no feasible point was found, though one may exist, since the problem is not convex. The violation lies {places}."
    )
}
