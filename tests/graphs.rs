//! Graph files, and what `auto` does with the options of each shape.

use crate::support::study::{Study, timeless};
use crate::support::{Scratch, reference};

fn study() -> Study {
    Study::new(true, &[70, 90, 60, 80], 21)
}

#[test]
fn auto_picks_a_method_for_the_shape() {
    for (options, method) in [
        ("", "newton"),
        ("--rho 0.05", "cadmm"),
        ("--graph grid", "newton"),
        ("--graph grid --rho 0.05", "dadmm-s"),
        ("--max-delay 3", "async-newton"),
        ("--max-delay 3 --rho 0.05", "async-cadmm"),
        ("--graph ring --min-arrivals 1", "async-dadmm"),
    ] {
        let result = study().fit(options);
        assert_eq!(result["method"], method);
        assert_eq!(result["graph"].is_object(), options.contains("--graph"));
        let has_quorum = matches!(method, "async-newton" | "async-cadmm");
        assert_eq!(result["delays"]["max"].is_number(), has_quorum);
    }
}

#[test]
fn a_repeated_edge_counts_once_and_the_default_graph_is_a_ring() {
    let scratch = Scratch::new();
    let command = study().write(&scratch) + " --method dadmm-s";
    scratch.write(
        "ring.txt",
        "n2 n9\nn9 n2\nn9 n10\nn10 n11\nn2 n11\nn9 n10\nn2 n2\n",
    );
    let [default, file] = ["", "--graph ring.txt"].map(|graph| {
        scratch
            .run(&format!("{command} {graph}"))
            .result("converged")
    });
    assert_eq!(file["graph"]["edges"], 4);
    assert_eq!(timeless(file), timeless(default));
}

#[test]
fn a_tree_spares_its_root_the_traffic_that_grows_at_a_hub() {
    let bytes_per_sum = |workers: usize| {
        let study = Study::new(true, &vec![12; workers], 22);
        let [hub, tree] =
            ["", "--graph tree:4"].map(|g| study.fit(&format!("--transport sim {g}")));
        let busiest = [&hub["bytes"], &tree["graph"]["root_bytes"]];
        busiest.map(|bytes| bytes.as_f64().unwrap() / hub["rounds"].as_f64().unwrap())
    };
    let ([hub, root], [larger_hub, larger_root]) = (bytes_per_sum(210), bytes_per_sum(840));
    assert!(larger_hub > 3.5 * hub && larger_root < larger_hub / 20.0);
    // Only the list of the sites' names grows, and it is sent once.
    assert!((larger_root - root) / 630.0 < 15.0, "{root}, {larger_root}");
}

#[test]
fn a_job_file_can_name_a_tree_and_a_file_of_that_name_comes_first() {
    let scratch = Scratch::new();
    let command = study().write(&scratch);
    let shape = |command: &str| scratch.run(command).result("converged")["graph"].clone();
    let job = |graph: &str| {
        let files = r#"["../s1.csv", "../s2.csv", "../s3.csv", "../s4.csv"]"#;
        let text =
            format!("verb = \"fit\"\nfiles = {files}\ntarget = \"y\"\ngraph = \"{graph}\"\n");
        scratch.write("jobs/job.toml", text);
        shape("quorate run jobs/job.toml --json")
    };
    assert_eq!(job("tree")["tree_depth"], 1);
    assert_eq!(job("tree:2")["tree_depth"], 2);
    for folder in ["jobs", "."] {
        scratch.write(&format!("{folder}/tree"), "1 2\n2 3\n3 4\n4 1\n");
        assert_eq!(job("tree")["edges"], 4);
    }
    assert_eq!(shape(&format!("{command} --graph tree"))["edges"], 4);
}

#[test]
fn a_graph_that_does_not_fit_is_refused_before_round_one() {
    let scratch = Scratch::new();
    let command = study().write(&scratch);
    for (content, parts) in [
        ("a b\nc d\n", &["2 pieces", "{a, b} and {c, d}"][..]),
        ("1 2\n2 3\n", &["3 nodes", "4 workers"]),
        ("1 2\n2 3 4 5\n", &["links.txt, line 2"]),
    ] {
        scratch.write("links.txt", content);
        scratch
            .run(&format!("{command} --graph links.txt"))
            .fails_with(parts);
        scratch
            .run("quorate-master --listen 127.0.0.1:0 --workers 4 fit --target y --graph links.txt")
            .fails_with(parts);
    }
    scratch
        .run(&format!("{command} --graph rign"))
        .fails_with(&["rign", "ring, path"]);
    scratch
        .run("quorate fit s1.csv --target y --method dadmm")
        .fails_with(&["two workers or more"]);
}

#[test]
fn the_simulator_repeats_from_its_seed_and_feels_each_option() {
    let seconds = |options: &str| {
        let result = study().fit(&format!("--transport sim --min-arrivals 2 {options}"));
        result["simulated_seconds"].as_f64().unwrap()
    };
    let rough = "--sim-jitter 20 --sim-loss 0.1 --seed";
    assert_eq!(
        seconds(&format!("{rough} 1")),
        seconds(&format!("{rough} 1"))
    );
    assert_ne!(
        seconds(&format!("{rough} 1")),
        seconds(&format!("{rough} 2"))
    );
    let calm = seconds("");
    for slower in [
        "--sim-latency 50",
        "--sim-bandwidth 0.05",
        "--sim-loss 0.5",
        "--sim-slow 1 --sim-slowdown 100",
        "--sim-work 50",
    ] {
        assert!(seconds(slower) > 1.5 * calm, "{slower}");
    }
}

#[test]
#[ignore = "needs the reference data"]
fn real_networks_reach_the_pooled_answer() {
    let scratch = Scratch::new();
    let fit = format!(
        "quorate fit {} --loss logistic --l1 1e-4 --l2 1e-4 --json",
        reference("data/a9a/a9a").display()
    );
    let objective = |options: &str| {
        scratch.run(&format!("{fit} {options}")).result("converged")["objective"]
            .as_f64()
            .unwrap()
    };
    let pooled = objective("");
    for (name, nodes) in [("abilene", 12), ("karate", 34), ("germany50", 50)] {
        let graph = reference(&format!("data/graphs/{name}.edges"));
        for method in ["auto", "dadmm-s"] {
            let found = objective(&format!(
                "--split {nodes} --graph {} --method {method}",
                graph.display()
            ));
            assert!((found / pooled - 1.0).abs() < 1e-12, "{name} by {method}");
        }
    }
}
