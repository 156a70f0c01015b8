//! Generated data for the examples of `fit` that analyse a model.

use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, Poisson, StandardNormal};

/// Three regions' policies, and next year's without their claims. Colour and doors do not matter.
pub(crate) fn claims() -> Vec<(String, String)> {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let file = |(name, policies): (&str, usize)| {
        let has_claims = name != "next-year";
        let mut text = format!(
            "age,power,use,colour,doors,years{}\n",
            if has_claims { ",claims" } else { "" }
        );
        for _ in 0..policies {
            let (age, power, doors) = (
                rng.random_range(18..80),
                rng.random_range(50..200),
                rng.random_range(2..6),
            );
            let (purpose, effect) =
                [("business", 0.4), ("commute", 0.2), ("leisure", 0.0)][rng.random_range(0..3)];
            let colour = ["black", "blue", "red", "white"][rng.random_range(0..4)];
            let years = f64::from(rng.random_range(1..=10)) / 10.0;
            let mean =
                years * (effect - 1.0 - 0.015 * f64::from(age) + 0.005 * f64::from(power)).exp();
            let claims = Poisson::new(mean).map_or(0.0, |counts| rng.sample(counts));
            let claims = if has_claims {
                format!(",{claims}")
            } else {
                String::new()
            };
            let _ = writeln!(
                text,
                "{age},{power},{purpose},{colour},{doors},{years}{claims}"
            );
        }
        (format!("{name}.csv"), text)
    };
    [
        ("north", 1500),
        ("south", 1000),
        ("coast", 700),
        ("next-year", 20),
    ]
    .map(file)
    .into()
}

/// A trial at three centres with different baseline hazards, followed for five years.
pub(crate) fn survival() -> Vec<(String, String)> {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    let mut text = String::from("centre,arm,age,stage,months,died\n");
    for (centre, baseline) in [("bern", 0.010), ("graz", 0.016), ("oslo", 0.007)] {
        for _ in 0..150 {
            let (arm, effect) = [("control", 0.0), ("treated", -0.5)][rng.random_range(0..2)];
            let (age, stage) = (rng.random_range(40..80), rng.random_range(1..4));
            let hazard =
                baseline * (effect + 0.03 * f64::from(age - 60) + 0.4 * f64::from(stage - 1)).exp();
            let months = (rng.sample::<f64, _>(Exp1) / hazard).ceil();
            let _ = writeln!(
                text,
                "{centre},{arm},{age},{stage},{},{}",
                months.min(60.0),
                u8::from(months <= 60.0)
            );
        }
    }
    vec![("trial.csv".into(), text)]
}

/// A trial at eight centres, followed for a year. Risk is least in middle age, and the drug works better in men.
pub(crate) fn trial() -> Vec<(String, String)> {
    let mut rng = ChaCha8Rng::seed_from_u64(11);
    let mut text = String::from("id,centre,arm,age,sex,severity,pressure,days,died\n");
    let centres = [
        ("bergen", 0.5),
        ("cork", -0.4),
        ("ghent", 0.1),
        ("graz", -0.1),
        ("lille", 0.3),
        ("porto", -0.6),
        ("tartu", 0.0),
        ("turku", 0.2),
    ];
    for id in 1..=2400 {
        let (centre, shift) = centres[rng.random_range(0..centres.len())];
        let (is_treated, is_male, age) = (
            rng.random_bool(0.5),
            rng.random_bool(0.55),
            rng.random_range(30..90),
        );
        let (severity, burden) =
            [("mild", 0.0), ("moderate", 0.5), ("severe", 1.2)][rng.random_range(0..3)];
        let pressure = (140.0 + 18.0 * rng.sample::<f64, _>(StandardNormal))
            .round()
            .to_string();
        let pressure = if rng.random_bool(if centre == "porto" { 0.2 } else { 0.0 }) {
            ""
        } else {
            &pressure
        };
        let benefit = f64::from(is_treated) * if is_male { 0.6 } else { 0.15 };
        let log_hazard = -7.9 + shift + burden + (f64::from(age - 50) / 35.0).powi(2) - benefit;
        let days = (rng.sample::<f64, _>(Exp1) / log_hazard.exp()).ceil();
        let (arm, sex) = (
            if is_treated { "drug" } else { "placebo" },
            if is_male { "male" } else { "female" },
        );
        let _ = writeln!(
            text,
            "P{id:04},{centre},{arm},{age},{sex},{severity},{pressure},{},{}",
            days.min(365.0),
            u8::from(days <= 365.0)
        );
    }
    let paper = "verb = \"fit\"\nfiles = [\"stroke.csv\"]\nsplit-by = \"centre\"\nloss = \"logistic\"\nreference = \"arm=placebo\"\n\n\
[[jobs]]\nname = \"primary\"\nformula = \"died ~ arm + sex + severity + rcs(age, 4)\"\n\n\
[[jobs]]\nname = \"by-sex\"\nformula = \"died ~ arm*sex + severity + rcs(age, 4)\"\ncompare = \"primary\"\n";
    vec![
        ("stroke.csv".into(), text),
        ("paper.toml".into(), paper.into()),
    ]
}

/// Parts graded by three measures. One grade in eight is wrong.
pub(crate) fn mislabelled() -> Vec<(String, String)> {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    let mut text = String::from("length,width,mass,grade\n");
    for _ in 0..600 {
        let [length, width, mass] = [0; 3].map(|_| rng.random_range(-2.0..2.0));
        let passes = (length - 2.0 * width + 0.5 * mass > 0.3) != rng.random_bool(0.125);
        let _ = writeln!(
            text,
            "{length:.2},{width:.2},{mass:.2},{}",
            if passes { "pass" } else { "fail" }
        );
    }
    vec![("parts.csv".into(), text)]
}
