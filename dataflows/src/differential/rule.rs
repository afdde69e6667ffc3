//! Rules as the dataflow takes them: a list of steps, each of which extends a substitution.
//!
//! A substitution is a row of the values that the rest of its rule needs, and starts empty. A step appends what its
//! action yields to make a *frame*, checks that, and picks the next substitution from it. The last one is the head's row.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::values::{Aggregator, Comparison, Functor, Word};

/// Names a relation, an index or a step. None is 0, and none is given out twice.
pub type Id = u64;

pub type Row = SmallVec<[Word; 4]>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Rule {
    /// That of its first step. The other steps have the numbers that follow.
    pub id: Id,
    /// From 1. What it negates is complete in an earlier one, and so are the atoms of what it aggregates.
    pub stratum: u64,
    /// At least one.
    pub steps: Vec<Step>,
    pub head: Head,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Step {
    pub action: Action,
    /// Pairs that must be equal in the frame.
    pub checks: Vec<(Term, Term)>,
    pub next: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Action {
    /// Yields the columns of each fact that it finds.
    Match(Lookup),
    /// Goes on if it finds no fact. The key must be the whole row.
    Absent(Lookup),
    Compute(Computation),
}

/// The facts of `relation` that have `key` in `columns`. Those of one relation and list of columns share an `index`.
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
    /// Yields its value.
    Value(Expression),
    /// Yields a record, or a branch if it has the word of a name.
    Pack {
        branch: Option<Word>,
        fields: Vec<Term>,
    },
    /// Yields the fields.
    Unpack {
        whole: Term,
        branch: Option<Word>,
        width: usize,
    },
    /// Yields each value.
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
