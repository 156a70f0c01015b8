//! Tasks for a function that is a sum of kinked losses.

use quorate_core::solvers::Move;
use quorate_core::{Function, Kinked, Metric};

use crate::Fault;
use crate::wire::barrier_move::Phase;
use crate::wire::{BarrierMove, BoundBelow, MOST_FACTORED, MeasureGram, check_vector};

fn kinked(f: &mut dyn Function, factored: bool) -> Result<&mut dyn Kinked, Fault> {
    let fits = !factored || f.dimension() <= MOST_FACTORED;
    f.kinked()
        .filter(|_| fits)
        .ok_or_else(|| Fault::protocol("a task does not suit the loss"))
}

pub(super) fn bound_below(f: &mut dyn Function, task: &BoundBelow) -> Result<Vec<f64>, Fault> {
    check_vector(&task.point, f.dimension())?;
    Ok(kinked(f, false)?.bound(&task.point))
}

pub(super) fn measure_gram(
    f: &mut dyn Function,
    task: &MeasureGram,
    own: &mut Option<Metric>,
) -> Result<Vec<f64>, Fault> {
    Ok(own.insert(kinked(f, task.whole)?.gram(task.whole)).pack())
}

pub(super) fn barrier_move(f: &mut dyn Function, task: &BarrierMove) -> Result<Vec<f64>, Fault> {
    check_vector(&task.vector, f.dimension())?;
    let (vector, first, second) = (task.vector.clone(), task.first, task.second);
    let order = match task.phase() {
        Phase::Linearize => Move::Linearize {
            point: vector,
            step: first,
            restart: second,
        },
        Phase::Predict => Move::Predict { direction: vector },
        Phase::Correct => Move::Correct {
            direction: vector,
            target: first,
            trust: second,
        },
    };
    Ok(kinked(f, true)?.follow(&order))
}
