use std::collections::BTreeSet;
use std::io::{self, Read};
use std::net::SocketAddr;
use std::time::Duration;
use std::{fs, thread};

use serde_json::{Value as Json, json};

use crate::client::Client;
use crate::process::Server;
use crate::{PATHS, Scratch, TIDELOG};

const WRITERS: u64 = 4;
const LEDGER: &str = "
    .decl a(writer: number, n: number) .decl b(writer: number, n: number) .decl last(writer: number, n: number)
    .decl ruled(writer: number, n: number)
    torn(writer, n) :- a(writer, n), !b(writer, n).
    endless(0). endless(n + 1) :- endless(n).
    slow(x) :- x = range(0, 1000000), y = range(x, 1000000), x * y < 0.";

/// Batch `n` adds to two relations, and moves a fact on; every tenth also replaces a rule.
fn ledger_batch(writer: u64, n: u64) -> String {
    let rule = |sign, n| format!("{sign}ruled({writer}, {n}) :- a({writer}, {n}).");
    let rules = if n.is_multiple_of(10) { rule('-', n - 10) + &rule('+', n) } else { String::new() };
    format!("+a({writer}, {n}). -last({writer}, {}). {rules} +last({writer}, {n}). +b({writer}, {n}).", n - 1)
}

/// Sends batches after number `done` until the server is gone. Returns the last acknowledged one and its epoch.
fn write_ledger(writer: u64, done: u64, mut client: Client) -> (u64, u64) {
    let mut last = (done, 0);
    for n in done + 1..done + 2000 {
        match client.request("POST /v1/changes", &[], ledger_batch(writer, n).as_bytes()) {
            Ok(reply) if reply.status != 503 => last = (n, reply.json(200)["epoch"].as_u64().unwrap()),
            _ => break,
        }
    }
    last
}

/// Reads until the server is gone, and checks that each answer is of one epoch. Now and then it starts a query that
/// never ends, and leaves.
fn read_ledger(address: SocketAddr) -> io::Result<()> {
    let (mut client, queries) =
        (Client::connect(address)?, ["a(w, n)", "b(w, n)", "torn(w, n)"].map(|q| json!({"q": q})));
    for turn in 0.. {
        if turn % 16 == 0 {
            Client::connect(address)?.send("GET /v1/query?q=slow(x)", &[], b"")?;
        }
        let reply = client.request("POST /v1/query", &[], json!({"queries": queries}).to_string().as_bytes())?;
        if reply.status == 503 || reply.body.is_empty() {
            break;
        }
        let answers = reply.json(200)["answers"].take();
        assert_eq!((&answers[0], &answers[2]["rows"]), (&answers[1], &json!([])));
    }
    Ok(())
}

/// Sends batches that are stopped and undone, for as long as the server is there.
fn waste_time(mut client: Client) {
    let batch = b"+a(9, 1). +.output endless";
    while let Ok(reply) = client.request("POST /v1/changes", &[], batch)
        && reply.status != 503
    {
        assert_eq!(reply.json(400)["error"], "limit");
        thread::sleep(Duration::from_millis(50));
    }
}

/// Checks that a writer's batches were applied whole and without a gap, and returns how many.
fn audit(server: &Server, writer: u64) -> u64 {
    let rows = |relation| server.rows(&format!("{relation}({writer}, n)"));
    let only = |n: u64| if n == 0 { json!([]) } else { json!([[writer, n]]) };
    let done = rows("a").as_array().unwrap().len() as u64;
    let all: Json = (1..=done).map(|n| json!([writer, n])).collect();
    assert_eq!(["a", "b", "last", "ruled"].map(rows), [all.clone(), all, only(done), only(done / 10 * 10)]);
    done
}

/// Ends a busy server with `end`, again and again. One batch a writer may be applied but unanswered, if `may_be_ahead`.
fn interrupt_under_load(rounds: usize, may_be_ahead: bool, end: impl Fn(Server)) {
    let (scratch, mut acknowledged) = (Scratch::with(LEDGER), vec![(0, 0); WRITERS as usize]);
    for round in 0..=rounds {
        if may_be_ahead && round % 3 == 0 {
            let _starting = Server::listening(&mut scratch.command("serve p.dl --data-dir state"));
            thread::sleep(Duration::from_micros(fastrand::u64(..20_000)));
        }
        let server = scratch.serve("p.dl --data-dir state --max-rounds 5000");
        assert_eq!(server.rows("a(9, n)"), json!([]));
        let done: Vec<u64> = (0..WRITERS).map(|writer| audit(&server, writer)).collect();
        for (&done, &(n, epoch)) in done.iter().zip(&acknowledged) {
            assert!(
                (n..=n + u64::from(may_be_ahead)).contains(&done),
                "{done} batches, of which {n} were acknowledged"
            );
            assert!(server.metric("epoch").as_u64().unwrap() >= epoch);
        }
        if round == rounds {
            return assert!(done.iter().all(|&done| done >= rounds as u64), "too little load: {done:?}");
        }
        let start = |(writer, done): (u64, u64)| {
            server.commit(&ledger_batch(writer, done + 1));
            let client = server.client();
            thread::spawn(move || write_ledger(writer, done + 1, client))
        };
        let writers: Vec<_> = (0..).zip(done).map(start).collect();
        let (address, client) = (server.address, server.client());
        let others = [thread::spawn(move || drop(read_ledger(address))), thread::spawn(|| waste_time(client))];
        thread::sleep(Duration::from_micros(fastrand::u64(..150_000)));
        end(server);
        others.into_iter().for_each(|other| other.join().unwrap());
        acknowledged = writers.into_iter().map(|writer| writer.join().unwrap()).collect();
    }
}

/// `TIDELOG_KILLS=100` gives the long version.
#[test]
fn sigkill_loses_no_acknowledged_batch_and_half_applies_none() {
    let kills = std::env::var("TIDELOG_KILLS").map_or(5, |kills| kills.parse().unwrap());
    interrupt_under_load(kills, true, drop);
}

#[test]
fn sigterm_answers_every_batch_that_it_applies() {
    interrupt_under_load(3, false, |server| drop(server.stop()));
}

#[test]
fn the_first_program_restarts_a_folder_that_has_moved_on() {
    let scratch = Scratch::with(&format!("{PATHS} .input edge"));
    scratch.write("edge.facts", "3\t4\n");
    let server = scratch.serve("p.dl --data-dir state");
    server.commit("-edge(1, 2). -edge(3, 4). +edge(3, 5). +back(y, x) :- path(x, y). +?- back(5, x).");
    server.commit("");
    let (dump, program) = (server.get("/v1/dump").body, server.get("/v1/program").body);
    server.stop();

    scratch.write("laid-out.dl", PATHS.lines().rev().map(|line| format!("{line} // so\r\n")).collect::<String>());
    scratch.write("current.dl", program);
    for arguments in ["p.dl", "", "laid-out.dl", "current.dl", "p.dl --load edge=edge.facts"] {
        let server = scratch.serve(&format!("{arguments} --data-dir state"));
        assert_eq!(server.get("/v1/query?q=back(5,x)").json(200), json!({"epoch": 2, "rows": [[5, 2], [5, 3]]}));
        assert_eq!((server.metric("visible_facts"), &server.get("/v1/dump").body), (json!(2), &dump));
        assert_eq!(server.stop().contains("edge.facts is not loaded"), arguments.contains("--load"));
    }
    let others = [
        (format!("{PATHS} loop(x) :- path(x, x)."), "it adds `loop(x) :- path(x, x).`"),
        (PATHS.replace("path(x, y) :- edge(x, y).", ""), "it lacks `path(x, y) :- edge(x, y).`"),
        (PATHS.replace("(2, 3)", "(2, 9)"), "the facts written in it differ"),
    ];
    for (other, why) in others {
        scratch.write("other.dl", other);
        scratch.refuses("other.dl --data-dir state", &[why, "without PROGRAM", "tidelog dump"]);
    }
    assert_eq!(scratch.run("dump --data-dir state", "", 0, &[]), dump);
}

#[test]
fn recovery_has_no_budget_but_the_next_batch_has() {
    for engine in ["dataflow", "dred"] {
        let scratch = Scratch::with(".decl n(x: number) m(x) :- n(x). m(x - 1) :- m(x), x % 50 > 0. .output m");
        let server = scratch.serve(&format!("p.dl --data-dir state --max-facts 200 --engine {engine}"));
        (1..=10).for_each(|n| _ = server.commit(&format!("+n({}).", n * 50 - 1)));
        server.stop();
        let server = scratch.serve(&format!("--data-dir state --max-facts 200 --max-rounds 20 --engine {engine}"));
        server.post("+n(999).").json(400);
        assert_eq!((server.commit("+n(1000)."), server.rows("m(x)").as_array().unwrap().len()), (11, 501));
        server.stop();
        assert!(!scratch.run("dump state", "", 0, &[]).contains("999"));
    }
}

#[test]
fn a_folder_that_cannot_be_used_is_refused_and_left_alone() {
    let scratch = Scratch::with(PATHS);
    let server = scratch.serve("p.dl --data-dir state");
    server.commit("+note(\"a needle to find\").");
    scratch.refuses("--data-dir state", &["in use by another process"]);
    scratch.run("dump state", "", 1, &["in use", "/v1/dump"]);
    server.commit("+note(\"the last needle\").");
    drop(server);

    let [format, database] = ["state/format", "state/state.redb"];
    let whole = fs::read(scratch.path(database)).unwrap();
    let mut flipped = whole.clone();
    memchr::memmem::find_iter(&whole, "the last needle").for_each(|at| flipped[at] ^= 1);
    let cases: [(_, &[u8], _); 7] = [
        (format, b"tidelog data format 2\n", "newer format 2"),
        (format, b"\xff", "damaged"),
        (format, b"", "damaged"),
        (database, &flipped, "damaged"),
        (database, &whole[..whole.len() / 2], "damaged"),
        (database, b"not a database", "damaged"),
        (database, b"", "damaged"),
    ];
    for (file, content, word) in cases {
        let before = fs::read(scratch.path(file)).unwrap();
        scratch.write(file, content);
        scratch.refuses("p.dl --data-dir state", &[word]);
        scratch.run("dump state", "", 1, &[word]);
        assert!(fs::metadata(scratch.path(file)).unwrap().len() >= content.len() as u64);
        scratch.write(file, before);
    }
    assert_eq!(scratch.serve("--data-dir state").rows("note(x)"), json!([["a needle to find"], ["the last needle"]]));
    fs::remove_file(scratch.path(database)).unwrap();
    scratch.refuses("p.dl --data-dir state", &["damaged"]);
    scratch.refuses("--data-dir p.dl", &["cannot be opened"]);
    scratch.run("dump nowhere", "", 1, &["holds no stored state"]);
}

#[test]
fn a_failed_write_stops_the_server_and_loses_nothing_acknowledged() {
    let scratch = Scratch::with(".decl s(n: number, text: symbol)");
    let limited = ["-c", "ulimit -f 8192 && exec \"$@\"", "sh", TIDELOG, "serve", "p.dl", "--data-dir", "state"];
    let server = Server::ready(scratch.program("sh").args(limited));
    let batch = |n| format!("+s({n}, \"{}\").", "x".repeat(100_000));
    let (failed, reply) = (0..200).map(|n| (n, server.post(batch(n)))).find(|(_, reply)| reply.status != 200).unwrap();
    assert!(failed > 0 && reply.json(500)["error"] == "stopped");
    server.process.ends(1, &["cannot write to the data folder", "acknowledged is kept"]);

    let server = scratch.serve("p.dl --data-dir state");
    let kept: BTreeSet<u64> =
        server.rows("s(n, _)").as_array().unwrap().iter().filter_map(|row| row[0].as_u64()).collect();
    assert!(kept.is_superset(&(0..failed).collect()) && kept.last() <= Some(&failed));
    server.commit(&batch(failed));
}

/// The folder was written by format 1, and is never to be written again: every later release must open it.
#[test]
fn the_stored_fixture_opens_and_its_dump_reloads() {
    let scratch = Scratch::with("");
    let mut database = Vec::new();
    flate2::read::GzDecoder::new(&include_bytes!("format-1/state.redb.gz")[..]).read_to_end(&mut database).unwrap();
    fs::create_dir(scratch.path("old")).unwrap();
    scratch.write("old/state.redb", database);
    scratch.write("old/format", include_str!("format-1/format"));
    scratch.write("first.dl", include_str!("format-1/first.dl"));
    scratch.write("dump.dl", scratch.run("dump old", "", 0, &[]));

    let (old, restored, posted) =
        (scratch.serve("first.dl --data-dir old"), scratch.serve("dump.dl"), scratch.serve(""));
    posted.commit(&old.get("/v1/dump").body);
    assert_eq!(old.metric("epoch"), 2);
    let leaf = json!({"branch": "Leaf", "fields": [7]});
    for server in [&old, &restored, &posted] {
        assert_eq!(server.rows("g.path(x, y)"), json!([[2, 3], [2, 4], [3, 4]]));
        assert_eq!(server.rows("typed(u, f, p, t)"), json!([[u64::MAX, -0.5, [1, null], leaf]]));
        let rdf = json!({"rdf": "<http://example.org/a>"});
        assert_eq!(server.rows("any(x)"), json!([[i64::MIN], [5], [5], [{"float": "inf"}], ["añ\"b\n"], [rdf]]));
        assert_eq!((server.rows("calm()"), server.rows("fan(x, n)")), (json!([[]]), json!([[2, 2], [3, 1]])));
        assert_eq!(server.metric("visible_facts"), 4);
    }
}

#[test]
fn every_answer_is_the_same_after_a_restart() {
    let scratch = Scratch::with(&format!("// A heading\n{PATHS}\n.decl same(x: number, y: number) eqrel\nsame(1, 2)."));
    let server = scratch.serve("p.dl --data-dir state");
    server.commit("+edge(9, 3). +edge(1, 9). +edge(1, 5). +edge(5, 3).\n+back(y,x)  :-  path(x,y). +gone(1). +flag().");
    server.commit("-gone(1). -flag(). -edge(2, 3).");
    let targets = [
        "why?fact=back(3,1)",
        "why?fact=back(1,3)",
        "why?fact=same(2,1)",
        "query?q=gone(x)",
        "query?q=flag()",
        "program",
        "dump",
    ];
    let answers = |server: &Server| {
        targets.map(|target| server.get(&format!("/v1/{target}"))).map(|it| (it.header("etag").to_owned(), it.body))
    };
    let before = answers(&server);
    server.stop();
    for _ in 0..2 {
        assert_eq!(answers(&scratch.serve("--data-dir state")), before);
    }
}

#[test]
fn a_dump_that_was_cut_short_is_refused() {
    let scratch = Scratch::with(PATHS);
    let dump = scratch.serve("p.dl").get("/v1/dump").body;
    for end in (dump.find(',').unwrap()..dump.len() - 1).step_by(7) {
        assert!(tidelog::Batch::program("cut.dl", &dump[..end]).is_err(), "{}", &dump[..end]);
    }
    let cut = &dump[..dump.find("+edge(2").unwrap()];
    scratch.write("cut.dl", format!("\u{feff}{}", cut.replace('\n', "\r\n")));
    scratch.refuses("cut.dl", &["cut short"]);
    assert_eq!(scratch.serve("").post(cut).json(400)["error"], "syntax");
    scratch.write("older.dl", cut.split_once('\n').unwrap().1);
    assert!(scratch.serve("older.dl").stop().contains("cut short"));
}

#[test]
fn a_folder_is_private_is_only_read_by_a_dump_and_gives_space_back() {
    use std::os::unix::fs::PermissionsExt;
    let scratch = Scratch::with("");
    let (server, file) = (scratch.serve("--data-dir state"), scratch.path("state/state.redb"));
    server.commit(&String::from_iter((0..20_000).map(|n| format!("+doc(\"{n:0100}\", {}).", n % 1000))));
    let full = fs::metadata(&file).unwrap().len();
    server.commit("-doc(_, _). +doc(\"last\", 1).");
    assert!(fs::metadata(&file).unwrap().len() < full / 4);
    drop(server);
    for entry in
        fs::read_dir(scratch.path("state")).unwrap().map(|entry| entry.unwrap().path()).chain([scratch.path("state")])
    {
        assert_eq!(fs::metadata(&entry).unwrap().permissions().mode() & 0o066, 0, "{entry:?}");
    }
    for _ in ["after a crash", "after a clean stop"] {
        let before = fs::read(&file).unwrap();
        assert!(scratch.run("dump state", "", 0, &[]).ends_with("+doc(\"last\", 1).\ncommit 2.\n"));
        assert!(fs::read(&file).unwrap() == before);
        scratch.serve("--data-dir state").stop();
    }
}
