//! Flexible loads: each needs a fixed energy within its window, at a bounded power.
//!
//! Energy is counted in kW·slots. A site is a [`Subproblem`](crate::subproblem::Subproblem) with one port per
//! slot, and the slots' [`Tariff`]s hold everything that the sites have in common.

use serde::{Deserialize, Serialize};

mod bounds;
mod fill;
mod site;
#[cfg(test)]
mod tests;

pub use bounds::{Overload, cost_floor, local_gap, overload, peak_floor};
pub use site::Site;

/// One load, on an axis on which slot t runs from t to t + 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Load {
    first: u32,
    slots: u32,
    /// The most power in the first slot, in the slots between, and in the last.
    caps: [f64; 3],
    energy: f64,
}

impl Load {
    /// A load that is present from `arrival` to `departure`, with 0 ≤ arrival ≤ departure.
    /// Its energy is cut to what that window allows.
    pub fn new(arrival: f64, departure: f64, max_power: f64, energy: f64) -> Self {
        let (first, end) = (arrival.floor(), departure.ceil());
        let presence = |slot: f64| departure.min(slot + 1.0) - arrival.max(slot);
        let is_idle = energy <= 0.0 || max_power <= 0.0 || departure <= arrival;
        Self {
            first: if is_idle { 0 } else { first as u32 },
            slots: if is_idle { 0 } else { (end - first) as u32 },
            caps: [presence(first), 1.0, presence(end - 1.0)].map(|share| share * max_power),
            energy: energy.max(0.0).min(max_power * (departure - arrival)),
        }
    }

    /// The slots in which it may draw.
    pub fn window(&self) -> std::ops::Range<usize> {
        self.first as usize..(self.first + self.slots) as usize
    }

    /// The most power in the k-th slot of its window.
    fn cap(&self, k: usize) -> f64 {
        self.caps[usize::from(k > 0) + usize::from(k > 0 && k + 1 == self.slots as usize)]
    }
}

/// A total draw y ≤ `room` in one slot costs linear·y + quadratic·y²/2.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tariff {
    /// The cost of the first kW.
    pub linear: f64,
    /// 0 or more, and the same in every slot.
    pub quadratic: f64,
    /// The limit less the base load. It may be infinite.
    pub room: f64,
}

impl Tariff {
    /// The cost of drawing `total`, the limit aside.
    pub fn cost(&self, total: f64) -> f64 {
        (self.linear + self.quadratic * total / 2.0) * total
    }
}

/// The slots from the cheapest to the dearest. Ties go to the earlier slot.
fn cheapest_first(prices: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..prices.len()).collect();
    order.sort_by(|&a, &b| prices[a].total_cmp(&prices[b]));
    order
}
