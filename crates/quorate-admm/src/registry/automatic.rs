//! The method that `auto` picks.

use quorate_core::subproblem::composite::Outline;

use super::Preset;
use crate::settings::Settings;

/// What a problem says of the method that suits it.
pub enum Automatic {
    /// This one, unless the settings call for another shape or a fixed penalty.
    Preferred(&'static str),
    /// This one, since the usual ones do not fit.
    Only(&'static str),
}

impl Automatic {
    /// The method to run. On a graph, sums over a spanning tree beat gossip, so `auto` keeps to them.
    pub(crate) fn choose(self, settings: &Settings) -> Result<&'static Preset, String> {
        Preset::named(match (&settings.method, self) {
            (Some(name), _) => name,
            (_, Self::Only(name)) if settings.asynchronous() => {
                return Err(format!(
                    "this problem needs a synchronous method, such as {name}. Leave out {}.",
                    settings.asynchronous_options()
                ));
            }
            (_, Self::Only(name)) => name,
            _ if settings.asynchronous() && settings.graph => "async-dadmm",
            (_, Self::Preferred(name @ "async-newton")) => name,
            _ if settings.asynchronous() => "async-cadmm",
            _ if settings.rho.is_some() && settings.graph && !settings.secure_sum => "dadmm-s",
            (_, Self::Preferred(name)) => name,
        })
    }
}

/// The method for coupled blocks.
pub(crate) fn for_coupled_blocks(blocks: &[Outline]) -> &'static str {
    let all = |test: fn(&Outline) -> bool| blocks.iter().all(test);
    let is_priced =
        |last: &Outline| last.lipschitz > 0.0 && !last.has_proximal && last.is_isometric;
    match blocks {
        _ if !all(|block| block.is_linear) => "sdd-adaptive",
        _ if !all(|block| !block.has_inequalities) => "admm-nc",
        [only] if only.is_convex() => "multipliers",
        _ if all(Outline::is_convex) => "admm",
        [_, .., last] if is_priced(last) => "ladmm-mb",
        _ if all(|block| block.is_proximal_convex) => "padmm-ea",
        _ => "sdd-adaptive",
    }
}
