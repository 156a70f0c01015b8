//! `predict`: a stored model applied to the rows of a file.

mod kept;
mod rows;
mod variables;

use std::collections::HashMap;
use std::path::Path;

use clap::ValueEnum;
use quorate_admm::Status;
use quorate_core::glm::softmax;
use quorate_formats::read_text;
use quorate_formats::table::Rows;
use quorate_net::Fault;

use super::answer::{INTERCEPT, of_class};
use super::family::{Constants, Link, LossName};
use crate::dataset::{Source, file_fault};
use crate::formula::{Formula, Parsed};
use crate::report::results::{FitResult, Model};
use crate::report::{Report, VerbResult};

/// One line of CSV for each row of a file.
pub struct Predictions {
    /// The text, with its header.
    pub csv: String,
    /// What a person should know.
    pub warnings: Vec<String>,
}

struct Predictor {
    intercept: f64,
    coefficients: HashMap<String, f64>,
    model: Model,
    formula: Formula,
    link: Link,
    labels: Vec<String>,
    warnings: Vec<String>,
}

/// Applies the model in the file `result` to `file`, whose columns have `names` if it lacks a header.
/// `missing` adds to the model's own marks for a missing cell. The columns `keep` are copied through.
pub fn predict(
    result: &Path,
    file: &Path,
    names: &[String],
    missing: &[String],
    keep: &[String],
) -> Result<Predictions, Fault> {
    let text = read_text(result, 4 << 30).map_err(file_fault)?;
    let mut predictor = Predictor::load(result, &text)?;
    predictor.model.missing.extend_from_slice(missing);
    apply(predictor, &Source::whole(file), names, keep)
}

/// Like [`predict`], for the JSON of a result and for rows that may be in memory.
pub fn predict_from(
    result: &str,
    rows: &Source,
    names: &[String],
    keep: &[String],
) -> Result<Predictions, Fault> {
    apply(Predictor::load("this".as_ref(), result)?, rows, names, keep)
}

fn apply(
    mut predictor: Predictor,
    rows: &Source,
    names: &[String],
    keep: &[String],
) -> Result<Predictions, Fault> {
    let file = &*rows.path;
    let mismatch = |model, found| {
        Fault::new(format!(
            "the model was fitted to {model}, but {} is {found}. Give it the same form.",
            file.display()
        ))
    };
    let mut eta = match rows.read(&predictor.request(names))? {
        Rows::Empty => Vec::new(),
        Rows::Table(_) if predictor.model.libsvm => {
            return Err(mismatch("LIBSVM files", "a table"));
        }
        Rows::Sparse(_) if !predictor.model.libsvm => {
            return Err(mismatch("tables", "a LIBSVM file"));
        }
        Rows::Table(table) => predictor.of_table(file, table)?,
        Rows::Sparse(rows) => predictor.of_libsvm(&rows),
    };
    let header = predictor.header();
    let kept = kept::read(rows, names, keep, &header, eta.len() / predictor.blocks())?;
    let mut writer = csv::Writer::from_writer(Vec::new());
    let lines = eta
        .chunks_mut(predictor.blocks())
        .map(|eta| match eta[0].is_nan() {
            true => vec![String::new(); header.len()],
            false => predictor.cells(eta),
        });
    let written = [header.clone()]
        .into_iter()
        .chain(lines)
        .enumerate()
        .try_for_each(|(k, line)| {
            writer.write_record(kept.iter().map(|column| &column[k]).chain(&line))
        });
    let bytes = written
        .ok()
        .and(writer.into_inner().ok())
        .expect("writing to memory cannot fail");
    Ok(Predictions {
        csv: String::from_utf8_lossy(&bytes).into_owned(),
        warnings: predictor.warnings,
    })
}

impl Predictor {
    fn load(path: &Path, text: &str) -> Result<Self, Fault> {
        let refuse = |why: String| {
            Fault::new(format!(
                "{} is not a result of `fit` that this version can use ({why}). Give the result.json that `fit --out DIR` writes.",
                path.display()
            ))
        };
        let report: Report =
            serde_json::from_str(text).map_err(|error| refuse(error.to_string()))?;
        if report.format != Report::FORMAT {
            return Err(refuse(format!("its format is {}", report.format)));
        }
        let VerbResult::Fit(result) = report.verb else {
            return Err(refuse("it is another verb's".into()));
        };
        let FitResult {
            intercept,
            coefficients,
            mut model,
            ..
        } = *result;
        let loss = LossName::from_str(&model.loss, false)
            .map_err(|_| refuse(format!("its loss is {:?}", model.loss)))?;
        let family = loss.family(Constants::default());
        let labels = model.labels.clone().unwrap_or_default();
        let numbers = intercept.is_finite() && coefficients.iter().all(|(_, x)| x.is_finite());
        if !numbers || (family.target.has_labels() && labels.len() < 2) {
            return Err(refuse("its coefficients or labels are damaged".into()));
        }
        if model.columns.is_none() {
            // The first results did not list their columns.
            let is_level = |name: &str| {
                model
                    .levels
                    .keys()
                    .any(|column| name.starts_with(&format!("{column}=")))
            };
            let names = coefficients.iter().map(|(name, _)| name.to_owned());
            model.columns = Some(names.filter(|name| !is_level(name)).collect());
            model.libsvm = model.target.is_none();
        }
        let unfinished = matches!(
            report.status,
            Status::MaxRounds | Status::TimeLimit | Status::Unbounded | Status::Diverged
        );
        let mut warnings =
            Vec::from_iter(unfinished.then(|| "the model's fit ended without an optimum.".into()));
        let formula = model
            .formula
            .as_deref()
            .map(str::parse::<Parsed<Formula>>)
            .transpose()
            .map_err(|_| refuse("its formula is damaged".into()))?;
        let formula = formula
            .as_deref()
            .cloned()
            .unwrap_or_else(|| Formula::of_all_columns(None));
        warnings.extend(formula.outline.random.as_ref().map(|(_, by)| {
            format!(
                "these predictions are for a typical group of {by}, whose random intercept is 0."
            )
        }));
        Ok(Self {
            intercept,
            coefficients: coefficients
                .iter()
                .map(|(name, x)| (name.into(), x))
                .collect(),
            model,
            formula,
            link: family.link,
            labels,
            warnings,
        })
    }

    /// The number of η in a row.
    fn blocks(&self) -> usize {
        if self.link == Link::Softmax {
            self.labels.len()
        } else {
            1
        }
    }

    /// A feature's coefficient in each block.
    fn coefficients(&self, name: &str) -> Vec<f64> {
        let value = |name: &str| self.coefficients.get(name).copied().unwrap_or(0.0);
        match self.link {
            Link::Softmax => self
                .labels
                .iter()
                .map(|label| value(&of_class(label, name)))
                .collect(),
            _ => vec![value(name)],
        }
    }

    fn intercepts(&self, rows: usize) -> Vec<f64> {
        match self.link {
            Link::Softmax => self.coefficients(INTERCEPT).repeat(rows),
            _ => vec![self.intercept; rows],
        }
    }

    fn header(&self) -> Vec<String> {
        let more = match self.link {
            Link::Logit => vec!["label".into()],
            Link::Sign => vec!["score".into()],
            Link::Softmax => self
                .labels
                .iter()
                .map(|label| format!("probability_{label}"))
                .collect(),
            Link::Identity | Link::Log | Link::Hazard => Vec::new(),
        };
        ["prediction".into()].into_iter().chain(more).collect()
    }

    fn cells(&self, eta: &mut [f64]) -> Vec<String> {
        let number = |x: f64| format!("{x:?}");
        let label = |class: usize| kept::inert(&self.labels[class]);
        let side = usize::from(eta[0] > 0.0);
        match self.link {
            Link::Identity | Link::Log | Link::Hazard => vec![number(self.link.mean(eta[0]))],
            Link::Logit => vec![number(self.link.mean(eta[0])), label(side)],
            Link::Sign => vec![label(side), number(eta[0])],
            Link::Softmax => {
                softmax(eta, 0);
                let likeliest = (0..eta.len()).min_by(|&a, &b| eta[b].total_cmp(&eta[a]));
                [label(likeliest.unwrap_or(0))]
                    .into_iter()
                    .chain(eta.iter().map(|&p| number(p)))
                    .collect()
            }
        }
    }
}
