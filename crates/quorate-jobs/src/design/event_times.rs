//! The sites agree on the times at which any of them has an event.

use std::collections::HashMap;

use quorate_core::glm::FollowUp;
use quorate_formats::table::level_key;
use quorate_net::collective::Collective;
use quorate_net::query::study::EventTimes;
use quorate_net::query::{Facts, Maxima, Query};
use quorate_net::topology::natural_order;
use quorate_net::wire::agree_event_times::Stratum;
use quorate_net::wire::{AgreeEventTimes, ListEventTimes, check_vector};
use quorate_net::{Fault, Halt};

const KIND: &str = "times";
/// The most times, in all strata, times the numbers that each takes.
const MOST_NUMBERS: f64 = 2e7;
/// A time this near a grid point is on it, but for rounding.
const ON_GRID: f64 = 1e-9;

/// The `k`th point of a grid. It has the digits that people would write: 0.3, and not 3 times 0.1.
fn grid_point(k: f64, grid: f64) -> f64 {
    let per_unit = grid.recip();
    if (per_unit - per_unit.round()).abs() < ON_GRID && grid < 1.0 {
        k / per_unit.round()
    } else {
        k * grid
    }
}

/// Rounds times up to a grid. A row stays at risk at its own time.
pub(super) fn round_up(follow_up: &mut FollowUp, grid: f64) {
    let step = |time: f64| (time / grid - ON_GRID).ceil();
    for (entry, &exit) in follow_up.entries.iter_mut().zip(&follow_up.exits) {
        *entry = grid_point(step(*entry).min(step(exit) - 1.0), grid);
    }
    follow_up
        .exits
        .iter_mut()
        .for_each(|exit| *exit = grid_point(step(*exit), grid) + 0.0);
}

/// A site's answer. `times` follows `strata`.
pub(super) fn list(strata: &[String], times: &[Vec<f64>], is_masked: bool) -> EventTimes {
    let mut facts = Facts::default();
    for (name, times) in strata.iter().zip(times) {
        let shown = times.iter().filter(|_| !is_masked).map(f64::to_string);
        facts.state([KIND.to_owned(), name.clone()].into_iter().chain(shown));
    }
    let latest = times.iter().flatten().copied().fold(0.0, f64::max);
    EventTimes {
        strata: facts,
        latest: Maxima(Vec::from_iter(is_masked.then_some(latest))),
    }
}

/// Numbers a site's rows by the agreed strata, and gives their times.
pub(super) fn adopt(
    agreed: &AgreeEventTimes,
    own: &[String],
    follow_up: &mut FollowUp,
) -> Result<Vec<Vec<f64>>, Fault> {
    let invalid = || Fault::protocol("the agreed event times are not valid");
    let places: HashMap<String, u32> = agreed
        .strata
        .iter()
        .map(|stratum| level_key(&stratum.name))
        .zip(0..)
        .collect();
    let place = |name: &String| places.get(&level_key(name)).copied().ok_or_else(invalid);
    let places = own.iter().map(place).collect::<Result<Vec<_>, _>>()?;
    follow_up.strata.resize(follow_up.exits.len(), 0);
    follow_up
        .strata
        .iter_mut()
        .for_each(|stratum| *stratum = places[*stratum as usize]);
    let times = |Stratum { times, .. }: &Stratum| {
        check_vector(times, times.len())?;
        times
            .is_sorted_by(|a, b| a > b)
            .then(|| times.clone())
            .ok_or_else(invalid)
    };
    agreed.strata.iter().map(times).collect()
}

/// Takes a round, and has the sites hear of the times with the next. With `are_shared`, every stratum
/// gets the times of all. Each time will take `numbers` numbers in a message.
pub(crate) async fn agree(
    net: &mut Collective<'_>,
    grid: Option<f64>,
    are_shared: bool,
    numbers: usize,
) -> Result<Vec<Stratum>, Halt> {
    let listed = net.sum(ListEventTimes {}.shaped(net.is_masked())).await?;
    let mut by_key: HashMap<String, Stratum> = HashMap::new();
    for (name, times) in listed
        .strata
        .of_kind(KIND)
        .filter_map(<[String]>::split_first)
    {
        let stratum = by_key.entry(level_key(name)).or_insert_with(|| Stratum {
            name: name.clone(),
            times: Vec::new(),
        });
        stratum.times.extend(
            times
                .iter()
                .filter_map(|time| time.parse().ok().filter(|x: &f64| x.is_finite())),
        );
    }
    let mut strata = Vec::from_iter(by_key.into_values());
    strata.sort_by(|a, b| natural_order(&a.name, &b.name));
    let require = |times: f64| match times * numbers as f64 <= MOST_NUMBERS {
        true => Ok(()),
        false => Err(Fault::new(format!(
            "there are {times} event times, which is too many to pool. Round them with a wider --time-grid."
        ))),
    };
    let tidy = |times: &mut Vec<f64>| {
        times.sort_by(|a, b| b.total_cmp(a));
        times.dedup();
    };
    let mut shared = Vec::from_iter(
        strata
            .iter()
            .filter(|_| are_shared)
            .flat_map(|stratum| stratum.times.clone()),
    );
    if let (Some(grid), Some(latest)) = (grid, listed.latest.0.first()) {
        let steps = (latest / grid).round();
        require(steps)?;
        shared.extend((0..=steps as u32).map(|k| grid_point(k.into(), grid)));
    }
    tidy(&mut shared);
    require((shared.len() * strata.len()) as f64)?;
    for stratum in &mut strata {
        stratum.times.extend(&shared);
        tidy(&mut stratum.times);
    }
    require(
        strata
            .iter()
            .map(|stratum| stratum.times.len() as f64)
            .sum(),
    )?;
    net.defer(AgreeEventTimes {
        strata: strata.clone(),
    });
    Ok(strata)
}
