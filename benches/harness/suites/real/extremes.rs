//! Two shapes of work on their own: rounds with nothing to share between workers, and reading with nothing to derive.

use std::fs::{self, File};
use std::io::{BufWriter, Write};

use crate::page::{Bound, Page, megabytes, seconds};
use crate::plan::{Case, Contender, Plan};
use crate::process::{self, Answer, Process};
use crate::results::{Results, ratio};
use crate::{Fallible, generate};

const EXTREMES: &str = "extremes";
const DEEP: &str = "deep";
const ROUNDS: u32 = 1_000_000;
const ROWS: u32 = 2_000_000;
const SECONDS: f64 = 30.0;
/// Each workload's name, its type in tidelog and in DuckDB, and what comes before the number in each field.
const TABLES: [(&str, &str, &str, &str); 2] =
    [("numbers", "number", "bigint", ""), ("symbols", "symbol", "varchar", "http://example.org/node/")];
const DUCKDB: &str = r#"
import json, sys, time, duckdb
path, kind = sys.argv[1:]
database = duckdb.connect(config={"threads": 1})
database.execute("set enable_progress_bar = false")
table = f"read_csv(?, delim='\t', header=false, auto_detect=false, columns={{a: '{kind}', b: '{kind}'}})"
start = time.perf_counter()
[(rows,)] = database.execute(f"select count(*) from (select distinct * from {table})", [path]).fetchall()
print(json.dumps({"seconds": [time.perf_counter() - start], "facts": [rows]}))
"#;

pub fn plan(plan: &mut Plan) -> Fallible {
    let shrink = if plan.arguments.quick { 100 } else { 1 };
    if plan.wants(DEEP) {
        let rounds = ROUNDS / shrink;
        let rules = format!(".decl n(x: number)\n.printsize n\nn(1).\nn(x + 1) :- n(x), x < {rounds}.\n");
        let (case, process) = program(plan, DEEP, &rules, rounds.into())?;
        plan.add(&case, "tidelog-1", Contender::Process(process.with(["-w1"])));
        plan.add(&case, "tidelog-2", Contender::Process(process.with(["-w2"])));
    }
    for (name, our_type, their_type, prefix) in TABLES {
        if !plan.wants(name) {
            continue;
        }
        let (rows, path) = (ROWS / shrink, plan.scratch.path().join(name).with_extension("tsv"));
        let mut file = BufWriter::new(File::create(&path)?);
        for [from, to] in generate::random(rows / 2, rows, 0) {
            writeln!(file, "{prefix}{from}\t{prefix}{to}")?;
        }
        file.flush()?;
        let rules = format!(".decl e(a: {our_type}, b: {our_type})\n.printsize e\n");
        let ((case, process), path) = (program(plan, name, &rules, rows.into())?, path.display().to_string());
        plan.add(&case, "tidelog-1", Contender::Process(process.with(["-w1", &format!("--load=e={path}")])));
        if let Some(python) = process::named_by("TIDELOG_DUCKDB_PYTHON")? {
            let process = Process { binary: python, answer: Answer::Reported, ..Process::default() };
            plan.add(&case, "duckdb", Contender::Process(process.with(["-c", DUCKDB, &path, their_type])));
        }
    }
    Ok(())
}

/// Runs rules that must print this size.
fn program(plan: &Plan, name: &'static str, rules: &str, size: u64) -> Fallible<(Case, Process)> {
    let path = plan.scratch.path().join(name).with_extension("dl");
    fs::write(&path, rules)?;
    let process = Process { answer: Answer::Printed, ..plan.tidelog(&path) };
    Ok((Case::of_processes(EXTREMES, name, SECONDS).expecting(&[Some(size)]), process))
}

pub fn report(results: &Results, page: &mut Page) {
    let cell = |name: &str, engine: &str| results.get(EXTREMES, name, engine);
    let rows = [
        ("a million rounds of one fact", DEEP, "tidelog-1", "tidelog, one worker"),
        ("a million rounds of one fact", DEEP, "tidelog-2", "tidelog, two workers"),
        ("2 million pairs of numbers", "numbers", "tidelog-1", "tidelog, one worker"),
        ("2 million pairs of numbers", "numbers", "duckdb", "DuckDB, one thread"),
        ("2 million pairs of symbols", "symbols", "tidelog-1", "tidelog, one worker"),
        ("2 million pairs of symbols", "symbols", "duckdb", "DuckDB, one thread"),
    ];
    let row = |(work, name, engine, title): (&str, &str, &str, &str)| {
        let cell = cell(name, engine);
        (!cell.seconds(0).is_nan()).then(|| vec![work.to_owned(), title.to_owned(), seconds(cell, 0), megabytes(cell)])
    };
    page.table(
        "A deep recursion, and loading a file. DuckDB's time is that of `select distinct` alone, without starting Python.",
        "work | engine | s | peak MB",
        rows.into_iter().filter_map(row).collect(),
    );
    let against = |name, engine, other| ratio(cell(name, engine).seconds(0), cell(name, other).seconds(0));
    page.target("Deep recursion, two workers ÷ one", against(DEEP, "tidelog-2", "tidelog-1"), Bound::AtMost(1.3));
    page.target("Loading symbols ÷ DuckDB", against("symbols", "tidelog-1", "duckdb"), Bound::AtMost(1.2));
}
