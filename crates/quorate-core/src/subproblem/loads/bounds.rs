//! What one vector proves about every schedule.
//!
//! Let every load fill its cheapest slots first at some prices, and call the totals `cheapest`.
//! No schedule puts less than `cheapest` does into the k dearest slots, for any k (Edmonds 1970).
//! Each bound here is the optimum under those few inequalities alone. It depends only on the
//! order of the prices, so it is exact long before the prices are.

use super::{Tariff, cheapest_first};

/// An overload must exceed this share of its terms, which is far above the rounding of the sums.
const PROOF_MARGIN: f64 = 1e-10;
/// Keeps rounding from making a pool that is exactly full look too full.
const ROUNDING: f64 = 1e-12;

/// Slots into which the loads must put more than the limits leave room for.
#[derive(Clone, Debug, PartialEq)]
pub struct Overload {
    /// In ascending order.
    pub slots: Vec<usize>,
    /// The least that the loads draw in them together.
    pub needed: f64,
    /// The room in them together.
    pub room: f64,
}

/// The dearest slots that are overloaded by the most on average, if any are.
pub fn overload(tariffs: &[Tariff], prices: &[f64], cheapest: &[f64]) -> Option<Overload> {
    let mut order = cheapest_first(prices);
    order.reverse();
    let (mut needed, mut room, mut size) = (0.0, 0.0, 0.0);
    let mut worst = None;
    let mut worst_excess = 0.0;
    for (count, &slot) in (1..).zip(&order) {
        needed += cheapest[slot];
        room += tariffs[slot].room;
        size += cheapest[slot] + tariffs[slot].room.abs();
        let excess = (needed - room - PROOF_MARGIN * size) / count as f64;
        if excess > worst_excess {
            (worst, worst_excess) = (Some((count, needed, room)), excess);
        }
    }
    let (count, needed, room) = worst?;
    order.truncate(count);
    order.sort_unstable();
    Some(Overload {
        slots: order,
        needed,
        room,
    })
}

/// A lower bound on the highest of base plus loads, and the slots that must reach it. The base
/// is each tariff's `linear`.
pub fn peak_floor(tariffs: &[Tariff], prices: &[f64], cheapest: &[f64]) -> (f64, Vec<usize>) {
    let mut order = cheapest_first(prices);
    order.reverse();
    let overloaded = |peak: f64| {
        let mut excess = 0.0;
        let is_over = |&slot: &usize| {
            excess += cheapest[slot] - tariffs[slot].room.min(peak - tariffs[slot].linear);
            excess > 0.0
        };
        order.iter().position(is_over)
    };
    let bases = || tariffs.iter().map(|tariff| tariff.linear);
    let mut low = bases().fold(f64::NEG_INFINITY, f64::max);
    let mut high = bases()
        .zip(cheapest)
        .map(|(base, y)| base + y)
        .fold(low, f64::max);
    let mut slots: Vec<usize> = (0..order.len())
        .filter(|&t| tariffs[t].linear == low)
        .collect();
    for _ in 0..50 {
        let middle = (low + high) / 2.0;
        match overloaded(middle) {
            Some(last) => (low, slots) = (middle, order[..=last].to_vec()),
            None => high = middle,
        }
    }
    slots.retain(|&slot| low - tariffs[slot].linear <= tariffs[slot].room);
    (low, slots)
}

/// A lower bound on the tariffs' cost, and the prices at which the dual function has that value.
///
/// These are the best prices in the given order, found by pooling adjacent violators (Best,
/// Chakravarti and Ubhaya 2000).
pub fn cost_floor(tariffs: &[Tariff], prices: &[f64], cheapest: &[f64]) -> (f64, Vec<f64>) {
    let order = cheapest_first(prices);
    // Runs of `order` with one price: where each starts, and that price.
    let mut pools: Vec<(usize, f64)> = Vec::new();
    for end in 1..=order.len() {
        let mut start = end - 1;
        let mut price = clearing_price(tariffs, &order[start..end], cheapest);
        while let Some(&(earlier, _)) = pools.last().filter(|pool| pool.1 > price) {
            pools.pop();
            start = earlier;
            price = clearing_price(tariffs, &order[start..end], cheapest);
        }
        pools.push((start, price));
    }
    let mut best = vec![0.0; prices.len()];
    let mut end = order.len();
    for &(start, price) in pools.iter().rev() {
        order[start..end]
            .iter()
            .for_each(|&slot| best[slot] = price);
        end = start;
    }
    let value = |slot: usize| {
        let drawn = demand(tariffs[slot], best[slot]);
        tariffs[slot].cost(drawn) + best[slot] * (cheapest[slot] - drawn)
    };
    let floor: f64 = (0..prices.len()).map(value).sum();
    (
        if floor.is_finite() {
            floor
        } else {
            f64::NEG_INFINITY
        },
        best,
    )
}

/// The worst relative part of the gap between `totals` and [`cost_floor`] at its `prices`: of a slot
/// against its own cost, or of the slots with one price against their own draw. `sizes` are the
/// slots' own terms. A large load elsewhere hides nothing here.
pub fn local_gap(
    tariffs: &[Tariff],
    prices: &[f64],
    cheapest: &[f64],
    totals: &[f64],
    sizes: &[f64],
) -> f64 {
    let share = |part: f64, whole: f64| {
        if part > 0.0 {
            (part / whole).min(1.0)
        } else {
            0.0
        }
    };
    let of_slot = |slot: usize| {
        let (tariff, price, total) = (tariffs[slot], prices[slot], totals[slot]);
        let drawn = demand(tariff, price);
        let loss = tariff.cost(total) - tariff.cost(drawn) - price * (total - drawn);
        share(
            loss,
            (tariff.linear.abs() + price.abs() + tariff.quadratic * sizes[slot])
                * (sizes[slot] + drawn),
        )
    };
    let order = cheapest_first(prices);
    let pools = Vec::from_iter(order.chunk_by(|&a, &b| prices[a] == prices[b]));
    let of_pool = |k: usize| {
        let (pool, price) = (pools[k], prices[pools[k][0]]);
        let sum = |values: &[f64]| pool.iter().map(|&slot| values[slot]).sum::<f64>();
        // What it draws beyond its due could move to a cheaper pool.
        let saving = k.checked_sub(1).map_or(0.0, |cheaper| {
            let other = prices[pools[cheaper][0]];
            share(
                price - other,
                price.abs() + other.abs() + tariffs[0].quadratic * sum(sizes),
            )
        });
        saving * share(sum(totals) - sum(cheapest), sum(sizes))
    };
    (0..prices.len())
        .map(of_slot)
        .chain((0..pools.len()).map(of_pool))
        .fold(0.0, f64::max)
}

/// The draw y in 0..=room at which price·y less the tariff's cost is greatest.
fn demand(tariff: Tariff, price: f64) -> f64 {
    if price <= tariff.linear {
        0.0
    } else {
        ((price - tariff.linear) / tariff.quadratic).min(tariff.room.max(0.0))
    }
}

/// The lowest price at which the demands of `slots` take up their part of `cheapest`.
fn clearing_price(tariffs: &[Tariff], slots: &[usize], cheapest: &[f64]) -> f64 {
    let needed = (1.0 - ROUNDING) * slots.iter().map(|&slot| cheapest[slot]).sum::<f64>();
    let mut pool: Vec<Tariff> = slots.iter().map(|&slot| tariffs[slot]).collect();
    pool.sort_by(|a, b| a.linear.total_cmp(&b.linear));
    let quadratic = pool[0].quadratic;
    if quadratic == 0.0 {
        let mut room = 0.0;
        let last_needed = pool.iter().find(|tariff| {
            room += tariff.room.max(0.0);
            room >= needed
        });
        return last_needed.map_or(f64::INFINITY, |tariff| tariff.linear);
    }
    // Each slot's demand grows between two prices, at the same rate.
    let ends = |t: &Tariff| {
        [
            (t.linear, 1.0),
            (t.linear + quadratic * t.room.max(0.0), -1.0),
        ]
    };
    let mut events: Vec<(f64, f64)> = pool.iter().flat_map(ends).collect();
    events.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut price, mut missing, mut growing) = (events[0].0, needed * quadratic, 0.0);
    for (at, change) in events {
        if growing > 0.0 && growing * (at - price) >= missing {
            return price + missing / growing;
        }
        missing -= growing * (at - price);
        (price, growing) = (at, growing + change);
    }
    if missing > 0.0 { f64::INFINITY } else { price }
}
