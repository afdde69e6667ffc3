//! What it costs to take facts and rules away: the dataflow beside delete-and-rederive and recomputation.

use crate::Fallible;
use crate::chart::{Chart, Panel};
use crate::child::Mode;
use crate::page::{Bound, Page, by_name, costs, count, milliseconds, number, numbers, show};
use crate::plan::{Contender, Plan};
use crate::results::{Measurement, Results, ratio};
use crate::script::Step;
use crate::workload;

const WORKLOADS: [&str; 6] =
    ["rhodfs/lubm1", "rhodfs_s/lubm1", "owl2rl/lubm1", "tc/rand1k", "tc/rmat1k", "tc/facebook"];
/// The share that is loaded first, which names the experiment, and the stride of the facts that are held back.
const SHARES: [(&str, usize); 5] = [("50%", 2), ("75%", 4), ("90%", 10), ("99%", 100), ("99.9%", 1000)];
const ENGINES: [&str; 4] = ["tidelog-1", "tidelog-2", "dred", "recompute"];
const ONE_FACT: &str = "one fact";
const ONE_RULE: &str = "one rule";

pub fn plan(plan: &mut Plan) -> Fallible {
    let dred = || Contender::Tidelog(Mode::Dred, 1);
    for workload in plan.workloads(&WORKLOADS)? {
        let (name, large) = (workload.name, workload::is_large(workload.name));
        for (share, stride) in SHARES {
            let (steps, expected) = (workload.load_insert_retract(stride), workload.expected_by_step(stride));
            let case = plan.case(share, name, &steps)?.expecting(&expected).long_if(large && stride != 100);
            plan.add_tidelog(&case);
            plan.add(&case, "dred", dred());
            plan.add(&case, "recompute", Contender::Tidelog(Mode::Recompute, 1));
            if stride == 100 {
                let load = plan.case(share, name, &steps[..1])?.expecting(&expected);
                plan.add(&load, "ascent", Contender::Ascent);
            }
        }

        let steps = [vec![workload.load()], workload.single_facts()].concat();
        let case = plan.case(ONE_FACT, name, &steps)?.expecting(&[workload.expected, None, workload.expected]);
        plan.add_tidelog(&case);
        plan.add(&case.long_if(large), "dred", dred());

        let rule = workload.program.rules.iter().rfind(|rule| rule.body.len() > 1);
        let rule = rule.ok_or("a program without joins")?.text(str::to_owned);
        let [retract, add] = ["-", "+"].map(|sign| Step { text: format!("{sign}{rule}"), ..Step::default() });
        let case = plan.case(ONE_RULE, name, &[workload.load(), retract, add])?.long_if(large);
        let case = case.expecting(&[workload.expected, None, workload.expected]);
        plan.add_tidelog(&case);
        plan.add(&case, "dred", dred());
    }
    Ok(())
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    let names = results.workloads("99%");
    let against_dred = |share: &str, name: &str| {
        ratio(results.get(share, name, "tidelog-1").seconds(2), results.get(share, name, "dred").seconds(2))
    };

    let panels = [("50%", "retract 50%, ms"), ("99%", "retract 1%, ms"), ("99.9%", "retract 0.1%, ms")];
    let panels = panels.map(|(share, title)| {
        Panel::dots(title, &names, &ENGINES, |name, engine| 1e3 * results.get(share, name, engine).seconds(2))
    });
    let series = &["dataflow, one worker", "dataflow, two workers", "DRed", "recomputation"];
    page.chart(
        "time",
        &Chart { title: "Retraction (further left is better)", series, rows: &names, panels: panels.into() },
    )?;

    let (mut rows, mut symmetry, mut losses) = (Vec::new(), Vec::new(), Vec::new());
    for &name in &names {
        for (share, _) in SHARES {
            let cells = ENGINES.map(|engine| results.get(share, name, engine));
            let [one, two] = [cells[0], cells[1]].map(|cell| ratio(cell.seconds(2), cell.seconds(1)));
            symmetry.push((format!("{name}, {share}, one worker"), one));
            symmetry.push((format!("{name}, {share}, two workers"), two));
            let ratios = [numbers([one, two]), number(1.0 / against_dred(share, name))];
            rows.push([&[name.to_owned(), share.to_owned()][..], &cells.map(costs), &ratios].concat());
        }
        let lost: Vec<&str> = SHARES.iter().map(|it| it.0).filter(|share| against_dred(share, name) > 1.0).collect();
        losses.extend((!lost.is_empty()).then(|| format!("{name} ({})", lost.join(", "))));
    }
    page.table(
        "Ms to load a share / insert the rest / retract it; peak MB. The last column compares retractions.",
        "workload | loaded | dataflow, 1 | dataflow, 2 | DRed | recomputation | retract ÷ insert, 1 / 2 | DRed ÷ dataflow, 1",
        rows,
    );
    if !losses.is_empty() {
        page.paragraph(&format!("DRed retracts faster than the dataflow on one worker for {}.", losses.join(", ")));
    }
    page.target_for_each("Retraction ÷ the matching insertion", &symmetry, Bound::AtMost(1.3));
    let speedups = by_name(&["99%", "99.9%"], |share| 1.0 / against_dred(share, "tc/rmat1k"));
    page.target_for_each("DRed ÷ dataflow, retracting 1% or less from tc/rmat1k", &speedups, Bound::AtLeast(10.0));
    let first_load = |name: &str, engine| results.get("99%", name, engine).seconds(0);
    let loads = by_name(&names, |name| ratio(first_load(name, "dred"), first_load(name, "ascent")));
    page.target_for_each("DRed's load ÷ Ascent's", &loads, Bound::AtMost(3.0));
    let peaks = by_name(&SHARES.map(|it| it.0), |share| results.get(share, "owl2rl/lubm1", "tidelog-1").peak_mb());
    page.target_for_each("Peak MB, owl2rl/lubm1, one worker", &peaks, Bound::AtMost(200.0));

    let engines = |experiment: &str, name: &str, figures: fn(&Measurement) -> String| -> Vec<String> {
        ENGINES[..3].iter().map(|engine| show(results.get(experiment, name, engine), figures)).collect()
    };
    let latency = |cell: &Measurement| {
        let samples: usize = cell.runs.iter().map(|run| run.seconds.len() - 1).sum();
        format!("{} ({samples})", milliseconds([cell.latency(1.., 0.5), cell.latency(1.., 0.99)]))
    };
    let row = |name: &&str| [vec![name.to_string()], engines(ONE_FACT, name, latency)].concat();
    page.table(
        "One fact retracted or inserted: ms at the median / 99th percentile (samples).",
        "workload | dataflow, 1 | dataflow, 2 | DRed",
        names.iter().map(row).collect(),
    );
    let row = |name: &&str| {
        let changed = count(results.facts(ONE_RULE, name, 0) - results.facts(ONE_RULE, name, 1));
        let times = engines(ONE_RULE, name, |cell| milliseconds([cell.seconds(1), cell.seconds(2)]));
        [vec![name.to_string(), changed], times].concat()
    };
    page.table(
        "The program's last rule with a join: ms to retract it / add it again.",
        "workload | facts changed | dataflow, 1 | dataflow, 2 | DRed",
        names.iter().map(row).collect(),
    );
    Ok(())
}
