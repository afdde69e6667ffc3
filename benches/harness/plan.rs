//! The cells that a suite wants measured, less those that the command line filters out.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::child::Mode;
use crate::process::{OUTPUTS, Process};
use crate::script::Step;
use crate::workload::{self, Workload};
use crate::{Arguments, Fallible, checkout, data, program};

/// The engine that is an earlier release of tidelog.
pub const BASELINE: &str = "baseline";

/// What a cell runs.
#[derive(Clone)]
pub enum Contender {
    /// The library, with a number of workers.
    Tidelog(Mode, usize),
    Ascent,
    /// Dijkstra's algorithm or union-find.
    ByHand,
    FlowLog(usize),
    Differential(usize),
    Process(Process),
    /// The library under churn, for a number of batches.
    Soak(u64),
}

/// One experiment on one workload. All cells with the same two names must give the same answers, step by step.
#[derive(Clone, Default)]
pub struct Case {
    pub experiment: String,
    pub workload: &'static str,
    pub script: PathBuf,
    /// The right number of facts after each of the first steps, where that is known.
    pub expected: Vec<Option<u64>>,
    /// Whether it is left out unless the run is `--full`.
    pub long: bool,
    /// The limit on a run in seconds, where the usual one does not suit.
    pub timeout: Option<f64>,
    pub most_runs: Option<usize>,
    /// The experiment and engine of an earlier cell of this workload. If that gave no figures, this is skipped.
    pub leader: Option<[String; 2]>,
}

impl Case {
    pub fn of_processes(experiment: &str, workload: &'static str, timeout: f64) -> Case {
        Case { experiment: experiment.to_owned(), workload, timeout: Some(timeout), ..Case::default() }
    }

    pub fn led_by(self, experiment: &str, engine: &str) -> Case {
        Case { leader: Some([experiment.to_owned(), engine.to_owned()]), ..self }
    }

    pub fn expecting(self, expected: &[Option<u64>]) -> Case {
        Case { expected: expected.to_vec(), ..self }
    }

    pub fn long_if(&self, long: bool) -> Case {
        Case { long: self.long || long, ..self.clone() }
    }
}

pub struct Cell {
    pub case: Case,
    pub engine: String,
    pub contender: Contender,
}

pub struct Plan<'a> {
    pub arguments: &'a Arguments,
    pub cells: Vec<Cell>,
    /// Where each data set came from.
    pub sources: BTreeMap<String, String>,
    pub scratch: TempDir,
    /// The tidelog that whole processes run.
    pub binary: PathBuf,
    shared: Option<PathBuf>,
    scripts: usize,
}

impl Plan<'_> {
    pub fn new(arguments: &Arguments) -> Fallible<Plan<'_>> {
        let shared = program::shared_folder(checkout()).filter(|_| !arguments.quick);
        let binary = arguments.binary.as_deref().unwrap_or(Path::new(env!("CARGO_BIN_EXE_tidelog")));
        Ok(Plan {
            arguments,
            cells: Vec::new(),
            sources: BTreeMap::new(),
            scratch: TempDir::new()?,
            binary: std::path::absolute(binary)?,
            shared: shared.map(std::path::absolute).transpose()?,
            scripts: 0,
        })
    }

    pub fn shared(&self) -> Option<&Path> {
        self.shared.as_deref()
    }

    /// `tidelog run` on a file of rules.
    pub fn tidelog(&self, rules: &Path) -> Process {
        let process = Process { binary: self.binary.clone(), ..Process::default() };
        process.with(["run", &rules.display().to_string(), "-D", OUTPUTS])
    }

    pub fn wants(&self, name: &str) -> bool {
        let (program, data) = workload::parts(name);
        passes(&self.arguments.workload, &[name, program, data])
    }

    /// Those of the named workloads that are wanted and whose data can be had.
    pub fn workloads(&mut self, names: &[&'static str]) -> Fallible<Vec<Workload>> {
        let mut workloads = Vec::new();
        for &name in names {
            if !self.wants(name) {
                continue;
            }
            let data = workload::parts(name).1;
            let public = self.shared.as_deref().map(|shared| data::public(shared, data)).transpose()?.flatten();
            let (source, dataset) = match public {
                Some(_) => ("public", public),
                None => ("generated", data::generated(data, self.arguments.quick)?),
            };
            self.sources.insert(data.to_owned(), if dataset.is_some() { source } else { "absent" }.to_owned());
            workloads.extend(dataset.map(|dataset| Workload::new(name, dataset, self.shared.as_deref())).transpose()?);
        }
        Ok(workloads)
    }

    pub fn case(&mut self, experiment: &str, workload: &'static str, steps: &[Step]) -> Fallible<Case> {
        self.scripts += 1;
        let script = self.scratch.path().join(format!("script-{}", self.scripts));
        let mut file = BufWriter::new(File::create(&script)?);
        bincode::serialize_into(&mut file, steps)?;
        file.flush()?;
        Ok(Case { experiment: experiment.to_owned(), workload, script, ..Case::default() })
    }

    /// Adds a cell. An engine's name may end in its number of workers, as `tidelog-2` does.
    pub fn add(&mut self, case: &Case, engine: &str, contender: Contender) {
        if passes(&self.arguments.engine, &[engine, engine.trim_end_matches(|it: char| it == '-' || it.is_numeric())]) {
            self.cells.push(Cell { case: case.clone(), engine: engine.to_owned(), contender });
        }
    }

    /// Adds `tidelog-1` and `tidelog-2`: the live engine on one worker and on two.
    pub fn add_tidelog(&mut self, case: &Case) {
        self.add(case, "tidelog-1", Contender::Tidelog(Mode::Live, 1));
        self.add(case, "tidelog-2", Contender::Tidelog(Mode::Live, 2));
    }
}

fn passes(filter: &[String], names: &[&str]) -> bool {
    filter.is_empty() || filter.iter().any(|wanted| names.contains(&wanted.as_str()))
}
