//! A limit on the number of entries that are not zero.

use crate::prox::Proximal;

/// The vectors with at most k entries that are not zero. It is not convex.
#[derive(Clone, Debug)]
pub struct TopK {
    k: usize,
    order: Vec<usize>,
}

impl TopK {
    /// Of equal entries, the earlier ones are kept.
    pub fn new(k: usize) -> Self {
        Self {
            k,
            order: Vec::new(),
        }
    }
}

impl Proximal for TopK {
    fn prox(&mut self, _: f64, point: &mut [f64]) -> f64 {
        if self.k < point.len() {
            self.order.clear();
            self.order.extend(0..point.len());
            let larger_first =
                |&a: &usize, &b: &usize| point[b].abs().total_cmp(&point[a].abs()).then(a.cmp(&b));
            self.order.select_nth_unstable_by(self.k, larger_first);
            self.order[self.k..].iter().for_each(|&k| point[k] = 0.0);
        }
        0.0
    }

    fn is_convex(&self) -> bool {
        false
    }
}
