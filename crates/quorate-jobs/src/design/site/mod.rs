//! A worker's side of a design: its rows, from the dataset to a matrix.

mod floor;
mod frame;
mod libsvm;
pub(crate) mod remarks;
mod slots;
mod table;

use std::collections::HashMap;

use ndarray::Array2;
use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_core::glm::{Design, FollowUp, Observations, SparseRows, Weighted};
use quorate_core::saved::Nested;
use quorate_formats::table::{Rows, level_key};
use quorate_net::Fault;
use quorate_net::query::fit::{Description, Measurements};
use quorate_net::query::study::Counts;
use quorate_net::query::{Disclosure, Query};
use quorate_net::wire::{CountUpTo, FitMeasure, FitPrepare, Tally, Task};

use super::facts::{Remark, Statement};
use super::moments::Accumulator;
use super::quantiles::Sorted;
use super::schema::MOST_FEATURES;
use super::{Columns, TargetKind, event_times};
use crate::dataset::{Consent, Source};
use crate::formula::Coding;
pub(crate) use floor::deal;
use frame::Frame;
use slots::Slots;
pub(crate) use table::{looks_like_ids, named_columns};

/// An offset is cut to this before e is raised to it, so that the square of that is finite.
const LARGEST_LOG_OFFSET: f64 = 200.0;
/// Sites' risks are added on one scale, which must leave room for the coefficients.
const WIDEST_POOLED_OFFSET: f64 = 100.0;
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

/// How many coefficients a model has at least.
fn coefficients(wanted: &Columns, features: usize, labels: usize) -> usize {
    let equations = if wanted.target_kind() == TargetKind::Classes {
        labels.max(2) - 1
    } else {
        1
    };
    features
        .saturating_add(wanted.intercept.into())
        .saturating_mul(equations)
}

/// What each row has beside its features. A list is empty if no option asks for it.
#[derive(Default)]
struct Extras {
    weights: Vec<f64>,
    offsets: Vec<f64>,
    follow_up: FollowUp,
    strata_names: Vec<String>,
    /// Each row's cluster, or group of a random intercept.
    groups: Vec<u32>,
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

    /// A variable's numbers, before they are arranged.
    fn numbers_of(&self, _column: &str) -> Option<Vec<f64>> {
        None
    }
}

/// One site's rows in the agreed coordinates.
pub(crate) struct Matrix {
    pub(crate) rows: Weighted,
    /// How many labels the target has over all sites.
    pub(crate) classes: usize,
    /// Whether the coordinator chose to treat a sharply bent loss as a kink.
    pub(crate) sharp: bool,
    pub(crate) spread_unit: f64,
    /// If all sites' event times are agreed: those of each stratum.
    pub(crate) event_times: Option<Vec<Vec<f64>>>,
}

/// Makes the verb's own site.
type Build = Box<dyn FnOnce(Matrix) -> Box<dyn Site>>;

/// Answers the rounds that agree on a design, and passes all later tasks to the verb's own site.
pub(crate) struct DesignSite {
    wanted: Columns,
    source: Source,
    /// The answer to the first round.
    description: Description,
    census: Counts,
    weighted_rows: usize,
    /// The values of the variables whose quantiles were asked for.
    sorted: HashMap<String, Sorted>,
    event_times: Option<Vec<Vec<f64>>>,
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
        let (mut notes, mut extras, mut census) =
            (Vec::new(), Extras::default(), Counts::default());
        if wanted.pools_times() && !source.consents.contains(&Consent::EventTimes) {
            return Err(Fault::refusal(
                "disclose",
                "it has not agreed to show when its events happened. It needs --disclose event-times, or event-times under `disclose` in its policy.",
            ));
        }
        let mut remarks = Vec::from_iter(
            (!wanted.data.missing.is_empty()).then(|| Remark::Marks { site: site.into() }),
        );
        let mut least_features = 0;
        let raw: Option<Box<dyn RawRows>> = match source.read(&wanted.request())? {
            Rows::Empty => source.require_rows(0, "the job").map(|()| None)?,
            Rows::Table(table) => {
                description.facts.0 = named_columns(&wanted, &table);
                let mut frame = Frame::new(&wanted, source, table)?;
                floor::enforce_on_table(&wanted, source, &frame)?;
                least_features = frame.least_features();
                remarks.extend(remarks::on_table(
                    &frame.table,
                    &[&frame.declared[..], &frame.of_site].concat(),
                    source,
                ));
                remarks.append(&mut frame.remarks);
                let table = &mut frame.table;
                (description.rows, description.dropped) = (table.rows as f64, table.dropped as f64);
                notes.extend(
                    table
                        .notes
                        .drain(..)
                        .map(|note| format!("{}: {note}", source.file_name())),
                );
                (extras, census) = (
                    std::mem::take(&mut frame.extras),
                    std::mem::take(&mut frame.census),
                );
                let rows =
                    (frame.table.rows > 0).then(|| table::TableRows::new(&wanted, source, frame));
                rows.transpose()?.map(|rows| Box::new(rows) as _)
            }
            Rows::Sparse(rows) => {
                floor::enforce_on_libsvm(&wanted, source, &rows)?;
                remarks.extend(remarks::on_libsvm(&rows, source));
                description.rows = rows.labels.len() as f64;
                let rows = (!rows.labels.is_empty())
                    .then(|| libsvm::LibsvmRows::new(&wanted, rows, &mut extras));
                rows.transpose()?.map(|rows| Box::new(rows) as _)
            }
        };
        if raw.is_none() {
            extras = Extras::default();
        }
        if wanted.pools_times()
            && looks_like_ids(extras.strata_names.len(), description.rows as usize)
        {
            return Err(Fault::new(
                "nearly every row has a stratum or a curve of its own, like an id or a name, so their names stay at this site. Choose a coarser column.",
            ));
        }
        let declared = wanted.derivation.iter().flat_map(|own| own.declared());
        census
            .declared
            .resize(declared.map(|(_, levels)| levels.len()).sum(), 0.0);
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
        let weighted_rows = (0..description.rows as usize)
            .filter(|&row| extras.weight(row) > 0.0)
            .count();
        source.require_rows_for(
            coefficients(
                &wanted,
                least_features.max(description.indices.0.len()),
                labels.len(),
            ),
            weighted_rows,
        )?;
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
            source: source.clone(),
            weighted_rows,
            census,
            sorted: HashMap::new(),
            event_times: None,
            build: Some(Box::new(build)),
            description,
            raw,
            targets: Vec::new(),

            extras,
            features: 0,
            classes: 0,
            prepared: None,
        })
    }

    /// Only a spline's knots are placed by quantiles.
    fn count_up_to(&mut self, query: &CountUpTo) -> Result<Vec<f64>, Fault> {
        let mut counts = Vec::new();
        for search in &query.searches {
            let formula = self.wanted.derivation.as_ref().map(|own| &own.formula);
            if !formula.is_some_and(|formula| {
                matches!(
                    formula.variable(&search.column).coding,
                    Coding::SplineAtQuantiles(_)
                )
            }) {
                return Err(Fault::protocol(
                    "quantiles were asked for that this job does not call for",
                ));
            }
            let sorted = self.sorted.entry(search.column.clone()).or_insert_with(|| {
                let values = self
                    .raw
                    .as_ref()
                    .and_then(|raw| raw.numbers_of(&search.column))
                    .unwrap_or_default();
                let counted = values
                    .into_iter()
                    .enumerate()
                    .filter(|(row, _)| self.extras.weight(*row) > 0.0);
                Sorted::new(counted.map(|(_, x)| x).collect(), self.source.min_rows)
            });
            counts.extend(sorted.count_up_to(search));
        }
        Ok(counts)
    }

    fn measure(&mut self, layout: &FitMeasure) -> Result<Measurements, Fault> {
        self.features = layout.features();
        self.sorted.clear();
        if self.features > MOST_FEATURES {
            return Err(Fault::protocol("the agreed features are too many"));
        }
        self.source.require_rows_for(
            coefficients(&self.wanted, self.features, layout.labels.len()),
            self.weighted_rows,
        )?;
        let mut columns = Vec::new();
        if let Some(raw) = &mut self.raw {
            for spline in layout
                .columns
                .iter()
                .filter(|column| !column.knots.is_empty() && self.source.min_rows > 0)
            {
                let values = raw.numbers_of(&spline.name).unwrap_or_default();
                floor::enforce_on_spline(
                    &self.wanted,
                    &self.source,
                    spline,
                    &values,
                    &self.extras.weights,
                )?;
            }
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
                // A proportion's loss is above 0 at any point, so it proves no separation.
                true if y.fract() != 0.0 => LARGEST_LENIENCY,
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
            mut offsets,
            follow_up,
            groups,
            ..
        } = std::mem::take(&mut self.extras);
        offsets
            .iter_mut()
            .for_each(|offset| *offset -= plan.offset_centre);
        if self.wanted.pools_times()
            && offsets
                .iter()
                .any(|offset| offset.abs() > WIDEST_POOLED_OFFSET)
        {
            return Err(Fault::new(format!(
                "an offset lies over {WIDEST_POOLED_OFFSET} from the pooled mean, which a common baseline cannot take. It should be a logarithm."
            )));
        }
        let rows = Observations {
            design: Design::new(dense, sparse),
            targets,
            offsets,
            follow_up,
            groups,
        };
        let rows = Weighted::new(rows.into(), weights, plan.pooled_weight);
        self.prepared = Some(build(Matrix {
            rows,
            classes: self.classes,
            sharp: plan.sharp,
            spread_unit: plan.spread_unit,
            event_times: self.event_times.take(),
        }));
        Ok(())
    }
}

impl Site for DesignSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        match task {
            Task::FitDescribe(query) => Ok(query.reply(std::mem::take(&mut self.description))),
            Task::FitMeasure(layout) => Ok(layout.reply(self.measure(layout)?)),
            Task::Census(query) => Ok(query.reply(self.census.clone())),
            Task::CountUpTo(query) => Ok(query.reply(self.count_up_to(query)?)),
            Task::ListEventTimes(query) => {
                let events = (0..self.targets.len())
                    .filter(|&row| self.targets[row] > 0.0 && self.extras.weight(row) > 0.0);
                let mut times = self.extras.follow_up.event_times(events);
                times.resize(self.extras.strata_names.len(), Vec::new());
                Ok(query.reply(event_times::list(
                    &self.extras.strata_names,
                    &times,
                    self.source.masks_sums,
                )))
            }
            Task::AgreeEventTimes(query)
                if self.wanted.pools_times() && self.event_times.is_none() =>
            {
                self.event_times = Some(event_times::adopt(
                    query,
                    &self.extras.strata_names,
                    &mut self.extras.follow_up,
                )?);
                Ok(query.reply(()))
            }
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
        self.source.min_rows
    }

    fn allows(&self, disclosure: Disclosure) -> bool {
        match &self.prepared {
            _ if disclosure == Disclosure::EventTimes => self.wanted.pools_times(),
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
