//! `quorate methods`.

use std::process::ExitCode;

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgMatches, Command};
use quorate_admm::registry::{PARAMETERS, Preset, Shape};
use serde_json::{Value, json};

use super::Stop;
use crate::output::{print, table};

pub(super) fn command() -> Command {
    let name = Arg::new("name")
        .value_name("NAME")
        .help("Show one method in full, with the parameters that --set takes")
        .value_parser(PossibleValuesParser::new(
            Preset::all().map(|preset| preset.name),
        ))
        .hide_possible_values(true);
    let json = Arg::new("json")
        .long("json")
        .action(ArgAction::SetTrue)
        .help("Print the list as JSON");
    Command::new("methods")
        .about("List the methods")
        .args([name, json])
}

pub(super) fn run(matches: &ArgMatches) -> Result<ExitCode, Stop> {
    let name = matches.get_one::<String>("name");
    let presets = Preset::all().filter(|preset| name.is_none_or(|name| name == preset.name));
    let text = if matches.get_flag("json") {
        format!("{:#}", Value::from_iter(presets.map(describe)))
    } else if name.is_some() {
        presets.map(in_full).collect()
    } else {
        let row = |preset: &Preset| {
            [
                preset.name,
                preset.problem,
                preset.needs,
                preset.rate,
                preset.source,
            ]
            .map(String::from)
            .into()
        };
        let list = table(
            &["name", "problem", "needs", "rate", "source"],
            presets.map(row),
        );
        list.trim_fmt() + "\n\n`quorate methods NAME` says more about one."
    };
    print(&text)?;
    Ok(ExitCode::SUCCESS)
}

fn parameters(preset: &Preset) -> impl Iterator<Item = (&'static str, &'static str)> {
    let offered = PARAMETERS
        .iter()
        .filter(|parameter| preset.parameters.contains(&parameter.name));
    offered.map(|parameter| (parameter.name, parameter.meaning))
}

fn example(preset: &Preset) -> [&'static str; 4] {
    ["example", preset.example, "--method", preset.name]
}

fn in_full(preset: &Preset) -> String {
    let command = format!("quorate {}", example(preset).join(" "));
    let facts = [
        ("problem", preset.problem),
        ("needs", preset.needs),
        ("rate", preset.rate),
        ("shape", shape(preset)),
        ("source", preset.source),
        ("example", &command),
    ];
    let facts = facts
        .into_iter()
        .map(|(name, text)| vec![name.into(), text.into()]);
    let settable =
        parameters(preset).map(|(name, meaning)| vec![format!("--set {name}=X"), meaning.into()]);
    table(&[preset.name, preset.summary], facts.chain(settable)).trim_fmt()
}

fn describe(preset: &Preset) -> Value {
    json!({
        "name": preset.name,
        "summary": preset.summary,
        "problem": preset.problem,
        "shape": shape(preset),
        "needs": preset.needs,
        "rate": preset.rate,
        "source": preset.source,
        "parameters": Value::from_iter(parameters(preset)),
        "example": example(preset),
    })
}

fn shape(preset: &Preset) -> &'static str {
    match preset.shape {
        Shape::Hub => "hub",
        Shape::AsynchronousHub => "asynchronous hub",
        Shape::Graph => "graph",
        Shape::AsynchronousGraph => "asynchronous graph",
    }
}
