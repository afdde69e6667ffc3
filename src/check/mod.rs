//! Turns the syntax tree into checked rules.
//!
//! A [`Program`] is a value: applying a batch gives a new one or an error, so a rejected batch has nothing to undo.
//! Each clause goes through `normalize`, `scope`, `infer`, `subtypes`, `lower`, `inline` and `finish` on its own. The
//! result is cached until a declaration or inline relation that the clause names changes. `link` then puts the rules
//! together, and adds the *plumbing*: the rules that `eqrel`, choice and the like stand for.

mod absent;
mod apply;
mod bound;
mod catalog;
mod clauses;
mod closure;
mod components;
mod conform;
mod counters;
mod declarations;
mod draft;
mod edits;
mod filters;
mod finish;
#[cfg(test)]
mod fuzz;
mod infer;
mod inline;
mod link;
mod literals;
mod lower;
mod monotone;
mod names;
mod normalize;
mod plumbing;
mod requests;
mod rule_sets;
mod scope;
mod selection;
mod signatures;
mod strata;
mod subsumption;
mod subtypes;
#[cfg(test)]
mod tests;
mod trend;
mod unify;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use self::catalog::Catalog;
use self::clauses::Entry;
use self::declarations::Declarations;
use self::inline::Inlines;
pub(crate) use self::plumbing::given;
use self::requests::Requests;
use crate::model::error::{Error, ErrorKind, Place};
use crate::model::facts::Facts;
use crate::model::ir::{Name, Query, Rule, Value};
use crate::model::names::{is_made_up, user_name};
use crate::model::print::joined;
use crate::model::schema::{Column, FileOptions, Schema, Type};
use crate::syntax::Syntax;
use crate::syntax::batch::{Batch, parse_atom};
use crate::syntax::rule_sets::{INCONSISTENT, PRAGMA, SHARED, is_built_in};
use crate::syntax::tree::{Form, Qualifier, Statement};
use crate::{Options, formats};

/// Checks a program as an engine's only batch, without reading its data files. Returns the warnings.
///
/// ```
/// use tidelog::{Batch, Options};
///
/// let program = Batch::program("unsafe.dl", "edge(1, 2).\npath(x, z) :- edge(x, y).")?;
/// let error = tidelog::check(program, &Options::default()).unwrap_err();
/// assert_eq!((error.line(), error.message()), (Some(2), "the variable `z` is not bound"));
/// # Ok::<(), tidelog::Error>(())
/// ```
pub fn check(program: Batch, options: &Options) -> Result<Vec<Error>, Error> {
    Ok(Program::default().apply_without_files(program, &Options { live: false, ..options.clone() }, true)?.warnings)
}

/// Everything that is in force except the base facts. A part that a batch does not change keeps its `Arc`, so comparing
/// pointers shows what is unchanged.
#[derive(Clone, Debug, Default)]
pub(crate) struct Program {
    declarations: Arc<Declarations>,
    catalog: Arc<Catalog>,
    clauses: Arc<Vec<Arc<Entry>>>,
    inlines: Arc<Inlines>,
    rules: Arc<[Arc<Rule>]>,
    /// The same rules as `rules`, each with its hash.
    hashed: Arc<[link::Hashed]>,
    /// How many of the rules come from clauses. Those come first, and the plumbing follows them.
    written: usize,
    levels: Arc<strata::Levels>,
    requests: Arc<Requests>,
    outputs: Arc<BTreeSet<Name>>,
    /// The arity of each relation that a declaration, clause or query names.
    arities: Arc<FxHashMap<Name, usize>>,
    /// For each relation that was ever given base facts, the type of the values that each column has held. `Type::Any`
    /// means several types or an unknown one, and `None` that the column has held no value.
    stored: Arc<FxHashMap<Name, Vec<Option<Type>>>>,
    /// The inputs whose files were missing and that nothing has needed yet, each with the error that was held back.
    absent: Arc<Vec<(Name, Error)>>,
    /// The relations whose base facts, if they have any, must be told from derived ones. See [`Program::base_of`].
    separate_bases: Arc<BTreeSet<Name>>,
}

/// What a batch does.
#[derive(Clone, Debug)]
pub(crate) struct Checked {
    /// The program after the batch, or `None` if it is unchanged.
    pub program: Option<Program>,
    /// The edits of base facts, which take effect in order.
    pub edits: Vec<FactEdit>,
    pub warnings: Vec<Error>,
}

#[derive(Clone, Debug)]
pub(crate) struct FactEdit {
    pub relation: Name,
    pub insert: bool,
    pub facts: Facts,
    /// If set, the edit retracts the base facts that match this. The engine finds them, and puts them in `facts`.
    pub pattern: Option<Query>,
}

impl Program {
    /// Checks a batch against the program, and reads the files that it names. `first` says that the batch is epoch 0.
    pub fn apply(&self, batch: Batch, options: &Options, first: bool) -> Result<Checked, Error> {
        apply::apply(self, batch, options, first, true)
    }

    /// Like [`Program::apply`], as if every data file were there and empty.
    pub fn apply_without_files(&self, batch: Batch, options: &Options, first: bool) -> Result<Checked, Error> {
        apply::apply(self, batch, options, first, false)
    }

    /// The rules of the program. They are distinct, safe and stratified, and those of clauses are in the order in which
    /// the clauses were added.
    pub fn rules(&self) -> &Arc<[Arc<Rule>]> {
        &self.rules
    }

    pub fn outputs(&self) -> &BTreeSet<Name> {
        &self.outputs
    }

    pub fn printsizes(&self) -> &[Name] {
        &self.requests.printsizes
    }

    /// Each `.output` with its options.
    pub fn output_files(&self) -> &[(Name, FileOptions)] {
        &self.requests.files
    }

    /// The options for an output of `relation` that sets none itself, given the `defaults` for all outputs. The relations
    /// of a rule set hold RDF terms, and its violations are no graph, so a format for graphs does not apply to them.
    pub fn output_defaults(&self, relation: &str, defaults: &FileOptions) -> FileOptions {
        let mut options = defaults.clone();
        if SHARED.contains(&relation) && self.declarations.has_pragma(PRAGMA) {
            options.entry("rdf".into()).or_insert("true".into());
            if relation == INCONSISTENT {
                options.retain(|key, value| key != "format" || !formats::is_for_graphs(value));
            }
        }
        options
    }

    pub fn queries(&self) -> &BTreeSet<Query> {
        &self.requests.queries
    }

    /// Whether a qualifier or pragma asks for the relation to be computed on demand.
    pub fn is_magic(&self, relation: &str) -> bool {
        let user = user_name(relation);
        let has = |qualifier| self.catalog.has(user, qualifier);
        let listed = |pragma| self.declarations.pragma_lists(pragma, user);
        (has(Qualifier::Magic) || listed("magic-transform"))
            && !has(Qualifier::NoMagic)
            && !listed("magic-transform-exclude")
    }

    pub fn arity(&self, relation: &str) -> Option<usize> {
        let made_up = || self.rules.iter().map(|rule| &rule.head).find(|head| *head.relation == *relation);
        let known = self.arities.get(relation).copied().or_else(|| self.stored.get(relation).map(Vec::len));
        known.or_else(|| is_made_up(relation).then(made_up)?.map(|head| head.terms.len()))
    }

    /// Whether the relation was ever given base facts.
    pub fn has_facts(&self, relation: &str) -> bool {
        self.stored.contains_key(relation)
    }

    /// The relations that were ever given base facts, each with its arity.
    pub fn relations_with_facts(&self) -> impl Iterator<Item = (&Name, usize)> {
        self.stored.iter().map(|(relation, columns)| (relation, columns.len()))
    }

    /// The relation that holds the base facts of `relation`. That is `relation` itself, unless its base facts must be
    /// told from derived ones. Then they are held in `r#given`, and a rule copies them.
    pub fn base_of(&self, relation: &Name) -> Name {
        if self.separate_bases.contains(relation) { given(relation) } else { relation.clone() }
    }

    /// The relations that have base facts, and whose `base_of` differs in the program `next`, each with its arity.
    pub fn bases_that_move<'a>(&'a self, next: &'a Program) -> impl Iterator<Item = (&'a Name, usize)> {
        self.separate_bases
            .symmetric_difference(&next.separate_bases)
            .filter_map(|name| Some((name, self.stored.get(name)?.len())))
    }

    /// The names of the user's relations, sorted.
    pub fn relations(&self) -> BTreeSet<&str> {
        self.arities.keys().chain(self.stored.keys()).map(|name| &**name).collect()
    }

    /// The columns of a relation whose arity is known. Those of an undeclared one are `c1`, `c2` and so on, of any
    /// type.
    pub fn schema(&self, relation: &str) -> Option<Schema> {
        let any = |position| Column { name: format!("c{position}").into(), kind: Type::Any };
        let columns = match self.catalog.relations.get(relation) {
            Some(declared) => catalog::columns(&declared.slots),
            None => (1..=self.arity(relation)?).map(any).collect(),
        };
        Some(Schema { columns, compounds: self.catalog.compounds.clone() })
    }

    /// The syntax of the program as it was written, in which one-off queries are read.
    pub fn query_syntax(&self) -> Syntax {
        if self.declarations.pragma_lists("query-syntax", "prolog") { Syntax::Prolog } else { Syntax::Souffle }
    }

    /// Reads an atom such as `tc(1, y)`, with the program's prefixes and types.
    pub fn parse_query(&self, text: &str) -> Result<Query, Error> {
        self.parse_query_with_names(text).map(|(query, _)| query)
    }

    /// Like [`Program::parse_query`], and gives for each column the name of its variable, if it has one.
    pub fn parse_query_with_names(&self, text: &str) -> Result<(Query, Vec<Option<Name>>), Error> {
        let mut atom = parse_atom(text, self.query_syntax())?;
        self.declarations.resolve_prefixes(|change| atom.walk_mut(change))?;
        match self.arity(&atom.relation.name) {
            Some(arity) if arity != atom.arguments.len() => return Err(names::wrong_arity(&atom, arity)),
            Some(_) => {}
            None => return Err(names::unknown(ErrorKind::Program, &atom.relation, self.relations())),
        }
        self.inlines.require_complete(&atom.relation.name, Some(&atom.place))?;
        let query = requests::lower_query(&atom, &self.catalog)?;
        let name = |form| if let Form::Variable(name) = form { Some(name) } else { None };
        Ok((query, atom.arguments.into_iter().map(|argument| name(argument.form)).collect()))
    }

    /// Converts `value` to the type of a column, as for a fact.
    pub fn fit(&self, relation: &Name, column: usize, value: &Value) -> Result<Value, Error> {
        let wanted = self.catalog.slots_of(relation).map_or(&Type::Any, |slots| &slots[column].domain.kind);
        let misfit = |why| Error::new(ErrorKind::Data, format!("{why}, in column {} of `{relation}`", column + 1));
        conform::fit(value, wanted, &self.catalog).map_err(misfit)
    }

    /// Where each clause of [`Program::to_text`] was written.
    pub fn places_of_clauses(&self) -> impl Iterator<Item = &Place> {
        self.clauses.iter().map(|entry| &entry.clause.place).filter(|place| !is_built_in(place))
    }

    /// Where each declared relation was named.
    pub fn places_of_relations(&self) -> impl Iterator<Item = (&Name, &Place)> {
        self.catalog.relations.iter().map(|(name, declared)| (name, &declared.name.place))
    }

    /// The program without its base facts, as a batch that reads no file and gives an equal program.
    ///
    /// Instances of components appear as the declarations and rules that they stand for, and a built-in rule set as a
    /// pragma.
    pub fn to_text(&self) -> String {
        let mut text = String::new();
        let mut line = |statement: &dyn Display| text.push_str(&format!("+{statement}\n"));
        self.declarations.write(&mut line);
        let awaited = names::undefined(self);
        if !awaited.is_empty() {
            line(&format_args!(".pragma \"dynamic\" \"{}\"", joined(awaited.iter(), ", ")));
        }
        let written = self.clauses.iter().filter(|entry| !is_built_in(&entry.clause.place));
        written.for_each(|entry| line(&entry.clause));
        self.requests.write(&mut line);
        text
    }

    fn shares_all_with(&self, other: &Program) -> bool {
        Arc::ptr_eq(&self.declarations, &other.declarations)
            && Arc::ptr_eq(&self.clauses, &other.clauses)
            && Arc::ptr_eq(&self.requests, &other.requests)
            && Arc::ptr_eq(&self.stored, &other.stored)
    }
}

fn fault(place: &Place, message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Program, message).at(place, "")
}

fn warning(place: &Place, message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Warning, message).at(place, "")
}

fn at_any(error: Error, place: Option<&Place>) -> Error {
    match place {
        Some(place) => error.at(place, ""),
        None => error,
    }
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Whether two declarations say the same.
fn same_statement(a: &Statement, b: &Statement) -> bool {
    a.to_string() == b.to_string()
}
