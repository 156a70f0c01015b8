//! Blocks' outlines on the wire. A later release may add words at the end.

use quorate_core::composite::Outline;

pub(super) fn write(outline: &Outline) -> impl Iterator<Item = String> {
    let sizes = [
        outline.rows as f64,
        outline.lipschitz,
        outline.convexity,
        outline.gain,
        outline.samples as f64,
        outline.sample_lipschitz,
    ];
    let flags = [
        outline.has_smooth,
        outline.has_proximal,
        outline.has_inequalities,
        outline.is_smooth_convex,
        outline.is_proximal_convex,
        outline.is_coupled,
        outline.is_linear,
        outline.is_isometric,
    ];
    sizes
        .into_iter()
        .chain(flags.map(f64::from))
        .map(|number| format!("{number:e}"))
}

/// The most rows of a constraint, or agreed variables, that the coordinator makes room for.
const MOST_ROWS: f64 = 1e7;

pub(super) fn read(words: &[String]) -> Option<Outline> {
    let number = |word: &String| word.parse().ok().filter(|x: &f64| x.abs() < 1e150);
    let numbers: [f64; 14] = words
        .iter()
        .take(14)
        .map(number)
        .collect::<Option<Vec<_>>>()?
        .try_into()
        .ok()?;
    let [
        rows,
        lipschitz,
        convexity,
        gain,
        samples,
        sample_lipschitz,
        flags @ ..,
    ] = numbers;
    let [
        has_smooth,
        has_proximal,
        has_inequalities,
        is_smooth_convex,
        is_proximal_convex,
        is_coupled,
        is_linear,
        is_isometric,
    ] = flags.map(|flag| flag != 0.0);
    ((1.0..=MOST_ROWS).contains(&rows) && lipschitz >= 0.0 && gain >= 0.0).then_some(Outline {
        rows: rows as usize,
        lipschitz,
        convexity,
        gain,
        samples: samples as usize,
        sample_lipschitz,
        has_smooth,
        has_proximal,
        has_inequalities,
        is_smooth_convex,
        is_proximal_convex,
        is_coupled,
        is_linear,
        is_isometric,
    })
}
