//! Paths, cross-validation, and the fit per site.

use super::number;
use crate::support::Scratch;
use crate::support::cohort::{Cohort, LOSSES, Row, assert_close};
use crate::support::study::warnings;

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
