//! Checked rules: what the front end produces, and what rewrites, the planner and all evaluators consume.
//!
//! Disjunction, several heads, components, inlining, `eqrel`, types and aggregate witnesses are gone by now. A rule
//! here is safe, so some order of its body binds every variable, but the order as given means nothing.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};

pub use tidelog_dataflows::plan::Best;
pub use tidelog_dataflows::values::{Aggregator, Comparison, Filter, Functor, Value};

use crate::model::error::Place;
pub use crate::model::names::Name;

/// Spells a made-up name as a program could write it, with `_` for each inner `#`.
pub fn readable(name: &str) -> String {
    name.trim_matches('#').replace('#', "_")
}

/// A position in [`Rule::variables`].
pub type Variable = usize;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Term {
    Variable(Variable),
    Constant(Value),
    /// The wildcard `_`. It never occurs in a head or in an [`Expression`].
    Any,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Atom {
    pub relation: Name,
    pub terms: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Expression {
    Variable(Variable),
    Constant(Value),
    Call(Functor, Vec<Expression>),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Literal {
    Atom(Atom),
    /// Holds if no fact matches. Other literals bind all its variables.
    Not(Atom),
    /// A comparison. With `Equal`, a side that is a lone unbound variable gets the value of the other side. In every
    /// other case it only tests.
    Compare(Comparison, Expression, Expression),
    /// `whole = [fields]` or `whole = $branch(fields)`: takes a bound `whole` apart, or builds it from bound fields.
    Record {
        whole: Variable,
        branch: Option<Name>,
        fields: Vec<Term>,
    },
    /// `variable = range(arguments)`. It only tests if the variable is already bound.
    Range {
        variable: Variable,
        arguments: Vec<Expression>,
    },
    Aggregate(Box<Aggregate>),
}

/// `result = aggregator target : { body }`. It only tests if `result` is already bound.
///
/// With `outer` bound by the rest of the rule, the members are the distinct bindings of the body's variables. Where the
/// language lets a `_` tell members apart, the front end has made it a variable.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Aggregate {
    pub result: Variable,
    pub aggregator: Aggregator,
    /// A variable that the body binds, or `None` for `count`.
    pub target: Option<Variable>,
    /// The variables of the body that also occur outside it, sorted. The others occur nowhere else in the rule.
    pub outer: Vec<Variable>,
    pub body: Vec<Literal>,
    /// Whether the body reads the recursion of its own rule. The rule may then be matched with the result of any stage
    /// on the way to the final one, which must change nothing that is visible. A recursion with such an aggregate has no
    /// base facts and no [`Effect`], and is always computed in full.
    pub is_running: bool,
}

/// What a rule does to the relation of its head.
///
/// Read as an ordinary rule, one with any effect but `Derive` is a tautology, so its relation is recursive. A strongly
/// connected component that has such a rule is *ordered*. Its relations have no base facts. It is always computed in
/// full, and afresh whenever its inputs or rules change, in waves that start from empty relations:
///
/// 1. The candidates are the heads that `Derive` rules give from the facts now present, less the candidates of earlier
///    waves. If there are none, the component is done.
/// 2. Each relation admits its candidates in ascending order of rows, as `Choose` and `Number` allow.
/// 3. `Subsume` removes, all at once, the facts of this wave that a different present fact dominates. It then removes
///    the older facts that a survivor of this wave dominates. What was derived from a removed fact stays.
/// 4. If a relation has reached its `Limit`, the component is done.
///
/// So the result depends on the inputs and the set of rules alone.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Effect {
    #[default]
    Derive,
    /// `r(x..) :- r(x..), r(y..), rest.` The first atom is the dominated one, with the head's terms and no `_`. The
    /// second is the one that dominates.
    Subsume,
    /// A `Subsume` rule in a recursion whose result does not depend on the order of evaluation after all. The waves give
    /// that result, but so does keeping the best value of each key step by step.
    KeepBest(Best),
    /// `r(v..) :- r(v..).` A candidate is admitted only if no fact admitted so far, even one since subsumed, has its
    /// values in these columns.
    Choose(Vec<usize>),
    /// `r(v..) :- r(v..).` The component stops after the wave in which `r` comes to have this many facts.
    Limit(u64),
    /// `r(v.., n) :- r(v.., n).` Candidates have `nil` in their last column. The k-th of them, counted from 0 across
    /// waves, is admitted with `first + k * step` in its place.
    Number { first: i64, step: i64 },
}

/// Two rules are equal if their heads, bodies and effects are. The front end numbers variables by first use, so that is
/// equality up to their names.
#[derive(Clone, Debug)]
pub struct Rule {
    pub head: Atom,
    pub body: Vec<Literal>,
    pub effect: Effect,
    /// Distinct names for the variables, for printing.
    pub variables: Vec<Name>,
    /// Where the user wrote the rule, for warnings, profiles and proofs. `None` for a rule that tidelog adds and that
    /// stands for nothing in the text.
    pub origin: Option<Place>,
}

impl PartialEq for Rule {
    fn eq(&self, other: &Rule) -> bool {
        self.head == other.head && self.body == other.body && self.effect == other.effect
    }
}

impl Eq for Rule {}

impl Hash for Rule {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.head, &self.body, &self.effect).hash(state);
    }
}

/// A standing query: constants, wildcards, and variables numbered by first use. A variable used once is a wildcard.
pub type Query = Atom;

impl Atom {
    /// The name of the user's relation that the atom's relation is, or is made from.
    pub fn written_name(&self) -> &str {
        self.relation.split('#').find(|part| !part.is_empty()).unwrap_or(&self.relation)
    }

    pub fn variables(&self) -> impl Iterator<Item = Variable> + '_ {
        self.terms.iter().filter_map(Term::variable)
    }
}

impl Term {
    pub fn variable(&self) -> Option<Variable> {
        if let Term::Variable(variable) = self { Some(*variable) } else { None }
    }

    pub fn constant(&self) -> Option<&Value> {
        if let Term::Constant(value) = self { Some(value) } else { None }
    }
}

impl Expression {
    pub fn variables(&self) -> Vec<Variable> {
        match self {
            Expression::Variable(variable) => vec![*variable],
            Expression::Constant(_) => Vec::new(),
            Expression::Call(_, arguments) => arguments.iter().flat_map(Expression::variables).collect(),
        }
    }
}

impl Literal {
    /// The variables that the literal can share with the rest of its body, with repeats. Those that are local to an
    /// aggregate are left out.
    pub fn variables(&self) -> Vec<Variable> {
        match self {
            Literal::Atom(atom) | Literal::Not(atom) => atom.variables().collect(),
            Literal::Compare(_, a, b) => [a.variables(), b.variables()].concat(),
            Literal::Record { whole, fields, .. } => fields.iter().filter_map(Term::variable).chain([*whole]).collect(),
            Literal::Range { variable, arguments } => {
                arguments.iter().flat_map(Expression::variables).chain([*variable]).collect()
            }
            Literal::Aggregate(aggregate) => aggregate.outer.iter().copied().chain([aggregate.result]).collect(),
        }
    }

    /// Each atom in the literal at any depth, and whether that atom lies under a negation or an aggregate that is not running.
    pub fn atoms(&self) -> Vec<(&Atom, bool)> {
        let mut found = Vec::new();
        self.find_atoms(false, &mut found);
        found
    }

    fn find_atoms<'a>(&'a self, under: bool, found: &mut Vec<(&'a Atom, bool)>) {
        match self {
            Literal::Atom(atom) => found.push((atom, under)),
            Literal::Not(atom) => found.push((atom, true)),
            Literal::Aggregate(aggregate) => {
                aggregate.body.iter().for_each(|literal| literal.find_atoms(under || !aggregate.is_running, found))
            }
            _ => {}
        }
    }

    /// Whether the literal can be evaluated once the variables that are `bound` have values. Evaluating it binds all
    /// its variables.
    pub fn is_ready(&self, bound: &impl Fn(Variable) -> bool) -> bool {
        let known = |expression: &Expression| expression.variables().into_iter().all(bound);
        match self {
            Literal::Atom(_) => true,
            Literal::Not(atom) => atom.variables().all(bound),
            Literal::Compare(Comparison::Equal, Expression::Variable(_), other) if known(other) => true,
            Literal::Compare(Comparison::Equal, other, Expression::Variable(_)) if known(other) => true,
            Literal::Compare(_, a, b) => known(a) && known(b),
            Literal::Record { whole, fields, .. } => {
                bound(*whole) || fields.iter().all(|field| field.variable().map_or(*field != Term::Any, bound))
            }
            Literal::Range { arguments, .. } => arguments.iter().all(known),
            Literal::Aggregate(aggregate) => aggregate.outer.iter().copied().all(bound),
        }
    }
}

impl Rule {
    /// The aggregates of the body, without those that are nested in them.
    pub fn aggregates(&self) -> impl Iterator<Item = &Aggregate> {
        self.body.iter().filter_map(|literal| if let Literal::Aggregate(own) = literal { Some(&**own) } else { None })
    }

    /// How often the head and the literals of the body have `variable`. An aggregate counts once.
    pub fn uses(&self, variable: Variable) -> usize {
        self.body
            .iter()
            .flat_map(Literal::variables)
            .chain(self.head.variables())
            .filter(|&own| own == variable)
            .count()
    }

    /// Whether the recursion of this rule is computed in full and by itself, in waves if need be.
    pub fn needs_whole_recursion(&self) -> bool {
        self.effect != Effect::Derive || self.aggregates().any(|aggregate| aggregate.is_running)
    }

    /// Each atom of the body at any depth, and whether it lies under a negation or an aggregate that is not running.
    pub fn dependencies(&self) -> Vec<(&Atom, bool)> {
        let mut found = Vec::with_capacity(self.body.len());
        self.body.iter().for_each(|literal| literal.find_atoms(false, &mut found));
        found
    }
}

/// Whether a literal is better left until the joins and guards that do not need it are done, because it may fail, or
/// multiply rows.
pub fn may_fail_or_multiply(literal: &Literal) -> bool {
    fn may_fail(expression: &Expression) -> bool {
        let Expression::Call(functor, arguments) = expression else { return false };
        let divides_safely = matches!(functor, Functor::Divide | Functor::Remainder)
            && matches!(&arguments[1], Expression::Constant(divisor) if ![Value::Number(0), Value::Unsigned(0)].contains(divisor));
        functor.is_partial() && !divides_safely || arguments.iter().any(may_fail)
    }
    match literal {
        Literal::Compare(_, a, b) => may_fail(a) || may_fail(b),
        Literal::Range { .. } | Literal::Aggregate(_) => true,
        _ => false,
    }
}

/// Adds to `bound` every variable that `literals` can compute from the bound ones, directly or in several steps. Atoms
/// among `literals` are ignored.
pub fn close<'a>(bound: &mut BTreeSet<Variable>, literals: impl Iterator<Item = &'a Literal> + Clone) {
    let binders = literals.filter(|literal| !matches!(literal, Literal::Atom(_) | Literal::Not(_)));
    let binders = binders
        .filter(|literal| !matches!(literal, Literal::Compare(comparison, ..) if *comparison != Comparison::Equal));
    loop {
        let before = bound.len();
        for literal in binders.clone() {
            if literal.is_ready(&|variable| bound.contains(&variable)) {
                bound.extend(literal.variables());
            }
        }
        if bound.len() == before {
            return;
        }
    }
}

/// A function that is offered each occurrence of a variable, and may change it.
pub type Rename<'a> = &'a mut dyn FnMut(&mut Variable);

pub fn rename_terms(terms: &mut [Term], change: Rename) {
    for term in terms {
        if let Term::Variable(variable) = term {
            change(variable);
        }
    }
}

fn rename_expression(expression: &mut Expression, change: Rename) {
    match expression {
        Expression::Variable(variable) => change(variable),
        Expression::Constant(_) => {}
        Expression::Call(_, operands) => operands.iter_mut().for_each(|operand| rename_expression(operand, change)),
    }
}

impl Literal {
    pub fn rename(&mut self, change: Rename) {
        match self {
            Literal::Atom(atom) | Literal::Not(atom) => rename_terms(&mut atom.terms, change),
            Literal::Compare(_, a, b) => [a, b].into_iter().for_each(|side| rename_expression(side, change)),
            Literal::Record { whole, fields, .. } => {
                change(whole);
                rename_terms(fields, change);
            }
            Literal::Range { variable, arguments } => {
                change(variable);
                arguments.iter_mut().for_each(|argument| rename_expression(argument, change));
            }
            Literal::Aggregate(aggregate) => {
                change(&mut aggregate.result);
                aggregate.target.iter_mut().for_each(&mut *change);
                aggregate.body.iter_mut().for_each(|inner| inner.rename(change));
                aggregate.outer.iter_mut().for_each(change);
                aggregate.outer.sort_unstable();
                aggregate.outer.dedup();
            }
        }
    }
}
