//! A worker's state in format 1. These structs are read by position and written again by name,
//! which makes them format 2. Fields that begin with `_` are data that the set-up rebuilds.

use quorate_core::saved::{self, Nested};
use quorate_core::subproblem::SideProblem;
use serde::{Deserialize, Serialize};

use super::decode;

type Vector = Vec<f64>;
type Entries = Vec<(usize, usize, f64)>;
type Intervals = Vec<[f64; 2]>;

/// The state in format 2. An empty one stays empty: the worker's log holds all its steps.
pub(in crate::checkpoint) fn upgrade_worker(snapshot: &[u8]) -> Option<Vec<u8>> {
    #[derive(Serialize)]
    struct Worker {
        site: Option<Nested>,
        curvature: Option<Metric>,
        consensus: Option<Consensus>,
        graph: Option<Graph>,
    }
    if snapshot.is_empty() {
        return Some(Vec::new());
    }
    let (site, curvature, consensus, graph): (Option<Vec<u8>>, _, _, _) = decode(snapshot)?;
    // The bytes do not say which kind of party they hold, but only one kind uses them up.
    let site = match site {
        Some(bytes) => Some(
            decode::<Party<Program>>(&bytes)
                .map(upgrade_program)
                .or_else(|| decode::<Party<Loads>>(&bytes).map(|party| party.upgrade(None)))?,
        ),
        None => None,
    };
    Some(saved::encode(&Worker {
        site,
        curvature,
        consensus,
        graph,
    }))
}

/// A side problem is told by its columns, which only the search for a ray bounds anew.
fn upgrade_program(mut party: Party<Program>) -> Nested {
    party.block.take_units();
    let side = party.side.take().map(|mut side| {
        side.block.take_units();
        let (own, main) = (&side.block._program, &party.block._program);
        let is_same = own.columns == main.columns && own.rows == main.rows;
        let kind = match is_same && own.cost.iter().all(|&cost| cost == 0.0) {
            true => SideProblem::Feasibility,
            false => SideProblem::Rays,
        };
        (kind, side.upgrade(None))
    });
    party.upgrade(side)
}

#[derive(Deserialize)]
struct Party<B> {
    block: B,
    _name: String,
    _row_names: Vec<String>,
    _ports: Vec<(usize, f64, f64)>,
    _agreed: usize,
    _shares: Vector,
    state: PartyState,
    side: Option<Box<Party<Program>>>,
}

impl<B: Serialize + serde::de::DeserializeOwned> Party<B> {
    fn upgrade(self, side: Option<(SideProblem, Nested)>) -> Nested {
        #[derive(Serialize, Deserialize)]
        struct Upgraded {
            subproblem: Nested,
            state: PartyState,
            side: Option<(SideProblem, Nested)>,
        }
        Nested::of(&Upgraded {
            subproblem: Nested::of(&self.block),
            state: self.state,
            side,
        })
    }
}

#[derive(Serialize, Deserialize)]
struct PartyState {
    metric: Vector,
    prices: Vector,
    accuracy: Accuracy,
    splitting: Vec<(f64, f64)>,
    stuck: Option<Vec<usize>>,
    lost: Option<SolveError>,
    history: History,
}

#[derive(Serialize, Deserialize)]
enum Accuracy {
    Unknown,
    Measured { gap: f64, dual_residual: f64 },
}

#[derive(Serialize, Deserialize)]
enum SolveError {
    Infeasible { rows: Vec<usize> },
    Numerical(String),
}

#[derive(Serialize, Deserialize)]
struct History {
    saved: [(u64, Vector); 2],
    #[serde(rename = "judged_prices")]
    audited_prices: Vector,
    marked_prices: Vector,
    marked_quantities: Vector,
    price_changes: Vector,
}

#[derive(Serialize, Deserialize)]
struct Program {
    #[serde(skip_serializing)]
    _program: ProgramData,
    #[serde(skip_serializing)]
    _ports: Vec<(u32, usize)>,
    #[serde(skip_serializing)]
    _form: (
        Vector,
        Entries,
        Entries,
        Vector,
        Intervals,
        Vector,
        Vector,
        f64,
    ),
    #[serde(skip_deserializing)]
    units: Units,
    latest: Solution,
    is_warm: bool,
    iterate: Option<Iterate>,
    #[serde(skip_serializing)]
    _cold_solves: usize,
}

#[derive(Default, Serialize)]
struct Units {
    columns: Vector,
    rows: Vector,
    costs: Vector,
}

impl Program {
    /// The point is in the units of the scaled form, which has the program's columns and rows first.
    fn take_units(&mut self) {
        let (.., columns, rows, cost) = &self._form;
        let (n, m) = (self._program.columns.len(), self._program.rows.len());
        let first = |units: &Vector, count| units.iter().copied().take(count).collect();
        self.units = Units {
            columns: first(columns, n),
            rows: first(rows, m),
            costs: vec![*cost; n + m],
        };
    }
}

#[derive(Deserialize)]
struct ProgramData {
    cost: Vector,
    _constant: f64,
    _quadratic: Entries,
    _matrix: Entries,
    rows: Intervals,
    columns: Intervals,
}

#[derive(Serialize, Deserialize)]
struct Solution {
    point: Vector,
    bound_prices: Vector,
}

#[derive(Serialize, Deserialize)]
struct Iterate {
    bounds: Vec<Bound>,
    is_starting: bool,
    diagonal: Vector,
    gradient: Vector,
    step: Vector,
    bound_steps: Vec<(f64, f64)>,
}

#[derive(Serialize, Deserialize)]
struct Bound {
    column: usize,
    side: f64,
    value: f64,
    slack: f64,
    multiplier: f64,
}

#[derive(Serialize, Deserialize)]
struct Loads {
    #[serde(skip_serializing)]
    _loads: Vec<(u32, u32, [f64; 3], f64)>,
    #[serde(skip_serializing)]
    _by_window: Vec<u32>,
    usage: Vector,
    totals: Vector,
    allotments: Vector,
    #[serde(skip_serializing)]
    _tariffs: Vec<[f64; 3]>,
    marginals: Vector,
}

#[derive(Serialize, Deserialize)]
struct Consensus {
    local: LocalStep,
    metric: Metric,
    message: Vector,
    history: Vec<(Vector, Vector)>,
}

#[derive(Serialize, Deserialize)]
struct Graph {
    bookkeeping: Bookkeeping,
    relaxation: f64,
    local: LocalStep,
    linearization: Option<Linearization>,
    metric: Metric,
    edges: Vec<Edge>,
    accounts: Vec<Account>,
    retune: bool,
}

#[derive(Serialize, Deserialize)]
enum Bookkeeping {
    Node,
    OwnedEdge,
    AsynchronousEdge,
}

#[derive(Serialize, Deserialize)]
struct Edge {
    metric: Metric,
    mine: Metric,
    theirs: Metric,
    sent: Vector,
    sent_metric: bool,
    metric_due: bool,
}

#[derive(Serialize, Deserialize)]
struct Account {
    anchor: Vector,
    multiplier: Vector,
}

#[derive(Serialize, Deserialize)]
struct LocalStep {
    x: Vector,
    average: Vector,
    extra: Option<Separable>,
    rule: Rule,
}

#[derive(Serialize, Deserialize)]
enum Rule {
    OwnProx,
    Newton(Box<NewtonProx>),
    Linearized(Linearization, Vector),
}

#[derive(Serialize, Deserialize)]
struct Linearization {
    lipschitz: f64,
    theta: f64,
    mu: f64,
}

#[derive(Serialize, Deserialize)]
struct NewtonProx {
    metric: Metric,
    extra: Separable,
    model: Option<Quadratic>,
}

#[derive(Serialize, Deserialize)]
struct Quadratic {
    hessian: Symmetric,
    regularizer: Separable,
}

#[derive(Serialize, Deserialize)]
enum Metric {
    Diagonal(Vector),
    Dense(Symmetric),
}

#[derive(Serialize, Deserialize)]
struct Symmetric {
    size: usize,
    entries: Vector,
}

#[derive(Serialize, Deserialize)]
struct Separable {
    terms: Vec<Term>,
}

#[derive(Serialize, Deserialize)]
struct Term {
    l1: f64,
    l2: f64,
    linear: f64,
    lower: f64,
    upper: f64,
}
