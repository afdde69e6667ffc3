//! Seeded queries on real programs, with `auto` beside each other mode.
//!
//! Each query has a process of its own, which loads the facts with the outputs set aside and is then sent the query.
//! `off` does the same work whatever is bound, so it runs once a relation, and sets the limit for the other modes.

use std::collections::BTreeMap;
use std::fs;

use fastrand::Rng;

use crate::outputs::Digest;
use crate::page::{Bound, Page, count, number};
use crate::plan::{Case, Contender, Plan};
use crate::process::{Answer, Feed, OUTPUTS, Process};
use crate::report::quantile;
use crate::results::{Measurement, Outcome, Results, ratio};
use crate::watch::Limits;
use crate::{Fallible, generate, sources};

const QUERIES: usize = 20;
const LUBM: &str = "owl2rl/lubm1";
/// The relations that are asked about in turn. Each is an output whose columns are all symbols.
const WORKLOADS: [(&str, &[&str]); 4] = [
    (
        "doop",
        &[
            "Stats_Simple_InsensVarPointsTo",
            "Stats_Simple_InsensCallGraphEdge",
            "basic.MethodLookup",
            "basic.SubtypeOf",
        ],
    ),
    ("doop-micro", &["VarPointsTo", "CallGraphEdge", "InstanceFieldPointsTo", "Reachable"]),
    ("galen", &["taxonomy", "is_a", "link"]),
    (LUBM, &["memberOf", "Person", "subOrganizationOf", "hasAlumnus", "Student", "degreeFrom", "Chair"]),
];
const REWRITES: [&str; 2] = ["magic", "subsumptive"];
/// How many times as long as `off` a rewrite may take, and `auto`.
const PATIENCE: f64 = 2.0;
const AUTO_PATIENCE: f64 = 8.0;
const SECONDS: f64 = 120.0;

type Figure = fn(&Measurement) -> f64;
const FIGURES: [(&str, Figure); 3] =
    [("time", |cell| cell.seconds(1)), ("peak memory", Measurement::peak_mb), ("facts stored", Measurement::stored)];

pub fn plan(plan: &mut Plan) -> Fallible {
    for (name, relations) in WORKLOADS {
        let tidelog = match name {
            LUBM => lubm(plan)?,
            _ => sources::programs(plan, &[name])?.pop().map(|program| program.tidelog(&plan.binary)),
        };
        if let Some(tidelog) = tidelog {
            plan_queries(plan, name, relations, &tidelog.with(["-w1"]))?;
        }
    }
    Ok(())
}

fn lubm(plan: &mut Plan) -> Fallible<Option<Process>> {
    let Some(workload) = plan.workloads(&[LUBM])?.pop() else { return Ok(None) };
    let triples = workload.dataset.write(plan.scratch.path())?.remove(0);
    Ok(Some(plan.tidelog(&workload.file).with([&format!("--load=rdf={}", triples.display())])))
}

fn plan_queries(plan: &mut Plan, name: &'static str, relations: &[&str], tidelog: &Process) -> Fallible {
    let full = tempfile::tempdir_in(plan.scratch.path())?;
    let limits = Limits { seconds: SECONDS, megabytes: plan.arguments.memory };
    let run = tidelog.run(full.path(), limits, None)?;
    run.map_err(|outcome| format!("{name} gave no full result to draw queries from: {outcome:?}"))?;

    // A query of a relation that nothing derives sets the outputs aside.
    let idle = Process { answer: Answer::Digest, ..tidelog.with(["--query", "unasked(0)"]) };
    let mut rng = Rng::with_seed(generate::SEED);
    for (turn, relation) in relations.iter().enumerate() {
        let file = format!("{relation}.csv");
        let text = fs::read_to_string(full.path().join(OUTPUTS).join(&file))?;
        let mut rows: Vec<&str> = text.lines().collect();
        rows.sort_unstable();
        for number in (turn..QUERIES).step_by(relations.len()) {
            let query = Query::draw(&rows, &mut rng).ok_or_else(|| format!("{relation} of {name} is empty"))?;
            let mut answers = Digest::default();
            rows.iter().filter(|row| query.matches(row)).for_each(|row| answers.add(&file, row));
            let case = |experiment: &str| Case {
                most_runs: (name != LUBM).then_some(1),
                ..Case::of_processes(experiment, name, SECONDS).expecting(&answers.numbers().map(Some))
            };
            let batch = format!("+?- {relation}({}).", query.terms(name == LUBM));
            let asking = |mode, feed| Contender::Process(Process { feed, ..idle.with(["--demand", mode]) });
            if number == turn {
                plan.add(&case(relation), "off", asking("off", Feed::Batch(batch.clone())));
            }
            let case = case(&format!("{relation} {} #{}", query.pattern(), number + 1)).led_by(relation, "off");
            let race = |patience, must_win| Feed::Race { batch: batch.clone(), patience, must_win };
            plan.add(&case, "auto", asking("auto", race(AUTO_PATIENCE, false)));
            REWRITES.into_iter().for_each(|mode| plan.add(&case, mode, asking(mode, race(PATIENCE, true))));
        }
    }
    Ok(())
}

/// The constant of each column that is bound.
struct Query<'a>(Vec<Option<&'a str>>);

impl<'a> Query<'a> {
    /// Binds some columns, at least one, of a true fact.
    fn draw(rows: &[&'a str], rng: &mut Rng) -> Option<Query<'a>> {
        let fields: Vec<&str> = rng.choice(rows)?.split('\t').collect();
        let bound = rng.u32(1..1 << fields.len());
        Some(Query((0..).zip(fields).map(|(column, field)| (bound >> column & 1 == 1).then_some(field)).collect()))
    }

    fn matches(&self, row: &str) -> bool {
        self.0.iter().zip(row.split('\t')).all(|(constant, field)| constant.is_none_or(|it| it == field))
    }

    /// In RDF data a field in angle brackets is an IRI, which no string equals.
    fn terms(&self, is_rdf: bool) -> String {
        let term = |(column, constant): (usize, &Option<&str>)| match constant {
            Some(text) if is_rdf && text.starts_with('<') => text.to_string(),
            Some(text) => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
            None => format!("x{column}"),
        };
        self.0.iter().enumerate().map(term).collect::<Vec<_>>().join(", ")
    }

    fn pattern(&self) -> String {
        self.0.iter().map(|constant| if constant.is_some() { 'b' } else { 'f' }).collect()
    }
}

/// The cell of `off` that stands for a query: that of its relation.
fn off<'a>(results: &'a Results, auto: &Measurement) -> &'a Measurement {
    results.get(auto.experiment.split(' ').next().unwrap_or_default(), &auto.workload, "off")
}

/// A figure of `auto` ÷ the least of the other modes. One that was stopped has an infinite figure, so is never that.
fn against_best(results: &Results, auto: &Measurement, figure: Figure) -> f64 {
    let rewrites = REWRITES.map(|mode| figure(results.get(&auto.experiment, &auto.workload, mode)));
    ratio(figure(auto), rewrites.into_iter().fold(figure(off(results, auto)), f64::min))
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    let mut by_workload: BTreeMap<&str, Vec<&Measurement>> = BTreeMap::new();
    for cell in results.cells.iter().filter(|cell| cell.engine == "auto") {
        by_workload.entry(&cell.workload).or_default().push(cell);
    }
    let (mut ratio_rows, mut time_rows) = (Vec::new(), Vec::new());
    for (name, cells) in by_workload {
        for (what, figure) in FIGURES {
            let named = |cell: &&Measurement| (cell.experiment.clone(), against_best(results, cell, figure));
            let ratios: Vec<(String, f64)> = cells.iter().map(named).collect();
            let known = || ratios.iter().map(|(_, ratio)| *ratio).filter(|ratio| !ratio.is_nan());
            let spread = [0.0, 0.5, 1.0].map(|fraction| number(quantile(known(), fraction)));
            ratio_rows.push([&[name.to_owned(), what.to_owned()][..], &spread].concat());
            if what != "facts stored" {
                page.target_for_each(&format!("Auto ÷ the best mode, {what}, {name}"), &ratios, Bound::AtMost(2.0));
            }
        }
        let median =
            |seconds: &dyn Fn(&Measurement) -> f64| number(1e3 * quantile(cells.iter().map(|cell| seconds(cell)), 0.5));
        let mut row = vec![name.to_owned(), median(&|it| it.seconds(1)), median(&|it| off(results, it).seconds(1))];
        for mode in ["auto", REWRITES[0], REWRITES[1]] {
            let outcomes = cells.iter().map(|cell| &results.get(&cell.experiment, name, mode).outcome);
            let stopped = outcomes.filter(|it| matches!(it, Outcome::OverSeconds(_) | Outcome::OverMb(_)));
            row.push(count(stopped.count() as f64));
        }
        time_rows.push(row);
    }
    page.table(
        &format!(
            "`auto` ÷ the best of `off`, `magic` and `subsumptive` for the same query, over {QUERIES} queries each. Time \
             begins after loading, while memory and stored facts include the input. ∞ means that `auto` gave no right \
             answer in {AUTO_PATIENCE} times the time of `off`."
        ),
        "workload | figure | best | median | worst",
        ratio_rows,
    );
    page.table(
        &format!(
            "The median query, and how many were stopped. `magic` and `subsumptive` are stopped, and count as not the \
             best, at {PATIENCE} times the time of `off` or once they have passed it in both time and memory."
        ),
        "workload | auto, ms | off, ms | auto stopped | magic stopped | subsumptive stopped",
        time_rows,
    );
    Ok(())
}
