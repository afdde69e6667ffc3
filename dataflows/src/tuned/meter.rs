//! Counts the work of an epoch, and holds the workers still once they have used up what they were allowed.
//!
//! That lets the caller look at what an epoch costs while it runs, and give another dataflow a turn. Work is counted in
//! rows that go through a step of a join. It does not depend on the machine or on its load.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use parking_lot::{Condvar, Mutex};

/// The work that is charged for storing a new fact (`FACT`), and for starting a task (`TASK`).
pub const FACT: u64 = 4;
pub const TASK: u64 = 64;

#[derive(Default)]
pub struct Meter {
    spent: AtomicU64,
    allowed: AtomicU64,
    /// Whether the meter may hold the workers. That is so from when the epoch's base facts are in, until the stores
    /// begin to forget the last epoch.
    is_armed: AtomicBool,
    is_holding: AtomicBool,
    lock: Mutex<()>,
    release: Condvar,
    tell: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

impl Meter {
    /// Has the meter call `tell` whenever it begins to hold the workers.
    pub fn on_hold(&self, tell: impl Fn() + Send + Sync + 'static) {
        self.tell.get_or_init(|| Box::new(tell));
    }

    /// Starts a new count, with the `allowed` work. Call it before an epoch begins.
    pub fn reset(&self, allowed: u64) {
        self.spent.store(0, SeqCst);
        self.is_armed.store(false, SeqCst);
        self.allow(allowed);
    }

    /// Lets the workers go on until the total work of the epoch reaches `allowed`.
    pub fn allow(&self, allowed: u64) {
        let _lock = self.lock.lock();
        self.allowed.store(allowed, SeqCst);
        self.is_holding.store(false, SeqCst);
        self.release.notify_all();
    }

    pub fn spent(&self) -> u64 {
        self.spent.load(SeqCst)
    }

    pub fn is_armed(&self) -> bool {
        self.is_armed.load(SeqCst)
    }

    pub(super) fn arm(&self, is_armed: bool) {
        self.is_armed.store(is_armed, SeqCst);
    }

    /// Counts `work`, and blocks while the allowance is used up. The caller must be running a task, and hold no lock
    /// but the one on the site's state.
    pub(super) fn spend(&self, work: u64) {
        if self.spent.fetch_add(work, SeqCst) + work >= self.allowed.load(SeqCst) && self.is_armed() {
            let mut lock = self.lock.lock();
            while self.spent() >= self.allowed.load(SeqCst) {
                if !self.is_holding.swap(true, SeqCst) {
                    self.tell.get().inspect(|tell| tell());
                }
                self.release.wait(&mut lock);
            }
        }
    }

    /// Blocks while the meter holds the workers. A worker calls it where it would otherwise spin, waiting for them.
    pub(super) fn wait_if_holding(&self) {
        if self.is_holding.load(SeqCst) {
            self.release.wait_while(&mut self.lock.lock(), |()| self.is_holding.load(SeqCst));
        }
    }
}
