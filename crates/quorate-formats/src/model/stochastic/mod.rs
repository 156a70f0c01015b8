//! Stochastic programs in SMPS (Birge et al. 1987): a core model, its periods, and its random numbers.

mod distribution;
mod periods;
mod share;
#[cfg(test)]
mod tests;
mod tree;

use std::path::Path;

use foldhash::HashMap;

use super::check_characters;
use super::error::{Flaw, ModelError};
use super::mps::{self, Core};
use crate::{FileError, text};
use periods::Periods;
pub use share::ScenarioShare;
use tree::Tree;

/// A model whose later periods depend on chance.
pub struct StochasticProgram {
    core: Core,
    periods: Periods,
    tree: Tree,
}

impl StochasticProgram {
    /// Reads the core file, the time file and the stochastic file.
    pub fn read(paths: [&Path; 3]) -> Result<Self, FileError> {
        let [core, time, stochastic] = paths.map(text::read_all);
        Self::parse([&core?, &time?, &stochastic?]).map_err(|(k, flaw)| flaw.in_file(paths[k]))
    }

    /// A flaw comes with the index of its file.
    fn parse(texts: [&str; 3]) -> Result<Self, (usize, Flaw)> {
        (0..3).try_for_each(|k| check_characters(texts[k]).map_err(|flaw| (k, flaw)))?;
        let mut core = mps::parse_core(texts[0]).map_err(|flaw| (0, flaw))?;
        let names = Names::of(&core);
        let periods = Periods::parse(texts[1], &names).map_err(|flaw| (1, flaw))?;
        let read = distribution::parse(texts[2], &names, &periods)
            .and_then(|law| Tree::grow(law, &core.model, &periods));
        let (tree, was_rescaled) = read.map_err(|flaw| (2, flaw))?;
        let note = "The probabilities do not quite add up to 1, so they are divided by their sum.";
        core.model.notes.extend(was_rescaled.then(|| note.into()));
        let note = "The stochastic file gives only one scenario, so nothing is random.";
        core.model
            .notes
            .extend((tree.scenarios.len() == 1).then(|| note.into()));
        Ok(Self {
            core,
            periods,
            tree,
        })
    }

    /// The number of scenarios.
    pub fn scenarios(&self) -> usize {
        self.tree.scenarios.len()
    }
}

/// The core's rows and columns by name.
struct Names<'a> {
    core: &'a Core,
    rows: HashMap<&'a str, usize>,
    columns: HashMap<&'a str, usize>,
}

impl<'a> Names<'a> {
    fn of(core: &'a Core) -> Self {
        Self {
            core,
            rows: core
                .model
                .rows
                .iter()
                .map(|row| &*row.name)
                .zip(0..)
                .collect(),
            columns: core
                .model
                .columns
                .iter()
                .map(|column| &*column.name)
                .zip(0..)
                .collect(),
        }
    }

    /// `None` for the objective.
    fn row(&self, name: &str) -> Result<Option<usize>, ModelError> {
        match self.rows.get(name) {
            None if self.core.objective.as_deref() != Some(name) => Err(ModelError::UnknownRow),
            row => Ok(row.copied()),
        }
    }

    fn column(&self, name: &str) -> Result<usize, ModelError> {
        self.columns
            .get(name)
            .copied()
            .ok_or(ModelError::UnknownColumn)
    }
}

/// Shows `read` the number and the words of each line between the one that starts with `title` and
/// ENDATA. Gives the number of that last line.
fn each_line<'a>(
    text: &'a str,
    title: &'static str,
    mut read: impl FnMut(usize, &[&'a str]) -> Result<(), ModelError>,
) -> Result<usize, Flaw> {
    let lines = (1..).zip(text.lines());
    let (mut last, mut has_ended) = (0, false);
    for (number, line) in
        lines.filter(|(_, line)| !line.starts_with('*') && !line.trim().is_empty())
    {
        let words = Vec::from_iter(line.split_whitespace().map(|word| word.trim_matches('\'')));
        let outcome = match std::mem::replace(&mut last, number) {
            0 if [title, "NAME"]
                .iter()
                .any(|word| word.eq_ignore_ascii_case(words[0])) =>
            {
                Ok(())
            }
            0 => Err(ModelError::Expected(title)),
            _ if has_ended => Err(ModelError::AfterEnd("ENDATA")),
            _ if words[0].eq_ignore_ascii_case("ENDATA") => {
                has_ended = true;
                Ok(())
            }
            _ => read(number, &words),
        };
        outcome.map_err(|fault| Flaw::new(number, line, fault))?;
    }
    has_ended
        .then_some(last)
        .ok_or_else(|| Flaw::new(last.max(1), "", ModelError::CutShort("ENDATA")))
}
