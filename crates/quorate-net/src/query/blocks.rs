//! Queries about blocks that move in turn, and about users' own blocks.

use quorate_core::subproblem::composite::Outline;

use super::sharing::Moves;
use super::{Aggregate, Disclosure, Facts, Part, Query, zeros, zeros_if};
use crate::topology::natural_order;
use crate::wire::{
    AlignBlock, AuditBlock, Blend, DescribeBlock, Enrol, ForgetCost, MoveBlock, Proof, WeighRows,
};
use crate::{Fault, layout};

impl Query for AlignBlock {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;
    const IS_SET_UP: bool = true;

    fn blank(&self, (): ()) {}
}

impl Query for Enrol {
    type Reply = Vec<f64>;
    type Shape = usize;
    const DISCLOSURE: Disclosure = Disclosure::Iterates;

    fn blank(&self, dimension: usize) -> Vec<f64> {
        zeros(dimension)
    }
}

impl Query for MoveBlock {
    type Reply = Vec<f64>;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Iterates;

    fn blank(&self, (): ()) -> Vec<f64> {
        zeros(self.price.len())
    }
}

impl Query for Blend {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;

    fn blank(&self, (): ()) {}
}

impl Query for ForgetCost {
    type Reply = ();
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Nothing;

    fn blank(&self, (): ()) {}
}

/// The answer to [`WeighRows`].
pub struct Imbalance {
    /// For each row, the logarithms of the factors by which its penalty falls short.
    pub shortfalls: Vec<f64>,
    /// How many those are.
    pub counts: Vec<f64>,
    /// The squares of the slopes and of the right sides, in the units that the penalties give.
    pub squares: [f64; 2],
}
layout!(Imbalance: shortfalls, counts, squares);

impl Query for WeighRows {
    type Reply = Imbalance;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Moments;

    fn blank(&self, (): ()) -> Imbalance {
        let rows = self.penalties.len();
        Imbalance {
            shortfalls: zeros(rows),
            counts: zeros(rows),
            squares: [0.0; 2],
        }
    }
}

/// What blocks add up about a point. All but the cost are squares.
#[derive(Clone, Copy, Debug, Default)]
pub struct Squares {
    /// f + h.
    pub cost: f64,
    /// A subgradient of the Lagrangian.
    pub unbalanced: f64,
    /// ∇f.
    pub slope: f64,
    /// The pull of the prices on the block.
    pub pull: f64,
    /// The terms of the constraint.
    pub terms: f64,
    /// x.
    pub size: f64,
    /// The worst breach of an inequality.
    pub breach: f64,
    /// The distance from the inequalities, and from the agreed x.
    pub misplacement: f64,
    /// With a mark: how far quantities and prices have moved since the last.
    pub moves: Moves,
    /// The worst single entry of `unbalanced`, against its own size.
    pub worst_unbalanced: f64,
    /// Of `misplacement`, likewise.
    pub worst_misplacement: f64,
}
layout!(Squares: cost, unbalanced, slope, pull, terms, size, breach, misplacement, moves, worst_unbalanced, worst_misplacement);

/// What each row and variable counts against by itself.
pub struct OwnTerms {
    /// The square of the worst entry of a coupled block's stationarity residual, against its terms.
    pub worst_unbalanced: f64,
    /// Of the inequalities, likewise.
    pub worst_misplacement: f64,
    /// For agreeing blocks: the slope of the cost times the copy's distance.
    pub gap: f64,
    /// The terms of each row, or the size of each agreed variable.
    pub sizes: Vec<f64>,
    /// For rows: the weight of their [`demands`](quorate_core::subproblem::demands).
    pub demands: Vec<f64>,
    /// For agreed variables: the distance of the block's copy.
    pub gaps: Vec<f64>,
    /// The terms of the subgradient's entry.
    pub forces: Vec<f64>,
    /// By how much rounding may have falsified it.
    pub doubts: Vec<f64>,
}
layout!(OwnTerms: worst_unbalanced, worst_misplacement, gap, sizes, demands, gaps, forces, doubts);

/// A number along a ray, which proves something if it is below 0.
#[derive(Clone, Copy, Default)]
pub struct Margin {
    /// The number.
    pub value: f64,
    /// The size of its terms.
    pub terms: f64,
    /// How many blocks have no such number.
    pub refusals: f64,
}
layout!(Margin: value, terms, refusals);

/// The blocks' parts in a ray of the prices, and in one of the variables.
pub struct Rays {
    /// The support of the domains.
    pub support: Margin,
    /// The slope of the cost.
    pub slope: Margin,
    /// What must add up to 0: the rows' change along the ray, or the prices on agreed variables.
    pub image: Vec<f64>,
    /// The terms of each of its entries.
    pub terms: Vec<f64>,
}
layout!(Rays: support, slope, image, terms);

/// The answer to [`AuditBlock`]. The optional parts answer its [`Proof`].
pub struct KktResiduals {
    /// The numbers about the whole point.
    pub squares: Squares,
    /// The excess of coupled blocks, or a subgradient of the cost of agreeing ones.
    pub residual: Vec<f64>,
    /// What each of its entries counts against, with no variable or slope below 1.
    pub sizes: Vec<f64>,
    /// The same with no floor.
    pub own: Option<OwnTerms>,
    /// Each row's compliance and the square of its length, or each variable's curvature and 0.
    pub units: Option<Box<[Vec<f64>]>>,
    /// The squares of each quantity's move, and of each price's.
    pub moves: Option<Box<[Vec<f64>]>>,
    /// The evidence on rays.
    pub rays: Option<Rays>,
}
layout!(KktResiduals: squares, residual, sizes, own, units, moves, rays);

impl KktResiduals {
    /// Zeros with every part, for this many rows or agreed variables.
    pub fn zeros(rows: usize, is_coupled: bool) -> Self {
        let pair = || Some([zeros(rows), zeros(rows)].into());
        Self {
            squares: Squares::default(),
            residual: zeros(rows),
            sizes: zeros(rows),
            own: Some(OwnTerms {
                worst_unbalanced: 0.0,
                worst_misplacement: 0.0,
                gap: 0.0,
                sizes: zeros(rows),
                demands: zeros_if(is_coupled, rows),
                gaps: zeros_if(!is_coupled, rows),
                forces: zeros_if(!is_coupled, rows),
                doubts: zeros_if(!is_coupled, rows),
            }),
            units: pair(),
            moves: pair(),
            rays: Some(Rays {
                support: Margin::default(),
                slope: Margin::default(),
                image: zeros(rows),
                terms: zeros(rows),
            }),
        }
    }

    /// Its vectors, each of which is empty or has an entry for each row or agreed variable.
    pub fn vectors(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        let own = self.own.iter_mut().flat_map(|own| {
            [
                &mut own.sizes,
                &mut own.demands,
                &mut own.gaps,
                &mut own.forces,
                &mut own.doubts,
            ]
        });
        let pairs = self
            .units
            .iter_mut()
            .chain(&mut self.moves)
            .flat_map(|pair| pair.iter_mut());
        let rays = self
            .rays
            .iter_mut()
            .flat_map(|rays| [&mut rays.image, &mut rays.terms]);
        [&mut self.residual, &mut self.sizes]
            .into_iter()
            .chain(own)
            .chain(pairs)
            .chain(rays)
    }

    /// Shows every number, in the order of the wire.
    pub fn each(&mut self, mut visit: impl FnMut(&mut f64)) {
        self.parts(&mut |part| {
            if let Part::Sums(sums) = part {
                sums.iter_mut().for_each(&mut visit);
            }
        });
    }
}

impl Query for AuditBlock {
    type Reply = KktResiduals;
    /// Whether the blocks are coupled.
    type Shape = bool;
    const DISCLOSURE: Disclosure = Disclosure::Residuals;

    fn blank(&self, is_coupled: bool) -> KktResiduals {
        let all = KktResiduals::zeros(self.point.len(), is_coupled);
        let asks = |flag: fn(&Proof) -> bool| self.proof.as_ref().is_some_and(flag);
        KktResiduals {
            own: all.own.filter(|_| self.proof.is_some()),
            units: all.units.filter(|_| asks(|proof| proof.opens)),
            moves: all.moves.filter(|_| asks(|proof| proof.reviews)),
            rays: all.rays.filter(|_| asks(|proof| !proof.ray.is_empty())),
            ..all
        }
    }
}

/// The answer to [`DescribeBlock`].
#[derive(Default)]
pub struct RollCall(pub Facts);

impl Aggregate for RollCall {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        self.0.parts(visit);
    }
}

impl RollCall {
    /// The answer of the worker `name`. Only a user's own block has an outline.
    pub fn of(name: &str, outline: Option<&Outline>) -> Self {
        let (mut facts, numbers) = (
            Facts::default(),
            outline.into_iter().flat_map(write_outline),
        );
        facts.state(["block".into(), name.into()].into_iter().chain(numbers));
        Self(facts)
    }

    /// Each worker's name and outline, in worker order.
    pub fn blocks(&self, workers: usize) -> Result<Vec<(String, Option<Outline>)>, Fault> {
        let statements = self.0.of_kind("block").filter_map(<[String]>::split_first);
        let mut blocks =
            Vec::from_iter(statements.map(|(name, words)| (name.clone(), read_outline(words))));
        blocks.sort_by(|a, b| natural_order(&a.0, &b.0));
        blocks.dedup_by(|a, b| a.0 == b.0);
        match blocks.len() == workers {
            true => Ok(blocks),
            false => Err(Fault::protocol("the blocks are not one for each worker")),
        }
    }
}

impl Query for DescribeBlock {
    type Reply = RollCall;
    type Shape = ();
    const DISCLOSURE: Disclosure = Disclosure::Schema;

    fn blank(&self, (): ()) -> RollCall {
        RollCall::default()
    }
}

/// An outline travels as words, since it must stay with its worker's name. A later release may add
/// words at the end.
fn write_outline(outline: &Outline) -> impl Iterator<Item = String> {
    let sizes = [
        outline.rows as f64,
        outline.lipschitz,
        outline.convexity,
        outline.gain,
        outline.samples as f64,
        outline.sample_lipschitz,
    ];
    let flags = [
        outline.has_smooth,
        outline.has_proximal,
        outline.has_inequalities,
        outline.is_smooth_convex,
        outline.is_proximal_convex,
        outline.is_coupled,
        outline.is_linear,
        outline.is_isometric,
        outline.proves,
        outline.takes_metric,
    ];
    sizes
        .into_iter()
        .chain(flags.map(f64::from))
        .map(|number| format!("{number:e}"))
}

/// The most rows of a constraint, or agreed variables, that the coordinator makes room for.
const MOST_ROWS: f64 = 1e7;

fn read_outline(words: &[String]) -> Option<Outline> {
    let number = |word: &String| word.parse().ok().filter(|x: &f64| x.abs() < 1e150);
    let numbers: [f64; 14] = words
        .iter()
        .take(14)
        .map(number)
        .collect::<Option<Vec<_>>>()?
        .try_into()
        .ok()?;
    let [
        rows,
        lipschitz,
        convexity,
        gain,
        samples,
        sample_lipschitz,
        flags @ ..,
    ] = numbers;
    let [
        has_smooth,
        has_proximal,
        has_inequalities,
        is_smooth_convex,
        is_proximal_convex,
        is_coupled,
        is_linear,
        is_isometric,
    ] = flags.map(|flag| flag != 0.0);
    let later_flag = |k: usize| words.get(k).and_then(number) == Some(1.0);
    ((1.0..=MOST_ROWS).contains(&rows) && lipschitz >= 0.0 && gain >= 0.0).then_some(Outline {
        rows: rows as usize,
        lipschitz,
        convexity,
        gain,
        samples: samples as usize,
        sample_lipschitz,
        has_smooth,
        has_proximal,
        has_inequalities,
        is_smooth_convex,
        is_proximal_convex,
        is_coupled,
        is_linear,
        is_isometric,
        proves: later_flag(14),
        takes_metric: later_flag(15),
    })
}
