//! What a preset looks at to choose its parameters, and what it makes of them.

use std::ops::Range;

use quorate_core::subproblem::composite::Outline;

use super::schemes::Scheme;
use crate::methods::tuner::UNKNOWN_CONVEXITY;
use crate::settings::Settings;

pub(crate) struct Plan<'a> {
    pub(crate) blocks: Vec<Outline>,
    pub(crate) settings: &'a Settings,
    pub(crate) tolerance: f64,
}

/// A method with all its choices made.
pub(crate) struct Recipe {
    pub(super) scheme: Scheme,
    pub(super) groups: Vec<Range<usize>>,
    pub(super) penalty: f64,
    /// Whether β follows the natural penalty.
    pub(super) adapts: bool,
    /// If each row has a penalty of its own: its multiple of the one that suits that row.
    pub(super) row_multiple: Option<f64>,
}

/// The error completes the sentence "The method needs ...".
pub(super) fn need(holds: bool, what: &'static str) -> Result<(), &'static str> {
    holds.then_some(()).ok_or(what)
}

impl<'a> Plan<'a> {
    pub(crate) fn new(mut blocks: Vec<Outline>, settings: &'a Settings, tolerance: f64) -> Self {
        for block in blocks.iter_mut() {
            block.gain = if block.gain > 0.0 { block.gain } else { 1.0 };
            if block.has_smooth {
                block.lipschitz = settings.get("lipschitz").unwrap_or(block.lipschitz);
                block.convexity = settings.get("convexity").unwrap_or(block.convexity);
            }
        }
        Self {
            blocks,
            settings,
            tolerance,
        }
    }

    pub(super) fn get(&self, name: &str, default: f64) -> f64 {
        self.settings.get(name).unwrap_or(default)
    }

    pub(super) fn last(&self) -> Outline {
        self.blocks[self.blocks.len() - 1]
    }

    pub(super) fn need_two(&self) -> Result<(), &'static str> {
        need(self.blocks.len() == 2, "exactly two blocks")
    }

    /// The greatest L, or 1 if no block has any curvature.
    pub(super) fn lipschitz(&self) -> f64 {
        let greatest = self
            .blocks
            .iter()
            .map(|block| block.lipschitz)
            .fold(0.0, f64::max);
        if greatest > 0.0 { greatest } else { 1.0 }
    }

    /// A bound on ‖A‖², for all blocks side by side.
    pub(super) fn gain(&self) -> f64 {
        self.blocks.iter().map(|block| block.gain).sum()
    }

    /// L and μ of the last block that has curvature, and its ‖A‖². An unknown μ counts as L/10,000.
    pub(super) fn constants(&self) -> (f64, f64, f64) {
        match self.blocks.iter().rfind(|block| block.lipschitz > 0.0) {
            Some(block) if block.convexity > 0.0 => (
                block.lipschitz,
                block.convexity.min(block.lipschitz),
                block.gain,
            ),
            Some(block) => (
                block.lipschitz,
                UNKNOWN_CONVEXITY * block.lipschitz,
                block.gain,
            ),
            None => (1.0, 1.0, self.last().gain),
        }
    }

    /// √(μL)/‖A‖².
    pub(crate) fn natural_penalty(&self) -> f64 {
        let (lipschitz, convexity, gain) = self.constants();
        (lipschitz * convexity).sqrt() / gain
    }

    /// The blocks in turn, with this β unless the user gives one.
    pub(super) fn in_turn(&self, scheme: Scheme, penalty: f64) -> Recipe {
        Recipe {
            scheme,
            groups: (0..self.blocks.len()).map(|k| k..k + 1).collect(),
            penalty: self.settings.rho.unwrap_or(penalty),
            adapts: false,
            row_multiple: None,
        }
    }

    /// The blocks in groups of `size`, with a β that adapts unless the user gives one.
    pub(super) fn adaptive(&self, scheme: Scheme, size: usize) -> Recipe {
        let count = self.blocks.len();
        Recipe {
            groups: (0..count)
                .step_by(size)
                .map(|k| k..count.min(k + size))
                .collect(),
            adapts: self.settings.rho.is_none(),
            ..self.in_turn(scheme, self.natural_penalty() / size as f64)
        }
    }
}
