//! The worker threads, behind an interface that names neither timely nor a thread.
//!
//! Worker 0 takes one epoch at a time from the caller. The other workers do what their interpreter tells them, and end
//! when worker 0 does. A worker that dies records why, and the others then exit, so nobody waits for it.

use std::any::Any;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use timely::communication::{WorkerGuards, initialize_from};
use timely::worker::Worker;
use timely::{CommunicationConfig, WorkerConfig};

use crate::cluster::{self, Cluster};
use crate::differential::{self, Differential};
use crate::guard::Guard;
use crate::tuned::{Settings, Tuned};
use crate::values::Dictionary;

/// More threads than this are surely a slip of the keyboard.
const MAX_THREADS: usize = 1024;
/// How long a thread with a core to itself polls before it sleeps, since waking costs about as much as a small epoch.
/// The thread spins rather than yields, because on a busy machine yielding gives away a whole time slice.
const PATIENCE: Duration = Duration::from_micros(50);
/// How often a thread that sleeps during an epoch checks whether a worker has died.
pub(crate) const CHECK_EVERY: Duration = Duration::from_millis(100);
/// The stack size of a worker. It is large because comparing or copying a deeply nested record recurses.
const STACK: usize = 64 << 20;

/// How the workers are laid out over threads and processes.
#[derive(Clone, Debug)]
pub struct Layout {
    communication: CommunicationConfig,
    worker: WorkerConfig,
    /// How long the caller and worker 0 poll for each other.
    patience: Duration,
}

impl Layout {
    /// A layout of `workers` threads, unless timely's own command-line `arguments` say otherwise.
    pub fn new(workers: usize, arguments: &[String]) -> Result<Layout, String> {
        let mut options = getopts::Options::new();
        timely::Config::install_options(&mut options);
        let given = options.parse(arguments).map_err(|error| error.to_string())?;
        if let Some(stray) = given.free.first() {
            return Err(format!("timely has no use for the argument `{stray}`"));
        }
        let workers = (!given.opt_present("w")).then(|| format!("-w{workers}"));
        let all = options.parse(arguments.iter().cloned().chain(workers)).map_err(|error| error.to_string())?;
        let number =
            |name: &str, default| all.opt_get_default(name, default).map_err(|error| format!("-{name}: {error}"));
        let (threads, process, processes): (usize, usize, usize) = (number("w", 1)?, number("p", 0)?, number("n", 1)?);
        if !(1..=MAX_THREADS).contains(&threads) || !(1..=MAX_THREADS).contains(&processes) {
            return Err(format!("the numbers of workers and of processes must be from 1 to {MAX_THREADS}"));
        }
        if process >= processes {
            return Err(format!("there is no process {process} among {processes}: they count from 0"));
        }
        let hostfile = all.opt_str("h").map(|file| format!("{file}: ")).unwrap_or_default();
        let communication = CommunicationConfig::from_matches(&all).map_err(|error| hostfile + &error)?;
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let patience = if cores > 1 { PATIENCE } else { Duration::ZERO };
        Ok(Layout { communication, worker: WorkerConfig::from_matches(&all)?, patience })
    }

    /// The number of sites, which are groups of workers that share their memory. Each process is one site, except that
    /// in a single process whose workers exchange bytes (timely's `-z`), each worker is one.
    pub fn sites(&self) -> usize {
        match &self.communication {
            CommunicationConfig::Thread | CommunicationConfig::Process(_) => 1,
            CommunicationConfig::ProcessBinary(threads) => *threads,
            CommunicationConfig::Cluster { addresses, .. } => addresses.len(),
        }
    }

    pub fn is_cluster(&self) -> bool {
        matches!(self.communication, CommunicationConfig::Cluster { .. })
    }

    /// Whether this is a process other than 0, which only lends its workers.
    pub fn is_follower(&self) -> bool {
        matches!(self.communication, CommunicationConfig::Cluster { process: 1.., .. })
    }
}

/// Why the workers have stopped for good. Only the first cause is kept.
pub(crate) type Failure = Arc<OnceLock<String>>;

/// Which interpreter the workers run, and how. In a cluster, process 0 decides.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum InterpreterKind {
    Tuned(Settings),
    Differential(differential::Limits),
}

/// What the workers of one process run, with all that they share.
pub(crate) trait Interpreter: Send + Sync {
    /// Runs one worker from start to end. It must return soon after `failure` is set.
    fn work(&self, worker: &mut Worker, failure: &Failure);

    /// How many facts rules have added in this process in the current epoch.
    fn facts_added(&self) -> u64;

    /// After a failure, wakes any worker that sleeps outside timely.
    fn dismiss(&self) {}
}

/// One process's share of the workers and sites, with its dictionary and guard.
pub(crate) struct Process {
    pub dictionary: Arc<Dictionary>,
    pub guard: Arc<Guard>,
    pub workers: usize,
    pub own_sites: Range<usize>,
    pub all_sites: usize,
}

/// Worker 0's end of the channels to a [`Dataflow`].
pub(crate) struct Caller<E, R> {
    epochs: Receiver<E>,
    reports: Sender<R>,
    patience: Duration,
}

impl<E, R> Caller<E, R> {
    /// Waits for the next epoch. Returns `None` once the dataflow has been dropped.
    pub fn next_epoch(&self) -> Option<E> {
        receive(&self.epochs, self.patience, None).ok()
    }

    /// A sender through which any thread can answer the caller.
    pub fn answers(&self) -> Sender<R> {
        self.reports.clone()
    }

    pub fn answer(&self, report: R) {
        // The caller may have given up, and then the channel of epochs is closed too.
        let _ = self.reports.send(report);
    }
}

/// Running workers, which answer each epoch `E` with a report `R`.
pub struct Dataflow<E, R> {
    epochs: Option<Sender<E>>,
    reports: Receiver<R>,
    patience: Duration,
    workers: Workers,
}

/// Runs the workers of a process other than 0, until process 0 ends. Only the user functors of `dictionary` are used.
pub fn follow(layout: Layout, dictionary: Arc<Dictionary>, guard: Arc<Guard>) -> Result<(), String> {
    let chosen = |process, kind| -> Arc<dyn Interpreter> {
        match kind {
            InterpreterKind::Tuned(settings) => Arc::new(Tuned::new(process, settings, None)),
            InterpreterKind::Differential(limits) => Arc::new(Differential::new(process, limits, None)),
        }
    };
    let mut workers = Workers::start(layout, InterpreterKind::Tuned(Settings::default()), dictionary, guard, chosen)?;
    workers.join(CHECK_EVERY);
    workers.failure.get().cloned().map_or(Ok(()), Err)
}

impl<E, R> Dataflow<E, R> {
    /// Starts the workers of process 0, which run `interpreter`. `kind` tells the other processes to run the same
    /// one.
    pub(crate) fn lead<I: Interpreter + 'static>(
        layout: Layout,
        kind: InterpreterKind,
        dictionary: Arc<Dictionary>,
        guard: Arc<Guard>,
        interpreter: impl FnOnce(Process, Caller<E, R>) -> I,
    ) -> Result<Self, String> {
        let ((epochs, requests), (answers, reports), patience) = (channel(), channel(), layout.patience);
        let caller = Caller { epochs: requests, reports: answers, patience };
        let workers =
            Workers::start(layout, kind, dictionary, guard, |process, _| Arc::new(interpreter(process, caller)))?;
        Ok(Dataflow { epochs: Some(epochs), reports, patience, workers })
    }

    /// Computes one epoch. After an error, the dataflow cannot be used again.
    pub fn run(&mut self, epoch: E) -> Result<R, String> {
        self.send(epoch)?;
        self.receive()
    }

    pub(crate) fn send(&mut self, epoch: E) -> Result<(), String> {
        self.health()?;
        // If worker 0 is gone, `receive` reports why.
        let _ = self.epochs.as_ref().expect("open until dropped").send(epoch);
        Ok(())
    }

    pub(crate) fn receive(&mut self) -> Result<R, String> {
        loop {
            match receive(&self.reports, self.patience, Some(CHECK_EVERY)) {
                Ok(report) => return Ok(report),
                Err(RecvTimeoutError::Timeout) => self.health()?,
                Err(RecvTimeoutError::Disconnected) => {
                    self.workers.join(PATIENCE);
                    return self.health().and(Err("the workers have stopped".to_owned()));
                }
            }
        }
    }

    /// Returns an error if a worker has died or a peer is lost.
    pub fn health(&self) -> Result<(), String> {
        self.workers.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// Returns a function that tells, on any thread, how many facts rules have added in this process in the current
    /// epoch.
    pub fn progress(&self) -> impl Fn() -> u64 + Send + Sync + use<E, R> {
        let interpreter = Arc::downgrade(&self.workers.interpreter);
        move || interpreter.upgrade().map_or(0, |interpreter| interpreter.facts_added())
    }
}

impl<E, R> Drop for Dataflow<E, R> {
    fn drop(&mut self) {
        self.epochs = None;
        self.workers.join(PATIENCE);
    }
}

/// Receives a message: polls for as long as `patience`, and then sleeps.
fn receive<T>(receiver: &Receiver<T>, patience: Duration, timeout: Option<Duration>) -> Result<T, RecvTimeoutError> {
    let start = Instant::now();
    while start.elapsed() < patience {
        match receiver.try_recv() {
            Ok(message) => return Ok(message),
            Err(_) => std::hint::spin_loop(),
        }
    }
    match timeout {
        Some(timeout) => receiver.recv_timeout(timeout),
        None => Ok(receiver.recv()?),
    }
}

struct Workers {
    threads: Option<WorkerGuards<()>>,
    interpreter: Arc<dyn Interpreter>,
    failure: Failure,
    cluster: Option<Cluster>,
}

impl Workers {
    /// Starts the threads of this process. In any process but 0, `kind` and `dictionary` are replaced by those of
    /// process 0.
    fn start(
        layout: Layout,
        mut kind: InterpreterKind,
        mut dictionary: Arc<Dictionary>,
        guard: Arc<Guard>,
        interpreter: impl FnOnce(Process, InterpreterKind) -> Arc<dyn Interpreter>,
    ) -> Result<Workers, String> {
        let (failure, all_sites) = (Failure::default(), layout.sites());
        let own_sites = match layout.communication {
            CommunicationConfig::Cluster { process, .. } => process..process + 1,
            _ => 0..all_sites,
        };
        let (builders, cluster) = match layout.communication {
            CommunicationConfig::Cluster { threads, process, addresses, zerocopy, .. } => {
                let place = cluster::Place { threads, process, addresses, zerocopy };
                let (builders, cluster) = cluster::join(&place, &mut kind, &mut dictionary, &failure)?;
                (builders, Some(cluster))
            }
            local => (local.try_build()?.0, None),
        };
        let interpreter =
            interpreter(Process { dictionary, guard, workers: builders.len(), own_sites, all_sites }, kind);
        let for_workers = (interpreter.clone(), failure.clone());
        let threads = initialize_from(builders, Box::new(()), move |allocator| {
            let (interpreter, failure) = &for_workers;
            // Without a clock, timely never parks.
            let work = || {
                let mut worker = Worker::new(layout.worker.clone(), allocator, Some(Instant::now()));
                // The worker outlives a panic, since dropping it while unwinding would make timely's threads panic too.
                if let Err(panic) = catch_unwind(AssertUnwindSafe(|| interpreter.work(&mut worker, failure))) {
                    failure.get_or_init(|| format!("a worker died: {}", describe(&*panic)));
                }
            };
            stacker::grow(STACK, work);
        });
        let threads = Some(threads.map_err(|error| format!("cannot start a worker: {error}"))?);
        Ok(Workers { threads, interpreter, failure, cluster })
    }

    fn join(&mut self, pause: Duration) {
        let Some(threads) = self.threads.take() else { return };
        // A worker that sleeps between epochs does not notice that another has died until it is woken.
        while !threads.guards().iter().all(JoinHandle::is_finished) {
            if self.failure.get().is_some() {
                self.interpreter.dismiss();
                threads.guards().iter().for_each(|thread| thread.thread().unpark());
            }
            thread::sleep(pause);
        }
        if let Some(Err(panic)) = threads.join().into_iter().find(Result::is_err) {
            self.failure.get_or_init(|| format!("a worker died: {panic}"));
        }
        if let Some(cluster) = self.cluster.take() {
            cluster.leave(&self.failure);
        }
    }
}

fn describe(panic: &dyn Any) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("for an unknown reason")
}
