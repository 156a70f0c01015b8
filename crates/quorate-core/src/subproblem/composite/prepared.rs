//! A block as methods use it.

use serde::{Deserialize, Serialize};

use super::block::Listener;
use super::curvature::Measured;
use super::diagonal::Diagonal;
use super::inequalities::Inequality;
use super::inner::Workspace;
use super::{Block, Map, Outline, Smooth};
use crate::linalg::{norm, update};
use crate::prox::{Proximal, Shape, shrink};
use crate::saved;
use crate::saved::Saved;

/// A row's size includes this share of its right side, for that side's rounding.
const RIGHT_SIDE_SHARE: f64 = 1e-8;

/// A [`Block`] that has been checked and measured.
pub struct Prepared {
    /// The first point.
    pub start: Vec<f64>,
    /// As measured at the start.
    pub outline: Outline,
    pub(super) smooth: Option<Measured>,
    /// An f that no longer counts, except in the reported cost.
    pub(super) forgotten: Option<Box<dyn Smooth>>,
    pub(super) proximal: Option<Box<dyn Proximal>>,
    /// h at the last prox.
    pub(super) proximal_value: f64,
    pub(super) map: Map,
    pub(super) gain: f64,
    pub(super) right_side: Vec<f64>,
    pub(super) row_sizes: Vec<f64>,
    /// What a solve's penalty is multiplied by in each row. None is above 1.
    pub(super) row_weights: Vec<f64>,
    /// Whether they are all 1.
    pub(super) is_even: bool,
    /// The diagonal of AᵀA, with those weights.
    pub(super) column_squares: Vec<f64>,
    pub(super) inequalities: Vec<Inequality>,
    /// See [`Smooth::separations`]. Empty if none are known.
    pub(super) separations: Vec<f64>,
    pub(super) workspace: Workspace,
    pub(super) spare: [Vec<f64>; 3],
    on_answer: Option<Listener>,
}

impl Prepared {
    /// The error completes the sentence "The block ...".
    pub fn new(block: Block) -> Result<Self, String> {
        if block.is_nonlinear() {
            return Err("is nonlinear, which only workers solve. Run it as a worker.".into());
        }
        let Block {
            nonlinear: _,
            start,
            dimension,
            smooth,
            proximal,
            coupling,
            inequalities,
            on_answer,
            names: None,
            rows: None,
            label: _,
        } = block
        else {
            return Err("has names, which only workers match. Run it as a worker.".into());
        };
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
        let smooth = smooth.map(|f| Measured::new(f, &start).with_diagonal(&start));
        map.measure();
        let gain = map.gain(&start);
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
            proves: true,
            // An uneven penalty would turn one call of a prox into a long descent.
            takes_metric: inequalities.is_empty()
                && (map.factor().is_none()
                    || proximal
                        .iter()
                        .all(|h| h.takes_weights() || h.shape().is_separable())),
        };
        let mut block = Self {
            row_weights: vec![1.0; map.rows],
            is_even: true,
            forgotten: None,
            separations: smooth
                .as_ref()
                .and_then(|f| f.f.separations(dimension))
                .unwrap_or_default(),
            column_squares: vec![0.0; dimension],
            inequalities: Vec::from_iter(
                inequalities
                    .into_iter()
                    .map(|c| Inequality::new(c.f, dimension)),
            ),
            spare: [dimension, dimension, map.rows].map(|length| vec![0.0; length]),
            proximal_value: 0.0,
            workspace: Workspace::default(),
            row_sizes: map.row_sizes(),
            start,
            outline,
            smooth,
            proximal,
            map,
            gain,
            right_side,
            on_answer,
        };
        block.square_columns();
        Ok(block)
    }

    pub(super) fn shape(&self) -> Shape<'_> {
        self.proximal.as_ref().map_or(Shape::ABSENT, |h| h.shape())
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

    /// The same with a weight for each variable. They are all alike unless h can take them.
    pub(super) fn prox_each(&mut self, weights: &[f64], point: &mut [f64]) {
        let Some(h) = &mut self.proximal else {
            return;
        };
        let shape = h.shape();
        if !shape.is_separable() {
            self.proximal_value = h.prox_each(weights, point);
            return;
        }
        self.proximal_value = 0.0;
        for (k, (x, weight)) in point.iter_mut().zip(weights).enumerate() {
            let term = shape.term(k);
            *x = (shrink(*x, term.l1 / weight) * (weight / (weight + term.l2)))
                .clamp(term.lower, term.upper);
            self.proximal_value += term.change(0.0, *x);
        }
    }

    /// h at the last prox.
    pub fn proximal_value(&self) -> f64 {
        self.proximal_value
    }

    /// The inequalities' prices.
    pub fn inequality_prices(&self) -> Vec<f64> {
        self.inequalities.iter().map(|c| c.price).collect()
    }

    /// Starts from earlier ones.
    pub fn price_inequalities(&mut self, earlier: impl Fn(usize) -> Option<f64>) {
        for (k, c) in self.inequalities.iter_mut().enumerate() {
            c.price = earlier(k).unwrap_or(0.0).max(0.0);
            c.exact_weight = 2.0 * c.price;
        }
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
    pub fn size_rows(&self, excess: &[f64], sizes: &mut [f64]) -> f64 {
        sizes.copy_from_slice(excess);
        update(sizes, &self.right_side, &self.right_side, |excess, b, _| {
            excess + b
        });
        let square = norm(sizes).powi(2);
        update(sizes, &self.row_sizes, &self.row_sizes, |value, size, _| {
            value.abs() + size
        });
        update(sizes, &self.right_side, &self.right_side, |size, b, _| {
            size + RIGHT_SIDE_SHARE * b.abs()
        });
        square
    }

    /// Writes Av, for a linear A.
    pub fn apply(&mut self, v: &[f64], out: &mut [f64]) {
        self.map.apply(v, out);
    }

    /// Writes |A||v|, with the Jacobian at x for a nonlinear A. For large closures it is a lower bound.
    pub fn row_terms(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) {
        self.map.row_terms(x, v, out);
    }

    /// Writes |A|ᵀ|y|, likewise.
    pub fn column_terms(&mut self, x: &[f64], y: &[f64], out: &mut [f64]) {
        self.map.column_terms(x, y, out);
    }

    /// Entry k of b.
    pub fn right(&self, k: usize) -> f64 {
        self.right_side.get(k).copied().unwrap_or(0.0)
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
}

/// What a block has learnt since it was prepared. A user's functions keep their own state.
#[derive(Serialize, Deserialize)]
struct State {
    outline: Outline,
    lipschitz: f64,
    last_gradient: Option<[Vec<f64>; 2]>,
    proximal_value: f64,
    /// Each inequality's γ and μ.
    inequalities: Vec<[f64; 2]>,
    #[serde(default)]
    diagonal: Option<Diagonal>,
}

impl Saved for Prepared {
    fn save(&self) -> Vec<u8> {
        saved::encode(&State {
            outline: self.outline,
            lipschitz: self.lipschitz(),
            last_gradient: self.smooth.as_ref().and_then(|f| f.last.clone()),
            proximal_value: self.proximal_value,
            diagonal: self.smooth.as_ref().map(|f| f.diagonal.clone()),
            inequalities: Vec::from_iter(
                self.inequalities.iter().map(|c| [c.exact_weight, c.price]),
            ),
        })
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        let fits = |state: &State| {
            state.outline.rows == self.outline.rows
                && state.inequalities.len() == self.inequalities.len()
        };
        let state = saved::decode(bytes).filter(fits)?;
        self.proximal_value = state.proximal_value;
        self.outline = Outline {
            proves: self.outline.proves,
            takes_metric: self.outline.takes_metric,
            ..state.outline
        };
        if let Some(f) = &mut self.smooth {
            (f.lipschitz, f.last) = (state.lipschitz, state.last_gradient);
            if let Some(diagonal) = state
                .diagonal
                .filter(|d| d.entries.len() == self.start.len())
            {
                f.diagonal = diagonal;
            }
        }
        for (c, saved) in self.inequalities.iter_mut().zip(state.inequalities) {
            [c.exact_weight, c.price] = saved;
        }
        Some(())
    }
}
