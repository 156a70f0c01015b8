//! What blocks add up about a point, so that it can be judged.

use quorate_core::composite::Certificate;
use quorate_core::linalg::dot;

/// Sums over blocks. All but the cost are squares.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Evidence {
    pub(super) cost: f64,
    /// A subgradient of the Lagrangian.
    pub(super) unbalanced: f64,
    /// ∇f.
    pub(super) slope: f64,
    /// The pull of the prices on the block.
    pub(super) pull: f64,
    /// The terms of the constraint.
    pub(super) terms: f64,
    pub(super) size: f64,
    pub(super) breach: f64,
    /// The distance from the inequalities, and from the agreed x.
    pub(super) misplacement: f64,
    /// How far quantities, and prices, have moved since the last mark.
    pub(super) moves: [f64; 2],
    /// The worst single entry of `unbalanced`, and of `misplacement`, each against its own size.
    pub(super) worst: [f64; 2],
}

impl Evidence {
    pub(super) const LENGTH: usize = 12;

    /// In the order of `AuditBlock` in `proto/blocks.proto`.
    fn slots(&mut self) -> [&mut f64; Self::LENGTH] {
        let ([quantities, prices], [force, gap]) = (&mut self.moves, &mut self.worst);
        [
            &mut self.cost,
            &mut self.unbalanced,
            &mut self.slope,
            &mut self.pull,
            &mut self.terms,
            &mut self.size,
            &mut self.breach,
            &mut self.misplacement,
            quantities,
            prices,
            force,
            gap,
        ]
    }

    pub(super) fn pack(mut self) -> [f64; Self::LENGTH] {
        self.slots().map(|slot| *slot)
    }

    pub(super) fn unpack(numbers: [f64; Self::LENGTH]) -> Self {
        let mut evidence = Self::default();
        (evidence.slots().into_iter().zip(numbers)).for_each(|(slot, x)| *slot = x.abs());
        Self {
            cost: numbers[0],
            ..evidence
        }
    }

    pub(super) fn of(found: Certificate, x: &[f64]) -> Self {
        Self {
            cost: found.value,
            unbalanced: found.doubt.powi(2),
            slope: found.slope.powi(2),
            size: dot(x, x),
            breach: found.breach.powi(2),
            misplacement: found.misplacement.powi(2),
            worst: [0.0, found.relative_misplacement.powi(2)],
            ..Self::default()
        }
    }

    /// What any entry of a subgradient may count against, since rounding alone comes near a millionth of it.
    pub(super) fn rounding(&self, lipschitz: f64) -> f64 {
        1e-8 * (lipschitz * self.size.sqrt() + self.pull.sqrt())
    }
}

/// The greatest |residualₖ| over the k-th size.
pub(super) fn worst(residual: &[f64], sizes: impl IntoIterator<Item = f64>) -> f64 {
    let ratios = residual
        .iter()
        .zip(sizes)
        .map(|(r, size)| r.abs() / size.max(f64::MIN_POSITIVE));
    ratios.fold(0.0, f64::max).min(1e30)
}
