//! The commands that keep running: `serve` with its data folder, clusters, and `repl`.
#![cfg(unix)]

mod client;
mod cluster;
mod durability;
mod events;
mod functors;
mod library;
mod limits;
mod process;
mod reads;
mod repl;
mod routes;
mod walkthrough;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use self::process::{Process, Server};

const TIDELOG: &str = env!("CARGO_BIN_EXE_tidelog");

const PATHS: &str = "
    .decl edge(x: number, y: number)
    edge(1, 2). edge(2, 3).
    path(x, y) :- edge(x, y).
    path(x, z) :- edge(x, y), path(y, z).";

/// A scratch folder in which commands run.
struct Scratch(tempfile::TempDir);

impl Scratch {
    /// With `program` as p.dl.
    fn with(program: &str) -> Scratch {
        let scratch = Scratch(tempfile::tempdir().unwrap());
        scratch.write("p.dl", program);
        scratch
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(&self.0)
            .env_remove("TIDELOG_TOKEN")
            .env_remove("TIDELOG_READ_TOKEN")
            .stdin(Stdio::null())
            .stdout(Stdio::null());
        command
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(TIDELOG);
        command.args(arguments.split_whitespace());
        command
    }

    #[track_caller]
    fn serve(&self, arguments: &str) -> Server {
        Server::ready(&mut self.command(&format!("serve {arguments}")))
    }

    /// Checks that `serve` does not start.
    #[track_caller]
    fn refuses(&self, arguments: &str, words: &[&str]) {
        Process::spawn(&mut self.command(&format!("serve {arguments} --listen 127.0.0.1:0"))).ends(1, words);
    }

    /// The output of a command that ends with `status`, having said all of `words`.
    #[track_caller]
    fn run(&self, arguments: &str, input: &str, status: i32, words: &[&str]) -> String {
        self.write("stdin", input);
        let (stdin, stdout) = (fs::File::open(self.path("stdin")), fs::File::create(self.path("stdout")));
        Process::spawn(self.command(arguments).stdin(stdin.unwrap()).stdout(stdout.unwrap())).ends(status, words);
        fs::read_to_string(self.path("stdout")).unwrap()
    }
}
