//! A list that cannot be read is refused with its line, before any job runs.

use super::with_jobs;

#[test]
fn a_bad_list_names_its_line_and_runs_nothing() {
    let second = |keys: &str| format!("[[jobs]]\nname = 'a'\n[[jobs]]\n{keys}");
    for (jobs, line, words) in [
        ("jobs = []".into(), 6, "`jobs` is empty"),
        ("jobs = 3".into(), 6, "[[jobs]]"),
        ("jobs = ['a']".into(), 6, "[[jobs]]"),
        ("[jobs]\nname = 'a'".into(), 6, "[[jobs]]"),
        (
            "rank = 1\n[[jobs]]\nname = 'a'".into(),
            6,
            "`rank` is not an option of fit",
        ),
        (second(""), 8, "needs a name"),
        (second("name = 3"), 9, "needs a name"),
        (second("name = ''"), 9, "is empty"),
        (second("name = 'a'"), 9, "an earlier job is named a"),
        (second("name = 'A'"), 9, "an earlier job is named a"),
        (second("name = '..'"), 9, "cannot name a folder"),
        (second("name = '../b'"), 9, "cannot name a folder"),
        (second("name = '/b'"), 9, "cannot name a folder"),
        (second("name = 'b'\nverb = 'run'"), 10, "set `verb`"),
        (second("name = 'b'\nl3 = 1"), 10, "`l3` is not an option"),
        (second("name = 'b'\nl1 = -1"), 10, "`l1` is not valid"),
        (
            second("name = 'b'\nverb = 'pca'\ntarget = 'y'"),
            11,
            "not an option of pca",
        ),
        (
            second("name = 'b'\nfiles = ['s1.csv']"),
            10,
            "share `files`",
        ),
        (second("name = 'b'\nout = 'b'"), 10, "share `out`"),
        (
            second("name = 'b'\n[[jobs.jobs]]"),
            10,
            "`jobs` is not an option",
        ),
    ] {
        let scratch = with_jobs(&jobs);
        let finished = scratch.run("quorate run job.toml --out all");
        finished.fails_with(&[&format!("job.toml, line {line}: "), words]);
        assert!(finished.stdout.is_empty() && !scratch.path("all").exists());
    }
}

#[test]
fn an_option_that_no_job_takes_is_bad_usage() {
    let finished = with_jobs("[[jobs]]\nname = 'a'").run("quorate run job.toml --rank 1");
    assert_eq!(finished.code, Some(2));
    finished.mentions(&["job a: ", "--rank"]);
}
