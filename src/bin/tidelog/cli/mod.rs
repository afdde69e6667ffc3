//! The commands, and which module carries out each.

mod advice;
mod arguments;
mod dump;
mod inspect;
mod libraries;
mod manual;
mod progress;
mod repl;
mod run;
mod serve;
mod stats;
mod waiting;
mod why;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::console::Failure;

const EXAMPLES: &str = "\
Examples:
  tidelog run paths.dl -F facts -D out              evaluate once, as Soufflé does
  tidelog run paths.dl --load edge=edges.csv --updates -
                                                    keep running, and answer each batch
  tidelog run paths.dl --query 'path(1, y)'         compute only what is asked
  tidelog run --rules owl2rl --load triple=data.ttl -D out
                                                    reason over RDF with built-in rules
  tidelog serve paths.dl --data-dir state           take batches and queries over HTTP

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
    /// Keep an engine running behind HTTP; with --data-dir, durably
    Serve(serve::Serve),
    /// Add and retract facts and rules, and ask, at a prompt
    Repl(repl::Repl),
    /// Write the state in a data folder as one batch
    Dump(dump::Dump),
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
    let call = Call::try_parse().unwrap_or_else(|error| {
        let has_command =
            std::env::args_os().nth(1).is_some_and(|word| word.to_str().is_some_and(Command::has_subcommand));
        advice::improve(error, !has_command).exit()
    });
    let outcome = match call.command {
        Command::Run(command) => command.execute(),
        Command::Serve(command) => command.execute(),
        Command::Repl(command) => command.execute(),
        Command::Dump(command) => command.execute(),
        Command::Check(command) => command.execute(),
        Command::Explain(command) => command.execute(),
        Command::Why(command) => command.execute(),
        Command::Completions(command) => command.execute(),
        Command::Man(command) => command.execute(),
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
