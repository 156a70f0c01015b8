//! The name of a job in a list. Every node makes a folder of it, so it is checked wherever it arrives.

use std::fmt;
use std::path::{Path, PathBuf};

const MOST_BYTES: usize = 100;

/// Windows takes these for devices, whatever extension follows.
const DEVICES: [&str; 4] = ["con", "prn", "aux", "nul"];
const NUMBERED_DEVICES: [&str; 2] = ["com", "lpt"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct JobName(String);

impl JobName {
    /// Accepts what names one folder on every system. The error says what to do.
    pub(crate) fn new(name: &str) -> Result<Self, String> {
        let is_forbidden = |c: char| c.is_control() || r#"/\:*?"<>|"#.contains(c);
        let stem = name.split('.').next().unwrap_or(name).to_lowercase();
        let numbered = stem.strip_suffix(|c: char| c.is_ascii_digit());
        let flaw = if name.is_empty() {
            return Err("a job's name is empty. It names the job's folder, so give one.".into());
        } else if name.len() > MOST_BYTES {
            return Err(format!(
                "a job's name has over {MOST_BYTES} bytes. Shorten it."
            ));
        } else if let Some(c) = name.chars().find(|&c| is_forbidden(c)) {
            format!("holds {c:?}")
        } else if name.trim_matches(['.', ' ']) != name {
            "starts or ends with a dot or a space".into()
        } else if DEVICES.contains(&&*stem)
            || numbered.is_some_and(|stem| NUMBERED_DEVICES.contains(&stem))
        {
            "is a device on Windows".into()
        } else {
            return Ok(Self(name.into()));
        };
        Err(format!(
            "the job's name {name:?} {flaw}, so it cannot name a folder. Use letters, digits, - and _."
        ))
    }

    /// Whether the two would share a folder where letter case does not count.
    pub(crate) fn clashes_with(&self, other: &Self) -> bool {
        self.0.to_lowercase() == other.0.to_lowercase()
    }

    /// This job's own folder in `root`, if there is one.
    pub(crate) fn folder_in(&self, root: Option<&Path>) -> Option<PathBuf> {
        root.map(|root| root.join(&self.0))
    }
}

impl fmt::Display for JobName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_inside_its_folder() {
        for name in ["a", "model 2.1", "l1=0.5", "größe", "console", "com"] {
            assert!(JobName::new(name).is_ok(), "{name}");
        }
        let long = "x".repeat(101);
        for name in [
            "", ".", "..", "../a", "/a", "a\\b", "C:", ".a", "a ", "a\n", "NUL", "com1.x", &long,
        ] {
            assert!(JobName::new(name).is_err(), "{name}");
        }
    }
}
