//! A worker's side of a design: its rows, from the dataset to a matrix.

mod floor;
mod libsvm;
mod remarks;
mod slots;
mod table;

use ndarray::Array2;
use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_core::glm::{Design, Observations, SparseRows, Weighted};
use quorate_core::saved::Nested;
use quorate_formats::table::{Rows, level_key};
use quorate_net::Fault;
use quorate_net::query::fit::{Description, Measurements};
use quorate_net::query::{Disclosure, Query};
use quorate_net::wire::{FitMeasure, FitPrepare, Tally, Task};

use super::facts::{Remark, Statement};
use super::moments::Accumulator;
use super::{Columns, TargetKind};
use crate::dataset::Source;
use slots::Slots;

/// An offset is cut to this before e is raised to it, so that the square of that is finite.
const LARGEST_LOG_OFFSET: f64 = 200.0;
/// Keeps the sums finite when a weight is tiny. Beyond it, separation is never proved anyway.
const LARGEST_LENIENCY: f64 = 1e60;

/// More labels than this are a column of values, and stay at the site.
fn most_labels(wanted: &Columns) -> usize {
    if wanted.target_kind() == TargetKind::Classes {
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
    /// Adds this site's columns to `description`, and gives its distinct labels, if it has any.
    fn describe(&self, site: &str, description: &mut Description) -> Vec<String>;

    /// Matches the rows to the agreed features. Gives the targets, and each feature's moments.
    fn measure(
        &mut self,
        layout: &FitMeasure,
        extras: &Extras,
    ) -> Result<(Vec<f64>, Vec<Accumulator>), Fault>;

    /// The dense rows, row-major, and the sparse ones.
    fn arrange(self: Box<Self>, slots: &Slots) -> (Vec<f64>, SparseRows);
}

/// One site's rows in the agreed coordinates.
pub(crate) struct Matrix {
    pub(crate) rows: Weighted,
    /// How many labels the target has over all sites.
    pub(crate) classes: usize,
    /// Whether the coordinator chose to treat a sharply bent loss as a kink.
    pub(crate) sharp: bool,
}

/// Makes the verb's own site.
type Build = Box<dyn FnOnce(Matrix) -> Box<dyn Site>>;

/// Answers the rounds that agree on a design, and passes all later tasks to the verb's own site.
pub(crate) struct DesignSite {
    wanted: Columns,
    rows: usize,
    min_rows: usize,
    /// The answer to the first round.
    description: Description,
    /// `None` for a site with no usable rows, and once the matrix is built.
    raw: Option<Box<dyn RawRows>>,
    targets: Vec<f64>,
    extras: Extras,
    features: usize,
    classes: usize,
    /// `None` once it has made `prepared`.
    build: Option<Build>,
    prepared: Option<Box<dyn Site>>,
}

impl DesignSite {
    pub(crate) fn read(
        wanted: Columns,
        source: &Source,
        build: impl FnOnce(Matrix) -> Box<dyn Site> + 'static,
    ) -> Result<Self, Fault> {
        let site = &*source.name;
        let mut description = Description::default();
        let (mut notes, mut extras) = (Vec::new(), Extras::default());
        let rows = source.read(&wanted.request())?;
        let mut remarks = Vec::from_iter(
            (!wanted.data.missing.is_empty()).then(|| Remark::Marks { site: site.into() }),
        );
        remarks.extend(remarks::on(&rows, source));
        let raw: Option<Box<dyn RawRows>> =
            match floor::enforce(rows, source, wanted.target_kind().has_labels())? {
                Rows::Empty => None,
                Rows::Table(mut rows) => {
                    (description.rows, description.dropped) =
                        (rows.rows as f64, rows.dropped as f64);
                    description.facts.0 = table::named_columns(&wanted, &rows);
                    let file = source.path.file_name().unwrap_or_default().display();
                    notes.extend(rows.notes.drain(..).map(|note| format!("{file}: {note}")));
                    let rows = (rows.rows > 0)
                        .then(|| table::TableRows::new(&wanted, source, rows, &mut extras));
                    rows.transpose()?.map(|rows| Box::new(rows) as _)
                }
                Rows::Sparse(rows) => {
                    description.rows = rows.labels.len() as f64;
                    let rows = (!rows.labels.is_empty())
                        .then(|| libsvm::LibsvmRows::new(&wanted, rows, &mut extras));
                    rows.transpose()?.map(|rows| Box::new(rows) as _)
                }
            };
        let labels = raw
            .as_ref()
            .map_or(Vec::new(), |raw| raw.describe(site, &mut description));
        let most = most_labels(&wanted).min(20.max(description.rows as usize / 2));
        if labels.len() > most {
            let needed = if wanted.target_kind() == TargetKind::Classes {
                "a few labels"
            } else {
                "two labels"
            };
            return Err(Fault::new(format!(
                "this loss needs {needed}, but the target has over {most} values. Check --target and --loss."
            )));
        }
        notes.extend(
            raw.is_none()
                .then(|| format!("worker {site} has no usable rows.")),
        );
        description.facts.0.extend(
            labels
                .iter()
                .map(|label| Statement::Label { label, site }.write()),
        );
        description
            .facts
            .0
            .extend(notes.iter().map(|text| Statement::Warning { text }.write()));
        description
            .facts
            .0
            .extend(remarks.iter().map(Remark::write));
        Ok(Self {
            wanted,
            rows: description.rows as usize,
            build: Some(Box::new(build)),
            description,
            raw,
            targets: Vec::new(),
            min_rows: source.min_rows,
            extras,
            features: 0,
            classes: 0,
            prepared: None,
        })
    }

    /// How many usable rows the site has.
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    fn measure(&mut self, layout: &FitMeasure) -> Result<Measurements, Fault> {
        self.features = layout.features();
        let mut columns = Vec::new();
        if let Some(raw) = &mut self.raw {
            (self.targets, columns) = raw.measure(layout, &self.extras)?;
        }
        columns.resize(self.features, Accumulator::default());
        self.classes = layout.labels.len();
        let mut leading = [Accumulator::default(); 4];
        let classifies = self.wanted.target_kind().has_labels();
        for (row, &y) in self.targets.iter().enumerate() {
            let weight = self.extras.weight(row);
            let offset = self.extras.offsets.get(row).copied();
            let shift = offset.map_or(0.0, |offset| {
                if self.wanted.log_link {
                    offset.min(LARGEST_LOG_OFFSET).exp()
                } else {
                    offset
                }
            });
            let leniency = match classifies && weight > 0.0 {
                true => (offset.map_or(1.0, |offset| offset.abs().exp()) / (weight * weight))
                    .min(LARGEST_LENIENCY),
                false => 0.0,
            };
            leading
                .iter_mut()
                .zip([1.0, y, shift, leniency])
                .for_each(|(column, x)| column.add(x, weight));
        }
        let [ones, target, offset, leniency] = leading.map(|column| column.sums());
        Ok(Measurements {
            ones,
            target,
            offset,
            leniency,
            features: columns.iter().map(Accumulator::sums).collect(),
        })
    }

    fn prepare(&mut self, plan: &FitPrepare) -> Result<(), Fault> {
        let slots = Slots::new(plan, self.features, self.wanted.intercept)?;
        let is_measured = self.classes >= 2 || !self.wanted.target_kind().has_labels();
        let Some(build) = self.build.take_if(|_| is_measured) else {
            return Err(Fault::protocol("the set-up came out of order"));
        };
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
        self.prepared = Some(build(Matrix {
            rows,
            classes: self.classes,
            sharp: plan.sharp,
        }));
        Ok(())
    }
}

impl Site for DesignSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        match task {
            Task::FitDescribe(query) => Ok(query.reply(std::mem::take(&mut self.description))),
            Task::FitMeasure(layout) => Ok(layout.reply(self.measure(layout)?)),
            Task::FitPrepare(plan) => self.prepare(plan).map(|()| plan.reply(())),
            _ => match &mut self.prepared {
                Some(prepared) => prepared.answer(task),
                None => Err(Fault::protocol("a task came before the design was agreed")),
            },
        }
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        self.prepared.as_mut()?.function()
    }

    fn least_rows(&self) -> usize {
        self.min_rows
    }

    fn allows(&self, disclosure: Disclosure) -> bool {
        match &self.prepared {
            Some(prepared) => prepared.allows(disclosure),
            None => disclosure != Disclosure::SiteFit,
        }
    }

    fn save(&self) -> Option<Nested> {
        self.prepared.as_ref()?.save()
    }

    fn load(&mut self, state: &Nested) -> Option<()> {
        self.prepared.as_mut()?.load(state)
    }
}

/// The class of one of this site's labels.
fn class_of(layout: &FitMeasure, label: &str) -> Result<f64, Fault> {
    let class = layout
        .labels
        .iter()
        .position(|agreed| level_key(agreed) == level_key(label));
    class
        .map(|class| class as f64)
        .ok_or_else(|| Fault::protocol("the agreed labels lack one of this site's"))
}
