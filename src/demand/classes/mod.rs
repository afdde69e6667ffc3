//! Stores an equivalence relation as classes, and not as pairs.
//!
//! An `eqrel`, or a relation whose own rules make it symmetric and transitive, is the closure of some *links*. Each
//! member has a label, and its class is the least label that links lead to, as in the search for connected components.
//! Two values are a pair of the relation exactly if they have the same class. `readers` puts that into the rules that
//! read the relation, so the relation itself is computed only where it is asked for.
//!
//! Labels are in an order that is as good as random. So when two classes join, it is rarely the larger that changes.
//!
//! If the links depend on the relation, the recursion could not wait for the final classes. There a member *holds* every
//! label that was its least in some round. Values that hold the same label are equivalent, and in the end equivalent
//! values all hold their class. A member can expect to hold a logarithmic number of labels.

mod groups;
mod readers;

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::tuning::{Path, Tuning};

use self::readers::Readers;
use super::Wanted;
use super::pattern::column_names;
use crate::model::best::as_best;
use crate::model::closure::{as_transitivity, is_symmetry};
use crate::model::error::Place;
use crate::model::ir::{
    Aggregate, Aggregator, Atom, Best, Comparison, Effect, Expression, Functor, Literal, Name, Rule, Term, Variable,
};
use crate::model::names::Role;
use crate::model::recursion;

/// An equivalence relation that is stored as classes.
struct Equivalence {
    relation: Name,
    links: Name,
    origin: Option<Place>,
    /// If the links depend on the relation, all relations of that recursion.
    recursion: FxHashSet<Name>,
}

fn atom<const N: usize>(relation: &Name, terms: [Term; N]) -> Atom {
    Atom { relation: relation.clone(), terms: terms.into() }
}

fn holds<const N: usize>(relation: &Name, terms: [Term; N]) -> Literal {
    Literal::Atom(atom(relation, terms))
}

fn equation(variable: Variable, functor: Functor, operands: &[Variable]) -> Literal {
    let call = Expression::Call(functor, operands.iter().copied().map(Expression::Variable).collect());
    Literal::Compare(Comparison::Equal, Expression::Variable(variable), call)
}

/// `wanted` with its equivalence relations stored as classes, or `None` if it has none.
pub fn use_classes(wanted: &Wanted, tuning: &Tuning) -> Option<Wanted> {
    let equivalences = equivalences(wanted);
    if equivalences.is_empty() {
        return None;
    }
    let readers =
        Readers { equivalences: &equivalences, ordered: recursion::ordered(&wanted.rules), bests: bests(wanted) };
    let (mut rules, mut counted) = (Vec::new(), wanted.counted.clone());
    for rule in wanted.rules.iter() {
        match equivalences.get(&rule.head.relation) {
            Some(_) if is_symmetry(rule) || as_transitivity(rule).is_some() || links_read(rule).is_some() => {}
            Some(own) => {
                let head = Atom { relation: own.links.clone(), terms: rule.head.terms.clone() };
                readers.rewrite(&Arc::new(Rule { head, ..Rule::clone(rule) }), &rule.head.relation, &mut rules);
            }
            None if let Some(stars) = groups::as_stars(rule, &equivalences) => {
                rules.extend(stars.into_iter().map(Arc::new))
            }
            None => readers.rewrite(rule, &rule.head.relation, &mut rules),
        }
    }
    for (relation, equivalence) in &equivalences {
        tuning.note(if equivalence.recursion.is_empty() { Path::Classes } else { Path::RecursiveClasses });
        rules.extend(equivalence.rules().into_iter().map(Arc::new));
        if !wanted.outputs.contains_key(relation) && counted.remove(relation).is_some() {
            counted.insert(Role::Pairs.name_for(relation), 1);
        }
    }
    let mut seen = FxHashSet::default();
    rules.retain(|rule| seen.insert(rule.clone()));
    Some(Wanted { rules: rules.into(), counted, ..wanted.clone() })
}

/// The relations of candidates, outside any recursion, from which only the best value of each key is selected.
fn bests(wanted: &Wanted) -> FxHashMap<Name, Best> {
    let mut found: FxHashMap<Name, Option<Best>> = FxHashMap::default();
    for rule in wanted.rules.iter().filter(|rule| rule.head.relation.role() == Some(Role::Dominated)) {
        let best = as_best(rule);
        let known = found.entry(Role::All.name_for(rule.head.written_name())).or_insert(best.clone());
        known.take_if(|known| Some(&*known) != best.as_ref());
    }
    found.into_iter().filter_map(|(candidates, best)| Some((candidates, best?))).collect()
}

/// The links that `rule` reads, if it is one of the rules that close an `eqrel`.
fn links_read(rule: &Rule) -> Option<&Name> {
    let Some(Literal::Atom(last)) = rule.body.last() else { return None };
    (last.relation.role() == Some(Role::Link)).then_some(&last.relation)
}

/// Whether `b` derives the mirror image of what `a` does.
fn mirrors(a: &Rule, b: &Rule) -> bool {
    let [Term::Variable(from), Term::Variable(to)] = a.head.terms[..] else { return false };
    let mut mirrored = a.body.clone();
    for literal in &mut mirrored {
        literal.rename(&mut |own| {
            *own = if *own == from {
                to
            } else if *own == to {
                from
            } else {
                *own
            }
        });
    }
    a.head == b.head && mirrored == b.body
}

fn equivalences(wanted: &Wanted) -> BTreeMap<Name, Equivalence> {
    let closing = wanted.rules.iter().filter(|rule| links_read(rule).is_some() || as_transitivity(rule).is_some());
    let mut found = BTreeMap::new();
    for rule in closing.filter(|rule| !wanted.with_facts.contains(&rule.head.relation)) {
        let relation = &rule.head.relation;
        let own =
            wanted.rules.iter().filter(|other| other.head.relation == *relation && as_transitivity(other).is_none());
        let is_symmetric =
            || own.clone().any(|rule| is_symmetry(rule)) || own.clone().all(|a| own.clone().any(|b| mirrors(a, b)));
        if let Some(links) = links_read(rule).cloned().or_else(|| is_symmetric().then(|| Role::Link.name_for(relation)))
        {
            let (relation, origin) = (relation.clone(), rule.origin.clone());
            found.insert(relation.clone(), Equivalence { relation, links, origin, recursion: FxHashSet::default() });
        }
    }
    if found.is_empty() {
        return found;
    }
    let (components, ordered) =
        (recursion::of_relations(wanted.rules.iter().map(|rule| &**rule)), recursion::ordered(&wanted.rules));
    let mut members: FxHashMap<usize, Vec<&Name>> = FxHashMap::default();
    components.iter().for_each(|(&relation, &component)| members.entry(component).or_default().push(relation));
    found.retain(|relation, equivalence| {
        let recursion = &members[&components[relation]];
        let readers = wanted.rules.iter().filter(|rule| components[&rule.head.relation] == components[relation]);
        let is_closing =
            |rule: &Rule| is_symmetry(rule) || as_transitivity(rule).is_some() || links_read(rule).is_some();
        let reads = |literal: &Literal| literal.atoms().iter().any(|(atom, _)| atom.relation == *relation);
        let mut readers = readers.filter(|rule| rule.head.relation != *relation || !is_closing(rule));
        // A running aggregate would count a pair once for each label that its values hold.
        let is_counted = readers.clone().any(|rule| rule.aggregates().any(|own| own.body.iter().any(reads)));
        if readers.any(|rule| rule.body.iter().any(reads)) {
            equivalence.recursion = recursion.iter().map(|&name| name.clone()).collect();
        }
        !is_counted && !ordered.contains(relation)
    });
    found
}

impl Equivalence {
    fn part(&self, role: Role) -> Name {
        role.name_for(&self.relation)
    }

    /// The relation of each value with its labels, as a rule for `reader` must read it.
    fn labels_for(&self, reader: &Name) -> Name {
        self.part(if self.recursion.contains(reader) { Role::Held } else { Role::Class })
    }

    fn rule(&self, head: Atom, body: Vec<Literal>) -> Rule {
        Rule { head, body, effect: Effect::Derive, variables: column_names(4), origin: self.origin.clone() }
    }

    /// The rules for its classes, their sizes, its number of pairs, and the pairs themselves.
    fn rules(&self) -> Vec<Rule> {
        let [x, y, c, n] = [0, 1, 2, 3].map(|variable| move || Term::Variable(variable));
        let [class, size, pairs] = [Role::Class, Role::Size, Role::Pairs].map(|role| self.part(role));
        let aggregate = |result, aggregator, target, outer: &[Variable], body| Aggregate {
            result,
            aggregator,
            target,
            outer: outer.to_vec(),
            body,
            is_running: false,
        };
        let (offered, held) = match self.recursion.is_empty() {
            true => (class.clone(), class.clone()),
            false => (self.part(Role::Offer), self.part(Role::Held)),
        };
        let mut rules = Vec::new();
        for (own, onward) in [([x(), Term::Any], [x(), y()]), ([Term::Any, x()], [y(), x()])] {
            let label = equation(2, Functor::Label, &[0]);
            rules.push(self.rule(atom(&offered, [x(), c()]), vec![holds(&self.links, own), label]));
            rules.push(
                self.rule(atom(&offered, [y(), c()]), vec![holds(&held, [x(), c()]), holds(&self.links, onward)]),
            );
        }
        if self.recursion.is_empty() {
            let is_less = Literal::Compare(Comparison::Less, Expression::Variable(1), Expression::Variable(2));
            let body = vec![holds(&class, [x(), c()]), holds(&class, [x(), y()]), is_less];
            let effect = Effect::KeepBest(Best { key: vec![0], column: 1, is_greatest: false });
            rules.push(Rule { effect, ..self.rule(atom(&class, [x(), c()]), body) });
        } else {
            for (least, among, is_running) in [(&held, &offered, true), (&class, &held, false)] {
                let members = vec![holds(among, [x(), y()])];
                let aggregate = Aggregate { is_running, ..aggregate(2, Aggregator::Min, Some(1), &[0], members) };
                let body = vec![holds(among, [x(), Term::Any]), Literal::Aggregate(Box::new(aggregate))];
                rules.push(self.rule(atom(least, [x(), c()]), body));
            }
        }
        let count = aggregate(3, Aggregator::Count, None, &[2], vec![holds(&class, [x(), c()])]);
        let squares = vec![holds(&size, [c(), n()]), equation(1, Functor::Multiply, &[3, 3])];
        let total = aggregate(0, Aggregator::Sum, Some(1), &[], squares);
        rules.extend([
            self.rule(
                atom(&size, [c(), n()]),
                vec![holds(&class, [Term::Any, c()]), Literal::Aggregate(Box::new(count))],
            ),
            self.rule(atom(&pairs, [x()]), vec![Literal::Aggregate(Box::new(total))]),
            self.rule(atom(&self.relation, [x(), y()]), vec![holds(&class, [x(), c()]), holds(&class, [y(), c()])]),
        ]);
        rules
    }
}
