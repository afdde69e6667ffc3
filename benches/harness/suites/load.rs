//! Loading and updating beside the compiled incremental engines, and plain runs beside Ascent.

use std::fs;

use crate::Fallible;
use crate::chart::{Chart, Panel};
use crate::child::Mode;
use crate::page::{Bound, Page, by_name, costs, count, geometric_mean, numbers};
use crate::plan::{Case, Contender, Plan};
use crate::results::{Measurement, Results, ratio};
use crate::workload::{self, Workload};

const WORKLOADS: [&str; 14] = [
    "tc/rand1k",
    "tc/rmat1k",
    "tc/facebook",
    "same_generation/rand1k",
    "rhodfs/lubm1",
    "rhodfs_s/lubm1",
    "owl2rl/lubm1",
    "hmmer",
    "tc/rand-x10",
    "tc/rmat-x10",
    "same_generation/rand-x10",
    "rhodfs/lubm-x10",
    "rhodfs_s/lubm-x10",
    "owl2rl/lubm-x10",
];
const WHOLE_PROCESS: [&str; 5] = ["tc/rmat1k", "tc/facebook", "rhodfs/lubm1", "owl2rl/lubm1", "hmmer"];
const LIVE: &str = "load, insert, retract";
const PLAIN: &str = "plain run";

pub fn plan(plan: &mut Plan) -> Fallible {
    for workload in plan.workloads(&WORKLOADS)? {
        let name = workload.name;
        let live =
            plan.case(LIVE, name, &workload.load_insert_retract(100))?.expecting(&workload.expected_by_step(100));
        for workers in [1, 2] {
            plan.add(&live, &format!("tidelog-{workers}"), Contender::Tidelog(Mode::Live, workers));
            plan.add(&live, &format!("flowlog-{workers}"), Contender::FlowLog(workers));
            if matches!(workload::parts(name).0, "tc" | "rhodfs") {
                let case = live.long_if(name == "tc/rmat-x10");
                plan.add(&case, &format!("differential-{workers}"), Contender::Differential(workers));
            }
        }
        let plain = plan.case(PLAIN, name, &[workload.load()])?.expecting(&[workload.expected]);
        plan.add(&plain, "ascent", Contender::Ascent);
        for workers in [1, 2] {
            plan.add(&plain, &format!("plain-{workers}"), Contender::Tidelog(Mode::Plain, workers));
        }
        if WHOLE_PROCESS.contains(&name) {
            plan_process(plan, &plain, &workload)?;
        }
    }
    Ok(())
}

fn plan_process(plan: &mut Plan, case: &Case, workload: &Workload) -> Fallible {
    let folder = case.script.with_extension("facts");
    fs::create_dir(&folder)?;
    let mut options = vec![workload.file.display().to_string()];
    for (table, file) in workload.dataset.tables.iter().zip(workload.dataset.write(&folder)?) {
        options.push(format!("--load={}={}", table.relation, file.display()));
    }
    for workers in [1, 2] {
        let options = [&options[..], &[format!("-w{workers}")]].concat();
        plan.add(case, &format!("process-{workers}"), Contender::Process(options));
    }
    Ok(())
}

/// Seconds to load, mean seconds of the insertion and the retraction, and peak memory.
fn figures(cell: &Measurement) -> [f64; 3] {
    [cell.seconds(0), (cell.seconds(1) + cell.seconds(2)) / 2.0, cell.peak_mb()]
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    let names = results.workloads(LIVE);
    let cell = |name: &str, engine: &str, workers: usize| results.get(LIVE, name, &format!("{engine}-{workers}"));
    let against = |name: &str, peer: &str, workers: usize| {
        let (ours, theirs) = (figures(cell(name, "tidelog", workers)), figures(cell(name, peer, workers)));
        [0, 1, 2].map(|figure| ratio(ours[figure], theirs[figure]))
    };

    let engines = ["tidelog", "flowlog", "differential"];
    let panels = [("load 99%, ms", 1e3), ("update 1%, ms", 1e3), ("peak memory, MB", 1.0)].into_iter().enumerate();
    let panels = panels.map(|(figure, (title, unit))| {
        Panel::dots(title, &names, &engines, |name, engine| unit * figures(cell(name, engine, 1))[figure])
    });
    let series = &["tidelog", "FlowLog", "hand-written differential dataflow"];
    let title = "Incremental engines on one worker (further left is better)";
    page.chart("live", &Chart { title, series, rows: &names, panels: panels.collect() })?;

    for (workers, on) in [(1, "one worker"), (2, "two workers")] {
        let peers = ["flowlog", "differential"];
        let row = |name: &&str| {
            let ratios = peers.map(|peer| numbers(against(name, peer, workers)));
            [&[name.to_string()][..], &engines.map(|engine| costs(cell(name, engine, workers))), &ratios].concat()
        };
        let mean = |peer, figure: usize| geometric_mean(names.iter().map(|name| against(name, peer, workers)[figure]));
        let means = peers.map(|peer| numbers([0, 1, 2].map(|figure| mean(peer, figure))));
        let last = [&["geometric mean", "", "", ""].map(String::from)[..], &means].concat();
        page.table(
            &format!("On {on}: ms to load / insert / retract; peak MB. Ratios are of load / update / memory."),
            "workload | tidelog | FlowLog | hand-written | ÷ FlowLog | ÷ hand-written",
            names.iter().map(row).chain((!names.is_empty()).then_some(last)).collect(),
        );
        for (figure, (what, limit)) in [("Load", 0.5), ("1% update", 0.2), ("Memory", 0.7)].into_iter().enumerate() {
            let ratios = by_name(&names, |name| against(name, "flowlog", workers)[figure]);
            page.target_for_mean(&format!("{what} ÷ FlowLog, {on}"), &ratios, limit);
        }
    }
    for (figure, (what, limit)) in [("Load", 1.25), ("1% update", 0.6)].into_iter().enumerate() {
        let [tc, rhodfs] = ["tc/rmat1k", "rhodfs/lubm1"].map(|name| against(name, "differential", 1)[figure]);
        let what = format!("{what} ÷ hand-written, one worker, mean of tc/rmat1k and rhodfs/lubm1");
        page.target(&what, (tc * rhodfs).sqrt(), Bound::AtMost(limit));
    }
    for (name, limit) in [("tc/facebook", 700.0), ("owl2rl/lubm1", 200.0)] {
        page.target(&format!("Peak MB, {name}, one worker"), cell(name, "tidelog", 1).peak_mb(), Bound::AtMost(limit));
    }
    report_plain(results, page)
}

fn report_plain(results: &Results, page: &mut Page) -> Fallible {
    let names = results.workloads(PLAIN);
    let cell = |name: &str, engine: &str| results.get(PLAIN, name, engine);
    let time = |name: &str| ratio(cell(name, "plain-1").seconds(0), cell(name, "ascent").seconds(0));
    let memory = |name: &str| ratio(cell(name, "plain-1").peak_mb(), cell(name, "ascent").peak_mb());
    let row = |name: &&str| {
        let [one, two, ascent, whole_one, whole_two] =
            ["plain-1", "plain-2", "ascent", "process-1", "process-2"].map(|engine| costs(cell(name, engine)));
        let (facts, ratios) = (count(results.facts(PLAIN, name, 0)), numbers([time(name), memory(name)]));
        vec![name.to_string(), facts, one, two, ascent, ratios, whole_one, whole_two]
    };
    page.table(
        "Plain runs on all the data: ms; peak MB. Ratios are of time / memory on one worker.",
        "workload | output facts | 1 worker | 2 workers | Ascent | ÷ Ascent | whole process, 1 | whole process, 2",
        names.iter().map(row).collect(),
    );
    page.target_for_mean("Plain run's time ÷ Ascent, one worker", &by_name(&names, time), 1.5);
    page.target_for_mean("Plain run's memory ÷ Ascent, one worker", &by_name(&names, memory), 1.0);

    let engines = ["plain-1", "ascent", "plain-2"];
    let panels = vec![
        Panel::dots("time, ms", &names, &engines, |name, engine| 1e3 * cell(name, engine).seconds(0)),
        Panel::dots("peak memory, MB", &names, &engines, |name, engine| cell(name, engine).peak_mb()),
    ];
    let series = &["tidelog, one worker", "Ascent", "tidelog, two workers"];
    page.chart("plain", &Chart { title: "Plain runs (further left is better)", series, rows: &names, panels })
}
