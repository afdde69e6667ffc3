//! The server's Prometheus metrics, which can be read without asking the engine. No label holds text from a user.

use std::time::Duration;

use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry, TextEncoder,
};
use tidelog::{Changes, Error};

const SECONDS: [f64; 12] = [0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 60.0];

pub struct Metrics {
    registry: Registry,
    ready: IntGauge,
    epoch: IntGauge,
    visible: IntGauge,
    stored: IntGauge,
    changes: IntCounterVec,
    batches: IntCounterVec,
    epoch_seconds: Histogram,
    requests: IntCounterVec,
    request_seconds: HistogramVec,
    pub queued: IntGauge,
    pub subscribers: IntGauge,
    pub feeds: IntGauge,
    pub dropped: IntCounter,
}

fn enter<M: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<M>) -> M {
    let metric = metric.expect("a valid name");
    registry.register(Box::new(metric.clone())).expect("a new name");
    metric
}

impl Metrics {
    pub fn new() -> Metrics {
        let registry = Registry::new_custom(Some("tidelog".into()), None).expect("a valid prefix");
        let gauge = |name, help| enter(&registry, IntGauge::new(name, help));
        let counters =
            |name, help, labels: &[&str]| enter(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let times = |name, help| HistogramOpts::new(name, help).buckets(SECONDS.into());
        let epoch_seconds = times("epoch_seconds", "The time to check, compute and sync an epoch.");
        let request_seconds = times("http_request_seconds", "The time until an answer begins.");
        Metrics {
            ready: gauge("ready", "1 once the state is recovered or loaded."),
            epoch: gauge("epoch", "The last epoch."),
            visible: gauge("visible_facts", "Facts of outputs and standing queries."),
            stored: gauge("stored_facts", "All facts held after the last epoch."),
            changes: counters("changes_total", "Visible facts that came or went.", &["kind"]),
            batches: counters("batches_total", "Batches that were accepted or rejected.", &["outcome"]),
            epoch_seconds: enter(&registry, Histogram::with_opts(epoch_seconds)),
            requests: counters("http_requests_total", "Requests that were answered.", &["route", "status"]),
            request_seconds: enter(&registry, HistogramVec::new(request_seconds, &["route"])),
            queued: gauge("queued_requests", "Requests that wait for the engine."),
            subscribers: gauge("subscribers", "Open event streams."),
            feeds: gauge("subscribed_queries", "Distinct queries that are kept up for subscribers."),
            dropped: enter(&registry, IntCounter::new("dropped_subscribers_total", "Subscribers that were too slow.")),
            registry,
        }
    }

    pub fn is_ready(&self) -> bool {
        self.ready.get() == 1
    }

    pub fn note_ready(&self, first: &Changes) {
        self.note_state(first);
        self.ready.set(1);
    }

    pub fn note_epoch(&self, changes: &Changes) {
        self.note_state(changes);
        self.changes.with_label_values(&["inserted"]).inc_by(changes.inserted);
        self.changes.with_label_values(&["retracted"]).inc_by(changes.retracted);
        self.epoch_seconds.observe(changes.elapsed.as_secs_f64());
    }

    fn note_state(&self, changes: &Changes) {
        self.epoch.set(changes.epoch as i64);
        self.visible.set(changes.visible as i64);
        self.stored.set(changes.stored as i64);
    }

    /// Counts a batch, and logs why it was rejected.
    pub fn note_batch(&self, error: Option<&Error>) {
        self.batches.with_label_values(&[if error.is_some() { "rejected" } else { "accepted" }]).inc();
        if let Some(error) = error {
            tracing::info!(cause = error.message(), line = error.line(), "rejected a batch");
        }
    }

    pub fn note_request(&self, route: &'static str, status: &str, time: Duration) {
        self.requests.with_label_values(&[route, status]).inc();
        self.request_seconds.with_label_values(&[route]).observe(time.as_secs_f64());
    }

    pub fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).expect("every family has a metric")
    }
}
