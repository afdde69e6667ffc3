use crate::{PATHS, Scratch};

#[test]
fn facts_rules_queries_and_watches() {
    let input = "
        ?- path(1, y).
        :watch path(x, 3)
        edge(0, 1).
        -edge(2, 3).
        :unwatch path(z, 3)
        +edge(2, 3).
        far(y) :-   // it goes on
            path(0, y),
            !edge(0, y).
        .output far
        :begin
        -edge(2, 3).
        edge(2, 4).
        :commit
        far(3)?
        :relations
        quit
        far(4)?";
    let expected = "\
        path(1, 2).\npath(1, 3).\n// 2 facts\n\
        path(1, 3).\npath(2, 3).\n// 2 facts\n\
        +path(0, 3).\n\
        -path(0, 3).\n-path(1, 3).\n-path(2, 3).\n\
        +far(2).\n+far(3).\n\
        +far(4).\n-far(3).\n\
        // 0 facts\n\
        edge/2\nfar/1\npath/2\n";
    assert_eq!(Scratch::with(PATHS).run("repl p.dl", input, 0, &[]), expected);
}

#[test]
fn load_why_explain_and_save() {
    let scratch = Scratch::with(PATHS);
    scratch.write("more edges.csv", "3,4\n");
    let input = ":load p.dl\n:load edge more edges.csv\n:why path(2, 4)\n:explain path(1, y)\n:help\n:save all.dl\n";
    let output = scratch.run("repl --data-dir state", input, 0, &[]);
    assert!(["edge(3, 4)", "path_asked_bf(1)", ":watch [ATOM]"].iter().all(|part| output.contains(part)), "{output}");
    for arguments in ["repl all.dl", "repl --data-dir state"] {
        assert_eq!(scratch.run(arguments, "?- path(1, 4)", 0, &[]), "path(1, 4).\n// 1 fact\n");
    }
}

#[test]
fn an_error_spoils_only_its_own_batch() {
    let scratch = Scratch::with(PATHS);
    let input = "edge(1).\n:wach\n:why\n?- paht(1, y).\n:load none.dl\n:begin\nedge(3, 4).\nedge(,).\n:commit\nedge(3, y)?\nedge(5,";
    let words =
        ["has 2 columns", "no command :wach", "write :why FACT", "`path`", "none.dl", "rejected whole", "edge(5,"];
    assert_eq!(scratch.run("repl p.dl", input, 1, &words), "// 0 facts\n");
    scratch.run("repl p.dl", ":begin\nedge(3, 4).\n", 1, &["were not applied"]);
}

#[test]
fn a_prolog_program_keeps_its_syntax() {
    let scratch = Scratch::with("parent(ann, bo).");
    let output = scratch.run(
        "repl p.dl --syntax prolog",
        "elder(X) :- parent(X, _). % so\n+parent(bo, cy).\n?- elder(X).\n",
        0,
        &[],
    );
    assert_eq!(output, "elder(\"ann\").\nelder(\"bo\").\n// 2 facts\n");
}
