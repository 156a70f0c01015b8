//! Generated data for the example of `pca`.

use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// Twelve questions, of which each four measure one trait.
pub(crate) fn survey() -> Vec<(String, String)> {
    let mut rng = ChaCha8Rng::seed_from_u64(8);
    let file = |(name, people): (&str, usize)| {
        let mut text = Vec::from_iter((1..=12).map(|k| format!("q{k}"))).join(",");
        for _ in 0..people {
            let mut normal = || rng.sample::<f64, _>(StandardNormal);
            let traits = [2.0, 1.5, 1.0].map(|spread| spread * normal());
            let answers =
                Vec::from_iter((0..12).map(|k| format!("{:.0}", 10.0 + traits[k / 4] + normal())));
            let _ = write!(text, "\n{}", answers.join(","));
        }
        (format!("{name}.csv"), text + "\n")
    };
    [("lyon", 300), ("porto", 200)].map(file).into()
}
