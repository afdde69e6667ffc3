//! `tidelog check` and `tidelog explain`, which look at a program and evaluate nothing.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use tidelog::{Batch, Options};

use super::arguments::{EngineArguments, InputArguments};
use super::libraries::LibraryArguments;
use crate::console::{Failure, print, tell};

#[derive(Args)]
pub struct Check {
    /// The Datalog program, which --rules makes optional
    #[arg(value_hint = ValueHint::FilePath, required_unless_present = "rules")]
    program: Option<PathBuf>,

    #[command(flatten)]
    input: InputArguments,

    #[command(flatten)]
    engine: EngineArguments,

    // These options are accepted and ignored, so that the options of `run` can be passed as they are.
    #[command(flatten)]
    _libraries: LibraryArguments,
}

impl Check {
    pub fn execute(self) -> Result<(), Failure> {
        let (program, options) = self.prepare()?;
        tell(tidelog::check(program, &options)?);
        Ok(())
    }

    fn prepare(&self) -> Result<(Batch, Options), Failure> {
        let mut options = Options::default();
        self.input.apply(&mut options);
        self.engine.apply(&mut options);
        options.output_heads_by_default = true;
        Ok((self.input.first_batch(self.program.as_deref())?, options))
    }
}

#[derive(Args)]
pub struct Explain {
    /// Draw the plan in Graphviz's language
    #[arg(long)]
    dot: bool,

    #[command(flatten)]
    subject: Check,
}

impl Explain {
    pub fn execute(self) -> Result<(), Failure> {
        let (program, options) = self.subject.prepare()?;
        let text = tidelog::explain(program, &options, self.dot)?;
        print(|out| Ok(writeln!(out, "{}", text.trim_end())?))
    }
}
