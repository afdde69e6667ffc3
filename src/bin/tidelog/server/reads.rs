//! Runs reads on the snapshot of the last epoch, without the engine's thread.
//!
//! That thread publishes an epoch before it acknowledges its batches, so a read sees every batch that was acknowledged
//! before the read began.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::header::{CONTENT_TYPE, ETAG, IF_MATCH};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use tidelog::{Interrupt, Snapshot, Syntax};
use tokio::sync::{Semaphore, watch};

use super::activity::{Activity, Kind, Presence};
use super::history::History;
use super::refusal::Refusal;
use super::{Limits, READ_THREADS};

/// An epoch as the engine's thread publishes it.
#[derive(Clone)]
pub struct Published {
    pub snapshot: Snapshot,
    pub history: Arc<History>,
    /// The syntax of the program that the server began with.
    pub syntax: Syntax,
}

pub struct Reads {
    latest: watch::Receiver<Option<Published>>,
    /// One permit for each read that may run or wait for a thread.
    places: Arc<Semaphore>,
    threads: Arc<Semaphore>,
    activity: Arc<Activity>,
    pub timeout: Duration,
}

impl Published {
    pub fn epoch(&self) -> u64 {
        self.snapshot.epoch().expect("the engine has started")
    }

    /// Fails if the request has an `If-Match` that names another epoch.
    pub fn require(&self, condition: Option<&str>) -> Result<(), Refusal> {
        if condition.is_none_or(|condition| self.history.matches(condition, self.epoch())) {
            return Ok(());
        }
        let cause = format!("If-Match does not name the last epoch, whose ETag is {}", self.history.etag(self.epoch()));
        Err(Refusal::new(StatusCode::PRECONDITION_FAILED, "precondition", cause))
    }

    pub fn respond(&self, kind: &'static str, body: impl Into<Body>) -> Response {
        let etag = [(ETAG, self.history.etag(self.epoch()))];
        ([(CONTENT_TYPE, kind)], [("tidelog-epoch", self.epoch())], etag, body.into()).into_response()
    }
}

/// The values of all `If-Match` headers as one list, if there is any.
pub fn condition(headers: &HeaderMap) -> Option<String> {
    let values = headers.get_all(IF_MATCH).iter().map(|value| value.to_str().unwrap_or_default().to_owned());
    values.reduce(|all, more| format!("{all},{more}"))
}

impl Reads {
    pub fn new(latest: watch::Receiver<Option<Published>>, activity: Arc<Activity>, limits: Limits) -> Reads {
        let [places, threads] = [limits.queue, READ_THREADS].map(|permits| Arc::new(Semaphore::new(permits)));
        Reads { latest, places, threads, activity, timeout: limits.read_timeout }
    }

    /// The last epoch. It waits until the engine has started.
    pub async fn latest(&self) -> Result<Published, Refusal> {
        let latest = self.latest.clone().wait_for(Option::is_some).await.map(|latest| latest.clone());
        latest.ok().flatten().ok_or_else(Refusal::stopping)
    }

    /// The last epoch, if the `If-Match` among `headers` allows it.
    pub async fn latest_for(&self, headers: &HeaderMap) -> Result<Published, Refusal> {
        let latest = self.latest().await?;
        latest.require(condition(headers).as_deref()).map(|()| latest)
    }

    /// Runs `read` on another thread. It is stopped after `timeout`, and when its client leaves.
    pub async fn run<T: Send + 'static>(
        &self,
        Published { snapshot, .. }: &Published,
        timeout: Duration,
        read: impl FnOnce(&Snapshot) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let place = self.places.clone().try_acquire_owned();
        let place = place.map_err(|_| Refusal::overloaded("too many reads are running or waiting"))?;
        let (presence, interrupt) = (Presence::default(), Interrupt::new().with_timeout(timeout));
        let running = self.activity.begin(Kind::Read, &interrupt, vec![presence.client()]);
        let thread = self.threads.clone().acquire_owned().await;
        let snapshot = snapshot.with_interrupt(interrupt);
        off_thread(move || {
            let _held = (place, running, thread);
            read(&snapshot)
        })
        .await?
    }
}

pub async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Refusal> {
    let failed =
        |error: tokio::task::JoinError| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", error.to_string());
    tokio::task::spawn_blocking(work).await.map_err(failed)
}
