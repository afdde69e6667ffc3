//! The server's Prometheus metrics, which can be read without asking the engine. No label holds text from a user.

use std::time::{Duration, SystemTime};

use prometheus::core::Collector;
use prometheus::{
    Counter, Gauge, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec,
    Opts, Registry, TextEncoder,
};
use tidelog::{Changes, Error, ErrorKind};

use super::activity::{Activity, Kind};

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
    running: IntGaugeVec,
    oldest: GaugeVec,
    stuck: IntGauge,
    cancelled: IntCounter,
    started: SystemTime,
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
        let oldest = Opts::new("oldest_running_seconds", "For how long the oldest work of a kind has run.");
        let metrics = Metrics {
            ready: gauge("ready", "1 once the state is recovered or loaded."),
            epoch: gauge("epoch", "The last epoch."),
            visible: gauge("visible_facts", "Facts of outputs and standing queries."),
            stored: gauge("stored_facts", "All facts held after the last epoch."),
            changes: counters("changes_total", "Visible facts that came or went.", &["kind"]),
            batches: counters("batches_total", "Batches that were accepted or rejected.", &["outcome"]),
            epoch_seconds: enter(&registry, Histogram::with_opts(epoch_seconds)),
            requests: counters("http_requests_total", "Requests that were answered.", &["route", "status"]),
            request_seconds: enter(&registry, HistogramVec::new(request_seconds, &["route"])),
            running: enter(&registry, IntGaugeVec::new(Opts::new("running", "Work in flight."), &["kind"])),
            oldest: enter(&registry, GaugeVec::new(oldest, &["kind"])),
            stuck: gauge("stuck", "1 while the engine has been at one piece of work for longer than --stuck-after."),
            cancelled: enter(
                &registry,
                IntCounter::new("cancelled_batches_total", "Rejected batches that were cancelled."),
            ),
            started: SystemTime::now(),
            queued: gauge("queued_requests", "Requests that wait for the engine."),
            subscribers: gauge("subscribers", "Open event streams."),
            feeds: gauge("subscribed_queries", "Distinct queries that are kept up for subscribers."),
            dropped: enter(&registry, IntCounter::new("dropped_subscribers_total", "Subscribers that were too slow.")),
            registry,
        };
        // A series that appears only with its first event hides that event from `rate`.
        ["inserted", "retracted"].into_iter().for_each(|kind| metrics.changes.with_label_values(&[kind]).reset());
        ["accepted", "rejected"].into_iter().for_each(|outcome| metrics.batches.with_label_values(&[outcome]).reset());
        metrics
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
            self.cancelled.inc_by((error.kind() == ErrorKind::Cancelled).into());
            tracing::info!(cause = error.message(), line = error.line(), "rejected a batch");
        }
    }

    pub fn note_request(&self, route: &'static str, status: &str, time: Duration) {
        self.requests.with_label_values(&[route, status]).inc();
        self.request_seconds.with_label_values(&[route]).observe(time.as_secs_f64());
    }

    pub fn render(&self, activity: &Activity) -> String {
        for kind in [Kind::Batch, Kind::Subscription, Kind::Read] {
            let (count, oldest) = activity.running(kind);
            self.running.with_label_values(&[kind.name()]).set(count as i64);
            self.oldest.with_label_values(&[kind.name()]).set(oldest.as_secs_f64());
        }
        self.stuck.set(activity.engine().1.into());
        let families = [self.registry.gather(), self.of_process().gather()].concat();
        TextEncoder::new().encode_to_string(&families).expect("every family has a metric")
    }

    /// The metrics that Prometheus expects of every process. Only Linux tells those of memory and time.
    fn of_process(&self) -> Registry {
        let registry = Registry::new();
        let gauge = |name, help, value| enter(&registry, Gauge::new(name, help)).set(value);
        let started = self.started.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        gauge("process_start_time_seconds", "When the process started, since 1970.", started.as_secs_f64());
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        for (label, name) in [("VmRSS:", "process_resident_memory_bytes"), ("VmSize:", "process_virtual_memory_bytes")]
        {
            let kilobytes =
                status.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok());
            kilobytes.inspect(|kilobytes: &f64| gauge(name, "The size of the process.", kilobytes * 1024.0));
        }
        // After the name in parentheses, the twelfth and thirteenth fields are times in hundredths of a second.
        let stat = std::fs::read_to_string("/proc/self/stat").unwrap_or_default();
        if let Some((_, fields)) = stat.rsplit_once(") ") {
            let ticks: f64 = fields.split(' ').skip(11).take(2).filter_map(|field| field.parse::<f64>().ok()).sum();
            enter(&registry, Counter::new("process_cpu_seconds_total", "User and system time.")).inc_by(ticks / 100.0);
        }
        registry
    }
}
