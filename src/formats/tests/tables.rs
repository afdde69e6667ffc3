use super::*;

const PEOPLE: &str = "id:number name:symbol";
const TWO: &str = r#"1 "Zoë"; 2 "Al""#;

#[test]
fn every_way_of_saving_gives_the_same_facts() {
    for (file, clean) in [("r.facts", "1\tZoë\n2\tAl\n"), ("r.CSV", "1,Zoë\n2,\"Al\"\n"), ("r.txt", "1 Zoë\n2  Al\n")]
    {
        let marked = format!("\u{FEFF}{clean}");
        let (first, second) = clean.split_at(clean.find('2').unwrap());
        for bytes in [
            clean.into(),
            marked.clone().into(),
            clean.trim_end().into(),
            clean.replace('\n', "\r\n").into(),
            clean.replace('\n', "\r\r\n").into(),
            clean.replace('\n', "\r").into(),
            format!("\n{first}\n  \n\u{FEFF}{second}\n\x1A").into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(clean, u16::to_le_bytes),
            utf16(clean, u16::to_be_bytes),
            [gzip(first.as_bytes()), gzip(second.as_bytes())].concat(),
            zstd::encode_all(marked.as_bytes(), 1).unwrap(),
        ] {
            reads(file, PEOPLE, bytes, TWO);
        }
    }
    reads("r.CSV.GZ", PEOPLE, gzip("1,Zoë\n2,Al".as_bytes()), TWO);
}

#[test]
fn a_code_page_is_named_and_never_guessed() {
    fails("r.tsv", PEOPLE, b"2\tAl\n1\tZo\xEB\n", 2, "--encoding");
    reads("r.tsv encoding=latin-1", PEOPLE, b"1\tZo\xEB\n2\tAl", TWO);
    for bytes in [&b"Zo\xEB"[..], "Zoë".as_bytes()] {
        let mut text = String::new();
        Decoder::new(bytes, Some("windows-1252")).unwrap().read_to_string(&mut text).unwrap();
        assert_eq!(text, "Zoë");
    }
}

#[test]
fn what_is_not_a_text_file_is_refused() {
    fails("r.tsv.gz", PEOPLE, &gzip(b"1\ta\n2\tb\n")[..20], None, "cut short");
    fails("r.csv", PEOPLE, b"PK\x03\x04....", None, "spreadsheet");
    fails("r.tsv", PEOPLE, b"1\tabcdefgh\n2\tb\0\n", 2, "zero byte");
    fails("r.parquet", PEOPLE, b"", None, "not supported");
    let endless = Box::new(std::io::repeat(b'x')) as Box<dyn Read>;
    let error = Lines::new("r".into(), Decoder::new(endless, None).unwrap()).advance().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
}

#[test]
fn a_blank_before_a_quote_is_named_as_the_cause_of_surplus_fields() {
    fails("r.csv", PEOPLE, "1,Al\n2, \"Lee, Zoë\"\n", 2, "take out the blank");
}

#[test]
fn csv_finds_its_delimiter() {
    for text in ["1;Zoë\n2;Al", "1|Zoë\n2|Al", "1\tZoë\n2\tAl", "sep=;\n1;Zoë\n;\n2;Al", "1,Zoë,,\n,,,\n2,Al,,"] {
        reads("r.csv", PEOPLE, text, TWO);
    }
    reads("r.csv", PEOPLE, "1\ta,b\n", r#"1 "a,b""#);
    reads("r.csv", PEOPLE, "1,\"a\tb\"\n", r#"1 "a\tb""#);
    fails("r.csv", PEOPLE, "1,a\n2,b,c\n", 2, "columns=");
    fails("r.facts", PEOPLE, "1;a\n", 1, "delimiter=");
    fails("r.facts", PEOPLE, "1 a\n", 1, "edges");
}

#[test]
fn quoted_fields() {
    let text = "1,\"a,b\"\n2,\"6\"\" nail\"\n3,\"x\n\ny\"\n4,\"\"\n5,6\" nail\n";
    let facts = r#"1 "a,b"; 2 "6\" nail"; 3 "x\n\ny"; 4 ""; 5 "6\" nail""#;
    reads("r.facts rfc4180=true", PEOPLE, text, facts);
    reads("r.csv", PEOPLE, text.replace('\n', "\r\n"), facts);
    reads("r.csv", PEOPLE, "1,\"a\r\nb\"\n", r#"1 "a\r\nb""#);
    fails("r.csv", PEOPLE, "1,a\n2,\"b\n3,c\n", 2, "never closed");
    fails("r.csv", PEOPLE, "1,\"a\n2,\"b\"\n", 1, "closing quote");
    fails("r.csv", PEOPLE, "1,\"a\nb\"\nx,c\n", 3, "not a whole number");
    warns("r.tsv", PEOPLE, "1\t\"a\"\n", r#"1 "\"a\"""#, "rfc4180=true");
    reads("r.tsv rfc4180=true", PEOPLE, "1\t\"a\"\n", r#"1 "a""#);
}

#[test]
fn headers() {
    reads("r.csv", PEOPLE, "ID,Name\n1,Zoë\n2,Al", TWO);
    reads("r.csv", PEOPLE, "name,age,id\nZoë,9,1\nAl,9,2", TWO);
    reads("r.facts", PEOPLE, "id\tname\n1\tZoë\n2\tAl", TWO);
    fails("r.csv", PEOPLE, "key,who\n1,Zoë\n2,Al", 1, "headers=true");
    reads("r.csv headers=true skip=1", PEOPLE, "Staff\nkey,who\n1,Zoë\n2,Al", TWO);
    warns("r.csv", "a:symbol b:symbol", "a,b\nc,d", r#""c" "d""#, "headers=false");
    warns("r.facts", "a:symbol", "a\nb", r#""a"; "b""#, "headers=true");
    reads("r.facts headers=false", "a:symbol", "a\nb", r#""a"; "b""#);
    warns("r.csv", "a:symbol b:symbol", "a\tb\nc\td", r#""c" "d""#, "taken for a header");
    warns("r.csv", "a:symbol b:symbol", "Title,\n,\nA,B\n", r#""Title" ""; "A" "B""#, "skip=N");
    warns("r.csv headers=true", "a:symbol", "x\nc\nx\nd", r#""c"; "x"; "d""#, "looks like a header");
    warns("r.csv", "", "from,to\n1,2", r#""from" "to"; 1 2"#, "headers=true");
}

#[test]
fn souffle_files_give_souffle_facts() {
    warns("r.facts", "s:symbol", "x\n\ny\n", r#""x"; ""; "y""#, "blanks=false");
    reads("r.facts blanks=false", "s:symbol", "x\n\ny\n", r#""x"; "y""#);
    warns("r.facts", PEOPLE, "1\tZoë\t9\n2\tAl\t9", TWO, "columns=");
    warns("r.facts", PEOPLE, "1\t a", r#"1 " a""#, "trim=true");
    reads("r.facts trim=true", PEOPLE, " 1 \t a ", r#"1 "a""#);
    reads("r.facts delimiter=:: columns=2:0", PEOPLE, "Zoë::x::1\nAl::y::2", TWO);
    reads("r.txt filename=r.txt", PEOPLE, "1\tNew York", r#"1 "New York""#);
    reads("r.csv filename=r.csv", "s:symbol", "x,y", r#""x,y""#);
    assert_eq!(load("r.facts", " ", "anything\nat all").unwrap().facts.len(), 1);
    assert_eq!(load("r.facts", " ", "").unwrap().facts.len(), 0);
}

#[test]
fn edge_lists() {
    reads("r.edges", "", "# made by a crawler\n1 2\n 3\t 4 # last\n", "1 2; 3 4");
    reads("r.txt", PEOPLE, "1\tNew York\n", r#"1 "New York""#);
    fails("r.txt", "", "1 2\n3\n", 2, "1 column");
}

#[test]
fn typed_fields() {
    let columns = "n:number u:unsigned f:float";
    reads(
        "r.tsv",
        columns,
        "-9223372036854775808\t0xFF\t-0\n+5\t0b11\t1e3",
        "-9223372036854775808 255 0.0; 5 3 1000.0",
    );
    fails("r.tsv", columns, "1\t1\t1\n9223372036854775808\t1\t1", 2, "64 bits");
    reads("r.tsv", columns, "\"1.0\"\t\"2.0\"\t\"3\"", "1 2 3.0");
    fails("r.tsv", columns, "1.000\t1\t1", 1, "not a whole number");
    fails("r.tsv", columns, "1x\t1\t1", 1, "not a whole number");
    fails("r.tsv", columns, "1\t-1\t1", 1, "unsigned");
    fails("r.csv", columns, "1;1;1,5", 1, "decimal=");
    reads("r.csv decimal=,", columns, "1;1;1,5", "1 1 1.5");
    reads("r.tsv", "", "7\t007\t-0\t1.5\t1.2.3\t<a:b>\t_:c", r#"7 "007" "-0" 1.5 "1.2.3" <a:b> _:c"#);
    warns("r.tsv", "", "1.10", "1.1", ".decl");
}

#[test]
fn records_and_branches() {
    let columns = "l:List s:Shape";
    let text = "[1, [2,nil]],$Tag(a b)\nnil,$Dot\nnil,$Tag(\"\\\")\")";
    reads("r.facts delimiter=,", columns, text, r#"[1, [2, nil]] $Tag("a b"); nil $Dot(); nil $Tag("\")")"#);
    fails("r.facts", columns, "[1]\t$Dot", 1, "`tail`");
    fails("r.facts", columns, "nil\t$Line", 1, "not a branch");
    fails("r.facts", "l:List", "[1,".repeat(100_000), 1, "limit of 500");
}

#[test]
fn options_are_refused_by_name() {
    for (text, input, words) in [
        ("IO=oracle", true, "IO=oracle"),
        ("IO=stdin", false, "IO=stdin"),
        ("delimeter=,", true, "`delimiter`"),
        ("headers=yes", true, "true or false"),
        ("columns=0:1", false, "`columns`"),
        ("encoding=klingon", true, "klingon"),
    ] {
        let error = check_options(&options(text), input).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}
