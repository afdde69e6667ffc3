//! Turns alternatives that only test into one comparison, so that `(x = 1; x = 2)` costs one test and not a copy of its
//! rule.
//!
//! A [`Filter`] holds exactly when one of the alternatives would, even if another is undefined. But it binds nothing,
//! and no index can serve it. So [`roles`] says which groups are better multiplied out into a rule for each
//! alternative.

use super::bound::{Names, bind, close, variables};
use crate::model::error::Place;
use crate::model::ir::{self, Comparison, Filter, Functor};
use crate::syntax::tree::{Expression, Form, Formula};

/// What a group of tests does for its body.
#[derive(Clone, Copy, PartialEq)]
pub enum GroupUse {
    /// An equation in the group gives a variable its value, so the group must be multiplied out.
    Binds,
    /// Each alternative narrows a join, as in `a(x), b(y, z), (x = y; x = z)`. A filter would see every pair.
    Keys,
    /// The group only tests values that are bound anyway, and is best kept as a filter.
    Filters,
}

/// Whether `formula` could be part of a filter.
pub fn is_test(formula: &Formula) -> bool {
    match formula {
        Formula::Compare(_, sides) => sides.iter().all(is_computed),
        Formula::Group(group) => group.iter().flatten().all(is_test),
        Formula::Atom(_) | Formula::Not(_) => false,
    }
}

/// Whether `expression` needs only built-in functors that a filter can call. A filter evaluates all its alternatives,
/// and a user's functor must not be called where no alternative asks for it.
fn is_computed(expression: &Expression) -> bool {
    let operands_are = |test: fn(&Expression) -> bool| expression.operands().iter().all(test);
    match &expression.form {
        Form::Variable(_) | Form::Constant(_) => true,
        // `ord` and casts cannot pass on that their operand is undefined, so their operand must never fail.
        Form::Call(Functor::Ord, _) | Form::Cast(..) => operands_are(is_computed) && operands_are(is_total),
        Form::Call(functor, _) => Filter::code_of(*functor).is_some() && operands_are(is_computed),
        Form::Record(..) => operands_are(is_written_out),
        _ => false,
    }
}

fn is_total(expression: &Expression) -> bool {
    !matches!(expression.form, Form::Call(functor, _) if functor.is_partial())
        && expression.operands().iter().all(is_total)
}

fn is_written_out(expression: &Expression) -> bool {
    matches!(expression.form, Form::Constant(_) | Form::Record(..)) && expression.operands().iter().all(is_written_out)
}

/// Each group in `body` with its position and its role. `body` must hold no groups other than groups of tests.
pub fn roles<'a>(body: &[&'a Formula]) -> Vec<(usize, &'a [Vec<Formula>], GroupUse)> {
    if !body.iter().any(|formula| matches!(formula, Formula::Group(_))) {
        return Vec::new();
    }
    let bound = close(body.iter().copied(), Names::default());
    let (atoms, others): (Vec<&Formula>, Vec<_>) = body.iter().partition(|formula| matches!(formula, Formula::Atom(_)));
    let by_one_atom = std::cell::LazyCell::new(|| {
        Vec::from_iter(atoms.iter().map(|&atom| close(others.iter().copied().chain([atom]), Names::default())))
    });
    let role = |formula: &Formula| {
        let (mut used, mut equated) = (Names::default(), Names::default());
        each_test(formula, &mut |comparison, sides| {
            used.extend(variables(sides));
            sides.iter().filter(|_| comparison == Comparison::Equal).for_each(|side| bind(side, &mut equated));
        });
        if !equated.is_subset(&bound) {
            GroupUse::Binds
        } else if atoms.len() > 1 && is_searchable(formula) && !by_one_atom.iter().any(|known| used.is_subset(known)) {
            GroupUse::Keys
        } else {
            GroupUse::Filters
        }
    };
    let groups = body.iter().enumerate().filter_map(|(at, &formula)| match formula {
        Formula::Group(group) => Some((at, &group[..], role(formula))),
        _ => None,
    });
    groups.collect()
}

fn each_test(formula: &Formula, meet: &mut impl FnMut(Comparison, &[Expression; 2])) {
    match formula {
        Formula::Compare(comparison, sides) => meet(*comparison, sides),
        Formula::Group(group) => group.iter().flatten().for_each(|part| each_test(part, meet)),
        Formula::Atom(_) | Formula::Not(_) => {}
    }
}

fn is_searchable(formula: &Formula) -> bool {
    match formula {
        Formula::Group(group) => group.iter().all(|all| all.iter().any(is_searchable)),
        _ => matches!(formula, Formula::Compare(Comparison::Equal | Comparison::Less | Comparison::LessOrEqual, _)),
    }
}

/// Turns a group of tests into one comparison, which gets the `place` of its rule. Any other formula is returned as it
/// is.
pub fn as_comparison(formula: &Formula, place: &Place) -> Formula {
    fn call(filter: Filter, operands: Vec<Expression>, place: &Place) -> Expression {
        Expression::leaf(Form::Call(Functor::Filter(filter), operands), place.clone())
    }
    fn alternatives(group: &[Vec<Formula>], place: &Place) -> Vec<Expression> {
        let test = |formula: &Formula| match formula {
            Formula::Compare(comparison, sides) => call(Filter::Test(*comparison), sides.to_vec(), place),
            Formula::Group(inner) => call(Filter::Any, alternatives(inner, place), place),
            Formula::Atom(_) | Formula::Not(_) => unreachable!("a group with an atom is multiplied out"),
        };
        let all = |all: &Vec<Formula>| match &all[..] {
            [only] => test(only),
            _ => call(Filter::All, all.iter().map(test).collect(), place),
        };
        group.iter().map(all).collect()
    }
    let Formula::Group(group) = formula else { return formula.clone() };
    let holds = Expression::leaf(Form::Constant(Filter::HOLDS), place.clone());
    Formula::Compare(Comparison::Equal, Box::new([call(Filter::Verdict, alternatives(group, place), place), holds]))
}

/// The expression that says whether any of `alternatives` holds. `is_typed` says that the types of all variables are
/// known, so that no functor can fail on a wrong kind of value.
pub fn verdict(mut alternatives: Vec<ir::Expression>, is_typed: bool) -> ir::Expression {
    alternatives.iter_mut().for_each(|alternative| _ = guard(alternative, is_typed));
    ir::Expression::Call(Functor::Filter(Filter::Verdict), alternatives)
}

/// Puts each call that may be undefined under [`Filter::Try`], and returns whether `expression` may be undefined.
fn guard(expression: &mut ir::Expression, is_typed: bool) -> bool {
    let ir::Expression::Call(functor, operands) = expression else { return false };
    let operand_may_fail = operands.iter_mut().fold(false, |any, operand| guard(operand, is_typed) | any);
    let may_fail = operand_may_fail || !is_typed || functor.is_partial();
    match *functor {
        Functor::Filter(Filter::Test(Comparison::Equal)) if !operand_may_fail => {
            *functor = Functor::Filter(Filter::Same)
        }
        Functor::Filter(Filter::Test(Comparison::NotEqual)) if !operand_may_fail => {
            *functor = Functor::Filter(Filter::Different)
        }
        _ if may_fail && let Some(code) = Filter::code_of(*functor) => {
            operands.insert(0, ir::Expression::Constant(code));
            *functor = Functor::Filter(Filter::Try);
        }
        _ => {}
    }
    may_fail
}

/// The comparison that holds if the two sides of any of `pairs` differ. There must be at least one.
pub fn any_differs(mut pairs: Vec<[ir::Expression; 2]>) -> ir::Literal {
    if pairs.len() == 1 {
        let [a, b] = pairs.remove(0);
        return ir::Literal::Compare(Comparison::NotEqual, a, b);
    }
    let differs = |pair: [_; 2]| ir::Expression::Call(Functor::Filter(Filter::Test(Comparison::NotEqual)), pair.into());
    let verdict = verdict(pairs.into_iter().map(differs).collect(), true);
    ir::Literal::Compare(Comparison::Equal, verdict, ir::Expression::Constant(Filter::HOLDS))
}
