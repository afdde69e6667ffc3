//! Comparisons between computed values, in the arrangements that a planner could take for keys, ranges or one filter.

use super::{Random, Scope};
use crate::model::{Datum, Formula, Function, Kind, Literal, Term};

const INEQUALITIES: [&str; 4] = ["<", "<=", ">", ">="];

impl Random {
    /// One or two literals that bind nothing.
    pub(super) fn tests(&mut self, scope: &Scope) -> Vec<Literal> {
        match self.rng.u8(..8) {
            0 | 1 => {
                let (a, b, kind) = self.operands(scope);
                let other = if self.one_in(2) { b.clone() } else { self.known(kind, scope) };
                vec![self.inequality(a.clone(), b, kind), self.inequality(a, other, kind)]
            }
            2 | 3 => {
                let mut alternative = || (0..self.rng.usize(1..3)).map(|_| self.test(scope)).collect();
                let mut alternatives = vec![alternative(), alternative(), alternative()];
                alternatives.truncate(self.rng.usize(2..4));
                vec![Literal::Either(alternatives)]
            }
            _ => vec![self.test(scope)],
        }
    }

    fn test(&mut self, scope: &Scope) -> Literal {
        let (a, b, kind) = self.operands(scope);
        match self.rng.u8(..9) {
            0 | 1 => Literal::Compare("=", self.computed(a, kind), self.computed(b, kind)),
            2 => Literal::Compare(["=", "!="][self.rng.usize(..2)], a.into(), self.known(kind, scope).into()),
            3 => Literal::Compare("=", self.formula(Kind::Number, scope), self.known(Kind::Number, scope).into()),
            4 if kind == Kind::Symbol => {
                let [a, b] = [a, b].map(|term| Formula::call(Function::Ord, [term]));
                Literal::Compare(["<", ">=", "="][self.rng.usize(..3)], a, b)
            }
            _ => self.inequality(a, b, kind),
        }
    }

    /// Two terms of one ordered kind, which are different variables if the scope has such.
    fn operands(&mut self, scope: &Scope) -> (Term, Term, Kind) {
        let ordered: Scope = scope.iter().copied().filter(|(_, kind)| *kind != Kind::Pair).collect();
        let Some(&(first, kind)) = self.rng.choice(&ordered) else {
            return (self.known(Kind::Number, scope), self.known(Kind::Number, scope), Kind::Number);
        };
        let others: Scope = ordered.into_iter().filter(|(variable, _)| *variable != first).collect();
        (Term::Variable(first), self.known(kind, &others), kind)
    }

    fn inequality(&mut self, a: Term, b: Term, kind: Kind) -> Literal {
        let mut sides = if kind != Kind::Symbol && self.one_in(4) {
            [Formula::from(a).infix(['-', '+'][self.rng.usize(..2)], b), Term::Constant(self.datum(kind)).into()]
        } else {
            [a, b].map(|term| if self.one_in(2) { term.into() } else { self.computed(term, kind) })
        };
        self.rng.shuffle(&mut sides);
        let [a, b] = sides;
        Literal::Compare(INEQUALITIES[self.rng.usize(..4)], a, b)
    }

    /// A value of the same kind. It may wrap around, round, or reverse the order.
    fn computed(&mut self, term: Term, kind: Kind) -> Formula {
        let mut operands = [term.clone(), Term::Constant(self.datum(kind))];
        self.rng.shuffle(&mut operands);
        match (kind, self.rng.u8(..6)) {
            (Kind::Symbol, 0) => Formula::call(Function::User("flip"), [term]),
            (Kind::Symbol, 1) => Formula::call(Function::Named("strafter"), operands),
            (Kind::Number | Kind::Float, 2) if self.one_in(2) => {
                Formula::call(Function::Named(["abs", "floor"][self.rng.usize(..2)]), [term])
            }
            (Kind::Symbol, _) => Formula::call(Function::Cat, operands),
            (Kind::Number | Kind::Float, 0) => Formula::call(Function::Negate, [term]),
            (Kind::Number, 1) => {
                Formula::from(term).infix(['/', '%'][self.rng.usize(..2)], Term::Constant(Datum::Number(2)))
            }
            _ => Formula::call(Function::Infix(['+', '+', '-', '-', '*'][self.rng.usize(..5)]), operands),
        }
    }

    /// A number, symbol or pair that has finitely many values, however often a recursion computes it.
    pub(super) fn formula(&mut self, kind: Kind, scope: &Scope) -> Formula {
        let [a, b] = [Kind::Number; 2].map(|kind| self.known(kind, scope));
        let [s, t] = [Kind::Symbol; 2].map(|kind| self.known(kind, scope));
        match (kind, self.rng.u8(..8)) {
            (Kind::Pair, _) => Formula::call(Function::Pack, [a, s]),
            (Kind::Symbol, 0..3) => Formula::call(Function::User("flip"), [s]),
            (Kind::Symbol, _) => Formula::call(Function::Splice, [s, t]),
            (_, 0) if self.one_in(3) => Formula::call(Function::Named("strstarts"), [s, t]),
            (_, 0) => Formula::call(Function::Strlen, [s]),
            (_, 1) => Formula::call(Function::User("mix"), [a, s]),
            (_, 2) => match self.known(Kind::Pair, scope) {
                pair @ Term::Variable(_) => Formula::call(Function::Ord, [pair]).modulo(4),
                _ => Formula::call(Function::Ord, [s]).modulo(4),
            },
            (_, 3..6) => Formula::from(a).infix('+', b).modulo(4),
            _ => Formula::from(a).infix('/', b).modulo(4),
        }
    }
}
