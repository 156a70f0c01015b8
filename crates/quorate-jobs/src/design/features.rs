//! The features of the agreed terms: their names, and their values in a table's rows.

use quorate_formats::table::{LevelColumn, Table};
use quorate_net::wire::FitMeasure;
use quorate_net::wire::fit_measure::{Column, Term};

pub(crate) struct Feature {
    pub(crate) name: String,
    pub(crate) origin: Origin,
    /// Its term's place. A LIBSVM feature has none.
    pub(crate) term: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    Number,
    /// It is zero but at one level, or in one cell of several columns' levels.
    Level,
    Libsvm,
}

/// The names of a column's own features.
fn names(column: &Column, all_levels: bool) -> Vec<String> {
    let name = &column.name;
    match column.is_text {
        true => column
            .levels
            .iter()
            .skip(usize::from(!all_levels))
            .map(|level| format!("{name}={level}"))
            .collect(),
        false => (0..column.width(false))
            .map(|k| format!("{name}{}", "'".repeat(k)))
            .collect(),
    }
}

/// The features of a table's terms, in order.
pub(crate) fn list(layout: &FitMeasure) -> Vec<Feature> {
    let mut features = Vec::new();
    for (place, term) in layout.all_terms().iter().enumerate() {
        let columns = || {
            term.factors
                .iter()
                .map(|factor| (&layout.columns[factor.column as usize], factor.all_levels))
        };
        let join = |earlier: Vec<String>, own: Vec<String>| {
            own.iter()
                .flat_map(|last| earlier.iter().map(move |first| format!("{first}:{last}")))
                .collect()
        };
        let names = columns()
            .map(|(column, all_levels)| names(column, all_levels))
            .reduce(join);
        let origin = if columns().any(|(column, _)| column.is_text) {
            Origin::Level
        } else {
            Origin::Number
        };
        features.extend(names.into_iter().flatten().map(|name| Feature {
            name,
            origin,
            term: Some(place),
        }));
    }
    features
}

pub(crate) fn term_name(layout: &FitMeasure, term: &Term) -> String {
    Vec::from_iter(
        term.factors
            .iter()
            .map(|factor| &*layout.columns[factor.column as usize].name),
    )
    .join(":")
}

/// A natural cubic spline's features at `x`, scaled as by Harrell (2015, section 2.4.5). With no knots, `x` itself.
pub(crate) fn spline_basis(x: f64, knots: &[f64]) -> impl Iterator<Item = f64> {
    let (inner, outer) = knots.split_at(knots.len().saturating_sub(2));
    let bend = move |&knot: &f64| {
        let ([first, last], cube) = ([outer[0], outer[1]], |from: f64| {
            (x - from).max(0.0).powi(3)
        });
        let tails = (cube(last) * (first - knot) - cube(first) * (last - knot)) / (last - first);
        (cube(knot) + tails) / (last - knots[0]).powi(2)
    };
    [x].into_iter().chain(inner.iter().map(bend))
}

/// Where an agreed column is in a table.
pub(crate) enum Matched {
    /// Among its number columns.
    Number(usize),
    /// Among its level columns, with each level's place among the agreed ones, if it has one.
    Levels(usize, Vec<Option<usize>>),
}

enum Factor {
    /// A level column, and each of its levels' feature.
    Levels(usize, Vec<Option<usize>>),
    /// Each row's features.
    Numbers(Vec<f64>),
}

/// The features of one table's rows.
#[derive(Default)]
pub(crate) struct Entries {
    /// Each number column that is a feature as it stands, and that feature.
    pub(crate) plain: Vec<(usize, usize)>,
    /// The other terms: the first feature of each, and its factors with their widths.
    products: Vec<(usize, Vec<(Factor, usize)>)>,
}

impl Entries {
    /// `matched` follows the columns of `layout`, whose terms must name none but those.
    pub(crate) fn new(layout: &FitMeasure, table: &Table, matched: &[Matched]) -> Self {
        let (mut entries, mut first) = (Self::default(), 0);
        for term in layout.all_terms().iter() {
            let mut factors = Vec::new();
            for factor in &term.factors {
                let column = &layout.columns[factor.column as usize];
                let width = column.width(factor.all_levels);
                match &matched[factor.column as usize] {
                    &Matched::Number(k) if term.factors.len() == 1 && width == 1 => {
                        entries.plain.push((k, first))
                    }
                    &Matched::Number(k) => {
                        let numbers = table
                            .numbers
                            .iter()
                            .skip(k)
                            .step_by(table.number_columns.len());
                        factors.push((
                            Factor::Numbers(
                                numbers
                                    .flat_map(|&x| spline_basis(x, &column.knots))
                                    .collect(),
                            ),
                            width,
                        ));
                    }
                    Matched::Levels(k, places) => {
                        let features = places
                            .iter()
                            .map(|place| (*place)?.checked_sub(usize::from(!factor.all_levels)));
                        factors.push((Factor::Levels(*k, features.collect()), width));
                    }
                }
            }
            entries
                .products
                .extend((!factors.is_empty()).then_some((first, factors)));
            first += layout.width(term);
        }
        entries
    }

    /// The most entries that [`Entries::for_each`] can show for a row.
    pub(crate) fn most_per_row(&self) -> usize {
        let count = |(factor, width): &(Factor, usize)| {
            if matches!(factor, Factor::Numbers(_)) {
                *width
            } else {
                1
            }
        };
        self.products
            .iter()
            .map(|(_, factors)| factors.iter().map(count).product::<usize>())
            .sum()
    }

    /// Shows `visit` a row's features other than the plain ones, ascending, unless a level makes them zero.
    pub(crate) fn for_each(
        &self,
        levels: &[LevelColumn],
        row: usize,
        mut visit: impl FnMut(usize, f64),
    ) {
        for (first, factors) in &self.products {
            multiply(factors, levels, row, (0, 1.0), &mut |feature, x| {
                visit(first + feature, x)
            });
        }
    }
}

/// `outer` is the place and the product of the factors after these.
fn multiply(
    factors: &[(Factor, usize)],
    levels: &[LevelColumn],
    row: usize,
    outer: (usize, f64),
    visit: &mut impl FnMut(usize, f64),
) {
    let Some(((last, width), earlier)) = factors.split_last() else {
        return visit(outer.0, outer.1);
    };
    let mut descend = |feature: usize, x: f64| {
        multiply(
            earlier,
            levels,
            row,
            (outer.0 * width + feature, outer.1 * x),
            visit,
        )
    };
    match last {
        Factor::Levels(k, features) => features[levels[*k].codes[row] as usize]
            .into_iter()
            .for_each(|feature| descend(feature, 1.0)),
        Factor::Numbers(values) => values[row * width..][..*width]
            .iter()
            .enumerate()
            .for_each(|(feature, &x)| descend(feature, x)),
    }
}
