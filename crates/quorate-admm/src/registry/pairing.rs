//! Which methods each kind of problem has the capabilities for. A pair that does not fit is
//! refused here, before the method's first round.

use async_trait::async_trait;
use quorate_core::solvers::NARROW;
use quorate_core::subproblem::Complement;
use quorate_net::collective::Collective;
use quorate_net::wire::MOST_FACTORED;
use quorate_net::{Fault, Halt};

use super::{Automatic, Loop, Preset, for_coupled_blocks};
use crate::methods::Method;
use crate::methods::blocks::Plan;
use crate::methods::blocks::places::{Networked, Parties, Place, Pooled, Remote};
use crate::methods::consensus::{Asynchronous, Consensus};
use crate::methods::graph::Decentralized;
use crate::methods::incremental::Incremental;
use crate::methods::interior::{InteriorPoint, NonlinearInterior, PiecewiseBarrier};
use crate::methods::newton::{Newton, NewtonStep, Reweighted, relax};
use crate::methods::reflected::Reflected;
use crate::methods::splitting::Splitting;
use crate::methods::staged::Staged;
use crate::methods::tuner::{LocalRule, Tuner};
use crate::methods::two_level::TwoLevel;
use crate::problem::{Assessment, Coupled, Majorized, Problem, Regularized, Shared, Splittable};
use crate::problems::Definition;
use crate::problems::composite::CompositeProblem;
use crate::problems::nonconvex::NonconvexProblem;
use crate::problems::piecewise::PiecewiseProblem;
use crate::problems::sharing::{MOST_DENSE, SharingProblem, Termination};
use crate::problems::smooth::SmoothProblem;
use crate::settings::Settings;

/// The default of `--max-delay`.
const MAX_DELAY: u64 = 10;

type Paired<P> = Result<Box<dyn Method<P>>, Fault>;

/// A problem that the registry has methods for.
#[async_trait(?Send)]
pub trait Solvable: Problem + Sized {
    /// Whether workers hold parts of the answer, so that one more sum has to deliver it.
    const DELIVERS: bool = false;

    /// The method for `auto`.
    fn automatic(&self, settings: &Settings) -> Automatic;

    /// The preset's method for this problem, not started yet.
    fn pair(&self, preset: &'static Preset, settings: &Settings) -> Paired<Self>;

    /// Opens the problem for a cold start.
    async fn first_point(&mut self, net: &mut Collective<'_>) -> Result<Assessment, Halt> {
        self.open(net).await
    }
}

/// A convex statistical model, which can follow a path of penalties.
pub trait Model: Solvable + Regularized {
    /// What `newton` means for it.
    type Newton: NewtonStep<Self>;

    /// The model, whose loss is a sum over this many rows.
    fn define(definition: Definition, rows: usize) -> Self;

    /// A direction along which the objective is known to be flat at the optimum, or an empty one.
    fn undetermined(&self) -> Vec<f64> {
        Vec::new()
    }
}

/// The loops that any problem with a prox at each worker can take.
fn splitting<P: Splittable>(
    preset: &Preset,
    settings: &Settings,
    has_gradients: bool,
) -> Paired<P> {
    let tuner = |rule| Tuner::new(rule, settings);
    let refuse = |why: &str| Err(Fault::new(why));
    match preset.on_point.ok_or_else(|| preset.lacks_its_problem())? {
        Loop::Hub(rule) | Loop::Graph(rule, _) if rule != LocalRule::Exact && !has_gradients => {
            refuse(
                "this method needs derivatives, which this problem lacks. Choose another --method.",
            )
        }
        Loop::Hub(LocalRule::Flexible { margin, linearizes }) => {
            let rule = LocalRule::Flexible {
                margin: settings.get("margin").unwrap_or(margin),
                linearizes,
            };
            Ok(Box::new(Consensus::flexible(
                tuner(rule),
                settings.attendance(),
            )))
        }
        Loop::Hub(rule) => Ok(Box::new(Consensus::new(tuner(rule)))),
        Loop::AsynchronousHub => {
            let max_delay = settings.max_delay.unwrap_or(MAX_DELAY);
            Ok(Box::new(Asynchronous::new(
                tuner(LocalRule::Exact),
                settings.min_arrivals,
                max_delay,
            )))
        }
        Loop::Graph(rule, bookkeeping) => {
            let accelerates = settings.get("accelerate").is_none_or(|set| set >= 0.5);
            Ok(Box::new(Decentralized::new(
                tuner(rule),
                bookkeeping,
                accelerates,
            )))
        }
        Loop::Newton => refuse(
            "newton needs a Hessian, which this problem lacks or has too many columns for. Use --method auto.",
        ),
        Loop::AsynchronousNewton => refuse(&format!(
            "async-newton is for `fit` with a smooth loss and at most {NARROW} coefficients. Use --method auto."
        )),
        Loop::Reweighted => refuse(
            "reweighted-nc is for `fit` with --penalty or --loss sigmoid. Use --method auto.",
        ),
        Loop::Interior(_) | Loop::Splitting => {
            refuse("this method is for solve, schedule and grid. Choose another --method.")
        }
        Loop::TwoLevel => refuse(
            "two-level-admm is for `grid --model ac`, and for blocks with second derivatives. Use --method auto.",
        ),
        Loop::Constrained => {
            refuse("admm-gnc is for `minimize`, with blocks that agree on x. Use --method auto.")
        }
    }
}

/// The preset's recipe, on the blocks at `place`.
fn blocks<P: Problem>(
    problem: &P,
    preset: &'static Preset,
    settings: &Settings,
    place: impl Place<P> + 'static,
) -> Paired<P> {
    let (settings, tolerance) = (settings.clone(), problem.tolerance());
    let planner = move |outlines, multiplier| {
        preset.run(&Plan::new(outlines, &settings, tolerance), multiplier)
    };
    Ok(Box::new(Networked::new(
        preset.name,
        Box::new(planner),
        place,
    )))
}

/// The methods for a model whose loss is differentiable.
fn differentiable<P: Splittable>(
    problem: &P,
    is_quadratic: bool,
    preset: &'static Preset,
    settings: &Settings,
) -> Paired<P> {
    if !preset.takes_models {
        return splitting(preset, settings, true);
    }
    let place = Pooled::new(problem, is_quadratic, &vec![0.0; problem.dimension()])?;
    blocks(problem, preset, settings, place)
}

fn check_convexity(problem: &impl Problem, preset: &Preset) -> Result<(), Fault> {
    let fits = problem.is_convex() || preset.takes_nonconvex;
    fits.then_some(())
        .ok_or_else(|| preset.lacks("a convex problem"))
}

impl Solvable for SmoothProblem {
    fn automatic(&self, settings: &Settings) -> Automatic {
        Automatic::Preferred(match settings.rho {
            Some(_) => "cadmm",
            None if settings.asynchronous() && self.dimension() <= NARROW => "async-newton",
            None => "newton",
        })
    }

    fn pair(&self, preset: &'static Preset, settings: &Settings) -> Paired<Self> {
        match preset.on_point {
            Some(Loop::Newton) => Ok(Box::new(Newton::default())),
            Some(Loop::AsynchronousNewton) if self.dimension() <= NARROW => {
                let max_delay = settings.max_delay.unwrap_or(MAX_DELAY);
                Ok(Box::new(Incremental::new(settings.min_arrivals, max_delay)))
            }
            _ => differentiable(self, self.is_quadratic(), preset, settings),
        }
    }
}

impl Model for SmoothProblem {
    type Newton = Newton;

    fn define(definition: Definition, rows: usize) -> Self {
        Self::new(definition).of_rank(rows)
    }

    fn undetermined(&self) -> Vec<f64> {
        self.flat_direction()
    }
}

impl Solvable for PiecewiseProblem {
    fn automatic(&self, settings: &Settings) -> Automatic {
        let is_factored = settings.rho.is_none() && self.dimension() <= MOST_FACTORED;
        Automatic::Preferred(if is_factored { "newton" } else { "cadmm" })
    }

    fn pair(&self, preset: &'static Preset, settings: &Settings) -> Paired<Self> {
        match preset.on_point {
            Some(Loop::Newton) if self.dimension() <= MOST_FACTORED => {
                Ok(Box::new(PiecewiseBarrier::default()))
            }
            _ => splitting(preset, settings, false),
        }
    }
}

impl Model for PiecewiseProblem {
    type Newton = PiecewiseBarrier;

    fn define(definition: Definition, _rows: usize) -> Self {
        Self::new(definition)
    }
}

#[async_trait(?Send)]
impl Solvable for NonconvexProblem {
    fn automatic(&self, settings: &Settings) -> Automatic {
        Automatic::Only(if settings.rho.is_none() {
            "reweighted-nc"
        } else {
            "ladmm-mb"
        })
    }

    fn pair(&self, preset: &'static Preset, settings: &Settings) -> Paired<Self> {
        check_convexity(self, preset)?;
        match preset.on_point {
            Some(Loop::Reweighted) => Ok(Box::new(Reweighted::default())),
            _ => differentiable(self, self.is_quadratic(), preset, settings),
        }
    }

    async fn first_point(&mut self, net: &mut Collective<'_>) -> Result<Assessment, Halt> {
        let (opening, is_quadratic) = (self.open(net).await?, self.is_quadratic());
        match self.nonconvex_regularizer().counts() {
            true => relax(net, self, is_quadratic).await,
            false => Ok(opening),
        }
    }
}

impl<T: Termination> SharingProblem<T> {
    /// The method that is predicted to cost least.
    pub(crate) fn cheapest(&self) -> &'static str {
        self.costs().map_or("admm", |costs| costs.cheapest())
    }

    /// `admm`, with the kind of round that `settings` ask for, or else the cheaper one.
    fn admm(&self, settings: &Settings) -> Paired<Self> {
        let exact = Consensus::new(Tuner::new(LocalRule::Exact, settings));
        let costs = self.costs().filter(|costs| {
            costs.workload.is_some() && costs.dimension > 0 && settings.rho.is_none()
        });
        match (settings.get("exact").map(|exact| exact < 0.5), costs) {
            (Some(true), None) => Err(Fault::new(
                "cheap rounds need coupled programs, workers of this release, and a penalty that adapts. Leave out --set exact=0.",
            )),
            (Some(false), _) | (None, None) => Ok(Box::new(exact)),
            (None, Some(costs)) if costs.exact_rounds() > 0 => Ok(Box::new(Staged::new(
                exact,
                costs.exact_rounds(),
                Reflected::default(),
            ))),
            _ => Ok(Box::new(Reflected::default())),
        }
    }

    /// The methods for nonlinear programs. Plain ADMM may cycle on them, but it claims nothing then.
    fn nonlinear(&self, preset: &Preset, settings: &Settings) -> Paired<Self> {
        match preset.on_point {
            Some(Loop::TwoLevel) => Ok(Box::new(TwoLevel::new(settings.rho))),
            Some(Loop::Interior(Complement::Dense)) if self.dimension() <= MOST_DENSE => {
                Ok(Box::new(NonlinearInterior::default()))
            }
            Some(Loop::Interior(Complement::Dense)) => Err(Fault::new(format!(
                "interior takes at most {MOST_DENSE} coupled quantities. Use --method two-level-admm."
            ))),
            _ if preset.solves_for_consensus() => splitting(preset, settings, false),
            _ => Err(Fault::new(format!(
                "{} does not take nonlinear programs. Use --method auto, or two-level-admm.",
                preset.name
            ))),
        }
    }

    fn interior(&self, complement: Complement) -> Paired<Self> {
        let costs = self.costs().filter(|_| self.dimension() > 0);
        let refusal = match (costs, complement) {
        (None, _) => "this method needs linear or quadratic programs that something couples. Use --method auto.".into(),
        (Some(costs), Complement::Dense) if self.dimension() > costs.most_dense() => format!("interior takes at most {} coupled quantities. Use --method auto.", costs.most_dense()),
        (Some(costs), Complement::Sparse) if costs.workload.is_none() => "a worker's release lacks interior-sparse. Upgrade it, or use --method auto.".into(),
        _ => return Ok(Box::new(InteriorPoint::new(complement))),
    };
        Err(Fault::new(refusal))
    }
}

/// ADMM's loops take subproblems that are not convex too. They may not converge there, but the
/// stop claims only what it has checked.
impl<T: Termination> Solvable for SharingProblem<T> {
    const DELIVERS: bool = true;

    fn automatic(&self, settings: &Settings) -> Automatic {
        if self.units().is_some() {
            return Automatic::Only(if settings.takes_newton_steps(self.dimension()) {
                "interior"
            } else {
                "two-level-admm"
            });
        }
        Automatic::Preferred(if settings.rho.is_none() {
            self.cheapest()
        } else {
            "admm"
        })
    }

    fn pair(&self, preset: &'static Preset, settings: &Settings) -> Paired<Self> {
        match preset.on_point {
            _ if self.units().is_some() => self.nonlinear(preset, settings),
            Some(Loop::Interior(complement)) => self.interior(complement),
            _ if preset.parameters.contains(&"exact") => self.admm(settings),
            Some(Loop::Splitting) => {
                check_convexity(self, preset).map(|()| Box::new(Splitting::new(settings.rho)) as _)
            }
            None if preset.takes_programs && self.dimension() == 0 => {
                Err(preset.lacks("a shared row"))
            }
            None if preset.takes_programs && self.agreed() == 0 => {
                check_convexity(self, preset)?;
                blocks(self, preset, settings, Parties::new(settings.rho.is_none()))
            }
            _ => splitting(preset, settings, false),
        }
    }
}

impl CompositeProblem {
    /// Whether coupled blocks run as consensus on their prices, whose loop is accelerated.
    pub(crate) fn agrees_on_prices(&self, preset: &Preset, settings: &Settings) -> bool {
        let is_recipe = preset.recipe.is_some() && settings.rho.is_some();
        preset.solves_for_consensus() && !is_recipe && self.penalties().is_some()
    }
}

impl Solvable for CompositeProblem {
    const DELIVERS: bool = true;

    fn automatic(&self, settings: &Settings) -> Automatic {
        match self.is_coupled() {
            true if settings.asynchronous() && self.penalties().is_some() => {
                Automatic::Preferred("admm")
            }
            true => Automatic::Only(for_coupled_blocks(&Vec::from_iter(self.outlines()))),
            false if self.is_constrained() => Automatic::Only("admm-gnc"),
            false if !self.is_convex() => Automatic::Only("flex-consensus"),
            false => Automatic::Preferred("cadmm"),
        }
    }

    fn pair(&self, preset: &'static Preset, settings: &Settings) -> Paired<Self> {
        check_convexity(self, preset)?;
        match (self.is_coupled(), preset.on_point) {
            (true, _) if self.agrees_on_prices(preset, settings) => {
                splitting(preset, settings, false)
            }
            (true, _) if preset.recipe.is_none() && preset.solves_for_consensus() => {
                Err(preset.lacks("blocks with no inequalities, at workers of this release"))
            }
            (true, _) if preset.recipe.is_none() => {
                Err(preset.lacks("workers that agree on x, but these blocks are coupled"))
            }
            (true, _) => blocks(self, preset, settings, Remote::default()),
            (false, Some(Loop::Constrained)) => {
                let (tuner, workers) = (
                    Tuner::new(LocalRule::Exact, settings),
                    self.outlines().count(),
                );
                Ok(Box::new(Consensus::constrained(
                    tuner,
                    self.subspace.equalities.clone(),
                    workers,
                )))
            }
            (false, _) if self.is_constrained() && !preset.takes_inequalities => {
                Err(preset.lacks("a problem with no inequalities or --equalities"))
            }
            (false, _) => splitting(preset, settings, true),
        }
    }
}
