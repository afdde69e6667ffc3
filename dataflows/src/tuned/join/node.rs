//! The orders in which a body can be joined, as a tree that grows only where rows go.
//!
//! A node stands for the set of literals that have been joined so far. Whatever can only drop rows follows at once:
//! tests, then atoms and negations whose columns are all bound. Only what multiplies rows is left to a [`Choice`].

use std::sync::{Arc, OnceLock};

use super::choice::Choice;
use super::rule::{Rule, Urgency};
use crate::plan::{self, Condition, Term, Variable};
use crate::tuned::formula::{Formula, Operand, Writer};

/// Which atoms and conditions of a rule are done, and which variables are bound. The others are called *open*.
#[derive(Clone)]
pub struct Progress {
    pub atoms: Vec<bool>,
    pub conditions: Vec<bool>,
    pub bound: Vec<bool>,
}

impl Progress {
    pub fn bind(&mut self, variables: impl IntoIterator<Item = Variable>) {
        variables.into_iter().for_each(|variable| self.bound[variable] = true);
    }

    pub fn open_atoms<'a>(&'a self, rule: &'a plan::Rule) -> impl Iterator<Item = (usize, &'a plan::Atom)> + Clone {
        rule.atoms.iter().enumerate().filter(|&(at, _)| !self.atoms[at])
    }

    pub fn open_conditions<'a>(&'a self, rule: &'a plan::Rule) -> impl Iterator<Item = (usize, &'a Condition)> + Clone {
        rule.conditions.iter().enumerate().filter(|&(at, _)| !self.conditions[at])
    }

    pub fn ready_conditions<'a>(&'a self, rule: &'a plan::Rule) -> impl Iterator<Item = (usize, &'a Condition)> {
        self.open_conditions(rule).filter(|(_, condition)| condition.is_ready(|variable| self.bound[variable]))
    }

    pub fn meet(&mut self, rule: &plan::Rule, condition: usize) {
        self.conditions[condition] = true;
        self.bind(rule.conditions[condition].variables());
    }

    fn has_positive_atoms(&self, rule: &plan::Rule) -> bool {
        self.open_atoms(rule).any(|(_, atom)| !atom.is_negated)
    }

    /// The first open atom whose columns are all bound. A timed negation waits for all positive atoms, since it needs
    /// their latest round.
    fn next_lookup(&self, rule: &plan::Rule) -> Option<usize> {
        let is_known = |term: &Term| term.variable().map_or(*term != Term::Any, |variable| self.bound[variable]);
        let waits = |atom: &plan::Atom| atom.is_negated && atom.is_timed && self.has_positive_atoms(rule);
        self.open_atoms(rule).find(|(_, atom)| atom.terms.iter().all(is_known) && !waits(atom)).map(|(at, _)| at)
    }

    fn next_condition(&self, rule: &Rule) -> Option<usize> {
        let urgency = |at: usize| match rule.record.conditions[at] {
            Condition::Range { value, .. } if value.variable().is_none_or(|value| self.bound[value]) => Urgency::Eager,
            _ => rule.urgencies[at],
        };
        let first = |wanted| self.ready_conditions(&rule.record).map(|(at, _)| at).find(|&at| urgency(at) == wanted);
        first(Urgency::Eager).or_else(|| {
            let is_time = !self.has_positive_atoms(&rule.record) && self.next_lookup(&rule.record).is_none();
            is_time.then(|| first(Urgency::AfterAtoms).or_else(|| first(Urgency::Last))).flatten()
        })
    }
}

pub struct Node {
    pub progress: Progress,
    /// The columns of the node's rows: the bound variables that are still needed, or the head once all literals are
    /// done.
    pub layout: Vec<Term>,
    pub depth: usize,
    /// Whether the node's rows have lost a column, so that some may be equal.
    pub may_repeat: bool,
    action: OnceLock<Action>,
}

pub enum Action {
    Compute(Compute),
    Lookup(Lookup),
    Choose(Box<Choice>),
    Derive,
}

pub struct Compute {
    pub formula: Formula,
    pub next: Arc<Node>,
}

/// An atom or a negation whose columns are all bound.
pub struct Lookup {
    pub atom: usize,
    pub fact: Vec<Operand>,
    pub output: Vec<Operand>,
    pub next: Arc<Node>,
}

impl Node {
    pub fn root(rule: &plan::Rule) -> Arc<Node> {
        let [atoms, conditions, bound] =
            [rule.atoms.len(), rule.conditions.len(), rule.variables].map(|len| vec![false; len]);
        Node::new(rule, Progress { atoms, conditions, bound }, 0)
    }

    fn new(rule: &plan::Rule, progress: Progress, depth: usize) -> Arc<Node> {
        let mut is_needed = vec![false; rule.variables];
        let in_atoms = progress.open_atoms(rule).flat_map(|(_, atom)| atom.variables());
        let in_conditions = progress.open_conditions(rule).flat_map(|(_, condition)| condition.variables());
        let in_head = rule.head.iter().filter_map(|term| term.variable());
        in_atoms.chain(in_conditions).chain(in_head).for_each(|variable| is_needed[variable] = true);
        let bound = (0..rule.variables).filter(|&variable| progress.bound[variable]);
        let is_done = !progress.atoms.contains(&false) && !progress.conditions.contains(&false);
        let layout = match is_done {
            true => rule.head.clone(),
            false => bound.clone().filter(|&variable| is_needed[variable]).map(Term::Variable).collect(),
        };
        let had_wildcard =
            rule.atoms.iter().zip(&progress.atoms).any(|(atom, &done)| done && atom.terms.contains(&Term::Any));
        let may_repeat = had_wildcard || { bound }.any(|variable| !is_needed[variable]);
        Arc::new(Node { progress, layout, depth, may_repeat, action: OnceLock::new() })
    }

    pub fn child(&self, rule: &Rule, progress: Progress) -> Arc<Node> {
        Node::new(&rule.record, progress, self.depth + 1)
    }

    #[inline]
    pub fn action(&self, rule: &Rule) -> &Action {
        self.action.get_or_init(|| {
            if let Some(condition) = self.progress.next_condition(rule) {
                Action::Compute(self.compute(rule, condition))
            } else if let Some(atom) = self.progress.next_lookup(&rule.record) {
                let mut progress = self.progress.clone();
                progress.atoms[atom] = true;
                let next = self.child(rule, progress);
                let operands = |terms: &[Term]| terms.iter().map(|&term| Operand::of(term, &self.layout)).collect();
                let (fact, output) = (operands(&rule.record.atoms[atom].terms), operands(&next.layout));
                Action::Lookup(Lookup { atom, fact, output, next })
            } else if self.progress.has_positive_atoms(&rule.record) {
                Action::Choose(Box::new(Choice::new(rule, self)))
            } else {
                assert!(self.layout == rule.record.head, "a rule is not safe");
                Action::Derive
            }
        })
    }

    /// Compiles condition number `first`, and all conditions that are due after it, into one formula.
    pub fn compute(&self, rule: &Rule, first: usize) -> Compute {
        let (mut progress, mut writer, mut next) = (self.progress.clone(), Writer::new(&self.layout), Some(first));
        while let Some(condition) = next {
            writer.add(&rule.record.conditions[condition]);
            progress.meet(&rule.record, condition);
            next = progress.next_condition(rule);
        }
        let next = self.child(rule, progress);
        Compute { formula: writer.finish(&next.layout), next }
    }
}
