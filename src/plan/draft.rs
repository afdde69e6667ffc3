//! The stores and rules of a plan before strata are known. Everything is named by its structure, so equal parts of
//! different rules are one part, and the parts of a rule stay the same whatever happens to other rules.

use tidelog_dataflows::plan::{self, Atom, Condition, Grouping, Id, Role, Split, Term, Variable};

use crate::model::ir::{Comparison, Name};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Store {
    /// A relation with its arity.
    Named(Name, usize),
    /// An intermediate result that `drafts` derive for a rule: a part of its body, or an aggregate.
    Part { arity: usize, grouping: Option<Grouping>, drafts: Vec<Draft> },
    /// The facts of another store, split among the sites in another way.
    Copy(Id, Split),
    /// The store on the first site in which an ordered store is computed, if there are several sites.
    Twin(Id),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Body {
    /// The atoms of the body. None is marked as timed yet, since the recursions are not known.
    pub atoms: Vec<Atom>,
    pub conditions: Vec<Condition>,
}

/// A rule without its target.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Draft {
    pub role: Role,
    pub head: Vec<Term>,
    pub body: Body,
    pub variables: usize,
    pub delay: u32,
}

pub fn positive(store: Id, terms: Vec<Term>) -> Atom {
    Atom { store, terms, is_negated: false, is_timed: false }
}

pub fn terms_of(variables: impl IntoIterator<Item = Variable>) -> Vec<Term> {
    variables.into_iter().map(Term::Variable).collect()
}

impl Draft {
    pub fn new(role: Role, head: Vec<Term>, body: Body) -> Draft {
        Draft { role, head, body, variables: 0, delay: 1 }
    }

    /// The draft that copies each fact of `store`.
    pub fn copy_of(store: Id, arity: usize) -> Draft {
        let body = Body { atoms: vec![positive(store, terms_of(0..arity))], conditions: Vec::new() };
        Draft { variables: arity, ..Draft::new(Role::Fact, terms_of(0..arity), body) }
    }

    pub fn terms_mut(&mut self) -> impl Iterator<Item = &mut Term> {
        let in_atoms = self.body.atoms.iter_mut().flat_map(|atom| &mut atom.terms);
        in_atoms.chain(self.body.conditions.iter_mut().flat_map(Condition::terms_mut)).chain(&mut self.head)
    }

    /// Removes each equation that has a variable on one side, and substitutes the other side for that variable. Equal
    /// terms then join, or select, like any others.
    pub fn unify(&mut self) {
        let is_equation = |condition: &Condition| matches!(condition, Condition::Test(Comparison::Equal, a, b) if a.variable().or(b.variable()).is_some());
        while let Some(at) = self.body.conditions.iter().position(is_equation) {
            let Condition::Test(_, a, b) = self.body.conditions.remove(at) else { unreachable!("it is an equation") };
            let (old, new) = if a.variable().is_some() { (a, b) } else { (b, a) };
            self.terms_mut().filter(|term| **term == old).for_each(|term| *term = new);
        }
    }

    /// Numbers the variables by first use.
    pub fn renumber(&mut self) {
        let mut seen: rustc_hash::FxHashMap<Variable, Variable> = Default::default();
        for term in self.terms_mut() {
            if let Term::Variable(variable) = term {
                let next = seen.len();
                *variable = *seen.entry(*variable).or_insert(next);
            }
        }
        self.variables = seen.len();
    }

    /// Makes the draft a rule of the plan. `is_timed` says whether a store is in the same recursion as `target`.
    pub fn rule(&self, target: Id, is_timed: impl Fn(Id) -> bool) -> plan::Rule {
        let Draft { role, head, body: Body { mut atoms, conditions }, variables, delay } = self.clone();
        atoms.iter_mut().for_each(|atom| atom.is_timed = is_timed(atom.store));
        atoms.sort_by_key(|atom| (atom.is_negated, atom.is_negated && atom.is_timed));
        plan::Rule { target, role, head, atoms, conditions, variables, delay }
    }
}
