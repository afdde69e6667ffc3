//! Tells subscribers of the epochs that changed nothing for them.
//!
//! Every subscriber gets an event for every epoch. If the engine's thread had to post each, a write would cost more with
//! every subscriber. So it only sets this clock, and each stream makes its own empty events. The more streams there are,
//! the less often they are woken for that, and the more events they then write at once.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::Bytes;
use tokio::sync::{Notify, watch};

use super::answers::{self, Form};
use super::history::History;

/// After waking the streams, the clock rests this long for each of them.
const REST_PER_STREAM: Duration = Duration::from_micros(250);

pub struct Clock {
    pub history: Arc<History>,
    epoch: AtomicU64,
    advanced: Notify,
    alarm: watch::Sender<u64>,
    /// The empty events that were made last. Most streams want the same ones.
    made: Mutex<Option<((Range<u64>, Form), Bytes)>>,
}

impl Clock {
    pub fn new(history: Arc<History>, epoch: u64) -> Clock {
        Clock {
            history,
            epoch: epoch.into(),
            advanced: Notify::new(),
            alarm: watch::Sender::new(epoch),
            made: Mutex::default(),
        }
    }

    /// The last epoch for which every event that is not empty has been posted.
    pub fn epoch(&self) -> u64 {
        self.epoch.load(SeqCst)
    }

    pub fn advance(&self, epoch: u64) {
        self.epoch.store(epoch, SeqCst);
        if self.alarm.receiver_count() > 0 {
            self.advanced.notify_one();
        }
    }

    /// A receiver that follows the epoch, some time behind.
    pub fn alarm(&self) -> watch::Receiver<u64> {
        let alarm = self.alarm.subscribe();
        self.advanced.notify_one();
        alarm
    }

    pub async fn run(self: Arc<Self>) {
        loop {
            self.advanced.notified().await;
            if *self.alarm.borrow() < self.epoch() {
                self.alarm.send_replace(self.epoch());
                tokio::time::sleep(REST_PER_STREAM * self.alarm.receiver_count() as u32).await;
            }
        }
    }

    pub fn empty_events(&self, epochs: Range<u64>, form: Form) -> Bytes {
        let (mut made, wanted) = (self.made.lock().expect("no panic under this lock"), (epochs.clone(), form));
        let make =
            || epochs.map(|epoch| answers::empty_event(&self.history.id(epoch), epoch, form)).collect::<String>();
        let events = made.take().filter(|(key, _)| *key == wanted).map_or_else(|| make().into(), |(_, events)| events);
        made.insert((wanted, events)).1.clone()
    }
}
