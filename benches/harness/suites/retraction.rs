//! What it costs to take facts and rules away: the dataflow beside the differential interpreter, delete-and-rederive
//! and recomputation.

use crate::Fallible;
use crate::chart::{Chart, Panel};
use crate::child::Mode;
use crate::page::{Audience, Bound, Page, by_name, count, greatest, latency, milliseconds, number};
use crate::plan::{Case, Contender, Plan};
use crate::results::{Results, ratio};
use crate::script::Step;
use crate::workload;

const WORKLOADS: [&str; 6] =
    ["rhodfs/lubm1", "rhodfs_s/lubm1", "owl2rl/lubm1", "tc/rand1k", "tc/rmat1k", "tc/facebook"];
/// The share that is loaded first, which names the experiment, and the stride of the facts that are held back.
const SHARES: [(&str, usize); 5] = [("50%", 2), ("75%", 4), ("90%", 10), ("99%", 100), ("99.9%", 1000)];
/// The shares that the table shows.
const SHOWN: [&str; 2] = ["50%", "99%"];
const ONE_FACT: &str = "one fact";
const ONE_RULE: &str = "one rule";

/// An engine that the dataflow is compared with. Each has a column in the tables and a series in the chart.
struct Rival {
    engine: &'static str,
    title: &'static str,
    mode: Mode,
    /// Whether it is also given single facts and rules.
    is_incremental: bool,
}

const RIVALS: &[Rival] = &[
    Rival {
        engine: "interpreter",
        title: "the differential interpreter",
        mode: Mode::Differential,
        is_incremental: true,
    },
    Rival { engine: "dred", title: "DRed", mode: Mode::Dred, is_incremental: true },
    Rival { engine: "recompute", title: "recomputation", mode: Mode::Recompute, is_incremental: false },
];

fn add_incremental_rivals(plan: &mut Plan, case: &Case) {
    for rival in RIVALS.iter().filter(|rival| rival.is_incremental) {
        plan.add(case, rival.engine, Contender::Tidelog(rival.mode, 1));
    }
}

pub fn plan(plan: &mut Plan) -> Fallible {
    for workload in plan.workloads(&WORKLOADS)? {
        let (name, large) = (workload.name, workload::is_large(workload.name));
        for (share, stride) in SHARES {
            let (steps, expected) = (workload.load_insert_retract(stride), workload.expected_by_step(stride));
            let case = plan.case(share, name, &steps)?.expecting(&expected).long_if(large && stride != 100);
            plan.add_tidelog(&case);
            RIVALS.iter().for_each(|rival| plan.add(&case, rival.engine, Contender::Tidelog(rival.mode, 1)));
            if stride == 100 {
                let load = plan.case(share, name, &steps[..1])?.expecting(&expected);
                plan.add(&load, "ascent", Contender::Ascent);
            }
        }

        let steps = [vec![workload.load()], workload.single_facts()].concat();
        let case = plan.case(ONE_FACT, name, &steps)?.expecting(&[workload.expected, None, workload.expected]);
        plan.add_tidelog(&case);
        add_incremental_rivals(plan, &case.long_if(large));

        let rule = workload.program.rules.iter().rfind(|rule| rule.body.len() > 1);
        let rule = rule.ok_or("a program without joins")?.text(str::to_owned);
        let [retract, add] = ["-", "+"].map(|sign| Step { text: format!("{sign}{rule}"), ..Step::default() });
        let case = plan.case(ONE_RULE, name, &[workload.load(), retract, add])?.long_if(large);
        let case = case.expecting(&[workload.expected, None, workload.expected]);
        plan.add_tidelog(&case);
        add_incremental_rivals(plan, &case);
    }
    Ok(())
}

/// The share of the facts that changes when all but every `stride`th is loaded.
fn changed(stride: usize) -> String {
    format!("{}%", 100.0 / stride as f64)
}

/// A heading for each rival, to follow a table's own.
fn rival_columns(what: &str) -> String {
    RIVALS.iter().map(|rival| format!(" | {}, {what}", rival.title)).collect()
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    let names = results.workloads("99%");
    report_shares(results, &names, page);

    let (engines, series): (Vec<&str>, Vec<&str>) =
        [("tidelog-1", "dataflow")].into_iter().chain(RIVALS.iter().map(|rival| (rival.engine, rival.title))).unzip();
    let panels = [("50%", "retract 50%, ms"), ("99%", "retract 1%, ms"), ("99.9%", "retract 0.1%, ms")];
    let panels = panels.map(|(share, title)| {
        Panel::dots(title, &names, &engines, |name, engine| 1e3 * results.get(share, name, engine).seconds(2))
    });
    let title = "Retraction on one worker (further left is better)";
    page.audience = Audience::Users;
    page.chart("time", &Chart { title, series: &series, rows: &names, panels: panels.into() })?;
    page.audience = Audience::Contributors;

    report_single_changes(results, &names, page);
    judge(results, &names, page);
    Ok(())
}

fn report_shares(results: &Results, names: &[&str], page: &mut Page) {
    let (mut rows, mut symmetry) = (Vec::new(), Vec::new());
    for name in names {
        for (share, stride) in SHARES {
            let cell = |engine| results.get(share, name, engine);
            for (engine, on) in [("tidelog-1", "one worker"), ("tidelog-2", "two workers")] {
                let case = format!("{name} ({}, {on})", changed(stride));
                symmetry.push((case, ratio(cell(engine).seconds(2), cell(engine).seconds(1))));
            }
            let ours = cell("tidelog-1");
            if SHOWN.contains(&share) && !ours.seconds(0).is_nan() {
                let mut row = vec![name.to_string(), changed(stride), milliseconds(ours, 1), milliseconds(ours, 2)];
                row.extend(RIVALS.iter().map(|rival| milliseconds(cell(rival.engine), 2)));
                rows.push(row);
            }
        }
    }
    let cases = symmetry.iter().filter(|(_, ratio)| !ratio.is_nan()).count();
    page.table(
        "Milliseconds on one worker:",
        &format!("workload | facts changed | dataflow, insert | dataflow, retract{}", rival_columns("retract")),
        rows,
    );
    page.target_for_each("Retraction ÷ the matching insertion", &symmetry, Bound::AtMost(1.3));

    page.audience = Audience::Users;
    page.paragraph(&format!(
        "Over {cases} cases, from 0.1% to 50% of the facts, retraction ÷ the matching insertion is at most {}.",
        greatest(&symmetry)
    ));
    let speedups = names.iter().flat_map(|name| SHARES.map(|(share, _)| 1.0 / against(results, share, name, "dred")));
    let speedups = Vec::from_iter(speedups.filter(|speedup| speedup.is_finite()));
    let [least, median, most] =
        [0.0, 0.5, 1.0].map(|fraction| number(crate::report::quantile(speedups.iter().copied(), fraction)));
    page.paragraph(&format!(
        "On one worker, tidelog retracts between {least} and {most} times as fast as DRed, and {median} times at the median \
         of {} cases.",
        speedups.len()
    ));
    for rival in RIVALS {
        let worst = |name: &str| {
            let against = |(share, _)| against(results, share, name, rival.engine);
            SHARES.map(against).into_iter().fold(f64::NAN, f64::max)
        };
        let opening = format!("At its worst share, the dataflow retracts more slowly than {} on", rival.title);
        page.losses(&opening, &by_name(names, worst));
    }
}

/// The dataflow's time for a retraction ÷ a rival's.
fn against(results: &Results, share: &str, name: &str, rival: &str) -> f64 {
    ratio(results.get(share, name, "tidelog-1").seconds(2), results.get(share, name, rival).seconds(2))
}

fn report_single_changes(results: &Results, names: &[&str], page: &mut Page) {
    let row = |name: &&str| {
        let cell = |engine| results.get(ONE_FACT, name, engine);
        let mut row = vec![name.to_string(), latency(cell("tidelog-1"), 1, 0.5), latency(cell("tidelog-1"), 1, 0.99)];
        row.extend(RIVALS.iter().map(|rival| latency(cell(rival.engine), 1, 0.5)));
        row
    };
    page.table(
        "Milliseconds to retract or insert one fact:",
        &format!("workload | dataflow, median | dataflow, 99th percentile{}", rival_columns("median")),
        names.iter().map(row).collect(),
    );
    for rival in RIVALS {
        let median = |name: &str, engine| results.get(ONE_FACT, name, engine).latency(1.., 0.5);
        let ratios = by_name(names, |name| ratio(median(name, "tidelog-1"), median(name, rival.engine)));
        page.losses(&format!("For one fact, the dataflow is slower than {} on", rival.title), &ratios);
    }

    let row = |name: &&str| {
        let cell = |engine| results.get(ONE_RULE, name, engine);
        let (ours, changed) = (cell("tidelog-1"), results.facts(ONE_RULE, name, 0) - results.facts(ONE_RULE, name, 1));
        let mut row = vec![name.to_string(), count(changed), milliseconds(ours, 2), milliseconds(ours, 1)];
        row.extend(RIVALS.iter().map(|rival| milliseconds(cell(rival.engine), 1)));
        (!ours.seconds(0).is_nan()).then_some(row)
    };
    page.table(
        "Milliseconds to add or retract the program's last rule with a join:",
        &format!("workload | facts changed | dataflow, add | dataflow, retract{}", rival_columns("retract")),
        names.iter().filter_map(row).collect(),
    );
}

fn judge(results: &Results, names: &[&str], page: &mut Page) {
    let speedups = by_name(&["99%", "99.9%"], |share| 1.0 / against(results, share, "tc/rmat1k", "dred"));
    page.target_for_each("DRed ÷ dataflow, retracting 1% or less from tc/rmat1k", &speedups, Bound::AtLeast(10.0));
    let first_load = |name: &str, engine| results.get("99%", name, engine).seconds(0);
    let loads = by_name(names, |name| ratio(first_load(name, "dred"), first_load(name, "ascent")));
    page.target_for_each("DRed's load ÷ Ascent's", &loads, Bound::AtMost(3.0));
    let peaks = by_name(&SHARES.map(|it| it.0), |share| results.get(share, "owl2rl/lubm1", "tidelog-1").peak_mb());
    page.target_for_each("Peak MB, owl2rl/lubm1, one worker", &peaks, Bound::AtMost(200.0));
    let peaks = by_name(&SHARES.map(|it| it.0), |share| results.get(share, "owl2rl/lubm1", "interpreter").peak_mb());
    page.target_for_each("Peak MB, owl2rl/lubm1, the differential interpreter", &peaks, Bound::AtMost(1000.0));
}
