//! Stops work for reasons that lie outside it: its caller has cancelled it, its time is up, or memory is running out.
//!
//! No thread watches over the others. Whoever does the work asks a [`Ticker`] often, and the [`Guard`] once in each
//! tick. So a busy machine cannot delay the guard without delaying the work too.

pub mod memory;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use self::memory::{Growth, MemoryLimit, Usage};
use crate::Stop;

/// Stops a batch or a query, from another thread or at a deadline. Clones stop the same work.
#[derive(Clone, Debug, Default)]
pub struct Interrupt {
    is_cancelled: Arc<AtomicBool>,
    /// When the time is up, and how long it was.
    deadline: Option<(Instant, Duration)>,
    /// See [`cancelled_after`].
    checks_left: Option<u64>,
}

/// An interrupt that is cancelled at a given check. With it, tests stop an engine with lowered thresholds at any point.
pub fn cancelled_after(checks: u64) -> Interrupt {
    Interrupt { checks_left: Some(checks), ..Interrupt::default() }
}

impl Interrupt {
    /// An interrupt that stops nothing until it is cancelled.
    pub fn new() -> Interrupt {
        Interrupt::default()
    }

    /// A clone that also stops its work once `timeout` has passed from now. An earlier deadline stays.
    pub fn with_timeout(&self, timeout: Duration) -> Interrupt {
        let deadlines = [self.deadline, Instant::now().checked_add(timeout).map(|end| (end, timeout))];
        Interrupt { deadline: deadlines.into_iter().flatten().min(), ..self.clone() }
    }

    /// Stops the work in flight, and all later work that has this interrupt. It only sets a flag, so a signal handler
    /// may call it.
    pub fn cancel(&self) {
        self.is_cancelled.store(true, Relaxed);
    }

    /// Whether [`Interrupt::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
    }
}

/// Decides whether some work may go on. The default one always lets it.
#[derive(Debug, Default)]
pub struct Guard {
    memory: Option<MemoryLimit>,
    watched: Mutex<Watched>,
    last_room: Ticker,
}

// Nothing panics while the lock is held.
impl std::panic::RefUnwindSafe for Guard {}

#[derive(Debug, Default)]
struct Watched {
    interrupt: Option<Interrupt>,
    /// It is `None` until the work is first checked.
    growth: Option<Growth>,
}

impl Guard {
    pub fn new(memory: MemoryLimit) -> Guard {
        Guard { memory: Some(memory), ..Guard::default() }
    }

    /// Begins to watch a new piece of work.
    pub fn watch(&self, interrupt: Interrupt) {
        *self.watched.lock() = Watched { interrupt: Some(interrupt), growth: None };
    }

    /// Measures the growth of memory from now on. The processes of a cluster call it when an epoch begins.
    pub(crate) fn measure_afresh(&self) {
        self.watched.lock().growth = None;
    }

    pub fn check_interrupt(&self) -> Result<(), Stop> {
        match &mut self.watched.lock().interrupt {
            Some(Interrupt { checks_left: Some(left), .. }) => {
                left.checked_sub(1).map(|fewer| *left = fewer).ok_or(Stop::Cancelled)
            }
            Some(interrupt) if interrupt.is_cancelled() => Err(Stop::Cancelled),
            Some(Interrupt { deadline: Some((end, timeout)), .. }) if Instant::now() >= *end => {
                Err(Stop::Timeout(*timeout))
            }
            _ => Ok(()),
        }
    }

    /// Says why the work must stop, if it must. This takes some microseconds.
    pub fn check(&self) -> Result<(), Stop> {
        self.check_planned(0)
    }

    /// Like [`Guard::check`], for work that is about to take so many more bytes with no chance to stop.
    pub fn check_planned(&self, bytes: u64) -> Result<(), Stop> {
        self.check_interrupt()?;
        let Some((limit, now)) = self.memory.and_then(|limit| Some((limit, Usage::now()?))) else { return Ok(()) };
        let mut watched = self.watched.lock();
        let growth = watched.growth.get_or_insert(Growth::starting_at(now));
        growth.note(now);
        limit.check_growth(*growth, bytes)
    }

    /// Fails if the process holds too much memory to take in more. After a success, it does not look again for a tick.
    pub fn check_room(&self) -> Result<(), Stop> {
        let limit = self.memory.filter(|_| self.last_room.has_ticked());
        limit.map_or(Ok(()), MemoryLimit::check_room).inspect_err(|_| self.last_room.0.store(0, Relaxed))
    }
}

/// Tells, in a few nanoseconds, whether a few milliseconds have passed.
#[derive(Debug, Default)]
pub struct Ticker(AtomicU64);

impl Ticker {
    /// Whether a new tick has begun since the last call.
    #[inline]
    pub fn has_ticked(&self) -> bool {
        let now = tick();
        self.0.load(Relaxed) != now && self.0.swap(now, Relaxed) != now
    }
}

#[cfg(target_os = "linux")]
#[inline]
fn tick() -> u64 {
    let mut time = std::mem::MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: the call writes only to `time`, which is a valid `timespec` with or without that.
    let time = unsafe {
        libc::clock_gettime(libc::CLOCK_MONOTONIC_COARSE, time.as_mut_ptr());
        time.assume_init()
    };
    (time.tv_sec as u64) << 10 | time.tv_nsec as u64 >> 21
}

#[cfg(not(target_os = "linux"))]
fn tick() -> u64 {
    static START: std::sync::LazyLock<Instant> = std::sync::LazyLock::new(Instant::now);
    START.elapsed().as_millis() as u64 / 2
}
