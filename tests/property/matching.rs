//! The oracle's matches of a body, by nested loops in the order in which it was made.

use std::cell::Cell;
use std::collections::BTreeSet;

use crate::functions::{call, ord};
use crate::model::{Atom, Database, Datum, Fact, Formula, Literal, Rule, Term, facts_of};

/// The value of each variable that has one, by its number.
pub type Bindings = Vec<Option<Datum>>;

/// A few programs in a thousand have products that would take nested loops hours.
const MAX_STEPS: usize = 2_000_000;
thread_local!(static STEPS: Cell<usize> = const { Cell::new(0) });

pub fn restart() {
    STEPS.set(0);
}

/// Whether the work since [`restart`] was cut short, so that its result means nothing.
pub fn gave_up() -> bool {
    STEPS.get() > MAX_STEPS
}

pub fn matches(query: &Atom, fact: &Fact) -> bool {
    query.relation == fact.0 && unify(&query.terms, &fact.1, &Bindings::new()).is_some()
}

/// What a rule derives in one step.
pub fn heads(rule: &Rule, facts: &Database) -> Database {
    let head = |found: Bindings| (rule.head.relation, rule.head.terms.iter().map(|term| value(term, &found)).collect());
    solve(&rule.body, Bindings::new(), facts).into_iter().map(head).collect()
}

/// Whether a subsumptive clause has `lesser` dominated by `greater`.
pub fn dominates(rule: &Rule, greater: &Fact, lesser: &Fact, facts: &Database) -> bool {
    let dominator = rule.dominator.as_ref().expect("a subsumptive clause");
    let both =
        unify(&rule.head.terms, &lesser.1, &Bindings::new()).and_then(|own| unify(&dominator.terms, &greater.1, &own));
    greater != lesser && both.is_some_and(|both| !solve(&rule.body, both, facts).is_empty())
}

fn value(term: &Term, bindings: &Bindings) -> Datum {
    match term {
        Term::Variable(variable) => bindings[*variable].clone().expect("a bound variable"),
        Term::Constant(datum) => datum.clone(),
        Term::Any => unreachable!("a wildcard has no value"),
    }
}

fn number(term: &Term, bindings: &Bindings) -> i64 {
    if let Datum::Number(number) = value(term, bindings) { number } else { unreachable!("the programs are typed") }
}

/// `None` if it is undefined.
fn compute(formula: &Formula, bindings: &Bindings) -> Option<Datum> {
    match formula {
        Formula::Term(term) => Some(value(term, bindings)),
        Formula::Call(function, arguments) => {
            call(*function, &arguments.iter().map(|argument| compute(argument, bindings)).collect::<Option<Vec<_>>>()?)
        }
    }
}

fn unify(terms: &[Term], data: &[Datum], bindings: &Bindings) -> Option<Bindings> {
    let differs = |(term, datum): (&Term, &Datum)| match term {
        Term::Variable(variable) => matches!(bindings.get(*variable), Some(Some(bound)) if bound != datum),
        Term::Constant(constant) => constant != datum,
        Term::Any => false,
    };
    STEPS.set(STEPS.get() + 1);
    if terms.iter().zip(data).any(differs) {
        return None;
    }
    let mut bindings = bindings.clone();
    for (term, datum) in terms.iter().zip(data) {
        if let Term::Variable(variable) = *term {
            bindings.resize(bindings.len().max(variable + 1), None);
            if bindings[variable].get_or_insert(datum.clone()) != datum {
                return None;
            }
        }
    }
    Some(bindings)
}

fn solve(body: &[Literal], start: Bindings, facts: &Database) -> BTreeSet<Bindings> {
    let step =
        |all: BTreeSet<Bindings>, literal| all.iter().flat_map(|bindings| extend(literal, bindings, facts)).collect();
    body.iter().fold(BTreeSet::from([start]), step)
}

fn extend(literal: &Literal, bindings: &Bindings, facts: &Database) -> Vec<Bindings> {
    let lookup = |atom: &Atom| -> Vec<Bindings> {
        facts_of(facts, atom.relation).filter_map(|(_, data)| unify(&atom.terms, data, bindings)).collect()
    };
    let when = |holds: bool| if holds { vec![bindings.clone()] } else { Vec::new() };
    let bind = |variable: usize, data: Vec<Datum>| {
        data.into_iter().filter_map(|datum| unify(&[Term::Variable(variable)], &[datum], bindings)).collect()
    };
    match literal {
        _ if gave_up() => Vec::new(),
        Literal::Atom(atom) => lookup(atom),
        Literal::Not(atom) => when(lookup(atom).is_empty()),
        Literal::Compare(sign, a, b) => {
            when(compute(a, bindings).zip(compute(b, bindings)).is_some_and(|(a, b)| match *sign {
                "=" => a == b,
                "!=" => a != b,
                "<" => a < b,
                "<=" => a <= b,
                ">" => a > b,
                _ => a >= b,
            }))
        }
        Literal::Either(alternatives) => {
            when(alternatives.iter().any(|tests| !solve(tests, bindings.clone(), facts).is_empty()))
        }
        Literal::Let(result, formula) => bind(*result, compute(formula, bindings).into_iter().collect()),
        Literal::Unpack(whole, a, b) => {
            let Some(Datum::Pair(number, text)) = bindings[*whole].clone() else {
                unreachable!("the programs are typed")
            };
            unify(&[a.clone(), b.clone()], &[Datum::Number(number), Datum::Symbol(text)], bindings)
                .into_iter()
                .collect()
        }
        Literal::Range(result, end) => {
            let end = number(end, bindings) % 4;
            bind(*result, (0..end.abs()).map(|step| Datum::Number(step * end.signum())).collect())
        }
        Literal::Aggregate { result, name, target, body } => {
            let members = solve(body, bindings.clone(), facts);
            let numbers = members.iter().map(|member| number(&Term::Variable(*target), member));
            let whole = match *name {
                "count" => Some(members.len() as i64),
                "sum" => Some(numbers.fold(0, i64::wrapping_add)),
                "min" => numbers.min(),
                _ => numbers.max(),
            };
            bind(*result, whole.map(|whole| Datum::Number(whole % 5)).into_iter().collect())
        }
        Literal::AtLeast { name, target, body, least } => {
            let members = solve(body, bindings.clone(), facts);
            let weight = |member| if *name == "count" { 1 } else { number(&Term::Variable(*target), member) };
            when(Some(Datum::Number(members.iter().map(weight).sum())) >= compute(least, bindings))
        }
        Literal::Top { body, most } => when(solve(body, bindings.clone(), facts).len() as i64 <= *most),
        Literal::LeastOrd { result, target, atom } => {
            let least = lookup(atom).iter().map(|member| ord(&value(&Term::Variable(*target), member))).min();
            bind(*result, least.map(Datum::Number).into_iter().collect())
        }
        Literal::Counter(_) => unreachable!("the oracle numbers the matches in a relation of their own"),
    }
}
