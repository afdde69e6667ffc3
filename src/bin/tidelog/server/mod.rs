//! An engine behind HTTP.
//!
//! One thread owns the engine and takes jobs from a bounded queue, so a read always falls between two epochs. Another
//! serves the connections. The engine's thread never waits for a client.

mod answers;
mod body;
mod connections;
mod feeds;
mod guard;
mod mailbox;
mod metrics;
mod owner;
mod page;
mod queue;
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

use self::connections::Signals;
pub use self::guard::Guard;
use self::metrics::Metrics;
use self::queue::Queue;
use crate::STACK;
use crate::console::Failure;

/// How long clients get to read their last answers once the engine has finished.
const GRACE: Duration = Duration::from_secs(5);
/// The most threads that parse large bodies and write large answers.
const HELPERS: usize = 4;

#[derive(Clone, Copy)]
pub struct Limits {
    pub body_bytes: usize,
    pub queue: usize,
    pub subscribers: usize,
    pub backlog_bytes: usize,
}

pub struct Settings {
    pub address: SocketAddr,
    pub guard: Guard,
    pub limits: Limits,
}

/// Serves until a signal asks it to stop, or the engine fails.
pub fn serve(settings: Settings, options: Options, program: Batch) -> Result<(), Failure> {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().max_blocking_threads(HELPERS).thread_stack_size(STACK).build();
    let runtime = runtime.map_err(|error| Failure::io("start the server", &error))?;
    let outcome = runtime.block_on(run(settings, options, program));
    runtime.shutdown_background();
    outcome
}

async fn run(Settings { address, guard, limits }: Settings, options: Options, program: Batch) -> Result<(), Failure> {
    let mut signals = Signals::new().map_err(|error| Failure::io("watch for signals", &error))?;
    let listen = async { TcpListener::bind(address).await.and_then(|it| io::Result::Ok((it.local_addr()?, it))) };
    let (address, listener) = listen.await.map_err(|error| Failure::io(format_args!("listen on {address}"), &error))?;
    info!(%address, needs_token = guard.needs_token(), "listening");

    let metrics = Arc::new(Metrics::new());
    let (queue, jobs) = Queue::new(limits.queue, metrics.clone());
    let (queue, (finish, mut finished)) = (Arc::new(queue), oneshot::channel());
    let own = {
        let metrics = metrics.clone();
        move || drop(finish.send(owner::own(options, program, jobs, limits, &metrics)))
    };
    let thread = std::thread::Builder::new().name("engine".into()).stack_size(STACK).spawn(own);
    thread.map_err(|error| Failure::io("start a thread", &error))?;

    let (stop, stopping) = watch::channel(false);
    let router = routes::router(queue.clone(), metrics.clone(), guard, limits);
    tokio::spawn(connections::accept(listener, router, limits, stopping));

    let outcome = tokio::select! {
        outcome = &mut finished => outcome,
        signal = signals.next() => {
            info!(signal, "stopping");
            let was_ready = metrics.is_ready();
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
