//! The coordinator applies a formula to the variables that the sites have described.

use std::collections::{BTreeSet, HashMap};

use quorate_formats::table::name_key;
use quorate_net::collective::Collective;
use quorate_net::topology::natural_order;
use quorate_net::wire::FitMeasure;
use quorate_net::wire::fit_measure::{Column, Factor, Term};
use quorate_net::{Fault, Halt};

use super::quantiles::{self, Wanted};
use super::{Columns, Derivation};
use crate::formula::{Coding, Variable, is_same_level, nearest};
use crate::report::listed;

impl Variable {
    /// Orders by its levels some `items` that are in byte order: as declared, as sites are, or as numbers if all are.
    pub(crate) fn order<T>(&self, items: &mut [T], level: impl Fn(&T) -> &str) {
        let number = |item: &T| level(item).parse::<f64>().ok();
        if let Some(declared) = self.declared_levels() {
            items.sort_by_key(|item| declared.iter().position(|own| own == level(item)));
        } else if self.source.uses_site() {
            items.sort_by(|a, b| natural_order(level(a), level(b)));
        } else if items.iter().all(|item| number(item).is_some()) {
            items.sort_by(|a, b| {
                number(a)
                    .unwrap_or(0.0)
                    .total_cmp(&number(b).unwrap_or(0.0))
            });
        }
    }
}

impl Derivation {
    /// Orders the levels, lists the terms and places the knots. `counts` has the rows at each declared level.
    pub(super) async fn apply(
        &self,
        net: &mut Collective<'_>,
        wanted: &Columns,
        layout: &mut FitMeasure,
        counts: &[f64],
    ) -> Result<Vec<String>, Halt> {
        let terms = self.expand(wanted, layout.columns.iter().map(|column| &*column.name))?;
        let places: HashMap<String, u32> = layout
            .columns
            .iter()
            .map(|column| name_key(&column.name))
            .zip(0..)
            .collect();
        let place = |variable: &Variable| {
            places
                .get(&name_key(&variable.name))
                .copied()
                .ok_or_else(|| Fault::protocol("no site described a variable"))
        };
        let (mut counts, mut empty) = (counts.iter(), Vec::new());
        for (variable, mut levels) in self.declared() {
            levels.retain(|level| {
                counts.next() > Some(&0.0) || {
                    empty.push(format!("{}={level}", variable.name));
                    false
                }
            });
            layout.columns[place(variable)? as usize].levels = levels;
        }
        let (mut wanted_knots, mut splines) = (Vec::new(), Vec::new());
        for variable in self.formula.variables() {
            let column = &mut layout.columns[place(variable)? as usize];
            match &variable.coding {
                Coding::Factor => variable.order(&mut column.levels, String::as_str),
                Coding::Spline(knots) => column.knots.clone_from(knots),
                &Coding::SplineAtQuantiles(count) => {
                    wanted_knots.push(Wanted {
                        column: column.name.clone(),
                        group: None,
                        shares: knot_shares(count),
                    });
                    splines.push(place(variable)? as usize);
                }
                _ => {}
            }
        }
        self.references
            .iter()
            .try_for_each(|(name, level)| self.put_first(&mut layout.columns, name, level))?;
        let (mut needs_intercept, mut halved) = (self.replaces_intercept, BTreeSet::new());
        for (k, term) in terms.terms.iter().enumerate() {
            let mut factors = Vec::new();
            for &variable in term {
                let column = place(&terms.variables[variable])?;
                let own = &terms.variables[variable];
                if own.coding == Coding::AsItIs
                    && own.source.is_condition()
                    && (needs_intercept || !terms.has_margin(k, variable))
                {
                    halved.insert(&own.name);
                }
                let replaces =
                    layout.columns[column as usize].is_text && std::mem::take(&mut needs_intercept);
                factors.push(Factor {
                    column,
                    all_levels: self.all_levels || replaces || !terms.has_margin(k, variable),
                });
            }
            layout.terms.push(Term { factors });
        }
        for (k, knots) in splines
            .into_iter()
            .zip(quantiles::search(net, &wanted_knots).await?)
        {
            if !knots.is_sorted_by(|a, b| a < b) {
                let name = &layout.columns[k].name;
                return Err(Fault::new(format!("{name} has too few different values for its knots. Give fewer, or list them, as in rcs(x, c(1, 2, 5)).")).into());
            }
            layout.columns[k].knots = knots;
        }
        let warnings = [
            (listed(empty), "left out because no row has them"),
            (
                listed(halved),
                "where these conditions are false they add nothing, though R would give that case a coefficient too. For R's model, put them in factor()",
            ),
        ];
        Ok(warnings
            .iter()
            .filter(|(names, _)| !names.is_empty())
            .map(|(names, what)| format!("{what}: {names}."))
            .collect())
    }

    /// `name` is a variable's, or that of the column whose levels it has.
    fn put_first(&self, columns: &mut [Column], name: &str, level: &str) -> Result<(), Fault> {
        let is_meant = |column: &Column| {
            let variable = self.formula.variable(&column.name);
            let source = variable.source.as_column().map(name_key);
            column.is_text
                && (variable.is_named(name)
                    || variable.key == Variable::of_option(name).key
                    || source == Some(name_key(name)))
        };
        if !columns.iter().any(is_meant) {
            let others = columns
                .iter()
                .filter(|column| column.is_text)
                .map(|column| &column.name);
            let advice = nearest(name, others).map_or(
                "Put a column of numbers in factor() or --categorical.".into(),
                |other| format!("Did you mean {other}?"),
            );
            return Err(Fault::new(format!(
                "--reference names {name}, but the model has no levels of that. {advice}"
            )));
        }
        for column in columns.iter_mut().filter(|column| is_meant(column)) {
            let place = column
                .levels
                .iter()
                .position(|other| is_same_level(other, level));
            let place = place.ok_or_else(|| {
                Fault::new(format!(
                    "--reference {name}={level} names no level in use. They are {}.",
                    listed(&column.levels)
                ))
            })?;
            column.levels[..=place].rotate_right(1);
        }
        Ok(())
    }
}

/// Where knots go by default (Harrell 2015, section 2.4.6).
fn knot_shares(count: usize) -> Vec<f64> {
    let outer = match count {
        3 => 0.1,
        4..=6 => 0.05,
        _ => 0.025,
    };
    (0..count)
        .map(|k| outer + (1.0 - 2.0 * outer) * k as f64 / (count - 1) as f64)
        .collect()
}
