//! Accepting connections, bounding what they may hold, and ending them.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore, watch};
use tokio::time::sleep;
use tracing::warn;

use super::Limits;

/// A connection is closed if the headers of its next request take longer than this to arrive.
const IDLE: Duration = Duration::from_secs(120);
/// The limit on a request's line and headers.
const MAX_HEAD_BYTES: usize = 64 << 10;
/// How long a subscriber whose stream has ended gets to read the last event, which says why.
const HANGUP_DELAY: Duration = Duration::from_secs(30);
/// How many connections are accepted beyond those that the queue and the subscribers can use. Any more wait in the
/// operating system's listen queue.
const SPARE_CONNECTIONS: usize = 1024;

/// A handle that closes the connection of a request after `HANGUP_DELAY`, even if its client reads nothing.
#[derive(Clone, Default)]
pub struct Hangup(Arc<Notify>);

impl Hangup {
    pub fn soon(&self) {
        self.0.notify_one();
    }
}

/// Accepts connections until `stopping` is true. Each connection holds a clone of `stopping` until it ends, so the
/// sender can tell when all have ended.
pub async fn accept(listener: TcpListener, router: Router, limits: Limits, mut stopping: watch::Receiver<bool>) {
    let places = Arc::new(Semaphore::new(limits.queue + limits.subscribers + SPARE_CONNECTIONS));
    loop {
        let next = async { (places.clone().acquire_owned().await, listener.accept().await) };
        let (place, accepted) = tokio::select! {
            next = next => next,
            _ = stopping.wait_for(|stop| *stop) => return,
        };
        match accepted {
            Ok((socket, _)) => {
                let served = converse(socket, router.clone(), stopping.clone());
                tokio::spawn(async move { (served.await, place) });
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                warn!(%error, "cannot accept a connection");
                sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

async fn converse(socket: TcpStream, router: Router, mut stopping: watch::Receiver<bool>) {
    let _ = socket.set_nodelay(true);
    let (hangup, router) = (Hangup::default(), TowerToHyperService::new(router));
    let service = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(hangup.clone());
        router.call(request)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(IDLE).max_header_size(MAX_HEAD_BYTES);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));
    let hung_up = async {
        hangup.0.notified().await;
        sleep(HANGUP_DELAY).await;
    };
    tokio::select! {
        _ = connection.as_mut() => return,
        () = hung_up => return,
        _ = stopping.wait_for(|stop| *stop) => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = connection.await;
}

/// The signals that ask the server to stop.
#[cfg(unix)]
pub struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    pub fn new() -> io::Result<Signals> {
        use tokio::signal::unix::{SignalKind, signal};
        // With a handler for `SIGXFSZ`, a write past the limit on file size fails with an error. Without one, the
        // signal would kill the process with no explanation.
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        Ok(Signals([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub async fn next(&mut self) -> &'static str {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => "SIGTERM",
            _ = interrupt.recv() => "SIGINT",
        }
    }
}

#[cfg(windows)]
pub struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    pub fn new() -> io::Result<Signals> {
        tokio::signal::windows::ctrl_c().map(Signals)
    }

    pub async fn next(&mut self) -> &'static str {
        self.0.recv().await;
        "Ctrl-C"
    }
}
