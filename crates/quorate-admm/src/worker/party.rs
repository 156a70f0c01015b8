//! The queries that every party of a sharing problem answers.

use quorate_core::subproblem::{Complement, Subproblem};
use quorate_net::Fault;
use quorate_net::query::Query;
use quorate_net::query::blocks::RollCall;
use quorate_net::wire::{Tally, Task};

use crate::problems::sharing::Party;

impl<B: Subproblem> Party<B> {
    /// Answers a task of the sharing problem, or of a method for it.
    pub fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        Ok(match task {
            Task::Reframe(query) => query.reply(self.reframe(query)?),
            Task::MeasureBreaches(query) => query.reply(self.breaches()),
            Task::DescribeBlock(query) => query.reply(RollCall::of(&self.name, None)),
            Task::AuditShare(query) => query.reply(self.active().residuals(query)?),
            Task::BoundShare(query) => query.reply(self.active().bound(query)?),
            Task::InteriorStep(message) => {
                self.active().interior_step(message, Complement::Dense)?
            }
            Task::SparseStep(message) => {
                self.active().interior_step(message, Complement::Sparse)?
            }
            Task::NonlinearMove(query) => query.reply(self.move_to(query)?),
            Task::NonlinearDirect(query) => query.reply(self.direct(query)?),
            Task::SlackStep(query) => query.reply(self.slack_step(query)?),
            Task::Recentre(query) => query.reply(self.active().recentre(query)?),
            Task::ProjectStep(query) => query.reply(self.active().project_step(query)?),
            Task::SplitStep(query) => query.reply(self.active().split_step(query)?),
            Task::MoveBlock(query) => query.reply(self.active().take_turn(query)?),
            _ => return Err(Fault::protocol("a task does not fit this job")),
        })
    }
}
