//! An engine behind HTTP.
//!
//! One thread owns the engine and takes batches and subscriptions from a bounded queue. It never waits for a client or
//! for a read. Another thread serves the connections, and answers brief queries from the last epoch's snapshot. Longer
//! reads go to a pool of threads, which give way to those two.

mod activity;
mod answers;
mod body;
mod clock;
mod connections;
mod feeds;
mod guard;
mod history;
mod mailbox;
mod metrics;
mod owner;
mod page;
mod query;
mod queue;
mod reads;
mod refusal;
mod routes;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tidelog::{Batch, Options};
use tokio::net::TcpListener;
use tokio::sync::{oneshot, watch};
use tracing::{error, info};

use self::activity::Activity;
use self::body::Bodies;
use self::connections::Signals;
pub use self::guard::Guard;
use self::metrics::Metrics;
use self::owner::Links;
use self::queue::Queue;
use self::reads::Reads;
use self::routes::Server;
use crate::console::{Failure, STACK};

/// How long clients get to read their last answers once the engine has finished.
const GRACE: Duration = Duration::from_secs(5);
/// The most threads for long reads. There are more than cores, so that a few slow reads cannot take them all.
const READ_THREADS: usize = 32;
/// The pool has some more, for large bodies and answers.
const POOL_THREADS: usize = READ_THREADS + 4;
/// Their stacks are smaller than [`STACK`], since together they count against any limit on address space.
const POOL_STACK: usize = if cfg!(debug_assertions) { 64 << 20 } else { 16 << 20 };
const JSON: &str = "application/json";

#[derive(Clone, Copy)]
pub struct Limits {
    pub body_bytes: usize,
    pub queue: usize,
    pub subscribers: usize,
    pub backlog_bytes: usize,
    pub read_timeout: Duration,
    pub stuck_after: Duration,
}

pub struct Settings {
    pub address: SocketAddr,
    pub guard: Guard,
    pub limits: Limits,
}

/// Serves until a signal asks it to stop, or the engine fails.
pub fn serve(settings: Settings, options: Options, program: Batch) -> Result<(), Failure> {
    spare_address_space();
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime
        .enable_all()
        .max_blocking_threads(POOL_THREADS)
        .thread_stack_size(POOL_STACK)
        .on_thread_start(give_way)
        .build();
    let runtime = runtime.map_err(|error| Failure::io("start the server", &error))?;
    let outcome = runtime.block_on(run(settings, options, program));
    runtime.shutdown_background();
    outcome
}

/// Lowers the priority of this thread, and of any that it starts. Only Linux has a priority for each thread.
fn give_way() {
    #[cfg(target_os = "linux")]
    // SAFETY: it only changes how this thread is scheduled.
    unsafe {
        libc::nice(5)
    };
}

/// By default glibc reserves 64 MiB of address space for each thread that allocates, up to eight for each core. Under a
/// limit, that would be missing for facts.
fn spare_address_space() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the first call only fills in `limit`, and the second only tunes the allocator.
    unsafe {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        if libc::getrlimit(libc::RLIMIT_AS, &raw mut limit) == 0 && limit.rlim_cur != libc::RLIM_INFINITY {
            libc::mallopt(libc::M_ARENA_MAX, (limit.rlim_cur >> 29).clamp(2, 64) as libc::c_int);
        }
    }
}

async fn run(Settings { address, guard, limits }: Settings, options: Options, program: Batch) -> Result<(), Failure> {
    let mut signals = Signals::new().map_err(|error| Failure::io("watch for signals", &error))?;
    let listen = async { TcpListener::bind(address).await.and_then(|it| io::Result::Ok((it.local_addr()?, it))) };
    let (address, listener) = listen.await.map_err(|error| Failure::io(format_args!("listen on {address}"), &error))?;
    info!(%address, needs_token = guard.needs_token(), "listening");

    let metrics = Arc::new(Metrics::new());
    let (queue, jobs) = Queue::new(limits.queue, metrics.clone());
    let (queue, (finish, mut finished)) = (Arc::new(queue), oneshot::channel());
    let (activity, (latest, published)) = (Arc::new(Activity::new(limits.stuck_after)), watch::channel(None));
    tokio::spawn(activity.clone().watch());
    let runtime = tokio::runtime::Handle::current();
    let links = Links { limits, metrics: metrics.clone(), activity: activity.clone(), latest, runtime };
    let own = move || drop(finish.send(owner::own(options, program, jobs, links)));
    let thread = std::thread::Builder::new().name("engine".into()).stack_size(STACK).spawn(own);
    thread.map_err(|error| Failure::io("start a thread", &error))?;

    let (stop, stopping) = watch::channel(false);
    let router = routes::router(Server {
        queue: queue.clone(),
        reads: Reads::new(published, activity.clone(), limits),
        activity: activity.clone(),
        metrics: metrics.clone(),
        guard,
        bodies: Bodies::new(limits.body_bytes),
    });
    tokio::spawn(connections::accept(listener, router, limits, stopping));

    let outcome = tokio::select! {
        outcome = &mut finished => outcome,
        signal = signals.next() => {
            info!(signal, "stopping");
            let was_ready = metrics.is_ready();
            activity.note_stopping();
            queue.close();
            stop.send_replace(true);
            // The engine is still starting, so there is no need to wait for it. Nothing has been acknowledged yet, and
            // a data folder survives an exit at any moment.
            if !was_ready {
                return Ok(());
            }
            tokio::select! {
                outcome = &mut finished => outcome,
                signal = signals.next() => {
                    error!(signal, "stopped at once, with batches unanswered");
                    return Err(Failure::Reported);
                }
            }
        }
    };
    queue.close();
    stop.send_replace(true);
    let _ = tokio::time::timeout(GRACE, stop.closed()).await;
    match outcome {
        Ok(Ok(())) => {
            info!("stopped");
            Ok(())
        }
        Ok(Err(failure)) => Err(failure),
        Err(_) => {
            error!("the engine's thread died");
            Err(Failure::Reported)
        }
    }
}
