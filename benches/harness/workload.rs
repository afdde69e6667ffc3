//! A program with its data, both coded as integers, and the scripts that several suites make of them.

use std::fs;
use std::path::{Path, PathBuf};

use crate::data::Dataset;
use crate::program::{HMMER, Program};
use crate::script::{Step, Table};
use crate::{Fallible, checkout};

/// How many facts [`Workload::single_facts`] retracts and inserts again.
const SAMPLED_FACTS: usize = 100;

pub struct Workload {
    /// `PROGRAM/DATA`, or one word where the two have the same name.
    pub name: &'static str,
    pub file: PathBuf,
    pub program: Program,
    pub dataset: Dataset,
    /// The program's inputs, with codes that agree with its constants.
    pub tables: Vec<Table>,
    /// The published numbers of output facts: on all the data, and without every 100th fact.
    pub expected: Option<u64>,
    pub expected_without_100th: Option<u64>,
    recoded: Vec<u32>,
}

/// The names of a workload's program and data.
pub fn parts(name: &str) -> (&str, &str) {
    name.split_once('/').unwrap_or((name, name))
}

/// Whether a run may well take several seconds.
pub fn is_large(name: &str) -> bool {
    name.ends_with("x10") || matches!(parts(name).1, "facebook" | "hmmer" | "star-2000")
}

impl Workload {
    pub fn new(name: &'static str, mut dataset: Dataset, shared: Option<&Path>) -> Fallible<Workload> {
        let file = crate::program::locate(checkout(), parts(name).0).ok_or("the program is absent")?;
        let program = Program::read(&file)?;
        if program.inputs.iter().any(|input| input == "road") {
            let roads = crate::generate::roads(&dataset.tables[0].words);
            dataset.add("road", 3, &roads);
            dataset.add("source", 1, &roads[..1]);
        }
        let reserved = program.constants.len() as u32;
        let mut recoded: Vec<u32> = (reserved..).take(dataset.codes.len()).collect();
        for (code, constant) in (0..).zip(&program.constants) {
            if let Some(&own) = dataset.codes.get(constant) {
                recoded[own as usize] = code;
            }
        }
        let recode = |word: &u32| recoded.get(*word as usize).copied().unwrap_or(*word);
        let inputs = dataset.tables.iter().filter(|table| program.inputs.contains(&table.relation));
        let tables = inputs.map(|table| with_words(table, table.words.iter().map(recode))).collect();
        let [expected, expected_without_100th] = match shared {
            Some(shared) if dataset.public => published_sizes(shared, name, &program)?,
            _ => [None; 2],
        };
        Ok(Workload { name, file, program, dataset, tables, expected, expected_without_100th, recoded })
    }

    /// The integer that stands for a term of the data in `tables`.
    pub fn code(&self, term: &str) -> u32 {
        self.recoded[self.dataset.codes[term] as usize]
    }

    /// The facts whose positions in their relations, counted from 1, pass the test.
    pub fn select(&self, wanted: impl Fn(usize) -> bool) -> Vec<Table> {
        let select = |table: &Table| {
            let rows = (1..).zip(table.rows()).filter(|(position, _)| wanted(*position));
            with_words(table, rows.flat_map(|(_, row)| row).copied())
        };
        self.tables.iter().map(select).collect()
    }

    /// The program with all its data.
    pub fn load(&self) -> Step {
        Step { text: text(&self.program, None), tables: self.tables.clone(), ..Step::default() }
    }

    /// Loads all but every `stride`th fact, inserts those, and retracts them.
    pub fn load_insert_retract(&self, stride: usize) -> [Step; 3] {
        let rest = Step { tables: self.select(|position| position % stride == 0), ..Step::default() };
        let load = Step { tables: self.select(|position| position % stride != 0), ..self.load() };
        [load, rest.clone(), Step { retract: true, ..rest }]
    }

    /// The published answers to [`Workload::load_insert_retract`].
    pub fn expected_by_step(&self, stride: usize) -> [Option<u64>; 3] {
        let partial = self.expected_without_100th.filter(|_| stride == 100);
        [partial, self.expected, partial]
    }

    /// Retracts a fact of the first input and inserts it again, for facts drawn from all over it.
    pub fn single_facts(&self) -> Vec<Step> {
        let table = &self.tables[0];
        let mut rng = fastrand::Rng::with_seed(crate::generate::SEED);
        let rows = (0..SAMPLED_FACTS).filter_map(|_| table.rows().nth(rng.usize(..table.rows().len())));
        let change = |row: &[u32], retract| {
            let tables = vec![with_words(table, row.iter().copied())];
            Step { tables, retract, sample: true, ..Step::default() }
        };
        rows.flat_map(|row| [change(row, true), change(row, false)]).collect()
    }
}

fn with_words(table: &Table, words: impl Iterator<Item = u32>) -> Table {
    Table { relation: table.relation.clone(), arity: table.arity, words: words.collect() }
}

/// A program for tidelog, which asks for its outputs or else for one query.
pub fn text(program: &Program, query: Option<&str>) -> String {
    let declarations = program.arities.keys().map(|relation| program.declaration(relation, str::to_owned) + "\n");
    let rules = program.rules.iter().map(|rule| rule.text(str::to_owned));
    let wanted = match query {
        Some(atom) => format!("?- {atom}.\n"),
        None => program.outputs.iter().map(|output| format!(".output {output}\n")).collect(),
    };
    declarations.chain(rules).chain([wanted]).collect()
}

fn published_sizes(shared: &Path, name: &str, program: &Program) -> Fallible<[Option<u64>; 2]> {
    if name == "hmmer" {
        let read = |output| fs::read_to_string(shared.join(HMMER).join(output).with_extension("csv"));
        let sizes = program.outputs.iter().map(|output| Ok(read(output)?.lines().count() as u64));
        return Ok([Some(sizes.sum::<Fallible<u64>>()?), None]);
    }
    let (program, data) = parts(name);
    let table = fs::read_to_string(shared.join("workloads/expected.tsv"))?;
    let line = table.lines().find(|line| line.starts_with(&format!("{program}.dl\t{data}.")));
    Ok([3, 4].map(|column| line?.split('\t').nth(column)?.parse().ok()))
}
