//! The order of workers and graph nodes.

use std::cmp::Ordering;

/// Orders names with runs of digits compared as numbers, so that `site2` precedes `site10`.
pub fn natural_order(a: &str, b: &str) -> Ordering {
    runs(a).cmp(runs(b)).then_with(|| a.cmp(b))
}

/// A number sorts among other characters as a digit does, then by its length, then by its digits.
fn runs(name: &str) -> impl Iterator<Item = (u8, usize, &[u8])> {
    let runs = name
        .as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
    runs.map(|run| {
        if run[0].is_ascii_digit() {
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            (b'0', digits.len(), digits)
        } else {
            (run[0], 0, run)
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_compare_as_numbers() {
        let sorted = [
            "2",
            "10",
            "a",
            "s02",
            "s2",
            "s2b",
            "s10",
            "s99999999999999999999999",
            "t",
        ];
        let mut names = sorted;
        names.reverse();
        names.sort_by(|a, b| natural_order(a, b));
        assert_eq!(names, sorted);
    }
}
