//! `tidelog repl`.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use tidelog::{Engine, Options};

use super::arguments::{EngineArguments, InputArguments};
use super::libraries::LibraryArguments;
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
    input: InputArguments,

    #[command(flatten)]
    engine: EngineArguments,

    #[command(flatten)]
    libraries: LibraryArguments,
}

impl Repl {
    pub fn execute(self) -> Result<(), Failure> {
        let mut options = Options::default();
        self.input.apply(&mut options);
        self.engine.apply(&mut options);
        options.list_changes = false;
        options.data_dir = self.data_dir;
        let program = self.input.first_batch(self.program.as_deref())?;
        self.libraries.load(Some(&program), &mut options)?;
        let mut engine = Engine::new(options.clone())?;
        tell(engine.start(program)?.warnings);
        let history = self.history.or_else(|| Some(std::env::home_dir()?.join(".tidelog_history")));
        crate::repl::converse(engine, options, self.input.program_options(), history)
    }
}
