//! Parsers for options that take a number.

/// Parses a finite number that `fits`. `wanted` describes those that do.
pub(crate) fn number(text: &str, fits: fn(f64) -> bool, wanted: &str) -> Result<f64, String> {
    let parsed = text
        .trim()
        .parse()
        .ok()
        .filter(|&x: &f64| x.is_finite() && fits(x));
    parsed.ok_or_else(|| format!("give {wanted}"))
}

/// Parses a finite number above zero.
pub fn positive(text: &str) -> Result<f64, String> {
    number(text, |x| x > 0.0, "a number above 0")
}

/// Parses a finite number that is zero or more.
pub fn not_negative(text: &str) -> Result<f64, String> {
    number(text, |x| x >= 0.0, "a number, 0 or more")
}
