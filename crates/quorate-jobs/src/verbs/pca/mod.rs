//! `pca`: sparse principal components of all sites' rows.
//!
//! Three rounds give the pooled covariance, and the coordinator does the rest.

mod components;
mod covariance;
pub(crate) mod examples;

use std::path::PathBuf;

use async_trait::async_trait;
use clap::Args;
use maud::{Markup, html};
use quorate_admm::Settings;
use quorate_admm::driver::Outcome;
use quorate_admm::worker::Site;
use quorate_core::components::breach;
use quorate_core::linalg::{Symmetric, dot};
use quorate_net::collective::Collective;
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

use crate::dataset::{Data, Source};
use crate::design::Columns;
use crate::report::page::tables::values;
use crate::report::page::{section, short};
use crate::report::results::PcaResult;
use crate::report::{Cell, Named, Sheet, VerbResult};
use crate::verbs::numbers::not_negative;
use crate::verbs::{Answer, Verb};
use covariance::Covariance;

/// The default for the relative measure of stationarity.
const TOLERANCE: f64 = 1e-7;

/// The options of `pca`.
#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Model")]
pub struct Pca {
    /// How many components to find
    #[arg(long, value_name = "R", default_value_t = 2, value_parser = clap::value_parser!(u32).range(1..))]
    rank: u32,

    /// Add X times the sum of the loadings' sizes; X is in units of variance
    #[arg(long, value_name = "X", default_value = "0", value_parser = not_negative)]
    l1: f64,

    /// Divide each column by its pooled standard deviation
    #[arg(long)]
    standardize: bool,

    /// Each row's weight, 0 or more
    #[arg(long, value_name = "COL")]
    weight: Option<String>,

    #[command(flatten)]
    data: Data,
}

impl Pca {
    fn columns(&self) -> Columns {
        Columns {
            data: self.data.clone(),
            weight: self.weight.clone(),
            intercept: true,
            centred: true,
            ..Columns::default()
        }
    }
}

#[async_trait(?Send)]
impl Verb for Pca {
    fn data(&self) -> Option<&Data> {
        Some(&self.data)
    }

    fn check(&self, settings: &Settings) -> Result<(), String> {
        components::check(settings)
    }

    fn sources(&self, files: &[PathBuf]) -> Result<Vec<Source>, Fault> {
        self.data.sources(files, &self.columns().request())
    }

    fn tables(&self) -> Vec<&'static str> {
        vec!["loadings.csv", "components.csv"]
    }

    fn open(&self, source: &Source) -> Result<Box<dyn Site>, Fault> {
        covariance::open(self.columns(), source)
    }

    async fn coordinate(
        &self,
        net: &mut Collective<'_>,
        settings: &Settings,
        tolerance: Option<f64>,
        earlier: Option<&Named>,
    ) -> Result<Answer, Halt> {
        let mut pooled = Covariance::pool(net, &self.columns()).await?;
        let (size, rank) = (pooled.names.len(), self.rank as usize);
        if rank > size {
            return Err(Fault::new(format!(
                "--rank is {rank}, but only {size} columns vary. Lower it."
            ))
            .into());
        }
        let scale = |variance: f64| {
            if self.standardize {
                variance.sqrt()
            } else {
                1.0
            }
        };
        let scales = Vec::from_iter(pooled.matrix.diagonal().into_iter().map(scale));
        let covariance = Symmetric::from_fn(size, |i, j| {
            pooled.matrix.row(i)[j] / (scales[i] * scales[j])
        });
        let tolerance = tolerance.unwrap_or(TOLERANCE);
        let (outcome, iterations) =
            components::find(&covariance, rank, self.l1, settings, tolerance)?;
        let Outcome { assessment, .. } = &outcome;
        net.report(assessment.objective, assessment.error);

        if !outcome.status.is_success() && !self.standardize {
            pooled.warnings.push(
                "steps are slow when the components' variances are far apart. Try --standardize."
                    .into(),
            );
        }
        let named = |numbers: &[f64]| {
            Named::from_iter(pooled.names.iter().cloned().zip(numbers.iter().copied()))
        };
        let total: f64 = covariance.diagonal().iter().sum();
        let mut found = Vec::from_iter(
            assessment
                .point
                .chunks(size)
                .map(|v| (dot(v, &covariance.apply(v)), upright(v))),
        );
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let result = PcaResult {
            rows: pooled.rows,
            dropped_rows: pooled.dropped_rows,
            loadings: found.iter().map(|(_, v)| named(v)).collect(),
            variances: found.iter().map(|(variance, _)| *variance).collect(),
            explained: found.iter().map(|(variance, _)| variance / total).collect(),
            means: named(&pooled.means),
            scales: named(&scales),
            violation: breach(&assessment.point, size),
            iterations,
        };
        Ok(Answer {
            outcome,
            tolerance,
            result: VerbResult::Pca(result),
            warnings: pooled
                .warnings
                .into_iter()
                .chain(earlier.map(|_| {
                    "--warm is not used, since pca takes the same few rounds from any start.".into()
                }))
                .collect(),
        })
    }

    fn title(&self) -> String {
        "Principal components".into()
    }

    fn pictures(&self, result: &VerbResult) -> Markup {
        let VerbResult::Pca(result) = result else {
            return Markup::default();
        };
        let components = (1..).zip(result.loadings.iter().zip(&result.explained));
        html! {
            @for (k, (loadings, share)) in components.take(20) {
                @let explanation = format!("It carries {}% of the variance. These are its loadings that are not zero.", short(100.0 * share));
                (section(&format!("Component {k}"), &explanation, values(["Column", "Loading"], loadings.nonzero())))
            }
        }
    }

    fn sheets(&self, result: &VerbResult) -> Vec<Sheet> {
        let VerbResult::Pca(result) = result else {
            return Vec::new();
        };
        let loadings = (1..).zip(&result.loadings).flat_map(|(k, loadings)| {
            let row = move |(name, x): (&str, f64)| {
                vec![Cell::Count(k), Cell::Text(name.into()), Cell::Number(x)]
            };
            loadings.nonzero().map(row)
        });
        let shares = (1..).zip(result.variances.iter().zip(&result.explained));
        let shares = shares.map(|(k, (&variance, &share))| {
            vec![Cell::Count(k), Cell::Number(variance), Cell::Number(share)]
        });
        vec![
            Sheet {
                file: "loadings.csv",
                header: Sheet::header(["component", "name", "loading"]),
                rows: loadings.collect(),
            },
            Sheet {
                file: "components.csv",
                header: Sheet::header(["component", "variance", "explained"]),
                rows: shares.collect(),
            },
        ]
    }
}

/// v or −v, whichever has its largest entry positive.
fn upright(v: &[f64]) -> Vec<f64> {
    let largest = v.iter().max_by(|a, b| a.abs().total_cmp(&b.abs()));
    v.iter()
        .map(|x| x * largest.map_or(1.0, |x| x.signum()) + 0.0)
        .collect()
}
