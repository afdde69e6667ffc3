//! A draft is a rule in the shape of [`crate::model::ir::Rule`] that is not yet known to be safe. It keeps the place of
//! each variable, for errors.

use rustc_hash::FxHashSet;

use crate::model::error::Place;
use crate::model::ir::{Atom, Comparison, Expression, Literal, Name, Rename, Term, Variable, rename_terms};

#[derive(Clone, Debug)]
pub struct Draft {
    pub head: Atom,
    pub body: Vec<Literal>,
    /// The name that the user gave each variable, if any, and where it first occurs.
    pub variables: Vec<(Option<Name>, Place)>,
    pub origin: Place,
}

impl Draft {
    pub fn fresh(&mut self, place: &Place) -> Variable {
        self.variables.push((None, place.clone()));
        self.variables.len() - 1
    }

    /// Offers every occurrence of a variable to `change`, in the order of the text.
    pub fn rename(&mut self, change: Rename) {
        rename_terms(&mut self.head.terms, change);
        self.body.iter_mut().for_each(|literal| literal.rename(change));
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
                inner.rename(&mut |variable| outer.extend(visible.get(variable)));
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
