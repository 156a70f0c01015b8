//! Nesterov's momentum, which starts again when a step goes uphill (O'Donoghue and Candès 2015).

/// The steps since the last restart.
#[derive(Default)]
pub(crate) struct Momentum(f64);

impl Momentum {
    /// A step from `ahead` led to `next`. Moves `ahead` on past it, and `last` to it.
    pub(crate) fn advance(&mut self, last: &mut [f64], next: &[f64], ahead: &mut [f64]) {
        self.advance_in(|_| 1.0, last, next, ahead);
    }

    /// The same in a diagonal metric.
    pub(crate) fn advance_in(
        &mut self,
        metric: impl Fn(usize) -> f64,
        last: &mut [f64],
        next: &[f64],
        ahead: &mut [f64],
    ) {
        let uphill: f64 = (0..next.len())
            .map(|k| metric(k) * (ahead[k] - next[k]) * (next[k] - last[k]))
            .sum();
        self.0 = if uphill > 0.0 { 0.0 } else { self.0 + 1.0 };
        for k in 0..next.len() {
            ahead[k] = next[k] + self.0 / (self.0 + 3.0) * (next[k] - last[k]);
        }
        last.copy_from_slice(next);
    }
}
