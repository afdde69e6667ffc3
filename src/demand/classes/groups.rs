//! Links the members of a group to one of them, and not to each other.
//!
//! `same(x, y) :- member(k, x), member(k, y).` has the square of each group's size in matches. Linking every member to
//! the one with the least label gives the same classes. Within a recursion, members are linked to each one whose label
//! was the least in some round, which also gives the same classes.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::{Equivalence, equation};
use crate::model::ir::{Aggregate, Aggregator, Atom, Comparison, Expression, Functor, Literal, Name, Rule, Term};
use crate::model::names::Role;

/// The rules that take the place of `rule`, if it links all members of each group. It may test that the two differ.
pub(super) fn as_stars(rule: &Rule, equivalences: &BTreeMap<Name, Equivalence>) -> Option<[Rule; 3]> {
    let equivalence = equivalences.values().find(|equivalence| equivalence.links == rule.head.relation)?;
    let [Term::Variable(x), Term::Variable(y)] = rule.head.terms[..] else { return None };
    let (atoms, tests): (Vec<&Literal>, Vec<&Literal>) =
        rule.body.iter().partition(|literal| matches!(literal, Literal::Atom(_)));
    let [Literal::Atom(first), Literal::Atom(second)] = atoms[..] else { return None };
    let (of_x, of_y) = if first.variables().any(|own| own == x) { (first, second) } else { (second, first) };
    let with_y = |term: &Term| if *term == Term::Variable(x) { Term::Variable(y) } else { term.clone() };
    let says_they_differ = |test: &&Literal| {
        matches!(test, Literal::Compare(Comparison::NotEqual, Expression::Variable(a), Expression::Variable(b))
            if [(x, y), (y, x)].contains(&(*a, *b)))
    };
    let is_group = of_x.relation == of_y.relation
        && of_x.variables().any(|own| own == x)
        && of_x.variables().all(|own| own != y)
        && of_x.terms.iter().map(with_y).eq(of_y.terms.iter().cloned());
    if !is_group || !tests.iter().all(says_they_differ) || equivalences.contains_key(&of_x.relation) {
        return None;
    }

    let mut rule = rule.clone();
    let [label, least] = ["label", "least"].map(|stem| rule.fresh_variable(stem));
    let key = Vec::from_iter(BTreeSet::from_iter(of_x.variables().filter(|&own| own != x)));
    let mark = BuildHasherDefault::<DefaultHasher>::default().hash_one((of_x, x));
    let part = |role: Role, rest: &[Term]| Atom {
        relation: role.marked_name_for(&equivalence.relation, mark),
        terms: key.iter().map(|&own| Term::Variable(own)).chain(rest.iter().cloned()).collect(),
    };
    let labelled = |member: Term, label: Term| part(Role::Labelled, &[member, label]);
    let least_label = part(Role::Least, &[Term::Variable(least)]);
    let aggregate = Aggregate {
        result: least,
        aggregator: Aggregator::Min,
        target: Some(label),
        outer: key.clone(),
        body: vec![Literal::Atom(labelled(Term::Any, Term::Variable(label)))],
        is_running: equivalence.recursion.contains(&of_x.relation),
    };
    let star = [
        labelled(Term::Variable(x), Term::Any),
        least_label.clone(),
        labelled(Term::Variable(y), Term::Variable(least)),
    ];
    let rules = [
        (
            labelled(Term::Variable(x), Term::Variable(label)),
            vec![Literal::Atom(of_x.clone()), equation(label, Functor::Label, &[x])],
        ),
        (least_label, vec![Literal::Atom(labelled(Term::Any, Term::Any)), Literal::Aggregate(Box::new(aggregate))]),
        (rule.head.clone(), star.into_iter().map(Literal::Atom).chain(tests.into_iter().cloned()).collect()),
    ];
    Some(rules.map(|(head, body)| Rule { head, body, ..rule.clone() }))
}
