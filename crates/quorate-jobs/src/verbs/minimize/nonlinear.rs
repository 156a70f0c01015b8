//! `minimize` on blocks that have second derivatives.

use quorate_admm::Settings;
use quorate_core::subproblem::composite::{Block, NamedProgram};
use quorate_core::subproblem::nonlinear::{NonlinearBlock, PortKind};
use quorate_net::collective::Collective;
use quorate_net::query::Facts;
use quorate_net::wire::DeclareShare;
use quorate_net::{Fault, Halt};

use super::lonely_names;
use crate::dataset::Source;
use crate::report::results::MinimizeResult;
use crate::report::{Values, VerbResult, listed};
use crate::verbs::Answer;
use crate::verbs::coupled::coordinator::Solved;
use crate::verbs::coupled::nonlinear::site::{Names, NonlinearSite};
use crate::verbs::coupled::nonlinear::{self, no_feasible_point};
use crate::verbs::coupled::{TOLERANCE, fact};

const BY_NAME: &str = "by name";

pub(super) fn open(source: &Source, block: Block) -> Result<NonlinearSite, Fault> {
    let refuse = |what| Fault::new(format!("its block {what}"));
    let NamedProgram {
        program,
        variable_names,
        port_names,
        has_names,
        mut on_answer,
    } = block.into_program().map_err(refuse)?;
    let meets = match (has_names, program.ports.first().map(|port| port.kind)) {
        (true, _) => BY_NAME.into(),
        (false, Some(PortKind::Agreed)) => format!("in {} variables", port_names.len()),
        (false, _) => format!("in {} rows", port_names.len()),
    };
    let block = NonlinearBlock::new(program).map_err(refuse)?;
    let mut facts = vec![fact(["meets", &meets, &source.name])];
    facts.extend(block.wrong_derivative().map(|row| {
        let function = row.map_or("its cost".into(), |i| format!("constraint {i}"));
        let warning = format!("worker {}: near the start, the derivatives of {function} do not match its values. The status rests on them, so check them.", source.name);
        fact(["warning", &warning])
    }));
    let rows = (0..block.rows())
        .map(|i| format!("constraint {i}"))
        .collect();
    let publish = move |block: &NonlinearBlock| {
        on_answer
            .iter_mut()
            .for_each(|listener| listener(&block.values()));
        Vec::new()
    };
    Ok(NonlinearSite::new(
        source,
        block,
        Names {
            variables: variable_names,
            rows,
            ports: port_names,
            facts,
        },
        Box::new(publish),
    ))
}

/// Whether the blocks are nonlinear. Either all are, or none.
pub(super) fn is_wanted(described: &Facts, workers: usize) -> Result<bool, Fault> {
    let names = Vec::from_iter(described.of_kind("nonlinear").flatten());
    if names.is_empty() || names.len() == workers {
        return Ok(!names.is_empty());
    }
    Err(Fault::new(format!(
        "only these blocks have second derivatives: {}. Give them to all blocks, or to none.",
        listed(names)
    )))
}

pub(super) async fn coordinate(
    net: &mut Collective<'_>,
    settings: &Settings,
    tolerance: Option<f64>,
    is_warm: bool,
) -> Result<Answer, Halt> {
    let declared = net.sum(DeclareShare::default()).await?;
    let ways = Vec::from_iter(
        declared
            .facts
            .of_kind("meets")
            .filter_map(<[String]>::first_chunk::<2>),
    );
    if let Some([way, worker]) = ways.iter().find(|other| other[0] != ways[0][0]) {
        let [first_way, first] = ways[0];
        return Err(Fault::new(format!("block {first} meets the others {first_way}, but {worker} {way}. Give all blocks the same shape, or names.")).into());
    }
    let has_names = ways.first().is_some_and(|way| way[0] == BY_NAME);
    let tolerance = tolerance.unwrap_or(settings.tolerance(TOLERANCE));
    let (solved, parties) =
        nonlinear::solve(net, &declared, settings, tolerance, 0, is_warm).await?;
    let Solved {
        outcome,
        finding,
        agreed,
        shared,
        mut warnings,
        ..
    } = solved;

    let names = Vec::from_iter(agreed.iter().chain(&shared));
    let lonely = names
        .iter()
        .zip(parties)
        .filter(|(_, parties)| *parties < 1.5);
    warnings.extend(lonely_names(lonely.map(|(name, _)| *name), net.workers()));
    if !finding.is_feasible {
        let own = finding
            .witnesses
            .iter()
            .map(|witness| format!("{} of worker {}", listed(&witness.rows), witness.worker));
        let rows = finding
            .culprits
            .iter()
            .map(|&k| format!("the shared row {}", names[k]));
        let places = Some(Vec::from_iter(own.chain(rows))).filter(|places| !places.is_empty());
        warnings.push(no_feasible_point(&places.map_or(
            "in the blocks' own constraints or bounds".into(),
            |places| format!("in {}", listed(&places)),
        )));
    }
    let values = |names: Vec<String>, numbers: Vec<f64>| {
        (!names.is_empty()).then(|| {
            if has_names {
                Values::Named(names.into_iter().zip(numbers).collect())
            } else {
                Values::Listed(numbers)
            }
        })
    };
    let result = MinimizeResult {
        prices: values(
            shared,
            finding.prices.iter().map(|price| 0.0 - price).collect(),
        ),
        variables: values(agreed, finding.activity),
        violation: finding.violation,
    };
    Ok(Answer {
        outcome,
        tolerance,
        result: VerbResult::Minimize(result),
        warnings,
    })
}
