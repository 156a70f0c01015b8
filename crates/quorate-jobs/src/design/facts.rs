//! All that a site says about its data in the first round, besides its row counts.

use quorate_net::Fault;
use quorate_net::wire::Fact;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Statement<'a> {
    /// The site's rows are in LIBSVM format.
    Libsvm {
        site: &'a str,
    },
    /// The site's rows are a table.
    Table {
        site: &'a str,
    },
    /// The site has a column that an option names.
    Has {
        column: &'a str,
    },
    Number {
        column: &'a str,
    },
    /// The column holds text, with this among its values.
    Level {
        column: &'a str,
        level: &'a str,
    },
    /// A value of a classification's target.
    Label {
        label: &'a str,
        site: &'a str,
    },
    Warning {
        text: &'a str,
    },
}

impl<'a> Statement<'a> {
    pub(crate) fn write(self) -> Fact {
        let words = match self {
            Self::Libsvm { site } => vec!["libsvm", site],
            Self::Table { site } => vec!["table", site],
            Self::Has { column } => vec!["has", column],
            Self::Number { column } => vec!["number", column],
            Self::Level { column, level } => vec!["level", column, level],
            Self::Label { label, site } => vec!["label", label, site],
            Self::Warning { text } => vec!["warning", text],
        };
        Fact {
            words: words.into_iter().map(String::from).collect(),
        }
    }

    pub(crate) fn read(fact: &'a Fact) -> Result<Self, Fault> {
        Ok(
            match Vec::from_iter(fact.words.iter().map(String::as_str))[..] {
                ["libsvm", site] => Self::Libsvm { site },
                ["table", site] => Self::Table { site },
                ["has", column] => Self::Has { column },
                ["number", column] => Self::Number { column },
                ["level", column, level] => Self::Level { column, level },
                ["label", label, site] => Self::Label { label, site },
                ["warning", text] => Self::Warning { text },
                _ => return Err(Fault::protocol("a worker stated an unknown fact")),
            },
        )
    }
}

/// What a site says so that it can be compared with the others.
///
/// It travels as [`Statement::Has`], with a name that no column has, so the first release passes over it.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Remark {
    /// A column's levels at one site, if they are few.
    Levels {
        site: String,
        column: String,
        levels: Vec<String>,
    },
    /// The columns for which it dropped rows, each with their number if that may be shown.
    Lacking {
        site: String,
        columns: Vec<(String, Option<usize>)>,
    },
    /// Its LIBSVM rows have a feature 0.
    FromZero { site: String },
    /// It has applied `--missing`, which the first release would ignore.
    Marks { site: String },
    /// A text that the job looks for in a column, and that the site has.
    Found { column: String, text: String },
}

impl Remark {
    pub(crate) fn write(&self) -> Fact {
        let json = serde_json::to_string(self).expect("a remark has only string keys");
        Statement::Has {
            column: &format!("\0{json}"),
        }
        .write()
    }

    pub(crate) fn read(column: &str) -> Option<Self> {
        serde_json::from_str(column.strip_prefix('\0')?).ok()
    }
}
