//! Wakes the streams of subscribers, and tells them of the epochs that changed nothing for them.
//!
//! Every subscriber gets an event for every epoch. If the engine's thread had to post each, a write would cost more with
//! every subscriber. So it posts only the events with changes, and sets this clock. Each stream fills its own gaps.
//!
//! Waking a stream costs a system call. So after waking some, the clock rests in proportion to their number. The first
//! event after a quiet time goes out at once, and under load each stream writes many at a time.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::Bytes;
use tokio::sync::{Notify, watch};

use super::answers::{self, Form};
use super::history::History;

/// The rest for each stream that was woken for changes, and for each that was woken for empty events.
const REST_FOR_CHANGES: Duration = Duration::from_micros(60);
const REST_FOR_NOTHING: Duration = Duration::from_micros(250);
/// The most empty events that are made at once.
const MOST_EMPTY: u64 = 4096;

/// The empty events of some epochs, end to end. Most streams want the same ones.
#[derive(Default)]
struct Empty {
    epochs: Range<u64>,
    text: Bytes,
    /// Where each event starts, and where the last one ends.
    bounds: Vec<usize>,
}

pub struct Clock {
    pub history: Arc<History>,
    epoch: AtomicU64,
    advanced: Notify,
    alarm: watch::Sender<u64>,
    /// The streams that have been posted changes, and are yet to be woken.
    due: Mutex<Vec<Arc<Notify>>>,
    posted: Notify,
    /// For each [`Form`], the empty events that were made last.
    empty: Mutex<[Empty; 2]>,
}

async fn rest(time: Duration) {
    // The timer would round anything shorter up.
    if time >= Duration::from_millis(1) {
        tokio::time::sleep(time).await;
    }
}

impl Clock {
    pub fn new(history: Arc<History>, epoch: u64) -> Clock {
        let (advanced, due, posted, empty) = Default::default();
        Clock { history, epoch: epoch.into(), advanced, alarm: watch::Sender::new(epoch), due, posted, empty }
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

    pub fn wake_soon(&self, stream: Arc<Notify>) {
        let mut due = self.due.lock().expect("no panic under this lock");
        due.push(stream);
        if due.len() == 1 {
            self.posted.notify_one();
        }
    }

    pub async fn run(self: Arc<Self>) {
        let for_changes = async {
            loop {
                self.posted.notified().await;
                let due = std::mem::take(&mut *self.due.lock().expect("no panic under this lock"));
                due.iter().for_each(|stream| stream.notify_one());
                rest(REST_FOR_CHANGES * due.len() as u32).await;
            }
        };
        let for_nothing = async {
            loop {
                self.advanced.notified().await;
                if *self.alarm.borrow() < self.epoch() {
                    self.alarm.send_replace(self.epoch());
                    rest(REST_FOR_NOTHING * self.alarm.receiver_count() as u32).await;
                }
            }
        };
        tokio::join!(for_changes, for_nothing);
    }

    /// The empty events of the first few of `epochs`, and the epoch after those.
    pub fn empty_events(&self, epochs: Range<u64>, form: Form) -> (Bytes, u64) {
        let empty = &mut self.empty.lock().expect("no panic under this lock")[form as usize];
        if !empty.epochs.contains(&epochs.start) {
            // Other streams may be somewhat further behind.
            let start = epochs.start.saturating_sub(if self.alarm.receiver_count() > 1 { 64 } else { 0 });
            let epochs = start..epochs.end.max(self.epoch() + 1).min(start + MOST_EMPTY);
            let (mut text, mut bounds) = (String::new(), vec![0]);
            for epoch in epochs.clone() {
                text += &answers::empty_event(&self.history.id(epoch), epoch, form);
                bounds.push(text.len());
            }
            *empty = Empty { epochs, text: text.into(), bounds };
        }
        let (end, bound) =
            (epochs.end.min(empty.epochs.end), |epoch: u64| empty.bounds[(epoch - empty.epochs.start) as usize]);
        (empty.text.slice(bound(epochs.start)..bound(end)), end)
    }
}
