//! The manual's commands run as they are printed, and its links lead somewhere.

use std::net::TcpListener;
use std::path::{Path, PathBuf};

use quorate_jobs::examples::EXAMPLES;

use crate::support::{Scratch, project};

/// Stands in for every host that a page names. No other test listens there.
const HOST: &str = "127.0.0.77";

/// The files in a folder and in all folders below it.
fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(files_in(&path));
        } else {
            files.push(path);
        }
    }
    files
}

fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    let docs = files_in(&project().join("docs")).into_iter();
    let paths = docs.chain(["README.md", "CONTRIBUTING.md"].map(|name| project().join(name)));
    let paths = paths.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    paths.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()))
}

/// The files of the example that has a file and most words in common with `commands`, and those that pages describe.
fn provide(scratch: &Scratch, commands: &str) {
    let shared = |command: &str| {
        command
            .split(' ')
            .filter(|word| commands.split([' ', '\n']).any(|other| other == *word))
            .count()
    };
    let example = EXAMPLES
        .iter()
        .rev()
        .max_by_key(|example| {
            let is_named = (example.files)().iter().any(|(name, _)| shared(name) > 0);
            (is_named, shared(example.command))
        })
        .unwrap();
    let described = [
        (
            "job.toml",
            "verb = 'fit'\ntarget = 'disease'\nloss = 'logistic'",
        ),
        (
            "whole.lp",
            "max\n x + y\nst\n press_a: x <= 2\n oven_a: 2 x <= 5\n press_b: y <= 2\n link: x + y <= 3\nend",
        ),
        (
            "whole.dec",
            "NBLOCKS\n2\nBLOCK 1\npress_a\noven_a\nBLOCK 2\npress_b",
        ),
    ];
    let described = described.map(|(name, text)| (name.into(), text.into()));
    for (name, text) in (example.files)().into_iter().chain(described) {
        scratch.write(&name, text);
    }
}

/// The commands with free addresses on this machine, and as many workers as they start.
fn localized(commands: &str) -> String {
    let workers = format!("--workers {}", commands.matches("quorate-worker").count());
    let text = commands.replace("--workers 4", &workers);
    let text = ["study.example.org", "0.0.0.0", "127.0.0.1"]
        .iter()
        .fold(text, |text, host| text.replace(host, HOST));
    let listeners =
        [":7000", ":7001", ":7002"].map(|port| (port, TcpListener::bind((HOST, 0)).unwrap()));
    let free = |text: String, (port, listener): &(&str, TcpListener)| {
        text.replace(port, &format!(":{}", listener.local_addr().unwrap().port()))
    };
    listeners.iter().fold(text, free)
}

#[test]
fn every_command_of_the_programs_succeeds() {
    let mut count = 0;
    for (path, page) in pages() {
        let scratch = Scratch::new();
        for paragraph in page.split("\n\n") {
            let lines = paragraph
                .lines()
                .filter_map(|line| line.strip_prefix("    "));
            let is_command = |line: &&str| {
                ["quorate ", "quorate-master ", "quorate-worker "]
                    .iter()
                    .any(|program| line.starts_with(program))
            };
            let commands = localized(&Vec::from_iter(lines.filter(is_command)).join("\n"));
            if commands.is_empty() {
                continue;
            }
            provide(&scratch, &commands);
            let (alone, together): (Vec<_>, Vec<_>) = commands
                .lines()
                .partition(|line| line.starts_with("quorate "));
            let started = Vec::from_iter(together.iter().map(|line| scratch.start(line)));
            let alone = alone
                .iter()
                .map(|line| scratch.run(line.split(" > ").next().unwrap()));
            for finished in alone.chain(started.into_iter().map(|running| running.wait())) {
                assert_eq!(
                    finished.code,
                    Some(0),
                    "{}:\n{commands}\n{}",
                    path.display(),
                    finished.stderr
                );
                count += 1;
            }
        }
    }
    assert!(count > 35, "only {count} commands were found");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(['`', ',', '\'', ':'], "")
            .replace(' ', "-")
    };
    for (path, page) in pages() {
        for link in page
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next())
            .filter(|link| !link.contains("://"))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                path.clone()
            } else {
                path.parent().unwrap().join(file)
            };
            let has_heading = || {
                std::fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            assert!(
                target.exists() && (heading.is_empty() || has_heading()),
                "{}: {link}",
                path.display()
            );
        }
    }
}

#[test]
fn every_method_and_parameter_has_its_formula() {
    let read = |name| std::fs::read_to_string(project().join("docs/reference").join(name)).unwrap();
    let manual = ["methods.md", "block-methods.md", "verbs.md"]
        .map(read)
        .concat();
    for preset in quorate_admm::registry::Preset::all() {
        for name in preset.parameters.iter().chain([&preset.name]) {
            assert!(manual.contains(&format!("`{name}`")), "{name}");
        }
    }
}
