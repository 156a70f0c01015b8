//! A stored model's variables and terms, and the columns that they need.

use std::collections::HashMap;

use quorate_formats::table::{Limit, Request};
use quorate_net::Fault;
use quorate_net::wire::FitMeasure;
use quorate_net::wire::fit_measure::{Column, Factor, Term};

use super::Predictor;
use crate::design::MOST_FEATURES;
use crate::formula::{Expression, MOST_KNOTS, Variable};
use crate::report::results;

impl Predictor {
    /// Those of numbers, and then those of levels.
    pub(super) fn variables(&self) -> impl Iterator<Item = Variable> {
        let names = self
            .model
            .columns
            .iter()
            .flatten()
            .chain(self.model.levels.keys());
        names.map(|name| self.formula.variable(name))
    }

    /// What is added to η as it stands.
    pub(super) fn offsets(&self) -> impl Iterator<Item = Expression> {
        self.formula
            .outline
            .offsets
            .iter()
            .cloned()
            .chain(self.model.offset.as_deref().map(Expression::column))
    }

    /// How to read the columns, which have `names` if the file has no header. `named` lists them all.
    pub(super) fn request(&self, names: &[String]) -> Request {
        let (model, variables) = (&self.model, Vec::from_iter(self.variables()));
        let expressions = Vec::from_iter(
            variables
                .iter()
                .map(|variable| variable.source.clone())
                .chain(self.offsets()),
        );
        let site = expressions
            .iter()
            .any(Expression::uses_site)
            .then(|| model.split_by.clone().unwrap_or("site".into()));
        let plain = |has_levels: bool| {
            variables
                .iter()
                .filter(move |own| {
                    own.is_column() && model.levels.contains_key(&own.name) == has_levels
                })
                .map(|own| own.name.clone())
        };
        let limit = Limit {
            allows_zero: false,
            option: "the model's exposure".into(),
        };
        Request {
            columns: names.to_vec(),
            missing: model.missing.clone(),
            numeric: plain(false)
                .chain(model.offset.clone())
                .chain(model.exposure.clone())
                .collect(),
            categorical: plain(true)
                .chain(
                    variables
                        .iter()
                        .filter_map(Variable::level_column)
                        .map(String::from),
                )
                .chain(site.clone())
                .collect(),
            named: expressions
                .iter()
                .flat_map(Expression::columns)
                .map(String::from)
                .chain(model.exposure.clone())
                .chain(site)
                .collect(),
            limits: model
                .exposure
                .iter()
                .map(|name| (name.clone(), limit.clone()))
                .collect(),
            named_only: true,
            keep_incomplete: true,
            ..Request::default()
        }
    }

    /// The design, whose columns follow [`Predictor::variables`].
    pub(super) fn layout(&self) -> Result<FitMeasure, Fault> {
        let model = &self.model;
        let numbers = model.columns.iter().flatten().map(|name| Column {
            name: name.clone(),
            knots: model.knots.get(name).cloned().unwrap_or_default(),
            ..Column::default()
        });
        let levels = model.levels.iter().map(|(name, levels)| Column {
            name: name.clone(),
            levels: levels.clone(),
            is_text: true,
            knots: Vec::new(),
        });
        let columns = Vec::from_iter(numbers.chain(levels));
        let places: HashMap<&String, u32> =
            columns.iter().map(|column| &column.name).zip(0..).collect();
        let term = |term: &results::Term| {
            let factor = |name: &String| {
                Some(Factor {
                    column: *places.get(name)?,
                    all_levels: term.all_levels.contains(name),
                })
            };
            Some(Term {
                factors: term.variables.iter().map(factor).collect::<Option<_>>()?,
            })
        };
        let terms = model.terms.iter().map(term).collect::<Option<_>>();
        let layout = terms.map(|terms| FitMeasure {
            columns,
            terms,
            ..FitMeasure::default()
        });
        let is_sound = |layout: &FitMeasure| {
            layout.features() <= MOST_FEATURES
                && model.knots.values().all(|knots| knots.len() <= MOST_KNOTS)
        };
        layout.filter(is_sound).ok_or_else(|| {
            Fault::new(
                "the result's terms are damaged. Give the result.json that `fit --out DIR` writes.",
            )
        })
    }
}
