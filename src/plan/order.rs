//! The order of the atoms of a body: greedy from each possible start, keeping the cheapest.
//!
//! An atom that shares no variable with those before it is taken only when no other is left. Ties are broken by the atoms
//! themselves, so the order in which a body is written hardly matters.
//!
//! The size of a recursion is little more than a guess, and one that is too high would favour joining all other atoms
//! first, at any price. So each order is also priced as if such relations were no larger than the others, and both prices
//! count in proportion to the rows that the body then has to read anyway.

use std::collections::BTreeSet;

use super::guess::Guess;
use crate::ir::{Atom, Comparison, Expression, Functor, Literal, Value, Variable};

/// With more atoms than this, only the smallest are tried as a start.
const STARTS: usize = 8;
/// What storing and indexing a row costs, in matches.
const STORING: f64 = 4.0;

/// Whether a literal is better left until the joins and guards that do not need it are done: it may fail, or multiply rows.
pub fn is_reluctant(literal: &Literal) -> bool {
    fn may_fail(expression: &Expression) -> bool {
        let Expression::Call(functor, arguments) = expression else { return false };
        let divides_safely = matches!(functor, Functor::Divide | Functor::Remainder)
            && matches!(&arguments[1], Expression::Constant(divisor) if ![Value::Number(0), Value::Unsigned(0)].contains(divisor));
        functor.is_partial() && !divides_safely || arguments.iter().any(may_fail)
    }
    match literal {
        Literal::Compare(_, a, b) => may_fail(a) || may_fail(b),
        Literal::Range { .. } | Literal::Aggregate(_) => true,
        _ => false,
    }
}

/// Adds to `bound` all that `literals` other than atoms can compute from it.
pub fn close<'a>(bound: &mut BTreeSet<Variable>, literals: impl Iterator<Item = &'a Literal> + Clone) {
    let binders = literals.filter(|literal| !matches!(literal, Literal::Atom(_) | Literal::Not(_)));
    let binders = binders
        .filter(|literal| !matches!(literal, Literal::Compare(comparison, ..) if *comparison != Comparison::Equal));
    loop {
        let before = bound.len();
        for literal in binders.clone() {
            if literal.is_ready(&|variable| bound.contains(&variable)) {
                bound.extend(literal.variables());
            }
        }
        if bound.len() == before {
            return;
        }
    }
}

/// Positions in `atoms`. `start` is what is known before any of them, `others` are the remaining literals, and `results`
/// the variables wanted at the end.
pub fn choose(
    start: Option<&Guess>,
    atoms: &[(&Atom, Guess)],
    others: &[&Literal],
    results: &[Variable],
) -> Vec<usize> {
    let wanted = others.iter().flat_map(|literal| literal.variables()).chain(results.iter().copied()).collect();
    let body = |most: f64| {
        let guess = |guess: &Guess| widen(&guess.at_most(most), others, false);
        let guesses: Vec<Guess> = atoms.iter().map(|(_, atom)| guess(atom)).collect();
        let mut sorted: Vec<usize> = (0..atoms.len()).collect();
        sorted.sort_by(|&a, &b| guesses[a].size.total_cmp(&guesses[b].size).then_with(|| atoms[a].0.cmp(atoms[b].0)));
        Body { start, guesses, sorted, others, wanted: &wanted }
    };
    let sure = Guess::largest_sure(atoms.iter().map(|(_, guess)| guess));
    let sure = sure.filter(|&most| atoms.len() > 2 && atoms.iter().any(|(_, guess)| guess.size > most));
    let bodies: Vec<Body> = [f64::MAX].into_iter().chain(sure).map(body).collect();

    let tries = if atoms.len() > 4 * STARTS || atoms.len() <= 2 && others.is_empty() { 1 } else { STARTS };
    let mut best: Option<(f64, Vec<usize>)> = None;
    for (at, body) in bodies.iter().enumerate() {
        let firsts = body.sorted.chunks(1).take(tries).filter(|_| start.is_none());
        for first in firsts.chain(start.map(|_| &[][..])) {
            let (own, order) = body.complete(first);
            let elsewhere = bodies.iter().enumerate().filter(|(other, _)| *other != at);
            let cost = own + elsewhere.map(|(_, other)| other.complete(&order).0).sum::<f64>();
            best = best.filter(|best| best.0 <= cost).or(Some((cost, order)));
        }
    }
    best.map_or(Vec::new(), |(_, order)| order)
}

/// Adds the variables that `others` compute, with or without the `reluctant` ones.
fn widen(guess: &Guess, others: &[&Literal], reluctant: bool) -> Guess {
    let mut bound: BTreeSet<Variable> = guess.distinct.keys().copied().collect();
    close(&mut bound, others.iter().copied().filter(|literal| reluctant || !is_reluctant(literal)));
    let mut guess = guess.clone();
    bound.into_iter().for_each(|variable| guess.bind(variable));
    guess
}

/// A body under one assumption about the sizes of its atoms.
struct Body<'a> {
    start: Option<&'a Guess>,
    guesses: Vec<Guess>,
    /// The atoms, smallest first.
    sorted: Vec<usize>,
    others: &'a [&'a Literal],
    wanted: &'a BTreeSet<Variable>,
}

impl Body<'_> {
    /// The order that begins with `given` and goes on greedily, and its cost for each row of the atoms.
    fn complete(&self, given: &[usize]) -> (f64, Vec<usize>) {
        let (guesses, others) = (&self.guesses, self.others);
        let mut order = Vec::from(&given[..usize::from(self.start.is_none())]);
        let mut so_far = self.start.unwrap_or_else(|| &guesses[given[0]]).clone();
        let mut left: Vec<usize> = self.sorted.iter().copied().filter(|atom| !order.contains(atom)).collect();
        let mut cost = 0.0;
        while !left.is_empty() {
            let touches = |so_far: &Guess, atom: usize| {
                let variables = &guesses[atom].distinct;
                variables.is_empty() || variables.keys().any(|variable| so_far.distinct.contains_key(variable))
            };
            let eager = widen(&so_far, others, false);
            so_far = if left.iter().any(|&atom| touches(&eager, atom)) { eager } else { widen(&so_far, others, true) };
            let any_touches = left.iter().any(|&atom| touches(&so_far, atom));
            let is_candidate = |atom: &&usize| match given.get(order.len()) {
                Some(next) => *atom == next,
                None => !any_touches || touches(&so_far, **atom),
            };
            let priced = left.iter().filter(is_candidate).take(4 * STARTS).map(|&atom| {
                let mut joined = so_far.join(&guesses[atom]);
                let matches = joined.size;
                let later = |variable| {
                    left.iter().any(|&other| other != atom && guesses[other].distinct.contains_key(&variable))
                };
                joined.project(|variable| self.wanted.contains(&variable) || later(variable));
                (matches + if left.len() > 1 { STORING * joined.size } else { 0.0 }, atom, joined)
            });
            let (price, atom, joined) = priced.min_by(|a, b| a.0.total_cmp(&b.0)).expect("an atom is left");
            // A cross product that another start avoids must lose, however small its sides seem today.
            cost += if any_touches { price } else { 1e6 * price };
            so_far = joined;
            order.push(atom);
            left.retain(|&other| other != atom);
        }
        (cost / guesses.iter().map(|guess| guess.size).sum::<f64>().max(1.0), order)
    }
}
