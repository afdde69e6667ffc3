//! Files of many blocks, on one thread and on several.

use super::*;

const ROWS: usize = 30_000;

/// Reads a file, and returns its facts and the lines of its warnings, or the error. It asserts that one thread and
/// three give the same result.
fn outcome(name: &str, columns: &str, bytes: impl AsRef<[u8]>) -> Result<(Facts, Vec<Option<usize>>), Error> {
    let folder = tempfile::tempdir().unwrap();
    let (path, schema) = (folder.path().join(name), (!columns.is_empty()).then(|| schema(columns)));
    std::fs::write(&path, bytes).unwrap();
    let [one, several] = [1, 3].map(|workers| {
        let loaded = read(&path, &options(""), schema.as_ref(), &Options { workers, ..Options::default() })?;
        Ok((loaded.facts, loaded.warnings.iter().map(Error::line).collect()))
    });
    assert!(one.as_ref().map_err(Error::to_string) == several.as_ref().map_err(Error::to_string));
    one
}

/// A file of rows with a number and a symbol. `odd` gives other contents for some lines, by line number.
fn table(odd: &[(usize, &[u8])]) -> Vec<u8> {
    let line = |number| match odd.iter().find(|(at, _)| *at == number) {
        Some((_, line)) => [line, &b"\n"[..]].concat(),
        None => format!("{number}\tthe symbol {}\n", number % 1000).into_bytes(),
    };
    (1..=ROWS).flat_map(line).collect()
}

#[test]
fn the_first_fault_and_the_first_of_each_doubt_keep_their_lines() {
    let read = |odd: &[(usize, &[u8])]| outcome("r.facts", "n:number s:symbol", table(odd));
    let (facts, lines) =
        read(&[(9000, b"1\ta "), (15000, b"1\ta\rb"), (21000, b"1\ta "), (29000, b"1\ta\tb")]).unwrap();
    assert_eq!((facts.len(), lines), (ROWS, vec![Some(9000), Some(15000), Some(29000)]));
    assert_eq!(facts.get(ROWS - 2), Some(vec![29_999.into(), "the symbol 999".into()]));
    for (first, second) in [(&b"x\ta"[..], &b"1\t\xFF"[..]), (b"1\t\xFF", b"x\ta")] {
        assert_eq!(read(&[(20000, first), (20001, second), (29000, b"short")]).unwrap_err().line(), Some(20000));
    }
}

#[test]
fn a_header_is_suspected_only_if_no_later_block_clears_it() {
    let lines = |odd: &[(usize, &[u8])]| outcome("r.facts", "a:symbol b:symbol", table(odd)).unwrap().1;
    assert_eq!(lines(&[(1, b"nr\tword")]), [Some(1)]);
    assert_eq!(lines(&[(1, b"nr\tword"), (25000, b"word\tname")]), []);
}

#[test]
fn no_block_ends_within_quotes() {
    let long = "line\n".repeat(60_000);
    let text = |row: usize| if row == 700 { long.clone() } else { format!("a,\n\"{row}\",\n\nb") };
    let row = |row: usize| format!("\"{}\",6\" nail\n", text(row).replace('"', "\"\""));
    let file: String = (0..ROWS).map(row).collect();
    let (facts, lines) = outcome("r.csv", "a:symbol b:symbol", &file).unwrap();
    assert!(lines.is_empty() && facts.iter().eq((0..ROWS).map(|row| vec![text(row).into(), "6\" nail".into()])));
    let error = outcome("r.csv", "a:symbol b:symbol", format!("{file}\"open\n{long}")).unwrap_err();
    assert_eq!(error.line(), Some(file.lines().count() + 1), "{error}");
}

#[test]
fn repeats_are_not_all_held() {
    let file: String = (0..400_000).map(|row| format!("s{}\n", row % 500)).collect();
    let facts = load("r.facts", "s:symbol", file).unwrap().facts;
    assert!(facts.len() < 150_000);
    assert_eq!(facts.iter().collect::<std::collections::BTreeSet<_>>().len(), 500);
}

#[test]
fn triples_and_json_lines_are_read_in_blocks_too() {
    let triples: String = (0..ROWS).map(|row| format!("_:b{} <http://e/p> \"{row}\" .\n", row % 7)).collect();
    let json: String = (0..ROWS).map(|row| format!("[\"a symbol\", {row}]\n")).collect();
    for (name, file) in [("r.nt", triples), ("r.jsonl", json)] {
        assert_eq!(outcome(name, "", &file).unwrap().0.len(), ROWS);
        assert_eq!(outcome(name, "", file + "[1]\n").unwrap_err().line(), Some(ROWS + 1));
    }
}

#[test]
fn threads_write_what_one_would() {
    let (mut facts, long) = (Facts::new(2), "x".repeat(100_000));
    let symbol = |row: usize| if (5000..5020).contains(&row) { long.clone() } else { format!("é\"{}", row / 3) };
    (0..ROWS).for_each(|row| facts.push(&[symbol(row).into(), (row as i64).into()]));
    let expected: String = (0..ROWS).map(|row| format!("\"{}\",{row}\n", symbol(row).replace('"', "\"\""))).collect();
    for threads in [1, 3] {
        let folder = tempfile::tempdir().unwrap();
        let (output, mut written) =
            (Output::new("r", &options("rfc4180=true"), folder.path()).unwrap(), Written::default());
        output.write(&schema("s:symbol n:number"), &facts, threads, &mut written).unwrap();
        assert!(written.publish().unwrap().is_empty());
        assert!(std::fs::read_to_string(output.path().unwrap()).unwrap() == expected);
    }
}
