//! Where a block's gradients and solves come from.

use quorate_core::linalg::axpy;
use quorate_core::subproblem::composite::{LocalModel, Prepared};
use quorate_net::Halt;
use quorate_net::wire::Step;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Who computes f: the block itself, or the workers that hold its rows.
pub(crate) trait Oracle {
    async fn gradient(
        &mut self,
        block: &mut Prepared,
        x: &[f64],
        out: &mut [f64],
    ) -> Result<f64, Halt>;

    /// Adds G(x) − G(baseline) for one random batch. An empty baseline is left out.
    async fn add_batch(
        &mut self,
        block: &mut Prepared,
        step: &Step,
        points: [&[f64]; 2],
        out: &mut [f64],
    ) -> Result<(), Halt>;

    async fn minimize(
        &mut self,
        block: &mut Prepared,
        model: &LocalModel<'_>,
        x: &mut [f64],
    ) -> Result<(), Halt>;
}

/// The block computes f itself.
#[derive(Default)]
pub(crate) struct LocalOracle {
    rows: Vec<usize>,
    gradient: Vec<f64>,
}

impl Oracle for LocalOracle {
    async fn gradient(
        &mut self,
        block: &mut Prepared,
        x: &[f64],
        out: &mut [f64],
    ) -> Result<f64, Halt> {
        Ok(block.gradient(x, out))
    }

    async fn add_batch(
        &mut self,
        block: &mut Prepared,
        step: &Step,
        points: [&[f64]; 2],
        out: &mut [f64],
    ) -> Result<(), Halt> {
        let (count, mut rng) = (block.outline.samples, ChaCha8Rng::seed_from_u64(step.seed));
        self.gradient.resize(out.len(), 0.0);
        self.rows.clear();
        self.rows.reserve(count);
        match step.batch < count as u64 {
            true => self
                .rows
                .extend((0..step.batch.max(1)).map(|_| rng.random_range(0..count))),
            false => self.rows.extend(0..count),
        }
        for (x, sign) in points
            .into_iter()
            .zip([1.0, -1.0])
            .filter(|(x, _)| !x.is_empty())
        {
            block.batch_gradient(x, &self.rows, &mut self.gradient);
            axpy(sign, &self.gradient, out);
        }
        Ok(())
    }

    async fn minimize(
        &mut self,
        block: &mut Prepared,
        model: &LocalModel<'_>,
        x: &mut [f64],
    ) -> Result<(), Halt> {
        block.minimize(model, x);
        Ok(())
    }
}
