//! Evaluation from scratch, by nested loops until nothing changes. It shares no code with tidelog.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Atom, Datum, Function, Literal, Rule, Term};

pub type Fact = (usize, Vec<Datum>);
pub type Database = BTreeSet<Fact>;
type Bindings = BTreeMap<usize, Datum>;

/// A few programs in a thousand have products that would take nested loops hours.
const MAX_STEPS: usize = 2_000_000;
thread_local!(static STEPS: Cell<usize> = const { Cell::new(0) });

/// Whether the last evaluation was cut short, so that its result means nothing.
pub fn gave_up() -> bool {
    STEPS.get() > MAX_STEPS
}

/// All facts, or `None` if the rules are not stratified.
pub fn evaluate(rules: &[Rule], base: &Database, relations: usize) -> Option<Database> {
    STEPS.set(0);
    let (strata, mut facts) = (stratify(rules, relations)?, base.clone());
    for stratum in 0..=relations {
        loop {
            let mut new = Vec::new();
            for rule in rules.iter().filter(|rule| strata[rule.head.relation] == stratum) {
                let head = |bindings: Bindings| rule.head.terms.iter().map(|term| value(term, &bindings)).collect();
                new.extend(
                    solve(&rule.body, Bindings::new(), &facts)
                        .into_iter()
                        .map(|found| (rule.head.relation, head(found))),
                );
            }
            let before = facts.len();
            facts.extend(new);
            if facts.len() == before {
                break;
            }
        }
    }
    Some(facts)
}

pub fn matches(query: &Atom, fact: &Fact) -> bool {
    query.relation == fact.0 && unify(&query.terms, &fact.1, &Bindings::new()).is_some()
}

fn stratify(rules: &[Rule], relations: usize) -> Option<Vec<usize>> {
    fn least(body: &[Literal], strata: &[usize]) -> Option<usize> {
        let of_literal = |literal: &Literal| match literal {
            Literal::Atom(atom) => Some(strata[atom.relation]),
            Literal::Not(atom) => Some(strata[atom.relation] + 1),
            Literal::Aggregate { body, .. } => least(body, strata).map(|stratum| stratum + 1),
            _ => None,
        };
        body.iter().filter_map(of_literal).max()
    }
    let mut strata = vec![0; relations];
    while let Some(rule) = rules.iter().find(|rule| least(&rule.body, &strata) > Some(strata[rule.head.relation])) {
        strata[rule.head.relation] += 1;
        if strata[rule.head.relation] > 3 * relations {
            return None;
        }
    }
    let used: BTreeSet<usize> = strata.iter().copied().collect();
    Some(strata.iter().map(|stratum| used.range(..stratum).count()).collect())
}

fn value(term: &Term, bindings: &Bindings) -> Datum {
    match term {
        Term::Variable(variable) => bindings[variable].clone(),
        Term::Constant(datum) => datum.clone(),
        Term::Any => unreachable!("a wildcard has no value"),
    }
}

fn number(term: &Term, bindings: &Bindings) -> i64 {
    if let Datum::Number(number) = value(term, bindings) { number } else { unreachable!("the programs are typed") }
}

fn unify(terms: &[Term], data: &[Datum], bindings: &Bindings) -> Option<Bindings> {
    let differs = |(term, datum): (&Term, &Datum)| match term {
        Term::Variable(variable) => bindings.get(variable).is_some_and(|bound| bound != datum),
        Term::Constant(constant) => constant != datum,
        Term::Any => false,
    };
    STEPS.set(STEPS.get() + 1);
    if terms.iter().zip(data).any(differs) {
        return None;
    }
    let mut bindings = bindings.clone();
    for (term, datum) in terms.iter().zip(data) {
        if matches!(term, Term::Variable(variable) if bindings.entry(*variable).or_insert(datum.clone()) != datum) {
            return None;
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
        let own = facts.range((atom.relation, Vec::new())..(atom.relation + 1, Vec::new()));
        own.filter_map(|(_, data)| unify(&atom.terms, data, bindings)).collect()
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
            let order = value(a, bindings).cmp(&value(b, bindings));
            when(match *sign {
                "=" => order.is_eq(),
                "!=" => order.is_ne(),
                "<" => order.is_lt(),
                _ => order.is_ge(),
            })
        }
        Literal::Let(result, function, a, b) => {
            let datum = match (function, value(a, bindings), value(b, bindings)) {
                (Function::Sum, Datum::Number(a), Datum::Number(b)) => Some(Datum::Number((a + b) % 4)),
                (Function::Quotient, Datum::Number(a), Datum::Number(b)) => {
                    a.checked_div(b).map(|whole| Datum::Number(whole % 4))
                }
                (Function::Splice, Datum::Symbol(a), Datum::Symbol(b)) => {
                    Some(Datum::Symbol((a + &b).chars().take(2).collect()))
                }
                (Function::Pack, Datum::Number(a), Datum::Symbol(b)) => Some(Datum::Pair(a, b)),
                _ => unreachable!("the programs are typed"),
            };
            bind(*result, datum.into_iter().collect())
        }
        Literal::Copy(result, term) => bind(*result, vec![value(term, bindings)]),
        Literal::Unpack(whole, a, b) => {
            let Datum::Pair(number, text) = bindings[whole].clone() else { unreachable!("the programs are typed") };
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
                "sum" => Some(numbers.sum()),
                "min" => numbers.min(),
                _ => numbers.max(),
            };
            bind(*result, whole.map(|whole| Datum::Number(whole % 5)).into_iter().collect())
        }
    }
}
