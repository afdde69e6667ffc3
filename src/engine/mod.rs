//! The engine: checks a batch, rewrites the program if it changed, and has an evaluator compute the epoch.
//!
//! Nothing of the engine's own state changes until the evaluator has succeeded, and an evaluator undoes its own failures.
//! That is why a rejected batch leaves no trace. With a data folder, the epoch is synced between the two.

mod changes;
mod durable;
mod explain;
mod options;
mod output;
mod read;
mod state;
mod sweep;
mod together;
mod watch;
mod why;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

pub use changes::{Changes, RelationChanges};
pub use explain::explain;
pub use options::{Algorithm, Demand, Options};
pub use output::Destination;
use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::values::{Dictionary, Rows, Word};
use tidelog_dataflows::{Dataflow, Layout};
pub use together::Receipt;
pub use watch::Watch;

use self::durable::Durable;
use self::sweep::Sweeper;
use self::watch::Watches;
use crate::check::{Checked, Program};
use crate::dataflow::{DataflowEvaluator, stopped};
use crate::demand::{self, Rewriter, Rewritten, Wanted};
use crate::evaluator::{Budget, Edit, Evaluator, Update};
use crate::ir::{Name, Query, Rule};
use crate::storage::Store;
use crate::{Batch, Error, ErrorKind, Facts, reference};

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
    durable: Option<Durable>,
}

/// The circumstances of one attempt at an epoch.
struct Run {
    start: Instant,
    /// Whether it repeats accepted work, and so has no budget.
    is_replay: bool,
    /// The watches that end if it succeeds, each with the reason.
    ending: Vec<(Watch, Error)>,
}

impl Run {
    fn since(start: Instant) -> Run {
        Run { start, is_replay: false, ending: Vec::new() }
    }
}

/// Tells, from any thread, how far an engine has come with the batch in flight.
#[derive(Clone)]
pub struct Progress(Arc<dyn Fn() -> u64 + Send + Sync>);

impl Progress {
    /// The facts that rules have added so far. Only the dataflow counts them.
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
    Dataflow::follow(layout).map(|()| true).map_err(stopped)
}

impl Engine {
    /// Starts an engine with no facts and no rules, or with those in [`Options::data_dir`]. In a cluster it waits for the
    /// other processes.
    pub fn new(options: Options) -> Result<Engine, Error> {
        let (layout, dictionary) = (layout(&options)?, Arc::new(Dictionary::default()));
        let budget = Budget { rounds: options.max_rounds, facts: options.max_facts };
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
            _ if layout.is_cluster() => return usage("only the dataflow engine runs on several processes"),
            algorithm => reference::new(algorithm, dictionary.clone(), budget),
        };
        let mut engine = Engine {
            rewriter: Rewriter::new(&options),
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
        let checked = self.program.apply(batch, &self.options, self.epochs == 0)?;
        // An observer must not stand in a writer's way: a batch that passes a budget is tried again without costly watches.
        let costly = self.watches.costly(checked.program.as_ref().unwrap_or(&self.program));
        let spare = (!costly.is_empty()).then(|| checked.clone());
        match (self.run(checked, Run::since(start)), spare) {
            (Err(error), Some(checked)) if error.kind() == ErrorKind::Limit => {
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

    fn run(&mut self, checked: Checked, Run { start, is_replay, mut ending }: Run) -> Result<Changes, Error> {
        let staged = self.stage(&checked)?;
        let Checked { program, edits, mut warnings } = checked;
        let to_rows = |edit: crate::check::FactEdit| Edit {
            relation: edit.relation,
            insert: edit.insert,
            rows: edit.facts.into_rows(&self.dictionary),
        };
        let mut update = Update {
            executable: None,
            edits: edits.into_iter().map(to_rows).collect(),
            want_rows: self.options.list_changes || !self.watches.is_empty(),
            is_replay,
        };
        let mut next = None;
        if let Some(program) = program.as_ref().or((!ending.is_empty()).then_some(&self.program)) {
            let (old, new) = (self.program.queries(), program.queries());
            update.edits.extend(old.difference(new).map(|query| self.seed(query, true, false)));
            update.edits.extend(new.difference(old).map(|query| self.seed(query, true, true)));
            self.watches.add_outdated(program, &mut ending);
            update.edits.extend(ending.iter().map(|(watch, _)| self.watch_seed(watch, false)));
            let wanted = self.watches.wanted(program, &ending);
            if wanted != self.wanted {
                let rewritten = self.rewriter.rewrite(&wanted);
                update.executable = Some(rewritten.executable.clone());
                next = Some((wanted, rewritten));
            }
        }
        // Where another watched relation comes to hold the visible facts, its changes are not theirs: compare the two whole.
        let mut moved: BTreeMap<Name, Rows> = BTreeMap::new();
        if let Some((_, next)) = next.as_ref().filter(|_| self.epochs > 0) {
            let (old, new) = (&self.rewritten, next);
            let differs = |relation: &&Name| old.holder(relation) != new.holder(relation);
            let relations: BTreeSet<Name> =
                old.visible.keys().chain(new.visible.keys()).filter(differs).cloned().collect();
            for relation in relations {
                moved.insert(relation.clone(), self.visible_rows(&relation)?);
            }
        }

        let mut outcome = self.evaluator.apply(update).inspect_err(|_| self.sweeper.note_garbage())?;
        self.sync(staged)?;
        ending.iter().for_each(|(watch, _)| self.watches.remove(watch));
        let watched = self.watched_changes(&mut outcome.deltas);
        if let Some((wanted, rewritten)) = next {
            self.sizes.retain(|relation, _| rewritten.executable.watched.contains_key(relation));
            (self.wanted, self.rewritten) = (wanted, rewritten);
            if !self.warned.is_empty() {
                let texts: FxHashSet<&str> = self.rewritten.executable.rules.iter().map(|rule| text_of(rule)).collect();
                self.warned.retain(|text| texts.contains(text.as_str()));
            }
        }
        if let Some(program) = program {
            self.program = program;
        }
        let mut changed: Vec<(Name, [Rows; 2])> = Vec::new();
        for delta in
            outcome.deltas.into_iter().filter(|delta| self.rewritten.executable.watched.contains_key(&delta.relation))
        {
            let size = self.sizes.entry(delta.relation.clone()).or_default();
            *size = *size + delta.inserted.len as u64 - delta.retracted.len as u64;
            let shown = self.rewritten.shown_as(&delta.relation).filter(|relation| !moved.contains_key(*relation));
            changed.extend(shown.map(|relation| (relation.clone(), [delta.inserted, delta.retracted])));
        }
        for (relation, before) in moved {
            let after = self.visible_rows(&relation)?;
            changed.push((relation, [without(&after, &before), without(&before, &after)]));
        }
        changed.retain(|(_, rows)| rows.iter().any(|rows| !rows.is_empty()));
        changed.sort_by(|a, b| a.0.cmp(&b.0));
        warnings.extend(self.warn_once(outcome.undefined));

        let [inserted, retracted] = [0, 1].map(|side| changed.iter().map(|(_, rows)| rows[side].len as u64).sum());
        self.visible = self.visible + inserted - retracted;
        let (epoch, visible, stored, elapsed) = (self.epochs, self.visible, outcome.stored, start.elapsed());
        (self.epochs, self.stored) = (epoch + 1, stored);
        let list = |(relation, rows): (Name, [Rows; 2])| {
            let [inserted, retracted] = rows.map(|rows| Facts::from_rows(rows, &self.dictionary));
            RelationChanges { relation: relation.to_string(), inserted, retracted }
        };
        let relations = changed.into_iter().filter(|_| self.options.list_changes).map(list).collect();
        self.sweeper.sweep_if_due(stored, &self.dictionary, &mut *self.evaluator)?;
        Ok(Changes {
            epoch,
            relations,
            inserted,
            retracted,
            visible,
            stored,
            elapsed,
            warnings,
            watched,
            ended: ending,
        })
    }

    /// The one base fact by which a query is asked, or dropped.
    fn seed(&self, query: &Query, is_standing: bool, insert: bool) -> Edit {
        let (relation, rows) = demand::seed(query, is_standing, &self.dictionary);
        Edit { relation, insert, rows }
    }

    fn warn_once(&mut self, mut undefined: Vec<(Arc<Rule>, String)>) -> Vec<Error> {
        undefined
            .sort_by_cached_key(|(rule, reason)| (rule.origin.as_ref().map(|place| place.span.start), reason.clone()));
        undefined.retain(|(rule, _)| self.warned.insert(text_of(rule).to_owned()));
        let warn = |(rule, reason): (Arc<Rule>, String)| {
            let warning =
                Error::new(ErrorKind::Warning, format!("{reason} in a rule for `{}`", rule.head.written_name()));
            let warning = warning.note("such a derivation yields no fact; this is said once for each rule");
            rule.origin.iter().fold(warning, |warning, place| warning.at(place, "this rule"))
        };
        undefined.into_iter().map(warn).collect()
    }
}

fn text_of(rule: &Rule) -> &str {
    rule.origin.as_ref().map_or(&rule.head.relation, |place| place.text())
}

fn without(rows: &Rows, others: &Rows) -> Rows {
    let others: FxHashSet<&[Word]> = others.iter().collect();
    let mut rest = Rows::new(rows.width);
    rows.iter().filter(|row| !others.contains(row)).for_each(|row| rest.push(row.iter().copied()));
    rest
}
