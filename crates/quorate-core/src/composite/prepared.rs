//! A block as methods use it.

use super::block::Listener;
use super::curvature::Measured;
use super::inequalities::Inequality;
use super::inner::Room;
use super::{Block, Map, Outline, Proximal};
use crate::linalg::{axpy, norm, update};

/// What is known of a point, beside a subgradient there.
#[derive(Clone, Copy, Default)]
pub struct Certificate {
    /// f + h.
    pub value: f64,
    /// ‖∇f‖.
    pub slope: f64,
    /// By how much rounding may have falsified the subgradient.
    pub doubt: f64,
    /// The worst breach of an inequality.
    pub breach: f64,
    /// About how far the point is from meeting the inequalities and their prices.
    pub misplacement: f64,
    /// The same, against the size of the variables in each inequality alone.
    pub relative_misplacement: f64,
}

/// A [`Block`] that has been checked and measured.
pub struct Prepared {
    /// The first point.
    pub start: Vec<f64>,
    /// As measured at the start.
    pub outline: Outline,
    pub(super) smooth: Option<Measured>,
    proximal: Option<Box<dyn Proximal>>,
    /// h at the last prox.
    proximal_value: f64,
    pub(super) map: Map,
    pub(super) gain: f64,
    right_side: Vec<f64>,
    row_sizes: Vec<f64>,
    pub(super) inequalities: Vec<Inequality>,
    pub(super) room: Room,
    spare: [Vec<f64>; 3],
    on_answer: Option<Listener>,
}

impl Prepared {
    /// The error completes the sentence "The block ...".
    pub fn new(block: Block) -> Result<Self, String> {
        let Block {
            start,
            dimension,
            smooth,
            proximal,
            coupling,
            inequalities,
            on_answer,
        } = block;
        let is_coupled = coupling.is_some();
        let (mut map, right_side) = coupling.unwrap_or((Map::identity(dimension), Vec::new()));
        let finite =
            |vector: &[f64], length| vector.len() == length && vector.iter().all(|x| x.is_finite());
        let checks = [
            (
                dimension > 0 && map.rows > 0,
                "no variables, or a map with no rows",
            ),
            (
                finite(&start, dimension),
                "a start of the wrong length, or not finite",
            ),
            (
                map.columns == dimension && map.is_well_formed(),
                "a map of the wrong shape, or not finite",
            ),
            (
                right_side.is_empty() || finite(&right_side, map.rows),
                "a right side of the wrong length, or not finite",
            ),
            (
                smooth
                    .iter()
                    .chain(&inequalities)
                    .all(|f| f.accepts(dimension)),
                "a smooth function of the wrong size, or not finite",
            ),
            (
                proximal.iter().all(|h| h.accepts(dimension)),
                "a proximal function of the wrong size, or with a parameter out of range",
            ),
        ];
        if let Some((_, fault)) = checks.iter().find(|(holds, _)| !holds) {
            return Err(format!("has {fault}. It has {dimension} variables."));
        }
        let (smooth, gain) = (smooth.map(|f| Measured::new(f, &start)), map.gain(&start));
        let (lipschitz, convexity) = smooth
            .as_ref()
            .map_or((0.0, 0.0), |f| (f.lipschitz, f.convexity));
        let (samples, sample_lipschitz) =
            smooth.as_ref().and_then(|f| f.f.rows()).unwrap_or_default();
        if !(lipschitz + convexity + gain + sample_lipschitz).is_finite() || lipschitz < 0.0 {
            return Err("gives NaN or an infinity near its start, or a negative L.".into());
        }
        let slope = smooth.as_ref().map_or(0.0, |f| f.first_slope);
        if [lipschitz, slope, gain]
            .iter()
            .any(|&size| 0.0 < size && size < 1e-100)
        {
            return Err("has numbers below 1e-100, whose squares vanish. Change its units.".into());
        }
        let inequalities =
            Vec::from_iter(inequalities.into_iter().map(|c| Measured::new(c, &start)));
        if !inequalities.iter().all(Measured::is_convex) {
            return Err(
                "has an inequality that is not convex. Write it as a nonlinear map with a slack."
                    .into(),
            );
        }
        let outline = Outline {
            rows: map.rows,
            lipschitz,
            convexity,
            gain,
            samples,
            sample_lipschitz,
            has_smooth: smooth.is_some(),
            has_proximal: proximal.is_some(),
            has_inequalities: !inequalities.is_empty(),
            is_smooth_convex: smooth.iter().all(Measured::is_convex),
            is_proximal_convex: proximal.iter().all(|h| h.is_convex()),
            is_coupled,
            is_linear: map.is_linear,
            is_isometric: map.factor().is_some_and(|factor| factor != 0.0),
        };
        Ok(Self {
            inequalities: Vec::from_iter(
                inequalities
                    .into_iter()
                    .map(|c| Inequality::new(c.f, dimension)),
            ),
            spare: [dimension, dimension, map.rows].map(|length| vec![0.0; length]),
            proximal_value: 0.0,
            room: Room::default(),
            row_sizes: map.row_sizes(),
            start,
            outline,
            smooth,
            proximal,
            map,
            gain,
            right_side,
            on_answer,
        })
    }

    /// L, as far as it is known by now.
    pub fn lipschitz(&self) -> f64 {
        self.smooth
            .as_ref()
            .map_or(self.outline.lipschitz, |f| f.lipschitz)
    }

    /// Writes ∇f(x) and returns f(x).
    pub fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let Some(f) = &mut self.smooth else {
            gradient.fill(0.0);
            return 0.0;
        };
        f.gradient(x, gradient)
    }

    /// Like [`Prepared::gradient`], for a method that has no use for L.
    pub fn gradient_alone(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        match &mut self.smooth {
            Some(measured) => measured.f.gradient(x, gradient),
            None => self.gradient(x, gradient),
        }
    }

    /// Writes the mean gradient of some of f's rows.
    pub fn batch_gradient(&mut self, x: &[f64], rows: &[usize], gradient: &mut [f64]) {
        (self.smooth.iter_mut()).for_each(|f| f.f.batch_gradient(x, rows, gradient));
    }

    /// The prox of h.
    pub fn prox(&mut self, weight: f64, point: &mut [f64]) {
        if let Some(h) = &mut self.proximal {
            self.proximal_value = h.prox(weight, point);
        }
    }

    /// h at the last prox.
    pub fn proximal_value(&self) -> f64 {
        self.proximal_value
    }

    /// Tells the user the answer.
    pub fn hand_over(&mut self, x: &[f64]) {
        self.on_answer.iter_mut().for_each(|listener| listener(x));
    }

    /// Writes Ax − b.
    pub fn excess(&mut self, x: &[f64], out: &mut [f64]) {
        if let Some(factor) = self.map.factor().filter(|_| !self.right_side.is_empty()) {
            return update(out, x, &self.right_side, move |_, x, b| factor * x - b);
        }
        self.map.apply(x, out);
        (out.iter_mut().zip(&self.right_side)).for_each(|(out, b)| *out -= b);
    }

    /// Writes what each row's residual counts against: the row's value at x, its value at variables
    /// of size 1, and the rounding of its right side. Gives ‖Ax‖².
    pub fn gauge_rows(&self, excess: &[f64], sizes: &mut [f64]) -> f64 {
        sizes.copy_from_slice(excess);
        update(sizes, &self.right_side, &self.right_side, |excess, b, _| {
            excess + b
        });
        let square = norm(sizes).powi(2);
        update(sizes, &self.row_sizes, &self.row_sizes, |value, size, _| {
            value.abs() + size
        });
        update(sizes, &self.right_side, &self.right_side, |size, b, _| {
            size + 1e-8 * b.abs()
        });
        square
    }

    /// ‖b‖.
    pub fn right_size(&self) -> f64 {
        norm(&self.right_side)
    }

    /// Writes Aᵀy, with the Jacobian at x for a nonlinear A.
    pub fn pull_back(&mut self, x: &[f64], y: &[f64], out: &mut [f64]) {
        self.map.pull_back(x, y, out);
    }

    /// The a in A = aI, if there is one.
    pub fn factor(&self) -> Option<f64> {
        self.map.factor()
    }

    /// Writes the projection of y on the range of A.
    pub fn project(&mut self, y: &[f64], out: &mut [f64]) {
        out.copy_from_slice(y);
        self.map
            .remove_range(out, self.spare.each_mut().map(|vector| &mut vector[..]));
        out.iter_mut()
            .zip(y)
            .for_each(|(rest, y)| *rest = y - *rest);
    }

    /// Writes the λ with ∇f(x) + Aᵀλ = 0, for an A that is a multiple of I.
    pub fn balancing_price(&mut self, x: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        if let (Some(factor), Some(f)) = (self.map.factor(), &mut self.smooth) {
            f.gradient(x, out);
            out.iter_mut().for_each(|price| *price /= -factor);
        }
    }

    /// Moves x by one proximal gradient step on the cost plus tiltᵀx. The prox shows a true
    /// subgradient of h at the new point, whatever the weight. Writes one of the whole cost.
    pub fn certify(
        &mut self,
        weight: f64,
        tilt: &[f64],
        x: &mut [f64],
        subgradient: &mut [f64],
    ) -> Certificate {
        let mut spare = std::mem::take(&mut self.spare);
        let (gradient, mut found) = (&mut spare[0], Certificate::default());
        subgradient.fill(0.0);
        if self.proximal.is_some() {
            self.gradient(x, gradient);
            (self.inequalities.iter_mut()).for_each(|inequality| {
                inequality.certify(x, gradient, &mut Certificate::default())
            });
            axpy(1.0, tilt, gradient);
            axpy(-1.0 / weight, gradient, x);
            subgradient.copy_from_slice(x);
            self.prox(weight, x);
            (subgradient.iter_mut().zip(&*x)).for_each(|(s, x)| *s = weight * (*s - x));
            (found.value, found.doubt) = (self.proximal_value, weight * f64::EPSILON * norm(x));
        }
        found.value += self.gradient(x, gradient);
        found.slope = norm(gradient);
        axpy(1.0, gradient, subgradient);
        for inequality in &mut self.inequalities {
            inequality.certify(x, subgradient, &mut found);
        }
        self.spare = spare;
        found
    }
}
