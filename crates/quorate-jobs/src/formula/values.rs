//! A column of values, which an expression gives.

use std::collections::HashMap;

use quorate_formats::table::level_key;

/// A missing number is NaN, and a missing level is empty.
#[derive(Clone)]
pub(crate) enum Values {
    Numbers(Vec<f64>),
    Levels(Levels),
}

#[derive(Clone, Default)]
pub(crate) struct Levels {
    pub(crate) levels: Vec<String>,
    /// For each row, an index into `levels`.
    pub(crate) codes: Vec<u32>,
}

/// The number that a level spells. A truth value is 0 or 1.
pub(crate) fn number_of(level: &str) -> Option<f64> {
    match &*level_key(level) {
        "FALSE" => Some(0.0),
        "TRUE" => Some(1.0),
        _ => level.parse().ok().filter(|x: &f64| x.is_finite()),
    }
}

impl Levels {
    /// One level for each distinct key, in the order of their first rows.
    pub(crate) fn of<K: Copy + Eq + std::hash::Hash>(
        keys: impl Iterator<Item = K>,
        spell: impl Fn(K) -> String,
    ) -> Self {
        let (mut known, mut levels, mut last) = (HashMap::new(), Vec::new(), None);
        let code = |key| match last {
            Some((same, code)) if same == key => code,
            _ => {
                let code = *known.entry(key).or_insert_with(|| {
                    levels.push(spell(key));
                    levels.len() as u32 - 1
                });
                last.insert((key, code)).1
            }
        };
        Self {
            codes: keys.map(code).collect(),
            levels,
        }
    }

    /// These rows, with only the levels that they have.
    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        let mut places = vec![None; self.levels.len()];
        rows.iter()
            .for_each(|&row| places[self.codes[row] as usize] = Some(0));
        let mut levels = Vec::new();
        for (place, level) in places
            .iter_mut()
            .zip(&self.levels)
            .filter(|(place, _)| place.is_some())
        {
            *place = Some(levels.len() as u32);
            levels.push(level.clone());
        }
        Self {
            codes: rows
                .iter()
                .filter_map(|&row| places[self.codes[row] as usize])
                .collect(),
            levels,
        }
    }

    /// One level for each pair that occurs.
    pub(crate) fn crossed(&self, other: &Self) -> Self {
        let pairs = self.codes.iter().zip(&other.codes);
        Self::of(pairs, |(&a, &b)| {
            format!("{}, {}", self.levels[a as usize], other.levels[b as usize])
        })
    }

    /// Each row's `number` for its level.
    pub(super) fn mapped(&self, number: impl Fn(&str) -> Option<f64>) -> Option<Vec<f64>> {
        let known = |level: &String| {
            if level.is_empty() {
                Some(f64::NAN)
            } else {
                number(level)
            }
        };
        let numbers = Vec::from_iter(self.levels.iter().map(known));
        self.codes
            .iter()
            .map(|&code| numbers[code as usize])
            .collect()
    }
}

impl Values {
    pub(crate) fn is_missing(&self, row: usize) -> bool {
        match self {
            Self::Numbers(numbers) => numbers[row].is_nan(),
            Self::Levels(Levels { levels, codes }) => levels[codes[row] as usize].is_empty(),
        }
    }

    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        match self {
            Self::Numbers(numbers) => Self::Numbers(rows.iter().map(|&row| numbers[row]).collect()),
            Self::Levels(levels) => Self::Levels(levels.select(rows)),
        }
    }

    /// `None` if a level is no number.
    pub(crate) fn into_numbers(self) -> Option<Vec<f64>> {
        match self {
            Self::Numbers(numbers) => Some(numbers),
            Self::Levels(levels) => levels.mapped(number_of),
        }
    }

    pub(crate) fn into_levels(self) -> Levels {
        match self {
            Self::Levels(levels) => levels,
            // Adding zero turns −0 into 0.
            Self::Numbers(numbers) => Levels::of(
                numbers
                    .iter()
                    .map(|x| (!x.is_nan()).then(|| (x + 0.0).to_bits())),
                |bits| bits.map_or(String::new(), |bits| f64::from_bits(bits).to_string()),
            ),
        }
    }
}
