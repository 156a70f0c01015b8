//! The numbers that `--set` can give a method.

use std::ops::RangeInclusive;

/// A name for `--set`.
pub struct Parameter {
    /// What the user types.
    pub name: &'static str,
    /// What it means, in a line.
    pub meaning: &'static str,
    range: RangeInclusive<f64>,
}

const POSITIVE: RangeInclusive<f64> = 1e-30..=1e30;
const NOT_NEGATIVE: RangeInclusive<f64> = 0.0..=1e30;
const SHARE: RangeInclusive<f64> = 1e-6..=1.0;
const COUNT: RangeInclusive<f64> = 1.0..=1e15;

const fn parameter(
    name: &'static str,
    range: RangeInclusive<f64>,
    meaning: &'static str,
) -> Parameter {
    Parameter {
        name,
        meaning,
        range,
    }
}

/// All parameters. A preset lists those that it has.
pub static PARAMETERS: &[Parameter] = &[
    parameter("lipschitz", POSITIVE, "L, in place of the estimate"),
    parameter("convexity", POSITIVE, "mu, in place of the estimate"),
    parameter("margin", POSITIVE, "what a step's weight is multiplied by"),
    parameter(
        "distance",
        NOT_NEGATIVE,
        "the weight of the distance from the last point, over the penalty's",
    ),
    parameter(
        "exact",
        0.0..=1.0,
        "for programs: 1 for exact local solves, which suit slow links; 0 for many cheap rounds",
    ),
    parameter(
        "accelerate",
        0.0..=1.0,
        "for smooth models on a graph: 0 for no head start and no extrapolation",
    ),
    parameter("step", NOT_NEGATIVE, "the step on the multiplier"),
    parameter("nu", SHARE, "the length of the correction"),
    parameter(
        "theta",
        SHARE,
        "the weight of the newest point in the average",
    ),
    parameter("tau", 0.0..=1.0, "the damping of the multiplier"),
    parameter(
        "restart",
        0.0..=1e15,
        "the iterations or epochs after which momentum starts again; 0 for never",
    ),
    parameter(
        "chance",
        SHARE,
        "the chance that a block takes part in an iteration",
    ),
    parameter(
        "period",
        COUNT,
        "each block takes part once in so many iterations",
    ),
    parameter("batch", COUNT, "the rows that each worker draws"),
    parameter(
        "growth",
        NOT_NEGATIVE,
        "what each iteration adds to the batch, as a share of the first",
    ),
    parameter("epoch", COUNT, "the iterations between full gradients"),
    parameter("noise", NOT_NEGATIVE, "how fast the step fades"),
    parameter("xi", NOT_NEGATIVE, "how fast the penalty grows"),
    parameter("delta", POSITIVE, "how little the last block is smoothed"),
    parameter(
        "sigma",
        1e-6..=2.0,
        "the step on the multiplier, over the penalty",
    ),
    parameter(
        "pull",
        NOT_NEGATIVE,
        "the weight of the distance from the average, or from the last point",
    ),
    parameter("averaging", SHARE, "how fast the average follows the point"),
    parameter(
        "omega",
        1.0..=1e30,
        "what the multiplier's step is divided by",
    ),
    parameter(
        "every",
        COUNT,
        "raise the penalty after so many iterations, not at stationary points",
    ),
    parameter(
        "factor",
        1.0..=1e3,
        "with every: what the penalty is multiplied by",
    ),
    parameter("ceiling", POSITIVE, "with every: the greatest penalty"),
];

pub(super) fn check(method: &str, offered: &[&str], name: &str, value: f64) -> Result<(), String> {
    match PARAMETERS.iter().find(|parameter| parameter.name == name) {
        Some(Parameter { range, .. }) if offered.contains(&name) => match range.contains(&value) {
            true => Ok(()),
            false => Err(format!(
                "give {name} a number from {:?} to {:?}.",
                range.start(),
                range.end()
            )),
        },
        _ if offered.is_empty() => Err(format!(
            "{method} has no parameters to --set. Name another --method."
        )),
        _ => Err(format!(
            "{method} has no parameter {name}. It has: {}.",
            offered.join(", ")
        )),
    }
}
