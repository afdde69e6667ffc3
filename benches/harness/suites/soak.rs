//! A long run at a constant live size, in which no symbol, rule or query ever comes back.

use std::time::Instant;

use tidelog::{Batch, Engine, Value};

use crate::Fallible;
use crate::chart::{Chart, Panel};
use crate::page::{Bound, Page, count, number, show};
use crate::plan::{Case, Contender, Plan};
use crate::report::quantile;
use crate::results::Results;
use crate::script::{self, Run};

const PROGRAM: &str = r#"
.decl member(user: symbol, team: symbol)
.decl owns(team: symbol, file: symbol)
.decl reports(user: symbol, manager: symbol)
.decl above(user: symbol, manager: symbol)
.decl may_read(user: symbol, file: symbol) .output may_read
.decl address(text: symbol) .output address
may_read(user, file) :- member(user, team), owns(team, file).
address(cat(user, "@", team)) :- member(user, team).
above(x, y) :- reports(x, y).
above(x, z) :- reports(x, y), above(y, z).
"#;
const SOAK: &str = "soak";
const BATCHES: u64 = 1_000_000;
/// The batches that one point of the results sums up.
const WINDOW: u64 = 10_000;
/// A user leaves this many batches after joining.
const USERS: u64 = 1_000;
const TEAM: u64 = 5;
const BATCHES_A_QUERY: u64 = 100;
const BATCHES_A_RULE: u64 = 1_000;
/// At the end of a window: each user's files and address, the query's managers and the rule's team.
const VISIBLE: u64 = USERS * (TEAM + 1) + (TEAM - 1) + TEAM;

pub fn plan(plan: &mut Plan) -> Fallible {
    let batches = if plan.arguments.quick { WINDOW } else { BATCHES };
    let case = Case { experiment: SOAK.to_owned(), workload: SOAK, ..Case::default() };
    if plan.wants(SOAK) {
        plan.add(
            &case.expecting(&vec![Some(VISIBLE); (batches / WINDOW) as usize]),
            "tidelog-1",
            Contender::Soak(batches),
        );
    }
    Ok(())
}

fn facts(user: u64) -> impl Iterator<Item = (&'static str, [Value; 2])> {
    let name = |kind: &str, number: u64| Value::from(format!("{kind}{number}"));
    let (own, team) = (name("user", user), name("team", user / TEAM));
    let manager = (!user.is_multiple_of(TEAM)).then(|| ("reports", [own.clone(), name("user", user - 1)]));
    [("member", [own, team.clone()]), ("owns", [team, name("file", user)])].into_iter().chain(manager)
}

/// The statements that replace the query, and more rarely the rule, by one about the newest user.
fn statements(user: u64) -> String {
    let query = |sign: char, user: u64| format!("{sign}?- above(\"user{user}\", y).\n");
    let rule = |sign: char, user: u64| {
        format!("{sign}audit{user}(x) :- member(x, \"team{}\").\n{sign}.output audit{user}\n", user / TEAM)
    };
    let replace = |period: u64, statement: &dyn Fn(char, u64) -> String| match user % period == period - 1 {
        true => user.checked_sub(period).map(|old| statement('-', old)).unwrap_or_default() + &statement('+', user),
        false => String::new(),
    };
    replace(BATCHES_A_QUERY, &query) + &replace(BATCHES_A_RULE, &rule)
}

/// The child's side. A step of its run is a window, with the median time of a batch.
pub fn churn(mut engine: Engine, batches: u64, seconds: f64) -> Fallible<Run> {
    engine.commit(Batch::program(SOAK, PROGRAM)?)?;
    let (mut run, mut times, began) = (Run::default(), Vec::new(), Instant::now());
    for user in 0..batches {
        let start = Instant::now();
        let text = statements(user);
        let mut batch = if text.is_empty() { Batch::default() } else { Batch::parse("batch", &text)? };
        for (relation, fact) in facts(user) {
            batch.insert(relation, &fact);
        }
        for (relation, fact) in user.checked_sub(USERS).into_iter().flat_map(facts) {
            batch.retract(relation, &fact);
        }
        let changes = engine.commit(batch)?;
        times.push(start.elapsed().as_secs_f64());
        if times.len() as u64 == WINDOW {
            run.seconds.push(quantile(times.iter().copied(), 0.5));
            run.p99_seconds.push(quantile(times.drain(..), 0.99));
            run.facts.push(changes.visible);
            run.stored.push(changes.stored);
            run.resident_mb.push(script::memory_mb("self", "VmRSS:").unwrap_or_default());
            if began.elapsed().as_secs_f64() > seconds {
                break;
            }
        }
    }
    Ok(run)
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    let cell = results.get(SOAK, SOAK, "tidelog-1");
    let Some(run) = cell.runs.first() else {
        page.paragraph(&format!("The soak gave no figures: {}.", show(cell, |_| String::new())));
        return Ok(());
    };
    let windows = run.seconds.len();
    let scaled = |seconds: &[f64]| seconds.iter().map(|seconds| seconds * 1e6).collect::<Vec<f64>>();
    let series = [
        ("resident MB", run.resident_mb.clone()),
        ("median µs a batch", scaled(&run.seconds)),
        ("99th percentile µs", scaled(&run.p99_seconds)),
        ("facts stored", run.stored.iter().map(|&facts| facts as f64).collect()),
    ];
    // The median of several windows, so that a slow second of the machine decides nothing.
    let (tenth, span) = (windows.div_ceil(10), windows.div_ceil(20));
    let before = |figures: &[f64], end: usize| quantile(figures[end - span..end].iter().copied(), 0.5);
    let growth = |figures: &[f64]| before(figures, windows) / before(figures, tenth);
    let row = |(what, figures): &(&str, Vec<f64>)| {
        vec![
            what.to_string(),
            number(before(figures, tenth)),
            number(before(figures, windows)),
            number(growth(figures)),
        ]
    };
    let batches = (windows as u64 * WINDOW) as f64;
    let caption = format!("{} batches on one worker.", count(batches));
    page.table(&caption, "figure | after the first tenth | at the end | ratio", series.iter().map(row).collect());
    page.target("Batches before the time limit", batches, Bound::AtLeast(BATCHES as f64));
    page.target("Memory at the end ÷ after the first tenth", growth(&series[0].1), Bound::AtMost(1.2));
    page.target("Median latency at the end ÷ after the first tenth", growth(&series[1].1), Bound::AtMost(1.2));

    let line = |figures: &[f64]| (1..).zip(figures).map(|(window, &it)| ((window * WINDOW) as f64 / 1e3, it)).collect();
    let panels = series[..2].iter().map(|(what, figures)| Panel::new(what, [line(figures)])).collect();
    page.chart("history", &Chart { title: "The soak, by thousands of batches", series: &[], rows: &[], panels })
}
