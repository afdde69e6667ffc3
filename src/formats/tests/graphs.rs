//! The syntaxes of RDF beyond what they have in common, and files whose extension misleads.

use super::*;

const TRIPLE: &str = "s:symbol p:symbol o:symbol";
const QUAD: &str = "s:symbol p:symbol o:symbol g:symbol";
const ONE: &str = "<http://e/s> <http://e/p> <http://e/o>";
const TURTLE: &str = "# a graph\n@prefix : <http://e/> .\n:s :p :o .";
const JSON_LD: &str = r#"{"@context": {"p": {"@id": "http://e/p", "@type": "@id"}},
    "@id": "http://e/s", "p": "http://e/o"}"#;

/// A document with those declarations, in which `<http://e/s>` has those properties. They start on line 3.
fn xml(declarations: &str, properties: &str) -> String {
    let root = r#"<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="http://e/">"#;
    let subject = r#"<rdf:Description rdf:about="http://e/s">"#;
    format!("<!DOCTYPE rdf:RDF [{declarations}]>\n{root}{subject}\n{properties}</rdf:Description></rdf:RDF>")
}

#[track_caller]
fn has_object(declarations: &str, property: &str, object: &str) {
    reads("g.rdf", "", xml(declarations, property), &format!("<http://e/s> <http://e/p> {object}"));
}

#[test]
fn graphs_are_kept_in_four_columns_and_merged_in_three() {
    let trig = "PREFIX : <http://e/>\n:s :p :o .\nGRAPH :g { :s :p 'a' }";
    let json = r#"[{"@id": "http://e/s", "http://e/p": {"@id": "http://e/o"}},
        {"@id": "http://e/g", "@graph": {"@id": "http://e/s", "http://e/p": "a"}}]"#;
    for (name, text) in [("g.trig", trig), ("g.ttl", trig), ("g.jsonld", json), ("g.json", json)] {
        reads(name, "", text, &format!(r#"{ONE} ""; <http://e/s> <http://e/p> "a" <http://e/g>"#));
        reads(name, TRIPLE, text, &format!(r#"{ONE}; <http://e/s> <http://e/p> "a""#));
    }
    fails("g.trig", "", "<s> <p> <o> .\n<g> {\n<s> <p> }", 3, "object");
}

#[test]
fn each_syntax_is_known_by_its_content_and_fills_quads() {
    let texts = [format!("{ONE} .\n"), TURTLE.into(), JSON_LD.into(), xml("", r#"<e:p rdf:resource="http://e/o"/>"#)];
    for text in texts {
        for name in ["g.nt", "g.nq", "g.ttl", "g.n3", "g.trig", "g.owl", "g.jsonld", "g.txt", "g.csv", "g"] {
            reads(name, TRIPLE, &text, ONE);
            reads(name, QUAD, gzip(text.as_bytes()), &format!("{ONE} \"\""));
        }
    }
    reads("g.nt", "", "<s> <p> <o> <g> .\n", "<s> <p> <o> <g>");
    fails("g.owl format=rdfxml", "", TURTLE, 2, "not RDF/XML");
    reads("r.facts", "s:symbol", format!("{ONE} ."), &format!("\"{ONE} .\""));
    reads("r.facts", "", "<a:s>\t<a:p>\t<a:o>\t.", r#"<a:s> <a:p> <a:o> ".""#);
}

#[test]
fn rows_of_json_are_known_by_their_content() {
    for text in
        ["[[1, 2], [3, 4]]", "[\n[1, 2],\n{\"x\": 3, \"y\": 4}\n]", "[1, 2]\n[3, 4]\n", "{\"x\": 1, \"y\": 2}\n[3, 4]"]
    {
        for name in ["r.json", "r.jsonl", "r.txt", "r.csv", "r.dat"] {
            reads(name, "x:number y:number", text, "1 2; 3 4");
        }
    }
    let long = format!("[{}[1, 2]]", "[1, 2], ".repeat(300));
    assert_eq!(load("r.jsonl", "", long).unwrap().facts.len(), 301);
    reads("r.jsonl", "", "[[1, 2], [3, 4]]", "[1, 2] [3, 4]");
    reads("r.facts", "", "[1]", r#""[1]""#);
    reads("r.json", TRIPLE, r#"[{"@id": "x", "s": "a", "p": "b", "o": "c"}]"#, r#""a" "b" "c""#);
}

#[test]
fn a_base_resolves_relative_iris_until_the_file_declares_its_own() {
    let element = xml("", r#"<e:p rdf:resource="o"/>"#);
    let json = r#"{"@id": "s", "http://e/p": {"@id": "../o"}}"#;
    for (name, text) in
        [("g.nt", "<s> <p> <o> ."), ("g.ttl", "@prefix : <.> . :s :p :o ."), ("g.rdf", &element), ("g.jsonld", json)]
    {
        reads(&format!("{name} base=http://e/doc"), TRIPLE, text, ONE);
    }
    reads("g.ttl base=http://other/", "", "@base <http://e/> . <s> <p> <o> .", ONE);
    let nested = xml("", r#"<e:p xml:base="../" rdf:resource="o"/>"#);
    reads("g.rdf base=http://e/folder/doc", "", nested, ONE);
    fails("g.ttl", "", "@prefix : <#> .\n:s :p :o .", 2, "base=");
    fails("g.ttl base=folder", "", "", None, "absolute IRI");
}

#[test]
fn json_ld_fetches_nothing_and_names_its_faults() {
    for context in [r#""context.jsonld""#, r#"[{}, "context.jsonld"]"#, r#"{"@import": "context.jsonld"}"#] {
        let text = format!("{{\"@id\": \"s\",\n\"@context\": {context},\n\"p\": 1}}");
        fails("g.jsonld", "", &text, 2, "never fetched");
    }
    fails("g.jsonld", "", "{\"@id\": \"s\",\n\n \"p\" 1}", 3, "not JSON");
    fails("g.jsonld", "", "[{\"@id\": \"s\"},\n{\"@id\": 5},\n{}]", 2, "@id");
    fails("g.jsonld", "", "{\"a:p\":".repeat(100_000), 1, "limit of 127");
    fails("g.jsonld", "", r#"{"a:p": {"@value": "a", "@language": "e n"}}"#, 1, "language tag");
    let list = r#"{"@context": {"g": {"@id": "a:g", "@container": "@graph"}}, "g": {"@list": [1]}}"#;
    fails("g.jsonld", "", list, 1, "not supported");
    let deep = format!("{}1{}", "{\"a:p\":".repeat(127), "}".repeat(127));
    assert_eq!(load("g.jsonld", "", deep).unwrap().facts.len(), 127);
    let unmapped = JSON_LD.replace("\"p\": \"", r#""a note": {"a:p": 1}, "p": ""#);
    warns("g.jsonld", TRIPLE, unmapped, ONE, "the key \"a note\"");
    let odd = load("g.jsonld", TRIPLE, r#"{"@id": "_:a b", "a:p": {"@id": "_:a b"}}"#).unwrap().facts.get(0).unwrap();
    assert!(odd[0] == odd[2] && !odd[0].to_string().contains(' '));
}

#[test]
fn a_large_json_ld_graph_is_parsed_in_parts_that_share_its_context_and_labels() {
    let nodes: Vec<_> = (0..12_000).map(|n| format!(r#"{{"@id": "_:b{}", "p": "],\"{n}"}}"#, n % 2)).collect();
    let text = format!(r#"{{"@graph": [{}], "@context": {{"@vocab": "a:"}}}}"#, nodes.join(",\n"));
    let facts = load("g.jsonld", "", &text).unwrap().facts;
    let expected = (0..12_000).map(|n| format!(r#"_:b{} <a:p> "],\"{n}" """#, n % 2));
    assert!(show(&facts) == expected.collect::<Vec<_>>().join("; "));
    let named = load("g.jsonld", "", text.replacen('{', r#"{"@id": "a:g", "#, 1)).unwrap().facts;
    assert!(named.len() == 12_000 && named.iter().all(|fact| fact[3].to_string() == "<a:g>"));
}

#[test]
fn terms_that_are_defined_by_one_another_do_not_overflow_the_stack() {
    let chain = |length: usize| {
        let terms: String = (0..length).map(|n| format!(r#""t{n}": "t{}:", "#, n + 1)).collect();
        format!(r#"{{"@context": {{{terms}"t{length}": "a:/"}}, "@id": "a:s", "t{length}": "o"}}"#)
    };
    reads("g.jsonld", TRIPLE, chain(49_000), r#"<a:s> <a:/> "o""#);
    fails("g.jsonld", TRIPLE, chain(51_000), 1, "limit of 100000");
}

#[test]
fn a_line_of_turtle_or_xml_has_no_limit() {
    let gap = " ".repeat(lines::MAX_LINE + (1 << 20));
    reads("g.ttl", "", format!("<http://e/s>{gap}<http://e/p> <http://e/o> ."), ONE);
    let comments = format!("<!--{}-->", "é".repeat(1 << 19)).repeat(65);
    has_object("", &format!("{comments}<e:p>a</e:p>"), "\"a\"");
}

#[test]
fn faults_far_into_a_document_keep_their_lines() {
    let good = "<s> <p> 'é' .\n".repeat(40_000);
    fails("g.ttl", "", format!("{good}<s> x:p 1 .\n{good}"), 40_001, "prefix");
    fails("g.ttl", "", [good.as_bytes(), b"<s> <p> '\xE9' ."].concat(), 40_001, "--encoding");
    fails("g.ttl", "", format!("<s> <p> 1 .\n<s> <p> \"\"\"{good}"), 2, "end of file");
    let good = "<e:p>é</e:p>\n".repeat(40_000);
    fails("g.rdf", "", xml("", &format!("{good}<x:p>a</x:p>\n{good}")), 40_003, "prefix");
}

#[test]
fn a_literal_may_hold_a_zero_byte() {
    for name in ["g.nt", "g.nq", "g.ttl", "g.trig"] {
        let fact = load(name, "", "<http://e/s> <http://e/p> \"a\0b\" .").unwrap().facts.get(0).unwrap();
        assert_eq!(fact[2], "a\0b".into());
    }
}

#[test]
fn xml_is_read_as_its_standard_says() {
    has_object("", "<e:p>a\r\nb\rc&#13;</e:p>", r#""a\nb\nc\r""#);
    has_object("", "<e:p> a<!-- gone -->b<![CDATA[<&]]>\n</e:p>", r#"" ab<&\n""#);
    has_object("", r#"<e:p xml:lang="">a</e:p>"#, r#""a""#);
    let attribute = xml("", "").replace("/s\">", "/s\" e:p='a\r\n\tb&#10;\"'>");
    reads("g.rdf", "", attribute, r#"<http://e/s> <http://e/p> "a  b\n\"""#);
    let literal = |text: &str| format!("{text:?}^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral>");
    has_object("", r#"<e:p rdf:parseType="Literal"/>"#, &literal(""));
    has_object(
        "",
        r#"<e:p rdf:parseType="Literal">1 &lt; <e:b z='1' a="&quot;"><e:i/></e:b><p xmlns="a:b"><br/></p></e:p>"#,
        &literal(r#"1 &lt; <e:b xmlns:e="http://e/" a="&quot;" z="1"><e:i></e:i></e:b><p xmlns="a:b"><br></br></p>"#),
    );
    fails("g.owl", "", "<?xml version=\"1.0\"?>\n<Ontology ontologyIRI=\"a:b\"/>", 2, "OWL/XML");
}

#[test]
fn entities_take_either_quote_and_any_order() {
    has_object(r#"<!ENTITY a 'say "&b;" > 1'> <!ENTITY b "it's">"#, "<e:p>&a;</e:p>", r#""say \"it's\" > 1""#);
    has_object(r#"<!-- it's <!ENTITY a "old"> --><!ENTITY a "1"><!ENTITY a "2">"#, "<e:p>&a;</e:p>", r#""1""#);
    fails("g.rdf", "", xml(r#"<!ENTITY a SYSTEM "other.txt">"#, "<e:p>&a;</e:p>"), 3, "no other file is read");
    fails("g.rdf", "", xml(r#"<!ENTITY a "&b;"><!ENTITY b "&a;">"#, ""), 1, "names itself");
}

#[test]
fn no_way_of_writing_entities_escapes_their_limits() {
    let padding = "\n".repeat(150_000);
    for (before_name, before_value, start) in [(" ", " ", "'"), (" ", &*padding, ""), (&*padding, " ", "")] {
        let entity =
            |n| format!("<!ENTITY{before_name}e{n}{before_value}\"{start}{}\">", format!("&e{};", n - 1).repeat(10));
        let declarations = format!("<!ENTITY e0 \"x\">{}", (1..12).map(entity).collect::<String>());
        let error = load("g.rdf", "", xml(&declarations, "<e:p>&e11;</e:p>")).unwrap_err();
        assert!(error.kind() == ErrorKind::Limit && error.message().contains("4096"), "{error}");
    }
    let wide = format!("<!ENTITY a \"{}\">", "x".repeat(4000));
    fails("g.rdf", "", xml(&wide, &format!("<e:p>{}</e:p>", "&a;".repeat(20_000))), 3, "100 times");
}
