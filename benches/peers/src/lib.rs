//! What the peers share. The harness calls each as `PEER PROGRAM WORKERS SCRIPT`, and reads a run from its output.

use std::time::Instant;

pub use script::{Run, Step, Table};

#[path = "../../harness/script.rs"]
mod script;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn argument(position: usize) -> String {
    std::env::args().nth(position).expect("usage: PEER PROGRAM WORKERS SCRIPT")
}

pub fn program() -> String {
    argument(1)
}

pub fn workers() -> usize {
    argument(2).parse().expect("WORKERS is a number")
}

pub fn steps() -> Vec<Step> {
    script::read(argument(3).as_ref())
}

/// An engine with one program compiled in. Only `commit` is timed.
pub trait Peer {
    /// Takes facts for the next commit, in the engine's own form.
    fn stage(&mut self, table: Table, retract: bool);

    /// Follows the staging of each step.
    fn prepare(&mut self, _last: bool) {}

    /// Brings the outputs up to date, and counts their facts.
    fn commit(&mut self) -> u64;
}

pub fn measure(mut peer: impl Peer) -> ! {
    let mut run = Run::default();
    let mut steps = steps().into_iter();
    while let Some(step) = steps.next() {
        step.tables.into_iter().for_each(|table| peer.stage(table, step.retract));
        peer.prepare(steps.len() == 0);
        let start = Instant::now();
        run.facts.push(peer.commit());
        run.seconds.push(start.elapsed().as_secs_f64());
    }
    run.finish()
}
