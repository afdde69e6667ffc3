//! The thread that owns the engine.
//!
//! It takes all the jobs that are waiting, commits the batches among them together, and then adds the subscribers. None
//! of those jobs has been answered yet, so no client can tell that their order has changed.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tidelog::{Batch, Changes, Engine, Error, Interrupt, Options, Receipt};
use tokio::sync::watch;
use tracing::{debug, error, info, warn};

use super::Limits;
use super::activity::{Activity, Kind};
use super::clock::Clock;
use super::feeds::{Feeds, Joined, Subscription};
use super::history::{History, Start};
use super::metrics::Metrics;
use super::queue::{Accepted, Commit, Job, Reply};
use super::reads::Published;
use crate::console::Failure;

/// How often an idle server looks for a lost peer, for subscribers that have gone, and for values that reads have
/// left behind.
const TICK: Duration = Duration::from_millis(500);
/// Batches share an epoch only while their bodies add up to at most this many bytes. Larger batches gain nothing by
/// sharing.
const SHARED_BYTES: usize = 1 << 20;

/// What the engine's thread shares with the others.
pub struct Links {
    pub limits: Limits,
    pub metrics: Arc<Metrics>,
    pub activity: Arc<Activity>,
    pub latest: watch::Sender<Option<Published>>,
    pub runtime: tokio::runtime::Handle,
}

struct Owner {
    engine: Engine,
    feeds: Feeds,
    published: Published,
    links: Links,
}

/// Starts the engine, and works until the queue is closed and empty or the engine has stopped.
pub fn own(options: Options, program: Batch, jobs: Receiver<Job>, links: Links) -> Result<(), Failure> {
    let (time, folder) = (Instant::now(), options.data_dir.clone());
    let mut engine = Engine::new(options)?;
    let recovered = engine.epoch();
    let start = recovered.map_or(if program.is_dump() { Start::FromDump } else { Start::Afresh }, Start::Recovered);
    let first = engine.start(program)?;
    log_warnings(&first.warnings);
    let history = History::begin(folder.as_deref(), start);
    let history = Arc::new(history.map_err(|error| Failure::io("write to the data folder", &error))?);
    let clock = Arc::new(Clock::new(history.clone(), first.epoch));
    links.runtime.spawn(clock.clone().run());
    let published = Published { snapshot: engine.snapshot()?, history, syntax: engine.syntax() };
    links.latest.send_replace(Some(published.clone()));
    links.metrics.note_ready(&first);
    let (recovered, seconds) = (recovered.is_some(), time.elapsed().as_secs_f64());
    info!(epoch = first.epoch, recovered, stored = first.stored, seconds, "ready");

    let feeds = Feeds::new(links.limits, clock, links.metrics.clone());
    let mut owner = Owner { engine, feeds, published, links };
    let outcome = owner.work(&jobs);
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
    fn work(&mut self, jobs: &Receiver<Job>) -> Result<(), Error> {
        let (mut last_tidied, mut is_tidying) = (Instant::now(), false);
        loop {
            match jobs.recv_timeout(if is_tidying { Duration::ZERO } else { TICK }) {
                Ok(first) => {
                    self.take([first].into_iter().chain(jobs.try_iter()).take(self.links.limits.queue).collect())
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
            if last_tidied.elapsed() >= TICK {
                self.feeds.find_idle();
                self.publish_snapshot();
                (last_tidied, is_tidying) = (Instant::now(), true);
            }
            is_tidying = is_tidying && self.feeds.end_some(&mut self.engine);
            self.engine.health()?;
        }
    }

    fn take(&mut self, jobs: Vec<Job>) {
        self.links.metrics.queued.sub(jobs.len() as i64);
        let (mut commits, mut bytes, mut subscriptions) = (Vec::new(), 0, Vec::new());
        for job in jobs {
            match job {
                Job::Subscribe(request, reply) => subscriptions.push((request, reply)),
                Job::Commit(commit, reply) => {
                    // A batch with a condition must come first in its epoch.
                    if bytes + commit.room.num_permits() > SHARED_BYTES || commit.condition.is_some() {
                        self.commit(std::mem::take(&mut commits));
                        bytes = 0;
                    }
                    if let Err(refusal) = self.published.require(commit.condition.as_deref()) {
                        reply.send(Err(refusal));
                        continue;
                    }
                    // It must also come last, or its client would take the new ETag for that of its own changes alone.
                    bytes += if commit.condition.is_some() { SHARED_BYTES + 1 } else { commit.room.num_permits() };
                    commits.push((commit, reply));
                }
            }
        }
        self.commit(commits);
        subscriptions.into_iter().for_each(|(request, reply)| self.subscribe(request, reply));
    }

    fn commit(&mut self, commits: Vec<(Commit, Reply<Accepted>)>) {
        if commits.is_empty() {
            return;
        }
        let (interrupt, clients) = (Interrupt::new(), commits.iter().map(|(_, reply)| reply.client.clone()).collect());
        let _running = self.links.activity.begin(Kind::Batch, &interrupt, clients);
        self.engine.set_interrupt(interrupt);
        let (batches, waiting): (Vec<_>, Vec<_>) =
            commits.into_iter().map(|(it, reply)| (it.batch, (reply, it.room))).unzip();
        let (mut epoch, outcomes) = (self.published.epoch(), self.engine.commit_together(batches));
        self.publish_snapshot();
        let mut epochs = Vec::new();
        for (outcome, (reply, _room)) in outcomes.into_iter().zip(waiting) {
            if let Ok(receipt) = &outcome {
                log_warnings(&receipt.warnings);
                if std::mem::replace(&mut epoch, receipt.changes.epoch) != receipt.changes.epoch {
                    self.note_epoch(epochs.push_mut(receipt.changes.clone()));
                }
            }
            self.links.metrics.note_batch(outcome.as_ref().err());
            let accepted =
                |receipt: Receipt| Accepted { etag: self.published.history.etag(receipt.changes.epoch), receipt };
            reply.send(outcome.map(accepted).map_err(Into::into));
        }
        epochs.iter().for_each(|changes| self.feeds.publish(changes));
    }

    fn subscribe(&mut self, request: Subscription, reply: Reply<Joined>) {
        if !reply.client.has_left() {
            let interrupt = Interrupt::new().with_timeout(self.links.limits.read_timeout);
            let _running = self.links.activity.begin(Kind::Subscription, &interrupt, vec![reply.client.clone()]);
            self.engine.set_interrupt(interrupt);
            reply.send(self.feeds.subscribe(&mut self.engine, request));
        }
    }

    /// If the engine has stopped, reads are refused from now on, since they might miss a batch that was acknowledged.
    fn publish_snapshot(&mut self) {
        let latest = self.engine.snapshot().ok().map(|snapshot| {
            self.published.snapshot = snapshot;
            self.published.clone()
        });
        self.links.latest.send_replace(latest);
    }

    fn note_epoch(&self, changes: &Changes) {
        debug!(changes.epoch, changes.inserted, changes.retracted, seconds = changes.elapsed.as_secs_f64(), "epoch");
        log_warnings(&changes.warnings);
        self.links.metrics.note_epoch(changes);
    }
}
