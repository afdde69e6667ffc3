//! How cost follows workers, input, the number of rules, the order of bodies and skew.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::child::Mode;
use crate::page::{Bound, Page, by_name, count, greatest, latency, megabytes, milliseconds, number};
use crate::plan::{Contender, Plan};
use crate::results::{Results, ratio};
use crate::script::{Step, Table};
use crate::{Fallible, generate, workload};

const LOAD: &str = "load";
const LOADS: [&str; 8] = [
    "tc/facebook",
    "same_generation/star-2000",
    "tc/rmat-x1",
    "tc/rmat-x10",
    "rhodfs/lubm-x1",
    "rhodfs/lubm-x10",
    "owl2rl/lubm-x1",
    "owl2rl/lubm-x10",
];
const ONE_FACT: &str = "one fact";
const SHUFFLED: &str = "shuffled bodies";
const ORDERS: [&str; 4] = ["written", "reversed", "shuffled-1", "shuffled-2"];
const TRIANGLES: &str = "triangles";
const HUBS: [&str; 3] = ["triangle/hub-500", "triangle/hub-1000", "triangle/hub-2000"];
const MANY_RULES: &str = "many rules";
const GENERATED: &str = "generated";

pub fn plan(plan: &mut Plan) -> Fallible {
    let one_worker = || Contender::Tidelog(Mode::Live, 1);
    for workload in plan.workloads(&LOADS)? {
        let case = plan.case(LOAD, workload.name, &[workload.load()])?.expecting(&[workload.expected]);
        plan.add_tidelog(&case);
        if workload.name.ends_with("lubm-x10") {
            let mut steps = [vec![workload.load()], workload.single_facts()].concat();
            let alone = plan.case(ONE_FACT, workload.name, &steps)?;
            plan.add(&alone, "alone", one_worker());
            steps[0].text += &generate::rules();
            let crowded = plan.case(ONE_FACT, workload.name, &steps)?;
            plan.add(&crowded, "crowded", one_worker());
        }
    }
    for workload in plan.workloads(&["owl2rl/lubm1", "same_generation/rand-x10", "andersen/pointers-50000", "hmmer"])? {
        let mut rng = fastrand::Rng::with_seed(generate::SEED);
        for order in ORDERS {
            let mut program = workload.program.clone();
            program.rules.iter_mut().for_each(|rule| match order {
                "written" => {}
                "reversed" => rule.body.reverse(),
                _ => rng.shuffle(&mut rule.body),
            });
            let load = Step { text: workload::text(&program, None), ..workload.load() };
            let case = plan.case(SHUFFLED, workload.name, &[load])?.expecting(&[workload.expected]);
            plan.add(&case, order, one_worker());
        }
    }
    for workload in plan.workloads(&HUBS)? {
        let case = plan.case(TRIANGLES, workload.name, &[workload.load()])?;
        plan.add(&case.expecting(&[Some(triangles(&workload.tables[0]))]), "tidelog-1", one_worker());
    }
    if plan.wants(GENERATED) {
        let case = plan.case(MANY_RULES, GENERATED, &many_rules())?;
        plan.add_tidelog(&case);
        plan.add(&case, "dred", Contender::Tidelog(Mode::Dred, 1));
    }
    Ok(())
}

fn triangles(edges: &Table) -> u64 {
    let mut targets: FxHashMap<u32, FxHashSet<u32>> = FxHashMap::default();
    for edge in edges.rows() {
        targets.entry(edge[0]).or_default().insert(edge[1]);
    }
    let from = |node: &u32| targets.get(node).into_iter().flatten();
    let closes = |z: &u32, x: &u32| targets.get(z).is_some_and(|ends| ends.contains(x));
    edges.rows().map(|edge| from(&edge[1]).filter(|z| closes(z, &edge[0])).count() as u64).sum()
}

/// The generated program with one fact for each relation, then ten batches that each add a rule somewhere in it.
fn many_rules() -> Vec<Step> {
    let fact = |relation: u32| [relation % 4, generate::FIRST_PREDICATE + relation, relation / 4 % 4];
    let load = Step {
        text: ".decl rdf(s: number, p: number, o: number)\n".to_owned() + &generate::rules(),
        tables: vec![Table {
            relation: "rdf".into(),
            arity: 3,
            words: (0..generate::RELATIONS).flat_map(fact).collect(),
        }],
        ..Step::default()
    };
    let add = |tenth: u32| {
        let head = tenth * generate::RELATIONS / 10 - 1;
        Step { text: format!("+g{head}(x, z) :- g{}(y, x), g{}(y, z).", head / 2, head / 3), ..Step::default() }
    };
    [load].into_iter().chain((1..=10).map(add)).collect()
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    report_loads(results, page);
    report_one_fact(results, page);
    report_join_orders(results, page);
    report_many_rules(results, page);
    Ok(())
}

fn report_loads(results: &Results, page: &mut Page) {
    let names = results.workloads(LOAD);
    let [one, two] = ["tidelog-1", "tidelog-2"].map(|engine| move |name: &str| results.get(LOAD, name, engine));
    let speedup = |name: &str| 1.0 / ratio(two(name).seconds(0), one(name).seconds(0));
    let growth = |name: &str| {
        let Some(small) = name.strip_suffix('0').filter(|small| small.ends_with("-x1")) else { return [f64::NAN; 3] };
        let (small, large) = (one(small), one(name));
        let facts = results.facts(LOAD, name, 0) / results.facts(LOAD, &small.workload, 0);
        [facts, ratio(large.seconds(0), small.seconds(0)), ratio(large.peak_mb(), small.peak_mb())]
    };
    let row = |name: &&str| {
        let (facts, one, two) = (count(results.facts(LOAD, name, 0)), one(name), two(name));
        vec![name.to_string(), facts, milliseconds(one, 0), number(speedup(name)), megabytes(one), megabytes(two)]
    };
    page.table(
        "Loading all the data, live. In star-2000 one join key yields every fact.",
        "workload | output facts | one worker, ms | speed-up on two | one worker, MB | two workers, MB",
        names.iter().map(row).collect(),
    );
    let long: Vec<&str> = names.iter().copied().filter(|name| one(name).seconds(0) > 1.0).collect();
    page.target_for_each(
        "Speed-up on two workers, loads of over a second",
        &by_name(&long, speedup),
        Bound::AtLeast(1.7),
    );
    page.target("Speed-up on two workers, one hot key", speedup("same_generation/star-2000"), Bound::AtLeast(1.7));
    for (figure, what) in [(1, "time"), (2, "memory")] {
        let ratios = by_name(&names, |name| growth(name)[figure] / growth(name)[0]);
        page.target_for_each(&format!("Ten times the input: growth in {what} ÷ in facts"), &ratios, Bound::AtMost(1.0));
    }
}

fn report_one_fact(results: &Results, page: &mut Page) {
    let (mut rows, mut shares) = (Vec::new(), Vec::new());
    for name in results.workloads(ONE_FACT) {
        let plain_load = results.get(ONE_FACT, name, "alone").seconds(0);
        for (engine, others) in [("alone", "0"), ("crowded", "4,000")] {
            let cell = results.get(ONE_FACT, name, engine);
            let share = ratio(cell.latency(1.., 0.5), plain_load);
            let times = [milliseconds(cell, 0), latency(cell, 1, 0.5), latency(cell, 1, 0.99)];
            rows.push([&[name.to_owned(), others.to_owned()][..], &times].concat());
            shares.push((format!("{name}, {others} other rules"), share));
        }
    }
    page.table(
        "One fact retracted or inserted on one worker, in ms. The other rules read other predicates of the same input.",
        "workload | other rules | load | one fact, median | one fact, 99th percentile",
        rows,
    );
    page.target_for_each("One changed fact ÷ the load", &shares, Bound::AtMost(0.001));
}

fn report_join_orders(results: &Results, page: &mut Page) {
    let names = results.workloads(SHUFFLED);
    let times = |name: &str| ORDERS.map(|order| results.get(SHUFFLED, name, order).seconds(0));
    let spread = |name: &str| {
        ratio(times(name).into_iter().fold(f64::NAN, f64::max), times(name).into_iter().fold(f64::NAN, f64::min))
    };
    page.paragraph(&format!(
        "With the bodies of {} programs as written, reversed and twice shuffled, the slowest order ÷ the fastest is at \
         most {}.",
        names.len(),
        greatest(&by_name(&names, spread))
    ));
    page.target_for_each("Slowest ÷ fastest order of bodies", &by_name(&names, spread), Bound::Below(2.0));

    let cell = |name: &str| results.get(TRIANGLES, name, "tidelog-1");
    let row = |name: &&str| {
        let triangles = count(results.facts(TRIANGLES, name, 0));
        vec![name.to_string(), triangles, milliseconds(cell(name), 0), megabytes(cell(name))]
    };
    page.table(
        "Triangles on a graph with one hub, by its number of spokes. Its paths of two edges grow with the square.",
        "workload | triangles | ms | peak MB",
        results.workloads(TRIANGLES).iter().map(row).collect(),
    );
    let exponent = ratio(cell(HUBS[2]).stored(), cell(HUBS[0]).stored()).log(4.0);
    page.target("Triangles: facts stored grow as the edges to the power of", exponent, Bound::AtMost(1.5));
}

fn report_many_rules(results: &Results, page: &mut Page) {
    let engines = ["tidelog-1", "tidelog-2"];
    let cell = |engine: &str| results.get(MANY_RULES, GENERATED, engine);
    let start = |engine: &str| 1e3 * cell(engine).median(|run| run.startup_seconds + run.seconds[0]);
    let add = |engine: &str, fraction| 1e3 * cell(engine).latency(1.., fraction);
    let row = |(workers, engine): (u32, &str)| {
        vec![workers.to_string(), number(start(engine)), number(add(engine, 0.5)), number(add(engine, 1.0))]
    };
    page.table(
        "A generated program of 4,000 rules, in ms.",
        "workers | start | add one rule, median | add one rule, slowest",
        (1..).zip(engines).map(row).collect(),
    );
    page.target_for_each("Ms to start 4,000 rules", &by_name(&engines, start), Bound::Below(1000.0));
    page.target_for_each(
        "Median ms to add one rule to them",
        &by_name(&engines, |it| add(it, 0.5)),
        Bound::Below(50.0),
    );
}
