//! Formulas and filters in R's syntax. They travel as text, and every node parses them itself.

mod evaluation;
mod syntax;
mod terms;
#[cfg(test)]
mod tests;
mod values;
mod variable;

use std::ops::Deref;
use std::str::FromStr;

use quorate_formats::table::name_key;
use quorate_net::Fault;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(crate) use evaluation::{Scope, nearest};
pub(crate) use syntax::Expression;
use syntax::{Kind, Mistake, Operator};
pub(crate) use terms::Terms;
pub(crate) use values::{Levels, Values};
pub(crate) use variable::{Coding, MOST_KNOTS, Variable, is_same_level};

/// What a dot stands for until the columns are known. Unicode keeps these out of any text.
const STAND_INS: [&str; 2] = ["\u{fdd0}", "\u{fdd1}"];

/// Something that is parsed from an option, together with that text.
#[derive(Clone, Debug)]
pub(crate) struct Parsed<T> {
    pub(crate) text: String,
    value: T,
}

/// What can be made of a tree.
pub(crate) trait Meaning: Sized {
    /// The error is a whole message, which shows the place in `text`.
    fn of(tree: Expression, text: &str) -> Result<Self, String>;
}

impl<T: Meaning> FromStr for Parsed<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let tree = Expression::parse(text).map_err(|mistake| mistake.shown_in(text))?;
        Ok(Self {
            value: T::of(tree, text)?,
            text: text.into(),
        })
    }
}

impl<T> Deref for Parsed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> Serialize for Parsed<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.text.serialize(serializer)
    }
}

impl<'de, T: Meaning> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}

impl Meaning for Expression {
    fn of(tree: Expression, text: &str) -> Result<Self, String> {
        tree.check()
            .map(|()| tree)
            .map_err(|mistake| mistake.shown_in(text))
    }
}

impl Variable {
    /// An option's value: a call such as `site()`, or else a column's name as it stands.
    pub(crate) fn of_option(text: &str) -> Self {
        let call = Expression::parse(text)
            .ok()
            .filter(|tree| !matches!(tree.kind, Kind::Binary(..)));
        let parsed = call.filter(|tree| matches!(tree.kind, Kind::Call(..) | Kind::Column(_)));
        parsed
            .and_then(|tree| Self::new(&tree).ok())
            .unwrap_or_else(|| Self::column(text))
    }
}

/// A formula's left side.
#[derive(Clone, Debug)]
pub(crate) struct Response {
    /// The target, which for survival is the event.
    pub(crate) outcome: Expression,
    pub(crate) entry: Option<Expression>,
    pub(crate) exit: Option<Expression>,
}

impl Response {
    fn read(left: &Expression) -> Result<Self, Mistake> {
        let (entry, exit, outcome) = match left.arguments_of("Surv") {
            None => (None, None, left),
            Some([exit, event]) => (None, Some(exit), event),
            Some([entry, exit, event]) => (Some(entry), Some(exit), event),
            Some(_) => {
                return left.mistake("write Surv(time, event), or Surv(entry, exit, event).");
            }
        };
        // A target's levels are labels already.
        let outcome = match outcome.arguments_of("factor") {
            Some([inner]) => inner,
            _ => outcome,
        };
        let response = Self {
            outcome: outcome.clone(),
            entry: entry.cloned(),
            exit: exit.cloned(),
        };
        response.parts().try_for_each(Expression::check)?;
        Ok(response)
    }

    pub(crate) fn parts(&self) -> impl Iterator<Item = &Expression> {
        self.entry.iter().chain(&self.exit).chain([&self.outcome])
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Formula {
    pub(crate) response: Option<Response>,
    /// The right side, with stand-ins for the columns of a dot.
    pub(crate) outline: Terms,
    /// `None` once its terms have become strata.
    right: Option<Expression>,
}

impl Meaning for Formula {
    fn of(tree: Expression, text: &str) -> Result<Self, String> {
        let read = || match &tree.kind {
            Kind::Binary(Operator::Tilde, left, right) => {
                let response = (!matches!(left.kind, Kind::Absent)).then(|| Response::read(left));
                Self::new(response.transpose()?, (**right).clone())
            }
            _ => Err(Mistake {
                at: 0,
                what: "a formula needs a ~, as in y ~ a + b.".into(),
            }),
        };
        read().map_err(|mistake| mistake.shown_in(text))
    }
}

impl Formula {
    fn new(response: Option<Response>, right: Expression) -> Result<Self, Mistake> {
        let outline = Terms::expand(&right, &STAND_INS.map(String::from))?;
        let outcome = response.as_ref().map(|response| response.outcome.key());
        if let Some((_, same)) = outline
            .used()
            .find(|(_, variable)| Some(&variable.key) == outcome.as_ref())
        {
            return same.source.mistake("the target cannot be a term too.");
        }
        Ok(Self {
            response,
            outline,
            right: Some(right),
        })
    }

    /// `response ~ .`
    pub(crate) fn of_all_columns(response: Option<Response>) -> Self {
        let dot = Expression {
            kind: Kind::Dot,
            text: ".".into(),
            at: 0,
        };
        Self {
            response,
            ..Self::new(None, dot).expect("a dot alone is valid")
        }
    }

    /// The same response, with every variable as strata, and no terms.
    pub(crate) fn stratified(&self) -> Self {
        let strata = self
            .variables()
            .chain(&self.outline.strata)
            .cloned()
            .collect();
        Self {
            response: self.response.clone(),
            outline: Terms {
                strata,
                ..Terms::default()
            },
            right: None,
        }
    }

    fn is_stand_in(variable: &Variable) -> bool {
        STAND_INS.contains(&&*variable.name)
    }

    pub(crate) fn has_dot(&self) -> bool {
        self.outline.variables.iter().any(Self::is_stand_in)
    }

    /// The variables that it names, and uses.
    pub(crate) fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.outline
            .used()
            .map(|(_, variable)| variable)
            .filter(|variable| !Self::is_stand_in(variable))
    }

    /// The variable of this name. One that the formula does not name is a column.
    pub(crate) fn variable(&self, name: &str) -> Variable {
        let named = self
            .outline
            .variables
            .iter()
            .find(|variable| variable.is_named(name));
        named.cloned().unwrap_or_else(|| Variable::column(name))
    }

    /// What divides the rows without being a term: the strata, and the groups of a random intercept.
    pub(crate) fn groupings(&self) -> impl Iterator<Item = &Variable> {
        self.outline
            .strata
            .iter()
            .chain(self.outline.random.iter().map(|(by, _)| by))
    }

    /// The terms, if a dot stands for `columns`, less those of the response and the groupings.
    pub(crate) fn expand<'a>(
        &self,
        columns: impl Iterator<Item = &'a str>,
    ) -> Result<Terms, Fault> {
        let Some(right) = self.right.as_ref().filter(|_| self.has_dot()) else {
            return Ok(self.outline.clone());
        };
        let taken = self
            .response
            .iter()
            .flat_map(Response::parts)
            .chain(self.groupings().map(|by| &by.source));
        let taken = Vec::from_iter(taken.flat_map(Expression::columns).map(name_key));
        let dot = Vec::from_iter(
            columns
                .filter(|name| !taken.contains(&name_key(name)))
                .map(String::from),
        );
        Terms::expand(right, &dot)
            .map_err(|mistake| Fault::new(format!("in the formula, {}", mistake.what)))
    }

    /// Whether each term of `other` can be seen to lie in the span of one of these.
    pub(crate) fn contains(&self, other: &Self) -> bool {
        let spans = |own: &Variable, theirs: &Variable| {
            let is_flexible = matches!(
                own.coding,
                Coding::Factor | Coding::Spline(_) | Coding::SplineAtQuantiles(_)
            );
            own.key == theirs.key || (is_flexible && own.source.key() == theirs.key)
        };
        let names = other
            .variables()
            .filter(|variable| variable.is_column())
            .map(|variable| &*variable.name);
        let columns = Vec::from_iter(
            names
                .map(String::from)
                .chain(self.removed())
                .chain(STAND_INS.map(String::from)),
        );
        let [Ok(own), Ok(theirs)] =
            [self, other].map(|formula| formula.expand(columns.iter().map(String::as_str)))
        else {
            return false;
        };
        let holds = |outer: &Vec<usize>, inner: &Vec<usize>| {
            outer.len() == inner.len()
                && inner.iter().all(|&j| {
                    outer
                        .iter()
                        .any(|&i| spans(&own.variables[i], &theirs.variables[j]))
                })
        };
        theirs
            .terms
            .iter()
            .all(|inner| own.terms.iter().any(|outer| holds(outer, inner)))
    }

    /// The columns that it takes out of a dot, and has no other use for.
    pub(crate) fn removed(&self) -> Vec<String> {
        let named = || {
            self.outline
                .variables
                .iter()
                .filter(|variable| variable.is_column() && !Self::is_stand_in(variable))
        };
        let Ok(terms) = self.expand(named().map(|variable| &*variable.name).chain(STAND_INS))
        else {
            return Vec::new();
        };
        let is_used = |variable: &&Variable| terms.used().any(|(_, used)| used.key == variable.key);
        named()
            .filter(|variable| !is_used(variable))
            .map(|variable| variable.name.clone())
            .collect()
    }
}
