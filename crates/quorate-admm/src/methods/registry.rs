//! Every method's name, as a preset of one of the loops.

use super::consensus::{Consensus, Quorum};
use super::graph::Decentralized;
use super::newton::Newton;
use super::tuner::LocalRule::{Exact, Linearized, Momentum};
use super::tuner::{LocalRule, Tuner};
use super::{Method, Settings};
use crate::sharing::{InteriorPoint, Splitting};
use crate::wire::graph_start::Bookkeeping::{self, AsynchronousEdge, Node, OwnedEdge};

/// How a method's nodes communicate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Sums over all workers: through a master, or along a spanning tree if there is a graph.
    Hub,
    /// A master that goes on without its slowest workers.
    AsynchronousHub,
    /// Exchanges between neighbours, in step.
    Graph,
    /// Exchanges between neighbours, each at its own pace.
    AsynchronousGraph,
}

/// A named method.
pub struct Preset {
    /// The value of `--method`.
    pub name: &'static str,
    /// What it does, in a line.
    pub summary: &'static str,
    /// What it needs from each fᵢ.
    pub needs: &'static str,
    /// Where it was published.
    pub source: &'static str,
    /// How its nodes communicate.
    pub shape: Shape,
    /// The example that shows it.
    pub example: &'static str,
    /// The default of `--max-rounds`.
    pub max_rounds: u64,
    pub(crate) build: fn(&Settings, &[f64]) -> Box<dyn Method>,
}

fn hub(rule: LocalRule, settings: &Settings, start: &[f64]) -> Box<dyn Method> {
    Box::new(Consensus::new(Tuner::new(rule, settings.rho), start))
}

fn quorum(settings: &Settings, start: &[f64]) -> Box<dyn Method> {
    let (tuner, max_delay) = (
        Tuner::new(Exact, settings.rho),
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
        Tuner::new(rule, settings.rho),
        bookkeeping,
        start,
    ))
}

/// All methods.
pub static PRESETS: &[Preset] = &[
    Preset {
        name: "newton",
        summary: "Proximal Newton steps on the summed gradient and Hessian; interior-point steps for a kinked loss",
        needs: "Hessian",
        source: "Lee, Sun and Saunders 2014",
        shape: Shape::Hub,
        example: "hospitals",
        max_rounds: 5_000,
        build: |_, _| Box::new(Newton),
    },
    Preset {
        name: "cadmm",
        summary: "Consensus ADMM, with a curvature metric and Anderson acceleration unless --rho is given",
        needs: "prox",
        source: "Zhao 2022, equations 248-250",
        shape: Shape::Hub,
        example: "hospitals",
        max_rounds: 20_000,
        build: |settings, start| hub(Exact, settings, start),
    },
    Preset {
        name: "cladmm",
        summary: "Consensus ADMM with one gradient step for each local solve",
        needs: "gradient",
        source: "Zhao 2022, equation 252",
        shape: Shape::Hub,
        example: "hospitals",
        max_rounds: 200_000,
        build: |settings, start| hub(Linearized, settings, start),
    },
    Preset {
        name: "acc-cladmm",
        summary: "cladmm with momentum",
        needs: "gradient",
        source: "Zhao 2022, equations 253-258",
        shape: Shape::Hub,
        example: "hospitals",
        max_rounds: 200_000,
        build: |settings, start| hub(Momentum, settings, start),
    },
    Preset {
        name: "async-cadmm",
        summary: "Consensus ADMM that goes on once --min-arrivals workers have answered",
        needs: "prox",
        source: "Zhao 2022, equations 295-297",
        shape: Shape::AsynchronousHub,
        example: "hospitals",
        max_rounds: 100_000,
        build: quorum,
    },
    Preset {
        name: "dadmm",
        summary: "Decentralized ADMM, with each edge's variables kept at one end",
        needs: "prox",
        source: "Zhao 2022, equations 263-266",
        shape: Shape::Graph,
        example: "hospitals",
        max_rounds: 100_000,
        build: |settings, start| graph(Exact, OwnedEdge, settings, start),
    },
    Preset {
        name: "dadmm-s",
        summary: "The iterates of dadmm, from node variables and half the exchanges",
        needs: "prox",
        source: "Zhao 2022, equations 277-278",
        shape: Shape::Graph,
        example: "hospitals",
        max_rounds: 100_000,
        build: |settings, start| graph(Exact, Node, settings, start),
    },
    Preset {
        name: "dladmm",
        summary: "dadmm-s with one gradient step for each local solve",
        needs: "gradient",
        source: "Zhao 2022, equation 288",
        shape: Shape::Graph,
        example: "hospitals",
        max_rounds: 200_000,
        build: |settings, start| graph(Linearized, Node, settings, start),
    },
    Preset {
        name: "acc-dladmm",
        summary: "dladmm with momentum",
        needs: "gradient",
        source: "Zhao 2022, equations 290-293",
        shape: Shape::Graph,
        example: "hospitals",
        max_rounds: 200_000,
        build: |settings, start| graph(Momentum, Node, settings, start),
    },
    Preset {
        name: "async-dadmm",
        summary: "Decentralized ADMM in which a node steps whenever any neighbour has answered",
        needs: "prox",
        source: "Iutzeler et al. 2013; Peng et al. 2016",
        shape: Shape::AsynchronousGraph,
        example: "hospitals",
        max_rounds: 100_000,
        build: |settings, start| graph(Exact, AsynchronousEdge, settings, start),
    },
    Preset {
        name: "interior",
        summary: "Interior-point Newton steps on prices and agreed values, from summed Schur complements",
        needs: "an LP or QP",
        source: "Mehrotra 1992",
        shape: Shape::Hub,
        example: "factories",
        max_rounds: 20_000,
        build: |_, start| Box::new(InteriorPoint::new(start.len())),
    },
    Preset {
        name: "admm",
        summary: "ADMM with exact local solves in parallel; for shared rows, consensus on their prices",
        needs: "prox",
        source: "Boyd et al. 2011, section 7.3",
        shape: Shape::Hub,
        example: "factories",
        max_rounds: 50_000,
        build: |settings, start| hub(Exact, settings, start),
    },
    Preset {
        name: "cladmm-ps",
        summary: "Linearized ADMM with parallel splitting, for shared rows",
        needs: "prox",
        source: "Zhao 2022, equation 309",
        shape: Shape::Hub,
        example: "depots",
        max_rounds: 200_000,
        build: |settings, start| Box::new(Splitting::new(settings.rho, start)),
    },
];
