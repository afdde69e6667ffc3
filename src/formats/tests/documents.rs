use super::*;

pub const XML: &str = r#"<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE rdf:RDF [<!ENTITY e "http://e/">]>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="http://e/">
  <rdf:Description rdf:about="&e;s">
    <e:p>é</e:p>
    <e:p xml:lang="EN">a</e:p>
    <e:p rdf:resource=""/>
  </rdf:Description>
</rdf:RDF>
"#;

#[test]
fn each_syntax_gives_the_same_terms() {
    let facts = r#"<http://e/s> <http://e/p> "é"; <http://e/s> <http://e/p> "a"@en; <http://e/s> <http://e/p> <>"#;
    let lines = r#"# a comment
<http://e/s> <http://e/p> "\u00E9"^^<http://www.w3.org/2001/XMLSchema#string> .
<http://e/\u0073>	<http://e/p> "a"@EN.
<http://e/s> <http://e/p> <> .
"#;
    reads("g.nt", "", lines, facts);
    reads("g.nq", "s:symbol p:symbol o:symbol", lines.replace("<> .", "<> <http://e/g> ."), facts);
    reads("g.ttl", "", "\u{FEFF}@prefix e: <http://e/> .\r\ne:s e:p 'é', \"a\"@en, <> .", facts);
    reads("g.rdf", "", encoding_rs::WINDOWS_1252.encode(XML).0, facts);
    reads("g.OWL", "", utf16(&format!("\u{FEFF}{}", XML.replace("ISO-8859-1", "UTF-16")), u16::to_le_bytes), facts);
    reads("g.nq", "", "<s> <p> <o> <g> .\n<s> <p> \"o\" .\n", r#"<s> <p> <o> <g>; <s> <p> "o" """#);
}

#[test]
fn faults_in_rdf_name_their_line() {
    fails("g.nt", "", "<s> <p> <o> .\n<s> <p> <o>\n", 2, "dot");
    fails("g.nt", "", "<s> <p> <o> .\n<s> <p <o> <g> .\n", 2, "IRI");
    fails("g.ttl", "", "<s> <p> <o> .\n\n<s> x:p <o> .\n<s> <p> <o> .\n", 3, "prefix");
    fails("g.ttl", "", "<s> <p> <o> .\n<s> <p> <a b> .\n<s> <p> <o> .\n", 2, "IRI");
    fails("g.rdf", "", XML.replace("a</e:p>", "a</e:q>"), 6, "e:q");
    fails("g.rdf", "", &XML[..XML.find("  </rdf:Desc").unwrap()], 7, "ends");
    fails("g.nt", "a:symbol b:symbol", "", None, "2 columns");
    let entities: String = (1..40).map(|n| format!("<!ENTITY e{n} \"&e{0};&e{0};\">", n - 1)).collect();
    fails("g.rdf", "", XML.replace("[<", &format!("[<!ENTITY e0 \"x\">{entities}<")), 2, "limit");
}

#[test]
fn blank_nodes_keep_their_labels_or_get_steady_ones() {
    let folder = tempfile::tempdir().unwrap();
    let long = "_:b0123456789abcdef0123456789abcde";
    let load = |name: &str, scope_blank_nodes: bool| {
        let path = folder.path().join(name);
        std::fs::write(&path, format!("[] <p> _:b, {long} .")).unwrap();
        read(&path, &options(""), None, &Options { scope_blank_nodes, ..Options::default() }).unwrap()
    };
    let column = |loaded: Loaded, column: usize| loaded.facts.iter().next().unwrap().remove(column);
    assert_eq!(load("a.ttl", false).blank_nodes, ["_:b".into(), long.into()]);
    assert_eq!(load("a.ttl", false).facts, load("./a.ttl", false).facts);
    assert_ne!(column(load("a.ttl", false), 0), column(load("b.ttl", false), 0));
    assert_eq!(column(load("a.ttl", false), 2), column(load("b.ttl", false), 2));
    assert_ne!(column(load("a.ttl", true), 2), column(load("b.ttl", true), 2));
}

#[test]
fn json_lines() {
    let columns = "id:unsigned weight:float list:List";
    let text = "[1, 2, null]\r\n\n{\"list\": [1, null], \"id\": \"2\", \"weight\": 0.1, \"other\": {}}";
    reads("r.jsonl", columns, text, "1 2.0 nil; 2 0.1 [1, nil]");
    reads("r.ndjson", "", r#"[1, "1", 1.0, {"rdf": "\"a\"@EN"}]"#, r#"1 "1" 1.0 "a"@en"#);
    fails("r.jsonl", columns, "[1, 2, null]\n{\"id\": 1}", 2, "weight");
    fails("r.jsonl", columns, "[1.5, 2, null]", 1, "unsigned");
    fails("r.jsonl", "", "[1]\n[1, 2]", 2, "2 columns");
    fails("r.jsonl", "", "{\"a\": 1}", 1, ".decl");
    fails("r.jsonl", "", "[".repeat(100_000), 1, "not JSON");
}

#[test]
fn json_arrays() {
    let (columns, facts) = ("s:symbol l:List", r#""a\"],é" [1, nil]; "" nil"#);
    let lists = "[\r\n  [\"a\\\"],é\", [1, null]],\r\n  [\"\", null]\r\n]";
    reads("r.json", columns, lists, facts);
    reads("r.json", columns, utf16(lists, u16::to_le_bytes), facts);
    reads("r.gz IO=jsonfile", columns, gzip(lists.as_bytes()), facts);
    let objects = r#"[{"l": {"tail": null, "head": 1}, "s": "a\"],é"}, {"s": "", "l": null}]"#;
    reads("r.txt IO=jsonfile format=object", columns, objects, facts);
    reads("r.json", "", "[[1, 1.5], [\"1\", null]]", r#"1 1.5; "1" nil"#);
    reads("r.json", "n:number", " [ ] ", "");
    fails("r.json", "n:number", "", 1, "empty");
    fails("r.gz", "n:number", gzip(b"SQLite format 3\0"), 1, "SQLite database");
    warns("r.json", "n:number", "[[1, 2], [3, 4]]", "1; 3", "ignored");
    fails("r.json", "n:number", "[[1],\n\n[\"x\"]]", 3, "whole number");
    fails("r.json", "n:number", "[[1],\n[\n2 3]]", 3, "not JSON");
    fails("r.json", "n:number", "[[1],\n]", 2, "missing");
    fails("r.json", "n:number", "[[1],\n[2]", 2, "lacks its `]`");
    fails("r.json format=json", "n:number", "[1]\n[2]\n", 1, "format=jsonl");
    fails("r.json format=json", "n:number", "[[1]]\n[[2]]\n", 2, "goes on");
    fails("r.json", "s:symbol", b"[[\"a\"],\n[\"\xE9\"]]", 2, "--encoding");
    fails("r.json", "", "[".repeat(100_000), 1, "not JSON");
}
