//! The hub that workers on other machines dial.

fn main() -> std::process::ExitCode {
    quorate::cli::master::main(std::env::args_os().skip(1).collect())
}
