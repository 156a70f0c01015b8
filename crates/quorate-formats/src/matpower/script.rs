//! Carries out the statements of a case. One that might change it and cannot be carried out is refused.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::arithmetic::Scope;
use super::row::Row;
use super::statements::{Piece, statements};
use super::{CaseError, Flaw};

const TABLES: [&str; 12] = [
    "baseMVA",
    "bus",
    "gen",
    "branch",
    "gencost",
    "dcline",
    "dclinecost",
    "one_area",
    "bus_rows",
    "gen_rows",
    "branch_rows",
    "dcline_rows",
];
/// With these, a case adds its own variables, constraints and costs.
const EXTENSIONS: [&str; 11] = [
    "A", "l", "u", "N", "fparm", "H", "Cw", "z0", "zl", "zu", "userfcn",
];
/// These hold numbers that no optimal power flow uses.
const REMARKS: [&str; 2] = ["version", "areas"];

/// Each function that numbers columns, and its values in order, with the names of `define_constants`.
const CONSTANTS: [(&str, &str); 4] = [
    (
        "idx_bus",
        "PQ 1 PV 2 REF 3 NONE 4 BUS_I 1 BUS_TYPE 2 PD 3 QD 4 GS 5 BS 6 BUS_AREA 7 VM 8 VA 9 \
         BASE_KV 10 ZONE 11 VMAX 12 VMIN 13 LAM_P 14 LAM_Q 15 MU_VMAX 16 MU_VMIN 17",
    ),
    (
        "idx_brch",
        "F_BUS 1 T_BUS 2 BR_R 3 BR_X 4 BR_B 5 RATE_A 6 RATE_B 7 RATE_C 8 TAP 9 SHIFT 10 \
         BR_STATUS 11 PF 14 QF 15 PT 16 QT 17 MU_SF 18 MU_ST 19 ANGMIN 12 ANGMAX 13",
    ),
    (
        "idx_gen",
        "GEN_BUS 1 PG 2 QG 3 QMAX 4 QMIN 5 VG 6 MBASE 7 GEN_STATUS 8 PMAX 9 PMIN 10",
    ),
    (
        "idx_cost",
        "PW_LINEAR 1 POLYNOMIAL 2 MODEL 1 STARTUP 2 SHUTDOWN 3 NCOST 4 COST 5",
    ),
];

/// What a case leaves behind.
pub(super) struct Fields {
    pub tables: HashMap<&'static str, Vec<Row>>,
    /// The other fields that hold numbers.
    pub unused: BTreeSet<String>,
}

#[derive(Default)]
struct Script {
    scope: Scope,
    unused: BTreeSet<String>,
    /// The variable that holds the case.
    case: Option<String>,
    /// For each open block: whether its statements count.
    blocks: Vec<bool>,
}

pub(super) fn run(text: &str) -> Result<Fields, Flaw> {
    let mut script = Script::default();
    for statement in statements(text)? {
        let is_live = !script.blocks.contains(&false);
        if is_live && statement[0].text == "return" {
            break;
        } else if is_live && script.take_table(&statement)? {
            continue;
        }
        let code = Vec::from_iter(statement.iter().map(|piece| piece.text)).join(" ");
        let done = script.carry_out(&code, statement[0].line, is_live);
        done.map_err(|fault| Flaw::new(statement[0].line, &code, fault))?;
    }
    Ok(Fields {
        tables: script.scope.tables,
        unused: script.unused,
    })
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// The `mpc` and `bus` of `mpc.bus(1, 2)`, and the rest.
fn field_of(target: &str) -> Option<(&str, &str, &str)> {
    let (case, path) = target.trim().split_once('.')?;
    let (field, rest) = path.split_at(path.find(['(', '{', '.', ' ']).unwrap_or(path.len()));
    (is_name(case) && is_name(field)).then_some((case, field, rest))
}

fn constants(list: &str) -> impl Iterator<Item = (&str, f64)> {
    let mut words = list.split_whitespace();
    std::iter::from_fn(move || Some((words.next()?, words.next()?.parse().ok()?)))
}

impl Script {
    /// The table that a field is, if it is one of this case's.
    fn table(&mut self, case: &str, field: &str) -> Option<&'static str> {
        let table = TABLES.into_iter().find(|&table| table == field)?;
        (self.case.get_or_insert_with(|| case.into()) == case).then_some(table)
    }

    /// Reads `mpc.bus = [ ... ]`, and tells whether the statement is of that form.
    fn take_table(&mut self, statement: &[Piece]) -> Result<bool, Flaw> {
        let mut body = statement.to_vec();
        let mut open = || {
            let (target, value) = body[0].text.split_once('=')?;
            let (case, field, _) = field_of(target).filter(|(.., rest)| rest.is_empty())?;
            body[0].text = value.trim_start().strip_prefix('[')?;
            let last = body.last_mut()?;
            (last.text, last.is_continued) = (last.text.strip_suffix(']')?, false);
            self.table(case, field)
        };
        let Some(table) = open() else {
            return Ok(false);
        };
        let rows = self.rows(&body)?;
        self.scope.tables.insert(table, rows);
        Ok(true)
    }

    fn rows(&self, body: &[Piece]) -> Result<Vec<Row>, Flaw> {
        let (mut rows, mut cells) = (Vec::new(), Vec::new());
        for &Piece {
            line,
            text,
            is_continued,
        } in body
        {
            let mut parts = text.split(';').peekable();
            while let Some(part) = parts.next() {
                let words = part.split(|c: char| c == ',' || c.is_whitespace());
                for word in words.filter(|word| !word.is_empty()) {
                    let plain = fast_float2::parse::<f64, _>(word)
                        .ok()
                        .filter(|x| !x.is_nan());
                    let value = plain.or_else(|| self.scope.number(word));
                    cells.push(value.ok_or_else(|| Flaw::new(line, word, CaseError::NotANumber))?);
                }
                if !cells.is_empty() && (parts.peek().is_some() || !is_continued) {
                    rows.push(Row {
                        line,
                        cells: std::mem::take(&mut cells),
                    });
                }
            }
        }
        Ok(rows)
    }

    fn carry_out(&mut self, code: &str, line: usize, is_live: bool) -> Result<(), CaseError> {
        let (word, rest) = code.split_at(code.find([' ', '\t', '(']).unwrap_or(code.len()));
        match word {
            "if" | "for" | "while" | "switch" | "try" if !is_live => self.blocks.push(false),
            "if" => {
                let condition = self.scope.number(rest).ok_or(CaseError::Statement)?;
                self.blocks.push(condition != 0.0);
            }
            "else" if rest.is_empty() => self
                .blocks
                .last_mut()
                .into_iter()
                .for_each(|counts| *counts ^= true),
            "else" | "elseif" | "for" | "while" => return Err(CaseError::Statement),
            "end" | "endif" | "endfunction" => drop(self.blocks.pop()),
            _ if !is_live => {}
            "function" if self.scope.tables.is_empty() => {
                let result = rest.split_once('=').map(|(result, _)| result.trim());
                self.case = result.filter(|result| is_name(result)).map(String::from);
            }
            "define_constants" => {
                let all = CONSTANTS.iter().flat_map(|(_, list)| constants(list));
                self.scope
                    .numbers
                    .extend(all.map(|(name, x)| (name.into(), x)));
            }
            _ => {
                let (target, value) = code.split_once('=').ok_or(CaseError::Statement)?;
                self.assign(target.trim(), value.trim(), line)?;
            }
        }
        Ok(())
    }

    fn assign(&mut self, target: &str, value: &str, line: usize) -> Result<(), CaseError> {
        if let Some((case, field, rest)) = field_of(target) {
            let done = match self.table(case, field) {
                Some("baseMVA") if rest.is_empty() => self.scope.number(value).map(|base| {
                    self.scope.tables.insert(
                        "baseMVA",
                        vec![Row {
                            line,
                            cells: vec![base],
                        }],
                    );
                }),
                Some(_) => self.scope.assign(target, value),
                None => return self.pass_over(field, value),
            };
            return done.ok_or(CaseError::Statement);
        }
        let is_blank =
            ["[]", "struct", "struct()"].contains(&value) && self.scope.tables.is_empty();
        let names = target
            .strip_prefix('[')
            .and_then(|list| list.strip_suffix(']'));
        let values = match CONSTANTS.iter().find(|(function, _)| *function == value) {
            Some((_, list)) => constants(list).map(|(_, x)| x).collect(),
            None => Vec::from_iter(self.scope.number(value)),
        };
        let names = names.unwrap_or(target).split([',', ' ', '\t']);
        for (k, name) in names.filter(|name| !name.is_empty()).enumerate() {
            let is_case = name == self.case.as_deref().unwrap_or("mpc");
            if !(is_name(name) || name == "~") || (is_case && !is_blank) {
                return Err(CaseError::Statement);
            }
            // A variable with no value is refused only where it is used.
            let value = values.get(k).copied().unwrap_or(f64::NAN);
            self.scope
                .numbers
                .extend((!is_case).then(|| (name.into(), value)));
        }
        Ok(())
    }

    fn pass_over(&mut self, field: &str, value: &str) -> Result<(), CaseError> {
        let is_empty = value.trim_matches(['[', ']', ' ']).is_empty();
        if let Some(name) = EXTENSIONS
            .into_iter()
            .find(|&name| name == field && !is_empty)
        {
            return Err(CaseError::Extension(name));
        } else if TABLES.contains(&field) {
            return Err(CaseError::Statement);
        }
        let is_names = value
            .trim_start_matches(['{', ' '])
            .starts_with(['\'', '"']);
        if !(is_empty || is_names || REMARKS.contains(&field)) {
            self.unused.insert(field.into());
        }
        Ok(())
    }
}
