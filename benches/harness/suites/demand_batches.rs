//! Standing queries under each rewrite while data arrives, as in Kasesalu's thesis, and the facts that the rewrites
//! store at growing sizes, as in Tekle and Liu's two figures.

use std::collections::BTreeMap;

use crate::chart::{Chart, Panel};
use crate::child::Mode;
use crate::page::{Bound, Page, by_name, count, latency, number, show};
use crate::plan::{Contender, Plan};
use crate::results::{Measurement, Results, ratio};
use crate::script::Step;
use crate::workload::{self, Workload};
use crate::{Fallible, lubm};

const WORKLOADS: [&str; 5] = ["tc_nonlinear/rand1k", "tc/rmat1k", "tc/facebook", "rhodfs/lubm1", "owl2rl/lubm1"];
const PATTERNS: [&str; 3] = ["all bound", "one bound", "none bound"];
const MODES: [(&str, Mode); 4] =
    [("auto", Mode::Live), ("magic", Mode::Magic), ("subsumptive", Mode::Subsumptive), ("off", Mode::DemandOff)];
const RERUN: &str = "from scratch";
const LARGE_BATCHES: usize = 3;
const SMALL_BATCHES: usize = 20;

const REWRITES: [(&str, Mode); 3] =
    [("subsumptive", Mode::Subsumptive), ("subsumptive-plain", Mode::SubsumptivePlain), ("magic", Mode::Magic)];
const RELATED: [&str; 4] = ["related/family-40", "related/family-80", "related/family-120", "related/family-160"];
const ANDERSEN: [&str; 4] =
    ["andersen/pointers-400", "andersen/pointers-800", "andersen/pointers-1200", "andersen/pointers-1600"];
/// Each query names its experiment.
const GROWING: [(&str, [&str; 4]); 2] = [("rel(x, y)", RELATED), ("points_to(0, q)", ANDERSEN)];

pub fn plan(plan: &mut Plan) -> Fallible {
    for workload in plan.workloads(&WORKLOADS)? {
        // Ascent starts from scratch, so a small batch costs it the same whatever its size or the query.
        let steps = arrivals(&workload, 1);
        let expected = [&[None; LARGE_BATCHES][..], &[workload.expected]].concat();
        let case = plan.case(RERUN, workload.name, &steps)?.expecting(&expected);
        plan.add(&case, "ascent", Contender::Ascent);

        for (pattern, query) in PATTERNS.into_iter().zip(queries(&workload)) {
            let mut steps = arrivals(&workload, SMALL_BATCHES);
            steps[0].text = workload::text(&workload.program, Some(&query));
            let whole_output = pattern == "none bound" && workload.program.outputs.len() == 1;
            let mut expected = vec![None; steps.len() - 1];
            expected.push(workload.expected.filter(|_| whole_output));
            let case = plan.case(pattern, workload.name, &steps)?.expecting(&expected);
            for (engine, mode) in MODES {
                // With nothing bound a rewrite computes everything, and `off` does so whatever is bound.
                let repeats_work = (pattern == "none bound") != (mode == Mode::DemandOff) && mode != Mode::Live;
                let case = case.long_if(workload::is_large(workload.name) && repeats_work);
                plan.add(&case, engine, Contender::Tidelog(mode, 1));
            }
        }
    }
    for (query, names) in GROWING {
        for workload in plan.workloads(&names)? {
            let load = Step { text: workload::text(&workload.program, Some(query)), ..workload.load() };
            let case = plan.case(query, workload.name, &[load])?;
            for (engine, mode) in REWRITES.into_iter().chain([("off", Mode::DemandOff)]) {
                plan.add(&case, engine, Contender::Tidelog(mode, 1));
            }
        }
    }
    Ok(())
}

/// The data in its own order in a few large batches, and then 200 facts from all over it in small ones.
fn arrivals(workload: &Workload, small_batches: usize) -> Vec<Step> {
    let facts = workload.tables[0].rows().len();
    let stride = (facts / (10 * SMALL_BATCHES)).max(2);
    let batch = |position: usize| match position.is_multiple_of(stride) && position / stride <= 10 * SMALL_BATCHES {
        true => LARGE_BATCHES + position / stride % small_batches,
        false => (position - 1) * LARGE_BATCHES / facts,
    };
    let step = |number| Step { tables: workload.select(|position| batch(position) == number), ..Step::default() };
    (0..LARGE_BATCHES + small_batches).map(step).collect()
}

/// A query for each of [`PATTERNS`]: on a graph its commonest source and target, on LUBM its first employee.
fn queries(workload: &Workload) -> [String; 3] {
    let table = &workload.tables[0];
    if table.arity == 2 {
        let [x, y] = [0, 1].map(|column| {
            let mut counts = BTreeMap::new();
            table.rows().for_each(|row| *counts.entry(row[column]).or_insert(0) += 1);
            counts.into_iter().max_by_key(|&(_, count)| count).expect("a graph has edges").0
        });
        return [format!("tc({x}, {y})"), format!("tc({x}, y)"), "tc(x, y)".to_owned()];
    }
    let [works_for, member_of] = ["worksFor", "memberOf"].map(|name| workload.code(&format!("<{}{name}>", lubm::UB)));
    let job = table.rows().find(|row| row[1] == works_for).expect("a university has employees");
    let (x, y) = (job[0], job[2]);
    match workload.program.arities.contains_key("memberOf") {
        true => [format!("memberOf({x}, {y})"), format!("memberOf({x}, y)"), "memberOf(x, y)".to_owned()],
        false => [format!("t({x}, {member_of}, {y})"), format!("t({x}, p, o)"), "t(s, p, o)".to_owned()],
    }
}

fn large_batches(cell: &Measurement) -> f64 {
    cell.median(|run| run.seconds[..LARGE_BATCHES].iter().sum())
}

fn small_batch(cell: &Measurement) -> f64 {
    cell.latency(LARGE_BATCHES.., 0.5)
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    let names = results.workloads(PATTERNS[0]);
    let cell = |pattern: &str, name: &str, engine: &str| {
        results.get(if engine == "ascent" { RERUN } else { pattern }, name, engine)
    };
    let speedup = |pattern: &str, name: &str| {
        1.0 / ratio(small_batch(cell(pattern, name, "auto")), small_batch(cell(pattern, name, "ascent")))
    };
    let row = |name: &str, pattern: &str| {
        let answers = count(results.facts(pattern, name, LARGE_BATCHES + SMALL_BATCHES - 1));
        let large = MODES.map(|(engine, _)| show(cell(pattern, name, engine), |it| number(1e3 * large_batches(it))));
        let small = ["auto", "ascent"].map(|engine| latency(cell(pattern, name, engine), LARGE_BATCHES, 0.5));
        [&[name.to_owned(), pattern.to_owned(), answers][..], &large, &small].concat()
    };
    page.table(
        "Milliseconds on one worker: in each mode for the three large batches together, and then for the median batch of \
         ten facts. The last two columns do different work: tidelog updates one query for ten facts, while Ascent, which \
         is not incremental, computes the whole program again.",
        "workload | terms | answers | auto | magic | subsumptive | off | ten facts, auto | all again, Ascent",
        names.iter().flat_map(|name| PATTERNS.map(|pattern| row(name, pattern))).collect(),
    );
    for pattern in &PATTERNS[..2] {
        let what = format!("Ascent ÷ auto for a small batch, tc/facebook, {pattern}");
        page.target(&what, speedup(pattern, "tc/facebook"), Bound::AtLeast(2000.0));
    }
    let total = |name: &str, engine| cell("none bound", name, engine).median(|run| run.seconds.iter().sum());
    let overheads = by_name(&names, |name| ratio(total(name, "auto"), total(name, "off")));
    page.target_for_each("Auto ÷ off for all batches, none bound", &overheads, Bound::AtMost(1.1));
    report_stored(results, page)
}

fn report_stored(results: &Results, page: &mut Page) -> Fallible {
    let row = |(query, names): (&str, [&str; 4])| {
        let name = names[names.len() - 1];
        let cells = ["magic", "subsumptive-plain", "subsumptive", "off"]
            .map(|engine| show(results.get(query, name, engine), |cell| count(cell.stored())));
        [&[name.to_owned(), format!("`{query}`")][..], &cells].concat()
    };
    page.table(
        "Facts stored, with base, demand and intermediate ones, for the two programs of Tekle and Liu. Their gain on \
         Andersen's rules comes from taking bodies from left to right; tidelog reorders them in every mode, which leaves \
         their optimisation nothing to save.",
        "workload | query | magic | subsumptive-plain | subsumptive | off",
        GROWING.map(row).into(),
    );
    let claims = [
        ("Facts stored for related: subsumptive ÷ magic", "magic"),
        ("Facts stored for Andersen's rules: optimised ÷ not", "subsumptive-plain"),
    ];
    for ((query, names), (what, rival)) in GROWING.into_iter().zip(claims) {
        let stored = |name: &str, engine| results.get(query, name, engine).stored();
        let ratios = by_name(&names, |name| ratio(stored(name, "subsumptive"), stored(name, rival)));
        page.target_for_each(what, &ratios, Bound::Below(1.0));
    }

    let size = |name: &str| name.rsplit('-').next().and_then(|size| size.parse().ok()).unwrap_or(f64::NAN);
    let titles = ["related, by people", "Andersen's rules, by variables"];
    let panels = GROWING.into_iter().zip(titles).map(|((query, names), title)| {
        let line = |engine| names.map(|name| (size(name), results.get(query, name, engine).stored())).into();
        Panel::new(title, REWRITES.map(|(engine, _)| line(engine)))
    });
    let series = &REWRITES.map(|(engine, _)| engine);
    page.chart("stored", &Chart { title: "Facts stored for one query", series, rows: &[], panels: panels.collect() })
}
