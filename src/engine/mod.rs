mod changes;
mod options;

pub use changes::{Changes, RelationChanges};
pub use options::{Algorithm, Demand, Options};

use crate::{Batch, Error, Facts};

/// A running reasoner. Dropping it stops its workers.
pub struct Engine;

impl Engine {
    /// Starts an engine with no facts and no rules.
    pub fn new(options: Options) -> Result<Engine, Error> {
        todo!("{options:?}")
    }

    /// Applies a batch as one epoch, or rejects it whole.
    pub fn commit(&mut self, _batch: Batch) -> Result<Changes, Error> {
        todo!()
    }

    /// All facts of a relation as of the last epoch, computed now if the engine does not keep them.
    pub fn read(&mut self, relation: &str) -> Result<Facts, Error> {
        todo!("{relation}")
    }

    /// The facts that match an atom such as `tc(1, y)` as of the last epoch, computed on demand if need be.
    pub fn query(&mut self, atom: &str) -> Result<Facts, Error> {
        todo!("{atom}")
    }
}

/// The strata, rewritten rules, plan and indexes for a program, as text or as a Graphviz drawing.
pub fn explain(_program: Batch, _options: &Options, _dot: bool) -> Result<String, Error> {
    todo!()
}
