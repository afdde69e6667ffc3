//! What the engine does beyond right answers on small programs: what it stores, what it refuses, and large inputs.

mod algorithms;
mod costs;
mod demand;
mod differential;
mod functors;
mod joins;
mod limits;
mod planning;
mod public_data;

use tidelog::{Batch, Changes, Engine, Facts, Options};

fn engine(change: impl FnOnce(&mut Options)) -> Engine {
    let mut options = Options::default();
    options.workers = 2;
    change(&mut options);
    Engine::new(options).unwrap()
}

fn commit(engine: &mut Engine, text: &str) -> Changes {
    engine.commit(Batch::parse("batch", text).unwrap()).unwrap()
}

fn pairs(pairs: impl IntoIterator<Item = (i64, i64)>) -> Facts {
    let mut facts = Facts::new(2);
    pairs.into_iter().for_each(|(a, b)| facts.push(&[a.into(), b.into()]));
    facts
}

/// Commits a program together with facts of `edge`.
fn load(engine: &mut Engine, program: &str, edges: impl IntoIterator<Item = (i64, i64)>) -> Changes {
    let mut batch = Batch::program("program.dl", program).unwrap();
    batch.insert_all("edge", pairs(edges));
    engine.commit(batch).unwrap()
}

/// From the line of the profile that names the rule.
fn derivations(engine: &mut Engine, rule: &str) -> u64 {
    let profile = engine.profile().unwrap();
    let line = profile.lines().find(|line| line.ends_with(rule)).unwrap_or_else(|| panic!("{rule} in {profile}"));
    line.split_whitespace().next().unwrap().parse().unwrap()
}

const EXIT: &str = "tc(x, y) :- edge(x, y).";
const CLOSURES: [&str; 3] =
    ["tc(x, z) :- edge(x, y), tc(y, z).", "tc(x, z) :- tc(x, y), edge(y, z).", "tc(x, z) :- tc(x, y), tc(y, z)."];
