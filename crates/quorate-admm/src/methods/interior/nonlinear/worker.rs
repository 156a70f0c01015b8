//! A party's rounds: its program's numbers, moved between its own ports and the common coordinates.

use quorate_core::linalg::Symmetric;
use quorate_core::subproblem::Subproblem;
use quorate_core::subproblem::nonlinear::{Barrier, NewtonSystem};
use quorate_net::Fault;
use quorate_net::query::interior::{Flagged, StepLimits};
use quorate_net::query::nonlinear::DirectionSums;
use quorate_net::wire::{NonlinearDirect, NonlinearMove};

use crate::problems::sharing::{MOST_DENSE, Party};

impl<B: Subproblem> Party<B> {
    fn barrier(&mut self) -> Result<&mut Barrier, Fault> {
        let barrier = self
            .subproblem
            .barrier()
            .filter(|_| self.shares.len() <= MOST_DENSE);
        barrier.ok_or_else(|| Fault::protocol("an interior-point step does not fit"))
    }

    pub(crate) fn move_to(
        &mut self,
        query: &NonlinearMove,
    ) -> Result<Flagged<NewtonSystem>, Fault> {
        let order = query.read(|point| self.at_ports(point))?;
        let own = self.barrier()?.move_to(&order);
        let mut matrix = query.zeros(self.shares.len()).matrix;
        let places = (0..self.ports.len()).flat_map(|a| (0..=a).map(move |b| [a, b]));
        for (place, entry) in places.zip(&own.matrix) {
            let [i, j] = place.map(|k| self.ports[k].coordinate);
            matrix[Symmetric::packed_length(i.max(j)) + i.min(j)] = *entry;
        }
        let [excess, rhs, centring] =
            [&own.excess, &own.rhs, &own.centring].map(|side| self.spread_out(side));
        Ok(Flagged::new(
            NewtonSystem {
                excess,
                rhs,
                centring,
                matrix,
                ..own
            },
            true,
        ))
    }

    pub(crate) fn direct(
        &mut self,
        query: &NonlinearDirect,
    ) -> Result<Flagged<DirectionSums>, Fault> {
        let order = query.read(self.at_ports(&query.step)?)?;
        let found = self.barrier()?.direct(&order);
        let direction = found.unwrap_or_default();
        let (limits, is_sound) = StepLimits::of(direction.reach);
        Ok(Flagged::new(
            DirectionSums {
                slope: direction.slope,
                limits,
            },
            is_sound && found.is_some(),
        ))
    }
}
