//! What one epoch may cost.
//!
//! An arrangement shows its records only once their time has passed, and by then one join may have filled the memory. So
//! facts and substitutions are counted as they are made: each distinct one once, by its hash. Under a large budget only
//! a sample of the hashes is kept, and the count is an estimate.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashSet};
use serde::{Deserialize, Serialize};

use super::time::MAX_ROUNDS;
use crate::guard::{Guard, Ticker};
use crate::values::Dictionary;
use crate::{BYTES_PER_FACT, Stop};

/// A budget below `2^EXACT_BITS` facts is counted exactly.
const EXACT_BITS: u32 = 16;
/// At least one hash in `2^MOST_SAMPLE_BITS` is kept.
const MOST_SAMPLE_BITS: u32 = 10;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Limits {
    pub rounds: u64,
    /// The most facts and substitutions that each process may make.
    pub facts: u64,
}

/// Counts the distinct records that the workers of a process have made in this epoch.
pub struct Tally {
    limits: Limits,
    guard: Arc<Guard>,
    sample_bits: u32,
    hashes: Mutex<FxHashSet<u64>>,
}

impl Tally {
    pub fn new(limits: Limits, guard: Arc<Guard>) -> Tally {
        let sample_bits = (u64::BITS - limits.facts.leading_zeros()).saturating_sub(EXACT_BITS).min(MOST_SAMPLE_BITS);
        Tally { limits, guard, sample_bits, hashes: Mutex::default() }
    }

    pub fn count(&self) -> u64 {
        (self.hashes.lock().len() as u64) << self.sample_bits
    }
}

/// One worker's view of the budget. A check that fails says why the epoch must stop.
pub struct Budget {
    tally: Arc<Tally>,
    rounds: u64,
    pub facts: u64,
    /// What the dictionary's count of bytes may grow to.
    byte_limit: u64,
    /// When to ask the guard. It is `None` in an epoch without a budget.
    ticker: Option<Ticker>,
}

impl Budget {
    pub fn unlimited(tally: Arc<Tally>) -> Budget {
        Budget { tally, rounds: MAX_ROUNDS, facts: u64::MAX, byte_limit: u64::MAX, ticker: None }
    }

    /// Starts the budget of a new epoch. Every worker calls this before it lets the epoch begin, so none wipes out what
    /// another has counted in that epoch.
    pub fn renew(&mut self, has_budget: bool, allowance: u64, dictionary: &Dictionary) {
        *self.tally.hashes.lock() = FxHashSet::default();
        *self = Budget::unlimited(self.tally.clone());
        if has_budget {
            self.tally.guard.measure_afresh();
            self.ticker = Some(Ticker::default());
            self.rounds = self.tally.limits.rounds.min(MAX_ROUNDS);
            self.facts = self.tally.limits.facts.saturating_add(allowance);
            self.byte_limit = dictionary.bytes_added().saturating_add(self.facts.saturating_mul(BYTES_PER_FACT));
        }
    }

    pub fn count(&self, record: &impl Hash) -> Result<(), Stop> {
        self.poll()?;
        let hash = FxBuildHasher.hash_one(record);
        if hash.leading_zeros() < self.tally.sample_bits {
            return Ok(());
        }
        let mut hashes = self.tally.hashes.lock();
        hashes.insert(hash);
        if (hashes.len() as u64) << self.tally.sample_bits > self.facts {
            return Err(Stop::FactsAndSubstitutions(self.tally.limits.facts));
        }
        Ok(())
    }

    /// Checks the budget of rounds, for a derivation that uses a fact of `round`.
    pub fn check_round(&self, round: u64) -> Result<(), Stop> {
        if round > self.rounds {
            return Err(Stop::Rounds(self.rounds));
        }
        Ok(())
    }

    pub fn check_values(&self, dictionary: &Dictionary) -> Result<(), Stop> {
        if dictionary.bytes_added() > self.byte_limit {
            let bytes = self.tally.limits.facts.saturating_mul(BYTES_PER_FACT);
            return Err(Stop::BytesOfValues(bytes));
        }
        self.poll()
    }

    fn poll(&self) -> Result<(), Stop> {
        if self.ticker.as_ref().is_some_and(Ticker::has_ticked) { self.tally.guard.check() } else { Ok(()) }
    }
}
