//! The methods for convex problems whose workers agree on a point.

use quorate_net::wire::graph_start::Bookkeeping::{AsynchronousEdge, Node, OwnedEdge};

use super::{Loop, PLAIN, Preset, Shape};
use crate::methods::tuner::LocalRule::{Exact, Linearized, Momentum};

const CONSTANTS: &[&str] = &["lipschitz", "convexity"];
const GOSSIP: &[&str] = &["accelerate"];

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
        on_point: Some(Loop::Newton),
        ..PLAIN
    },
    Preset {
        name: "async-newton",
        problem: "model",
        rate: "superlinear near the optimum",
        summary: "Newton steps on every worker's latest quadratic model, once --min-arrivals workers have answered",
        needs: "Hessian",
        source: "Rodomanov and Kropotov 2016",
        shape: Shape::AsynchronousHub,
        example: "hospitals",
        max_rounds: 20_000,
        on_point: Some(Loop::AsynchronousNewton),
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
        on_point: Some(Loop::Hub(Exact)),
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
        on_point: Some(Loop::Hub(Linearized)),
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
        on_point: Some(Loop::Hub(Momentum)),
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
        on_point: Some(Loop::AsynchronousHub),
        ..PLAIN
    },
    Preset {
        name: "dadmm",
        parameters: GOSSIP,
        problem: "graph",
        rate: "sqrt(kappa d/sigma) per digit",
        summary: "Decentralized ADMM, with each edge's variables kept at one end",
        needs: "prox",
        source: "Zhao 2022, equations 263-266",
        shape: Shape::Graph,
        example: "hospitals",
        max_rounds: 100_000,
        on_point: Some(Loop::Graph(Exact, OwnedEdge)),
        ..PLAIN
    },
    Preset {
        name: "dadmm-s",
        parameters: GOSSIP,
        problem: "graph",
        rate: "sqrt(kappa d/sigma) per digit",
        summary: "The iterates of dadmm, from node variables and half the exchanges",
        needs: "prox",
        source: "Zhao 2022, equations 277-278",
        shape: Shape::Graph,
        example: "hospitals",
        max_rounds: 100_000,
        on_point: Some(Loop::Graph(Exact, Node)),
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
        on_point: Some(Loop::Graph(Linearized, Node)),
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
        on_point: Some(Loop::Graph(Momentum, Node)),
        ..PLAIN
    },
    Preset {
        name: "async-dadmm",
        parameters: GOSSIP,
        problem: "graph",
        rate: "linear in expectation",
        summary: "Decentralized ADMM in which a node steps whenever any neighbour has answered",
        needs: "prox",
        source: "Iutzeler et al. 2013; Peng et al. 2016",
        shape: Shape::AsynchronousGraph,
        example: "hospitals",
        max_rounds: 100_000,
        on_point: Some(Loop::Graph(Exact, AsynchronousEdge)),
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
        on_point: Some(Loop::Constrained),
        ..PLAIN
    },
];
