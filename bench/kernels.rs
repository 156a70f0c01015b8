//! Times one kernel for `kernels.py`, and prints the median of its seconds.
//!
//! Usage: `kernels hessian ROWS COLUMNS` or `kernels csv FILE`. `RAYON_NUM_THREADS` sets the threads.

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

use ndarray::Array2;
use quorate_core::Curved;
use quorate_core::glm::loss::Logistic;
use quorate_core::glm::{Design, Glm, Observations, SparseRows, Weighted};
use quorate_formats::table::{Part, Request, read};

/// After one run that warms up.
fn median_seconds<T>(mut work: impl FnMut() -> T) -> f64 {
    black_box(work());
    let mut seconds = [(); 3].map(|()| {
        let started = Instant::now();
        let _outcome = black_box(work());
        started.elapsed().as_secs_f64()
    });
    seconds.sort_by(f64::total_cmp);
    seconds[1]
}

/// XᵀWX for known weights, from weighting the rows to the mirrored result.
fn hessian(rows: usize, width: usize) -> f64 {
    let dense = Array2::from_shape_fn((rows, width), |(i, k)| {
        ((i * 31 + k * 17) % 101) as f64 - 50.0
    });
    let observations =
        Observations::new(Design::new(dense, SparseRows::empty(rows)), vec![1.0; rows]);
    let data = Weighted::new(observations.into(), Vec::new(), rows as f64);
    let mut glm = Glm::new(data, Box::new(Logistic));
    let (point, columns) = (vec![1e-3; width], Vec::from_iter(0..width));
    median_seconds(|| glm.hessian(&point, &columns))
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let seconds = match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["hessian", rows, width] => hessian(rows.parse()?, width.parse()?),
        ["csv", file] => {
            let read = || read(file.as_ref(), &Request::default(), &Part::Whole);
            read()?;
            median_seconds(read)
        }
        _ => return Err("give `hessian ROWS COLUMNS` or `csv FILE`".into()),
    };
    println!("{seconds}");
    Ok(())
}
