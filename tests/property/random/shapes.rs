//! The shapes of rules that rewrites and the planner look for, which chance alone would rarely give.

use super::{Random, Scope};
use crate::model::{Atom, Formula, Function, Kind, Literal, Rule, Term};

pub fn edge(relation: usize, from: usize, to: usize) -> Atom {
    Atom { relation, terms: vec![Term::Variable(from), Term::Variable(to)] }
}

pub fn compare(sign: &'static str, a: usize, b: usize) -> Literal {
    Literal::Compare(sign, Formula::variable(a), Formula::variable(b))
}

impl Random {
    /// Three relations of two numbers, from the lowest to the highest. They may be the same.
    fn graphs(&mut self) -> [usize; 3] {
        let graphs: Vec<usize> =
            (0..self.relations.len()).filter(|&at| self.relations[at] == [Kind::Number; 2]).collect();
        let mut picks = [0; 3].map(|_| graphs[self.rng.usize(..graphs.len())]);
        picks.sort_unstable();
        picks
    }

    /// Closures, and tests for whether a smaller or other value exists.
    pub(super) fn graph_rule(&mut self) -> Rule {
        let [e, f, p] = self.graphs();
        let bodies = [
            vec![(e, 0, 1)],
            vec![(e, 0, 1)],
            vec![(e, 0, 2), (p, 2, 1)],
            vec![(p, 0, 2), (e, 2, 1)],
            vec![(p, 0, 2), (p, 2, 1)],
            vec![(e, 2, 0), (p, 2, 3), (f, 3, 1)],
            vec![(e, 2, 3), (p, 2, 0), (p, 3, 1)],
            vec![(e, 0, 1), (p, 1, 2), (f, 2, 0)],
        ];
        if self.one_in(10) {
            let test = compare(["!=", "<", ">="][self.rng.usize(..3)], 2, 1);
            let witness = Literal::Atom(edge(e, [0, 3][self.rng.usize(..2)], 2));
            return Rule::new(edge(p, 0, 1), vec![Literal::Atom(edge(f, 0, 1)), witness, test]);
        }
        let body = bodies[self.rng.usize(..bodies.len())].iter();
        Rule::new(edge(p, 0, 1), body.map(|&(relation, from, to)| Literal::Atom(edge(relation, from, to))).collect())
    }

    /// A ring of three to six atoms, now and then with a chord.
    pub(super) fn ring(&mut self) -> Rule {
        let ([e, f, p], length) = (self.graphs(), self.rng.usize(3..=6));
        let mut pairs: Vec<[usize; 2]> = (0..length).map(|at| [at, (at + 1) % length]).collect();
        if length > 3 && self.one_in(3) {
            pairs.insert(2, [0, 2]);
        }
        let special = self.rng.usize(..2 * length);
        let atom = |(at, mut ends): (usize, [usize; 2])| {
            self.rng.shuffle(&mut ends);
            Literal::Atom(edge(if at == special { p } else { [e, e, f][self.rng.usize(..3)] }, ends[0], ends[1]))
        };
        let body = pairs.into_iter().enumerate().map(atom).collect();
        Rule::new(edge(p, 0, self.rng.usize(..length)), body)
    }

    /// Five to eight connected atoms, with wildcards and with variables that the head does not need.
    pub(super) fn long_rule(&mut self) -> Rule {
        let (relation, mut scope, mut body) = (self.relation().max(self.relation()), Scope::new(), Vec::new());
        for _ in 0..self.rng.usize(5..=8) {
            // An empty relation would end every match, and the low ones have most facts.
            let read =
                if self.one_in(2) { self.graphs()[0] } else { self.relation().min(self.relation()).min(relation) };
            let (kinds, before) = (self.relations[read].clone(), scope.clone());
            let link = self.rng.usize(..kinds.len().max(1));
            let term = |(column, kind): (usize, Kind)| match self.rng.u8(..8) {
                _ if column == link && before.iter().any(|(_, other)| *other == kind) => self.bound(kind, &before),
                0 => self.known(kind, &before),
                1..4 => Term::Any,
                _ => Term::Variable(self.fresh(kind, &mut scope)),
            };
            body.push(Literal::Atom(Atom { relation: read, terms: kinds.into_iter().enumerate().map(term).collect() }));
        }
        if self.one_in(3) {
            body.extend(self.tests(&scope));
        }
        Rule::new(self.head(relation, &scope), body)
    }

    /// Two atoms that little but comparisons relate.
    pub(super) fn comparing_rule(&mut self) -> Rule {
        let (relation, mut scope) = (self.relation().max(self.relation()), Scope::new());
        let first = self.relation().min(self.relation());
        let second = if self.one_in(2) { first } else { self.relation().min(self.relation()) };
        let mut body = vec![Literal::Atom(self.open_atom(first, &mut scope))];
        let other =
            if self.one_in(3) { self.atom(second, &mut scope, true) } else { self.open_atom(second, &mut scope) };
        body.push(Literal::Atom(other));
        body.extend(self.tests(&scope));
        Rule::new(self.head(relation, &scope), body)
    }

    /// Picks the facts whose symbol or pair has the least `ord` in its group.
    pub(super) fn representative(&mut self) -> Rule {
        let (relation, read, mut scope) = (self.relation().max(self.relation()), self.relation(), Scope::new());
        let outer = self.open_atom(read.min(relation.saturating_sub(1)), &mut scope);
        let Some(column) = scope.iter().position(|(_, kind)| matches!(kind, Kind::Symbol | Kind::Pair)) else {
            return self.comparing_rule();
        };
        let [target, result] = [0, 1].map(|after| scope.len() + after);
        let mut atom = outer.clone();
        atom.terms.iter_mut().filter(|_| self.rng.u8(..3) > 0).for_each(|term| *term = Term::Any);
        atom.terms[column] = Term::Variable(target);
        let is_least =
            Literal::Compare("=", Formula::call(Function::Ord, [Term::Variable(column)]), Formula::variable(result));
        Rule::new(
            self.head(relation, &scope),
            vec![Literal::Atom(outer), Literal::LeastOrd { result, target, atom }, is_least],
        )
    }

    /// The dominating fact agrees in some columns, and is compared in others. Two facts may dominate each other.
    pub(super) fn subsumption(&mut self) -> Rule {
        let (relation, mut scope) = (if self.one_in(3) { self.relation() } else { self.graphs()[2] }, Scope::new());
        let head = self.open_atom(relation, &mut scope);
        let (mut dominator, mut body) = (head.clone(), Vec::new());
        let (always, graph) = (self.rng.usize(..scope.len().max(1)), self.graphs()[self.rng.usize(..2)]);
        for (own, kind) in scope.clone() {
            if own == always || self.one_in(4) {
                let other = self.fresh(kind, &mut scope);
                dominator.terms[own] = Term::Variable(other);
                body.push(match kind {
                    Kind::Pair => compare("!=", other, own),
                    Kind::Number if self.one_in(5) => Literal::Atom(edge(graph, other, own)),
                    _ => compare(["<", "<", "<=", ">", "!="][self.rng.usize(..5)], other, own),
                });
            } else if self.one_in(6) {
                dominator.terms[own] = Term::Any;
            }
        }
        if body.is_empty() { self.graph_rule() } else { Rule { dominator: Some(dominator), ..Rule::new(head, body) } }
    }

    /// The order of the variables, by which the matches are numbered, is the same wherever one starts to read.
    pub(super) fn counting_rule(&mut self) -> Rule {
        let [e, f, p] = self.graphs();
        let mut body = vec![Literal::Atom(edge([e, p][self.rng.usize(..2)], 0, 1))];
        body.extend(self.one_in(2).then(|| Literal::Atom(edge(f, 1, 2))));
        let result = body.len() + 1;
        body.push(Literal::Counter(result));
        Rule::new(edge(p, 0, result), body)
    }

    /// None, one or several choice domains for each relation.
    pub fn domains(&mut self) -> Vec<(usize, Vec<usize>)> {
        let mut domains = Vec::new();
        for relation in (0..self.relations.len()).filter(|_| self.has_effects).collect::<Vec<_>>() {
            let arity = self.relations[relation].len();
            for _ in 0..[0, 0, 0, 0, 1, 1, 2][self.rng.usize(..7)].min(arity) {
                let mut columns = Vec::from_iter(0..arity);
                self.rng.shuffle(&mut columns);
                columns.truncate(self.rng.usize(1..arity.max(2)));
                domains.push((relation, columns));
            }
        }
        domains
    }

    /// An atom with a new variable in each column.
    fn open_atom(&mut self, relation: usize, scope: &mut Scope) -> Atom {
        let kinds = self.relations[relation].clone();
        Atom { relation, terms: kinds.into_iter().map(|kind| Term::Variable(self.fresh(kind, scope))).collect() }
    }
}
