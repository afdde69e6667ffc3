//! Answers "is there a `y` below `x`?" from the least `y` alone, so that such a rule does not pair every `x` with every `y`.
//!
//! `beaten(i, p) :- offer(i, p), offer(i, q), q < p.` becomes `beaten(i, p) :- offer(i, p), q = min r : offer(i, r), q < p.`
//! That holds because `q` is needed for nothing else, and among values that compare at all, the least passes if any does.
//! For `!=`, the least or the greatest does. The atom must not depend on the head, or the aggregate would not be stratified.

use std::sync::Arc;

use crate::components;
use crate::ir::{Aggregate, Aggregator, Atom, Comparison, Expression, Functor, Literal, Rule, Term, Variable};
use crate::plan::is_reluctant;

/// A variable that one atom binds for one comparison with a value from elsewhere.
struct Witness<'a> {
    variable: Variable,
    /// The atom, and its position in the body.
    atom: (&'a Atom, usize),
    /// The variables that the atom shares with other atoms.
    key: Vec<Variable>,
    other: &'a Expression,
    extremes: &'static [Aggregator],
}

pub fn use_extremes(mut rules: Vec<Arc<Rule>>) -> Vec<Arc<Rule>> {
    rules.iter_mut().for_each(drop_implied_tests);
    if !rules.iter().any(|rule| witnesses(rule).next().is_some()) {
        return rules;
    }
    let components = components::of_relations(rules.iter().map(|rule| &**rule));
    let rewrite = |rule: &Arc<Rule>| {
        let is_lower = |witness: &Witness| components[&witness.atom.0.relation] != components[&rule.head.relation];
        match witnesses(rule).find(is_lower) {
            Some(witness) => witness.extremes.iter().map(|&extreme| Arc::new(witness.by(extreme, rule))).collect(),
            None => vec![rule.clone()],
        }
    };
    rules.iter().flat_map(rewrite).collect()
}

/// `a != b` says nothing beside `a < b`. Most subsumptive clauses have both.
fn drop_implied_tests(rule: &mut Arc<Rule>) {
    let is_implied = |body: &[Literal], at: usize| {
        let Literal::Compare(Comparison::NotEqual, a, b) = &body[at] else { return false };
        body.iter().any(
            |other| matches!(other, Literal::Compare(Comparison::Less, c, d) if [(a, b), (b, a)].contains(&(c, d))),
        )
    };
    while let Some(at) = (0..rule.body.len()).find(|&at| is_implied(&rule.body, at)) {
        Arc::make_mut(rule).body.remove(at);
    }
}

fn witnesses(rule: &Rule) -> impl Iterator<Item = Witness<'_>> {
    let comparisons = rule.body.iter().filter_map(|literal| match literal {
        Literal::Compare(Comparison::Less | Comparison::LessOrEqual, a, b) if !is_reluctant(literal) => {
            Some([(a, b, &[Aggregator::Min][..]), (b, a, &[Aggregator::Max])])
        }
        Literal::Compare(Comparison::NotEqual, a, b) if !is_reluctant(literal) => {
            Some([(a, b), (b, a)].map(|(own, other)| (own, other, &[Aggregator::Min, Aggregator::Max][..])))
        }
        _ => None,
    });
    comparisons.flatten().filter_map(|(own, other, extremes)| {
        let Expression::Variable(variable) = *own else { return None };
        let uses = Vec::from_iter(rule.body.iter().flat_map(Literal::variables).chain(rule.head.variables()));
        let count = |variable| uses.iter().filter(|&&used| used == variable).count();
        let atoms = rule.body.iter().enumerate().filter_map(|(at, literal)| match literal {
            Literal::Atom(atom) => Some((atom, at)),
            _ => None,
        });
        let has = |atom: &Atom, variable| atom.terms.contains(&Term::Variable(variable));
        let (atom, at) = atoms.clone().find(|(atom, _)| has(atom, variable)).filter(|_| count(variable) == 2)?;
        let mut key = Vec::from_iter(atom.variables().filter(|&own| own != variable && count(own) > 1));
        key.sort_unstable();
        key.dedup();
        let is_bound_elsewhere = |&own: &Variable| atoms.clone().any(|(atom, other)| other != at && has(atom, own));
        let pairs = other.variables().into_iter().any(|variable| !has(atom, variable));
        (pairs && key.iter().all(is_bound_elsewhere)).then_some(Witness {
            variable,
            atom: (atom, at),
            key,
            other,
            extremes,
        })
    })
}

impl Witness<'_> {
    fn by(&self, aggregator: Aggregator, rule: &Rule) -> Rule {
        let (mut rule, (atom, at)) = (rule.clone(), self.atom);
        let member = rule.fresh_variable("member");
        let rename =
            |term: &Term| if term.variable() == Some(self.variable) { Term::Variable(member) } else { term.clone() };
        let atom = Atom { relation: atom.relation.clone(), terms: atom.terms.iter().map(rename).collect() };
        let (mut outer, mut body) = (self.key.clone(), vec![Literal::Atom(atom)]);
        if self.extremes.len() == 1 {
            let class = rule.fresh_variable("class");
            let of = |value| {
                let class_of = Expression::Call(Functor::OrderClass, vec![value]);
                Literal::Compare(Comparison::Equal, Expression::Variable(class), class_of)
            };
            body.push(of(Expression::Variable(member)));
            rule.body.push(of(self.other.clone()));
            outer.push(class);
        }
        let aggregate = Aggregate { result: self.variable, aggregator, target: Some(member), outer, body };
        rule.body[at] = Literal::Aggregate(Box::new(aggregate));
        rule
    }
}
