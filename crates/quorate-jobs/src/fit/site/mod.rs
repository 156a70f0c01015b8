//! A worker's side of `fit`: its rows, from the file to a function.

mod floor;
mod libsvm;
mod prepared;
mod slots;
mod table;

use ndarray::Array2;
use quorate_admm::Fault;
use quorate_admm::wire::{FitMeasure, FitPrepare, Tally, Task};
use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_core::glm::{Design, Observations, SparseRows, Weighted};
use quorate_formats::table::Rows;

use super::Fit;
use super::facts::Statement;
use super::family::{Link, Target};
use super::moments::Accumulator;
use super::options::Folds;
use crate::Source;
use prepared::Prepared;
use slots::Slots;

/// More labels than this are a column of values, and stay at the site.
fn most_labels(fit: &Fit) -> usize {
    if fit.family().target == Target::Classes {
        1000
    } else {
        10
    }
}

/// What each row has beside its features. A list is empty if no option asks for it.
#[derive(Default)]
struct Extras {
    weights: Vec<f64>,
    offsets: Vec<f64>,
    times: Vec<f64>,
}

impl Extras {
    fn weight(&self, row: usize) -> f64 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }
}

/// Rows in the form that their file gave them.
trait RawRows {
    /// Adds this site's columns to `tally`, and gives its distinct labels, if it has any.
    fn describe(&self, site: &str, tally: &mut Tally) -> Vec<String>;

    /// Matches the rows to the agreed features. Gives the targets, and each feature's moments.
    fn measure(
        &mut self,
        layout: &FitMeasure,
        extras: &Extras,
    ) -> Result<(Vec<f64>, Vec<Accumulator>), Fault>;

    /// The dense rows, row-major, and the sparse ones.
    fn arrange(self: Box<Self>, slots: &Slots) -> (Vec<f64>, SparseRows);
}

pub(super) struct FitSite {
    fit: Fit,
    name: String,
    min_rows: usize,
    /// The answer to the first round.
    description: Tally,
    /// `None` for a site with no usable rows, and once the function is built.
    raw: Option<Box<dyn RawRows>>,
    targets: Vec<f64>,
    extras: Extras,
    features: usize,
    classes: usize,
    prepared: Option<Prepared>,
}

impl FitSite {
    pub(super) fn read(fit: &Fit, source: &Source) -> Result<Self, Fault> {
        let site = &*source.name;
        let mut description = Tally::of(vec![0.0; 2]);
        let (mut notes, mut extras) = (Vec::new(), Extras::default());
        let rows = source.read(&fit.request())?;
        let raw: Option<Box<dyn RawRows>> =
            match floor::enforce(rows, source, fit.family().target.has_labels())? {
                Rows::Empty => None,
                Rows::Table(mut rows) => {
                    description.sums = vec![rows.rows as f64, rows.dropped as f64];
                    description.facts = table::named_columns(fit, &rows);
                    let file = source.path.file_name().unwrap_or_default().display();
                    notes.extend(rows.notes.drain(..).map(|note| format!("{file}: {note}")));
                    let rows = (rows.rows > 0)
                        .then(|| table::TableRows::new(fit, source, rows, &mut extras));
                    rows.transpose()?.map(|rows| Box::new(rows) as _)
                }
                Rows::Sparse(rows) => {
                    description.sums[0] = rows.labels.len() as f64;
                    let rows = (!rows.labels.is_empty())
                        .then(|| libsvm::LibsvmRows::new(fit, rows, &mut extras));
                    rows.transpose()?.map(|rows| Box::new(rows) as _)
                }
            };
        if let Some(Folds::Within(folds)) = fit.cv {
            source.require_rows(
                description.sums[0] as usize / folds.max(1) as usize,
                "a fold of --cv",
            )?;
        }
        let labels = raw
            .as_ref()
            .map_or(Vec::new(), |raw| raw.describe(site, &mut description));
        let most = most_labels(fit).min(20.max(description.sums[0] as usize / 2));
        if labels.len() > most {
            let wanted = if fit.family().target == Target::Classes {
                "a few labels"
            } else {
                "two labels"
            };
            return Err(Fault::new(format!(
                "this loss needs {wanted}, but the target has over {most} values. Check --target and --loss."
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
            name: source.name.clone(),
            min_rows: source.min_rows,
            extras,
            features: 0,
            classes: 0,
            prepared: None,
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
            (self.targets, columns) = raw.measure(layout, &self.extras)?;
        }
        columns.resize(self.features, Accumulator::default());
        self.classes = layout.labels.len();
        let (mut leading, link) = ([Accumulator::default(); 4], self.fit.family().link);
        let classifies = self.fit.family().target.has_labels();
        for (row, &y) in self.targets.iter().enumerate() {
            let weight = self.extras.weight(row);
            let offset = self.extras.offsets.get(row).copied();
            let shift = offset.map_or(0.0, |offset| {
                if link == Link::Log {
                    offset.min(200.0).exp()
                } else {
                    offset
                }
            });
            let leniency = match classifies && weight > 0.0 {
                true => {
                    (offset.map_or(1.0, |offset| offset.abs().exp()) / (weight * weight)).min(1e60)
                }
                false => 0.0,
            };
            leading
                .iter_mut()
                .zip([1.0, y, shift, leniency])
                .for_each(|(column, x)| column.add(x, weight));
        }
        Ok(Tally::of(
            leading
                .iter()
                .chain(&columns)
                .flat_map(Accumulator::sums)
                .collect(),
        ))
    }

    fn prepare(&mut self, plan: &FitPrepare) -> Result<Tally, Fault> {
        let slots = Slots::new(plan, self.features, self.fit.has_intercept())?;
        if self.prepared.is_some() || (self.classes < 2 && self.fit.family().target.has_labels()) {
            return Err(Fault::protocol("the set-up came out of order"));
        }
        let mut targets = std::mem::take(&mut self.targets);
        targets.iter_mut().for_each(|y| *y -= plan.target_centre);
        let (dense, mut sparse) = match self.raw.take() {
            Some(raw) if !targets.is_empty() => raw.arrange(&slots),
            _ => (Vec::new(), SparseRows::empty(0)),
        };
        sparse.width = plan.features.len() - plan.dense as usize;
        let dense = Array2::from_shape_vec((targets.len(), slots.blank_row.len()), dense)
            .map_err(Fault::protocol)?;
        let Extras {
            weights,
            offsets,
            times,
        } = std::mem::take(&mut self.extras);
        let rows = Observations {
            design: Design::new(dense, sparse),
            targets,
            offsets,
            times,
        };
        let rows = Weighted::new(rows.into(), weights, plan.pooled_weight);
        self.prepared = Some(Prepared::new(
            self.fit.clone(),
            self.name.clone(),
            rows,
            self.classes,
            plan.sharp,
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
            _ => match &mut self.prepared {
                Some(prepared) => prepared.answer(task),
                None => Err(Fault::protocol("a task came before the set-up of `fit`")),
            },
        }
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        self.prepared.as_mut()?.function()
    }

    fn least_rows(&self) -> usize {
        self.min_rows
    }
}

/// The class of one of this site's labels.
fn class_of(layout: &FitMeasure, label: &str) -> Result<f64, Fault> {
    let class = layout.labels.iter().position(|agreed| agreed == label);
    class
        .map(|class| class as f64)
        .ok_or_else(|| Fault::protocol("the agreed labels lack one of this site's"))
}
