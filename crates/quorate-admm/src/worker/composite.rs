//! A worker that holds a user's own block.

use quorate_core::saved::Nested;
use quorate_core::subproblem::composite::{Block, Outline, Prepared};
use quorate_core::{Function, Prox};
use quorate_net::Fault;
use quorate_net::query::Query;
use quorate_net::query::blocks::{Imbalance, KktResiduals, RollCall};
use quorate_net::query::consensus::Iterate;
use quorate_net::wire::{
    AuditBlock, Fact, MoveBlock, Register, Tally, Task, WeighRows, check_vector,
};

use super::Site;
use super::priced::Priced;
use crate::methods::blocks::Weights;
use crate::problems::composite::TOLERANCE;
use crate::problems::composite::agreeing::Agreeing;
use crate::problems::composite::residuals::{History, Inquiry};
use crate::problems::history::Filing;

/// Hears the block's variables once the run has ended, and its prices: the rows', or else the slope of
/// its own cost. Its inequalities' prices come last.
type Delivery = Box<dyn FnMut([&[f64]; 3]) -> Result<(), Fault>>;

/// A worker's side of [`minimize`](crate::minimize()).
pub struct CompositeSite {
    name: String,
    role: Role,
    history: History,
    /// The multiplier that its point was last judged with.
    multiplier: Vec<f64>,
    deliver: Delivery,
    /// What it says in the first round, beside its outline.
    pub facts: Vec<Fact>,
}

enum Role {
    Coupled(Box<Priced>),
    Agreeing(Box<Agreeing>),
}

impl Role {
    fn block(&mut self) -> &mut Prepared {
        match self {
            Self::Coupled(priced) => &mut priced.part.block,
            Self::Agreeing(function) => &mut function.block,
        }
    }
}

impl CompositeSite {
    /// The worker `name`, with this block.
    pub fn new(name: &str, block: Block, deliver: Delivery) -> Result<Self, Fault> {
        let block = Prepared::new(block).map_err(|what| Fault::new(format!("its block {what}")))?;
        let (history, multiplier) = (History::new(&block), vec![0.0; block.outline.rows]);
        let role = match block.outline.is_coupled {
            true => Role::Coupled(Box::new(Priced::new(block))),
            false => Role::Agreeing(Box::new(Agreeing::new(block))),
        };
        Ok(Self {
            name: name.into(),
            role,
            history,
            multiplier,
            deliver,
            facts: Vec::new(),
        })
    }

    /// Moves to an earlier answer, as far as `earlier` has each entry of each of the three lists.
    pub fn start_at(&mut self, earlier: impl Fn(usize, usize) -> Option<f64>) {
        self.role.block().price_inequalities(|k| earlier(2, k));
        let x = &Vec::from_iter(
            self.role
                .block()
                .start
                .iter()
                .enumerate()
                .map(|(k, &first)| earlier(0, k).unwrap_or(first)),
        );
        let prices =
            &Vec::from_iter((0..self.multiplier.len()).map(|k| earlier(1, k).unwrap_or(0.0)));
        match &mut self.role {
            Role::Coupled(priced) => {
                priced.start_at(x);
                self.multiplier = prices.iter().map(|price| -price).collect();
            }
            Role::Agreeing(function) => function.start_at(x, prices),
        }
    }

    pub(super) fn outline(&mut self) -> Outline {
        self.role.block().outline
    }

    /// Has an agreeing block keep these variables to itself.
    pub(super) fn keep_private(&mut self, variables: Vec<usize>) {
        if let Role::Agreeing(function) = &mut self.role {
            function.private = variables;
        }
    }

    /// The point that was judged under `serial`.
    pub(super) fn point(&self, serial: u64) -> &[f64] {
        self.history.saved(serial)
    }

    pub(super) fn own(&self) -> &dyn Function {
        match &self.role {
            Role::Agreeing(function) => &**function,
            Role::Coupled(priced) => &**priced,
        }
    }

    pub(super) fn own_prox(&mut self) -> &mut dyn Prox {
        match &mut self.role {
            Role::Agreeing(function) => &mut **function,
            Role::Coupled(priced) => &mut **priced,
        }
    }

    pub(super) fn weigh_rows(&mut self, query: &WeighRows) -> Result<Imbalance, Fault> {
        check_vector(&query.penalties, self.multiplier.len())?;
        let mut found = query.blank(());
        found.squares = self.role.block().equilibrate(
            &query.penalties,
            &mut found.shortfalls,
            &mut found.counts,
        );
        Ok(found)
    }

    pub(super) fn residuals(&mut self, query: &AuditBlock) -> Result<KktResiduals, Fault> {
        check_vector(&query.point, self.multiplier.len())?;
        let (proof, mut point) = (query.proof.as_ref(), query.point.clone());
        for &k in proof.iter().flat_map(|proof| &proof.zeros) {
            let outside = || Fault::protocol("an index is out of range");
            *point.get_mut(k as usize).ok_or_else(outside)? = 0.0;
        }
        let inquiry = Inquiry {
            filing: Filing {
                serial: query.serial,
                keep: query.keep,
                mark: query.mark,
            },
            point: &point,
            tolerance: proof.map_or(TOLERANCE, |proof| proof.tolerance),
            cancelled: proof.map_or(0.0, |proof| proof.cancelled),
            rounds: proof.is_some(),
            opens: proof.is_some_and(|proof| proof.opens),
            reviews: proof.is_some_and(|proof| proof.reviews),
            ray: proof.map_or(&[], |proof| &proof.ray),
        };
        if !(inquiry.tolerance > 0.0
            && inquiry.tolerance.is_finite()
            && (0.0..=1.0).contains(&inquiry.cancelled))
        {
            return Err(Fault::protocol("a tolerance is out of range"));
        } else if !inquiry.ray.is_empty() {
            check_vector(inquiry.ray, point.len())?;
        }
        let mut reply = query.blank(matches!(self.role, Role::Coupled(_)));
        match &mut self.role {
            Role::Coupled(priced) => {
                let Priced {
                    part, own_price, ..
                } = &mut **priced;
                self.multiplier.copy_from_slice(&query.point);
                self.history.look_at(part.point(query.answer()));
                let last_step = (part.stiffness, own_price.as_deref());
                self.history
                    .certify(&mut part.block, last_step, &inquiry, &mut reply);
            }
            Role::Agreeing(function) => function.certify(&mut self.history, &inquiry, &mut reply),
        }
        Ok(reply)
    }
}

fn take_step(priced: &mut Priced, name: &str, query: &MoveBlock) -> Result<Vec<f64>, Fault> {
    let block = &mut priced.part.block;
    check_vector(&query.price, block.outline.rows)?;
    if query.scales.is_empty() {
        block.weigh_rows(query.price.iter().map(|_| 1.0));
    } else if query.scales.len() == query.price.len()
        && query
            .scales
            .iter()
            .all(|&share| 0.0 < share && share <= 1.0)
    {
        block.weigh_rows(query.scales.iter().copied());
    } else {
        return Err(Fault::protocol("the rows' weights are not valid"));
    }
    let mut answer = query.blank(());
    if let Some(step) = query.step_for(name)? {
        priced.step(&step, &query.price, &mut answer)?;
    }
    Ok(answer)
}

pub(super) fn finite(tally: Tally) -> Result<Tally, Fault> {
    match tally.sums.iter().all(|x| x.is_finite()) {
        true => Ok(tally),
        false => Err(Fault::new(
            "its function failed, or gave NaN or an infinity.",
        )),
    }
}

impl Site for CompositeSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        let tally = match (task, &mut self.role) {
            (Task::DescribeBlock(query), role) => {
                let mut call = RollCall::of(&self.name, Some(&role.block().outline));
                call.0.0.extend_from_slice(&self.facts);
                query.reply(call)
            }
            (Task::Enrol(query), Role::Agreeing(function)) => {
                function.share = 1.0 / f64::from(query.workers.max(1));
                query.reply(function.block.start.clone())
            }
            (Task::MoveBlock(query), Role::Coupled(priced)) => {
                query.reply(take_step(priced, &self.name, query)?)
            }
            (Task::Blend(query), Role::Coupled(priced)) => {
                let mut weights = Weights::default();
                check_vector(&query.weights, weights.len())?;
                weights.copy_from_slice(&query.weights);
                priced.part.blend(query.target(), &weights);
                query.reply(())
            }
            (Task::WeighRows(query), Role::Coupled(_)) => query.reply(self.weigh_rows(query)?),
            (Task::ForgetCost(query), role) => {
                match role {
                    Role::Coupled(priced) => priced.forget_cost(),
                    Role::Agreeing(function) => function.forget_cost(),
                }
                self.history = History::new(role.block());
                query.reply(())
            }
            (Task::AuditBlock(query), _) => query.reply(self.residuals(query)?),
            (Task::Deliver(query), role) => {
                let x = self.history.saved(query.serial);
                role.block().hand_over(x);
                let prices = match role {
                    Role::Coupled(_) => self.multiplier.iter().map(|price| 0.0 - price).collect(),
                    Role::Agreeing(function) => function.slope(),
                };
                (self.deliver)([x, &prices, &role.block().inequality_prices()])?;
                query.reply(Vec::new())
            }
            _ => return Err(Fault::protocol("a task does not fit this block")),
        };
        finite(tally)
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        match &mut self.role {
            Role::Agreeing(function) => Some(&mut **function),
            Role::Coupled(priced) => Some(&mut **priced),
        }
    }

    fn save(&self) -> Option<Nested> {
        let role = match &self.role {
            Role::Coupled(priced) => Nested::of(&priced.part),
            Role::Agreeing(function) => Nested::of(&**function),
        };
        Some(Nested::encode(&(role, &self.history, &self.multiplier)))
    }

    fn load(&mut self, state: &Nested) -> Option<()> {
        let role: Nested;
        (role, self.history, self.multiplier) = state.decode()?;
        match &mut self.role {
            Role::Coupled(priced) => role.load_into(&mut priced.part),
            Role::Agreeing(function) => role.load_into(&mut **function),
        }
    }

    fn restart(&mut self) -> Option<Iterate> {
        let priced = match &mut self.role {
            Role::Coupled(priced) => priced,
            Role::Agreeing(function) => {
                let earlier = function.earlier();
                self.history = History::resumed(
                    &function.block,
                    earlier.as_ref().map_or(&[], |at| &at.weighted),
                );
                return earlier;
            }
        };
        self.history = History::resumed(&priced.part.block, priced.part.point(Register::Current));
        priced.restart();
        Some(Iterate::at(
            &self.multiplier,
            vec![1.0; self.multiplier.len()],
        ))
    }
}
