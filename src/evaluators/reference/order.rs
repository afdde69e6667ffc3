//! The order in which the literals of a body are evaluated, and the order in which rules are.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::model::ir::{Atom, Comparison, Expression, Functor, Literal, Rule};
use crate::model::recursion;

/// Groups the rules by recursive component. Each component comes after the components that it reads.
pub fn strata(rules: &[Arc<Rule>]) -> Vec<Vec<Arc<Rule>>> {
    let components = recursion::of_relations(rules.iter().map(|rule| &**rule));
    let mut strata: BTreeMap<usize, Vec<Arc<Rule>>> = BTreeMap::new();
    rules.iter().for_each(|rule| strata.entry(components[&rule.head.relation]).or_default().push(rule.clone()));
    strata.into_values().collect()
}

/// Chooses the literal to evaluate next, removes its position in `body` from `pending`, and returns that position.
///
/// Tests and assignments that are cheap and cannot fail come first, and then the cheapest atom. A literal that can fail
/// or is costly waits for the atoms that might guard it, but goes before the atoms that use its result.
pub fn take_next<Cost: Ord>(
    body: &[Literal],
    pending: &mut Vec<usize>,
    bound: &[bool],
    mut cost: impl FnMut(&Atom) -> Cost,
) -> usize {
    let (mut atoms, mut others) = (Vec::new(), Vec::new());
    for &position in pending.iter() {
        match &body[position] {
            Literal::Atom(atom) => atoms.push((position, atom)),
            literal if literal.is_ready(&|variable| bound[variable]) => others.push((risk(literal), position)),
            _ => {}
        }
    }
    let other = others.into_iter().min();
    match other {
        Some((Risk::None, _)) => atoms.clear(),
        Some(_) => {
            let computations = pending.iter().map(|&position| &body[position]);
            let mut computable = bound.to_vec();
            bind_all(computations.filter(|literal| !matches!(literal, Literal::Atom(_))), &mut computable);
            atoms.retain(|(_, atom)| atom.variables().all(|variable| bound[variable] || !computable[variable]));
        }
        None => {}
    }
    let next = match atoms[..] {
        [] => other.expect("a safe rule").1,
        [(only, _)] => only,
        _ => atoms.iter().min_by_key(|(_, atom)| cost(atom)).expect("several atoms").0,
    };
    pending.retain(|&position| position != next);
    next
}

/// Marks as bound every variable that `literals` can bind, when they are taken in a suitable order.
pub fn bind_all<'a>(literals: impl Iterator<Item = &'a Literal>, bound: &mut [bool]) {
    let mut waiting: Vec<&Literal> = literals.collect();
    while let Some(ready) = waiting.iter().position(|literal| literal.is_ready(&|variable| bound[variable])) {
        waiting.remove(ready).variables().into_iter().for_each(|variable| bound[variable] = true);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Risk {
    None,
    Costly,
    Fallible,
}

fn risk(literal: &Literal) -> Risk {
    fn can_fail(expression: &Expression) -> bool {
        matches!(expression, Expression::Call(functor, arguments)
            if functor.is_partial() || *functor == Functor::Cat || arguments.iter().any(can_fail))
    }
    match literal {
        Literal::Compare(_, a, b) if can_fail(a) || can_fail(b) => Risk::Fallible,
        Literal::Range { arguments, .. } if arguments.iter().any(can_fail) => Risk::Fallible,
        Literal::Compare(Comparison::Match | Comparison::NotMatch, ..) => Risk::Costly,
        Literal::Range { .. } | Literal::Aggregate(_) => Risk::Costly,
        _ => Risk::None,
    }
}
