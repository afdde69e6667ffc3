//! What the engine asks of whatever computes facts: one of the two dataflows, or one of the reference evaluators.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::guard::Guard;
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
    /// The guessed size of each relation. It is empty unless the rules are to be spread over several processes.
    pub extents: FxHashMap<Name, Extent>,
}

/// A guess of how many facts a relation has, and how many values in each column.
#[derive(Clone, Debug)]
pub struct Extent {
    pub size: f64,
    pub distinct: Vec<f64>,
}

/// Base facts to insert or retract. Base facts are a set, so a row may change nothing.
#[derive(Clone, Debug)]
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
    /// The edits of base facts, to be applied in order. A relation keeps its arity for as long as it has base facts or
    /// the executable names it.
    pub edits: Vec<Edit>,
    /// If false, only the `len` of each [`Delta`]'s rows is read, and their `words` may be left empty.
    pub want_rows: bool,
    /// Whether the update repeats work that was accepted before, and so has no budget.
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

/// What an evaluator reports about an epoch that it has computed.
#[derive(Debug, Default)]
pub struct Outcome {
    pub deltas: Vec<Delta>,
    /// The number of facts that the evaluator holds: base, derived, demand and intermediate.
    pub stored: u64,
    /// The new size of each relation that changed. An evaluator need not report these.
    pub held: Vec<(Name, u64)>,
    /// The net change in the number of base facts of each relation. It can differ from the number of rows in the edits,
    /// since a resent fact changes nothing. `None` if the evaluator does not report it.
    pub base_growth: Option<FxHashMap<Name, i64>>,
    /// The rules in which a functor failed during this epoch, each with a reason.
    pub undefined: Vec<(Arc<Rule>, String)>,
}

/// The work allowed to one epoch.
#[derive(Clone, Debug)]
pub struct Budget {
    /// The most rounds that one recursive component may take.
    pub rounds: u64,
    /// The most facts that rules may add. Every [`tidelog_dataflows::BYTES_PER_FACT`] bytes of new values that they
    /// make count as one more fact.
    pub facts: u64,
    pub guard: Arc<Guard>,
}

/// The error for an epoch in which `rule` passed a budget or limit.
pub fn runaway(rule: &Rule, why: Stop) -> Error {
    let error = stopped_by(&format!("a rule for `{}`", rule.head.written_name()), why);
    match &rule.origin {
        Some(place) => error.at(place, "this rule"),
        None => error,
    }
}

/// The error for `work`, such as "the batch", that passed a budget or limit.
pub fn stopped_by(work: &str, why: Stop) -> Error {
    let kind = if why == Stop::Cancelled { ErrorKind::Cancelled } else { ErrorKind::Limit };
    let error = Error::new(kind, format!("{work} was stopped: {why}"));
    let Some(passed) = why.passed() else { return error };
    let limit = match passed {
        Passed::MaxRounds => "--max-rounds",
        Passed::MaxFacts => "--max-facts",
        Passed::MaxMemory if matches!(why, Stop::AddressSpace(_)) => "`ulimit -v`",
        Passed::MaxMemory => "--max-memory",
        Passed::Timeout => "the timeout",
    };
    let otherwise = if work.starts_with("a rule") { "; otherwise bound it with a comparison" } else { "" };
    error.passing(passed).note(format!("if it is meant to go that far, raise {limit}{otherwise}"))
}

/// What it has cost to evaluate a set of rules, from empty stores up to the current point of the epoch.
#[derive(Debug, Default)]
pub struct Costs {
    /// The number of rows that went through a step of a join.
    pub work: u64,
    pub rows: u64,
    pub bytes: u64,
    /// The work that the rules of each relation have done since they were added.
    pub work_for: FxHashMap<Name, u64>,
    /// The number of rows in the store of each relation.
    pub rows_of: FxHashMap<Name, u64>,
}

impl Costs {
    /// The cost as one number: the geometric mean of work and bytes, so that time and memory count alike.
    pub fn combined(&self) -> f64 {
        (self.work as f64 * self.bytes.max(1) as f64).sqrt()
    }
}

/// Supplies an evaluator with rivals for the rules in force. A rival is another set of rules that gives the same
/// reported facts, and that may be cheaper. The evaluator runs one rival at a time.
pub trait Rivals {
    /// The least work that is worth a race, which is about what starting a rival takes. `None` if there can be no
    /// rival.
    fn least_work(&self) -> Option<u64>;
    /// Whether the evaluator should ask for a rival however little the epoch costs.
    fn is_due(&self) -> bool;
    /// Returns a rival, if one is worth starting. `costs` are those of the rules in force. `cost` is [`Costs::combined`],
    /// or infinity if those rules have passed a budget.
    fn propose(&mut self, costs: &Costs, cost: f64) -> Option<Arc<Executable>>;
    /// How much the running rival may cost, as a multiple of the cost of the rules in force. `costs` are those of the
    /// rules in force.
    fn share(&self, costs: &Costs) -> f64;
    /// Returns a new rival to take the place of the running one, if that should give way. `costs` are those of the
    /// running rival, and `is_costly` says that it has passed a budget or done enough work to be worth a race itself.
    fn replace(&mut self, costs: &Costs, is_costly: bool) -> Option<Arc<Executable>>;
    /// Records that the rival lost, and was dropped when it had reached `cost`.
    fn note_loss(&mut self, cost: f64);
    /// Records that the rival finished first, when the rules in force had reached `cost_of_loser`.
    fn note_win(&mut self, cost_of_loser: f64);
}

pub trait Evaluator: Send {
    /// Computes one epoch. After an error, unless of kind `Stopped`, everything is as it was before the call.
    fn apply(&mut self, update: Update) -> Result<Outcome, Error>;

    /// Like `apply`, but the evaluator may race a rival against the rules, and go on with the rival if that wins.
    fn apply_or_rival(&mut self, update: Update, _rivals: &mut dyn Rivals) -> Result<Outcome, Error> {
        self.apply(update)
    }

    /// The facts of a reported relation that have the given words in the given columns.
    fn read(&mut self, relation: &Name, arity: usize, filter: &[(usize, Word)]) -> Result<Rows, Error>;

    /// The base facts of any relation.
    fn read_base(&mut self, relation: &Name, arity: usize) -> Result<Rows, Error>;

    /// Marks every word that the evaluator still holds, in facts and in compiled rules. The dictionary then frees the
    /// other words.
    fn marks(&mut self) -> Result<Marks, Error>;

    /// A table of derivations and stored rows by rule and relation.
    fn profile(&mut self) -> Result<String, Error> {
        Err(Error::new(ErrorKind::Unsupported, "only the dataflow engine keeps a profile"))
    }

    /// Returns an error if the evaluator has stopped for good.
    fn health(&self) -> Result<(), Error> {
        Ok(())
    }

    /// Returns a function that reads how many facts the epoch in flight has derived so far. It gives 0 if the evaluator
    /// does not count them.
    fn progress(&self) -> Arc<dyn Fn() -> u64 + Send + Sync> {
        Arc::new(|| 0)
    }
}
