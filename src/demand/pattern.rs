//! Which columns a query or a call binds, and the relations and rule by which a query is asked.

use std::collections::BTreeSet;
use std::fmt;

use tidelog_dataflows::values::{Dictionary, Rows, Word};

use crate::model::ir::{Atom, Effect, Literal, Name, Query, Rule, Term, Value};

/// For each column, whether it is bound. It prints as one letter a column, `b` for bound and `f` for free.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pattern(pub Vec<bool>);

impl Pattern {
    pub fn is_free(&self) -> bool {
        !self.0.contains(&true)
    }

    /// Whether this pattern binds fewer columns than `other`, and none that `other` leaves free.
    pub fn subsumes(&self, other: &Pattern) -> bool {
        self != other && self.0.iter().zip(&other.0).all(|(own, other)| !own || *other)
    }

    /// Picks from `terms`, which has one term for each column, those of the bound columns if `bound`, or else those of
    /// the free columns.
    pub fn select(&self, terms: &[Term], bound: bool) -> Vec<Term> {
        terms.iter().zip(&self.0).filter(|(_, is_bound)| **is_bound == bound).map(|(term, _)| term.clone()).collect()
    }

    /// The reverse of [`Pattern::select`].
    pub fn merge(&self, bound: &[Term], free: &[Term]) -> Vec<Term> {
        let mut sides = [free.iter(), bound.iter()];
        self.0.iter().filter_map(|&is_bound| sides[usize::from(is_bound)].next().cloned()).collect()
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|&bound| f.write_str(if bound { "b" } else { "f" }))
    }
}

/// Who asks a query. Each kind has seeds and views of its own, and only those of standing queries are visible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Asker {
    Once,
    Watch,
    Standing,
}

/// A query without its constants. All queries of one shape share their rules, and differ in one base fact.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shape {
    pub relation: Name,
    pub pattern: Pattern,
    /// For each column, the first column that has the same variable, which may be the column itself.
    firsts: Vec<usize>,
    asker: Asker,
}

impl Shape {
    pub fn of(query: &Query, is_standing: bool) -> Shape {
        let pattern = Pattern(query.terms.iter().map(|term| matches!(term, Term::Constant(_))).collect());
        let first = |(column, term): (usize, &Term)| match term {
            Term::Variable(_) => query.terms.iter().position(|other| other == term).unwrap_or(column),
            _ => column,
        };
        Shape {
            relation: query.relation.clone(),
            pattern,
            firsts: query.terms.iter().enumerate().map(first).collect(),
            asker: if is_standing { Asker::Standing } else { Asker::Once },
        }
    }

    pub fn watched(query: &Query) -> Shape {
        Shape { asker: Asker::Watch, ..Shape::of(query, false) }
    }

    pub fn is_asked_once(&self) -> bool {
        self.asker == Asker::Once
    }

    pub fn is_standing(&self) -> bool {
        self.asker == Asker::Standing
    }

    /// The shapes of the standing `queries`. Queries of one shape are mostly neighbours in the sorted set, so skipping
    /// equal neighbours first leaves few shapes to build, even for thousands of queries.
    pub fn of_standing(queries: &BTreeSet<Query>) -> BTreeSet<Shape> {
        let are_alike = |(a, b): (&Term, &Term)| matches!((a, b), (Term::Constant(_), Term::Constant(_))) || a == b;
        let mut firsts: Vec<&Query> = queries.iter().collect();
        firsts.dedup_by(|a, b| a.relation == b.relation && a.terms.iter().zip(&b.terms).all(are_alike));
        firsts.into_iter().map(|query| Shape::of(query, true)).collect()
    }

    pub fn arity(&self) -> usize {
        self.firsts.len()
    }

    fn repeats(&self) -> impl Iterator<Item = (usize, usize)> {
        self.firsts.iter().copied().enumerate().filter(|(column, first)| column != first)
    }

    /// Whether every fact of the relation matches.
    pub fn is_whole(&self) -> bool {
        self.pattern.is_free() && self.repeats().next().is_none()
    }

    /// Whether a row that has the constants also has equal columns wherever the query repeats a variable.
    pub fn fits<T: PartialEq>(&self, row: &[T]) -> bool {
        self.repeats().all(|(column, first)| row[column] == row[first])
    }

    /// The relation whose base facts are the constants of the queries.
    pub fn seed(&self) -> Name {
        let repeats: String = self.repeats().map(|(column, first)| format!("#{}is{}", column + 1, first + 1)).collect();
        let role = match self.asker {
            Asker::Once => "once",
            Asker::Watch => "watches",
            Asker::Standing => "asked",
        };
        format!("{}#{role}#{}{repeats}", self.relation, self.pattern).into()
    }

    /// The relation of the facts that match.
    pub fn view(&self) -> Name {
        let role = match self.asker {
            Asker::Once => "answer",
            Asker::Watch => "watched",
            Asker::Standing => "view",
        };
        format!("{}#{role}", self.relation).into()
    }

    /// The rule that derives the view, such as `tc#view(x, y) :- tc#asked#bf(x), tc(x, y).`
    pub fn rule(&self) -> Rule {
        let terms: Vec<Term> = self.firsts.iter().copied().map(Term::Variable).collect();
        let seed = Atom { relation: self.seed(), terms: self.pattern.select(&terms, true) };
        let body = [seed, Atom { relation: self.relation.clone(), terms: terms.clone() }].map(Literal::Atom).into();
        Rule {
            head: Atom { relation: self.view(), terms },
            body,
            effect: Effect::Derive,
            variables: column_names(self.arity()),
            origin: None,
        }
    }
}

pub fn constants(query: &Query) -> impl Iterator<Item = (usize, &Value)> {
    query.terms.iter().enumerate().filter_map(|(column, term)| Some((column, term.constant()?)))
}

/// The seed relation of a query, and the one base fact in it by which the query is asked.
pub fn seed(query: &Query, is_standing: bool, dictionary: &Dictionary) -> (Name, Rows) {
    let words: Vec<Word> = constants(query).map(|(_, value)| dictionary.word(value)).collect();
    (Shape::of(query, is_standing).seed(), Rows { width: words.len(), len: 1, words })
}

/// The names `x1`, `x2` and so on, for the variables of a rule that tidelog makes up.
pub fn column_names(count: usize) -> Vec<Name> {
    (1..=count).map(|column| format!("x{column}").into()).collect()
}
