//! A worker that holds a user's own block.

use futures::FutureExt;
use quorate_core::Function;
use quorate_core::composite::{Block, Prepared};

use super::agreeing::Agreeing;
use super::auditor::{Auditor, Filing};
use super::evidence::Evidence;
use super::outline;
use crate::blocks::{LocalOracle, Part, Weights};
use crate::wire::{AuditBlock, Fact, MoveBlock, Tally, Task, check_vector};
use crate::worker::Site;
use crate::{Fault, Halt};

/// Hears the block's variables once the run has ended.
type Delivery = Box<dyn FnMut(&[f64]) -> Result<(), Fault>>;

/// A worker's side of [`solve`](super::solve).
pub struct OwnSite {
    name: String,
    role: Role,
    auditor: Auditor,
    deliver: Delivery,
}

enum Role {
    Coupled(Box<Part>, LocalOracle),
    Agreeing(Box<Agreeing>),
}

impl OwnSite {
    /// The worker `name`, with this block.
    pub fn new(name: &str, block: Block, deliver: Delivery) -> Result<Self, Fault> {
        let block = Prepared::new(block).map_err(|what| Fault::new(format!("its block {what}")))?;
        let auditor = Auditor::new(&block);
        let role = match block.outline.is_coupled {
            true => Role::Coupled(Box::new(Part::new(block)), LocalOracle::default()),
            false => Role::Agreeing(Box::new(Agreeing::new(block))),
        };
        Ok(Self {
            name: name.into(),
            role,
            auditor,
            deliver,
        })
    }

    fn block(&mut self) -> &mut Prepared {
        match &mut self.role {
            Role::Coupled(part, _) => &mut part.block,
            Role::Agreeing(function) => &mut function.block,
        }
    }

    fn audit(&mut self, task: &AuditBlock) -> Result<Vec<f64>, Fault> {
        check_vector(&task.point, self.block().outline.rows)?;
        let filing = Filing {
            serial: task.serial,
            keep: task.keep,
            mark: task.mark,
        };
        let mut sums = vec![0.0; Evidence::LENGTH + 2 * task.point.len()];
        let (head, vector) = sums.split_at_mut(Evidence::LENGTH);
        let evidence = match &mut self.role {
            Role::Coupled(part, _) => {
                self.auditor
                    .audit(part, task.answer(), &task.point, filing, vector)
            }
            Role::Agreeing(function) => {
                function.audit(&mut self.auditor, &task.point, filing, vector)
            }
        };
        head.copy_from_slice(&evidence.pack());
        Ok(sums)
    }
}

fn take_step(
    part: &mut Part,
    own: &mut LocalOracle,
    name: &str,
    task: &MoveBlock,
) -> Result<Vec<f64>, Fault> {
    check_vector(&task.price, part.block.outline.rows)?;
    let mut answer = vec![0.0; task.price.len()];
    if let Some(step) = task.step_for(name)?
        && let Some(Err(Halt::Fault(fault))) = part
            .step(own, &step, &task.price, &mut answer)
            .now_or_never()
    {
        return Err(fault);
    }
    Ok(answer)
}

impl Site for OwnSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        let sums = match (task, &mut self.role) {
            (Task::DescribeBlock(_), _) => {
                let numbers = outline::write(&self.block().outline).collect();
                let words = [vec!["block".into(), self.name.clone()], numbers].concat();
                return Ok(Tally {
                    facts: vec![Fact { words }],
                    ..Tally::default()
                });
            }
            (Task::Enrol(task), Role::Agreeing(function)) => {
                function.share = 1.0 / f64::from(task.workers.max(1));
                function.block.start.clone()
            }
            (Task::MoveBlock(task), Role::Coupled(part, own)) => {
                take_step(part, own, &self.name, task)?
            }
            (Task::Blend(task), Role::Coupled(part, _)) => {
                let mut weights = Weights::default();
                check_vector(&task.weights, weights.len())?;
                weights.copy_from_slice(&task.weights);
                part.blend(task.target(), &weights);
                Vec::new()
            }
            (Task::AuditBlock(task), _) => self.audit(task)?,
            (Task::Deliver(task), _) => {
                let x = self.auditor.saved(task.serial).to_vec();
                self.block().hand_over(&x);
                (self.deliver)(&x).map(|()| Vec::new())?
            }
            _ => return Err(Fault::protocol("a task does not fit this block")),
        };
        match sums.iter().all(|x| x.is_finite()) {
            true => Ok(Tally::of(sums)),
            false => Err(Fault::new(
                "its function failed, or gave NaN or an infinity.",
            )),
        }
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        match &mut self.role {
            Role::Agreeing(function) => Some(&mut **function),
            Role::Coupled(..) => None,
        }
    }
}
