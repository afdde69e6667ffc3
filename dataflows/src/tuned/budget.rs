//! What one epoch may cost on a site, and whether it has been given up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::commons::Settings;
use super::time::MAX_ROUNDS;
use crate::guard::{Guard, Ticker};
use crate::plan::Id;
use crate::values::Dictionary;
use crate::{BYTES_PER_FACT, Stop};

/// It is not worth asking the guard about this many bytes.
const LITTLE: u64 = 1 << 20;

/// A counter that all workers write. It has a cache line of its own, so that writing it does not slow down reads of the
/// fields beside it.
#[derive(Default)]
#[repr(align(128))]
struct CachePadded(AtomicU64);

#[derive(Default)]
pub struct Budget {
    max_rounds: u64,
    max_facts: u64,
    guard: Arc<Guard>,
    /// Whether the guard may stop this epoch.
    is_guarded: AtomicBool,
    ticker: Ticker,
    /// Whether to ask the guard about interrupts at every chance, as tests do.
    is_eager: bool,
    /// How many ticks the joins have run for since the site last took in messages.
    pub ticks: AtomicU64,
    facts_added: CachePadded,
    /// How many facts this epoch may add.
    fact_limit: AtomicU64,
    /// The last round that this epoch may reach.
    round_limit: AtomicU64,
    /// What the dictionary's count of bytes may grow to in this epoch.
    byte_limit: AtomicU64,
    /// Whether the epoch has been given up. If so, every worker drops its work until the undo.
    is_stopped: AtomicBool,
    /// The rule to blame, and why.
    runaway: Mutex<Option<(Option<Id>, Stop)>>,
}

impl Budget {
    pub fn new(&Settings { max_rounds, max_facts, tuning, .. }: &Settings, guard: Arc<Guard>) -> Budget {
        Budget {
            max_rounds: max_rounds.min(MAX_ROUNDS),
            max_facts,
            guard,
            is_eager: tuning.is_lowered,
            ..Budget::default()
        }
    }

    /// Starts the budget of a new epoch, which may add `allowance` facts beyond the usual number. With `None`, the
    /// epoch has no budget.
    pub fn renew(&self, allowance: Option<u64>, dictionary: &Dictionary) {
        let (rounds, facts) =
            allowance.map_or((MAX_ROUNDS, u64::MAX), |more| (self.max_rounds, self.max_facts.saturating_add(more)));
        self.round_limit.store(rounds, Relaxed);
        self.is_stopped.store(false, Relaxed);
        self.is_guarded.store(allowance.is_some(), Relaxed);
        self.facts_added.0.store(0, Relaxed);
        self.fact_limit.store(facts, Relaxed);
        self.byte_limit.store(dictionary.bytes_added().saturating_add(facts.saturating_mul(BYTES_PER_FACT)), Relaxed);
    }

    pub fn guard(&self) -> &Guard {
        &self.guard
    }

    /// Asks the guard, if that is due.
    #[inline]
    pub fn poll(&self, rule: Option<Id>) {
        if self.ticker.has_ticked() && self.is_guarded.load(Relaxed) {
            self.ticks.fetch_add(1, Relaxed);
            self.guard.check().unwrap_or_else(|why| self.stop(rule, why));
        } else if self.is_eager && self.is_guarded.load(Relaxed) {
            self.guard.check_interrupt().unwrap_or_else(|why| self.stop(rule, why));
        }
    }

    /// Stops the epoch unless there is room for `bytes` more.
    pub fn reserve(&self, bytes: u64) {
        if bytes > LITTLE && self.is_guarded.load(Relaxed) {
            self.guard.check_planned(bytes).unwrap_or_else(|why| self.stop(None, why));
        }
    }

    pub fn facts_added(&self) -> u64 {
        self.facts_added.0.load(Relaxed)
    }

    pub fn most_facts(&self) -> u64 {
        self.fact_limit.load(Relaxed)
    }

    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.is_stopped.load(Relaxed)
    }

    /// Stops the epoch without recording a runaway, for when the cause is reported elsewhere.
    pub fn give_up(&self) {
        self.is_stopped.store(true, Relaxed);
    }

    pub fn stop(&self, rule: Option<Id>, why: Stop) {
        if !self.is_stopped.swap(true, Relaxed) {
            *self.runaway.lock() = Some((rule, why));
        }
    }

    pub fn take_runaway(&self) -> Option<(Option<Id>, Stop)> {
        self.runaway.lock().take()
    }

    pub fn count_facts(&self, rule: Option<Id>, facts: u64) {
        if self.facts_added.0.fetch_add(facts, Relaxed) + facts > self.most_facts() {
            self.stop(rule, Stop::Facts(self.max_facts));
        }
    }

    #[inline]
    pub fn check_values(&self, rule: Option<Id>, dictionary: &Dictionary) {
        if dictionary.bytes_added() > self.byte_limit.load(Relaxed) {
            let bytes = self.max_facts.saturating_mul(BYTES_PER_FACT);
            self.stop(rule, Stop::BytesOfValues(bytes));
        }
    }

    /// Stops the epoch if it has run too many rounds. `rounds` counts against the budget. `round` is the number that
    /// facts will carry, which must not exceed `MAX_ROUNDS`.
    pub fn check_round(&self, rule: Option<Id>, rounds: u64, round: u32) {
        let last = if u64::from(round) > MAX_ROUNDS { rounds - 1 } else { self.round_limit.load(Relaxed) };
        if rounds > last {
            self.stop(rule, Stop::Rounds(last));
        }
    }
}
