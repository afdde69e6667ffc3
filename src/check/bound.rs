//! Which variables the atoms and equations of a body give values to, by their names as written.

use rustc_hash::FxHashSet;

use crate::model::ir::{Comparison, Name};
use crate::syntax::tree::{Aggregate, Expression, Form, Formula};

pub type Names = FxHashSet<Name>;

type HasValue<'a> = &'a dyn Fn(&Aggregate) -> bool;

/// Adds to `bound` what `body` binds, taking every aggregate to have a value.
pub fn close<'a>(body: impl IntoIterator<Item = &'a Formula> + Clone, bound: Names) -> Names {
    close_with(body, bound, &|_| true)
}

/// Adds to `bound` what `body` binds. `has_value` says which aggregates count as having a value.
pub fn close_with<'a>(
    body: impl IntoIterator<Item = &'a Formula> + Clone,
    mut bound: Names,
    has_value: HasValue,
) -> Names {
    loop {
        let before = bound.len();
        for formula in body.clone() {
            match formula {
                Formula::Atom(atom) => atom.arguments.iter().for_each(|argument| bind(argument, &mut bound)),
                Formula::Compare(Comparison::Equal, sides) if is_known(&sides[0], &bound, has_value) => {
                    bind(&sides[1], &mut bound)
                }
                Formula::Compare(Comparison::Equal, sides) if is_known(&sides[1], &bound, has_value) => {
                    bind(&sides[0], &mut bound)
                }
                _ => {}
            }
        }
        if bound.len() == before {
            return bound;
        }
    }
}

/// Adds the variables that get values when `pattern` is matched.
pub fn bind(pattern: &Expression, bound: &mut Names) {
    match &pattern.form {
        Form::Variable(name) => drop(bound.insert(name.clone())),
        Form::Record(..) | Form::Cast(..) => pattern.operands().iter().for_each(|part| bind(part, bound)),
        _ => {}
    }
}

fn is_known(expression: &Expression, bound: &Names, has_value: HasValue) -> bool {
    match &expression.form {
        Form::Variable(name) => bound.contains(name),
        Form::Any => false,
        Form::Aggregate(aggregate) => has_value(aggregate),
        _ => expression.operands().iter().all(|operand| is_known(operand, bound, has_value)),
    }
}

/// The variables of some expressions, outside any aggregate in them.
pub fn variables<'a>(expressions: impl IntoIterator<Item = &'a Expression>) -> Names {
    let mut found = Names::default();
    for expression in expressions {
        expression.visit_scope(&mut |part| {
            if let Form::Variable(name) = &part.form {
                found.insert(name.clone());
            }
        });
    }
    found
}
