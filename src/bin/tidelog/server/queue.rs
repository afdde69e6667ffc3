//! The bounded queue between the connections and the engine's thread.

use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::sync::{Arc, Mutex};

use axum::http::StatusCode;
use tidelog::{Batch, Receipt};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::activity::{Client, Presence};
use super::feeds::{Joined, Subscription};
use super::metrics::Metrics;
use super::refusal::Refusal;

pub struct Commit {
    pub batch: Batch,
    /// The batch's share of the memory for bodies, as one permit for each byte. It is held until the batch is accepted
    /// or rejected, even if the client goes away.
    pub room: OwnedSemaphorePermit,
    /// The value of the request's `If-Match`.
    pub condition: Option<String>,
}

pub struct Accepted {
    pub receipt: Receipt,
    pub etag: String,
}

/// Where the outcome of a job goes.
pub struct Reply<T> {
    pub client: Client,
    outcome: oneshot::Sender<Result<T, Refusal>>,
}

impl<T> Reply<T> {
    pub fn send(self, outcome: Result<T, Refusal>) {
        let _ = self.outcome.send(outcome);
    }
}

pub enum Job {
    Commit(Commit, Reply<Accepted>),
    Subscribe(Subscription, Reply<Joined>),
}

pub struct Queue {
    jobs: Mutex<Option<SyncSender<Job>>>,
    metrics: Arc<Metrics>,
}

impl Queue {
    pub fn new(length: usize, metrics: Arc<Metrics>) -> (Queue, Receiver<Job>) {
        let (sender, receiver) = sync_channel(length);
        (Queue { jobs: Mutex::new(Some(sender)), metrics }, receiver)
    }

    /// Closes the queue. The engine's thread finishes the jobs that are in it, and then ends.
    pub fn close(&self) {
        self.jobs.lock().expect("no panic under this lock").take();
    }

    /// Queues the job that `make` gives, and waits for its outcome.
    pub async fn submit<T>(&self, make: impl FnOnce(Reply<T>) -> Job) -> Result<T, Refusal> {
        let (presence, (outcome, answer)) = (Presence::default(), oneshot::channel());
        self.push(make(Reply { client: presence.client(), outcome }))?;
        answer.await.map_err(|_| unanswered())?
    }

    fn push(&self, job: Job) -> Result<(), Refusal> {
        let jobs = self.jobs.lock().expect("no panic under this lock");
        let jobs = jobs.as_ref().ok_or_else(Refusal::stopping)?;
        self.metrics.queued.inc();
        jobs.try_send(job).inspect_err(|_| self.metrics.queued.dec()).map_err(|error| match error {
            TrySendError::Full(_) => Refusal::overloaded("too many requests are waiting for the engine"),
            TrySendError::Disconnected(_) => Refusal::stopping(),
        })
    }
}

fn unanswered() -> Refusal {
    Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "stopped", "the engine stopped before it answered")
}
