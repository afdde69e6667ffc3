//! The commands, and which module carries out each.

mod arguments;
mod console;
mod inspect;
mod manual;
mod progress;
mod run;
mod stats;
mod why;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub use console::Failure;

const EXAMPLES: &str = "\
Examples:
  tidelog run paths.dl -F facts -D out              evaluate once, as Soufflé does
  tidelog run paths.dl --load edge=edges.csv --updates -
                                                    keep running, and answer each batch
  tidelog run paths.dl --query 'path(1, y)'         compute only what is asked

The exit status is 0, 1 for a fault in the program or data, or 2 for a wrong call.";

/// A streaming Datalog reasoner: insert and retract facts, rules and queries, and get back what changed
#[derive(Parser)]
#[command(name = "tidelog", version, propagate_version = true, max_term_width = 120, after_help = EXAMPLES)]
struct Call {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Evaluate a program; with --updates, keep it up to date
    Run(run::Run),
    /// Report a program's errors and warnings, and evaluate nothing
    Check(inspect::Check),
    /// Show a program's strata, rewritten rules, plan and indexes
    Explain(inspect::Explain),
    /// Show why a fact holds, or where each rule for it fails
    Why(why::Why),
    /// Print a completion script for a shell
    Completions(manual::Completions),
    /// Print the manual page
    Man(manual::Man),
}

pub fn main() -> ExitCode {
    let outcome = match Call::parse().command {
        Command::Run(command) => command.execute(),
        Command::Check(command) => command.execute(),
        Command::Explain(command) => command.execute(),
        Command::Why(command) => command.execute(),
        Command::Completions(command) => command.execute(),
        Command::Man(command) => command.execute(),
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
