//! Groups of options that several commands share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueHint, value_parser};
use tidelog::{Algorithm, Batch, Demand, Options, ProgramOptions, Syntax};

use super::Failure;
use super::libraries::LibraryArguments;

const MAX_WORKERS: usize = 1024;

/// A parser for one of the names in `choices`. The help and the shell completions list those names.
pub fn one_of<T: Copy + Send + Sync>(choices: &'static [(&'static str, T)]) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|(name, _)| *name))
        .try_map(|given| choices.iter().find(|(name, _)| *name == given).map(|(_, value)| *value).ok_or("not a choice"))
}

/// Parses `NAME=VALUE`.
pub fn pair(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once('=').filter(|(name, value)| !name.is_empty() && !value.is_empty());
    pair.map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or("it needs a name, `=` and a value")
}

/// Parses `KEY=VALUE`, where the value may be in quotes, as messages and programs write it.
pub fn file_option(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = pair(text)?;
    Ok((key, value.strip_prefix('"').and_then(|value| value.strip_suffix('"')).unwrap_or(&value).to_owned()))
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text
        .strip_suffix('s')
        .unwrap_or(text)
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.filter(|time| !time.is_zero()).ok_or("it must be a number of seconds above 0, such as 30 or 0.5")
}

fn memory(text: &str) -> Result<u64, &'static str> {
    let bytes = text.parse::<ByteSize>().ok().map(|size| size.as_u64());
    bytes.filter(|&bytes| bytes >= 16 << 20).ok_or("it must be a size of at least 16MiB, such as 500MB or 2GiB")
}

fn workers(text: &str) -> Result<usize, String> {
    match text.parse() {
        Ok(count @ 1..=MAX_WORKERS) => Ok(count),
        _ if text == "auto" => Ok(Options::default().workers),
        _ => Err(format!("it must be `auto` or a number from 1 to {MAX_WORKERS}")),
    }
}

/// The options of every command that runs a program.
#[derive(Args)]
pub struct SharedArguments {
    #[command(flatten)]
    pub input: InputArguments,

    #[command(flatten)]
    engine: EngineArguments,

    #[command(flatten)]
    libraries: LibraryArguments,
}

impl SharedArguments {
    /// Reads the program, and loads the functors that it and the arguments name. An error in the program is returned
    /// inside, since only process 0 of a cluster needs one.
    pub fn prepare(&self, program: Option<&Path>) -> Result<(Options, Result<Batch, Failure>), Failure> {
        let mut options = Options::default();
        self.input.apply(&mut options);
        self.engine.apply(&mut options);
        options.list_changes = false;
        let program = self.input.first_batch(program);
        self.libraries.load(program.as_ref().ok(), &mut options)?;
        Ok((options, program))
    }
}

/// What makes up the first batch, besides the program's own file.
#[derive(Args)]
#[command(next_help_heading = "Program and data")]
pub struct InputArguments {
    /// Add built-in rules, which reason over `triple(s, p, o)` and report in `inconsistent` [repeatable]
    #[arg(long, value_name = "SET", value_parser = ["rdfs", "owl2rl"])]
    rules: Vec<String>,

    /// The folder in which `.input r` finds r.facts [default: .]
    #[arg(short = 'F', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    fact_dir: Option<PathBuf>,

    /// Load FILE into REL in place of its `.input` file; the extension gives the format [repeatable]
    #[arg(long, value_name = "REL=FILE", value_parser = pair)]
    load: Vec<(String, String)>,

    /// An option such as headers=true for the files of --load, or for those of REL alone [repeatable]
    #[arg(long, value_name = "[REL:]KEY=VALUE", value_parser = file_option, requires = "load")]
    load_option: Vec<(String, String)>,

    /// A standing query such as 'path(1, y)', in place of the program's outputs and queries [repeatable]
    #[arg(long, value_name = "ATOM")]
    query: Vec<String>,

    /// How rules are written [default: prolog for .lp, .pl and .P, otherwise souffle]
    #[arg(long, value_parser = one_of(&[("souffle", Syntax::Souffle), ("prolog", Syntax::Prolog)]))]
    syntax: Option<Syntax>,

    /// A folder in which to look for included files [repeatable]
    #[arg(short = 'I', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    include_dir: Vec<PathBuf>,

    /// Define macros, parted by spaces [repeatable]
    #[arg(short = 'M', long = "macro", value_name = "NAME[=TEXT]")]
    macros: Vec<String>,

    /// The code page, such as windows-1252, of files that are neither UTF-8 nor UTF-16
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,

    /// Keep equal blank-node labels in different files apart
    #[arg(long)]
    scope_blank_nodes: bool,
}

impl InputArguments {
    pub fn apply(&self, options: &mut Options) {
        options.fact_dir = self.fact_dir.clone().unwrap_or_default();
        options.encoding.clone_from(&self.encoding);
        options.scope_blank_nodes = self.scope_blank_nodes;
    }

    pub fn program_options(&self) -> ProgramOptions {
        let mut options = ProgramOptions::default();
        options.syntax = self.syntax;
        options.include_dirs.clone_from(&self.include_dir);
        options.encoding.clone_from(&self.encoding);
        for definition in self.macros.iter().flat_map(|definitions| definitions.split_whitespace()) {
            let (name, text) = definition.split_once('=').unwrap_or((definition, "1"));
            options.macros.push((name.to_owned(), text.to_owned()));
        }
        options
    }

    /// The program, or an empty one, with the rule sets, the files to load and the queries.
    pub fn first_batch(&self, program: Option<&Path>) -> Result<Batch, Failure> {
        let options = self.program_options();
        let mut batch = match program {
            Some(path) => Batch::program_file(path, &options)?,
            None => Batch::program_with("program", "", &options)?,
        };
        self.rules.iter().try_for_each(|name| batch.add_rule_set(name))?;
        self.add_loads(&mut batch)?;
        if !self.query.is_empty() {
            batch.set_aside_outputs();
        }
        self.query.iter().try_for_each(|atom| batch.add_query(atom))?;
        Ok(batch)
    }

    fn add_loads(&self, batch: &mut Batch) -> Result<(), Failure> {
        let mut owners = self.load_option.iter().filter_map(|(key, _)| Some(key.split_once(':')?.0));
        if let Some(stray) = owners.find(|owner| self.load.iter().all(|(relation, _)| relation != owner)) {
            return Err(Failure::Usage(format!("error: --load-option names `{stray}`, but no --load does")));
        }
        for (relation, file) in &self.load {
            let options = self.load_option.iter().filter_map(|(key, value)| {
                let (owner, key) = key.split_once(':').unwrap_or((relation, key));
                (owner == relation).then_some((key, value.as_str()))
            });
            let options: Vec<_> = options.chain((file == "-").then_some(("IO", "stdin"))).collect();
            batch.load_with(relation, file, &options).map_err(Failure::usage)?;
        }
        Ok(())
    }

    pub fn reads_standard_input(&self) -> bool {
        self.load.iter().any(|(_, file)| file == "-")
    }
}

const DEMANDS: [(&str, Demand); 5] = [
    ("auto", Demand::Auto),
    ("off", Demand::Off),
    ("magic", Demand::Magic),
    ("subsumptive", Demand::Subsumptive),
    ("subsumptive-plain", Demand::SubsumptivePlain),
];

const ENGINES: [(&str, Algorithm); 8] = [
    ("dataflow", Algorithm::Dataflow),
    ("differential", Algorithm::Differential),
    ("dred", Algorithm::Dred),
    ("semi-naive", Algorithm::SemiNaive),
    ("naive", Algorithm::Naive),
    ("qsqr", Algorithm::Qsqr),
    ("variant-tabling", Algorithm::VariantTabling),
    ("subsumptive-tabling", Algorithm::SubsumptiveTabling),
];

/// How facts are computed.
#[derive(Args)]
#[command(next_help_heading = "Evaluation")]
pub struct EngineArguments {
    /// The rewrite for queries; `off` computes everything and filters
    #[arg(long, value_name = "MODE", default_value = "auto", value_parser = one_of(&DEMANDS))]
    demand: Demand,

    /// What computes the facts; the default is the fastest, and all but the first two are single-threaded
    #[arg(long, value_name = "NAME", default_value = "dataflow", value_parser = one_of(&ENGINES))]
    engine: Algorithm,

    /// Worker threads in this process [default: one a core]
    #[arg(short, long, visible_short_alias = 'j', alias = "jobs", value_name = "N", value_parser = workers)]
    workers: Option<usize>,

    /// Reject and undo a batch in which a recursion needs more rounds
    #[arg(long, value_name = "N", default_value_t = Options::default().max_rounds)]
    max_rounds: u64,

    /// Reject and undo a batch in which rules add more facts [default: about as many as fit in memory]
    #[arg(long, value_name = "N")]
    max_facts: Option<u64>,

    /// Reject and undo a batch or query before the process holds more, as in 2GiB [default: 85% of what it may have]
    #[arg(long, value_name = "SIZE", value_parser = memory)]
    max_memory: Option<u64>,

    /// Reject and undo a batch that takes longer to compute
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

impl EngineArguments {
    pub fn apply(&self, options: &mut Options) {
        options.demand = self.demand;
        options.algorithm = self.engine;
        options.workers = self.workers.unwrap_or(options.workers);
        options.max_rounds = self.max_rounds;
        options.max_facts = self.max_facts.unwrap_or(options.max_facts);
        (options.max_memory, options.timeout) = (self.max_memory, self.timeout);
    }
}

/// Timely's arguments for several processes.
#[derive(Args)]
#[command(next_help_heading = "Several processes")]
pub struct ClusterArguments {
    /// The number of processes
    #[arg(short = 'n', long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    processes: Option<u16>,

    /// The index of this process; process 0 reads the input and prints
    #[arg(short = 'p', long, value_name = "I")]
    process: Option<u16>,

    /// A file with the HOST:PORT of each process on a line
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    hostfile: Option<String>,

    /// Timely's own arguments, passed on as they are
    #[arg(last = true, value_name = "TIMELY")]
    timely: Vec<String>,
}

impl ClusterArguments {
    pub fn apply(&self, options: &mut Options) {
        let number = |number: Option<u16>| number.map(|number| number.to_string());
        let flags =
            [("-n", number(self.processes)), ("-p", number(self.process)), ("--hostfile", self.hostfile.clone())];
        let flags = flags.into_iter().filter_map(|(flag, value)| Some([flag.to_owned(), value?]));
        options.timely_arguments = flags.flatten().chain(self.timely.iter().cloned()).collect();
    }
}
