//! What a program asks to see: outputs, sizes and standing queries.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::catalog::Catalog;
use super::lower::lower;
use super::{fault, warning};
use crate::model::error::{Error, ErrorKind};
use crate::model::ir::{Literal, Name, Query, Term};
use crate::model::schema::FileOptions;
use crate::syntax::tree::{Atom, Clause, Formula, Mention, Statement};

#[derive(Clone, Debug, Default)]
pub struct Requests {
    pub files: Vec<(Name, FileOptions)>,
    /// The relations in `files`, each as its first `.output` names it.
    pub outputs: BTreeMap<Name, Mention>,
    pub printsizes: Vec<Name>,
    pub queries: BTreeSet<Query>,
    /// Each query as it was written.
    pub written: BTreeMap<Query, Arc<Atom>>,
    /// Whether anything was ever asked for. Dropping the last request does not bring the default outputs back.
    pub ever: bool,
}

impl Requests {
    /// Adds or drops a request. `this` is copied only if it changes.
    pub fn change(
        this: &mut Arc<Self>,
        insert: bool,
        statement: &Statement,
        catalog: &Catalog,
        warnings: &mut Vec<Error>,
    ) -> Result<(), Error> {
        let mut absent = |place, what: &str| warnings.push(warning(place, format!("there is no such {what} to drop")));
        match statement {
            Statement::Output(relation, options) => {
                let (file, known) =
                    ((relation.name.clone(), options.clone()), this.outputs.contains_key(&relation.name));
                if insert && !(known && this.files.contains(&file)) {
                    let this = Arc::make_mut(this);
                    this.outputs.entry(relation.name.clone()).or_insert_with(|| relation.clone());
                    this.files.push(file);
                } else if !insert && known {
                    let this = Arc::make_mut(this);
                    this.outputs.remove(&relation.name);
                    this.files.retain(|(name, _)| *name != relation.name);
                } else if !insert {
                    absent(&relation.place, "`.output`");
                }
            }
            Statement::PrintSize(relation) => {
                match (this.printsizes.iter().position(|name| *name == relation.name), insert) {
                    (None, true) => Arc::make_mut(this).printsizes.push(relation.name.clone()),
                    (Some(at), false) => drop(Arc::make_mut(this).printsizes.remove(at)),
                    (None, false) => absent(&relation.place, "`.printsize`"),
                    (Some(_), true) => {}
                }
            }
            Statement::Query(atom) => {
                let query = lower_query(atom, catalog)?;
                match (this.queries.contains(&query), insert) {
                    (false, true) => Arc::make_mut(this).add_query(query, Arc::new(atom.clone())),
                    (true, false) => {
                        let this = Arc::make_mut(this);
                        this.queries.remove(&query);
                        this.written.remove(&query);
                    }
                    (false, false) => absent(&atom.place, "query"),
                    (true, true) => {}
                }
            }
            _ => *this = Arc::new(Requests { ever: true, ..Requests::default() }),
        }
        if insert && !this.ever {
            Arc::make_mut(this).ever = true;
        }
        Ok(())
    }

    fn add_query(&mut self, query: Query, written: Arc<Atom>) {
        self.queries.insert(query.clone());
        self.written.insert(query, written);
    }

    /// Types the queries again, after declarations have changed.
    pub fn retype(&mut self, catalog: &Catalog) -> Result<(), Error> {
        self.queries.clear();
        for written in std::mem::take(&mut self.written).into_values() {
            self.add_query(lower_query(&written, catalog)?, written);
        }
        Ok(())
    }

    pub fn relations(&self) -> impl Iterator<Item = &Name> {
        self.outputs.keys().chain(&self.printsizes).chain(self.queries.iter().map(|query| &query.relation))
    }

    pub fn write(&self, line: &mut dyn FnMut(&dyn Display)) {
        self.files
            .iter()
            .for_each(|(name, options)| line(&Statement::Output(self.outputs[name].clone(), options.clone())));
        self.printsizes.iter().for_each(|name| line(&format_args!(".printsize {name}")));
        self.written.values().for_each(|atom| line(&format_args!("?- {atom}.")));
    }
}

pub fn lower_query(atom: &Atom, catalog: &Catalog) -> Result<Query, Error> {
    let head = Atom {
        relation: Mention { name: "#query".into(), ..atom.relation.clone() },
        arguments: Vec::new(),
        place: atom.place.clone(),
    };
    let clause = Clause { head, dominator: None, body: vec![Formula::Atom(atom.clone())], place: atom.place.clone() };
    let body = lower(&clause, catalog, false)?.rules.pop().map(|rule| rule.body).unwrap_or_default();
    if body.iter().any(|literal| matches!(literal, Literal::Record { .. })) {
        let error = Error::new(ErrorKind::Unsupported, "a query with variables inside a record is not supported");
        return Err(error.at(&atom.place, "").note("write a rule that takes the record apart, and query its head"));
    }
    let Ok([Literal::Atom(mut query)]) = <[_; 1]>::try_from(body) else {
        return Err(fault(&atom.place, "each argument of a query must be a variable, `_`, or have a constant value"));
    };
    let (all, mut numbers) = (Vec::from_iter(query.variables()), FxHashMap::default());
    for term in &mut query.terms {
        if let Term::Variable(variable) = *term {
            let (next, repeated) = (numbers.len(), all.iter().filter(|&&other| other == variable).count() > 1);
            *term = if repeated { Term::Variable(*numbers.entry(variable).or_insert(next)) } else { Term::Any };
        }
    }
    Ok(query)
}
