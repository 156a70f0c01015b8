//! prost, as the generated messages see it, with vectors of doubles copied in bulk. Its own code takes
//! them one by one, which is most of the cost of a round with many features.

pub use prost::*;

pub mod encoding {
    pub use prost::encoding::*;

    pub mod double {
        use prost::DecodeError;
        use prost::bytes::{Buf, BufMut};
        pub use prost::encoding::double::*;
        use prost::encoding::{DecodeContext, WireType, decode_varint, encode_key, encode_varint};

        /// So many numbers stay in the nearest cache on their way out.
        const BATCH: usize = 256;

        pub fn encode_packed(tag: u32, values: &[f64], buf: &mut impl BufMut) {
            if values.is_empty() {
                return;
            }
            encode_key(tag, WireType::LengthDelimited, buf);
            encode_varint(size_of_val(values) as u64, buf);
            let mut bytes = [[0; 8]; BATCH];
            for batch in values.chunks(BATCH) {
                (bytes.iter_mut().zip(batch)).for_each(|(out, x)| *out = x.to_le_bytes());
                buf.put_slice(bytes[..batch.len()].as_flattened());
            }
        }

        /// Whatever is not a whole packed vector in one piece of memory is left to prost.
        pub fn merge_repeated(
            wire_type: WireType,
            values: &mut Vec<f64>,
            buf: &mut impl Buf,
            context: DecodeContext,
        ) -> Result<(), DecodeError> {
            let mut rest = buf.chunk();
            if wire_type == WireType::LengthDelimited
                && let Ok(Ok(length)) = decode_varint(&mut rest).map(usize::try_from)
                && let Some((numbers, [])) = rest.split_off(..length).map(<[u8]>::as_chunks)
            {
                values.extend(numbers.iter().map(|&bytes| f64::from_le_bytes(bytes)));
                buf.advance(buf.chunk().len() - rest.len());
                return Ok(());
            }
            prost::encoding::double::merge_repeated(wire_type, values, buf, context)
        }
    }
}

#[cfg(test)]
mod tests {
    use prost::bytes::Buf;
    use prost::encoding::{DecodeContext, WireType, double as theirs};

    use super::encoding::double as ours;

    #[test]
    fn the_bytes_are_those_of_prost_and_any_cut_or_length_reads_as_there() {
        for count in [0, 1, 17, 256, 700] {
            let values = Vec::from_iter((0..count).map(|k| f64::from(k).sin()));
            let (mut bytes, mut expected) = (Vec::new(), Vec::new());
            ours::encode_packed(1, &values, &mut bytes);
            theirs::encode_packed(1, &values, &mut expected);
            assert_eq!(bytes, expected);
        }
        let (packed, context) = (WireType::LengthDelimited, DecodeContext::default);
        for (length, cut) in (0..40).flat_map(|length| (0..=30).map(move |cut| (length, cut))) {
            let bytes = Vec::from_iter([length].into_iter().chain(1..30));
            let (mut found, mut expected) = (vec![1.0], vec![1.0]);
            let (mut pieces, mut whole) = (bytes[..cut].chain(&bytes[cut..]), &bytes[..]);
            let outcome = ours::merge_repeated(packed, &mut found, &mut pieces, context());
            assert_eq!(
                outcome,
                theirs::merge_repeated(packed, &mut expected, &mut whole, context())
            );
            assert_eq!((found, pieces.remaining()), (expected, whole.len()));
        }
    }
}
