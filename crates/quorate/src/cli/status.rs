//! `quorate status`: what a running master is waiting for.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgMatches, Args, Command, FromArgMatches};
use serde_json::json;

use super::Stop;
use crate::grpc::packets::standing::Worker;
use crate::grpc::{inspect, waiting_for};
use crate::output::{inert, print};
use crate::tls::{Holder, Tls};

#[derive(Args)]
struct StatusOptions {
    /// The master, as HOST:PORT
    #[arg(value_name = "ADDR")]
    address: String,

    /// The master's own --tls folder
    #[arg(long, value_name = "DIR")]
    tls: Option<PathBuf>,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn command() -> Command {
    StatusOptions::augment_args(Command::new("status"))
        .about("Show which workers a running master is waiting for")
}

pub(super) fn run(matches: &ArgMatches) -> Result<ExitCode, Stop> {
    let options = StatusOptions::from_arg_matches(matches)?;
    let tls = options
        .tls
        .map(|folder| Tls::load(&folder, &Holder::Master));
    let status = inspect(&options.address, tls.transpose()?.as_ref())?;
    if options.json {
        let entry = |worker: &Worker| {
            json!({
                "name": worker.name,
                "state": worker.state,
                "awaited": worker.awaited,
                "seconds": worker.seconds,
                "reason": worker.reason,
            })
        };
        let workers = Vec::from_iter(status.workers.iter().map(entry));
        let all = json!({ "round": status.round, "expected": status.expected, "workers": workers });
        print(&format!("{all:#}"))?;
        return Ok(ExitCode::SUCCESS);
    }
    let waiting = waiting_for(&status, 0.0).unwrap_or_else(|| "waiting for no one".into());
    print(&inert(&format!("round {}: {waiting}", status.round)))?;
    let names = status
        .workers
        .iter()
        .map(|worker| worker.name.chars().count());
    let width = names.max().unwrap_or(0).min(60);
    for Worker {
        name,
        state,
        reason,
        ..
    } in &status.workers
    {
        print(inert(&format!("  {name:width$}  {state:9}  {reason}")).trim_end())?;
    }
    Ok(ExitCode::SUCCESS)
}
