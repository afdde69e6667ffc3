//! The budgets of an epoch or a query. Unless the options set a limit on facts, it is worked out from the memory that
//! this process could have.

use std::sync::Arc;

use tidelog_dataflows::guard::Guard;
use tidelog_dataflows::guard::memory::{self, MemoryLimit};

use crate::model::evaluator::Budget;
use crate::model::options::{Algorithm, MAX_FACTS_FROM_MEMORY, Options};

/// Roughly the bytes that a fact of two or three columns takes with its indexes, in a live engine and in a plain run.
const BYTES_PER_LIVE_FACT: u64 = 72;
const BYTES_PER_PLAIN_FACT: u64 = 28;
/// The differential engine holds a fact in four or more arrangements, and has no plain run.
const BYTES_PER_DIFFERENTIAL_FACT: u64 = 1000;
/// The memory of a system that does not tell.
const ASSUMED_MEMORY: u64 = 8 << 30;

pub fn of(options: &Options, guard: Arc<Guard>) -> Budget {
    let bytes_per_fact = match options.algorithm {
        Algorithm::Differential => BYTES_PER_DIFFERENTIAL_FACT,
        _ if options.live => BYTES_PER_LIVE_FACT,
        _ => BYTES_PER_PLAIN_FACT,
    };
    let most = memory::available();
    let bytes = Some(most.resident.min(most.mapped)).filter(|&bytes| bytes < u64::MAX).unwrap_or(ASSUMED_MEMORY);
    let facts = if options.max_facts == MAX_FACTS_FROM_MEMORY { bytes / bytes_per_fact } else { options.max_facts };
    Budget { rounds: options.max_rounds, facts, guard }
}

pub fn memory(options: &Options) -> MemoryLimit {
    MemoryLimit::new(options.max_memory)
}
