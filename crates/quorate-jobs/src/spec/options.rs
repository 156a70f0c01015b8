//! The options of every job.

use std::time::Instant;

use clap::Args;
use clap::builder::PossibleValuesParser;
use quorate_admm::Settings;
use quorate_admm::registry::Preset;
use serde::{Deserialize, Serialize};

use crate::report::Named;
use crate::verbs::numbers::{number, positive};

/// How a job is solved, whatever its verb.
#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Method", about = None, long_about = None)]
pub struct Options {
    /// The method; `quorate methods` lists them
    #[arg(long, value_name = "NAME", default_value = "auto", value_parser = method_names(), hide_possible_values = true)]
    pub method: String,

    /// Run with no hub: ring, path, grid, star, complete, tree, tree:K (K children each), ties (for the verb grid), or a file of `u v` lines
    #[arg(long, value_name = "G")]
    #[serde(skip)]
    pub graph: Option<String>,

    /// Whether `graph` is a tree. Workers are not sent that option, which may be a path.
    #[arg(skip)]
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_tree: bool,

    /// Go on once this many workers have answered [default: half]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(1..))]
    pub min_arrivals: Option<u32>,

    /// Hear from every worker at least once in this many updates [default: 10]
    #[arg(long, value_name = "T", value_parser = clap::value_parser!(u64).range(1..))]
    pub max_delay: Option<u64>,

    /// Stop when the verb's relative measure of optimality is at most X
    #[arg(long, value_name = "X", value_parser = positive)]
    pub tol: Option<f64>,

    /// Stop after this many rounds [default: suits the method]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub max_rounds: Option<u64>,

    /// Stop after this long, with the best point so far
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_limit: Option<f64>,

    /// Fix ADMM's penalty, and turn adaptation off
    #[arg(long, value_name = "X", value_parser = penalty)]
    pub rho: Option<f64>,

    /// Set one of the method's own parameters; `quorate methods NAME` lists them
    #[arg(long, value_name = "NAME=X", value_parser = parameter)]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub set: Vec<(String, f64)>,

    /// Mask each worker's numbers, so that only their sums can be read; needs three workers
    #[arg(long)]
    #[serde(default)]
    pub secure_sum: bool,

    /// The seed of all that is random
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,

    /// When the time began to count, if that was before the workers had joined.
    #[arg(skip)]
    #[serde(skip)]
    pub started: Option<Instant>,

    /// With `--warm` at the node that holds the job: the coefficients of the earlier result, if it has any.
    #[arg(skip)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub earlier: Option<Named>,
}

impl Options {
    /// The choices that concern the method, for a run with or without a graph.
    pub fn settings(&self, graph: bool) -> Settings {
        Settings {
            method: Some(self.method.clone()).filter(|name| name != "auto"),
            graph,
            rho: self.rho,
            max_rounds: self.max_rounds,
            min_arrivals: self.min_arrivals.map(|count| count as usize),
            max_delay: self.max_delay,
            secure_sum: self.secure_sum,
            seed: self.seed,
            parameters: self.set.clone(),
        }
    }
}

fn method_names() -> PossibleValuesParser {
    PossibleValuesParser::new(Preset::all().map(|preset| preset.name).chain(["auto"]))
}

fn parameter(text: &str) -> Result<(String, f64), String> {
    let (name, value) = text.split_once('=').unwrap_or((text, ""));
    let value = number(value, |_| true, "a name and a number, such as batch=50")?;
    Ok((name.trim().into(), value))
}

fn penalty(text: &str) -> Result<f64, String> {
    number(
        text,
        |x| (1e-30..=1e30).contains(&x),
        "a number from 1e-30 to 1e30",
    )
}
