//! Damages a valid file at random, which reaches deeper into a parser than random text does.

use proptest::prelude::*;
use proptest::sample::Index;

/// `text` with a few stretches replaced by noise or by other stretches of itself.
pub(crate) fn damaged(text: &'static str) -> impl Strategy<Value = String> {
    let noise = prop_oneof![
        "[-+<>=:;,.%^*/\\[\\] \n0-9e]{0,3}",
        "inf|nan|1e999|é|-1|0",
        "\\PC{0,2}"
    ];
    let edit = (
        any::<Index>(),
        0..8_usize,
        noise,
        any::<Index>(),
        0..3_usize,
    );
    prop::collection::vec(edit, 1..4).prop_map(move |edits| {
        let mut chars: Vec<char> = text.chars().collect();
        for (at, length, noise, from, copied) in edits {
            let at = at.index(chars.len());
            let copy = text
                .chars()
                .skip(from.index(text.len()))
                .take(copied * copied * 4);
            chars.splice(
                at..(at + length).min(chars.len()),
                noise.chars().chain(copy),
            );
        }
        chars.into_iter().collect()
    })
}
