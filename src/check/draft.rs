//! A draft is a rule in the shape of [`crate::model::ir::Rule`] that is not yet known to be safe. It keeps the place of
//! each variable, for errors.

use rustc_hash::FxHashSet;

use crate::model::error::Place;
use crate::model::ir::{Atom, Comparison, Expression, Literal, Name, Term, Variable};

#[derive(Clone, Debug)]
pub struct Draft {
    pub head: Atom,
    pub body: Vec<Literal>,
    /// The name that the user gave each variable, if any, and where it first occurs.
    pub variables: Vec<(Option<Name>, Place)>,
    pub origin: Place,
}

pub type Rename<'a> = &'a mut dyn FnMut(&mut Variable);

impl Draft {
    pub fn fresh(&mut self, place: &Place) -> Variable {
        self.variables.push((None, place.clone()));
        self.variables.len() - 1
    }

    /// Offers every occurrence of a variable to `change`, in the order of the text.
    pub fn rename(&mut self, change: Rename) {
        rename_terms(&mut self.head.terms, change);
        self.body.iter_mut().for_each(|literal| rename(literal, change));
    }

    /// Sets the `outer` variables of every aggregate. A result or target that would be among them is replaced by a
    /// fresh variable and an equation.
    pub fn find_outer_variables(&mut self) {
        if self.body.iter().any(|literal| matches!(literal, Literal::Aggregate(_))) {
            let mut body = std::mem::take(&mut self.body);
            self.find_outer_in(&mut body, self.head.variables().collect());
            self.body = body;
        }
    }

    fn find_outer_in(&mut self, body: &mut Vec<Literal>, mut visible: FxHashSet<Variable>) {
        for literal in body.iter() {
            match literal {
                Literal::Aggregate(aggregate) => visible.extend([aggregate.result]),
                _ => visible.extend(literal.variables()),
            }
        }
        let mut added = Vec::new();
        for literal in body.iter_mut() {
            let Literal::Aggregate(aggregate) = literal else { continue };
            if let Some(target) = aggregate.target.as_mut().filter(|target| visible.contains(target)) {
                aggregate.body.push(self.stand_in(target));
            }
            let mut outer = FxHashSet::default();
            for inner in &mut aggregate.body {
                rename(inner, &mut |variable| outer.extend(visible.get(variable)));
            }
            if outer.contains(&aggregate.result) {
                added.push(self.stand_in(&mut aggregate.result));
            }
            aggregate.outer = outer.iter().copied().collect();
            aggregate.outer.sort_unstable();
            outer.extend(aggregate.target);
            self.find_outer_in(&mut aggregate.body, outer);
        }
        body.append(&mut added);
    }

    /// Puts a fresh variable in the place of `variable`, and returns the equation between the two.
    pub fn stand_in(&mut self, variable: &mut Variable) -> Literal {
        let fresh = self.fresh(&self.variables[*variable].1.clone());
        equation(fresh, Expression::Variable(std::mem::replace(variable, fresh)))
    }
}

pub fn equation(variable: Variable, value: Expression) -> Literal {
    Literal::Compare(Comparison::Equal, Expression::Variable(variable), value)
}

/// The equation between two terms, or `None` if either is a wildcard.
pub fn equate(a: &Term, b: &Term) -> Option<Literal> {
    Some(Literal::Compare(Comparison::Equal, as_expression(a)?, as_expression(b)?))
}

pub fn as_expression(term: &Term) -> Option<Expression> {
    match term {
        Term::Variable(variable) => Some(Expression::Variable(*variable)),
        Term::Constant(value) => Some(Expression::Constant(value.clone())),
        Term::Any => None,
    }
}

pub fn rename_terms(terms: &mut [Term], change: Rename) {
    for term in terms {
        if let Term::Variable(variable) = term {
            change(variable);
        }
    }
}

fn rename_expression(expression: &mut Expression, change: Rename) {
    match expression {
        Expression::Variable(variable) => change(variable),
        Expression::Constant(_) => {}
        Expression::Call(_, operands) => operands.iter_mut().for_each(|operand| rename_expression(operand, change)),
    }
}

pub fn rename(literal: &mut Literal, change: Rename) {
    match literal {
        Literal::Atom(atom) | Literal::Not(atom) => rename_terms(&mut atom.terms, change),
        Literal::Compare(_, a, b) => [a, b].into_iter().for_each(|side| rename_expression(side, change)),
        Literal::Record { whole, fields, .. } => {
            change(whole);
            rename_terms(fields, change);
        }
        Literal::Range { variable, arguments } => {
            change(variable);
            arguments.iter_mut().for_each(|argument| rename_expression(argument, change));
        }
        Literal::Aggregate(aggregate) => {
            change(&mut aggregate.result);
            aggregate.target.iter_mut().for_each(&mut *change);
            aggregate.body.iter_mut().for_each(|inner| rename(inner, change));
            aggregate.outer.iter_mut().for_each(change);
            aggregate.outer.sort_unstable();
            aggregate.outer.dedup();
        }
    }
}
