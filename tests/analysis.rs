//! Standard errors, paths, cross-validation, the fit per site, and predictions.

use serde_json::Value;

use crate::support::cohort::{Cohort, LOSSES, Row, assert_close};
use crate::support::study::warnings;
use crate::support::{Scratch, project, reference};

fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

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

#[test]
fn every_station_of_a_path_is_optimal_and_only_the_first_is_empty() {
    for cohort in LOSSES.map(Cohort::new) {
        let result = cohort.fit("--path 5 --l2 0.01");
        let stations = result["path"].as_array().unwrap();
        assert_eq!(stations.len(), 5);
        for (k, station) in stations.iter().enumerate() {
            cohort.assert_optimal(station, number(&station["l1"]), 0.01, 1e-7);
            let largest = cohort
                .point(station)
                .chunks(4)
                .flat_map(|block| &block[1..])
                .fold(0.0, |most, x| x.abs().max(most));
            assert_eq!(largest < 1e-7, k == 0, "{station}");
        }
        assert_eq!(cohort.point(&result), cohort.point(&stations[4]));
    }
}

#[test]
fn leaving_a_site_out_scores_the_fit_of_the_others() {
    for cohort in ["poisson", "multinomial", "cox --time time"].map(Cohort::new) {
        let result = cohort.fit("--path 4 --l1 0.01 --cv sites");
        let held_out = |site: usize| {
            let others = cohort.only(|row| row.site != site).fit("--l1 0.01");
            cohort
                .only(|row| row.site == site)
                .total(&cohort.point(&others))
        };
        let losses = Vec::from_iter(result["cv"]["loss"].as_array().unwrap().iter().map(number));
        assert_close(
            losses[3],
            (0..3).map(held_out).sum::<f64>() / cohort.weight(),
            1e-5,
            cohort.loss,
        );
        let best = (0..4)
            .min_by(|&a, &b| losses[a].total_cmp(&losses[b]))
            .unwrap();
        assert_eq!(result["l1"], result["path"][best]["l1"]);
        cohort.assert_optimal(&result, number(&result["l1"]), 0.0, 1e-12);
    }
}

/// With as many folds as rows, the shuffle plays no part, and the mean's error has a closed form.
#[test]
fn folds_hold_out_each_row_once_and_share_their_rounds() {
    let scratch = Scratch::new();
    scratch.write("a.csv", "x,y\n1,1\n2,5\n3,2\n4,8\n");
    let result = scratch
        .run("quorate fit a.csv --target y --l1 100 --cv 4 --json")
        .result("converged");
    let errors = [1.0, 5.0, 2.0, 8.0].map(|y: f64| (y - (16.0 - y) / 3.0).powi(2) / 2.0);
    assert_close(
        number(&result["cv"]["loss"][0]),
        errors.iter().sum::<f64>() / 4.0,
        1e-12,
        "loss",
    );

    let cohort = Cohort::new("logistic");
    let [alone, folded, again, reseeded] = ["", "--cv 8", "--cv 8", "--cv 8 --seed 1"]
        .map(|cv| cohort.fit(&format!("--path 20 {cv}")));
    assert!(number(&folded["rounds"]) <= number(&alone["rounds"]) + 5.0);
    assert_eq!(folded["cv"], again["cv"]);
    assert_ne!(folded["cv"]["loss"], reseeded["cv"]["loss"]);
    let cut = scratch
        .run(&format!(
            "{} --path 20 --max-rounds 20",
            cohort.write(&scratch)
        ))
        .result("max_rounds");
    assert!(warnings(&cut).contains("of its 20 values"));
}

#[test]
fn each_site_tells_its_own_loss_and_auc() {
    let cohort = Cohort::new("logistic");
    let result = cohort.fit("--per-site --graph ring");
    let beta = cohort.point(&result);
    for site in 0..3 {
        let (own, told) = (cohort.only(|row| row.site == site), &result["sites"][site]);
        assert_eq!(
            (&told["name"], &told["rows"]),
            (&format!("s{site}").into(), &own.rows.len().into())
        );
        assert_close(
            number(&told["loss"]),
            own.total(&beta) / own.weight(),
            1e-12,
            "loss",
        );
        let pairs = own
            .rows
            .iter()
            .flat_map(|a| own.rows.iter().map(move |b| (a, b)))
            .filter(|(a, b)| a.y > b.y);
        let weight = |(a, b): (&Row, &Row)| a.weight * b.weight;
        let ordered = pairs
            .clone()
            .filter(|(a, b)| Cohort::eta(a, &beta) > Cohort::eta(b, &beta));
        assert_close(
            number(&told["auc"]),
            ordered.map(weight).sum::<f64>() / pairs.map(weight).sum::<f64>(),
            1e-12,
            "AUC",
        );
    }
    assert!(cohort.fit("")["sites"].is_null());
}

#[test]
fn predictions_follow_from_the_result_alone() {
    for cohort in LOSSES.map(Cohort::new) {
        let scratch = Scratch::new();
        let beta = cohort.point(
            &scratch
                .run(&format!("{} --out model", cohort.write(&scratch)))
                .result("converged"),
        );
        scratch.write("new.csv", "id;WARD;shift;age;dose\nx1;west;0,25;61;0,5\nx2;north;0;61;0,5\nx3;east;0;;0,5\nx4;NA;0;61;0,5\n");
        let run = scratch.run("quorate predict model/result.json new.csv");
        run.mentions(&[
            "2 of 4 rows have no prediction, because of a missing",
            "1 of 4 rows",
            "ward=north",
        ]);
        let lines = Vec::from_iter(
            run.stdout
                .lines()
                .map(|line| Vec::from_iter(line.split(','))),
        );
        assert_eq!(
            (run.code, lines.len(), lines[0][0]),
            (Some(0), 5, "prediction")
        );
        assert!(
            lines[2..]
                .iter()
                .flatten()
                .all(|cell| cell.trim_matches('"').is_empty())
        );

        let row = Row {
            x: [1.0, 0.5, 61.0, 1.0],
            offset: 0.25,
            ..cohort.rows[0]
        };
        let eta = Cohort::eta(&row, &beta);
        let (column, wanted) = match cohort.loss {
            "logistic" => (0, 1.0 / (1.0 + (-eta).exp())),
            "poisson" | "gamma" | "tweedie" | "cox" => (0, eta.exp()),
            "hinge" => (1, eta),
            "multinomial" => (
                1,
                eta.exp()
                    / beta
                        .chunks(4)
                        .map(|beta| Cohort::eta(&row, beta).exp())
                        .sum::<f64>(),
            ),
            _ => (0, eta),
        };
        assert_close(
            lines[1][column].parse().unwrap(),
            wanted,
            1e-12,
            cohort.loss,
        );
    }
}

#[test]
fn predict_reads_stored_results_libsvm_and_exposures_and_names_what_is_wrong() {
    let scratch = Scratch::new();
    let first = |command: &str| {
        scratch
            .run(command)
            .stdout
            .lines()
            .nth(1)
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    scratch.write(
        "old.json",
        std::fs::read(project().join("tests/samples/format-1/result.json")).unwrap(),
    );
    scratch.write("new.csv", "dose,ward,years\n2,west,3\n");
    assert_close(
        first("quorate predict old.json new.csv"),
        0.0248727 + 2.0 * 1.9487644 + 0.5997888,
        1e-7,
        "stored",
    );

    scratch.write(
        "claims.csv",
        "ward,years,claims\neast,2,1\nwest,1,1\nwest,3,5\n",
    );
    scratch.run("quorate fit claims.csv --target claims --loss poisson --exposure years --json --out rate").result("converged");
    assert_close(
        first("quorate predict rate/result.json new.csv"),
        3.0 * 6.0 / 4.0,
        1e-6,
        "exposure",
    );

    scratch.write("a.svm", "3 7:1\n5 7:2\n1\n");
    scratch.write("b.svm", "0 7:4 9:1\n");
    scratch
        .run("quorate fit a.svm --json --out line")
        .result("converged");
    assert_close(
        first("quorate predict line/result.json b.svm"),
        9.0,
        1e-9,
        "LIBSVM",
    );

    scratch
        .run("quorate predict old.json claims.csv")
        .fails_with(&["no column dose"]);
    scratch
        .run("quorate predict old.json b.svm")
        .fails_with(&["fitted to tables"]);
    scratch
        .run("quorate predict new.csv new.csv")
        .fails_with(&["not a result of `fit`"]);
}

#[test]
fn paths_and_kinks_resume_from_a_checkpoint_and_work_under_masks() {
    for (loss, options) in [("poisson", "--cv 3 --path 6"), ("quantile", "--l1 0.01")] {
        let (cohort, scratch) = (Cohort::new(loss), Scratch::new());
        let command = format!("{} {options} --transport sim", cohort.write(&scratch));
        let plain = scratch.run(&command).result("converged");
        let saving = format!("{command} --checkpoint saves --sim-latency 1000");
        scratch
            .run(&format!("{saving} --max-rounds 14"))
            .result("max_rounds");
        let resumed = scratch.run(&saving);
        resumed.mentions(&["resuming from checkpoint"]);
        assert_eq!(
            resumed.result("converged")["coefficients"],
            plain["coefficients"]
        );
        let masked = scratch
            .run(&format!("{command} --secure-sum"))
            .result("converged");
        assert_close(
            number(&masked["objective"]),
            number(&plain["objective"]),
            1e-7,
            loss,
        );
    }
}
