//! A body as alternatives, each a list of atoms, negated atoms and comparisons. Negation moves inwards by De Morgan.

use crate::error::{Error, ErrorKind, Place};
use crate::ir::Comparison;
use crate::syntax::tree::Formula;

/// The most rules that one clause may stand for.
pub const MAX_ALTERNATIVES: usize = 4096;

/// The most literals in the body of one rule.
pub const MAX_LITERALS: usize = 1024;

/// The most atoms and expressions in all the rules that one clause stands for.
pub const MAX_SIZE: usize = 500_000;

/// Atoms and comparisons, each with whether it is negated.
type Alternatives<'a> = Vec<Vec<(&'a Formula, bool)>>;

pub fn too_large(place: &Place) -> Error {
    let message = format!(
        "this rule is too large: it may expand to {MAX_ALTERNATIVES} alternatives of {MAX_LITERALS} literals each, \
         and {MAX_SIZE} terms in all"
    );
    Error::new(ErrorKind::Limit, message).at(place, "").note("give some of its parts relations of their own")
}

pub fn alternatives(body: &[Formula], place: &Place) -> Result<Vec<Vec<Formula>>, Error> {
    let all = combine(body.iter().map(|formula| expand(formula, false)), true).ok_or_else(|| too_large(place))?;
    let mut size = 0;
    for (formula, _) in all.iter().flatten() {
        formula.walk(&mut |_| size += 1);
        if size > MAX_SIZE {
            return Err(too_large(place));
        }
    }
    Ok(all.into_iter().map(|literals| literals.into_iter().map(literal).collect()).collect())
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

fn literal((formula, negated): (&Formula, bool)) -> Formula {
    match formula.clone() {
        same if !negated => same,
        Formula::Compare(comparison, mut sides) => {
            let (comparison, swapped) = opposite(comparison);
            if swapped {
                sides.reverse();
            }
            Formula::Compare(comparison, sides)
        }
        atom => Formula::Not(Box::new(atom)),
    }
}

fn expand(formula: &Formula, negated: bool) -> Option<Alternatives<'_>> {
    match formula {
        Formula::Not(inner) => expand(inner, !negated),
        Formula::Group(group) => {
            combine(group.iter().map(|all| combine(all.iter().map(|part| expand(part, negated)), !negated)), negated)
        }
        _ => Some(vec![vec![(formula, negated)]]),
    }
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
