use std::fmt::Write as _;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Stdio;

use serde_json::json;

use crate::events::Events;
use crate::process::{Process, eventually};
use crate::{PATHS, Scratch};

pub const CLUSTER: &str = "-n 2 --hostfile hosts";

/// Writes a host file with two ports that the system gave out just now.
pub fn cluster_with(program: &str) -> Scratch {
    let (scratch, listeners) = (Scratch::with(program), [0, 1].map(|_| TcpListener::bind("127.0.0.1:0").unwrap()));
    scratch.write("hosts", listeners.iter().map(|it| format!("{}\n", it.local_addr().unwrap())).collect::<String>());
    scratch
}

pub fn follower(scratch: &Scratch, arguments: &str) -> Process {
    Process::spawn(&mut scratch.command(&format!("{arguments} {CLUSTER} -p 1")))
}

#[test]
fn two_processes_print_the_stream_of_one() {
    let scratch = cluster_with(&format!(
        "{PATHS}
        .type Pair = [text: symbol, n: number]
        .decl name(n: number, text: symbol) .decl tag(p: Pair) .decl size(n: number, bytes: number)
        tag([cat(a, \"/\", b), x]) :- path(x, y), name(x, a), name(y, b).
        size(n, s) :- name(n, _), s = sum strlen(t) : {{ tag([t, n]) }}.
        .output size"
    ));
    // The names that come and go fill the dictionary several times over what sets off a sweep.
    let name = |round: usize, n| format!("name({n}, \"{round}-{n}-{}\").\n", "x".repeat(2000));
    let mut updates = "+edge(3, 4). +edge(4, 5). +edge(5, 1). commit.\n".to_owned();
    for round in 1..=16 {
        (1..=5).for_each(|n| write!(updates, "-{}+{}", name(round - 1, n), name(round, n)).unwrap());
        updates += match round % 8 {
            1 => "+.output tag\n",
            2 => "-path(x, z) :- edge(x, y), path(y, z).\n",
            3 => "+lone(cat(\"n\", to_string(x))) :- edge(x, _), !path(x, x). +?- lone(t).\n",
            4 => "-.output tag\n+path(x, z) :- edge(x, y), path(y, z).\n",
            5 => "commit.\n+up(0). +up(x + 1) :- up(x). +.output up\n",
            6 => "-?- lone(t).\n",
            _ => "",
        };
        updates += "commit.\n";
    }
    let run = "run p.dl --updates - --max-rounds 30";
    let alone = scratch.run(&format!("{run} -w 1"), &updates, 1, &["30 rounds"]);
    assert!(alone.contains("+lone(\"n5\").") && alone.contains("-tag([\"9-1-") && alone.ends_with("commit 17.\n"));
    for (engine, workers) in [("dataflow", 1), ("dataflow", 2), ("differential", 2)] {
        // The other process is told by process 0 which engine to run.
        let other = follower(&scratch, &format!("{run} -w {workers}"));
        let together =
            scratch.run(&format!("{run} --engine {engine} -w {workers} {CLUSTER} -p 0"), &updates, 1, &["30 rounds"]);
        assert!(together == alone, "the streams differ for {engine} on {workers} workers a process");
        assert_eq!(other.ends(0, &[]), "");
    }
}

#[test]
fn a_plain_run_works_on_two_processes() {
    let scratch = cluster_with(PATHS);
    let other = follower(&scratch, "run p.dl -w 1");
    let together = scratch.run(&format!("run p.dl -w 1 {CLUSTER} -p 0"), "", 0, &[]);
    assert_eq!((together, other.ends(0, &[])), (scratch.run("run p.dl", "", 0, &[]), String::new()));
}

#[test]
fn different_numbers_of_workers_end_both() {
    let scratch = cluster_with(PATHS);
    let other = follower(&scratch, "run p.dl -w 2");
    scratch.run(&format!("run p.dl -w 1 {CLUSTER} -p 0"), "", 1, &["started with -n 2 -w 2"]);
    other.ends(1, &["started with -n 2 -w 1"]);
}

#[test]
fn another_version_is_named() {
    let (scratch, listener) = (Scratch::with(PATHS), TcpListener::bind("127.0.0.1:0").unwrap());
    // The last process listens on nothing, so its line is not used.
    scratch.write("hosts", format!("{0}\n{0}\n", listener.local_addr().unwrap()));
    let other = follower(&scratch, "run p.dl -w 1");
    listener.set_nonblocking(true).unwrap();
    let (mut socket, _) = eventually(|| listener.accept().ok());
    socket.write_all(format!("{:79}\n", "tidelog 99.0.0").as_bytes()).unwrap();
    other.ends(1, &["the versions differ", "99.0.0"]);
}

#[test]
fn a_killed_peer_ends_a_run_that_waits_for_input() {
    for victim in [0, 1] {
        let scratch = cluster_with(&format!("{PATHS} .output path"));
        let other = follower(&scratch, "run p.dl -w 2");
        let mut command = scratch.command(&format!("run p.dl --updates - -w 2 {CLUSTER} -p 0"));
        let mut first = Process::spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()));
        let mut output = BufReader::new(first.child.stdout.take().unwrap()).lines();
        assert!(output.any(|line| line.unwrap() == "commit 0."));
        let (killed, survivor) = if victim == 0 { (first, other) } else { (other, first) };
        drop(killed);
        survivor.ends(1, &[&format!("lost process {victim}")]);
    }
}

#[test]
fn a_cluster_serves_recovers_and_notices_a_lost_peer_while_idle() {
    let scratch = cluster_with(PATHS);
    let start =
        || (follower(&scratch, "serve -w 1"), scratch.serve(&format!("p.dl --data-dir state -w 1 {CLUSTER} -p 0")));
    let (other, server) = start();
    server.commit("+edge(3, 4). +label(cat(\"n\", to_string(y))) :- path(1, y).");
    server.stop();
    other.ends(0, &[]);

    let (other, server) = start();
    let mut events = Events::open(&server, Some("label(t)"), None);
    assert_eq!(events.expect("snapshot")["rows"], json!([["n2"], ["n3"], ["n4"]]));
    drop(other);
    assert!(events.expect("end")["cause"].as_str().unwrap().contains("lost process 1"));
    server.process.ends(1, &["lost process 1"]);
}
