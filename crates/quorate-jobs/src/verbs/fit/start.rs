//! An earlier model as the start of a fit.

use quorate_net::wire::SolveState;

use super::Study;
use crate::report::Named;
use crate::report::results::FitResult;
use crate::verbs::warm::FARTHEST;

/// The name of a lone intercept. No column has it.
const INTERCEPT: &str = "";

/// The coefficients of `result`, and its intercept.
pub(crate) fn terms(result: &FitResult) -> Named {
    let all = result
        .coefficients
        .iter()
        .chain([(INTERCEPT, result.intercept)]);
    Named::from_iter(
        all.filter(|(_, x)| x.abs() < FARTHEST)
            .map(|(name, x)| (name.to_owned(), x)),
    )
}

impl Study<'_> {
    /// The point with the `earlier` coefficients, and 0 for new ones. `None` if no name matches.
    pub(super) fn start(&self, earlier: &Named) -> Option<SolveState> {
        let (earlier, coordinates) = (earlier.index(), &self.design.coordinates);
        let mut terms = Vec::from_iter(self.terms());
        if self.fit.has_intercept() && coordinates.blocks == 1 {
            terms[0].0 = INTERCEPT.into();
        }
        let is_known = |name: &str| name != INTERCEPT && earlier.contains_key(name);
        terms.iter().any(|(name, _)| is_known(name)).then_some(())?;
        // A slope rests on one coordinate. An intercept rests on its own, and then on the slopes'.
        terms.sort_by_key(|(_, recipe)| recipe.factors.len());
        let mut point = vec![0.0; coordinates.dimension()];
        for (name, recipe) in &terms {
            if let Some(&(k, factor)) = recipe.factors.first() {
                point[k] = (earlier.get(&**name).unwrap_or(&0.0) - recipe.value(&point)) / factor;
            }
        }
        point.extend(&self.first_spreads);
        Some(SolveState {
            point,
            ..SolveState::default()
        })
    }
}
