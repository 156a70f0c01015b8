//! Numbers and lists, written for people.

/// `x` to so many significant digits, or all that come before the point.
pub fn significant(x: f64, digits: usize) -> String {
    let magnitude = x.abs().log10().floor();
    if x == 0.0 {
        "0".into()
    } else if (-4.0..10.0).contains(&magnitude) {
        format!(
            "{x:.*}",
            (digits as f64 - 1.0 - magnitude).max(0.0) as usize
        )
    } else {
        format!("{x:.*e}", digits - 1)
    }
}

/// A short list for a message.
pub(crate) fn listed(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<String> = names
        .by_ref()
        .take(20)
        .map(|name| name.as_ref().to_owned())
        .collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// The decimals that show two digits of `width`, such as an interval's or a spread's.
pub(crate) fn decimals_for(width: f64) -> usize {
    if width > 0.0 {
        (1.0 - width.log10().floor()).max(0.0) as usize
    } else {
        2
    }
}
