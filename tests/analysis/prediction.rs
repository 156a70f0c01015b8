//! `quorate predict`.

use crate::support::cohort::{Cohort, LOSSES, Row, assert_close};
use crate::support::{Scratch, project};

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
