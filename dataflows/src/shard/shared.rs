//! What the workers of one process have in common: the dictionary, the budgets of the epoch, and their backlogs.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::formula::Machine;
use crate::BYTES_PER_FACT;
use crate::packet::Packet;
use crate::time::MAX_ROUNDS;
use crate::values::Dictionary;

/// A counter that all workers write, on a cache line of its own so that it does not slow the reading of the rest.
#[derive(Default)]
#[repr(align(128))]
pub struct Busy(pub AtomicU64);

#[derive(Default)]
pub struct Shared {
    pub dictionary: Arc<Dictionary>,
    pub live: bool,
    max_rounds: u64,
    max_facts: u64,
    /// Set when the epoch has passed a budget. From then on every worker drops its work, until the undo.
    pub stopped: AtomicBool,
    pub facts_added: Busy,
    /// The words on their way to each worker. Empty in a cluster, where no process sees both ends.
    pub backlogs: Vec<Busy>,
    last_fact: AtomicU64,
    last_round: AtomicU64,
    /// What the dictionary's count of bytes may grow to in this epoch.
    last_byte: AtomicU64,
    epochs_begun: Mutex<u64>,
}

impl Shared {
    pub fn new(dictionary: Arc<Dictionary>, live: bool, max_rounds: u64, max_facts: u64) -> Shared {
        Shared { dictionary, live, max_rounds, max_facts, ..Shared::default() }
    }

    pub fn with_backlogs(self, workers: usize) -> Shared {
        Shared { backlogs: std::iter::repeat_with(Busy::default).take(workers).collect(), ..self }
    }

    pub fn note_sent(&self, packet: Packet) -> Packet {
        if let Some(backlog) = self.backlogs.get(packet.to) {
            backlog.0.fetch_add(packet.words.len() as u64, Relaxed);
        }
        packet
    }

    pub fn note_received(&self, worker: usize, packet: &Packet) {
        if let Some(backlog) = self.backlogs.get(worker) {
            backlog.0.fetch_sub(packet.words.len() as u64, Relaxed);
        }
    }

    pub fn machine(&self) -> Machine<'_> {
        Machine { dictionary: &self.dictionary, longest_range: self.last_fact.load(Relaxed), registers: Vec::new() }
    }

    /// The first worker of the process to reach an epoch renews the budgets. Without an `allowance` there are none.
    pub fn begin(&self, epoch: u64, allowance: Option<u64>) {
        let mut begun = self.epochs_begun.lock();
        if std::mem::replace(&mut *begun, epoch + 1) <= epoch {
            let (rounds, facts) =
                allowance.map_or((MAX_ROUNDS, u64::MAX), |more| (self.max_rounds, self.max_facts.saturating_add(more)));
            self.last_round.store(rounds, Relaxed);
            self.stopped.store(false, Relaxed);
            self.facts_added.0.store(0, Relaxed);
            self.last_fact.store(facts, Relaxed);
            self.last_byte
                .store(self.dictionary.bytes_added().saturating_add(facts.saturating_mul(BYTES_PER_FACT)), Relaxed);
        }
    }

    pub fn last_round(&self) -> u64 {
        self.last_round.load(Relaxed)
    }

    #[inline]
    pub fn has_made_too_many_values(&self) -> bool {
        self.dictionary.bytes_added() > self.last_byte.load(Relaxed)
    }

    /// Counts new facts. An error says which budget is passed.
    pub fn spend(&self, facts: u64) -> Result<(), String> {
        if self.facts_added.0.fetch_add(facts, Relaxed) + facts > self.last_fact.load(Relaxed) {
            Err(format!("this batch derives more than {} facts", self.max_facts))
        } else if self.has_made_too_many_values() {
            Err(format!(
                "this batch makes more than {} bytes of new values",
                self.max_facts.saturating_mul(BYTES_PER_FACT)
            ))
        } else {
            Ok(())
        }
    }
}
