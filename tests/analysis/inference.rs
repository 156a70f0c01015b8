//! Standard errors, intervals and ratios.

use super::number;
use crate::support::cohort::{Cohort, assert_close};
use crate::support::study::warnings;
use crate::support::{Scratch, reference};

/// The inverse Hessian on the coordinates `free`, by differences and Gauss-Jordan elimination.
fn inverse_hessian(cohort: &Cohort, beta: &[f64], free: &[usize]) -> Vec<Vec<f64>> {
    let step = |k: usize| if k % 4 == 2 { 1e-5 } else { 5e-4 };
    let entry = |i: usize, j: usize| {
        let corner = |(a, b): (f64, f64)| {
            let mut moved = beta.to_vec();
            moved[i] += a * step(i);
            moved[j] += b * step(j);
            a * b * cohort.total(&moved)
        };
        [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)]
            .map(corner)
            .iter()
            .sum::<f64>()
            / (4.0 * step(i) * step(j))
    };
    let augmented = |&i: &usize| {
        Vec::from_iter(
            free.iter()
                .map(|&j| entry(i, j))
                .chain(free.iter().map(|&j| f64::from(i == j))),
        )
    };
    let mut rows = Vec::from_iter(free.iter().map(augmented));
    for k in 0..free.len() {
        let pivot = Vec::from_iter(rows[k].iter().map(|x| x / rows[k][k]));
        for row in &mut rows {
            *row = row
                .iter()
                .zip(&pivot)
                .map(|(x, p)| x - row[k] * p)
                .collect();
        }
        rows[k] = pivot;
    }
    rows.iter().map(|row| row[free.len()..].to_vec()).collect()
}

#[test]
fn standard_errors_come_from_the_curvature_of_the_likelihood() {
    for (loss, free) in [
        ("squared", 0..4),
        ("logistic", 0..4),
        ("poisson", 0..4),
        ("cox --time time", 1..4),
        ("multinomial", 4..12),
    ] {
        let (cohort, free) = (Cohort::new(loss), Vec::from_iter(free));
        let result = cohort.fit("--std-errors");
        let beta = cohort.point(&result);
        let dispersion = if loss == "squared" {
            2.0 * cohort.total(&beta) / 176.0
        } else {
            1.0
        };
        assert_close(
            number(&result["inference"]["dispersion"]),
            dispersion,
            1e-9,
            loss,
        );
        assert_eq!(result["std_errors"].as_object().unwrap().len(), free.len());
        for (slot, row) in inverse_hessian(&cohort, &beta, &free).iter().enumerate() {
            let error = number(&result["std_errors"][&cohort.names()[free[slot]]]);
            assert_close(error, (dispersion * row[slot]).sqrt(), 1e-4, loss);
        }
    }
}

/// The sandwich is the infinitesimal jackknife: the squared effects of each row's weight, summed.
#[test]
fn sandwich_errors_add_up_the_rows_influence() {
    for (loss, free) in [
        ("gamma", 0..4),
        ("tweedie --power 1.3", 0..4),
        ("cox --time time", 1..4),
        ("multinomial", 4..12),
    ] {
        let (cohort, free) = (
            Cohort::new(loss).only(|row| row.site == 1),
            Vec::from_iter(free),
        );
        let result = cohort.fit("--sandwich");
        let (beta, mut variance) = (cohort.point(&result), 0.0);
        let influence = &inverse_hessian(&cohort, &beta, &free)[1];
        let moved = |by: f64| {
            let mut moved = beta.clone();
            free.iter()
                .zip(influence)
                .for_each(|(&k, x)| moved[k] += by * x);
            moved
        };
        for row in 0..cohort.rows.len() {
            let slope = |factor: f64| {
                let mut reweighed = cohort.clone();
                reweighed.rows[row].weight *= factor;
                (reweighed.total(&moved(1e-3)) - reweighed.total(&moved(-1e-3))) / 2e-3
            };
            variance += ((slope(1.001) - slope(0.999)) / 0.002).powi(2);
        }
        assert_close(
            number(&result["std_errors"][&cohort.names()[free[1]]]),
            variance.sqrt(),
            1e-4,
            loss,
        );
    }
}

/// For a two-by-two table the odds ratio and Woolf's interval have closed forms.
#[test]
fn a_two_by_two_table_gives_the_textbook_odds_ratio() {
    let scratch = Scratch::new();
    scratch.write(
        "t.csv",
        "smokes,ill,count\n1,1,30\n1,0,70\n0,1,10\n0,0,90\n0,0,0\n"
            .replace("0,1,10\n", &"0,1,1\n".repeat(10)),
    );
    let run = scratch.run("quorate fit t.csv --split 2 --target ill --loss logistic --weight count --std-errors --json --out out");
    let (result, ratio) = (run.result("converged"), 30.0 * 90.0 / 700.0_f64);
    let error = [30.0, 70.0, 10.0, 90.0]
        .map(f64::recip)
        .iter()
        .sum::<f64>()
        .sqrt();
    for (k, reach) in [0.0, -1.959964, 1.959964].into_iter().enumerate() {
        assert_close(
            number(&result["ratios"]["smokes"][k]),
            ratio * (reach * error).exp(),
            1e-6,
            "ratio",
        );
    }
    assert_close(
        number(&result["p_values"]["smokes"]),
        7.033007454e-4,
        1e-6,
        "p",
    );
    let deviance = -2.0
        * [0.3, 0.7, 0.1, 0.9]
            .map(|p: f64| 100.0 * p * p.ln())
            .iter()
            .sum::<f64>();
    assert_close(
        number(&result["inference"]["aic"]),
        deviance + 4.0,
        1e-9,
        "AIC",
    );
    assert!(
        scratch
            .read("out/coefficients.csv")
            .starts_with("name,coefficient,std_error,p_value,odds_ratio,low_95,high_95\n")
    );
}

#[test]
#[ignore = "needs the reference data"]
fn certified_regressions_match_to_nine_digits_or_warn() {
    for (name, powers, options) in [
        ("Longley", 1, ""),
        ("Norris", 1, ""),
        ("NoInt1", 1, "--no-intercept"),
        ("Filip", 10, ""),
    ] {
        let text =
            std::fs::read_to_string(reference(&format!("data/nist-strd/{name}.dat"))).unwrap();
        let lines = Vec::from_iter(
            text.lines()
                .map(|line| Vec::from_iter(line.split_whitespace())),
        );
        let cells = |words: &Vec<&str>| {
            let higher =
                (2..=powers).map(|k| format!(",{:e}", words[1].parse::<f64>().unwrap().powi(k)));
            words.join(",") + &String::from_iter(higher) + "\n"
        };
        let rows = String::from_iter(
            lines[60..]
                .iter()
                .filter(|words| !words.is_empty())
                .map(cells),
        );
        let names =
            Vec::from_iter((1..lines[60].len() + powers as usize - 1).map(|k| format!("B{k}")));
        let scratch = Scratch::new();
        scratch.write("rows.csv", format!("y,{}\n{rows}", names.join(",")));
        let result = scratch
            .run(&format!(
                "quorate fit rows.csv --split 3 --target y --std-errors --json {options}"
            ))
            .result("converged");
        if name == "Filip" {
            assert!(
                warnings(&result).contains("too ill-conditioned"),
                "{result}"
            );
            continue;
        }
        let certified = Vec::from_iter(
            lines[30..60]
                .iter()
                .filter(|words| words.len() == 3 && words[0].starts_with('B')),
        );
        assert_eq!(
            certified.len(),
            result["std_errors"].as_object().unwrap().len()
        );
        for words in certified {
            let key = if words[0] == "B0" {
                "intercept"
            } else {
                words[0]
            };
            let value = result["coefficients"]
                .get(key)
                .unwrap_or(&result["intercept"]);
            assert_close(number(value), words[1].parse().unwrap(), 1e-9, name);
            assert_close(
                number(&result["std_errors"][key]),
                words[2].parse().unwrap(),
                1e-9,
                name,
            );
        }
    }
}
