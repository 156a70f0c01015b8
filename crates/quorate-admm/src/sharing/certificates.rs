//! Proofs that coupled programs have no optimum.
//!
//! If they are infeasible, the prices drift in a direction y for which the least of y·quantities,
//! summed over the workers, is above 0, although every feasible point makes it 0 (Banjac, Goulart,
//! Stellato and Boyd 2019). If they are unbounded, the points run away. Far out, rounding hides
//! any breach, so the proof comes from two side problems that stay near the origin: one finds a
//! feasible point, and the other a ray on which the cost falls.

use quorate_core::linalg::difference;
use serde::{Deserialize, Serialize};

use super::evidence::Evidence;
use super::problem::{Finding, Witness};
use super::programs::Programs;
use super::{Blocks, InteriorPoint, SharingProblem, Splitting};
use crate::methods::Method;
use crate::net::Collective;
use crate::wire::reframe::Problem as Side;
use crate::wire::{Ask, BoundShare, Fact, Reframe, Task};
use crate::{Fault, Halt, Problem, Status};

/// Infeasibility is certified for quantities within this many times their size.
const INFEASIBLE_REACH: f64 = 1e3;
/// A point this many times larger than the programs' numbers may be running away.
const FAR: f64 = 1e5;
/// So may one that still grows after this many marks.
const PATIENT_MARKS: u32 = 11;
const SIDE_TOLERANCE: f64 = 1e-7;

/// What was seen at the last mark, and before.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Watch {
    marks: u32,
    prices: Vec<f64>,
    violation: f64,
    magnitude: f64,
    is_feasible: bool,
    /// Whether the side problems have been solved, or this is one of them.
    is_diagnosed: bool,
    seeks_ray: bool,
}

impl Programs {
    /// Gives `finding` a verdict if there is proof that no optimum exists.
    pub(super) async fn look_for_certificate(
        &mut self,
        net: &mut Collective<'_>,
        point: &[f64],
        evidence: &Evidence,
        infeasibility: f64,
        finding: &mut Finding,
    ) -> Result<(), Halt> {
        if self.watch.seeks_ray {
            // A ray need not be the steepest. A breach buys a fall of about its size times a price.
            let fall = -evidence.objective / self.cost_unit;
            let is_steepest = finding.error <= SIDE_TOLERANCE;
            if fall > 1e-6 && (is_steepest || infeasibility <= 1e-8 * fall.min(1.0)) {
                finding.verdict = Some(Status::Unbounded);
            }
            return Ok(());
        }
        let is_far = evidence.magnitude > FAR;
        self.watch.is_feasible |=
            infeasibility <= SIDE_TOLERANCE && !is_far && evidence.lost == 0.0;
        let mut is_suspect = is_far || evidence.lost > 0.0;
        if evidence.is_marked {
            let prices = [&evidence.agreed_prices, &point[self.agreed..]].concat();
            let watch = &mut self.watch;
            if watch.marks > 0 {
                is_suspect |=
                    watch.marks >= PATIENT_MARKS && evidence.magnitude > 1.2 * watch.magnitude;
                if finding.violation > watch.violation / 2.0 && !watch.is_feasible && !is_far {
                    let change = difference(&prices, &watch.prices);
                    self.check_prices(net, &change, evidence, finding).await?;
                }
            }
            let (violation, magnitude) = (finding.violation, evidence.magnitude);
            self.watch = Watch {
                marks: self.watch.marks + 1,
                prices,
                violation,
                magnitude,
                ..self.watch
            };
        }
        if is_suspect
            && finding.verdict.is_none()
            && !std::mem::replace(&mut self.watch.is_diagnosed, true)
        {
            self.diagnose(net, finding).await?;
        }
        let mut failures = evidence.facts.iter().filter(|_| finding.verdict.is_none());
        match failures.find(|fact| fact.words.len() == 3 && fact.words[0] == "lost") {
            Some(Fact { words }) => Err(Fault::new(&words[2]).at(&words[1]).into()),
            None => Ok(()),
        }
    }

    async fn diagnose(
        &mut self,
        net: &mut Collective<'_>,
        finding: &mut Finding,
    ) -> Result<(), Halt> {
        if !self.watch.is_feasible {
            let found = self.solve_side(net, Side::Feasibility).await?;
            self.watch.is_feasible = found.verdict == Some(Status::Converged);
            if found.verdict == Some(Status::Infeasible) {
                (finding.verdict, finding.culprits, finding.witnesses) =
                    (found.verdict, found.culprits, found.witnesses);
                return Ok(());
            }
        }
        if self.watch.is_feasible {
            let ray = self.solve_side(net, Side::Rays).await?;
            if ray.verdict == Some(Status::Unbounded) {
                let moves = |&k: &usize| ray.activity[k].abs() > 1e-4 * self.quantities[k].unit;
                finding.verdict = Some(Status::Unbounded);
                finding.culprits = (0..self.agreed).filter(moves).collect();
                return Ok(());
            }
        }
        net.sum(Ask::summing(0, Task::Reframe(Reframe::default())))
            .await
            .map(drop)
    }

    /// Uses methods that keep nothing at the workers but in the side problem itself, so that the
    /// main method can go on afterwards.
    async fn solve_side(&self, net: &mut Collective<'_>, side: Side) -> Result<Finding, Halt> {
        let mut quantities = self.quantities.clone();
        if side == Side::Rays {
            quantities
                .iter_mut()
                .for_each(|q| q.range = q.range.map(|range| range.recession()));
        }
        let mut judge = Self::new(
            quantities,
            (side == Side::Rays).then_some(self.cost_unit),
            false,
            false,
        );
        judge.cost_unit = self.cost_unit;
        (judge.watch.is_diagnosed, judge.watch.seeks_ray) = (true, side == Side::Rays);
        let mut problem = SharingProblem::new(Blocks::Programs(judge), SIDE_TOLERANCE);
        net.defer(Task::Reframe(Reframe {
            problem: side.into(),
        }));
        let start = problem.open(net).await?.point;
        let mut method: Box<dyn Method> = if problem.suits_interior() {
            Box::new(InteriorPoint::new(start.len()))
        } else {
            Box::new(Splitting::new(None, &start))
        };
        while method.step(net, &mut problem).await?.verdict.is_none() {}
        Ok(problem.finding().clone())
    }

    /// Tests the prices' change as a certificate of infeasibility.
    async fn check_prices(
        &self,
        net: &mut Collective<'_>,
        change: &[f64],
        evidence: &Evidence,
        finding: &mut Finding,
    ) -> Result<(), Halt> {
        let prices = self.allowed_prices(change, change);
        let sizes = self.reach(evidence, 1.0);
        let weights: Vec<f64> = (0..prices.len())
            .map(|k| {
                sizes[k]
                    * if k < self.agreed {
                        evidence.price_moves[k]
                    } else {
                        prices[k].abs()
                    }
            })
            .collect();
        let heaviest = weights.iter().copied().fold(0.0, f64::max);
        if !heaviest.is_normal() {
            return Ok(());
        }
        let ray_scale = self.cost_unit / heaviest;
        // Once all the prices prove it, their weightiest part often does too, and says more.
        for least in [0.0, 0.1, 1e-3] {
            let mut kept: Vec<usize> = (0..weights.len())
                .filter(|&k| weights[k] > least * heaviest)
                .collect();
            if kept.len() == finding.culprits.len() {
                break;
            }
            let mut reach = vec![0.0; sizes.len()];
            kept.iter()
                .for_each(|&k| reach[k] = INFEASIBLE_REACH * sizes[k]);
            let (floor, facts) = bound(
                net,
                BoundShare {
                    prices: prices.clone(),
                    reach,
                    ray_scale,
                },
            )
            .await?;
            // The margin is a hundred times the local solvers' tolerance.
            let is_proof = floor > 1e-7 * ray_scale * weights.iter().sum::<f64>();
            if is_proof {
                kept.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
                finding.verdict = Some(Status::Infeasible);
                (finding.culprits, finding.witnesses) = (kept, witnesses(&facts, "holds"));
            }
            if is_proof == (least > 0.0) {
                break;
            }
        }
        Ok(())
    }
}

/// The sum of the workers' lower bounds, and what they say of them.
pub(super) async fn bound(
    net: &mut Collective<'_>,
    task: BoundShare,
) -> Result<(f64, Vec<Fact>), Halt> {
    let tally = net.sum(Ask::summing(2, Task::BoundShare(task))).await?;
    Ok((
        if tally.sums[1] < 0.5 {
            tally.sums[0]
        } else {
            f64::NEG_INFINITY
        },
        tally.facts,
    ))
}

/// The workers that gave themselves this role.
pub(super) fn witnesses(facts: &[Fact], role: &str) -> Vec<Witness> {
    let witness = |fact: &Fact| match &fact.words[..] {
        [given, worker, count, rows @ ..] if given == role => Some(Witness {
            worker: worker.clone(),
            is_alone: role == "stuck",
            rows: rows.to_vec(),
            row_count: count.parse().unwrap_or(0).max(rows.len()),
        }),
        _ => None,
    };
    facts.iter().filter_map(witness).collect()
}
