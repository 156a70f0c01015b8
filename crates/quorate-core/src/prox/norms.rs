//! Convex penalties.

use super::{Shape, is_weight, shrink};
use crate::linalg::{norm, sum_over, wide};
use crate::prox::Proximal;

/// l1·‖x‖₁ + l2·‖x‖²/2.
#[derive(Clone, Copy, Debug)]
pub struct ElasticNet {
    l1: f64,
    l2: f64,
}

impl ElasticNet {
    /// Both weights are 0 or more.
    pub fn new(l1: f64, l2: f64) -> Self {
        Self { l1, l2 }
    }

    /// weight·‖x‖₁.
    pub fn l1(weight: f64) -> Self {
        Self::new(weight, 0.0)
    }
}

impl Proximal for ElasticNet {
    fn shape(&self) -> Shape<'_> {
        Shape::Net {
            l1: self.l1,
            l2: self.l2,
        }
    }

    fn prox(&mut self, weight: f64, point: &mut [f64]) -> f64 {
        let (cut, factor) = (self.l1 / weight, weight / (weight + self.l2));
        let Self { l1, l2 } = *self;
        // Each stretch is still in the nearest cache when its value is taken.
        let shrink_and_value = |stretch: &mut [f64]| {
            wide(
                #[inline(always)]
                move || {
                    stretch
                        .iter_mut()
                        .for_each(|x| *x = factor * shrink(*x, cut));
                    sum_over(stretch, stretch, |x, _| l1 * x.abs() + l2 / 2.0 * x * x)
                },
            )
        };
        point.chunks_mut(2048).map(shrink_and_value).sum()
    }

    fn accepts(&self, _: usize) -> bool {
        is_weight(self.l1) && is_weight(self.l2)
    }
}

/// weight·Σ ‖x_g‖, over consecutive groups g.
#[derive(Clone, Debug)]
pub struct GroupL2 {
    weight: f64,
    sizes: Vec<usize>,
}

impl GroupL2 {
    /// The groups' sizes must add up to the length of x.
    pub fn new(weight: f64, sizes: Vec<usize>) -> Self {
        Self { weight, sizes }
    }
}

impl Proximal for GroupL2 {
    fn shape(&self) -> Shape<'_> {
        Shape::Groups {
            weight: self.weight,
            sizes: &self.sizes,
        }
    }

    fn prox(&mut self, weight: f64, mut point: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for &size in &self.sizes {
            let group;
            (group, point) = point.split_at_mut(size);
            let length = norm(group);
            let kept = shrink(length, self.weight / weight);
            (group.iter_mut()).for_each(|x| *x *= kept / length.max(f64::MIN_POSITIVE));
            total += kept;
        }
        self.weight * total
    }

    fn accepts(&self, dimension: usize) -> bool {
        let total = self
            .sizes
            .iter()
            .try_fold(0_usize, |total, &size| total.checked_add(size));
        is_weight(self.weight) && total == Some(dimension)
    }
}
