use serde_json::{Value as Json, json};

use crate::client::{Client, escape};
use crate::process::{Server, eventually};
use crate::{PATHS, Scratch};

pub struct Events {
    client: Client,
    unread: String,
    last_id: String,
}

impl Events {
    pub fn open(server: &Server, query: Option<&str>, last_id: Option<&str>) -> Events {
        let line = format!("GET /v1/changes{}", query.map(|atom| format!("?q={}", escape(atom))).unwrap_or_default());
        let (mut client, header) = (server.client(), last_id.map(|id| format!("Last-Event-ID: {id}")));
        let reply = client.request(&line, header.as_deref().as_slice(), b"").unwrap();
        assert!(reply.head.contains("text/event-stream"), "{reply:?}");
        Events { client, unread: String::new(), last_id: String::new() }
    }

    /// The kind and data of the next event, or `None` at the end of the stream.
    fn next(&mut self) -> Option<(String, Json)> {
        loop {
            let Some(end) = self.unread.find("\n\n") else {
                self.unread += &Some(self.client.chunk().unwrap()).filter(|chunk| !chunk.is_empty())?;
                continue;
            };
            let event: String = self.unread.drain(..end + 2).collect();
            let field = |name| event.lines().find_map(|line| line.strip_prefix(name));
            self.last_id = field("id: ").unwrap_or(&self.last_id).to_owned();
            if let Some(kind) = field("event: ") {
                return Some((kind.to_owned(), serde_json::from_str(field("data: ").unwrap()).unwrap()));
            }
        }
    }

    #[track_caller]
    pub fn expect(&mut self, kind: &str) -> Json {
        let (found, data) = self.next().unwrap();
        assert_eq!(found, kind, "{data}");
        data
    }
}

#[test]
fn a_subscription_follows_its_query_and_leaves_no_trace() {
    let scratch = Scratch::with(PATHS);
    let server = scratch.serve("p.dl --data-dir state");
    let program = server.get("/v1/program").body;
    let [mut one, mut same, mut other] =
        ["path(1, y)", "path(1, _)", "path(x, x)"].map(|atom| Events::open(&server, Some(atom), None));
    assert_eq!(one.expect("snapshot"), json!({"epoch": 0, "snapshot": true, "rows": [[1, 2], [1, 3]]}));
    assert_eq!((&same.expect("snapshot")["epoch"], &other.expect("snapshot")["rows"]), (&json!(0), &json!([])));
    assert_eq!((server.metric("subscribers"), server.metric("subscribed_queries")), (json!(3), json!(2)));
    assert_eq!(server.get("/v1/program").body, program);

    assert_eq!(server.post("-edge(2, 3). +edge(2, 1).").json(200), json!({"epoch": 1, "inserted": 0, "retracted": 0}));
    let changes = json!({"epoch": 1, "inserted": [[1, 1]], "retracted": [[1, 3]]});
    assert_eq!([one.expect("changes"), same.expect("changes")], [changes.clone(), changes]);
    assert_eq!(other.expect("changes")["inserted"], json!([[1, 1], [2, 2]]));
    server.commit("+edge(8, 9).");
    assert_eq!(one.expect("changes"), json!({"epoch": 2, "inserted": [], "retracted": []}));
    server.commit("-path(x, z) :- edge(x, y), path(y, z).");
    assert_eq!((one.expect("changes")["retracted"].take(), &*one.last_id), (json!([[1, 1]]), "3"));

    drop((same, other));
    eventually(|| (server.metric("subscribed_queries") == 1).then_some(()));
    server.stop();
    assert_eq!((one.expect("end")["reason"].take(), one.next()), (json!("stopping"), None));
}

#[test]
fn without_a_query_it_follows_all_visible_facts() {
    let scratch = Scratch::with(&format!("{PATHS} ?- path(2, y)."));
    let server = scratch.serve("p.dl");
    let mut all = Events::open(&server, None, None);
    assert_eq!(all.expect("snapshot")["rows"], json!({"path": [[2, 3]]}));
    server.commit("-edge(2, 3). +.output note\n+note(\"a\\n\\nevent: end\").");
    let inserted = json!({"note": [["a\n\nevent: end"]]});
    assert_eq!(all.expect("changes"), json!({"epoch": 1, "inserted": inserted, "retracted": {"path": [[2, 3]]}}));
}

#[test]
fn it_resumes_where_it_can_and_otherwise_starts_afresh() {
    let scratch = Scratch::with(PATHS);
    let server = scratch.serve("p.dl");
    let open = |server: &Server, id: Option<&str>| Events::open(server, Some("edge(7, y)"), id);
    server.commit("");
    let mut first = open(&server, None);
    first.expect("snapshot");
    let id = first.last_id;
    assert_eq!([1, 2].map(|y| server.commit(&format!("+edge(7, {y})."))), [2, 3]);
    let mut resumed = open(&server, Some(&id));
    assert_eq!([0, 1].map(|_| resumed.expect("changes")["inserted"].take()), [json!([[7, 1]]), json!([[7, 2]])]);
    for unknown in ["0", "99", "nonsense"] {
        assert_eq!(open(&server, Some(unknown)).expect("snapshot")["rows"], json!([[7, 1], [7, 2]]));
    }

    let another = scratch.serve("p.dl");
    another.commit("+edge(7, 9).");
    assert_eq!(open(&another, Some(&id)).expect("snapshot")["rows"], json!([[7, 9]]));
}

#[test]
fn a_slow_subscriber_is_dropped_and_stalls_nobody() {
    let scratch = Scratch::with(".decl s(x: symbol) .output s");
    let server = scratch.serve("p.dl --max-backlog 1000 --max-subscribers 2");
    let [mut slow, mut quick] = [0, 1].map(|_| Events::open(&server, None, None));
    assert_eq!(server.get("/v1/changes").status, 429);
    quick.expect("snapshot");
    let text = "x".repeat(200_000);
    let is_dropped = (0..400).any(|round| {
        let epoch = server.commit(&format!("{}s(\"{text}\").", ["+", "-"][round % 2]));
        assert_eq!(quick.expect("changes")["epoch"], epoch);
        server.metric("dropped_subscribers_total") == 1
    });
    assert!(is_dropped);
    let events: Vec<(String, Json)> = std::iter::from_fn(|| slow.next()).collect();
    let ((_, last), before) = events.split_last().unwrap();
    assert!(last["reason"] == "slow" && before.iter().enumerate().all(|(epoch, (_, data))| data["epoch"] == epoch));
}

#[test]
fn a_subscription_gives_way_to_a_batch() {
    let scratch = Scratch::with(".decl start(x: number) n(x) :- start(x). n(x + 1) :- n(x). r(x) :- start(x).");
    let server = scratch.serve("p.dl --max-rounds 100");
    let [mut endless, mut reshaped] = ["n(x)", "r(x)"].map(|atom| Events::open(&server, Some(atom), None));
    server.commit("-r(x) :- start(x). +r(x, x) :- start(x).");
    assert_eq!([reshaped.expect("snapshot"), reshaped.expect("end")][1]["reason"], "query");
    assert_eq!(server.commit("+start(0)."), 2);
    let end = ["snapshot", "changes", "end"].map(|kind| endless.expect(kind))[2].to_string();
    assert!(end.contains("100 rounds"), "{end}");
    assert_eq!(server.get("/v1/changes?q=n(x)").json(400)["error"], "limit");
    assert_eq!(server.rows("r(x, y)"), json!([[0, 0]]));
}

#[test]
fn a_stream_resumes_across_a_restart_but_not_against_a_restored_folder() {
    let scratch = Scratch::with(PATHS);
    let open = |server: &Server, id: Option<&str>| Events::open(server, Some("edge(7, y)"), id);
    scratch.serve("p.dl --data-dir state").stop();
    assert!(scratch.program("cp").args(["-r", "state", "backup"]).status().unwrap().success());
    let server = scratch.serve("--data-dir state");
    server.commit("+edge(7, 1).");
    let mut first = open(&server, None);
    first.expect("snapshot");
    scratch.write("dump.dl", server.get("/v1/dump").body);
    server.stop();

    let server = scratch.serve("--data-dir state");
    let mut resumed = open(&server, Some(&first.last_id));
    server.commit("+edge(7, 2).");
    assert_eq!(resumed.expect("changes")["inserted"], json!([[7, 2]]));
    for arguments in ["--data-dir backup", "dump.dl --data-dir restored"] {
        let restored = scratch.serve(arguments);
        let _keeps_the_feed = open(&restored, None);
        assert_eq!(restored.commit("-edge(7, 1). +edge(7, 9)."), 1);
        for id in [&*first.last_id, "1", "0-00000000"] {
            assert_eq!(open(&restored, Some(id)).expect("snapshot")["rows"], json!([[7, 9]]));
        }
    }
}

#[test]
fn each_of_many_subscribers_gets_every_epoch_in_order() {
    let server = Scratch::with(PATHS).serve("p.dl");
    let mut streams =
        Vec::from_iter((0..40).map(|x| Events::open(&server, Some(&format!("path({}, y)", 100 + x)), None)));
    (1..=120).for_each(|epoch| _ = server.commit(&format!("+edge({}, {epoch}000).", 100 + epoch % 60)));
    for (x, stream) in streams.iter_mut().enumerate() {
        stream.expect("snapshot");
        for epoch in 1..=120 {
            let inserted = if epoch % 60 == x { json!([[100 + x, epoch * 1000]]) } else { json!([]) };
            assert_eq!(stream.expect("changes"), json!({"epoch": epoch, "inserted": inserted, "retracted": []}));
        }
    }
}
