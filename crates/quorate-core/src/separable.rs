//! The shared regularizer h(x) = Σₖ hₖ(xₖ): an elastic net with a slope and bounds.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// hₖ(x) = l1·|x| + (l2/2)·x² + linear·x on lower ≤ x ≤ upper.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Term {
    /// The weight of |x|.
    pub l1: f64,
    /// The weight of x²/2.
    pub l2: f64,
    /// The weight of x.
    pub linear: f64,
    /// The least x allowed.
    pub lower: f64,
    /// The greatest x allowed.
    pub upper: f64,
}

impl Serialize for Term {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

/// A stored term with no range would make its prox panic.
impl<'de> Deserialize<'de> for Term {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let term = Self::deserialize(deserializer)?;
        let is_sound = term.l1 >= 0.0 && term.lower <= term.upper;
        is_sound
            .then_some(term)
            .ok_or_else(|| serde::de::Error::custom("a term has no range"))
    }
}

/// A stretch of the line on which a [`Term`] is a plain quadratic.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    pub(crate) lower: f64,
    pub(crate) upper: f64,
    /// The term's derivative on this piece, at the point that was asked about.
    pub(crate) slope: f64,
}

impl Term {
    /// No penalty and no bounds.
    pub const FREE: Self = Self {
        l1: 0.0,
        l2: 0.0,
        linear: 0.0,
        lower: f64::NEG_INFINITY,
        upper: f64::INFINITY,
    };

    /// Holds its coordinate at zero.
    pub const ZERO: Self = Self {
        lower: 0.0,
        upper: 0.0,
        ..Self::FREE
    };

    /// argmin hₖ(x) + weight·x²/2 − pull·x.
    pub fn prox(&self, weight: f64, pull: f64) -> f64 {
        let pull = pull - self.linear;
        // `max` would turn NaN into 0 and hide a diverged run.
        let shrunk = pull - pull.clamp(-self.l1, self.l1);
        let free = if shrunk == 0.0 {
            0.0
        } else {
            shrunk / (weight + self.l2)
        };
        free.clamp(self.lower, self.upper)
    }

    /// hₖ(to) − hₖ(from), accurate even when the two are close.
    pub fn change(&self, from: f64, to: f64) -> f64 {
        self.l1 * (to.abs() - from.abs())
            + (to - from) * (self.linear + self.l2 * (to + from) / 2.0)
    }

    /// The subgradient at x that is nearest to `wanted`.
    pub(crate) fn nearest_slope(&self, x: f64, wanted: f64) -> f64 {
        let (below, above) = (self.piece(x, x > 0.0).slope, self.piece(x, x >= 0.0).slope);
        match wanted {
            _ if wanted < below && x > self.lower => below,
            _ if wanted > above && x < self.upper => above,
            _ => wanted,
        }
    }

    /// The piece that holds x in its interior. `None` at a kink or a bound.
    pub(crate) fn piece_around(&self, x: f64) -> Option<Piece> {
        let piece = self.piece(x, x > 0.0);
        (piece.lower < x && x < piece.upper).then_some(piece)
    }

    /// The piece in which x moves to lower gradient·x + hₖ(x). `None` if it should stay at its kink.
    pub(crate) fn piece_downhill(&self, x: f64, gradient: f64) -> Option<Piece> {
        self.piece_around(x).or_else(|| {
            let (above, below) = (self.piece(x, x >= 0.0), self.piece(x, x > 0.0));
            let rises = x < above.upper && gradient + above.slope < 0.0;
            let falls = x > below.lower && gradient + below.slope > 0.0;
            rises.then_some(above).or(falls.then_some(below))
        })
    }

    fn piece(&self, x: f64, positive: bool) -> Piece {
        let (lower, upper, sign) = match (self.l1 > 0.0, positive) {
            (false, _) => (self.lower, self.upper, 0.0),
            (true, true) => (self.lower.max(0.0), self.upper, 1.0),
            (true, false) => (self.lower, self.upper.min(0.0), -1.0),
        };
        let slope = sign * self.l1 + self.l2 * x + self.linear;
        Piece {
            lower,
            upper,
            slope,
        }
    }
}

/// One [`Term`] per coordinate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Separable {
    /// hₖ for each coordinate k.
    pub terms: Vec<Term>,
}

impl Separable {
    /// h = 0.
    pub fn free(dimension: usize) -> Self {
        Self {
            terms: vec![Term::FREE; dimension],
        }
    }

    /// h(x), for x within the bounds.
    pub fn value(&self, x: &[f64]) -> f64 {
        let terms = self.terms.iter().zip(x);
        terms.map(|(term, &x)| term.change(0.0, x)).sum()
    }

    /// h(to) − h(from).
    pub fn change(&self, from: &[f64], to: &[f64]) -> f64 {
        let terms = self.terms.iter().zip(from).zip(to);
        terms.map(|((term, &a), &b)| term.change(a, b)).sum()
    }

    /// factor·h, with the same bounds.
    pub fn scaled(&self, factor: f64) -> Self {
        let scale = |term: &Term| Term {
            l1: factor * term.l1,
            l2: factor * term.l2,
            linear: factor * term.linear,
            ..*term
        };
        Self {
            terms: self.terms.iter().map(scale).collect(),
        }
    }

    /// h as a function of `columns` alone.
    pub fn restricted(&self, columns: &[usize]) -> Self {
        Self {
            terms: columns.iter().map(|&k| self.terms[k]).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{Rng, SeedableRng};

    #[test]
    fn prox_beats_every_point_of_a_grid() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for _ in 0..300 {
            let lower = rng.random_range(-3.0..1.0);
            let term = Term {
                l1: rng.random_range(0.0..2.0),
                l2: rng.random_range(0.0..2.0),
                linear: rng.random_range(-1.0..1.0),
                lower,
                upper: lower + rng.random_range(0.0..5.0),
            };
            let (weight, pull) = (rng.random_range(0.1..3.0), rng.random_range(-5.0..5.0));
            let cost = |x: f64| {
                term.l1 * x.abs() + (term.l2 + weight) * x * x / 2.0 + (term.linear - pull) * x
            };
            let best = term.prox(weight, pull);
            assert!((term.lower..=term.upper).contains(&best));
            for step in 0..=200 {
                let x = term.lower + (term.upper - term.lower) * f64::from(step) / 200.0;
                assert!(cost(best) <= cost(x) + 1e-12, "{term:?} at {x}");
            }
        }
    }

    #[test]
    fn a_stored_term_with_no_range_is_refused() {
        let stored = |term: Term| crate::saved::decode::<Term>(&crate::saved::encode(&term));
        assert_eq!(stored(Term::ZERO), Some(Term::ZERO));
        assert_eq!(
            stored(Term {
                upper: f64::NAN,
                ..Term::FREE
            }),
            None
        );
        assert_eq!(
            stored(Term {
                l1: -1.0,
                ..Term::FREE
            }),
            None
        );
    }

    #[test]
    fn prox_keeps_nan() {
        assert!(Term::FREE.prox(1.0, f64::NAN).is_nan());
    }
}
