//! A worker with a function of its own: a smooth distance from the readings in its file, which
//! outliers move little. Each line of the file is one number.
//!
//! ```text
//! quorate-master --listen 127.0.0.1:7700 --workers 2 minimize
//! cargo run --release --example own_worker -- --master 127.0.0.1:7700 --data east.txt
//! cargo run --release --example own_worker -- --master 127.0.0.1:7700 --data west.txt
//! ```

use std::process::ExitCode;

use quorate::Block;

fn main() -> ExitCode {
    quorate::worker(|data| {
        let text = std::fs::read_to_string(data)?;
        let readings: Vec<f64> = text
            .split_whitespace()
            .map(str::parse)
            .collect::<Result<_, _>>()?;
        let cost = move |x: &[f64], gradient: &mut [f64]| {
            let errors = readings.iter().map(|reading| x[0] - reading);
            gradient[0] = errors.clone().map(|error| error / error.hypot(1.0)).sum();
            errors.map(|error| error.hypot(1.0)).sum()
        };
        Ok(Block::new(1).smooth(cost))
    })
}
