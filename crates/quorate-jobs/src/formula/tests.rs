use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

fn terms(text: &str) -> String {
    let formula: Parsed<Formula> = text.parse().unwrap();
    let found = formula.expand(["y", "a", "b", "c"].into_iter()).unwrap();
    let name = |term: &Vec<usize>| {
        Vec::from_iter(term.iter().map(|&k| &*found.variables[k].name)).join(":")
    };
    let intercept = found.lacks_intercept.then(|| "0".to_owned());
    Vec::from_iter(intercept.into_iter().chain(found.terms.iter().map(name))).join(" ")
}

/// The expected terms are those of R's `terms`.
#[test]
fn terms_come_in_the_order_that_r_gives() {
    for (text, expected) in [
        ("y ~ a*b*c", "a b c a:b a:c b:c a:b:c"),
        ("y ~ (a + b + c)^2 - a:b", "a b c a:c b:c"),
        ("y ~ b:a + a + A", "a b:a"),
        ("y ~ a/b - 1", "0 a a:b"),
        ("y ~ -1 + . - b", "0 a c"),
        ("y ~ 0 + c*. + 1", "c a b c:a c:b"),
        ("y ~ (a + b):c + offset(log(c)) + (1 | g)", "a:c b:c"),
        ("log(y) ~ I(a+1) + I( a + 1 ) + `b c`", "I(a+1) b c"),
    ] {
        assert_eq!(terms(text), expected, "{text}");
    }
}

#[test]
fn a_mistake_is_pointed_to() {
    for (text, place, words) in [
        ("y ~ a + (b", 9, "never closed"),
        ("y ~ a +", 8, "missing"),
        ("y ~ größe b", 11, "operator is missing"),
        ("y ~ a + poly(b, 2)", 9, "rcs"),
        ("y ~ a^2", 6, "I(x^2)"),
        ("y ~ I(a = 1)", 7, "=="),
        ("y ~ I(1 < a < 2)", 13, "chained"),
        ("y ~ rcs(a, c(3, 2, 1))", 12, "ascending"),
        ("y ~ a + (b | g)", 10, "only the intercept"),
        ("y ~ a + y", 9, "target"),
        ("y ~ system('ls')", 5, "no function system"),
    ] {
        let message = text.parse::<Parsed<Formula>>().unwrap_err();
        assert!(
            message.starts_with(&format!("at character {place},")) && message.contains(words),
            "{text}: {message}"
        );
        assert_eq!(message.lines().last().unwrap().chars().count(), place + 2);
    }
}

#[test]
fn the_size_of_a_formula_is_bounded() {
    let many = |separator: &str, count| {
        Vec::from_iter((0..count).map(|k| format!("x{k}"))).join(separator)
    };
    for right in [
        "(".repeat(5000),
        "-".repeat(5000),
        many("+", 5000),
        many("*", 40),
        format!("({})^9", many("+", 60)),
    ] {
        assert!(
            format!("y ~ {right}")
                .parse::<Parsed<Formula>>()
                .unwrap_err()
                .contains("limit")
        );
    }
    assert!(
        format!("y ~ I({})", many("+", 990))
            .parse::<Parsed<Formula>>()
            .is_ok()
    );
}

#[test]
fn no_text_makes_the_parser_panic() {
    let words = Vec::from_iter("y ~ ~ a é . + - * : ^ / ( ( ) ) , 1 0 2e 1e- ' ` \\ | %in% = == ! c I rcs cut factor site Surv strata offset levels".split(' '));
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut valid = 0;
    for _ in 0..200_000 {
        let text = String::from_iter(
            (0..rng.random_range(0..9)).map(|_| words[rng.random_range(0..words.len())]),
        );
        valid += usize::from(
            format!("y~{text}").parse::<Parsed<Formula>>().is_ok()
                | text.parse::<Parsed<Expression>>().is_ok(),
        );
    }
    assert!(valid > 1000, "{valid}");
}
