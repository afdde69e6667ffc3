//! Turns one rule into a chain of two-sided steps, whose results keep only the variables that are still needed.
//!
//! A literal runs as early as its variables allow, on a single atom before the join if it can. Only what may fail or
//! multiply rows waits, so that no guard or join is passed by a division.

use std::collections::BTreeSet;

use tidelog_dataflows::plan::{Id, Operand, Spread};

use super::derivation::{Derivation, Store};
use super::estimate::Sizes;
use super::flow::{Constants, Flow, Origin};
use super::guess::Guess;
use super::ids::Ids;
use super::order::{self, is_reluctant};
use crate::ir::{Atom, Comparison, Expression, Literal, Rule, Term, Variable};

/// An index keeps up to this many columns that its step does not need, so that other steps can share it.
const SPARE_COLUMNS: usize = 1;

/// A join that keeps less than this share of its larger side is cheaper than the private indexes of a triangle.
const NARROW: f64 = 0.25;

pub struct Chain<'a> {
    pub stores: &'a mut Ids<Store>,
    pub sizes: &'a Sizes,
    pub peers: usize,
    pub constants: Constants<'a>,
    /// Every store that the rule reads or writes.
    pub used: Vec<Id>,
    pub next_variable: Variable,
    /// The keys of the aggregate whose body is being planned, if that body starts from them.
    pub enclosing_keys: Vec<Variable>,
    /// The store of the head, if it is split so that its recursion needs no exchange.
    pub local: Option<Id>,
}

/// What is left to do of a body.
pub struct Rest {
    pub literals: Vec<Literal>,
    pub results: Vec<Variable>,
}

impl Rest {
    /// The variables that anything still needs, and `also`.
    pub fn needs(&self, also: impl IntoIterator<Item = Variable>) -> BTreeSet<Variable> {
        self.literals.iter().flat_map(Literal::variables).chain(self.results.iter().copied()).chain(also).collect()
    }

    fn take(&mut self, wanted: impl Fn(&Rest, &Literal) -> bool) -> Option<Literal> {
        let at = self.literals.iter().position(|literal| wanted(self, literal))?;
        Some(self.literals.remove(at))
    }

    fn take_atom(&mut self, atom: &Atom) {
        self.take(|_, literal| matches!(literal, Literal::Atom(other) if other == atom));
    }
}

impl Chain<'_> {
    /// The store of the head, and how the rule derives into it.
    pub fn rule(&mut self, rule: &Rule) -> (Id, Derivation) {
        let flow = self.body(None, &rule.body, rule.head.variables().collect());
        let output = rule.head.terms.iter().map(|term| flow.term(term, &mut self.constants)).collect();
        (self.store(Store::Named(rule.head.relation.clone(), rule.head.terms.len())), flow.derivation(output))
    }

    pub fn body(&mut self, start: Option<Flow>, body: &[Literal], results: Vec<Variable>) -> Flow {
        let mut rest =
            Rest { literals: body.iter().flat_map(|literal| self.split_equation(literal)).collect(), results };
        let mut atoms = self.order(start.as_ref(), &rest).into_iter().peekable();
        let mut flow = match start {
            Some(flow) => flow,
            None => match atoms.next() {
                Some(atom) => self.begin(&atom, &mut rest, &BTreeSet::new()),
                None => self.unit(),
            },
        };
        while let Some(atom) = atoms.next() {
            flow = self.settle(flow, &mut rest, &BTreeSet::new(), false);
            flow = self.prepare_for(flow, &atom, &mut rest);
            let bound: BTreeSet<Variable> = flow.bindings.keys().copied().collect();
            let right = self.begin(&atom, &mut rest, &bound);
            flow = match atoms.next_if(|third| closes_a_ring(&flow, &right, third)) {
                Some(third) => {
                    let third = self.begin(
                        &third,
                        &mut rest,
                        &bound.into_iter().chain(right.bindings.keys().copied()).collect(),
                    );
                    self.triangle([flow, right, third], &rest.needs([]))
                }
                None => self.join(flow, right, &rest.needs([])),
            };
        }
        self.settle(flow, &mut rest, &BTreeSet::new(), true)
    }

    /// `f(x) = g(y)` becomes two equations with a new variable, which can be the key of a join.
    fn split_equation(&mut self, literal: &Literal) -> Vec<Literal> {
        match literal {
            Literal::Compare(Comparison::Equal, a @ Expression::Call(..), b @ Expression::Call(..)) => {
                self.next_variable += 1;
                let both = Expression::Variable(self.next_variable - 1);
                [a, b].map(|side| Literal::Compare(Comparison::Equal, both.clone(), side.clone())).into()
            }
            other => vec![other.clone()],
        }
    }

    fn order(&self, start: Option<&Flow>, rest: &Rest) -> Vec<Atom> {
        let (mut atoms, mut others) = (Vec::new(), Vec::new());
        for literal in &rest.literals {
            match literal {
                Literal::Atom(atom) => {
                    atoms.push((atom, self.sizes.tested(atom, &rest.literals, self.constants.dictionary)))
                }
                other => others.push(other),
            }
        }
        let order = order::choose(start.map(|flow| &flow.guess), &atoms, &others, &rest.results);
        order.into_iter().map(|at| atoms[at].0.clone()).collect()
    }

    /// Scans an atom of the body, with all that can be done on it alone. Other flows hold the variables in `elsewhere`.
    fn begin(&mut self, atom: &Atom, rest: &mut Rest, elsewhere: &BTreeSet<Variable>) -> Flow {
        rest.take_atom(atom);
        let flow = self.scan(atom);
        self.settle(flow, rest, elsewhere, false)
    }

    /// Runs the literals that are ready: those that are cheap and of use by now, or at the end all.
    fn settle(&mut self, mut flow: Flow, rest: &mut Rest, elsewhere: &BTreeSet<Variable>, is_end: bool) -> Flow {
        loop {
            let ready = |literal: &Literal| {
                !matches!(literal, Literal::Atom(_)) && literal.is_ready(&|variable| flow.binds(variable))
            };
            let of_use = |rest: &Rest, literal: &Literal| {
                let unpacks = matches!(literal, Literal::Record { whole, .. } if flow.binds(*whole));
                let mut new = literal.variables().into_iter().filter(|&variable| !flow.binds(variable)).peekable();
                let others = rest.literals.iter().filter(|other| !std::ptr::eq(*other, literal));
                let wanted = |variable| {
                    elsewhere.contains(&variable) || others.clone().any(|other| other.variables().contains(&variable))
                };
                unpacks || new.peek().is_none() || new.any(wanted)
            };
            let cheap =
                |rest: &Rest, literal: &Literal| ready(literal) && !is_reluctant(literal) && of_use(rest, literal);
            let is_negation = |literal: &Literal| matches!(literal, Literal::Not(_));
            // A join can search by the inequalities that come first.
            let is_bound =
                |literal: &Literal| matches!(literal, Literal::Compare(Comparison::Less | Comparison::LessOrEqual, ..));
            let next = rest.take(|rest, literal| is_bound(literal) && cheap(rest, literal));
            let next = next.or_else(|| rest.take(|rest, literal| !is_negation(literal) && cheap(rest, literal)));
            let next = next.or_else(|| rest.take(cheap));
            let last = |rest: &mut Rest| {
                let aggregate = rest.take(|_, literal| ready(literal) && matches!(literal, Literal::Aggregate(_)));
                aggregate.or_else(|| rest.take(|_, literal| ready(literal)))
            };
            match next.or_else(|| if is_end { last(rest) } else { None }) {
                Some(literal) => flow = self.run(flow, &literal, rest, elsewhere),
                None => return flow,
            }
        }
    }

    /// Runs the reluctant literals that give values to variables of the atom to be joined next. If that join has a key
    /// anyway, a range of one of the atom's variables is left to be a test, by which the join can search.
    fn prepare_for(&mut self, mut flow: Flow, atom: &Atom, rest: &mut Rest) -> Flow {
        loop {
            let leads_there = |rest: &Rest, literal: &Literal| {
                let binds = |variable| flow.binds(variable);
                let is_test = matches!(literal, Literal::Range { variable, arguments }
                    if arguments.len() == 2 && atom.variables().any(|own| own == *variable));
                if is_test && atom.variables().any(binds)
                    || matches!(literal, Literal::Atom(_))
                    || !literal.is_ready(&binds)
                    || literal.variables().into_iter().all(binds)
                {
                    return false;
                }
                let mut bound = flow.bindings.keys().copied().chain(literal.variables()).collect();
                order::close(&mut bound, rest.literals.iter().filter(|other| !other.is_ready(&binds)));
                atom.variables().any(|variable| !binds(variable) && bound.contains(&variable))
            };
            let Some(literal) = rest.take(leads_there) else { return flow };
            flow = self.run(flow, &literal, rest, &BTreeSet::new());
            flow = self.settle(flow, rest, &BTreeSet::new(), false);
        }
    }

    fn run(&mut self, mut flow: Flow, literal: &Literal, rest: &Rest, elsewhere: &BTreeSet<Variable>) -> Flow {
        match literal {
            Literal::Not(atom) => {
                let guard = self.scan(atom);
                self.negate(flow, guard, &rest.needs(elsewhere.iter().copied()))
            }
            Literal::Aggregate(aggregate) => self.aggregate(flow, aggregate, rest),
            other => {
                flow.apply(other, &mut self.constants);
                flow
            }
        }
    }

    pub fn store(&mut self, store: Store) -> Id {
        self.used.push(self.stores.id(store));
        self.used[self.used.len() - 1]
    }

    fn unit(&mut self) -> Flow {
        Flow::new(Origin::Scan { source: self.store(Store::Unit), constants: Vec::new() }, [], Guess::one_row(), 0)
    }

    fn scan(&mut self, atom: &Atom) -> Flow {
        let source = self.store(Store::Named(atom.relation.clone(), atom.terms.len()));
        let mut constants = Vec::new();
        for (column, term) in atom.terms.iter().enumerate() {
            if let Term::Constant(value) = term {
                constants.push((column, self.constants.word(value)));
            }
        }
        let guess = self.sizes.of_atom(atom, self.constants.dictionary);
        let mut flow = Flow::new(Origin::Scan { source, constants }, atom.terms.iter().map(Term::variable), guess, 0);
        flow.is_distinct = !atom.terms.contains(&Term::Any);
        flow
    }

    /// Stores the distinct values of `variables` in any of `flows`, and scans them.
    pub fn keep(&mut self, flows: &[&Flow], variables: &[Variable]) -> Flow {
        let derivations = flows.iter().map(|flow| flow.derivation(flow.operands(variables))).collect();
        let source = self.store(Store::Substitutions(variables.len(), derivations));
        let mut guess = flows[0].guess.clone();
        guess.project(|variable| variables.contains(&variable));
        let lag = flows.iter().filter(|flow| flow.lag > 0).map(|flow| flow.lag + 1).max().unwrap_or(0);
        Flow::new(Origin::Scan { source, constants: Vec::new() }, variables.iter().copied().map(Some), guess, lag)
    }

    /// A scan with at least the variables that pass `needed`.
    pub fn as_scan(&mut self, flow: Flow, needed: impl Fn(Variable) -> bool) -> Flow {
        if flow.is_scan() { flow } else { self.keep(&[&flow], &flow.variables(needed)) }
    }

    /// One side of a join as a scan, and the columns of its index: the key, then the others with their variables.
    fn side(
        &mut self,
        flow: Flow,
        key: &[Variable],
        needed: &BTreeSet<Variable>,
    ) -> (Flow, Vec<(Operand, Option<Variable>)>) {
        let is_kept = |variable| key.contains(&variable) || needed.contains(&variable);
        let is_carried = |variable| !key.contains(&variable) && needed.contains(&variable);
        // A side that only asks whether a match exists would multiply the other by its number of matches.
        let repeats = !flow.is_distinct || flow.bindings.keys().any(|&variable| !is_kept(variable));
        let flow = match repeats && flow.variables(is_carried).is_empty() {
            true => self.keep(&[&flow], &flow.variables(is_kept)),
            false => self.as_scan(flow, is_kept),
        };
        let column = |variable: Variable| (flow.bindings[&variable], Some(variable));
        let mut columns: Vec<_> = key.iter().copied().chain(flow.variables(is_carried)).map(column).collect();
        let is_spare = |open: &Operand| columns.iter().all(|(used, _)| used != open);
        let spare: Vec<Operand> = flow.open_columns().into_iter().flatten().filter(is_spare).collect();
        if spare.len() <= SPARE_COLUMNS {
            columns.extend(spare.into_iter().map(|operand| (operand, None)));
            columns[key.len()..].sort();
        }
        (flow, columns)
    }

    pub fn join(&mut self, left: Flow, right: Flow, needed: &BTreeSet<Variable>) -> Flow {
        let larger = if left.guess.size > right.guess.size { &left } else { &right };
        let key = larger.variables(|variable| left.binds(variable) && right.binds(variable));
        let [(left, left_columns), (right, right_columns)] = [left, right].map(|flow| self.side(flow, &key, needed));
        let is_local = |own: &Flow, other: &Flow| {
            matches!(own.origin, Origin::Scan { source, .. } if Some(source) == self.local) && !other.guess.is_doubtful
        };
        let spreads = match [is_local(&left, &right), is_local(&right, &left)] {
            [true, false] if self.peers > 1 => [Spread::InPlace, Spread::Everywhere],
            [false, true] if self.peers > 1 => [Spread::Everywhere, Spread::InPlace],
            _ => self.spreads([&left.guess, &right.guess], &key),
        };
        let scan = |flow: &Flow, columns: &[(Operand, _)]| flow.scan(columns.iter().map(|column| column.0).collect());
        let sides = [(scan(&left, &left_columns), spreads[0]), (scan(&right, &right_columns), spreads[1])];
        let columns = left_columns.iter().chain(&right_columns[key.len()..]).map(|column| column.1);
        let origin = Origin::Join { sides, key: key.len(), negates: false };
        Flow::new(origin, columns, left.guess.join(&right.guess), left.lag.max(right.lag))
    }

    /// Copies the smaller side to every worker if that moves fewer rows, or if the key would not spread the work.
    fn spreads(&self, sides: [&Guess; 2], key: &[Variable]) -> [Spread; 2] {
        let (smaller, peers) = (usize::from(sides[1].size < sides[0].size), self.peers as f64);
        let is_uneven = |side: &&Guess| {
            let values: f64 = key.iter().filter_map(|variable| side.distinct.get(variable)).product();
            values < 16.0 * peers || key.iter().all(|variable| side.hot.contains_key(variable))
        };
        let mut spreads = [Spread::ByKey; 2];
        if self.peers > 1 && (sides[smaller].size * peers <= sides[1 - smaller].size || sides.iter().any(is_uneven)) {
            (spreads[smaller], spreads[1 - smaller]) = (Spread::Everywhere, Spread::InPlace);
        }
        spreads
    }

    /// The rows of `flow` that no row of the scan `guard` matches.
    pub fn negate(&mut self, flow: Flow, guard: Flow, needed: &BTreeSet<Variable>) -> Flow {
        let key = guard.variables(|variable| flow.binds(variable));
        let flow = self.as_scan(flow, |variable| key.contains(&variable) || needed.contains(&variable));
        let carried = flow.variables(|variable| !key.contains(&variable) && needed.contains(&variable));
        let columns = [&key[..], &carried].concat();
        let spreads = match self.spreads([&flow.guess, &guard.guess], &key) {
            spreads @ [_, Spread::Everywhere] => spreads,
            _ if key.is_empty() && self.peers > 1 => [Spread::InPlace, Spread::Everywhere],
            _ => [Spread::ByKey; 2],
        };
        let sides = [(flow.scan(flow.operands(&columns)), spreads[0]), (guard.scan(guard.operands(&key)), spreads[1])];
        Flow::new(
            Origin::Join { sides, key: key.len(), negates: true },
            columns.into_iter().map(Some),
            flow.guess,
            flow.lag,
        )
    }

    fn triangle(&mut self, flows: [Flow; 3], needed: &BTreeSet<Variable>) -> Flow {
        let mut variables = Vec::new();
        for variable in flows.iter().flat_map(|flow| flow.variables(|_| true)) {
            let is_shared = flows.iter().filter(|flow| flow.binds(variable)).count() > 1;
            if (is_shared || needed.contains(&variable)) && !variables.contains(&variable) {
                variables.push(variable);
            }
        }
        let mut flows = flows.map(|flow| self.as_scan(flow, |variable| variables.contains(&variable)));
        let guess = flows[0].guess.join(&flows[1].guess).join(&flows[2].guess);
        // The first side is the one that is not copied to every worker.
        flows.sort_by(|a, b| b.guess.size.total_cmp(&a.guess.size));
        let sides = flows.each_ref().map(|flow| {
            let registers: Vec<usize> = (0..variables.len()).filter(|&at| flow.binds(variables[at])).collect();
            (flow.scan(registers.iter().map(|&at| flow.bindings[&variables[at]]).collect()), registers)
        });
        let lag = flows.iter().map(|flow| flow.lag).max().unwrap_or(0);
        Flow::new(Origin::Triangle(sides), variables.into_iter().map(Some), guess, lag)
    }
}

/// Whether each two of the three share a variable that the third lacks. Joining any two first could then yield far more
/// rows than all three do, unless those two narrow each other down.
fn closes_a_ring(first: &Flow, second: &Flow, third: &Atom) -> bool {
    let in_third = |variable| third.variables().any(|other| other == variable);
    let narrows = first.guess.join(&second.guess).size < NARROW * first.guess.size.max(second.guess.size);
    !narrows
        && first.bindings.keys().any(|&variable| second.binds(variable) && !in_third(variable))
        && third.variables().any(|variable| first.binds(variable) && !second.binds(variable))
        && third.variables().any(|variable| second.binds(variable) && !first.binds(variable))
}
