use std::io::{BufRead, BufReader, Write};
use std::sync::mpsc;
use std::time::Duration;

use super::*;

const FIRST: &str = "+path(1, 2).\n+path(1, 3).\n+path(2, 3).\ncommit 0.\n";

#[test]
fn each_batch_is_answered_while_the_pipe_is_open() {
    let text = ("text", "-edge(1, 2).\r\ncommit.\r\n", "commit 1.");
    let json = ("jsonl", "{\"retract\":\"edge\",\"row\":[1,2]}\n{\"commit\":true}\n", "{\"commit\":1}");
    for (format, batch, end) in [text, json] {
        let folder = Folder::paths();
        let mut command = folder.command(&format!("run p.dl --updates - --stats stats --format {format}"));
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let (sender, lines) = mpsc::channel();
        let out = BufReader::new(child.stdout.take().unwrap());
        std::thread::spawn(move || out.lines().try_for_each(|line| sender.send(line.unwrap())));
        child.stdin.as_mut().unwrap().write_all(batch.as_bytes()).unwrap();
        while lines.recv_timeout(Duration::from_secs(120)).unwrap() != end {}

        let stats: serde_json::Value = serde_json::from_str(folder.read("stats").lines().nth(1).unwrap()).unwrap();
        assert_eq!(["epoch", "inserted", "retracted", "visible"].map(|key| stats[key].clone()), [1, 0, 2, 1]);
        assert!(stats["seconds"].is_f64() && stats["stored"].is_u64());
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn a_rejected_batch_takes_no_epoch_and_the_run_goes_on() {
    let folder = Folder::paths();
    let batches = "+edge(7, 8).\n+edge(1).\ncommit.\n+edge(, 1). commit.\n-edge(1, 2). commit.\n+edge(8, 9).\n";
    let stream = folder.feed("run p.dl --updates - -D .", batches).says(1, &["<stdin>:2", "<stdin>:4", "<stdin>:6"]);
    assert_eq!(stream, format!("{FIRST}-path(1, 2).\n-path(1, 3).\ncommit 1.\n"));
    assert_eq!(folder.read("path.csv"), "2\t3\n");
}

#[test]
fn json_batches_hold_facts_and_rules_and_fail_alone() {
    let batches = [
        &br#"{"insert":"edge","row":[1,"#[..],
        br#"{"commit":true}"#,
        br#"{"insert":"edge","row":[1,"a"]}"#,
        br#"{"commit":true}"#,
        b"{\"insert\":\"edge\",\"row\":[\"\xE9\"]}",
        br#"{"commit":true}"#,
        br#"{"text":"+path(y, y) :- edge(1, y)."}"#,
        br#"{"commit":true}"#,
        br#"{"insert":"edge","row":[8,9]}"#,
    ];
    let outcome = Folder::paths().feed("run p.dl --updates - --format jsonl", batches.join(&b'\n'));
    let stream = outcome.says(1, &["<stdin>:1", "<stdin>:3", "<stdin>:5", "<stdin>:9"]);
    assert!(stream.ends_with("{\"commit\":0}\n{\"insert\":\"path\",\"row\":[2,2]}\n{\"commit\":1}\n"), "{stream}");
}

#[test]
fn one_engine_reads_what_another_writes() {
    let declarations = "
        .type List = [head: unsigned, tail: List]
        .type Shape = Dot {} | Tag { text: symbol }
        .decl r(n: number, f: float, s: symbol, l: List, t: Shape)
        .decl flag()
        .output r, flag";
    let facts = r#"
        r(-9223372036854775807 - 1, 1.0, "a\"\\\n\té commit.", [18446744073709551615, [1, nil]], $Tag("x")).
        r(1, to_float("1e-300"), "a"@en, nil, $Dot()).
        r(2, to_float("-inf"), <http://e/x>, nil, $Tag(_:b)).
        flag()."#;
    let folder = Folder::with(&format!("{declarations} {facts}")).and("empty.dl", declarations);
    for (format, zero, one) in
        [("text", "commit 0.\n", "commit 1.\n"), ("jsonl", "{\"commit\":0}\n", "{\"commit\":1}\n")]
    {
        let first = folder.run(&format!("run p.dl --updates - --format {format}")).clean();
        assert_eq!(first.lines().count(), 5);
        let second = folder.feed(&format!("run empty.dl --updates - --format {format}"), &first).clean();
        assert_eq!(second, format!("{zero}{}", first.replace(zero, one)));
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let folder = Folder::with(".decl n(x: number) .output n n(x) :- x = range(0, 100000).");
    for arguments in ["run p.dl --updates -", "run p.dl -D -"] {
        let mut child = folder.command(arguments).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
    }
}

#[test]
fn a_stream_writes_no_files_and_keeps_sizes_apart() {
    let folder = Folder::with(&format!("{PATHS} .printsize path")).and("edge.facts", "1\t2\n2\t3\n");
    assert_eq!(folder.feed("run p.dl --updates -", "commit.").says(0, &["path\t3"]), format!("{FIRST}commit 1.\n"));
    assert_eq!(folder.feed("run p.dl --updates - --quiet", "-edge(1, 2). commit.").clean(), "path\t1\n");
    assert!(!folder.path("path.csv").exists());
}

#[test]
fn a_size_starts_afresh_when_its_relation_changes_arity() {
    let folder = Folder::with("e(1, 2). e(1, 3). e(2, 3). p(x, y) :- e(x, y). .printsize p");
    for engine in ["dataflow", "dred"] {
        let call = format!("run p.dl --updates - --quiet --engine {engine}");
        assert_eq!(folder.feed(&call, "-p(x, y) :- e(x, y). +p(x) :- e(x, _). commit.").clean(), "p\t2\n");
    }
}

#[test]
fn batches_load_and_unload_files() {
    let folder = Folder::paths().and("more.csv", "x,y\n5,6\n");
    let batches = ".load edge \"more.csv\"\ncommit.\n.unload edge \"more.csv\"\ncommit.\n";
    let stream = folder.feed("run p.dl --updates -", batches).clean();
    assert_eq!(stream, format!("{FIRST}+path(5, 6).\ncommit 1.\n-path(5, 6).\ncommit 2.\n"));
}
