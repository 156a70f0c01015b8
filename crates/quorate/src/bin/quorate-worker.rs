//! Holds one site's data.

fn main() -> std::process::ExitCode {
    quorate::cli::worker::main(std::env::args_os().skip(1).collect())
}
