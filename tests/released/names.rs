//! A release's flags, methods and job-file keys are all still there.

use std::collections::BTreeMap;

use serde_json::Value;

use super::read;
use crate::support::Scratch;

/// A line is a command and a flag. The name of its value and the value's choices may follow.
#[test]
fn every_flag_is_in_the_help() {
    let (scratch, list) = (Scratch::new(), read("names-1/flags.txt"));
    let mut helps: BTreeMap<&str, String> = BTreeMap::new();
    for line in list.lines() {
        let (command, option) = line.split_at(line.find(" --").unwrap());
        let help = helps
            .entry(command)
            .or_insert_with(|| scratch.run(&format!("{command} --help")).stdout);
        let help: Vec<&str> = help.split([' ', '\n', ',', ':', '[', ']']).collect();
        for word in option.split_whitespace() {
            assert!(
                word.starts_with('<') || help.contains(&word),
                "{word} is gone: {line}"
            );
        }
    }
}

/// A line is a method, and then its parameters for `--set`.
#[test]
fn every_method_is_listed_with_its_parameters() {
    let listing = Scratch::new().run("quorate methods --json").stdout;
    let methods: Vec<Value> = serde_json::from_str(&listing).unwrap();
    for line in read("names-1/methods.txt").lines() {
        let mut words = line.split(' ');
        let name = words.next().unwrap();
        let method = methods.iter().find(|method| method["name"] == name);
        let method = method.unwrap_or_else(|| panic!("{name} is gone"));
        for parameter in words {
            assert!(
                method["parameters"].get(parameter).is_some(),
                "{name} has lost {parameter}"
            );
        }
    }
}

/// A line is a verb, and then a line of a job file.
#[test]
fn every_job_file_key_is_accepted() {
    let scratch = Scratch::new();
    // The file names no data, so a run ends once its keys have been read.
    let refusal = |verb: &str, key: &str, value: &str| {
        let job = format!("format = 1\nverb = \"{verb}\"\n{key} = {value}\n");
        scratch.write("job.toml", job);
        let finished = scratch.run("quorate run job.toml");
        let is_refused = ["is not", "must be", "takes one value"]
            .iter()
            .any(|words| finished.stderr.contains(&format!("`{key}` {words}")));
        is_refused.then_some(finished.stderr)
    };
    for (key, value) in [("no-such-key", "1"), ("l1", "'much'"), ("json", "3")] {
        assert!(
            refusal("fit", key, value).is_some(),
            "this test no longer recognizes a refusal of {key} = {value}"
        );
    }
    for line in read("names-1/job-file-keys.txt").lines() {
        let (verb, setting) = line.split_once(' ').unwrap();
        let (key, value) = setting.split_once(" = ").unwrap();
        assert_eq!(refusal(verb, key, value), None, "{line}");
        if key.contains('-') {
            assert_eq!(refusal(verb, &key.replace('-', "_"), value), None, "{line}");
        }
    }
}
