//! The projection onto a box with a fixed sum, by fixing variables at their bounds (Bitran and
//! Hax 1981). It is exact, and ends after at most as many passes as there are variables.

/// A variable whose value at a level μ is wanted + give·μ, cut to 0..=cap.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Vessel {
    pub wanted: f64,
    pub give: f64,
    pub cap: f64,
}

impl Vessel {
    /// The value at `level`, before it is cut.
    pub fn at(&self, level: f64) -> f64 {
        self.wanted + self.give * level
    }
}

/// The level at which the values add up to `total`. Overwrites `vessels`.
pub(super) fn level(vessels: &mut [Vessel], mut total: f64) -> f64 {
    let (mut wanted, mut give) = (0.0, 0.0);
    for vessel in &*vessels {
        wanted += vessel.wanted;
        give += vessel.give;
    }
    let mut open = vessels.len();
    loop {
        let level = (total - wanted) / give;
        let mut spill = 0.0;
        for vessel in &vessels[..open] {
            let value = vessel.at(level);
            spill += value - cut(value, vessel.cap);
        }
        // If more spills over the caps than is missing below 0, the level must rise, and the
        // vessels that are full stay so. Otherwise it must fall, and the empty ones stay so.
        let (rising, side) = if spill > 0.0 { (1.0, 1.0) } else { (0.0, -1.0) };
        let mut kept = 0;
        (wanted, give) = (0.0, 0.0);
        for k in 0..open {
            // No branch here: which vessels stay open is as good as random.
            let vessel = vessels[k];
            let stays_open = side * (vessel.at(level) - rising * vessel.cap) < 0.0;
            let count = f64::from(u8::from(stays_open));
            vessels[kept] = vessel;
            kept += usize::from(stays_open);
            wanted += count * vessel.wanted;
            give += count * vessel.give;
            total -= (1.0 - count) * rising * vessel.cap;
        }
        if spill == 0.0 || kept == 0 || kept == open {
            return level;
        }
        open = kept;
    }
}

/// `value` cut to 0..=cap.
pub(super) fn cut(value: f64, cap: f64) -> f64 {
    let floored = if value > 0.0 { value } else { 0.0 };
    if floored < cap { floored } else { cap }
}
