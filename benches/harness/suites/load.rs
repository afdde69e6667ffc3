//! Loading and updating beside the compiled incremental engines, and plain runs beside Ascent.

use std::fs;

use crate::Fallible;
use crate::chart::{Chart, Panel};
use crate::child::Mode;
use crate::page::{
    Audience, Bound, Page, by_name, count, geometric_mean, greatest, megabytes, milliseconds, number, show,
};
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
    let mut process = plan.tidelog(&std::path::absolute(&workload.file)?).with(["-w1"]);
    for (table, file) in workload.dataset.tables.iter().zip(workload.dataset.write(&folder)?) {
        process.arguments.push(format!("--load={}={}", table.relation, file.display()));
    }
    plan.add(case, "process-1", Contender::Process(process));
    Ok(())
}

/// Seconds to load, mean seconds of the insertion and the retraction, and peak memory.
pub fn figures(cell: &Measurement) -> [f64; 3] {
    [cell.seconds(0), (cell.seconds(1) + cell.seconds(2)) / 2.0, cell.peak_mb()]
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    let names = results.workloads(LIVE);
    let cell = |name: &str, engine: &str, workers: usize| results.get(LIVE, name, &format!("{engine}-{workers}"));
    let against = |name: &str, peer: &str, workers: usize| {
        let (ours, theirs) = (figures(cell(name, "tidelog", workers)), figures(cell(name, peer, workers)));
        [0, 1, 2].map(|figure| ratio(ours[figure], theirs[figure]))
    };

    page.audience = Audience::Users;
    let mut means = Vec::new();
    for (peer, title) in [("flowlog", "FlowLog"), ("differential", "hand-written differential dataflow")] {
        for workers in [1, 2] {
            let ratios = [0, 1, 2].map(|figure| by_name(&names, |name| against(name, peer, workers)[figure]));
            let compared = ratios[0].iter().filter(|(_, ratio)| !ratio.is_nan()).count();
            let mut row = vec![title.to_owned(), workers.to_string(), compared.to_string()];
            row.extend(ratios.iter().map(|ratios| number(geometric_mean(ratios.iter().map(|it| it.1)))));
            row.push(greatest(&ratios[0]));
            means.extend((compared > 0).then_some(row));
        }
    }
    page.table(
        "Tidelog's cost ÷ the peer's, in geometric mean. The peers join in the order written, while tidelog chooses its \
         own, and every engine gets its symbols already coded as integers.",
        "peer | workers | workloads | load | update | memory | worst load",
        means,
    );

    let engines = ["tidelog", "flowlog", "differential"];
    let panels = [("load 99%, ms", 1e3), ("update 1%, ms", 1e3), ("peak memory, MB", 1.0)].into_iter().enumerate();
    let panels = panels.map(|(figure, (title, unit))| {
        Panel::dots(title, &names, &engines, |name, engine| unit * figures(cell(name, engine, 1))[figure])
    });
    let series = &["tidelog", "FlowLog", "hand-written differential dataflow"];
    let title = "Incremental engines on one worker (further left is better)";
    page.chart("live", &Chart { title, series, rows: &names, panels: panels.collect() })?;
    page.audience = Audience::Contributors;

    let row = |name: &&str| {
        let ours = cell(name, "tidelog", 1);
        let update = show(ours, |cell| number(1e3 * figures(cell)[1]));
        let ratios = against(name, "flowlog", 1).map(number);
        [&[name.to_string(), milliseconds(ours, 0), update, megabytes(ours)][..], &ratios].concat()
    };
    page.table(
        "Tidelog on one worker:",
        "workload | load, ms | update, ms | peak MB | load ÷ FlowLog | update ÷ FlowLog | memory ÷ FlowLog",
        names.iter().map(row).collect(),
    );

    for (workers, on) in [(1, "one worker"), (2, "two workers")] {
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
    report_plain(results, page);
    Ok(())
}

fn report_plain(results: &Results, page: &mut Page) {
    let names = results.workloads(PLAIN);
    let cell = |name: &str, engine: &str| results.get(PLAIN, name, engine);
    let time = |name: &str| ratio(cell(name, "plain-1").seconds(0), cell(name, "ascent").seconds(0));
    let memory = |name: &str| ratio(cell(name, "plain-1").peak_mb(), cell(name, "ascent").peak_mb());
    let row = |name: &&str| {
        let [one, two, whole] = ["plain-1", "plain-2", "process-1"].map(|engine| milliseconds(cell(name, engine), 0));
        let (facts, peak) = (count(results.facts(PLAIN, name, 0)), megabytes(cell(name, "plain-1")));
        vec![name.to_string(), facts, one, peak, number(time(name)), number(memory(name)), two, whole]
    };
    let mean = |of: &dyn Fn(&str) -> f64| number(geometric_mean(names.iter().map(|name| of(name))));
    let slower = names.iter().filter(|name| time(name) > 1.0).count();
    let summary = match names.iter().filter(|name| !time(name).is_nan()).count() {
        0 => "Plain runs on all the data.".to_owned(),
        compared => format!(
            "A plain run takes {} times Ascent's time and {} times its memory in geometric mean, and is slower on \
             {slower} of {compared} workloads. Ascent too keeps the written join order.",
            mean(&time),
            mean(&memory),
        ),
    };
    page.audience = Audience::Users;
    page.paragraph(&summary);
    page.audience = Audience::Contributors;
    page.table(
        "Plain runs on one worker. Only a whole process reads and writes text.",
        "workload | output facts | ms | peak MB | time ÷ Ascent | memory ÷ Ascent | two workers, ms | whole process, ms",
        names.iter().map(row).collect(),
    );
    page.target_for_mean("Plain run's time ÷ Ascent, one worker", &by_name(&names, time), 1.5);
    page.target_for_mean("Plain run's memory ÷ Ascent, one worker", &by_name(&names, memory), 1.0);
}
