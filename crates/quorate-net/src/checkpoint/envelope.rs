//! A checkpoint file: `QUORATE\0`, the format as 4 little-endian bytes, 32 bytes that name its job
//! and data, the content, and a BLAKE3 hash of all that.

use super::Store;
use crate::Fault;

const MAGIC: &[u8; 8] = b"QUORATE\0";
/// The format that is written. All earlier ones are read.
const FORMAT: u32 = 2;

/// Why a file is not used.
#[derive(Debug, PartialEq)]
pub(super) enum Flaw {
    Damaged,
    OtherFormat(u32),
    OtherOwner,
}

/// The fault of a checkpoint that cannot be read after all.
pub fn unreadable() -> Fault {
    Fault::new(
        "a checkpoint became unreadable during the resume. Start again, or delete the checkpoints.",
    )
}

pub(super) fn file_name(kind: &str, number: u64) -> String {
    format!("{kind}-{number:06}")
}

pub(super) fn seal(owner: [u8; 32], content: &[u8]) -> Vec<u8> {
    let mut file = [MAGIC, &FORMAT.to_le_bytes()[..], &owner, content].concat();
    file.extend(blake3::hash(&file).as_bytes());
    file
}

/// The format and the content of one of a store's files.
pub(super) fn read(store: &dyn Store, kind: &str, number: u64) -> Result<(u32, Vec<u8>), Flaw> {
    let file = store.read(&file_name(kind, number)).ok_or(Flaw::Damaged)?;
    open(store.owner(), &file).map(|(format, content)| (format, content.to_vec()))
}

fn open(owner: [u8; 32], file: &[u8]) -> Result<(u32, &[u8]), Flaw> {
    let parts = || {
        let (body, hash) = file.split_last_chunk::<32>()?;
        let (format, rest) = body.strip_prefix(MAGIC)?.split_first_chunk::<4>()?;
        (blake3::hash(body) == *hash).then_some((u32::from_le_bytes(*format), rest))
    };
    match parts().ok_or(Flaw::Damaged)? {
        (format @ 1..=FORMAT, rest) => {
            Ok((format, rest.strip_prefix(&owner).ok_or(Flaw::OtherOwner)?))
        }
        (other, _) => Err(Flaw::OtherFormat(other)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_flipped_bit_or_cut_is_noticed() {
        let file = seal([1; 32], &[7; 40]);
        let flaw = |owner, file: &[u8]| open(owner, file).err();
        assert_eq!(flaw([1; 32], &file), None);
        assert_eq!(flaw([2; 32], &file), Some(Flaw::OtherOwner));
        for bit in 0..8 * file.len() {
            let mut spoiled = file.clone();
            spoiled[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(flaw([1; 32], &spoiled), Some(Flaw::Damaged));
            assert_eq!(flaw([1; 32], &file[..bit / 8]), Some(Flaw::Damaged));
        }
    }
}
