//! The life of each worker of the tuned interpreter.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use timely::worker::Worker;

use super::commons::{Commons, Settings};
use super::dataflow::{self, Epoch};
use crate::report::Report;
use crate::runtime::{CHECK_EVERY, Caller, Failure, Interpreter, Process};

pub struct Tuned {
    /// Those in this process, and the number of the first among all.
    sites: Vec<Arc<Commons>>,
    first_site: usize,
    workers_per_site: usize,
    /// Until worker 0 takes it.
    caller: Mutex<Option<Caller<Epoch, Report>>>,
}

impl Tuned {
    pub fn new(process: Process, settings: Settings, caller: Option<Caller<Epoch, Report>>) -> Tuned {
        let Process { dictionary, workers, own_sites, all_sites } = process;
        let (first_site, workers_per_site) = (own_sites.start, workers / own_sites.len());
        let site = |me| Arc::new(Commons::new(settings, dictionary.clone(), (me, all_sites), workers_per_site));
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
                        break report;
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
