//! The engine, which takes batches and answers with changes.

mod budget;
mod changes;
mod commit;
mod durable;
mod epoch;
mod explain;
mod output;
mod read;
mod state;
mod sweep;
mod watch;
mod why;

use std::sync::Arc;
use std::time::Instant;

use crate::{Algorithm, Options};
pub use changes::{Changes, RelationChanges};
pub use commit::Receipt;
pub use explain::explain;
pub use output::Destination;
use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::Layout;
use tidelog_dataflows::values::Dictionary;
pub use watch::Watch;

use self::durable::Durable;
use self::epoch::Run;
use self::sweep::Sweeper;
use self::watch::Watches;
use crate::check::Program;
use crate::demand::{Rewriter, Rewritten, Wanted};
use crate::evaluators::dataflow::{DataflowEvaluator, stopped};
use crate::evaluators::differential::DifferentialEvaluator;
use crate::evaluators::reference;
use crate::model::evaluator::Evaluator;
use crate::model::ir::Name;
use crate::storage::Store;
use crate::{Batch, Error, ErrorKind};

/// The rules of past queries are kept up for this many edits, and for a small share of all facts besides.
const IDLE_EDITS: u64 = 100;

/// A running reasoner. Dropping it stops its workers.
pub struct Engine {
    options: Options,
    program: Program,
    dictionary: Arc<Dictionary>,
    evaluator: Box<dyn Evaluator>,
    rewriter: Rewriter,
    wanted: Wanted,
    rewritten: Rewritten,
    /// The number of facts of each watched relation.
    sizes: FxHashMap<Name, u64>,
    visible: u64,
    stored: u64,
    /// The number of accepted batches, which is the next epoch.
    epochs: u64,
    /// The text of the rules that have had their one warning of a failed functor.
    warned: FxHashSet<String>,
    sweeper: Sweeper,
    watches: Watches,
    /// The edits of base facts since a query was last asked once.
    edits_while_idle: u64,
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
    /// Starts an engine with no facts and no rules, or with those in [`Options::data_dir`]. In a cluster it waits for the
    /// other processes.
    pub fn new(options: Options) -> Result<Engine, Error> {
        let (layout, dictionary) = (layout(&options)?, options.functors.dictionary());
        let sites = layout.sites();
        let budget = budget::of(&options);
        let usage = |cause| Err(Error::new(ErrorKind::Usage, cause));
        if options.data_dir.is_some() && !options.live {
            return usage("an engine with a data folder must be live");
        }
        let store = options.data_dir.as_deref().filter(|_| !layout.is_follower());
        let store = store.map(|folder| Store::open(folder, true)).transpose()?;
        let evaluator: Box<dyn Evaluator> = match options.algorithm {
            _ if layout.is_follower() => {
                return usage("only process 0 has an engine; the others call `tidelog::follow`");
            }
            Algorithm::Dataflow => Box::new(DataflowEvaluator::new(layout, options.live, budget, dictionary.clone())?),
            Algorithm::Differential => Box::new(DifferentialEvaluator::new(layout, budget, dictionary.clone())?),
            _ if layout.is_cluster() => {
                return usage("only the engines `dataflow` and `differential` run on several processes");
            }
            algorithm => reference::new(algorithm, dictionary.clone(), budget),
        };
        let mut engine = Engine {
            rewriter: Rewriter::new(&options, sites, dictionary.clone()),
            options,
            program: Program::default(),
            dictionary,
            evaluator,
            wanted: Wanted::default(),
            rewritten: Rewritten::default(),
            sizes: FxHashMap::default(),
            visible: 0,
            stored: 0,
            epochs: 0,
            warned: FxHashSet::default(),
            sweeper: Sweeper::default(),
            watches: Watches::default(),
            edits_while_idle: 0,
            durable: None,
        };
        store.map_or(Ok(()), |store| engine.recover(store)).map(|()| engine)
    }

    /// Applies a batch as one epoch, or rejects it whole. With a data folder, it returns once the epoch is synced.
    pub fn commit(&mut self, batch: Batch) -> Result<Changes, Error> {
        let start = Instant::now();
        if self.epochs > 0 && !self.options.live {
            return Err(Error::new(ErrorKind::Usage, "this engine takes one batch only, since `Options::live` is off"));
        }
        self.health()?;
        if self.epochs == 0 {
            self.note_origin(&batch)?;
        }
        let mut checked = self.program.apply(batch, &self.options, self.epochs == 0)?;
        // An observer must not stand in a writer's way. A batch that passes a budget is tried again without the rules of
        // past queries, and then without costly watches.
        let costly = self.watches.costly(checked.program.as_ref().unwrap_or(&self.program));
        let is_limit = |error: &Error| error.kind() == ErrorKind::Limit;
        if self.idle_shapes() > 0 {
            self.edits_while_idle += checked.edits.iter().map(|edit| edit.facts.len() as u64).sum::<u64>();
            if checked.program.is_none() && self.edits_while_idle <= IDLE_EDITS + self.stored / 16 {
                let outcome = self.run(checked.clone(), Run::since(start));
                if !outcome.as_ref().is_err_and(is_limit) {
                    return outcome;
                }
            }
            checked.program.get_or_insert_with(|| self.program.clone());
        }
        let spare = (!costly.is_empty()).then(|| checked.clone());
        match (self.run(checked, Run::since(start)), spare) {
            (Err(error), Some(checked)) if is_limit(&error) => {
                let ending = costly.into_iter().map(|watch| (watch, error.clone())).collect();
                self.run(checked, Run { ending, ..Run::since(start) })
            }
            (outcome, _) => outcome,
        }
    }

    /// An error of kind [`ErrorKind::Stopped`] if a worker has died or a peer is lost, even while no batch is in flight.
    pub fn health(&self) -> Result<(), Error> {
        self.evaluator.health()
    }

    /// A handle that another thread can poll during [`Engine::commit`].
    pub fn progress(&self) -> Progress {
        Progress(self.evaluator.progress())
    }

    /// Tables for people to read: derivations and stored rows by rule, and facts and indexed rows by relation.
    pub fn profile(&mut self) -> Result<String, Error> {
        self.evaluator.profile()
    }
}
