//! Holds one site's data.

fn main() -> std::process::ExitCode {
    quorate::cli::worker::main()
}
