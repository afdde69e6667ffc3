//! The work in flight. It is watched from the connections' thread, which reports work that takes long, and cancels work
//! that nobody waits for.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::{Duration, Instant};

use tidelog::Interrupt;
use tracing::warn;

const LOOK_EVERY: Duration = Duration::from_millis(100);
/// A batch whose client has left is still applied if it takes less than this, since some clients never wait.
const ORPHAN_GRACE: Duration = Duration::from_secs(1);
/// After a signal to stop, work that takes long is cancelled once this has passed.
const STOP_GRACE: Duration = Duration::from_secs(2);
/// Work is logged when it has taken this long, and again each time that doubles.
const FIRST_WARNING: Duration = Duration::from_secs(5);

/// A request holds this for as long as its client waits.
#[derive(Default)]
pub struct Presence(Arc<()>);

/// Tells whether the client of a request still waits.
#[derive(Clone)]
pub struct Client(Weak<()>);

impl Presence {
    pub fn client(&self) -> Client {
        Client(Arc::downgrade(&self.0))
    }
}

impl Client {
    pub fn has_left(&self) -> bool {
        self.0.strong_count() == 0
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Batch,
    /// The first answer of a subscription, which the engine's thread computes too.
    Subscription,
    Read,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Kind::Batch => "batch",
            Kind::Subscription => "subscription",
            Kind::Read => "read",
        }
    }
}

struct Work {
    kind: Kind,
    start: Instant,
    interrupt: Interrupt,
    clients: Vec<Client>,
    next_warning: Duration,
}

#[derive(Default)]
struct State {
    /// By number, and so from the oldest to the newest.
    running: BTreeMap<u64, Work>,
    count: u64,
    stopping_since: Option<Instant>,
}

pub struct Activity {
    state: Mutex<State>,
    stuck_after: Duration,
}

/// Work counts as running until this is dropped.
pub struct Running(Arc<Activity>, u64);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.state().running.remove(&self.1);
    }
}

impl Activity {
    pub fn new(stuck_after: Duration) -> Activity {
        Activity { state: Mutex::default(), stuck_after }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("no panic under this lock")
    }

    /// Notes work that `interrupt` can stop, and that `clients` wait for.
    pub fn begin(self: &Arc<Self>, kind: Kind, interrupt: &Interrupt, clients: Vec<Client>) -> Running {
        let (state, next_warning) = (&mut *self.state(), FIRST_WARNING.min(self.stuck_after));
        state.count += 1;
        state.running.insert(
            state.count,
            Work { kind, start: Instant::now(), interrupt: interrupt.clone(), clients, next_warning },
        );
        Running(self.clone(), state.count)
    }

    /// How much work of a kind is running, and for how long the oldest has.
    pub fn running(&self, kind: Kind) -> (usize, Duration) {
        let state = self.state();
        let own = state.running.values().filter(|work| work.kind == kind);
        (own.clone().count(), own.map(|work| work.start.elapsed()).next().unwrap_or_default())
    }

    /// For how long the engine's thread has been at its present work, and whether that counts as stuck.
    pub fn engine(&self) -> (Duration, bool) {
        let busy = self.running(Kind::Batch).1.max(self.running(Kind::Subscription).1);
        (busy, busy > self.stuck_after)
    }

    pub fn note_stopping(&self) {
        self.state().stopping_since.get_or_insert_with(Instant::now);
    }

    pub async fn watch(self: Arc<Self>) {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let state = &mut *self.state();
            let is_late = state.stopping_since.is_some_and(|since| since.elapsed() > STOP_GRACE);
            for work in state.running.values_mut() {
                let (time, kind) = (work.start.elapsed(), work.kind.name());
                let is_orphan =
                    work.clients.iter().all(Client::has_left) && (work.kind != Kind::Batch || time > ORPHAN_GRACE);
                if (is_orphan || is_late && time > LOOK_EVERY) && !work.interrupt.is_cancelled() {
                    let reason = if is_orphan { "its client has left" } else { "the server is stopping" };
                    warn!(kind, seconds = time.as_secs_f64(), reason, "cancelling");
                    work.interrupt.cancel();
                } else if time > work.next_warning {
                    warn!(kind, seconds = time.as_secs_f64(), stuck = time > self.stuck_after, "still running");
                    work.next_warning *= 2;
                }
            }
        }
    }
}
