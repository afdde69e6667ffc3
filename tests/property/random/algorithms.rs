//! Rules for shortest paths, thresholds within a recursion, rankings and equivalences, on relations of small numbers.

use super::Random;
use super::shapes::{compare, edge};
use crate::model::{Atom, Datum, Formula, Function, Literal, Rule, Term};

fn number(number: i64) -> Formula {
    Term::Constant(Datum::Number(number)).into()
}

fn reads(relation: usize, from: usize, to: usize) -> Literal {
    Literal::Atom(edge(relation, from, to))
}

impl Random {
    /// The first relations have base facts alone, the next keep best values, and the rest do the other things.
    pub(super) fn algorithm_rule(&mut self) -> Rule {
        match self.rng.u8(..20) {
            0..6 => self.best_rule(),
            6..9 => self.threshold_rule(),
            9..12 => self.ranking_rule(),
            12..15 => self.closing_rule(),
            15..19 => self.reading_rule(),
            _ => self.any_rule(),
        }
    }

    fn base(&mut self) -> usize {
        self.rng.usize(..2)
    }

    fn upper(&mut self) -> usize {
        self.rng.usize(4..self.relations.len())
    }

    /// Relations 2 and 3 keep their least or greatest second column. The tests keep all values from 0 to 9.
    fn best_rule(&mut self) -> Rule {
        let (head, read, e) = (2 + usize::from(self.one_in(4)), 2 + usize::from(self.one_in(5)), self.base());
        let [key, value, from, old, weight] = [0, 1, 2, 3, 4];
        let [worse, within] = if self.is_greatest { ["min", ">="] } else { ["max", "<"] };
        let (sign, limit) = if self.is_greatest { ('-', 0) } else { ('+', 10) };
        let mut body =
            vec![reads(read, from, old), if self.one_in(4) { reads(e, key, from) } else { reads(e, from, key) }];
        let formula = match self.rng.u8(..10) {
            0..3 => {
                let short = Some((1, self.is_greatest)).filter(|_| !self.one_in(4));
                return Rule { best: short, ..Rule::new(edge(head, 0, 1), vec![reads(e, 0, 1)]) };
            }
            3 if self.one_in(2) => {
                let test =
                    compare([["<", "<="], [">", ">="]][usize::from(self.is_greatest)][self.rng.usize(..2)], 2, 1);
                return Rule { dominator: Some(edge(head, 0, 2)), ..Rule::new(edge(head, 0, 1), vec![test]) };
            }
            4 => Formula::variable(old),
            5 => Formula::variable(old).infix(sign, number(1)),
            choice => {
                body.push(reads(if choice == 6 { read } else { self.base() }, key + 2 * self.rng.usize(..2), weight));
                match self.adds != self.one_in(12) {
                    true if choice == 6 => Formula::variable(old).infix(sign, Formula::variable(weight)),
                    true => Formula::variable(old).infix(sign, Formula::variable(weight).modulo(3)),
                    false => Formula::call(Function::Named(worse), [Formula::variable(old), Formula::variable(weight)]),
                }
            }
        };
        body.extend([Literal::Let(value, formula), Literal::Compare(within, Formula::variable(value), number(limit))]);
        if self.one_in(6) {
            body.push(Literal::Not(edge(self.base(), key, key)));
        }
        Rule {
            best: Some((1, self.is_greatest)).filter(|_| !self.one_in(4)),
            ..Rule::new(edge(head, key, value), body)
        }
    }

    /// A count or sum with a lower bound, mostly over the rule's own relation.
    fn threshold_rule(&mut self) -> Rule {
        let (head, e, f) = (self.upper(), self.base(), self.base());
        let read = if self.one_in(4) { self.upper() } else { head };
        let members = match self.rng.u8(..4) {
            0 => vec![reads(read, 0, 2), reads(f, 2, 1)],
            1 => vec![reads(f, 0, 2), reads(read, 2, 3)],
            2 => vec![reads(read, 2, 0)],
            _ => vec![reads(read, 2, 3), compare("<", 2, 1)],
        };
        let least = if self.one_in(3) { Formula::variable(1) } else { number(self.rng.i64(0..4)) };
        let name = ["count", "sum"][self.rng.usize(..2)];
        Rule::new(edge(head, 0, 1), vec![reads(e, 0, 1), Literal::AtLeast { name, target: 2, body: members, least }])
    }

    /// An aggregate over the members below, above or around an outer value.
    fn ranking_rule(&mut self) -> Rule {
        let (head, e) = (self.upper(), if self.one_in(2) { self.base() } else { self.rng.usize(..4) });
        let outer = if self.one_in(3) { head } else { self.base() };
        let mut members = vec![reads(e, [0, 2, 2][self.rng.usize(..3)], 3)];
        if self.one_in(4) {
            members.push(reads(self.base(), 3, 4));
        }
        let sides = self.rng.u8(..5);
        if sides < 3 {
            members.push(compare(["<", "<="][self.rng.usize(..2)], 3, 1));
        }
        if sides > 1 {
            let start = Formula::variable(1).infix('-', number(self.rng.i64(0..4)));
            members.push(Literal::Compare([">", ">="][self.rng.usize(..2)], Formula::variable(3), start));
        }
        let name = ["count", "count", "sum", "min", "max"][self.rng.usize(..5)];
        let target = if matches!(&members[0], Literal::Atom(atom) if atom.terms[0] == Term::Variable(2)) {
            self.rng.usize(2..4)
        } else {
            3
        };
        let mut body = vec![reads(outer, 0, 1)];
        if name == "count" && self.one_in(2) {
            body.push(Literal::Top { body: members, most: self.rng.i64(0..3) });
            return Rule::new(edge(head, 0, 1), body);
        }
        body.push(Literal::Aggregate { result: 5, name, target, body: members });
        Rule::new(edge(head, self.rng.usize(..2), 5), body)
    }

    /// A part of a hand-written equivalence.
    fn closing_rule(&mut self) -> Rule {
        let (head, e) = (if self.one_in(4) { self.upper() } else { 5 }, self.base());
        if self.one_in(4) {
            // All members of a group are equivalent. Relation 6 may read the equivalence, which makes a recursion.
            let groups = if self.one_in(2) { 6 } else { e };
            let mut body = vec![reads(groups, 2, 0), reads(groups, 2, 1)];
            body.extend(self.one_in(2).then(|| compare("!=", 0, 1)));
            return Rule::new(edge(4, 0, 1), body);
        }
        let body = match self.rng.u8(..8) {
            0..2 => vec![reads(head, 1, 0)],
            2..5 => vec![reads(head, 0, 2), reads(head, 2, 1)],
            5 => vec![reads(e, 1, 0)],
            _ => vec![reads(e, 0, 1)],
        };
        Rule::new(edge(head, 0, 1), body)
    }

    /// A join, negation or aggregate over a relation that may be an equivalence.
    fn reading_rule(&mut self) -> Rule {
        let (same, e, f) = (self.rng.usize(4..6), self.base(), self.base());
        let head = if self.one_in(3) { same } else { 6 };
        let aggregate = |name, body| Literal::Aggregate { result: 1, name, target: 3, body };
        let name = ["count", "count", "sum", "min"][self.rng.usize(..4)];
        let outside = Atom { relation: same, terms: vec![Term::Variable(1), Term::Any] };
        let body = match self.rng.u8(..if head == same { 3 } else { 10 }) {
            0 => vec![reads(e, 0, 2), reads(same, 2, 1)],
            1 => vec![reads(same, 2, 3), reads(e, 2, 0), reads(f, 3, 1)],
            2 => vec![reads(e, 0, 1), reads(same, 0, [1, 2][self.rng.usize(..2)])],
            3 => vec![reads(e, 0, 1), Literal::Not(edge(same, 0, 1))],
            4 => vec![reads(e, 0, 1), Literal::Not(outside)],
            5 => vec![reads(e, 0, 2), aggregate(name, vec![reads(same, 0, 3)])],
            6 => vec![reads(e, 0, 2), aggregate(name, vec![reads(same, 4, 3)])],
            7 => vec![reads(e, 0, 2), aggregate(name, vec![reads(f, 0, 4), reads(same, 3, 4)])],
            8 => vec![reads(e, 0, 2), aggregate(name, vec![reads(same, 2, 4), reads(f, 4, 3)])],
            _ => vec![reads(e, 0, 2), aggregate(name, vec![reads(f, 4, 3), Literal::Not(edge(same, 0, 3))])],
        };
        Rule::new(edge(head, 0, 1), body)
    }
}
