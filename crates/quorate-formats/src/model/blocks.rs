//! `.dec` files, which sort a model's rows into blocks, and the cutting of a model along them.

use std::path::Path;

use foldhash::{HashMap, HashSet};

use super::error::{Flaw, ModelError};
use super::{Column, Model};
use crate::{FileError, text};

/// A model's rows and columns, sorted into blocks.
///
/// A row in no block is *linking*. A column belongs to each block in whose rows it stands, and
/// is *linking* if those are several. A column in no block's rows goes to the first block.
#[derive(Clone, Debug, PartialEq)]
pub struct Blocks {
    count: usize,
    row_block: Vec<Option<usize>>,
    /// The first of a column's blocks holds its cost and its part of the linking rows.
    column_blocks: Vec<Vec<usize>>,
}

/// What the names under a heading are.
#[derive(Clone, Copy)]
enum Listing {
    /// Those of the block with this label, or the linking rows.
    Rows(Option<usize>),
    /// They are only checked, since a column's blocks follow from its rows.
    Columns,
}

/// Reads the blocks of `model` from a `.dec` file.
pub fn read_blocks(path: &Path, model: &Model) -> Result<Blocks, FileError> {
    parse(&text::read_all(path)?, model).map_err(|flaw| flaw.in_file(path))
}

pub(super) fn parse(text: &str, model: &Model) -> Result<Blocks, Flaw> {
    let rows: HashMap<&str, usize> = model
        .rows
        .iter()
        .enumerate()
        .map(|(i, row)| (row.name.as_str(), i))
        .collect();
    let columns = HashSet::from_iter(model.columns.iter().map(|column| column.name.as_str()));
    let mut words = (1..).zip(text.lines()).flat_map(|(line, content)| {
        let content = content.split('\\').next().unwrap_or_default().trim();
        // A whole line may be one name with spaces in it.
        let is_name = rows.contains_key(content) || columns.contains(content);
        let words = content.split(move |c: char| !is_name && c.is_whitespace());
        words
            .filter(|word| !word.is_empty())
            .map(move |word| (line, word))
    });
    let mut row_block = vec![None; model.rows.len()];
    let mut is_listed = vec![false; model.rows.len()];
    let mut labels = Vec::new();

    let (mut declared, mut listing) = (None, None);
    while let Some((line, word)) = words.next() {
        let mut number = || {
            let (line, word) = words.next().unwrap_or((line, word));
            word.parse::<usize>()
                .map_err(|_| Flaw::new(line, word, ModelError::Expected("a whole number")))
        };
        let fail = |fault| Err(Flaw::new(line, word, fault));
        match (word.to_ascii_uppercase().as_str(), listing) {
            ("PRESOLVED", _) if number()? != 0 => return fail(ModelError::Presolved),
            ("PRESOLVED", _) => {}
            ("CONSDEFAULTMASTER" | "INCOMPLETE", _) => drop(number()?),
            ("NBLOCKS", _) => declared = Some((line, number()?)),
            ("BLOCK" | "BLOCKCONSS", _) => listing = Some(Listing::Rows(Some(number()?))),
            ("MASTERCONSS" | "MASTERCONS", _) => listing = Some(Listing::Rows(None)),
            ("BLOCKVARS" | "BLOCKVAR", _) => listing = number().map(|_| Some(Listing::Columns))?,
            (
                "LINKINGVARS" | "LINKINGVAR" | "MASTERVARS" | "MASTERVAR" | "STATICVARS"
                | "STATICVAR",
                _,
            ) => listing = Some(Listing::Columns),
            (_, Some(Listing::Columns)) if columns.contains(word) => {}
            (_, Some(Listing::Columns)) => return fail(ModelError::UnknownColumn),
            (_, None) => return fail(ModelError::Expected("NBLOCKS, BLOCK or MASTERCONSS")),
            (_, Some(Listing::Rows(label))) => {
                let Some(&i) = rows.get(word) else {
                    return fail(ModelError::UnknownRow);
                };
                if std::mem::replace(&mut is_listed[i], true) {
                    return fail(ModelError::RowInTwoBlocks);
                }
                row_block[i] = label;
                labels.extend(label);
            }
        }
    }
    labels.sort_unstable();
    labels.dedup();
    match declared {
        _ if labels.is_empty() => return Err(Flaw::new(1, "", ModelError::NoBlocks)),
        Some((line, said)) if said != labels.len() => {
            return Err(Flaw::new(
                line,
                "",
                ModelError::BlockCount {
                    said,
                    found: labels.len(),
                },
            ));
        }
        _ => {}
    }
    for block in row_block.iter_mut().flatten() {
        *block = labels.partition_point(|label| label < block);
    }
    Ok(Blocks::new(model, labels.len(), row_block))
}

impl Blocks {
    fn new(model: &Model, count: usize, row_block: Vec<Option<usize>>) -> Self {
        let mut column_blocks = vec![Vec::new(); model.columns.len()];
        let mut join = |j: usize, block: usize| {
            if !column_blocks[j].contains(&block) {
                column_blocks[j].push(block);
            }
        };
        for &(i, j, _) in &model.entries {
            row_block[i].into_iter().for_each(|block| join(j, block));
        }
        column_blocks
            .iter_mut()
            .filter(|blocks| blocks.is_empty())
            .for_each(|b| b.push(0));
        // A convex cost stays convex only if columns that multiply each other stay together.
        let mut is_settled = false;
        while !std::mem::replace(&mut is_settled, true) {
            for &(i, j, _) in &model.quadratic {
                let home = column_blocks[i][0].min(column_blocks[j][0]);
                for k in [i, j] {
                    if column_blocks[k][0] != home {
                        column_blocks[k].retain(|&block| block != home);
                        column_blocks[k].insert(0, home);
                        is_settled = false;
                    }
                }
            }
        }
        Self {
            count,
            row_block,
            column_blocks,
        }
    }

    /// The number of blocks.
    pub fn count(&self) -> usize {
        self.count
    }

    /// One block as a model, with the indices in it of the linking columns and the linking rows.
    /// Added up with those as agreed and shared, the blocks are `model`.
    pub fn cut(&self, model: &Model, block: usize) -> (Model, Vec<usize>, Vec<usize>) {
        let is_home = |j: usize| self.column_blocks[j][0] == block;
        let constant = if block == 0 { model.constant } else { 0.0 };
        let mut part = Model {
            maximize: model.maximize,
            constant,
            ..Model::default()
        };
        let (mut linking_columns, mut linking_rows) = (Vec::new(), Vec::new());

        let mut column_index = vec![usize::MAX; model.columns.len()];
        for (j, column) in model.columns.iter().enumerate() {
            if self.column_blocks[j].contains(&block) {
                column_index[j] = part.columns.len();
                let cost = if is_home(j) { column.cost } else { 0.0 };
                part.columns.push(Column {
                    cost,
                    ..column.clone()
                });
                linking_columns
                    .extend((self.column_blocks[j].len() > 1).then_some(column_index[j]));
            }
        }
        let squares = model.quadratic.iter().filter(|&&(i, _, _)| is_home(i));
        part.quadratic = squares
            .map(|&(i, j, q)| (column_index[i], column_index[j], q))
            .collect();

        // The first block with a term in a linking row holds the row's right side.
        let is_mine = |i: usize, j: usize| self.row_block[i].map_or(is_home(j), |b| b == block);
        let mut holder = self.row_block.clone();
        let mut is_touched = vec![false; model.rows.len()];
        for &(i, j, _) in &model.entries {
            holder[i].get_or_insert(self.column_blocks[j][0]);
            is_touched[i] |= is_mine(i, j);
        }
        let mut row_index = vec![usize::MAX; model.rows.len()];
        for (i, row) in model.rows.iter().enumerate() {
            let holds = holder[i].unwrap_or(0) == block;
            if holds || is_touched[i] {
                let side = |end: f64| if holds || end.is_infinite() { end } else { 0.0 };
                row_index[i] = part.add_row(row.name.clone(), side(row.lower), side(row.upper));
                linking_rows.extend(self.row_block[i].is_none().then_some(row_index[i]));
            }
        }
        let entries = model.entries.iter().filter(|&&(i, j, _)| is_mine(i, j));
        part.entries = entries
            .map(|&(i, j, a)| (row_index[i], column_index[j], a))
            .collect();
        if block == 0 {
            part.notes.clone_from(&model.notes);
        }
        (part, linking_columns, linking_rows)
    }
}
