//! Names the answer of `fit`: its result and warnings.

use quorate_admm::Status;
use quorate_net::collective::Collective;
use quorate_net::query;
use quorate_net::wire::FitReview;
use quorate_net::wire::fit_measure::Factor;
use quorate_net::{Fault, Halt};

use super::Study;
use super::family::Link;
use crate::design::{Recipe, TargetKind};
use crate::report::results::{FitResult, Model, SiteFit, Term};
use crate::report::{Named, listed};

pub(super) const INTERCEPT: &str = "intercept";
/// With more coefficients than this, a result leaves out those that are zero.
const MOST_WITH_ZEROS: usize = 1000;
/// A term runs off if it moves by this share of the most that any coordinate does.
pub(super) const RUNS_OFF: f64 = 0.01;
/// With fewer clusters, their errors are too small more often than not (Cameron and Miller 2015).
const FEW_CLUSTERS: f64 = 10.0;
const AFFIRMATIVE: [&str; 4] = ["yes", "y", "true", "t"];

/// The result and the warnings so far.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) result: FitResult,
    pub(super) warnings: Vec<String>,
}

/// The name of one class's coefficient in a multinomial model.
pub(super) fn of_class(label: &str, name: &str) -> String {
    format!("{label}:{name}")
}

impl Study<'_> {
    /// Every coefficient by name, each block's intercept first.
    pub(super) fn terms(&self) -> impl Iterator<Item = (String, Recipe)> {
        let (features, blocks) = (&self.design.schema.features, self.design.coordinates.blocks);
        (0..blocks).flat_map(move |block| {
            let intercept = self
                .design
                .coordinates
                .intercept(block)
                .map(|recipe| (INTERCEPT, recipe));
            let slopes = features
                .iter()
                .map(|feature| &*feature.name)
                .zip(self.design.coordinates.slopes(block, features.len()));
            intercept
                .into_iter()
                .chain(slopes)
                .map(move |(name, recipe)| match blocks {
                    1 => (name.to_owned(), recipe),
                    _ => (of_class(&self.design.schema.labels[block], name), recipe),
                })
        })
    }

    /// The intercept and the coefficients. A multinomial model's intercepts are among the latter.
    pub(super) fn named(&self, theta: &[f64], with_zeros: bool) -> (f64, Named) {
        let mut terms = self
            .terms()
            .map(|(name, recipe)| (name, recipe.value(theta)));
        let lone = self.fit.has_intercept() && self.design.coordinates.blocks == 1;
        let intercept = lone
            .then(|| terms.next())
            .flatten()
            .map_or(0.0, |(_, value)| value);
        let shown = terms.filter(|(_, value)| with_zeros || *value != 0.0);
        (intercept, shown.collect())
    }

    /// Adds to `result` the model at `theta`, which every result has.
    pub(super) fn complete(&self, result: FitResult, theta: &[f64]) -> FitResult {
        let schema = &self.design.schema;
        let with_zeros = schema.features.len() * self.design.coordinates.blocks <= MOST_WITH_ZEROS;
        let (intercept, coefficients) = self.named(theta, with_zeros);
        FitResult {
            rows: schema.rows as u64,
            dropped_rows: schema.dropped as u64,
            intercept,
            coefficients,
            model: Model {
                theta: result.model.theta,
                ..self.model()
            },
            ..result
        }
    }

    fn model(&self) -> Model {
        let (fit, schema) = (self.fit, &self.design.schema);
        let columns = |text: bool| {
            schema
                .layout
                .columns
                .iter()
                .filter(move |column| column.is_text == text)
        };
        let (own, layout) = (&fit.specification, &schema.layout);
        let name = |factor: &Factor| layout.columns[factor.column as usize].name.clone();
        let terms = Vec::from_iter(layout.terms.iter().map(|term| {
            Term {
                variables: term.factors.iter().map(name).collect(),
                all_levels: term
                    .factors
                    .iter()
                    .filter(|factor| {
                        factor.all_levels && layout.columns[factor.column as usize].is_text
                    })
                    .map(name)
                    .collect(),
            }
        }));
        let has_reference = |name: &String| {
            terms.is_empty()
                || terms
                    .iter()
                    .any(|term| term.variables.contains(name) && !term.all_levels.contains(name))
        };
        Model {
            loss: fit.loss.name(),
            target: fit.outcome(),
            labels: Some(schema.labels.clone()).filter(|labels| !labels.is_empty()),
            levels: columns(true)
                .map(|column| (column.name.clone(), column.levels.clone()))
                .collect(),
            columns: Some(columns(false).map(|column| column.name.clone()).collect()),
            libsvm: !schema.layout.indices.is_empty(),
            offset: fit.offset.clone(),
            exposure: fit.exposure.clone(),
            missing: fit.data.missing.clone(),
            event: self.event().cloned(),
            events: (self.event().filter(|_| fit.weight.is_none())).map(|_| {
                (self.design.moments.target.mean * self.design.moments.weight).round() as u64
            }),
            references: (columns(true)
                .filter(|column| column.levels.len() > 1 && has_reference(&column.name)))
            .map(|column| (column.name.clone(), column.levels[0].clone()))
            .collect(),
            strata: match fit.family().link == Link::Hazard && !fit.has_common_baseline() {
                true => schema.sites.clone(),
                false => self.strata.clone(),
            },
            stratified_by: fit
                .formula()
                .outline
                .strata
                .into_iter()
                .map(|by| by.name)
                .collect(),
            common_baseline: fit.has_common_baseline(),
            formula: own.formula.as_ref().map(|formula| formula.text.clone()),
            filter: own.filter.as_ref().map(|filter| filter.text.clone()),
            terms,
            knots: columns(false)
                .filter(|column| !column.knots.is_empty())
                .map(|column| (column.name.clone(), column.knots.clone()))
                .collect(),
            split_by: fit.data.split_by.clone().filter(|_| own.formula.is_some()),
            cluster: own.cluster.clone(),
            groups: Some(self.design.census.groups.round() as u64).filter(|&groups| groups > 0),
            theta: None,
        }
    }

    /// The label that counts as 1, if the loss has one.
    fn event(&self) -> Option<&String> {
        let has_event = matches!(
            self.fit.family().target,
            TargetKind::TwoLabels | TargetKind::Event
        );
        self.design.schema.labels.get(1).filter(|_| has_event)
    }

    /// Byte order says nothing of what a label means.
    pub(super) fn event_warning(&self) -> Option<String> {
        let event = self.event().filter(|_| self.fit.positive.is_none())?;
        let is_plain = event.parse::<f64>().is_ok()
            || AFFIRMATIVE
                .iter()
                .any(|word| event.eq_ignore_ascii_case(word));
        let other = &self.design.schema.labels[0];
        (!is_plain).then(|| {
            format!("{event} counts as 1 and {other} as 0, by byte order. Choose with --positive.")
        })
    }

    pub(super) fn group_warnings(&self) -> impl Iterator<Item = String> {
        let (cluster, groups) = (
            self.fit.specification.cluster.as_deref(),
            self.design.census.groups,
        );
        let cut = self
            .fit
            .random_intercept()
            .or(cluster)
            .filter(|name| self.fit.data.split > Some(1) && !name.contains("site()"));
        let cut = cut.map(|name| format!("--split may cut a group of {name}, whose parts then count as different groups. Use --split-by a column that keeps them whole."));
        let few = cluster.filter(|_| groups < FEW_CLUSTERS).map(|_| {
            format!("there are only {groups} clusters, so their errors are likely to be too small.")
        });
        cut.into_iter().chain(few)
    }

    /// The terms that move along a flat `direction` of θ. A slope is judged per spread of its column.
    pub(super) fn running_off(&self, direction: &[f64]) -> Vec<String> {
        let moves = |recipe: &Recipe| match recipe.factors[..] {
            [(k, _)] => direction[k],
            _ => recipe
                .factors
                .iter()
                .map(|&(k, factor)| factor * direction[k])
                .sum(),
        };
        let terms = (!direction.is_empty())
            .then(|| self.terms())
            .into_iter()
            .flatten();
        terms
            .filter(|(_, recipe)| moves(recipe).abs() > RUNS_OFF)
            .map(|(name, _)| name)
            .collect()
    }

    /// If all other levels of a column run off, the cause may be its reference.
    pub(super) fn reference_warning(&self, no_estimate: &[String]) -> Option<String> {
        let references = self
            .design
            .schema
            .layout
            .columns
            .iter()
            .filter_map(|column| {
                let (reference, others) = column.levels.split_first()?;
                let runs_off =
                    |level: &String| no_estimate.contains(&format!("{}={level}", column.name));
                (!others.is_empty() && others.iter().all(runs_off))
                    .then(|| format!("{}={reference}", column.name))
            });
        let names = Some(listed(references)).filter(|names| !names.is_empty())?;
        Some(format!(
            "no level can be compared with the reference {names}. Check whether its rows all have one outcome."
        ))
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
                    .filter_map(|&k| self.design.coordinates.feature(k)),
            );
            features.sort_unstable();
            features.dedup();
            let names = listed(
                features
                    .iter()
                    .map(|&k| &self.design.schema.features[k].name),
            );
            (!features.is_empty()).then(|| format!("{what}: {names}."))
        };
        let link = self.fit.family().link;
        let spanned = about(
            dependent,
            match link {
                Link::Hazard if self.fit.derivation().is_some() => {
                    "left out because they are constant within each stratum, or combinations of other columns"
                }
                Link::Hazard => {
                    "left out because they are constant within each worker, or combinations of other columns"
                }
                _ => {
                    "left out because they make the problem too ill-conditioned, being to within rounding copies or combinations of other columns"
                }
            },
        );
        // Standard errors are refused under a penalty.
        let instead = if self.fit.infers() {
            " in place of standard errors"
        } else {
            ""
        };
        let flat = about(
            undetermined,
            &format!(
                "the data do not pin these coefficients down, as happens when a column separates some rows' classes or marks rows with no events; add --l2{instead} to get stable values"
            ),
        );
        let separated = (status == Status::Unbounded).then_some(match link {
            Link::Hazard => "the columns order the events perfectly, so no finite answer exists. Any larger multiple of these coefficients fits better.",
            Link::Sign => "the classes are perfectly separated, so no one answer exists. These coefficients separate them, and so does any larger multiple.",
            _ => "the classes are perfectly separated, so no finite answer exists. These coefficients separate them, and any larger multiple fits better.",
        });
        [
            spanned,
            flat,
            separated.map(|what| format!("{what} Add a penalty{instead}, such as --l2 0.001.")),
        ]
        .into_iter()
        .flatten()
        .collect()
    }
}

/// Asks each site how well the model at `theta` fits its own rows.
pub(super) async fn per_site(
    net: &mut Collective<'_>,
    theta: &[f64],
) -> Result<Vec<SiteFit>, Halt> {
    let facts = net
        .sum(FitReview {
            point: theta.to_vec(),
        })
        .await?;
    let mut sites = query::fit::SiteFit::read(&facts)
        .ok_or_else(|| Fault::protocol("a site's fit is not valid"))?;
    sites.sort_by(|a, b| quorate_net::topology::natural_order(&a.name, &b.name));
    let site = |query::fit::SiteFit {
                    name,
                    rows,
                    loss,
                    auc,
                }| SiteFit {
        name,
        rows,
        loss,
        auc,
    };
    Ok(sites.into_iter().map(site).collect())
}
