//! `tidelog repl`.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use tidelog::Engine;

use super::arguments::SharedArguments;
use crate::console::{Failure, tell};

#[derive(Args)]
pub struct Repl {
    /// The Datalog program to begin with
    #[arg(value_hint = ValueHint::FilePath)]
    program: Option<PathBuf>,

    /// Keep facts, rules and queries in DIR, as `serve` does
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    data_dir: Option<PathBuf>,

    /// Keep what is typed at a terminal in FILE [default: ~/.tidelog_history]
    #[arg(long, value_name = "FILE", env = "TIDELOG_HISTORY", value_hint = ValueHint::FilePath)]
    history: Option<PathBuf>,

    #[command(flatten)]
    shared: SharedArguments,
}

impl Repl {
    pub fn execute(self) -> Result<(), Failure> {
        let (mut options, program) = self.shared.prepare(self.program.as_deref())?;
        let program = program?;
        options.data_dir = self.data_dir;
        let mut engine = Engine::new(options.clone())?;
        tell(engine.start(program)?.warnings);
        let history = self.history.or_else(|| Some(std::env::home_dir()?.join(".tidelog_history")));
        crate::repl::converse(engine, options, self.shared.input.program_options(), history)
    }
}
