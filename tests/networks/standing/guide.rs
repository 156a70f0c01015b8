//! The guide's commands, whose sites outlast its paragraphs.

use super::await_file;
use crate::networks::cluster::Cluster;
use crate::support::project;

#[test]
fn the_guide_runs_a_paper_on_sites_that_are_started_once() {
    let cluster = Cluster::new("");
    let (scratch, host) = (&cluster.scratch, cluster.address.split_once(':').unwrap().0);
    let page = std::fs::read_to_string(project().join("docs/guide/standing-sites.md")).unwrap();
    let page = page
        .replace("study.example.org:7000", &cluster.address)
        .replace("0.0.0.0:7000", &cluster.address)
        .replace("study.example.org", host);
    let mut sites = Vec::new();
    for (language, text) in page
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'))
    {
        if language == "toml" {
            scratch.write(text.lines().next().unwrap().trim_start_matches("# "), text);
        }
        if let Some((command, shown)) = text
            .strip_prefix("$ quorate-master")
            .and_then(|rest| rest.split_once('\n'))
        {
            scratch
                .run(&format!("quorate-master{command}"))
                .fails_with(&[shown]);
        }
        for line in text.lines().filter(|_| language == "sh") {
            if let Some(folder) = line.strip_prefix("cd ") {
                for file in super::names_in(scratch, folder) {
                    scratch.write(&file, scratch.read(&format!("{folder}/{file}")));
                }
            } else if line.contains("--serve") {
                sites.push(scratch.start(line));
            } else {
                let finished = scratch.run(line);
                assert_eq!(finished.code, Some(0), "{line}\n{}", finished.stderr);
            }
        }
    }
    assert!(await_file(scratch, "north/000004-primary/result.json").contains("smoker=former"));
    assert!(
        scratch
            .read("paper/centres/result.json")
            .contains("random_effects")
    );
}
