//! Answers "is there a `y` below `x`?" from the least `y` alone, so that such a rule does not pair every `x` with every
//! `y`.
//!
//! In `beaten(i, p) :- offer(i, p), offer(i, q), q < p.`, the second atom is replaced by a relation with the least `q`
//! of each `i`. That is sound because `q` is needed for nothing else, and among values that can be compared at all, the
//! least passes the test if any does. For `!=`, either the least or the greatest does. The atom must not depend on the
//! head, or the aggregate would not be stratified.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::pattern::column_names;
use crate::model::ir::{
    Aggregate, Aggregator, Atom, Comparison, Effect, Expression, Functor, Literal, Name, Rule, Term, Variable,
};
use crate::model::recursion;

/// A variable that one atom binds, and whose only use is one comparison with a value from elsewhere.
struct ComparedVariable<'a> {
    /// The atom, and its position in the body.
    atom: (&'a Atom, usize),
    /// The atom's variables that the rule needs, with the witness last.
    columns: Vec<Variable>,
    extremes: &'static [Aggregator],
}

/// Rewrites each rule that has a witness to read only the extreme values. The result may hold a rule twice. The rules
/// of `ordered` relations stay as they are.
pub fn use_extremes(mut rules: Vec<Arc<Rule>>, ordered: &FxHashSet<Name>) -> Vec<Arc<Rule>> {
    let is_free = |rule: &Rule| !ordered.contains(&rule.head.relation);
    rules.iter_mut().filter(|rule| is_free(rule)).for_each(drop_implied_tests);
    if !rules.iter().any(|rule| witnesses(rule).next().is_some()) {
        return rules;
    }
    let components = recursion::of_relations(rules.iter().map(|rule| &**rule));
    let rewrite = |rule: &Arc<Rule>| {
        let is_lower =
            |witness: &ComparedVariable| components[&witness.atom.0.relation] != components[&rule.head.relation];
        let witness = witnesses(rule).find(is_lower).filter(|_| is_free(rule));
        witness.map_or_else(|| vec![rule.clone()], |witness| witness.rewrite(rule))
    };
    rules.iter().flat_map(rewrite).collect()
}

/// Drops `a != b` from a body that also has `a < b` or `b < a`, which implies it. Most subsumptive clauses have both.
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

fn witnesses(rule: &Rule) -> impl Iterator<Item = ComparedVariable<'_>> {
    let comparisons = rule.body.iter().filter_map(|literal| match literal {
        Literal::Compare(Comparison::Less | Comparison::LessOrEqual, a, b) => {
            Some([(a, b, &[Aggregator::Min][..]), (b, a, &[Aggregator::Max])])
        }
        Literal::Compare(Comparison::NotEqual, a, b) => {
            Some([(a, b), (b, a)].map(|(own, other)| (own, other, &[Aggregator::Min, Aggregator::Max][..])))
        }
        _ => None,
    });
    comparisons.flatten().filter_map(|(own, other, extremes)| {
        let Expression::Variable(witness) = *own else { return None };
        let uses = Vec::from_iter(rule.body.iter().flat_map(Literal::variables).chain(rule.head.variables()));
        let count = |variable| uses.iter().filter(|&&used| used == variable).count();
        let has = |atom: &Atom, variable| atom.terms.contains(&Term::Variable(variable));
        let (atom, at) = rule.body.iter().enumerate().find_map(|(at, literal)| match literal {
            Literal::Atom(atom) if has(atom, witness) && count(witness) == 2 => Some((atom, at)),
            _ => None,
        })?;
        let mut columns = Vec::new();
        for variable in atom.variables().filter(|&own| own != witness && count(own) > 1).chain([witness]) {
            columns.extend((!columns.contains(&variable)).then_some(variable));
        }
        let pairs = other.variables().into_iter().any(|variable| !has(atom, variable));
        pairs.then_some(ComparedVariable { atom: (atom, at), columns, extremes })
    })
}

impl ComparedVariable<'_> {
    /// Returns the rules of the relation of extremes, and `rule` with that relation in the place of the witness's atom.
    fn rewrite(&self, rule: &Rule) -> Vec<Arc<Rule>> {
        let ((atom, at), key) = (self.atom, self.columns.len() - 1);
        let [result, class, any, member] = [0, 1, 2, 3].map(|after| key + after);
        // Builds the atom and the order class of its value. Their variables are numbered independently of the rule, so
        // that several rules can share one relation of extremes.
        let with_value = |value: Variable| {
            let term = |term: &Term| match self.columns.iter().position(|&own| term.variable() == Some(own)) {
                Some(column) => Term::Variable(if column == key { value } else { column }),
                None => term.variable().map_or(term.clone(), |_| Term::Any),
            };
            let class_of = Expression::Call(Functor::OrderClass, vec![Expression::Variable(value)]);
            vec![
                Literal::Atom(Atom { relation: atom.relation.clone(), terms: atom.terms.iter().map(term).collect() }),
                Literal::Compare(Comparison::Equal, Expression::Variable(class), class_of),
            ]
        };
        let mark = BuildHasherDefault::<DefaultHasher>::default().hash_one((with_value(any), self.extremes));
        let name = format!("{}#extreme#{mark:x}", atom.relation);
        let head = Atom { relation: name.into(), terms: (0..=result).map(Term::Variable).collect() };
        let extreme = |&aggregator: &Aggregator| {
            let outer = (0..key).chain([class]).collect();
            let aggregate = Aggregate {
                result,
                aggregator,
                target: Some(member),
                outer,
                body: with_value(member),
                is_running: false,
            };
            let body = [with_value(any), vec![Literal::Aggregate(Box::new(aggregate))]].concat();
            Rule {
                head: head.clone(),
                body,
                effect: Effect::Derive,
                variables: column_names(member + 1),
                origin: rule.origin.clone(),
            }
        };
        let (mut reader, terms) = (rule.clone(), self.columns.iter().copied().map(Term::Variable).collect());
        reader.body[at] = Literal::Atom(Atom { relation: head.relation.clone(), terms });
        self.extremes.iter().map(extreme).chain([reader]).map(Arc::new).collect()
    }
}
