//! The pooled covariance of the features. It is the Hessian of a least-squares loss on the design.

use quorate_admm::worker::Site;
use quorate_core::Function;
use quorate_core::glm::Glm;
use quorate_core::glm::loss::Squared;
use quorate_core::linalg::Symmetric;
use quorate_net::collective::Collective;
use quorate_net::wire::{Evaluate, MOST_FACTORED, Tally, Task};
use quorate_net::{Fault, Halt};

use crate::dataset::Source;
use crate::design::{Agreement, Columns, DesignSite};

/// Over the features that vary, in the files' order.
pub(super) struct Covariance {
    pub(super) names: Vec<String>,
    pub(super) means: Vec<f64>,
    /// Divided by the rows' total weight.
    pub(super) matrix: Symmetric,
    pub(super) rows: u64,
    pub(super) dropped_rows: u64,
    pub(super) warnings: Vec<String>,
}

/// A worker, which has nothing to tell but its function.
struct Products(Glm);

impl Site for Products {
    fn answer(&mut self, _: &Task) -> Result<Tally, Fault> {
        Err(Fault::protocol("a task came that `pca` does not call for"))
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        Some(&mut self.0)
    }
}

/// Reads a worker's rows, to serve [`Covariance::pool`].
pub(super) fn open(columns: Columns, source: &Source) -> Result<Box<dyn Site>, Fault> {
    let site = DesignSite::read(columns, source, |matrix| {
        Box::new(Products(Glm::new(matrix.rows, Box::new(Squared))))
    })?;
    Ok(Box::new(site))
}

impl Covariance {
    /// Takes three rounds. The design must have an intercept.
    pub(super) async fn pool(net: &mut Collective<'_>, columns: &Columns) -> Result<Self, Halt> {
        let design = Agreement::reach(net, columns).await?;
        design.prepare(net);
        let (plan, size) = (
            &design.coordinates.preparation,
            design.coordinates.dimension(),
        );
        if size > MOST_FACTORED {
            let (count, most) = (size - 1, MOST_FACTORED - 1);
            return Err(Fault::new(format!("there are {count} features, and `pca` takes at most {most}. Leave some out with --drop.")).into());
        }
        let query = Evaluate {
            point: vec![0.0; size],
            diagonal: false,
            columns: (0..size as u32).collect(),
        };
        let hessian = net.sum(query).await?.hessian;
        net.save_set_up().await?;
        let products = Symmetric::unpack(size, &hessian)
            .ok_or_else(|| Fault::protocol("a Hessian is cut short"))?;

        // Coordinate 0 is the column of ones, so its products are the means of the others.
        let mut slots = Vec::from_iter(0..size - 1);
        slots.sort_by_key(|&slot| plan.features[slot]);
        let mean = |slot: usize| products.row(0)[slot + 1];
        let entry = |i: usize, j: usize| {
            (products.row(i + 1)[j + 1] - mean(i) * mean(j)) * plan.scale[i] * plan.scale[j]
        };
        Ok(Self {
            names: Vec::from_iter(slots.iter().map(|&slot| {
                design.schema.features[plan.features[slot] as usize]
                    .name
                    .clone()
            })),
            means: Vec::from_iter(slots.iter().map(|&slot| {
                plan.centre.get(slot).unwrap_or(&0.0) + mean(slot) * plan.scale[slot]
            })),
            matrix: Symmetric::from_fn(slots.len(), |i, j| entry(slots[i], slots[j])),
            rows: design.schema.rows as u64,
            dropped_rows: design.schema.dropped as u64,
            warnings: design.warnings(),
        })
    }
}
