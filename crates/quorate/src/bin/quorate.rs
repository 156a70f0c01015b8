//! Runs a whole job on this machine.

fn main() -> std::process::ExitCode {
    quorate::cli::launcher::main(std::env::args_os().skip(1).collect())
}
