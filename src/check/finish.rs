//! Turns a draft into a rule: checks that it is safe, and numbers its variables by first use.

use rustc_hash::{FxHashMap, FxHashSet};

use super::draft::{Draft, equate};
use super::{fault, normalize};
use crate::model::error::Error;
use crate::model::ir::{Comparison, Effect, Expression, Literal, Name, Rule, Term, Variable};
use crate::model::suggest::Suggest;

pub fn finish(mut draft: Draft) -> Result<Rule, Error> {
    if draft.body.len() > 4 * normalize::MAX_LITERALS {
        return Err(normalize::too_large(&draft.origin));
    }
    if merge_records(&mut draft.body) {
        simplify(&mut draft);
    }
    draft.find_outer_variables();
    let mut bound = vec![false; draft.variables.len()];
    let head: Vec<Variable> = draft.head.variables().collect();
    require_bound(&draft, &draft.body, &head, &mut bound)?;
    let (mut numbers, mut order) = (vec![None; draft.variables.len()], Vec::new());
    draft.rename(&mut |variable| {
        *variable = *numbers[*variable].get_or_insert_with(|| {
            order.push(*variable);
            order.len() - 1
        });
    });
    let variables = distinct_names(order.into_iter().map(|old| draft.variables[old].0.clone()).collect());
    Ok(Rule { head: draft.head, body: draft.body, effect: Effect::Derive, variables, origin: Some(draft.origin) })
}

/// Replaces `r = [a, b], r = [c, d]` with `r = [a, b], a = c, b = d`, so that each side can bind fields of the other.
/// Returns whether it merged any.
fn merge_records(body: &mut Vec<Literal>) -> bool {
    let (mut first, mut equations) = (FxHashMap::default(), Vec::new());
    let before = body.len();
    for at in (0..before).rev() {
        let Literal::Record { whole, branch, fields } = &body[at] else { continue };
        let later = *first.entry((*whole, branch.clone(), fields.len())).or_insert(before - at);
        if later != before - at
            && let Literal::Record { fields: merged, .. } = std::mem::replace(&mut body[at], MERGED)
            && let Literal::Record { fields, .. } = &mut body[before - later]
        {
            for (kept, other) in fields.iter_mut().zip(merged) {
                equations.extend(equate(kept, &other));
                if *kept == Term::Any {
                    *kept = other;
                }
            }
        }
    }
    body.retain(|literal| *literal != MERGED);
    let merged = body.len() < before;
    body.append(&mut equations);
    merged
}

/// A placeholder for a literal that was merged into another. No real literal equals it, since a real range has
/// arguments.
const MERGED: Literal = Literal::Range { variable: 0, arguments: Vec::new() };

/// Does away with the equations between variables that inlining leaves, and puts known constants into atoms.
pub fn simplify(draft: &mut Draft) {
    loop {
        let mut parents: Vec<Variable> = (0..draft.variables.len()).collect();
        let root = |parents: &[Variable], mut variable: Variable| {
            while parents[variable] != variable {
                variable = parents[variable];
            }
            variable
        };
        let rank = |variable: &Variable| (draft.variables[*variable].0.is_none(), *variable);
        draft.body.retain(|literal| match literal {
            Literal::Compare(Comparison::Equal, Expression::Variable(a), Expression::Variable(b)) => {
                let mut roots = [root(&parents, *a), root(&parents, *b)];
                roots.sort_by_key(rank);
                parents[roots[1]] = roots[0];
                false
            }
            Literal::Compare(Comparison::Equal, Expression::Constant(a), Expression::Constant(b)) => a != b,
            _ => true,
        });
        draft.rename(&mut |variable| *variable = root(&parents, *variable));
        if !merge_records(&mut draft.body) {
            break;
        }
    }
    let mut constants = FxHashMap::default();
    for literal in &draft.body {
        if let Literal::Compare(Comparison::Equal, a, b) = literal
            && let (Expression::Variable(variable), Expression::Constant(value))
            | (Expression::Constant(value), Expression::Variable(variable)) = (a, b)
        {
            constants.insert(*variable, Term::Constant(value.clone()));
        }
    }
    for literal in &mut draft.body {
        if let Literal::Atom(atom) | Literal::Not(atom) = literal {
            for term in &mut atom.terms {
                if let Some(constant) = term.variable().and_then(|variable| constants.get(&variable)) {
                    *term = constant.clone();
                }
            }
        }
    }
}

/// Checks that some order of `body` binds all its variables, and those of `results`.
fn require_bound(draft: &Draft, body: &[Literal], results: &[Variable], bound: &mut [bool]) -> Result<(), Error> {
    let mut waiting: Vec<&Literal> = body.iter().collect();
    loop {
        let before = waiting.len();
        waiting.retain(|literal| {
            let ready = literal.is_ready(&|variable| bound[variable]);
            if ready {
                literal.variables().into_iter().for_each(|variable| bound[variable] = true);
            }
            !ready
        });
        if waiting.len() == before || waiting.is_empty() {
            break;
        }
        waiting.reverse();
    }
    let needed = waiting.iter().flat_map(|literal| literal.variables()).chain(results.iter().copied());
    // A variable that an equation would bind is unbound only because some other is, so the error prefers that other.
    let follows = |variable: &Variable| {
        waiting.iter().any(|literal| match literal {
            Literal::Compare(Comparison::Equal, a, b) => [a, b].contains(&&Expression::Variable(*variable)),
            Literal::Range { variable: result, .. } | Literal::Record { whole: result, .. } => result == variable,
            Literal::Aggregate(aggregate) => aggregate.result == *variable,
            _ => false,
        })
    };
    let unbound = needed.filter(|variable| !bound[*variable]).take(normalize::MAX_LITERALS);
    if let Some(variable) = unbound.min_by_key(|variable| (draft.variables[*variable].0.is_none(), follows(variable))) {
        return Err(unbound_variable(draft, variable, &waiting, bound));
    }
    body.iter().try_for_each(|literal| match literal {
        Literal::Aggregate(aggregate) => require_bound(draft, &aggregate.body, aggregate.target.as_slice(), bound),
        _ => Ok(()),
    })
}

fn unbound_variable(draft: &Draft, variable: Variable, waiting: &[&Literal], bound: &[bool]) -> Error {
    let (name, place) = &draft.variables[variable];
    let Some(name) = name else {
        return fault(place, "nothing gives this a value").note("bind it with a positive atom of the body");
    };
    let mut error = fault(place, format!("the variable `{name}` is not bound"));
    if !(draft.origin.span.contains(&place.span.start) && std::sync::Arc::ptr_eq(&draft.origin.source, &place.source)) {
        error = error.at(&draft.origin, "when it is inlined here");
    }
    if draft.body.is_empty() {
        let advice = format!("a bare name is a variable: for a constant write \"{name}\", or pass --syntax prolog");
        return error.note(advice);
    }
    let known = draft.variables.iter().zip(bound).filter(|(_, bound)| **bound);
    let error = error.suggest(name, known.filter_map(|((name, _), _)| name.as_deref()));
    error.note(match waiting.iter().find(|literal| literal.variables().contains(&variable)) {
        Some(Literal::Not(_)) => {
            "a negated atom binds nothing: bind it with a positive atom, or write `_` for any value"
        }
        Some(Literal::Aggregate(_)) => {
            "an aggregate needs the variables that it shares with the rule to be bound first"
        }
        Some(_) => {
            "comparisons and arithmetic only test: bind it with a positive atom, or put it alone on one side of `=`"
        }
        None => "every variable of the head must occur in a positive atom of the body, or get its value from `=`",
    })
}

/// Makes the names distinct, by adding a number to each that is missing or repeats an earlier one.
fn distinct_names(names: Vec<Option<Name>>) -> Vec<Name> {
    let written: FxHashSet<Name> = names.iter().flatten().cloned().collect();
    let (mut used, mut number) = (FxHashSet::default(), 0);
    let name = |name: Option<Name>| match name {
        Some(name) if used.insert(name.clone()) => name,
        _ => loop {
            number += 1;
            let numbered: Name = format!("{}_{number}", name.as_deref().unwrap_or("")).into();
            if !written.contains(&numbered) {
                break numbered;
            }
        },
    };
    names.into_iter().map(name).collect()
}
