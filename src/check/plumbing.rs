//! The rules that `eqrel`, subsumption, choice domains and limits stand for.
//!
//! The rules of an `eqrel` relation `r` derive `r#link`, and `r` is the closure of those links by linear rules.
//!
//! Where the order of evaluation cannot matter, ordinary rules select among the facts of `r`, and so are maintained
//! incrementally. The written rules of `r` then derive `r#all`. Its subsumptive clauses derive `r#dominated`, and `r`
//! is the difference of the two. With one choice domain instead, `r` has the least fact of each group. In every other
//! case a rule with an [`Effect`] says what to select.
//!
//! The base facts of all these relations, and of any relation in a recursion with an effect, are held in `r#given`. A
//! rule copies them to wherever the written rules of `r` derive their facts.

use super::draft::as_expression;
use super::filters::any_differs;
use crate::model::error::Place;
use crate::model::ir::{
    Aggregate, Aggregator, Atom, Comparison, Effect, Expression, Literal, Name, Rule, Term, Variable,
};
use crate::model::names::Role;

/// The relation for base facts that are held apart from those that rules derive.
pub fn given(relation: &str) -> Name {
    Role::Given.name_for(relation)
}

/// The relation for the facts from which plain rules select.
pub fn all(relation: &str) -> Name {
    Role::All.name_for(relation)
}

pub fn links(relation: &str) -> Name {
    Role::Link.name_for(relation)
}

fn dominated(relation: &str) -> Name {
    Role::Dominated.name_for(relation)
}

pub fn copy(from: &Name, to: &Name, arity: usize) -> Rule {
    rule(atom(to, 0..arity), vec![Literal::Atom(atom(from, 0..arity))], None)
}

/// The rule `r(v..) :- r(v..).`, which derives nothing and only carries `effect`.
pub fn tautology(relation: &Name, arity: usize, effect: Effect, place: &Place) -> Rule {
    Rule { effect, origin: Some(place.clone()), ..copy(relation, relation, arity) }
}

pub fn equivalence(r: &Name, link: &Name, place: &Place) -> [Rule; 4] {
    let derive = |head: [Variable; 2], body: &[(&Name, [Variable; 2])]| {
        rule(atom(r, head), body.iter().map(|&(name, pair)| Literal::Atom(atom(name, pair))).collect(), Some(place))
    };
    let [x, y, z] = [0, 1, 2];
    [
        derive([x, x], &[(link, [x, y])]),
        derive([x, x], &[(link, [y, x])]),
        derive([x, y], &[(r, [x, z]), (link, [z, y])]),
        derive([x, y], &[(r, [x, z]), (link, [y, z])]),
    ]
}

pub fn undominated(relation: &Name, arity: usize, place: &Place) -> Rule {
    let body = vec![Literal::Atom(atom(&all(relation), 0..arity)), Literal::Not(atom(&dominated(relation), 0..arity))];
    rule(atom(relation, 0..arity), body, Some(place))
}

/// The ordinary rule that derives the facts which a rule with [`Effect::Subsume`] would remove. `None` if that rule can
/// never remove a fact.
pub fn domination(subsumption: &Rule) -> Option<Rule> {
    fn read_all(body: &mut [Literal], relation: &Name) {
        for literal in body {
            match literal {
                Literal::Atom(atom) | Literal::Not(atom) if atom.relation == *relation => atom.relation = all(relation),
                Literal::Aggregate(aggregate) => read_all(&mut aggregate.body, relation),
                _ => {}
            }
        }
    }
    let (Rule { head, body, .. }, mut rule) = (subsumption, subsumption.clone());
    let Literal::Atom(dominator) = &body[1] else { unreachable!("the second literal is the dominating atom") };
    let pairs = head.terms.iter().zip(&dominator.terms).filter(|(a, b)| a != b);
    let pairs = Vec::from_iter(pairs.filter_map(|(a, b)| Some([as_expression(a)?, as_expression(b)?])));
    let differ = |[a, b]: &[Expression; 2]| {
        let says_so = |literal: &Literal| matches!(literal, Literal::Compare(Comparison::Less | Comparison::NotEqual, x, y) if [x, y] == [a, b] || [x, y] == [b, a]);
        matches!((a, b), (Expression::Constant(_), Expression::Constant(_))) || body.iter().any(says_so)
    };
    if pairs.is_empty() {
        return None;
    } else if !pairs.iter().any(differ) {
        rule.body.push(any_differs(pairs));
    }
    read_all(&mut rule.body, &head.relation);
    (rule.head.relation, rule.effect) = (dominated(&head.relation), Effect::Derive);
    Some(rule)
}

/// The rule that keeps the least of the facts that agree in the columns of `domain`. Each other column in turn must
/// have the least value among the facts that agree in the domain and in the columns before it.
pub fn least_choice(relation: &Name, arity: usize, domain: &[usize], place: &Place) -> Rule {
    let all = all(relation);
    let mut body = vec![Literal::Atom(atom(&all, 0..arity))];
    for (member, result) in (arity..).zip((0..arity).filter(|column| !domain.contains(column))) {
        let outer = Vec::from_iter((0..arity).filter(|column| *column < result || domain.contains(column)));
        let term = |column| match column {
            _ if column == result => Term::Variable(member),
            _ if outer.contains(&column) => Term::Variable(column),
            _ => Term::Any,
        };
        let members = vec![Literal::Atom(Atom { relation: all.clone(), terms: (0..arity).map(term).collect() })];
        let least = Aggregate {
            result,
            aggregator: Aggregator::Min,
            target: Some(member),
            outer,
            body: members,
            is_running: false,
        };
        body.push(Literal::Aggregate(Box::new(least)));
    }
    Rule { variables: names(2 * arity - domain.len()), ..rule(atom(relation, 0..arity), body, Some(place)) }
}

fn atom(relation: &Name, variables: impl IntoIterator<Item = Variable>) -> Atom {
    Atom { relation: relation.clone(), terms: variables.into_iter().map(Term::Variable).collect() }
}

fn rule(head: Atom, body: Vec<Literal>, origin: Option<&Place>) -> Rule {
    let count = body.iter().flat_map(Literal::variables).max().map_or(0, |last| last + 1);
    Rule { head, body, effect: Effect::Derive, variables: names(count), origin: origin.cloned() }
}

fn names(count: usize) -> Vec<Name> {
    let name = |at: usize| if count <= 3 { ["x", "y", "z"][at].into() } else { format!("x{at}").into() };
    (0..count).map(name).collect()
}
