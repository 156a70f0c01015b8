//! A block's half of every method: it keeps its points, and takes the [`Step`]s that it is sent.

use quorate_core::linalg::{axpy, dot, sum_over, update};
use quorate_core::saved::{self, Nested, Saved};
use quorate_core::subproblem::composite::{LocalModel, Prepared};
use quorate_net::Halt;
use quorate_net::wire::Register::{Average, Current, Previous};
use quorate_net::wire::step::{Estimate, Rule};
use quorate_net::wire::{Register, Step};

use serde::{Deserialize, Serialize};

use super::oracle::Oracle;
use super::step::{Registers, Weights};

/// A relative miss below this, in backtracking's test, is rounding.
const ROUNDING: f64 = 1e-14;

pub(crate) struct Part {
    pub(crate) block: Prepared,
    points: Registers,
    /// The weight of the last step's prox, with f's curvature.
    pub(crate) stiffness: f64,
    /// The last estimate of ∇f, and the full gradient at the snapshot or the move of a search.
    gradient: Vec<f64>,
    snapshot: Vec<f64>,
    slope: Vec<f64>,
    next: Vec<f64>,
    search: Search,
}

/// What backtracking carries from one step to the next.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Search {
    bound: f64,
    /// f at the current point, if `gradient` and `excess` are there too.
    value: Option<f64>,
    excess: Vec<f64>,
}

impl Part {
    pub(crate) fn new(block: Prepared) -> Self {
        let zeros = || vec![0.0; block.start.len()];
        Self {
            points: Registers::new(&block.start),
            stiffness: (block.outline.lipschitz + block.outline.gain).max(1e-100),
            gradient: zeros(),
            snapshot: zeros(),
            slope: zeros(),
            next: zeros(),
            search: Search::default(),
            block,
        }
    }

    pub(crate) fn point(&self, register: Register) -> &[f64] {
        &self.points[register]
    }

    /// Forgets all but the current point, as a new method expects.
    pub(crate) fn restart(&mut self) {
        (self.points, self.search) = (Registers::new(&self.points[Current]), Search::default());
    }

    pub(crate) fn start_at(&mut self, x: &[f64]) {
        self.points = Registers::new(x);
    }

    /// Goes back to the start, to seek only a feasible point.
    pub(crate) fn forget_cost(&mut self) {
        self.block.forget_cost();
        self.points[Current].copy_from_slice(&self.block.start);
        self.restart();
    }

    pub(crate) fn blend(&mut self, target: Register, weights: &Weights) {
        self.search.value = None;
        self.points.blend(target, weights);
    }

    /// Takes the step, and writes its answer: as a rule, the excess Ax − b.
    pub(crate) async fn step(
        &mut self,
        oracle: &mut impl Oracle,
        step: &Step,
        price: &[f64],
        answer: &mut [f64],
    ) -> Result<(), Halt> {
        match step.rule() {
            Rule::Rest => self.block.excess(&self.points[Current], answer),
            Rule::Project => self.block.project(price, answer),
            Rule::Balance => self.block.balancing_price(&self.points[Current], answer),
            Rule::Linearized if step.search > 0.0 => self.backtrack(step, price, answer),
            Rule::Exact | Rule::Linearized => {
                self.descend(oracle, step, price).await?;
                self.block.excess(&self.points[Current], answer);
            }
        }
        Ok(())
    }

    async fn descend(
        &mut self,
        oracle: &mut impl Oracle,
        step: &Step,
        price: &[f64],
    ) -> Result<(), Halt> {
        self.search.value = None;
        let (outline, keeps_smooth) = (self.block.outline, step.rule() == Rule::Exact);
        let linearizes = outline.has_smooth && !keeps_smooth;
        if linearizes {
            self.estimate(oracle, step).await?;
        }
        let slope = match self.block.factor() {
            Some(factor) if !linearizes => (factor, price),
            Some(factor) => {
                update(&mut self.slope, price, &self.gradient, move |_, q, g| {
                    factor * q + g
                });
                (1.0, &self.slope[..])
            }
            None => {
                self.block
                    .pull_back(&self.points[Current], price, &mut self.slope);
                if linearizes {
                    axpy(1.0, &self.gradient, &mut self.slope);
                }
                (1.0, &self.slope[..])
            }
        };
        // A batch's curvature is, in expectation, f's plus one row's over its size (Gower et al. 2019).
        let noise = if step.batch > 0 {
            outline.sample_lipschitz / step.batch as f64
        } else {
            0.0
        };
        let weight = step.curvature * (self.block.lipschitz() + noise)
            + step.coupling * outline.gain
            + step.distance;
        let model = LocalModel {
            keeps_smooth,
            start: &self.points[Current],
            slope,
            penalty: step.penalty,
            weight,
            anchor: &self.points[step.from()],
            hinge: step.penalty,
        };
        let own = if keeps_smooth {
            self.block.local_lipschitz()
        } else {
            0.0
        };
        self.stiffness = (weight + step.penalty * outline.gain + own).max(1e-100);
        if step.smoothing > 0.0 {
            // Yuan (2025), step S5: x̆ = prox(h, 1/(u + 1/c), v) and x = (x̆ + uc·v)/(1 + uc).
            let (width, c) = (step.smoothing, model.as_prox(outline.gain, &mut self.next));
            let sharp = &mut self.points[Average];
            sharp.copy_from_slice(&self.next);
            self.block.prox(1.0 / (width + 1.0 / c), sharp);
            let share = 1.0 / (1.0 + width * c);
            update(&mut self.next, sharp, sharp, move |v, sharp, _| {
                v + share * (sharp - v)
            });
        } else {
            oracle
                .minimize(&mut self.block, &model, &mut self.next)
                .await?;
        }
        self.points.advance(&mut self.next);
        Ok(())
    }

    async fn estimate(&mut self, oracle: &mut impl Oracle, step: &Step) -> Result<(), Halt> {
        let (block, x) = (&mut self.block, &self.points[step.at()][..]);
        let baseline: &[f64] = match step.estimate() {
            estimate if estimate == Estimate::Full || block.outline.samples == 0 => {
                return oracle
                    .gradient(block, x, &mut self.gradient)
                    .await
                    .map(drop);
            }
            Estimate::Running => &self.points[Previous],
            Estimate::Snapshot | Estimate::NewSnapshot => {
                if step.estimate() == Estimate::NewSnapshot {
                    oracle
                        .gradient(block, &self.points[Average], &mut self.snapshot)
                        .await?;
                }
                self.gradient.copy_from_slice(&self.snapshot);
                &self.points[Average]
            }
            _ => {
                self.gradient.fill(0.0);
                &[]
            }
        };
        oracle
            .add_batch(block, step, [x, baseline], &mut self.gradient)
            .await
    }

    /// Doubles the bound on the curvature until the quadratic with it lies above the augmented
    /// Lagrangian's smooth part at the new point.
    fn backtrack(&mut self, step: &Step, price: &[f64], excess: &mut [f64]) {
        let (block, search, x) = (&mut self.block, &mut self.search, &self.points[Current]);
        let before = search.value.unwrap_or_else(|| {
            search.excess.resize(excess.len(), 0.0);
            search.bound = (block.lipschitz() + step.penalty * block.outline.gain).max(1e-100);
            block.excess(x, &mut search.excess);
            block.gradient(x, &mut self.gradient)
        });
        block.pull_back(x, price, &mut self.slope);
        axpy(1.0, &self.gradient, &mut self.slope);
        for _ in 0..200 {
            self.stiffness = step.search * search.bound;
            self.next.copy_from_slice(x);
            axpy(-1.0 / self.stiffness, &self.slope, &mut self.next);
            block.prox(self.stiffness, &mut self.next);
            block.excess(&self.next, excess);
            let after = *search
                .value
                .insert(block.gradient_alone(&self.next, &mut self.gradient));

            let changes = excess
                .iter()
                .zip(&search.excess)
                .map(|(new, old)| new - old);
            let rise: f64 = changes
                .zip(price)
                .map(|(change, q)| change * (q + step.penalty * change / 2.0))
                .sum();
            let moves = &mut self.snapshot;
            update(moves, &self.next, x, |_, new, old| new - old);
            let allowed = sum_over(moves, &self.slope, |d, slope| {
                d * (slope + search.bound * d / 2.0)
            });
            let rounding = ROUNDING
                * (before.abs()
                    + dot(price, price).sqrt() * block.right_size()
                    + dot(&self.slope, x).abs());
            match after - before + rise - allowed {
                miss if miss > rounding => search.bound *= 2.0,
                miss => {
                    // A test that rounding decides is no reason to try longer steps.
                    search.bound *= if miss < -rounding { 0.9 } else { 1.0 };
                    break;
                }
            }
        }
        search.excess.copy_from_slice(excess);
        self.points.advance(&mut self.next);
    }
}

#[derive(Serialize, Deserialize)]
struct State {
    block: Nested,
    points: Registers,
    stiffness: f64,
    gradient: Vec<f64>,
    snapshot: Vec<f64>,
    search: Search,
}

impl Saved for Part {
    fn save(&self) -> Vec<u8> {
        saved::encode(&State {
            block: Nested::of(&self.block),
            points: self.points.clone(),
            stiffness: self.stiffness,
            gradient: self.gradient.clone(),
            snapshot: self.snapshot.clone(),
            search: self.search.clone(),
        })
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        let state: State = saved::decode(bytes)
            .filter(|state: &State| state.gradient.len() == self.gradient.len())?;
        (self.points, self.stiffness, self.search) = (state.points, state.stiffness, state.search);
        (self.gradient, self.snapshot) = (state.gradient, state.snapshot);
        state.block.load_into(&mut self.block)
    }
}
