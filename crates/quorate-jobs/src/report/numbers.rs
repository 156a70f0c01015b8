//! Numbers in a result. JSON writes one that is not finite as `null`, which is read back as NaN.

use std::collections::HashMap;

use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Values by name, in order. In JSON they are an object.
#[derive(Clone, Debug)]
pub struct Named<T = f64>(Vec<(String, T)>);

impl<T: Copy> Named<T> {
    /// Each name with its value.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, T)> + Clone {
        self.0.iter().map(|(name, value)| (&**name, *value))
    }

    /// Whether there are no names.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A table in which to look names up.
    pub fn index(&self) -> HashMap<&str, T> {
        self.iter().collect()
    }
}

impl<T> Named<T> {
    /// Like [`Named::iter`], for values that are not copied.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = (&str, &T)> + Clone {
        self.0.iter().map(|(name, value)| (&**name, value))
    }

    pub(crate) fn get(&self, name: &str) -> Option<&T> {
        self.entries()
            .find(|(other, _)| *other == name)
            .map(|(_, value)| value)
    }

    pub(crate) fn push(&mut self, name: String, value: T) {
        self.0.push((name, value));
    }
}

impl Named {
    pub(crate) fn nonzero(&self) -> impl Iterator<Item = (&str, f64)> {
        self.iter().filter(|(_, value)| *value != 0.0)
    }
}

impl<T> Default for Named<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> FromIterator<(String, T)> for Named<T> {
    fn from_iter<I: IntoIterator<Item = (String, T)>>(entries: I) -> Self {
        Self(entries.into_iter().collect())
    }
}

impl<T: Serialize> Serialize for Named<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Named<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Entries<T>(Vec<(String, T)>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Entries<T> {
            type Value = Named<T>;

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("an object of values by name")
            }

            fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Named<T>, A::Error> {
                while let Some(entry) = map.next_entry()? {
                    self.0.push(entry);
                }
                Ok(Named(self.0))
            }
        }

        deserializer.deserialize_map(Entries(Vec::new()))
    }
}

/// Numbers by position, or by name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
#[allow(missing_docs)]
pub enum Values<T = f64> {
    Listed(Vec<T>),
    Named(Named<T>),
}

impl Values {
    pub(crate) fn is_named(&self) -> bool {
        matches!(self, Self::Named(_))
    }

    /// With the index for a name, where there is none.
    pub(crate) fn labelled(&self) -> Named {
        match self {
            Self::Listed(numbers) => numbers
                .iter()
                .enumerate()
                .map(|(k, &x)| (k.to_string(), x))
                .collect(),
            Self::Named(numbers) => numbers.clone(),
        }
    }
}

/// Reads a field whose numbers may be `null`.
pub(super) fn or_nan<'de, T: Numbers, D: Deserializer<'de>>(field: D) -> Result<T, D::Error> {
    T::Written::deserialize(field).map(T::read)
}

/// A number, or a collection of them.
pub(super) trait Numbers {
    /// The same shape, with an `Option` for each number.
    type Written: DeserializeOwned;

    fn read(written: Self::Written) -> Self;
}

impl Numbers for f64 {
    type Written = Option<f64>;

    fn read(written: Self::Written) -> Self {
        written.unwrap_or(f64::NAN)
    }
}

impl<const N: usize> Numbers for [f64; N]
where
    [Option<f64>; N]: DeserializeOwned,
{
    type Written = [Option<f64>; N];

    fn read(written: Self::Written) -> Self {
        written.map(f64::read)
    }
}

impl<T: Numbers> Numbers for Option<T> {
    type Written = Option<T::Written>;

    fn read(written: Self::Written) -> Self {
        written.map(T::read)
    }
}

impl<T: Numbers> Numbers for Vec<T> {
    type Written = Vec<T::Written>;

    fn read(written: Self::Written) -> Self {
        written.into_iter().map(T::read).collect()
    }
}

impl<T: Numbers> Numbers for Named<T> {
    type Written = Named<T::Written>;

    fn read(written: Self::Written) -> Self {
        let entries = written.0.into_iter();
        entries.map(|(name, x)| (name, T::read(x))).collect()
    }
}

impl Numbers for Values {
    type Written = Values<Option<f64>>;

    fn read(written: Self::Written) -> Self {
        match written {
            Values::Listed(numbers) => Self::Listed(Numbers::read(numbers)),
            Values::Named(numbers) => Self::Named(Numbers::read(numbers)),
        }
    }
}
