//! Recognises the rules that make a relation of two columns symmetric or transitive.

use super::ir::{Atom, Effect, Literal, Rule, Term, Variable};

/// The two different variables of an atom of the relation that `rule` derives.
fn pair(rule: &Rule, atom: &Atom) -> Option<(Variable, Variable)> {
    let is_own = atom.relation == rule.head.relation && rule.effect == Effect::Derive;
    match atom.terms[..] {
        [Term::Variable(from), Term::Variable(to)] if from != to && is_own => Some((from, to)),
        _ => None,
    }
}

/// Whether `rule` is `p(x, y) :- p(y, x).`
pub fn is_symmetry(rule: &Rule) -> bool {
    let [Literal::Atom(atom)] = &rule.body[..] else { return false };
    pair(rule, &rule.head).is_some_and(|(from, to)| pair(rule, atom) == Some((to, from)))
}

/// If `rule` is `p(x, z) :- p(x, y), p(y, z).` in either order, the position in its body of `p(x, y)`.
pub fn as_transitivity(rule: &Rule) -> Option<usize> {
    let [Literal::Atom(a), Literal::Atom(b)] = &rule.body[..] else { return None };
    let ((from, to), pairs) = (pair(rule, &rule.head)?, [pair(rule, a)?, pair(rule, b)?]);
    (0..2).find(|&first| pairs[first].0 == from && pairs[1 - first] == (pairs[first].1, to))
}
