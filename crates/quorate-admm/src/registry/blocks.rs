//! The methods for convex problems whose blocks are coupled by a constraint.

use quorate_core::subproblem::Complement;

use super::{Loop, PLAIN, Preset};
use crate::methods::blocks::schemes::{averaged, corrected, extrapolated, plain, stochastic};
use crate::methods::tuner::LocalRule::Exact;

/// First-order methods take as many rounds again for the last six digits of a model.
const TWO_BLOCKS: Preset = Preset {
    takes_models: true,
    tolerance: 1e-8,
    ..PLAIN
};
const MANY_BLOCKS: Preset = Preset {
    takes_programs: true,
    ..PLAIN
};

pub(super) static PRESETS: &[Preset] = &[
    Preset {
        name: "dual-ascent",
        summary: "Gradient ascent on the dual, with no penalty",
        problem: "one block",
        needs: "solve, mu > 0",
        rate: "linear",
        source: "Zhao 2022, equations 47-48",
        example: "markets",
        parameters: &["step", "convexity"],
        recipe: Some(plain::dual_ascent),
        ..PLAIN
    },
    Preset {
        name: "multipliers",
        summary: "The augmented Lagrangian method",
        problem: "one block",
        needs: "solve",
        rate: "linear, faster with the penalty",
        source: "Zhao 2022, equations 51-52",
        example: "portfolio",
        recipe: Some(plain::multipliers),
        ..PLAIN
    },
    Preset {
        name: "admm",
        summary: "Two exact solves in turn; more blocks, programs and workers with only a prox are solved at once, in cadmm's loop on prices and agreed values",
        problem: "two blocks, or sharing",
        needs: "solve",
        rate: "sqrt(kappa) per digit",
        source: "Zhao 2022, equations 61-63; Boyd et al. 2011, section 7.3",
        example: "factories",
        max_rounds: 50_000,
        takes_models: true,
        on_point: Some(Loop::Hub(Exact)),
        recipe: Some(plain::admm),
        parameters: &["exact"],
        ..PLAIN
    },
    Preset {
        name: "bregman-admm",
        summary: "admm with a distance from the last point in each solve",
        problem: "two blocks",
        needs: "solve",
        rate: "sqrt(kappa) per digit",
        source: "Zhao 2022, equations 78-80",
        example: "lasso",
        parameters: &["distance", "lipschitz", "convexity"],
        recipe: Some(plain::bregman_admm),
        ..TWO_BLOCKS
    },
    Preset {
        name: "ladmm-1",
        summary: "admm with the constraint's square linearized; the same steps where both maps are multiples of I, as in fit",
        problem: "two blocks",
        needs: "prox",
        rate: "sqrt(kappa) per digit",
        source: "Zhao 2022, equations 85-86",
        example: "denoise",
        parameters: &["margin", "lipschitz", "convexity"],
        recipe: Some(plain::ladmm_1),
        ..TWO_BLOCKS
    },
    Preset {
        name: "ladmm-2",
        summary: "ladmm-1 with the smooth parts linearized too",
        problem: "two blocks",
        needs: "gradient",
        rate: "kappa per digit",
        source: "Zhao 2022, equations 91-92",
        example: "lasso",
        parameters: &["margin", "lipschitz", "convexity"],
        recipe: Some(plain::ladmm_2),
        ..TWO_BLOCKS
    },
    Preset {
        name: "acc-ladmm-1",
        summary: "A gradient step with fading momentum on the second block, answering with the average",
        problem: "two blocks",
        needs: "solve; gradient of the second",
        rate: "L/k^2 + 1/k",
        source: "Zhao 2022, equations 93-98",
        example: "lasso",
        parameters: &["restart", "lipschitz", "convexity"],
        recipe: Some(averaged::acc_ladmm_1),
        ..TWO_BLOCKS
    },
    Preset {
        name: "acc-ladmm-2",
        summary: "Extrapolated gradient steps with a growing penalty; the answer keeps its exact zeros",
        problem: "two blocks",
        needs: "gradient + prox",
        rate: "1/k, at the last iterate",
        source: "Zhao 2022, equations 100-106",
        example: "lasso",
        parameters: &["tau", "restart", "lipschitz", "convexity"],
        recipe: Some(extrapolated::acc_ladmm_2),
        ..TWO_BLOCKS
    },
    Preset {
        name: "acc-ladmm-3",
        summary: "A gradient step with constant momentum on the second block",
        problem: "two blocks",
        needs: "solve; gradient of the second, mu > 0",
        rate: "sqrt(kappa) per digit",
        source: "Zhao 2022, equations 107-112",
        example: "lasso",
        parameters: &["theta", "lipschitz", "convexity"],
        recipe: Some(averaged::acc_ladmm_3),
        ..TWO_BLOCKS
    },
    Preset {
        name: "admm-nc",
        summary: "admm with a hinge term for each block's convex inequalities",
        problem: "two blocks, inequalities",
        needs: "solve",
        rate: "1/k",
        source: "Zhao 2022, equations 144-148",
        example: "lens",
        takes_inequalities: true,
        recipe: Some(plain::admm),
        ..PLAIN
    },
    Preset {
        name: "sadmm",
        summary: "Batch gradients with a fading step, answering with the average",
        problem: "two blocks",
        needs: "sample gradient",
        rate: "1/sqrt(k)",
        source: "Zhao 2022, equations 210-212",
        example: "lasso",
        parameters: &[
            "batch",
            "growth",
            "noise",
            "margin",
            "lipschitz",
            "convexity",
        ],
        tolerance: 1e-4,
        recipe: Some(stochastic::sadmm),
        ..TWO_BLOCKS
    },
    Preset {
        name: "svrg-admm",
        summary: "Batch gradients, corrected by each epoch's snapshot",
        problem: "two blocks",
        needs: "sample and full gradient",
        rate: "linear",
        source: "Zhao 2022, equations 216-219",
        example: "lasso",
        parameters: &[
            "batch",
            "growth",
            "epoch",
            "margin",
            "lipschitz",
            "convexity",
        ],
        recipe: Some(stochastic::svrg_admm),
        ..TWO_BLOCKS
    },
    Preset {
        name: "sadmm-ma",
        summary: "Snapshot gradients with extrapolation and a growing penalty",
        problem: "two blocks",
        needs: "sample and full gradient",
        rate: "1/k, at the last iterate",
        source: "Zhao 2022, equations 222-229",
        example: "lasso",
        parameters: &[
            "batch",
            "growth",
            "epoch",
            "restart",
            "lipschitz",
            "convexity",
        ],
        recipe: Some(extrapolated::sadmm_ma),
        ..TWO_BLOCKS
    },
    Preset {
        name: "interior",
        summary: "Interior-point Newton steps on prices and agreed values, from summed Schur complements",
        problem: "sharing",
        needs: "an LP or QP",
        rate: "superlinear",
        source: "Mehrotra 1992",
        example: "factories",
        max_rounds: 20_000,
        on_point: Some(Loop::Interior(Complement::Dense)),
        // It is slower, but it converges or gives a certificate on every convex problem.
        fallback: Some("admm"),
        ..PLAIN
    },
    Preset {
        name: "interior-sparse",
        summary: "Interior-point Newton steps for many coupled quantities, from each worker's sparse block",
        problem: "sharing",
        needs: "an LP or QP, and workers that disclose structure",
        rate: "superlinear",
        source: "Mehrotra 1992",
        example: "factories",
        max_rounds: 20_000,
        on_point: Some(Loop::Interior(Complement::Sparse)),
        fallback: Some("admm"),
        ..PLAIN
    },
    Preset {
        name: "mb-admm",
        summary: "Exact solves of any number of blocks in turn",
        problem: "sharing",
        needs: "solve",
        rate: "may diverge",
        source: "Zhao 2022, equations 115-117",
        example: "markets",
        recipe: Some(plain::mb_admm),
        ..MANY_BLOCKS
    },
    Preset {
        name: "admm-gbs",
        summary: "mb-admm, corrected by Gaussian back substitution",
        problem: "sharing",
        needs: "solve",
        rate: "1/k",
        source: "Zhao 2022, equations 115, 116 and 126",
        example: "three-blocks",
        parameters: &["nu"],
        recipe: Some(corrected::admm_gbs),
        ..MANY_BLOCKS
    },
    Preset {
        name: "admm-pc",
        summary: "mb-admm as a prediction, with a correction of each block's part of the constraint",
        problem: "sharing",
        needs: "solve",
        rate: "1/k",
        source: "Zhao 2022, equations 133-135",
        example: "three-blocks",
        parameters: &["nu"],
        recipe: Some(corrected::admm_pc),
        ..MANY_BLOCKS
    },
    Preset {
        name: "ladmm-ps",
        summary: "Linearized steps of all blocks at once",
        problem: "sharing",
        needs: "prox",
        rate: "1/k",
        source: "Zhao 2022, equations 141-142",
        example: "markets",
        parameters: &["margin"],
        recipe: Some(plain::ladmm_ps),
        ..MANY_BLOCKS
    },
    Preset {
        name: "ladmm-spu",
        summary: "Linearized steps of one half of the blocks, and then of the other",
        problem: "sharing",
        needs: "prox",
        rate: "1/k",
        source: "Zhao 2022, after equation 142",
        example: "markets",
        parameters: &["margin"],
        recipe: Some(plain::ladmm_spu),
        ..MANY_BLOCKS
    },
    Preset {
        name: "cladmm-ps",
        summary: "ladmm-ps; on programs and loads it weighs each worker by its size, and takes agreed variables too",
        problem: "sharing",
        needs: "prox",
        rate: "1/k",
        source: "Zhao 2022, equation 309",
        example: "depots",
        on_point: Some(Loop::Splitting),
        recipe: Some(plain::ladmm_ps),
        ..PLAIN
    },
];
