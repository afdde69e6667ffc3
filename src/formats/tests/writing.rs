use super::*;
use crate::Value;

/// Writes `facts` as `call` says and reads them back. Returns the text, what was read, and the writer's warning.
fn round_trip(call: &str, schema: &Schema, facts: &Facts) -> (String, Result<Facts, Error>, Option<Error>) {
    let folder = tempfile::tempdir().unwrap();
    let name = call.split(' ').next().unwrap();
    let output = Output::new("r", &options(&format!("{call} filename={name}")), folder.path()).unwrap();
    let mut written = Written::default();
    output.write(schema, facts, 2, &mut written).unwrap();
    let warning = written.publish().unwrap().into_iter().next();
    let path = folder.path().join(name);
    let text = String::from_utf8_lossy(&std::fs::read(&path).unwrap()).into_owned();
    (text, read(&path, &options(call), Some(schema), &Options::default()).map(|loaded| loaded.facts), warning)
}

fn facts(rows: &[&[Value]]) -> Facts {
    let mut facts = Facts::new(rows[0].len());
    rows.iter().for_each(|row| facts.push(row));
    facts
}

fn rdf(spelling: &str) -> Value {
    Value::Rdf(spelling.into())
}

#[test]
fn tables_are_spelled_as_souffle_spells_them() {
    let schema = schema("f:float u:unsigned l:List s:Shape");
    let list = Value::Record([1.into(), Value::Nil].into());
    let (dot, tag) = (Value::Branch("Dot".into(), [].into()), Value::Branch("Tag".into(), ["a".into()].into()));
    let rows =
        facts(&[&[1.0.into(), Value::Unsigned(7), list, dot], &[0.1.into(), Value::Unsigned(!0), Value::Nil, tag]]);
    let (text, back, warning) = round_trip("r.csv headers=true", &schema, &rows);
    assert_eq!(text, "f\tu\tl\ts\n1\t7\t[1, nil]\t$Dot\n0.1\t18446744073709551615\tnil\t$Tag(a)\n");
    assert_eq!((back.unwrap(), warning.is_none()), (rows, true));
    assert_eq!(round_trip("r.csv", &Schema::default(), &facts(&[&[]])).0, "()\n");
}

#[test]
fn what_rdf_cannot_express_is_left_out_and_counted() {
    let (s, p) = (rdf("_:s"), rdf("<a:p>"));
    let rows =
        facts(&[&[s.clone(), p.clone(), "a\"\n".into()], &["a".into(), p.clone(), s.clone()], &[s, p, 5.into()]]);
    let (text, _, warning) = round_trip("r.nt", &schema("s:any p:any o:any"), &rows);
    assert_eq!(text, "_:s <a:p> \"a\\\"\\n\" .\n_:s <a:p> \"5\"^^<http://www.w3.org/2001/XMLSchema#integer> .\n");
    assert!(warning.unwrap().message().contains("leaves out 1 fact"));
}

#[test]
fn a_file_that_is_not_published_leaves_no_trace() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("r.csv"), "old\n").unwrap();
    let mut written = Written::default();
    for call in ["", "IO=sqlite"] {
        let output = Output::new("r", &options(call), folder.path()).unwrap();
        output.write(&schema("n:number"), &facts(&[&[1.into()]]), 1, &mut written).unwrap();
    }
    drop(written);
    assert_eq!(std::fs::read_to_string(folder.path().join("r.csv")).unwrap(), "old\n");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

fn awkward(kind: &Type, random: &mut fastrand::Rng) -> Value {
    const PIECES: [&str; 26] = [
        "a", "b", "é", "1", "0.5", "-", " ", "\t", "\n", "\r", "\"", "\\", ",", ";", ":", "[", "]", ")", "#",
        "\u{FEFF}", "<a:b>", "nil", "=", "'", "s", "()",
    ];
    match kind {
        Type::Number => random.choice([0, -7, i64::MIN, i64::MAX]).unwrap().into(),
        Type::Float => {
            random.choice([1.0, -0.0, 1e300, f64::NAN, f64::NEG_INFINITY, random.clone().f64()]).unwrap().into()
        }
        Type::Compound(_) => Value::Branch("Tag".into(), [awkward(&Type::Symbol, random)].into()),
        Type::Any if random.bool() => awkward(random.choice(&[Type::Number, Type::Float]).unwrap(), random),
        _ if random.u8(..12) == 0 => rdf(random.choice(["<a:b>", "_:b", "\"a\\tb\"@en"]).unwrap()),
        _ => (0..random.usize(..4)).map(|_| random.choice(PIECES).unwrap()).collect::<String>().into(),
    }
}

#[test]
fn what_is_written_reads_back_or_draws_a_warning() {
    let calls = [
        "r.csv",
        "r.facts",
        "r.csv delimiter=,",
        "r.csv format=csv",
        "r.tsv delimiter=:: headers=true",
        "r.csv.gz rfc4180=true headers=true",
        "r.facts.zst rfc4180=true delimiter=; rdf=true",
        "r.csv format=csv formulas=escape",
        "r.csv formulas=escape",
        "r.txt",
        "r.jsonl",
        "r.json",
        "r.json format=object",
        "r.sqlite",
    ];
    let schemas =
        ["s:symbol", "v:any", "x:symbol y:symbol", "x:any y:any", "n:number s:symbol f:float", "s:Shape n:number"];
    let mut random = fastrand::Rng::with_seed(1);
    let mut exact = 0;
    for _ in 0..4000 {
        let (call, columns) = (random.choice(calls).unwrap(), random.choice(schemas).unwrap());
        let schema = schema(columns);
        let mut facts = Facts::new(schema.columns.len());
        for _ in 0..random.usize(..3) {
            facts.push(&schema.columns.iter().map(|column| awkward(&column.kind, &mut random)).collect::<Vec<_>>());
        }
        let (text, back, warning) = round_trip(call, &schema, &facts);
        assert!(warning.is_none() || call != "r.jsonl", "{warning:?}");
        if warning.is_none_or(|warning| !warning.message().contains("would not read back")) {
            assert_eq!(back.map(|back| show(&back)).ok(), Some(show(&facts)), "{call}, {columns}: {text:?}");
            // An undeclared relation may also be read with no knowledge of its number of columns.
            if columns.contains("any") && call.starts_with("r.csv") && !call.contains(".gz") {
                let back = load(call, "", &text).map(|loaded| show(&loaded.facts));
                assert_eq!(back.ok(), Some(show(&facts)), "{call}, {columns}: {text:?}");
            }
            exact += 1;
        }
    }
    assert!(exact > 2400, "only {exact} read back");
}

#[test]
fn a_formula_draws_a_warning_or_is_escaped() {
    let (schema, one) = (schema("s:symbol"), |text: &str| facts(&[&[text.into()]]));
    for (text, escaped) in [("=1+1", "'=1+1"), (" @SUM(A1)", " '@SUM(A1)"), ("+A1", "'+A1"), ("-2+3", "'-2+3")] {
        let (_, _, warning) = round_trip("r.csv format=csv", &schema, &one(text));
        assert!(warning.unwrap().to_string().contains("formulas=escape"));
        let (file, back, warning) = round_trip("r.csv format=csv formulas=escape", &schema, &one(text));
        assert_eq!((file, back.unwrap(), warning.is_none()), (format!("\"{escaped}\"\n"), one(text), true));
        assert!(round_trip("r.csv format=csv formulas=keep", &schema, &one(text)).2.is_none());
        assert!(round_trip("r.facts", &schema, &one(text)).2.is_none());
    }
    for text in ["-5", "+1.5e3", "-", "=", "a=b", "'=1", "--"] {
        assert!(round_trip("r.csv", &schema, &one(text)).2.is_none(), "{text}");
    }
    assert!(round_trip("r.tsv", &schema, &one("a,=1")).2.unwrap().message().contains("formula"));
    let (file, back, _) = round_trip("r.tsv formulas=escape", &schema, &one("'=1;=2"));
    assert_eq!((&*file, back.unwrap()), ("''=1;'=2\n", one("'=1;=2")));
}

#[test]
fn a_first_row_that_would_mislead_the_reader_draws_a_warning() {
    for (columns, text) in [("s:symbol", "S"), ("s:symbol", "sep=;"), ("s:any", "a,b"), ("s:any", "<s> <p> <o> .")] {
        let (_, _, warning) = round_trip("r.csv", &schema(columns), &facts(&[&[text.into()]]));
        assert!(warning.unwrap().message().contains("its first row"), "{text}");
    }
}
