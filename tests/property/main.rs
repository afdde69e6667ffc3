//! The main test: random programs under random changes of facts, rules, outputs and queries. At every epoch each engine
//! must print exactly the change that evaluation from scratch gives.
//!
//! `TIDELOG_SEEDS=100..2000 cargo test --test property` runs other seeds.

mod model;
mod oracle;
mod random;

use std::collections::BTreeSet;
use std::fmt::Write;

use model::{Atom, Kind, Rule, list};
use oracle::{Database, Fact};
use random::Random;
use tidelog::{Algorithm, Batch, Changes, Demand, Engine, ErrorKind, Facts, Options};

const EPOCHS: usize = 25;

#[derive(Clone, Default)]
struct World {
    base: Database,
    rules: Vec<Rule>,
    outputs: BTreeSet<usize>,
    queries: BTreeSet<Atom>,
}

fn line(sign: &str, (relation, data): &Fact) -> String {
    format!("{sign}r{relation}({}).\n", list(data))
}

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

impl World {
    fn visible(&self, facts: &Database) -> Database {
        let is_asked = |fact| self.queries.iter().any(|query| oracle::matches(query, fact));
        facts.iter().filter(|fact| self.outputs.contains(&fact.0) || is_asked(fact)).cloned().collect()
    }

    /// Makes one random change, and returns it as a statement.
    fn change(&mut self, random: &mut Random) -> String {
        match random.rng.u8(..20) {
            0..7 => {
                let fact = random.fact();
                self.base.insert(fact.clone());
                line("+", &fact)
            }
            7..12 => {
                let present = random.rng.choice(&self.base).cloned().filter(|_| !random.one_in(6));
                let fact = present.unwrap_or_else(|| random.fact());
                self.base.remove(&fact);
                line("-", &fact)
            }
            12..16 if self.rules.len() < random.rng.usize(3..12) => {
                let rule = random.rule();
                if self.rules.iter().any(|other| other.outline() == rule.outline()) {
                    return String::new();
                }
                self.rules.push(rule.clone());
                format!("+{rule}\n")
            }
            12..16 => format!("-{}\n", self.rules.remove(random.rng.usize(..self.rules.len()))),
            16 => match random.rng.choice(&self.outputs).copied().filter(|_| !random.one_in(3)) {
                Some(relation) if self.outputs.remove(&relation) => format!("-.output r{relation}\n"),
                _ => {
                    let relation = random.relation().max(random.relation());
                    self.outputs.insert(relation);
                    format!("+.output r{relation}\n")
                }
            },
            _ => match random.rng.choice(&self.queries).cloned().filter(|_| self.queries.len() > random.rng.usize(..8))
            {
                Some(query) if self.queries.remove(&query) => format!("-?- {query}.\n"),
                _ => {
                    let query = random.query();
                    self.queries.insert(query.clone());
                    format!("+?- {query}.\n")
                }
            },
        }
    }

    fn as_batch(&self, declarations: &str) -> String {
        let mut text = declarations.to_owned() + &self.base.iter().map(|fact| line("+", fact)).collect::<String>();
        self.rules.iter().for_each(|rule| writeln!(text, "+{rule}").unwrap());
        self.outputs.iter().for_each(|relation| writeln!(text, "+.output r{relation}").unwrap());
        self.queries.iter().for_each(|query| writeln!(text, "+?- {query}.").unwrap());
        text
    }
}

fn declarations(random: &Random) -> String {
    let mut text = "+.type Pair = [n: number, s: symbol]\n".to_owned();
    for (relation, kinds) in random.relations.iter().enumerate() {
        let name = |kind: &Kind| ["number", "symbol", "Pair"][*kind as usize];
        let columns = kinds.iter().enumerate().map(|(column, kind)| format!("c{column}: {}", name(kind)));
        writeln!(text, "+.decl r{relation}({})", list(columns)).unwrap();
    }
    text
}

fn options(algorithm: Algorithm, demand: Demand, timely_arguments: &str) -> Options {
    let mut options = Options::default();
    (options.algorithm, options.demand, options.max_rounds) = (algorithm, demand, 250);
    options.timely_arguments = timely_arguments.split_whitespace().map(str::to_owned).collect();
    options
}

fn run(seed: u64, all_options: &[Options]) {
    let mut random = Random::new(seed);
    let mut engines: Vec<Engine> = all_options.iter().map(|options| Engine::new(options.clone()).unwrap()).collect();
    let (declarations, relations) = (declarations(&random), random.relations.len());
    let (mut world, mut facts, mut log) = (World::default(), Database::new(), String::new());
    for epoch in 0..EPOCHS {
        let mut next = world.clone();
        let changes = if epoch == 0 { 0 } else { random.rng.usize(..if epoch < 4 { 40 } else { 8 }) };
        let mut text: String = (0..changes).map(|_| next.change(&mut random)).collect();
        text.insert_str(0, if epoch == 0 { &declarations } else { "" });
        let mut expected = oracle::evaluate(&next.rules, &next.base, relations).ok_or(ErrorKind::Program);
        if oracle::gave_up() {
            return eprintln!("seed {seed} ends at epoch {epoch}, which is too large for the oracle");
        }
        if expected.is_ok() && epoch > 0 && random.one_in(15) {
            text += "+far(0).\n+far(n + 1) :- far(n).\n+.output far\n";
            expected = Err(ErrorKind::Limit);
        }
        log += &format!("{text}commit.\n");
        let printed = expected
            .as_ref()
            .map(|after| difference(&world.visible(&facts), &next.visible(after)))
            .map_err(|kind| *kind);
        if let Ok(after) = expected {
            (world, facts) = (next, after);
        }
        let query = random.query();
        let answers: String =
            facts.iter().filter(|fact| oracle::matches(&query, fact)).map(|fact| line("", fact)).collect();
        for (engine, options) in engines.iter_mut().zip(all_options) {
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
            if epoch % 4 == 3 {
                let got = lines("", &format!("r{}", query.relation), &engine.query(&query.to_string()).unwrap());
                assert_eq!(got, answers, "seed {seed}, {about}, asking {query} after\n{log}");
            }
            if epoch % 8 == 7 {
                let (mut options, text) = (options.clone(), world.as_batch(&declarations));
                options.live = false;
                let got = stream(&commit(&mut Engine::new(options).unwrap(), &text).unwrap());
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
}

fn seeds(by_default: u64) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("TIDELOG_SEEDS") else { return 0..by_default };
    let (start, end) = range.split_once("..").expect("a range such as 100..200");
    start.parse().unwrap()..end.parse().unwrap()
}

const DEMANDS: [Demand; 5] = [Demand::Auto, Demand::Off, Demand::Magic, Demand::Subsumptive, Demand::SubsumptivePlain];

#[test]
fn every_demand_mode_agrees_with_the_oracle() {
    seeds(100).for_each(|seed| run(seed, &DEMANDS.map(|demand| options(Algorithm::Dataflow, demand, "-w 1"))));
}

#[test]
fn every_number_of_workers_agrees_with_the_oracle() {
    for seed in seeds(60) {
        let demand = DEMANDS[seed as usize % DEMANDS.len()];
        // With -z, workers exchange the bytes that processes would.
        run(
            seed + 1_000_000,
            &["-w 2", "-w 3", "-w 2 -z"].map(|workers| options(Algorithm::Dataflow, demand, workers)),
        );
    }
}

#[test]
fn every_reference_engine_agrees_with_the_oracle() {
    use Algorithm::{Dred, Naive, Qsqr, SemiNaive, SubsumptiveTabling, VariantTabling};
    for seed in seeds(40) {
        let algorithms = [Dred, SemiNaive, Naive, Qsqr, VariantTabling, SubsumptiveTabling];
        run(seed + 2_000_000, &algorithms.map(|algorithm| options(algorithm, DEMANDS[seed as usize % 2], "")));
    }
}
