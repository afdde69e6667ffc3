//! Lets the OWL 2 RL rules list all pairs of a small `owl:sameAs` class in `triple`, and only some of a large one.
//!
//! The size of a class is an aggregate over `triple`, so no rule for `triple` could read it. But the pairs are only for
//! show: the rules reason with the classes themselves. So the built-in rules, and all on which `triple` depends, derive
//! and read `triple#core` instead, and `triple` is that and the pairs.
//!
//! A program's own atom `triple(x, owl:sameAs, y)` reads the
//! classes, so it finds every pair.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Program, plumbing};
use crate::model::ir::{Atom, Effect, Literal, Name, Rule, Term, Value};
use crate::model::names::Role;
use crate::syntax::rule_sets::{PRAGMA, TRIPLE, is_built_in};

/// The relations of `data/rules/owl2rl.dl` that hold the pairs to show, and the classes of all terms.
const SHOWN: &str = "owl2rl.shown";
const CLASSES: &str = "owl2rl.sameAs";

const SAME_AS: &str = "<http://www.w3.org/2002/07/owl#sameAs>";

pub fn is_needed(program: &Program) -> bool {
    program.declarations.pragma_lists(PRAGMA, "owl2rl")
}

pub fn core() -> Name {
    Role::Core.name_for(TRIPLE)
}

pub fn split<'a>(rules: impl Iterator<Item = &'a Rule>) -> Vec<Rule> {
    let is_of_set = |rule: &Rule| rule.origin.as_ref().is_some_and(is_built_in);
    let mut rules = Vec::from_iter(rules.cloned());
    for rule in rules.iter_mut().filter(|rule| rule.effect == Effect::Derive) {
        if !is_of_set(rule) {
            change_atoms(&mut rule.body, &read_classes);
        }
    }
    let (below, core) = (relations_below(&rules), core());
    let use_core = |atom: &mut Atom| {
        if *atom.relation == *TRIPLE {
            atom.relation = core.clone();
        }
    };
    for rule in rules.iter_mut().filter(|rule| below.contains(&rule.head.relation) || is_of_set(rule)) {
        let shows_pairs = rule.dependencies().iter().any(|(atom, _)| *atom.relation == *SHOWN);
        if *rule.head.relation != *TRIPLE || rule.effect == Effect::Derive && !shows_pairs {
            use_core(&mut rule.head);
            change_atoms(&mut rule.body, &use_core);
        }
    }
    rules.push(plumbing::copy(&core, &TRIPLE.into(), 3));
    rules
}

fn read_classes(atom: &mut Atom) {
    if let (TRIPLE, [_, Term::Constant(Value::Rdf(property)), _]) = (&*atom.relation, &atom.terms[..])
        && **property == *SAME_AS
    {
        atom.relation = CLASSES.into();
        atom.terms.remove(1);
    }
}

fn change_atoms(body: &mut [Literal], change: &impl Fn(&mut Atom)) {
    for literal in body {
        match literal {
            Literal::Atom(atom) | Literal::Not(atom) => change(atom),
            Literal::Aggregate(aggregate) => change_atoms(&mut aggregate.body, change),
            _ => {}
        }
    }
}

/// `triple`, and all relations that it depends on.
fn relations_below(rules: &[Rule]) -> FxHashSet<Name> {
    let mut by_head: FxHashMap<&Name, Vec<&Rule>> = FxHashMap::default();
    rules.iter().for_each(|rule| by_head.entry(&rule.head.relation).or_default().push(rule));
    let (mut below, mut open) = (FxHashSet::default(), vec![Name::from(TRIPLE)]);
    while let Some(relation) = open.pop() {
        if below.insert(relation.clone()) {
            let reads = by_head.get(&relation).into_iter().flatten().flat_map(|rule| rule.dependencies());
            open.extend(reads.map(|(atom, _)| atom.relation.clone()));
        }
    }
    below
}
