//! Convex sets. A set's function is 0 on it, so its prox is the projection.

use super::{Shape, is_weight};
use crate::linalg::{axpy, distance, dot, norm};
use crate::prox::Proximal;

/// A row of which less than this share is new repeats the earlier ones.
const DEPENDENT: f64 = 1e-12;
/// Such a row contradicts them if more than this share of its right side is left.
const CONTRADICTION: f64 = 1e-9;

/// The box lower ≤ x ≤ upper.
#[derive(Clone, Debug)]
pub struct Bounds {
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl Bounds {
    /// An end may be infinite.
    pub fn new(lower: Vec<f64>, upper: Vec<f64>) -> Self {
        Self { lower, upper }
    }
}

impl Proximal for Bounds {
    fn shape(&self) -> Shape<'_> {
        Shape::Box {
            lower: &self.lower,
            upper: &self.upper,
        }
    }

    fn prox(&mut self, _: f64, point: &mut [f64]) -> f64 {
        let entries = point.iter_mut().zip(&self.lower).zip(&self.upper);
        entries.for_each(|((x, &lower), &upper)| *x = x.clamp(lower, upper));
        0.0
    }

    fn accepts(&self, dimension: usize) -> bool {
        let mut ends = self.lower.iter().zip(&self.upper);
        [self.lower.len(), self.upper.len()] == [dimension; 2]
            && ends.all(|(lower, upper)| lower <= upper)
    }
}

/// ‖x − centre‖ ≤ radius.
#[derive(Clone, Debug)]
pub struct Ball {
    centre: Vec<f64>,
    radius: f64,
}

impl Ball {
    /// The radius is 0 or more.
    pub fn new(centre: Vec<f64>, radius: f64) -> Self {
        Self { centre, radius }
    }
}

impl Proximal for Ball {
    fn shape(&self) -> Shape<'_> {
        Shape::Ball {
            centre: &self.centre,
            radius: self.radius,
        }
    }

    fn prox(&mut self, _: f64, point: &mut [f64]) -> f64 {
        let factor = self.radius / distance(point, &self.centre);
        if factor < 1.0 {
            (point.iter_mut().zip(&self.centre))
                .for_each(|(x, centre)| *x = centre + factor * (*x - centre));
        }
        0.0
    }

    fn accepts(&self, dimension: usize) -> bool {
        self.centre.len() == dimension
            && is_weight(self.radius + norm(&self.centre))
            && self.radius >= 0.0
    }
}

/// x ≥ 0 with Σx = total.
#[derive(Clone, Copy, Debug)]
pub struct Simplex {
    total: f64,
}

impl Simplex {
    /// The total is above 0.
    pub fn new(total: f64) -> Self {
        Self { total }
    }
}

impl Proximal for Simplex {
    fn shape(&self) -> Shape<'_> {
        Shape::Simplex { total: self.total }
    }

    /// Raises the level until the entries above it stop changing (Michelot 1986).
    fn prox(&mut self, _: f64, point: &mut [f64]) -> f64 {
        // A shift leaves the projection as it is, and keeps the total from being lost to rounding.
        let top = point.iter().fold(f64::NEG_INFINITY, |top, &x| top.max(x));
        point.iter_mut().for_each(|x| *x -= top);
        let mut level = f64::NEG_INFINITY;
        loop {
            let above = point.iter().filter(|&&x| x > level);
            let (sum, count) = above.fold((0.0, 0.0), |(sum, count), x| (sum + x, count + 1.0));
            match (sum - self.total) / count {
                next if next > level => level = next,
                _ => break,
            }
        }
        point.iter_mut().for_each(|x| *x -= x.min(level));
        0.0
    }

    fn accepts(&self, _: usize) -> bool {
        is_weight(self.total) && self.total > 0.0
    }
}

/// Ax = b.
#[derive(Clone, Debug)]
pub struct Affine {
    /// Orthonormal rows with their right sides. `None` if the equations have no solution.
    basis: Option<Vec<(Vec<f64>, f64)>>,
}

impl Affine {
    /// `matrix` is A, row by row. Rows may depend on each other, but not contradict each other.
    pub fn new(matrix: &[f64], right_side: &[f64]) -> Self {
        Self {
            basis: orthonormalize(matrix, right_side),
        }
    }
}

fn orthonormalize(matrix: &[f64], right_side: &[f64]) -> Option<Vec<(Vec<f64>, f64)>> {
    let width = matrix.len().checked_div(right_side.len())?;
    let is_sound = width > 0
        && width * right_side.len() == matrix.len()
        && (norm(matrix) + norm(right_side)).is_finite();
    let mut basis: Vec<(Vec<f64>, f64)> = is_sound.then(Vec::new)?;
    for (given, &given_side) in matrix.chunks(width).zip(right_side) {
        let (mut row, mut side, mut size) = (given.to_vec(), given_side, given_side.abs());
        // A second pass removes what rounding left of the first.
        for (axis, axis_side) in basis.iter().chain(&basis) {
            let along = dot(axis, &row);
            axpy(-along, axis, &mut row);
            (side, size) = (side - along * axis_side, size + (along * axis_side).abs());
        }
        let length = norm(&row);
        if length > DEPENDENT * norm(given) {
            basis.push((row.iter().map(|a| a / length).collect(), side / length));
        } else if side.abs() > CONTRADICTION * size {
            return None;
        }
    }
    Some(basis)
}

impl Proximal for Affine {
    fn shape(&self) -> Shape<'_> {
        self.basis.as_deref().map_or(Shape::Opaque, Shape::Affine)
    }

    fn prox(&mut self, _: f64, point: &mut [f64]) -> f64 {
        for (axis, side) in self.basis.iter().flatten() {
            axpy(side - dot(axis, point), axis, point);
        }
        0.0
    }

    fn accepts(&self, dimension: usize) -> bool {
        (self.basis.as_ref())
            .is_some_and(|basis| basis.iter().all(|(axis, _)| axis.len() == dimension))
    }
}
