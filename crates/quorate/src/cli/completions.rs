//! `quorate completions`: a script with which a shell completes a program's verbs and options.

use std::process::ExitCode;

use clap::{ArgMatches, Args, Command, FromArgMatches};
use clap_complete::Shell;

use super::{Stop, master, worker};
use crate::output::print;

#[derive(Args)]
struct CompletionsOptions {
    /// The shell
    shell: Shell,

    /// The program
    #[arg(default_value = "quorate", value_parser = ["quorate", "quorate-master", "quorate-worker"])]
    program: String,
}

pub(super) fn command() -> Command {
    CompletionsOptions::augment_args(Command::new("completions"))
        .about("Print a script with which a shell completes verbs and options")
        .after_help("Example:\n  source <(quorate completions bash)")
}

pub(super) fn run(matches: &ArgMatches, launcher: Command) -> Result<ExitCode, Stop> {
    let CompletionsOptions { shell, program } = CompletionsOptions::from_arg_matches(matches)?;
    let mut command = match &*program {
        "quorate-master" => master::command(),
        "quorate-worker" => worker::command(),
        _ => launcher,
    };
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, &program, &mut script);
    // For bash, clap_complete spells a hyphen in the program's name in two ways, and so finds no verb.
    let [wrong, right] = ["__subcmd__", "__"].map(|hyphen| program.replace('-', hyphen));
    print(
        String::from_utf8_lossy(&script)
            .replace(&wrong, &right)
            .trim_end(),
    )?;
    Ok(ExitCode::SUCCESS)
}
