//! What is guessed about a table is either right or said, and so is what becomes of empty fields.

use super::*;

const SCORES: &str = "name:symbol score:float";
const WORDS: &str = "name:symbol city:symbol";

#[test]
fn a_delimiter_is_chosen_by_several_lines_and_a_tie_is_said() {
    reads("r.csv decimal=,", SCORES, "Al;1,5\nBo;2,5", r#""Al" 1.5; "Bo" 2.5"#);
    reads("r.csv decimal=,", "", "Al;1,5\nBo;2,5", r#""Al" 1.5; "Bo" 2.5"#);
    warns("r.csv", SCORES, "Al;1,5\nBo;2,5", r#""Al;1" 5.0; "Bo;2" 5.0"#, "\";\" would fit");
    reads("r.csv delimiter=,", SCORES, "Al;1,5", r#""Al;1" 5.0"#);
    reads("r.csv", WORDS, "Lee, Al;Oslo\nBo;Rome", r#""Lee, Al" "Oslo"; "Bo" "Rome""#);
    reads("r.csv", "", "Lee, Al;Oslo\nBo;Rome", r#""Lee, Al" "Oslo"; "Bo" "Rome""#);
    warns("r.tsv", "", "a,b\nc,d", r#""a,b"; "c,d""#, "delimiter=\",\"");
    warns("r.csv", "", "1 2\n3 4", r#""1 2"; "3 4""#, "format=edges");
    warns("r.txt", "", "a;b\nc;d", r#""a;b"; "c;d""#, "delimiter=\";\"");
    warns("r.txt", "", "New York\tOslo", r#""New" "York" "Oslo""#, "split at blanks");
    reads("r.csv", "", "a\tb,1\nc,2", r#""a\tb" 1; "c" 2"#);
    reads("r.csv", "", "\"a\tb\",1", r#""a\tb" 1"#);
    warns("r.csv", "", "a,\nb,", r#""a" ""; "b" """#, "empty in every row");
    reads("r.tsv", "", "a,b\nc", r#""a,b"; "c""#);
}

#[test]
fn a_header_that_names_only_some_columns_is_not_passed_in_silence() {
    warns("r.csv headers=true", WORDS, "city,full name\nOslo,Al", r#""Oslo" "Al""#, "`city` is read from position 1");
    reads("r.csv headers=true columns=1:0", WORDS, "city,full name\nOslo,Al", r#""Al" "Oslo""#);
    reads("r.csv headers=true", WORDS, "full name,city\nAl,Oslo", r#""Al" "Oslo""#);
    warns("r.csv", WORDS, "who,City\nAl,Oslo", r#""who" "City"; "Al" "Oslo""#, "headers=true");
    warns("r.tsv", "", "parent\tchild\nAl\tBo", r#""parent" "child"; "Al" "Bo""#, "headers=true");
    warns("r.csv", "", "who,when\nAl,2024-01-31", r#""who" "when"; "Al" "2024-01-31""#, "headers=true");
    reads("r.tsv", "", "name\tAl\ncity\tOslo", r#""name" "Al"; "city" "Oslo""#);
}

#[test]
fn titles_and_totals_are_said_and_can_be_left_out() {
    let facts = r#""Al" 1; "Bo" 2"#;
    warns("r.csv", "", "Sales,\nAl,1\nBo,2", &format!(r#""Sales" ""; {facts}"#), "like a title");
    warns("r.csv", WORDS, "Staff,\nAl,Oslo", r#""Staff" ""; "Al" "Oslo""#, "skip=N");
    reads("r.csv", WORDS, "Cy,\nAl,Oslo\nBo,", r#""Cy" ""; "Al" "Oslo"; "Bo" """#);
    fails("r.csv", "", "Sales\nAl,1", 2, "skip=N");
    for columns in ["", "name:symbol n:number"] {
        warns("r.csv", columns, "Al,1\nBo,2\nTotal:,3\n\n", &format!(r#"{facts}; "Total:" 3"#), "footer=1");
        reads("r.csv footer=2", columns, "Al,1\nBo,2\nTotal,3\n\nby hand", facts);
        reads("r.csv footer=0", columns, "Al,1\nsum,2", r#""Al" 1; "sum" 2"#);
        reads("r.csv", columns, "Al,1\nsum,2\nBo,3", r#""Al" 1; "sum" 2; "Bo" 3"#);
        reads("r.csv footer=9", columns, "Al,1\nBo,2", "");
    }
    fails("r.csv", "id:number n:number", "1,1\nTOTAL,1", 2, "footer=1");
    let long = (0..40_000).map(|row| format!("a{row},1\n")).collect::<String>() + "Total,40000\n";
    assert_eq!(load("r.csv", "", &long).unwrap().warnings[0].line(), Some(40_001));
    assert_eq!(load("r.csv footer=30001", "", &long).unwrap().facts.len(), 10_000);
}

#[test]
fn a_symbol_among_numbers_or_like_a_number_is_said() {
    for odd in
        ["1,200", "1E+00", "$35", "12%", "2,5", "1.000,75", "1\u{A0}000", "+7", "(7)", "１．５", "99999999999999999999"]
    {
        let shown = crate::Value::from(odd);
        warns("r.tsv", "", format!("a\t5\nb\t{odd}"), &format!(r#""a" 5; "b" {shown}"#), "1 number and 1 symbol");
        warns("r.tsv", "", format!("a\t{odd}"), &format!(r#""a" {shown}"#), "not as a number");
    }
    warns("r.tsv", "", "a\t5\nb\tn/a\nc\t6", r#""a" 5; "b" "n/a"; "c" 6"#, "\"n/a\" is read as a symbol");
    warns("r.tsv", "", "01234\n12345\n02345", r#""01234"; 12345; "02345""#, "\"12345\" is read as a number");
    reads(
        "r.tsv",
        "",
        "007\t2024-01-31\t10.100.100.100\t1.2.3\t1.5\n008\ta\tb\tc\t2",
        r#""007" "2024-01-31" "10.100.100.100" "1.2.3" 1.5; "008" "a" "b" "c" 2"#,
    );
    fails("r.tsv", "n:number", "1E+00", 1, "exponent");
}

#[test]
fn a_whole_number_beyond_64_bits_is_never_rounded_in_silence() {
    let wide = "12345678901234567890123";
    warns("r.jsonl", "", format!("[{wide}, 1e30, \"{wide}\"]"), &format!(r#""{wide}" 1e30 "{wide}""#), "64 bits");
    warns("r.json", "", "[[-9223372036854775809]]", r#""-9223372036854775809""#, "64 bits");
    reads("r.json", "s:symbol f:float", format!("[[{wide}, 100000000000000000000]]"), &format!(r#""{wide}" 1e20"#));
    fails("r.jsonl", "n:number", format!("[{wide}]"), 1, wide);
}

#[test]
fn a_row_of_json_that_would_fill_the_memory_is_refused() {
    fails("r.json", "n:number", format!("[[{}1]]", "{},".repeat(2_000_000)), 1, "1 GiB");
}

#[test]
fn empty_and_null_fields_are_skipped_or_filled_in_and_counted() {
    let columns = "name:symbol n:number f:float";
    let rows = [r#"["Al", 1, 0.5]"#, r#"{"name": "Bo", "n": null}"#, r#"[null, 3, 1.5]"#];
    let files = [
        ("r.csv", "Al,1,0.5\nBo,,NULL\n,3,1.5".to_owned()),
        ("r.facts", "Al\t1\t0.5\nBo\t\\N\t \n\t3\t1.5".to_owned()),
        ("r.jsonl", rows.join("\n")),
        ("r.json", format!("[{}]", rows.join(",\n"))),
    ];
    for (name, text) in files {
        fails(name, columns, &text, 2, "empty=skip");
        warns(&format!("{name} empty=skip"), columns, &text, r#""Al" 1 0.5"#, "3 empty or null fields: skipped 2 rows");
        let filled = r#""Al" 1 0.5; "Bo" 0 0.0; "" 3 1.5"#;
        warns(&format!("{name} empty=default"), columns, &text, filled, "3 empty or null fields: filled in");
    }
    warns("r.csv empty=skip", "", "a,\nb,2\nNULL,3", r#""b" 2; "NULL" 3"#, "1 empty or null field");
    reads("r.jsonl empty=skip", "l:List", "[null]", "nil");
    fails("r.jsonl empty=default", columns, r#"{"other": 1}"#, 1, "lacks the key");
    let long = load("r.csv empty=skip", columns, "a,1,1\nb,,1\n".repeat(30_000)).unwrap();
    assert!(long.warnings[0].message().contains("skipped 30000 rows") && long.warnings[0].line() == Some(2));
}

#[test]
fn nulls_in_a_database_are_skipped_or_filled_in_too() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("r.sqlite");
    let sql = "CREATE TABLE r(name, score); INSERT INTO r VALUES ('Al', NULL), ('Bo', 1.5)";
    rusqlite::Connection::open(&path).unwrap().execute_batch(sql).unwrap();
    let load = |given: &str| read(&path, &options(given), Some(&schema(SCORES)), &Options::default());
    assert!(load("").unwrap_err().to_string().contains("empty=skip"));
    for (given, facts) in [("empty=skip", r#""Bo" 1.5"#), ("empty=default", r#""Al" 0.0; "Bo" 1.5"#)] {
        let loaded = load(given).unwrap();
        assert_eq!(show(&loaded.facts), facts);
        assert!(loaded.warnings[0].message().contains("1 empty or null field"));
    }
}
