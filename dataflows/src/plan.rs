//! The records that tell the dataflow what to compute. A plan is a set of them, and it enters as data.
//!
//! A rule says what holds, and not in which order to find it: the workers choose that from the rows at hand.
//!
//! Ids are positions in the workers' tables, one for stores and one for rules. The planner reuses an id, but not in the
//! epoch that frees it.

use serde::{Deserialize, Serialize};

use crate::values::{Aggregator, Comparison, Functor, Word};

pub type Id = u32;
/// A rule numbers its variables from 0.
pub type Variable = usize;

macro_rules! data {
    ($($item:item)*) => {
        $(#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)] $item)*
    };
}

data! {
    pub enum Record {
        Store(Id, Store),
        Schedule(Id, Schedule),
        Rule(Id, Rule),
        /// The changes of this store are reported.
        Reported(Id),
    }

    /// A set of facts.
    #[derive(Copy)]
    pub struct Store {
        pub arity: usize,
        pub split: Split,
        /// With one, the store also holds each key of its [`Role::Member`] rows, followed by their aggregate.
        pub aggregator: Option<Aggregator>,
        /// Whether it repeats another store under another split. Its facts then appear in the same round as those.
        pub is_copy: bool,
    }

    /// What decides the site that holds a fact. A site is the workers that share their memory: those of one process.
    #[derive(Copy, Default)]
    pub enum Split {
        #[default]
        AllColumns,
        Column(usize),
        /// Site 0 holds them all.
        First,
        /// Every site holds them all.
        Everywhere,
    }

    /// When and how the store of the same id is worked on. Nothing stored depends on the number of the stratum.
    #[derive(Default)]
    pub struct Schedule {
        /// From 1.
        pub stratum: u32,
        pub mode: Mode,
        /// Whether each site's part of the recursion derives only its own facts, so that no site need wait for another
        /// between rounds. It is the same for all stores of a stratum.
        pub local: bool,
    }

    #[derive(Default)]
    pub enum Mode {
        /// Its rules read only earlier strata.
        #[default]
        Once,
        Recursive,
        /// Its stratum depends on the order of evaluation, and is computed afresh in waves. A relation takes its facts
        /// as the admission says. A store without one serves a rule, and is brought up to date between waves.
        Ordered(Option<Admission>),
    }

    #[derive(Default)]
    pub struct Admission {
        /// No two facts are admitted that agree in all columns of one of these.
        pub domains: Vec<Vec<usize>>,
        /// The stratum ends with the wave in which the relation reaches this size.
        pub limit: Option<u64>,
        /// The first number and the step. Each candidate is admitted with the next number as its last column.
        pub numbering: Option<(i64, i64)>,
        /// Whether any rule has [`Role::Dominated`] for it.
        pub is_subsumptive: bool,
    }

    /// Each way to match the atoms and meet the conditions is one derivation of the head.
    pub struct Rule {
        pub target: Id,
        pub role: Role,
        pub head: Vec<Term>,
        /// Positive ones first, and negated ones that are timed last.
        pub atoms: Vec<Atom>,
        pub conditions: Vec<Condition>,
        pub variables: usize,
        /// If any atom is timed, a derivation belongs to the round that is so much later than its latest premise.
        /// Otherwise it belongs to round 0.
        pub delay: u32,
    }

    /// What the head of a rule is to its target.
    #[derive(Copy)]
    pub enum Role {
        Fact,
        /// A key, and a member of its group.
        Member,
        /// A key whose group has a result even without members, and a column that means nothing.
        Key,
        /// A fact to remove. The first atom is that fact, and the second one dominates it.
        Dominated,
    }

    pub struct Atom {
        pub store: Id,
        pub terms: Vec<Term>,
        /// A negated atom has no [`Term::Any`]. If it is timed, it holds while its fact's round is after those of the
        /// positive atoms.
        pub is_negated: bool,
        /// Whether the store is in the same recursion as the target, so that the rounds of its facts count.
        pub is_timed: bool,
    }

    #[derive(Copy)]
    pub enum Term {
        Variable(Variable),
        Constant(Word),
        Any,
    }

    /// Each binds its unbound terms once enough of them are bound, and tests the others.
    pub enum Condition {
        Test(Comparison, Term, Term),
        /// The two terms of some pair differ.
        Differ(Vec<(Term, Term)>),
        Call { result: Term, functor: Functor, arguments: Vec<Term> },
        Record { whole: Term, branch: Option<Word>, fields: Vec<Term> },
        Range { value: Term, arguments: Vec<Term> },
    }
}

impl Term {
    pub fn variable(self) -> Option<Variable> {
        if let Term::Variable(variable) = self { Some(variable) } else { None }
    }
}

impl Atom {
    pub fn variables(&self) -> impl Iterator<Item = Variable> + '_ {
        self.terms.iter().filter_map(|term| term.variable())
    }

    pub fn constants(&self) -> Vec<(usize, Word)> {
        let constant = |(column, term): (usize, &Term)| match *term {
            Term::Constant(word) => Some((column, word)),
            _ => None,
        };
        self.terms.iter().enumerate().filter_map(constant).collect()
    }
}

impl Condition {
    pub fn variables(&self) -> Vec<Variable> {
        let mut variables = Vec::new();
        let mut add = |terms: &[Term]| variables.extend(terms.iter().filter_map(|term| term.variable()));
        match self {
            Condition::Test(_, a, b) => add(&[*a, *b]),
            Condition::Differ(pairs) => pairs.iter().for_each(|&(a, b)| add(&[a, b])),
            Condition::Call { result: one, arguments: many, .. }
            | Condition::Record { whole: one, fields: many, .. }
            | Condition::Range { value: one, arguments: many } => {
                add(many);
                add(&[*one]);
            }
        }
        variables
    }

    pub fn terms_mut(&mut self) -> Vec<&mut Term> {
        match self {
            Condition::Test(_, a, b) => vec![a, b],
            Condition::Differ(pairs) => pairs.iter_mut().flat_map(|(a, b)| [a, b]).collect(),
            Condition::Call { result: one, arguments: many, .. }
            | Condition::Record { whole: one, fields: many, .. }
            | Condition::Range { value: one, arguments: many } => many.iter_mut().chain([one]).collect(),
        }
    }

    /// Whether it can be evaluated once the variables that are `bound` have values. Afterwards all its variables have.
    pub fn is_ready(&self, bound: impl Fn(Variable) -> bool) -> bool {
        let is_known = |term: &Term| match *term {
            Term::Variable(variable) => bound(variable),
            Term::Constant(_) => true,
            Term::Any => false,
        };
        match self {
            Condition::Test(_, a, b) => is_known(a) && is_known(b),
            Condition::Differ(pairs) => pairs.iter().all(|(a, b)| is_known(a) && is_known(b)),
            Condition::Call { arguments, .. } | Condition::Range { arguments, .. } => arguments.iter().all(is_known),
            Condition::Record { whole, fields, .. } => is_known(whole) || fields.iter().all(is_known),
        }
    }
}
