//! Turns cells into levels and codes.

use std::hash::Hash;

use foldhash::HashMap;

use super::cells::to_text;

use super::number::{self, Mark, Reading};

/// How a cell is spelled as a level.
#[derive(Clone, Copy)]
pub(super) enum Spelling {
    AsWritten,
    /// Equal numbers are one level. The mark, if known, settles cells like 1,000.
    Numbers(Option<Mark>),
}

impl Spelling {
    pub fn level(self, cell: &[u8]) -> String {
        let Spelling::Numbers(mark) = self else {
            return to_text(cell);
        };
        let value = match Reading::of(cell) {
            Reading::Plain(value) | Reading::Marked(_, value) => Some(value),
            Reading::Ambiguous => mark.and_then(|mark| number::parse(cell, mark)),
            _ => None,
        };
        // Longer codes could round to the same double.
        match value.filter(|value| value.abs() < 1e15) {
            // Adding zero turns -0 into 0.
            Some(value) => (value + 0.0).to_string(),
            None => to_text(cell),
        }
    }
}

/// A column's values, each stored once, and a code for each row.
#[derive(Default)]
pub(super) struct Coded<Level> {
    known: HashMap<Level, u32>,
    codes: Vec<u32>,
}

/// Levels, and for each row an index into them.
pub(super) struct Levels {
    pub levels: Vec<String>,
    pub codes: Vec<u32>,
}

impl Levels {
    /// Spells the levels again, merges those that become equal, and puts them in byte order.
    pub fn respelled(self, spelling: Spelling) -> Self {
        let levels = self
            .levels
            .iter()
            .map(|level| spelling.level(level.as_bytes()));
        let mut merged = Coded::default();
        merged.append(Self {
            levels: levels.collect(),
            codes: self.codes,
        });
        merged.sort()
    }
}

impl<Level: Hash + Eq> Coded<Level> {
    pub fn code(&mut self, level: Level) -> u32 {
        let next = self.known.len() as u32;
        *self.known.entry(level).or_insert(next)
    }

    #[inline(always)]
    pub fn push(&mut self, code: u32) {
        self.codes.push(code);
    }

    /// Spells each distinct cell once. Two cells may give the same level.
    pub fn spell(self) -> Levels
    where
        Level: AsRef<[u8]>,
    {
        let mut levels = vec![String::new(); self.known.len()];
        for (cell, code) in self.known {
            levels[code as usize] = to_text(cell.as_ref());
        }
        Levels {
            levels,
            codes: self.codes,
        }
    }
}

impl Coded<String> {
    pub fn append(&mut self, block: Levels) {
        let recoded: Vec<u32> = block
            .levels
            .into_iter()
            .map(|level| self.code(level))
            .collect();
        self.codes
            .extend(block.codes.iter().map(|&code| recoded[code as usize]));
    }

    /// Puts the levels in byte order.
    pub fn sort(self) -> Levels {
        let mut known: Vec<(String, u32)> = self.known.into_iter().collect();
        known.sort_unstable();
        let mut ranks = vec![0; known.len()];
        for (rank, (_, code)) in known.iter().enumerate() {
            ranks[*code as usize] = rank as u32;
        }
        Levels {
            levels: known.into_iter().map(|(level, _)| level).collect(),
            codes: self
                .codes
                .into_iter()
                .map(|code| ranks[code as usize])
                .collect(),
        }
    }
}
