//! `quorate methods`.

use std::process::ExitCode;

use clap::{Arg, ArgAction, ArgMatches, Command};
use quorate_admm::methods::{PRESETS, Preset, Shape};
use serde_json::{Value, json};

use super::Stop;
use crate::output::{print, table};

pub(super) fn command() -> Command {
    let json = Arg::new("json")
        .long("json")
        .action(ArgAction::SetTrue)
        .help("Print the list as JSON");
    Command::new("methods").about("List the methods").arg(json)
}

pub(super) fn run(matches: &ArgMatches) -> Result<ExitCode, Stop> {
    let text = if matches.get_flag("json") {
        format!("{:#}", Value::from_iter(PRESETS.iter().map(describe)))
    } else {
        let row = |preset: &Preset| {
            [preset.name, shape(preset), preset.needs, preset.summary]
                .map(String::from)
                .into()
        };
        table(
            &["name", "shape", "needs", "what it is"],
            PRESETS.iter().map(row),
        )
        .trim_fmt()
    };
    print(&text)?;
    Ok(ExitCode::SUCCESS)
}

fn describe(preset: &Preset) -> Value {
    json!({
        "name": preset.name,
        "summary": preset.summary,
        "shape": shape(preset),
        "needs": preset.needs,
        "source": preset.source,
        "example": ["example", preset.example, "--method", preset.name],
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
