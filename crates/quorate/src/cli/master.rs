//! `quorate-master`: the node that workers on other machines dial.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::process::ExitCode;

use clap::{Args, Command, FromArgMatches};
use tracing::Level;

use super::job_file::JobFile;
use super::network::NetworkOptions;
use super::verbs::{given_options, job_of, refuse_launcher_options, with_verbs};
use super::{Ended, Stop, exit, named};
use crate::nodes::Host;
use crate::nodes::master::Master;
use crate::output::{Output, OutputOptions, log};
use crate::tls::Holder;

#[derive(Args)]
struct MasterOptions {
    /// The address to listen on, as HOST:PORT; port 0 picks a free one
    #[arg(long, value_name = "ADDR")]
    listen: String,

    /// How many workers to wait for
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    workers: u32,

    #[command(flatten)]
    network: NetworkOptions,
}

/// Runs the program.
pub fn main() -> ExitCode {
    main_with(super::arguments())
}

pub(super) fn main_with(arguments: Vec<OsString>) -> ExitCode {
    log::init(Level::INFO);
    let on_listening = |address| tracing::info!("listening on {address}");
    exit(run(arguments, &Host::default(), on_listening).and_then(Ended::print))
}

/// The verbs, for a program whose workers bring their own files.
pub(super) fn verbs_without_files() -> Command {
    let program = Command::new("quorate-master")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Coordinate workers that each keep their own data");
    with_verbs(program, |verb| verb)
}

pub(super) fn run(
    arguments: Vec<OsString>,
    host: &Host,
    on_listening: impl FnOnce(SocketAddr),
) -> Result<Ended, Stop> {
    let mut matches = MasterOptions::augment_args(verbs_without_files())
        .try_get_matches_from(named("quorate-master", arguments))?;
    let MasterOptions {
        listen,
        workers,
        network,
    } = MasterOptions::from_arg_matches(&matches)?;
    if let Some(("run", run)) = matches.subcommand() {
        let arguments = JobFile::named_in(run)?.arguments(given_options(run));
        matches = verbs_without_files().try_get_matches_from(named("quorate-master", arguments))?;
    }
    let (job, matches) = job_of(&matches)?;
    refuse_launcher_options(&job)?;
    let mut output = Output::open(&OutputOptions::from_arg_matches(matches)?, host.is_guest())?;
    let network = NetworkOptions::from_arg_matches(matches)?.or(network);
    let security = network.security(&Holder::Master, host)?;
    let master = Master::listen(
        &job,
        workers as usize,
        &listen,
        security,
        network.patience(),
        host,
    )?;
    on_listening(master.address());
    let report = master.run(network.checkpoint.as_deref(), &mut |progress| {
        output.progress(progress)
    })?;
    Ok(Ended {
        job,
        report,
        output,
    })
}
