//! Reads the MessagePack that `rmp_serde` writes, with every field under its name.
//!
//! That crate's own reader compiles a branch for every kind of value into every stored type, which
//! is minutes of the build. This one expects the kind that the type asks for.

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{self, DeserializeSeed, Visitor};

/// The bytes do not fit the type. Nobody is told why, so no text is built.
#[derive(Debug, thiserror::Error)]
#[error("a stored state does not fit")]
pub(super) struct Misfit;

impl de::Error for Misfit {
    fn custom<T: std::fmt::Display>(_: T) -> Self {
        Self
    }
}

/// A whole value, or how many values or pairs follow.
enum Token<'de> {
    Nil,
    Bool(bool),
    Unsigned(u64),
    Signed(i64),
    Float(f64),
    Text(&'de str),
    Bytes(&'de [u8]),
    Array(usize),
    Map(usize),
}

const NIL: u8 = 0xc0;

/// The bytes that are still to be read.
pub(super) struct Reader<'de>(pub(super) &'de [u8]);

impl<'de> Reader<'de> {
    fn take(&mut self, length: u64) -> Result<&'de [u8], Misfit> {
        let length = usize::try_from(length).or(Err(Misfit))?;
        self.0.split_off(..length).ok_or(Misfit)
    }

    /// A big-endian number of 2^`log` bytes.
    fn number(&mut self, log: u8) -> Result<u64, Misfit> {
        let bytes = self.take(1 << log)?.iter();
        Ok(bytes.fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn text(&mut self, length: u64) -> Result<Token<'de>, Misfit> {
        let text = str::from_utf8(self.take(length)?);
        text.map(Token::Text).or(Err(Misfit))
    }

    fn token(&mut self) -> Result<Token<'de>, Misfit> {
        let marker = self.take(1)?[0];
        Ok(match marker {
            0x00..=0x7f => Token::Unsigned(marker.into()),
            0x80..=0x8f => Token::Map((marker - 0x80).into()),
            0x90..=0x9f => Token::Array((marker - 0x90).into()),
            0xa0..=0xbf => self.text((marker - 0xa0).into())?,
            NIL => Token::Nil,
            0xc2 | 0xc3 => Token::Bool(marker == 0xc3),
            0xc4..=0xc6 => {
                let length = self.number(marker - 0xc4)?;
                Token::Bytes(self.take(length)?)
            }
            0xca => Token::Float(f32::from_bits(self.number(2)? as u32).into()),
            0xcb => Token::Float(f64::from_bits(self.number(3)?)),
            0xcc..=0xcf => Token::Unsigned(self.number(marker - 0xcc)?),
            0xd0..=0xd3 => {
                let unused = 64 - (8 << (marker - 0xd0));
                Token::Signed((self.number(marker - 0xd0)? << unused) as i64 >> unused)
            }
            0xd9..=0xdb => {
                let length = self.number(marker - 0xd9)?;
                self.text(length)?
            }
            0xdc | 0xdd => Token::Array(self.number(marker - 0xdb)? as usize),
            0xde | 0xdf => Token::Map(self.number(marker - 0xdd)? as usize),
            0xe0..=0xff => Token::Signed((marker as i8).into()),
            // Extensions are never written.
            0xc1 | 0xc7..=0xc9 | 0xd4..=0xd8 => return Err(Misfit),
        })
    }

    /// Passes over one value. It counts what is open, so no depth of nesting exhausts the stack.
    fn skip(&mut self) -> Result<(), Misfit> {
        let mut open = 1_usize;
        while open > 0 {
            open = (open - 1).saturating_add(match self.token()? {
                Token::Array(items) => items,
                Token::Map(pairs) => pairs.saturating_mul(2),
                _ => 0,
            });
        }
        Ok(())
    }
}

/// Methods that all take the tokens in brackets.
macro_rules! expecting {
    ($($method:ident)* => $tokens:tt) => { $(expecting!(@one $method $tokens);)* };
    (@one $method:ident [$($token:ident: $visit:ident),*]) => {
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
            match self.token()? {
                $(Token::$token(value) => visitor.$visit(value),)*
                _ => Err(Misfit),
            }
        }
    };
}

impl<'de> de::Deserializer<'de> for &mut Reader<'de> {
    type Error = Misfit;

    expecting!(deserialize_bool => [Bool: visit_bool]);
    expecting!(
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
        => [Unsigned: visit_u64, Signed: visit_i64]
    );
    expecting!(
        deserialize_f32 deserialize_f64
        => [Float: visit_f64, Unsigned: visit_u64, Signed: visit_i64]
    );
    expecting!(
        deserialize_char deserialize_str deserialize_string deserialize_identifier
        => [Text: visit_borrowed_str]
    );
    expecting!(deserialize_bytes deserialize_byte_buf => [Bytes: visit_borrowed_bytes]);

    /// A stored type says what it holds, so it is neither `untagged` nor has a field to `flatten`.
    /// Nor does it have a number of 128 bits.
    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Misfit> {
        Err(Misfit)
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        self.skip()?;
        visitor.visit_unit()
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match self.0 {
            [NIL, rest @ ..] => {
                self.0 = rest;
                visitor.visit_none()
            }
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match self.token()? {
            Token::Nil | Token::Array(0) => visitor.visit_unit(),
            _ => Err(Misfit),
        }
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        let Token::Array(left) = self.token()? else {
            return Err(Misfit);
        };
        let mut items = Items { reader: self, left };
        let value = visitor.visit_seq(&mut items)?;
        (items.left == 0).then_some(value).ok_or(Misfit)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Misfit> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match self.token()? {
            Token::Map(left) => visitor.visit_map(Items { reader: self, left }),
            _ => Err(Misfit),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        self.deserialize_map(visitor)
    }

    /// A variant is its name, or a map from its name to its content.
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        let (name, content) = match self.token()? {
            Token::Map(1) => (self.token()?, Some(self)),
            name => (name, None),
        };
        match name {
            Token::Text(name) => visitor.visit_enum(Variant { name, content }),
            _ => Err(Misfit),
        }
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// The rest of an array or a map.
struct Items<'a, 'de> {
    reader: &'a mut Reader<'de>,
    left: usize,
}

impl<'de> de::SeqAccess<'de> for Items<'_, 'de> {
    type Error = Misfit;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Misfit> {
        let Some(left) = self.left.checked_sub(1) else {
            return Ok(None);
        };
        self.left = left;
        seed.deserialize(&mut *self.reader).map(Some)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.left.min(self.reader.0.len()))
    }
}

impl<'de> de::MapAccess<'de> for Items<'_, 'de> {
    type Error = Misfit;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Misfit> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Misfit> {
        seed.deserialize(&mut *self.reader)
    }
}

struct Variant<'a, 'de> {
    name: &'de str,
    content: Option<&'a mut Reader<'de>>,
}

impl<'de> de::EnumAccess<'de> for Variant<'_, 'de> {
    type Error = Misfit;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self), Misfit> {
        let name = BorrowedStrDeserializer::<Misfit>::new(self.name);
        Ok((seed.deserialize(name)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_, 'de> {
    type Error = Misfit;

    fn unit_variant(self) -> Result<(), Misfit> {
        self.content.map_or(Ok(()), Reader::skip)
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Misfit> {
        seed.deserialize(self.content.ok_or(Misfit)?)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Misfit> {
        de::Deserializer::deserialize_seq(self.content.ok_or(Misfit)?, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        de::Deserializer::deserialize_map(self.content.ok_or(Misfit)?, visitor)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use serde::{Deserialize, Serialize};

    use crate::saved::{decode, encode};

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Unit;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Choice {
        Bare,
        One(Option<u32>),
        Two(f32, bool),
        Named { unit: Unit, nothing: () },
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct State {
        whole: (u64, i64),
        point: Vec<f64>,
        names: BTreeMap<String, usize>,
        nested: bytes::Bytes,
        choices: [Choice; 5],
    }

    fn state(bits: u64, length: usize) -> State {
        State {
            whole: (bits, !bits as i64),
            point: vec![bits as f64 / 7.0; length],
            names: BTreeMap::from_iter((0..length).map(|k| (format!("é{k}"), k))),
            nested: vec![bits as u8; length].into(),
            choices: [
                Choice::Bare,
                Choice::One(None),
                Choice::One(Some(bits as u32)),
                Choice::Two(0.1, bits.is_multiple_of(2)),
                Choice::Named {
                    unit: Unit,
                    nothing: (),
                },
            ],
        }
    }

    #[test]
    fn numbers_and_lengths_of_every_width_come_back() {
        let numbers = (0..64).map(|shift| state(u64::MAX >> shift, 2));
        for state in numbers.chain([0, 15, 16, 256, 65_536].map(|length| state(0, length))) {
            let text = "x".repeat(state.point.len());
            assert_eq!(decode(&encode(&text)), Some(text));
            assert_eq!(decode(&encode(&state)), Some(state));
        }
    }

    #[test]
    fn dropped_fields_are_passed_over_however_deep_and_new_ones_get_their_defaults() {
        #[derive(Debug, PartialEq, Deserialize)]
        struct Later {
            #[serde(default)]
            point: Vec<f64>,
        }
        let point = vec![1.0; 3];
        assert_eq!(decode(&encode(&state(7, 3))), Some(Later { point }));
        let deep = [&b"\x81\xa1x"[..], &vec![0x91; 1 << 20], &[0]].concat();
        assert_eq!(decode(&deep), Some(Later { point: Vec::new() }));
    }

    #[test]
    fn bytes_that_are_cut_short_or_of_another_shape_are_refused() {
        let bytes = encode(&state(300, 3));
        assert!((0..bytes.len()).all(|end| decode::<State>(&bytes[..end]).is_none()));
        assert_eq!(decode::<(u8, u8)>(&encode(&[1, 2, 3])), None);
        assert_eq!(decode::<u8>(&encode(&256)), None);
        assert_eq!(decode::<Vec<f64>>(b"\xdd\xff\xff\xff\xff"), None);
    }

    proptest! {
        #[test]
        fn damaged_bytes_are_refused_or_read_as_the_writers_crate_reads_them(
            place: prop::sample::Index,
            byte: u8,
        ) {
            let mut bytes = encode(&state(300, 3));
            *place.get_mut(&mut bytes) = byte;
            let theirs = rmp_serde::from_slice::<State>(&bytes).ok();
            if let (Some(ours), Some(theirs)) = (decode::<State>(&bytes), theirs) {
                prop_assert_eq!(encode(&ours), encode(&theirs));
            }
        }
    }
}
