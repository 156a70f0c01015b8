//! The hub that workers on other machines dial.

fn main() -> std::process::ExitCode {
    quorate::cli::master::main()
}
