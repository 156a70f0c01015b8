//! The coordinator merges what the sites say into one list of features.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use quorate_formats::table::{level_key, name_key};
use quorate_net::Fault;
use quorate_net::query::fit::Description;
use quorate_net::wire::FitMeasure;
use quorate_net::wire::fit_measure::Column;

use super::facts::{Remark, Statement};
use super::features::{self, Feature, Origin};
use super::{Columns, TargetKind, comparison};
use crate::report::listed;

pub(crate) const MOST_FEATURES: usize = 10_000_000;

pub(crate) struct Schema {
    pub(crate) rows: f64,
    pub(crate) dropped: f64,
    /// A sentence on where those rows lack a value, with a space before it. It may be empty.
    pub(crate) lacking: String,
    /// For each site, the columns that it lacks cells of.
    pub(crate) remarks: Vec<Remark>,
    /// What the workers are told.
    pub(crate) layout: FitMeasure,
    /// Empty until [`Schema::list_features`].
    pub(crate) features: Vec<Feature>,
    /// A classification's labels, from class 0.
    pub(crate) labels: Vec<String>,
    /// The sites that have rows.
    pub(crate) sites: Vec<String>,
    pub(crate) warnings: Vec<String>,
}

/// The sites' statements, sorted by kind.
#[derive(Default)]
struct Heard<'a> {
    libsvm_site: Option<&'a str>,
    table_site: Option<&'a str>,
    sites: Vec<String>,
    named: HashSet<String>,
    /// In the first site's order and spelling. A column with no levels holds numbers.
    columns: Vec<(&'a str, Option<BTreeSet<&'a str>>)>,
    positions: HashMap<String, usize>,
    labels: BTreeMap<&'a str, Vec<&'a str>>,
    remarks: Vec<Remark>,
    warnings: Vec<String>,
}

impl<'a> Heard<'a> {
    fn add(&mut self, statement: Statement<'a>) {
        if let Statement::Libsvm { site } | Statement::Table { site } = statement {
            self.sites.push(site.into());
        }
        match statement {
            Statement::Libsvm { site } => self.libsvm_site = Some(site),
            Statement::Table { site } => self.table_site = Some(site),
            Statement::Has { column } => match Remark::read(column) {
                Some(remark) => self.remarks.push(remark),
                None => drop(self.named.insert(name_key(column))),
            },
            // If any site has numbers, a site with text is the one to explain itself.
            Statement::Number { column } => *self.levels(column) = None,
            Statement::Level { column, level } => self
                .levels(column)
                .iter_mut()
                .for_each(|set| set.extend([level])),
            Statement::Label { label, site } => self.labels.entry(label).or_default().push(site),
            Statement::Warning { text } => self.warnings.push(text.into()),
        }
    }

    fn levels(&mut self, column: &'a str) -> &mut Option<BTreeSet<&'a str>> {
        let position = *self
            .positions
            .entry(name_key(column))
            .or_insert(self.columns.len());
        if position == self.columns.len() {
            self.columns.push((column, Some(BTreeSet::new())));
        }
        &mut self.columns[position].1
    }

    /// Keeps one spelling of each level and label.
    fn merge_spellings(&mut self) {
        for levels in self
            .columns
            .iter_mut()
            .filter_map(|(_, levels)| levels.as_mut())
        {
            let (count, mut seen) = (levels.len(), HashSet::new());
            levels.retain(|level| seen.insert(level_key(level)));
            // Mixed letter case must not make truth the reference.
            if levels.len() < count
                && levels
                    .iter()
                    .map(|level| level_key(level))
                    .eq(["TRUE", "FALSE"])
            {
                *levels = ["FALSE", "TRUE"].into();
            }
        }
        let mut first = HashMap::new();
        for (label, sites) in std::mem::take(&mut self.labels) {
            let label = *first.entry(level_key(label)).or_insert(label);
            self.labels.entry(label).or_default().extend(sites);
        }
    }

    fn lacking(&self) -> String {
        match &*comparison::lacking(&self.remarks) {
            "" => String::new(),
            columns => format!(" By column and site: {columns}."),
        }
    }

    fn check(&self, wanted: &Columns, rows: f64) -> Result<(), String> {
        if let (Some(libsvm), Some(table)) = (self.libsvm_site, self.table_site) {
            return Err(format!(
                "worker {libsvm} has a LIBSVM file and worker {table} has a table. Give all sites one format."
            ));
        }
        if rows < 1.0 {
            return Err(format!(
                "no site has a usable row{}.{} {}",
                if wanted.has_filter() {
                    " that meets --where"
                } else {
                    ""
                },
                self.lacking(),
                self.warnings.join(" ")
            ));
        }
        let marked =
            HashSet::<_>::from_iter(self.remarks.iter().filter_map(|remark| match remark {
                Remark::Marks { site } => Some(site),
                _ => None,
            }));
        if let Some(site) = (self.sites.iter())
            .find(|site| !wanted.data.missing.is_empty() && !marked.contains(site))
        {
            return Err(format!(
                "worker {site} is of a release that has no --missing. Upgrade it."
            ));
        }
        for (option, names) in [
            ("--drop", &wanted.data.drop),
            ("--categorical", &wanted.data.categorical),
        ] {
            if let Some(name) = names
                .iter()
                .find(|name| !self.named.contains(&name_key(name)))
            {
                return Err(format!(
                    "{option} names the column {name}, which no site has or allows. Check its spelling."
                ));
            }
        }
        Ok(())
    }

    fn labels(&self, wanted: &Columns) -> Result<Vec<String>, String> {
        let mut labels = Vec::from_iter(self.labels.keys().map(|&label| label.to_owned()));
        let event = wanted.positive().unwrap_or("1").trim();
        match wanted.target_kind() {
            TargetKind::Event if labels == [event] => Ok(vec![String::new(), event.into()]),
            TargetKind::Event if labels == ["0"] => {
                Err("no row has an event. Check what marks one.".into())
            }
            TargetKind::Event | TargetKind::TwoLabels => self.two_labels(wanted),
            TargetKind::Classes if labels.len() < 2 => Err(format!(
                "this loss needs two labels or more, but the target has only {}.",
                listed(labels)
            )),
            TargetKind::Classes => {
                let number = |label: &String| label.parse::<f64>().unwrap_or(f64::INFINITY);
                labels.sort_by(|a, b| number(a).total_cmp(&number(b)));
                Ok(labels)
            }
            _ => Ok(Vec::new()),
        }
    }

    fn two_labels(&self, wanted: &Columns) -> Result<Vec<String>, String> {
        let mut labels: Vec<&str> = self.labels.keys().copied().collect();
        let number = |label: &str| label.trim().parse::<f64>().ok();
        let [first, second] = labels[..] else {
            let found = self
                .labels
                .iter()
                .map(|(label, sites)| format!("{label} (at {})", listed(sites)));
            let advice = match wanted.target_kind() {
                TargetKind::Event => "pick the event in a formula, as in Surv(time, status == 2)",
                _ => "--loss multinomial",
            };
            return Err(format!(
                "this loss needs two labels, but the target has {}: {}. Use the same two at every site, or {advice}.",
                labels.len(),
                listed(found)
            ));
        };
        let first_is_positive = match wanted.positive() {
            None if level_key(first) == "TRUE" && level_key(second) == "FALSE" => true,
            None => number(first)
                .zip(number(second))
                .is_some_and(|(first, second)| first > second),
            Some(positive) => {
                let is_positive = |label: &str| {
                    level_key(label) == level_key(positive)
                        || number(positive).is_some_and(|x| number(label) == Some(x))
                };
                if !is_positive(first) && !is_positive(second) {
                    return Err(format!(
                        "--positive {positive} is not a label. The labels are {first} and {second}."
                    ));
                }
                is_positive(first)
            }
        };
        if first_is_positive {
            labels.reverse();
        }
        Ok(labels.into_iter().map(String::from).collect())
    }
}

impl Schema {
    pub(crate) fn agree(wanted: &Columns, described: Description) -> Result<Self, Fault> {
        let mut heard = Heard::default();
        for fact in &described.facts.0 {
            heard.add(Statement::read(fact)?);
        }
        heard.merge_spellings();
        let (rows, dropped) = (described.rows, described.dropped);
        heard.warnings.extend(
            wanted
                .derivation
                .as_ref()
                .and_then(|own| comparison::unfound(&heard.remarks, own)),
        );
        heard.check(wanted, rows).map_err(Fault::new)?;
        let labels = heard.labels(wanted).map_err(Fault::new)?;
        let lacking = heard.lacking();
        heard
            .warnings
            .extend(comparison::warnings(&heard.remarks, &heard.sites));
        let column = |(name, levels): (&str, Option<BTreeSet<&str>>)| Column {
            name: name.into(),
            is_text: levels.is_some(),
            knots: Vec::new(),
            levels: levels.into_iter().flatten().map(String::from).collect(),
        };
        let layout = FitMeasure {
            columns: heard.columns.into_iter().map(column).collect(),
            indices: described.indices.0,
            labels: labels.clone(),
            terms: Vec::new(),
        };
        Ok(Self {
            rows,
            dropped,
            lacking,
            layout,
            features: Vec::new(),
            labels,
            sites: heard.sites,
            warnings: heard.warnings,
            remarks: heard.remarks,
        })
    }

    /// Once the layout has its terms.
    pub(super) fn list_features(&mut self, wanted: &Columns) -> Result<(), Fault> {
        let (features, labels) = (features(&self.layout)?, &self.labels);
        if wanted.target_kind() == TargetKind::Classes
            && features.len() * labels.len() > MOST_FEATURES
        {
            return Err(Fault::new(format!(
                "the features times the labels are over {MOST_FEATURES}, which is the limit."
            )));
        }
        if wanted.names_intercept && features.iter().any(|feature| feature.name == "intercept") {
            return Err(Fault::new(
                "a column is named intercept, as the model's own is. Rename it, or leave it out with --drop.",
            ));
        }
        self.features = features;
        Ok(())
    }
}

fn features(layout: &FitMeasure) -> Result<Vec<Feature>, Fault> {
    if layout.features() > MOST_FEATURES {
        return Err(Fault::new(format!(
            "the sites have over {MOST_FEATURES} features, which is the limit."
        )));
    }
    let mut features = features::list(layout);
    let mut names = HashSet::new();
    if let Some(Feature { name, .. }) = features.iter().find(|feature| !names.insert(&feature.name))
    {
        return Err(Fault::new(format!(
            "a column and a level would both be named {name}. Rename the column."
        )));
    }
    let names = layout.indices.iter().map(u32::to_string);
    features.extend(names.map(|name| Feature {
        name,
        origin: Origin::Libsvm,
        term: None,
    }));
    Ok(features)
}
