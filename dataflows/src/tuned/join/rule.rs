//! A rule as a site runs it, and the jobs that a step makes of it.
//!
//! A job starts from the changed facts of one atom. Each combination of premises must be counted once, so it belongs to
//! its first changed atom: the atoms before that one are read only where they are unchanged, and those behind it whether
//! they are or not. A combination carries its round both before and after the change, and only a difference between the
//! two is derived. So a new fact never meets one that the same step retracts.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::extend::Extend;
use super::node::Node;
use crate::plan::{self, Condition, Id, Role, Term};
use crate::report::RuleCost;
use crate::tuned::state::id_map::IdMap;
use crate::tuned::state::selection::Selection;
use crate::tuned::state::shown::{Read, View};
use crate::tuned::state::store::Store;
use crate::tuned::time::Span;
use crate::values::{Functor, Value, word};

/// When a condition is evaluated.
#[derive(Clone, Copy, PartialEq)]
pub enum Urgency {
    /// As soon as it is ready.
    Eager,
    /// The condition may fail or multiply rows, so it waits for the tests and atoms that do not need it.
    AfterAtoms,
    /// Only the head needs the condition's result, so it comes last.
    Last,
}

/// The join that begins with one atom.
#[derive(Default)]
pub struct Start {
    scan: OnceLock<Extend>,
    /// How many facts this join has started from. `work` counts the rows that they led to.
    pub facts: AtomicU64,
    pub work: AtomicU64,
}

pub struct Rule {
    pub id: Id,
    pub record: plan::Rule,
    /// For each atom, its selection in its store.
    pub selections: Vec<Id>,
    /// Whether the rule has yet to be computed over the existing facts.
    pub is_new: bool,
    pub is_timed: bool,
    pub urgencies: Vec<Urgency>,
    /// The node at which every join order starts, where nothing is bound yet.
    pub root: Arc<Node>,
    pub starts: Vec<Start>,
    pub work: AtomicU64,
    pub derivations: AtomicU64,
    pub nanoseconds: AtomicU64,
    pub bytes: AtomicU64,
}

impl Rule {
    pub fn new(id: Id, record: plan::Rule, selections: Vec<Id>) -> Rule {
        let (work, derivations, nanoseconds, bytes) = Default::default();
        Rule {
            id,
            selections,
            is_new: true,
            is_timed: record.atoms.iter().any(|atom| atom.is_timed),
            urgencies: urgencies(&record),
            root: Node::root(&record),
            starts: record.atoms.iter().map(|_| Start::default()).collect(),
            record,
            work,
            derivations,
            nanoseconds,
            bytes,
        }
    }

    /// Frees the join orders that the rule has tried, with their merged rows and sorted lists.
    pub fn forget_orders(&mut self) {
        self.root = Node::root(&self.record);
        self.starts.iter_mut().for_each(|start| start.scan = OnceLock::new());
    }

    pub fn scan(&self, atom: usize) -> &Extend {
        self.starts[atom].scan.get_or_init(|| Extend::scan(self, atom))
    }

    pub fn positives(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        0..self.record.atoms.iter().take_while(|atom| !atom.is_negated).count()
    }

    pub fn source<'a>(&self, atom: usize, stores: &'a IdMap<Store>) -> (&'a Store, &'a Selection) {
        let store = &stores[self.record.atoms[atom].store];
        (store, &store.selections[self.selections[atom]])
    }

    /// How many rows an atom can match, including rows that are not facts.
    pub fn size(&self, atom: usize, stores: &IdMap<Store>) -> usize {
        let (store, selection) = self.source(atom, stores);
        selection.members(&store.shown).len()
    }

    pub fn work(&self) -> u64 {
        self.work.load(Relaxed)
    }

    pub fn cost(&self) -> RuleCost {
        let [derivations, nanoseconds, bytes] =
            [&self.derivations, &self.nanoseconds, &self.bytes].map(|counter| counter.load(Relaxed));
        RuleCost { derivations, work: self.work(), nanoseconds, bytes }
    }
}

fn urgencies(rule: &plan::Rule) -> Vec<Urgency> {
    let is_zero =
        |divisor| [Value::Number(0), Value::Unsigned(0)].iter().any(|zero| word::from_small(zero) == Some(divisor));
    let urgency = |condition: &Condition| match condition {
        Condition::Call { functor: Functor::Divide | Functor::Remainder, arguments, .. } if matches!(arguments[1], Term::Constant(divisor) if !is_zero(divisor)) => {
            Urgency::Eager
        }
        Condition::Call { functor, .. } if functor.is_partial() => Urgency::AfterAtoms,
        Condition::Range { .. } => Urgency::AfterAtoms,
        _ => Urgency::Eager,
    };
    let mut urgencies = Vec::from_iter(rule.conditions.iter().map(urgency));
    let mut uses = vec![0; rule.variables];
    let variables = rule.conditions.iter().flat_map(Condition::variables);
    variables.chain(rule.atoms.iter().flat_map(plan::Atom::variables)).for_each(|variable| uses[variable] += 1);
    // A condition whose result no other literal uses is left for last. That may in turn leave the results of other
    // conditions unused.
    loop {
        let mut is_settled = true;
        for (condition, urgency) in rule.conditions.iter().zip(&mut urgencies).rev() {
            if let Condition::Call { result, .. } | Condition::Record { whole: result, .. } = condition
                && *urgency != Urgency::Last
                && result.variable().is_some_and(|variable| uses[variable] == 1)
            {
                condition.variables().into_iter().for_each(|variable| uses[variable] -= 1);
                (*urgency, is_settled) = (Urgency::Last, false);
            }
        }
        if is_settled {
            return urgencies;
        }
    }
}

/// Why a job is run. An atom is given by its number in the rule.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    /// The rule comes or goes, with all that it derives.
    Whole(Span),
    /// The facts of an atom have changed: in the rule's own recursion if the atom is timed, or else in earlier strata.
    Change(usize),
    /// An atom of a subsumptive rule has new facts.
    Dominance(usize),
}

/// How a job reads the stores of its own recursion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Manner {
    /// The job finds each combination exactly once.
    Exact,
    /// The job reads the other atoms as they are now, although some still show a change. It may find a combination
    /// again.
    Loose,
    /// The job reads all facts that the stores ever had, only to see whether anything would be derived.
    DryRun,
}

pub struct Job {
    pub rule: Id,
    pub cause: Cause,
    pub manner: Manner,
    /// For a job with `Manner::DryRun`, whether it has found a derivation.
    pub has_found: AtomicBool,
    pub round: u32,
    /// Whether each derivation must be counted, and not just each head found.
    pub counts: bool,
    /// Whether only the atom that the job starts from can make a combination change.
    pub is_only_change: bool,
    /// The positions of the changed facts, if `Joiner::group` has reordered them.
    pub order: OnceLock<Vec<u32>>,
}

impl Job {
    /// Returns `None` if some positive atom has nothing to match, so that the job would derive nothing.
    pub fn new(
        rule: &Rule,
        (cause, manner): (Cause, Manner),
        round: u32,
        live: bool,
        stores: &IdMap<Store>,
    ) -> Option<Job> {
        let counts = live || rule.record.role != Role::Fact || stores[rule.record.target].candidates.is_some();
        let (has_found, order) = Default::default();
        let mut job = Job { rule: rule.id, cause, manner, has_found, round, counts, is_only_change: false, order };
        let has_facts = |atom: usize| {
            rule.source(atom, stores).0.shown.has_facts_for(job.view(rule, atom).read) && rule.size(atom, stores) > 0
        };
        if !rule.positives().all(has_facts) {
            return None;
        }
        let changes = |atom: usize| job.view(rule, atom).read == Read::Both && rule.source(atom, stores).1.is_changed();
        job.is_only_change = !(0..rule.record.atoms.len()).any(changes);
        Some(job)
    }

    /// How the job reads `atom`. If the job starts from a negated atom, its changed facts at first only bind its
    /// variables, and the atom is looked up later like any other negation.
    #[inline]
    pub fn view(&self, rule: &Rule, atom: usize) -> View {
        let atoms = &rule.record.atoms;
        let read = match self.cause {
            _ if self.manner == Manner::DryRun && atoms[atom].is_timed => Read::Ever,
            Cause::Change(first) if self.manner == Manner::Loose && atom != first => Read::After,
            Cause::Change(first) if atoms[first].is_timed != atoms[atom].is_timed => Read::After,
            Cause::Change(first) if atom < first => Read::Unchanged,
            Cause::Change(first) if atom > first || atoms[first].is_negated => Read::Both,
            Cause::Change(_) => Read::Changed,
            Cause::Dominance(first) if atom == first => Read::Changed,
            Cause::Dominance(_) | Cause::Whole(_) => Read::After,
        };
        View { read, is_timed: atoms[atom].is_timed }
    }

    /// About how many rows the job starts from.
    pub fn size(&self, rule: &Rule, stores: &IdMap<Store>) -> usize {
        match self.cause {
            Cause::Whole(_) => rule.positives().map(|atom| rule.size(atom, stores)).min().unwrap_or(1),
            Cause::Change(atom) | Cause::Dominance(atom) => {
                let (store, selection) = rule.source(atom, stores);
                selection.changed(&store.shown).iter().map(|members| members.len()).sum()
            }
        }
    }
}
