//! Finds the tables of numbers in the MATLAB text of a case.

use foldhash::HashMap;

use super::{CaseError, Flaw};

/// One row of a table.
pub(super) struct Row {
    line: usize,
    pub cells: Vec<f64>,
}

impl Row {
    pub fn fail<T>(&self, fault: CaseError) -> Result<T, Flaw> {
        Err(Flaw::new(self.line, "", fault))
    }

    pub fn require(&self, holds: bool, otherwise: &'static str) -> Result<(), Flaw> {
        if holds {
            Ok(())
        } else {
            self.fail(CaseError::Invalid(otherwise))
        }
    }

    /// The first `needed` cells, of which those at `finite` must be finite.
    pub fn first(&self, needed: usize, finite: &[usize]) -> Result<&[f64], Flaw> {
        let found = self.cells.len();
        if found < needed {
            return self.fail(CaseError::Width { found, needed });
        }
        self.require(
            finite.iter().all(|&k| self.cells[k].is_finite()),
            "a number is infinite",
        )?;
        Ok(&self.cells[..needed])
    }
}

const TABLES: [&str; 6] = ["baseMVA", "bus", "gen", "branch", "gencost", "dcline"];

/// The rows of each of `TABLES` that the text assigns to a field of a structure.
pub(super) fn tables(text: &str) -> Result<HashMap<&str, Vec<Row>>, Flaw> {
    let mut tables: HashMap<&str, Vec<Row>> = HashMap::default();
    let mut open: Option<(&str, usize)> = None;
    let (mut cells, mut comment_depth) = (Vec::new(), 0_usize);
    for (line, content) in (1..).zip(text.lines()) {
        match content.trim() {
            "%{" => comment_depth += 1,
            "%}" => comment_depth = comment_depth.saturating_sub(1),
            _ => {}
        }
        let code = content
            .split(['%', '#'])
            .next()
            .filter(|_| comment_depth == 0);
        let code = code.unwrap_or_default();
        let (mut rest, is_continued) = code
            .split_once("...")
            .map_or((code, false), |c| (c.0, true));
        let mut is_scalar = false;
        if open.is_none() {
            let Some((target, value)) = rest.split_once('=') else {
                continue;
            };
            let Some((_, field)) = target.trim().split_once('.') else {
                continue;
            };
            let name = field.split('(').next().unwrap_or_default().trim();
            if !TABLES.contains(&name) {
                continue;
            }
            let inside = value.trim_start().strip_prefix('[');
            is_scalar = name == "baseMVA";
            if name != field || (inside.is_none() && !is_scalar) {
                return Err(Flaw::new(line, code.trim(), CaseError::Statement));
            }
            tables.insert(name, Vec::new());
            (open, rest) = (Some((name, line)), inside.unwrap_or(value));
        }
        let (body, after) = rest
            .split_once(']')
            .map_or((rest, None), |(b, a)| (b, Some(a)));
        let rows = tables.entry(open.map_or("", |(name, _)| name)).or_default();
        let mut pieces = body.split(';').peekable();
        while let Some(piece) = pieces.next() {
            for word in piece
                .split(|c: char| c == ',' || c.is_whitespace())
                .filter(|w| !w.is_empty())
            {
                let value = fast_float2::parse::<f64, _>(word)
                    .ok()
                    .filter(|value| !value.is_nan());
                cells.push(value.ok_or_else(|| Flaw::new(line, word, CaseError::NotANumber))?);
            }
            if !cells.is_empty() && (pieces.peek().is_some() || !is_continued) {
                rows.push(Row {
                    line,
                    cells: std::mem::take(&mut cells),
                });
            }
        }
        if after.is_some_and(|after| !after.trim().trim_end_matches(';').is_empty()) {
            return Err(Flaw::new(line, code.trim(), CaseError::Statement));
        } else if after.is_some() || is_scalar {
            open = None;
        }
    }
    open.map_or(Ok(tables), |(_, line)| {
        Err(Flaw::new(line, "", CaseError::Unclosed))
    })
}
