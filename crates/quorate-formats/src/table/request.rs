//! What a caller wants of a table's columns.

use foldhash::HashMap;

use super::error::TableError;
use super::name_key;

/// How to read a table's columns. Names match by [`name_key`], and one that the file lacks
/// is not an error.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Request {
    /// Names for a file without a header. Empty if the file has one.
    pub columns: Vec<String>,
    /// Left out: never parsed, and never the reason that a row is dropped.
    pub drop: Vec<String>,
    /// Read as levels even if they are numbers. `1`, `1.0` and `1,0` are the level `1`.
    pub categorical: Vec<String>,
    /// More marks for a missing cell.
    pub missing: Vec<String>,
    /// Must be numbers: any text is an error.
    pub numeric: Vec<String>,
    /// Read like `categorical`, except that text among numbers is an error.
    pub labels: Vec<String>,
    /// Columns among `numeric` whose numbers have a limit.
    pub limits: Vec<(String, Limit)>,
    /// The limit of a LIBSVM file's labels.
    pub label_limit: Option<Limit>,
    /// Read as levels that keep their spelling.
    pub verbatim: Vec<String>,
    /// Read as whatever they hold.
    pub named: Vec<String>,
    /// Leaves out every column that none of these lists names.
    pub named_only: bool,
    /// Keeps incomplete rows. A missing number is then NaN, and a missing level is empty.
    pub keep_incomplete: bool,
}

/// Refuses negative numbers, and perhaps zero.
#[derive(Clone, Debug, PartialEq)]
pub struct Limit {
    /// Whether 0 passes.
    pub allows_zero: bool,
    /// The option to name in the error.
    pub option: String,
}

impl Limit {
    pub(super) fn check(&self, x: f64) -> Result<(), TableError> {
        let wanted = match self.allows_zero {
            true if x < 0.0 => "a number that is 0 or more",
            false if x <= 0.0 => "a number above 0",
            _ => return Ok(()),
        };
        Err(TableError::OutOfRange(self.option.clone(), wanted))
    }
}

/// What a [`Request`] says of one column.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wish {
    Nothing,
    Numbers,
    Levels,
    Labels,
    Verbatim,
    /// Numbers or levels, whichever it holds.
    Either,
}

impl Request {
    /// Gives the wish for each column, by its name.
    pub(super) fn wishes(&self) -> impl Fn(&str) -> Wish {
        // A later list takes precedence.
        let lists = [
            (&self.named, Wish::Either),
            (&self.labels, Wish::Labels),
            (&self.verbatim, Wish::Verbatim),
            (&self.categorical, Wish::Levels),
            (&self.numeric, Wish::Numbers),
            (&self.drop, Wish::Nothing),
        ];
        let keyed = lists
            .into_iter()
            .flat_map(|(names, wish)| names.iter().map(move |name| (name_key(name), wish)));
        let wishes = HashMap::from_iter(keyed);
        let otherwise = if self.named_only {
            Wish::Nothing
        } else {
            Wish::Either
        };
        move |name| wishes.get(&name_key(name)).copied().unwrap_or(otherwise)
    }
}
