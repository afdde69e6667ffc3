//! The records that tell the dataflow what to compute. A plan is a set of them, and it enters as data.
//!
//! A rule says what holds, and not in which order to find it: the workers choose that from the rows at hand.
//!
//! Ids are positions in the workers' tables, one for stores and one for rules. The planner reuses an id, but not in the
//! epoch that frees it.

use serde::{Deserialize, Serialize};

use crate::values::{Aggregator, Comparison, Dictionary, Functor, Word};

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

    /// A set of facts: a relation, the results of an aggregate, or a part of a body.
    #[derive(Copy)]
    pub struct Store {
        pub arity: usize,
        pub split: Split,
        /// If set, the store groups the [`Role::Member`] rows derived for it by key, and holds one fact for each group:
        /// the key, followed by the aggregate.
        pub grouping: Option<Grouping>,
        /// Whether this store repeats another one under a different split. A copied fact appears in the same round as
        /// its original.
        pub is_copy: bool,
    }

    /// How a store aggregates.
    #[derive(Copy)]
    pub struct Grouping {
        pub aggregator: Aggregator,
        pub coverage: Coverage,
    }

    /// Which members of a key a result covers.
    #[derive(Copy)]
    pub enum Coverage {
        All,
        /// Those up to some round. The key has a result for each round that changes it.
        SoFar,
        /// Those within some bounds. In the store's rows the bounds follow the key, the lower one first. Each
        /// [`Role::Key`] row asks for one result, and a [`Role::Member`] row has its own place in each of those columns.
        Within(Bounds),
    }

    #[derive(Copy)]
    pub struct Bounds {
        /// Each is `<` or `<=`, if there is such a bound.
        pub lower: Option<Comparison>,
        pub upper: Option<Comparison>,
        /// A count that is greater than this is given as this, since its reader cannot tell the difference.
        pub cap: Option<i64>,
    }

    /// A relation keeps, of the facts that agree in the columns of `key`, those with the least value in `column`.
    pub struct Best {
        pub key: Vec<usize>,
        pub column: usize,
        /// Whether it keeps the greatest instead.
        pub is_greatest: bool,
    }

    /// What decides the site that holds a fact. A site is the workers that share their memory: those of one process.
    #[derive(Copy, Default)]
    pub enum Split {
        #[default]
        AllColumns,
        Column(usize),
        /// Site 0 holds all facts of the store.
        First,
        /// Every site holds all facts of the store.
        Everywhere,
    }

    /// When and how the store of the same id is worked on. Nothing stored depends on the number of the stratum.
    #[derive(Default)]
    pub struct Schedule {
        /// Strata are numbered from 1.
        pub stratum: u32,
        pub mode: Mode,
        /// Whether each site's part of the recursion derives only its own facts, so that no site need wait for another
        /// between rounds. It is the same for all stores of a stratum.
        pub local: bool,
    }

    #[derive(Default)]
    pub enum Mode {
        /// The store's rules read only earlier strata.
        #[default]
        Once,
        Recursive,
        /// The result of the stratum depends on the order of evaluation, so it is computed afresh in waves. A relation
        /// has an admission, which says which derived facts it accepts. A store without one is auxiliary to a rule, and
        /// is brought up to date between waves.
        Ordered(Option<Admission>),
        /// It lies in a recursion in which every store keeps the best value of each key, and no other fact.
        Best(Best),
    }

    /// Which of the facts derived for a relation of an ordered stratum, its *candidates*, the relation accepts.
    #[derive(Default)]
    pub struct Admission {
        /// The choice domains, each a list of columns. No two admitted facts agree in all columns of a domain.
        pub domains: Vec<Vec<usize>>,
        /// The stratum ends with the wave in which the relation reaches this size.
        pub limit: Option<u64>,
        /// The first number and the step of a counter. Each candidate is admitted with the next number as its last
        /// column.
        pub numbering: Option<(i64, i64)>,
        /// Whether any rule with [`Role::Dominated`] has the relation as its target.
        pub is_subsumptive: bool,
        /// If it is given, the planner makes the mode [`Mode::Best`] instead.
        pub best: Option<Best>,
    }

    /// Each way to match the atoms and meet the conditions is one derivation of the head.
    pub struct Rule {
        pub target: Id,
        pub role: Role,
        pub head: Vec<Term>,
        /// Positive atoms come first, and timed negated atoms last.
        pub atoms: Vec<Atom>,
        pub conditions: Vec<Condition>,
        /// How many variables the rule has.
        pub variables: usize,
        /// If any atom is timed, a derivation belongs to the round `delay` rounds after its latest premise. Otherwise
        /// it belongs to round 0.
        pub delay: u32,
    }

    /// What the head of a rule is to its target.
    #[derive(Copy)]
    pub enum Role {
        Fact,
        /// The key of an aggregate's group, followed by one member of that group.
        Member,
        /// The key of a group that has a result even without members, followed by an unused column.
        Key,
        /// A fact that subsumption removes. The rule's first atom matches that fact, and its second atom matches the
        /// fact that dominates it.
        Dominated,
    }

    pub struct Atom {
        pub store: Id,
        pub terms: Vec<Term>,
        /// A negated atom has no [`Term::Any`]. If it is timed, it holds when its fact is absent, or appears in a later
        /// round than the facts of all positive atoms.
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

    /// A literal that reads no store. Once enough of its terms are bound, it binds those that are not and tests the
    /// rest.
    pub enum Condition {
        Test(Comparison, Term, Term),
        /// Holds if the two terms of at least one pair differ.
        Differ(Vec<(Term, Term)>),
        Call { result: Term, functor: Functor, arguments: Vec<Term> },
        Record { whole: Term, branch: Option<Word>, fields: Vec<Term> },
        Range { value: Term, arguments: Vec<Term> },
    }
}

impl Grouping {
    /// How many columns of a store with `arity` columns are its key.
    pub fn key_columns(self, arity: usize) -> usize {
        arity - 1 - if let Coverage::Within(bounds) = self.coverage { bounds.columns() } else { 0 }
    }
}

impl Bounds {
    pub fn columns(self) -> usize {
        usize::from(self.lower.is_some()) + usize::from(self.upper.is_some())
    }
}

impl Best {
    /// The better of two values of one class comes first.
    #[inline]
    pub fn order(&self, a: Word, b: Word, dictionary: &Dictionary) -> std::cmp::Ordering {
        if self.is_greatest { dictionary.order_by_size(b, a) } else { dictionary.order_by_size(a, b) }
    }
}

impl Mode {
    /// Whether a store's facts depend on more than its derivations, so that it is computed afresh when it takes on this
    /// mode or leaves it.
    pub fn selects(&self) -> bool {
        matches!(self, Mode::Ordered(_) | Mode::Best(_))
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

    /// Whether the condition can be evaluated once the variables that are `bound` have values. Evaluating it binds all
    /// its other variables.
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
