//! The statistics of Cox's model.

use super::Cox;
use super::risk_sets::Change;
use crate::Curved;
use crate::glm::{Evidence, Model};
use crate::linalg::{Symmetric, axpy};

impl Cox {
    /// Σ UUᵀ over the score residuals U of the rows, or of the clusters (Lin and Wei 1989).
    fn scores(&self) -> Symmetric {
        let (design, width) = (self.data.design(), self.data.design().width());
        // For each time: what it adds for a unit of risk, what an event is spared of that, and its mean of x.
        let mut tables = [(); 3].map(|()| vec![0.0; self.times.len() * width]);
        self.sweep_means(|k, at_risk, dying| {
            let time = &self.times[k];
            let ([p, q, r], mean) = (
                time.second,
                time.first
                    .map(|x| x / time.event_weight.max(f64::MIN_POSITIVE)),
            );
            for (table, [a, b]) in tables.iter_mut().zip([[p, q], [q, r], mean]) {
                axpy(a, at_risk, &mut table[k * width..][..width]);
                axpy(-b, dying, &mut table[k * width..][..width]);
            }
        });
        self.sets.cumulate(width, &mut tables[0]);
        let [lived, spared, means] = tables
            .each_ref()
            .map(|table| move |time: usize| &table[time * width..][..width]);
        self.data.score_products(width, |row, score| {
            design.add_transposed(row..row + 1, &[-self.slope(row)], score);
            self.sets
                .ends(row)
                .for_each(|(time, sign)| axpy(sign * self.risks[row], lived(time), score));
            if let Some(time) = self.sets.event_of(row) {
                axpy(-self.risks[row], spared(time), score);
                axpy(-self.data.weight(row), means(time), score);
            }
        })
    }

    /// The chance that an event has a larger η than a row of this site that outlives it, with ties as
    /// half (Harrell et al. 1982). `None` if there is no such pair.
    pub fn concordance(&self, x: &[f64]) -> Option<f64> {
        let eta = self.data.predictors(x);
        let mut sorted = eta.clone();
        sorted.sort_by(f64::total_cmp);
        let rank = |row: usize| sorted.partition_point(|&other| other < eta[row]);
        let (mut at_risk, mut held) = (RankSums(vec![0.0; eta.len() + 1]), vec![0.0; eta.len()]);
        let mut hold = |at_risk: &mut RankSums, row: usize, weight: f64| {
            at_risk.add(
                rank(row),
                weight - std::mem::replace(&mut held[row], weight),
            );
        };
        let (mut members, mut events, mut concordant, mut pairs) =
            (Vec::new(), Vec::new(), 0.0, 0.0);
        self.sets.walk(|change| match change {
            Change::NewStratum => members
                .drain(..)
                .for_each(|row| hold(&mut at_risk, row, 0.0)),
            Change::Leaves(row) => hold(&mut at_risk, row, 0.0),
            Change::Joins(row) => {
                members.push(row);
                match self.sets.event_of(row) {
                    Some(_) => events.push(row),
                    None => hold(&mut at_risk, row, self.data.weight(row)),
                }
            }
            Change::Reached(_) => {
                for &row in &events {
                    let (weight, rank) = (self.data.weight(row), rank(row));
                    concordant += weight * at_risk.below(rank).midpoint(at_risk.below(rank + 1));
                    pairs += weight * at_risk.below(eta.len());
                }
                events
                    .drain(..)
                    .for_each(|row| hold(&mut at_risk, row, self.data.weight(row)));
            }
        });
        Some(concordant / pairs).filter(|share| share.is_finite())
    }
}

/// Weights by rank, in Fenwick's (1994) tree.
struct RankSums(Vec<f64>);

impl RankSums {
    fn add(&mut self, rank: usize, weight: f64) {
        let mut place = rank + 1;
        while let Some(sum) = self.0.get_mut(place) {
            *sum += weight;
            place += 1 << place.trailing_zeros();
        }
    }

    fn below(&self, rank: usize) -> f64 {
        let places =
            std::iter::successors(Some(rank), |&place| Some(place & place.checked_sub(1)?));
        places.map(|place| self.0[place]).sum()
    }
}

impl Model for Cox {
    fn survival(&mut self) -> Option<&mut Cox> {
        Some(self)
    }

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
