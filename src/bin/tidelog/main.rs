//! The `tidelog` command. It uses only the library's public interface.

mod cli;
mod console;
mod repl;
mod server;

use std::process::ExitCode;

fn main() -> ExitCode {
    cli::main(std::env::args_os().collect()).into()
}
