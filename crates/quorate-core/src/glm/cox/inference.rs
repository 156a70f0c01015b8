//! The statistics of Cox's model.

use super::{Cox, add_outer};
use crate::Curved;
use crate::glm::{Evidence, Model};
use crate::linalg::{Symmetric, axpy};

impl Cox {
    /// Σ UUᵀ over the rows' score residuals U (Lin and Wei 1989).
    fn scores(&self) -> Symmetric {
        let (design, mut sums) = (self.data.design(), Vec::new());
        self.for_each_event_time(|_, at_risk, dying| sums.push((at_risk.to_vec(), dying.to_vec())));
        let width = design.width();
        let (mut lived, mut lower) = (vec![0.0; width], vec![0.0; width * width]);
        for time in self.times.iter().rev() {
            let (at_risk, dying) = sums.pop_if(|_| time.events > 0).unwrap_or_default();
            let add = |[a, b]: [f64; 2], factor: f64, out: &mut [f64]| {
                axpy(factor * a, &at_risk, out);
                axpy(-factor * b, &dying, out);
            };
            let [p, q, r] = time.second;
            if time.events > 0 {
                add([p, q], 1.0, &mut lived);
            }
            for (place, &row) in self.order[time.rows.clone()].iter().enumerate() {
                let mut residual = Vec::from_iter(lived.iter().map(|sum| self.risks[row] * sum));
                design.add_transposed(row..row + 1, &[-self.slope(row)], &mut residual);
                if place < time.events {
                    add([q, r], -self.risks[row], &mut residual);
                    add(
                        time.first,
                        -self.data.weight(row) / time.event_weight,
                        &mut residual,
                    );
                }
                add_outer(1.0, &residual, &mut lower);
            }
        }
        Symmetric::from_lower(width, lower)
    }
}

impl Model for Cox {
    fn value(&mut self, x: &[f64]) -> f64 {
        self.scan(x) * self.data.unit
    }

    fn evidence(&mut self, x: &[f64], sandwich: bool) -> Option<Evidence> {
        let deviance = 2.0 * self.scan(x);
        let mut information = self.hessian(x, &Vec::from_iter(0..x.len()));
        information.scale(1.0 / self.data.unit);
        Some(Evidence {
            deviance,
            pearson: 0.0,
            information,
            scores: sandwich.then(|| self.scores()),
        })
    }

    fn log_likelihood(&mut self, x: &[f64], _: f64) -> Option<f64> {
        Some(-self.scan(x))
    }
}
