//! A standing query computes only what it needs, however large the whole relation would be.

use tidelog::{Batch, Engine, Error, Facts, Options};

const PROGRAM: &str = "
    path(x, y) :- edge(x, y).
    path(x, z) :- path(x, y), path(y, z).
";

fn main() -> Result<(), Error> {
    // The closure of this chain has five billion facts.
    let mut edges = Facts::new(2);
    (0..100_000).for_each(|node: i64| edges.push(&[node.into(), (node + 1).into()]));

    let mut batch = Batch::program("paths.dl", PROGRAM)?;
    batch.insert_all("edge", edges);
    batch.add_query("path(99990, y)")?;
    let mut engine = Engine::new(Options::default())?;
    let changes = engine.commit(batch)?;
    println!("{} answers, with {} facts stored", changes.visible, changes.stored);

    // A question can also be asked once, and an answer explained.
    println!("{} nodes lead to 5", engine.query("path(x, 5)")?.len());
    println!("{}", engine.why("path(99998, 100000)")?);
    Ok(())
}
