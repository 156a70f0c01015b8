//! A block's evidence about its point, and the points that it keeps until one is chosen.

use quorate_core::composite::Prepared;
use quorate_core::linalg::{axpy, distance, dot};

use super::evidence::{Evidence, worst};
use crate::blocks::Part;
use crate::wire::Register;

/// What to do with an audited point.
#[derive(Clone, Copy)]
pub(super) struct Filing {
    pub(super) serial: u64,
    /// The one earlier point to keep.
    pub(super) keep: u64,
    /// Whether to measure the moves since the last mark.
    pub(super) mark: bool,
}

pub(super) struct Auditor {
    saved: [(u64, Vec<f64>); 2],
    marked: [Vec<f64>; 2],
    x: Vec<f64>,
    tilt: Vec<f64>,
    subgradient: Vec<f64>,
}

impl Auditor {
    pub(super) fn new(block: &Prepared) -> Self {
        let (point, rows) = (|| block.start.clone(), || vec![0.0; block.outline.rows]);
        Self {
            saved: [(0, point()), (0, point())],
            marked: [rows(), rows()],
            x: point(),
            tilt: point(),
            subgradient: point(),
        }
    }

    /// The point that was audited under `serial`.
    pub(super) fn saved(&self, serial: u64) -> &[f64] {
        &self.saved[usize::from(self.saved[1].0 == serial)].1
    }

    /// Certifies a coupled block one proximal gradient step from its answer, which restores the
    /// exact zeros that averaging loses. Writes the excess there, and then the rows' sizes.
    pub(super) fn audit(
        &mut self,
        part: &mut Part,
        answer: Register,
        multiplier: &[f64],
        filing: Filing,
        vectors: &mut [f64],
    ) -> Evidence {
        let (excess, sizes) = vectors.split_at_mut(multiplier.len());
        let mut x = std::mem::take(&mut self.x);
        x.copy_from_slice(part.point(answer));
        let block = &mut part.block;
        block.pull_back(&x, multiplier, &mut self.tilt);
        let found = block.certify(part.stiffness, &self.tilt, &mut x, &mut self.subgradient);
        block.pull_back(&x, multiplier, &mut self.tilt);
        axpy(1.0, &self.tilt, &mut self.subgradient);
        block.excess(&x, excess);
        let mut evidence = Evidence::of(found, &x);
        evidence.unbalanced += dot(&self.subgradient, &self.subgradient);
        evidence.pull = dot(&self.tilt, &self.tilt);
        evidence.terms = block.gauge_rows(excess, sizes);
        let floor = 1.0 + evidence.rounding(block.lipschitz());
        evidence.worst[0] = worst(
            &self.subgradient,
            self.tilt.iter().map(|pull| floor + pull.abs()),
        )
        .powi(2);
        evidence.moves = self.file(filing, &x, [excess, multiplier]);
        self.x = x;
        evidence
    }

    /// Saves x. With a mark, gives the squared moves of the quantities and the prices.
    pub(super) fn file(&mut self, filing: Filing, x: &[f64], now: [&[f64]; 2]) -> [f64; 2] {
        let slot = &mut self.saved[usize::from(self.saved[0].0 == filing.keep)];
        slot.0 = filing.serial;
        slot.1.copy_from_slice(x);
        if !filing.mark {
            return [0.0; 2];
        }
        [0, 1].map(|k| {
            let moved = distance(now[k], &self.marked[k]);
            self.marked[k].copy_from_slice(now[k]);
            moved * moved
        })
    }
}
