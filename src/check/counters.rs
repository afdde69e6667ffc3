//! Lowers `autoinc()`. Each use gets a made-up relation that numbers the matches of its rule's body.
//!
//! `id(x, autoinc()) :- item(x, _).` becomes `n(x, y, nil) :- item(x, y).` and `id(x, i) :- n(x, _, i).`, and an
//! [`Effect::Number`] puts numbers in the place of `nil`. If a program has `k` uses, each takes every `k`-th number, so
//! all numbers are distinct. The uses are ranked by the text of their rules, so the order in which the rules were added
//! does not matter.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use rustc_hash::FxHashSet;

use super::draft::Draft;
use super::finish::finish;
use super::plumbing::tautology;
use crate::model::error::{Error, ErrorKind, Place};
use crate::model::ir::{Atom, Effect, Literal, Name, Rule, Term, Value, Variable};
use crate::model::names::Role;
use crate::model::print::joined;
use crate::syntax::MAX_ARITY;
use crate::syntax::tree::{Aggregate, Clause, Expression, Form};
use crate::syntax::walk::Node;

/// Until [`separate`] runs, an atom of this relation binds the variable that stands for a use of `autoinc()`.
const PLACEHOLDER: &str = "#counter";

/// One use of `autoinc()`.
#[derive(Clone, Debug)]
pub struct Counter {
    /// The text of its rule with numbered variables, and its position among the uses there.
    rank: (String, usize),
    pub relation: Name,
    arity: usize,
    origin: Place,
}

pub fn placeholder(variable: Variable) -> Literal {
    Literal::Atom(Atom { relation: PLACEHOLDER.into(), terms: vec![Term::Variable(variable)] })
}

pub fn refuse_within(aggregate: &Aggregate) -> Result<(), Error> {
    let mut found = None;
    aggregate.walk(&mut |node| {
        if let Node::Expression(Expression { form: Form::Counter, place, .. }) = node {
            found = Some(place);
        }
    });
    found.map_or(Ok(()), |place| {
        let error = Error::new(ErrorKind::Unsupported, "`autoinc()` within an aggregate is not supported");
        Err(error.at(place, "").note("number the facts in a rule of their own, and aggregate over that"))
    })
}

pub fn is_written_in(clause: &Clause) -> bool {
    let mut found = false;
    clause.walk(&mut |node| found |= matches!(node, Node::Expression(Expression { form: Form::Counter, .. })));
    found
}

pub fn is_used_in(body: &[Literal]) -> bool {
    body.iter().any(is_placeholder)
}

fn is_placeholder(literal: &Literal) -> bool {
    matches!(literal, Literal::Atom(atom) if &*atom.relation == PLACEHOLDER)
}

/// Splits a rule that uses `autoinc()` into one rule for each use, which derives the matches to number, and a last rule
/// that derives the head. The uses are added to `counters`.
pub fn separate(rule: Rule, origin: &Place, counters: &mut Vec<Counter>) -> Result<Vec<Rule>, Error> {
    let text = format!("{} :- {}", rule.head, joined(rule.body.iter(), ", "));
    let variables = rule.variables.iter().map(|name| (Some(name.clone()), origin.clone())).collect();
    let (uses, mut late): (Vec<_>, Vec<_>) = rule.body.into_iter().partition(is_placeholder);
    let mut draft = Draft { head: rule.head, body: Vec::new(), variables, origin: origin.clone() };
    let mut matched = take_matched(&mut late, draft.variables.len());
    let results = Vec::from_iter(draft.head.variables().chain(uses.iter().chain(&late).flat_map(Literal::variables)));
    let columns = Vec::from_iter(telling_apart(&mut matched, &results, &mut draft).into_iter().map(Term::Variable));
    if columns.len() >= MAX_ARITY {
        let message = format!("a rule with `autoinc()` may match at most {} values", MAX_ARITY - 1);
        return Err(Error::new(ErrorKind::Limit, message).at(origin, ""));
    }
    let mut rules = Vec::new();
    for (position, (used, _)) in uses.iter().flat_map(Literal::atoms).enumerate() {
        let (rank, mut hasher) = ((text.clone(), position), DefaultHasher::new());
        rank.hash(&mut hasher);
        let relation = Role::Numbered.marked_name_for(&draft.head.relation, hasher.finish());
        let numbered = |last: Term| Atom { relation: relation.clone(), terms: [&columns[..], &[last]].concat() };
        let (head, variables) = (numbered(Term::Constant(Value::Nil)), draft.variables.clone());
        rules.push(finish(Draft { head, body: matched.clone(), variables, origin: origin.clone() })?);
        draft.body.push(Literal::Atom(numbered(used.terms[0].clone())));
        counters.push(Counter { rank, relation, arity: columns.len() + 1, origin: origin.clone() });
    }
    draft.body.append(&mut late);
    rules.push(finish(draft)?);
    Ok(rules)
}

/// The variables that tell the matches of `body` apart, as Soufflé's nested loops would.
///
/// A literal contributes all its variables if it is the first to bind some variable that occurs again and is linked to
/// `results`. The wildcards of such an atom are turned into variables, and count too. Any other literal only asks
/// whether there is a match.
fn telling_apart(body: &mut [Literal], results: &[Variable], draft: &mut Draft) -> BTreeSet<Variable> {
    let mut unlinked = Vec::from_iter(body.iter().map(Literal::variables));
    let mut occurrences = vec![0; draft.variables.len()];
    unlinked.iter().flatten().chain(results).for_each(|&variable| occurrences[variable] += 1);
    let mut wanted = FxHashSet::from_iter(results.iter().copied());
    while let Some(at) =
        unlinked.iter().position(|variables| variables.iter().any(|variable| wanted.contains(variable)))
    {
        wanted.extend(unlinked.swap_remove(at));
    }
    wanted.retain(|&variable| occurrences[variable] > 1);
    let mut columns = BTreeSet::new();
    for literal in body {
        if literal.variables().iter().any(|variable| wanted.contains(variable) && !columns.contains(variable)) {
            if let Literal::Atom(atom) = literal {
                let wildcards = atom.terms.iter_mut().filter(|term| **term == Term::Any);
                wildcards.for_each(|term| *term = Term::Variable(draft.fresh(&draft.origin.clone())));
            }
            columns.extend(literal.variables());
        }
    }
    columns
}

/// Takes out of `body` the literals that do not depend on `autoinc()`, and returns them in an order in which they can
/// be evaluated.
fn take_matched(body: &mut Vec<Literal>, variables: usize) -> Vec<Literal> {
    let (mut matched, mut bound) = (Vec::new(), vec![false; variables]);
    while let Some(at) = body.iter().position(|literal| literal.is_ready(&|variable| bound[variable])) {
        body[at].variables().into_iter().for_each(|variable| bound[variable] = true);
        matched.push(body.remove(at));
    }
    matched
}

/// The rules that give out the numbers, for all the uses in a program.
pub fn numbering(mut counters: Vec<&Counter>) -> Vec<Rule> {
    counters.sort_by_key(|counter| &counter.rank);
    counters.dedup_by_key(|counter| &counter.rank);
    let step = counters.len() as i64;
    let rule = |(counter, first): (&Counter, i64)| {
        tautology(&counter.relation, counter.arity, Effect::Number { first, step }, &counter.origin)
    };
    counters.into_iter().zip(0..).map(rule).collect()
}
