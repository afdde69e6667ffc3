//! The thread that owns the engine.
//!
//! It takes all the jobs that are waiting, commits the batches among them together, and then does the reads. None of
//! those jobs has been answered yet, so no client can tell that their order has changed.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tidelog::{Batch, Changes, Engine, Error, Facts, Options};
use tracing::{debug, error, info, warn};

use super::Limits;
use super::feeds::Feeds;
use super::metrics::Metrics;
use super::queue::{Commit, Job};
use crate::console::Failure;

/// How often an idle server looks for a lost peer, and for subscribers that have gone.
const TICK: Duration = Duration::from_millis(500);
/// Batches share an epoch only while their bodies add up to at most this many bytes. Larger batches gain nothing by
/// sharing.
const SHARED_BYTES: usize = 1 << 20;

pub struct Owner {
    pub engine: Engine,
    pub feeds: Feeds,
    /// The query that is being read in pages, with its answer in this epoch.
    paged: Option<(String, Arc<Facts>)>,
    metrics: Arc<Metrics>,
}

/// Starts the engine, and works until the queue is closed and empty or the engine has stopped.
pub fn own(
    options: Options,
    program: Batch,
    jobs: Receiver<Job>,
    limits: Limits,
    metrics: &Arc<Metrics>,
) -> Result<(), Failure> {
    let (start, is_durable) = (Instant::now(), options.data_dir.is_some());
    let mut engine = Engine::new(options)?;
    let recovered = engine.epoch().is_some();
    let first = engine.start(program)?;
    log_warnings(&first.warnings);
    metrics.note_ready(&first);
    info!(epoch = first.epoch, recovered, stored = first.stored, seconds = start.elapsed().as_secs_f64(), "ready");

    let feeds = Feeds::new(limits, is_durable, metrics.clone());
    let mut owner = Owner { engine, feeds, paged: None, metrics: metrics.clone() };
    let outcome = owner.work(&jobs, limits.queue);
    owner.feeds.end_all(outcome.as_ref().map_or_else(Error::message, |()| "the server is stopping"));
    outcome.map_err(|error| {
        error!(cause = error.message(), detail = error.to_string(), "the engine has stopped");
        Failure::Reported
    })
}

fn log_warnings(warnings: &[Error]) {
    warnings
        .iter()
        .for_each(|warning| warn!(cause = warning.message(), file = warning.file(), line = warning.line(), "warning"));
}

impl Owner {
    pub fn epoch(&self) -> u64 {
        self.engine.epoch().expect("the engine has started")
    }

    /// Answers a query. With `keep`, the answer is cached until the next epoch, for the requests for further pages.
    pub fn query(&mut self, atom: String, keep: bool) -> Result<Arc<Facts>, Error> {
        if let Some((_, facts)) = self.paged.as_ref().filter(|(paged, _)| *paged == atom) {
            return Ok(facts.clone());
        }
        let facts = Arc::new(self.engine.query(&atom)?);
        if keep {
            self.paged = Some((atom, facts.clone()));
        }
        Ok(facts)
    }

    fn work(&mut self, jobs: &Receiver<Job>, most: usize) -> Result<(), Error> {
        let mut last_tidied = Instant::now();
        loop {
            match jobs.recv_timeout(TICK) {
                Ok(first) => self.take([first].into_iter().chain(jobs.try_iter()).take(most).collect()),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
            if last_tidied.elapsed() >= TICK {
                self.feeds.tidy(&mut self.engine);
                last_tidied = Instant::now();
            }
            self.engine.health()?;
        }
    }

    fn take(&mut self, jobs: Vec<Job>) {
        self.metrics.queued.sub(jobs.len() as i64);
        let (mut commits, mut bytes, mut reads) = (Vec::new(), 0, Vec::new());
        for job in jobs {
            match job {
                Job::Read(read) => reads.push(read),
                Job::Commit(commit) => {
                    if bytes + commit.room.num_permits() > SHARED_BYTES {
                        self.commit(std::mem::take(&mut commits));
                        bytes = 0;
                    }
                    bytes += commit.room.num_permits();
                    commits.push(commit);
                }
            }
        }
        self.commit(commits);
        reads.into_iter().for_each(|read| read(self));
    }

    fn commit(&mut self, commits: Vec<Commit>) {
        let (batches, waiting): (Vec<_>, Vec<_>) =
            commits.into_iter().map(|it| (it.batch, (it.reply, it.room))).unzip();
        let mut published = self.epoch();
        for (outcome, (reply, _room)) in self.engine.commit_together(batches).into_iter().zip(waiting) {
            if let Ok(receipt) = &outcome {
                log_warnings(&receipt.warnings);
                if std::mem::replace(&mut published, receipt.changes.epoch) != receipt.changes.epoch {
                    self.publish(&receipt.changes);
                }
            }
            self.metrics.note_batch(outcome.as_ref().err());
            let _ = reply.send(outcome);
        }
    }

    fn publish(&mut self, changes: &Changes) {
        debug!(changes.epoch, changes.inserted, changes.retracted, seconds = changes.elapsed.as_secs_f64(), "epoch");
        log_warnings(&changes.warnings);
        self.paged = None;
        self.metrics.note_epoch(changes);
        self.feeds.publish(changes);
    }
}
