//! The list of losses, and what each means for targets, predictions and standard errors.

use clap::ValueEnum;
use quorate_core::glm::loss::{
    Gamma, Hinge, Huber, KinkedLoss, Logistic, Loss, Poisson, Quantile, Sigmoid, Squared, Tweedie,
};
use quorate_core::glm::{Cox, Glm, Model, Multinomial, PiecewiseGlm, Weighted};
use serde::{Deserialize, Serialize};

use crate::design::TargetKind;

/// With a delta below this share of the target's spread, few rows give Huber's loss any curvature.
const SHARP_DELTA: f64 = 0.1;

#[derive(ValueEnum, Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum LossName {
    /// Linear regression
    #[default]
    Squared,
    /// Logistic regression on two labels
    Logistic,
    /// Counts, with a log link
    Poisson,
    /// Counts that vary more than Poisson's: the negative binomial, with a log link
    Negbin,
    /// Amounts above 0, with a log link
    Gamma,
    /// Amounts that are often 0, with a log link; see --power
    Tweedie,
    /// Regression that resists outliers; see --delta
    Huber,
    /// Quantile regression; see --quantile
    Quantile,
    /// A support vector machine on two labels
    Hinge,
    /// Softmax regression on any number of labels
    Multinomial,
    /// Survival; see --baseline, and Surv() in --formula or --time
    Cox,
    /// Two labels, of which some may be wrong; not convex
    Sigmoid,
}

/// The constant of a loss that has one.
#[derive(clap::Args, Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[command(about = None, long_about = None)]
pub(super) struct Constants {
    /// Tweedie's power, between 1 and 2 [default: 1.5]
    #[arg(long, value_name = "P", value_parser = |text: &str| between(text, 1.0, 2.0))]
    pub(super) power: Option<f64>,

    /// The residual at which huber turns from squares to sizes, in the target's units
    #[arg(long, value_name = "D", value_parser = crate::verbs::numbers::positive)]
    pub(super) delta: Option<f64>,

    /// The quantile to fit, between 0 and 1 [default: 0.5]
    #[arg(long, value_name = "Q", value_parser = |text: &str| between(text, 0.0, 1.0))]
    pub(super) quantile: Option<f64>,
}

fn between(text: &str, low: f64, high: f64) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|&x| low < x && x < high);
    number.ok_or_else(|| format!("give a number above {low} and below {high}"))
}

impl LossName {
    pub(super) fn family(self, constants: Constants) -> Family {
        use Errors::{Estimated, Fixed, Invalid, Sandwich};
        use TargetKind::{Classes, Event, NotNegative, Number, Positive, TwoLabels};
        let smooth = |loss: Box<dyn Loss>| Engine::Smooth(loss);
        let (power, level) = (
            constants.power.unwrap_or(1.5),
            constants.quantile.unwrap_or(0.5),
        );
        let delta = constants.delta.unwrap_or(1.0);
        let (engine, target, link, errors) = match self {
            Self::Squared => (smooth(Box::new(Squared)), Number, Link::Identity, Estimated),
            Self::Logistic => (smooth(Box::new(Logistic)), TwoLabels, Link::Logit, Fixed),
            Self::Poisson | Self::Negbin => {
                (smooth(Box::new(Poisson)), NotNegative, Link::Log, Fixed)
            }
            Self::Gamma => (smooth(Box::new(Gamma)), Positive, Link::Log, Estimated),
            Self::Tweedie => (
                smooth(Box::new(Tweedie { power })),
                NotNegative,
                Link::Log,
                Estimated,
            ),
            Self::Huber => (
                smooth(Box::new(Huber { delta })),
                Number,
                Link::Identity,
                Sandwich,
            ),
            Self::Quantile => (
                Engine::Piecewise(Box::new(Quantile { level })),
                Number,
                Link::Identity,
                Invalid,
            ),
            Self::Hinge => (
                Engine::Piecewise(Box::new(Hinge)),
                TwoLabels,
                Link::Sign,
                Invalid,
            ),
            Self::Sigmoid => (smooth(Box::new(Sigmoid)), TwoLabels, Link::Sign, Invalid),
            Self::Multinomial => (Engine::Multinomial, Classes, Link::Softmax, Fixed),
            Self::Cox => (Engine::Cox, Event, Link::Hazard, Fixed),
        };
        Family {
            engine,
            target,
            link,
            errors,
        }
    }

    /// The loss as a kink, if it is nearly one for targets with this spread.
    pub(super) fn sharpened(self, constants: Constants, spread: f64) -> Option<Engine> {
        let delta = constants
            .delta
            .filter(|&delta| self == Self::Huber && delta < SHARP_DELTA * spread)?;
        Some(Engine::Piecewise(Box::new(Huber { delta })))
    }

    /// As the user types it.
    pub(super) fn name(self) -> String {
        self.to_possible_value()
            .map_or(String::new(), |value| value.get_name().into())
    }
}

pub(super) struct Family {
    pub(super) engine: Engine,
    pub(super) target: TargetKind,
    pub(super) link: Link,
    pub(super) errors: Errors,
}

/// What computes the loss.
pub(super) enum Engine {
    Smooth(Box<dyn Loss>),
    Piecewise(Box<dyn KinkedLoss>),
    Multinomial,
    Cox,
}

impl Engine {
    pub(super) fn build(
        self,
        rows: Weighted,
        classes: usize,
        event_times: Option<&[Vec<f64>]>,
    ) -> Box<dyn Model> {
        match self {
            Self::Smooth(loss) => Box::new(Glm::new(rows, loss)),
            Self::Piecewise(loss) => Box::new(PiecewiseGlm::new(rows, loss)),
            Self::Multinomial => Box::new(Multinomial::new(rows, classes)),
            Self::Cox => Box::new(Cox::new(rows, event_times)),
        }
    }
}

/// How η becomes a prediction.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Link {
    Identity,
    Log,
    Logit,
    Sign,
    Softmax,
    Hazard,
}

impl Link {
    /// The target's mean at η, or the relative hazard.
    pub(super) fn mean(self, eta: f64) -> f64 {
        match self {
            Self::Log | Self::Hazard => eta.exp(),
            Self::Logit => 1.0 / (1.0 + (-eta).exp()),
            Self::Identity | Self::Sign | Self::Softmax => eta,
        }
    }
}

/// Where standard errors come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Errors {
    /// The information, with a dispersion of 1.
    Fixed,
    /// The information, with Pearson's estimate of the dispersion.
    Estimated,
    /// The loss is no likelihood, so only the sandwich holds.
    Sandwich,
    Invalid,
}
