//! Sample jobs, on data that is generated from a fixed seed.

use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::verbs::coupled::examples::{batteries, depots, factories, regions, voltages};
use crate::verbs::minimize::examples as blocks;

/// A job that `quorate example` can write out and run.
pub struct Example {
    /// What the user types.
    pub name: &'static str,
    /// What it shows, in a line.
    pub summary: &'static str,
    /// The arguments of `quorate`. A word that names one of the files stands for its path.
    /// Several commands are joined by `&&`.
    pub command: &'static str,
    /// Each file's name and content.
    pub files: fn() -> Vec<(String, String)>,
}

/// All examples.
pub static EXAMPLES: &[Example] = &[
    Example {
        name: "hospitals",
        summary: "Logistic regression over four hospitals' patients",
        command: "fit east.csv north.csv south.csv west.csv --target disease --loss logistic",
        files: hospitals,
    },
    Example {
        name: "lasso",
        summary: "A sparse linear model, with one file cut into four workers",
        command: "fit sensors.csv --target output --split 4 --l1 0.1 --standardize",
        files: sensors,
    },
    Example {
        name: "claims",
        summary: "Claim counts with exposure in three regions, with l1 chosen by cross-validation",
        command: "fit north.csv south.csv coast.csv --target claims --loss poisson --exposure years --standardize --cv 5",
        files: crate::verbs::fit::examples::claims,
    },
    Example {
        name: "survival",
        summary: "Hazard ratios with confidence intervals from a trial at three centres",
        command: "fit trial.csv --split-by centre --loss cox --time months --target died --std-errors",
        files: crate::verbs::fit::examples::survival,
    },
    Example {
        name: "trial",
        summary: "A trial at eight centres, with a formula: a chosen reference, a spline and a random centre effect",
        command: "fit stroke.csv --split-by centre --loss logistic --reference arm=placebo --std-errors \
                  --formula died~arm+sex+severity+rcs(age,4)+(1|site())",
        files: crate::verbs::fit::examples::trial,
    },
    Example {
        name: "graph",
        summary: "The hospitals with no hub: each talks only to its neighbours",
        command: "fit east.csv north.csv south.csv west.csv --target disease --loss logistic --graph links.txt",
        files: linked_hospitals,
    },
    Example {
        name: "async",
        summary: "The hospitals on a simulated network, without waiting for the slow one",
        command: "fit east.csv north.csv south.csv west.csv --target disease --loss logistic \
                  --min-arrivals 2 --max-delay 5 --transport sim --sim-slow 1 --sim-reshuffle 100",
        files: hospitals,
    },
    Example {
        name: "factories",
        summary: "Three factories' linear programs, which share steel and a cap on carbon",
        command: "solve leeds.lp lille.lp linz.lp --share pool_*",
        files: factories,
    },
    Example {
        name: "batteries",
        summary: "Three streets' batteries behind one transformer, planned at noon and again a slot later",
        command: "solve noon/ash.lp noon/elm.lp noon/oak.lp --share limit_* --out plan && \
                  solve later/ash.lp later/elm.lp later/oak.lp --share limit_* --warm plan",
        files: batteries,
    },
    Example {
        name: "depots",
        summary: "The cheapest charging of four depots' vans behind one transformer",
        command: "schedule east.csv north.csv south.csv west.csv --grid grid.csv --objective cost --limit 800",
        files: depots,
    },
    Example {
        name: "regions",
        summary: "The cheapest dispatch of a power network with three areas",
        command: "grid regions.m",
        files: regions,
    },
    Example {
        name: "voltages",
        summary: "That network by the AC equations, with losses, voltages and reactive power",
        command: "grid network.m --model ac",
        files: voltages,
    },
    Example {
        name: "screening",
        summary: "The sensors that matter, by a penalty that does not shrink them",
        command: "fit sensors.csv --target output --split 4 --penalty mcp --l1 0.1 --standardize",
        files: sensors,
    },
    Example {
        name: "mislabelled",
        summary: "A classifier that resists wrong labels, by the sigmoid loss",
        command: "fit parts.csv --target grade --split 4 --loss sigmoid --l2 0.002",
        files: crate::verbs::fit::examples::mislabelled,
    },
    Example {
        name: "survey",
        summary: "Three sparse components of two offices' survey answers",
        command: "pca lyon.csv porto.csv --rank 3 --l1 0.3",
        files: crate::verbs::pca::examples::survey,
    },
    Example {
        name: "markets",
        summary: "Four plants' costs, which meet the demand for power and heat together",
        command: "minimize coast.json hills.json plain.json river.json",
        files: blocks::markets,
    },
    Example {
        name: "portfolio",
        summary: "The least risk for a given return, as one block",
        command: "minimize fund.json",
        files: blocks::portfolio,
    },
    Example {
        name: "denoise",
        summary: "A signal and its few jumps, as two blocks",
        command: "minimize estimate.json jumps.json",
        files: blocks::denoise,
    },
    Example {
        name: "three-blocks",
        summary: "Three blocks on which mb-admm diverges",
        command: "minimize x1.json x2.json x3.json",
        files: blocks::three_blocks,
    },
    Example {
        name: "lens",
        summary: "The best point of two discs, each known to one block",
        command: "minimize left.json right.json",
        files: blocks::lens,
    },
    Example {
        name: "discs",
        summary: "A place on a road that is within each of three towns' reach",
        command: "minimize east.json north.json west.json --equalities road.json",
        files: blocks::discs,
    },
    Example {
        name: "sparse-signal",
        summary: "A signal with few entries, by an l0 penalty on two blocks",
        command: "minimize band1.json band2.json sensor.json",
        files: blocks::sparse_signal,
    },
    Example {
        name: "saddle",
        summary: "An indefinite quadratic on a box, with a price on its sums",
        command: "minimize bent.json price.json",
        files: blocks::saddle,
    },
    Example {
        name: "ellipse",
        summary: "Indefinite costs under one quadratic equation",
        command: "minimize first.json second.json",
        files: blocks::ellipse,
    },
];

fn hospitals() -> Vec<(String, String)> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let sites = [
        ("east", 300, 52.0),
        ("north", 450, 61.0),
        ("south", 120, 47.0),
        ("west", 230, 56.0),
    ];
    let file = |(name, patients, mean_age): (&str, usize, f64)| {
        let mut text = String::from("age,sex,smoker,pressure,cholesterol,disease\n");
        for _ in 0..patients {
            let mut around = |mean: f64, spread: f64| {
                (mean + spread * rng.sample::<f64, _>(StandardNormal)).round()
            };
            let age = around(mean_age, 9.0);
            let (pressure, cholesterol) = (around(100.0 + 0.5 * age, 15.0), around(220.0, 40.0));
            let (sex, sex_effect) = [("female", 0.0), ("male", 0.7)][rng.random_range(0..2)];
            let (smoker, smoking) =
                [("current", 0.0), ("former", -0.5), ("never", -1.1)][rng.random_range(0..3)];
            let eta =
                -7.0 + 0.05 * age + 0.02 * pressure + 0.006 * cholesterol + sex_effect + smoking;
            let disease = if rng.random_bool(1.0 / (1.0 + (-eta).exp())) {
                "yes"
            } else {
                "no"
            };
            let _ = writeln!(
                text,
                "{age},{sex},{smoker},{pressure},{cholesterol},{disease}"
            );
        }
        (format!("{name}.csv"), text)
    };
    sites.map(file).into()
}

fn linked_hospitals() -> Vec<(String, String)> {
    let mut files = hospitals();
    files.push((
        "links.txt".into(),
        "west north\nnorth east\neast south\n".into(),
    ));
    files
}

/// Twenty correlated sensors, of which three matter.
fn sensors() -> Vec<(String, String)> {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let mut normal = || rng.sample::<f64, _>(StandardNormal);
    let mut text: String = (1..=20).map(|k| format!("sensor{k},")).collect();
    text.push_str("output\n");
    for _ in 0..800 {
        let common = normal();
        let readings: Vec<f64> = (0..20).map(|_| 0.5 * common + normal()).collect();
        let output = 10.0 + 2.0 * readings[2] - 1.5 * readings[7] + readings[15] + 0.5 * normal();
        text.extend(readings.iter().map(|reading| format!("{reading:.3},")));
        let _ = writeln!(text, "{output:.3}");
    }
    vec![("sensors.csv".into(), text)]
}
