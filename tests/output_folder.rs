//! A folder of `--out` or `--checkpoint` holds one run, and no run destroys what is not its own.

use std::collections::BTreeMap;
use std::fs;

use crate::support::Scratch;

const ROWS: &str = "site,x,y\na,1,2\na,2,5\na,3,5\nb,4,9\nb,5,9\nb,6,14\n";

/// Everything in a folder. A folder in it has no content.
fn contents(scratch: &Scratch, folder: &str) -> BTreeMap<String, Vec<u8>> {
    let entries = fs::read_dir(scratch.path(folder)).unwrap().flatten();
    let entry = |entry: fs::DirEntry| {
        (
            entry.file_name().display().to_string(),
            fs::read(entry.path()).unwrap_or_default(),
        )
    };
    entries.map(entry).collect()
}

fn program(need: u32) -> String {
    format!("Minimize\n obj: x\nSubject To\n pool: x >= {need}\nEnd\n")
}

#[test]
fn an_input_is_never_replaced_or_removed() {
    let scratch = Scratch::new();
    scratch.write("sites.csv", ROWS);
    let fit = "quorate fit sites.csv --split-by site --target y --out .";
    scratch
        .run(&format!("{fit} --per-site"))
        .fails_with(&["would replace sites.csv"]);
    scratch.run(&format!("{fit} --json")).result("converged");
    assert_eq!(scratch.read("sites.csv"), ROWS);

    scratch.run("quorate fit sites.csv --split-by site --target y --per-site --out o");
    scratch
        .run("quorate fit o/sites.csv --drop site,rows --target loss --out o --json")
        .result("converged");
    assert!(scratch.path("o/sites.csv").exists());
}

#[test]
fn two_workers_cannot_share_a_file_name() {
    let scratch = Scratch::new();
    scratch.write("a:b.lp", program(1));
    scratch.write("a_b.lp", program(2));
    scratch
        .run("quorate solve a:b.lp a_b.lp --share pool --out o")
        .fails_with(&["a:b", "a_b", "same file"]);
}

#[test]
fn a_run_removes_the_tables_of_the_last_unless_they_were_edited() {
    let scratch = Scratch::new();
    ["a.lp", "b.lp"]
        .iter()
        .for_each(|name| scratch.write(name, program(1)));
    scratch
        .run("quorate solve a.lp b.lp --share pool --out o --json")
        .result("converged");
    scratch.write("o/b-prices.csv", "my own notes");
    scratch
        .run("quorate solve a.lp --share pool --out o --json")
        .result("converged");
    let names = Vec::from_iter(contents(&scratch, "o").into_keys()).join(" ");
    assert_eq!(
        names,
        ".quorate-files a-prices.csv a-variables.csv b-prices.csv prices.csv report.html result.json trace.csv variables.csv"
    );
}

#[test]
fn a_run_that_cannot_write_one_file_changes_none() {
    let scratch = Scratch::new();
    scratch.write("a.lp", program(1));
    scratch
        .run("quorate solve a.lp --share pool --out o --json")
        .result("converged");
    fs::remove_file(scratch.path("o/report.html")).unwrap();
    fs::create_dir(scratch.path("o/report.html")).unwrap();
    let before = contents(&scratch, "o");
    scratch.write("a.lp", program(7));
    let failed = scratch.run("quorate solve a.lp --share pool --out o");
    assert_eq!(failed.code, Some(1));
    failed.mentions(&["report.html is a folder"]);
    assert_eq!(contents(&scratch, "o"), before);
}

#[test]
fn checkpoints_are_kept_from_other_workers_and_from_a_second_run() {
    let scratch = Scratch::new();
    ["a.csv", "b.csv", "c.csv"]
        .iter()
        .for_each(|name| scratch.write(name, ROWS));
    let fit = |files| {
        scratch.run(&format!("quorate fit {files} --target y --method cadmm --rho 1e7 --max-rounds 40 --checkpoint ck"))
    };
    assert_eq!(fit("a.csv b.csv c.csv").code, Some(3));
    let before = contents(&scratch, "ck/master");
    fit("a.csv b.csv").fails_with(&["other workers"]);

    let running = fs::File::open(scratch.path("ck/master")).unwrap();
    running.lock().unwrap();
    fit("a.csv b.csv c.csv").fails_with(&["another run"]);
    assert_eq!(contents(&scratch, "ck/master"), before);
}

#[test]
fn a_table_that_another_node_has_written_again_is_not_stale() {
    let scratch = Scratch::new();
    ["a.lp", "b.lp"]
        .iter()
        .for_each(|name| scratch.write(name, program(1)));
    scratch
        .run("quorate solve a.lp b.lp --share pool --out o --json")
        .result("converged");
    scratch.write("o/b-prices.csv", scratch.read("o/b-prices.csv"));
    scratch
        .run("quorate solve a.lp --share pool --out o --json")
        .result("converged");
    assert!(scratch.path("o/b-prices.csv").exists() && !scratch.path("o/b-variables.csv").exists());
}

#[test]
fn a_signal_leaves_the_last_run_and_no_draft() {
    let scratch = Scratch::new();
    scratch.write("sites.csv", ROWS);
    scratch
        .run("quorate fit sites.csv --split-by site --target y --out answer --json")
        .result("converged");
    let before = contents(&scratch, "answer");
    // A test may inherit SIGHUP and SIGINT as ignored.

    let mut master = scratch
        .start("quorate-master --listen 127.0.0.1:0 --workers 1 fit --target y --out answer");
    master.says("listening on ");
    let sent = std::process::Command::new("sh")
        .args(["-c", &format!("kill -TERM {}", master.id())])
        .status();
    assert!(sent.unwrap().success());
    assert_ne!(master.wait().code, Some(0));
    assert!(contents(&scratch, "answer") == before);
}
