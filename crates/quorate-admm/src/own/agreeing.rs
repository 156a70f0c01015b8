//! A block that agrees with the others on x, as the function that consensus and graph methods need.

use quorate_core::composite::{Certificate, Prepared, Subproblem};
use quorate_core::linalg::{difference, dot, norm};
use quorate_core::{Function, FunctionError, Metric, Prox, Separable, Smooth};

use super::auditor::{Auditor, Filing};
use super::evidence::{Evidence, worst};

pub(super) struct Agreeing {
    pub(super) block: Prepared,
    pub(super) share: f64,
    /// The weight of the prox.
    beta: f64,
    /// The last prox, and the subgradient that it shows there.
    last: Option<[Vec<f64>; 2]>,
}

impl Agreeing {
    pub(super) fn new(block: Prepared) -> Self {
        Self {
            beta: 1.0,
            share: 1.0,
            last: None,
            block,
        }
    }

    fn is_smooth(&self) -> bool {
        !self.block.outline.has_proximal && !self.block.outline.has_inequalities
    }

    /// A smooth block is certified at z. Any other is at its own last point, whose distance from z
    /// then counts too. Writes a subgradient there, and then the sizes of its entries.
    pub(super) fn audit(
        &mut self,
        auditor: &mut Auditor,
        z: &[f64],
        filing: Filing,
        vectors: &mut [f64],
    ) -> Evidence {
        let (subgradient, sizes) = vectors.split_at_mut(z.len());
        let [own, shown] = self
            .last
            .clone()
            .unwrap_or_else(|| [z.to_vec(), vec![0.0; z.len()]]);
        let (mut x, outline) = (
            if self.is_smooth() {
                z.to_vec()
            } else {
                own.clone()
            },
            self.block.outline,
        );
        let found = if self.last.is_some()
            && outline.has_proximal
            && !outline.has_smooth
            && !outline.has_inequalities
        {
            // The user's prox is exact and may be dear, so it is not asked again.
            subgradient.copy_from_slice(&shown);
            let doubt = self.beta * f64::EPSILON * norm(&x);
            Certificate {
                value: self.block.proximal_value(),
                doubt,
                ..Certificate::default()
            }
        } else {
            let tilt = Vec::from_iter(shown.iter().map(|g| -g));
            self.block.certify(
                self.beta + self.block.lipschitz(),
                &tilt,
                &mut x,
                subgradient,
            )
        };
        let (mut evidence, gap) = (Evidence::of(found, &x), difference(&x, z));
        evidence.pull = dot(subgradient, subgradient);
        evidence.terms = evidence.size;
        evidence.breach += dot(&gap, &gap);
        evidence.misplacement += dot(&gap, &gap);
        evidence.worst[1] += worst(&gap, z.iter().map(|z| 1.0 + z.abs())).powi(2);
        let floor = self.share + evidence.rounding(self.block.lipschitz());
        (sizes.iter_mut().zip(&*subgradient)).for_each(|(size, g)| *size = floor + g.abs());
        evidence.moves = auditor.file(filing, &x, [&own, &shown]);
        evidence
    }
}

impl Function for Agreeing {
    fn dimension(&self) -> usize {
        self.block.start.len()
    }

    fn share(&self) -> f64 {
        self.share
    }

    fn smooth(&mut self) -> Option<&mut dyn Smooth> {
        self.is_smooth().then_some(self)
    }

    fn prox(&mut self) -> Option<&mut dyn Prox> {
        Some(self)
    }
}

impl Smooth for Agreeing {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.block.gradient(x, gradient)
    }

    fn lipschitz(&mut self) -> f64 {
        self.block.lipschitz()
    }
}

impl Prox for Agreeing {
    /// The problem's metric is a multiple of I, and it has no regularizer.
    fn set_metric(&mut self, metric: &Metric, _: Option<&Separable>) -> Result<(), FunctionError> {
        self.beta = metric.diagonal()[0];
        let unsound =
            || FunctionError("a penalty is out of range. Choose --rho nearer to 1.".into());
        (1e-100..1e100)
            .contains(&self.beta)
            .then_some(())
            .ok_or_else(unsound)
    }

    fn prox(&mut self, pull: &[f64], x: &mut [f64]) -> Result<(), FunctionError> {
        let (beta, start) = (self.beta, x.to_vec());
        let anchor = Vec::from_iter(pull.iter().map(|pull| pull / beta));
        let model = Subproblem {
            keeps_smooth: true,
            start: &start,
            slope: (0.0, pull),
            penalty: 0.0,
            weight: beta,
            anchor: &anchor,
            hinge: beta,
        };
        self.block.minimize(&model, x);
        if !norm(x).is_finite() {
            return Err(FunctionError(
                "its function failed, or gave NaN or an infinity.".into(),
            ));
        }
        let shown = anchor.iter().zip(&*x).map(|(v, x)| beta * (v - x));
        self.last = Some([x.to_vec(), shown.collect()]);
        Ok(())
    }
}
