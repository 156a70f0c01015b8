//! `-h`, `--help` and shell completions.

use std::process::Command;

use crate::support::Scratch;

/// Each verb, and the example that has the files of its help.
const VERBS: [(&str, &str); 7] = [
    ("fit", "hospitals"),
    ("describe", "hospitals"),
    ("pca", "survey"),
    ("solve", "factories"),
    ("schedule", "depots"),
    ("grid", "regions"),
    ("minimize", "lens"),
];

#[test]
fn brief_help_fits_one_screen_and_points_to_the_rest() {
    let scratch = Scratch::new();
    let verbs = ["quorate", "quorate-master"]
        .into_iter()
        .flat_map(|program| VERBS.map(|(verb, _)| format!("{program} {verb}")));
    for command in verbs.chain(["quorate-worker".into()]) {
        let [brief, whole] = ["-h", "--help"].map(|flag| scratch.run(&format!("{command} {flag}")));
        assert_eq!((brief.code, whole.code), (Some(0), Some(0)), "{command}");
        let (brief, whole) = (brief.stdout, whole.stdout);
        let is_narrow = brief.lines().all(|line| line.chars().count() <= 80);
        assert!(is_narrow && brief.lines().count() <= 24, "{brief}");
        assert!(
            brief.contains("Example:") && brief.contains("'--help'"),
            "{brief}"
        );
        assert!(whole.contains("--checkpoint") && !brief.contains("--checkpoint"));
    }
}

#[test]
fn the_example_of_each_verb_runs() {
    for (verb, example) in VERBS {
        let scratch = Scratch::new();
        let mut examples = quorate_jobs::examples::EXAMPLES.iter();
        for (name, text) in (examples.find(|found| found.name == example).unwrap().files)() {
            scratch.write(&name, text);
        }
        let brief = scratch.run(&format!("quorate {verb} -h")).stdout;
        let finished = scratch.run(brief.lines().last().unwrap().trim());
        assert_eq!(finished.code, Some(0), "{finished:#?}");
    }
}

#[test]
fn bash_completes_verbs_options_and_their_values() {
    let scratch = Scratch::new();
    for (line, expected) in [
        ("quorate sch", "schedule"),
        ("quorate fit --std", "--std-errors"),
        ("quorate fit --loss poi", "poisson"),
        ("quorate example hosp", "hospitals"),
        ("quorate-master fit --std", "--std-errors"),
        ("quorate-worker --ser", "--serve"),
    ] {
        let program = line.split(' ').next().unwrap();
        let script = scratch.run(&format!("quorate completions bash {program}"));
        scratch.write("script", script.stdout);
        let press_tab = format!(
            r#"source "$0"; COMP_WORDS=({line}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            function=$(complete -p {program} | sed 's/.*-F //; s/ .*//')
            $function {program} "${{COMP_WORDS[COMP_CWORD]}}" "${{COMP_WORDS[COMP_CWORD - 1]}}"
            echo "${{COMPREPLY[@]}}""#
        );
        let mut bash = Command::new("bash");
        let output = bash.args(["-c", &press_tab]).arg(scratch.path("script"));
        let offered = String::from_utf8(output.output().unwrap().stdout).unwrap();
        assert_eq!(offered.trim(), expected, "{line}");
    }
}

#[test]
fn other_shells_get_a_script_and_an_unknown_one_gets_the_list() {
    let scratch = Scratch::new();
    for shell in ["zsh", "fish", "elvish", "powershell"] {
        let finished = scratch.run(&format!("quorate completions {shell}"));
        assert!(finished.code == Some(0) && finished.stdout.contains("std-errors"));
    }
    let finished = scratch.run("quorate completions csh");
    assert!(finished.code == Some(2) && finished.stderr.contains("fish"));
}
