//! What a site shows of a column in Table 1, so that no figure rests on fewer rows than its floor.

use crate::design::moments::Accumulator;
use crate::design::quantiles::Sorted;
use crate::formula::Levels;

/// What may be shown of one column, in one group.
#[derive(Default)]
pub(super) struct Shown {
    pub missing: usize,
    pub withheld: usize,
    pub sums: Accumulator,
    pub sorted: Sorted,
    pub levels: Vec<(String, usize)>,
}

/// Withholds each count below the floor, and then the smallest others, until those that are withheld
/// are at least two and reach the floor together. `counts` keeps the rest.
fn suppress<T>(counts: &mut Vec<(T, usize)>, floor: usize) -> usize {
    counts.retain(|(_, count)| *count > 0);
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    let (mut cells, mut withheld) = (0, 0);
    while let Some((_, count)) =
        counts.pop_if(|(_, count)| *count < floor || (cells > 0 && (cells < 2 || withheld < floor)))
    {
        (cells, withheld) = (cells + 1, withheld + count);
    }
    withheld
}

pub(super) fn show_levels(column: &Levels, rows: &[usize], floor: usize) -> Shown {
    let mut levels = Vec::from_iter(column.levels.iter().map(|level| (level, 0)));
    rows.iter()
        .for_each(|&row| levels[column.codes[row] as usize].1 += 1);
    let missing = levels
        .extract_if(.., |(level, _)| level.is_empty())
        .map(|(_, count)| count)
        .sum();
    let withheld = suppress(&mut levels, floor);
    Shown {
        missing,
        withheld,
        levels: levels
            .into_iter()
            .map(|(level, count)| (level.clone(), count))
            .collect(),
        ..Shown::default()
    }
}

/// The mean of a column that nearly always has one value would count the rows that have another.
pub(super) fn show_numbers(column: &[f64], rows: &[usize], floor: usize) -> Shown {
    let mut values = Vec::from_iter(rows.iter().map(|&row| column[row]).filter(|x| !x.is_nan()));
    values.sort_by(f64::total_cmp);
    let (missing, usual) = (
        rows.len() - values.len(),
        values
            .chunk_by(|a, b| a == b)
            .map(<[f64]>::len)
            .max()
            .unwrap_or(0),
    );
    if values.len() < floor
        || (2 * usual >= values.len() && (1..floor).contains(&(values.len() - usual)))
    {
        return Shown {
            missing,
            withheld: values.len(),
            ..Shown::default()
        };
    }
    let mut sums = Accumulator::default();
    values.iter().for_each(|&x| sums.add(x, 1.0));
    Shown {
        missing,
        sums,
        sorted: Sorted::new(values, floor),
        ..Shown::default()
    }
}
