//! A block's evidence about its point, and the points that it keeps until one is chosen.

use quorate_core::linalg::{axpy, distance, dot, update};
use quorate_core::subproblem::composite::{
    Certificate, Examination, Prepared, ROUNDING_SHARE, Terms,
};
use quorate_net::query::blocks::{KktResiduals, Margin, Rays, Squares};
use quorate_net::query::sharing::Moves;
use serde::{Deserialize, Serialize};

use super::trail::Trail;
use crate::problems::history::{Filing, SavedPoints};

/// Two relative moves below this are rounding, whose ratio says nothing of a penalty.
const MEASURABLE_MOVE: f64 = 1e-11;
/// An entry of a subgradient may count against this share of its terms, since rounding alone comes
/// near a millionth of that.
const ROUNDING: f64 = 1e-8;

/// What a block is asked about a point.
#[derive(Clone, Copy)]
pub(crate) struct Inquiry<'a> {
    pub(crate) filing: Filing,
    /// The multiplier or the agreed x, as it was rounded.
    pub(crate) point: &'a [f64],
    pub(crate) tolerance: f64,
    /// The share at which terms count that cancel within the block.
    pub(crate) cancelled: f64,
    /// Whether the block may round its own point.
    pub(crate) rounds: bool,
    pub(crate) opens: bool,
    pub(crate) reviews: bool,
    /// A direction of `point`, or nothing.
    pub(crate) ray: &'a [f64],
}

/// What a block remembers of the points that were judged.
#[derive(Serialize, Deserialize)]
pub(crate) struct History {
    saved: SavedPoints,
    /// The quantities and the prices at the last mark.
    marked: [Vec<f64>; 2],
    x: Vec<f64>,
    tilt: Vec<f64>,
    subgradient: Vec<f64>,
    #[serde(default)]
    pub(super) terms: Terms,
    /// That of x.
    #[serde(default)]
    trail: Trail,
    /// The quantities and the prices at the last review.
    #[serde(default)]
    reviewed: [Vec<f64>; 2],
    #[serde(skip)]
    spare: [Vec<f64>; 3],
}

impl History {
    pub(crate) fn new(block: &Prepared) -> Self {
        let (point, rows) = (|| block.start.clone(), || vec![0.0; block.outline.rows]);
        Self {
            saved: SavedPoints::new(&block.start),
            marked: [rows(), rows()],
            x: point(),
            tilt: point(),
            subgradient: point(),
            terms: Terms::default(),
            trail: Trail::default(),
            reviewed: Default::default(),
            spare: Default::default(),
        }
    }

    /// The point that was judged under `serial`, or else the last one.
    pub(crate) fn saved(&self, serial: u64) -> &[f64] {
        self.saved.get(serial).unwrap_or(&self.x)
    }

    /// The history of a block that starts from an earlier answer.
    pub(crate) fn resumed(block: &Prepared, x: &[f64]) -> Self {
        let mut history = Self::new(block);
        history.trail.resume_at(x);
        history
    }

    /// Sets the point of a coupled block that [`History::certify`] starts from.
    pub(crate) fn look_at(&mut self, point: &[f64]) {
        self.x.copy_from_slice(point);
    }

    /// Chooses the entries of x to round to 0: none, if that would leave the domain of f.
    pub(super) fn round(&mut self, block: &mut Prepared, x: &[f64], inquiry: &Inquiry) {
        self.terms.fit(x.len());
        self.trail.fit(x.len());
        for (k, cut) in self.terms.cuts.iter_mut().enumerate() {
            *cut = f64::from(inquiry.rounds)
                * self
                    .trail
                    .cut(k, x[k], inquiry.tolerance, inquiry.filing.serial);
        }
        self.trail.note(x);
        self.spare
            .iter_mut()
            .for_each(|vector| vector.resize(x.len(), 0.0));
        let [rounded, gradient, _] = &mut self.spare;
        update(rounded, x, &self.terms.cuts, |_, x, cut| {
            if x.abs() <= cut { 0.0 } else { x }
        });
        if rounded[..] != *x && !is_defined(block, rounded, gradient) {
            self.terms.cuts.fill(0.0);
        }
    }

    /// Certifies a coupled block one proximal gradient step of this `stiffness` from that point,
    /// which restores the exact zeros that averaging loses. `own_price` is the multiplier at which
    /// the point is the block's exact answer, if one is known.
    pub(crate) fn certify(
        &mut self,
        block: &mut Prepared,
        (stiffness, own_price): (f64, Option<&[f64]>),
        inquiry: &Inquiry,
        reply: &mut KktResiduals,
    ) {
        let (mut x, multiplier) = (std::mem::take(&mut self.x), inquiry.point);
        self.round(block, &x, inquiry);
        if let Some(rays) = reply.rays.as_mut().filter(|_| !inquiry.ray.is_empty()) {
            self.follow_rays(block, &x, inquiry.ray, rays);
        }
        if let Some([compliances, squares]) = reply.units.as_deref_mut().filter(|_| inquiry.opens) {
            block.curvatures(&mut self.spare[0]);
            block.size_up_rows(&self.spare[0], compliances, squares);
        }
        let own_price = own_price.filter(|_| block.is_one_prox());
        block.pull_back(&x, own_price.unwrap_or(multiplier), &mut self.tilt);
        let how = Examination {
            weight: stiffness,
            tilt: &self.tilt,
            is_solved: own_price.is_some(),
            tolerance: inquiry.tolerance,
            cancelled: inquiry.cancelled,
        };
        let found = block.certify(how, &mut x, &mut self.subgradient, &mut self.terms);
        block.pull_back(&x, multiplier, &mut self.tilt);
        axpy(1.0, &self.tilt, &mut self.subgradient);
        let excess = &mut reply.residual;
        block.excess(&x, excess);
        let mut squares = squares(found, &x);
        squares.unbalanced += dot(&self.subgradient, &self.subgradient);
        squares.pull = dot(&self.tilt, &self.tilt);
        squares.terms = block.size_rows(excess, &mut reply.sizes);
        let floor = 1.0 + rounding(&squares, block.lipschitz());
        squares.worst_unbalanced = worst(
            self.subgradient.iter().copied(),
            self.tilt.iter().map(|pull| floor + pull.abs()),
        )
        .powi(2);
        squares.moves = self.file(inquiry.filing, &x, [excess, multiplier]);
        self.review(inquiry, [excess, multiplier], reply.moves.as_deref_mut());

        if let Some(own) = &mut reply.own {
            let (rounding, [spare, ..]) = (ROUNDING_SHARE / inquiry.tolerance, &mut self.spare);
            let (cancelled, terms) = (inquiry.cancelled + rounding, &self.terms);
            block.column_terms(&x, multiplier, spare);
            own.worst_unbalanced = worst(
                (self.subgradient.iter().zip(&terms.doubts)).map(|(r, doubt)| r.abs() + doubt),
                (0..x.len()).map(|k| terms.forces[k] + self.tilt[k].abs() + cancelled * spare[k]),
            )
            .powi(2);
            own.worst_misplacement = found.own_misplacement.min(WORST).powi(2);
            if let Some([quantities, prices]) =
                reply.moves.as_deref_mut().filter(|_| inquiry.reviews)
            {
                // A penalty can be so high that steps are lost in rounding. A row that stands still
                // while one of its variables is out of balance gives its sizes in place of moves.
                for (k, flag) in spare.iter_mut().enumerate() {
                    let size = terms.forces[k] + self.tilt[k].abs() + *flag;
                    *flag = f64::from(self.subgradient[k].abs() > inquiry.tolerance * size);
                }
                block.row_terms(&x, spare, &mut own.sizes);
                for k in 0..excess.len() {
                    let sizes = [excess[k] + block.right(k), multiplier[k]];
                    if own.sizes[k] > 0.0
                        && quantities[k] + prices[k] == 0.0
                        && !sizes.contains(&0.0)
                    {
                        [quantities[k], prices[k]] = sizes.map(|size| size * size);
                    }
                }
            }
            (0..x.len()).for_each(|k| spare[k] = cancelled * x[k].abs() + terms.margins[k]);
            block.row_terms(&x, spare, &mut own.sizes);
            for (k, size) in own.sizes.iter_mut().enumerate() {
                *size += (excess[k] + block.right(k)).abs() + rounding * block.right(k).abs();
            }
            block.weigh_demands(&own.sizes, &mut own.demands);
        }
        (self.x, reply.squares) = (x, squares);
    }

    /// Checks the ray of the multiplier, and the block's own last move.
    fn follow_rays(&mut self, block: &mut Prepared, x: &[f64], ray: &[f64], rays: &mut Rays) {
        // The multiplier rises along the excess, which the proof must bound from below.
        (rays.image.iter_mut().zip(ray)).for_each(|(y, ray)| *y = -ray);
        let spare = self.spare.each_mut().map(|vector| &mut vector[..]);
        rays.support = margin(block.support_of_rows(&rays.image, spare));
        let direction = &mut self.spare[0];
        self.trail.ray(x, direction);
        self.trail.look(x);
        rays.slope = margin(Some(block.recession(direction)));
        if direction.iter().any(|&d| d != 0.0) {
            block.apply(direction, &mut rays.image);
            block.row_terms(x, direction, &mut rays.terms);
        } else {
            rays.image.fill(0.0);
            rays.terms.fill(0.0);
        }
    }

    /// Writes the squares of each quantity's move since the last review, and of each price's.
    pub(super) fn review(
        &mut self,
        inquiry: &Inquiry,
        now: [&[f64]; 2],
        moves: Option<&mut [Vec<f64>]>,
    ) {
        let is_first = self.reviewed[0].len() != now[0].len();
        if is_first {
            self.reviewed = now.map(<[f64]>::to_vec);
        }
        let Some(moves) = moves.filter(|_| inquiry.reviews) else {
            return;
        };
        for k in 0..now[0].len() {
            let moved =
                [0, 1].map(|i| now[i][k] - std::mem::replace(&mut self.reviewed[i][k], now[i][k]));
            let is_measurable = (0..2).any(|i| moved[i].abs() > MEASURABLE_MOVE * now[i][k].abs());
            (0..2).for_each(|i| moves[i][k] = f64::from(is_measurable) * moved[i].powi(2));
        }
    }

    /// Saves x. With a mark, gives the moves of the quantities and the prices.
    pub(super) fn file(&mut self, filing: Filing, x: &[f64], now: [&[f64]; 2]) -> Moves {
        self.saved.slot(filing).copy_from_slice(x);
        if !filing.mark {
            return Moves::default();
        }
        let [quantities, prices] = [0, 1].map(|k| {
            let moved = distance(now[k], &self.marked[k]);
            self.marked[k].copy_from_slice(now[k]);
            moved * moved
        });
        Moves { quantities, prices }
    }
}

pub(super) fn squares(found: Certificate, x: &[f64]) -> Squares {
    Squares {
        cost: found.value,
        unbalanced: found.doubt.powi(2),
        slope: found.slope.powi(2),
        size: dot(x, x),
        breach: found.breach.powi(2),
        misplacement: found.misplacement.powi(2),
        worst_misplacement: found.relative_misplacement.powi(2),
        ..Squares::default()
    }
}

pub(super) fn rounding(squares: &Squares, lipschitz: f64) -> f64 {
    ROUNDING * (lipschitz * squares.size.sqrt() + squares.pull.sqrt())
}

/// Whether f and its gradient are finite at x.
pub(super) fn is_defined(block: &mut Prepared, x: &[f64], gradient: &mut [f64]) -> bool {
    block.gradient_alone(x, gradient).is_finite() && gradient.iter().all(|g| g.is_finite())
}

pub(super) fn margin(found: Option<[f64; 2]>) -> Margin {
    let [value, terms] = found.unwrap_or_default();
    Margin {
        value,
        terms,
        refusals: f64::from(found.is_none()),
    }
}

/// No ratio counts as more than this, so that its square stays finite.
const WORST: f64 = 1e30;

/// The greatest |residualₖ| over the k-th size.
pub(super) fn worst(
    residual: impl IntoIterator<Item = f64>,
    sizes: impl IntoIterator<Item = f64>,
) -> f64 {
    let ratios = residual
        .into_iter()
        .zip(sizes)
        .map(|(r, size)| r.abs() / size.max(f64::MIN_POSITIVE));
    ratios.fold(0.0, f64::max).min(WORST)
}
