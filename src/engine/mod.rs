//! The engine, which takes batches and answers with changes.
//!
//! Its methods are in `commit` (batches in), `read` (questions between epochs) and `output` (files out). `snapshot`
//! answers questions on other threads. The other modules each hold one part of its state.

mod budget;
mod changes;
mod commit;
mod computation;
mod durable;
mod explain;
mod output;
mod patterns;
mod queries;
mod read;
mod snapshot;
mod sweep;
mod visible;
mod warned;
mod watch;

use std::sync::Arc;

pub use changes::{Changes, Receipt, RelationChanges};
pub use explain::explain;
pub use output::Destination;
pub use snapshot::{Answer, Question, Snapshot};
use tidelog_dataflows::Layout;
use tidelog_dataflows::guard::Guard;
pub use watch::Watch;

use self::computation::Computation;
use self::durable::Durable;
use self::queries::Queries;
use self::snapshot::Publisher;
use self::visible::Visible;
use self::warned::Warned;
use crate::check::Program;
use crate::evaluators::dataflow::stopped;
use crate::model::evaluator::stopped_by;
use crate::{Error, ErrorKind, Interrupt, Options};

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
    interrupt: Interrupt,
    publisher: Publisher,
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

fn guard(options: &Options) -> Arc<Guard> {
    Arc::new(Guard::new(budget::memory(options)))
}

/// If the options make this a process other than 0 of a cluster, lends its workers to process 0 until that ends, and
/// returns true. Otherwise it returns false at once, and the caller goes on to make an [`Engine`].
pub fn follow(options: &Options) -> Result<bool, Error> {
    let layout = layout(options)?;
    if !layout.is_follower() {
        return Ok(false);
    }
    tidelog_dataflows::follow(layout, options.functors.dictionary(), guard(options)).map(|()| true).map_err(stopped)
}

impl Engine {
    /// Starts an engine with no facts and no rules, or with those in [`Options::data_dir`]. In a cluster it waits for
    /// the other processes.
    pub fn new(mut options: Options) -> Result<Engine, Error> {
        let layout = layout(&options)?;
        let usage = |cause| Err(Error::new(ErrorKind::Usage, cause));
        if options.data_dir.is_some() && !options.live {
            return usage("an engine with a data folder must be live");
        }
        if layout.is_follower() {
            return usage("only process 0 has an engine; the others call `tidelog::follow`");
        }
        let durable = options.data_dir.as_deref().map(Durable::open).transpose()?;
        options.guard = guard(&options);
        let mut engine = Engine {
            computation: Computation::new(&options, layout, budget::of(&options, options.guard.clone()))?,
            queries: Queries::new(options.live),
            options,
            program: Program::default(),
            epochs: 0,
            visible: Visible::default(),
            warned: Warned::default(),
            durable: None,
            interrupt: Interrupt::new(),
            publisher: Publisher::default(),
        };
        durable.map_or(Ok(()), |durable| engine.recover(durable)).map(|()| engine)
    }

    /// Returns an error of kind [`ErrorKind::Stopped`] if a worker has died or a peer is lost, even while no batch is
    /// in flight.
    pub fn health(&self) -> Result<(), Error> {
        self.computation.evaluator.health()
    }

    /// Lets `interrupt` stop the batches and queries that follow, until another takes its place. What it stops is
    /// rejected and undone, and the engine goes on.
    ///
    /// ```
    /// use tidelog::{Batch, Engine, ErrorKind, Interrupt, Options};
    ///
    /// let mut engine = Engine::new(Options::default())?;
    /// let interrupt = Interrupt::new();
    /// engine.set_interrupt(interrupt.clone());
    /// std::thread::spawn(move || interrupt.cancel());
    /// let endless = Batch::program("counter", "n(0). n(x + 1) :- n(x). .output n")?;
    /// assert_eq!(engine.commit(endless).unwrap_err().kind(), ErrorKind::Cancelled);
    ///
    /// engine.set_interrupt(Interrupt::new());
    /// assert_eq!(engine.commit(Batch::program("fact", "n(0). .output n")?)?.inserted, 1);
    /// # Ok::<(), tidelog::Error>(())
    /// ```
    pub fn set_interrupt(&mut self, interrupt: Interrupt) {
        self.interrupt = interrupt;
    }

    /// Starts the clock for some `work`, such as "the batch". Fails if that is interrupted already.
    fn begin(&self, work: &str) -> Result<(), Error> {
        let timed = self.options.timeout.map(|timeout| self.interrupt.with_timeout(timeout));
        self.options.guard.watch(timed.unwrap_or_else(|| self.interrupt.clone()));
        self.options.guard.check_interrupt().map_err(|why| stopped_by(work, why))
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
