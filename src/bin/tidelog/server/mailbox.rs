//! The events that wait for one subscriber. Posting never blocks: a subscriber who falls too far behind is dropped.
//!
//! Only events with changes are posted. The stream fills the gaps between them with empty ones, as far as the clock
//! goes. It reads the clock first, so it cannot miss an event that was posted before the clock advanced.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::body::Bytes;
use prometheus::IntGauge;
use serde_json::json;
use tokio::sync::{Notify, watch};

use super::answers::Form;
use super::clock::Clock;
use super::connections::Hangup;

/// Events are joined into one write until that has this many bytes.
const WRITE_BYTES: usize = 32 << 10;

pub struct Mailbox {
    contents: Mutex<Contents>,
    arrived: Arc<Notify>,
    hangup: Hangup,
    clock: Arc<Clock>,
    form: Form,
    /// Counts the mailboxes whose streams have not ended.
    open: IntGauge,
}

struct Contents {
    /// Each event with its epoch.
    events: VecDeque<(u64, Bytes)>,
    bytes: usize,
    /// The first epoch for which the stream has had no event.
    next: u64,
    has_ended: bool,
}

impl Mailbox {
    /// A mailbox for the events after the epoch `seen`.
    pub fn new(hangup: Hangup, clock: Arc<Clock>, (seen, form): (u64, Form), open: IntGauge) -> Mailbox {
        open.inc();
        let contents = Mutex::new(Contents { events: VecDeque::new(), bytes: 0, next: seen + 1, has_ended: false });
        Mailbox { contents, arrived: Arc::default(), hangup, clock, form, open }
    }

    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().expect("no panic under this lock")
    }

    /// Queues an event. If more than `backlog` bytes are already unread, it ends the stream instead and returns false.
    /// The new event does not count towards the limit, so a single event may be of any size.
    pub fn post(&self, epoch: u64, event: &Bytes, backlog: usize) -> bool {
        let mut contents = self.contents();
        if contents.bytes > backlog {
            (contents.events, contents.bytes, contents.next) = (VecDeque::new(), 0, u64::MAX);
            drop(contents);
            self.end("slow", &format!("this subscriber fell more than {backlog} bytes behind"));
            return false;
        }
        contents.bytes += event.len();
        contents.events.push_back((epoch, event.clone()));
        if contents.events.len() == 1 {
            self.clock.wake_soon(self.arrived.clone());
        }
        true
    }

    pub fn end(&self, reason: &str, cause: &str) {
        let event = format!("event: end\ndata: {}\n\n", json!({"reason": reason, "cause": cause}));
        let mut contents = self.contents();
        contents.bytes += event.len();
        contents.events.push_back((self.clock.epoch() + 1, event.into()));
        if !std::mem::replace(&mut contents.has_ended, true) {
            self.open.dec();
        }
        self.arrived.notify_one();
        self.hangup.soon();
    }

    pub fn alarm(&self) -> watch::Receiver<u64> {
        self.clock.alarm()
    }

    /// Waits for the next events. Returns `None` once the stream has ended and all its events are read.
    pub async fn next(&self, alarm: &mut watch::Receiver<u64>) -> Option<Bytes> {
        loop {
            let latest = *alarm.borrow_and_update();
            if let Some(first) = self.take(latest) {
                let (mut bytes, mut events) = (first.as_ref()?.len(), Vec::from_iter(first));
                while bytes < WRITE_BYTES
                    && let Some(Some(more)) = self.take(latest)
                {
                    bytes += more.len();
                    events.push(more);
                }
                return Some(if events.len() == 1 { events.remove(0) } else { events.concat().into() });
            }
            tokio::select! {
                () = self.arrived.notified() => {}
                _ = alarm.changed() => {}
            }
        }
    }

    /// What [`Mailbox::next`] gives, if it need not wait. Empty events go as far as the epoch `latest`.
    fn take(&self, latest: u64) -> Option<Option<Bytes>> {
        let mut contents = self.contents();
        let end = match contents.events.front() {
            Some(&(epoch, _)) => epoch,
            None if contents.has_ended => return Some(None),
            None => latest + 1,
        };
        if contents.next < end {
            let (events, next) = self.clock.empty_events(contents.next..end, self.form);
            contents.next = next;
            return Some(Some(events));
        }
        let (epoch, event) = contents.events.pop_front()?;
        (contents.bytes, contents.next) = (contents.bytes - event.len(), epoch + 1);
        Some(Some(event))
    }
}

impl Drop for Mailbox {
    fn drop(&mut self) {
        if !self.contents().has_ended {
            self.open.dec();
        }
    }
}
