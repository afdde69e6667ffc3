//! What the engine asks of whatever computes facts: one of the two dataflows, or one of the reference evaluators.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::{Marks, Rows, Word};
use tidelog_dataflows::{Passed, Stop};

use crate::model::error::{Error, ErrorKind};
use crate::model::ir::{Name, Rule};

/// The rules to evaluate, after any rewrite for demand. They are safe, distinct and stratified.
#[derive(Clone, Debug, Default)]
pub struct Executable {
    pub rules: Vec<Arc<Rule>>,
    /// The relations whose changes are reported, each with its arity.
    pub reported: BTreeMap<Name, usize>,
    /// Only if the rules are to be spread over several processes.
    pub extents: FxHashMap<Name, Extent>,
}

/// A guess of how many facts a relation has, and how many values in each column.
#[derive(Clone, Debug)]
pub struct Extent {
    pub size: f64,
    pub distinct: Vec<f64>,
}

/// Base facts to insert or retract. Base facts are a set, so a row may change nothing.
#[derive(Debug)]
pub struct Edit {
    pub relation: Name,
    pub insert: bool,
    pub rows: Rows,
}

/// One epoch's input.
#[derive(Debug, Default)]
pub struct Update {
    /// The new rules and reported relations in full, if they changed.
    pub executable: Option<Arc<Executable>>,
    /// Applied in order. A relation keeps its arity for as long as it has base facts or the executable names it.
    pub edits: Vec<Edit>,
    /// If false, only the `len` of each [`Delta`]'s rows is read, and their `words` may be left empty.
    pub want_rows: bool,
    /// Whether it repeats work that was accepted before, and so has no budget.
    pub is_replay: bool,
}

/// The net change of a reported relation, each fact once, in any order. A relation that starts to be reported gains all
/// its facts; after the first epoch, it may also gain and lose others. One that ceases to be reported may be left out.
#[derive(Clone, Debug)]
pub struct Delta {
    pub relation: Name,
    pub inserted: Rows,
    pub retracted: Rows,
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub deltas: Vec<Delta>,
    /// All facts held: base, derived, demand and intermediate.
    pub stored: u64,
    /// The size of each relation that changed, as far as the evaluator tells.
    pub held: Vec<(Name, u64)>,
    /// What the edits came to for each relation, since resent facts change nothing. `None` if it does not tell.
    pub base_growth: Option<FxHashMap<Name, i64>>,
    /// The rules in which a functor failed during this epoch, each with a reason.
    pub undefined: Vec<(Arc<Rule>, String)>,
}

/// The work allowed to one epoch.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// Rounds of one recursive component.
    pub rounds: u64,
    /// Facts that rules add. Every [`tidelog_dataflows::BYTES_PER_FACT`] bytes of values that they make count as one.
    pub facts: u64,
}

/// The error for an epoch in which `rule` passed a budget or limit.
pub fn runaway(rule: &Rule, why: Stop) -> Error {
    let mut error =
        Error::new(ErrorKind::Limit, format!("a rule for `{}` was stopped: {why}", rule.head.written_name()));
    if let Some(passed) = why.passed() {
        let option = match passed {
            Passed::MaxRounds => "--max-rounds",
            Passed::MaxFacts => "--max-facts",
        };
        error = error
            .passing(passed)
            .note(format!("if it is meant to go that far, raise {option}; otherwise bound it with a comparison"));
    }
    match &rule.origin {
        Some(place) => error.at(place, "this rule"),
        None => error,
    }
}

/// What some rules have cost, from nothing to where their epoch stands.
#[derive(Debug, Default)]
pub struct Costs {
    /// In rows that went through a step of a join.
    pub work: u64,
    pub rows: u64,
    pub bytes: u64,
    /// The work of each relation's rules since they were added, and the rows of its store.
    pub work_for: FxHashMap<Name, u64>,
    pub rows_of: FxHashMap<Name, u64>,
}

impl Costs {
    /// Time and memory count alike.
    pub fn in_all(&self) -> f64 {
        (self.work as f64 * self.bytes.max(1) as f64).sqrt()
    }
}

/// Where an evaluator gets rivals for the rules of an epoch: other rules with the same reported facts. It runs one at a time.
pub trait Rivals {
    /// The least work that is worth a race, which is about what starting a rival takes. `None` if there can be no rival.
    fn least_work(&self) -> Option<u64>;
    /// Whether to ask for one however little the epoch costs.
    fn is_due(&self) -> bool;
    /// `cost` is [`Costs::in_all`], or infinity if the rules in force have passed a budget.
    fn propose(&mut self, costs: &Costs, cost: f64) -> Option<Arc<Executable>>;
    /// How much the rival may cost, as a share of the rules in force, which have these costs.
    fn share(&self, costs: &Costs) -> f64;
    /// One to take the place of the rival that has these costs.
    fn replace(&mut self, costs: &Costs, is_costly: bool) -> Option<Arc<Executable>>;
    /// The rival was dropped when it had this cost.
    fn note_loss(&mut self, cost: f64);
    fn note_win(&mut self, cost_of_loser: f64);
}

pub trait Evaluator: Send {
    /// Computes one epoch. After an error, unless of kind `Stopped`, everything is as it was before the call.
    fn apply(&mut self, update: Update) -> Result<Outcome, Error>;

    /// The same, but it may go on with a rival that proves cheaper.
    fn apply_or_rival(&mut self, update: Update, _rivals: &mut dyn Rivals) -> Result<Outcome, Error> {
        self.apply(update)
    }

    /// The facts of a reported relation that have the given words in the given columns.
    fn read(&mut self, relation: &Name, arity: usize, filter: &[(usize, Word)]) -> Result<Rows, Error>;

    /// The base facts of any relation.
    fn read_base(&mut self, relation: &Name, arity: usize) -> Result<Rows, Error>;

    /// Every word that it still holds, in facts and in compiled rules. The dictionary then frees the others.
    fn marks(&mut self) -> Result<Marks, Error>;

    /// A table of derivations and stored rows by rule and relation.
    fn profile(&mut self) -> Result<String, Error> {
        Err(Error::new(ErrorKind::Unsupported, "only the dataflow engine keeps a profile"))
    }

    /// An error if it has stopped for good.
    fn health(&self) -> Result<(), Error> {
        Ok(())
    }

    /// Reads how many facts the epoch in flight has derived so far, if it counts them.
    fn progress(&self) -> Arc<dyn Fn() -> u64 + Send + Sync> {
        Arc::new(|| 0)
    }
}
