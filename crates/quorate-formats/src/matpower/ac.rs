//! The columns of a case that only an AC power flow needs. A DC one may lack them.

use std::path::Path;

use super::area::OneArea;
use super::row::Row;
use super::script::{self, Fields};
use super::{Case, Cost, Flaw, cost, interpret, is_range};
use crate::{FileError, text};

/// A network with its voltages and reactive power, in MVAr. The lists go with those of `case`.
pub struct AcCase {
    /// What a DC power flow has too.
    pub case: Case,
    /// Per bus.
    pub buses: Vec<AcBus>,
    /// Per generator.
    pub generators: Vec<AcGenerator>,
    /// Per branch: its whole charging susceptance, per unit.
    pub charging: Vec<f64>,
    /// Per DC line: the range of the reactive power that it gives to each end.
    pub converters: Vec<[(f64, f64); 2]>,
    /// Its place in the whole network, if it is only one area.
    pub one_area: Option<OneArea>,
    pub(super) fields: Fields,
}

/// A bus's demands and limits.
pub struct AcBus {
    /// Real and reactive, without the shunt's.
    pub demand: [f64; 2],
    /// What the shunt draws at a voltage of 1, likewise.
    pub shunt: [f64; 2],
    /// The range of its voltage, per unit.
    pub voltage: (f64, f64),
}

/// A generator's reactive side.
pub struct AcGenerator {
    /// Its least and greatest reactive output.
    pub range: (f64, f64),
    /// The cost of that, if the case has one.
    pub cost: Option<Cost>,
    /// Whether it has a capability curve, or is a load with a fixed power factor.
    pub ties_its_outputs: bool,
}

/// Reads a case, or one area of one.
pub fn read_ac(path: &Path) -> Result<AcCase, FileError> {
    AcCase::from_text(&text::read_all(path)?, path)
}

impl AcCase {
    /// Reads the text of a case. Errors name `path`.
    pub fn from_text(text: &str, path: &Path) -> Result<Self, FileError> {
        Self::parse(text).map_err(|flaw| flaw.in_file(path))
    }

    pub(super) fn parse(text: &str) -> Result<Self, Flaw> {
        let fields = script::run(text)?;
        let case = interpret(text, &fields)?;
        let rows = |name| fields.tables.get(name).map_or(&[][..], |rows| &rows[..]);
        let bus = |(row, bus): (&Row, &super::Bus)| {
            let cell = row.first(13, &[3, 5])?;
            let has_range = is_range(cell[12], cell[11]) && cell[11] > 0.0;
            row.require(
                has_range || !bus.in_service,
                "Vmax is below Vmin, or is not positive",
            )?;
            Ok(AcBus {
                demand: [cell[2], cell[3]],
                shunt: [cell[4], -cell[5]],
                voltage: (cell[12].max(0.0), cell[11]),
            })
        };
        let generator = |(k, (row, generator)): (usize, (&Row, &super::Generator))| {
            let cell = &row.cells;
            row.require(
                is_range(cell[4], cell[3]) || !generator.in_service,
                "Qmin is above Qmax",
            )?;
            let priced = rows("gencost")
                .get(case.generators.len() + k)
                .filter(|_| generator.in_service);
            let has_curve = cell
                .get(10..12)
                .is_some_and(|points| points[0] != points[1]);
            let is_load = generator.range.0 < 0.0 && generator.range.1 == 0.0 && cell[4] != cell[3];
            Ok(AcGenerator {
                range: (cell[4], cell[3]),
                cost: priced.map(cost).transpose()?,
                ties_its_outputs: generator.in_service && (has_curve || is_load),
            })
        };
        let converter = |(row, line): (&Row, &super::DcLine)| {
            let ranges = [11, 13].map(|k| (row.cells[k], row.cells[k + 1]));
            let has_ranges = ranges.iter().all(|&(least, most)| is_range(least, most));
            row.require(has_ranges || !line.in_service, "Qmin is above Qmax")
                .map(|()| ranges)
        };
        Ok(Self {
            buses: rows("bus")
                .iter()
                .zip(&case.buses)
                .map(bus)
                .collect::<Result<_, _>>()?,
            generators: rows("gen")
                .iter()
                .zip(&case.generators)
                .enumerate()
                .map(generator)
                .collect::<Result<_, _>>()?,
            charging: rows("branch")
                .iter()
                .map(|row| Ok(row.first(5, &[4])?[4]))
                .collect::<Result<_, _>>()?,
            converters: rows("dcline")
                .iter()
                .zip(&case.dc_lines)
                .map(converter)
                .collect::<Result<_, _>>()?,
            one_area: OneArea::read(&fields, &case)?,
            case,
            fields,
        })
    }
}
