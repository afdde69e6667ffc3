//! Several processes: the connections that timely's cluster mode runs over, and one dictionary for all.
//!
//! Each pair of processes greets before timely gets the socket, so a mismatch is an error and not a garbled message.
//! Process 0 alone gives out words. Each other process asks it over a second connection, which a thread of its own
//! answers, so a worker that waits there waits for no other worker.

use std::io::{self, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};
use std::{panic, thread};

use bincode::Options;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::{CommsGuard, initialize_networking_from_sockets};
use timely::communication::{AllocatorBuilder, Hooks};

use crate::runtime::{Choice, Failure, describe};
use crate::tuned::CODEC;
use crate::values::{Authority, Dictionary, Entry, Fault, Word};

/// How long the processes may take to find each other.
const RENDEZVOUS: Duration = Duration::from_secs(60);
const GREETING_TIME: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_millis(20);

pub struct Place {
    pub threads: usize,
    pub process: usize,
    pub addresses: Vec<String>,
    pub zerocopy: bool,
}

/// It follows a line of text that names the build, so that any two versions can tell that they differ.
#[derive(Serialize, Deserialize)]
struct Greeting {
    process: usize,
    processes: usize,
    threads: usize,
    for_dictionary: bool,
    choice: Choice,
}

pub struct Cluster {
    guard: CommsGuard,
    sockets: Vec<TcpStream>,
}

impl Cluster {
    /// After a failure it cuts the connections, so that the other processes fail too.
    pub fn leave(self, failure: &Failure) {
        if failure.get().is_none() {
            // If a peer is lost just now, the hook records it.
            let _ = panic::catch_unwind(panic::AssertUnwindSafe(|| drop(self.guard)));
        } else {
            std::mem::forget(self.guard);
        }
        self.sockets.iter().for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
        WATCHERS.lock().retain(|other| !Arc::ptr_eq(other, failure));
    }
}

/// Connects to all other processes. In any but process 0, it replaces `choice` and `dictionary` with process 0's.
pub fn join(
    place: &Place,
    choice: &mut Choice,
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
        let greeting = greet(&socket, place, for_dictionary, *choice).map_err(about)?;
        if for_dictionary {
            *choice = greeting.choice;
            *dictionary = Arc::new(dictionary.following(Box::new(Remote(Mutex::new(BufReader::new(socket))))));
        } else {
            sockets[peer] = Some(socket);
        }
    }
    let mut expected = (processes - me - 1) * if me == 0 { 2 } else { 1 };
    while expected > 0 {
        let socket = match listener.as_ref().expect("not the last process").accept() {
            Ok((socket, _)) => socket,
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(format!("{}: {error}", address(me))),
            Err(_) if Instant::now() < deadline => {
                thread::sleep(RETRY);
                continue;
            }
            Err(_) => {
                let missing: Vec<_> = (me + 1..processes).filter(|&peer| sockets[peer].is_none()).collect();
                return Err(format!("processes {missing:?} did not connect within {} s", RENDEZVOUS.as_secs()));
            }
        };
        let greeting = match greet(&socket, place, false, *choice) {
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
            thread::spawn(move || answer(socket, &dictionary));
        } else if greeting.process <= me || sockets[greeting.process].replace(socket).is_some() {
            return Err(format!("two processes were started with -p {}", greeting.process));
        }
    }

    watch_for_lost_peers(failure);
    let hooks = Hooks::default();
    let local = if place.zerocopy { ProcessBuilder::new_bytes_vector } else { ProcessBuilder::new_typed_vector };
    let local = local(place.threads, hooks.refill.clone(), hooks.spill.clone());
    let copies = sockets.iter().flatten().map(TcpStream::try_clone).collect::<io::Result<_>>();
    let started = copies
        .and_then(|copies| Ok((copies, initialize_networking_from_sockets(local, sockets, me, place.threads, hooks)?)));
    let (sockets, (builders, guard)) = started.map_err(|error| format!("cannot start the cluster: {error}"))?;
    Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Cluster { guard, sockets }))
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

/// A mismatch is an error of kind `Unsupported`.
fn greet(mut socket: &TcpStream, place: &Place, for_dictionary: bool, choice: Choice) -> io::Result<Greeting> {
    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    // A machine that vanishes closes nothing, so ask after it.
    let keepalive =
        socket2::TcpKeepalive::new().with_time(Duration::from_secs(10)).with_interval(Duration::from_secs(2));
    socket2::SockRef::from(socket).set_tcp_keepalive(&keepalive)?;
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
    write(socket, &Greeting { process, processes, threads, for_dictionary, choice })?;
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

#[derive(Serialize, Deserialize)]
enum Question {
    WordOf(Entry),
    EntryAt(usize),
    OrdOf(Word),
}

struct Remote(Mutex<BufReader<TcpStream>>);

impl Remote {
    fn ask<T: DeserializeOwned>(&self, question: &Question) -> T {
        let socket = &mut *self.0.lock();
        let answer = write(socket.get_ref(), question).and_then(|()| read(socket));
        answer.unwrap_or_else(|error| panic!("process 0 does not answer: {error}"))
    }
}

impl Authority for Remote {
    fn word_of(&self, entry: &Entry) -> Word {
        self.ask(&Question::WordOf(entry.clone()))
    }

    fn entry_at(&self, position: usize) -> Entry {
        self.ask(&Question::EntryAt(position))
    }

    fn ord_of(&self, word: Word) -> Result<Word, Fault> {
        self.ask(&Question::OrdOf(word))
    }
}

/// Until the other process closes the connection.
fn answer(socket: TcpStream, dictionary: &Dictionary) -> io::Result<()> {
    let mut questions = BufReader::new(&socket);
    loop {
        match read(&mut questions)? {
            Question::WordOf(entry) => write(&socket, &dictionary.word_of(&entry))?,
            Question::EntryAt(position) => write(&socket, &dictionary.entry_at(position))?,
            Question::OrdOf(word) => write(&socket, &dictionary.ord_of(word))?,
        }
    }
}

/// The clusters that this process is part of.
static WATCHERS: Mutex<Vec<Failure>> = Mutex::new(Vec::new());

/// Timely tells of a lost peer by panics in its threads. This turns them into one recorded failure.
fn watch_for_lost_peers(failure: &Failure) {
    static HOOK: Once = Once::new();
    WATCHERS.lock().push(failure.clone());
    HOOK.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            let (thread, cause) = (thread::current(), describe(panic.payload()));
            let name = thread.name().unwrap_or_default();
            let peer = name.strip_prefix("timely:recv-").or(name.strip_prefix("timely:send-"));
            let watchers = WATCHERS.lock().clone();
            if let Some(peer) = peer {
                let cause = cause.trim_start_matches("timely communication error: ");
                watchers
                    .iter()
                    .for_each(|failure| drop(failure.set(format!("lost process {peer} of the cluster: {cause}"))));
            } else if !name.starts_with("timely:work-") || watchers.is_empty() {
                previous(panic);
            }
        }));
    });
}
