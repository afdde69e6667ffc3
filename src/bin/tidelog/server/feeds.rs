//! The subscriptions, kept by the engine's thread. Subscribers to equal queries share one *feed*, so each event is
//! rendered only once.
//!
//! A subscriber joins between two epochs, so there is no gap or overlap between its snapshot and its first event. A
//! feed keeps its latest events, and outlives its last subscriber for a while, so that a client that reconnects can
//! resume.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use axum::body::Bytes;
use tidelog::{Changes, Engine, Facts, RelationChanges, Watch};
use tracing::warn;

use super::mailbox::Mailbox;
use super::metrics::Metrics;
use super::refusal::Refusal;
use super::{Limits, answers};

const LINGER: Duration = Duration::from_secs(10);
const HISTORY_BYTES: usize = 256 << 10;

/// A query, or `None` for all visible facts.
type Topic = Option<Watch>;

struct Feed {
    subscribers: Vec<Weak<Mailbox>>,
    last_wanted: Instant,
    /// The events of the latest epochs, without a gap.
    history: VecDeque<Bytes>,
    history_bytes: usize,
}

/// What a new subscriber gets before its first event.
pub struct Snapshot {
    pub id: String,
    pub epoch: u64,
    pub facts: Shown,
}

pub enum Shown {
    Answer(Facts),
    Visible(Vec<(String, Facts)>),
}

pub struct Feeds {
    feeds: HashMap<Topic, Feed>,
    /// The suffix after the epoch in an event's id. Without a data folder, a restarted server uses the same epochs
    /// again, so the suffix is random to tell the runs apart. With a data folder, it is empty.
    run: String,
    limits: Limits,
    metrics: Arc<Metrics>,
}

impl Feeds {
    pub fn new(limits: Limits, is_durable: bool, metrics: Arc<Metrics>) -> Feeds {
        let run = if is_durable { String::new() } else { format!("-{:08x}", RandomState::new().hash_one(()) as u32) };
        Feeds { feeds: HashMap::new(), run, limits, metrics }
    }

    /// Adds a subscriber. If the feed still has all events since `last_id`, they are put into the mailbox and this
    /// returns `None`. Otherwise it returns a snapshot.
    pub fn subscribe(
        &mut self,
        engine: &mut Engine,
        query: Option<&str>,
        last_id: Option<&str>,
        mailbox: &Arc<Mailbox>,
    ) -> Result<Option<Snapshot>, Refusal> {
        if self.count() >= self.limits.subscribers {
            return Err(Refusal::overloaded("the server has as many subscribers as --max-subscribers allows"));
        }
        if self.feeds.len() >= self.limits.subscribers {
            self.retire(engine, Duration::ZERO);
        }
        let topic = query.map(|atom| engine.watch(atom)).transpose()?;
        if topic.is_none() {
            engine.set_list_changes(true);
        }
        let new = || Feed {
            subscribers: Vec::new(),
            last_wanted: Instant::now(),
            history: VecDeque::new(),
            history_bytes: 0,
        };
        let (feed, epoch) = (self.feeds.entry(topic).or_insert_with(new), engine.epoch().unwrap_or(0));
        let seen = last_id.and_then(|id| id.strip_suffix(&self.run).unwrap_or(id).parse::<usize>().ok());
        let missed = seen.and_then(|seen| (epoch as usize).checked_sub(seen));
        let snapshot = match missed.and_then(|missed| feed.history.len().checked_sub(missed)) {
            Some(first) => {
                feed.history.range(first..).for_each(|event| _ = mailbox.post(event, usize::MAX));
                None
            }
            None => Some(match query {
                Some(atom) => Shown::Answer(engine.query(atom)?),
                None => Shown::Visible(engine.visible()?),
            }),
        };
        feed.subscribers.push(Arc::downgrade(mailbox));
        self.count();
        Ok(snapshot.map(|facts| Snapshot { id: format!("{epoch}{}", self.run), epoch, facts }))
    }

    pub fn publish(&mut self, changes: &Changes) {
        for (watch, why) in &changes.ended {
            self.feeds.remove(&Some(watch.clone())).inspect(|feed| feed.end("query", why.message()));
        }
        if self.feeds.is_empty() {
            return;
        }
        let (epoch, id) = (changes.epoch, format!("{}{}", changes.epoch, self.run));
        let watched: HashMap<&Watch, &RelationChanges> =
            changes.watched.iter().map(|(watch, own)| (watch, own)).collect();
        let unchanged = answers::query_event(&id, epoch, None);
        for (topic, feed) in &mut self.feeds {
            let event = match topic.as_ref().map(|watch| watched.get(watch)) {
                None => answers::visible_event(&id, changes),
                Some(None) => unchanged.clone(),
                Some(Some(own)) => answers::query_event(&id, epoch, Some(own)),
            };
            feed.subscribers.retain(|mailbox| {
                let Some(mailbox) = mailbox.upgrade() else { return false };
                let keeps_up = mailbox.post(&event, self.limits.backlog_bytes);
                if !keeps_up {
                    warn!(query = topic.as_ref().map(Watch::to_string), epoch, "dropped a slow subscriber");
                    self.metrics.dropped.inc();
                }
                keeps_up
            });
            feed.remember(event);
        }
    }

    /// Forgets the subscribers that have gone, and the feeds that nobody came back for.
    pub fn tidy(&mut self, engine: &mut Engine) {
        self.retire(engine, LINGER);
        self.count();
    }

    pub fn end_all(&mut self, cause: &str) {
        self.feeds.drain().for_each(|(_, feed)| feed.end("stopping", cause));
    }

    fn retire(&mut self, engine: &mut Engine, linger: Duration) {
        self.feeds.retain(|topic, feed| {
            if !feed.subscribers.is_empty() {
                feed.last_wanted = Instant::now();
                return true;
            }
            if feed.last_wanted.elapsed() < linger {
                return true;
            }
            match topic {
                Some(watch) => engine.unwatch(watch).is_err(),
                None => {
                    engine.set_list_changes(false);
                    false
                }
            }
        });
    }

    /// The number of subscribers who are still there. It also brings the metrics up to date.
    fn count(&mut self) -> usize {
        self.feeds.values_mut().for_each(|feed| feed.subscribers.retain(|mailbox| mailbox.strong_count() > 0));
        let count = self.feeds.values().map(|feed| feed.subscribers.len()).sum();
        self.metrics.subscribers.set(count as i64);
        self.metrics.feeds.set(self.feeds.len() as i64);
        count
    }
}

impl Feed {
    fn remember(&mut self, event: Bytes) {
        self.history_bytes += event.len();
        self.history.push_back(event);
        while self.history_bytes > HISTORY_BYTES {
            self.history_bytes -= self.history.pop_front().map_or(0, |oldest| oldest.len());
        }
    }

    fn end(&self, reason: &str, cause: &str) {
        self.subscribers.iter().filter_map(Weak::upgrade).for_each(|mailbox| mailbox.end(reason, cause));
    }
}
