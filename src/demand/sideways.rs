//! Sideways information passing: orders a body so that each call can use the variables that are bound before it.
//!
//! A value that a functor computes from the demand alone, and not from facts, is not passed into a recursive call. Such
//! a value need not be in any fact, so `p(x) :- p(x + 1), …` would ask for ever greater numbers although `p` is finite.

use std::collections::BTreeSet;

use super::pattern::Pattern;
use crate::model::ir::{Atom, Comparison, Expression, Literal, Term, Variable, may_fail_or_multiply};
use crate::sizes::Guess;

/// An atom waits if it has this many times more matches than another that could be taken.
const WASTEFUL: f64 = 16.0;
/// Following each of this many starting points on its own is still cheap.
const FEW: f64 = 64.0;

/// What is known of the variables of a body at some point in its order.
#[derive(Clone, Default)]
pub struct Known {
    pub bound: BTreeSet<Variable>,
    /// The bound variables whose values are in facts, or are computed from such values alone.
    grounded: BTreeSet<Variable>,
    /// The bound variables whose values were computed from the demand, and so need not be in any fact.
    invented: BTreeSet<Variable>,
    /// The variables of the demand, followed by those of each atom that has been taken since.
    sources: Vec<BTreeSet<Variable>>,
    /// A guess of how many rows one demand has led to.
    rows: f64,
}

impl Known {
    pub fn from_demand(variables: impl IntoIterator<Item = Variable>) -> Known {
        let bound: BTreeSet<Variable> = variables.into_iter().collect();
        Known { sources: vec![bound.clone()], bound, rows: 1.0, ..Known::default() }
    }

    /// The position in `sources` of the first one that has all the variables which `pattern` binds in `atom`. The
    /// demand is at position 0. With such a source there are no more questions than it has facts. Without one there may
    /// be as many as pairs of facts.
    pub fn source_of(&self, atom: &Atom, pattern: &Pattern) -> Option<usize> {
        let variables: BTreeSet<Variable> =
            pattern.select(&atom.terms, true).iter().filter_map(Term::variable).collect();
        self.sources.iter().position(|source| variables.is_subset(source))
    }

    /// Whether one demand leads to few calls of `atom`.
    pub fn asks_few(&self, atom: &Atom) -> bool {
        let is_given = |variable| !self.grounded.contains(&variable) || self.sources[0].contains(&variable);
        self.rows <= FEW || atom.variables().all(is_given)
    }

    fn matches(&self, guess: &Guess) -> f64 {
        guess.matches(|variable| self.bound.contains(&variable))
    }

    pub fn learn(&mut self, literal: &Literal, guess: impl Fn(&Atom) -> Guess) {
        let variables = literal.variables();
        let (inputs, new): (Vec<Variable>, Vec<Variable>) =
            variables.iter().partition(|variable| self.bound.contains(variable));
        let only_copies = match literal {
            Literal::Compare(Comparison::Equal, Expression::Variable(_), Expression::Variable(_)) => true,
            Literal::Record { whole, .. } => self.bound.contains(whole),
            _ => false,
        };
        if let Literal::Atom(atom) = literal {
            self.rows *= self.matches(&guess(atom));
            self.grounded.extend(&variables);
            self.sources.push(variables.iter().copied().collect());
        } else if inputs.iter().all(|input| self.grounded.contains(input)) {
            self.grounded.extend(&new);
        } else if !only_copies || inputs.iter().any(|input| self.invented.contains(input)) {
            self.invented.extend(&new);
        }
        self.bound.extend(new);
    }

    pub fn pattern(&self, atom: &Atom, is_recursive: bool) -> Pattern {
        let is_safe = |variable: &Variable| {
            !is_recursive || self.grounded.contains(variable) || !self.invented.contains(variable)
        };
        let is_bound = |term: &Term| match term {
            Term::Variable(variable) => self.bound.contains(variable) && is_safe(variable),
            Term::Constant(_) => true,
            Term::Any => false,
        };
        Pattern(atom.terms.iter().map(is_bound).collect())
    }

    /// The position of the literal to take next. Unless they are wasteful, atoms that need no demand go first.
    pub fn choose(
        &self,
        rest: &[Literal],
        needs_demand: impl Fn(&Atom) -> bool,
        guess: impl Fn(&Atom) -> Guess,
    ) -> usize {
        let is_bound = |variable| self.bound.contains(&variable);
        let is_ready = |literal: &Literal| !matches!(literal, Literal::Atom(_)) && literal.is_ready(&is_bound);
        let is_of_use = |at: usize| {
            let new: Vec<Variable> = rest[at].variables().into_iter().filter(|&variable| !is_bound(variable)).collect();
            let mut others =
                rest.iter().enumerate().filter(|&(other, _)| other != at).flat_map(|(_, other)| other.variables());
            new.is_empty() || others.any(|variable| new.contains(&variable))
        };
        let ready = || (0..rest.len()).filter(|&at| is_ready(&rest[at]));
        if let Some(at) = ready().find(|&at| !may_fail_or_multiply(&rest[at]) && is_of_use(at)) {
            return at;
        }
        // A recursion may be guessed far too large, and must not wait for the other atoms for that reason alone. So
        // doubtful guesses are capped at the largest sure one.
        let guesses = Vec::from_iter(rest.iter().flat_map(Literal::atoms).map(|(atom, _)| guess(atom)));
        let sure = Guess::largest_sure(guesses.iter());
        let guess = |atom| guess(atom).at_most(sure.unwrap_or(f64::MAX));
        let atoms = rest.iter().enumerate().filter_map(|(at, literal)| {
            let Literal::Atom(atom) = literal else { return None };
            let bound = self.pattern(atom, false).0.into_iter().filter(|&bound| bound).count();
            let matches = self.matches(&guess(atom));
            let is_joined = atom.variables().any(is_bound) || atom.variables().next().is_none();
            Some(Candidate { at, is_joined, bound, matches, needs_demand: needs_demand(atom) })
        });
        // First keep the atoms that are best linked to what is bound, and of those the ones that are not wasteful.
        let mut candidates = Vec::from_iter(atoms);
        let best_link = candidates.iter().map(Candidate::link).max();
        candidates.retain(|atom| Some(atom.link()) == best_link);
        let least = candidates.iter().map(|atom| atom.matches).fold(f64::MAX, f64::min);
        candidates.retain(|atom| atom.matches <= WASTEFUL * least);
        // Then prefer one that needs no demand, one with more bound columns, and the first as written.
        match candidates.iter().max_by_key(|atom| (!atom.needs_demand, atom.bound, std::cmp::Reverse(atom.at))) {
            Some(atom) if atom.is_joined => atom.at,
            Some(atom) => {
                let binds = |&at: &usize| is_of_use(at) && !rest[at].variables().into_iter().all(is_bound);
                ready().find(binds).unwrap_or(atom.at)
            }
            None => ready().next().expect("a safe rule has a literal that is ready"),
        }
    }
}

/// An atom that could come next in a body.
struct Candidate {
    at: usize,
    /// Whether it has a bound variable, or has no variables, and so makes no cross product.
    is_joined: bool,
    /// How many of its columns are bound.
    bound: usize,
    /// About how many facts it offers for each substitution.
    matches: f64,
    needs_demand: bool,
}

impl Candidate {
    /// A joined atom is better than any other, and one with a bound column is better than one with none.
    fn link(&self) -> (bool, bool) {
        (self.is_joined, self.bound > 0)
    }
}
