//! One block at each worker. A step of a group costs a round.

use std::ops::Range;

use quorate_core::composite::Outline;

use super::Session;
use crate::blocks::{Audit, System, Weights};
use crate::methods::{Preset, Settings};
use crate::net::Collective;
use crate::topology::natural_order;
use crate::wire::{Ask, Blend, DescribeBlock, MoveBlock, Register, Step, Task};
use crate::{Fault, Halt, Problem};

pub(super) struct Remote {
    names: Vec<String>,
    /// Programs and loads weigh their rows, so that a penalty of 1 is natural at first. Otherwise empty.
    scales: Vec<f64>,
    natural_penalty: Option<f64>,
}

/// Each worker's name and what it says of its block, in worker order.
pub(crate) async fn roll_call(
    net: &mut Collective<'_>,
) -> Result<Vec<(String, Vec<String>)>, Halt> {
    let facts = net
        .sum(Ask::summing(0, Task::DescribeBlock(DescribeBlock {})))
        .await?
        .facts;
    let entry =
        |fact: crate::wire::Fact| Some((fact.words.get(1)?.clone(), fact.words[2..].to_vec()));
    let mut entries = Vec::from_iter(facts.into_iter().filter_map(entry));
    entries.sort_by(|a, b| natural_order(&a.0, &b.0));
    entries.dedup_by(|a, b| a.0 == b.0);
    match entries.len() == net.workers() {
        true => Ok(entries),
        false => Err(Fault::protocol("the blocks are not one for each worker").into()),
    }
}

impl Remote {
    pub(super) async fn new(
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
        preset: &Preset,
        settings: &Settings,
    ) -> Result<(Self, Vec<Outline>), Halt> {
        if let Some(coupled) = problem.coupled() {
            let (names, outlines) = coupled.blocks().iter().cloned().unzip();
            return Ok((
                Self {
                    names,
                    scales: Vec::new(),
                    natural_penalty: None,
                },
                outlines,
            ));
        }
        let sharing = problem
            .sharing()
            .filter(|sharing| sharing.agreed() == 0 && preset.takes_programs);
        let sharing = sharing.ok_or_else(|| preset.lacks_its_problem())?;
        let metric = sharing
            .take_curvature()
            .map_or(Vec::new(), |curvature| curvature.pooled.diagonal());
        if metric.is_empty() {
            return Err(preset.lacks("a shared row").into());
        }
        let scale = |weight: &f64| {
            settings
                .rho
                .map_or((net.workers() as f64 / weight).sqrt(), |_| 1.0)
        };
        let scales = metric.iter().map(scale).collect();
        let names = Vec::from_iter(roll_call(net).await?.into_iter().map(|(name, _)| name));
        let outline = Outline {
            gain: 1.0,
            has_proximal: true,
            is_smooth_convex: true,
            is_proximal_convex: true,
            is_linear: true,
            ..Outline::default()
        };
        let outlines = vec![outline; names.len()];
        Ok((
            Self {
                names,
                scales,
                natural_penalty: None,
            },
            outlines,
        ))
    }

    fn scale(&self, row: usize) -> f64 {
        self.scales.get(row).copied().unwrap_or(1.0)
    }

    /// The prices of the weighted rows.
    pub(super) fn scale_down(&self, prices: &[f64]) -> Vec<f64> {
        (0..prices.len())
            .map(|k| prices[k] / self.scale(k))
            .collect()
    }
}

impl System for Session<'_, '_, Remote> {
    async fn step(
        &mut self,
        group: Range<usize>,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt> {
        let task = MoveBlock {
            first: self.place.names[group.start].clone(),
            last: self.place.names[group.end - 1].clone(),
            step: Some(*step),
            price: price.to_vec(),
            scales: self.place.scales.clone(),
        };
        let tally = self
            .net
            .sum(Ask::summing(price.len(), Task::MoveBlock(task)))
            .await?;
        answer.copy_from_slice(&tally.sums);
        Ok(())
    }

    fn blend(&mut self, target: Register, weights: &Weights) {
        self.net.defer(Task::Blend(Blend {
            target: target.into(),
            weights: weights.to_vec(),
        }));
    }

    async fn audit(&mut self, answer: Register, multiplier: &[f64]) -> Result<Audit, Halt> {
        self.problem
            .coupled()
            .into_iter()
            .for_each(|coupled| coupled.look_at(answer));
        let prices =
            Vec::from_iter((0..multiplier.len()).map(|k| multiplier[k] * self.place.scale(k)));
        let audit = self.judge(&prices).await?;
        if let Some(coupled) = self.problem.coupled() {
            return Ok(coupled.latest());
        }
        if let Some(curvature) = self.problem.take_curvature() {
            let weight = curvature.pooled.diagonal()[0] * self.place.scale(0).powi(2);
            self.place.natural_penalty = Some(self.net.workers() as f64 / weight);
        }
        Ok(Audit {
            natural_penalty: self.place.natural_penalty,
            ..audit
        })
    }
}
