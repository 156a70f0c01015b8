//! Chooses the penalty and the local step's constants, for a hub or a graph.

use quorate_core::solvers::NARROW;
use quorate_core::{Metric, Separable};
use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::topology::Spectrum;
use quorate_net::wire::{BoundCurvature, Linearization, Tuning};

use crate::problem::{Curvature, Splittable};
use crate::settings::Settings;

/// The over-relaxation that goes with a curvature metric (Eckstein and Bertsekas 1992).
pub(super) const RELAXATION: f64 = 1.6;

/// The usual factor on a graph's metric.
const STIFFNESS: f64 = 2.0;

/// The share of a diagonal metric that stays where a worker's Hessian is added.
const BLOCK_FLOOR: f64 = 0.03;

/// An unknown μ counts as this share of L.
pub(super) const UNKNOWN_CONVEXITY: f64 = 1e-4;

/// How a worker treats fᵢ in its step.
#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum LocalRule {
    Exact,
    Linearized,
    Momentum,
    /// β = margin·L, which serves a nonconvex fᵢ. The step may linearize fᵢ at z.
    Flexible {
        margin: f64,
        linearizes: bool,
    },
}

#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Tuner {
    rule: LocalRule,
    /// A fixed β, which turns adaptation off.
    rho: Option<f64>,
    /// The graph's spectrum. `None` with a hub.
    spectrum: Option<Spectrum>,
    /// L and the μ in use, for the gradient rules.
    constants: Option<(f64, f64)>,
    /// The L and μ that the user gave.
    given: (Option<f64>, Option<f64>),
    started: bool,
    /// Whether a diagonal metric may get a dense block.
    #[serde(default)]
    allows_blocks: bool,
    /// The factor on a graph's metric, if it is not [`STIFFNESS`].
    #[serde(default)]
    stiffness: Option<f64>,
}

impl Tuner {
    pub(crate) fn new(rule: LocalRule, settings: &Settings) -> Self {
        Self {
            rule,
            rho: settings.rho,
            given: (settings.get("lipschitz"), settings.get("convexity")),
            spectrum: None,
            constants: None,
            started: false,
            allows_blocks: false,
            stiffness: None,
        }
    }

    pub(super) fn on_graph(&mut self, spectrum: Spectrum, stiffness: Option<f64>) {
        (self.spectrum, self.stiffness) = (Some(spectrum), stiffness);
    }

    pub(super) fn allow_blocks(&mut self) {
        self.allows_blocks = true;
    }

    /// Whether the metric follows the problem's curvature.
    pub(super) fn follows_curvature(&self) -> bool {
        self.rule == LocalRule::Exact && self.rho.is_none()
    }

    /// The tuning for the next iteration, if it differs from the last.
    pub(super) async fn next(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut impl Splittable,
    ) -> Result<Option<Tuning>, Halt> {
        let is_fixed = self.rho.is_some() || matches!(self.rule, LocalRule::Flexible { .. });
        if std::mem::replace(&mut self.started, true) && is_fixed {
            return Ok(None);
        }
        let dimension = problem.dimension();
        let scalar = |beta: f64, linearization| Tuning {
            pooled: Metric::scalar(dimension, beta).pack(),
            linearization,
            ..Tuning::default()
        };
        if self.follows_curvature() {
            problem.measure_curvature(net).await?;
        }
        let Some(curvature) = problem.take_curvature() else {
            return Ok(None);
        };
        Ok(match (self.rule, self.rho) {
            (LocalRule::Exact, Some(beta)) => Some(Tuning {
                pooled: problem.penalty(beta).pack(),
                ..Tuning::default()
            }),
            (LocalRule::Exact, None) => {
                Some(self.metric(curvature, problem.regularizer(), net.workers()))
            }
            (LocalRule::Flexible { margin, linearizes }, rho) => {
                let constants = self.new_constants(net, problem).await?;
                constants.map(|(lipschitz, _)| {
                    scalar(
                        rho.unwrap_or(margin * lipschitz),
                        linearizes.then(Linearization::default),
                    )
                })
            }
            _ => self
                .new_constants(net, problem)
                .await?
                .map(|(lipschitz, mu)| {
                    let (beta, linearization) = self.gradient_rule(lipschitz, mu);
                    scalar(beta, Some(linearization))
                }),
        })
    }

    /// On a graph the metric grows as the connectivity falls, as β = √(μL/(σd)) does, and takes in
    /// each node's part of h. Shares are equal there, so that an edge between empty sites conducts.
    fn metric(
        &self,
        Curvature {
            own,
            pooled,
            in_play,
        }: Curvature,
        h: &Separable,
        workers: usize,
    ) -> Tuning {
        let Some(Spectrum {
            connectivity,
            degree,
        }) = self.spectrum
        else {
            let has_block = self.allows_blocks && in_play.len() <= NARROW;
            let (columns, mut pooled) = (in_play.iter().filter(|_| has_block), pooled.pack());
            columns.clone().for_each(|&k| pooled[k] *= BLOCK_FLOOR);
            return Tuning {
                own,
                pooled,
                columns: columns.map(|&k| k as u32).collect(),
                by_share: true,
                ..Tuning::default()
            };
        };
        let weight = self.stiffness.unwrap_or(STIFFNESS) / (connectivity * degree).sqrt();
        let ridge = Metric::Diagonal(h.terms.iter().map(|term| term.l2).collect());
        Tuning {
            own: weight * own,
            pooled: pooled
                .plus(1.0, &ridge)
                .scaled(weight / workers as f64)
                .pack(),
            ..Tuning::default()
        }
    }

    /// L and μ, at first and whenever μ has fallen well below the one in use. A site's own μ may
    /// be 0, so μ is the pooled one, divided among the workers.
    async fn new_constants(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut impl Splittable,
    ) -> Result<Option<(f64, f64)>, Halt> {
        let (known, convexity) = problem.curvature_range();
        let lipschitz = match self
            .constants
            .map(|(in_use, _)| in_use)
            .or(self.given.0)
            .or(known)
        {
            Some(lipschitz) => lipschitz,
            None => net.sum(BoundCurvature {}).await?.0[0].max(1e-100),
        };
        let mu = convexity.map_or(UNKNOWN_CONVEXITY * lipschitz, |mu| {
            (mu / net.workers() as f64).min(lipschitz)
        });
        let mu = self.given.1.map_or(mu, |mu| mu.min(lipschitz));
        if self.constants.is_some_and(|(_, in_use)| mu > in_use / 3.0) {
            return Ok(None);
        }
        self.constants = Some((lipschitz, mu));
        Ok(self.constants)
    }

    /// The defaults of Zhao (2022). A hub is the case σ = d = 1, but for θ's factor of 2.
    fn gradient_rule(&self, lipschitz: f64, mu: f64) -> (f64, Linearization) {
        let (sigma, degree, spread) = match self.spectrum {
            Some(Spectrum {
                connectivity,
                degree,
            }) => (connectivity, degree, 2.0 * degree / connectivity),
            None => (1.0, 1.0, 1.0),
        };
        let (beta, theta) = if self.rule == LocalRule::Momentum {
            let theta = (spread * mu / lipschitz).sqrt().min(1.0);
            (theta * self.rho.unwrap_or(lipschitz / degree), theta)
        } else {
            (
                self.rho
                    .unwrap_or((mu * lipschitz / (sigma * degree)).sqrt()),
                0.0,
            )
        };
        (
            beta,
            Linearization {
                lipschitz,
                theta,
                mu,
            },
        )
    }
}
