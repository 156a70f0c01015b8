//! The algebra of a formula's right side (Wilkinson and Rogers 1973), by R's rules.

use std::collections::{HashMap, HashSet};

use quorate_formats::table::name_key;

use super::syntax::{Expression, Kind, Mistake, Operator};
use super::variable::Variable;

/// The most terms that one product may give.
const MOST_CROSSED: usize = 10_000;

/// Places among the variables, ascending.
type Term = Vec<usize>;

/// What a right side stands for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Terms {
    /// In the order in which they first appear. One that was taken out again is in no term.
    pub(crate) variables: Vec<Variable>,
    /// Main effects first, then interactions of two, and so on.
    pub(crate) terms: Vec<Term>,
    pub(crate) lacks_intercept: bool,
    pub(crate) offsets: Vec<Expression>,
    pub(crate) strata: Vec<Variable>,
    /// What the groups of a random intercept are, and how that was written.
    pub(crate) random: Option<(Variable, String)>,
}

struct Expander<'a> {
    found: Terms,
    /// Each variable's place, by its name.
    places: HashMap<String, usize>,
    dot: &'a [String],
}

fn distinct(terms: impl IntoIterator<Item = Term>) -> Vec<Term> {
    let mut seen = HashSet::new();
    terms
        .into_iter()
        .filter(|term| seen.insert(term.clone()))
        .collect()
}

fn joined(a: &[usize], b: &[usize]) -> Term {
    let mut term = [a, b].concat();
    term.sort_unstable();
    term.dedup();
    term
}

fn crossed(left: &[Term], right: &[Term], at: &Expression) -> Result<Vec<Term>, Mistake> {
    if left.len() * right.len() > 20 * MOST_CROSSED {
        return too_many(at);
    }
    let terms = distinct(
        left.iter()
            .flat_map(|a| right.iter().map(move |b| joined(a, b))),
    );
    if terms.len() > MOST_CROSSED {
        too_many(at)
    } else {
        Ok(terms)
    }
}

fn too_many<T>(at: &Expression) -> Result<T, Mistake> {
    at.mistake(format!(
        "this gives over {MOST_CROSSED} interactions, which is the limit."
    ))
}

impl Terms {
    /// `dot` has the columns that a dot stands for.
    pub(super) fn expand(right: &Expression, dot: &[String]) -> Result<Self, Mistake> {
        let mut expander = Expander {
            found: Self::default(),
            places: HashMap::new(),
            dot,
        };
        let mut terms = expander.sum(right, true)?;
        terms.sort_by_key(Vec::len);
        Ok(Self {
            terms,
            ..expander.found
        })
    }

    /// The variables that are in a term.
    pub(crate) fn used(&self) -> impl Iterator<Item = (usize, &Variable)> {
        let used: HashSet<usize> = self.terms.iter().flatten().copied().collect();
        self.variables
            .iter()
            .enumerate()
            .filter(move |(place, _)| used.contains(place))
    }

    /// Whether the rest of a term, without `variable`, lies within an earlier one. The variable's
    /// first level then needs no feature.
    pub(crate) fn has_margin(&self, term: usize, variable: usize) -> bool {
        let rest = || {
            self.terms[term]
                .iter()
                .filter(move |&&other| other != variable)
        };
        rest().next().is_none()
            || self.terms[..term]
                .iter()
                .any(|earlier| rest().all(|other| earlier.contains(other)))
    }
}

impl Expander<'_> {
    fn place(&mut self, variable: Variable, at: &Expression) -> Result<Term, Mistake> {
        let variables = &mut self.found.variables;
        let respelled = || {
            variables
                .iter()
                .position(|other| !variable.is_column() && other.key == variable.key)
        };
        let place = *self
            .places
            .entry(name_key(&variable.name))
            .or_insert_with(|| respelled().unwrap_or(variables.len()));
        match variables.get(place) {
            Some(other) if other.key != variable.key => {
                return at.mistake(format!(
                    "another term is named {} too. Write one in I().",
                    other.name
                ));
            }
            Some(_) => {}
            None => variables.push(variable),
        }
        Ok(vec![place])
    }

    /// The outermost sum, in which the intercept and the special terms may stand.
    fn sum(&mut self, part: &Expression, is_added: bool) -> Result<Vec<Term>, Mistake> {
        let found = &mut self.found;
        match &part.kind {
            Kind::Binary(Operator::Plus, left, right) => {
                return Ok(distinct(
                    [self.sum(left, is_added)?, self.sum(right, is_added)?].concat(),
                ));
            }
            Kind::Binary(Operator::Minus, left, right) => {
                let (mut kept, removed) = (
                    self.sum(left, is_added)?,
                    HashSet::<Term>::from_iter(self.sum(right, !is_added)?),
                );
                kept.retain(|term| !removed.contains(term));
                return Ok(kept);
            }
            Kind::Negative(inner) => drop(self.sum(inner, !is_added)?),
            &Kind::Number(x) if x == 0.0 || x == 1.0 => {
                found.lacks_intercept = (x == 0.0) == is_added
            }
            Kind::Call(name, arguments) if is_added && name == "offset" => match &arguments[..] {
                [offset]
                    if found
                        .offsets
                        .iter()
                        .any(|other| other.key() == offset.key()) => {}
                [offset] => found.offsets.push(offset.check().map(|()| offset.clone())?),
                _ => return part.mistake("offset() takes one argument."),
            },
            Kind::Call(name, arguments) if is_added && name == "strata" => {
                arguments
                    .iter()
                    .try_for_each(|by| Variable::new(by).map(|by| found.strata.push(by)))?;
            }
            Kind::Parentheses(inner) => {
                match &inner.kind {
                    Kind::Binary(Operator::Or, effect, _) if effect.as_number() != Some(1.0) => {
                        return effect.mistake("only the intercept can be random, as in (1 | g). Put a condition in I().");
                    }
                    Kind::Binary(Operator::Or, ..) if found.random.is_some() || !is_added => {
                        return part.mistake("a model takes one random intercept.");
                    }
                    Kind::Binary(Operator::Or, _, by) if matches!(by.kind, Kind::Binary(..)) => {
                        return by.mistake("a random intercept takes one column, or site().");
                    }
                    Kind::Binary(Operator::Or, _, by) => {
                        found.random = Some((
                            Variable::new(by)?,
                            by.as_column().unwrap_or(&by.text).into(),
                        ))
                    }
                    _ => return self.sum(inner, is_added),
                }
            }
            _ => return self.product(part),
        }
        Ok(Vec::new())
    }

    fn product(&mut self, part: &Expression) -> Result<Vec<Term>, Mistake> {
        let (operator, left, right) = match &part.kind {
            Kind::Dot => {
                return self
                    .dot
                    .iter()
                    .map(|name| self.place(Variable::column(name), part))
                    .collect();
            }
            Kind::Column(_) | Kind::Call(..) => {
                return Ok(vec![self.place(Variable::new(part)?, part)?]);
            }
            Kind::Parentheses(inner) => return self.product(inner),
            Kind::Binary(operator, left, right) => (*operator, self.product(left)?, right),
            Kind::Text(_) => return part.mistake("a column's name takes `backticks`, not quotes."),
            _ => return part.mistake("this is no term. Put arithmetic in I(), as in I(2 * x)."),
        };
        if operator == Operator::Power {
            let Some(degree) = right
                .as_number()
                .filter(|degree| *degree >= 1.0 && degree.fract() == 0.0)
            else {
                return right.mistake("among terms, ^ takes a whole number. Put a power in I().");
            };
            if left.len() == 1 {
                return part.mistake("among terms, ^ gives interactions, and would change nothing here. Put a power in I(), as in I(x^2).");
            }
            return (1..left.len().min(degree as usize))
                .try_fold(left.clone(), |terms, _| crossed(&left, &terms, part));
        }
        let is_formula_operator = matches!(
            operator,
            Operator::Plus | Operator::Minus | Operator::Times | Operator::Over | Operator::Colon
        );
        if !is_formula_operator {
            return part.mistake("this cannot stand among terms. Put a condition in I(), and a random intercept in parentheses.");
        }
        let right = self.product(right)?;
        Ok(distinct(match operator {
            Operator::Plus => [left, right].concat(),
            Operator::Minus => left
                .into_iter()
                .filter(|term| !right.contains(term))
                .collect(),
            Operator::Times => [&left[..], &right, &crossed(&left, &right, part)?].concat(),
            Operator::Over => [
                &left[..],
                &crossed(&[joined(&left.concat(), &[])], &right, part)?,
            ]
            .concat(),
            _ => crossed(&left, &right, part)?,
        }))
    }
}
