//! The shape of the penalty whose weight is `--l1`.

use clap::{Args, ValueEnum};
use quorate_core::USABLE_WEIGHTS;
use quorate_core::prox::Concave;
use serde::{Deserialize, Serialize};

#[derive(ValueEnum, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Shape {
    /// The coefficients' sizes
    L1,
    /// How many are not zero
    L0,
    /// Like l1 near zero, and flat for large coefficients
    Mcp,
    /// Like mcp, but exactly l1 for small coefficients
    Scad,
}

#[derive(Args, Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[command(about = None, long_about = None)]
pub(super) struct Penalty {
    /// What --l1 is the weight of [default: l1]
    #[arg(long, value_name = "NAME")]
    penalty: Option<Shape>,

    /// The multiple of --l1 at which mcp or scad turns flat [default: 3, or 3.7 for scad]
    #[arg(long, value_name = "X", value_parser = crate::verbs::numbers::positive)]
    concavity: Option<f64>,
}

impl Penalty {
    /// `None` for l1.
    pub(super) fn concave(&self, weight: f64) -> Option<Concave> {
        match self.penalty? {
            Shape::L1 => None,
            Shape::L0 => Some(Concave::l0(weight)),
            Shape::Mcp => Some(Concave::mcp(weight, self.concavity.unwrap_or(3.0))),
            Shape::Scad => Some(Concave::scad(weight, self.concavity.unwrap_or(3.7))),
        }
    }

    pub(super) fn check(&self, weight: f64) -> Result<(), &'static str> {
        match (self.penalty, self.concavity) {
            (None | Some(Shape::L1 | Shape::L0), Some(_)) => {
                Err("--concavity belongs to --penalty mcp and scad.")
            }
            (Some(Shape::Scad), Some(..=1.0)) => Err("--penalty scad needs a --concavity above 1."),
            (_, Some(1e12..)) => Err("give a --concavity below 1e12, or use --penalty l1."),
            _ if self.concave(weight).is_some() && !USABLE_WEIGHTS.contains(&weight) => {
                Err("--penalty needs a weight. Give --l1 a number above 0.")
            }
            _ => Ok(()),
        }
    }
}
