//! A design whose variables are computed from the columns, for some of the rows.

use quorate_formats::table::{Request, name_key};
use quorate_net::Fault;

use super::Columns;
use crate::formula::{Expression, Formula, Response, Terms, Variable};

#[derive(Clone)]
pub(crate) struct Derivation {
    pub(crate) formula: Formula,
    pub(crate) filter: Option<Expression>,
    /// What divides the rows into clusters, or into the groups of `describe`.
    pub(crate) grouping: Option<Variable>,
    /// Variables or columns, each with the level that is to come first.
    pub(crate) references: Vec<(String, String)>,
    /// Whether every level has a feature.
    pub(crate) all_levels: bool,
    /// Whether the first factor stands in for a missing intercept, as it does in R.
    pub(crate) replaces_intercept: bool,
    /// Whether the target of two labels may be a proportion instead.
    pub(crate) allows_proportions: bool,
    pub(crate) time_grid: Option<f64>,
    /// Whether the sites share their event times.
    pub(crate) pools_times: bool,
}

impl Derivation {
    pub(crate) fn new(formula: Formula, filter: Option<Expression>) -> Self {
        Self {
            formula,
            filter,
            grouping: None,
            references: Vec::new(),
            all_levels: false,
            replaces_intercept: false,
            allows_proportions: false,
            time_grid: None,
            pools_times: false,
        }
    }

    fn groupings(&self) -> impl Iterator<Item = &Variable> {
        self.formula.groupings().chain(&self.grouping)
    }

    /// All that is evaluated, but for the columns of a dot.
    pub(crate) fn expressions(&self) -> impl Iterator<Item = &Expression> {
        let formula = &self.formula;
        let variables = formula
            .variables()
            .chain(self.groupings())
            .map(|variable| &variable.source);
        let response = formula.response.iter().flat_map(Response::parts);
        response
            .chain(variables)
            .chain(&formula.outline.offsets)
            .chain(&self.filter)
    }

    /// Whether a sum could be one site's own.
    fn singles_out_sites(&self) -> bool {
        let formula = &self.formula;
        let terms = formula
            .variables()
            .chain(formula.outline.strata.iter().filter(|_| self.pools_times));
        let response = formula.response.iter().flat_map(Response::parts);
        let mut all = terms
            .map(|variable| &variable.source)
            .chain(response)
            .chain(&formula.outline.offsets)
            .chain(&self.filter);
        all.any(Expression::uses_site)
    }

    /// Refuses what secure sums could not hide.
    pub(crate) fn check(&self, is_masked: bool) -> Result<(), String> {
        if is_masked && self.singles_out_sites() {
            return Err("site() in a term or a filter shows single sites' figures, which --secure-sum is to hide. Leave one out.".into());
        }
        if is_masked && self.pools_times && self.time_grid.is_none() {
            return Err("--secure-sum cannot hide which site has which event time. Add --time-grid, so that all sites use the same times.".into());
        }
        Ok(())
    }

    /// The variables whose levels the formula declares, each with those levels.
    pub(crate) fn declared(&self) -> impl Iterator<Item = (&Variable, Vec<String>)> {
        self.formula
            .variables()
            .filter_map(|variable| Some((variable, variable.declared_levels()?)))
    }

    /// The terms, for a table or for all sites' variables of these `names`.
    pub(crate) fn expand<'a>(
        &self,
        wanted: &Columns,
        names: impl Iterator<Item = &'a str>,
    ) -> Result<Terms, Fault> {
        let roles = wanted
            .roles()
            .into_iter()
            .filter_map(|(_, name)| name.map(String::as_str));
        let computed = self
            .formula
            .variables()
            .filter(|variable| !variable.is_column())
            .map(|variable| &*variable.name);
        let grouping = self
            .grouping
            .iter()
            .filter(|by| by.is_column())
            .map(|by| &*by.name);
        let taken = Vec::from_iter(roles.chain(computed).chain(grouping).map(name_key));
        self.formula
            .expand(names.filter(|name| !taken.contains(&name_key(name))))
    }

    /// Limits are not among it, since they hold only for the rows that the filter leaves.
    pub(super) fn request(&self, wanted: &Columns) -> Request {
        let (formula, data) = (&self.formula, &wanted.data);
        let owned = |names: &mut dyn Iterator<Item = &str>| Vec::from_iter(names.map(String::from));
        let named = owned(&mut self.expressions().flat_map(Expression::columns));
        let outcome = formula
            .response
            .iter()
            .filter_map(|response| response.outcome.as_column());
        let has_labels = wanted.target_kind().has_labels();
        let roles = wanted
            .roles()
            .into_iter()
            .skip(1)
            .filter_map(|(_, name)| name.map(String::as_str));
        let numeric = owned(&mut roles.chain(outcome.clone().filter(|_| !has_labels)));
        let is_plain = |name: &&str| {
            formula
                .variables()
                .any(|variable| variable.is_column() && variable.is_named(name))
        };
        let factors = formula
            .variables()
            .filter_map(Variable::level_column)
            .filter(|_| !formula.has_dot());
        let factors = factors.chain(self.groupings().filter_map(|by| {
            by.level_column()
                .or(by.source.as_column().filter(|_| by.is_column()))
        }));
        let is_needed = |name: &String| {
            named
                .iter()
                .chain(&numeric)
                .any(|other| name_key(other) == name_key(name))
        };
        Request {
            columns: data.columns.clone(),
            drop: data
                .drop
                .iter()
                .cloned()
                .chain(
                    formula
                        .removed()
                        .into_iter()
                        .filter(|name| !is_needed(name)),
                )
                .collect(),
            categorical: [
                Vec::from_iter(
                    data.categorical
                        .iter()
                        .filter(|name| formula.has_dot() || is_needed(name))
                        .cloned(),
                ),
                owned(&mut factors.filter(|name| !is_plain(name))),
            ]
            .concat(),
            missing: data.missing.clone(),
            labels: owned(&mut outcome.filter(|_| has_labels && !self.allows_proportions)),
            named_only: !formula.has_dot(),
            keep_incomplete: true,
            numeric,
            named,
            ..Request::default()
        }
    }
}
