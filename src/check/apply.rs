//! Applies a batch to a copy of a program.
//!
//! Declarations hold for the whole batch wherever they stand, as in Soufflé, so they go first. Then come clauses and
//! requests, which settle arities; then facts and files; and last the rules are linked. Statements of one kind keep
//! their order, and the outcome depends on no other. A step whose inputs are unchanged is skipped, so a batch of facts
//! costs the same whatever the size of the program.

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::catalog::Catalog;
use super::clauses::{Editor, as_fact, is_pattern};
use super::components::Instances;
use super::declarations::Declarations;
use super::edits::{Edits, File, check_stored};
use super::link::{Stale, link};
use super::requests::Requests;
use super::{Checked, FactEdit, Program, absent, fault, names, rule_sets};
use crate::Options;
use crate::formats::{self, Loader};
use crate::model::error::{Error, ErrorKind, Place};
use crate::model::facts::Facts;
use crate::model::ir::Name;
use crate::syntax::FactRun;
use crate::syntax::batch::{Batch, Change};
use crate::syntax::tree::{Atom, Mention, Statement, TypeBody};

/// The most relations for which one batch warns that they are unknown.
const MAX_UNKNOWN: usize = 20;

/// The stack that the passes over the deepest clause need, with room to spare in a debug build.
const STACK: usize = 4 << 20;

struct Application<'a> {
    before: &'a Program,
    program: Program,
    options: &'a Options,
    first: bool,
    warnings: Vec<Error>,
    stale: Stale,
    /// The relations that the batch's new clauses and requests read.
    read: Vec<Mention>,
    /// The relations that the batch loads, or says will get facts later.
    awaited: FxHashSet<Name>,
    fact_dir: PathBuf,
    /// The `.input`s whose files could not be opened, each with its error in case the relation is needed.
    missing: Vec<(Name, Error)>,
}

pub fn apply(
    before: &Program,
    batch: Batch,
    options: &Options,
    first: bool,
    reads_files: bool,
) -> Result<Checked, Error> {
    let Batch { changes, warnings, fact_dir, .. } = batch;
    let fact_dir =
        fact_dir.filter(|_| options.fact_dir.as_os_str().is_empty()).unwrap_or_else(|| options.fact_dir.clone());
    let (stale, read, awaited, missing) = Default::default();
    let mut work = Application {
        before,
        program: before.clone(),
        options,
        first,
        warnings,
        stale,
        read,
        awaited,
        fact_dir,
        missing,
    };
    if changes.iter().all(|change| matches!(change.statement, Statement::Facts(_))) {
        return work.conclude(changes, reads_files);
    }
    let causes = if first { Vec::new() } else { causes(&changes) };
    let checked = stacker::maybe_grow(STACK, 2 * STACK, || {
        let changes = work.prefixes_and_components(changes)?;
        let changes = work.types_and_relations(changes)?;
        let changes = work.clauses_and_requests(changes)?;
        work.conclude(changes, reads_files)
    });
    checked.map_err(|error| match error.kind() {
        ErrorKind::Data | ErrorKind::Io => error,
        _ => error.caused_by(&causes),
    })
}

/// The places of a batch's statements. The kinds of statement that are most likely to break an older rule come first.
fn causes(changes: &[Change]) -> Vec<Place> {
    let ranked = changes.iter().filter_map(|change| match &change.statement {
        Statement::Relation { name, .. } | Statement::Type(name, _) | Statement::Instance { name, .. } => {
            Some((0, &name.place))
        }
        Statement::Functor(functor) => Some((0, &functor.name.place)),
        Statement::Clause(clause) => Some((1, &clause.place)),
        Statement::Component(component) => Some((2, &component.signature.component.place)),
        Statement::Query(atom) => Some((2, &atom.place)),
        Statement::Input(name, _)
        | Statement::Output(name, _)
        | Statement::PrintSize(name)
        | Statement::Limit(name, _)
        | Statement::Pragma(name, _) => Some((2, &name.place)),
        _ => None,
    });
    let mut ranked = Vec::from_iter(ranked);
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().map(|(_, place)| place.clone()).collect()
}

impl Application<'_> {
    fn conclude(mut self, facts_and_files: Vec<Change>, reads_files: bool) -> Result<Checked, Error> {
        let edits = self.facts(facts_and_files, reads_files)?;
        let changed = !self.program.shares_all_with(self.before);
        if changed {
            self.require_known()?;
            self.link()?;
            self.warnings.extend(absent::warn_of_needed(&mut self.program));
        }
        self.warnings.extend(absent::allow_unneeded(&mut self.program, self.missing, self.options.live)?);
        Ok(Checked { program: changed.then_some(self.program), edits, warnings: self.warnings })
    }

    fn declare(&mut self, insert: bool, statement: Statement) -> Result<(), Error> {
        Declarations::change(&mut self.program.declarations, insert, statement, &mut self.warnings)
    }

    fn prefixes_and_components(&mut self, changes: Vec<Change>) -> Result<Vec<Change>, Error> {
        let mut rest = Vec::with_capacity(changes.len());
        for Change { insert, mut statement } in
            rule_sets::expand(changes, &self.program.declarations, &mut self.warnings)?
        {
            self.program.declarations.resolve_prefixes(|change| statement.walk_mut(change))?;
            match statement {
                Statement::Pragma(key, list) if &*key.name == "dynamic" => {
                    self.awaited.extend(list.split(',').map(|name| name.trim().into()))
                }
                Statement::Prefix(..) | Statement::Pragma(..) | Statement::Component(_) => {
                    self.declare(insert, statement)?
                }
                _ => rest.push(Change { insert, statement }),
            }
        }
        Ok(rest)
    }

    fn types_and_relations(&mut self, changes: Vec<Change>) -> Result<Vec<Change>, Error> {
        let declarations = self.program.declarations.clone();
        let (mut instances, mut named) = (Instances::new(&declarations.components), FxHashSet::default());
        let (mut rest, mut statements) = (Vec::with_capacity(changes.len()), Vec::new());
        for Change { insert, statement } in changes {
            match statement {
                Statement::Instance { name, .. } if insert && !named.insert(name.name.clone()) => {
                    return Err(fault(&name.place, format!("there is already an instance named `{name}`")));
                }
                Statement::Instance { name, of, trusted } => statements = instances.expand(&name, &of, trusted)?,
                _ => statements.push(statement),
            }
            for statement in statements.drain(..) {
                match &statement {
                    Statement::Relation { name, .. } => drop(self.stale.declared.insert(name.name.clone())),
                    Statement::Type(..) | Statement::Functor(_) => {
                        // An older clause cannot name a new type or functor, and so need not be lowered again. The
                        // exception is a branch, which can be used without a declaration.
                        self.stale.all |= !insert || matches!(statement, Statement::Type(_, TypeBody::Branches(_)));
                        self.stale.types = true;
                    }
                    Statement::Limit(relation, _) => {
                        self.stale.defined.insert(relation.name.clone());
                        self.stale.has_losses |= !insert;
                        self.read.extend(insert.then(|| relation.clone()));
                    }
                    _ => {
                        rest.push(Change { insert, statement });
                        continue;
                    }
                }
                self.declare(insert, statement)?;
            }
        }
        self.warnings.append(&mut instances.warnings);
        self.stale.all |= self.program.declarations.is_legacy() != self.before.declarations.is_legacy();
        if Arc::ptr_eq(&self.program.declarations, &self.before.declarations) {
            self.stale = Stale::default();
        } else if self.redeclares() {
            self.stale.declared_in_use = self.stale.declared.iter().any(|name| self.before.arities.contains_key(name));
            self.program.catalog = Arc::new(if self.stale.all || self.stale.types {
                Catalog::new(&self.program.declarations)?
            } else {
                Catalog::clone(&self.before.catalog)
                    .with_relations(&self.program.declarations, self.stale.declared.iter())?
            });
            self.stale.all |= self.program.catalog.checks_subtypes != self.before.catalog.checks_subtypes;
            check_stored(&mut self.program, self.before)?;
            Arc::make_mut(&mut self.program.requests).retype(&self.program.catalog)?;
        }
        Ok(rest)
    }

    fn redeclares(&self) -> bool {
        self.stale.all || self.stale.types || !self.stale.declared.is_empty()
    }

    fn clauses_and_requests(&mut self, changes: Vec<Change>) -> Result<Vec<Change>, Error> {
        let (mut clauses, mut rest) = (Editor::new(&self.before.clauses), Vec::new());
        let mut only_adds = !self.stale.declared_in_use;
        for Change { insert, statement } in changes {
            only_adds &=
                insert && !matches!(statement, Statement::SetAside) || matches!(statement, Statement::Facts(_));
            match statement {
                Statement::Clause(ref clause) if !insert && is_pattern(clause) => {
                    rest.push(Change { insert, statement })
                }
                Statement::Clause(clause) if let Some(fact) = as_fact(&clause, &self.program.catalog)? => {
                    let mut run = FactRun::new(clause.head.relation.name.clone(), Facts::new(fact.len()));
                    run.push(&fact, Some((&clause.place.source, clause.place.span.clone())));
                    rest.push(Change { insert, statement: Statement::Facts(Box::new(run)) });
                }
                Statement::Clause(clause) => {
                    let clause = Arc::from(clause);
                    if clauses.change(insert, &clause, &mut self.warnings) {
                        self.stale.defined.insert(clause.head.relation.name.clone());
                        self.stale.has_losses |= !insert;
                        let is_read = |atom: &Atom| insert && atom.relation.name != clause.head.relation.name;
                        clause.atoms(|atom| self.read.extend(is_read(atom).then(|| atom.relation.clone())));
                    }
                }
                Statement::Query(_) | Statement::Output(..) | Statement::PrintSize(_) | Statement::SetAside => {
                    let Program { requests, catalog, .. } = &mut self.program;
                    Requests::change(requests, insert, &statement, catalog, &mut self.warnings)?;
                    self.read.extend(match statement {
                        Statement::Query(atom) if insert => Some(atom.relation),
                        Statement::Output(relation, _) | Statement::PrintSize(relation) if insert => Some(relation),
                        _ => None,
                    });
                }
                _ => rest.push(Change { insert, statement }),
            }
        }
        self.program.clauses = clauses.finish();
        if !self.program.shares_all_with(self.before) {
            let grown = only_adds.then(|| names::grown_arities(&self.program, &self.stale.declared)).flatten();
            self.program.arities = Arc::new(grown.map_or_else(|| names::arities(&self.program, self.before), Ok)?);
        }
        Ok(rest)
    }

    /// The files to read, each with the position of the change that names it. In a program, a `.load` takes the place
    /// of its relation's `.input`s.
    fn files(&self, changes: &[Change]) -> Vec<(usize, File)> {
        let loaded = changes.iter().filter_map(|change| match &change.statement {
            Statement::Load { relation, .. } if self.first && change.insert => Some(relation),
            _ => None,
        });
        let loaded: FxHashSet<&Name> = loaded.collect();
        let replaced = changes.iter().filter_map(|change| match &change.statement {
            Statement::Input(Mention { name, .. }, given) if loaded.contains(name) => Some((name, given)),
            _ => None,
        });
        let replaced: Vec<_> = replaced.collect();
        let file = |change: &Change| match &change.statement {
            Statement::Load { relation, path, options, place } => {
                let options = match replaced.iter().find(|(name, _)| *name == relation) {
                    Some((_, input)) => formats::options_in_place_of(input, path, options),
                    None => options.clone(),
                };
                Some(File {
                    relation: relation.clone(),
                    path: path.clone(),
                    options,
                    place: place.clone(),
                    is_input: false,
                })
            }
            Statement::Input(Mention { name, place }, options) if !loaded.contains(name) => {
                let (path, place) = (formats::input_path(name, options, &self.fact_dir), Some(place.clone()));
                Some(File { relation: name.clone(), path, options: options.clone(), place, is_input: true })
            }
            _ => None,
        };
        changes.iter().enumerate().filter_map(|(at, change)| Some((at, file(change)?))).collect()
    }

    fn facts(&mut self, changes: Vec<Change>, reads_files: bool) -> Result<Vec<FactEdit>, Error> {
        let files = self.files(&changes);
        let mut loader = reads_files.then(|| Loader::new(self.options));
        if let Some(loader) = &mut loader {
            loader.expect(files.iter().map(|(_, file)| file.as_read_by(&self.program)));
        }
        let mut files = files.iter().peekable();
        let mut edits = Edits::new(&mut self.program, self.first, &mut self.warnings);
        for (at, Change { insert, statement }) in changes.into_iter().enumerate() {
            if let Statement::Facts(run) = statement {
                self.awaited.extend((insert && run.facts.is_empty()).then(|| run.relation.clone()));
                let conforming = !run.is_checked;
                edits.run(insert, *run, conforming)?;
            } else if let Statement::Clause(pattern) = statement {
                edits.pattern(&pattern.head)?;
            } else if let Some((_, file)) = files.next_if(|(named_at, _)| *named_at == at) {
                match edits.file(insert, file, loader.as_mut()) {
                    Err(error) if error.kind() == ErrorKind::Io && self.first && file.is_input => {
                        self.missing.push((file.relation.clone(), error));
                    }
                    result => result?,
                }
                self.awaited.insert(file.relation.clone());
            }
        }
        self.stale.defined.extend(edits.filled.drain(..));
        Ok(edits.finish())
    }

    fn link(&mut self) -> Result<(), Error> {
        let (program, before) = (&mut self.program, self.before);
        let same_clauses = Arc::ptr_eq(&program.clauses, &before.clauses);
        let is_special = |name: &Name| program.separate_bases.contains(name) || program.catalog.is_inline(name);
        let same_declarations = Arc::ptr_eq(&program.declarations, &before.declarations);
        if !same_clauses || !same_declarations || self.stale.defined.iter().any(is_special) {
            link(program, &self.stale)?;
        } else if Arc::ptr_eq(&program.requests, &before.requests) {
            return Ok(());
        }
        if let Some(relation) = program.requests.relations().find(|name| !program.inlines.is_complete(name)) {
            let asked = self.read.iter().rfind(|read| read.name == *relation);
            program.inlines.require_complete(relation, asked.map(|asked| &asked.place))?;
        }
        let outputs = if self.options.output_heads_by_default && !program.requests.ever {
            let heads = program.clauses.iter().map(|entry| &entry.clause.head.relation.name);
            heads.filter(|name| program.inlines.is_complete(name)).cloned().collect()
        } else {
            program.requests.outputs.keys().cloned().collect()
        };
        program.outputs = Arc::new(outputs);
        Ok(())
    }

    /// Reports the relations that the batch reads but that nothing declares, defines or loads. In a plain run that is
    /// an error. A live engine only warns, since it may yet be given their facts.
    fn require_known(&mut self) -> Result<(), Error> {
        let program = &self.program;
        self.read.retain(|read| !program.has_facts(&read.name) && !self.awaited.contains(&read.name));
        if self.read.iter().all(|read| program.catalog.relations.contains_key(&read.name)) {
            return Ok(());
        }
        let mut known = names::defined(program);
        let asked = || program.requests.relations().chain(program.declarations.limits.keys().map(|(name, _)| name));
        let is_read = |name: &Name| program.arities.contains_key(name) || asked().any(|asked| asked == name);
        let unknown = self.read.iter().filter(|read| !known.contains(&*read.name) && is_read(&read.name));
        let mut unknown: FxHashSet<&str> = unknown.map(|read| &*read.name).collect();
        known.extend(program.stored.keys().chain(&self.awaited).map(|name| &**name));
        for read in self.read.iter().filter(|read| unknown.remove(&*read.name)).take(MAX_UNKNOWN) {
            if !self.options.live {
                let error = names::unknown(ErrorKind::Program, read, known);
                return Err(error.note(format!(
                    "give it facts with `--load {}=FILE`, or declare it with `.decl` if they come in later batches",
                    read.name
                )));
            }
            let warning = names::unknown(ErrorKind::Warning, read, known.iter().copied());
            self.warnings.push(warning.note("it is empty until it is given facts"));
        }
        Ok(())
    }
}
