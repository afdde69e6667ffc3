//! Queries with parameters, and pages of their answers.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use crate::check::Program;
use crate::model::ir::{Query, Term};
use crate::model::print::Exact;
use crate::syntax::batch::parse_atom;
use crate::syntax::tree::Form;
use crate::{Error, ErrorKind, Facts, Value};

/// A query for [`Snapshot::ask`](crate::Snapshot::ask).
#[derive(Clone, Debug)]
pub struct Question {
    atom: String,
    parameters: Vec<(String, Value)>,
    pub(super) after: Option<Vec<Value>>,
    pub(super) limit: Option<usize>,
}

/// The facts that match a [`Question`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// The facts, sorted.
    pub facts: Facts,
    /// Whether the question's limit has left out any.
    pub has_more: bool,
}

impl Question {
    /// Asks for all facts that match an atom such as `may_read(who, thing)`.
    pub fn new(atom: impl Into<String>) -> Question {
        Question { atom: atom.into(), parameters: Vec::new(), after: None, limit: None }
    }

    /// Gives a value to a variable of the atom. A value is never read as program text, so it needs no quoting.
    pub fn bind(mut self, variable: impl Into<String>, value: impl Into<Value>) -> Question {
        self.parameters.push((variable.into(), value.into()));
        self
    }

    /// Asks only for the facts that sort after `fact`, which need not hold.
    pub fn after(self, fact: Vec<Value>) -> Question {
        Question { after: Some(fact), ..self }
    }

    /// Asks only for the first `count` facts.
    pub fn limit(self, count: usize) -> Question {
        Question { limit: Some(count), ..self }
    }

    pub(super) fn is_paged(&self) -> bool {
        self.after.is_some() || self.limit.is_some()
    }

    /// The answer, given sorted facts that include it and, if there is one, the fact that follows it.
    pub(super) fn page(&self, facts: Facts) -> Answer {
        if self.is_paged() { self.page_of(&facts) } else { Answer { facts, has_more: false } }
    }

    pub(super) fn page_of(&self, facts: &Facts) -> Answer {
        let (mut start, mut high) = (0, facts.len());
        while let Some(after) = self.after.as_ref().filter(|_| start < high) {
            let middle = start.midpoint(high);
            (start, high) =
                if facts.get(middle).as_ref() <= Some(after) { (middle + 1, high) } else { (start, middle) };
        }
        let end = self.limit.map_or(facts.len(), |limit| start.saturating_add(limit).min(facts.len()));
        Answer { facts: facts.part(start..end), has_more: end < facts.len() }
    }

    /// The atom as text, with each parameter written in the place of its variable.
    pub(in crate::engine) fn to_text(&self, program: &Program) -> Result<String, Error> {
        let query = resolve(std::slice::from_ref(self), program)?.remove(0);
        let (mut text, atom) = (self.atom.clone(), parse_atom(&self.atom, program.query_syntax())?);
        for (argument, term) in atom.arguments.iter().zip(&query.terms).rev() {
            if let (Form::Variable(_), Term::Constant(value)) = (&argument.form, term) {
                text.replace_range(argument.place.span.clone(), &Exact(value).to_string());
            }
        }
        Ok(text)
    }
}

/// The query that each question stands for. Equal atoms are parsed once.
pub fn resolve(questions: &[Question], program: &Program) -> Result<Vec<Query>, Error> {
    let mut parsed = FxHashMap::default();
    let resolve = |question| {
        let Question { atom, parameters, after, .. }: &Question = question;
        let (query, variables) = &*match parsed.entry(atom) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(program.parse_query_with_names(atom)?),
        };
        let mut query = query.clone();
        for (name, value) in parameters {
            let mut columns = (0..variables.len()).filter(|&at| variables[at].as_deref() == Some(name)).peekable();
            if columns.peek().is_none() {
                let cause = format!("the query `{}` has no variable `{name}` to give a value to", atom.trim());
                return Err(Error::new(ErrorKind::Program, cause));
            }
            for column in columns {
                query.terms[column] = Term::Constant(program.fit(&query.relation, column, value)?);
            }
        }
        if let Some(after) = after.as_ref().filter(|after| after.len() != query.terms.len()) {
            let cause = format!("`after` has {} values, and a row has {}", after.len(), query.terms.len());
            return Err(Error::new(ErrorKind::Usage, cause));
        }
        Ok(query)
    };
    questions.iter().map(resolve).collect()
}
