//! Brings a body into normal form: a list of alternatives, each a list of atoms, negated atoms and comparisons.
//!
//! Negation moves inwards by De Morgan, and then groups are multiplied out. A group of tests is kept for last, when the
//! rest of each alternative is known, since it can mostly become [one comparison](super::filters).

use super::filters::{self, GroupUse};
use crate::model::error::{Error, ErrorKind, Place};
use crate::model::ir::Comparison;
use crate::syntax::tree::Formula;

/// The most rules that one clause may stand for.
pub const MAX_ALTERNATIVES: usize = 4096;

/// The most literals in the body of one rule.
pub const MAX_LITERALS: usize = 1024;

/// The most atoms and expressions in all the rules that one clause stands for.
pub const MAX_SIZE: usize = 500_000;

/// A group of tests that could narrow a join is multiplied out only if that splits its alternative into at most this
/// many in all.
const WORTH_SPLITTING: usize = 16;

/// A list of alternatives, each a conjunction of atoms, negated atoms, comparisons, and groups of tests.
type Alternatives<'a> = Vec<Vec<&'a Formula>>;

#[derive(Clone, Copy, PartialEq)]
pub enum Context {
    Rule,
    /// The body of an aggregate. Its variables may be bound outside it, and all its groups of tests become filters.
    Aggregate,
}

pub fn too_large(place: &Place) -> Error {
    let message = format!(
        "this rule is too large: it may expand to {MAX_ALTERNATIVES} alternatives of {MAX_LITERALS} literals each, \
         and {MAX_SIZE} terms in all"
    );
    Error::new(ErrorKind::Limit, message).at(place, "").note("give some of its parts relations of their own")
}

pub fn alternatives(body: &[Formula], context: Context, place: &Place) -> Result<Vec<Vec<Formula>>, Error> {
    let body = Vec::from_iter(body.iter().flat_map(|formula| negate_inwards(formula, false)));
    let mut open = Vec::from_iter(expand(&body).ok_or_else(|| too_large(place))?.into_iter().rev().map(|all| (all, 1)));
    let (mut done, mut size, mut steps) = (Vec::new(), 0, 0);
    while let Some((literals, copies)) = open.pop() {
        steps += literals.len();
        if done.len() + open.len() >= MAX_ALTERNATIVES || literals.len() > MAX_LITERALS || size.max(steps) > MAX_SIZE {
            return Err(too_large(place));
        }
        let Some((at, group)) = (context == Context::Rule).then(|| group_to_split(&literals, copies)).flatten() else {
            literals.iter().for_each(|formula| formula.walk(&mut |_| size += 1));
            done.push(literals.into_iter().map(|formula| filters::as_comparison(formula, place)).collect());
            continue;
        };
        for tests in group.iter().rev() {
            let parts = literals[..at].iter().copied().chain(tests).chain(literals[at + 1..].iter().copied());
            open.push((parts.collect(), group.len().saturating_mul(copies)));
        }
    }
    if size > MAX_SIZE { Err(too_large(place)) } else { Ok(done) }
}

/// Picks a group of tests to multiply out: one that binds a variable, or else one that narrows a join. `copies` is the
/// number of bodies into which earlier splits have turned this alternative.
fn group_to_split<'a>(literals: &[&'a Formula], copies: usize) -> Option<(usize, &'a [Vec<Formula>])> {
    let groups = filters::roles(literals);
    let binder = groups.iter().find(|(.., role)| *role == GroupUse::Binds);
    let key = || {
        groups
            .iter()
            .find(|(_, group, role)| *role == GroupUse::Keys && group.len().saturating_mul(copies) <= WORTH_SPLITTING)
    };
    binder.or_else(key).map(|&(at, group, _)| (at, group))
}

/// The comparison that holds where `comparison` does not, and whether its sides change places.
pub fn opposite(comparison: Comparison) -> (Comparison, bool) {
    match comparison {
        Comparison::Equal => (Comparison::NotEqual, false),
        Comparison::NotEqual => (Comparison::Equal, false),
        Comparison::Less => (Comparison::LessOrEqual, true),
        Comparison::LessOrEqual => (Comparison::Less, true),
        Comparison::Match => (Comparison::NotMatch, false),
        Comparison::NotMatch => (Comparison::Match, false),
        Comparison::Contains => (Comparison::NotContains, false),
        Comparison::NotContains => (Comparison::Contains, false),
    }
}

/// Rewrites `formula`, or with `negated` its negation, as a conjunction in which only atoms are negated, and each group
/// has several alternatives.
fn negate_inwards(formula: &Formula, negated: bool) -> Vec<Formula> {
    let parts = |all: &[Formula]| Vec::from_iter(all.iter().map(|part| negate_inwards(part, negated)));
    match formula {
        Formula::Not(inner) => negate_inwards(inner, !negated),
        Formula::Group(group) if negated => group.iter().flat_map(|all| either(parts(all))).collect(),
        Formula::Group(group) => either(group.iter().map(|all| parts(all).into_iter().flatten().collect()).collect()),
        _ if !negated => vec![formula.clone()],
        Formula::Compare(comparison, sides) => {
            let ((comparison, swapped), mut sides) = (opposite(*comparison), sides.clone());
            if swapped {
                sides.reverse();
            }
            vec![Formula::Compare(comparison, sides)]
        }
        Formula::Atom(_) => vec![Formula::Not(Box::new(formula.clone()))],
    }
}

/// The disjunction of `alternatives`, as a conjunction. The alternatives that only test are gathered in a group of
/// their own.
fn either(alternatives: Vec<Vec<Formula>>) -> Vec<Formula> {
    let group =
        |mut group: Vec<Vec<Formula>>| if group.len() == 1 { group.remove(0) } else { vec![Formula::Group(group)] };
    let flat = alternatives.into_iter().flat_map(|mut all| match &mut all[..] {
        [Formula::Group(inner)] => std::mem::take(inner),
        _ => vec![all],
    });
    let (tests, mut others): (Vec<_>, Vec<_>) = flat.partition(|all| all.iter().all(filters::is_test));
    others.extend((!tests.is_empty()).then(|| group(tests)));
    group(others)
}

/// Multiplies out the groups that hold more than tests.
fn expand(all: &[Formula]) -> Option<Alternatives<'_>> {
    let parts = all.iter().map(|formula| match formula {
        Formula::Group(group) if !filters::is_test(formula) => combine(group.iter().map(|all| expand(all)), false),
        _ => Some(vec![vec![formula]]),
    });
    combine(parts, true)
}

/// The conjunction of `parts` if `all`, else their disjunction. `None` if it is too large.
fn combine<'a>(parts: impl Iterator<Item = Option<Alternatives<'a>>>, all: bool) -> Option<Alternatives<'a>> {
    let mut combined: Alternatives = if all { vec![Vec::new()] } else { Vec::new() };
    let longest = |alternatives: &Alternatives| alternatives.iter().map(Vec::len).max().unwrap_or(0);
    for part in parts {
        let part = part?;
        let count = if all { combined.len() * part.len() } else { combined.len() + part.len() };
        if count > MAX_ALTERNATIVES || all && longest(&combined) + longest(&part) > MAX_LITERALS {
            return None;
        }
        match &part[..] {
            _ if !all => combined.extend(part),
            [only] => combined.iter_mut().for_each(|literals| literals.extend(only)),
            _ => {
                combined =
                    combined.iter().flat_map(|left| part.iter().map(move |right| [&left[..], right].concat())).collect()
            }
        }
    }
    Some(combined)
}
