use std::collections::BTreeSet;
use std::thread;

use serde_json::{Value as Json, json};

use crate::client::escape;
use crate::process::{Process, Server, eventually};
use crate::{PATHS, Scratch};

#[test]
fn batches_queries_proofs_and_the_program() {
    let scratch = Scratch::with(PATHS);
    let server = scratch.serve("p.dl");
    assert_eq!(server.get("/healthz").status, 200);
    assert_eq!(server.get("/v1/query?q=path(1,y)").json(200), json!({"epoch": 0, "rows": [[1, 2], [1, 3]]}));
    assert_eq!(server.post("+?- path(1, y).").json(200), json!({"epoch": 1, "inserted": 2, "retracted": 0}));
    let answer = server.post("-edge(2, 3).\n+edge(2, 4). +edge(4, 5).\ncommit.\n").json(200);
    assert_eq!(answer, json!({"epoch": 2, "inserted": 2, "retracted": 1}));

    server.commit(r#"[{"retract": "edge", "row": [4, 5]}, {"text": "+far(x) :- path(1, x), !edge(1, x)."}]"#);
    server.commit("{\"insert\": \"edge\", \"row\": [4, 6]}\n{\"commit\": true}\n");
    assert_eq!(server.rows("far(x)"), json!([[4], [6]]));
    let program = server.get("/v1/program");
    assert!(program.head.contains("tidelog-epoch: 4") && program.body.contains("far(x) :- path(1, x), !edge(1, x)."));

    let proof = server.get("/v1/why?fact=far(4)").json(200);
    assert_eq!((&proof["holds"], &proof["epoch"]), (&json!(true), &json!(4)));
    assert_eq!(server.get("/v1/why?fact=far(2)").json(200)["holds"], false);
    assert!(server.get("/v1/why?fact=far(4)&format=text").body.contains("edge(2, 4)"));
    assert!(server.get("/v1/why?fact=far(4)&format=dot").body.starts_with("digraph"));
    assert_eq!((server.metric("epoch"), server.metric("batches_total{outcome=\"accepted\"}")), (json!(4), json!(4)));
    server.stop();
}

#[test]
fn without_a_program_an_unknown_relation_is_a_warning() {
    let scratch = Scratch::with("");
    let server = scratch.serve("");
    let answer = server.post("+.output b\n+b(x) :- a(x).").json(200);
    assert_eq!((&answer["epoch"], &answer["warnings"][0]["line"]), (&json!(1), &json!(2)));
    assert_eq!(server.post("+a(\"x\").").json(200)["inserted"], 1);
}

#[test]
fn a_prolog_program_is_spoken_to_in_its_syntax() {
    let scratch = Scratch::with("parent(ann, bo). elder(X) :- parent(X, _).");
    let server = scratch.serve("p.dl --syntax prolog --data-dir state");
    server.commit("+parent(bo, cy).");
    server.request("POST /v1/changes?syntax=souffle", &[], "+young(y) :- parent(_, y), !elder(y).").json(200);
    server.stop();
    assert_eq!(scratch.serve("--data-dir state").rows("young(Who)"), json!([["cy"]]));
}

#[test]
fn a_rejected_batch_names_its_line_and_takes_no_epoch() {
    let scratch = Scratch::with(PATHS);
    let server = scratch.serve("p.dl --max-rounds 50");
    let counts = "+n(0). +.output n\n+n(x + 1) :- n(x).";
    for (batch, kind) in
        [("\n+edge(1,", "syntax"), ("+edge(7, 8).\n+p(x) :- !edge(x, x).", "program"), (counts, "limit")]
    {
        let refusal = server.post(batch).json(400);
        assert_eq!((&refusal["error"], &refusal["line"]), (&json!(kind), &json!(2)), "{refusal}");
    }
    assert_eq!(server.post(b"+edge(7, 8).\n+s(\"\xff\").").json(400)["line"], 2);
    assert_eq!(server.post("[\n{").json(400)["line"], 2);
    server.post("+edge(7, 8). commit. +edge(8, 9). commit.").json(400);
    assert!(server.post("%2Bedge%287%2C+8%29.").json(400).to_string().contains("URL-encoded"));
    let utf16: Vec<u8> = "\u{feff}+edge(3, 4).\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(server.post(utf16).json(200)["epoch"], 1);
    assert_eq!(server.rows("edge(x, y)"), json!([[1, 2], [2, 3], [3, 4]]));
}

#[test]
fn a_wrong_request_is_told_what_is_wrong() {
    let scratch = Scratch::with(PATHS);
    let server = scratch.serve("p.dl --max-body 100");
    let cases = [
        ("GET /v1/query", 400, "`q`"),
        ("GET /v1/query?q=paht(1,y)", 400, "`path`"),
        ("GET /v1/query?q=path(1)", 400, "2 columns"),
        ("GET /v1/query?q=path(1,y)&limit=0", 400, "limit"),
        ("GET /v1/query?q=path(1,y)&limt=1", 400, "limt"),
        ("GET /v1/query?q=path(1,y)&after=1", 400, "`after`"),
        ("GET /v1/query?q=path(1,y)&after=%5B1%5D", 400, "a row has 2"),
        ("GET /v1/query?q=path(1,y)&epoch=7", 409, "the epoch is 0"),
        ("GET /v1/changes?q=path(", 400, "syntax"),
        ("GET /v1/why?fact=path(1,y)", 400, "constant"),
        ("GET /v1/why?fact=path(1,2)&format=png", 400, "png"),
        ("GET /", 404, "/v1/query"),
        ("DELETE /v1/changes", 405, "method"),
    ];
    for (line, status, word) in cases {
        let refusal = server.request(line, &[], "").json(status).to_string();
        assert!(refusal.contains(word), "{line}: {refusal}");
    }
    assert_eq!(server.post(" ".repeat(100)).status, 200);
    assert_eq!([101, 1 << 20].map(|size| server.post(" ".repeat(size)).status), [413, 413]);
    assert_eq!(server.request("POST /v1/changes", &["Content-Encoding: gzip"], "x").status, 415);
}

#[test]
fn no_request_reaches_a_file() {
    let scratch = Scratch::with(".decl s(x: symbol)");
    scratch.write("s.facts", "private\n");
    scratch.write("more.dl", "s(\"private\").");
    let server = scratch.serve("p.dl");
    let batches = [
        ".load s \"s.facts\"",
        ".unload s \"s.facts\"",
        "+.input s",
        "#include \"more.dl\"",
        "+.include \"more.dl\"",
        "+.output s(filename=\"out.csv\")",
        "+.comp C { .decl t(x: symbol) .input t(filename=\"s.facts\") }\n+.init c = C",
    ];
    for batch in batches {
        server.post(batch).json(400);
        server.post(json!({"text": batch}).to_string()).json(400);
    }
    server.commit("+.output s");
    assert_eq!(server.rows("s(x)"), json!([]));
    server.stop();
    assert_eq!(std::fs::read_dir(&scratch.0).unwrap().count(), 3);
}

#[test]
fn a_page_from_another_origin_is_refused() {
    let scratch = Scratch::with(PATHS);
    let server = scratch.serve("p.dl");
    let foreign =
        ["Origin: http://other.example", "Origin: null", "Origin: http://localhost:3000", "Sec-Fetch-Site: same-site"];
    for header in foreign.into_iter().chain(["Sec-Fetch-Site: cross-site", "Host: rebound.example"]) {
        for line in ["POST /v1/changes", "OPTIONS /v1/changes", "GET /v1/dump"] {
            let reply = server.request(line, &[header], "+edge(7, 8).");
            assert!(reply.status == 403 && !reply.head.contains("access-control"), "{header}: {reply:?}");
        }
    }
    assert_eq!(server.request("GET /v1/query?q=edge(7,y)", &["Sec-Fetch-Site: none"], "").json(200)["rows"], json!([]));
}

#[test]
fn a_token_guards_all_but_health_and_is_never_logged() {
    let scratch = Scratch::with(PATHS);
    scratch.write("token", "open-sesame\r\n");
    let from_variable = Server::ready(scratch.command("serve p.dl").env("TIDELOG_TOKEN", "open-sesame"));
    for server in [scratch.serve("p.dl --token-file token --log-level debug"), from_variable] {
        for line in ["POST /v1/changes", "GET /v1/changes", "GET /v1/program", "GET /v1/dump", "GET /metrics"] {
            for header in ["X: y", "Authorization: Bearer open-sesam", "Authorization: Basic open-sesame"] {
                let reply = server.request(line, &[header], "");
                assert!(reply.status == 401 && reply.head.contains("www-authenticate: bearer"), "{reply:?}");
            }
        }
        assert_eq!(server.get("/healthz").status, 200);
        let headers = ["Authorization: Bearer open-sesame", "Host: rules.example"];
        assert_eq!(server.request("POST /v1/changes", &headers, "").json(200)["epoch"], 1);
        assert!(!server.stop().contains("sesam"));
    }
    Process::spawn(scratch.command("serve --listen 127.0.0.1:0").env("TIDELOG_TOKEN", "")).ends(2, &["the token must"]);
}

#[test]
fn a_users_text_stays_text_in_logs_and_metrics() {
    let scratch = Scratch::with(PATHS);
    let server = scratch.serve("p.dl --log-level debug");
    server.post(r#"{"insert": "a\n{\"message\":\"forged\"}\u001b[2J", "row": []}"#).json(400);
    server.get("/forged%22%0A").json(404);
    assert!(!server.get("/metrics").body.contains("forged"));
    let log = server.stop();
    let entries: Vec<Json> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        log.contains("forged") && !log.contains('\x1b') && entries.iter().all(|entry| entry["message"] != "forged")
    );
}

#[test]
fn pages_neither_repeat_nor_miss_a_row_that_stays() {
    let scratch =
        Scratch::with(".decl v(u: unsigned, f: float) v(u, 1) :- u = range(1, 10). v(0, 0). m(1). m(1u). m(\"1\").");
    let server = scratch.serve("p.dl");
    let all_pages = |atom: &str, limit: usize, between: &str| {
        let (mut rows, mut after) = (Vec::new(), String::new());
        for _ in 0..20 {
            let page = server.get(&format!("/v1/query?q={atom}&limit={limit}{after}")).json(200);
            rows.extend(page["rows"].as_array().unwrap().iter().map(|row| row[0].clone()));
            let Some(next) = page["next"].as_str() else { break };
            after = format!("&after={}", escape(next));
            server.commit(between);
        }
        Json::from(rows)
    };
    assert_eq!(all_pages("v(u,f)", 3, "-v(0, 0). +v(20, 0)."), json!([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 20]));
    assert_eq!(all_pages("m(x)", 1, ""), json!([1, 1, "1"]));
    assert_eq!(server.get("/v1/query?q=v(u,f)&after=%5B9,1%5D").json(200)["rows"], json!([[20, 0.0]]));
}

#[test]
fn concurrent_batches_stand_alone_and_reads_see_whole_epochs() {
    let scratch = Scratch::with(".decl a(x: number) .decl b(x: number) half(x) :- a(x), !b(x).");
    let server = scratch.serve("p.dl --data-dir state");
    let address = server.address;
    let writer = move |first: u64| {
        let mut client = crate::client::Client::connect(address).unwrap();
        for x in first..first + 20 {
            let batch = format!("+a({x}). +b({x}{}).", if x % 2 == 0 { "" } else { ", 0" });
            let reply = client.request("POST /v1/changes", &[], batch.as_bytes()).unwrap();
            assert_eq!(reply.status, if x % 2 == 0 { 200 } else { 400 });
        }
    };
    thread::scope(|scope| {
        (0..8).for_each(|client| _ = scope.spawn(move || writer(client * 20)));
        (0..20).for_each(|_| assert_eq!(server.rows("half(x)"), json!([])));
    });
    assert_eq!(server.rows("a(x)"), (0..80).map(|x| json!([2 * x])).collect::<Json>());
}

/// A server that stays in its first epoch, and so takes no job, until its facts are written to the named pipe.
fn held_up(scratch: &Scratch, arguments: &str) -> Server {
    assert!(scratch.program("mkfifo").arg("gate.tsv").status().unwrap().success());
    Server::listening(&mut scratch.command(&format!("serve p.dl --load edge=gate.tsv {arguments}")))
}

#[test]
fn overload_is_refused_and_what_waited_shares_an_epoch() {
    let scratch = Scratch::with(PATHS);
    let server = held_up(&scratch, "--max-queue 3");
    assert_eq!(server.get("/healthz").status, 503);
    let send = |x| {
        let mut client = server.client();
        client.send("POST /v1/changes?syntax=souffle", &[], format!("+edge(9, {x}).").as_bytes()).unwrap();
        client
    };
    let waiting = [1, 2, 3].map(send);
    eventually(|| (server.metric("queued_requests") == 3).then_some(()));
    let refused = send(4).receive().unwrap();
    assert!(refused.status == 429 && refused.head.contains("retry-after"));

    scratch.write("gate.tsv", "5\t6\n");
    let epochs: BTreeSet<_> = waiting.map(|mut client| client.receive().unwrap().json(200)["epoch"].as_u64()).into();
    assert_eq!((epochs, server.rows("edge(9, y)")), ([Some(1)].into(), json!([[9, 1], [9, 2], [9, 3]])));
}

#[test]
fn a_signal_ends_a_server_that_is_still_starting() {
    let scratch = Scratch::with(PATHS);
    let server = held_up(&scratch, "--data-dir state");
    server.process.signal("INT");
    server.process.ends(0, &["SIGINT"]);
    assert_eq!(scratch.serve("p.dl --data-dir state").rows("edge(1, y)"), json!([[1, 2]]));
}

#[test]
fn a_wrong_program_or_a_taken_port_ends_the_server() {
    let scratch = Scratch::with("p(x) :- q(y).");
    scratch.refuses("p.dl", &["p.dl:1"]);
    let server = scratch.serve("");
    scratch.run(&format!("serve --listen {}", server.address), "", 1, &["cannot listen on"]);
}
