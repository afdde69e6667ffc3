//! `tidelog run`.

use std::io;
use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};
use tidelog::{Batch, Destination, Engine, Error, ErrorKind, Format, Options, Syntax, Updates};

use super::arguments::{ClusterArguments, SharedArguments, file_option, one_of};
use super::progress;
use super::stats::Stats;
use super::waiting::{Arrivals, arrivals};
use crate::console::{Failure, print, tell};

#[derive(Args)]
pub struct Run {
    /// The Datalog program, which --rules makes optional
    #[arg(value_hint = ValueHint::FilePath, required_unless_present = "rules")]
    program: Option<PathBuf>,

    /// The folder in which `.output r` writes r.csv, or - to print [default: . unless changes are printed]
    #[arg(short = 'D', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    output_dir: Option<PathBuf>,

    /// An option such as format=nt for every output that does not set it [repeatable]
    #[arg(long, value_name = "KEY=VALUE", value_parser = file_option)]
    output_option: Vec<(String, String)>,

    /// Read batches from FILE, or - for standard input, and answer each as soon as it is committed
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    updates: Option<PathBuf>,

    /// The form of the change stream, in and out
    #[arg(long, default_value = "text", value_parser = one_of(&[("text", Format::Text), ("jsonl", Format::JsonLines)]))]
    format: Format,

    /// Print no change stream
    #[arg(short, long)]
    quiet: bool,

    /// Write one line of JSON for each epoch to FILE, or - for standard output
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    stats: Option<PathBuf>,

    /// At the end, show derivations and stored rows by rule and relation on standard error
    #[arg(long)]
    profile: bool,

    #[command(flatten)]
    shared: SharedArguments,

    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Run {
    pub fn execute(mut self) -> Result<(), Failure> {
        let (mut options, program) = self.shared.prepare(self.program.as_deref())?;
        self.cluster.apply(&mut options);
        options.live = self.updates.is_some();
        if tidelog::follow(&options)? {
            return Ok(());
        }

        let program = program?;
        self.output_dir = self.output_dir.or_else(|| program.output_dir().map(Path::to_owned));
        options.output_heads_by_default = self.output_dir.as_deref().is_none_or(is_dash);
        let destination = self.destination()?;
        self.check_paths()?;
        let streams = options.live || program.has_queries();
        options.list_changes = streams && !self.quiet;
        let mut session = Session {
            stats: self.stats.as_deref().map(Stats::create).transpose()?,
            stream: options.list_changes.then_some(self.format),
            engine: Engine::new(options.clone())?,
        };
        let destination = (!streams || self.output_dir.is_some()).then_some(&destination);
        let outcome = self.evaluate(&mut session, program, destination, &options);
        // The process is about to end, which frees memory much faster than dropping the engine. The engine must be
        // dropped only if it may have peers, so that they are told.
        if options.timely_arguments.is_empty() {
            std::mem::forget(session);
        }
        outcome
    }

    fn destination(&self) -> Result<Destination, Failure> {
        let destination = match &self.output_dir {
            Some(folder) if is_dash(folder) => Destination::printed(),
            folder => Destination::folder(folder.clone().unwrap_or_default()),
        };
        let mut options = self.output_option.iter();
        options
            .try_fold(destination, |destination, (key, value)| destination.with_option(key, value))
            .map_err(Failure::usage)
    }

    /// Checks the file of updates and makes the output folder now, so that neither fails only after the work is done.
    fn check_paths(&self) -> Result<(), Failure> {
        match self.updates.as_deref() {
            Some(path) if !is_dash(path) => {
                path.metadata().map_err(|error| Failure::io(format_args!("read {}", path.display()), &error))?;
            }
            Some(_) if self.shared.input.reads_standard_input() => {
                return Err(Failure::Usage("error: --load and --updates cannot both read standard input".into()));
            }
            _ => {}
        }
        let Some(folder) = self.output_dir.as_deref().filter(|folder| !is_dash(folder)) else { return Ok(()) };
        std::fs::create_dir_all(folder)
            .map_err(|error| Failure::io(format_args!("make the folder {}", folder.display()), &error))
    }

    fn evaluate(
        &self,
        session: &mut Session,
        program: Batch,
        destination: Option<&Destination>,
        options: &Options,
    ) -> Result<(), Failure> {
        let syntax = program.syntax();
        session.commit(program)??;
        let mut rejected = false;
        for batch in self.batches(syntax, options)?.into_iter().flatten() {
            session.engine.health()?;
            let Some(batch) = batch else { continue };
            match batch.map_or_else(|error| Ok(Err(error)), |batch| session.commit(batch))? {
                Err(error) if error.kind() == ErrorKind::Stopped => return Err(error.into()),
                Err(error) => {
                    tell([error]);
                    rejected = true;
                }
                Ok(()) => {}
            }
        }
        let engine = &mut session.engine;
        if let Some(destination) = destination {
            tell(print(|out| Ok(engine.write_outputs(destination, out)?))?);
        }
        // The lines of `.printsize` would corrupt a change stream, so they go to standard error when one is printed.
        if session.stream.is_some() {
            engine.write_sizes(&mut io::stderr())?;
        } else {
            print(|out| Ok(engine.write_sizes(out)?))?;
        }
        if self.profile {
            tell([engine.profile()?]);
        }
        if rejected { Err(Failure::Reported) } else { Ok(()) }
    }

    fn batches(&self, syntax: Syntax, options: &Options) -> Result<Option<Arrivals>, Failure> {
        let Some(path) = self.updates.clone() else { return Ok(None) };
        let (format, encoding) = (self.format, options.encoding.clone());
        let open = move || match is_dash(&path) {
            true => Updates::new("<stdin>", io::stdin(), format, syntax, encoding.as_deref()),
            false => Updates::open(&path, format, syntax, encoding.as_deref()),
        };
        arrivals(open, !options.timely_arguments.is_empty()).map(Some)
    }
}

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// An engine, and where its epochs are reported.
struct Session {
    engine: Engine,
    stats: Option<Stats>,
    stream: Option<Format>,
}

impl Session {
    /// Commits a batch and reports its epoch. The inner error is the engine's reason to reject the batch, and the outer
    /// one is a failure to write the report.
    fn commit(&mut self, batch: Batch) -> Result<Result<(), Error>, Failure> {
        let changes = match progress::showing(self.engine.progress(), || self.engine.commit(batch)) {
            Ok(changes) => changes,
            Err(error) => return Ok(Err(error)),
        };
        tell(&changes.warnings);
        if let Some(stats) = &mut self.stats {
            stats.record(&changes)?;
        }
        if let Some(format) = self.stream {
            print(|out| Ok(changes.write(out, format)?))?;
        }
        Ok(Ok(()))
    }
}
