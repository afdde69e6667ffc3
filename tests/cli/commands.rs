use super::*;

#[test]
fn every_example_gives_its_expected_stream() {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("data");
    let folders = data.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let examples: Vec<_> = folders.filter(|folder| folder.join("program.dl").exists()).collect();
    assert!(examples.len() >= 3);
    for example in examples {
        let expected = fs::read_to_string(example.join("expected.txt")).unwrap();
        for options in ["-w 1", "-j 3", "-- -w 2", "--engine dred"] {
            let outcome = finish(&mut command(&example, &format!("run program.dl --updates updates.txt {options}")));
            assert_eq!(outcome.clean(), expected, "{} {options}", example.display());
        }
    }
}

#[test]
fn a_plain_run_writes_files_and_prints_sizes() {
    let folder = Folder::with(&format!("{PATHS} .printsize path")).and("in/edge.facts", "2\t3\n1\t2\n");
    assert_eq!(folder.run("run p.dl -F in -D out/new").clean(), "path\t3\n");
    assert_eq!(folder.read("out/new/path.csv"), "1\t2\n1\t3\n2\t3\n");
    folder.run("run p.dl -F in").clean();
    assert_eq!(folder.read("path.csv"), folder.read("out/new/path.csv"));
}

#[test]
fn why_proves_a_fact_in_each_format() {
    let folder = Folder::paths();
    assert!(folder.run("why p.dl path(1,3)").clean().starts_with("path(1, 3)  [rule 1]\n├─ edge(1, 2)  [base fact]\n"));
    assert!(folder.run("why p.dl path(3,1) --format json").clean().contains(r#""holds":false"#));
    assert!(folder.run("why p.dl path(1,3) --format dot").clean().starts_with("digraph"));
    assert!(!folder.path("path.csv").exists());
    assert_eq!(folder.run("why p.dl path(1,y)").status, Some(1));
    assert!(folder.run("why p.dl path(1,3) -F nowhere").stderr.contains("edge.facts"));
}

#[test]
fn tables_are_printed_in_souffles_frame() {
    let table = "---------------\npath\nx\ty\n===============\n1\t2\n1\t3\n2\t3\n===============\n";
    let folder = Folder::paths();
    assert_eq!(folder.run("run p.dl -D-").clean(), table);
    assert!(!folder.path("path.csv").exists());
}

#[test]
fn a_program_that_asks_for_nothing_prints_its_heads() {
    let folder = Folder::with("e(1). p(x) :- e(x).");
    assert_eq!(folder.run("run p.dl").clean(), "---------------\np\n===============\n1\n===============\n");
    assert_eq!(folder.run("run p.dl -D out").clean(), "");
    assert_eq!(folder.path("out").read_dir().unwrap().count(), 0);
}

#[test]
fn queries_take_the_place_of_outputs() {
    let folder = Folder::paths();
    for demand in ["auto", "off", "magic", "subsumptive", "subsumptive-plain"] {
        let outcome = folder.run(&format!("run p.dl --query path(2,y) --demand {demand}"));
        assert_eq!(outcome.clean(), "+path(2, 3).\ncommit 0.\n");
    }
    assert!(!folder.path("path.csv").exists());
    assert_eq!(folder.run("run p.dl --query path(1,y) --query edge(x,3) --quiet -D out").clean(), "");
    assert_eq!((folder.read("out/path.csv"), folder.read("out/edge.csv")), ("1\t2\n1\t3\n".into(), "2\t3\n".into()));
}

#[test]
fn syntax_includes_and_macros() {
    let folder = Folder::with("#include \"rules.dl\"\n?- p(x).").and("lib/rules.dl", "p(A). p(B).");
    let mut command = folder.command("run p.dl -I lib -M");
    assert_eq!(finish(command.arg("A=5 B")).clean(), "+p(1).\n+p(5).\ncommit 0.\n");
    let folder = Folder::with("e(a, b). p(X) :- e(X, _). ?- p(X).");
    let outcome = folder.feed("run p.dl --syntax prolog --updates -", "+e(c, d). commit.");
    assert_eq!(outcome.clean(), "+p(\"a\").\ncommit 0.\n+p(\"c\").\ncommit 1.\n");
}

#[test]
fn a_fault_is_status_1_and_a_wrong_call_2() {
    let folder = Folder::paths().and("bad.dl", "e(1).\np(x, y) :- e(x).");
    for (arguments, status, word) in [
        ("run absent.dl", 1, "absent.dl"),
        ("run bad.dl", 1, "bad.dl:2"),
        ("check bad.dl", 1, "bad.dl:2"),
        ("explain bad.dl", 1, "bad.dl:2"),
        ("run p.dl -F absent", 1, "edge.facts"),
        ("run p.dl --updates absent.txt", 1, "absent.txt"),
        ("run p.dl -D edge.facts", 1, "edge.facts"),
        ("run p.dl --stats absent/stats", 1, "absent/stats"),
        ("run", 2, "PROGRAM"),
        ("run p.dl -w 0", 2, "1 to"),
        ("run p.dl --load edge", 2, "REL=FILE"),
        ("run p.dl --engine steam", 2, "dred"),
        ("run p.dl --encoding klingon", 2, "klingon"),
        ("run p.dl --output-option colour=red", 2, "colour"),
        ("run p.dl --load edge=edge.facts --load-option header=true", 2, "`headers`"),
        ("run p.dl --load edge=edge.facts --load-option egde:headers=true", 2, "egde"),
        ("run p.dl --load edge=- --updates -", 2, "standard input"),
        ("run p.dl -- --no-such-thing", 2, "no-such-thing"),
    ] {
        assert_eq!(folder.run(arguments).says(status, &[word]), "", "{arguments}");
    }
}

#[test]
fn a_call_meant_for_souffle_is_told_what_to_change() {
    let folder = Folder::paths();
    for (arguments, advice) in [
        ("p.dl", "tidelog run PROGRAM"),
        ("-F . -D - p.dl", "tidelog run PROGRAM"),
        ("serv p.dl", "'serve'"),
        ("run -c p.dl", "no compile step"),
        ("run p.dl --legacy", ".pragma \"legacy\""),
        ("run p.dl --magic-transform=path", "--query"),
        ("run p.dl --update -", "--updates"),
    ] {
        folder.run(arguments).says(2, &[advice]);
    }
    assert!(!folder.run("run p.dl -Z").stderr.contains("-- -Z"));
}

#[test]
fn a_batch_in_the_wrong_form_is_told_the_right_one() {
    let folder = Folder::paths();
    folder.feed("run p.dl --updates -", "+edge(3, 4).\ncommit\n").says(1, &["with its full stop"]);
    folder.feed("run p.dl --updates -", "{\"commit\":1}\n").says(1, &["--format jsonl"]);
}

#[test]
fn check_and_explain_evaluate_nothing() {
    let folder = Folder::with(PATHS);
    assert_eq!(folder.run("check p.dl").clean(), "");
    assert!(folder.run("explain p.dl --query path(1,y)").clean().contains("path"));
    assert!(folder.run("explain p.dl --dot").clean().starts_with("digraph"));
    assert!(!folder.path("path.csv").exists());
}

#[test]
fn a_profile_names_the_rules_on_standard_error() {
    assert_eq!(Folder::paths().run("run p.dl --profile").says(0, &["edge(x, y), path(y, z)"]), "");
}

#[test]
fn completions_and_the_manual_know_the_options() {
    let folder = Folder::with("");
    for shell in ["bash", "zsh", "fish"] {
        assert!(folder.run(&format!("completions {shell}")).clean().contains("scope-blank-nodes"));
    }
    assert!(folder.run("man").clean().contains(r"scope\-blank\-nodes"));
}

#[test]
fn a_rule_set_needs_no_program() {
    let graph = "@prefix : <http://e/> . :Cat <http://www.w3.org/2000/01/rdf-schema#subClassOf> :Pet . :tom a :Cat .";
    let folder = Folder::with(r#".output triple(delimiter=";")"#).and("g.ttl", graph);
    let tom = ["<http://e/tom>", "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>", "<http://e/Pet>"];
    for (more, file, between) in [("", "csv", "\t"), ("--output-option format=nt", "nt", " "), ("p.dl", "csv", ";")] {
        folder.run(&format!("run --rules owl2rl --load triple=g.ttl -D out {more}")).clean();
        assert!(folder.read(&format!("out/triple.{file}")).contains(&tom.join(between)), "{more}");
        assert_eq!(folder.read("out/inconsistent.csv"), "");
    }
    let proof = folder.run(&format!("why --rules rdfs --load triple=g.ttl triple({})", tom.join(","))).clean();
    assert!(proof.contains("rdfs9"), "{proof}");
    assert_eq!(folder.run("check --rules rdfs").clean(), "");
    assert!(folder.run("explain --rules owl2rl").clean().contains("cax-dw"));
    folder.run("run --rules owl").says(2, &["owl2rl"]);
}
