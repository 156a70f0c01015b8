//! Options by name, as job files and other languages give them.
//!
//! An option's default and its limits are declared once, on its field of the typed job. Settings
//! are read by those declarations, so no way to give a job can drift from the command line.

use std::ffi::OsString;

/// What an option is set to.
#[derive(Clone, Debug)]
pub enum Value {
    /// A flag, on or off.
    Flag(bool),
    /// One value, or each of a list. With none, the option is not set.
    Words(Vec<OsString>),
}

/// Options by their long names, in which `_` may stand for `-`.
#[derive(Clone, Debug, Default)]
pub struct Settings(Vec<(String, Value)>);

/// The option that `key` names, without its dashes.
pub(super) fn option_of(key: &str) -> String {
    key.replace('_', "-")
}

impl FromIterator<(String, Value)> for Settings {
    fn from_iter<I: IntoIterator<Item = (String, Value)>>(pairs: I) -> Self {
        let pairs = pairs.into_iter();
        Self(pairs.map(|(key, value)| (option_of(&key), value)).collect())
    }
}

impl Settings {
    pub(super) fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.0.retain(|(option, _)| keep(option));
    }

    /// The settings as the declarations read them.
    pub(super) fn arguments(&self) -> Vec<OsString> {
        let spell = |(option, value): &(String, Value)| match value {
            Value::Flag(on) => Vec::from_iter(on.then(|| format!("--{option}").into())),
            Value::Words(words) => Vec::from_iter(words.iter().map(|word| {
                let mut argument = OsString::from(format!("--{option}="));
                argument.push(word);
                argument
            })),
        };
        self.0.iter().flat_map(spell).collect()
    }
}
