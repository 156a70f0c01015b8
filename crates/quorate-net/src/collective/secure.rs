//! The coordinator's part in secure sums: it passes keys around, and reads the masked totals.

use super::Collective;
use crate::masking::{MOST_SLOTS, maxima, too_few};
use crate::query::{Facts, Queries, Query};
use crate::wire::words::WORD;
use crate::wire::{Fact, NarrowMaxima, OfferKey, ShareKeys, Tally, words};
use crate::{Fault, Halt};

impl Collective<'_> {
    /// Spends one round on collecting public keys. The next call hands them out.
    pub(super) async fn exchange_keys(&mut self) -> Result<(), Halt> {
        if self.workers() < 3 {
            return Err(too_few(self.workers()).into());
        }
        self.count_rounds(self.rounds_per_sum)?;
        let Facts(offers) = self.uncounted_sum(OfferKey {}).await?;
        let key = |offer: &Fact| {
            Some(
                blake3::Hash::from_hex(offer.words.get(1)?)
                    .ok()?
                    .as_bytes()
                    .to_vec(),
            )
        };
        let keys: Option<Vec<_>> = offers.iter().map(key).collect();
        let keys = keys.filter(|keys| keys.len() == self.workers());
        let keys = keys.ok_or_else(|| Fault::protocol("a key is not valid"))?;
        let signature = |offer: &Fact| offer.words.get(2).cloned().unwrap_or_default();
        let mut signatures = Vec::from_iter(offers.iter().map(signature));
        if signatures.iter().all(String::is_empty) {
            signatures.clear();
        }
        ShareKeys { keys, signatures }.write(&mut self.preface);
        Ok(())
    }

    /// Reads the totals of masked tallies. Maxima that are not all zero cost eight more rounds.
    pub(super) async fn unmask(
        &mut self,
        sums: &[usize],
        tallies: &mut [Tally],
    ) -> Result<(), Halt> {
        let mut is_nonzero = Vec::new();
        for (&count, tally) in sums.iter().zip(&mut *tallies) {
            let masked = std::mem::take(&mut tally.masked);
            let (sums, flags) = masked.as_chunks::<WORD>().0.split_at(count);
            tally.sums = sums.iter().map(|&word| words::decode(word)).collect();
            tally.maxima = vec![0.0; flags.len()];
            is_nonzero.extend(flags.iter().map(|flag| *flag != [0; WORD]));
            // Later on, a huge number only marks a bad step.
            if !self.is_iterating && tally.sums.iter().any(|x| x.abs() == words::HUGE) {
                return Err(Fault::new(
                    "a sum is over 2e31, the limit of --secure-sum. Give the data in larger units.",
                )
                .into());
            }
        }
        let slots: Vec<u32> = (0..)
            .zip(is_nonzero)
            .filter_map(|(slot, wanted)| wanted.then_some(slot))
            .collect();
        let mut all: Vec<&mut f64> = tallies
            .iter_mut()
            .flat_map(|tally| &mut tally.maxima)
            .collect();
        for slots in slots.chunks(MOST_SLOTS) {
            let mut search = NarrowMaxima {
                slots: slots.into(),
                prefixes: vec![0; slots.len()],
                known_bytes: 0,
            };
            while search.known_bytes < 8 {
                self.rounds += self.rounds_per_sum;
                let (ask, _) = search.clone().shaped(()).into_ask();
                maxima::learn(&mut search, &self.trip(vec![ask]).await?[0].masked);
            }
            for (&slot, key) in slots.iter().zip(search.prefixes) {
                let found = Some(maxima::number(key)).filter(|x| x.is_finite());
                *all[slot as usize] =
                    found.ok_or_else(|| Fault::protocol("a masked maximum is not finite"))?;
            }
        }
        Ok(())
    }
}
