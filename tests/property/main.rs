//! The main test: random programs under random changes of facts, rules, outputs and queries. At every epoch each engine
//! must print exactly the change that evaluation from scratch gives.
//!
//! `TIDELOG_SEEDS=100..2000 cargo test --test property` runs other seeds.

mod choices;
mod functions;
mod literals;
mod matching;
mod model;
mod oracle;
mod paths;
mod random;
mod reads;
mod world;

use std::fmt::Write;

use model::{Database, list};
use random::Random;
use reads::Quiz;
use tidelog::{Algorithm, Batch, Changes, Demand, Engine, ErrorKind, Facts, Interrupt, Options, Snapshot};
use tidelog_dataflows::guard::cancelled_after;
use tidelog_dataflows::tuning::{self, Path};
use world::{World, declarations, line};

const EPOCHS: usize = 25;
/// Changes that no engine can accept.
const RUNAWAY: &str = "+far(0).\n+far(n + 1) :- far(n).\n+.output far\n";

fn lines(sign: &str, relation: &str, facts: &Facts) -> String {
    facts.iter().map(|fact| format!("{sign}{relation}({}).\n", list(fact))).collect()
}

fn stream(changes: &Changes) -> String {
    let relations = changes.relations.iter();
    relations.map(|own| lines("+", &own.relation, &own.inserted) + &lines("-", &own.relation, &own.retracted)).collect()
}

fn difference(before: &Database, after: &Database) -> String {
    let mut changes: Vec<_> =
        before.symmetric_difference(after).map(|fact| (fact.0, before.contains(fact), fact)).collect();
    changes.sort();
    changes.into_iter().map(|(_, went, fact)| line(if went { "-" } else { "+" }, fact)).collect()
}

fn options(algorithm: Algorithm, demand: Demand, timely_arguments: &str) -> Options {
    let mut options = Options::default();
    (options.algorithm, options.demand, options.max_rounds) = (algorithm, demand, 250);
    options.timely_arguments = timely_arguments.split_whitespace().map(str::to_owned).collect();
    functions::register(&mut options);
    options
}

/// Returns false if the oracle gave up before the last epoch.
fn run(seed: u64, all_options: &[Options]) -> bool {
    let runs_effects = all_options.iter().all(|options| options.algorithm != Algorithm::Differential);
    let mut random = match seed % 11 {
        7.. if runs_effects => Random::with_algorithms(seed),
        _ => Random::new(seed, runs_effects && seed % 7 < 3),
    };
    // Two seeds in three reach the optimisations that are meant for large inputs.
    let start = |options: Options| match seed % 3 {
        0 => Engine::new(options).unwrap(),
        _ => tuning::lower(|| Engine::new(options)).unwrap(),
    };
    let mut engines: Vec<Engine> = all_options.iter().cloned().map(start).collect();
    let (mut world, mut facts, mut log) = (World::default(), Database::new(), String::new());
    (world.program.domains, world.program.equivalences) = (random.domains(), random.equivalences());
    let (declarations, relations) = (declarations(&random, &world.program), random.relations.len());
    // Every other seed reads snapshots, from some epoch on.
    let first_snapshot = if seed.is_multiple_of(2) { random.rng.usize(..8) } else { EPOCHS };
    let mut old_snapshots: Vec<Option<(Snapshot, Quiz)>> = vec![None; engines.len()];
    for epoch in 0..EPOCHS {
        if !seed.is_multiple_of(3) && epoch > 0 && random.one_in(3) {
            let (mut other, checks) = (world.clone(), random.rng.u64(..1000) >> random.rng.u8(..8));
            let text = (0..random.rng.usize(..12)).map(|_| other.change(&mut random)).collect::<String>() + RUNAWAY;
            log += &format!("// Cancelled after {checks} checks:\n{text}commit.\n");
            for (engine, _) in
                engines.iter_mut().zip(all_options).filter(|(_, own)| own.algorithm == Algorithm::Dataflow)
            {
                engine.set_interrupt(cancelled_after(checks));
                let kind = engine.commit(Batch::parse("batch", &text).unwrap()).unwrap_err().kind();
                assert_ne!(kind, ErrorKind::Stopped, "seed {seed}, {:?} after\n{log}", engine.health());
                engine.set_interrupt(Interrupt::new());
            }
        }
        let mut next = world.clone();
        let changes = if epoch == 0 { 0 } else { random.rng.usize(..if epoch < 4 { 40 } else { 8 }) };
        let mut text: String = (0..changes).map(|_| next.change(&mut random)).collect();
        text.insert_str(0, if epoch == 0 { &declarations } else { "" });
        let mut expected = oracle::evaluate(&next.program, &next.base, relations).ok_or(ErrorKind::Program);
        let validity =
            expected.as_ref().map_or(Ok(()), |after| choices::validate(&next.program, &next.base, after, relations));
        if matching::gave_up() {
            eprintln!("seed {seed} ends at epoch {epoch}, which is too large for the oracle");
            return false;
        }
        if expected.is_ok() && epoch > 0 && random.one_in(15) {
            text += RUNAWAY;
            expected = Err(ErrorKind::Limit);
        }
        log += &format!("{text}commit.\n");
        assert_eq!(validity, Ok(()), "seed {seed}, the choice that the engines must make after\n{log}");
        let printed = expected
            .as_ref()
            .map(|after| difference(&world.visible(&facts), &next.visible(after)))
            .map_err(|kind| *kind);
        if let Ok(after) = expected {
            (world, facts) = (next, after);
        }
        let query = random.query();
        let answers: String =
            facts.iter().filter(|fact| matching::matches(&query, fact)).map(|fact| line("", fact)).collect();
        let quiz = (epoch >= first_snapshot).then(|| Quiz::new(&mut random, &facts));
        for ((engine, options), old) in engines.iter_mut().zip(all_options).zip(&mut old_snapshots) {
            let about = format!("{:?}, {:?}, {:?}", options.algorithm, options.demand, options.timely_arguments);
            let commit =
                |engine: &mut Engine, text: &str| Batch::parse("batch", text).and_then(|batch| engine.commit(batch));
            let result = commit(engine, &text);
            let got = result.as_ref().map(stream).map_err(|error| error.kind());
            assert_eq!(
                got,
                printed,
                "seed {seed}, {about}, {:?} after\n{log}",
                result.err().map(|error| error.to_string())
            );
            if let Ok(changes) = result {
                assert_eq!(changes.visible, world.visible(&facts).len() as u64, "seed {seed}, {about}, after\n{log}");
            }
            if let Some(quiz) = &quiz {
                let about = || format!("seed {seed}, {about}, after\n{log}");
                let snapshot = engine.snapshot().unwrap();
                quiz.check(&snapshot, &about);
                if epoch % 5 == 0 {
                    old.replace((snapshot, quiz.clone())).inspect(|(snapshot, quiz)| quiz.check(snapshot, &about));
                }
            }
            if epoch % 4 == 3 {
                let got = lines("", &format!("r{}", query.relation), &engine.query(&query.to_string()).unwrap());
                assert_eq!(got, answers, "seed {seed}, {about}, asking {query} after\n{log}");
            }
            if epoch % 8 == 7 {
                let (mut options, text) = (options.clone(), world.as_batch(&declarations));
                options.live = false;
                let got = stream(&commit(&mut start(options), &text).unwrap());
                assert_eq!(
                    got,
                    difference(&Database::new(), &world.visible(&facts)),
                    "seed {seed}, {about}, in one batch\n{text}"
                );
            }
        }
    }
    let mut text: String = world.outputs.iter().map(|relation| format!("-.output r{relation}\n")).collect();
    world.queries.iter().for_each(|query| writeln!(text, "-?- {query}.").unwrap());
    for engine in &mut engines {
        let changes = engine.commit(Batch::parse("batch", &text).unwrap()).unwrap();
        assert_eq!(
            (changes.visible, changes.stored),
            (0, world.base.len() as u64),
            "seed {seed}, with nothing asked after\n{log}"
        );
    }
    true
}

/// Runs `count` seeds from `first`, each with the engines that `options` gives for it.
fn run_seeds<const N: usize>(first: u64, count: u64, options: impl Fn(usize) -> [Options; N]) {
    let seeds = std::env::var("TIDELOG_SEEDS").map_or(0..count, |range| {
        let (start, end) = range.split_once("..").expect("a range such as 100..200");
        start.parse().unwrap()..end.parse().unwrap()
    });
    let most = 2 + (seeds.end - seeds.start) as usize / 50;
    let unfinished: Vec<u64> = seeds.filter(|&seed| !run(first + seed, &options(seed as usize))).collect();
    assert!(unfinished.len() <= most, "the oracle gave up on too many seeds: {unfinished:?}");
}

const OF_DEMAND: [Path; 5] = [Path::Replan, Path::Starts, Path::Race, Path::Widen, Path::Narrow];

fn assert_reached(paths: impl Iterator<Item = &'static Path>) {
    let reached = Vec::from_iter(paths.map(|&path| (path, tuning::reached(path))));
    println!("{reached:?}");
    assert!(reached.iter().all(|&(_, times)| times > 0), "some optimisation was never reached: {reached:?}");
}

const DEMANDS: [Demand; 5] = [Demand::Auto, Demand::Off, Demand::Magic, Demand::Subsumptive, Demand::SubsumptivePlain];

#[test]
fn every_demand_mode_agrees_with_the_oracle() {
    run_seeds(0, 100, |_| DEMANDS.map(|demand| options(Algorithm::Dataflow, demand, "-w 1")));
    assert_reached(OF_DEMAND.iter());
}

#[test]
fn every_number_of_workers_agrees_with_the_oracle() {
    // With -z, workers share no memory, and exchange the bytes that processes would.
    let layouts = ["-w 3", "-w 2 -z", "-w 3 -z"];
    run_seeds(1_000_000, 60, |seed| {
        layouts.map(|layout| options(Algorithm::Dataflow, DEMANDS[seed % DEMANDS.len()], layout))
    });
    assert_reached(Path::ALL.iter().filter(|path| !OF_DEMAND.contains(path)));
}

#[test]
fn the_differential_engine_agrees_with_the_oracle() {
    let layouts = ["-w 1", "-w 2", "-w 1", "-w 3 -z", "-w 1"];
    run_seeds(3_000_000, 20, |seed| {
        [options(Algorithm::Differential, DEMANDS[seed % 2], layouts[seed % layouts.len()])]
    });
}

#[test]
fn every_reference_engine_agrees_with_the_oracle() {
    use Algorithm::{Dred, Naive, Qsqr, SemiNaive, SubsumptiveTabling, VariantTabling};
    let algorithms = [Dred, SemiNaive, Naive, Qsqr, VariantTabling, SubsumptiveTabling];
    run_seeds(2_000_000, 40, |seed| algorithms.map(|algorithm| options(algorithm, DEMANDS[seed % 2], "")));
}
