//! Recognises the subsumptive clauses that keep the least or greatest value of each key.

use std::collections::BTreeSet;

use super::ir::{Best, Comparison, Expression, Literal, Rule, Term};

/// What a subsumptive rule keeps, if all it says is that a lesser value, or a greater, dominates within a key.
pub fn as_best(rule: &Rule) -> Option<Best> {
    let [Literal::Atom(worse), Literal::Atom(better), tests @ ..] = &rule.body[..] else { return None };
    let (key, differing): (Vec<usize>, Vec<usize>) =
        (0..worse.terms.len()).partition(|&column| worse.terms[column] == better.terms[column]);
    let variables = BTreeSet::from_iter(worse.variables().chain(better.variables()));
    (variables.len() == key.len() + 2 * differing.len()).then_some(())?;
    let compared = |literal: &Literal| {
        let Literal::Compare(comparison, Expression::Variable(a), Expression::Variable(b)) = *literal else {
            return None;
        };
        let find = |a, b| {
            differing
                .iter()
                .find(|&&at| [&better.terms[at], &worse.terms[at]] == [&Term::Variable(a), &Term::Variable(b)])
        };
        find(a, b).map(|&column| (comparison, column, false)).or_else(|| Some((comparison, *find(b, a)?, true)))
    };
    let mut tests: Vec<(Comparison, usize, bool)> = tests.iter().map(compared).collect::<Option<_>>()?;
    tests.sort_unstable();
    let (column, is_greatest) = match tests[..] {
        [(Comparison::Less, column, is_greatest)] => (column, is_greatest),
        // Facts that tie would dominate each other, if they could differ in another column.
        [(Comparison::LessOrEqual, column, is_greatest)] if differing.len() == 1 => (column, is_greatest),
        [(Comparison::NotEqual, same, _), (Comparison::Less | Comparison::LessOrEqual, column, is_greatest)]
            if same == column =>
        {
            (column, is_greatest)
        }
        _ => return None,
    };
    Some(Best { key, column, is_greatest })
}
