//! Lowers `r(a) <= r(b) :- body` to a rule with [`Effect::Subsume`], by way of the rule that finds its matches.

use rustc_hash::FxHashMap;

use super::{counters, fault};
use crate::model::error::Error;
use crate::model::ir::{Comparison, Effect, Literal, Rule};
use crate::syntax::tree::{Atom, Clause, Expression, Form, Formula, Mention};
use crate::syntax::walk::Node;

/// The subsumptive clause that a head with `min(e)` or `max(e)` stands for, if `clause` has such a head.
pub fn implied_by(clause: &Clause) -> Option<Clause> {
    let ((column, is_greatest), place) = (clause.best()?, &clause.head.place);
    let variable = |name: String| Expression::leaf(Form::Variable(name.into()), place.clone());
    let [head, dominator] = ["worse", "better"].map(|value| {
        let name = |at: usize| if at == column { value.to_owned() } else { format!("key{at}") };
        Atom { arguments: (0..clause.head.arguments.len()).map(name).map(variable).collect(), ..clause.head.clone() }
    });
    let sides = if is_greatest { [&head, &dominator] } else { [&dominator, &head] };
    let test = Formula::Compare(Comparison::Less, sides.map(|atom| atom.arguments[column].clone()).into());
    Some(Clause { head, dominator: Some(dominator), body: vec![test], place: clause.place.clone() })
}

/// Fails if two heads of one relation disagree in the column of their `min` or `max`, or in which it is.
pub fn check_heads<'a>(clauses: impl Iterator<Item = &'a Clause>) -> Result<(), Error> {
    let mut first = FxHashMap::default();
    for clause in clauses.filter(|clause| clause.best().is_some()) {
        let other: &Clause = first.entry(&clause.head.relation.name).or_insert(clause);
        if other.best() != clause.best() {
            let error =
                fault(&clause.head.place, format!("`{}` can keep the best in only one way", clause.head.relation));
            return Err(error.at(&other.head.place, "this head has another"));
        }
    }
    Ok(())
}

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
