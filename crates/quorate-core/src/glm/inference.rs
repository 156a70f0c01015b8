//! The statistics of a generalized linear model (McCullagh and Nelder 1989; White 1980).

use super::gram::gram;
use super::{Evidence, Glm, Model, Summary};
use crate::Smooth;

impl Model for Glm {
    fn value(&mut self, x: &[f64]) -> f64 {
        match self.summary.as_ref().and_then(|summary| summary.at(x)) {
            Some((value, _)) => value,
            None => self.values_along(x, &[], &[0.0])[0],
        }
    }

    fn summarize(&mut self) {
        self.summary = Summary::of(self);
    }

    fn evidence(&mut self, x: &[f64], sandwich: bool) -> Option<Evidence> {
        let (mut deviance, mut pearson) = (0.0, 0.0);
        let mut information = vec![0.0; self.data.count()];
        let (mut slopes, is_clustered) = (information.clone(), !self.data.rows.groups.is_empty());
        let eta = self.data.predictors(x);
        for row in self.data.counted() {
            let (y, weight) = (self.data.rows.targets[row], self.data.weight(row));
            let at = self.loss.at(y, eta[row]);
            let expected = self.loss.information(y, eta[row]);
            deviance += 2.0 * weight * (at.value - self.loss.least(y));
            pearson += weight * at.slope * at.slope / expected.max(1e-100);
            // Clustered errors take the expected information, as in Zeileis, Köll and Graham (2020).
            information[row] = weight
                * if sandwich && !is_clustered {
                    at.curvature
                } else {
                    expected
                };
            slopes[row] = weight * at.slope;
        }
        let (design, all) = (self.data.design(), Vec::from_iter(0..x.len()));
        Some(Evidence {
            deviance,
            pearson,
            information: gram(design, &mut information, &all),
            scores: sandwich.then(|| match is_clustered {
                true => self.data.score_products(x.len(), |row, score| {
                    design.add_transposed(row..row + 1, &[slopes[row]], score)
                }),
                false => gram(
                    design,
                    &mut Vec::from_iter(slopes.iter().map(|slope| slope * slope)),
                    &all,
                ),
            }),
        })
    }

    fn log_likelihood(&mut self, x: &[f64], dispersion: f64) -> Option<f64> {
        let (data, eta) = (&self.data, self.data.predictors(x));
        let of_row = |row: usize| {
            let (y, precision) = (data.rows.targets[row], data.weight(row) / dispersion);
            let constant = self.loss.normalizer(y, precision)?;
            Some(constant - precision * self.loss.at(y, eta[row]).value)
        };
        data.counted().map(of_row).sum()
    }
}
