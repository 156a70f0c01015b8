//! MATPOWER case files, format version 2: the tables that an optimal power flow needs.

mod ac;
mod area;
mod arithmetic;
mod cost;
mod row;
mod script;
mod statements;
#[cfg(test)]
mod tests;

use std::path::Path;

use foldhash::HashMap;

use crate::{FileError, text};
pub use ac::{AcBus, AcCase, AcGenerator, read_ac};
pub use area::{MOST_ROWS, OneArea};
use cost::cost;
use row::Row;
use script::Fields;

type Flaw = crate::error::Flaw<CaseError>;

/// A power network. Powers are in MW, angles in degrees, impedances per unit.
#[derive(Clone, Debug, PartialEq)]
pub struct Case {
    /// The power that counts as one unit.
    pub base_mva: f64,
    /// In the file's order.
    pub buses: Vec<Bus>,
    /// In the file's order.
    pub generators: Vec<Generator>,
    /// In the file's order.
    pub branches: Vec<Branch>,
    /// In the file's order.
    pub dc_lines: Vec<DcLine>,
    /// The file's other fields that hold numbers.
    pub unused: Vec<String>,
}

impl Case {
    /// The ends of each branch and DC line in service.
    pub fn live_ends(&self) -> impl Iterator<Item = (usize, usize)> {
        let branches = self
            .branches
            .iter()
            .map(|line| (line.in_service, line.ends));
        let lines = branches.chain(
            self.dc_lines
                .iter()
                .map(|line| (line.in_service, line.ends)),
        );
        lines.filter_map(|(in_service, ends)| in_service.then_some(ends))
    }
}

/// A node of the network.
#[derive(Clone, Debug, PartialEq)]
pub struct Bus {
    /// Its number in the file.
    pub id: u64,
    /// Whether angles are measured from it.
    pub is_reference: bool,
    /// False for a bus of type 4.
    pub in_service: bool,
    /// Its demand, with what its shunt draws.
    pub load: f64,
    /// Its area's number in the file.
    pub area: i64,
}

/// A source of power.
#[derive(Clone, Debug, PartialEq)]
pub struct Generator {
    /// An index into the buses.
    pub bus: usize,
    /// False if it or its bus is out of service.
    pub in_service: bool,
    /// Its least and greatest output.
    pub range: (f64, f64),
    /// Convex, if it is in service.
    pub cost: Cost,
}

/// A generator's cost per hour, as a function of its output p.
#[derive(Clone, Debug, PartialEq)]
pub enum Cost {
    /// The coefficients of 1, p and p².
    Polynomial([f64; 3]),
    /// The highest of some lines, each given by its value at 0 and its slope.
    Piecewise(Vec<(f64, f64)>),
}

/// A line or a transformer.
#[derive(Clone, Debug, PartialEq)]
pub struct Branch {
    /// Indices into the buses. Flow is counted from the first to the second.
    pub ends: (usize, usize),
    /// False if it or one of its ends is out of service.
    pub in_service: bool,
    /// r.
    pub resistance: f64,
    /// x.
    pub reactance: f64,
    /// The most flow either way; infinite if the file gives 0.
    pub rating: f64,
    /// The transformer's ratio; 1 if the file gives 0.
    pub tap: f64,
    /// The transformer's phase shift.
    pub shift: f64,
    /// The range of the angle across it; infinite where the file sets no limit.
    pub angles: (f64, f64),
}

/// A line whose flow p is chosen. It takes p from its first bus, and gives p less its losses to the second.
#[derive(Clone, Debug, PartialEq)]
pub struct DcLine {
    /// Indices into the buses.
    pub ends: (usize, usize),
    /// False if it or one of its ends is out of service.
    pub in_service: bool,
    /// The least and greatest p.
    pub range: (f64, f64),
    /// The coefficients of 1 and p in its losses.
    pub losses: (f64, f64),
    /// Convex, if it is in service.
    pub cost: Cost,
}

#[derive(Debug, thiserror::Error)]
enum CaseError {
    #[error("there is no mpc.{0}.\nGive a MATPOWER case of format version 2, with its costs.")]
    Missing(&'static str),
    #[error("the table that starts here is never closed.\nEnd it with ]; or copy the file again.")]
    Unclosed,
    #[error("this is not a number.\nWrite the table as plain numbers, with decimal points.")]
    NotANumber,
    #[error(
        "this statement may change the case, and only plain arithmetic on its tables is carried out.\n\
         Load the case in MATPOWER, and save it again with savecase."
    )]
    Statement,
    #[error(
        "mpc.{0} adds constraints or costs of the case's own, which are not supported.\nRemove it to solve without them."
    )]
    Extension(&'static str),
    #[error("the row has {found} numbers, but needs {needed}.\nCorrect the row.")]
    Width { found: usize, needed: usize },
    #[error("{0}.\nCorrect the row.")]
    Invalid(&'static str),
    #[error("{0} are not supported.\nReplace them, or take them out of service.")]
    Unsupported(&'static str),
    #[error(
        "this file holds one area of an AC network.\nGive --model ac, and the other areas' files."
    )]
    OneArea,
    #[error(
        "this area was written in a later format.\nUpgrade Quorate, or export the areas again."
    )]
    LaterFormat,
    #[error(
        "mpc.{0} and mpc.{0}_rows differ in length.\nTo drop a row, take it out of service. To add one, export the areas again."
    )]
    Renumbered(&'static str),
}

/// Reads a case.
pub fn read(path: &Path) -> Result<Case, FileError> {
    parse(&text::read_all(path)?).map_err(|flaw| flaw.in_file(path))
}

fn is_range(least: f64, most: f64) -> bool {
    least <= most && least < f64::INFINITY && most > f64::NEG_INFINITY
}

fn parse(text: &str) -> Result<Case, Flaw> {
    let fields = script::run(text)?;
    match fields.tables.get("one_area").and_then(|rows| rows.first()) {
        Some(row) => row.fail(CaseError::OneArea),
        None => interpret(text, &fields),
    }
}

fn interpret(text: &str, Fields { tables, unused }: &Fields) -> Result<Case, Flaw> {
    let missing = |name| Flaw::new(text.lines().count().max(1), "", CaseError::Missing(name));
    let table = |name: &'static str| {
        let rows = tables.get(name).ok_or_else(|| missing(name))?;
        // A stray or lost number would shift the columns after it.
        let needed = rows.get(rows.len() / 2).map_or(0, |row| row.cells.len());
        match rows
            .iter()
            .find(|row| row.cells.len() != needed && !name.ends_with("cost"))
        {
            Some(row) => row.fail(CaseError::Width {
                found: row.cells.len(),
                needed,
            }),
            None => Ok(rows),
        }
    };
    let base = table("baseMVA")?
        .first()
        .ok_or_else(|| missing("baseMVA"))?;
    let base_mva = base.first(1, &[0])?[0];
    base.require(
        base_mva > 0.0 && base.cells.len() == 1,
        "baseMVA is not one positive number",
    )?;

    let mut index = HashMap::default();
    let mut buses = Vec::new();
    for row in table("bus")? {
        let cell = row.first(7, &[0, 2, 4, 6])?;
        row.require(
            cell[0] >= 0.0 && cell[0].fract() == 0.0,
            "the bus number is not whole",
        )?;
        row.require(
            [1.0, 2.0, 3.0, 4.0].contains(&cell[1]),
            "the bus type is not 1, 2, 3 or 4",
        )?;
        let is_new = index.insert(cell[0].to_bits(), buses.len()).is_none();
        row.require(is_new, "an earlier bus has the same number")?;
        buses.push(Bus {
            id: cell[0] as u64,
            is_reference: cell[1] == 3.0,
            in_service: cell[1] != 4.0,
            load: cell[2] + cell[4],
            area: cell[6] as i64,
        });
    }
    if !buses.iter().any(|bus| bus.in_service) {
        return Err(missing("bus in service"));
    }
    let bus = |row: &Row, id: f64| match index.get(&id.to_bits()) {
        Some(&bus) => Ok(bus),
        None => row.fail(CaseError::Invalid("there is no bus with this number")),
    };

    let (mut generators, costs) = (Vec::new(), table("gencost")?);
    for (k, row) in table("gen")?.iter().enumerate() {
        let cell = row.first(10, &[])?;
        let bus = bus(row, cell[0])?;
        let in_service = cell[7] > 0.0 && buses[bus].in_service;
        row.require(k < costs.len(), "the generator has no row in mpc.gencost")?;
        row.require(
            is_range(cell[9], cell[8]) || !in_service,
            "Pmin is above Pmax",
        )?;
        let cost = if in_service {
            cost(&costs[k])?
        } else {
            Cost::Polynomial([0.0; 3])
        };
        generators.push(Generator {
            bus,
            in_service,
            range: (cell[9], cell[8]),
            cost,
        });
    }
    // A second set of rows prices reactive power.
    if let Some(extra) = costs.get(generators.len()) {
        extra.require(
            costs.len() == 2 * generators.len(),
            "the cost has no generator",
        )?;
    }

    let mut branches = Vec::new();
    for row in table("branch")? {
        let cell = row.first(11, &[2, 3, 8, 9])?;
        let ends = (bus(row, cell[0])?, bus(row, cell[1])?);
        let in_service = cell[10] > 0.0 && buses[ends.0].in_service && buses[ends.1].in_service;
        let angles = match row.cells.get(11..13) {
            Some(&[least, most]) if least != 0.0 || most != 0.0 => (
                if least <= -360.0 {
                    f64::NEG_INFINITY
                } else {
                    least.min(360.0)
                },
                if most >= 360.0 {
                    f64::INFINITY
                } else {
                    most.max(-360.0)
                },
            ),
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        };
        row.require(
            !in_service || ends.0 != ends.1,
            "the branch joins a bus to itself",
        )?;
        row.require(
            !in_service || cell[2] != 0.0 || cell[3] != 0.0,
            "the impedance is 0",
        )?;
        row.require(!in_service || cell[5] >= 0.0, "the rating is negative")?;
        row.require(
            !in_service || angles.0 <= angles.1,
            "angmin is above angmax",
        )?;
        branches.push(Branch {
            ends,
            in_service,
            resistance: cell[2],
            reactance: cell[3],
            rating: if cell[5] == 0.0 {
                f64::INFINITY
            } else {
                cell[5]
            },
            tap: if cell[8] == 0.0 { 1.0 } else { cell[8] },
            shift: cell[9],
            angles,
        });
    }
    let mut dc_lines = Vec::new();
    let dc_costs = tables.get("dclinecost").filter(|costs| !costs.is_empty());
    let dc_rows = tables.get("dcline").map(|_| table("dcline")).transpose()?;
    for (k, row) in dc_rows.into_iter().flatten().enumerate() {
        let cell = row.first(17, &[15, 16])?;
        let ends = (bus(row, cell[0])?, bus(row, cell[1])?);
        let in_service = cell[2] > 0.0 && buses[ends.0].in_service && buses[ends.1].in_service;
        row.require(
            !in_service || is_range(cell[9], cell[10]),
            "Pmin is above Pmax",
        )?;
        row.require(
            !in_service || ends.0 != ends.1,
            "the line joins a bus to itself",
        )?;
        row.require(
            dc_costs.is_none_or(|costs| k < costs.len()),
            "the line has no row in mpc.dclinecost",
        )?;
        let own_cost = dc_costs.filter(|_| in_service).map(|costs| cost(&costs[k]));
        dc_lines.push(DcLine {
            ends,
            in_service,
            range: (cell[9], cell[10]),
            losses: (cell[15], cell[16]),
            cost: own_cost.transpose()?.unwrap_or(Cost::Polynomial([0.0; 3])),
        });
    }
    Ok(Case {
        base_mva,
        buses,
        generators,
        branches,
        dc_lines,
        unused: unused.iter().cloned().collect(),
    })
}
