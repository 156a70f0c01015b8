//! A worker's side of `fit`: its rows, from the file to a function.

mod floor;
mod libsvm;
mod table;

use ndarray::Array2;
use quorate_admm::Fault;
use quorate_admm::wire::{FitMeasure, FitPrepare, Tally, Task, check_vector};
use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_core::glm::{Design, Glm, SparseRows};
use quorate_formats::table::{Rows, read};

use super::Fit;
use super::facts::Statement;
use super::moments::Accumulator;
use crate::Source;
use crate::source::file_fault;

/// More labels than this are a column of values, and stay at the site.
const MOST_LABELS: usize = 10;

/// Rows in the form that their file gave them.
trait RawRows {
    /// Adds this site's columns to `tally`, and gives its distinct labels, if it has any.
    fn describe(&self, site: &str, tally: &mut Tally) -> Vec<String>;

    /// Matches the rows to the agreed features. Gives the targets, and each feature's moments.
    fn measure(&mut self, layout: &FitMeasure) -> Result<(Vec<f64>, Vec<Accumulator>), Fault>;

    /// The dense rows, row-major, and the sparse ones.
    fn arrange(self: Box<Self>, slots: &Slots) -> (Vec<f64>, SparseRows);
}

pub(super) struct FitSite {
    fit: Fit,
    /// The answer to the first round.
    description: Tally,
    /// `None` for a site with no usable rows, and once the function is built.
    raw: Option<Box<dyn RawRows>>,
    targets: Vec<f64>,
    features: usize,
    function: Option<Glm>,
}

impl FitSite {
    pub(super) fn read(fit: &Fit, source: &Source) -> Result<Self, Fault> {
        let site = &*source.name;
        let mut description = Tally::of(vec![0.0; 2]);
        let mut notes = Vec::new();
        let rows = read(&source.path, &fit.request(), &source.part).map_err(file_fault)?;
        let raw: Option<Box<dyn RawRows>> =
            match floor::enforce(rows, source, fit.loss.classifies())? {
                Rows::Empty => None,
                Rows::Table(mut rows) => {
                    description.sums = vec![rows.rows as f64, rows.dropped as f64];
                    description.facts = table::named_columns(fit, &rows);
                    let file = source.path.file_name().unwrap_or_default().display();
                    notes.extend(rows.notes.drain(..).map(|note| format!("{file}: {note}")));
                    let rows = (rows.rows > 0).then(|| table::TableRows::new(fit, source, rows));
                    rows.transpose()?.map(|rows| Box::new(rows) as _)
                }
                Rows::Sparse(rows) => {
                    description.sums[0] = rows.labels.len() as f64;
                    let rows =
                        (!rows.labels.is_empty()).then(|| libsvm::LibsvmRows::new(fit, rows));
                    rows.transpose()?.map(|rows| Box::new(rows) as _)
                }
            };
        let labels = raw
            .as_ref()
            .map_or(Vec::new(), |raw| raw.describe(site, &mut description));
        if labels.len() > MOST_LABELS {
            return Err(Fault::new(format!(
                "this loss needs two labels, but the target has over {MOST_LABELS} values. Check --target and --loss."
            )));
        }
        notes.extend(
            raw.is_none()
                .then(|| format!("worker {site} has no usable rows.")),
        );
        description.facts.extend(
            labels
                .iter()
                .map(|label| Statement::Label { label, site }.write()),
        );
        description
            .facts
            .extend(notes.iter().map(|text| Statement::Warning { text }.write()));
        Ok(Self {
            fit: fit.clone(),
            description,
            raw,
            targets: Vec::new(),
            features: 0,
            function: None,
        })
    }

    fn measure(&mut self, layout: &FitMeasure) -> Result<Tally, Fault> {
        let width = |column: &quorate_admm::wire::fit_measure::Column| match column.is_text {
            true => column.levels.len().saturating_sub(1),
            false => 1,
        };
        self.features = layout.indices.len() + layout.columns.iter().map(width).sum::<usize>();
        let mut columns = Vec::new();
        if let Some(raw) = &mut self.raw {
            (self.targets, columns) = raw.measure(layout)?;
        }
        columns.resize(self.features, Accumulator::default());
        let mut target = Accumulator::default();
        self.targets.iter().for_each(|&y| target.add(y));
        Ok(Tally::of(
            [target]
                .iter()
                .chain(&columns)
                .flat_map(Accumulator::sums)
                .collect(),
        ))
    }

    fn prepare(&mut self, plan: &FitPrepare) -> Result<Tally, Fault> {
        let slots = Slots::new(plan, self.features, !self.fit.no_intercept)?;
        let mut targets = std::mem::take(&mut self.targets);
        targets.iter_mut().for_each(|y| *y -= plan.target_centre);
        let (dense, mut sparse) = match self.raw.take() {
            Some(raw) if !targets.is_empty() => raw.arrange(&slots),
            _ => (Vec::new(), SparseRows::empty(0)),
        };
        sparse.width = plan.features.len() - plan.dense as usize;
        let dense = Array2::from_shape_vec((targets.len(), slots.blank_row.len()), dense)
            .map_err(Fault::protocol)?;
        self.function = Some(Glm::new(
            Design::new(dense, sparse),
            targets,
            self.fit.loss.build(),
            plan.pooled_rows,
        ));
        Ok(Tally::default())
    }
}

impl Site for FitSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        match task {
            Task::FitDescribe(_) => Ok(std::mem::take(&mut self.description)),
            Task::FitMeasure(layout) => self.measure(layout),
            Task::FitPrepare(plan) => self.prepare(plan),
            _ => Err(Fault::protocol("a task of another verb came during `fit`")),
        }
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        self.function.as_mut().map(|glm| glm as _)
    }
}

/// Where each agreed feature goes in the design matrix.
struct Slots {
    by_feature: Vec<Slot>,
    /// The dense part of a row whose features are all zero.
    blank_row: Vec<f64>,
}

#[derive(Clone, Copy)]
enum Slot {
    LeftOut,
    Dense {
        column: usize,
        centre: f64,
        factor: f64,
    },
    Sparse {
        column: u32,
        factor: f64,
    },
}

impl Slots {
    fn new(plan: &FitPrepare, features: usize, intercept: bool) -> Result<Self, Fault> {
        check_vector(&plan.centre, plan.dense as usize)?;
        check_vector(&plan.scale, plan.features.len())?;
        let invalid = || Fault::protocol("the features to prepare are not valid");
        let (dense, sparse) = plan
            .features
            .split_at_checked(plan.centre.len())
            .ok_or_else(invalid)?;
        if ![dense, sparse]
            .iter()
            .all(|part| part.is_sorted_by(|a, b| a < b))
        {
            return Err(invalid());
        }
        let mut slots = Self {
            by_feature: vec![Slot::LeftOut; features],
            blank_row: vec![1.0; usize::from(intercept)],
        };
        for (position, (&feature, scale)) in plan.features.iter().zip(&plan.scale).enumerate() {
            let factor = 1.0 / scale;
            *slots
                .by_feature
                .get_mut(feature as usize)
                .ok_or_else(invalid)? = match plan.centre.get(position) {
                Some(&centre) => {
                    slots.blank_row.push(-centre * factor);
                    Slot::Dense {
                        column: slots.blank_row.len() - 1,
                        centre,
                        factor,
                    }
                }
                None => Slot::Sparse {
                    column: (position - dense.len()) as u32,
                    factor,
                },
            };
        }
        Ok(slots)
    }

    /// Writes a dense feature into `row`. A sparse one comes back as an entry.
    fn place(&self, feature: usize, x: f64, row: &mut [f64]) -> Option<(u32, f64)> {
        match self.by_feature[feature] {
            Slot::LeftOut => None,
            Slot::Dense {
                column,
                centre,
                factor,
            } => {
                row[column] = (x - centre) * factor;
                None
            }
            Slot::Sparse { column, factor } => Some((column, x * factor)),
        }
    }
}
