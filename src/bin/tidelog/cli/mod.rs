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

use std::ffi::OsString;

use clap::{Parser, Subcommand};

use crate::console::{Failure, STACK};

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

/// Runs the command that `arguments` give, and returns its exit status.
pub fn main(arguments: Vec<OsString>) -> u8 {
    match std::thread::Builder::new().name("tidelog".into()).stack_size(STACK).spawn(|| execute(arguments)) {
        Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(error) => Failure::io("start a thread", &error).report(),
    }
}

fn execute(arguments: Vec<OsString>) -> u8 {
    let call = Call::try_parse_from(&arguments).unwrap_or_else(|error| {
        let has_command = arguments.get(1).is_some_and(|word| word.to_str().is_some_and(Command::has_subcommand));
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
    outcome.map_or_else(Failure::report, |()| 0)
}
