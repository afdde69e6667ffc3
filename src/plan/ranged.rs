//! Aggregates whose members are bounded by outer variables, as in `min v : { at(v), v > t }`.
//!
//! Listing the members for each `t` would be quadratic. So the members are derived once, without the bounds, and the
//! store keeps them in order and answers for each pair of bounds that the rest of the rule asks about.

use std::collections::BTreeSet;

use tidelog_dataflows::plan::{Bounds, Condition, Coverage, Role, Term};

use super::aggregate::{Context, bound_within};
use super::draft::{Body, Draft, positive, terms_of};
use super::lower::Lowering;
use super::parts::Freedom;
use crate::model::ir::{self, Aggregate, Aggregator, Comparison, Expression, Functor, Literal, Rule, Value, Variable};

/// The body of an aggregate, taken apart.
pub struct Range<'a> {
    /// The outer variables that the members have too.
    key: Vec<Variable>,
    members: Vec<Literal>,
    /// The value of a member to which the bounds apply.
    place: &'a Expression,
    /// The lower and the upper bound.
    bounds: [Option<(Comparison, &'a Expression)>; 2],
}

impl<'a> Range<'a> {
    /// `None` unless the outer variables that the body does not bind occur only in bounds on one value.
    pub fn of(aggregate: &'a Aggregate) -> Option<Range<'a>> {
        let own = bound_within(aggregate);
        let is_own = |variables: Vec<Variable>| variables.iter().all(|variable| own.contains(variable));
        let (members, tests): (Vec<&Literal>, Vec<&Literal>) =
            aggregate.body.iter().partition(|literal| is_own(literal.variables()));
        let (mut place, mut bounds) = (None, [None; 2]);
        for test in tests {
            let Literal::Compare(comparison @ (Comparison::Less | Comparison::LessOrEqual), a, b) = test else {
                return None;
            };
            let (side, value, bound) = if is_own(a.variables()) { (1, a, b) } else { (0, b, a) };
            let is_outer = bound.variables().iter().all(|variable| aggregate.outer.contains(variable));
            let fits = is_outer && is_own(value.variables()) && *place.get_or_insert(value) == value;
            (fits && !ir::may_fail_or_multiply(test) && bounds[side].replace((*comparison, bound)).is_none())
                .then_some(())?;
        }
        let in_members = BTreeSet::from_iter(members.iter().flat_map(|literal| literal.variables()));
        let key = aggregate.outer.iter().copied().filter(|variable| in_members.contains(variable)).collect();
        Some(Range { key, members: members.into_iter().cloned().collect(), place: place?, bounds })
    }

    /// Whether the members should be joined only for the keys that are asked about, since all might be far more.
    pub fn starts_from_keys(&self) -> bool {
        !self.key.is_empty() && self.members.iter().filter(|literal| matches!(literal, Literal::Atom(_))).count() > 1
    }
}

/// A number from which on `rule` does the same whatever the result of `count` is, if there is one. That is how "the top
/// three" stays cheap when a new first place changes every rank.
pub fn cap(rule: &Rule, count: &Aggregate) -> Option<i64> {
    let number = |side: &Expression| match *side {
        Expression::Constant(Value::Number(number)) => Some(number.max(0).saturating_add(1)),
        _ => None,
    };
    let is_count = |side: &Expression| *side == Expression::Variable(count.result);
    // A rank that starts at 1 is no less than the count.
    let adds_to_count = |side: &Expression| {
        matches!(side, Expression::Call(Functor::Add, operands)
            if operands.iter().any(is_count) && operands.contains(&Expression::Constant(Value::Number(1))))
    };
    let is_rank = |side: &Expression| {
        let defines = |literal: &Literal| matches!(literal, Literal::Compare(Comparison::Equal, a, b) if a == side && adds_to_count(b) || b == side && adds_to_count(a));
        is_count(side) || adds_to_count(side) || rule.body.iter().any(defines)
    };
    let (mut limit, mut compared) = (None, Vec::new());
    for literal in &rule.body {
        let Literal::Compare(comparison, a, b) = literal else { continue };
        if matches!(comparison, Comparison::Less | Comparison::LessOrEqual | Comparison::Equal) && is_rank(a) {
            limit = limit.or(number(b));
        }
        compared.extend(
            [(a, b), (b, a)].into_iter().filter(|(own, _)| is_count(own)).filter_map(|(_, other)| number(other)),
        );
    }
    let is_only_compared = compared.len() + 1 == rule.uses(count.result);
    limit.or(compared.into_iter().max().filter(|_| is_only_compared)).filter(|_| count.aggregator == Aggregator::Count)
}

/// The part of `body` that says which keys and bounds are asked about. `ends` are the terms of those bounds.
///
/// A rule with witnesses repeats the aggregate's body, to find them. Its bounds are left out here, since they would pair
/// each window with all its members.
fn askers(aggregate: &Aggregate, range: &Range, ends: &[Term], body: &Body) -> Body {
    let mut context = Context::of(body, &aggregate.outer).body;
    if matches!(aggregate.aggregator, Aggregator::Min | Aggregator::Max) {
        let is_witness = |term: Term| term.variable().is_some_and(|own| !aggregate.outer.contains(&own));
        let sides = (0..2).filter_map(|side| Some((side, range.bounds[side]?.0)));
        for ((side, comparison), &end) in sides.zip(ends) {
            context.conditions.retain(|condition| match *condition {
                Condition::Test(own, a, b) if own == comparison => [a, b][side] != end || !is_witness([b, a][side]),
                _ => true,
            });
        }
    }
    context
}

impl Lowering<'_> {
    /// Adds to `body` the computation of the bounds, and an atom for the result.
    pub fn within_range(&mut self, aggregate: &Aggregate, range: &Range, body: &mut Body) {
        let ends = Vec::from_iter(range.bounds.iter().flatten().map(|(_, bound)| self.expression(bound, body)));
        let (key, context) = (terms_of(range.key.clone()), askers(aggregate, range, &ends, body));
        let asked = [&key[..], &ends].concat();
        let windows = self.part(asked.clone(), context.clone(), self.freedom());
        let windows = Body { atoms: vec![windows], conditions: Vec::new() };
        let unused = self.constant(&Value::Number(0));
        let windows = self.finish(Draft::new(Role::Key, [&asked[..], &[unused]].concat(), windows), Freedom::None);

        let keys = range.starts_from_keys().then(|| self.part(key.clone(), context, self.freedom()));
        let (mut members, _) =
            self.body(Body { atoms: keys.into_iter().collect(), conditions: Vec::new() }, &range.members, None);
        let place = self.expression(range.place, &mut members);
        let head = [key, vec![place; ends.len()], vec![aggregate.target.map_or(unused, Term::Variable)]].concat();
        let members = self.finish(Draft::new(Role::Member, head, members), Freedom::None);

        let [lower, upper] = range.bounds.map(|bound| Some(bound?.0));
        let bounds = Bounds { lower, upper, cap: self.caps.get(&aggregate.result).copied() };
        let store = self.results(aggregate, Coverage::Within(bounds), vec![members, windows]);
        body.atoms.push(positive(store, [asked, vec![Term::Variable(aggregate.result)]].concat()));
    }
}
