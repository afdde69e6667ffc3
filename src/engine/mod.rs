//! The engine, which takes batches and answers with changes.
//!
//! Its methods are in `commit` (batches in), `read` (questions between epochs) and `output` (files out). The other
//! modules each hold one part of its state.

mod budget;
mod changes;
mod commit;
mod computation;
mod durable;
mod explain;
mod output;
mod queries;
mod read;
mod sweep;
mod visible;
mod warned;
mod watch;

use std::sync::Arc;

pub use changes::{Changes, Receipt, RelationChanges};
pub use explain::explain;
pub use output::Destination;
use tidelog_dataflows::Layout;
pub use watch::Watch;

use self::computation::Computation;
use self::durable::Durable;
use self::queries::Queries;
use self::visible::Visible;
use self::warned::Warned;
use crate::check::Program;
use crate::evaluators::dataflow::stopped;
use crate::{Error, ErrorKind, Options};

/// A running reasoner. Dropping it stops its workers.
pub struct Engine {
    options: Options,
    program: Program,
    /// The number of epochs so far, which is also the number of the next epoch.
    epochs: u64,
    computation: Computation,
    queries: Queries,
    visible: Visible,
    warned: Warned,
    durable: Option<Durable>,
}

/// Tells, from any thread, how far an engine has come with the batch in flight.
#[derive(Clone)]
pub struct Progress(Arc<dyn Fn() -> u64 + Send + Sync>);

impl Progress {
    /// The facts that rules have added so far. Only the two dataflows count them.
    pub fn facts(&self) -> u64 {
        (self.0)()
    }
}

fn layout(options: &Options) -> Result<Layout, Error> {
    Layout::new(options.workers, &options.timely_arguments).map_err(|cause| Error::new(ErrorKind::Usage, cause))
}

/// If the options make this a process other than 0 of a cluster, lends its workers to process 0 until that ends, and
/// returns true. Otherwise it returns false at once, and the caller goes on to make an [`Engine`].
pub fn follow(options: &Options) -> Result<bool, Error> {
    let layout = layout(options)?;
    if !layout.is_follower() {
        return Ok(false);
    }
    tidelog_dataflows::follow(layout, options.functors.dictionary()).map(|()| true).map_err(stopped)
}

impl Engine {
    /// Starts an engine with no facts and no rules, or with those in [`Options::data_dir`]. In a cluster it waits for
    /// the other processes.
    pub fn new(options: Options) -> Result<Engine, Error> {
        let layout = layout(&options)?;
        let usage = |cause| Err(Error::new(ErrorKind::Usage, cause));
        if options.data_dir.is_some() && !options.live {
            return usage("an engine with a data folder must be live");
        }
        if layout.is_follower() {
            return usage("only process 0 has an engine; the others call `tidelog::follow`");
        }
        let durable = options.data_dir.as_deref().map(Durable::open).transpose()?;
        let mut engine = Engine {
            computation: Computation::new(&options, layout)?,
            queries: Queries::new(options.live),
            options,
            program: Program::default(),
            epochs: 0,
            visible: Visible::default(),
            warned: Warned::default(),
            durable: None,
        };
        durable.map_or(Ok(()), |durable| engine.recover(durable)).map(|()| engine)
    }

    /// Returns an error of kind [`ErrorKind::Stopped`] if a worker has died or a peer is lost, even while no batch is
    /// in flight.
    pub fn health(&self) -> Result<(), Error> {
        self.computation.evaluator.health()
    }

    /// A handle that another thread can poll during [`Engine::commit`].
    pub fn progress(&self) -> Progress {
        Progress(self.computation.evaluator.progress())
    }

    /// Returns tables for people to read: derivations and stored rows by rule, and facts and indexed rows by relation.
    pub fn profile(&mut self) -> Result<String, Error> {
        self.computation.evaluator.profile()
    }

    /// Changes [`Options::list_changes`](crate::Options) for the epochs to come.
    pub fn set_list_changes(&mut self, list: bool) {
        self.options.list_changes = list;
    }
}
