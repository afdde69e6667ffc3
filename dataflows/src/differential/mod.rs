//! The interpreter of the paper "A Differential Datalog Interpreter": differential dataflow's own operators in one loop,
//! through which both facts and rules flow. It has nothing in common with the tuned interpreter but values and threads.
//!
//! | part | its job |
//! |---|---|
//! | `rule` | Rules as data |
//! | `workers` | The life of each thread: takes commands, steps the dataflow, and reports |
//! | `dataflow` | The collections, arrangements, joins and reductions, and why they are right |
//! | `steps` | What those operators do with one record |
//! | `budget` | Stopping an epoch that runs away |
//! | `time` | Strata, rounds and ticks |
//!
//! Read `rule` and then `dataflow`.

mod budget;
mod dataflow;
pub mod rule;
mod steps;
mod time;
mod workers;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use budget::Limits;
use serde::{Deserialize, Serialize};
pub use time::MAX_STRATUM;
pub(crate) use workers::Differential;

use self::rule::{Id, Rule};
use crate::Layout;
use crate::Stop;
use crate::guard::Guard;
use crate::runtime::InterpreterKind;
use crate::values::{Dictionary, Marks, Rows, Word};

pub type Dataflow = crate::Dataflow<Request, Report>;

/// Starts the workers of process 0. In a cluster it waits for the other processes.
pub fn start(
    layout: Layout,
    limits: Limits,
    dictionary: Arc<Dictionary>,
    guard: Arc<Guard>,
) -> Result<Dataflow, String> {
    let differential = |process, caller| Differential::new(process, limits, Some(caller));
    Dataflow::lead(layout, InterpreterKind::Differential(limits), dictionary, guard, differential)
}

pub struct Request {
    pub command: Command,
    /// The changes to apply. They are empty unless the command is to compute.
    pub changes: Changes,
}

/// What every worker is to do.
#[derive(Clone, Serialize, Deserialize)]
pub enum Command {
    /// Compute one epoch. Unless `lists_rows`, the rows of [`Report::reported`] have a length but no words.
    Compute { has_budget: bool, allowance: u64, lists_rows: bool },
    /// Forget all facts and rules. This is the only command that may follow a runaway.
    Clear,
    /// Read the facts that have the given words in the given columns.
    Read { relation: Id, width: usize, filter: Vec<(usize, Word)> },
    /// Mark the words of all facts, substitutions and members, since the dictionary is about to be swept.
    Mark,
}

/// Changes of the three inputs, each +1 or -1. Each input must remain a set.
#[derive(Default)]
pub struct Changes {
    pub rules: Vec<(Rule, isize)>,
    pub facts: Vec<(Id, Rows, isize)>,
    /// The relations whose changes are reported.
    pub reported: Vec<(Id, isize)>,
}

/// The answer of one worker, or of all together.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Report {
    /// The net change in the number of facts, over all relations.
    pub growth: i64,
    /// For each reported relation, the inserted and the retracted rows.
    pub reported: BTreeMap<Id, [Rows; 2]>,
    /// For each rule in which a functor was undefined, the reason. Of several reasons, the one that sorts first is
    /// kept.
    pub undefined: BTreeMap<Id, String>,
    /// The rule that passed a budget or limit, and which one it passed. If this is set, the other fields are
    /// meaningless.
    pub runaway: Option<(Id, Stop)>,
    pub read: Rows,
    pub marks: Marks,
}

impl Report {
    fn note_undefined(&mut self, rule: Id, reason: String) {
        if self.undefined.get(&rule).is_none_or(|known| reason < *known) {
            self.undefined.insert(rule, reason);
        }
    }

    fn merge(&mut self, other: Report) {
        self.growth += other.growth;
        for (relation, rows) in other.reported {
            self.reported.entry(relation).or_default().iter_mut().zip(rows).for_each(|(own, rows)| own.append(rows));
        }
        other.undefined.into_iter().for_each(|(rule, reason)| self.note_undefined(rule, reason));
        self.runaway = self.runaway.take().or(other.runaway);
        self.read.append(other.read);
        self.marks.merge(&other.marks);
    }
}
