//! Child processes that end with their owner, and servers on a port that the system chose.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value as Json, json};

use crate::client::{Client, PATIENCE, Reply, escape};

pub struct Process {
    pub child: Child,
    lines: Receiver<String>,
    log: String,
}

/// Waits, for a bounded time, until `found` gives something.
#[track_caller]
pub fn eventually<T>(mut found: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = found() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "it did not happen in time");
        thread::sleep(Duration::from_millis(10));
    }
}

impl Process {
    pub fn spawn(command: &mut Command) -> Process {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let (stderr, (sender, lines)) = (BufReader::new(child.stderr.take().unwrap()), channel());
        thread::spawn(move || stderr.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Process { child, lines, log: String::new() }
    }

    /// The next line of the log with this message.
    #[track_caller]
    pub fn logged(&mut self, message: &str) -> Json {
        loop {
            let line = self.lines.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("no {message:?} in:\n{}", self.log));
            self.log += &format!("{line}\n");
            match serde_json::from_str::<Json>(&line) {
                Ok(entry) if entry["message"] == message => return entry,
                _ => {}
            }
        }
    }

    pub fn signal(&self, name: &str) {
        let kill = Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status();
        assert!(kill.unwrap().success());
    }

    /// Waits for it to end with `status`, having said all of `words` and without a panic. Returns all that it said.
    #[track_caller]
    pub fn ends(mut self, status: i32, words: &[&str]) -> String {
        let ended = eventually(|| self.child.try_wait().unwrap());
        let log = self.log.clone() + &self.lines.iter().map(|line| line + "\n").collect::<String>();
        assert_eq!(ended.code(), Some(status), "{log}");
        assert!(words.iter().all(|word| log.contains(word)) && !log.contains("panicked"), "{words:?} not in:\n{log}");
        log
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Server {
    pub process: Process,
    pub address: SocketAddr,
}

impl Server {
    /// Runs a `serve` command, and returns once it listens.
    #[track_caller]
    pub fn listening(command: &mut Command) -> Server {
        let mut process = Process::spawn(command.args(["--listen", "127.0.0.1:0"]));
        let address = process.logged("listening")["address"].as_str().unwrap().parse().unwrap();
        Server { process, address }
    }

    #[track_caller]
    pub fn ready(command: &mut Command) -> Server {
        let mut server = Server::listening(command);
        server.process.logged("ready");
        server
    }

    pub fn client(&self) -> Client {
        Client::connect(self.address).unwrap()
    }

    pub fn request(&self, line: &str, headers: &[&str], body: impl AsRef<[u8]>) -> Reply {
        self.client().request(line, headers, body.as_ref()).unwrap()
    }

    pub fn get(&self, target: &str) -> Reply {
        self.request(&format!("GET {target}"), &[], "")
    }

    pub fn post(&self, batch: impl AsRef<[u8]>) -> Reply {
        self.request("POST /v1/changes", &[], batch)
    }

    #[track_caller]
    pub fn commit(&self, batch: &str) -> u64 {
        self.post(batch).json(200)["epoch"].as_u64().unwrap()
    }

    #[track_caller]
    pub fn rows(&self, atom: &str) -> Json {
        self.get(&format!("/v1/query?q={}", escape(atom))).json(200)["rows"].take()
    }

    /// The value of a series, such as `subscribers`.
    pub fn metric(&self, series: &str) -> Json {
        let (text, start) = (self.get("/metrics").body, format!("tidelog_{series} "));
        text.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok()).unwrap_or(json!(0))
    }

    #[track_caller]
    pub fn stop(self) -> String {
        self.process.signal("TERM");
        self.process.ends(0, &["stopped"])
    }
}
