//! Names the answer of `fit`: its result keys and warnings.

use quorate_admm::net::Collective;
use quorate_admm::wire::{Ask, FitReview, Task};
use quorate_admm::{Fault, Halt, Status};
use serde_json::{Map, Value, json};

use super::Study;
use super::coordinates::Recipe;
use super::facts::listed;
use super::family::Link;
use super::predict::Description;
use super::schema::Origin;

pub(super) const INTERCEPT: &str = "intercept";

/// The result's keys and warnings so far.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) keys: Map<String, Value>,
    pub(super) warnings: Vec<String>,
}

impl Findings {
    pub(super) fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.keys.insert(key.into(), value.into());
    }
}

/// The name of one class's coefficient in a multinomial model.
pub(super) fn of_class(label: &str, name: &str) -> String {
    format!("{label}:{name}")
}

impl Study<'_> {
    /// Every coefficient by name, each block's intercept first.
    pub(super) fn terms(&self) -> impl Iterator<Item = (String, Recipe)> {
        let (features, blocks) = (&self.schema.features, self.coordinates.blocks);
        (0..blocks).flat_map(move |block| {
            let intercept = self
                .coordinates
                .intercept(block)
                .map(|recipe| (INTERCEPT, recipe));
            let slopes = features
                .iter()
                .map(|feature| &*feature.name)
                .zip(self.coordinates.slopes(block, features.len()));
            intercept
                .into_iter()
                .chain(slopes)
                .map(move |(name, recipe)| match blocks {
                    1 => (name.to_owned(), recipe),
                    _ => (of_class(&self.schema.labels[block], name), recipe),
                })
        })
    }

    /// The intercept and the coefficients. A multinomial model's intercepts are among the latter.
    pub(super) fn named(&self, theta: &[f64], with_zeros: bool) -> (f64, Map<String, Value>) {
        let mut terms = self
            .terms()
            .map(|(name, recipe)| (name, recipe.value(theta)));
        let lone = self.fit.has_intercept() && self.coordinates.blocks == 1;
        let intercept = lone
            .then(|| terms.next())
            .flatten()
            .map_or(0.0, |(_, value)| value);
        let shown = terms.filter(|(_, value)| with_zeros || *value != 0.0);
        (
            intercept,
            shown.map(|(name, value)| (name, json!(value))).collect(),
        )
    }

    /// The keys that every result has.
    pub(super) fn keys(&self, theta: &[f64]) -> Map<String, Value> {
        let (schema, mut findings) = (&self.schema, Findings::default());
        let (intercept, coefficients) = self.named(
            theta,
            schema.features.len() * self.coordinates.blocks <= 1000,
        );
        findings.set("rows", schema.rows as u64);
        findings.set("dropped_rows", schema.dropped as u64);
        findings.set(INTERCEPT, intercept);
        findings.set("coefficients", coefficients);
        findings.set("model", json!(Description::of(self.fit, schema)));
        findings.keys
    }

    /// What there is to say about the data, before any solving.
    pub(super) fn data_warnings(&self) -> Vec<String> {
        let schema = &self.schema;
        let mut warnings = schema.warnings.clone();
        if schema.dropped > 0.0 {
            let (dropped, all) = (schema.dropped, schema.dropped + schema.rows);
            warnings.push(format!(
                "dropped {dropped} of {all} rows for a missing value."
            ));
        }
        let single_level = schema
            .layout
            .columns
            .iter()
            .filter(|column| column.levels.len() == 1);
        let constant = self
            .coordinates
            .constant
            .iter()
            .map(|&k| &schema.features[k]);
        let constant = constant
            .filter(|feature| feature.origin != Origin::Level)
            .map(|feature| &*feature.name);
        let names = Vec::from_iter(constant.chain(single_level.map(|column| &*column.name)));
        warnings.extend(
            (!names.is_empty())
                .then(|| format!("left out because they are constant: {}.", listed(names))),
        );
        warnings
    }

    /// What there is to say about the solve. The two lists are coordinates of θ.
    pub(super) fn solve_warnings(
        &self,
        status: Status,
        dependent: &[usize],
        undetermined: &[usize],
    ) -> Vec<String> {
        let about = |coordinates: &[usize], what: &str| {
            let mut features = Vec::from_iter(
                coordinates
                    .iter()
                    .filter_map(|&k| self.coordinates.feature(k)),
            );
            features.sort_unstable();
            features.dedup();
            let names = listed(features.iter().map(|&k| &self.schema.features[k].name));
            (!features.is_empty()).then(|| format!("{what}: {names}."))
        };
        let link = self.fit.family().link;
        let spanned = about(
            dependent,
            match link {
                Link::Hazard => {
                    "left out because they are constant within each worker, or combinations of other columns"
                }
                _ => {
                    "left out because they make the problem too ill-conditioned, being to within rounding copies or combinations of other columns"
                }
            },
        );
        let flat = about(
            undetermined,
            "the data do not pin these coefficients down, as happens when a column separates some rows' classes or marks rows with no events; add --l2 to get stable values",
        );
        let separated = (status == Status::Unbounded).then_some(match link {
            Link::Sign => "the classes are perfectly separated, so no one answer exists. These coefficients separate them, and so does any larger multiple. Add a penalty, such as --l2 0.001.",
            _ => "the classes are perfectly separated, so no finite answer exists. These coefficients separate them, and any larger multiple fits better. Add a penalty, such as --l2 0.001.",
        });
        [spanned, flat, separated.map(String::from)]
            .into_iter()
            .flatten()
            .collect()
    }
}

/// Asks each site how well the model at `theta` fits its own rows.
pub(super) async fn per_site(net: &mut Collective<'_>, theta: &[f64]) -> Result<Vec<Value>, Halt> {
    let task = Task::FitReview(FitReview {
        point: theta.to_vec(),
    });
    let mut facts = net.sum(Ask::summing(0, task)).await?.facts;
    let malformed = || Fault::protocol("a site's fit is not valid");
    if facts.iter().any(|fact| fact.words.len() != 5) {
        return Err(malformed().into());
    }
    facts.sort_by(|a, b| quorate_admm::topology::natural_order(&a.words[1], &b.words[1]));
    let site = |words: &[String]| {
        let [loss, auc] = [&words[3], &words[4]].map(|word| word.parse::<f64>().ok());
        json!({ "name": words[1], "rows": words[2].parse::<u64>().ok(), "loss": loss, "auc": auc })
    };
    Ok(facts.iter().map(|fact| site(&fact.words)).collect())
}
