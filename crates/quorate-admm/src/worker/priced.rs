//! A coupled block as a function of the prices, on which the blocks must agree.
//!
//! That function is d(λ) = −min f(x) + h(x) + λᵀ(Ax − b). Its prox in a diagonal metric M is one
//! solve, with the penalties M⁻¹ (Boyd et al. 2011, section 7.3.1):
//!
//! ```text
//! x = argmin f(x) + h(x) + ‖pull + Ax − b‖²/2 in the metric M⁻¹;   λ = M⁻¹(pull + Ax − b)
//! ```

use futures::FutureExt;
use quorate_core::subproblem::composite::Prepared;
use quorate_core::{Function, FunctionError, Metric, Prox, Separable};
use quorate_net::wire::{Register, Step};
use quorate_net::{Fault, Halt};

use crate::methods::blocks::{LocalOracle, Part};
use crate::problems::composite::agreeing::checked_diagonal;

pub(super) struct Priced {
    pub(super) part: Part,
    /// The λ of the last prox, unless a step has come since.
    pub(super) own_price: Option<Vec<f64>>,
    oracle: LocalOracle,
    metric: Vec<f64>,
    /// The excess at an earlier answer that it starts from.
    first_excess: Option<Vec<f64>>,
}

impl Priced {
    pub(super) fn new(block: Prepared) -> Self {
        Self {
            part: Part::new(block),
            own_price: None,
            oracle: LocalOracle::default(),
            metric: Vec::new(),
            first_excess: None,
        }
    }

    pub(super) fn step(
        &mut self,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Fault> {
        self.own_price = None;
        match self
            .part
            .step(&mut self.oracle, step, price, answer)
            .now_or_never()
        {
            Some(Err(Halt::Fault(fault))) => Err(fault),
            _ => Ok(()),
        }
    }

    pub(super) fn start_at(&mut self, x: &[f64]) {
        self.part.start_at(x);
        let excess = self
            .first_excess
            .insert(vec![0.0; self.part.block.outline.rows]);
        self.part.block.excess(x, excess);
    }

    pub(super) fn forget_cost(&mut self) {
        self.first_excess = None;
        self.own_price = None;
        self.part.forget_cost();
    }

    pub(super) fn restart(&mut self) {
        self.own_price = None;
        self.part.restart();
    }
}

impl Function for Priced {
    fn dimension(&self) -> usize {
        self.part.block.outline.rows
    }

    /// The coordinator's metric is already one block's.
    fn share(&self) -> f64 {
        1.0
    }

    fn multiplier(&self) -> Option<Vec<f64>> {
        self.first_excess.clone()
    }

    fn prox(&mut self) -> Option<&mut dyn Prox> {
        Some(self)
    }
}

impl Prox for Priced {
    fn set_metric(&mut self, metric: &Metric, _: Option<&Separable>) -> Result<(), FunctionError> {
        checked_diagonal(metric).map(|weights| self.metric = weights)
    }

    fn prox(&mut self, pull: &[f64], price: &mut [f64]) -> Result<(), FunctionError> {
        let penalty = self
            .part
            .block
            .weigh_rows(self.metric.iter().map(|weight| 1.0 / weight));
        let (mut excess, x) = (
            vec![0.0; pull.len()],
            self.part.point(Register::Current).to_vec(),
        );
        let reprice = |excess: &[f64], metric: &[f64], price: &mut [f64]| {
            (0..pull.len()).for_each(|k| price[k] = (pull[k] + excess[k]) / metric[k]);
        };
        self.part.block.excess(&x, &mut excess);
        reprice(&excess, &self.metric, price);
        let outcome = self.step(&Step::solve(penalty), price, &mut excess);
        reprice(&excess, &self.metric, price);
        if outcome.is_err() || price.iter().any(|price| !price.is_finite()) {
            return Err(FunctionError(
                "its function failed, or gave NaN or an infinity.".into(),
            ));
        }
        self.own_price = Some(price.to_vec());
        Ok(())
    }
}
