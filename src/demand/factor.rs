//! Factoring: a query on a linear recursion follows what its constants reach, and asks no new question at each value
//! that it passes on the way.
//!
//! A right-linear rule changes only the bound columns and a left-linear one only the free columns, so the two kinds
//! commute: every fact comes from some right-linear steps, one exit, and some left-linear steps. The plain closure rule
//! chains such facts, which is the same as treating each answer as reached too. Any other recursive rule makes this
//! unsound, so a relation that has one is not factored.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::pattern::Pattern;
use crate::model::ir::{Atom, Literal, Rule, Term, Variable, close};

pub enum Kind {
    /// A rule that is not recursive.
    Exit,
    /// This and `LeftLinear` hold the position of the recursive atom in the body.
    RightLinear(usize),
    LeftLinear(usize),
    /// `p(x, z) :- p(x, y), p(y, z).`
    Closure,
}

/// The kind of each of a relation's rules, or `None` if factoring is unsound or gains nothing. The relation must not be
/// recursive through any other.
pub fn classify(rules: &[&Arc<Rule>], pattern: &Pattern) -> Option<Vec<Kind>> {
    let kinds: Vec<Kind> = rules.iter().map(|rule| kind(rule, pattern)).collect::<Option<_>>()?;
    (!pattern.is_free() && kinds.iter().any(|kind| matches!(kind, Kind::RightLinear(_) | Kind::Closure)))
        .then_some(kinds)
}

/// The columns that a relation's rules carry on unchanged: those in which every recursive atom has the same term as its
/// head.
pub fn carried(rules: &[&Arc<Rule>]) -> Pattern {
    let is_carried = |column: usize| {
        rules.iter().all(|rule| {
            let mut calls = rule.dependencies().into_iter().filter(|(atom, _)| atom.relation == rule.head.relation);
            calls.all(|(atom, _)| atom.terms[column] == rule.head.terms[column])
        })
    };
    Pattern((0..rules[0].head.terms.len()).map(is_carried).collect())
}

fn kind(rule: &Rule, pattern: &Pattern) -> Option<Kind> {
    let calls = rule.body.iter().enumerate().filter_map(|(at, literal)| match literal {
        Literal::Atom(atom) if atom.relation == rule.head.relation => Some((at, atom)),
        _ => None,
    });
    let sides = |atom: &Atom| [true, false].map(|bound| pattern.select(&atom.terms, bound));
    let [head_bound, head_free] = sides(&rule.head);
    match calls.collect::<Vec<_>>()[..] {
        [] => Some(Kind::Exit),
        [(at, call)] => {
            let [call_bound, call_free] = sides(call);
            let others = || rule.body.iter().enumerate().filter(|&(other, _)| other != at).map(|(_, literal)| literal);
            let elsewhere: BTreeSet<Variable> = others().flat_map(Literal::variables).collect();
            let passes = |head: &[Term], call: &[Term], rest: [&[Term]; 2]| {
                let is_private = |term: &Term| {
                    !rest.iter().any(|terms| terms.contains(term))
                        && term.variable().is_some_and(|own| !elsewhere.contains(&own))
                };
                head == call && are_distinct_variables(head) && head.iter().all(is_private)
            };
            if passes(&head_bound, &call_bound, [&head_free, &call_free]) {
                return Some(Kind::LeftLinear(at));
            }
            // The values that a step reaches must come from facts. Otherwise the recursion might never end.
            let mut grounded =
                others().filter(|literal| matches!(literal, Literal::Atom(_))).flat_map(Literal::variables).collect();
            close(&mut grounded, others());
            let is_known = |term: &Term| {
                term.variable().map_or(*term != Term::Any, |own| grounded.contains(&own) || head_bound.contains(term))
            };
            let is_right_linear = passes(&head_free, &call_free, [&head_bound, &call_bound])
                && elsewhere.is_subset(&grounded)
                && call_bound.iter().all(is_known);
            is_right_linear.then_some(Kind::RightLinear(at))
        }
        [(_, a), (_, b)] if rule.body.len() == 2 => {
            let chains = |[from, middle]: [Vec<Term>; 2], [again, to]: [Vec<Term>; 2]| {
                let is_plain = are_distinct_variables(&[&from[..], &middle, &to].concat());
                is_plain && from == head_bound && middle == again && to == head_free
            };
            (chains(sides(a), sides(b)) || chains(sides(b), sides(a))).then_some(Kind::Closure)
        }
        _ => None,
    }
}

fn are_distinct_variables(terms: &[Term]) -> bool {
    terms.iter().filter_map(Term::variable).collect::<BTreeSet<_>>().len() == terms.len()
}
