//! The messages of `proto/`, and checks on what arrives in them.

mod block_step;
mod codec;
mod sparse;
pub(crate) mod words;

use std::collections::HashSet;

use quorate_core::{Metric, Separable, Term};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Fault;

#[allow(missing_docs, clippy::large_enum_variant)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/quorate.v1.rs"));
}

pub use generated::ask::Task;
pub use generated::frame::Body;
pub use generated::*;
pub use sparse::MOST_COUPLED;

/// The most columns whose Hessian is sent and factored. Past this, Newton steps use products.
pub const MOST_FACTORED: usize = 1500;

/// The revision of the tasks that this release knows. See [`Reply::revision`].
pub const REVISION: u32 = 1;

impl Ask {
    /// Refuses a tally of the wrong shape, or one that is not finite.
    pub fn check(&self, tally: &Tally) -> Result<(), Fault> {
        let sums = tally.packed_length(self.sums as usize);
        check_vector(
            &tally.sums,
            sums.ok_or_else(|| Fault::protocol("a packed vector is too long"))?,
        )?;
        check_vector(&tally.maxima, self.maxima as usize)?;
        (tally.parcels.iter())
            .try_for_each(|parcel| check_vector(&parcel.values, parcel.values.len()))
    }
}

impl Tally {
    /// How many of its numbers are masked.
    pub fn masked_numbers(&self) -> usize {
        self.masked.len() / words::WORD
    }

    /// Adds a checked tally to one that is not packed. [`Tally::drop_repeats`] follows the last.
    pub fn merge(&mut self, other: Self) {
        other.add_to(&mut self.sums);
        for (mine, theirs) in self.maxima.iter_mut().zip(other.maxima) {
            *mine = mine.max(theirs);
        }
        words::add(&mut self.masked, &other.masked);
        self.indices.extend(other.indices);
        self.facts.extend(other.facts);
        self.parcels.extend(other.parcels);
    }

    /// Makes sets of what merging has joined. Facts stay in the order of their first telling.
    pub fn drop_repeats(&mut self) {
        self.indices.sort();
        self.indices.dedup();
        let mut known = HashSet::new();
        let is_new = Vec::from_iter(self.facts.iter().map(|fact| known.insert(fact)));
        let mut is_new = is_new.into_iter();
        self.facts.retain(|_| is_new.next() == Some(true));
    }
}

/// Refuses a vector of the wrong length, or one that is not finite.
pub fn check_vector(vector: &[f64], length: usize) -> Result<(), Fault> {
    if vector.len() != length {
        let found = vector.len();
        Err(Fault::protocol(format!(
            "a vector has {found} numbers in place of {length}"
        )))
    } else if is_finite(vector) {
        Ok(())
    } else {
        Err(Fault::new(
            "a vector holds NaN or an infinity. Check the data for extreme values.",
        ))
    }
}

/// Only an infinity or NaN carries from its exponent into the sign, and this test is vector code.
fn is_finite(vector: &[f64]) -> bool {
    let carried = |x: &f64| x.abs().to_bits() + (1 << 52);
    vector.iter().map(carried).fold(0, |any, bits| any | bits) >> 63 == 0
}

/// Reads a packed metric.
pub fn read_metric(dimension: usize, packed: &[f64]) -> Result<Metric, Fault> {
    check_vector(packed, packed.len())?;
    Metric::unpack(dimension, packed).ok_or_else(|| Fault::protocol("a metric has the wrong size"))
}

impl Regularizer {
    /// The message for a regularizer.
    pub fn write(regularizer: &Separable) -> Self {
        let field = |get: fn(&Term) -> f64| regularizer.terms.iter().map(get).collect();
        Self {
            l1: field(|term| term.l1),
            l2: field(|term| term.l2),
            linear: field(|term| term.linear),
            lower: field(|term| term.lower),
            upper: field(|term| term.upper),
        }
    }

    /// The regularizer, if it is convex and has this dimension.
    pub fn read(&self, dimension: usize) -> Result<Separable, Fault> {
        let term = |k: usize| {
            let term = Term {
                l1: *self.l1.get(k)?,
                l2: *self.l2.get(k)?,
                linear: *self.linear.get(k)?,
                lower: *self.lower.get(k)?,
                upper: *self.upper.get(k)?,
            };
            (term.l1 >= 0.0 && term.l2 >= 0.0 && term.lower <= term.upper).then_some(term)
        };
        let terms: Option<Vec<Term>> = (0..dimension).map(term).collect();
        let terms = terms.ok_or_else(|| Fault::protocol("a regularizer is not valid"))?;
        Ok(Separable { terms })
    }
}

/// A number that tells one worker's random choices from the others'.
pub fn stream(name: &str) -> u64 {
    let hash = blake3::hash(name.as_bytes());
    u64::from_le_bytes(std::array::from_fn(|k| hash.as_bytes()[k]))
}

impl Attendance {
    /// Whether the block `who` takes part in an iteration.
    pub fn picks(&self, iteration: u64, who: u64) -> bool {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed.rotate_left(32) ^ iteration);
        rng.set_stream(who);
        let period = self.period.max(1);
        iteration % period == who % period && rng.random::<f64>() < self.chance
    }
}
