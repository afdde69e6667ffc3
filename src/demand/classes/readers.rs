//! Makes rules read classes in the place of pairs. `class(x, c)` is a function of `x`, so each step is an equivalence.
//!
//! | the rule has | it gets |
//! |---|---|
//! | `same(x, y)` | `class(x, c), class(y, c)`. If only one atom needs `x`, a helper first reduces that atom to its classes |
//! | That, and a head with `min` or `max` of a value from the side of `x` | A helper with the best values of each class |
//! | `!same(x, y)` | One rule for an `x` without a class, and one with `class(x, c), !class(y, c)` |
//! | An aggregate over `same(x, y)` for each `x` | The same aggregate for each class |
//! | A count of the `y` in `same(x, y)` | A sum of the sizes of classes |

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Equivalence, atom, equation, holds};
use crate::model::ir::{
    Aggregate, Aggregator, Atom, Best, Comparison, Expression, Functor, Literal, Name, Rule, Term, Value, Variable,
};
use crate::model::names::Role;

/// A rule is split into at most this many. Any negation that is left then reads the pairs.
const MOST_RULES: usize = 16;

pub struct Readers<'a> {
    pub equivalences: &'a BTreeMap<Name, Equivalence>,
    /// A helper would delay the waves of these relations.
    pub ordered: FxHashSet<Name>,
    /// The facts of these relations matter only if they are the best of their keys.
    pub bests: FxHashMap<Name, Best>,
}

fn equals(variable: Variable, value: Value) -> Literal {
    Literal::Compare(Comparison::Equal, Expression::Variable(variable), Expression::Constant(value))
}

/// How often `variable` occurs in an aggregate.
fn uses_within(aggregate: &Aggregate, variable: Variable) -> usize {
    aggregate.body.iter().flat_map(Literal::variables).chain(aggregate.target).filter(|&own| own == variable).count()
}

impl Readers<'_> {
    /// The equivalence that `atom` reads, and its two terms.
    fn read_by(&self, atom: &Atom) -> Option<(&Equivalence, [Term; 2])> {
        Some((self.equivalences.get(&atom.relation)?, atom.terms.clone().try_into().ok()?))
    }

    /// Adds to `rules` those that take the place of `rule`, which was written for the relation `reader`.
    pub fn rewrite(&self, rule: &Arc<Rule>, reader: &Name, rules: &mut Vec<Arc<Rule>>) {
        if !rule.dependencies().iter().any(|(atom, _)| self.read_by(atom).is_some()) {
            return rules.push(rule.clone());
        }
        let (mut open, mut splits) = (vec![Rule::clone(rule)], 1);
        while let Some(mut rule) = open.pop() {
            let mut at = 0;
            while at < rule.body.len() {
                let before = open.len();
                let may_split = splits < MOST_RULES;
                let is_changed = match rule.body[at].clone() {
                    Literal::Atom(atom) => self.join(&mut rule, (at, &atom), reader, &mut open),
                    Literal::Not(atom) if may_split => self.negate(&mut rule, (at, &atom), &mut open),
                    Literal::Aggregate(aggregate) => {
                        may_split && self.aggregate_by_class(&mut rule, (at, &aggregate), &mut open) || {
                            rule.body[at] = self.within(*aggregate, &mut rule);
                            false
                        }
                    }
                    _ => false,
                };
                splits += open.len() - before;
                at = if is_changed { 0 } else { at + 1 };
            }
            rules.push(Arc::new(rule));
        }
    }

    /// The atoms of `labels` that say that two terms are a pair.
    fn as_classes(labels: &Name, [a, b]: [Term; 2], rule: &mut Rule) -> Vec<Literal> {
        match (a, b) {
            (Term::Any, one) | (one, Term::Any) => vec![holds(labels, [one, Term::Any])],
            (a, b) if a == b => vec![holds(labels, [a, Term::Any])],
            (a, b) => {
                let class = Term::Variable(rule.fresh_variable("class"));
                vec![holds(labels, [a, class.clone()]), holds(labels, [b, class])]
            }
        }
    }

    /// Rewrites the positive atom at `at`, and returns whether it read an equivalence.
    fn join(&self, rule: &mut Rule, (at, read): (usize, &Atom), reader: &Name, open: &mut Vec<Rule>) -> bool {
        let Some((equivalence, terms)) = self.read_by(read) else { return false };
        let terms =
            terms.map(|term| if term.variable().is_some_and(|own| rule.uses(own) == 1) { Term::Any } else { term });
        // The variable that `as_classes` makes if it gives two atoms.
        let class = rule.variables.len();
        let mut atoms = Readers::as_classes(&equivalence.labels_for(reader), terms.clone(), rule);
        rule.body.remove(at);
        let best = self.best_variable(&rule.head);
        for side in (0..2).filter(|_| !self.ordered.contains(reader)) {
            let Some(variable) = terms[side].variable().filter(|_| atoms.len() == 2) else { continue };
            let is_needed =
                rule.head.variables().any(|own| own == variable) && best.is_none_or(|(own, _)| own != variable);
            let Some(part) = part_around(rule, variable, &terms[1 - side]).filter(|_| !is_needed) else { continue };
            let mut body: Vec<Literal> = part.iter().rev().map(|&at| rule.body.remove(at)).collect();
            let inside = BTreeSet::from_iter(body.iter().flat_map(Literal::variables).chain([variable]));
            let kept = rule.head.variables().filter(|own| inside.contains(own));
            let terms = BTreeSet::from_iter(kept.chain([class])).into_iter().map(Term::Variable).collect();
            body.push(atoms[side].clone());
            let mark = BuildHasherDefault::<DefaultHasher>::default().hash_one((&terms, &body));
            let head = Atom { relation: Role::ByClass.marked_name_for(reader, mark), terms };
            atoms[side] = Literal::Atom(match best.filter(|(own, _)| inside.contains(own)) {
                Some(best) => unbeaten(&head, best, rule, open),
                None => head.clone(),
            });
            open.push(Rule { head, body, ..rule.clone() });
        }
        rule.body.append(&mut atoms);
        true
    }

    /// The variable of which only the best values matter to `head`, and whether those are the greatest.
    fn best_variable(&self, head: &Atom) -> Option<(Variable, bool)> {
        let best = self.bests.get(&head.relation)?;
        let variable = head.terms[best.column].variable()?;
        (head.variables().filter(|&own| own == variable).count() == 1).then_some((variable, best.is_greatest))
    }

    /// Rewrites the negated atom at `at`, and returns whether it read an equivalence.
    fn negate(&self, rule: &mut Rule, (at, read): (usize, &Atom), open: &mut Vec<Rule>) -> bool {
        let Some((equivalence, terms)) = self.read_by(read) else { return false };
        let class = equivalence.part(Role::Class);
        let mut outside = rule.clone();
        match &Readers::as_classes(&class, terms.clone(), rule)[..] {
            [Literal::Atom(member)] => rule.body[at] = Literal::Not(member.clone()),
            [first, Literal::Atom(second)] => {
                outside.body[at] = Literal::Not(atom(&class, [terms[0].clone(), Term::Any]));
                open.push(outside);
                rule.body[at] = Literal::Not(second.clone());
                rule.body.push(first.clone());
            }
            _ => unreachable!("there are one or two atoms"),
        }
        true
    }

    /// If the aggregate at `at` uses an outer variable only to find what is equivalent to it, groups by its class
    /// instead, and returns true.
    fn aggregate_by_class(&self, rule: &mut Rule, (at, aggregate): (usize, &Aggregate), open: &mut Vec<Rule>) -> bool {
        let found = aggregate.body.iter().enumerate().find_map(|(inner, literal)| {
            let Literal::Atom(read) = literal else { return None };
            let (equivalence, terms) = self.read_by(read)?;
            let is_key = |own: &Variable| aggregate.outer.contains(own) && uses_within(aggregate, *own) == 1;
            let key = |side: usize| Some((terms[side].variable().filter(is_key)?, terms[1 - side].clone()));
            Some((inner, equivalence.part(Role::Class), key(0).or_else(|| key(1))?))
        });
        let Some((inner, classes, (key, other))) = found else { return false };
        if let Some(nothing) = aggregate.aggregator.over_nothing() {
            let mut outside = rule.clone();
            outside.body[at] = equals(aggregate.result, nothing);
            outside.body.push(Literal::Not(atom(&classes, [Term::Variable(key), Term::Any])));
            open.push(outside);
        }
        let (mut aggregate, class) = (aggregate.clone(), rule.fresh_variable("class"));
        aggregate.body[inner] = holds(&classes, [other, Term::Variable(class)]);
        aggregate.outer.retain(|&own| own != key);
        aggregate.outer.push(class);
        rule.body[at] = Literal::Aggregate(Box::new(aggregate));
        rule.body.push(holds(&classes, [key, class].map(Term::Variable)));
        true
    }

    /// Rewrites all atoms within an aggregate, at any depth. `rule` gets the new variables.
    fn within(&self, mut aggregate: Aggregate, rule: &mut Rule) -> Literal {
        self.count_by_sizes(&mut aggregate, rule);
        for literal in std::mem::take(&mut aggregate.body) {
            let read = match &literal {
                Literal::Atom(read) | Literal::Not(read) => self.read_by(read),
                _ => None,
            };
            let atoms = read.map(|(own, terms)| Readers::as_classes(&own.part(Role::Class), terms, rule));
            aggregate.body.extend(match (literal, atoms) {
                (Literal::Not(read), Some(body)) => {
                    let (result, outer) = (rule.fresh_variable("pairs"), BTreeSet::from_iter(read.variables()));
                    let (aggregator, outer) = (Aggregator::Count, outer.into_iter().collect());
                    let count = Aggregate { result, aggregator, target: None, outer, body, is_running: false };
                    vec![Literal::Aggregate(Box::new(count)), equals(result, Value::Number(0))]
                }
                (_, Some(atoms)) => atoms,
                (Literal::Aggregate(inner), _) => vec![self.within(*inner, rule)],
                (other, _) => vec![other],
            });
        }
        Literal::Aggregate(Box::new(aggregate))
    }

    /// Turns a count into a sum of the sizes of classes, if a side of a pair in it is used for nothing else.
    fn count_by_sizes(&self, aggregate: &mut Aggregate, rule: &mut Rule) {
        let is_lone = |term: &Term| {
            term.variable().is_some_and(|own| !aggregate.outer.contains(&own) && uses_within(aggregate, own) == 1)
        };
        let found = aggregate.body.iter().enumerate().find_map(|(at, literal)| {
            let Literal::Atom(read) = literal else { return None };
            let (equivalence, terms) = self.read_by(read)?;
            let other = terms[1 - terms.iter().position(is_lone)?].clone();
            Some((at, equivalence, is_lone(&other), other)).filter(|(.., other)| *other != Term::Any)
        });
        let Some((at, equivalence, are_both_lone, other)) = found.filter(|_| aggregate.aggregator == Aggregator::Count)
        else {
            return;
        };
        let [class, size, mut target] = ["class", "size", "pairs"].map(|stem| rule.fresh_variable(stem));
        aggregate.body[at] = holds(&equivalence.part(Role::Size), [class, size].map(Term::Variable));
        if are_both_lone {
            aggregate.body.push(equation(target, Functor::Multiply, &[size, size]));
        } else {
            aggregate.body.push(holds(&equivalence.part(Role::Class), [other, Term::Variable(class)]));
            target = size;
        }
        (aggregate.aggregator, aggregate.target) = (Aggregator::Sum, Some(target));
    }
}

/// Returns an atom for the facts of `helper` that no other beats in `value` alone, and adds its rules to `open`.
fn unbeaten(helper: &Atom, (value, is_greatest): (Variable, bool), rule: &Rule, open: &mut Vec<Rule>) -> Atom {
    let [beaten, best] = [0, 1].map(|part| {
        let mark = BuildHasherDefault::<DefaultHasher>::default().hash_one((helper, value, is_greatest, part));
        Atom { relation: Role::ByClass.marked_name_for(helper.written_name(), mark), ..helper.clone() }
    });
    let (mut rule, mut rival) = (rule.clone(), Literal::Atom(helper.clone()));
    let better = rule.fresh_variable("better");
    rival.rename(&mut |own| *own = if *own == value { better } else { *own });
    let [lesser, greater] = if is_greatest { [value, better] } else { [better, value] }.map(Expression::Variable);
    let body = vec![Literal::Atom(helper.clone()), rival, Literal::Compare(Comparison::Less, lesser, greater)];
    open.push(Rule { head: beaten.clone(), body, ..rule.clone() });
    open.push(Rule { head: best.clone(), body: vec![Literal::Atom(helper.clone()), Literal::Not(beaten)], ..rule });
    best
}

/// The positions of the literals that `variable` is tied to, if they are worth reducing to its classes. They are if they
/// do not reach `other`, and are one atom with some tests.
fn part_around(rule: &Rule, variable: Variable, other: &Term) -> Option<BTreeSet<usize>> {
    let (mut part, mut variables) = (BTreeSet::new(), BTreeSet::from([variable]));
    let is_tied =
        |at: usize, variables: &BTreeSet<Variable>| rule.body[at].variables().iter().any(|own| variables.contains(own));
    while let Some(at) = (0..rule.body.len()).find(|at| !part.contains(at) && is_tied(*at, &variables)) {
        variables.extend(rule.body[at].variables());
        part.insert(at);
    }
    let atoms = part.iter().filter(|&&at| matches!(rule.body[at], Literal::Atom(_) | Literal::Aggregate(_))).count();
    (atoms <= 1 && other.variable().is_none_or(|other| !variables.contains(&other))).then_some(part)
}
