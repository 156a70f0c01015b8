//! A worker whose block meets the others by name. The block keeps its own small vectors, and this
//! moves them to and from the coordinates of the whole problem.

use std::collections::BTreeSet;

use quorate_core::saved::Nested;
use quorate_core::subproblem::composite::{Block, Naming, Outline};
use quorate_core::{Function, FunctionError, Metric, Prox, Separable, Smooth};
use quorate_net::Fault;
use quorate_net::query::Query;
use quorate_net::query::blocks::RollCall;
use quorate_net::query::consensus::Iterate;
use quorate_net::wire::{AlignBlock, Fact, MoveBlock, Support, Tally, Task, WeighRows};

use super::placement::{Aligned, Placement, align};
use super::{CompositeSite, Site};

/// Makes the site of a block that has found its place, given the labels of its variables and prices.
type Builder = Box<dyn FnOnce(Block, [Vec<String>; 2]) -> Result<CompositeSite, Fault>>;

/// A worker's side of [`minimize`](crate::minimize()), for a block with names.
pub struct NamedSite {
    name: String,
    naming: Naming,
    waiting: Option<(Block, Builder)>,
    placed: Option<Placed>,
    /// What it says in the first round, beside its names.
    pub facts: Vec<Fact>,
}

struct Placed {
    site: CompositeSite,
    alignment: AlignBlock,
    placement: Placement,
    linked: Placement,
    /// 1 in its own coordinates.
    shares: Vec<f64>,
    /// Whether its metric is 0 in the others. If not, its prox passes them on.
    is_narrow: bool,
    metric: Vec<f64>,
}

impl NamedSite {
    /// The worker `name`, with a block and the `naming` that was taken from it.
    pub fn new(name: &str, block: Block, naming: Naming, build: Builder) -> Self {
        Self {
            name: name.into(),
            naming,
            waiting: Some((block, build)),
            placed: None,
            facts: Vec::new(),
        }
    }

    fn roll_call(&mut self) -> RollCall {
        let outline = self.placed.as_mut().map(Placed::outline);
        let mut call = RollCall::of(&self.name, outline.as_ref());
        let variables = BTreeSet::from_iter(self.naming.variables.iter().flatten());
        for (kind, names) in [
            ("names", variables),
            ("rows", BTreeSet::from_iter(&self.naming.rows)),
        ] {
            call.0.state(
                [kind, &self.name]
                    .into_iter()
                    .chain(names.into_iter().map(String::as_str)),
            );
        }
        call.0.0.extend_from_slice(&self.facts);
        call
    }

    /// A coordinator that has started again sends the same alignment once more.
    fn align(&mut self, query: &AlignBlock) -> Result<(), Fault> {
        if let Some((block, build)) = self.waiting.take() {
            let Aligned {
                block,
                placement,
                linked,
                labels,
            } = align(&self.name, block, &self.naming, query)?;
            let mut site = build(block, labels)?;
            site.keep_private(
                (0..placement.places.len())
                    .filter(|&own| placement.places[own].is_none())
                    .collect(),
            );
            let shares = placement.scatter(&vec![1.0; placement.places.len()]);
            self.placed = Some(Placed {
                site,
                alignment: query.clone(),
                placement,
                linked,
                shares,
                is_narrow: true,
                metric: Vec::new(),
            });
        }
        let is_same = self
            .placed
            .as_ref()
            .is_some_and(|placed| placed.alignment == *query);
        is_same
            .then_some(())
            .ok_or_else(|| Fault::protocol("the names have changed places"))
    }
}

impl Placed {
    fn outline(&mut self) -> Outline {
        let (own, rows) = (self.site.outline(), self.placement.dimension);
        Outline {
            rows,
            is_isometric: own.is_isometric && (own.rows == rows || !own.is_coupled),
            ..own
        }
    }

    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        let (site, at) = (&mut self.site, &self.placement);
        Ok(match task {
            Task::Enrol(query) => {
                self.is_narrow = query.is_narrow;
                query.reply(at.scatter(&site.answer(task)?.sums))
            }
            Task::MoveBlock(query) => {
                let own = MoveBlock {
                    price: at.receive(&query.price, 0.0)?,
                    scales: at.receive(&query.scales, 1.0)?,
                    first: query.first.clone(),
                    last: query.last.clone(),
                    step: query.step,
                };
                query.reply(at.scatter(&site.answer(&own.into())?.sums))
            }
            Task::WeighRows(query) => {
                let mut found = site.weigh_rows(&WeighRows {
                    penalties: at.receive(&query.penalties, 1.0)?,
                })?;
                (found.shortfalls, found.counts) =
                    (at.scatter(&found.shortfalls), at.scatter(&found.counts));
                query.reply(found)
            }
            Task::AuditBlock(query) => {
                query.reply(at.scatter_residuals(site.residuals(&at.gather_query(query)?)?))
            }
            Task::Deliver(query) => {
                site.answer(task)?;
                query.reply(self.linked.scatter(site.point(query.serial)))
            }
            _ => site.answer(task)?,
        })
    }
}

impl Site for NamedSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        match (task, &mut self.placed) {
            (Task::DescribeBlock(query), _) => Ok(query.reply(self.roll_call())),
            (Task::AlignBlock(query), _) => self.align(query).map(|()| query.reply(())),
            (_, Some(placed)) => super::composite::finite(placed.answer(task)?),
            (_, None) => Err(Fault::protocol(
                "a task came before the names had their places",
            )),
        }
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        Some(self.placed.as_mut()?)
    }

    fn support(&self) -> Option<Support> {
        let at = &self.placed.as_ref()?.placement;
        Some(Support::new(
            at.dimension,
            at.pairs().map(|(_, place)| place),
        ))
    }

    fn save(&self) -> Option<Nested> {
        let placed = self.placed.as_ref()?;
        Some(Nested::encode(&(placed.site.save()?, placed.is_narrow)))
    }

    fn load(&mut self, state: &Nested) -> Option<()> {
        let (placed, site): (_, Nested);
        placed = self.placed.as_mut()?;
        (site, placed.is_narrow) = state.decode()?;
        placed.site.load(&site)
    }

    fn restart(&mut self) -> Option<Iterate> {
        let placed = self.placed.as_mut()?;
        Some(placed.placement.scatter_iterate(placed.site.restart()?))
    }
}

impl Function for Placed {
    fn dimension(&self) -> usize {
        self.placement.dimension
    }

    fn share(&self) -> f64 {
        self.site.own().share()
    }

    fn coordinate_shares(&self) -> Option<&[f64]> {
        self.is_narrow.then_some(&self.shares)
    }

    fn multiplier(&self) -> Option<Vec<f64>> {
        Some(self.placement.scatter(&self.site.own().multiplier()?))
    }

    fn smooth(&mut self) -> Option<&mut dyn Smooth> {
        self.site.function()?.smooth()?;
        Some(self)
    }

    fn prox(&mut self) -> Option<&mut dyn Prox> {
        Some(self)
    }
}

impl Smooth for Placed {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let x = self.placement.gather(x, 0.0);
        let mut own = x.clone();
        let f = self.site.function().and_then(Function::smooth);
        let value = f.map_or(f64::NAN, |f| f.evaluate(&x, &mut own));
        gradient.copy_from_slice(&self.placement.scatter(&own));
        value
    }

    fn lipschitz(&mut self) -> f64 {
        self.site
            .function()
            .and_then(Function::smooth)
            .map_or(f64::NAN, |f| f.lipschitz())
    }
}

impl Prox for Placed {
    fn set_metric(&mut self, metric: &Metric, _: Option<&Separable>) -> Result<(), FunctionError> {
        self.metric = metric.diagonal();
        self.site.own_prox().set_metric(
            &Metric::Diagonal(self.placement.gather(&self.metric, 1.0)),
            None,
        )
    }

    fn prox(&mut self, pull: &[f64], x: &mut [f64]) -> Result<(), FunctionError> {
        let mut own = self.placement.gather(x, 0.0);
        self.site
            .own_prox()
            .prox(&self.placement.gather(pull, 0.0), &mut own)?;
        for ((x, pull), &weight) in x.iter_mut().zip(pull).zip(&self.metric) {
            *x = if weight > 0.0 { pull / weight } else { 0.0 };
        }
        self.placement
            .pairs()
            .for_each(|(own_index, k)| x[k] = own[own_index]);
        Ok(())
    }
}
