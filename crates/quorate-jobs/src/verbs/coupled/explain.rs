//! Puts a certificate of coupled programs into words.

use quorate_admm::Status;
use quorate_admm::problems::sharing::Witness;

use super::coordinator::Solved;
use crate::report::listed;

/// Why there is no optimum, and the names of what is at fault. `None` if there may be one.
pub(crate) fn explain(solved: &Solved) -> Option<(String, Vec<String>)> {
    let Solved {
        finding,
        agreed,
        shared,
        ..
    } = solved;
    let name = |&k: &usize| {
        agreed
            .get(k)
            .unwrap_or_else(|| &shared[k - agreed.len()])
            .clone()
    };
    let coupled: Vec<String> = finding.culprits.iter().map(name).collect();
    let alone: Vec<&Witness> = finding
        .witnesses
        .iter()
        .filter(|witness| witness.is_alone)
        .collect();
    Some(match solved.outcome.status {
        Status::Infeasible if alone.is_empty() => {
            let reason = format!(
                "the workers cannot all meet these together: {}. Loosen one of them.",
                listed(&coupled)
            );
            (reason, coupled)
        }
        Status::Infeasible => {
            let each = alone.iter().map(|w| {
                format!(
                    "worker {} is infeasible by itself, in {}",
                    w.worker,
                    rows(w)
                )
            });
            let reason = format!(
                "{}. Loosen one of those rows or a bound in them.",
                Vec::from_iter(each).join("; ")
            );
            (
                reason,
                alone
                    .iter()
                    .flat_map(|witness| witness.rows.clone())
                    .collect(),
            )
        }
        Status::Unbounded => {
            let along = if coupled.is_empty() {
                String::new()
            } else {
                format!(" along {}", listed(&coupled))
            };
            let reason = format!(
                "the objective improves without end{along}. Each worker names its own columns that move; \
                 give one of them a bound."
            );
            (reason, coupled)
        }
        _ => return None,
    })
}

fn rows(witness: &Witness) -> String {
    match witness.row_count - witness.rows.len() {
        0 => format!("the rows {}", witness.rows.join(", ")),
        more => format!("the rows {} and {more} more", witness.rows.join(", ")),
    }
}
