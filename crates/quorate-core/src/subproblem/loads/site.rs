//! One site's loads.
//!
//! Besides its loads' total y, a site has in each slot an *allotment* u: the part of the whole
//! draw for which it answers. It pays its share of the tariff on u, and its port's quantity is
//! y − u. Once those add up to 0 over the sites, the allotments add up to the whole draw.

use serde::{Deserialize, Serialize};

use super::fill::{Vessel, cut, level};
use super::{Load, Tariff, cheapest_first};
use crate::saved;
use crate::saved::Saved;
use crate::subproblem::{PointSummary, PortTerm, SolveError, Subproblem};

/// A solve ends when no load could gain this fraction of the change in prices that began it.
const ACCURACY: f64 = 1e-3;
const MOST_SWEEPS: usize = 30;
/// A load that misses more than this share of its energy has it made up,
const ENERGY_ERROR: f64 = 1e-12;
/// down to this share, which is rounding.
const ROUNDING: f64 = 1e-13;

/// A site's loads and their schedules, which always give every load exactly its energy.
pub struct Site {
    loads: Vec<Load>,
    /// The loads' indices, with equal windows side by side.
    by_window: Vec<u32>,
    /// For each load in turn, for each slot of its window: its power as a fraction of its cap.
    usage: Vec<f64>,
    totals: Vec<f64>,
    allotments: Vec<f64>,
    /// This site's share of each slot's tariff.
    tariffs: Vec<Tariff>,
    /// What one more kW cost in each slot at the end of the last solve.
    marginals: Vec<f64>,
}

/// The cost of one more kW in a slot at a total y is the larger of two lines in y: one holds while
/// the allotment can follow y, the other once it is at its limit.
#[derive(Clone, Copy)]
struct Marginal {
    lines: [(f64, f64); 2],
    /// One over the steepest slope.
    give: f64,
}

impl Marginal {
    fn new(term: PortTerm, tariff: Tariff) -> Self {
        let offered = term.price - term.weight * term.centre;
        let passed_on = tariff.quadratic / (term.weight + tariff.quadratic);
        let free = (
            tariff.linear + passed_on * (offered - tariff.linear),
            passed_on * term.weight,
        );
        let is_one_line = tariff.room.is_infinite() && tariff.quadratic > 0.0;
        Self {
            lines: [free, (offered - term.weight * tariff.room, term.weight)],
            give: 1.0 / if is_one_line { free.1 } else { term.weight },
        }
    }

    fn at(&self, total: f64) -> f64 {
        let [free, limited] = self.lines.map(|(start, slope)| start + slope * total);
        if limited > free { limited } else { free }
    }
}

impl Site {
    /// Spreads each load evenly over its window, which must lie within `slots`.
    pub fn new(loads: Vec<Load>, slots: usize) -> Self {
        let mut usage = Vec::with_capacity(loads.iter().map(|load| load.window().len()).sum());
        for load in &loads {
            let most: f64 = (0..load.window().len()).map(|k| load.cap(k)).sum();
            usage.extend(load.window().map(|_| cut(load.energy / most, 1.0)));
        }
        let mut by_window: Vec<u32> = (0..loads.len() as u32).collect();
        by_window.sort_by_key(|&l| (loads[l as usize].first, loads[l as usize].slots));
        let mut site = Self {
            loads,
            by_window,
            usage,
            totals: vec![0.0; slots],
            allotments: Vec::new(),
            tariffs: Vec::new(),
            marginals: vec![0.0; slots],
        };
        site.totals = site.summed_schedules();
        site.allotments = site.totals.clone();
        site
    }

    /// Gives each load the `power` that it had in each slot, where that is still a whole schedule for it.
    pub fn start_from(&mut self, power: impl Fn(usize, usize) -> f64) {
        let mut rest = &mut self.usage[..];
        for (index, load) in self.loads.iter().enumerate() {
            let own;
            (own, rest) = rest.split_at_mut(load.window().len());
            let earlier = Vec::from_iter(
                (load.window().enumerate())
                    .map(|(k, slot)| cut(power(index, slot) / load.cap(k), 1.0)),
            );
            let energy: f64 = earlier
                .iter()
                .enumerate()
                .map(|(k, usage)| usage * load.cap(k))
                .sum();
            if (energy - load.energy).abs() <= ENERGY_ERROR * load.energy {
                own.copy_from_slice(&earlier);
            }
        }
        self.totals = self.summed_schedules();
        self.allotments.clone_from(&self.totals);
    }

    /// Takes on a positive share of each slot's tariff. The sites' shares must add up to 1.
    pub fn set_tariffs(&mut self, tariffs: &[Tariff], shares: &[f64]) {
        let part = |(whole, share): (&Tariff, &f64)| Tariff {
            linear: whole.linear,
            quadratic: whole.quadratic / share,
            room: whole.room * share,
        };
        self.tariffs = tariffs.iter().zip(shares).map(part).collect();
    }

    /// The loads' total power in each slot.
    pub fn totals(&self) -> &[f64] {
        &self.totals
    }

    /// Each load in the order given, with its power in each slot of its window.
    pub fn schedules(&self) -> impl Iterator<Item = (&Load, impl Iterator<Item = f64>)> {
        let mut rest = &self.usage[..];
        self.loads.iter().map(move |load| {
            let own;
            (own, rest) = rest.split_at(load.window().len());
            (
                load,
                own.iter().enumerate().map(|(k, usage)| usage * load.cap(k)),
            )
        })
    }

    /// The most by which a load's schedule misses its energy, which is rounding.
    pub fn worst_energy_error(&self) -> f64 {
        let error = |(load, powers): (&Load, _)| (Iterator::sum::<f64>(powers) - load.energy).abs();
        self.schedules().map(error).fold(0.0, f64::max)
    }

    fn summed_schedules(&self) -> Vec<f64> {
        let mut totals = vec![0.0; self.totals.len()];
        for (load, powers) in self.schedules() {
            totals[load.window()]
                .iter_mut()
                .zip(powers)
                .for_each(|(sum, power)| *sum += power);
        }
        totals
    }

    /// Lets each load that could gain more than `tolerance` per kW move to its best schedule.
    /// `reprice` hears of each change of a total. Returns the largest gain seen.
    fn sweep(&mut self, gives: &[f64], tolerance: f64, reprice: impl Fn(usize, f64) -> f64) -> f64 {
        let mut vessels = vec![Vessel::default(); gives.len()];
        let mut moved = vec![0.0; gives.len()];
        let mut rest = &mut self.usage[..];
        let mut largest_gain = 0.0_f64;
        for load in &self.loads {
            let (window, usage);
            window = load.window();
            (usage, rest) = rest.split_at_mut(window.len());
            let prices = &mut self.marginals[window.clone()];
            let (dearest_used, cheapest_open) = price_span(usage, prices);
            if dearest_used - cheapest_open <= tolerance {
                continue;
            }
            largest_gain = largest_gain.max(dearest_used - cheapest_open);

            let gives = &gives[window.clone()];
            let vessel = |k: usize, usage: f64, price: f64| Vessel {
                wanted: usage * load.cap(k) + gives[k] * (cheapest_open - price),
                give: gives[k],
                cap: load.cap(k),
            };
            // Slots that are full and cheaper than the span, or empty and dearer, cannot change.
            let (mut open, mut energy) = (0, load.energy);
            for k in 0..usage.len() {
                vessels[open] = vessel(k, usage[k], prices[k]);
                let stays_full = prices[k] < cheapest_open;
                energy -= f64::from(u8::from(stays_full)) * load.cap(k);
                open += usize::from(!stays_full & (prices[k] <= dearest_used));
            }
            let level = level(&mut vessels[..open], energy);
            let mut missing = load.energy;
            for k in 0..usage.len() {
                let vessel = vessel(k, usage[k], prices[k]);
                moved[k] = cut(vessel.at(level) / vessel.cap, 1.0);
                missing -= moved[k] * vessel.cap;
            }
            if missing.abs() > ENERGY_ERROR * load.energy {
                make_up(load, &mut moved[..usage.len()], missing);
            }
            for (k, slot) in window.enumerate() {
                self.totals[slot] += (moved[k] - usage[k]) * load.cap(k);
                usage[k] = moved[k];
                prices[k] = reprice(slot, self.totals[slot]);
            }
        }
        largest_gain
    }

    /// The allotment at which its marginal cost is `price` + `hold`·(`from` − allotment).
    fn allotment(tariff: Tariff, price: f64, hold: f64, from: f64) -> f64 {
        ((price + hold * from - tariff.linear) / (hold + tariff.quadratic)).min(tariff.room)
    }

    fn quantities(&self) -> Vec<f64> {
        self.totals
            .iter()
            .zip(&self.allotments)
            .map(|(y, u)| y - u)
            .collect()
    }
}

/// Makes up for energy that rounding has lost or added, first in the slots that are partly used.
#[cold]
fn make_up(load: &Load, usage: &mut [f64], mut missing: f64) {
    for any_slot in [false, true] {
        for (k, usage) in usage.iter_mut().enumerate() {
            if missing.abs() > ROUNDING * load.energy
                && (any_slot || (*usage > 0.0 && *usage < 1.0))
            {
                let new = cut(*usage + missing / load.cap(k), 1.0);
                missing -= (new - *usage) * load.cap(k);
                *usage = new;
            }
        }
    }
}

/// The highest price at which a load draws, and the lowest at which it could draw more.
fn price_span(usage: &[f64], prices: &[f64]) -> (f64, f64) {
    const OUT_OF_PLAY: [f64; 2] = [0.0, f64::INFINITY];
    let (mut dearest_used, mut cheapest_open) = (f64::NEG_INFINITY, f64::INFINITY);
    for (&usage, &price) in usage.iter().zip(prices) {
        let used = price - OUT_OF_PLAY[usize::from(usage <= 0.0)];
        let open = price + OUT_OF_PLAY[usize::from(usage >= 1.0)];
        dearest_used = if used > dearest_used {
            used
        } else {
            dearest_used
        };
        cheapest_open = if open < cheapest_open {
            open
        } else {
            cheapest_open
        };
    }
    (dearest_used, cheapest_open)
}

impl Subproblem for Site {
    /// Subproblem coordinate descent: one load at a time moves to its best schedule against the
    /// others' total. With many loads, the first few level the prices and the rest need not move.
    fn respond(&mut self, terms: &[PortTerm]) -> Result<Vec<f64>, SolveError> {
        let slots = || terms.iter().zip(&self.tariffs);
        let curves: Vec<Marginal> = slots()
            .map(|(&t, &tariff)| Marginal::new(t, tariff))
            .collect();
        let gives: Vec<f64> = curves.iter().map(|curve| curve.give).collect();
        let (mut change, mut size) = (0.0_f64, 0.0_f64);
        for (slot, marginal) in self.marginals.iter_mut().enumerate() {
            let price = curves[slot].at(self.totals[slot]);
            change = change.max((price - *marginal).abs());
            size = size.max(price.abs());
            *marginal = price;
        }
        let tolerance = (ACCURACY * change.min(size)).max(ROUNDING * size);
        for _ in 0..MOST_SWEEPS {
            if self.sweep(&gives, tolerance, |slot, total| curves[slot].at(total))
                <= 4.0 * tolerance
            {
                break;
            }
        }
        for (slot, term) in terms.iter().enumerate() {
            let from = self.totals[slot] - term.centre;
            self.allotments[slot] =
                Self::allotment(self.tariffs[slot], term.price, term.weight, from);
        }
        Ok(self.quantities())
    }

    /// With n loads in a slot, (Δy − Δu)² ≤ 2n·Σ Δx² + 2·Δu².
    fn advance(&mut self, prices: &[f64], weights: &[f64]) -> Result<Vec<f64>, SolveError> {
        let mut counts = vec![0.0_f64; prices.len()];
        for load in &self.loads {
            counts[load.window()]
                .iter_mut()
                .for_each(|count| *count += 1.0);
        }
        let gives: Vec<f64> = (counts.iter().zip(weights))
            .map(|(count, weight)| 1.0 / (2.0 * count.max(1.0) * weight))
            .collect();
        self.marginals.copy_from_slice(prices);
        self.sweep(&gives, 0.0, |slot, _| prices[slot]);
        for (slot, allotment) in self.allotments.iter_mut().enumerate() {
            let hold = 2.0 * weights[slot];
            *allotment = Self::allotment(self.tariffs[slot], prices[slot], hold, *allotment);
        }
        Ok(self.quantities())
    }

    /// The tariffs apply to the sites' sum, so a site has no cost of its own.
    fn summary(&self) -> PointSummary {
        PointSummary {
            activity: self.totals.clone(),
            quantity: self.quantities(),
            size: self.totals.clone(),
            ..PointSummary::default()
        }
    }

    fn copy_point(&self, saved: &mut Vec<f64>) {
        saved.clone_from(&self.usage);
    }

    fn set_point(&mut self, saved: Vec<f64>) {
        self.usage = saved;
        self.totals = self.summed_schedules();
    }

    fn cheapest_activity(&self, prices: &[f64]) -> Option<Vec<f64>> {
        let mut ranks = vec![0; prices.len()];
        for (rank, slot) in cheapest_first(prices).into_iter().enumerate() {
            ranks[slot] = rank;
        }
        let mut totals = vec![0.0; prices.len()];
        let (mut window, mut order) = (0..0, Vec::new());
        for load in self.by_window.iter().map(|&l| &self.loads[l as usize]) {
            if load.window().start != window.start {
                order.clear();
                window = load.window().start..load.window().start;
            }
            for slot in window.end..load.window().end {
                order.insert(
                    order.partition_point(|&other| ranks[other] < ranks[slot]),
                    slot,
                );
            }
            window = load.window();
            let mut energy = load.energy;
            for &slot in &order {
                let power = cut(energy, load.cap(slot - window.start));
                totals[slot] += power;
                energy -= power;
                if energy <= 0.0 {
                    break;
                }
            }
        }
        Some(totals)
    }
}

/// What solves change.
#[derive(Serialize, Deserialize)]
struct State {
    usage: Vec<f64>,
    totals: Vec<f64>,
    allotments: Vec<f64>,
    marginals: Vec<f64>,
}

impl Saved for Site {
    fn save(&self) -> Vec<u8> {
        saved::encode(&State {
            usage: self.usage.clone(),
            totals: self.totals.clone(),
            allotments: self.allotments.clone(),
            marginals: self.marginals.clone(),
        })
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        let fits = |state: &State| state.usage.len() == self.usage.len();
        let state = saved::decode(bytes).filter(fits)?;
        (self.usage, self.totals) = (state.usage, state.totals);
        (self.allotments, self.marginals) = (state.allotments, state.marginals);
        Some(())
    }
}
