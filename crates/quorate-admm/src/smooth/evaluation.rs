//! Asking for the pooled value and derivatives at a point, and reading the answer.

use quorate_core::linalg::Symmetric;

use crate::Fault;
use crate::wire::{Ask, Evaluate, Tally, Task};

/// Σ fᵢ and its gradient at a point.
#[derive(Clone, Default)]
pub(crate) struct Evaluation {
    pub(crate) point: Vec<f64>,
    pub(crate) value: f64,
    pub(crate) gradient: Vec<f64>,
}

/// The second derivatives that came with an evaluation.
pub(super) struct SecondOrder {
    pub(super) diagonal: Option<Vec<f64>>,
    pub(super) hessian: Option<(Vec<usize>, Symmetric)>,
}

pub(super) fn ask(point: &[f64], diagonal: bool, columns: &[usize]) -> Ask {
    let vectors = 1 + usize::from(diagonal);
    let length = 1 + vectors * point.len() + Symmetric::packed_length(columns.len());
    let task = Evaluate {
        point: point.to_vec(),
        diagonal,
        columns: columns.iter().map(|&k| k as u32).collect(),
    };
    Ask::summing(length, Task::Evaluate(task))
}

pub(super) fn read(ask: Ask, tally: Tally) -> Result<(Evaluation, SecondOrder), Fault> {
    ask.check(&tally)?;
    let Some(Task::Evaluate(task)) = ask.task else {
        return Err(Fault::new("the evidence is not an evaluation"));
    };
    let (gradient, rest) = tally.sums[1..].split_at(task.point.len());
    let (diagonal, packed) = rest.split_at(if task.diagonal { gradient.len() } else { 0 });
    let columns: Vec<usize> = task.columns.iter().map(|&k| k as usize).collect();
    let hessian = Symmetric::unpack(columns.len(), packed).filter(|_| !columns.is_empty());
    let second = SecondOrder {
        diagonal: task.diagonal.then(|| diagonal.to_vec()),
        hessian: hessian.map(|hessian| (columns, hessian)),
    };
    let evaluation = Evaluation {
        point: task.point,
        value: tally.sums[0],
        gradient: gradient.to_vec(),
    };
    Ok((evaluation, second))
}
