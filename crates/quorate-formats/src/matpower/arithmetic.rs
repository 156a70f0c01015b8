//! MATLAB's plain arithmetic, on numbers and on columns of a case's tables. Anything else has no value.

use foldhash::HashMap;

use super::row::Row;

const DEEPEST: usize = 32;
const LONGEST_LIST: usize = 64;

/// What a case has defined so far.
#[derive(Default)]
pub(super) struct Scope {
    pub numbers: HashMap<String, f64>,
    pub tables: HashMap<&'static str, Vec<Row>>,
}

/// A matrix, by rows.
pub(super) struct Value {
    width: usize,
    cells: Vec<f64>,
}

/// Some cells of a table. Rows and columns count from 0, and exist.
struct Selection {
    table: &'static str,
    rows: Vec<usize>,
    columns: Vec<usize>,
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self {
            width: 1,
            cells: vec![number],
        }
    }
}

impl Value {
    fn number(&self) -> Option<f64> {
        (self.cells.len() == 1).then(|| self.cells[0])
    }

    fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        self.cells.iter_mut().for_each(|x| *x = function(*x));
        self
    }

    /// Cell by cell. A lone number goes with every cell.
    fn combine(mut self, other: Self, operation: fn(f64, f64) -> f64) -> Option<Self> {
        match (self.number(), other.number()) {
            (_, Some(y)) => Some(self.map(|x| operation(x, y))),
            (Some(x), _) => Some(other.map(|y| operation(x, y))),
            _ if (self.width, self.cells.len()) != (other.width, other.cells.len()) => None,
            _ => {
                self.cells
                    .iter_mut()
                    .zip(other.cells)
                    .for_each(|(x, y)| *x = operation(*x, y));
                Some(self)
            }
        }
    }
}

impl Scope {
    /// The value of `text`, if that is one number.
    pub fn number(&self, text: &str) -> Option<f64> {
        self.whole(text, Parser::sum)?
            .number()
            .filter(|x| !x.is_nan())
    }

    /// Carries out `target = value`, where the target is like `mpc.bus(:, [PD QD])`.
    pub fn assign(&mut self, target: &str, value: &str) -> Option<()> {
        let target = self.whole(target, |parser| {
            parser.name().and_then(|_| parser.selection())
        })?;
        let blank = Value {
            width: target.columns.len(),
            cells: vec![0.0; target.rows.len() * target.columns.len()],
        };
        let count = blank.cells.len();
        let value = blank.combine(self.whole(value, Parser::sum)?, |_, new| new)?;
        if value.cells.len() != count || value.cells.iter().any(|x| x.is_nan()) {
            return None;
        }
        let (table, mut cells) = (self.tables.get_mut(target.table)?, value.cells.into_iter());
        for row in target.rows {
            for &column in &target.columns {
                table[row].cells[column] = cells.next()?;
            }
        }
        Some(())
    }

    fn whole<'a, T>(
        &'a self,
        text: &'a str,
        read: impl FnOnce(&mut Parser<'a>) -> Option<T>,
    ) -> Option<T> {
        let mut parser = Parser {
            scope: self,
            rest: text,
            depth: 0,
        };
        read(&mut parser).filter(|_| parser.rest.trim().is_empty())
    }
}

struct Parser<'a> {
    scope: &'a Scope,
    rest: &'a str,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn skip(&mut self, sign: &str) -> bool {
        let after = self.rest.trim_start().strip_prefix(sign);
        after.map(|after| self.rest = after).is_some()
    }

    fn expect(&mut self, sign: &str) -> Option<()> {
        self.skip(sign).then_some(())
    }

    fn name(&mut self) -> Option<&'a str> {
        let text = self.rest.trim_start();
        let rest = text.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '_');
        text.starts_with(|c: char| c.is_ascii_alphabetic())
            .then(|| {
                self.rest = rest;
                &text[..text.len() - rest.len()]
            })
    }

    fn sum(&mut self) -> Option<Value> {
        self.depth += 1;
        (self.depth <= DEEPEST).then_some(())?;
        let mut value = self.product()?;
        while self.rest.trim_start().starts_with(['+', '-']) {
            value = value.combine(self.product()?, |x, y| x + y)?;
        }
        self.depth -= 1;
        Some(value)
    }

    /// Between two matrices, `*` and `/` would not work cell by cell.
    fn product(&mut self) -> Option<Value> {
        let mut value = self.signed(Self::power)?;
        while let Some(sign) = ["*", ".*", "/", "./"]
            .into_iter()
            .find(|sign| self.skip(sign))
        {
            let other = self.signed(Self::power)?;
            value = match sign {
                "*" if value.number().or(other.number()).is_none() => return None,
                "/" if other.number().is_none() => return None,
                "*" | ".*" => value.combine(other, |x, y| x * y)?,
                _ => value.combine(other, |x, y| x / y)?,
            };
        }
        Some(value)
    }

    fn signed(&mut self, operand: fn(&mut Self) -> Option<Value>) -> Option<Value> {
        let mut factor = 1.0;
        while let Some(sign) = ["+", "-"].into_iter().find(|sign| self.skip(sign)) {
            factor *= if sign == "-" { -1.0 } else { 1.0 };
        }
        Some(operand(self)?.map(|x| factor * x))
    }

    fn power(&mut self) -> Option<Value> {
        let mut value = self.atom()?;
        while self.skip(".^") || (value.number().is_some() && self.skip("^")) {
            let exponent = self.signed(Self::atom)?.number()?;
            value = value.map(|x| x.powf(exponent));
        }
        Some(value)
    }

    fn atom(&mut self) -> Option<Value> {
        if self.skip("(") {
            return self.sum().filter(|_| self.skip(")"));
        }
        let Some(name) = self.name() else {
            let text = Some(self.rest.trim_start()).filter(|text| !text.starts_with(['+', '-']))?;
            let (number, length) = fast_float2::parse_partial::<f64, _>(text).ok()?;
            self.rest = &text[length..];
            return Some(number.into());
        };
        if let Some(&number) = self.scope.numbers.get(name) {
            return Some(number.into());
        }
        let function = match name {
            "pi" => return Some(std::f64::consts::PI.into()),
            "Inf" | "inf" => return Some(f64::INFINITY.into()),
            "true" | "false" => return Some(f64::from(name == "true").into()),
            "sqrt" => f64::sqrt,
            "abs" => f64::abs,
            "sin" => f64::sin,
            "cos" => f64::cos,
            "tan" => f64::tan,
            "asin" => f64::asin,
            "acos" => f64::acos,
            "atan" => f64::atan,
            _ => return self.selected_cells(),
        };
        self.rest.trim_start().starts_with('(').then_some(())?;
        Some(self.atom()?.map(function))
    }

    fn selected_cells(&mut self) -> Option<Value> {
        let Selection {
            table,
            rows,
            columns,
        } = self.selection()?;
        let table = &self.scope.tables[table];
        let cells = |row: usize| columns.iter().map(move |&column| table[row].cells[column]);
        Some(Value {
            width: columns.len(),
            cells: rows.into_iter().flat_map(cells).collect(),
        })
    }

    /// What follows `mpc`: `.baseMVA`, or `.bus(ROWS, COLUMNS)`.
    fn selection(&mut self) -> Option<Selection> {
        self.expect(".")?;
        let (&table, all) = self.scope.tables.get_key_value(self.name()?)?;
        let width = all.iter().map(|row| row.cells.len()).min()?;
        let (mut rows, mut columns) = (Vec::from_iter(0..all.len()), Vec::from_iter(0..width));
        if self.skip("(") {
            rows = self.indices(all.len())?;
            self.expect(",")?;
            columns = self.indices(width)?;
            self.expect(")")?;
        }
        Some(Selection {
            table,
            rows,
            columns,
        })
    }

    fn indices(&mut self, count: usize) -> Option<Vec<usize>> {
        let index = |value: Value| {
            let is_there = |k: &f64| k.fract() == 0.0 && (1.0..=count as f64).contains(k);
            Some(value.number().filter(is_there)? as usize - 1)
        };
        if self.skip(":") {
            return Some((0..count).collect());
        } else if !self.skip("[") {
            return Some(vec![index(self.sum()?)?]);
        }
        let mut list = Vec::new();
        self.depth += 1;
        while !self.skip("]") {
            (list.len() < LONGEST_LIST && self.depth <= DEEPEST).then_some(())?;
            list.push(index(self.atom()?)?);
            self.skip(",");
        }
        self.depth -= 1;
        Some(list)
    }
}
