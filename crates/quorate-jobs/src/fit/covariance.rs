//! The pooled covariance of the features. It is the Hessian of a least-squares fit, so `pca` reads
//! rows, agrees on columns and sums exactly as `fit` does.

use quorate_admm::methods::Settings;
use quorate_admm::net::Collective;
use quorate_admm::wire::{Ask, Evaluate, MOST_FACTORED, Task};
use quorate_admm::{Fault, Halt};
use quorate_core::linalg::Symmetric;

use super::{Data, Fit, Study};

/// Over the features that vary, in the files' order.
pub(crate) struct Covariance {
    pub(crate) names: Vec<String>,
    pub(crate) means: Vec<f64>,
    /// Divided by the rows' total weight.
    pub(crate) matrix: Symmetric,
    pub(crate) rows: u64,
    pub(crate) dropped_rows: u64,
    pub(crate) warnings: Vec<String>,
}

impl Fit {
    /// The fit whose workers serve [`Fit::covariance`].
    pub(crate) fn without_target(data: Data, weight: Option<String>) -> Self {
        Self {
            data,
            weight,
            lacks_target: true,
            ..Self::default()
        }
    }

    pub(crate) async fn covariance(&self, net: &mut Collective<'_>) -> Result<Covariance, Halt> {
        let study = Study::set_up(self, net, &Settings::default()).await?;
        let (plan, size) = (
            &study.coordinates.preparation,
            study.coordinates.dimension(),
        );
        if size > MOST_FACTORED {
            let (count, most) = (size - 1, MOST_FACTORED - 1);
            return Err(Fault::new(format!("there are {count} features, and `pca` takes at most {most}. Leave some out with --drop.")).into());
        }
        let task = Evaluate {
            point: vec![0.0; size],
            diagonal: false,
            columns: (0..size as u32).collect(),
        };
        let tally = net
            .sum(Ask::summing(
                1 + size + Symmetric::packed_length(size),
                Task::Evaluate(task),
            ))
            .await?;
        let products = Symmetric::unpack(size, &tally.sums[1 + size..])
            .ok_or_else(|| Fault::protocol("a Hessian is cut short"))?;

        // Coordinate 0 is the column of ones, so its products are the means of the others.
        let mut slots = Vec::from_iter(0..size - 1);
        slots.sort_by_key(|&slot| plan.features[slot]);
        let mean = |slot: usize| products.row(0)[slot + 1];
        let entry = |i: usize, j: usize| {
            (products.row(i + 1)[j + 1] - mean(i) * mean(j)) * plan.scale[i] * plan.scale[j]
        };
        Ok(Covariance {
            names: Vec::from_iter(slots.iter().map(|&slot| {
                study.schema.features[plan.features[slot] as usize]
                    .name
                    .clone()
            })),
            means: Vec::from_iter(slots.iter().map(|&slot| {
                plan.centre.get(slot).unwrap_or(&0.0) + mean(slot) * plan.scale[slot]
            })),
            matrix: Symmetric::from_fn(slots.len(), |i, j| entry(slots[i], slots[j])),
            rows: study.schema.rows as u64,
            dropped_rows: study.schema.dropped as u64,
            warnings: study.data_warnings(),
        })
    }
}
