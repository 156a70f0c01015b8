//! A fit's part of `report.html`, for a reader who cares about the model and not the solver.

mod curves;
mod estimates;
mod path;

use maud::{Markup, html};

use super::Fit;
use super::family::{Link, LossName};
use crate::report::page::tables::{Bar, bars};
use crate::report::page::{figures, section};
use crate::report::results::{FitResult, SiteFit};
use crate::report::{listed, significant};

pub(super) fn title(fit: &Fit) -> String {
    let target = fit
        .outcome()
        .map_or(String::new(), |target| format!(" of {target}"));
    format!("Model{target}, with the {} loss", fit.loss.name())
}

/// The model in one sentence.
fn sentence(fit: &Fit, result: &FitResult) -> String {
    let kind = match fit.loss {
        LossName::Squared => "Linear regression",
        LossName::Logistic => "Logistic regression",
        LossName::Poisson => "Poisson regression",
        LossName::Negbin => "Negative binomial regression",
        LossName::Gamma => "Gamma regression",
        LossName::Tweedie => "Tweedie regression",
        LossName::Huber => "Huber regression",
        LossName::Quantile => "Quantile regression",
        LossName::Hinge => "A support vector machine",
        LossName::Multinomial => "Multinomial regression",
        LossName::Cox => "Cox regression",
        LossName::Sigmoid => "A sigmoid classifier",
    };
    let model = &result.model;
    let mut terms = Vec::from_iter(model.terms.iter().map(|term| term.variables.join(" × ")));
    if terms.is_empty() {
        terms.extend(
            model
                .columns
                .iter()
                .flatten()
                .chain(model.levels.keys())
                .cloned(),
        );
    }
    let terms = match &terms[..] {
        [] if model.libsvm => "numbered features".into(),
        [] => "an intercept alone".into(),
        [earlier @ .., last] if (1..20).contains(&earlier.len()) => {
            format!("{} and {last}", listed(earlier))
        }
        all => listed(all),
    };
    let offsets = fit
        .formula()
        .outline
        .offsets
        .into_iter()
        .map(|offset| offset.text)
        .chain(fit.offset.clone());
    let clauses = [
        Some(listed(offsets))
            .filter(|all| !all.is_empty())
            .map(|all| format!("offset by {all}")),
        fit.exposure
            .as_ref()
            .map(|name| format!("per unit of {name}")),
        fit.weight
            .as_ref()
            .map(|name| format!("weighted by {name}")),
        fit.random_intercept()
            .map(|name| format!("with a random intercept for {name}")),
        model
            .is_stratified_by_site()
            .then(|| "stratified by site".into()),
        (!model.stratified_by.is_empty())
            .then(|| format!("with strata of {}", listed(&model.stratified_by))),
        (fit.l1 > 0.0 || fit.l2 > 0.0 || fit.selects()).then(|| "with a penalty".into()),
        model
            .filter
            .as_ref()
            .map(|filter| format!("in the rows where {filter}")),
    ];
    let target = model.target.as_deref().unwrap_or("the label");
    let opening = format!(
        "{kind} of {}{target} on {terms}",
        if fit.loss == LossName::Cox {
            "the time to "
        } else {
            ""
        }
    );
    Vec::from_iter([opening].into_iter().chain(clauses.into_iter().flatten())).join(", ") + "."
}

pub(super) fn lead(fit: &Fit, result: &FitResult) -> Markup {
    let counts = [
        ("Rows", Some(result.rows)),
        ("Events", result.model.events),
        (
            "Dropped rows",
            Some(result.dropped_rows).filter(|&rows| rows > 0),
        ),
    ];
    html! {
        p.lead { (sentence(fit, result)) }
        (figures(counts.into_iter().filter_map(|(name, count)| Some((name, count?.to_string())))))
    }
}

pub(super) fn all(fit: &Fit, result: &FitResult) -> Markup {
    let legend = result.legend();
    let explanation = match result.no_estimate.is_empty() {
        true => "The estimates are to be read against these.",
        false => "An unbounded term has no finite estimate.",
    };
    html! {
        @if let Some(inference) = &result.inference { (estimates::forest(fit, result, inference)) } @else { (estimates::coefficients(fit, result)) }
        @if !legend.is_empty() {
            (section("What was fitted", explanation, html! {
                table { @for (name, phrase) in &legend { tr { th scope="row" { (name) } td { (phrase) } } } }
            }))
        }
        (estimates::tests(result))
        @if let Some(calibration) = &result.calibration { (curves::calibration(fit, calibration)) }
        (curves::splines(fit, result))
        @if let Some(points) = &result.path { (path::path(points, result.cv.as_ref())) }
        @if let Some(fits) = &result.sites { (sites(fit, fits)) }
    }
}

/// Cox's loss grows with the rows at risk, so those sites are compared by their concordance.
fn sites(fit: &Fit, sites: &[SiteFit]) -> Markup {
    let is_cox = fit.family().link == Link::Hazard;
    let measure = |site: &SiteFit| if is_cox { site.auc } else { site.loss };
    let mut measures = Vec::from_iter(sites.iter().filter_map(measure));
    measures.sort_by(f64::total_cmp);
    let median = measures.get(measures.len() / 2).map_or(0.0, |upper| {
        upper.midpoint(measures[(measures.len() - 1) / 2])
    });
    let row = |site: &SiteFit| {
        let [own, auc] =
            [measure(site), site.auc].map(|x| x.map_or("none".into(), |x| significant(x, 3)));
        Bar::new(
            &site.name,
            measure(site).unwrap_or(f64::NAN),
            vec![site.rows.to_string(), own, auc],
        )
    };
    let (header, explanation): (&[&str], _) = match is_cox {
        true => (
            &["Site", "Rows", "Concordance"],
            "How often the earlier event has the higher hazard, against the median site. To the left, the model ranks less well.",
        ),
        false => (
            &["Site", "Rows", "Loss", "AUC"]
                [..3 + usize::from(sites.iter().any(|site| site.auc.is_some()))],
            "Each site's mean loss against the median site's. A long bar marks a site unlike the rest; to the right, the loss is higher.",
        ),
    };
    section(
        "Fit per site",
        explanation,
        bars(header, &Vec::from_iter(sites.iter().map(row)), median),
    )
}
