//! Linear and quadratic programs with names: MPS, QPS and CPLEX LP files, `.dec` blocks, and SMPS.
//! `docs/reference/files.md` gives the rules.

mod blocks;
mod builder;
mod error;
mod lp;
mod mps;
mod stochastic;
#[cfg(test)]
mod tests;
mod tokens;
mod write;

use std::path::Path;

use crate::{FileError, text};
pub use blocks::{Blocks, read_blocks};
pub use stochastic::{ScenarioShare, StochasticProgram};
pub use write::write_qps;

/// Minimize or maximize constant + Σ cost·x + xᵀQx/2, with rows and columns within their ranges.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    /// Whether the objective is to be as large as possible.
    pub maximize: bool,
    /// The objective at x = 0.
    pub constant: f64,
    /// The variables, in the file's order.
    pub columns: Vec<Column>,
    /// The constraints, in the file's order.
    pub rows: Vec<Row>,
    /// The rows' coefficients as (row, column, value). Repeated entries add up.
    pub entries: Vec<(usize, usize, f64)>,
    /// The upper triangle of Q, likewise.
    pub quadratic: Vec<(usize, usize, f64)>,
    /// Warnings for the user. They quote nothing from the file.
    pub notes: Vec<String>,
}

/// A variable.
#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    /// Its name.
    pub name: String,
    /// Its coefficient in the objective.
    pub cost: f64,
    /// Its least value, or minus infinity.
    pub lower: f64,
    /// Its greatest value, or infinity.
    pub upper: f64,
    /// Whether it is integer or semi-continuous. The range is then that of its relaxation.
    pub is_discrete: bool,
}

/// A constraint.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// Its name.
    pub name: String,
    /// The least value of its left side, or minus infinity.
    pub lower: f64,
    /// The greatest value of its left side, or infinity.
    pub upper: f64,
}

impl Model {
    /// Adds a continuous column, and returns its index.
    pub fn add_column(&mut self, name: String, cost: f64, lower: f64, upper: f64) -> usize {
        self.columns.push(Column {
            name,
            cost,
            lower,
            upper,
            is_discrete: false,
        });
        self.columns.len() - 1
    }

    /// Adds a row with no coefficients yet, and returns its index.
    pub fn add_row(&mut self, name: String, lower: f64, upper: f64) -> usize {
        self.rows.push(Row { name, lower, upper });
        self.rows.len() - 1
    }
}

/// Reads an MPS, QPS or CPLEX LP file, told apart by their content.
pub fn read(path: &Path) -> Result<Model, FileError> {
    parse(&text::read_all(path)?).map_err(|flaw| flaw.in_file(path))
}

/// In a name, a control character would silently make another column.
fn check_characters(text: &str) -> Result<(), error::Flaw> {
    let is_damaged = |line: &str| line.contains(|c: char| c.is_control() && !c.is_whitespace());
    if let Some(before) = text.lines().position(is_damaged) {
        return Err(error::Flaw::new(
            before + 1,
            "",
            error::ModelError::ControlCharacter,
        ));
    }
    Ok(())
}

fn parse(text: &str) -> Result<Model, error::Flaw> {
    check_characters(text)?;
    let mut lines = text.lines().map(str::trim);
    let first = lines.find(|line| !line.is_empty() && !line.starts_with('*'));
    let word = first
        .and_then(|line| line.split_whitespace().next())
        .unwrap_or_default();
    if word.starts_with('\\') || tokens::section(word).is_some() {
        lp::parse(text)
    } else {
        mps::parse(text)
    }
}
