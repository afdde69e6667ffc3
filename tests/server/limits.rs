//! Work that would never end, or would take all memory, is stopped, and holds up nobody else.

use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use crate::Scratch;
use crate::client::Client;
use crate::process::{Process, Server, eventually};

/// `slow` takes hours, and derives nothing.
const SLOW: &str = "n(x) :- x = range(0, 100000). slow(x) :- n(x), n(y), n(z), x * y * z < 0. .output n";

/// Sends a request, and returns once the server is at work on it.
fn begin(server: &Server, kind: &str, line: &str, body: &str) -> Client {
    let mut client = server.client();
    client.send(line, &[], body.as_bytes()).unwrap();
    wait_until_running(server, kind, 1);
    client
}

fn wait_until_running(server: &Server, kind: &str, count: u64) {
    eventually(|| (server.metric(&format!("running{{kind=\"{kind}\"}}")) == count).then_some(()));
}

#[test]
fn a_slow_read_holds_up_nobody_and_ends_when_its_client_leaves() {
    let server = Scratch::with(SLOW).serve("p.dl --read-timeout 1000");
    for target in ["query?q=slow(x)", "why?fact=slow(1)"] {
        let client = begin(&server, "read", &format!("GET /v1/{target}"), "");
        server.commit("+a(1).");
        assert_eq!((server.rows("a(x)"), server.rows("n(7)")), (json!([[1]]), json!([[7]])));
        drop(client);
        wait_until_running(&server, "read", 0);
    }
}

#[test]
fn a_slow_batch_shows_as_stuck_and_is_undone_when_its_client_leaves() {
    for workers in ["-w 1", "-w 2", "-w 2 -- -z"] {
        let scratch = Scratch::with(SLOW);
        let mut process = Process::spawn(
            &mut scratch.command(&format!("serve p.dl --listen 127.0.0.1:0 --stuck-after 0.2 {workers}")),
        );
        let address = process.logged("listening")["address"].as_str().unwrap().parse().unwrap();
        let mut server = Server { process, address };
        let client = begin(&server, "batch", "POST /v1/changes", "+a(1). +.output slow");
        assert_eq!(server.process.logged("still running")["stuck"], true);
        assert_eq!(
            (server.get("/healthz").json(503)["error"].take(), server.metric("stuck")),
            (json!("stuck"), json!(1))
        );
        assert_eq!(server.rows("n(7)"), json!([[7]]));
        drop(client);
        assert_eq!((server.commit("+b(1)."), server.get("/healthz").status), (1, 200));
        assert_eq!((server.metric("cancelled_batches_total"), server.get("/v1/query?q=a(x)").status), (json!(1), 400));
    }
}

#[test]
fn deadlines_reject_reads_subscriptions_and_batches() {
    let server = Scratch::with(&SLOW.replace("100000", "5000")).serve("p.dl --read-timeout 0.2 --timeout 2");
    let replies =
        [server.get("/v1/query?q=slow(x)"), server.get("/v1/changes?q=slow(x)"), server.post("+.output slow")];
    for refusal in replies.map(|reply| reply.json(400)) {
        assert!(
            refusal["error"] == "limit" && refusal["cause"].as_str().unwrap().contains("did not finish"),
            "{refusal}"
        );
    }
    assert_eq!(server.commit("+a(1)."), 1);
}

#[test]
fn sigterm_cancels_what_takes_long() {
    let server = Scratch::with(SLOW).serve("p.dl --read-timeout 1000");
    let clients = [
        begin(&server, "read", "GET /v1/query?q=slow(x)", ""),
        begin(&server, "batch", "POST /v1/changes", "+.output slow"),
    ];
    server.stop();
    assert_eq!(clients.map(|mut client| client.receive().unwrap().status), [503; 2]);
}

#[cfg(target_os = "linux")]
#[test]
fn work_that_would_pass_the_memory_budget_is_rejected_and_its_memory_given_back() {
    let program =
        "n(x) :- x = range(0, 2000). p(x, y, z) :- n(x), n(y), n(z). s(\"a\"). s(cat(x, \"a\")) :- s(x). .output n";
    let scratch = Scratch::with(program);
    let server = scratch.serve("p.dl --max-memory 200MiB");
    let mebibytes = |label: &str| {
        let status = std::fs::read_to_string(format!("/proc/{}/status", server.process.child.id())).unwrap();
        status
            .lines()
            .find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse::<u64>().ok())
            .unwrap()
            >> 10
    };
    for (relation, atom) in [("p", "p(x,y,z)"), ("s", "s(x)")] {
        for reply in [server.post(format!("+.output {relation}")), server.get(&format!("/v1/query?q={atom}"))] {
            assert!(reply.json(400)["detail"].as_str().unwrap().contains("--max-memory"), "{reply:?}");
        }
        assert!(mebibytes("VmRSS:") < 100, "{} MiB are left", mebibytes("VmRSS:"));
    }
    assert!(mebibytes("VmHWM:") < 240, "the peak was {} MiB", mebibytes("VmHWM:"));
    assert_eq!(server.commit("+n(-1)."), 1);
    scratch.run("run p.dl --query p(x,y,z) --max-memory 100MB", "", 1, &["a rule for `p", "--max-memory"]);
    scratch.write("large.tsv", String::from_iter((0..80_000).map(|n| format!("{n:01000}x\n"))));
    scratch.run("run p.dl --load t=large.tsv --max-memory 60MB", "", 1, &["reading large.tsv was stopped"]);
}

#[test]
fn control_c_cancels_an_entry_of_the_prompt() {
    let scratch = Scratch::with(SLOW);
    let output = std::fs::File::create(scratch.path("out")).unwrap();
    let mut repl = Process::spawn(scratch.command("repl p.dl").stdin(Stdio::piped()).stdout(output));
    repl.child.stdin.take().unwrap().write_all(b"?- n(1).\n?- slow(x).\n?- n(2).\n").unwrap();
    let output = || std::fs::read_to_string(scratch.path("out")).unwrap();
    eventually(|| output().contains("n(1)").then_some(()));
    std::thread::sleep(std::time::Duration::from_millis(500));
    repl.signal("INT");
    repl.ends(1, &["it was cancelled"]);
    assert!(output().ends_with("n(2).\n// 1 fact\n"));
}
