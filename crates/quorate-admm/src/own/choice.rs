//! Whether blocks make one problem, and the method that `auto` picks for it.

use quorate_core::composite::Outline;

/// Refuses blocks that do not make one problem.
pub(super) fn check(blocks: &[(String, Outline)]) -> Result<(), String> {
    let (first, model) = blocks.first().ok_or("there is no block.")?;
    for (name, outline) in blocks {
        if outline.is_coupled != model.is_coupled {
            return Err(format!(
                "only one of the blocks {first} and {name} has a map. Give one to all blocks, or to none."
            ));
        }
        if outline.rows != model.rows {
            let what = if model.is_coupled {
                "rows in its map"
            } else {
                "variables"
            };
            return Err(format!(
                "block {first} has {} {what}, but block {name} has {}. Make them equal.",
                model.rows, outline.rows
            ));
        }
    }
    Ok(())
}

/// The method for coupled blocks.
pub(super) fn suggest(blocks: &[Outline]) -> &'static str {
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
