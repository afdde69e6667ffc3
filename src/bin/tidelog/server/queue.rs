//! The bounded queue between the connections and the engine's thread.

use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::sync::{Arc, Mutex};

use axum::http::StatusCode;
use tidelog::{Batch, Error, Receipt};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::metrics::Metrics;
use super::owner::Owner;
use super::refusal::Refusal;

pub struct Commit {
    pub batch: Batch,
    /// The batch's share of the memory for bodies, as one permit for each byte. It is held until the batch is accepted
    /// or rejected, even if the client goes away.
    pub room: OwnedSemaphorePermit,
    pub reply: oneshot::Sender<Result<Receipt, Error>>,
}

pub enum Job {
    Commit(Commit),
    Read(Box<dyn FnOnce(&mut Owner) + Send>),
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

    pub async fn commit(&self, batch: Batch, room: OwnedSemaphorePermit) -> Result<Receipt, Refusal> {
        let (reply, outcome) = oneshot::channel();
        self.push(Job::Commit(Commit { batch, room, reply }))?;
        Ok(outcome.await.map_err(|_| unanswered())??)
    }

    /// Runs `read` between two epochs, unless its client has gone by then.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut Owner) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let (reply, outcome) = oneshot::channel();
        self.push(Job::Read(Box::new(|owner| {
            if !reply.is_closed() {
                let _ = reply.send(read(owner));
            }
        })))?;
        outcome.await.map_err(|_| unanswered())?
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
