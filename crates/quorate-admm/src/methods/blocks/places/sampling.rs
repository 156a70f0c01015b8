//! Gradients of random batches of a worker's own rows.

use quorate_core::Function;
use quorate_core::linalg::axpy;
use quorate_net::Fault;
use quorate_net::query::derivatives::Sampling;
use quorate_net::wire::{EvaluateBatch, check_vector, stream};
use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;

use crate::problems::smooth::worker::smooth;

/// The gradient of one row is a multiple of that row, so no batch is smaller than this. Nor is
/// what a batch leaves out, which the full gradient would show.
const LEAST_BATCH: usize = 10;

pub(crate) fn describe(f: &mut dyn Function) -> Result<Sampling, Fault> {
    let (rows, steepest) = f.sampled().map_or((0, 0.0), |f| (f.count(), f.steepest()));
    // It is one row's squared length, so only its power of two is told.
    Ok(Sampling {
        lipschitz: smooth(f)?.lipschitz(),
        rows: rows as f64,
        steepest: steepest.log2().ceil().exp2(),
    })
}

pub(crate) fn evaluate(
    f: &mut dyn Function,
    query: &EvaluateBatch,
    least_rows: usize,
    name: &str,
) -> Result<Vec<f64>, Fault> {
    let (mut total, mut gradient) = (vec![0.0; f.dimension()], vec![0.0; f.dimension()]);
    let unsampled = || Fault::protocol("a batch was asked of a function that has no rows");
    let count = f.sampled().ok_or_else(unsampled)?.count();
    let least = least_rows.max(LEAST_BATCH);
    let size = (query.size as usize).max(least);
    let mut rng = ChaCha8Rng::seed_from_u64(query.seed);
    rng.set_stream(stream(name));
    let rows = (size.saturating_add(least) <= count)
        .then(|| index::sample(&mut rng, count, size).into_vec());
    for (x, sign) in [(&query.point, 1.0), (&query.baseline, -1.0)] {
        if sign < 0.0 && x.is_empty() {
            break;
        }
        check_vector(x, total.len())?;
        match &rows {
            Some(rows) => f
                .sampled()
                .ok_or_else(unsampled)?
                .add_batch(x, rows, sign, &mut total),
            None => {
                smooth(f)?.evaluate(x, &mut gradient);
                axpy(sign, &gradient, &mut total);
            }
        }
    }
    Ok(total)
}
