//! A reply's layout is the order of its parts. Its lengths, its encoding and its decoding all
//! follow from that one list.

use crate::wire::{Fact, Parcel, Tally};

/// One field of a reply, by how the workers' values combine.
pub enum Part<'a> {
    /// Added entry by entry.
    Sums(&'a mut [f64]),
    /// The greatest of each entry.
    Maxima(&'a mut [f64]),
    /// A set union.
    Facts(&'a mut Vec<Fact>),
    /// A set union, ascending.
    Indices(&'a mut Vec<u32>),
    /// A list, with one for each worker.
    Parcels(&'a mut Vec<Parcel>),
}

/// A reply that combines over workers.
pub trait Aggregate: Sized {
    /// Shows each part, in the order of the wire.
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>));

    /// The reply as a message.
    fn into_tally(mut self) -> Tally {
        let mut tally = Tally::default();
        tally.sums.reserve_exact(self.lengths().0);
        self.parts(&mut |part| match part {
            Part::Sums(sums) => tally.sums.extend_from_slice(sums),
            Part::Maxima(maxima) => tally.maxima.extend_from_slice(maxima),
            Part::Facts(facts) => tally.facts.append(facts),
            Part::Indices(indices) => tally.indices.append(indices),
            Part::Parcels(parcels) => tally.parcels.append(parcels),
        });
        tally
    }

    /// How many sums there are, and how many maxima.
    fn lengths(&mut self) -> (usize, usize) {
        let mut lengths = (0, 0);
        self.parts(&mut |part| match part {
            Part::Sums(sums) => lengths.0 += sums.len(),
            Part::Maxima(maxima) => lengths.1 += maxima.len(),
            Part::Facts(_) | Part::Indices(_) | Part::Parcels(_) => {}
        });
        lengths
    }

    /// Fills a blank reply from a message that is known to have its lengths.
    fn filled(mut self, mut tally: Tally) -> Self {
        let (mut sums, mut maxima) = (&tally.sums[..], &tally.maxima[..]);
        let fill = |field: &mut [f64], rest: &mut &[f64]| {
            let (own, after) = rest.split_at(field.len());
            field.copy_from_slice(own);
            *rest = after;
        };
        self.parts(&mut |part| match part {
            Part::Sums(field) => fill(field, &mut sums),
            Part::Maxima(field) => fill(field, &mut maxima),
            Part::Facts(facts) => facts.append(&mut tally.facts),
            Part::Indices(indices) => indices.append(&mut tally.indices),
            Part::Parcels(parcels) => parcels.append(&mut tally.parcels),
        });
        self
    }
}

/// Makes a struct an [`Aggregate`] of its fields, in this order. None can be left out.
#[macro_export]
macro_rules! layout {
    ($reply:ty: $($field:ident),+) => {
        impl $crate::query::Aggregate for $reply {
            fn parts(&mut self, visit: &mut dyn FnMut($crate::query::Part<'_>)) {
                let Self { $($field),+ } = self;
                $($crate::query::Aggregate::parts($field, visit);)+
            }
        }
    };
}

/// Numbers of which the greatest counts.
#[derive(Clone, Debug, Default)]
pub struct Maxima(pub Vec<f64>);

/// Statements in words.
#[derive(Clone, Debug, Default)]
pub struct Facts(pub Vec<Fact>);

/// Whole numbers.
#[derive(Clone, Debug, Default)]
pub struct Indices(pub Vec<u32>);

/// Each worker's own numbers.
#[derive(Clone, Debug, Default)]
pub struct Parcels(pub Vec<Parcel>);

impl Facts {
    /// Adds a statement.
    pub fn state<S: Into<String>>(&mut self, words: impl IntoIterator<Item = S>) {
        self.0.push(Fact {
            words: words.into_iter().map(Into::into).collect(),
        });
    }

    /// The other words of each statement that starts with `kind`.
    pub fn of_kind<'a>(&'a self, kind: &'a str) -> impl Iterator<Item = &'a [String]> {
        let statements = self.0.iter().filter_map(|fact| fact.words.split_first());
        statements
            .filter(move |(first, _)| *first == kind)
            .map(|(_, rest)| rest)
    }
}

/// A number that travels as its square. The root of the total is at least the worst worker's
/// number, and unlike a maximum it can be masked in one round.
#[derive(Clone, Copy, Debug, Default)]
pub struct Norm(f64);

impl Norm {
    /// Beyond this a number only says that the point is far off.
    const LARGEST: f64 = 1e6;

    /// One worker's number. NaN counts as far off.
    pub fn of(number: f64) -> Self {
        Self(
            if number.is_nan() {
                Self::LARGEST
            } else {
                number.clamp(0.0, Self::LARGEST)
            }
            .powi(2),
        )
    }

    /// The bound on the worst.
    pub fn get(self) -> f64 {
        self.0.abs().sqrt()
    }
}

impl Aggregate for () {
    fn parts(&mut self, _: &mut dyn FnMut(Part<'_>)) {}
}

impl Aggregate for f64 {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        visit(Part::Sums(std::slice::from_mut(self)));
    }
}

impl Aggregate for Vec<f64> {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        visit(Part::Sums(self));
    }
}

impl<const N: usize> Aggregate for [f64; N] {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        visit(Part::Sums(self));
    }
}

impl<A: Aggregate> Aggregate for Box<[A]> {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        self.iter_mut().for_each(|entry| entry.parts(visit));
    }
}

impl<A: Aggregate> Aggregate for Option<A> {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        self.iter_mut().for_each(|entry| entry.parts(visit));
    }
}

impl Aggregate for Norm {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        self.0.parts(visit);
    }
}

impl Aggregate for Maxima {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        visit(Part::Maxima(&mut self.0));
    }
}

impl Aggregate for Facts {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        visit(Part::Facts(&mut self.0));
    }
}

impl Aggregate for Parcels {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        visit(Part::Parcels(&mut self.0));
    }
}

impl Aggregate for Indices {
    fn parts(&mut self, visit: &mut dyn FnMut(Part<'_>)) {
        visit(Part::Indices(&mut self.0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Default)]
    struct Mixed {
        vector: Vec<f64>,
        peaks: Maxima,
        count: f64,
        facts: Facts,
    }
    layout!(Mixed: count, peaks, vector, facts);

    #[test]
    fn parts_travel_in_the_order_of_the_layout_and_come_back() {
        let mut reply = Mixed {
            vector: vec![2.0, 3.0],
            peaks: Maxima(vec![9.0]),
            count: 1.0,
            ..Mixed::default()
        };
        reply.facts.state(["kind", "word"]);
        let (text, tally) = (format!("{reply:?}"), reply.into_tally());
        assert_eq!(
            (&tally.sums[..], &tally.maxima[..]),
            (&[1.0, 2.0, 3.0][..], &[9.0][..])
        );

        let mut blank = Mixed {
            vector: vec![0.0; 2],
            peaks: Maxima(vec![0.0]),
            ..Mixed::default()
        };
        assert_eq!(blank.lengths(), (3, 1));
        assert_eq!(format!("{:?}", blank.filled(tally)), text);
    }
}
