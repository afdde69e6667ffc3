//! The language as users meet it.
//!
//! Each folder of `tests/cases/` holds a `program.dl` or `program.lp`, perhaps data files and batches in `updates.txt`,
//! and the change stream in `expected.txt`. There, `error: FILE:LINE: TEXT` and `warning: FILE:LINE: TEXT` stand for a
//! message that points to that line and holds that text, or each part of it between ` … `.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, BufReader, Read};
use std::path::Path;

use tidelog::{
    Algorithm, Batch, BatchReader, Changes, Demand, Engine, Error, ErrorKind, Options, ProgramOptions, Syntax,
};

enum Line {
    Change(String),
    Message(Error),
}

impl Line {
    fn text(&self) -> String {
        match self {
            Line::Change(text) => text.clone(),
            Line::Message(error) => error.to_string(),
        }
    }

    fn is(&self, expected: &str) -> bool {
        let Line::Message(error) = self else { return self.text() == expected };
        let severity = if error.kind() == ErrorKind::Warning { "warning" } else { "error" };
        let file = Path::new(error.file().unwrap_or("-")).file_name().unwrap().display();
        let rest = expected.strip_prefix(&format!("{severity}: {file}:{}: ", error.line().unwrap_or(0)));
        rest.is_some_and(|rest| rest.split(" … ").all(|part| self.text().contains(part)))
    }
}

fn lines(changes: Changes) -> Vec<Line> {
    let mut lines: Vec<_> = changes.warnings.into_iter().map(Line::Message).collect();
    for changed in changes.relations {
        for (sign, facts) in [('-', &changed.retracted), ('+', &changed.inserted)] {
            for fact in facts.iter() {
                let values: Vec<_> = fact.iter().map(ToString::to_string).collect();
                lines.push(Line::Change(format!("{sign}{}({}).", changed.relation, values.join(", "))));
            }
        }
    }
    lines.push(Line::Change(format!("commit {}.", changes.epoch)));
    lines
}

/// The program, and then its updates.
fn batches(folder: &Path) -> Vec<Result<Batch, Error>> {
    let program =
        ["program.dl", "program.lp"].map(|name| folder.join(name)).into_iter().find(|path| path.exists()).unwrap();
    let updates = fs::read(folder.join("updates.txt")).unwrap_or_default();
    let first = Batch::program_file(&program, &ProgramOptions::default());
    [first].into_iter().chain(BatchReader::new("updates.txt", Syntax::of_path(&program), &updates[..])).collect()
}

fn options_for(folder: &Path) -> Options {
    let mut options = Options::default();
    (options.fact_dir, options.output_heads_by_default, options.workers) = (folder.into(), true, 1);
    options
}

fn run_case(folder: &Path, algorithm: Algorithm, demand: Demand) -> Vec<Line> {
    let mut options = options_for(folder);
    (options.algorithm, options.demand) = (algorithm, demand);
    let mut engine = Engine::new(options).unwrap();
    let outcomes = batches(folder).into_iter().map(|batch| engine.commit(batch?));
    outcomes.flat_map(|outcome| outcome.map_or_else(|error| vec![Line::Message(error)], lines)).collect()
}

/// Returns the names of the cases that agree only until the differential engine refuses a rule, and says where it is.
fn run_cases(algorithm: Algorithm, demand: Demand) -> BTreeSet<String> {
    let (mut failed, mut refused) = (Vec::new(), BTreeSet::new());
    for folder in Path::new("tests/cases").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        // Its 100,000 rounds take that engine half a minute.
        if algorithm == Algorithm::Differential && folder.ends_with("deep_recursion") {
            continue;
        }
        let (actual, expected) =
            (run_case(&folder, algorithm, demand), fs::read_to_string(folder.join("expected.txt")).unwrap());
        let agreed = actual.iter().zip(expected.lines()).take_while(|(line, expected)| line.is(expected)).count();
        if let Some(Line::Message(error)) = actual.get(agreed)
            && error.message().starts_with("the differential engine does not run")
            && (error.kind(), error.line().is_some()) == (ErrorKind::Unsupported, true)
        {
            refused.insert(folder.file_name().unwrap().display().to_string());
        } else if agreed < actual.len().max(expected.lines().count()) {
            let (wanted, got) = (expected.lines().nth(agreed).unwrap_or("the end"), actual.get(agreed).map(Line::text));
            failed.push(format!(
                "{}:{}: expected {wanted}, got {}",
                folder.display(),
                agreed + 1,
                got.unwrap_or_default()
            ));
        }
    }
    assert!(failed.is_empty(), "{}", failed.join("\n"));
    refused
}

#[test]
fn cases_on_the_dataflow() {
    run_cases(Algorithm::Dataflow, Demand::Auto);
}

#[test]
fn cases_under_each_rewrite() {
    [Demand::Off, Demand::Magic, Demand::Subsumptive]
        .into_iter()
        .for_each(|demand| _ = run_cases(Algorithm::Dataflow, demand));
}

#[test]
fn cases_on_the_differential_engine() {
    let ordered = ["aggregates_in_subsumption", "counters", "limits", "recursive_choice", "recursive_subsumption"];
    assert_eq!(Vec::from_iter(run_cases(Algorithm::Differential, Demand::Auto)), ordered);
}

#[test]
fn cases_on_a_reference_evaluator() {
    run_cases(Algorithm::SemiNaive, Demand::Off);
}

/// What a data folder holds must be lowered as it was before, wherever the base facts were held then.
#[test]
fn cases_with_a_restart_after_each_batch() {
    for folder in Path::new("tests/cases").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let (data, mut options) = (tempfile::tempdir().unwrap(), options_for(&folder));
        options.data_dir = Some(data.path().into());
        let outcomes = batches(&folder).into_iter().map(|batch| Engine::new(options.clone()).unwrap().commit(batch?));
        let actual = outcomes.flatten().flat_map(lines).filter(|line| matches!(line, Line::Change(_)));
        let expected = fs::read_to_string(folder.join("expected.txt")).unwrap();
        let expected = expected.lines().filter(|line| !line.starts_with("error: ") && !line.starts_with("warning: "));
        assert_eq!(Vec::from_iter(actual.map(|line| line.text())), Vec::from_iter(expected), "{}", folder.display());
    }
}

fn refusal(text: &str) -> Error {
    refusal_in(Syntax::Souffle, text)
}

fn refusal_in(syntax: Syntax, text: &str) -> Error {
    let mut options = ProgramOptions::default();
    options.syntax = Some(syntax);
    let program = Batch::program_with("p.dl", text, &options);
    let checked = program.and_then(|program| tidelog::check(program, &Options::default()));
    checked.err().unwrap_or_else(|| panic!("accepted: {text:.200}"))
}

/// The two files hold programs, each followed by a line `==> LINE: TEXT` for its error.
#[test]
fn faulty_programs_get_errors_that_teach() {
    let mut failed = Vec::new();
    let files = [(Syntax::Souffle, include_str!("refused.txt")), (Syntax::Prolog, include_str!("refused-prolog.txt"))];
    for (syntax, cases) in files {
        for case in cases.split("\n\n") {
            let (program, expected) = case.trim_end().split_once("\n==> ").unwrap();
            let error = Line::Message(refusal_in(syntax, program));
            if !error.is(&format!("error: p.dl:{expected}")) {
                failed.push(format!("{case}\n{}", error.text()));
            }
        }
    }
    assert!(failed.is_empty(), "{}", failed.join("\n\n"));
}

fn numbered(count: usize, piece: impl Fn(usize) -> String) -> String {
    (0..count).map(piece).collect()
}

#[test]
fn what_passes_a_limit_is_refused() {
    let nested = |open: &str, close: &str| format!("{}x{}", open.repeat(20_000), close.repeat(20_000));
    for text in [
        format!("p(y) :- q(x), y = {}.", nested("(", ")")),
        format!("p(y) :- q(x), y = {}.", nested("- ", "")),
        format!("p(y) :- q(x), y = {}.", nested("", " + 1")),
        format!("p(y) :- q(x), y = {}.", nested("2 ^ ", "")),
        format!("p({}) :- q(x).", nested("[", "]")),
        format!("p() :- {}.", nested("!", "()")),
        format!("p() :- {} = 1.", nested("count : { 1 = ", "}")),
        nested(".comp C {", "}"),
        format!("p({}1).", "1, ".repeat(255)),
        format!("p(x) :- q(x){}.", ", (a(x); b(x))".repeat(13)),
        format!("p(x) :- q(x){}.", ", q(x)".repeat(1024)),
        numbered(40, |n| format!("#define M{} M{n}, M{n}\n", n + 1)) + "p(ID(M40)).",
        format!("#define TWICE(x) x ## x\n#define GROW(x) TWICE(x)\np({}a{}).", "GROW(".repeat(60), ")".repeat(60)),
        numbered(40, |n| format!(".comp C{} {{ .init a = C{n} .init b = C{n} }}\n", n + 1))
            + ".comp C0 {} .init c = C40",
        ".comp C : C {} .init c = C".into(),
        numbered(1000, |n| format!(".type T{n} = T{}\n", n + 1)),
        numbered(40, |n| format!(".decl r{0}(x: number) inline r{0}(x) :- r{n}(x), r{n}(x + 1).\n", n + 1))
            + ".decl r0(x: number) inline r0(x) :- x > 0.",
    ] {
        let error = refusal(&format!("#define ID(x) x\nq(1). a(1). b(1).\n{text}"));
        assert_eq!(error.kind(), ErrorKind::Limit, "{text:.100}: {error}");
        assert!(error.to_string().len() < 2000, "{error}");
    }
}

#[test]
fn what_is_within_the_limits_works() {
    let chain = numbered(5000, |n| format!("r{}(x) :- r{n}(x).\n", n + 1));
    let rules = [
        format!("sum(y) :- q(x), y = x{}.", " + 1".repeat(250)),
        format!("right(y) :- q(x), y = {}x{}.", "1 + (".repeat(250), ")".repeat(250)),
        format!("wide({}x) :- q(x).", "x, ".repeat(254)),
        format!("deep(x) :- q(x), {}q(x){}.", "(q(x), ".repeat(250), ")".repeat(250)),
    ];
    let program = Batch::program("p.dl", &format!("q(1). r0(1).\n{}\n{chain}", rules.join("\n"))).unwrap();
    assert!(tidelog::check(program, &Options::default()).unwrap().is_empty());
    let cycle = refusal(&format!("{chain}r0(1) :- !r5000(1)."));
    assert!(cycle.message().contains("through negation") && cycle.to_string().len() < 4000);
}

#[test]
fn an_error_shows_its_line_and_underlines_the_place() {
    let expected = "\
error: the variable `nod` is not bound
  --> p.dl:2:5
  |
2 | out(nod) :- edge(node, _).
  |     ^^^
  |
  = did you mean `node`?
  = every variable of the head must occur in a positive atom of the body, or get its value from `=`";
    assert_eq!(refusal("edge(1, 2).\nout(nod) :- edge(node, _).").to_string(), expected);
    let long = refusal(&format!("{0}a(\u{1b}). {0}", "é(1). ".repeat(10_000))).to_string();
    assert!(long.contains("p.dl:1:60003") && long.len() < 500 && !long.contains('\u{1b}'), "{long}");
}

/// Gives out one byte at a time, and fails where a pipe would block.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        buffer[0] = *self.0.split_off_first().expect("read past the last commit");
        Ok(1)
    }
}

#[test]
fn a_batch_is_given_out_as_soon_as_it_is_committed() {
    let text = "+a(\"commit.\", <http://x/commit.>). /* commit. */ // commit.\ncommit 7.+a(1, 2).commit.";
    let reader = BatchReader::new("pipe", Syntax::Souffle, BufReader::new(Trickle(text.as_bytes())));
    assert_eq!(reader.take(2).filter(|batch| !batch.as_ref().unwrap().is_empty()).count(), 2);
}

#[test]
fn programs_and_batches_read_the_same_however_they_were_saved() {
    let utf16 = |text: &str| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    type Save = fn(&str) -> Vec<u8>;
    let savers: [Save; 4] = [
        |text| format!("\u{FEFF}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        utf16,
    ];
    for save in savers {
        let folder = tempfile::tempdir().unwrap();
        let program = "#define WORD \\\n \"café\"\n// note\np(x) :- q(x).\nq(WORD).";
        fs::write(folder.path().join("program.dl"), save(program)).unwrap();
        fs::write(folder.path().join("updates.txt"), save("-q(\"café\"). // gone\ncommit.\n\n+q(.\ncommit.")).unwrap();
        let expected = ["+p(\"café\").", "commit 0.", "-p(\"café\").", "commit 1.", "error: updates.txt:4: expected"];
        let actual = run_case(folder.path(), Algorithm::SemiNaive, Demand::Off);
        assert!(
            actual.len() == expected.len() && actual.iter().zip(expected).all(|(line, expected)| line.is(expected))
        );
    }
}

#[test]
fn a_missing_input_matters_only_if_it_is_needed_and_a_load_replaces_it() {
    let folder = tempfile::tempdir().unwrap();
    let run = |text: &str, loads: &[&str]| {
        let mut options = Options::default();
        (options.live, options.fact_dir) = (false, folder.path().into());
        let mut batch =
            Batch::program("p.dl", &format!(".decl a(x: symbol) .input a b(x) :- a(x). c(1). {text}")).unwrap();
        loads.iter().for_each(|file| batch.load("a", folder.path().join(file)));
        Engine::new(options)?.commit(batch)
    };
    assert_eq!(run(".output c", &[]).unwrap().visible, 1);
    assert_eq!(run(".output b", &[]).unwrap_err().kind(), ErrorKind::Io);
    for (file, text) in [("a.facts", "x\ny\nz\n"), ("one.tsv", "p\n"), ("two.tsv", "q\n")] {
        fs::write(folder.path().join(file), text).unwrap();
    }
    assert_eq!(run(".output b", &["one.tsv", "two.tsv"]).unwrap().visible, 2);
}
