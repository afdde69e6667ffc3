//! `tidelog why`.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use tidelog::Engine;

use super::arguments::{SharedArguments, one_of};
use crate::console::{Failure, print, tell};

#[derive(Clone, Copy)]
enum Format {
    Text,
    Json,
    Dot,
}

const FORMATS: [(&str, Format); 3] = [("text", Format::Text), ("json", Format::Json), ("dot", Format::Dot)];

#[derive(Args)]
pub struct Why {
    /// The Datalog program, which --rules makes optional
    #[arg(value_hint = ValueHint::FilePath)]
    program: Option<PathBuf>,

    /// A fact such as 'path(1, 3)'
    #[arg(required_unless_present = "rules")]
    fact: Option<String>,

    /// The form of the proof
    #[arg(long, default_value = "text", value_parser = one_of(&FORMATS))]
    format: Format,

    /// The same as --format dot
    #[arg(long, conflicts_with = "format")]
    dot: bool,

    #[command(flatten)]
    shared: SharedArguments,
}

impl Why {
    pub fn execute(self) -> Result<(), Failure> {
        let (path, fact) = match (self.program.as_deref(), &self.fact) {
            (path, Some(fact)) => (path, fact.clone()),
            (Some(only), None) => (None, only.to_string_lossy().into_owned()),
            (None, None) => return Err(Failure::Usage("error: `why` needs the fact to explain".into())),
        };
        let (options, program) = self.shared.prepare(path)?;
        // As the only query, the fact decides which input files must exist, and no output is computed.
        let mut program = program?;
        program.set_aside_outputs();
        program.add_query(&fact)?;
        let mut engine = Engine::new(options)?;
        tell(engine.commit(program)?.warnings);
        let proof = engine.why(&fact)?;
        print(|out| {
            Ok(match if self.dot { Format::Dot } else { self.format } {
                Format::Text => writeln!(out, "{proof}"),
                Format::Json => writeln!(out, "{}", proof.to_json()),
                Format::Dot => write!(out, "{}", proof.to_dot()),
            }?)
        })
    }
}
