//! Damages sound files at random. `FUZZ_ROUNDS=1000000 cargo test --lib formats::tests::fuzz` runs it for longer.

use super::*;
use crate::{Format, Syntax, Updates};

const SAMPLES: [(&str, &str, &str); 17] = [
    ("r.facts", "n:number s:symbol f:float", "n\ts\tf\n1\té\t0.5\n-2\t\"b\"\t1e3\n"),
    ("r.facts delimiter=, headers=true", "l:List s:Shape", "l,s\n[1, [2, nil]],$Tag(\"a\\\"\")\nnil,$Dot\n"),
    ("r.csv", "n:number s:symbol", "sep=;\r\ns;n\r\n\"a;\"\"é\r\n\";1\r\n;\r\n b;2"),
    ("r.csv", "", "1,\"a\",<a:b>\n2.50,_:b,\"x\"@en\n"),
    ("r.csv", "s:symbol", "s\n\"a\"\nb,c,\n\n"),
    ("r.csv columns=2:0 trim=true encoding=shift_jis", "u:unsigned s:symbol", "a|b|0x1F\nc|d|7\n"),
    ("r.txt", "x:symbol y:symbol", "# graph\n1 2\nNew York\tOslo # far\n"),
    ("r.jsonl", "l:List s:Shape", "[[1,null],{\"branch\":\"Tag\",\"fields\":[{\"rdf\":\"_:b\"}]}]\n{\"l\":null}"),
    (
        "r.json",
        "l:List s:symbol",
        "[[[1, null], \"],\\\"é\"],\n {\"l\": {\"head\": 1, \"tail\": null}, \"s\": \"\"}]\n",
    ),
    ("r.nt", "", "<s> <p> \"é\" .\n_:b <p> \"\\u00e9\"@en-GB . # note\n<s> <p> \"1\"^^<a:t> .\n"),
    ("r.nq", "", "<s> <p> <o> <g> .\n<s> <p> \"o\" _:g .\n"),
    ("r.ttl", "", "@base <http://e/> . @prefix e: <#> .\ne:s a [ e:p (1 2.0 true) ], \"\"\"é\n\"\"\"@en ; <p> _:b ."),
    ("r.rdf", "", documents::XML),
    (
        "r.rdf base=a:/b",
        "",
        "<!DOCTYPE a [<!-- ' --><!ENTITY e 'é&f;'><!ENTITY f \"a:\">]><a xmlns='&f;' xml:base='c' \
         xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#'><p r:parseType='Literal'><b c='&e;'/><![CDATA[<]]></p></a>",
    ),
    ("r.trig", "", "PREFIX e: <a:>\ne:s e:p 1 . GRAPH e:g { [] e:p ('é') } { _:b a e:c }"),
    (
        "r.jsonld",
        "",
        r#"{"@context": {"@vocab": "a:", "l": {"@container": "@list"}, "r": {"@reverse": "a:r"}}, "@id": "a:g",
        "@graph": [{"@type": "T", "l": [1, [2.5], {"@value": "é", "@language": "en"}], "r": {"@id": "_:b"}}]}"#,
    ),
    ("r.csv empty=default footer=1 formulas=escape", "", "Title,,\na,'=1,\"1,200\"\n,2,é\nTotal,3,4\nend\n"),
];

fn damage(sample: &str, random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = match random.u8(..12) {
        0 => utf16(sample, u16::to_le_bytes),
        1 => gzip(sample.as_bytes()),
        _ => sample.into(),
    };
    for _ in 0..random.usize(1..5) {
        let start = random.usize(..=bytes.len());
        let span = start..bytes.len().min(start + random.usize(..8));
        let other = match random.u8(..5) {
            0 => vec![random.u8(..)],
            1 => random.choice(["\"", "\n", "\r", "\t", ",", "\\", "é", "\u{FEFF}", "\x1A", "<", "&"]).unwrap().into(),
            2 => bytes[random.usize(..=start)..start].to_vec(),
            _ => Vec::new(),
        };
        bytes.splice(span, other);
    }
    bytes
}

fn rounds() -> u64 {
    std::env::var("FUZZ_ROUNDS").map_or(3000, |rounds| rounds.parse().unwrap())
}

#[test]
fn damaged_files_give_facts_or_an_error_that_names_the_file() {
    for seed in 0..rounds() {
        let mut random = fastrand::Rng::with_seed(seed);
        let (call, columns, sample) = random.choice(SAMPLES).unwrap();
        let messages = match load(call, columns, damage(sample, &mut random)) {
            Ok(Loaded { facts, warnings, .. }) => {
                assert_eq!(facts.rows.words.len(), facts.iter().map(|fact| fact.len()).sum::<usize>(), "seed {seed}");
                warnings
            }
            Err(error) => vec![error],
        };
        for message in messages {
            assert!(message.to_string().contains(call.split(' ').next().unwrap()), "seed {seed}: {message}");
        }
    }
}

#[test]
fn damaged_json_streams_end() {
    let sample =
        "{\"insert\":\"r\",\"row\":[1,\"é\"]}\n{\"commit\":0}\n{\"text\":\"+p(x) :- r(x, _).\"}\n{\"commit\":true}\n";
    for seed in 0..rounds() / 4 {
        let bytes = damage(sample, &mut fastrand::Rng::with_seed(seed));
        let batches = Updates::new("u", &bytes[..], Format::JsonLines, Syntax::Souffle, None).unwrap();
        let shown: Vec<_> = batches.take(100).map(|batch| batch.map_err(|error| error.to_string())).collect();
        assert!(shown.len() < 100, "seed {seed}");
    }
}
