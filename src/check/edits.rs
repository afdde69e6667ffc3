//! The base facts of a batch: read from files, checked, and grouped into edits.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::describe;
use super::conform::{Misfit, conform, scalar_type};
use super::requests::lower_query;
use super::{FactEdit, Program, at_any, count, fault, names};
use crate::formats::{self, Loader};
use crate::model::error::{Error, ErrorKind, Place};
use crate::model::facts::Facts;
use crate::model::ir::Name;
use crate::model::names::{is_made_up, is_relation_name};
use crate::model::schema::{Compound, FileOptions, Type};
use crate::model::suggest::nearest;
use crate::syntax::tree::Atom;
use crate::syntax::{FactRun, MAX_ARITY};

/// A run shorter than this is copied onto the edit before it, if that is of the same relation and sign.
const SHORT_RUN: usize = 16;

/// A file that an `.input` or a `.load` names.
pub struct File {
    pub relation: Name,
    pub path: PathBuf,
    pub options: FileOptions,
    pub place: Option<Place>,
    pub is_input: bool,
}

impl File {
    pub fn as_read_by(&self, program: &Program) -> formats::File<'_> {
        let File { relation, path, options, .. } = self;
        formats::File { relation, path, options, schema: program.schema(relation) }
    }
}

pub struct Edits<'a> {
    pub program: &'a mut Program,
    pub warnings: &'a mut Vec<Error>,
    /// How many more unknown relations will be compared with the known ones, to warn of misspelt names.
    suggestions: usize,
    list: Vec<FactEdit>,
    /// For each relation, the position of its last edit in `list`.
    last: FxHashMap<Name, usize>,
    /// The file in which each blank-node label was first seen.
    blank_nodes: FxHashMap<Arc<str>, Arc<PathBuf>>,
    /// The relations that got their first base facts.
    pub filled: Vec<Name>,
}

impl<'a> Edits<'a> {
    pub fn new(program: &'a mut Program, first: bool, warnings: &'a mut Vec<Error>) -> Edits<'a> {
        let (last, blank_nodes) = Default::default();
        Edits {
            program,
            warnings,
            suggestions: if first { 0 } else { 10 },
            list: Vec::new(),
            last,
            blank_nodes,
            filled: Vec::new(),
        }
    }

    pub fn finish(self) -> Vec<FactEdit> {
        self.list
    }

    /// Reads a file, and adds an edit for its facts. Without a `loader`, the file is taken to be empty.
    pub fn file(&mut self, insert: bool, file: &File, loader: Option<&mut Loader>) -> Result<(), Error> {
        let locate = |error: Error| if error.file().is_none() { at_any(error, file.place.as_ref()) } else { error };
        let wanted = file.as_read_by(self.program);
        let facts = match loader {
            Some(loader) => {
                let loaded = loader.read(&wanted).map_err(locate)?;
                self.warnings.extend(loaded.warnings);
                if insert {
                    self.compare_blank_nodes(loaded.blank_nodes, &file.path);
                }
                loaded.facts
            }
            None => Facts::new(wanted.schema.map_or(0, |schema| schema.columns.len())),
        };
        self.run(insert, FactRun::new(file.relation.clone(), facts), false).map_err(locate)
    }

    fn compare_blank_nodes(&mut self, labels: Vec<Arc<str>>, path: &Path) {
        let (path, mut warned) = (Arc::new(path.to_owned()), false);
        for label in labels {
            let other = self.blank_nodes.entry(label.clone()).or_insert_with(|| path.clone());
            if *other != path && !std::mem::replace(&mut warned, true) {
                let message = format!(
                    "the blank node `{label}` is in both {} and {}, and is taken as one node",
                    other.display(),
                    path.display()
                );
                self.warnings
                    .push(Error::new(ErrorKind::Warning, message).note("--scope-blank-nodes keeps them apart"));
            }
        }
    }

    /// Checks a run of facts, and adds it to the edits. With `conforming`, its values are first fitted to the declared
    /// columns. Facts from a file have their columns' types already, and do not need that.
    pub fn run(&mut self, insert: bool, mut run: FactRun, conforming: bool) -> Result<(), Error> {
        if run.facts.is_empty() && run.facts.arity() == 0 && !run.is_checked {
            return Ok(());
        }
        self.check_relation(&run, insert)?;
        let catalog = &*self.program.catalog;
        let slots = catalog.slots_of(&run.relation);
        if conforming && let Err(Misfit { row, column, why }) = conform(&mut run.facts, slots, catalog) {
            let column = slots.map_or((column + 1).to_string(), |slots| format!("`{}`", slots[column].name));
            let error = Error::new(ErrorKind::Data, format!("{why}, in column {column} of `{}`", run.relation));
            return Err(at_any(error, run.place(row).as_ref()));
        }
        if insert {
            self.remember(&run);
        } else if !self.program.has_facts(&run.relation) {
            return Ok(());
        }
        let FactRun { relation, facts, .. } = run;
        match self.last.get(&relation).map(|&at| &mut self.list[at]) {
            Some(last) if last.insert == insert && facts.len() < SHORT_RUN => {
                facts.iter().for_each(|fact| last.facts.push(&fact))
            }
            _ => {
                self.last.insert(relation.clone(), self.list.len());
                self.list.push(FactEdit { relation, insert, facts, pattern: None });
            }
        }
        Ok(())
    }

    /// Adds an edit that retracts the base facts that match `atom`.
    pub fn pattern(&mut self, atom: &Atom) -> Result<(), Error> {
        let (relation, arity) = (&atom.relation.name, atom.arguments.len());
        match self.program.arity(relation) {
            Some(known) if known != arity => return Err(names::wrong_arity(atom, known)),
            Some(_) => {}
            None => self.warnings.push(names::unknown(ErrorKind::Warning, &atom.relation, self.program.relations())),
        }
        let pattern = Some(lower_query(atom, &self.program.catalog)?);
        if self.program.has_facts(relation) {
            self.last.remove(relation);
            self.list.push(FactEdit { relation: relation.clone(), insert: false, facts: Facts::new(arity), pattern });
        }
        Ok(())
    }

    fn check_relation(&mut self, run: &FactRun, insert: bool) -> Result<(), Error> {
        let (name, given) = (&run.relation, run.facts.arity());
        let error = |kind, message: String| at_any(Error::new(kind, message), run.place(0).as_ref());
        match self.program.arity(name).filter(|_| !is_made_up(name)) {
            Some(arity) if arity == given => Ok(()),
            Some(arity) => Err(error(
                ErrorKind::Data,
                format!("`{name}` has {}, but is given a fact with {given}", count(arity, "column")),
            )),
            None if !is_relation_name(name) || matches!(&**name, "match" | "contains") => {
                Err(error(ErrorKind::Data, format!("{name:?} cannot be the name of a relation")))
            }
            None if given > MAX_ARITY => Err(error(
                ErrorKind::Limit,
                format!("`{name}` has {given} columns, and at most {MAX_ARITY} are allowed"),
            )),
            None => {
                let unread = self.suggestions > 0 && !self.program.requests.relations().any(|asked| asked == name);
                self.suggestions = self.suggestions.saturating_sub(1);
                if unread && let Some(meant) = nearest(name, self.program.arities.keys().map(|name| &**name)) {
                    let what = if insert { "no rule reads" } else { "there is no relation" };
                    self.warnings.push(
                        error(ErrorKind::Warning, format!("{what} `{name}`")).note(format!("did you mean `{meant}`?")),
                    );
                }
                Ok(())
            }
        }
    }

    /// Records the arity of the run's relation, and the types that its columns hold.
    fn remember(&mut self, run: &FactRun) {
        let FactRun { relation, facts, .. } = run;
        let before = self.program.stored.get(relation);
        let mut held = before.cloned().unwrap_or_else(|| vec![None; facts.arity()]);
        let slots = self.program.catalog.slots_of(relation);
        for row in facts.rows.iter().take(if slots.is_some() { 1 } else { usize::MAX }) {
            for (column, (held, &word)) in held.iter_mut().zip(row).enumerate() {
                let kind =
                    slots.map_or_else(|| scalar_type(facts, word), |slots| Some(slots[column].domain.kind.clone()));
                if kind.is_none() || *held != kind {
                    *held = kind.filter(|_| held.is_none()).or(Some(Type::Any));
                }
            }
        }
        if before.is_none() {
            self.filled.push(relation.clone());
        }
        if before != Some(&held) {
            Arc::make_mut(&mut self.program.stored).insert(relation.clone(), held);
        }
    }
}

/// Checks that the facts which relations were given in earlier batches fit their new declarations.
pub fn check_stored(program: &mut Program, before: &Program) -> Result<(), Error> {
    let (old, new) = (&before.catalog.compounds, &program.catalog.compounds);
    let mut changed: FxHashSet<&Name> =
        old.iter().filter(|&(name, was)| new.get(name) != Some(was)).map(|(name, _)| name).collect();
    let has_changed =
        |kind: &Type, changed: &FxHashSet<&Name>| matches!(kind, Type::Compound(name) if changed.contains(name));
    while let Some((name, _)) =
        old.iter().filter(|(name, _)| !changed.contains(name)).find(|(_, compound)| match compound {
            Compound::Record(fields) => fields.iter().any(|field| has_changed(&field.kind, &changed)),
            Compound::Branches(all) => all.values().flatten().any(|field| has_changed(&field.kind, &changed)),
        })
    {
        changed.insert(name);
    }
    if !changed.is_empty() {
        let kinds = Arc::make_mut(&mut program.stored).values_mut().flatten().flatten();
        kinds.filter(|kind| has_changed(kind, &changed)).for_each(|kind| *kind = Type::Any);
    }
    for (name, held) in program.stored.iter() {
        let Some(declared) = program.catalog.relations.get(name) else { continue };
        let misfit = |why: String| fault(&declared.name.place, format!("`{name}` cannot be declared like this: {why}"));
        if held.len() != declared.slots.len() {
            return Err(misfit(format!("it was given facts with {}", count(held.len(), "column"))));
        }
        if let Some((_, slot)) = held
            .iter()
            .zip(&declared.slots)
            .find(|(held, slot)| held.as_ref().is_some_and(|held| *held != slot.domain.kind))
        {
            let why =
                format!("it was given facts whose `{}` is not known to be {}", slot.name, describe(&slot.domain.kind));
            return Err(misfit(why).note("declare a relation before it gets facts"));
        }
    }
    Ok(())
}
