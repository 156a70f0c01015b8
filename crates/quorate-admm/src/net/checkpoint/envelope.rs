//! A checkpoint file: `QUORATE\0`, the format as 4 little-endian bytes, 32 bytes that name its job
//! and data, the content in bincode, and a BLAKE3 hash of all that.

use bincode::config::standard;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Fault;

const MAGIC: &[u8; 8] = b"QUORATE\0";
const FORMAT: u32 = 1;
const LARGEST: usize = 1 << 31;

/// Why a file is not used.
#[derive(Debug, PartialEq)]
pub(super) enum Flaw {
    Damaged,
    OtherFormat(u32),
    OtherOwner,
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, standard()).expect("plain data always encodes")
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let decoded =
        bincode::serde::borrow_decode_from_slice(bytes, standard().with_limit::<LARGEST>());
    decoded
        .ok()
        .filter(|(_, used)| *used == bytes.len())
        .map(|(value, _)| value)
}

pub(crate) fn unreadable() -> Fault {
    Fault::new(
        "a checkpoint became unreadable during the resume. Start again, or delete the checkpoints.",
    )
}

pub(super) fn seal(owner: [u8; 32], content: &impl Serialize) -> Vec<u8> {
    let mut file = [MAGIC, &FORMAT.to_le_bytes()[..], &owner, &encode(content)].concat();
    file.extend(blake3::hash(&file).as_bytes());
    file
}

pub(super) fn open<T: DeserializeOwned>(owner: [u8; 32], file: &[u8]) -> Result<T, Flaw> {
    let parts = || {
        let (body, hash) = file.split_last_chunk::<32>()?;
        let (format, rest) = body.strip_prefix(MAGIC)?.split_first_chunk::<4>()?;
        (blake3::hash(body) == *hash).then_some((u32::from_le_bytes(*format), rest))
    };
    match parts().ok_or(Flaw::Damaged)? {
        (FORMAT, rest) => {
            decode(rest.strip_prefix(&owner).ok_or(Flaw::OtherOwner)?).ok_or(Flaw::Damaged)
        }
        (other, _) => Err(Flaw::OtherFormat(other)),
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::super::Record;
    use super::*;

    fn sample() -> Vec<Record> {
        vec![Record::Task(vec![7; 40]), Record::Task(Vec::new())]
    }

    #[test]
    fn any_flipped_bit_or_cut_is_noticed() {
        let file = seal([1; 32], &sample());
        let flaw = |owner, file: &[u8]| open::<Vec<Record>>(owner, file).err();
        assert_eq!(flaw([1; 32], &file), None);
        assert_eq!(flaw([2; 32], &file), Some(Flaw::OtherOwner));
        for bit in 0..8 * file.len() {
            let mut spoiled = file.clone();
            spoiled[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(flaw([1; 32], &spoiled), Some(Flaw::Damaged));
            assert_eq!(flaw([1; 32], &file[..bit / 8]), Some(Flaw::Damaged));
        }
    }

    /// Behind the checksum: lengths that promise far more than there is.
    #[test]
    fn mutated_content_is_refused_or_read_but_never_panics() {
        let (mut rng, mut refused) = (rand_chacha::ChaCha8Rng::seed_from_u64(0), 0);
        for _ in 0..100_000 {
            let mut content = encode(&sample());
            for _ in 0..rng.random_range(1..4) {
                let position = rng.random_range(0..content.len());
                content[position] =
                    [0, 1, 251, 252, 253, 255, rng.random()][rng.random_range(0..7)];
            }
            refused += usize::from(decode::<Vec<Record>>(&content).is_none());
        }
        assert!((1000..99_000).contains(&refused), "{refused}");
    }
}
