//! The methods that reach stationary points of nonconvex problems.

use super::{Loop, PLAIN, Preset};
use crate::methods::blocks::schemes::{descent, plain, stochastic};
use crate::methods::tuner::LocalRule::Flexible;

const NONCONVEX: Preset = Preset {
    takes_nonconvex: true,
    ..PLAIN
};
const MODELS: Preset = Preset {
    takes_models: true,
    tolerance: 1e-6,
    ..NONCONVEX
};

pub(super) static PRESETS: &[Preset] = &[
    Preset {
        name: "reweighted-nc",
        summary: "Newton steps under the penalty's tangent, and single changes of the support",
        problem: "model, nonconvex",
        needs: "Hessian",
        rate: "linear, near the answer",
        source: "Zou and Li 2008",
        example: "screening",
        max_rounds: 20_000,
        on_point: Some(Loop::Reweighted),
        ..NONCONVEX
    },
    Preset {
        name: "two-level-admm",
        summary: "ADMM with a slack on each coupled quantity, which an outer loop drives to zero",
        problem: "sharing, nonlinear",
        needs: "local solves",
        rate: "stationary in the limit",
        source: "Sun and Sun 2021",
        example: "voltages",
        max_rounds: 20_000,
        tolerance: 1e-4,
        on_point: Some(Loop::TwoLevel),
        ..NONCONVEX
    },
    Preset {
        name: "flex-consensus",
        summary: "cadmm in which only some workers take part in each iteration",
        problem: "consensus, nonconvex",
        needs: "prox of a smooth f",
        rate: "stationary in the limit",
        source: "Hong, Luo and Razaviyayn 2016, algorithms 1 and 2",
        example: "mislabelled",
        parameters: &["chance", "period", "margin", "lipschitz"],
        tolerance: 1e-6,
        on_point: Some(Loop::Hub(Flexible {
            margin: 2.1,
            linearizes: false,
        })),
        ..NONCONVEX
    },
    Preset {
        name: "flex-proximal",
        summary: "flex-consensus with one gradient step at the agreed point",
        problem: "consensus, nonconvex",
        needs: "gradient",
        rate: "stationary in the limit",
        source: "Hong, Luo and Razaviyayn 2016, remark 3.1",
        example: "mislabelled",
        parameters: &["chance", "period", "margin", "lipschitz"],
        tolerance: 1e-6,
        on_point: Some(Loop::Hub(Flexible {
            margin: 5.0,
            linearizes: true,
        })),
        ..NONCONVEX
    },
    Preset {
        name: "flex-sharing",
        summary: "mb-admm in which only some blocks take part in each iteration",
        problem: "priced sharing, nonconvex",
        needs: "solve",
        rate: "stationary in the limit",
        source: "Hong, Luo and Razaviyayn 2016, equation 3.10",
        example: "sparse-signal",
        parameters: &["chance", "period", "lipschitz"],
        recipe: Some(plain::flex_sharing),
        ..NONCONVEX
    },
    Preset {
        name: "ladmm-mb",
        summary: "Linearized steps in turn, and a gradient step on a smooth last block",
        problem: "priced sharing, nonconvex",
        needs: "prox; gradient of the last",
        rate: "1/sqrt(k) to stationarity",
        source: "Zhao 2022, equations 166-170",
        example: "sparse-signal",
        parameters: &["margin", "lipschitz"],
        recipe: Some(plain::ladmm_mb),
        ..MODELS
    },
    Preset {
        name: "padmm-ea",
        summary: "Gradient steps that are pulled to an exponential average",
        problem: "one block in parts, nonconvex",
        needs: "gradient",
        rate: "1/sqrt(k) to stationarity",
        source: "Zhao 2022, equations 200-202",
        example: "saddle",
        parameters: &["pull", "averaging", "margin", "lipschitz"],
        recipe: Some(descent::padmm_ea),
        ..MODELS
    },
    Preset {
        name: "sadmm-nc",
        summary: "ladmm-2 on batch gradients",
        problem: "two blocks, nonconvex",
        needs: "sample gradient",
        rate: "to the noise of a batch",
        source: "Zhao 2022, equations 231-234",
        example: "mislabelled",
        parameters: &["batch", "growth", "margin", "lipschitz"],
        tolerance: 1e-3,
        recipe: Some(stochastic::sadmm_nc),
        ..MODELS
    },
    Preset {
        name: "spider-admm",
        summary: "Gradient steps on a running sum of batch differences",
        problem: "priced sharing, nonconvex",
        needs: "sample and full gradient",
        rate: "1/sqrt(k) to stationarity",
        source: "Zhao 2022, equations 239-243",
        example: "mislabelled",
        parameters: &["batch", "growth", "epoch", "margin", "lipschitz"],
        recipe: Some(stochastic::spider_admm),
        ..MODELS
    },
    Preset {
        name: "ipds-admm",
        summary: "Gradient steps with a growing penalty, and a fading smoothing of the last block",
        problem: "sharing, nonconvex",
        needs: "gradient + prox",
        rate: "1/cbrt(k) to stationarity",
        source: "Yuan 2025, algorithm 1",
        example: "saddle",
        parameters: &["xi", "delta", "sigma", "margin", "lipschitz"],
        recipe: Some(descent::ipds_admm),
        ..MODELS
    },
    Preset {
        name: "sdd-admm",
        summary: "Gradient steps with backtracking, and damped descent on the multiplier",
        problem: "nonlinear equalities, nonconvex",
        needs: "gradient + prox",
        rate: "infeasible by 1/penalty",
        source: "Sun and Sun 2024, algorithm 1",
        example: "ellipse",
        parameters: &["tau", "omega", "margin", "pull"],
        tolerance: 1e-2,
        takes_nonlinear: true,
        recipe: Some(descent::sdd_admm),
        ..NONCONVEX
    },
    Preset {
        name: "sdd-adaptive",
        summary: "sdd-admm with a penalty that doubles at each stationary point",
        problem: "nonlinear equalities, nonconvex",
        needs: "gradient + prox",
        rate: "k^(-1/4) to stationarity",
        source: "Sun and Sun 2024, algorithms 2 and 4",
        example: "ellipse",
        parameters: &[
            "tau", "omega", "margin", "pull", "every", "factor", "ceiling",
        ],
        tolerance: 1e-3,
        takes_nonlinear: true,
        recipe: Some(descent::sdd_adaptive),
        ..NONCONVEX
    },
    Preset {
        name: "udd-alm",
        summary: "One gradient step on all variables, and a small step of descent on the multiplier",
        problem: "one block, nonconvex",
        needs: "gradient + prox",
        rate: "infeasible by 1/penalty",
        source: "Sun and Sun 2024, algorithm 3",
        example: "saddle",
        parameters: &["step", "margin", "lipschitz"],
        tolerance: 1e-2,
        recipe: Some(descent::udd_alm),
        ..NONCONVEX
    },
];
