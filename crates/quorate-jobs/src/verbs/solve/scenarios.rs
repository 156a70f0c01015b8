//! Deals the scenarios of a stochastic program to workers.

use std::path::{Path, PathBuf};

use quorate_formats::model::{ScenarioShare, StochasticProgram};
use quorate_net::Fault;

use crate::dataset::{Scenarios, Source, file_fault};
use crate::verbs::coupled::fact;
use crate::verbs::coupled::site::Part;

/// The default of `--split`. It does not follow the cores, so that results repeat on every machine.
const WORKERS: usize = 4;
/// The kind of fact that names an agreed column of a later period.
pub(super) const LATER: &str = "later";

/// 0 for a core file, 1 for a time file and 2 for a stochastic one.
fn role(file: &Path) -> usize {
    let name = file
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    match name
        .split('.')
        .skip(1)
        .filter(|ending| !["gz", "txt"].contains(ending))
        .last()
    {
        Some("tim" | "time") => 1,
        Some("sto" | "stoc" | "stoch") => 2,
        _ => 0,
    }
}

pub(crate) fn is_stochastic(files: &[PathBuf]) -> bool {
    files.iter().any(|file| role(file) > 0)
}

pub(super) fn sources(files: &[PathBuf], split: Option<u32>) -> Result<Vec<Source>, Fault> {
    let by_role = [0, 1, 2].map(|wanted| files.iter().find(|file| role(file) == wanted));
    let ([Some(core), Some(time), Some(stochastic)], 3) = (by_role, files.len()) else {
        return Err(Fault::new(
            "a stochastic program is three files. Give MODEL.cor, MODEL.tim and MODEL.sto.",
        ));
    };
    let scenarios = StochasticProgram::read([core, time, stochastic])
        .map_err(file_fault)?
        .scenarios();
    let count = split.map_or(WORKERS, |count| count as usize).min(scenarios);
    let source = |index: usize| Source {
        name: format!("scenarios-{}", index + 1),
        scenarios: Some(Scenarios {
            files: [time.clone(), stochastic.clone()],
            index,
            count,
        }),
        ..Source::whole(core)
    };
    Ok((0..count).map(source).collect())
}

pub(super) fn read(core: &Path, own: &Scenarios) -> Result<Part, Fault> {
    let program =
        StochasticProgram::read([core, &own.files[0], &own.files[1]]).map_err(file_fault)?;
    if program.scenarios() < own.count {
        return Err(Fault::new(
            "its files have changed since the run began. Run the job again.",
        ));
    }
    let ScenarioShare {
        model,
        first,
        later,
    } = program.share(own.index, own.count);
    Ok(Part {
        facts: later
            .iter()
            .map(|&j| fact([LATER, &model.columns[j].name]))
            .collect(),
        agreed: [first, later].concat(),
        model,
        ..Part::default()
    })
}
