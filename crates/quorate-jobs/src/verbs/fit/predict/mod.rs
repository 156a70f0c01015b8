//! `predict`: a stored model applied to the rows of a file.

mod rows;

use std::collections::HashMap;
use std::path::Path;

use clap::ValueEnum;
use quorate_admm::Status;
use quorate_core::glm::softmax;
use quorate_formats::read_text;
use quorate_formats::table::{Limit, Request, Rows};
use quorate_net::Fault;

use super::answer::{INTERCEPT, of_class};
use super::family::{Constants, Link, LossName};
use crate::dataset::{Source, file_fault};
use crate::report::results::{FitResult, Model};
use crate::report::{Report, VerbResult, as_text};

/// How to read the columns that `model` needs.
fn request(model: &Model, names: &[String]) -> Request {
    let limit = Limit {
        allows_zero: false,
        option: "the model's exposure".into(),
    };
    Request {
        columns: names.to_vec(),
        missing: model.missing.clone(),
        numeric: model
            .columns
            .iter()
            .flatten()
            .chain(&model.offset)
            .chain(&model.exposure)
            .cloned()
            .collect(),
        categorical: model.levels.keys().cloned().collect(),
        limits: model
            .exposure
            .iter()
            .map(|name| (name.clone(), limit.clone()))
            .collect(),
        named_only: true,
        keep_incomplete: true,
        ..Request::default()
    }
}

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
    link: Link,
    labels: Vec<String>,
    warnings: Vec<String>,
}

/// Applies the model in the file `result` to `file`, whose columns have `names` if it lacks a header.
/// `missing` adds to the model's own marks for a missing cell.
pub fn predict(
    result: &Path,
    file: &Path,
    names: &[String],
    missing: &[String],
) -> Result<Predictions, Fault> {
    let text = read_text(result, 4 << 30).map_err(file_fault)?;
    let mut predictor = Predictor::load(result, &text)?;
    predictor.model.missing.extend_from_slice(missing);
    apply(predictor, &Source::whole(file), names)
}

/// Like [`predict`], for the JSON of a result and for rows that may be in memory.
pub fn predict_from(result: &str, rows: &Source, names: &[String]) -> Result<Predictions, Fault> {
    apply(Predictor::load("this".as_ref(), result)?, rows, names)
}

fn apply(mut predictor: Predictor, rows: &Source, names: &[String]) -> Result<Predictions, Fault> {
    let file = &*rows.path;
    let mismatch = |model, found| {
        Fault::new(format!(
            "the model was fitted to {model}, but {} is {found}. Give it the same form.",
            file.display()
        ))
    };
    let mut eta = match rows.read(&request(&predictor.model, names))? {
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
        .try_for_each(|line| writer.write_record(line));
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
        let warnings =
            Vec::from_iter(unfinished.then(|| "the model's fit ended without an optimum.".into()));
        Ok(Self {
            intercept,
            coefficients: coefficients
                .iter()
                .map(|(name, x)| (name.into(), x))
                .collect(),
            model,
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
        let label = |class: usize| match &self.labels[class] {
            label if label.parse::<f64>().is_ok_and(f64::is_finite) => label.clone(),
            label => as_text(label).into_owned(),
        };
        let side = usize::from(eta[0] > 0.0);
        match self.link {
            Link::Identity => vec![number(eta[0])],
            Link::Log | Link::Hazard => vec![number(eta[0].exp())],
            Link::Logit => vec![number(1.0 / (1.0 + (-eta[0]).exp())), label(side)],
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
