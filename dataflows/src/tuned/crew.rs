//! How the workers of a site divide a step: a stack of tasks that any of them takes from, and adds to.
//!
//! The first worker leads. It does small steps by itself, without touching the stack, and the others never hear of them.
//! So more workers cost a deep and narrow recursion nothing. The leader waits only for tasks that have been taken.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

/// How long a worker polls for a task before it sleeps. It polls because the next step often starts sooner than a
/// sleeping thread could wake.
const PATIENCE: Duration = Duration::from_micros(400);

pub struct Crew<T> {
    /// How many workers besides the leader take tasks.
    helpers: usize,
    tasks: Mutex<Vec<T>>,
    waiting: AtomicUsize,
    running: AtomicUsize,
    asleep: AtomicUsize,
    alarm: Condvar,
    /// The workers that take no tasks sleep on this, until they are dismissed.
    dismissal: Condvar,
    /// Set if a worker has panicked during a task.
    is_broken: AtomicBool,
}

/// A guard that a worker holds while it runs a task.
pub struct Running<'a, T>(&'a Crew<T>);

impl<T> Drop for Running<'_, T> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.is_broken.store(true, SeqCst);
        }
        self.0.running.fetch_sub(1, SeqCst);
    }
}

impl<T> Crew<T> {
    pub fn new(helpers: usize) -> Crew<T> {
        let (tasks, waiting, running, asleep, alarm, dismissal, is_broken) = Default::default();
        Crew { helpers, tasks, waiting, running, asleep, alarm, dismissal, is_broken }
    }

    pub fn helpers(&self) -> usize {
        self.helpers
    }

    /// Whether so few tasks are waiting that a helper could use another.
    #[inline]
    pub fn wants_work(&self) -> bool {
        self.waiting.load(Relaxed) < self.helpers.min(2)
    }

    #[inline]
    pub fn has_tasks(&self) -> bool {
        self.waiting.load(SeqCst) > 0
    }

    /// Adds tasks to the stack, and wakes helpers for them. The last task is taken first.
    pub fn add(&self, new: impl IntoIterator<Item = T>) {
        let mut tasks = self.tasks.lock();
        tasks.extend(new);
        let waiting = tasks.len();
        self.waiting.store(waiting, SeqCst);
        drop(tasks);
        for _ in 0..self.asleep.load(SeqCst).min(waiting) {
            self.alarm.notify_one();
        }
    }

    pub fn take(&self) -> Option<(T, Running<'_, T>)> {
        let mut tasks = self.has_tasks().then(|| self.tasks.lock())?;
        let task = tasks.pop()?;
        self.running.fetch_add(1, SeqCst);
        self.waiting.store(tasks.len(), SeqCst);
        Some((task, Running(self)))
    }

    /// The leader waits here. Returns true when there is a task that it `can_take`, or false when there is none and no
    /// task is running. If the wait is long, it calls `idle` repeatedly.
    pub fn wait_for_others(&self, can_take: impl Fn() -> bool, idle: impl Fn()) -> bool {
        let mut turns = 0;
        loop {
            if self.has_tasks() && can_take() {
                return true;
            }
            if self.running.load(SeqCst) == 0 {
                // While the lock is held no task can start, and every task that has ended has added all its new tasks.
                let tasks = self.tasks.lock();
                if self.running.load(SeqCst) == 0 {
                    assert!(!self.is_broken.load(SeqCst), "another worker died at its task");
                    return !tasks.is_empty() && can_take();
                }
            }
            turns += 1;
            if turns < 4096 {
                std::hint::spin_loop();
            } else {
                idle();
                std::thread::yield_now();
            }
        }
    }

    /// A helper polls here until there is a task that it `can_take`. Returns false if none comes soon.
    pub fn poll(&self, can_take: impl Fn() -> bool) -> bool {
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            for _ in 0..64 {
                if self.has_tasks() && can_take() {
                    return true;
                }
                std::hint::spin_loop();
            }
        }
        false
    }

    /// A helper sleeps here until tasks are added, or for at most `longest`. Returns true if it was woken, or if a task
    /// that it `can_take` was already waiting.
    pub fn sleep(&self, longest: Duration, can_take: impl Fn() -> bool) -> bool {
        let mut tasks = self.tasks.lock();
        self.asleep.fetch_add(1, SeqCst);
        let is_called = !tasks.is_empty() && can_take() || !self.alarm.wait_for(&mut tasks, longest).timed_out();
        self.asleep.fetch_sub(1, SeqCst);
        is_called
    }

    /// A worker that takes no tasks sleeps here, for at most `longest`.
    pub fn rest(&self, longest: Duration) {
        self.dismissal.wait_for(&mut self.tasks.lock(), longest);
    }

    pub fn wake_all(&self) {
        self.dismissal.notify_all();
        self.alarm.notify_all();
    }
}
