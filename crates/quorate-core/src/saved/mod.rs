//! State that a checkpoint holds. It is stored as MessagePack with every field under its name, so
//! a later release can add fields with defaults, and pass over those that it has dropped.

mod reader;

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Something whose state can be stored, and taken up by another that was built alike.
pub trait Saved {
    /// The state as bytes.
    fn save(&self) -> Vec<u8>;

    /// Replaces the state. `None` if the bytes do not fit.
    fn load(&mut self, bytes: &[u8]) -> Option<()>;
}

/// Plain data is all state.
impl<T: Serialize + DeserializeOwned> Saved for T {
    fn save(&self) -> Vec<u8> {
        encode(self)
    }

    fn load(&mut self, bytes: &[u8]) -> Option<()> {
        decode(bytes).map(|state| *self = state)
    }
}

/// A value as bytes.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec_named(value).expect("plain data always encodes")
}

/// The value that [`encode`] wrote.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    T::deserialize(&mut reader::Reader(bytes)).ok()
}

/// The state of a part, within that of the whole.
#[derive(Serialize, serde::Deserialize)]
pub struct Nested(bytes::Bytes);

impl Nested {
    /// The state of `part`.
    pub fn of(part: &(impl Saved + ?Sized)) -> Self {
        Self(part.save().into())
    }

    /// Plain data, which may borrow what [`Nested::decode`] gives back as its own.
    pub fn encode(value: &impl Serialize) -> Self {
        Self(encode(value).into())
    }

    /// That data.
    pub fn decode<T: DeserializeOwned>(&self) -> Option<T> {
        decode(&self.0)
    }

    /// Has `part` take the state up.
    pub fn load_into(&self, part: &mut (impl Saved + ?Sized)) -> Option<()> {
        part.load(&self.0)
    }
}
