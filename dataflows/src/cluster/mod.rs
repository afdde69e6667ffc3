//! Several processes: the connections that timely's cluster mode runs over, and one dictionary for all.
//!
//! Each pair of processes greets before timely gets the socket, so a mismatch is an error and not a garbled message.

mod link;
mod remote;

use std::io::{self, Write};
use std::net::{Shutdown, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};
use std::{panic, thread};

use bincode::Options;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::{CommsGuard, initialize_networking_from_sockets};
use timely::communication::{AllocatorBuilder, Hooks};

use self::link::Link;
use self::remote::Remote;
use crate::runtime::{Failure, InterpreterKind};
use crate::tuned::CODEC;
use crate::values::Dictionary;

/// How long the processes may take to find each other.
const RENDEZVOUS: Duration = Duration::from_secs(60);
const GREETING_TIME: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_millis(20);

#[derive(Clone)]
pub struct Place {
    pub threads: usize,
    pub process: usize,
    pub addresses: Vec<String>,
    pub zerocopy: bool,
}

/// What two processes tell each other, after a line of text that names the build. That line comes first so that any two
/// versions can tell that they differ.
#[derive(Serialize, Deserialize)]
struct Greeting {
    process: usize,
    processes: usize,
    threads: usize,
    for_dictionary: bool,
    kind: InterpreterKind,
}

pub struct Cluster {
    /// Timely's sending and receiving threads.
    guard: CommsGuard,
    sockets: Vec<TcpStream>,
    workers_left: Arc<OnceLock<()>>,
}

impl Cluster {
    /// Closes the connections once the workers have ended. After a failure it cuts them, so that the other processes
    /// fail too.
    pub fn leave(self, failure: &Failure) {
        self.workers_left.get_or_init(|| ());
        if failure.get().is_none() {
            // Dropping the guard waits for the goodbyes. If a peer is lost just now, its link records that.
            let _ = panic::catch_unwind(panic::AssertUnwindSafe(|| drop(self.guard)));
        } else {
            std::mem::forget(self.guard);
        }
        self.sockets.iter().for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
    }
}

/// Connects to all other processes. In any but process 0, it replaces `kind` and `dictionary` with process 0's.
pub fn join(
    place: &Place,
    kind: &mut InterpreterKind,
    dictionary: &mut Arc<Dictionary>,
    failure: &Failure,
) -> Result<(Vec<AllocatorBuilder>, Cluster), String> {
    let deadline = Instant::now() + RENDEZVOUS;
    let address =
        |process: usize| place.addresses[process].trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    let (me, processes) = (place.process, place.addresses.len());
    let listen =
        || TcpListener::bind(address(me)).and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
    let listener = (me + 1 < processes).then(listen).transpose();
    let listener = listener.map_err(|error| format!("cannot listen on {}: {error}", address(me)))?;

    let mut sockets: Vec<Option<TcpStream>> = (0..processes).map(|_| None).collect();
    for (peer, for_dictionary) in (0..me).map(|peer| (peer, false)).chain((me > 0).then_some((0, true))) {
        let about = |error| format!("process {peer} at {}: {error}", address(peer));
        let socket = connect(address(peer), deadline).map_err(about)?;
        let greeting = greet(&socket, place, for_dictionary, *kind).map_err(about)?;
        if for_dictionary {
            *kind = greeting.kind;
            *dictionary = Arc::new(dictionary.following(Box::new(Remote::new(socket).map_err(about)?)));
        } else {
            sockets[peer] = Some(socket);
        }
    }
    let mut expected = (processes - me - 1) * if me == 0 { 2 } else { 1 };
    let (greeted, greetings) = mpsc::channel();
    while expected > 0 {
        match listener.as_ref().expect("not the last process").accept() {
            // Each greeting has a thread, so that a connection which says nothing holds up no other.
            Ok((socket, _)) => {
                let (greeted, place, kind) = (greeted.clone(), place.clone(), *kind);
                thread::spawn(move || greeted.send((greet(&socket, &place, false, kind), socket)).is_ok());
            }
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(format!("{}: {error}", address(me))),
            Err(_) => {}
        }
        if Instant::now() > deadline {
            let missing: Vec<_> = (me + 1..processes).filter(|&peer| sockets[peer].is_none()).collect();
            return Err(format!("processes {missing:?} did not connect within {} s", RENDEZVOUS.as_secs()));
        }
        let Ok((greeting, socket)) = greetings.recv_timeout(RETRY) else { continue };
        let greeting = match greeting {
            Ok(greeting) => greeting,
            Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                return Err(format!("a process that connected: {error}"));
            }
            // Not one of ours: a port scan, or a health check.
            Err(_) => continue,
        };
        expected -= 1;
        if greeting.for_dictionary {
            let dictionary = dictionary.clone();
            thread::spawn(move || remote::answer(socket, &dictionary));
        } else if greeting.process <= me || sockets[greeting.process].replace(socket).is_some() {
            return Err(format!("two processes were started with -p {}", greeting.process));
        }
    }

    let hooks = Hooks::default();
    let local = if place.zerocopy { ProcessBuilder::new_bytes_vector } else { ProcessBuilder::new_typed_vector };
    let local = local(place.threads, hooks.refill.clone(), hooks.spill.clone());
    let workers_left = Arc::<OnceLock<()>>::default();
    let start = || -> io::Result<_> {
        let link = |(peer, socket): (usize, &Option<TcpStream>)| {
            let link = |socket: &TcpStream| Link::new(socket.try_clone()?, peer, failure.clone(), workers_left.clone());
            socket.as_ref().map(link).transpose()
        };
        let links = sockets.iter().enumerate().map(link).collect::<io::Result<_>>()?;
        initialize_networking_from_sockets(local, links, me, place.threads, hooks)
    };
    let (builders, guard) = start().map_err(|error| format!("cannot start the cluster: {error}"))?;
    let cluster = Cluster { guard, sockets: sockets.into_iter().flatten().collect(), workers_left };
    Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), cluster))
}

fn connect(address: &str, deadline: Instant) -> io::Result<TcpStream> {
    let candidates: Vec<_> = address.to_socket_addrs()?.collect();
    let mut last = io::Error::other("the name has no address");
    while Instant::now() < deadline && !candidates.is_empty() {
        for candidate in &candidates {
            match TcpStream::connect_timeout(candidate, GREETING_TIME) {
                Ok(socket) => return Ok(socket),
                Err(error) => last = error,
            }
        }
        thread::sleep(RETRY);
    }
    Err(io::Error::new(last.kind(), format!("no answer within {} s: {last}", RENDEZVOUS.as_secs())))
}

/// Exchanges greetings, and returns the other side's. A mismatch is an error of kind `Unsupported`.
fn greet(mut socket: &TcpStream, place: &Place, for_dictionary: bool, kind: InterpreterKind) -> io::Result<Greeting> {
    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(RENDEZVOUS))?;
    let build = format!("tidelog {} ({CODEC} codec, {})", env!("CARGO_PKG_VERSION"), std::env::consts::ARCH);
    socket.write_all(format!("{build:79}\n").as_bytes())?;
    let mut theirs = [0; 80];
    io::Read::read_exact(&mut socket, &mut theirs)?;
    let theirs = String::from_utf8_lossy(&theirs);
    let mismatch = |what: String| Err(io::Error::new(io::ErrorKind::Unsupported, what));
    if !theirs.starts_with("tidelog ") {
        return Err(io::Error::other("it is not tidelog"));
    } else if theirs.trim_end() != build {
        return mismatch(format!(
            "the versions differ: it runs {}, and this is {build}",
            theirs.trim_end().escape_debug()
        ));
    }
    let (process, processes, threads) = (place.process, place.addresses.len(), place.threads);
    write(socket, &Greeting { process, processes, threads, for_dictionary, kind })?;
    let other: Greeting = read(socket)?;
    socket.set_read_timeout(None)?;
    if (other.processes, other.threads) != (processes, threads) || other.process >= processes {
        let theirs = format!("-n {} -w {}", other.processes, other.threads);
        return mismatch(format!("it was started with {theirs}, and this one with -n {processes} -w {threads}"));
    }
    Ok(other)
}

fn codec() -> impl Options {
    bincode::options().with_limit(1 << 30)
}

fn write(mut socket: &TcpStream, message: &impl Serialize) -> io::Result<()> {
    socket.write_all(&codec().serialize(message).map_err(io::Error::other)?)
}

fn read<T: DeserializeOwned>(socket: impl io::Read) -> io::Result<T> {
    codec().deserialize_from(socket).map_err(io::Error::other)
}
