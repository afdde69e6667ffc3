//! Plain runs on several workers and processes, beside Soufflé and an earlier tidelog.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Fallible;
use crate::page::{Audience, Bound, Page, by_name, count, geometric_mean, megabytes, number, seconds, show};
use crate::plan::{BASELINE, Case, Contender, Plan};
use crate::process::{self, Process};
use crate::results::{Measurement, Results, ratio};
use crate::sources::{self, RealProgram};

pub const PLAIN: &str = "plain run";
pub const ONE_WORKER: &str = "tidelog-1";
const SECONDS: f64 = 90.0;
/// The engines that tidelog is compared with, each on one thread, and their headings.
const OTHERS: [(&str, &str); 3] =
    [("souffle", "Soufflé interpreted"), ("souffle-compiled", "Soufflé compiled"), (BASELINE, "earlier tidelog")];

/// A case that is not tried if a plain run on one worker gave no figures.
pub fn case(experiment: &str, program: &RealProgram) -> Case {
    Case::of_processes(experiment, program.name, SECONDS).led_by(PLAIN, ONE_WORKER)
}

pub fn plan(plan: &mut Plan, program: &RealProgram) -> Fallible {
    let (first, later) = (Case::of_processes(PLAIN, program.name, SECONDS), case(PLAIN, program));
    let tidelog = program.tidelog(&plan.binary);
    plan.add(&first, ONE_WORKER, Contender::Process(tidelog.with(["-w1"])));
    plan.add(&later, "tidelog-2", Contender::Process(tidelog.with(["-w2"])));
    plan.add(&later, "tidelog-8", Contender::Process(tidelog.with(["-w8"])));
    plan.add(&later, "cluster", Contender::Process(Process { is_cluster: true, ..tidelog.with(["-w1"]) }));
    if let Some(baseline) = process::named_by("TIDELOG_BASELINE")? {
        let process = Process { may_refuse: true, ..program.tidelog(&baseline).with(["-w1"]) };
        plan.add(&first, BASELINE, Contender::Process(process));
    }

    // Soufflé derives all of the CRDT's quadratic relation, which takes minutes.
    let case = first.long_if(program.name == "crdt");
    let souffle = process::named_by("TIDELOG_SOUFFLE")?;
    if let Some(souffle) = &souffle {
        plan.add(&case, "souffle", Contender::Process(program.process(souffle, program.arguments()).with(["-j1"])));
    }
    if let Some(compiled) = compiled(plan, program, souffle.as_deref())? {
        plan.add(&case, "souffle-compiled", Contender::Process(program.process(&compiled, Vec::new()).with(["-j1"])));
    }
    Ok(())
}

/// The executable that Soufflé made of a program, compiled now if that is asked for.
fn compiled(plan: &Plan, program: &RealProgram, souffle: Option<&Path>) -> Fallible<Option<PathBuf>> {
    let path = process::named_by("TIDELOG_SOUFFLE_COMPILED")?.map(|folder| folder.join(program.name));
    if plan.arguments.compile_souffle {
        let needs = "--compile-souffle needs TIDELOG_SOUFFLE and TIDELOG_SOUFFLE_COMPILED";
        let (souffle, path) = souffle.zip(path.as_ref()).ok_or(needs)?;
        if !path.exists() {
            eprintln!("compiling {} with Soufflé", program.name);
            sources::execute(Command::new(souffle).args(program.arguments()).arg("-o").arg(path))?;
        }
    }
    Ok(path.filter(|path| path.exists()))
}

fn time(cell: &Measurement) -> f64 {
    cell.seconds(0)
}

pub fn report(results: &Results, page: &mut Page) {
    let names = results.workloads(PLAIN);
    let cell = |name: &str, engine: &str| results.get(PLAIN, name, engine);
    let against = |engine: &str, of: fn(&Measurement) -> f64| {
        by_name(&names, |name| ratio(of(cell(name, ONE_WORKER)), of(cell(name, engine))))
    };
    page.audience = Audience::Users;
    let mut table = |caption: &str, figure: fn(&Measurement) -> String| {
        let row = |name: &&str| {
            let others = OTHERS.map(|(engine, _)| figure(cell(name, engine)));
            [&[name.to_string(), figure(cell(name, ONE_WORKER))][..], &others].concat()
        };
        let columns = format!("program | tidelog | {}", OTHERS.map(|(_, title)| title).join(" | "));
        page.table(caption, &columns, names.iter().map(row).collect());
    };
    table(
        "Seconds for a plain run on one thread. Soufflé keeps the written join order, and the time that it takes to \
         compile is not counted.",
        |cell| seconds(cell, 0),
    );
    table("Peak MB of the same runs:", megabytes);
    for (engine, title) in OTHERS {
        page.losses(&format!("Tidelog is slower than {title} on"), &against(engine, time));
        page.losses(&format!("Tidelog needs more memory than {title} on"), &against(engine, Measurement::peak_mb));
    }

    page.audience = Audience::Contributors;
    let speedup = |name: &str| 1.0 / ratio(time(cell(name, "tidelog-2")), time(cell(name, ONE_WORKER)));
    let row = |name: &&str| {
        let [two, eight, cluster] = ["tidelog-2", "tidelog-8", "cluster"].map(|engine| cell(name, engine));
        let second = show(cluster, |cell| count(cell.median(|run| run.second_peak_mb.unwrap_or(f64::NAN))));
        let workers = [seconds(two, 0), number(speedup(name)), megabytes(two), seconds(eight, 0), megabytes(eight)];
        [&[name.to_string()][..], &workers, &[seconds(cluster, 0), megabytes(cluster), second]].concat()
    };
    page.table(
        "On more workers, and as two processes of one worker each on loopback. The first process reads and writes all \
         files. More workers than cores show the cost in memory, and no speed-up.",
        "program | 2 workers, s | speed-up | 2 workers, MB | 8 workers, s | 8 workers, MB | 2 processes, s | first, MB | \
         second, MB",
        names.iter().map(row).collect(),
    );

    let goals = [("doop", 0.3, 200.0), ("ddisasm", 0.25, 200.0), ("doop-micro", 0.7, 300.0), ("galen", 0.7, 80.0)];
    for (name, share, peak) in goals {
        let (ours, earlier) = (cell(name, ONE_WORKER), cell(name, BASELINE));
        page.target(&format!("Time ÷ release 0.1, {name}"), ratio(time(ours), time(earlier)), Bound::AtMost(share));
        page.target(&format!("Peak MB, {name}"), ours.peak_mb(), Bound::AtMost(peak));
    }
    let (crdt, galen) = (cell("crdt", ONE_WORKER), cell("galen", ONE_WORKER));
    page.target("Time of crdt ÷ galen", ratio(time(crdt), time(galen)), Bound::AtMost(1.0));
    page.target("Peak MB, crdt", crdt.peak_mb(), Bound::AtMost(300.0));
    let mean = geometric_mean(goals.iter().map(|(name, ..)| speedup(name)));
    page.target("Mean speed-up on two workers, without crdt", mean, Bound::AtLeast(1.5));
    page.target_for_each("Two workers ÷ one", &by_name(&names, |name| 1.0 / speedup(name)), Bound::AtMost(1.3));
    let growth = by_name(&names, |name| ratio(cell(name, "tidelog-8").peak_mb(), cell(name, ONE_WORKER).peak_mb()));
    page.target_for_each("Memory of eight workers ÷ one", &growth, Bound::AtMost(1.3));
}
