//! The kinds of value in the files of `minimize`, checked as they are read.

use serde::Deserialize;

const FORMAT: u32 = 1;
const MOST_VARIABLES: usize = 10_000_000;

#[derive(Deserialize)]
#[serde(try_from = "f64")]
pub(super) struct Version;

impl TryFrom<f64> for Version {
    type Error = String;

    fn try_from(format: f64) -> Result<Self, String> {
        let refusal =
            || format!("this release reads format {FORMAT}. Upgrade Quorate for a later one");
        (format == f64::from(FORMAT))
            .then_some(Self)
            .ok_or_else(refusal)
    }
}

/// A whole number, which numerical programs may write as 2.0.
#[derive(Deserialize)]
#[serde(try_from = "f64")]
pub(super) struct Count(pub(super) usize);

impl TryFrom<f64> for Count {
    type Error = String;

    fn try_from(number: f64) -> Result<Self, String> {
        let is_whole = number >= 0.0 && number.fract() == 0.0;
        is_whole
            .then_some(Self(number as usize))
            .ok_or_else(|| format!("give a whole number in place of {number}"))
    }
}

/// A count that memory is set aside for.
pub(super) fn bounded(key: &str, Count(size): Count) -> Result<usize, String> {
    let refusal = || format!("give `{key}` a number from 1 to {MOST_VARIABLES}.");
    (1..=MOST_VARIABLES)
        .contains(&size)
        .then_some(size)
        .ok_or_else(refusal)
}

#[derive(Deserialize)]
#[serde(try_from = "Vec<Vec<f64>>")]
pub(super) struct Matrix(pub(super) Vec<Vec<f64>>);

impl TryFrom<Vec<Vec<f64>>> for Matrix {
    type Error = String;

    fn try_from(rows: Vec<Vec<f64>>) -> Result<Self, String> {
        match rows.iter().position(|row| row.len() != rows[0].len()) {
            Some(k) => Err(format!("row {k} of this matrix is not as long as row 0")),
            None if rows.first().is_none_or(Vec::is_empty) => Err("this matrix is empty".into()),
            None => Ok(Self(rows)),
        }
    }
}
