//! Rules as the dataflow takes them: a list of steps, each of which extends a substitution.
//!
//! A substitution is a row of the values that the rest of its rule needs, and starts empty. A step appends what its
//! action yields to make a *frame*, checks the frame, and picks the next substitution from it. The last step picks the
//! head's row.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::values::{Aggregator, Comparison, Functor, Word};

/// Names a relation, an index or a step. An id is never 0, and never given out twice.
pub type Id = u64;

pub type Row = SmallVec<[Word; 4]>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Rule {
    /// The id of the rule's first step. The other steps have the ids that follow.
    pub id: Id,
    /// Strata are numbered from 1. The relations that the rule negates or aggregates over are complete in an earlier
    /// stratum.
    pub stratum: u64,
    /// A rule has at least one step.
    pub steps: Vec<Step>,
    pub head: Head,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Step {
    pub action: Action,
    /// Pairs that must be equal in the frame.
    pub checks: Vec<(Term, Term)>,
    /// The columns of the next substitution, picked from the frame.
    pub next: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Action {
    /// Yields the columns of each fact that it finds.
    Match(Lookup),
    /// Lets the substitution pass if the lookup finds no fact. The key must be the whole row.
    Absent(Lookup),
    Compute(Computation),
}

/// Finds the facts of `relation` that have `key` in `columns`. Lookups with the same relation and columns share an
/// `index`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Lookup {
    pub relation: Id,
    pub index: Id,
    pub columns: Vec<usize>,
    pub key: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Computation {
    Test(Comparison, Expression, Expression),
    /// Yields the value of the expression.
    Value(Expression),
    /// Yields a record, or a branch if `branch` is the word of its name.
    Pack {
        branch: Option<Word>,
        fields: Vec<Term>,
    },
    /// Yields the fields of `whole`, if it is a record or branch of that name and width.
    Unpack {
        whole: Term,
        branch: Option<Word>,
        width: usize,
    },
    /// Yields each value of the range.
    Range(Vec<Expression>),
    InRange(Term, Vec<Expression>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Term {
    /// A position in the substitution or frame.
    Slot(usize),
    Constant(Word),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Expression {
    Term(Term),
    Call(Functor, Vec<Expression>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Head {
    /// A fact of the program, which appears in the next round.
    Fact(Id),
    /// A fact that stands for a part of a body, and so appears within the same round.
    Part(Id),
    /// The row is a group of `width` columns, and then one of its members, whose first column is what is aggregated.
    Member { results: Id, width: usize },
    /// The row is a group, all of whose members arrive within `ticks` steps. Then the group, with its result as a further
    /// column, becomes a fact of `results`.
    Group { results: Id, aggregator: Aggregator, ticks: u64 },
}

impl Term {
    pub(super) fn word(self, frame: &[Word]) -> Word {
        match self {
            Term::Slot(slot) => frame[slot],
            Term::Constant(word) => word,
        }
    }
}

impl Step {
    pub fn lookup(&self) -> Option<&Lookup> {
        match &self.action {
            Action::Match(lookup) | Action::Absent(lookup) => Some(lookup),
            Action::Compute(_) => None,
        }
    }
}
