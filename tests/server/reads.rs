//! Queries in bulk, conditions, rights, and the description of the routes.

use std::collections::BTreeSet;

use serde_json::{Value as Json, json};

use crate::process::Server;
use crate::{PATHS, Scratch};

fn ask(server: &Server, queries: Json, status: u16) -> Json {
    server.request("POST /v1/query", &[], json!({"queries": queries}).to_string()).json(status)
}

#[test]
fn parameters_are_values_and_never_program_text() {
    let server = Scratch::with(".decl owns(who: symbol, share: float) rich(x) :- owns(x, s), s > 1.0.").serve("p.dl");
    let names = ["ann", "x", "_", "\"), owns(y, \"", "a\\\n"];
    server.commit(&Json::from_iter(names.map(|name| json!({"insert": "owns", "row": [name, 2]}))).to_string());
    let queries = names.iter().chain(&["bob"]).map(|name| json!({"q": "rich(who)", "params": {"who": name}}));
    let answers = names.map(|name| json!({"rows": [[name]]})).into_iter().chain([json!({"rows": []})]);
    assert_eq!(
        ask(&server, queries.cycle().take(60).collect(), 200),
        json!({"epoch": 1, "answers": Json::from_iter(answers.cycle().take(60))})
    );

    let page = json!({"q": "owns(who, share)", "params": {"share": 2}, "limit": 1, "after": "[\"a\\\\\\n\", 2]"});
    assert_eq!(ask(&server, json!([page]), 200)["answers"], json!([{"rows": [["ann", 2.0]], "next": "[\"ann\",2.0]"}]));
    assert_eq!(ask(&server, json!([]), 200)["answers"], json!([]));
    let wrong = [
        (json!({"q": "rich(who)", "params": {"whom": "ann"}}), "program", "no variable `whom`"),
        (json!({"q": "owns(who, s)", "params": {"s": "ann"}}), "data", "in column 2 of `owns`"),
        (json!({"q": "rich(who)", "params": {"who": {"a": 1}}}), "request", "the parameter `who`"),
        (json!({"query": "rich(who)"}), "request", "unknown field"),
    ];
    for (query, kind, words) in wrong {
        let refusal = ask(&server, json!([query]), 400);
        assert!(refusal["error"] == kind && refusal["cause"].as_str().unwrap().contains(words), "{refusal}");
    }
}

#[test]
fn a_long_answer_comes_whole_in_parts_and_in_pages() {
    let server = Scratch::with("n(x) :- x = range(0, 70000). m(x) :- n(x). .output n").serve("p.dl");
    let (mut client, mut body) = (server.client(), String::new());
    client.request("POST /v1/query", &[], br#"{"queries": [{"q": "n(x)"}, {"q": "n(5)"}, {"q": "m(x)"}]}"#).unwrap();
    while let Some(part) = Some(client.chunk().unwrap()).filter(|part| !part.is_empty()) {
        body += &part;
    }
    let all = json!({"rows": Json::from_iter((0..70_000).map(|n| json!([n])))});
    assert!(
        serde_json::from_str::<Json>(&body).unwrap() == json!({"epoch": 0, "answers": [all, {"rows": [[5]]}, all]})
    );
    let page = || server.get("/v1/query?q=n(x)&limit=2&after=[-2]").json(200)["rows"].take();
    assert_eq!(page(), json!([[0], [1]]));
    server.commit("+n(-1). +n(-3).");
    assert_eq!(page(), json!([[-1], [0]]));
}

#[test]
fn a_write_on_a_stale_etag_is_refused() {
    let server = Scratch::with(PATHS).serve("p.dl");
    let write = |etag: &str, batch: &str| server.request("POST /v1/changes", &[&format!("If-Match: {etag}")], batch);
    let read = server.get("/v1/query?q=edge(1,y)");
    let first = write(read.header("etag"), "+edge(1, 5).");
    assert_eq!((first.status, first.header("etag")), (200, server.get("/v1/program").header("etag")));
    for stale in [read.header("etag"), "\"0\"", "1", &format!("W/{}", first.header("etag")), "\"1-00000000\""] {
        assert_eq!(write(stale, "+edge(1, 6).").json(412)["error"], "precondition");
    }
    assert_eq!(server.rows("edge(1, y)"), json!([[1, 2], [1, 5]]));
    let last = write("*", "").header("etag").to_owned();
    let mut racing = [0; 8].map(|_| server.client());
    racing.iter_mut().for_each(|client| client.send("POST /v1/changes", &[&format!("If-Match: {last}")], b"").unwrap());
    let racing = racing.map(|mut client| client.receive().unwrap().status);
    assert_eq!(racing.iter().filter(|&&status| status == 200).count(), 1);
}

#[test]
fn a_pattern_retracts_the_base_facts_that_match_at_its_place_in_the_batch() {
    let scratch = Scratch::with(PATHS);
    let server = scratch.serve("p.dl --data-dir state");
    server.commit("+edge(1, 3). +edge(4, 3). +path(1, 9).");
    server.commit("+edge(1, 7). -edge(1, _). +edge(1, 8). -path(_, _).");
    assert!(server.post("-edge(x, _).").json(200)["warnings"].to_string().contains("write `_`"));
    assert!(server.post("-egde(1, _).").json(200)["warnings"].to_string().contains("`edge`"));
    server.stop();
    assert_eq!(scratch.serve("--data-dir state").rows("path(x, y)"), json!([[1, 8], [2, 3], [4, 3]]));
}

#[test]
fn the_read_only_token_does_all_but_write() {
    let scratch = Scratch::with(PATHS);
    scratch.write("all", "open-sesame");
    scratch.write("read", "look-only\n");
    let server = scratch.serve("p.dl --token-file all --read-token-file read");
    let status = |line, body| server.request(line, &["Authorization: Bearer look-only"], body).status;
    assert_eq!(status("POST /v1/changes", "+edge(5, 6)."), 403);
    assert_eq!(status("POST /v1/query", r#"{"queries": []}"#), 200);
    assert_eq!(["GET /v1/query?q=edge(x,y)", "GET /v1/changes", "GET /metrics"].map(|line| status(line, "")), [200; 3]);
    scratch.run("serve --read-token-file read", "", 2, &["needs one with all rights"]);
    scratch.run("serve --read-token-file read --token-file read", "", 2, &["must differ"]);
}

/// The server itself says which paths, methods and parameters it has, in its refusals.
#[test]
fn the_openapi_description_has_exactly_the_routes_and_their_parameters() {
    let server = Scratch::with(PATHS).serve("p.dl");
    let description = server.get("/openapi.json").json(200);
    let paths = description["paths"].as_object().unwrap();
    let routes = server.get("/nowhere").json(404)["cause"].take();
    let routes = routes.as_str().unwrap().split([' ', ',']).filter(|word| word.starts_with('/'));
    assert_eq!(BTreeSet::from_iter(routes), paths.keys().map(String::as_str).collect());
    for ((path, operations), method) in
        paths.iter().flat_map(|path| ["get", "post", "put", "delete"].map(|method| (path, method)))
    {
        let reply = server.request(&format!("{} {path}?unheard=1", method.to_uppercase()), &[], "");
        assert_eq!(reply.status != 405, operations.get(method).is_some(), "{method} {path}");
        let parameters = operations[method]["parameters"].as_array().into_iter().flatten();
        let described = parameters.filter(|own| own["in"] == "query").filter_map(|own| own["name"].as_str());
        let expected = reply.body.split_once("expected").filter(|_| reply.status == 400).map_or("", |(_, names)| names);
        assert_eq!(BTreeSet::from_iter(described), expected.split('`').skip(1).step_by(2).collect(), "{method} {path}");
    }
    for reference in description.to_string().split("\"$ref\":\"#").skip(1) {
        assert!(description.pointer(reference.split('"').next().unwrap()).is_some(), "{reference}");
    }
}
