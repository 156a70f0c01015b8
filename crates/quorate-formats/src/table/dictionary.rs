//! One block's levels in one column.
//!
//! Most cells repeat an earlier one byte for byte. Such a cell is known by its raw bytes, and is
//! not trimmed, unquoted or checked again.

use std::borrow::Cow;

use foldhash::HashMap;

use super::cells::Verbatim;
use super::levels::{Coded, Levels};

#[derive(Default)]
pub(super) struct Dictionary<'a> {
    coded: Coded<Cow<'a, [u8]>>,
    seen: HashMap<Verbatim, u32>,
    /// The present row's cell: its code, unless it is `new`. It counts only if the row is kept.
    code: u32,
    new: Option<(Cow<'a, [u8]>, Option<Verbatim>)>,
}

impl<'a> Dictionary<'a> {
    /// Takes the present row's cell if a kept row had the same, and tells whether one had.
    #[inline(always)]
    pub fn recall(&mut self, verbatim: Verbatim) -> bool {
        let code = self.seen.get(&verbatim);
        code.map(|&code| self.code = code).is_some()
    }

    /// Takes a cell that was not recalled.
    pub fn offer(&mut self, cell: Cow<'a, [u8]>, verbatim: Option<Verbatim>) {
        self.new = Some((cell, verbatim.filter(Verbatim::pairs_its_quotes)));
    }

    #[inline(always)]
    pub fn keep_row(&mut self) {
        if self.new.is_some() {
            self.learn();
        }
        self.coded.push(self.code);
    }

    fn learn(&mut self) {
        if let Some((cell, verbatim)) = self.new.take() {
            self.code = self.coded.code(cell);
            self.seen.extend(verbatim.map(|key| (key, self.code)));
        }
    }

    pub fn drop_row(&mut self) {
        self.new = None;
    }

    pub fn spell(self) -> Levels {
        self.coded.spell()
    }
}
