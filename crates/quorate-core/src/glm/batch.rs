//! Gradients of a few rows, for stochastic methods.

use super::{Glm, HEADROOM, Multinomial, Weighted, softmax};
use crate::Sampled;

impl Weighted {
    fn image(&self, row: usize, x: &[f64]) -> f64 {
        self.design().row(row).map(|(k, entry)| entry * x[k]).sum()
    }

    /// Adds a row's part of the gradient, as one of `batch` draws.
    fn add_draw(&self, row: usize, slope: f64, batch: usize, gradient: &mut [f64]) {
        let factor = slope * self.weight(row) * self.unit * self.count() as f64 / batch as f64;
        (self.design().row(row)).for_each(|(k, entry)| gradient[k] += factor * entry);
    }

    /// The greatest curvature of a batch of one row.
    fn steepest(&self, curvature: impl Fn(usize) -> f64) -> f64 {
        let square = |row| self.design().row(row).map(|(_, x)| x * x).sum::<f64>();
        let each = (0..self.count()).map(|row| curvature(row) * square(row));
        each.fold(0.0, f64::max) * self.unit * self.count() as f64
    }
}

impl Sampled for Glm {
    fn count(&self) -> usize {
        self.data.count()
    }

    fn steepest(&self) -> f64 {
        let curvature = |row| match self.loss.curvature_bound() {
            bound if bound.is_finite() => bound * self.data.weight(row),
            _ => HEADROOM * self.curvature[row],
        };
        self.data.steepest(curvature)
    }

    fn add_batch(&mut self, x: &[f64], rows: &[usize], sign: f64, gradient: &mut [f64]) {
        let data = &self.data;
        for &row in rows {
            let eta = data.image(row, x) + data.rows.offsets.get(row).unwrap_or(&0.0);
            let slope = self.loss.at(data.rows.targets[row], eta).slope;
            data.add_draw(row, sign * slope, rows.len(), gradient);
        }
    }
}

impl Sampled for Multinomial {
    fn count(&self) -> usize {
        self.data.count()
    }

    fn steepest(&self) -> f64 {
        self.data.steepest(|row| self.data.weight(row) / 2.0)
    }

    fn add_batch(&mut self, x: &[f64], rows: &[usize], sign: f64, gradient: &mut [f64]) {
        let (data, width) = (&self.data, self.data.design().width());
        let mut slopes = vec![0.0; x.len() / width];
        for &row in rows {
            (slopes.iter_mut().zip(x.chunks(width))).for_each(|(eta, x)| *eta = data.image(row, x));
            softmax(&mut slopes, data.rows.targets[row] as usize);
            slopes[data.rows.targets[row] as usize] -= 1.0;
            for (slope, gradient) in slopes.iter().zip(gradient.chunks_mut(width)) {
                data.add_draw(row, sign * slope, rows.len(), gradient);
            }
        }
    }
}
