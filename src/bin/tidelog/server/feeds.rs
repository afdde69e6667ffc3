//! The subscriptions, kept by the engine's thread. Subscribers to equal queries share one *feed*, so each event is
//! rendered only once.
//!
//! A subscriber joins between two epochs, so there is no gap or overlap between its snapshot and its first event. A
//! feed keeps its latest events, and outlives its last subscriber for a while, so that a client that reconnects can
//! resume. An epoch costs only the feeds that it changes.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use axum::body::Bytes;
use tidelog::{Changes, Engine, Watch};
use tracing::warn;

use super::Limits;
use super::answers::{self, Form, Shown};
use super::clock::Clock;
use super::connections::Hangup;
use super::mailbox::Mailbox;
use super::metrics::Metrics;
use super::refusal::Refusal;

const LINGER: Duration = Duration::from_secs(10);
const KEPT_BYTES: usize = 256 << 10;
/// Ending feeds takes the engine's thread for about this long at most, before it looks for other work.
const SLICE: Duration = Duration::from_millis(10);

/// A query, or `None` for all visible facts.
type Topic = Option<Watch>;

struct Feed {
    subscribers: Vec<Weak<Mailbox>>,
    last_wanted: Instant,
    /// Each event with changes after the epoch `since`, with its epoch.
    kept: VecDeque<(u64, Bytes)>,
    kept_bytes: usize,
    since: u64,
}

/// A request for a stream of events.
pub struct Subscription {
    pub query: Option<String>,
    pub last_id: Option<String>,
    pub hangup: Hangup,
}

pub struct Joined {
    pub mailbox: Arc<Mailbox>,
    /// An epoch with its id and its facts, unless the stream resumes.
    pub start: Option<(u64, String, Shown)>,
}

pub struct Feeds {
    feeds: HashMap<Topic, Feed>,
    /// The feeds that had no subscriber at the last look, from the one that was wanted last to the one that has been
    /// idle for longest.
    idle: Vec<Topic>,
    clock: Arc<Clock>,
    limits: Limits,
    metrics: Arc<Metrics>,
}

impl Feeds {
    pub fn new(limits: Limits, clock: Arc<Clock>, metrics: Arc<Metrics>) -> Feeds {
        Feeds { feeds: HashMap::new(), idle: Vec::new(), clock, limits, metrics }
    }

    /// Adds a subscriber. It resumes if the feed still has all events since the subscriber's last one.
    pub fn subscribe(&mut self, engine: &mut Engine, request: Subscription) -> Result<Joined, Refusal> {
        if self.metrics.subscribers.get() as usize >= self.limits.subscribers {
            return Err(Refusal::overloaded("the server has as many subscribers as --max-subscribers allows"));
        }
        if self.feeds.len() >= self.limits.subscribers && !self.end_one(engine, Duration::ZERO) {
            self.find_idle();
            self.end_one(engine, Duration::ZERO);
        }
        let topic = request.query.as_deref().map(|atom| engine.watch(atom)).transpose()?;
        let (epoch, form) = (self.clock.epoch(), if topic.is_some() { Form::Query } else { Form::Visible });
        if topic.is_none() {
            engine.set_list_changes(true);
        }
        let (subscribers, kept) = Default::default();
        let new = Feed { subscribers, last_wanted: Instant::now(), kept, kept_bytes: 0, since: epoch };
        let feed = self.feeds.entry(topic).or_insert(new);
        let seen = request.last_id.and_then(|id| self.clock.history.epoch_of(&id));
        let seen = seen.filter(|seen| (feed.since..=epoch).contains(seen));
        let start = match (seen, &request.query) {
            (Some(_), _) => None,
            (None, Some(atom)) => Some(Shown::Answer(engine.query(atom)?)),
            (None, None) => Some(Shown::Visible(engine.visible()?)),
        };
        let (seen, open) = (seen.unwrap_or(epoch), self.metrics.subscribers.clone());
        let mailbox = Arc::new(Mailbox::new(request.hangup, self.clock.clone(), (seen, form), open));
        let missed = feed.kept.range(feed.kept.partition_point(|(epoch, _)| *epoch <= seen)..);
        missed.for_each(|(epoch, event)| _ = mailbox.post(*epoch, event, usize::MAX));
        feed.subscribers.push(Arc::downgrade(&mailbox));
        self.metrics.feeds.set(self.feeds.len() as i64);
        Ok(Joined { mailbox, start: start.map(|facts| (epoch, self.clock.history.id(epoch), facts)) })
    }

    pub fn publish(&mut self, changes: &Changes) {
        for (watch, why) in &changes.ended {
            self.feeds.remove(&Some(watch.clone())).inspect(|feed| feed.end("query", why.message()));
        }
        let (epoch, id) = (changes.epoch, self.clock.history.id(changes.epoch));
        for (watch, own) in &changes.watched {
            self.post(Some(watch.clone()), epoch, || answers::query_event(&id, epoch, own));
        }
        if !changes.relations.is_empty() {
            self.post(None, epoch, || answers::visible_event(&id, changes));
        }
        self.clock.advance(epoch);
    }

    fn post(&mut self, topic: Topic, epoch: u64, event: impl FnOnce() -> Bytes) {
        let Some(feed) = self.feeds.get_mut(&topic) else { return };
        let event = event();
        feed.subscribers.retain(|mailbox| {
            let Some(mailbox) = mailbox.upgrade() else { return true };
            let keeps_up = mailbox.post(epoch, &event, self.limits.backlog_bytes);
            if !keeps_up {
                warn!(query = topic.as_ref().map(Watch::to_string), epoch, "dropped a slow subscriber");
                self.metrics.dropped.inc();
            }
            keeps_up
        });
        feed.keep(epoch, event);
    }

    /// Forgets the subscribers that have gone, and notes the feeds that have none.
    pub fn find_idle(&mut self) {
        self.metrics.feeds.set(self.feeds.len() as i64);
        let mut idle = Vec::new();
        for (topic, feed) in &mut self.feeds {
            if !feed.subscribers.is_empty() {
                feed.last_wanted = Instant::now();
            }
            feed.subscribers.retain(|mailbox| mailbox.strong_count() > 0);
            idle.extend(feed.subscribers.is_empty().then(|| (std::cmp::Reverse(feed.last_wanted), topic.clone())));
        }
        idle.sort_by_key(|(time, _)| *time);
        self.idle = idle.into_iter().map(|(_, topic)| topic).collect();
    }

    /// Ends some of the feeds that nobody came back for. Returns whether there may be more.
    pub fn end_some(&mut self, engine: &mut Engine) -> bool {
        let start = Instant::now();
        while self.end_one(engine, LINGER) {
            if start.elapsed() > SLICE {
                return true;
            }
        }
        false
    }

    /// Ends the feed that has been idle for longest, if that is at least `linger`. Returns whether it did.
    fn end_one(&mut self, engine: &mut Engine, linger: Duration) -> bool {
        while let Some(topic) = self.idle.pop() {
            let Some(feed) = self.feeds.get(&topic).filter(|feed| feed.subscribers.is_empty()) else { continue };
            if feed.last_wanted.elapsed() < linger {
                self.idle.push(topic);
                break;
            }
            match &topic {
                Some(watch) if engine.unwatch(watch).is_err() => continue,
                Some(_) => {}
                None => engine.set_list_changes(false),
            }
            self.feeds.remove(&topic);
            self.metrics.feeds.set(self.feeds.len() as i64);
            return true;
        }
        false
    }

    pub fn end_all(&mut self, cause: &str) {
        self.feeds.drain().for_each(|(_, feed)| feed.end("stopping", cause));
    }
}

impl Feed {
    fn keep(&mut self, epoch: u64, event: Bytes) {
        self.kept_bytes += event.len();
        self.kept.push_back((epoch, event));
        while let Some((epoch, oldest)) = self.kept.pop_front_if(|_| self.kept_bytes > KEPT_BYTES) {
            (self.since, self.kept_bytes) = (epoch, self.kept_bytes - oldest.len());
        }
    }

    fn end(&self, reason: &str, cause: &str) {
        self.subscribers.iter().filter_map(Weak::upgrade).for_each(|mailbox| mailbox.end(reason, cause));
    }
}
