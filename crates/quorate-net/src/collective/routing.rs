//! What a node knows of the nodes below it, so that each is sent only what concerns it.

use crate::Fault;
use crate::wire::{Ask, Call, Parcel, Support, Tally, Task};

/// How much of its vectors a run leaves out.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Sparsity {
    /// Nothing.
    #[default]
    None,
    /// The zeros of replies.
    Replies,
    /// Those, and in each call the coupled quantities in which the receiver takes no part.
    Both,
}

#[derive(Clone, Default)]
struct Branch {
    support: Option<Support>,
    /// How many parcels it last sent.
    parcels: usize,
}

pub(super) struct Routes {
    pub(super) sparsity: Sparsity,
    /// By port.
    below: Vec<Branch>,
    /// What this node has told its parent.
    support: Option<Support>,
}

fn vectors(asks: &mut [Ask]) -> impl Iterator<Item = &mut Vec<f64>> {
    (asks.iter_mut().flat_map(|ask| &mut ask.task)).flat_map(Task::coupled_vectors)
}

fn parcels(asks: &mut [Ask]) -> impl Iterator<Item = &mut Vec<Parcel>> {
    (asks.iter_mut().flat_map(|ask| &mut ask.task)).filter_map(Task::parcels)
}

impl Routes {
    pub(super) fn new(ports: usize) -> Self {
        Self {
            sparsity: Sparsity::None,
            below: vec![Branch::default(); ports],
            support: None,
        }
    }

    /// Makes the vectors of a call from the parent whole again.
    pub(super) fn receive(&mut self, call: &mut Call) -> Result<(), Fault> {
        if call.packs && self.sparsity != Sparsity::Both {
            self.sparsity = if call.wants_support {
                Sparsity::Both
            } else {
                Sparsity::Replies
            };
        }
        if call.is_narrow {
            let support = self
                .support
                .as_ref()
                .ok_or_else(|| Fault::protocol("a call leaves out too much"))?;
            vectors(&mut call.asks)
                .try_for_each(|part| support.widen(part).map(|whole| *part = whole))?;
        }
        Ok(())
    }

    /// Has `send` send the `asks` to the `children`, at once to all that get the same call.
    /// Leaves in them only this node's `own` count of parcels.
    pub(super) fn deal(
        &self,
        asks: &mut [Ask],
        own: usize,
        children: &[usize],
        mut send: impl FnMut(&[usize], Call),
    ) -> Result<(), Fault> {
        let expected: usize = children
            .iter()
            .map(|&child| self.below[child].parcels)
            .sum();
        let mut dealt = Vec::from_iter(parcels(asks).map(std::mem::take));
        if dealt
            .iter()
            .any(|all| !all.is_empty() && all.len() != own + expected)
        {
            return Err(Fault::protocol("the parcels are not one for each worker"));
        }
        let has_parcels = dealt.iter().any(|all| !all.is_empty());
        let whole = Vec::from_iter(vectors(asks).map(std::mem::take));
        let narrow = |child: usize| {
            self.below[child]
                .support
                .as_ref()
                .filter(|own| own.is_narrow() && !whole.is_empty())
        };
        let (apart, alike): (Vec<usize>, Vec<usize>) = children
            .iter()
            .partition(|&&child| has_parcels || narrow(child).is_some());
        let call = |asks: &[Ask], ports: &[usize]| Call {
            asks: asks.to_vec(),
            packs: self.sparsity != Sparsity::None,
            wants_support: self.sparsity == Sparsity::Both
                && ports.iter().any(|&port| self.below[port].support.is_none()),
            is_narrow: false,
        };
        for &child in apart.iter().rev() {
            let (mut call, support) = (call(asks, &[child]), narrow(child));
            call.is_narrow = support.is_some();
            for (part, whole) in vectors(&mut call.asks).zip(&whole) {
                *part = support.map_or_else(|| Ok(whole.clone()), |own| own.narrow(whole))?;
            }
            for (part, all) in parcels(&mut call.asks).zip(&mut dealt) {
                *part = all.split_off(all.len().saturating_sub(self.below[child].parcels));
            }
            send(&[child], call);
        }
        vectors(asks)
            .zip(whole)
            .for_each(|(place, whole)| *place = whole);
        if !alike.is_empty() {
            send(&alike, call(asks, &alike));
        }
        parcels(asks)
            .zip(dealt)
            .for_each(|(place, own)| *place = own);
        Ok(())
    }

    /// Notes what a child's reply shows of its branch.
    pub(super) fn note(
        &mut self,
        child: usize,
        support: Option<Support>,
        tallies: &[Tally],
    ) -> Result<(), Fault> {
        let branch = &mut self.below[child];
        if let Some(tally) = tallies.iter().rfind(|tally| !tally.parcels.is_empty()) {
            branch.parcels = tally.parcels.len();
        }
        match support {
            Some(support) if !support.is_valid() => {
                return Err(Fault::protocol("a support is not valid"));
            }
            Some(support) if self.sparsity == Sparsity::Both => branch.support = Some(support),
            _ => {}
        }
        Ok(())
    }

    /// The support of this node's branch, once it and all its `children` have one.
    pub(super) fn support(
        &mut self,
        own: impl FnOnce() -> Option<Support>,
        children: &[usize],
    ) -> Option<Support> {
        if self.support.is_none() {
            let below = children
                .iter()
                .map(|&child| self.below[child].support.as_ref());
            let below: Vec<&Support> = below.collect::<Option<_>>()?;
            self.support = Support::union(&[&below[..], &[&own()?]].concat());
        }
        self.support.clone()
    }
}
