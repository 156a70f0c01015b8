//! The set-up in which workers bring their units together, by sums alone.
//!
//! Each fits units to its own numbers. One whose numbers give no size, as in the middle of a supply
//! chain, takes them from the others at its ports. That goes one worker further in each round.

use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::Query;
use quorate_net::query::sharing::ScaleSums;
use quorate_net::wire::Equilibrate;

/// Estimates whose logarithms spread by more than that of this factor are worth a round: those of a
/// quantity, and those of its cost.
const DISAGREEMENT: [f64; 2] = [100.0, 10.0];
/// Workers may disagree for good, so that alone is worth this many rounds,
const MOST_REVIEWS: usize = 8;
/// and only while the last one has changed such an estimate by this factor.
const CHANGE: f64 = 3.0;

/// Whether workers disagree about a quantity, and have come nearer since `before`.
fn is_settling(now: &ScaleSums, before: Option<&ScaleSums>) -> bool {
    let both = |sums: &ScaleSums| [sums.quantity, sums.cost];
    (0..2).any(|k| {
        let (estimates, before) = (
            both(now)[k],
            before.and_then(|before| both(before)[k].mean(None)),
        );
        estimates.mean(None).is_some_and(|mean| {
            estimates.squares / estimates.count - mean * mean > DISAGREEMENT[k].ln().powi(2)
                && before.is_none_or(|before| (mean - before).abs() > CHANGE.ln())
        })
    })
}

/// Goes on from the first `sums`, until all of each quantity's `parties` know what any of them does.
pub async fn equilibrate(
    net: &mut Collective<'_>,
    parties: &[f64],
    mut sums: Box<[ScaleSums]>,
) -> Result<Box<[ScaleSums]>, Halt> {
    let (mut known, mut reviews, mut before) = (0.0, 0, Box::<[ScaleSums]>::default());
    loop {
        let all = || {
            sums.iter()
                .zip(parties)
                .flat_map(|(sums, &parties)| [(sums.quantity, parties), (sums.cost, parties)])
        };
        let now: f64 = all()
            .map(|(estimates, parties)| estimates.count.min(parties))
            .sum();
        let can_spread = now >= known + 1.0
            && all().any(|(estimates, parties)| (1.0..parties).contains(&estimates.count));
        reviews += usize::from(!can_spread);
        if !can_spread
            && (reviews > MOST_REVIEWS
                || !(0..sums.len()).any(|k| is_settling(&sums[k], before.get(k))))
        {
            net.defer(Vec::from_iter((!sums.is_empty()).then(|| {
                Equilibrate {
                    is_last: true,
                    ..Equilibrate::after(sums.clone())
                }
                .shaped(parties.len())
            })));
            return Ok(sums);
        }
        (known, before) = (now.max(known), sums.clone());
        sums = net
            .sum(Equilibrate::after(sums).shaped(parties.len()))
            .await?;
    }
}
