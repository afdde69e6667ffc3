//! The records that tell the dataflow what to compute. A plan is a set of them, and it enters as data.
//!
//! Ids are positions in the workers' tables, one table for each kind of record. The planner reuses an id, but not in the
//! epoch that frees it.

use serde::{Deserialize, Serialize};

use crate::values::{Aggregator, Comparison, Functor, Word};

pub type Id = u32;

macro_rules! data {
    ($($item:item)*) => {
        $(#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)] $item)*
    };
}

data! {
    pub enum Record {
        Store(Id, Store),
        Schedule(Id, Schedule),
        Index(Id, Index),
        Group(Id, Group),
        Triangle(Id, Triangle),
        Step(Id, Step),
        Route(Id, Route),
    }

    /// A set of facts: a relation, or the substitutions that part of a body yields.
    #[derive(Copy)]
    pub struct Store {
        pub arity: usize,
        pub split: Split,
    }

    /// What decides the worker that holds a fact.
    #[derive(Copy, Default)]
    pub enum Split {
        #[default]
        AllColumns,
        /// New facts are also worked on in groups by this column.
        Column(usize),
        /// Worker 0 holds them all.
        Nothing,
    }

    /// When the store of the same id is worked on. Nothing stored depends on the number of the stratum.
    #[derive(Copy)]
    pub struct Schedule {
        /// Even and positive. Negations and aggregates run in the odd strata between.
        pub stratum: u32,
        pub recursive: bool,
        /// Whether each worker's part of the recursion derives only its own facts, so that no worker need wait for another
        /// between rounds. It is the same for all stores of a stratum.
        pub local: bool,
    }

    /// Rows arranged by their first `key` columns.
    #[derive(Copy)]
    pub struct Index {
        /// The store whose route feeds it.
        pub source: Id,
        pub key: usize,
        pub width: usize,
        /// Whether rows keep the round in which they appear. See [`Route::timed`].
        pub timed: bool,
        pub spread: Spread,
        pub role: Role,
    }

    #[derive(Copy)]
    pub enum Spread {
        /// Each key on one worker.
        ByKey,
        /// A copy on every worker, so that the other side of the join can stay in place.
        Everywhere,
        /// Each row where its fact is stored.
        InPlace,
    }

    #[derive(Copy)]
    pub enum Role {
        /// A side of any number of joins.
        Join,
        /// The left of a negation. Rows wait until the negated store is final, which is given unless it is timed.
        Guarded(Option<Id>),
        /// The right of a negation. It has no columns but the key.
        Guard,
    }

    /// Aggregates rows of a key and one member into rows of the key and the result.
    #[derive(Copy)]
    pub struct Group {
        pub key: usize,
        pub aggregator: Aggregator,
        pub target: Id,
        pub timed: bool,
        /// If timed, how many rounds after its [`Target::Key`] row the members of a group appear.
        pub delay: u32,
    }

    /// Matches the rows of two indexes by key. If `right` is a guard, it passes the left rows that have no match.
    pub struct Step {
        pub left: Id,
        pub right: Id,
        /// Its registers start as the left row, then the right row without the key.
        pub formula: Formula,
        pub target: Id,
    }

    /// Joins three sides at once. Each has a route of its own, and they go when it goes.
    pub struct Triangle {
        /// The register of each column of each side. Sides match where they have the same register.
        pub sides: [Vec<usize>; 3],
        pub timed: bool,
        pub formula: Formula,
        pub target: Id,
    }

    /// Sends the facts of a store that have certain constants somewhere.
    pub struct Route {
        pub source: Id,
        /// A timed route lies inside a recursion, and follows each fact from round to round. Any other route carries only
        /// the net changes, at round 0.
        pub timed: bool,
        pub constants: Vec<(usize, Word)>,
        /// Its registers start as the fact.
        pub formula: Formula,
        pub target: Target,
    }

    #[derive(Copy)]
    pub enum Target {
        Store(Id),
        Index(Id),
        /// One side of a triangle. Side 0 stays in place, and the others go everywhere.
        Side(Id, usize),
        /// A member of a group.
        Member(Id),
        /// A key whose group has a result even without members.
        Key(Id),
        /// The report of the epoch, under the id of the source.
        Watch,
    }

    /// Turns a row of registers into any number of rows, most often one or none.
    #[derive(Default)]
    pub struct Formula {
        pub operations: Vec<Operation>,
        pub output: Vec<Operand>,
    }

    /// What an operation computes is appended to the registers.
    pub enum Operation {
        Test(Comparison, Operand, Operand),
        Call(Functor, Vec<Operand>),
        Pack { branch: Option<Word>, fields: Vec<Operand> },
        Unpack { branch: Option<Word>, whole: Operand, fields: usize },
        Range(Vec<Operand>),
        /// Tests whether the range has the value, without listing it.
        InRange(Operand, Vec<Operand>),
    }

    #[derive(Copy)]
    pub enum Operand {
        Register(usize),
        Constant(Word),
    }

    /// The record that made some rows, for blame and for profiles.
    #[derive(Copy)]
    pub enum Maker {
        Route(Id),
        Step(Id),
        Group(Id),
        Triangle(Id),
    }
}

impl Store {
    pub(crate) fn owning_columns(self) -> std::ops::Range<usize> {
        match self.split {
            Split::AllColumns => 0..self.arity,
            Split::Column(column) => column..column + 1,
            Split::Nothing => 0..0,
        }
    }
}
