//! The budgets of an epoch. Unless the options set a limit on facts, it is worked out from the memory that this process
//! may use.

use crate::model::evaluator::Budget;
use crate::model::options::{Algorithm, MAX_FACTS_FROM_MEMORY, Options};

/// Roughly the bytes that a fact of two or three columns takes with its indexes, in a live engine and in a plain run.
const BYTES_PER_LIVE_FACT: u64 = 72;
const BYTES_PER_PLAIN_FACT: u64 = 28;
/// The differential engine holds a fact in four or more arrangements, and has no plain run.
const BYTES_PER_DIFFERENTIAL_FACT: u64 = 1000;

pub fn of(options: &Options) -> Budget {
    let bytes_per_fact = match options.algorithm {
        Algorithm::Differential => BYTES_PER_DIFFERENTIAL_FACT,
        _ if options.live => BYTES_PER_LIVE_FACT,
        _ => BYTES_PER_PLAIN_FACT,
    };
    let facts = if options.max_facts == MAX_FACTS_FROM_MEMORY { memory() / bytes_per_fact } else { options.max_facts };
    Budget { rounds: options.max_rounds, facts }
}

/// The least of the machine's memory, the limit of the control group, and that of the address space.
#[cfg(target_os = "linux")]
fn memory() -> u64 {
    let number_after = |file: &str, label: &str| -> Option<u64> {
        let text = std::fs::read_to_string(file).ok()?;
        text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
    };
    let limits = [
        number_after("/proc/meminfo", "MemTotal:").map(|kilobytes| kilobytes << 10),
        number_after("/proc/self/limits", "Max address space"),
        number_after("/sys/fs/cgroup/memory.max", ""),
        number_after("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
    ];
    limits.into_iter().flatten().min().unwrap_or(ASSUMED_MEMORY)
}

#[cfg(not(target_os = "linux"))]
fn memory() -> u64 {
    ASSUMED_MEMORY
}

const ASSUMED_MEMORY: u64 = 8 << 30;
