//! Every loss against its definition, and the input that each refuses.

use crate::support::Scratch;
use crate::support::cohort::{Cohort, LOSSES, assert_close};

fn is_kinked(loss: &str) -> bool {
    matches!(loss, "quantile" | "hinge")
}

#[test]
fn every_loss_is_minimized_with_weights_offsets_and_both_penalties() {
    for cohort in LOSSES.map(Cohort::new) {
        let slack = if is_kinked(cohort.loss) { 1e-7 } else { 1e-13 };
        cohort.assert_optimal(&cohort.fit(""), 0.0, 0.0, slack);
        let penalized = cohort.fit("--l1 0.08 --l2 0.1");
        cohort.assert_optimal(&penalized, 0.08, 0.1, slack);
        let sparse = cohort.fit("--l1 0.6 --graph path");
        cohort.assert_optimal(&sparse, 0.6, 0.0, slack);
        assert_eq!(cohort.point(&sparse)[3], 0.0, "{}", cohort.loss);
    }
}

#[test]
fn every_loss_works_with_the_methods_whose_needs_it_meets() {
    for cohort in LOSSES.map(Cohort::new) {
        let by_gradient = ["cladmm", "acc-dladmm", "bregman-admm", "acc-ladmm-2"]
            .into_iter()
            .chain((cohort.loss != "cox").then_some("svrg-admm"))
            .filter(|_| !is_kinked(cohort.loss));
        for method in ["cadmm", "dadmm-s", "async-cadmm"]
            .into_iter()
            .chain(by_gradient)
        {
            let result = cohort.fit(&format!(
                "--l1 0.01 --l2 0.05 --tol 1e-4 --method {method} --transport sim"
            ));
            cohort.assert_optimal(&result, 0.01, 0.05, 1e-4);
        }
    }
    let scratch = Scratch::new();
    let command = Cohort::new("hinge").write(&scratch);
    scratch
        .run(&format!("{command} --method cladmm"))
        .fails_with(&["needs derivatives"]);
}

#[test]
fn huber_with_a_tiny_delta_is_quick_and_nearly_the_median() {
    let (huber, median) = (
        Cohort::new("huber --delta 1e-6").fit(""),
        Cohort::new("quantile").fit(""),
    );
    let [huber_loss, median_loss] =
        [&huber, &median].map(|result| result["objective"].as_f64().unwrap());
    assert_close(huber_loss, 2e-6 * median_loss, 1e-5, "loss");
    assert!(huber["rounds"].as_u64() < Some(100));
}

#[test]
fn a_kinked_loss_is_not_converged_by_small_steps() {
    let scratch = Scratch::new();
    let command = Cohort::new("quantile").write(&scratch);
    scratch
        .run(&format!("{command} --rho 1e12 --max-rounds 30"))
        .result("max_rounds");
}

#[test]
fn a_value_outside_its_domain_is_named_by_its_line() {
    let scratch = Scratch::new();
    scratch.write("a.csv", "x,y,w\n1,2,1\n\n2,0,0\n3,-1,-2\n");
    scratch.write("a.svm", "1 1:2\n-3 1:1\n");
    for (options, place, what) in [
        ("a.csv --loss poisson", "line 5, column 2 (y)", "0 or more"),
        (
            "a.csv --loss tweedie",
            "line 5, column 2 (y)",
            "--loss tweedie",
        ),
        ("a.csv --loss gamma", "line 4, column 2 (y)", "above 0"),
        ("a.csv --weight w", "line 5, column 3 (w)", "--weight"),
        ("a.csv --exposure w", "line 4, column 3 (w)", "--exposure"),
        ("a.csv --offset absent", "no column absent", "--offset"),
        ("a.svm --loss poisson", "line 2, column 1", "0 or more"),
        ("a.svm --weight w", "--weight", "LIBSVM"),
    ] {
        scratch
            .run(&format!("quorate fit --target y {options}"))
            .fails_with(&[place, what]);
    }
    scratch.write("zeros.csv", "x,y,z\n1,0,0\n2,0,0\n");
    scratch
        .run("quorate fit zeros.csv --target y --loss poisson")
        .fails_with(&["no finite intercept"]);
    scratch
        .run("quorate fit zeros.csv --target x --weight z")
        .fails_with(&["weight is 0"]);
}

#[test]
fn options_that_contradict_each_other_are_bad_usage() {
    for (options, reason) in [
        ("--loss cox", "needs --time"),
        ("--loss huber", "needs --delta"),
        ("--power 1.5", "belongs to --loss tweedie"),
        ("--loss tweedie --power 2", "below 2"),
        ("--std-errors --l1 0.1", "not valid under l1"),
        ("--std-errors --cv 5", "not valid under l1"),
        ("--sandwich --l2 0.1", "not valid under l2"),
        ("--std-errors --loss hinge", "no curvature"),
        ("--path 5 --method cadmm", "run by newton"),
        ("--per-site --secure-sum", "single sites"),
        ("--weight Y", "cannot also be"),
    ] {
        let run = Scratch::new().run(&format!("quorate fit a.csv --target y {options}"));
        assert_eq!(run.code, Some(2), "{options}");
        run.mentions(&[reason]);
    }
}

#[test]
fn separated_classes_are_unbounded_but_a_light_row_still_counts() {
    let scratch = Scratch::new();
    scratch.write("apart.csv", "x,y\n1,a\n2,a\n3,b\n4,b\n");
    scratch.write(
        "light.csv",
        "x,y,w\n1,a,1\n2,a,1\n3,b,1\n4,b,1\n5,a,0.001\n",
    );
    for loss in ["logistic", "hinge", "multinomial"] {
        let command = format!("quorate fit --target y --loss {loss} --json");
        scratch
            .run(&format!("{command} apart.csv"))
            .result("unbounded");
        scratch
            .run(&format!("{command} light.csv --weight w"))
            .result("converged");
    }
}
