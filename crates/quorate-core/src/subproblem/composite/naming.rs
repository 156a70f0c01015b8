//! The names by which a block meets the others, and its map in the rows that they give it.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use super::{Block, Map};

/// The longest name, in bytes.
const LONGEST: usize = 255;

/// What a block calls its variables and its rows. Both lists are empty if it goes by position.
#[derive(Clone, Debug, Default)]
pub struct Naming {
    /// `None` for a private variable.
    pub variables: Vec<Option<String>>,
    /// One for each row of the map.
    pub rows: Vec<String>,
}

impl Block {
    /// Takes the names out, if it has any. The error completes the sentence "The block ...".
    #[doc(hidden)]
    pub fn take_naming(&mut self) -> Result<Option<Naming>, String> {
        let (variables, rows) = (self.names.take(), self.rows.take());
        if variables.is_none() && rows.is_none() {
            return Ok(None);
        }
        if let Some(count) = variables
            .as_ref()
            .map(Vec::len)
            .filter(|&count| count != self.dimension)
        {
            return Err(format!(
                "has {count} `names` for {} variables. Give one for each, or null for a private one.",
                self.dimension
            ));
        }
        match (&self.coupling, &rows) {
            (None, Some(_)) => return Err("has `rows`, but no map.".into()),
            (Some(_), None) => {
                return Err("has `names` and a map. Name the map's `rows` too.".into());
            }
            (Some((map, _)), Some(rows)) if rows.len() != map.rows => {
                return Err(format!(
                    "has {} `rows` for a map with {}. Give one name for each.",
                    rows.len(),
                    map.rows
                ));
            }
            (Some((map, right)), _)
                if map.columns != self.dimension
                    || !map.is_well_formed()
                    || ![0, map.rows].contains(&right.len()) =>
            {
                return Err("has a map or a right side of the wrong shape, or not finite.".into());
            }
            _ => {}
        }
        let naming = Naming {
            variables: variables.unwrap_or_default(),
            rows: rows.unwrap_or_default(),
        };
        let (mut seen, mut named) = (HashSet::new(), naming.variables.iter().flatten());
        if named
            .clone()
            .chain(&naming.rows)
            .any(|name| !(1..=LONGEST).contains(&name.len()) || name.chars().any(char::is_control))
        {
            return Err(format!(
                "has a name that is empty, is over {LONGEST} bytes long, or holds a control character."
            ));
        }
        match named.find(|name| !seen.insert(*name)) {
            Some(name) => Err(format!(
                "calls two variables {name}. Make them one, or rename one."
            )),
            None => Ok(Some(naming)),
        }
    }

    /// Adds each row i of its map to row `targets[i]` of `rows`, and then the (row, column, value)
    /// entries `more`.
    #[doc(hidden)]
    pub fn regrouped(
        mut self,
        rows: usize,
        targets: Vec<usize>,
        more: Vec<(usize, usize, f64)>,
    ) -> Self {
        if more.is_empty() && targets.iter().copied().eq(0..rows) {
            return self;
        }
        let nothing = || (Map::sparse(0, self.dimension, Vec::new()), Vec::new());
        let ((map, right), mut right_side) = (
            self.coupling.take().unwrap_or_else(nothing),
            vec![0.0; rows],
        );
        right
            .iter()
            .zip(&targets)
            .for_each(|(b, &row)| right_side[row] += b);
        self.coupled(map.regrouped(rows, targets, more), right_side)
    }
}

impl Map {
    fn regrouped(self, rows: usize, targets: Vec<usize>, more: Vec<(usize, usize, f64)>) -> Self {
        let (columns, is_linear, mut summed) = (self.columns, self.is_linear, BTreeMap::new());
        if self.each_entry(|i, j, a| *summed.entry((targets[i], j)).or_insert(0.0) += a) {
            let entries = summed
                .into_iter()
                .map(|((i, j), a)| (i, j, a))
                .filter(|entry| entry.2 != 0.0);
            return Self::sparse(rows, columns, entries.chain(more).collect());
        }
        let own_rows = vec![0.0; self.rows];
        let forward = Rc::new(RefCell::new((self, targets, more, own_rows)));
        let backward = Rc::clone(&forward);
        let apply = move |x: &[f64], out: &mut [f64]| {
            let (map, targets, more, own_rows) = &mut *forward.borrow_mut();
            map.apply(x, own_rows);
            out.fill(0.0);
            targets
                .iter()
                .zip(own_rows)
                .for_each(|(&row, y)| out[row] += *y);
            more.iter().for_each(|&(i, j, a)| out[i] += a * x[j]);
        };
        let transpose = move |x: &[f64], y: &[f64], out: &mut [f64]| {
            let (map, targets, more, own_rows) = &mut *backward.borrow_mut();
            targets
                .iter()
                .zip(&mut *own_rows)
                .for_each(|(&row, own)| *own = y[row]);
            map.pull_back(x, own_rows, out);
            more.iter().for_each(|&(i, j, a)| out[j] += a * y[i]);
        };
        let mut map = Self::nonlinear(rows, columns, apply, transpose);
        map.is_linear = is_linear;
        map
    }
}
