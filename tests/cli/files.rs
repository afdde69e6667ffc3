use super::*;

#[test]
fn crlf_and_a_missing_last_newline_do_not_spoil_joins() {
    let program = r#"
        .decl lives(p:symbol,c:symbol)  .decl coastal(c:symbol)  .decl swims(p:symbol)
        .input lives  .output swims
        coastal("port").
        swims(p) :- lives(p,c), coastal(c)."#;
    let folder = Folder::with(program).and("lives.facts", "p1\tport\r\np2\tport");
    folder.run("run p.dl").clean();
    assert_eq!(folder.read("swims.csv"), "p1\np2\n");
}

#[test]
fn quoted_csv_is_written_as_it_is_read() {
    let program = "
        .decl note(id:number,t:symbol)  .decl size(id:number,n:number)
        .input note(rfc4180=true)
        .output size  .output note(rfc4180=true, headers=true)
        size(i,strlen(t)) :- note(i,t).";
    let notes = "1,\"a,b\"\n2,\"6\"\" nail\"\n3,\"x\n\ny\"\n4,\"\"\n";
    let folder = Folder::with(program).and("note.facts", notes);
    folder.run("run p.dl -D first").clean();
    assert_eq!(folder.read("first/size.csv"), "1\t3\n2\t7\n3\t4\n4\t0\n");
    assert_eq!(folder.read("first/note.csv"), format!("id,t\n{notes}"));
    folder.run("run p.dl --load note=first/note.csv -D second").clean();
    assert_eq!(folder.read("second/note.csv"), folder.read("first/note.csv"));
}

#[test]
fn programs_data_and_batches_are_read_however_they_were_saved() {
    let texts = ["// né\n.decl r(s: symbol)\n.input r\n.output r\nr(\"ü\").\n", "ké\n", "// à\n+r(\"ß\").\ncommit.\n"];
    let savers: [fn(&str) -> Vec<u8>; 6] = [
        |text| format!("\u{FEFF}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.chars().map(|character| character as u8).collect(),
    ];
    for save in savers {
        let [program, facts, batches] = texts.map(save);
        let folder = Folder::with("").and("p.dl", program).and("r.facts", facts);
        let stream = folder.feed("run p.dl --updates - --encoding windows-1252", batches).clean();
        assert_eq!(stream, "+r(\"ké\").\n+r(\"ü\").\ncommit 0.\n+r(\"ß\").\ncommit 1.\n");
    }
    Folder::with("").and("p.dl", b"r(1).\nr(\"\xE9\").").run("run p.dl").says(1, &["p.dl:2", "--encoding"]);
}

#[test]
fn loads_replace_the_input_file_and_take_options() {
    let folder = Folder::paths().and("a.CSV", "source;target\n5;6\n").and("b.edges", "# more\n6 7\n");
    folder.run("run p.dl --load edge=a.CSV").says(1, &["a.CSV:1", "headers=true", "--load-option"]);
    folder.run("run p.dl --load edge=a.CSV --load-option edge:headers=true").clean();
    assert_eq!(folder.read("path.csv"), "5\t6\n");
    folder.feed("run p.dl --load edge=b.edges --load edge=-", "7\t8\n").clean();
    assert_eq!(folder.read("path.csv"), "6\t7\n6\t8\n7\t8\n");
}

#[test]
fn a_load_of_the_same_kind_keeps_the_options_of_the_input() {
    let folder = Folder::with(".decl r(s: symbol) .input r(headers=true) .output r");
    let folder = folder.and("a.facts", "name\nx\n").and("b.edges", "y\n");
    folder.run("run p.dl --load r=a.facts --load r=b.edges").clean();
    assert_eq!(folder.read("r.csv"), "x\ny\n");
}

#[test]
fn standard_streams_stand_in_for_files() {
    let folder = Folder::with(".decl r(x: number, y: number) .input r(IO=stdin) .output r(IO=stdout, delimiter=\"-\")");
    assert_eq!(
        folder.feed("run p.dl", "1\t2\n").clean(),
        "---------------\nr\n===============\n1-2\n===============\n"
    );
}

const TRIPLES: &str = ".decl t(s: symbol, p: symbol, o: symbol) .input t .output t .printsize t";

#[test]
fn a_blank_node_in_two_files_is_one_node_unless_scoped() {
    let folder = Folder::with(TRIPLES).and("a.nt", "_:b <a:p> \"a\" .").and("b.ttl", "_:b <a:p> 'a' .");
    let call = "run p.dl --load t=a.nt --load t=b.ttl --output-option format=nt";
    assert_eq!(folder.run(call).says(0, &["_:b", "--scope-blank-nodes"]), "t\t1\n");
    assert_eq!(folder.run(&format!("{call} --scope-blank-nodes")).clean(), "t\t2\n");
}

#[test]
fn triples_go_out_as_n_triples_and_a_table_of_them_draws_a_warning() {
    let (plain, tagged) = ("<a:s> <a:p> \"a\" .\n", "<a:s> <a:p> \"a\"@en .\n");
    let typed = "<a:s> <a:p> \"a\"^^<http://www.w3.org/2001/XMLSchema#string> .\n";
    let folder = Folder::with(TRIPLES).and("a.nt", [tagged, typed, plain].concat());
    folder.run("run p.dl --load t=a.nt --output-option format=nt").clean();
    assert_eq!(folder.read("t.nt"), [plain, tagged].concat());
    folder.run("run p.dl --load t=a.nt").says(0, &["t.csv would not read back", "rdf=true"]);
}

#[test]
fn rdf_takes_a_base_and_is_known_by_its_content() {
    let folder = Folder::with(TRIPLES).and("a.owl", "@prefix : <#> .\n:a :b :c .");
    folder.run("run p.dl --load t=a.owl").says(1, &["a.owl:2", "base="]);
    folder.run("run p.dl --load t=a.owl --load-option base=http://e/d --output-option format=nt").clean();
    assert_eq!(folder.read("t.nt"), "<http://e/d#a> <http://e/d#b> <http://e/d#c> .\n");
}

#[test]
fn a_spreadsheet_goes_in_without_its_gaps_and_out_without_formulas() {
    let program = r#".decl r(name: symbol, n: number)
        .input r(filename="in.csv", empty=skip, footer=1)  .output r(format=csv)"#;
    let folder = Folder::with(program).and("in.csv", "name,n\n=Al,-1\nBo,\nTotal,-1\n");
    folder.run("run p.dl").says(0, &["1 empty or null field: skipped 1 row", "in.csv:3", "\"=Al\"", "formulas=escape"]);
    folder.run("run p.dl --output-option formulas=escape").says(0, &["skipped 1 row"]);
    assert_eq!(folder.read("r.csv"), "\"'=Al\",-1\n");
    let back = "run p.dl --load r=r.csv --load-option footer=0 --load-option formulas=escape --updates -";
    assert_eq!(folder.run(back).clean(), "+r(\"=Al\", -1).\ncommit 0.\n");
}

#[test]
fn no_file_appears_unless_all_can_be_written() {
    let folder =
        Folder::with(".decl a(x: number) a(1). .output a .output a(filename=\"p.dl/b.csv\")").and("a.csv", "old");
    folder.run("run p.dl").says(1, &["cannot write", "b.csv"]);
    assert_eq!(folder.read("a.csv"), "old");
    assert_eq!(folder.path("").read_dir().unwrap().count(), [".stdin", "a.csv", "p.dl"].len());
    let folder = Folder::with("a(1). b(2). .output a .output b(filename=\"a.csv\")");
    folder.run("run p.dl").says(1, &["both be written"]);
}

#[cfg(unix)]
#[test]
fn output_files_have_ordinary_permissions_and_links_stay_links() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = Folder::paths().and("kept", "");
    let mode = |name: &str| folder.path(name).metadata().unwrap().permissions().mode();
    folder.run("run p.dl -D out").clean();
    assert_eq!(mode("out/path.csv"), mode("p.dl"));

    fs::set_permissions(folder.path("kept"), PermissionsExt::from_mode(0o640)).unwrap();
    symlink("kept", folder.path("path.csv")).unwrap();
    folder.run("run p.dl").clean();
    assert_eq!((folder.read("kept"), mode("kept") & 0o777), (folder.read("out/path.csv"), 0o640));
}

#[test]
fn json_is_written_and_read_as_souffle_does() {
    let types = ".type List = [head: float, tail: List]  .decl r(s: symbol, l: List)  .decl yes()";
    let program = r#"r("a\"", [1, [2.5, nil]]). r("b", nil). yes().
        .output r(IO=jsonfile)  .output r(IO=json, format=object)  .output yes(IO=jsonfile)"#;
    let folder = Folder::with(&format!("{types} {program}"));
    let objects = folder.run("run p.dl").clean();
    let first = r#"{"s": "a\"", "l": {"head": 1, "tail": {"head": 2.5, "tail": null}}}"#;
    assert_eq!(objects, format!("[{first},\n{{\"s\": \"b\", \"l\": null}}]\n"));
    assert_eq!(folder.read("r.json"), "[[\"a\\\"\", [1, [2.5, null]]],\n[\"b\", null]]\n");
    assert_eq!(folder.read("yes.json"), "[null\n]\n");
    for input in ["IO=jsonfile", "IO=json"] {
        let program = format!("{types} .input r({input}) .input yes(IO=jsonfile) .output r, yes");
        let folder = Folder::with(&program).and("r.json", folder.read("r.json")).and("yes.json", "[null\n]\n");
        folder.feed("run p.dl", &objects).clean();
        assert_eq!((&*folder.read("r.csv"), &*folder.read("yes.csv")), ("a\"\t[1, [2.5, nil]]\nb\tnil\n", "()\n"));
    }
}

#[test]
fn pragmas_name_folders_unless_the_command_line_does() {
    let program = r#".pragma "fact-dir" "in"  .pragma "output-dir" "out"  .pragma "include-dir" "parts"
        #include "paths.dl""#;
    let folder = Folder::with(program).and("parts/paths.dl", PATHS).and("in/edge.facts", "1\t2\n");
    let folder = folder.and("edge.facts", "3\t4\n");
    folder.run("run p.dl").clean();
    assert_eq!(folder.read("out/path.csv"), "1\t2\n");
    folder.run("run p.dl -F . -D .").clean();
    assert_eq!(folder.read("path.csv"), "3\t4\n");
    folder.run("run p.dl -I in").says(1, &["cannot find the file `paths.dl`"]);
    for pragma in ["fact-dir", "output-dir", "include-dir", "libraries", "library-dir"] {
        let batch = format!("+.pragma \"{pragma}\" \"x\"\ncommit.");
        folder.feed("run p.dl --updates -", batch).says(1, &[&format!("the pragma `{pragma}` is not supported")]);
    }
    Folder::with(".pragma \"macro\" \"A=1\"").run("run p.dl").says(0, &["warning", "-M"]);
}

#[test]
fn an_unknown_option_in_a_program_is_a_warning() {
    let folder = Folder::with(".decl r(n: number) .input r(colour=red, name=s) .output r(delimeter=\",\")");
    let folder = folder.and("s.facts", "1\n");
    folder.run("run p.dl").says(0, &["warning", "`colour`", "did you mean `delimiter`?"]);
    assert_eq!(folder.read("r.csv"), "1\n");
}

#[test]
fn a_live_run_warns_of_a_missing_input_when_it_comes_to_be_needed() {
    let folder = Folder::paths().and("p.dl", format!("{PATHS} .decl spare(x: number) .input spare"));
    folder.run("run p.dl").clean();
    assert!(folder.run("explain p.dl").clean().starts_with("Rules"));
    assert!(folder.run("explain p.dl -F nowhere").clean().starts_with("// This is the plan for empty inputs"));
    let outcome = folder.feed("run p.dl --updates -", "+edge(7, 8). commit.");
    assert!(!outcome.stderr.contains("needed now"));
    outcome.says(0, &["1 input that nothing needs yet", "spare.facts"]);
    let outcome = folder.feed("run p.dl --updates -", "+path(x, x) :- spare(x). commit. +spare(9). commit.");
    assert!(outcome.says(0, &["`spare` is needed now"]).ends_with("commit 1.\n+path(9, 9).\ncommit 2.\n"));
    folder.run("run p.dl --updates - -F nowhere").says(1, &["edge.facts"]);
}

#[test]
fn printing_shows_the_heads_of_a_program_without_outputs() {
    let folder = Folder::with("a(1). b(x) :- a(x).");
    let printed = folder.run("run p.dl").clean();
    assert!(printed.contains("b\n"));
    assert_eq!(folder.run("run p.dl -D -").clean(), printed);
}
