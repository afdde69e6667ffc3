//! Lowers `r(a) <= r(b) :- body` to a rule with [`Effect::Subsume`], by way of the rule that finds its matches.

use super::{counters, fault};
use crate::model::error::Error;
use crate::model::ir::{Effect, Literal, Rule};
use crate::syntax::tree::{Atom, Clause, Expression, Form, Formula, Mention};
use crate::syntax::walk::Node;

/// The clause `#matches() :- r(a), r(b), body`, with a variable for each `_` of the two atoms.
pub fn as_matches(clause: &Clause, dominator: &Atom) -> Result<Clause, Error> {
    if dominator.relation.name != clause.head.relation.name {
        return Err(fault(&dominator.relation.place, "both sides of `<=` must be atoms of one relation"));
    }
    let (mut atoms, mut wildcards) = ([clause.head.clone(), dominator.clone()], 0);
    for atom in &mut atoms {
        atom.walk_mut(&mut |node| {
            if let Node::Expression(expression @ Expression { form: Form::Any, .. }) = node {
                wildcards += 1;
                expression.form = Form::Variable(format!("#any{wildcards}").into());
            }
        });
    }
    let relation = Mention { name: "#matches".into(), place: clause.head.relation.place.clone() };
    let head = Atom { relation, arguments: Vec::new(), place: clause.head.place.clone() };
    let body = atoms.into_iter().map(Formula::Atom).chain(clause.body.iter().cloned()).collect();
    Ok(Clause { head, dominator: None, body, place: clause.place.clone() })
}

/// Turns a rule that was lowered from [`as_matches`] into the rule with the effect. Lowering keeps the order of atoms,
/// so the first two are still the two sides of `<=`.
pub fn as_effect(mut rule: Rule, clause: &Clause) -> Result<Rule, Error> {
    if counters::is_used_in(&rule.body) {
        return Err(fault(&clause.place, "a subsumptive clause derives nothing, so `autoinc()` has nothing to number"));
    }
    for side in 0..2 {
        let at = rule.body[side..].iter().position(|literal| matches!(literal, Literal::Atom(_)));
        rule.body[side..=side + at.expect("both sides are there")].rotate_right(1);
    }
    let Literal::Atom(dominated) = rule.body[0].clone() else { unreachable!("an atom was moved there") };
    Ok(Rule { head: dominated, effect: Effect::Subsume, ..rule })
}
