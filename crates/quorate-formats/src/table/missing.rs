//! What stands for no value.

use super::cells::{is_missing, trim};
use super::number::parse_plain;
use crate::text::decode;

/// The usual marks, and those of `--missing`.
#[derive(Default)]
pub(super) struct Marks {
    words: Vec<String>,
    /// The words that are numbers. They count however they are spelled, and in single precision.
    pub numbers: Vec<f64>,
}

impl Marks {
    pub fn new(given: &[String]) -> Self {
        let cells = || given.iter().map(|word| trim(word.as_bytes()));
        Self {
            words: cells().map(|cell| decode(cell).into_owned()).collect(),
            numbers: cells()
                .filter_map(parse_plain)
                .flat_map(|x| [x, f64::from(x as f32)])
                .collect(),
        }
    }

    /// For a trimmed cell.
    #[inline]
    pub fn contains(&self, cell: &[u8]) -> bool {
        is_missing(cell) || self.was_given(cell)
    }

    pub fn was_given(&self, cell: &[u8]) -> bool {
        self.words.iter().any(|word| *word == decode(cell))
            || (self.numbers.iter()).any(|&number| parse_plain(cell) == Some(number))
    }

    /// Turns the marks among `numbers` into NaN, and tells whether there were any.
    #[inline]
    pub fn erase(&self, numbers: &mut [f64]) -> bool {
        if self.numbers.is_empty() {
            return false;
        }
        let marked = numbers.iter_mut().filter(|x| self.numbers.contains(x));
        marked.map(|x| *x = f64::NAN).count() > 0
    }
}
