//! Changes to the input of a real program, on one worker, and checks that they end where a fresh run does.

use std::collections::BTreeMap;
use std::fs;

use fastrand::Rng;
use rustc_hash::FxHashSet;

use super::plain::{self, ONE_WORKER, PLAIN};
use crate::page::{Audience, Bound, Page, by_name, count, latency, megabytes, number, show};
use crate::plan::{Case, Contender, Plan};
use crate::process::{Answer, Feed, Process};
use crate::report::quantile;
use crate::results::{Measurement, Outcome, Results, ratio};
use crate::sources::{Input, RealProgram};
use crate::{Fallible, generate};

const LIVE: &str = "live";
const ONE_FACT: &str = "one fact";
const HUNDREDTH: &str = "1% of the facts";
const AFTER_RETRACTION: &str = "state after a retraction";
const AFTER_RULE: &str = "state after a new rule";
const SAMPLED_FACTS: usize = 100;
const ROUNDS: usize = 5;
/// No further fact or round is begun after this time.
const SAMPLING_SECONDS: f64 = 20.0;

/// A rule that feeds the program's main recursion.
fn new_rule(program: &str) -> &'static str {
    match program {
        "doop" => "mainAnalysis.ImplicitReachable(m) :- ApplicationMethod(m).",
        "doop-micro" => "Reachable(m) :- Method_DeclaringType(m, t), ApplicationClass(t).",
        "ddisasm" => r#"invalid(ea, "added") :- direct_call(ea, _), ea % 64 = 0."#,
        "galen" => "link(c, s, f) :- link(c, r, f), role_within(r, s), ord(f) % 100 = 0.",
        _ => "remove([c, n]) :- insert_input(c, n, _, _), c % 100 = 0.",
    }
}

/// The distinct rows of all input files, each with the position of its input.
struct InputRows<'a> {
    program: &'a RealProgram,
    inputs: Vec<Input>,
    rows: Vec<(usize, String)>,
    files_written: usize,
}

impl InputRows<'_> {
    fn read(program: &RealProgram) -> Fallible<InputRows<'_>> {
        let (inputs, mut rows) = (program.inputs()?, Vec::new());
        for (position, input) in inputs.iter().enumerate() {
            let (text, mut seen) = (fs::read_to_string(program.facts.join(&input.file))?, FxHashSet::default());
            rows.extend(text.lines().filter(|&row| seen.insert(row)).map(|row| (position, row.to_owned())));
        }
        Ok(InputRows { program, inputs, rows, files_written: 0 })
    }

    /// Moves a uniform sample of the rows to the front, and returns the batches that retract it and insert it again.
    fn draw(&mut self, size: usize, rng: &mut Rng) -> Fallible<[String; 2]> {
        for place in 0..size {
            let drawn = rng.usize(place..self.rows.len());
            self.rows.swap(place, drawn);
        }
        let mut batches = [String::new(), String::new()];
        for (position, text) in by_input(&self.rows[..size]) {
            self.files_written += 1;
            let path = self.program.folder.join(format!("change-{}.facts", self.files_written));
            fs::write(&path, text)?;
            let Input { relation, delimiter, .. } = &self.inputs[position];
            for (batch, verb) in batches.iter_mut().zip(["unload", "load"]) {
                *batch += &format!(".{verb} {relation} {path:?} (delimiter=\"{delimiter}\")\n");
            }
        }
        Ok(batches)
    }

    /// The program on its facts less the last sample, which had this size.
    fn without_sample(&self, size: usize) -> Fallible<RealProgram> {
        let (mut program, texts) = (self.program.clone(), by_input(&self.rows[size..]));
        program.facts = program.folder.join("remaining");
        fs::create_dir(&program.facts)?;
        for (position, input) in self.inputs.iter().enumerate() {
            fs::write(program.facts.join(&input.file), texts.get(&position).map_or("", String::as_str))?;
        }
        Ok(program)
    }
}

fn by_input(rows: &[(usize, String)]) -> BTreeMap<usize, String> {
    let mut texts: BTreeMap<usize, String> = BTreeMap::new();
    rows.iter().for_each(|(position, row)| texts.entry(*position).or_default().extend([row, "\n"]));
    texts
}

pub fn plan(plan: &mut Plan, program: &RealProgram) -> Fallible {
    let binary = plan.binary.clone();
    let tidelog = |program: &RealProgram| program.tidelog(&binary).with(["-w1"]);
    let load = tidelog(program).with(["--quiet", "--updates", "-"]);
    plan.add(&plain::case(PLAIN, program), LIVE, Contender::Process(load));

    let (mut rows, mut rng) = (InputRows::read(program)?, Rng::with_seed(generate::SEED));
    let hundredth = rows.rows.len() / 100;
    for (experiment, size, rounds) in [(ONE_FACT, 1, SAMPLED_FACTS), (HUNDREDTH, hundredth, ROUNDS)] {
        let pairs = (0..rounds).map(|_| rows.draw(size, &mut rng)).collect::<Fallible<_>>()?;
        let process = Process { feed: Feed::RoundTrips(pairs, SAMPLING_SECONDS), ..tidelog(program) };
        plan.add(&Case { most_runs: Some(1), ..plain::case(experiment, program) }, LIVE, Contender::Process(process));
    }

    let [retraction, _] = rows.draw(hundredth, &mut rng)?;
    let (mut extended, rule) = (program.clone(), new_rule(program.name));
    extended.rules = program.folder.join("extended.dl");
    fs::write(&extended.rules, format!("#include {:?}\n{rule}\n", program.rules))?;
    let checks =
        [(AFTER_RETRACTION, retraction, rows.without_sample(hundredth)?), (AFTER_RULE, format!("+{rule}"), extended)];
    for (experiment, batch, fresh) in checks {
        let case = Case { most_runs: Some(1), ..plain::case(experiment, program) };
        let changed = Process { feed: Feed::Batch(batch), answer: Answer::Digest, ..tidelog(program) };
        plan.add(&case, LIVE, Contender::Process(changed));
        plan.add(&case, "fresh", Contender::Process(Process { answer: Answer::Digest, ..tidelog(&fresh) }));
    }
    Ok(())
}

/// The median time of every second batch from `first` on: the retractions from 1, and the insertions from 2.
fn every_second(cell: &Measurement, first: usize) -> f64 {
    cell.median(|run| quantile(run.seconds.iter().skip(first).step_by(2).copied(), 0.5))
}

pub fn report(results: &Results, page: &mut Page) {
    let names = results.workloads(ONE_FACT);
    let cell = |experiment: &str, name: &str| results.get(experiment, name, LIVE);
    let load = |name: &str| ratio(cell(PLAIN, name).seconds(0), results.get(PLAIN, name, ONE_WORKER).seconds(0));
    let share =
        |name: &str, fraction| ratio(cell(ONE_FACT, name).latency(1.., fraction), cell(ONE_FACT, name).seconds(0));
    let symmetry = |name: &str| ratio(every_second(cell(HUNDREDTH, name), 1), every_second(cell(HUNDREDTH, name), 2));

    let row = |name: &&str| {
        let (load, hundredth) =
            (cell(PLAIN, name), show(cell(HUNDREDTH, name), |cell| number(1e3 * every_second(cell, 1))));
        let [median, worst] = [0.5, 1.0].map(|fraction| latency(cell(ONE_FACT, name), 1, fraction));
        vec![name.to_string(), crate::page::seconds(load, 0), megabytes(load), median, worst, hundredth]
    };
    page.audience = Audience::Users;
    page.table(
        &format!("Live, on one thread. Single facts are drawn at random from the input, up to {SAMPLED_FACTS} of them. Many change little, so the worst matters too."),
        "program | load, s | peak MB | one fact, median ms | one fact, worst ms | retracting 1%, ms",
        names.iter().map(row).collect(),
    );
    page.audience = Audience::Contributors;

    let row = |name: &&str| {
        let facts = cell(ONE_FACT, name);
        vec![
            name.to_string(),
            show(cell(PLAIN, name), |_| number(load(name))),
            show(facts, |cell| count(cell.median(|run| (run.seconds.len() - 1) as f64))),
            number(share(name, 0.5)),
            number(share(name, 1.0)),
        ]
    };
    page.table(
        &format!(
            "Live, on one worker. Up to {SAMPLED_FACTS} facts are drawn uniformly from all input rows, and each is \
             retracted and put back, for at most {SAMPLING_SECONDS} s. Many such facts change little, so the worst \
             matters as much as the median."
        ),
        "program | load ÷ plain run | changes | median ÷ load | worst ÷ load",
        names.iter().map(row).collect(),
    );

    let row = |name: &&str| {
        let time = |first| show(cell(HUNDREDTH, name), |cell| number(1e3 * every_second(cell, first)));
        let rule = show(cell(AFTER_RULE, name), |cell| number(1e3 * cell.seconds(1)));
        let mut checks = [AFTER_RETRACTION, AFTER_RULE]
            .into_iter()
            .flat_map(|experiment| [LIVE, "fresh"].map(|engine| results.get(experiment, name, engine)));
        let verdict = checks.find(|cell| cell.outcome != Outcome::Measured);
        let verdict = verdict.map_or_else(|| "yes".to_owned(), |cell| show(cell, |_| String::new()));
        vec![name.to_string(), time(2), number(symmetry(name)), rule, verdict]
    };
    page.table(
        &format!(
            "Retracting a random 1% of all input rows and inserting it again, as medians of up to {ROUNDS} samples, and \
             adding one rule. The last column compares every output row, after a retraction and after the rule."
        ),
        "program | insert 1%, ms | retract ÷ insert | add a rule, ms | same as a fresh run",
        names.iter().map(row).collect(),
    );

    page.target_for_each("Live load ÷ plain run", &by_name(&names, load), Bound::AtMost(1.5));
    page.target_for_each("Median change ÷ load", &by_name(&names, |name| share(name, 0.5)), Bound::Below(0.001));
    page.target_for_each("Retracting 1% ÷ inserting it", &by_name(&names, symmetry), Bound::AtMost(1.3));
    for (name, peak) in [("doop", 450.0), ("ddisasm", 450.0), ("doop-micro", 600.0), ("galen", 200.0)] {
        page.target(&format!("Live peak MB, {name}"), cell(PLAIN, name).peak_mb(), Bound::AtMost(peak));
    }
}
