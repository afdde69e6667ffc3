//! The events that wait for one subscriber. Posting never blocks: a subscriber who falls too far behind is dropped.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use axum::body::Bytes;
use serde_json::json;
use tokio::sync::Notify;

use super::connections::Hangup;

pub struct Mailbox {
    contents: Mutex<Contents>,
    arrived: Notify,
    hangup: Hangup,
}

#[derive(Default)]
struct Contents {
    events: VecDeque<Bytes>,
    bytes: usize,
    has_ended: bool,
}

impl Mailbox {
    pub fn new(hangup: Hangup) -> Mailbox {
        Mailbox { contents: Mutex::default(), arrived: Notify::new(), hangup }
    }

    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().expect("no panic under this lock")
    }

    /// Queues an event. If more than `backlog` bytes are already unread, it ends the stream instead and returns false.
    /// The new event does not count towards the limit, so a single event may be of any size.
    pub fn post(&self, event: &Bytes, backlog: usize) -> bool {
        let mut contents = self.contents();
        if contents.bytes > backlog {
            *contents = Contents::default();
            drop(contents);
            self.end("slow", &format!("this subscriber fell more than {backlog} bytes behind"));
            return false;
        }
        contents.bytes += event.len();
        contents.events.push_back(event.clone());
        self.arrived.notify_one();
        true
    }

    pub fn end(&self, reason: &str, cause: &str) {
        let event = format!("event: end\ndata: {}\n\n", json!({"reason": reason, "cause": cause}));
        let mut contents = self.contents();
        contents.bytes += event.len();
        contents.events.push_back(event.into());
        contents.has_ended = true;
        self.arrived.notify_one();
        self.hangup.soon();
    }

    /// Waits for the next event. Returns `None` once the stream has ended and all its events are read.
    pub async fn next(&self) -> Option<Bytes> {
        loop {
            {
                let mut contents = self.contents();
                if let Some(event) = contents.events.pop_front() {
                    contents.bytes -= event.len();
                    return Some(event);
                } else if contents.has_ended {
                    return None;
                }
            }
            self.arrived.notified().await;
        }
    }
}
