//! Which columns a query or a call binds, and the relations and rule by which a query is asked.

use std::collections::BTreeSet;
use std::fmt;

use tidelog_dataflows::values::{Dictionary, Rows, Word};

use crate::model::ir::{Atom, Effect, Literal, Name, Query, Rule, Term, Value};

/// For each column, whether it is bound. It prints as `bf`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pattern(pub Vec<bool>);

impl Pattern {
    pub fn is_free(&self) -> bool {
        !self.0.contains(&true)
    }

    /// Whether it binds fewer columns than `other`, and none that `other` leaves free.
    pub fn subsumes(&self, other: &Pattern) -> bool {
        self != other && self.0.iter().zip(&other.0).all(|(own, other)| !own || *other)
    }

    /// Of one term for each column, those that are `bound`, or those that are free.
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

/// A query without its constants. All queries of one shape share their rules, and differ in one base fact.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shape {
    pub relation: Name,
    pub pattern: Pattern,
    /// For each column, the first one with the same variable.
    firsts: Vec<usize>,
    /// A query that is asked once has a view of its own, which is not visible.
    pub is_standing: bool,
    /// So have the queries that are watched.
    is_watched: bool,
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
            is_standing,
            is_watched: false,
        }
    }

    pub fn watched(query: &Query) -> Shape {
        Shape { is_watched: true, ..Shape::of(query, false) }
    }

    pub fn is_asked_once(&self) -> bool {
        !self.is_standing && !self.is_watched
    }

    pub fn is_view_of_watches(relation: &str) -> bool {
        relation.ends_with("#watched")
    }

    /// What sets the names of its seed and its view apart from those of other askers.
    fn roles(&self) -> [&str; 2] {
        match (self.is_standing, self.is_watched) {
            (true, _) => ["asked", "view"],
            (_, true) => ["watches", "watched"],
            _ => ["once", "answer"],
        }
    }

    /// Sorted queries of one shape are mostly neighbours, so thousands of them make few shapes to merge.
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
        format!("{}#{}#{}{repeats}", self.relation, self.roles()[0], self.pattern).into()
    }

    /// The relation of the facts that match.
    pub fn view(&self) -> Name {
        format!("{}#{}", self.relation, self.roles()[1]).into()
    }

    /// `tc#view(x, y) :- tc#asked#bf(x), tc(x, y).`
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

/// The one base fact by which a query is asked, and its relation.
pub fn seed(query: &Query, is_standing: bool, dictionary: &Dictionary) -> (Name, Rows) {
    let words: Vec<Word> = constants(query).map(|(_, value)| dictionary.word(value)).collect();
    (Shape::of(query, is_standing).seed(), Rows { width: words.len(), len: 1, words })
}

/// Names of variables for a rule of tidelog's own.
pub fn column_names(count: usize) -> Vec<Name> {
    (1..=count).map(|column| format!("x{column}").into()).collect()
}
