//! MPS and QPS, in free and in fixed form.

use foldhash::{HashMap, HashSet};

use super::Model;
use super::builder::{Builder, checked_range, finite, number};
use super::error::{Flaw, ModelError};

/// The two halves of a symmetric matrix may differ by this share.
const SYMMETRY_ROUNDING: f64 = 1e-9;
/// Where the fields of the fixed form start and end.
const FIELDS: [(usize, usize); 6] = [(1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)];

pub(super) fn parse(text: &str) -> Result<Model, Flaw> {
    parse_core(text).map(|core| core.model)
}

/// A row's type, right side and range.
pub(super) type Side = (char, f64, Option<f64>);

/// A model, and what other files need in order to change it.
pub(super) struct Core {
    pub model: Model,
    pub sides: Vec<Side>,
    pub objective: Option<String>,
    /// The names of the sets of right sides and of ranges.
    pub sets: [Option<String>; 2],
}

/// Only names with spaces in them need the fixed form, and those never fit the free one.
pub(super) fn parse_core(text: &str) -> Result<Core, Flaw> {
    parse_as(text, free_fields).or_else(|free| {
        parse_as(text, fixed_fields)
            .map_err(|fixed| if fixed.line > free.line { fixed } else { free })
    })
}

fn free_fields(line: &str) -> Option<Vec<&str>> {
    let is_data = |&(k, word): &(usize, &str)| k < 2 || word != "$";
    Some(
        line.split_whitespace()
            .enumerate()
            .take_while(is_data)
            .map(|(_, word)| word)
            .collect(),
    )
}

fn fixed_fields(line: &str) -> Option<Vec<&str>> {
    let piece = |from: usize, to: usize| line.get(from.min(line.len())..to.min(line.len()));
    let (mut fields, mut end) = (Vec::new(), 0);
    for (from, to) in FIELDS {
        piece(end, from).filter(|gap| gap.trim().is_empty())?;
        fields.extend(Some(piece(from, to)?.trim()).filter(|field| !field.is_empty()));
        end = to;
    }
    piece(end, end + 1)
        .filter(|gap| gap.trim().is_empty())
        .map(|_| fields)
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
enum Section {
    #[default]
    Start,
    Name,
    Sense,
    ObjectiveName,
    Rows,
    Columns,
    Rhs,
    Ranges,
    Bounds,
    Triangle,
    Square,
    End,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Target {
    Objective,
    /// An N row other than the objective, which constrains nothing.
    Ignored,
    Row(usize),
}

#[derive(Default)]
struct Reader<'a> {
    builder: Builder<'a>,
    section: Section,
    line: usize,
    objective: Option<&'a str>,
    rows: HashMap<&'a str, Target>,
    sides: Vec<Side>,
    is_in_markers: bool,

    has_bound: HashSet<usize>,
    /// The first set of RHS, RANGES and BOUNDS is the model's.
    sets: HashMap<Section, &'a str>,
    seen: HashSet<(Section, Target, usize)>,
    /// QMATRIX entries that wait for their mirror image: value and line.
    unmatched: HashMap<(usize, usize), (f64, usize)>,
}

fn parse_as(text: &str, split: fn(&str) -> Option<Vec<&str>>) -> Result<Core, Flaw> {
    let mut reader = Reader::default();
    for (number, line) in (1..).zip(text.lines()) {
        reader.line = number;
        // PuLP marks a maximum by this comment alone.
        if reader.section == Section::Start && line.trim().eq_ignore_ascii_case("*SENSE:Maximize") {
            reader.builder.model.maximize = true;
        }
        if line.starts_with('*') || line.trim().is_empty() {
            continue;
        }
        let fail = |fault| Flaw::new(number, line.trim(), fault);
        if !reader.heading(line).map_err(fail)? {
            let fields = split(line).ok_or_else(|| fail(ModelError::Expected("a line of MPS")))?;
            reader.data(&fields).map_err(fail)?;
        }
    }
    reader.finish()
}

impl<'a> Reader<'a> {
    /// Starts a section, if the line is a heading.
    fn heading(&mut self, line: &'a str) -> Result<bool, ModelError> {
        let words: Vec<&str> = line.split_whitespace().take(3).collect();
        let is_early = self.rows.is_empty() && self.section != Section::Rows;
        let is_flush = !line.starts_with(char::is_whitespace);
        if self.section == Section::End {
            return Err(ModelError::AfterEnd("ENDATA"));
        } else if words.len() > 1 && !is_flush && !is_early {
            return Ok(false);
        }
        self.section = match (words[0].to_ascii_uppercase().as_str(), words.len()) {
            ("NAME", _) if is_early => Section::Name,
            ("OBJSENSE" | "OBJSENS", 1 | 2) => Section::Sense,
            ("OBJNAME", 1 | 2) if is_early => Section::ObjectiveName,
            ("ROWS" | "LAZYCONS", 1) => Section::Rows,
            ("COLUMNS", 1) => Section::Columns,
            ("RHS", 1) => Section::Rhs,
            ("RANGES", 1) => Section::Ranges,
            ("BOUNDS", 1) => Section::Bounds,
            ("QUADOBJ" | "QSECTION", 1) => Section::Triangle,
            ("QSECTION", 2) if Some(words[1]) == self.objective => Section::Triangle,
            ("QMATRIX", 1) => Section::Square,
            ("ENDATA", 1) => Section::End,
            ("QCMATRIX" | "QSECTION", 1 | 2) => {
                return Err(ModelError::Unsupported("quadratic rows"));
            }
            ("SOS" | "SETS", 1) => return Err(ModelError::Unsupported("special ordered sets")),
            ("INDICATORS", 1) => return Err(ModelError::Unsupported("indicator constraints")),
            ("CSECTION", _) => return Err(ModelError::Unsupported("cones")),
            _ => return Ok(false),
        };
        if words.len() == 2 && matches!(self.section, Section::Sense | Section::ObjectiveName) {
            self.data(&words[1..])?;
        }
        Ok(true)
    }

    fn data(&mut self, fields: &[&'a str]) -> Result<(), ModelError> {
        match (self.section, fields) {
            (Section::Start | Section::End, _) => Err(ModelError::NotAModel),
            (Section::Sense, [sense]) => {
                self.builder.model.maximize = match sense.to_ascii_uppercase().as_str() {
                    "MAX" | "MAXIMIZE" => true,
                    "MIN" | "MINIMIZE" => false,
                    _ => return Err(ModelError::Expected("MIN or MAX")),
                };
                Ok(())
            }
            (Section::ObjectiveName, [name]) => {
                self.objective = Some(name);
                Ok(())
            }
            (Section::Name | Section::Sense | Section::ObjectiveName, _) => {
                Err(ModelError::Expected("ROWS"))
            }
            (Section::Rows, [kind, name]) => self.row(kind, name),
            (Section::Rows, _) => Err(ModelError::Expected("a type and a name, or a section")),
            (Section::Columns, [_, "'MARKER'", marker @ ("'INTORG'" | "'INTEND'")]) => {
                self.is_in_markers = *marker == "'INTORG'";
                Ok(())
            }
            (Section::Columns, [name, pairs @ ..]) if matches!(pairs.len(), 2 | 4) => {
                let j = self.builder.column(name);
                self.builder.model.columns[j].is_discrete |= self.is_in_markers;
                pairs
                    .chunks(2)
                    .try_for_each(|pair| self.entry(j, pair[0], pair[1]))
            }
            (Section::Rhs | Section::Ranges, _) if matches!(fields.len(), 2..=5) => {
                let (set, pairs) = fields.split_at(fields.len() % 2);
                if !self.is_first_set(set) {
                    return Ok(());
                }
                pairs
                    .chunks(2)
                    .try_for_each(|pair| self.entry(0, pair[0], pair[1]))
            }
            (Section::Bounds, [kind, rest @ ..]) if matches!(rest.len(), 1..=3) => {
                self.bound(&kind.to_ascii_uppercase(), rest)
            }
            (Section::Bounds, _) => Err(ModelError::Expected("a type, a column and a number")),
            (Section::Triangle | Section::Square, [name, pairs @ ..])
                if matches!(pairs.len(), 2 | 4) =>
            {
                pairs
                    .chunks(2)
                    .try_for_each(|pair| self.square(name, pair[0], pair[1]))
            }
            _ => Err(ModelError::Expected(
                "a name with one or two pairs of a name and a number",
            )),
        }
    }

    fn row(&mut self, kind: &str, name: &'a str) -> Result<(), ModelError> {
        let target = match kind.to_ascii_uppercase().parse() {
            Ok('N') if *self.objective.get_or_insert(name) == name => Target::Objective,
            Ok('N') => {
                self.builder
                    .note("Of several N rows, only the objective is used.");
                Target::Ignored
            }
            Ok(kind @ ('L' | 'G' | 'E')) => {
                self.sides.push((kind, 0.0, None));
                Target::Row(self.builder.model.add_row(name.to_owned(), 0.0, 0.0))
            }
            _ => return Err(ModelError::Expected("a row type N, L, G or E")),
        };
        self.rows
            .insert(name, target)
            .map_or(Ok(()), |_| Err(ModelError::RepeatedRow))
    }

    /// A number in a row: the coefficient of column j, the right side or the range.
    fn entry(&mut self, j: usize, row: &str, value: &str) -> Result<(), ModelError> {
        let target = *self.rows.get(row).ok_or(ModelError::UnknownRow)?;
        let value = number(value)?;
        if target != Target::Ignored && !self.seen.insert((self.section, target, j)) {
            return Err(ModelError::RepeatedEntry);
        }
        let model = &mut self.builder.model;
        match (self.section, target) {
            (Section::Columns, Target::Objective) => model.columns[j].cost = finite(value)?,
            (Section::Columns, Target::Row(i)) => model.entries.push((i, j, finite(value)?)),
            (Section::Rhs, Target::Objective) => model.constant = 0.0 - finite(value)?,
            (Section::Rhs, Target::Row(i)) => self.sides[i].1 = value,
            (Section::Ranges, Target::Row(i)) => self.sides[i].2 = Some(value),
            _ => {}
        }
        match target {
            Target::Row(i) => row_range(self.sides[i]).map(drop),
            _ => Ok(()),
        }
    }

    fn is_first_set(&mut self, set: &[&'a str]) -> bool {
        let is_first = set
            .iter()
            .all(|name| self.sets.entry(self.section).or_insert(name) == name);
        if !is_first {
            self.builder
                .note("Of several sets in RHS, RANGES or BOUNDS, only the first is used.");
        }
        is_first
    }

    fn bound(&mut self, kind: &str, rest: &[&'a str]) -> Result<(), ModelError> {
        // The set's name may be left out, and so may the number of a type that needs none.
        let needs_number = matches!(kind, "UP" | "LO" | "FX" | "LI" | "UI");
        let (set, name, value) = match rest {
            [_, name, value] => (&rest[..1], name, Some(value)),
            [_, name]
                if !needs_number
                    && (self.builder.columns.contains_key(name) || number(name).is_err()) =>
            {
                (&rest[..1], name, None)
            }
            [name, value] => (&rest[..0], name, Some(value)),
            [name] if !needs_number => (&rest[..0], name, None),
            _ => return Err(ModelError::Expected("a type, a column and a number")),
        };
        let value = value.map(|word| number(word)).transpose()?;
        if !self.is_first_set(set) {
            return Ok(());
        }
        let j = self.builder.late_column(name, self.line);
        let (lower, upper) = match kind {
            "UP" | "UI" | "SC" | "SI" => (None, value),
            "LO" | "LI" => (value, None),
            "FX" => (value, value),
            "FR" => (Some(f64::NEG_INFINITY), Some(f64::INFINITY)),
            "MI" => (Some(f64::NEG_INFINITY), None),
            "PL" => (None, Some(f64::INFINITY)),
            "BV" => (Some(0.0), Some(1.0)),
            _ => {
                return Err(ModelError::Expected(
                    "UP, LO, FX, FR, MI, PL, BV, LI, UI, SC or SI",
                ));
            }
        };

        if matches!(kind, "SC" | "SI") {
            self.builder.make_semi_continuous(j);
        }
        self.has_bound.insert(j);
        self.builder.model.columns[j].is_discrete |= matches!(kind, "BV" | "LI" | "UI");
        self.builder.bound(j, lower, upper)
    }

    fn square(&mut self, first: &str, second: &str, value: &str) -> Result<(), ModelError> {
        let (i, j) = (self.known_column(first)?, self.known_column(second)?);
        let value = finite(number(value)?)?;
        let (low, high) = (i.min(j), i.max(j));
        if self.section == Section::Triangle {
            if !self
                .seen
                .insert((Section::Triangle, Target::Row(low), high))
            {
                return Err(ModelError::MirroredEntry);
            }
        } else if !self.seen.insert((Section::Square, Target::Row(i), j)) {
            return Err(ModelError::RepeatedEntry);
        } else if let Some((mirror, _)) = self.unmatched.remove(&(j, i)) {
            let is_equal = (mirror - value).abs() <= SYMMETRY_ROUNDING * value.abs();
            return if is_equal {
                Ok(())
            } else {
                Err(ModelError::Asymmetric)
            };
        } else if i != j && value != 0.0 {
            self.unmatched.insert((i, j), (value, self.line));
        }
        self.builder.model.quadratic.push((low, high, value));
        Ok(())
    }

    fn known_column(&self, name: &str) -> Result<usize, ModelError> {
        self.builder
            .columns
            .get(name)
            .copied()
            .ok_or(ModelError::UnknownColumn)
    }

    fn finish(mut self) -> Result<Core, Flaw> {
        let fail = |fault| Flaw::new(self.line.max(1), "", fault);
        match self.section {
            Section::End => {}
            Section::Start => return Err(fail(ModelError::NotAModel)),
            _ => return Err(fail(ModelError::CutShort("ENDATA"))),
        }
        if let Some(line) = self.unmatched.values().map(|&(_, line)| line).min() {
            return Err(Flaw::new(line, "", ModelError::Asymmetric));
        }
        if self
            .objective
            .is_some_and(|name| self.rows.get(name) != Some(&Target::Objective))
        {
            return Err(fail(ModelError::Expected(
                "an N row with the name that OBJNAME gives",
            )));
        }
        for (row, &side) in self.builder.model.rows.iter_mut().zip(&self.sides) {
            (row.lower, row.upper) = row_range(side).map_err(fail)?;
        }
        for j in 0..self.builder.model.columns.len() {
            if self.builder.model.columns[j].is_discrete && !self.has_bound.contains(&j) {
                self.builder.model.columns[j].upper = 1.0;
                self.builder
                    .note("An integer column with no bounds is taken to be 0 or 1.");
            }
        }
        Ok(Core {
            model: self.builder.finish().map_err(fail)?,
            sides: self.sides,
            objective: self.objective.map(String::from),
            sets: [Section::Rhs, Section::Ranges]
                .map(|section| self.sets.get(&section).map(|&name| name.into())),
        })
    }
}

pub(super) fn row_range((kind, side, range): Side) -> Result<(f64, f64), ModelError> {
    match (kind, range) {
        ('L', None) => checked_range(f64::NEG_INFINITY, side),
        ('G', None) => checked_range(side, f64::INFINITY),
        ('L', Some(range)) => checked_range(side - range.abs(), side),
        ('G', Some(range)) => checked_range(side, side + range.abs()),
        (_, range) => {
            let range = range.unwrap_or(0.0);
            checked_range(side + range.min(0.0), side + range.max(0.0))
        }
    }
}
