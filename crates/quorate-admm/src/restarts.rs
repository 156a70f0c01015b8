//! Restarts from the mean of the recent iterates (Applegate et al. 2021).
//!
//! Between two changes of the active set, ADMM on a program is an affine map, whose iterates may circle
//! the optimum for long. The step at the mean of k of them is ‖tₖ − t₀‖/k, which costs nothing to know.

use quorate_net::wire::Averaging;
use serde::{Deserialize, Serialize};

/// The mean is taken once its step is this share of the iterates' own.
const DECAY: f64 = 0.2;
/// A window holds at least this many iterates, and at most this share of all.
const SHORTEST: u64 = 20;
const LONGEST: f64 = 0.36;

/// The iterates since the last restart.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Window {
    first: Vec<f64>,
    last: Vec<f64>,
    mean: Vec<f64>,
    count: u64,
    /// The square of the recent steps.
    step: f64,
}

impl Window {
    /// Adds an iterate, whose entries count with these weights in a length.
    pub(crate) fn note(&mut self, state: Vec<f64>, weight: impl Fn(usize) -> f64) {
        if self.mean.len() != state.len() {
            (self.first, self.last, self.mean) = (state.clone(), state.clone(), state.clone());
        }
        self.count += 1;
        let step: f64 = (0..state.len())
            .map(|k| weight(k) * (state[k] - self.last[k]).powi(2))
            .sum();
        self.step += (step - self.step) * (4.0 / self.count as f64).min(1.0);
        (self.mean.iter_mut().zip(&state))
            .for_each(|(mean, x)| *mean += (x - *mean) / self.count as f64);
        self.last = state;
    }

    /// The squares of the step at the iterates, and at their mean.
    pub(crate) fn squares(&self, weight: impl Fn(usize) -> f64) -> [f64; 2] {
        let moved: f64 = (0..self.last.len())
            .map(|k| weight(k) * (self.last[k] - self.first[k]).powi(2))
            .sum();
        [self.step, moved / (self.count.max(1) as f64).powi(2)]
    }

    /// [`decide`], for a node that needs no other's squares.
    pub(crate) fn decide(&self, total: u64, weight: impl Fn(usize) -> f64) -> Averaging {
        decide(self.squares(weight), self.count, total)
    }

    /// Does as the coordinator says. Gives the mean, if that is to be the state.
    pub(crate) fn follow(&mut self, order: Averaging) -> Option<Vec<f64>> {
        let ended = (order != Averaging::Add).then(|| std::mem::take(self))?;
        (order == Averaging::Restart && ended.count > 0).then_some(ended.mean)
    }
}

/// What to do with a window of `count` iterates, out of `total`, which has these [`Window::squares`].
pub(crate) fn decide([own, at_mean]: [f64; 2], count: u64, total: u64) -> Averaging {
    if count < SHORTEST {
        Averaging::Add
    } else if at_mean < DECAY * DECAY * own {
        Averaging::Restart
    } else if count as f64 >= LONGEST * total as f64 {
        Averaging::Forget
    } else {
        Averaging::Add
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The last of 400 iterates of `map`, with restarts.
    fn run(map: impl Fn(f64, f64) -> [f64; 2]) -> Vec<f64> {
        let (mut window, mut state) = (Window::default(), vec![1.0, 0.0]);
        for total in 1..=400 {
            state = map(state[0], state[1]).into();
            window.note(state.clone(), |_| 1.0);
            state = window
                .follow(window.decide(total, |_| 1.0))
                .unwrap_or(state);
        }
        state
    }

    #[test]
    fn a_circle_ends_at_its_centre_and_a_line_is_left_alone() {
        let (sin, cos) = 0.3_f64.sin_cos();
        let centre = run(|x, y| [cos * x - sin * y, sin * x + cos * y]);
        assert!(centre[0].hypot(centre[1]) < 1e-8, "{centre:?}");
        assert_eq!(run(|x, y| [x + 1.0, y]), [401.0, 0.0]);
    }
}
