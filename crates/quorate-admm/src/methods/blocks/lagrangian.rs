//! The coordinator's state: the multiplier λ, the penalty β, and each group's excess.

use std::ops::Range;

use quorate_core::linalg::{axpy, update};
use quorate_net::Halt;
use quorate_net::wire::step::Rule;
use quorate_net::wire::{Register, Step};

use super::step::{Registers, Weights};
use super::{Feedback, System};

/// So many rows stay in the nearest cache between two passes.
const STRETCH: usize = 512;

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Lagrangian {
    /// The blocks that move at once, in the order of a sweep.
    pub(super) groups: Vec<Range<usize>>,
    /// Each group's excess at the points in its registers. Blends are linear, so they carry over.
    pub(super) images: Vec<Registers>,
    /// λ.
    pub(crate) multiplier: Vec<f64>,
    /// r.
    pub(crate) residual: Vec<f64>,
    /// β.
    pub(crate) penalty: f64,
    /// What β is multiplied by in each row. Empty for 1.
    #[serde(default)]
    pub(super) weights: Vec<f64>,
    /// An L to use in place of the blocks' own.
    lipschitz: Option<f64>,
    /// The register that r was gathered from.
    pub(super) base: Register,
    pub(super) price: Vec<f64>,
    pub(super) answer: Vec<f64>,
}

impl Lagrangian {
    pub(super) fn new(
        groups: Vec<Range<usize>>,
        penalty: f64,
        lipschitz: Option<f64>,
        multiplier: Vec<f64>,
    ) -> Self {
        let zeros = vec![0.0; multiplier.len()];
        Self {
            images: Vec::new(),
            weights: Vec::new(),
            base: Register::Current,
            residual: zeros.clone(),
            price: zeros.clone(),
            answer: zeros,
            groups,
            multiplier,
            penalty,
            lipschitz,
        }
    }

    /// Learns the excess at the start.
    pub(super) async fn open(&mut self, system: &mut impl System) -> Result<(), Halt> {
        for group in 0..self.groups.len() {
            self.ask(system, group, Rule::Rest).await?;
            self.images.push(Registers::new(&self.answer));
        }
        Ok(())
    }

    /// Puts a question that moves nothing, about `price`. The reply is in `answer`.
    pub(super) async fn ask(
        &mut self,
        system: &mut impl System,
        group: usize,
        rule: Rule,
    ) -> Result<(), Halt> {
        system
            .step(
                self.groups[group].clone(),
                &Step::of(rule),
                &self.price,
                &mut self.answer,
            )
            .await
    }

    /// The last group, which holds the block that some methods treat apart.
    pub(super) fn last(&self) -> usize {
        self.groups.len() - 1
    }

    /// Sets r to the residual at a register. Steps then keep it at the newest values.
    pub(super) fn gather(&mut self, register: Register) {
        self.base = register;
        self.residual.copy_from_slice(&self.images[0][register]);
        (self.images[1..].iter()).for_each(|image| axpy(1.0, &image[register], &mut self.residual));
    }

    /// Moves one group at the price q = λ + penalty·r.
    pub(super) async fn step(
        &mut self,
        system: &mut impl System,
        group: usize,
        penalty: f64,
        step: Step,
    ) -> Result<(), Halt> {
        self.set_price(penalty);
        self.step_at_price(system, group, penalty, step).await
    }

    /// Leaves the price ready for the next group, which saves a pass over the rows.
    async fn step_at_price(
        &mut self,
        system: &mut impl System,
        group: usize,
        penalty: f64,
        mut step: Step,
    ) -> Result<(), Halt> {
        if let Some(lipschitz) = self.lipschitz {
            step.distance += lipschitz * std::mem::take(&mut step.curvature);
        }
        system
            .step(
                self.groups[group].clone(),
                &step,
                &self.price,
                &mut self.answer,
            )
            .await?;
        let (new, old) = (&self.answer, &self.images[group][self.base]);
        let follows = group < self.groups.len() - 1 && self.weights.is_empty();
        let stretches = self
            .residual
            .chunks_mut(STRETCH)
            .zip(self.price.chunks_mut(STRETCH));
        for ((r, q), (new, old)) in stretches.zip(new.chunks(STRETCH).zip(old.chunks(STRETCH))) {
            update(r, new, old, |r, new, old| r + (new - old));
            if follows {
                update(q, new, old, move |q, new, old| q + penalty * (new - old));
            }
        }
        self.images[group].advance(&mut self.answer);
        if !self.weights.is_empty() {
            self.set_price(penalty);
        }
        Ok(())
    }

    /// Moves the groups in turn: the last by `last`, and the others by `others`.
    pub(super) async fn sweep(
        &mut self,
        system: &mut impl System,
        penalty: f64,
        others: Step,
        last: Step,
    ) -> Result<(), Halt> {
        self.set_price(penalty);
        for group in 0..self.last() {
            self.step_at_price(system, group, penalty, others).await?;
        }
        self.step_at_price(system, self.last(), penalty, last).await
    }

    fn set_price(&mut self, penalty: f64) {
        if !self.weights.is_empty() {
            self.price.copy_from_slice(&self.multiplier);
            return update(
                &mut self.price,
                &self.weights,
                &self.residual,
                move |lambda, weight, r| lambda + penalty * weight * r,
            );
        }
        update(
            &mut self.price,
            &self.multiplier,
            &self.residual,
            move |_, lambda, r| lambda + penalty * r,
        );
    }

    /// λ += step·r.
    pub(super) fn ascend(&mut self, step: f64) {
        self.fade_and_ascend(1.0, step);
    }

    /// λ = keep·λ + step·r.
    pub(super) fn fade_and_ascend(&mut self, keep: f64, step: f64) {
        if !self.weights.is_empty() {
            return update(
                &mut self.multiplier,
                &self.weights,
                &self.residual,
                move |lambda, weight, r| keep * lambda + step * weight * r,
            );
        }
        update(
            &mut self.multiplier,
            &self.residual,
            &self.residual,
            move |lambda, r, _| keep * lambda + step * r,
        );
    }

    /// target = Σ weight·register, at every block.
    pub(super) fn blend(
        &mut self,
        system: &mut impl System,
        target: Register,
        terms: &[(f64, Register)],
    ) {
        let mut weights = Weights::default();
        terms
            .iter()
            .for_each(|&(weight, register)| weights[register as usize] += weight);
        self.images
            .iter_mut()
            .for_each(|image| image.blend(target, &weights));
        system.blend(target, &weights);
    }

    /// Has the points in a register judged, with the multiplier λ + penalty·r.
    pub(super) async fn judge(
        &mut self,
        system: &mut impl System,
        answer: Register,
        penalty: f64,
    ) -> Result<Feedback, Halt> {
        self.set_price(penalty);
        system.judge(answer, &self.price).await
    }
}
