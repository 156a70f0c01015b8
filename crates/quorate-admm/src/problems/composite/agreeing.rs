//! A block that agrees with the others on x, as the function that consensus and graph methods need.

use quorate_core::USABLE_WEIGHTS;
use quorate_core::linalg::{difference, dot, norm};
use quorate_core::saved::{self, Nested, Saved};
use quorate_core::subproblem::composite::{Examination, LocalModel, Prepared, RAY_TOLERANCE};
use quorate_core::{Function, FunctionError, Metric, Prox, Separable, Smooth};
use quorate_net::query::blocks::{KktResiduals, Rays};
use quorate_net::query::consensus::Iterate;
use serde::{Deserialize, Serialize};

use super::residuals::{History, Inquiry, is_defined, margin, rounding, squares, worst};
use super::trail::Trail;

pub(crate) struct Agreeing {
    pub(crate) block: Prepared,
    pub(crate) share: f64,
    /// The weights of the prox, and the greatest of them.
    weights: Vec<f64>,
    beta: f64,
    /// That of the subgradients.
    trail: Trail,
    /// The last prox, and the subgradient that it shows there.
    last: Option<[Vec<f64>; 2]>,
    /// Whether that is still an earlier answer.
    is_warm: bool,
    /// The variables that agree with nothing. The block finds and judges them by itself.
    pub(crate) private: Vec<usize>,
    /// That of its own point, if there are any.
    own_trail: Trail,
}

impl Agreeing {
    pub(crate) fn new(block: Prepared) -> Self {
        Self {
            weights: Vec::new(),
            beta: 1.0,
            trail: Trail::default(),
            share: 1.0,
            last: None,
            is_warm: false,
            private: Vec::new(),
            own_trail: Trail::default(),
            block,
        }
    }

    /// Starts again, to seek only a feasible point.
    pub(crate) fn forget_cost(&mut self) {
        self.block.forget_cost();
        (self.last, self.trail, self.own_trail) = Default::default();
    }

    /// Moves to an earlier answer, at which the cost had this slope.
    pub(crate) fn start_at(&mut self, x: &[f64], slope: &[f64]) {
        (self.last, self.is_warm) = (Some([x.to_vec(), slope.to_vec()]), true);
        self.own_trail.resume_at(x);
    }

    pub(crate) fn earlier(&self) -> Option<Iterate> {
        let [x, _] = self.last.as_ref().filter(|_| self.is_warm)?;
        Some(Iterate::at(x, vec![1.0; x.len()]))
    }

    /// The subgradient that the last prox showed.
    pub(crate) fn slope(&self) -> Vec<f64> {
        (self.last.as_ref()).map_or(vec![0.0; self.block.start.len()], |[_, shown]| {
            shown.clone()
        })
    }

    fn is_smooth(&self) -> bool {
        !self.block.outline.has_proximal && !self.block.outline.has_inequalities
    }

    /// Gives the private variables of `point` their last values.
    fn complete(&self, point: &mut [f64]) {
        let last = self.last.as_ref().map_or(&self.block.start, |[x, _]| x);
        self.private.iter().for_each(|&k| point[k] = last[k]);
    }

    /// Does for the private variables what the coordinator does for the others: rounds them in z, and
    /// adds their move to its ray.
    fn propose(&mut self, inquiry: &Inquiry) -> [Vec<f64>; 2] {
        let [mut z, mut ray] = [inquiry.point, inquiry.ray].map(<[f64]>::to_vec);
        if self.private.is_empty() {
            return [z, ray];
        }
        self.complete(&mut z);
        let (trail, raw, mut moved) = (&mut self.own_trail, z.clone(), z.clone());
        trail.fit(z.len());
        if !ray.is_empty() {
            trail.ray(&raw, &mut moved);
            trail.look(&raw);
            self.private.iter().for_each(|&k| ray[k] = moved[k]);
        }
        for &k in self.private.iter().filter(|_| inquiry.rounds) {
            z[k] *= f64::from(
                z[k].abs() > trail.cut(k, z[k], inquiry.tolerance, inquiry.filing.serial),
            );
        }
        trail.note(&raw);
        [z, ray]
    }

    /// No other block balances a private variable's slope, so that must vanish here.
    fn judge_private(&self, reply: &mut KktResiduals) {
        let private = || self.private.iter().copied();
        let slopes = || private().map(|k| reply.residual[k].abs());
        reply.squares.unbalanced += slopes().map(|slope| slope * slope).sum::<f64>();
        reply.squares.worst_unbalanced = worst(slopes(), private().map(|k| reply.sizes[k])).powi(2);
        if let Some(own) = &mut reply.own {
            let doubted = slopes()
                .zip(private())
                .map(|(slope, k)| slope + own.doubts[k]);
            own.worst_unbalanced = worst(doubted, private().map(|k| own.forces[k])).powi(2);
        }
    }

    /// A smooth block is certified at z. Any other is at its own last point, whose distance from z
    /// then counts too.
    pub(crate) fn certify(
        &mut self,
        history: &mut History,
        inquiry: &Inquiry,
        reply: &mut KktResiduals,
    ) {
        let [z, ray] = self.propose(inquiry);
        let (inquiry, z) = (
            &Inquiry {
                point: &z,
                ray: &ray,
                ..*inquiry
            },
            &z[..],
        );
        let [own, shown] = self
            .last
            .clone()
            .unwrap_or_else(|| [z.to_vec(), vec![0.0; z.len()]]);
        if let Some(rays) = &mut reply.rays {
            self.follow_rays(&shown, inquiry.ray, rays);
        }
        self.trail.fit(z.len());
        self.trail.note(&shown);
        if let Some([curvatures, _]) = reply.units.as_deref_mut() {
            self.block.curvatures(curvatures);
        }
        // Rounding may have put z outside the domain of f.
        let is_at_z = self.is_smooth()
            && (!z.contains(&0.0) || is_defined(&mut self.block, z, &mut reply.residual));
        let mut x = if is_at_z { z.to_vec() } else { own.clone() };
        history.round(&mut self.block, &x, inquiry);
        // A copy follows z to 0, and only there.
        for (k, cut) in history.terms.cuts.iter_mut().enumerate() {
            *cut *= f64::from(z[k] == 0.0);
        }
        let how = Examination {
            weight: self.beta + self.block.local_lipschitz(),
            tilt: &Vec::from_iter(shown.iter().map(|g| -g)),
            is_solved: self.last.is_some() && !self.is_warm,
            tolerance: inquiry.tolerance,
            cancelled: inquiry.cancelled,
        };
        let subgradient = &mut reply.residual;
        let found = self
            .block
            .certify(how, &mut x, subgradient, &mut history.terms);
        let (mut squares, mut gap) = (squares(found, &x), difference(&x, z));
        self.private.iter().for_each(|&k| gap[k] = 0.0);
        squares.pull = dot(subgradient, subgradient);
        squares.terms = squares.size;
        squares.breach += dot(&gap, &gap);
        squares.misplacement += dot(&gap, &gap);
        squares.worst_misplacement +=
            worst(gap.iter().copied(), z.iter().map(|z| 1.0 + z.abs())).powi(2);
        let floor = self.share + rounding(&squares, self.block.lipschitz());
        (reply.sizes.iter_mut().zip(&*subgradient)).for_each(|(size, g)| *size = floor + g.abs());
        squares.moves = history.file(inquiry.filing, &x, [&own, &shown]);
        history.review(inquiry, [&own, &shown], reply.moves.as_deref_mut());
        reply.squares = squares;
        if let Some(own) = &mut reply.own {
            let terms = &history.terms;
            own.worst_misplacement = worst([found.own_misplacement], [1.0]).powi(2);
            own.sizes = Vec::from_iter(
                x.iter()
                    .zip(&terms.margins)
                    .map(|(x, margin)| x.abs() + margin),
            );
            own.gap = dot(&reply.residual, &gap);
            own.gaps = Vec::from_iter(gap.iter().map(|gap| gap.abs()));
            own.forces.clone_from(&terms.forces);
            own.doubts.clone_from(&terms.doubts);
        }
        self.judge_private(reply);
    }

    /// Checks the ray of z, and the last move of the block's own subgradient.
    fn follow_rays(&mut self, shown: &[f64], ray: &[f64], rays: &mut Rays) {
        self.trail.fit(shown.len());
        self.trail.ray(shown, &mut rays.image);
        self.trail.look(shown);
        self.private.iter().for_each(|&k| rays.image[k] = 0.0);
        let support = self.block.support(&mut rays.image);
        let noise = RAY_TOLERANCE * norm(&rays.image);
        rays.support = margin(
            self.private
                .iter()
                .all(|&k| rays.image[k].abs() <= noise)
                .then_some(support),
        );
        rays.terms = Vec::from_iter(rays.image.iter().map(|y| y.abs()));
        let mut kept = ray.to_vec();
        let slope = self.block.recession(&mut kept);
        self.private.iter().for_each(|&k| kept[k] = ray[k]);
        let is_whole = worst(difference(&kept, ray), ray.iter().map(|d| d.abs())) <= RAY_TOLERANCE;
        rays.slope = margin(is_whole.then_some(slope));
    }
}

#[derive(Serialize, Deserialize)]
struct State {
    block: Nested,
    share: f64,
    beta: f64,
    last: Option<[Vec<f64>; 2]>,
    #[serde(default)]
    trail: Trail,
    #[serde(default)]
    own_trail: Trail,
}

impl Saved for Agreeing {
    fn save(&self) -> Vec<u8> {
        saved::encode(&State {
            block: Nested::of(&self.block),
            share: self.share,
            beta: self.beta,
            last: self.last.clone(),
            trail: self.trail.clone(),
            own_trail: self.own_trail.clone(),
        })
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        let State {
            block,
            share,
            beta,
            last,
            trail,
            own_trail,
        } = saved::decode(bytes)?;
        (self.share, self.beta, self.last, self.trail) = (share, beta, last, trail);
        (self.is_warm, self.own_trail) = (false, own_trail);
        block.load_into(&mut self.block)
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
        (self.is_smooth() && self.private.is_empty()).then_some(self)
    }

    fn multiplier(&self) -> Option<Vec<f64>> {
        self.is_warm
            .then(|| self.slope().iter().map(|slope| -slope).collect())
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

/// The metric's weights, if their squares and inverses are all finite.
pub(crate) fn checked_diagonal(metric: &Metric) -> Result<Vec<f64>, FunctionError> {
    let weights = metric.diagonal();
    match weights.iter().all(|weight| USABLE_WEIGHTS.contains(weight)) {
        true => Ok(weights),
        false => Err(FunctionError(
            "a penalty is not within 1e-100 to 1e100. Change the problem's units.".into(),
        )),
    }
}

impl Prox for Agreeing {
    /// The problem's metric is diagonal, and it has no regularizer.
    fn set_metric(&mut self, metric: &Metric, _: Option<&Separable>) -> Result<(), FunctionError> {
        self.weights = checked_diagonal(metric)?;
        if self.private.len() < self.weights.len() {
            self.private.iter().for_each(|&k| self.weights[k] = 0.0);
            let least =
                self.block.least_weight() * self.weights.iter().copied().fold(0.0, f64::max);
            self.private.iter().for_each(|&k| self.weights[k] = least);
        }
        self.beta = self.block.weigh_rows(self.weights.iter().copied());
        Ok(())
    }

    fn prox(&mut self, pull: &[f64], x: &mut [f64]) -> Result<(), FunctionError> {
        self.complete(x);
        let (weights, start) = (&self.weights, x.to_vec());
        let mut slope = Vec::from_iter((0..x.len()).map(|k| weights[k] * x[k] - pull[k]));
        self.private.iter().for_each(|&k| slope[k] = 0.0);
        let model = LocalModel {
            keeps_smooth: true,
            start: &start,
            slope: (1.0, &slope),
            penalty: self.beta,
            weight: 0.0,
            anchor: &start,
            hinge: self.beta,
        };
        self.block.minimize(&model, x);
        if !norm(x).is_finite() {
            return Err(FunctionError(
                "its function failed, or gave NaN or an infinity.".into(),
            ));
        }
        let shown = (0..x.len()).map(|k| weights[k] * (start[k] - x[k]) - slope[k]);
        (self.last, self.is_warm) = (Some([x.to_vec(), shown.collect()]), false);
        Ok(())
    }
}
