//! The life of each worker of the tuned interpreter, and the caller's handle on them.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use timely::worker::Worker;

use super::commons::{Commons, Settings};
use super::dataflow::{self, Epoch};
use crate::guard::Guard;
use crate::report::Report;
use crate::runtime::{CHECK_EVERY, Caller, Dataflow, Failure, Interpreter, InterpreterKind, Layout, Process};
use crate::values::Dictionary;

/// The running workers of process 0. Dropping it gives up any epoch in flight.
pub struct TunedDataflow {
    /// The workers answer with a report, or with `None` when the meter holds the epoch.
    pub workers: Dataflow<Epoch, Option<Report>>,
    /// The first site of this process.
    pub site: Arc<Commons>,
}

impl TunedDataflow {
    /// Starts the workers. In a cluster, this waits for the other processes.
    pub fn start(
        layout: Layout,
        settings: Settings,
        dictionary: Arc<Dictionary>,
        guard: Arc<Guard>,
    ) -> Result<TunedDataflow, String> {
        let mut site = None;
        let workers =
            Dataflow::lead(layout, InterpreterKind::Tuned(settings), dictionary, guard, |process, caller| {
                let answers = caller.answers();
                let tuned = Tuned::new(process, settings, Some(caller));
                site.insert(tuned.sites[0].clone()).meter.on_hold(move || _ = answers.send(None));
                tuned
            })?;
        Ok(TunedDataflow { workers, site: site.expect("the workers have started") })
    }

    /// Computes one epoch. After an error, the dataflow cannot be used again.
    pub fn run(&mut self, epoch: Epoch) -> Result<Report, String> {
        self.begin(epoch, u64::MAX)?;
        Ok(self.wait()?.expect("an epoch without a limit is not held"))
    }

    /// Starts an epoch, which the site's meter holds once it has done the `allowed` work.
    pub fn begin(&mut self, epoch: Epoch, allowed: u64) -> Result<(), String> {
        self.site.meter.reset(allowed);
        self.workers.send(epoch)
    }

    /// Waits for the report of the epoch. Returns `None` if the meter holds the epoch first.
    pub fn wait(&mut self) -> Result<Option<Report>, String> {
        self.workers.receive()
    }
}

impl Drop for TunedDataflow {
    fn drop(&mut self) {
        self.site.abandon();
    }
}

pub struct Tuned {
    /// The sites of this process. `first_site` is the number of the first one among the sites of all processes.
    sites: Vec<Arc<Commons>>,
    first_site: usize,
    workers_per_site: usize,
    /// The channels to the caller, kept here until worker 0 takes them.
    caller: Mutex<Option<Caller<Epoch, Option<Report>>>>,
}

impl Tuned {
    pub fn new(process: Process, settings: Settings, caller: Option<Caller<Epoch, Option<Report>>>) -> Tuned {
        let Process { dictionary, guard, workers, own_sites, all_sites } = process;
        let (first_site, workers_per_site) = (own_sites.start, workers / own_sites.len());
        let site =
            |me| Arc::new(Commons::new(settings, dictionary.clone(), guard.clone(), (me, all_sites), workers_per_site));
        Tuned { sites: own_sites.map(site).collect(), first_site, workers_per_site, caller: Mutex::new(caller) }
    }
}

impl Interpreter for Tuned {
    fn work(&self, worker: &mut Worker, failure: &Failure) {
        let caller = if worker.index() == 0 { self.caller.lock().take() } else { None };
        let site = &self.sites[worker.index() / self.workers_per_site - self.first_site];
        let number_in_site = worker.index() % self.workers_per_site;
        let mut ends = dataflow::build(worker, site.clone());
        let step = |worker: &mut Worker, longest_sleep| {
            worker.step_or_park(longest_sleep);
            failure.get().is_none()
        };
        if let Some(caller) = caller {
            while let Some(epoch) = caller.next_epoch() {
                ends.begin_epoch(epoch);
                caller.answer(loop {
                    if !step(worker, Some(CHECK_EVERY)) {
                        return;
                    }
                    if let Some(report) = ends.finish_epoch() {
                        break Some(report);
                    }
                });
            }
        }
        drop(ends);
        if number_in_site > 0 {
            site.help(number_in_site, || step(worker, Some(Duration::ZERO)) && worker.has_dataflows());
        }
        while worker.has_dataflows() && step(worker, None) {}
        site.dismiss();
    }

    fn facts_added(&self) -> u64 {
        self.sites.iter().map(|site| site.facts_added()).sum()
    }

    fn dismiss(&self) {
        self.sites.iter().for_each(|site| site.dismiss());
    }
}
