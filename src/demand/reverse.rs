//! Turns a closure round: rewrites a right-linear closure as a left-linear one, which grows from its bound columns and
//! carries them on unchanged.
//!
//! `p(x, z) :- e(x, y), c(y), p(y, z).` with the exit `p(x, z) :- e(x, z).` holds the paths of `e` whose inner nodes
//! pass `c`. So does `p(x, z) :- p(x, y), c(y), e(y, z).` From any number of starting points, this second form stores
//! only facts of `p`, and asks no question at the nodes that it passes.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::factor::{self, Kind};
use super::pattern::Pattern;
use crate::model::ir::{Atom, Expression, Literal, Rule, Term, Variable};

type Renaming = BTreeMap<Variable, Variable>;

/// The left-linear form of each of a relation's rules, or `None` unless all can be turned round. The relation must have
/// no base facts.
pub fn reverse(rules: &[&Arc<Rule>], pattern: &Pattern) -> Option<Vec<Arc<Rule>>> {
    let kinds = factor::classify(rules, pattern)?;
    let mut exits = rules.iter().zip(&kinds).filter(|(_, kind)| matches!(kind, Kind::Exit)).map(|(rule, _)| *rule);
    let exit = exits.next().filter(|_| exits.next().is_none())?;
    let turn = |(rule, kind): (&&Arc<Rule>, &Kind)| {
        let (call, tests) = match *kind {
            Kind::Exit => return Some(Arc::clone(rule)),
            Kind::LeftLinear(_) => return None,
            Kind::RightLinear(call) => {
                let (renaming, tests) = match_exit_in_step(rule, call, exit, pattern)?;
                let via = side(atom_at(rule, call), pattern, true)?;
                let is_free =
                    |variable: Variable| via.contains(&variable) || !renaming.values().any(|&used| used == variable);
                (call, tests.iter().flat_map(Literal::variables).all(is_free).then_some(tests)?)
            }
            Kind::Closure => {
                let is_second =
                    |&at: &usize| side(atom_at(rule, at), pattern, false) == side(&rule.head, pattern, false);
                ((0..2).find(is_second)?, Vec::new())
            }
        };
        let [from, via, to] = [(&rule.head, true), (atom_at(rule, call), true), (&rule.head, false)]
            .map(|(atom, bound)| side(atom, pattern, bound));
        let (from, via, to, mut turned) = (from?, via?, to?, Rule::clone(rule));
        let mut renaming = ends(exit, pattern, &via, &to)?;
        for variable in exit.body.iter().flat_map(Literal::variables) {
            renaming.entry(variable).or_insert_with(|| turned.fresh_variable("step"));
        }
        let terms = |variables: &[Variable]| Vec::from_iter(variables.iter().copied().map(Term::Variable));
        let so_far = Atom { relation: rule.head.relation.clone(), terms: pattern.merge(&terms(&from), &terms(&via)) };
        let step: Vec<Literal> = exit.body.iter().map(|literal| renamed(literal, &renaming)).collect::<Option<_>>()?;
        turned.body = [vec![Literal::Atom(so_far)], tests, step].concat();
        Some(Arc::new(turned))
    };
    rules.iter().zip(&kinds).map(turn).collect()
}

/// Whether each right-linear step is also an exit. Whatever a starting point then reaches is an answer too, so
/// factoring stores at most twice the relation, however many the starting points are.
pub fn steps_are_exits(rules: &[&Arc<Rule>], kinds: &[Kind], pattern: &Pattern) -> bool {
    let exits = || rules.iter().zip(kinds).filter(|(_, kind)| matches!(kind, Kind::Exit));
    rules.iter().zip(kinds).all(|(rule, kind)| match *kind {
        Kind::RightLinear(call) => exits().any(|(exit, _)| match_exit_in_step(rule, call, exit, pattern).is_some()),
        _ => true,
    })
}

fn atom_at(rule: &Rule, at: usize) -> &Atom {
    let Literal::Atom(atom) = &rule.body[at] else { unreachable!("a call is an atom") };
    atom
}

/// The bound or the free columns of an atom, if they are all variables.
fn side(atom: &Atom, pattern: &Pattern, bound: bool) -> Option<Vec<Variable>> {
    pattern.select(&atom.terms, bound).iter().map(Term::variable).collect()
}

/// The renaming that maps the bound columns of the exit's head to the variables `from`, and its free columns to `to`.
fn ends(exit: &Rule, pattern: &Pattern, from: &[Variable], to: &[Variable]) -> Option<Renaming> {
    let (bound, free) = (side(&exit.head, pattern, true)?, side(&exit.head, pattern, false)?);
    let mut renaming = Renaming::new();
    let fits = bound.len() == from.len() && free.len() == to.len();
    let mut pairs = bound.iter().zip(from).chain(free.iter().zip(to));
    (fits && pairs.all(|(&own, &other)| !renaming.contains_key(&own) && pair(&mut renaming, own, other)))
        .then_some(renaming)
}

/// Maps `own` to `other` in `renaming`. Returns false if the renaming would then not be one-to-one.
fn pair(renaming: &mut Renaming, own: Variable, other: Variable) -> bool {
    match renaming.get(&own) {
        Some(&known) => known == other,
        None => !renaming.values().any(|&used| used == other) && renaming.insert(own, other).is_none(),
    }
}

/// Finds the body of `exit` within a right-linear rule, whose recursive atom is at position `call`. Returns the
/// renaming of the exit's variables, and the rule's other literals without the recursive atom.
fn match_exit_in_step(rule: &Rule, call: usize, exit: &Rule, pattern: &Pattern) -> Option<(Renaming, Vec<Literal>)> {
    let mut renaming =
        ends(exit, pattern, &side(&rule.head, pattern, true)?, &side(atom_at(rule, call), pattern, true)?)?;
    let mut rest = rule.body.clone();
    rest.remove(call);
    let (atoms, others): (Vec<&Literal>, _) = exit.body.iter().partition(|literal| matches!(literal, Literal::Atom(_)));
    for literal in atoms.into_iter().chain(others) {
        // The first literal that fits is taken, without backtracking. A missed match only forgoes the rewrite.
        let fit = |other: &Literal| {
            let mut wider = renaming.clone();
            let pairs =
                literal.variables().into_iter().zip(other.variables()).all(|(own, other)| pair(&mut wider, own, other));
            (pairs && renamed(literal, &wider).as_ref() == Some(other)).then_some(wider)
        };
        let at;
        (at, renaming) = rest.iter().enumerate().find_map(|(at, other)| Some((at, fit(other)?)))?;
        rest.remove(at);
    }
    Some((renaming, rest))
}

/// Applies `renaming` to a literal. Returns `None` for an aggregate, or if the renaming lacks a variable.
fn renamed(literal: &Literal, renaming: &Renaming) -> Option<Literal> {
    fn expression(own: &Expression, renaming: &Renaming) -> Option<Expression> {
        Some(match own {
            Expression::Variable(variable) => Expression::Variable(*renaming.get(variable)?),
            Expression::Constant(_) => own.clone(),
            Expression::Call(functor, arguments) => Expression::Call(*functor, expressions(arguments, renaming)?),
        })
    }
    fn expressions(own: &[Expression], renaming: &Renaming) -> Option<Vec<Expression>> {
        own.iter().map(|one| expression(one, renaming)).collect()
    }
    let term =
        |term: &Term| term.variable().map_or(Some(term.clone()), |own| renaming.get(&own).copied().map(Term::Variable));
    let terms = |terms: &[Term]| terms.iter().map(term).collect::<Option<Vec<Term>>>();
    let atom = |atom: &Atom| Some(Atom { relation: atom.relation.clone(), terms: terms(&atom.terms)? });
    Some(match literal {
        Literal::Atom(own) => Literal::Atom(atom(own)?),
        Literal::Not(own) => Literal::Not(atom(own)?),
        Literal::Compare(comparison, a, b) => {
            Literal::Compare(*comparison, expression(a, renaming)?, expression(b, renaming)?)
        }
        Literal::Record { whole, branch, fields } => {
            Literal::Record { whole: *renaming.get(whole)?, branch: branch.clone(), fields: terms(fields)? }
        }
        Literal::Range { variable, arguments } => {
            Literal::Range { variable: *renaming.get(variable)?, arguments: expressions(arguments, renaming)? }
        }
        Literal::Aggregate(_) => return None,
    })
}
