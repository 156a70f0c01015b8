//! Generated regression data, and a check of a fit against the optimality conditions.

use std::collections::BTreeMap;
use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::Value;

use super::Scratch;

/// One row: its cells by column name. The target is `y`.
pub type Row = BTreeMap<String, String>;

/// Each site's rows, written as `s1.csv`, `s2.csv` and so on.
pub struct Study {
    pub sites: Vec<Vec<Row>>,
    pub logistic: bool,
    pub l1: f64,
    pub l2: f64,
    pub standardize: bool,
    pub intercept: bool,
}

impl Study {
    /// Correlated columns `a`, `b` and `c`, whose means differ by site, and a text column `kind`.
    pub fn new(logistic: bool, sizes: &[usize], seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut row = |site: f64| {
            let [common, a, b, c, noise] =
                std::array::from_fn(|_| rng.sample::<f64, _>(StandardNormal));
            let (a, b) = (a + common + site / 2.0, b + common);
            let (kind, effect) = [("x", 0.0), ("y", 0.5), ("z", -0.5)][rng.random_range(0..3)];
            let signal = 0.3 + 0.6 * a - 0.8 * b + effect + 2.0 * noise;
            let y = if logistic {
                f64::from(signal > 0.0)
            } else {
                signal
            };
            let numbers = [("a", a), ("b", b), ("c", c), ("y", y)]
                .map(|(name, x)| (name.into(), x.to_string()));
            numbers
                .into_iter()
                .chain([("kind".into(), kind.into())])
                .collect()
        };
        let sites = sizes
            .iter()
            .zip(0..)
            .map(|(&size, site)| (0..size).map(|_| row(f64::from(site % 4))).collect());
        Self {
            sites: sites.collect(),
            logistic,
            l1: 0.0,
            l2: 0.0,
            standardize: false,
            intercept: true,
        }
    }

    /// Sets a column from each row's site, counted from 0, and its other cells.
    pub fn set<T: ToString>(&mut self, column: &str, mut cell: impl FnMut(usize, &Row) -> T) {
        for (site, rows) in self.sites.iter_mut().enumerate() {
            for row in rows {
                row.insert(column.into(), cell(site, row).to_string());
            }
        }
    }

    /// The options that describe the model.
    pub fn options(&self) -> String {
        let loss = if self.logistic { "logistic" } else { "squared" };
        let flags = [
            (self.standardize, " --standardize"),
            (!self.intercept, " --no-intercept"),
        ];
        let flags: String = flags
            .iter()
            .filter(|flag| flag.0)
            .map(|flag| flag.1)
            .collect();
        format!(
            "--target y --loss {loss} --l1 {} --l2 {}{flags}",
            self.l1, self.l2
        )
    }

    /// Writes the files, and gives the command that fits them.
    pub fn write(&self, scratch: &Scratch) -> String {
        let mut command = format!("quorate fit --json {}", self.options());
        for (rows, number) in self.sites.iter().zip(1..) {
            scratch.write(
                &format!("s{number}.csv"),
                csv(rows, rows.first().unwrap_or(&self.sites[0][0]).keys()),
            );
            write!(command, " s{number}.csv").unwrap();
        }
        command
    }

    /// Fits with these further options, and checks that the result is the pooled optimum.
    #[track_caller]
    pub fn fit(&self, options: &str) -> Value {
        let scratch = Scratch::new();
        let result = scratch
            .run(&format!("{} {options}", self.write(&scratch)))
            .result("converged");
        self.assert_optimal(&result);
        result
    }

    /// Checks the row count, the objective and the KKT conditions, in the file's own units.
    #[track_caller]
    pub fn assert_optimal(&self, result: &Value) {
        let rows: Vec<&Row> = self.sites.iter().flatten().collect();
        assert_eq!(result["rows"], rows.len());
        let mean = |values: Vec<f64>| values.iter().sum::<f64>() / rows.len() as f64;
        let columns = features(&rows);
        let coefficient = |name: &str| result["coefficients"][name].as_f64().unwrap_or(0.0);
        let intercept = result["intercept"].as_f64().unwrap();
        let loss_and_slope = |(r, row): (usize, &&Row)| {
            let eta = intercept
                + columns
                    .iter()
                    .map(|(name, x)| coefficient(name) * x[r])
                    .sum::<f64>();
            let y = number(row, "y");
            match self.logistic {
                true => (eta.exp().ln_1p() - y * eta, 1.0 / (1.0 + (-eta).exp()) - y),
                false => ((eta - y).powi(2) / 2.0, eta - y),
            }
        };
        let (losses, slopes): (Vec<f64>, Vec<f64>) =
            rows.iter().enumerate().map(loss_and_slope).unzip();
        assert!(if self.intercept {
            mean(slopes.clone()).abs() < 1e-6
        } else {
            intercept == 0.0
        });
        let mut objective = mean(losses);
        for (name, x) in &columns {
            let (centre, size) = (
                mean(x.clone()),
                mean(x.iter().map(|x| x * x).collect()).sqrt(),
            );
            let spread = mean(x.iter().map(|x| (x - centre).powi(2)).collect()).sqrt();
            let (beta, s) = (
                coefficient(name),
                if self.standardize { spread } else { 1.0 },
            );
            objective += self.l1 * (s * beta).abs() + self.l2 / 2.0 * (s * beta).powi(2);
            let gradient = mean(x.iter().zip(&slopes).map(|(x, slope)| x * slope).collect())
                + self.l2 * s * s * beta;
            let miss = match beta == 0.0 {
                true => gradient.abs() - self.l1 * s,
                false => (gradient + self.l1 * s * beta.signum()).abs(),
            };
            assert!(
                miss <= 1e-6 * (size + self.l2.sqrt()),
                "{name} = {beta} misses by {miss}: {result:#}"
            );
        }
        let reported = result["objective"].as_f64().unwrap();
        assert!(
            (reported / objective - 1.0).abs() < 1e-9,
            "{reported} against {objective}"
        );
    }
}

pub fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

/// The rows as a CSV file with these columns.
pub fn csv<'a>(rows: &[Row], columns: impl Iterator<Item = &'a String> + Clone) -> String {
    let line = |cells: Vec<&str>| cells.join(",") + "\n";
    let body = rows
        .iter()
        .map(|row| line(columns.clone().map(|name| &*row[name]).collect()));
    line(columns.clone().map(String::as_str).collect()) + &body.collect::<String>()
}

/// Number columns as they are, and an indicator for each level of a text column but its first.
fn features(rows: &[&Row]) -> Vec<(String, Vec<f64>)> {
    let mut features = Vec::new();
    for name in rows[0].keys().filter(|name| *name != "y") {
        if rows[0][name].parse::<f64>().is_ok() {
            features.push((
                name.clone(),
                rows.iter().map(|row| number(row, name)).collect(),
            ));
            continue;
        }
        let levels: std::collections::BTreeSet<&String> =
            rows.iter().map(|row| &row[name]).collect();
        for level in levels.into_iter().skip(1) {
            features.push((
                format!("{name}={level}"),
                rows.iter()
                    .map(|row| f64::from(row[name] == *level))
                    .collect(),
            ));
        }
    }
    features
}

/// A result without its timings, for comparing runs bit for bit.
pub fn timeless(mut result: Value) -> Value {
    if let Some(Value::Object(graph)) = result.get_mut("graph") {
        graph.remove("root_bytes");
    }
    result
        .as_object_mut()
        .unwrap()
        .retain(|key, _| !key.ends_with("seconds") && key != "usage");
    result
}

pub fn warnings(result: &Value) -> String {
    result["warnings"].to_string()
}
