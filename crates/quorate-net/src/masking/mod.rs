//! Secure sums (Bonawitz et al. 2017, without dropouts).
//!
//! Each pair of partners derives a key by X25519. For every tally one adds the key's stream and the
//! other subtracts it, so masks cancel in the total and nowhere else. Keys are new in every attempt
//! at a run, and a worker counts its own nonces, so no stream is ever used twice.

pub(crate) mod maxima;

use ethnum::I256;
use x25519_dalek::{PublicKey, StaticSecret};

use crate::Fault;
use crate::query::node::BYTE_VALUES;
use crate::wire::words::WORD;
use crate::wire::{Ask, Fact, NarrowMaxima, ShareKeys, Tally, words};

/// A worker's partners are this many on each side in a ring of all, so the cost stays bounded.
const PARTNERS_EACH_SIDE: usize = 4;
/// The most maxima that one round narrows.
pub(crate) const MOST_SLOTS: usize = 4096;

/// Ties keys to workers' certificates, so that whoever passes them on cannot swap them.
pub trait Notary {
    /// This worker's signature of its public `key`.
    fn sign(&self, key: &[u8]) -> Result<String, Fault>;

    /// Refuses the partners' keys unless each is signed by another worker. A missing signature is empty.
    fn verify(&self, partners: &[(&[u8], &str)]) -> Result<(), Fault>;
}

/// One worker's secrets.
#[derive(Default)]
pub(crate) struct Masks {
    secret: Option<StaticSecret>,
    /// Each partner's key, and whether this worker is the one that adds.
    partners: Vec<([u8; 32], bool)>,
    nonce: u64,
    maxima: Vec<f64>,
}

pub(crate) fn too_few(workers: usize) -> Fault {
    Fault::new(format!(
        "--secure-sum needs three workers or more, but there are {workers}: of two, each could subtract its own part. Leave it out."
    ))
}

fn randomize(bytes: &mut [u8]) -> Result<(), Fault> {
    getrandom::fill(bytes)
        .map_err(|error| Fault::new(format!("the system gives no random numbers: {error}")))
}

impl Masks {
    pub(crate) fn offer_key(
        &mut self,
        name: &str,
        notary: Option<&dyn Notary>,
    ) -> Result<Tally, Fault> {
        let mut seed = [0; 32];
        randomize(&mut seed)?;
        let public = PublicKey::from(&*self.secret.insert(seed.into()));
        let mut words = vec![
            name.into(),
            blake3::Hash::from(public.to_bytes()).to_string(),
        ];
        words.extend(
            notary
                .map(|notary| notary.sign(public.as_bytes()))
                .transpose()?,
        );
        Ok(Tally {
            facts: vec![Fact { words }],
            ..Tally::default()
        })
    }

    pub(crate) fn share_keys(
        &mut self,
        ShareKeys { keys, signatures }: &ShareKeys,
        notary: Option<&dyn Notary>,
    ) -> Result<(), Fault> {
        let invalid = || Fault::protocol("the keys for secure sums are not valid");
        let secret = self.secret.take().ok_or_else(invalid)?;
        let own = keys
            .iter()
            .position(|key| key == PublicKey::from(&secret).as_bytes())
            .ok_or_else(invalid)?;
        if keys.len() < 3 {
            return Err(too_few(keys.len()));
        }
        let distance = |other: usize| own.abs_diff(other).min(keys.len() - own.abs_diff(other));
        let partner = |other: usize| {
            let shared = secret.diffie_hellman(&<[u8; 32]>::try_from(&*keys[other]).ok()?.into());
            let material = [
                &shared.as_bytes()[..],
                &keys[own.min(other)],
                &keys[own.max(other)],
            ]
            .concat();
            let key = blake3::derive_key("quorate secure sums, version 1", &material);
            shared.was_contributory().then_some((key, own < other))
        };
        let near =
            (0..keys.len()).filter(|&other| (1..=PARTNERS_EACH_SIDE).contains(&distance(other)));
        let signed = |other: usize| {
            (
                &*keys[other],
                signatures.get(other).map_or("", String::as_str),
            )
        };
        notary
            .map(|notary| notary.verify(&Vec::from_iter(near.clone().map(signed))))
            .transpose()?;
        self.partners = near
            .map(partner)
            .collect::<Option<_>>()
            .ok_or_else(invalid)?;
        Ok(())
    }

    /// Replaces a tally's numbers by masked words. Its maxima stay here, to be narrowed later.
    pub(crate) fn hide(
        &mut self,
        mut tally: Tally,
        is_first_with_maxima: bool,
    ) -> Result<Tally, Fault> {
        let mut masked = Vec::with_capacity(WORD * (tally.sums.len() + tally.maxima.len()));
        tally
            .sums
            .drain(..)
            .for_each(|x| masked.extend_from_slice(&words::encode(x)));
        if is_first_with_maxima && !tally.maxima.is_empty() {
            self.maxima.clear();
        }
        for x in tally.maxima.drain(..) {
            let mut word = [0; WORD];
            randomize(&mut word[..if x == 0.0 { 0 } else { WORD }])?;
            masked.extend(word);
            self.maxima.push(x);
        }
        Ok(Tally {
            masked: self.mask(masked)?,
            ..tally
        })
    }

    pub(crate) fn narrow(&mut self, task: &NarrowMaxima) -> Result<Tally, Fault> {
        let invalid = || Fault::protocol("a search for maxima is not valid");
        if task.slots.len() > MOST_SLOTS {
            return Err(invalid());
        }
        let mut masked = vec![0; task.slots.len() * BYTE_VALUES * WORD];
        for ((&slot, &prefix), words) in task
            .slots
            .iter()
            .zip(&task.prefixes)
            .zip(masked.chunks_mut(BYTE_VALUES * WORD))
        {
            let own = *self.maxima.get(slot as usize).ok_or_else(invalid)?;
            randomize(&mut words[..WORD * maxima::reach(own, prefix, task.known_bytes)])?;
        }
        Ok(Tally {
            masked: self.mask(masked)?,
            ..Tally::default()
        })
    }

    fn mask(&mut self, mut words: Vec<u8>) -> Result<Vec<u8>, Fault> {
        if words.is_empty() {
            return Ok(words);
        }
        if self.partners.is_empty() {
            return Err(Fault::protocol(
                "numbers were asked for before the keys for secure sums",
            ));
        }
        self.nonce += 1;
        let mut block = [0; 128 * WORD];
        for (key, adds) in &self.partners {
            let mut stream = blake3::Hasher::new_keyed(key)
                .update(&self.nonce.to_le_bytes())
                .finalize_xof();
            for words in words.chunks_mut(block.len()) {
                stream.fill(&mut block[..words.len()]);
                match adds {
                    true => words::combine(words, &block, I256::wrapping_add),
                    false => words::combine(words, &block, I256::wrapping_sub),
                }
            }
        }
        Ok(words)
    }
}

/// Refuses a masked tally of the wrong shape.
pub(crate) fn check_masked(ask: &Ask, tally: &Tally) -> Result<(), Fault> {
    let length = ask
        .sums
        .saturating_add(ask.maxima)
        .saturating_mul(WORD as u64);
    match tally.masked.len() as u64 == length
        && tally.sums.is_empty()
        && tally.maxima.is_empty()
        && tally.runs.is_empty()
    {
        true => Ok(()),
        false => Err(Fault::protocol("a masked vector has the wrong length")),
    }
}
