//! What the harness gives a child process and what it gets back. The peers compile this file too.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use serde::{Deserialize, Serialize};

/// Facts of one relation as integers, row after row.
#[derive(Clone, Serialize, Deserialize)]
pub struct Table {
    pub relation: String,
    pub arity: usize,
    pub words: Vec<u32>,
}

impl Table {
    pub fn rows(&self) -> std::slice::ChunksExact<'_, u32> {
        self.words.chunks_exact(self.arity)
    }
}

/// One timed batch. A script is a list of them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Step {
    /// The program in the first step, statements later. Peers have their program compiled in.
    pub text: String,
    pub tables: Vec<Table>,
    pub retract: bool,
    /// One of many samples, which stop when they have taken long enough.
    pub sample: bool,
}

pub fn read(path: &Path) -> Vec<Step> {
    let file = File::open(path).expect("the harness wrote a script");
    bincode::deserialize_from(BufReader::new(file)).expect("the harness and this program agree on scripts")
}

/// One run of a script. Each list has an entry a step, or none if the engine does not tell.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    pub startup_seconds: f64,
    pub seconds: Vec<f64>,
    /// Output facts, or answers if there is a query.
    pub facts: Vec<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stored: Vec<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub p99_seconds: Vec<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub resident_mb: Vec<f64>,
    pub peak_mb: f64,
    /// That of the second process of a cluster.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub second_peak_mb: Option<f64>,
}

impl Run {
    /// Reports to the harness and exits, without the time it takes to free an engine.
    pub fn finish(mut self) -> ! {
        self.peak_mb = memory_mb("self", "VmHWM:").unwrap_or_default();
        println!("{}", serde_json::to_string(&self).expect("a run is plain data"));
        std::process::exit(0)
    }
}

/// A line of Linux's status of a process, such as `VmHWM:`.
pub fn memory_mb(process: &str, field: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kilobytes = status.lines().find_map(|line| line.strip_prefix(field))?.split_whitespace().next()?;
    Some(kilobytes.parse::<f64>().ok()? / 1024.0)
}
