//! A worker's side of `fit`: its function, its folds, and its answers about a fitted model.

use std::collections::HashMap;

use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_core::glm::{
    Cox, Model, NegativeBinomial, RandomIntercept, Spread, Weighted, WithSpread,
};
use quorate_core::saved::Nested;
use quorate_net::Fault;
use quorate_net::query::fit::{Information, SiteFit};
use quorate_net::query::{Disclosure, Facts, Query};
use quorate_net::wire::{FitFold, FitScore, Tally, Task, check_vector};

use super::family::{Engine, LossName};
use super::options::{Folds, MOST_FOLDS};
use super::{Fit, calibration};
use crate::dataset::Source;
use crate::design::{DesignSite, Matrix, TargetKind, deal};

/// Reads a worker's rows for `fit`.
pub(super) fn open(fit: &Fit, source: &Source) -> Result<Box<dyn Site>, Fault> {
    let (job, own) = (fit.clone(), source.clone());
    let build = move |matrix| Box::new(FitSite::new(job, own, matrix)) as _;
    Ok(Box::new(DesignSite::read(fit.columns(), source, build)?))
}

/// Which of the site's rows a function leaves out.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum HeldOut {
    Nothing,
    Fold(u32),
    /// A site is left out: this one, or the one with that number among those heard of.
    Site(usize),
}

struct FitSite {
    fit: Fit,
    source: Source,
    rows: Weighted,
    classes: usize,
    sharp: bool,
    spread: Spread,
    event_times: Option<Vec<Vec<f64>>>,
    /// Each keeps its own curvature and slopes, but all share the rows.
    models: HashMap<HeldOut, Box<dyn Model>>,
    /// All rows, for scoring the folds' points.
    scorer: Option<Box<dyn Model>>,
    selected: HeldOut,
    left_out_sites: Vec<String>,
    /// The query that made each of the models.
    selections: HashMap<HeldOut, FitFold>,
}

impl FitSite {
    fn new(
        fit: Fit,
        source: Source,
        Matrix {
            rows,
            classes,
            sharp,
            spread_unit,
            event_times,
        }: Matrix,
    ) -> Self {
        let mut site = Self {
            models: HashMap::new(),
            scorer: None,
            selected: HeldOut::Nothing,
            left_out_sites: Vec::new(),
            selections: HashMap::from([(HeldOut::Nothing, FitFold::default())]),
            fit,
            source,
            rows,
            classes,
            sharp,
            spread: Spread { unit: spread_unit },
            event_times,
        };
        site.models
            .insert(HeldOut::Nothing, site.model(site.rows.clone(), sharp));
        site
    }

    fn model(&self, rows: Weighted, sharp: bool) -> Box<dyn Model> {
        let sharpened = self
            .fit
            .loss
            .sharpened(self.fit.constants, f64::INFINITY)
            .filter(|_| sharp);
        match sharpened.unwrap_or(self.fit.family().engine) {
            _ if self.fit.loss == LossName::Negbin => {
                Box::new(WithSpread::new(NegativeBinomial::new(rows, self.spread)))
            }
            Engine::Smooth(loss) if self.fit.random_intercept().is_some() => Box::new(
                WithSpread::new(RandomIntercept::new(rows, loss, self.spread)),
            ),
            engine => engine.build(rows, self.classes, self.event_times.as_deref()),
        }
    }

    /// Folds and their scores only choose l1, so they need fewer digits than the answer.
    fn rough_model(&self, rows: Weighted) -> Box<dyn Model> {
        let mut model = self.model(rows, self.sharp);
        model.summarize();
        model
    }

    /// The model of all rows, once `point` is known to fit it.
    fn whole(&mut self, point: &[f64]) -> Result<&mut dyn Model, Fault> {
        let model = self
            .models
            .get_mut(&HeldOut::Nothing)
            .expect("it is built first");
        check_vector(point, model.dimension())?;
        Ok(&mut **model)
    }

    /// Cox's model of all rows, if this is one.
    fn survival(&mut self) -> Option<&mut Cox> {
        self.models.get_mut(&HeldOut::Nothing)?.survival()
    }

    /// A point that fits the model, less any spreads.
    fn coefficients<'p>(&mut self, point: &'p [f64]) -> Result<&'p [f64], Fault> {
        self.whole(point)?;
        Ok(&point[..point.len() - self.fit.spread_count()])
    }

    fn select(&mut self, fold: &FitFold) -> Option<f64> {
        // The floor was checked on the folds of the job's own seed.
        let is_checked = self.source.min_rows == 0 || fold.seed == self.source.seed;
        self.selected = match self.fit.cv {
            _ if fold.folds == 0 && fold.site.is_empty() => HeldOut::Nothing,
            Some(Folds::Within(folds))
                if fold.folds == folds && fold.fold < folds && is_checked =>
            {
                HeldOut::Fold(fold.fold)
            }
            Some(Folds::Sites) if self.left_out_sites.len() <= MOST_FOLDS as usize => {
                let known = self
                    .left_out_sites
                    .iter()
                    .position(|site| *site == fold.site);
                HeldOut::Site(known.unwrap_or_else(|| {
                    self.left_out_sites.push(fold.site.clone());
                    self.left_out_sites.len() - 1
                }))
            }
            _ => return None,
        };
        if !self.models.contains_key(&self.selected) {
            let rows = match self.selected {
                HeldOut::Fold(held_out) => {
                    let folds = deal(self.rows.count(), fold.folds, fold.seed, &self.source.name);
                    self.rows.without(|row| folds[row] == held_out)
                }
                _ if fold.site == self.source.name => self.rows.without(|_| true),
                _ => self.rows.clone(),
            };
            self.models.insert(self.selected, self.rough_model(rows));
            self.selections.insert(self.selected, fold.clone());
        }
        Some(self.function()?.share())
    }

    fn score(&mut self, query: &FitScore) -> Result<Vec<f64>, Fault> {
        let dimension = self.function().map_or(0, |f| f.dimension());
        let known = self.scorer.take();
        let scorer = known.unwrap_or_else(|| self.rough_model(self.rows.clone()));
        let (scorer, mut sums) = (self.scorer.insert(scorer), Vec::new());
        for sparse in &query.points {
            let mut point = vec![0.0; dimension];
            for (&k, &x) in sparse.indices.iter().zip(&sparse.values) {
                *point
                    .get_mut(k as usize)
                    .ok_or_else(|| Fault::protocol("a point is too long"))? = x;
            }
            check_vector(&point, dimension)?;
            sums.push(scorer.value(&point));
        }
        Ok(sums)
    }

    fn review(&mut self, point: &[f64]) -> Result<Facts, Fault> {
        let loss = Some(self.whole(point)?.value(point) / self.rows.share())
            .filter(|loss| loss.is_finite());
        let ranks = self.fit.family().target == TargetKind::TwoLabels;
        let coefficients = self.coefficients(point)?;
        let auc = match self.survival() {
            Some(cox) => cox.concordance(point),
            None => ranks.then(|| self.rows.auc(coefficients)).flatten(),
        };
        Ok(SiteFit {
            name: self.source.name.clone(),
            rows: self.rows.count() as u64,
            loss,
            auc,
        }
        .write())
    }
}

impl Site for FitSite {
    /// Answers only what the job's own options call for.
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        let unasked = || Fault::protocol("a task came that this `fit` does not call for");
        match task {
            Task::FitFold(fold) => Ok(fold.reply(self.select(fold).ok_or_else(unasked)?)),
            Task::FitScore(query) => Ok(query.reply(self.score(query)?)),
            Task::FitInfer(query) if self.fit.infers() => {
                let mut smooth = self.sharp.then(|| self.model(self.rows.clone(), false));
                let whole = self.whole(&query.point)?;
                let evidence = match &mut smooth {
                    Some(model) => model.evidence(&query.point, query.sandwich),
                    None => whole.evidence(&query.point, query.sandwich),
                };
                let evidence = evidence.ok_or_else(unasked)?;
                Ok(query.reply(Information {
                    rows: self.rows.counted().count() as f64,
                    deviance: evidence.deviance,
                    pearson: evidence.pearson,
                    information: evidence.information.pack(),
                    scores: evidence.scores.map_or(Vec::new(), |scores| scores.pack()),
                }))
            }
            Task::FitLikelihood(query) => {
                let likelihood = self
                    .whole(&query.point)?
                    .log_likelihood(&query.point, query.dispersion);
                Ok(query.reply(likelihood.ok_or_else(unasked)?))
            }
            Task::Calibrate(query) if self.fit.calibrates() => {
                let coefficients = self.coefficients(&query.point)?;
                Ok(query.reply(calibration::bins(
                    self.fit.family().link,
                    &self.rows,
                    coefficients,
                    query,
                    self.source.min_rows,
                )))
            }
            Task::SumRisks(query) => {
                self.whole(&query.point)?;
                Ok(query.reply(
                    self.survival()
                        .ok_or_else(unasked)?
                        .risk_sums(&query.point, query.with_means),
                ))
            }
            Task::ShareRisks(query) => {
                check_vector(&query.sums, query.sums.len())?;
                self.survival()
                    .and_then(|cox| cox.pool(&query.sums))
                    .map(|()| query.reply(()))
                    .ok_or_else(unasked)
            }
            Task::FitReview(query) => Ok(query.reply(self.review(&query.point)?)),
            _ => Err(unasked()),
        }
    }

    fn allows(&self, disclosure: Disclosure) -> bool {
        disclosure != Disclosure::SiteFit || self.fit.per_site
    }

    fn save(&self) -> Option<Nested> {
        let models = Vec::from_iter(
            self.models
                .iter()
                .map(|(key, model)| (&self.selections[key], model.save())),
        );
        Some(Nested::encode(&(models, &self.selections[&self.selected])))
    }

    fn load(&mut self, state: &Nested) -> Option<()> {
        let (models, selected): (Vec<(FitFold, Option<Nested>)>, FitFold) = state.decode()?;
        for (fold, state) in models {
            self.select(&fold)?;
            state
                .iter()
                .try_for_each(|state| self.models.get_mut(&self.selected)?.load(state))?;
        }
        self.select(&selected).map(drop)
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        Some(&mut **self.models.get_mut(&self.selected)?)
    }
}
