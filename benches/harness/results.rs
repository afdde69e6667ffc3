//! What a suite measured, as it is saved and as reports read it.
//!
//! A figure is infinite if its cell was tried and gave none, and NaN if it was not tried. So a cell of ours that
//! timed out or was wrong misses its target and cannot drop out of a mean.

use std::collections::BTreeMap;
use std::fs;
use std::ops::RangeFrom;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::Fallible;
use crate::report::{hardware, quantile};
use crate::script::Run;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Measured,
    /// Left out because it takes long, or because its leader gave no figures.
    Skipped,
    NotBuilt,
    /// Not in the results at all.
    Absent,
    OverSeconds(f64),
    OverMb(f64),
    /// An earlier release did not accept the program.
    Refused,
    Failed(String),
    Wrong(String),
}

impl Outcome {
    pub fn is_fault(&self) -> bool {
        matches!(self, Outcome::Failed(_) | Outcome::Wrong(_))
    }
}

#[derive(Serialize, Deserialize)]
pub struct Measurement {
    pub experiment: String,
    pub workload: String,
    pub engine: String,
    pub outcome: Outcome,
    pub runs: Vec<Run>,
}

static ABSENT: Measurement = Measurement {
    experiment: String::new(),
    workload: String::new(),
    engine: String::new(),
    outcome: Outcome::Absent,
    runs: Vec::new(),
};

impl Measurement {
    /// Keeps a run if its answers are the expected ones, and those of earlier runs.
    pub fn record(&mut self, mut run: Run, expected: &[Option<u64>]) {
        let earlier = self.answers().iter().copied().map(Some);
        match difference(&run.facts, expected.iter().copied()).or_else(|| difference(&run.facts, earlier)) {
            Some(difference) => self.outcome = Outcome::Wrong(difference),
            None => {
                run.seconds.iter_mut().for_each(|seconds| *seconds = (*seconds * 1e7).round() / 1e7);
                self.runs.push(run);
            }
        }
    }

    /// The number of facts after each step.
    pub fn answers(&self) -> &[u64] {
        self.runs.iter().map(|run| &run.facts[..]).max_by_key(|facts| facts.len()).unwrap_or_default()
    }

    fn figure(&self, values: impl Iterator<Item = f64>, fraction: f64) -> f64 {
        match self.outcome {
            Outcome::Measured => quantile(values, fraction),
            Outcome::Skipped | Outcome::NotBuilt | Outcome::Absent => f64::NAN,
            _ => f64::INFINITY,
        }
    }

    /// The median over the runs.
    pub fn median(&self, of: impl Fn(&Run) -> f64) -> f64 {
        self.figure(self.runs.iter().map(of), 0.5)
    }

    pub fn seconds(&self, step: usize) -> f64 {
        self.median(|run| run.seconds[step])
    }

    pub fn peak_mb(&self) -> f64 {
        self.median(|run| run.peak_mb)
    }

    /// The facts held after the first step, or at the end of a whole process.
    pub fn stored(&self) -> f64 {
        self.median(|run| run.stored[0] as f64)
    }

    /// A quantile of the times of some steps, over all runs together.
    pub fn latency(&self, steps: RangeFrom<usize>, fraction: f64) -> f64 {
        self.figure(self.runs.iter().flat_map(|run| run.seconds.iter().skip(steps.start)).copied(), fraction)
    }

    pub fn key(&self) -> [&str; 3] {
        [&self.experiment, &self.workload, &self.engine]
    }
}

fn difference(facts: &[u64], expected: impl Iterator<Item = Option<u64>>) -> Option<String> {
    facts.iter().zip(expected).enumerate().find_map(|(step, (&found, expected))| {
        expected.filter(|&it| it != found).map(|it| format!("{found} facts after step {step}, against {it}"))
    })
}

/// Our cost as a multiple of another: infinite if we gave no figure, and otherwise NaN if the other gave none.
pub fn ratio(ours: f64, other: f64) -> f64 {
    match ours {
        f64::INFINITY => ours,
        _ if other.is_finite() => ours / other,
        _ => f64::NAN,
    }
}

#[derive(Serialize, Deserialize)]
pub struct Results {
    pub hardware: String,
    pub optimised: bool,
    /// For each data set, whether it was public, generated or absent.
    pub sources: BTreeMap<String, String>,
    /// Whether the cells come from more than one invocation, and so were not all interleaved.
    pub merged: bool,
    pub wall_seconds: f64,
    pub cells: Vec<Measurement>,
}

impl Results {
    pub fn new(sources: BTreeMap<String, String>, cells: Vec<Measurement>, wall_seconds: f64) -> Results {
        Results {
            hardware: hardware(),
            optimised: !cfg!(debug_assertions),
            sources,
            merged: false,
            wall_seconds,
            cells,
        }
    }

    pub fn read(path: &Path) -> Fallible<Results> {
        let text = fs::read_to_string(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        Ok(serde_json::from_str(&text)?)
    }

    /// Writes JSON with one line a cell.
    pub fn write(&self, path: &Path) -> Fallible {
        fs::create_dir_all(path.parent().ok_or("results belong in a folder")?)?;
        Ok(fs::write(path, serde_json::to_string(self)?.replace("{\"experiment\"", "\n{\"experiment\"") + "\n")?)
    }

    /// Replaces or adds the cells that `newer` tried.
    pub fn merge(mut self, newer: Results) -> Results {
        self.sources.extend(newer.sources);
        for cell in newer.cells.into_iter().filter(|cell| !matches!(cell.outcome, Outcome::Skipped | Outcome::NotBuilt))
        {
            self.merged = true;
            self.optimised &= newer.optimised;
            match self.cells.iter_mut().find(|old| old.key() == cell.key()) {
                Some(old) => *old = cell,
                None => self.cells.push(cell),
            }
        }
        self
    }

    /// Marks as wrong each cell whose answers are not those of most cells of its case.
    pub fn check_agreement(&mut self) {
        let verdict = |cell: &Measurement| {
            let peers =
                self.cells.iter().filter(|it| it.outcome == Outcome::Measured && it.key()[..2] == cell.key()[..2]);
            let compare = |other: &Measurement| {
                let difference = difference(cell.answers(), other.answers().iter().copied().map(Some))?;
                Some(format!("{difference} from {}", other.engine))
            };
            let differences: Vec<String> = peers.clone().filter_map(compare).collect();
            let outvoted = cell.outcome == Outcome::Measured && 2 * differences.len() >= peers.count();
            differences.into_iter().next().filter(|_| outvoted)
        };
        let verdicts: Vec<Option<String>> = self.cells.iter().map(verdict).collect();
        for (cell, verdict) in self.cells.iter_mut().zip(verdicts) {
            if let Some(difference) = verdict {
                eprintln!("{}: {difference}", cell.key().join(", "));
                cell.outcome = Outcome::Wrong(difference);
            }
        }
    }

    pub fn get(&self, experiment: &str, workload: &str, engine: &str) -> &Measurement {
        self.cells.iter().find(|cell| cell.key() == [experiment, workload, engine]).unwrap_or(&ABSENT)
    }

    /// The workloads of an experiment, in the order they were planned.
    pub fn workloads(&self, experiment: &str) -> Vec<&str> {
        let mut names = Vec::new();
        for cell in self.cells.iter().filter(|cell| cell.experiment == experiment) {
            if !names.contains(&cell.workload.as_str()) {
                names.push(&cell.workload);
            }
        }
        names
    }

    /// The number of facts on which the cells of a case agree after a step.
    pub fn facts(&self, experiment: &str, workload: &str, step: usize) -> f64 {
        let right =
            |cell: &&Measurement| cell.outcome == Outcome::Measured && cell.key()[..2] == [experiment, workload];
        self.cells
            .iter()
            .filter(right)
            .find_map(|cell| cell.answers().get(step))
            .map_or(f64::NAN, |&facts| facts as f64)
    }
}
