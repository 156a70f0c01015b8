//! A site once its function is built: its folds, and its answers about a fitted model.

use std::collections::HashMap;

use quorate_admm::Fault;
use quorate_admm::wire::{Fact, FitFold, FitScore, Tally, Task, check_vector};
use quorate_core::Function;
use quorate_core::glm::{Model, Weighted};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use crate::fit::Fit;
use crate::fit::family::Target;
use crate::fit::options::{Folds, MOST_FOLDS};

/// Which of the site's rows a function leaves out.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum HeldOut {
    Nothing,
    Fold(u32),
    /// A site is left out: this one, or the one with that number among those heard of.
    Site(usize),
}

pub(super) struct Prepared {
    fit: Fit,
    name: String,
    rows: Weighted,
    classes: usize,
    sharp: bool,
    /// Each keeps its own curvature and slopes, but all share the rows.
    models: HashMap<HeldOut, Box<dyn Model>>,
    /// All rows, for scoring the folds' points.
    scorer: Option<Box<dyn Model>>,
    selected: HeldOut,
    left_out_sites: Vec<String>,
}

impl Prepared {
    pub(super) fn new(fit: Fit, name: String, rows: Weighted, classes: usize, sharp: bool) -> Self {
        let mut site = Self {
            models: HashMap::new(),
            scorer: None,
            selected: HeldOut::Nothing,
            left_out_sites: Vec::new(),
            fit,
            name,
            rows,
            classes,
            sharp,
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
        sharpened
            .unwrap_or(self.fit.family().engine)
            .build(rows, self.classes)
    }

    /// Folds and their scores only choose l1, so they need fewer digits than the answer.
    fn rough_model(&self, rows: Weighted) -> Box<dyn Model> {
        let mut model = self.model(rows, self.sharp);
        model.summarize();
        model
    }

    pub(super) fn function(&mut self) -> Option<&mut dyn Function> {
        Some(&mut **self.models.get_mut(&self.selected)?)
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

    /// Answers only what the job's own options call for.
    pub(super) fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        let unasked = || Fault::protocol("a task came that this `fit` does not call for");
        match task {
            Task::FitFold(fold) => self.select(fold).ok_or_else(unasked),
            Task::FitScore(task) => self.score(task),
            Task::FitInfer(task) if self.fit.infers() => {
                self.whole(&task.point)?;
                let evidence = self
                    .model(self.rows.clone(), false)
                    .evidence(&task.point, task.sandwich)
                    .ok_or_else(unasked)?;
                let mut sums = vec![
                    self.rows.counted().count() as f64,
                    evidence.deviance,
                    evidence.pearson,
                ];
                sums.extend(evidence.information.pack());
                sums.extend(evidence.scores.iter().flat_map(|scores| scores.pack()));
                Ok(Tally::of(sums))
            }
            Task::FitLikelihood(task) => {
                let likelihood = self
                    .whole(&task.point)?
                    .log_likelihood(&task.point, task.dispersion);
                Ok(Tally::of(vec![likelihood.ok_or_else(unasked)?]))
            }
            Task::FitReview(task) if self.fit.per_site => self.review(&task.point),
            _ => Err(unasked()),
        }
    }

    fn select(&mut self, fold: &FitFold) -> Option<Tally> {
        self.selected = match self.fit.cv {
            _ if fold.folds == 0 && fold.site.is_empty() => HeldOut::Nothing,
            Some(Folds::Within(folds)) if fold.folds == folds && fold.fold < folds => {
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
                    let folds = deal(self.rows.count(), fold, &self.name);
                    self.rows.without(|row| folds[row] == held_out)
                }
                _ if fold.site == self.name => self.rows.without(|_| true),
                _ => self.rows.clone(),
            };
            self.models.insert(self.selected, self.rough_model(rows));
        }
        Some(Tally::of(vec![self.function()?.share()]))
    }

    fn score(&mut self, task: &FitScore) -> Result<Tally, Fault> {
        let dimension = self.function().map_or(0, |f| f.dimension());
        let known = self.scorer.take();
        let scorer = known.unwrap_or_else(|| self.rough_model(self.rows.clone()));
        let (scorer, mut sums) = (self.scorer.insert(scorer), Vec::new());
        for sparse in &task.points {
            let mut point = vec![0.0; dimension];
            for (&k, &x) in sparse.indices.iter().zip(&sparse.values) {
                *point
                    .get_mut(k as usize)
                    .ok_or_else(|| Fault::protocol("a point is too long"))? = x;
            }
            check_vector(&point, dimension)?;
            sums.push(scorer.value(&point));
        }
        Ok(Tally::of(sums))
    }

    fn review(&mut self, point: &[f64]) -> Result<Tally, Fault> {
        let loss = Some(self.whole(point)?.value(point) / self.rows.share())
            .filter(|loss| loss.is_finite());
        let ranks = self.fit.family().target == Target::TwoLabels;
        let auc = ranks.then(|| self.rows.auc(point)).flatten();
        let [loss, auc] = [loss, auc].map(|x| x.map_or(String::new(), |x| format!("{x:e}")));
        let words = vec![
            "fit".into(),
            self.name.clone(),
            self.rows.count().to_string(),
            loss,
            auc,
        ];
        Ok(Tally {
            facts: vec![Fact { words }],
            ..Tally::default()
        })
    }
}

/// Each row's fold. Sites shuffle differently and start at different folds, so that the
/// remainders of small sites do not pile up in the first.
fn deal(rows: usize, task: &FitFold, site: &str) -> Vec<u32> {
    let seed = site.bytes().fold(task.seed, |seed, byte| {
        seed.wrapping_mul(257).wrapping_add(byte.into())
    });
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut order = Vec::from_iter(0..task.folds);
    order.shuffle(&mut rng);
    let mut folds = Vec::from_iter(order.into_iter().cycle().take(rows));
    folds.shuffle(&mut rng);
    folds
}
