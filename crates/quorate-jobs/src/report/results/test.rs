//! A hypothesis test.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use crate::report::numbers::or_nan;
use crate::report::significant;

/// Its figures are NaN if the test cannot be made.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Test {
    #[serde(deserialize_with = "or_nan")]
    pub statistic: f64,
    pub df: u64,
    #[serde(deserialize_with = "or_nan")]
    pub p_value: f64,
}

impl Test {
    pub(crate) fn chi_squared(statistic: f64, df: usize) -> Self {
        let distribution = ChiSquared::new(df as f64)
            .ok()
            .filter(|_| statistic.is_finite());
        Self {
            statistic,
            df: df as u64,
            p_value: distribution.map_or(f64::NAN, |own| own.sf(statistic)),
        }
    }
}

impl std::fmt::Display for Test {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let p = if self.p_value < 1e-4 {
            "< 0.0001".into()
        } else {
            format!("= {}", significant(self.p_value, 3))
        };
        write!(f, "χ² = {:.2} on {} df, p {p}", self.statistic, self.df)
    }
}
