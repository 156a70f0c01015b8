//! Runs a whole job on this machine.

fn main() -> std::process::ExitCode {
    quorate::cli::launcher::main()
}
