//! The tables of `describe`: one for people, and its figures in full.

use crate::report::results::{Curve, DescribeResult, Figures, Summary, Test};
use crate::report::{Cell, Named, Sheet, decimals_for};

pub(super) fn all(result: &DescribeResult) -> Vec<Sheet> {
    match &result.curves {
        Some(all) => [survival(all), steps(all)]
            .into_iter()
            .chain(result.log_rank.map(log_rank))
            .collect(),
        None => vec![table_one(result), figures(result), missing(result)],
    }
}

/// Each group's name, rows and columns, and then those of all rows under an empty name.
fn groups(result: &DescribeResult) -> impl Iterator<Item = (&str, u64, &Named<Summary>)> {
    let each = result
        .groups
        .iter()
        .flat_map(Named::entries)
        .zip(result.group_rows.iter().flat_map(Named::iter));
    each.map(|((name, columns), (_, rows))| (name, rows, columns))
        .chain([("", result.rows, &result.columns)])
}

/// A column's lines in one group: what each shows, and its text. Its summary `overall` settles which there are.
fn lines(own: &Summary, overall: &Summary) -> Vec<(String, String)> {
    let mut lines = match (&own.figures, &overall.figures) {
        (
            &Figures::Numbers {
                mean,
                sd,
                median,
                quartiles: [lower, upper],
            },
            &Figures::Numbers { sd: spread, .. },
        ) => {
            let decimals = decimals_for(spread / 3.0).min(12);
            let [mean, sd, median, lower, upper] = [mean, sd, median, lower, upper].map(|x| {
                if x.is_nan() {
                    "none".into()
                } else {
                    format!("{x:.decimals$}")
                }
            });
            vec![
                ("mean (SD)".into(), format!("{mean} ({sd})")),
                (
                    "median [quartiles]".into(),
                    format!("{median} [{lower}, {upper}]"),
                ),
            ]
        }
        (Figures::Levels { levels }, _) => {
            let total = levels.iter().map(|(_, count)| count as f64).sum::<f64>();
            levels
                .iter()
                .map(|(level, count)| {
                    (
                        level.into(),
                        format!("{count} ({:.1}%)", 100.0 * count as f64 / total.max(1.0)),
                    )
                })
                .collect()
        }
        _ => Vec::new(),
    };
    let counts = [
        ("(missing)", own.missing, overall.missing),
        ("(withheld)", own.withheld, overall.withheld),
    ];
    lines.extend(
        counts
            .into_iter()
            .filter(|count| count.2 > 0)
            .map(|(name, count, _)| (name.into(), count.to_string())),
    );
    lines
}

pub(super) fn table_one(result: &DescribeResult) -> Sheet {
    let text = |text: &str| Cell::Text(text.into());
    let counts = groups(result).map(|(_, rows, _)| Cell::Text(rows.to_string()));
    let mut rows = vec![Vec::from_iter(
        [text("rows"), text("")].into_iter().chain(counts),
    )];
    let mut by_group = Vec::from_iter(groups(result).map(|(_, _, columns)| columns.entries()));
    for (name, overall) in result.columns.entries() {
        let mut block = Vec::from_iter(
            lines(overall, overall)
                .iter()
                .map(|(what, _)| vec![text(name), text(what)]),
        );
        for (_, own) in by_group.iter_mut().filter_map(Iterator::next) {
            block
                .iter_mut()
                .zip(lines(own, overall))
                .for_each(|(row, (_, cell))| row.push(Cell::Text(cell)));
        }
        rows.extend(block);
    }
    let names = groups(result).map(|(name, ..)| if name.is_empty() { "all rows" } else { name });
    Sheet {
        file: "table1.csv",
        header: Sheet::header(["column", "figure"].into_iter().chain(names)),
        rows,
    }
}

fn figures(result: &DescribeResult) -> Sheet {
    let mut rows = Vec::new();
    for (group, count, columns) in groups(result) {
        for (name, own) in columns.entries() {
            let mut add = |level: &str, count: u64, numbers: [f64; 5]| {
                let names = [group, name, level].map(|text| Cell::Text(text.into()));
                rows.push(
                    names
                        .into_iter()
                        .chain([count, own.missing, own.withheld].map(Cell::Count))
                        .chain(numbers.map(Cell::finite))
                        .collect(),
                );
            };
            match &own.figures {
                &Figures::Numbers {
                    mean,
                    sd,
                    median,
                    quartiles: [lower, upper],
                } => add(
                    "",
                    count.saturating_sub(own.missing + own.withheld),
                    [mean, sd, median, lower, upper],
                ),
                Figures::Levels { levels } if levels.is_empty() => add("", 0, [f64::NAN; 5]),
                Figures::Levels { levels } => levels
                    .iter()
                    .for_each(|(level, count)| add(level, count, [f64::NAN; 5])),
            }
        }
    }
    let header = [
        "group",
        "column",
        "level",
        "count",
        "missing",
        "withheld",
        "mean",
        "sd",
        "median",
        "lower_quartile",
        "upper_quartile",
    ];
    Sheet {
        file: "columns.csv",
        header: Sheet::header(header),
        rows,
    }
}

pub(super) fn missing(result: &DescribeResult) -> Sheet {
    let mut rows = Vec::new();
    for (column, sites) in result.missing_by_site.iter().flat_map(Named::entries) {
        let row = |(site, count): (&str, Option<u64>)| {
            vec![
                Cell::Text(column.into()),
                Cell::Text(site.into()),
                count.map_or(Cell::Text("withheld".into()), Cell::Count),
            ]
        };
        rows.extend(sites.iter().map(row));
    }
    Sheet {
        file: "missing.csv",
        header: Sheet::header(["column", "site", "missing"]),
        rows,
    }
}

pub(super) fn survival(curves: &Named<Curve>) -> Sheet {
    let row = |(name, curve): (&str, &Curve)| {
        vec![
            Cell::Text(name.into()),
            Cell::Count(curve.events),
            Cell::finite(curve.median),
        ]
    };
    Sheet {
        file: "survival.csv",
        header: Sheet::header(["group", "events", "median"]),
        rows: curves.entries().map(row).collect(),
    }
}

fn steps(curves: &Named<Curve>) -> Sheet {
    let mut rows = Vec::new();
    for (name, curve) in curves.entries() {
        for step in &curve.steps {
            let counts = [
                Cell::Text(name.into()),
                Cell::Number(step.time),
                Cell::Count(step.at_risk),
                Cell::Count(step.events),
            ];
            rows.push(
                counts
                    .into_iter()
                    .chain([step.survival, step.interval[0], step.interval[1]].map(Cell::finite))
                    .collect(),
            );
        }
    }
    Sheet {
        file: "curves.csv",
        header: Sheet::header([
            "group", "time", "at_risk", "events", "survival", "low_95", "high_95",
        ]),
        rows,
    }
}

fn log_rank(test: Test) -> Sheet {
    let row = vec![
        Cell::finite(test.statistic),
        Cell::Count(test.df),
        Cell::finite(test.p_value),
    ];
    Sheet {
        file: "log_rank.csv",
        header: Sheet::header(["log_rank", "df", "p_value"]),
        rows: vec![row],
    }
}
