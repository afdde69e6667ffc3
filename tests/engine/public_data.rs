//! Public data sets and Souffle's test programs, from `../shared` or `$TIDELOG_SHARED`. They are not part of tidelog, so
//! these tests run only on request: `cargo test --test engine -- --ignored`.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use tidelog::{Algorithm, Batch, Engine, ErrorKind, ProgramOptions};

use crate::{CLOSURES, EXIT, commit, engine};

fn shared(path: &str) -> PathBuf {
    std::env::var_os("TIDELOG_SHARED").map_or(PathBuf::from("../shared"), PathBuf::from).join(path)
}

/// The rows of a table, without its header.
fn table(path: &str) -> Vec<Vec<String>> {
    let text = fs::read_to_string(shared(path)).unwrap();
    text.lines().skip(1).map(|line| line.split('\t').map(str::to_owned).collect()).collect()
}

fn distinct_lines(path: &Path) -> Vec<String> {
    let file = File::open(path).unwrap();
    let is_packed = path.extension().is_some_and(|extension| extension == "gz");
    let reader: Box<dyn Read> = if is_packed { Box::new(flate2::read::GzDecoder::new(file)) } else { Box::new(file) };
    let (text, mut seen) = (io::read_to_string(reader).unwrap(), BTreeSet::new());
    text.lines().filter(|line| seen.insert(*line)).map(|line| format!("{line}\n")).collect()
}

fn program(path: &Path) -> Batch {
    Batch::program_file(path, &ProgramOptions::default()).unwrap()
}

#[test]
#[ignore = "needs the public data"]
fn workloads_have_the_published_sizes_as_every_100th_line_comes_and_goes() {
    let folder = tempfile::tempdir().unwrap();
    for row in table("workloads/expected.tsv") {
        let [name, data, relation, all, most] = &row[..] else { panic!("{row:?}") };
        let lines = distinct_lines(&shared("workloads/data").join(data));
        let [most_file, rest_file] = [false, true].map(|is_rest| {
            let path = folder.path().join(format!("{is_rest}.{}", data.trim_end_matches(".gz")));
            let own = lines.iter().enumerate().filter(|(at, _)| (at % 100 == 99) == is_rest);
            fs::write(&path, own.map(|(_, line)| line.as_str()).collect::<String>()).unwrap();
            path
        });
        for workers in [1, 2] {
            let mut engine = engine(|options| (options.workers, options.list_changes) = (workers, false));
            let mut batch = program(&shared("workloads/programs").join(name));
            batch.load(relation, &most_file);
            let mut sizes = vec![engine.commit(batch).unwrap().visible];
            sizes.extend(
                ["load", "unload"]
                    .map(|verb| commit(&mut engine, &format!(".{verb} {relation} {rest_file:?}")).visible),
            );
            assert_eq!(
                sizes,
                [most, all, most].map(|size| size.parse::<u64>().unwrap()),
                "{name} on {data}, {workers} workers"
            );
        }
    }
}

#[test]
#[ignore = "needs the public data"]
fn a_query_on_the_facebook_closure_stores_at_most_three_facts_an_edge() {
    for closure in CLOSURES {
        let mut engine = engine(|options| options.list_changes = false);
        let mut batch = Batch::program("tc.dl", &format!("{EXIT} {closure} ?- tc(-1, -1).")).unwrap();
        batch.load("edge", shared("workloads/data/facebook.tsv"));
        engine.commit(batch).unwrap();
        for query in
            [0, 107, 1684, 2655, 4038].into_iter().flat_map(|node| [format!("tc({node}, y)"), format!("tc(x, {node})")])
        {
            let stored = commit(&mut engine, &format!("+?- {query}.")).stored;
            assert!(stored <= 3 * 88_234, "{closure} {query} stores {stored}");
            commit(&mut engine, &format!("-?- {query}."));
        }
    }
}

#[test]
#[ignore = "needs Souffle's test programs"]
fn souffle_programs_agree_with_evaluation_from_scratch_as_a_tenth_of_their_facts_goes_and_comes() {
    let (folder, mut rng, mut tested) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1), 0);
    for row in table("conformance/cases.tsv").iter().filter(|row| row[3].contains("input_facts")) {
        let (case, path) = (shared("conformance").join(&row[0]), shared("conformance").join(&row[1]));
        let facts = if path.parent() == Some(&case) { case.join("facts") } else { case };
        let start = |algorithm, more: &str| -> Result<Engine, tidelog::Error> {
            let mut engine = engine(|options| {
                (options.algorithm, options.fact_dir) = (algorithm, facts.clone());
                (options.max_rounds, options.max_facts) = (20_000, 20_000_000);
            });
            let mut batch = Batch::program_file(&path, &ProgramOptions::default())?;
            batch.append(Batch::parse("tenth", more)?);
            engine.commit(batch).map(|_| engine)
        };
        let mut live = match start(Algorithm::Dataflow, "") {
            Err(error) if error.kind() == ErrorKind::Unsupported && row[2] == "D" => continue,
            started => started.unwrap_or_else(|error| panic!("{error}")),
        };
        let mut unload = String::new();
        // Some folders also hold files for relations that are not inputs.
        let source = fs::read_to_string(&path).unwrap();
        let words =
            source.lines().filter(|line| line.contains(".input")).flat_map(|line| line.split([' ', '\t', ',', '(']));
        let inputs: BTreeSet<&str> = words.filter(|word| facts.join(format!("{word}.facts")).exists()).collect();
        for relation in inputs {
            let mut lines = distinct_lines(&facts.join(format!("{relation}.facts")));
            rng.shuffle(&mut lines);
            let tenth = folder.path().join(format!("{relation}.facts"));
            fs::write(&tenth, lines[..lines.len().div_ceil(10)].concat()).unwrap();
            unload += &format!(".unload {relation} {tenth:?}\n");
        }
        for (change, from_scratch) in [(unload.clone(), &unload[..]), (unload.replace(".unload", ".load"), "")] {
            let result = live.commit(Batch::parse("tenth", &change).unwrap());
            let got = result.and_then(|_| live.visible()).map_err(|error| error.kind());
            // Without the fact that bounds it, a program may never end. Then both must say so.
            let expected = start(Algorithm::SemiNaive, from_scratch).and_then(|mut engine| engine.visible());
            assert!(got == expected.map_err(|error| error.kind()), "{} after\n{change}", row[0]);
            assert!(matches!(got, Ok(_) | Err(ErrorKind::Limit)), "{} after\n{change}", row[0]);
        }
        tested += usize::from(!unload.is_empty());
    }
    assert!(tested > 50, "only {tested} cases had input files");
}
