//! What a run cannot have is refused at once, by name.

use crate::support::{Running, Scratch};

fn under(limit: &str, scratch: &Scratch, arguments: &str) -> crate::support::Finished {
    let line = format!(
        "ulimit {limit}; exec '{}' {arguments}",
        env!("CARGO_BIN_EXE_quorate")
    );
    Running::start("/bin/sh".as_ref(), &["-c".into(), line], &scratch.path("")).wait()
}

#[test]
fn too_few_descriptors_and_too_little_memory_are_named() {
    let scratch = Scratch::new();
    let row = |cell: &dyn Fn(usize) -> String| Vec::from_iter((0..480).map(cell)).join(",") + "\n";
    let rows = (0..40).map(|i| row(&|j| ((i + 1) * (j + 3) % 41 + i % 2).to_string()));
    scratch.write(
        "a.csv",
        row(&|j| format!("x{j}")) + &String::from_iter(rows),
    );
    under("-n 50", &scratch, "fit a.csv --target x0 --split 30").fails_with(&["ulimit -n"]);
    under("-v 4000000", &scratch, "fit a.csv --target x0 --cv 1000")
        .fails_with(&["GB", "fewer folds"]);
}

#[test]
fn an_address_that_asks_for_tls_gets_no_plain_text() {
    let (scratch, listener) = (
        Scratch::new(),
        std::net::TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    scratch.write("a.csv", "x,y\n1,2\n");
    let address = listener.local_addr().unwrap();
    scratch
        .run(&format!(
            "quorate-worker --master https://{address} --data a.csv"
        ))
        .fails_with(&["--tls"]);
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn terms_that_cannot_fit_in_memory_are_refused() {
    let scratch = Scratch::new();
    let row = |k: usize| format!("{k},{},{},{},{}\n", k % 97, k % 89, k % 83, k % 79);
    scratch.write(
        "a.csv",
        format!("y,a,b,c,d\n{}", String::from_iter((0..20_000).map(row))),
    );
    let knots = Vec::from_iter((1..=20).map(|k| k.to_string())).join(",");
    let terms = ["a", "b", "c", "d"]
        .map(|name| format!("rcs({name}, c({knots}))"))
        .join(":");
    under(
        "-v 4000000",
        &scratch,
        &format!("fit a.csv --formula 'y ~ {terms}'"),
    )
    .fails_with(&["GB", "ulimit -v"]);
}

#[test]
fn a_gzip_file_that_expands_without_measure_is_refused() {
    let scratch = Scratch::new();
    let pack =
        "(echo x,y; echo 1,2; head -c 400000000 /dev/zero | tr '\\0' '\\n') | gzip > a.csv.gz";
    assert_eq!(
        Running::start(
            "/bin/sh".as_ref(),
            &["-c".into(), pack.into()],
            &scratch.path("")
        )
        .wait()
        .code,
        Some(0)
    );
    scratch
        .run("quorate fit a.csv.gz --target y")
        .fails_with(&["a.csv.gz", "400 times"]);
}

#[test]
fn a_job_over_the_limit_keeps_the_master_from_starting() {
    let (scratch, long) = (Scratch::new(), "1.2345678901234567e-100");
    let slot = |k: u32| {
        let (day, hour, minute, second) = (1 + k / 86_400, k / 3600 % 24, k / 60 % 60, k % 60);
        format!("2025-01-{day:02} {hour:02}:{minute:02}:{second:02},{long},{long}\n")
    };
    let slots = String::from_iter((0..1_400_000).map(slot));
    scratch.write("grid.csv", format!("time,base_kw,price\n{slots}"));
    scratch
        .run("quorate-master --listen 127.0.0.1:0 --workers 2 schedule --grid grid.csv")
        .fails_with(&["limit of 64 MiB"]);
}

#[test]
fn gzipped_models_and_networks_give_the_same_answers() {
    let scratch = Scratch::new();
    scratch.write(
        "a.lp",
        "Minimize\n 2 x + 3 y\nSubject To\n r: x + y >= 4\nBounds\n x <= 1\nEnd\n",
    );
    scratch.write(
        "a.mps",
        "NAME a\nROWS\n N c\n G r\nCOLUMNS\n x c 2 r 1\n y c 3 r 1\nRHS\n b r 4\nBOUNDS\n UP b x 1\nENDATA\n",
    );
    scratch.write(
        "a.m",
        "mpc.baseMVA = 100;\nmpc.bus = [1 3 0 0 0 0 1; 2 1 5.5 0 0 0 1];\nmpc.gen = [1 0 0 0 0 1 100 1 9 0];\n\
         mpc.gencost = [2 0 0 2 2 0];\nmpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];\n",
    );
    let files = ["a.lp", "a.mps", "a.m"].map(String::from);
    assert_eq!(
        Running::start("gzip".as_ref(), &files, &scratch.path(""))
            .wait()
            .code,
        Some(0)
    );
    for job in ["solve a.lp.gz", "solve a.mps.gz", "grid a.m.gz"] {
        let result = scratch
            .run(&format!("quorate {job} --json"))
            .result("converged");
        assert!(
            (result["objective"].as_f64().unwrap() - 11.0).abs() < 1e-4,
            "{job}"
        );
    }
}
