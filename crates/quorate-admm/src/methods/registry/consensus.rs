//! The methods for convex problems whose workers agree on a point.

use super::{PLAIN, Preset, Shape};
use crate::methods::consensus::{Consensus, Quorum};
use crate::methods::graph::Decentralized;
use crate::methods::newton::Newton;
use crate::methods::tuner::LocalRule::{Exact, Linearized, Momentum};
use crate::methods::tuner::{LocalRule, Tuner};
use crate::methods::{Method, Settings};
use crate::wire::graph_start::Bookkeeping::{self, AsynchronousEdge, Node, OwnedEdge};

const CONSTANTS: &[&str] = &["lipschitz", "convexity"];

pub(super) fn hub(rule: LocalRule, settings: &Settings, start: &[f64]) -> Box<dyn Method> {
    Box::new(Consensus::new(Tuner::new(rule, settings), start))
}

fn quorum(settings: &Settings, start: &[f64]) -> Box<dyn Method> {
    let (tuner, max_delay) = (
        Tuner::new(Exact, settings),
        settings.max_delay.unwrap_or(10),
    );
    Box::new(Quorum::new(tuner, start, settings.min_arrivals, max_delay))
}

fn graph(
    rule: LocalRule,
    bookkeeping: Bookkeeping,
    settings: &Settings,
    start: &[f64],
) -> Box<dyn Method> {
    Box::new(Decentralized::new(
        Tuner::new(rule, settings),
        bookkeeping,
        start,
    ))
}

pub(super) static PRESETS: &[Preset] = &[
    Preset {
        name: "newton",
        problem: "model",
        rate: "quadratic",
        summary: "Proximal Newton steps on the summed gradient and Hessian; interior-point steps for a kinked loss",
        needs: "Hessian",
        source: "Lee, Sun and Saunders 2014",
        example: "hospitals",
        max_rounds: 5_000,
        build: Some(|_, _| Box::new(Newton)),
        ..PLAIN
    },
    Preset {
        name: "cadmm",
        problem: "consensus",
        rate: "sqrt(kappa) per digit",
        summary: "Consensus ADMM, with a curvature metric and Anderson acceleration unless --rho is given",
        needs: "prox",
        source: "Zhao 2022, equations 248-250",
        example: "hospitals",
        max_rounds: 20_000,
        build: Some(|settings, start| hub(Exact, settings, start)),
        ..PLAIN
    },
    Preset {
        name: "cladmm",
        problem: "consensus",
        rate: "kappa per digit",
        parameters: CONSTANTS,
        summary: "Consensus ADMM with one gradient step for each local solve",
        needs: "gradient",
        source: "Zhao 2022, equation 252",
        example: "hospitals",
        build: Some(|settings, start| hub(Linearized, settings, start)),
        ..PLAIN
    },
    Preset {
        name: "acc-cladmm",
        problem: "consensus",
        rate: "sqrt(kappa) per digit",
        parameters: CONSTANTS,
        summary: "cladmm with momentum",
        needs: "gradient",
        source: "Zhao 2022, equations 253-258",
        example: "hospitals",
        build: Some(|settings, start| hub(Momentum, settings, start)),
        ..PLAIN
    },
    Preset {
        name: "async-cadmm",
        problem: "consensus",
        rate: "linear, slower with delay",
        summary: "Consensus ADMM that goes on once --min-arrivals workers have answered",
        needs: "prox",
        source: "Zhao 2022, equations 295-297",
        shape: Shape::AsynchronousHub,
        example: "hospitals",
        max_rounds: 100_000,
        build: Some(quorum),
        ..PLAIN
    },
    Preset {
        name: "dadmm",
        problem: "graph",
        rate: "sqrt(kappa d/sigma) per digit",
        summary: "Decentralized ADMM, with each edge's variables kept at one end",
        needs: "prox",
        source: "Zhao 2022, equations 263-266",
        shape: Shape::Graph,
        example: "hospitals",
        max_rounds: 100_000,
        build: Some(|settings, start| graph(Exact, OwnedEdge, settings, start)),
        ..PLAIN
    },
    Preset {
        name: "dadmm-s",
        problem: "graph",
        rate: "sqrt(kappa d/sigma) per digit",
        summary: "The iterates of dadmm, from node variables and half the exchanges",
        needs: "prox",
        source: "Zhao 2022, equations 277-278",
        shape: Shape::Graph,
        example: "hospitals",
        max_rounds: 100_000,
        build: Some(|settings, start| graph(Exact, Node, settings, start)),
        ..PLAIN
    },
    Preset {
        name: "dladmm",
        problem: "graph",
        rate: "kappa + d/sigma per digit",
        parameters: CONSTANTS,
        summary: "dadmm-s with one gradient step for each local solve",
        needs: "gradient",
        source: "Zhao 2022, equation 288",
        shape: Shape::Graph,
        example: "hospitals",
        build: Some(|settings, start| graph(Linearized, Node, settings, start)),
        ..PLAIN
    },
    Preset {
        name: "acc-dladmm",
        problem: "graph",
        rate: "sqrt(kappa d/sigma) per digit",
        parameters: CONSTANTS,
        summary: "dladmm with momentum",
        needs: "gradient",
        source: "Zhao 2022, equations 290-293",
        shape: Shape::Graph,
        example: "hospitals",
        build: Some(|settings, start| graph(Momentum, Node, settings, start)),
        ..PLAIN
    },
    Preset {
        name: "async-dadmm",
        problem: "graph",
        rate: "linear in expectation",
        summary: "Decentralized ADMM in which a node steps whenever any neighbour has answered",
        needs: "prox",
        source: "Iutzeler et al. 2013; Peng et al. 2016",
        shape: Shape::AsynchronousGraph,
        example: "hospitals",
        max_rounds: 100_000,
        build: Some(|settings, start| graph(Exact, AsynchronousEdge, settings, start)),
        ..PLAIN
    },
    Preset {
        name: "admm-gnc",
        summary: "Consensus ADMM with a hinge term for each worker's inequalities, and shared equalities at the hub",
        problem: "consensus, inequalities",
        needs: "prox",
        rate: "1/k",
        source: "Zhao 2022, equations 160-163",
        example: "discs",
        takes_inequalities: true,
        build: Some(|settings, start| {
            Box::new(Consensus::constrained(Tuner::new(Exact, settings), start))
        }),
        ..PLAIN
    },
];
