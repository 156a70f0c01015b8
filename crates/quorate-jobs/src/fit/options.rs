//! The options of `fit`, and its list of losses.

use clap::{Args, ValueEnum};
use quorate_core::glm::loss::{Logistic, Loss, Squared};
use quorate_formats::table::Request;
use serde::{Deserialize, Serialize};

use crate::not_negative;

#[derive(ValueEnum, Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum LossName {
    /// Linear regression
    Squared,
    /// Logistic regression on two labels
    Logistic,
}

impl LossName {
    pub(super) fn build(self) -> Box<dyn Loss> {
        match self {
            Self::Squared => Box::new(Squared),
            Self::Logistic => Box::new(Logistic),
        }
    }

    /// Whether the target holds two labels rather than numbers.
    pub(super) fn classifies(self) -> bool {
        matches!(self, Self::Logistic)
    }
}

/// The options of `fit`.
#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Model")]
pub struct Fit {
    /// The column to predict; not needed for LIBSVM files
    #[arg(long, value_name = "COL")]
    pub(super) target: Option<String>,

    /// The loss of one row
    #[arg(long, value_name = "NAME", default_value = "squared")]
    pub(super) loss: LossName,

    /// The label that counts as 1 [default: the larger, or the later in byte order]
    #[arg(long, value_name = "LABEL")]
    pub(super) positive: Option<String>,

    /// Add X times the sum of the coefficients' sizes
    #[arg(long, value_name = "X", default_value = "0", value_parser = not_negative)]
    pub(super) l1: f64,

    /// Add X/2 times the sum of the coefficients' squares
    #[arg(long, value_name = "X", default_value = "0", value_parser = not_negative)]
    pub(super) l2: f64,

    /// Penalize each coefficient times its column's pooled standard deviation
    #[arg(long)]
    pub(super) standardize: bool,

    /// Fit no intercept
    #[arg(long)]
    pub(super) no_intercept: bool,

    /// Names for files without a header
    #[arg(
        long,
        value_name = "A,B,...",
        value_delimiter = ',',
        help_heading = "Data"
    )]
    pub(super) columns: Vec<String>,

    /// Columns to leave out
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Data")]
    pub(super) drop: Vec<String>,

    /// Columns whose numbers are levels
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Data")]
    pub(super) categorical: Vec<String>,

    /// Cut one file into N consecutive parts, one worker each
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..), help_heading = "Data")]
    pub(super) split: Option<u32>,

    /// One worker per value of COL, which is then not a feature
    #[arg(
        long,
        value_name = "COL",
        conflicts_with = "split",
        help_heading = "Data"
    )]
    pub(super) split_by: Option<String>,
}

impl Fit {
    /// How the reader should treat each column.
    pub(super) fn request(&self) -> Request {
        let target = |wanted: bool| self.target.iter().filter(|_| wanted).cloned().collect();
        Request {
            columns: self.columns.clone(),
            drop: self.drop.clone(),
            categorical: self.categorical.clone(),
            numeric: target(!self.loss.classifies()),
            labels: target(self.loss.classifies()),
        }
    }
}
