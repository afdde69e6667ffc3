//! Checks that each relation has one arity, and that something can give it facts.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Program, count, fault};
use crate::model::error::{Error, ErrorKind};
use crate::model::ir::Name;
use crate::model::suggest::Suggest;
use crate::syntax::spellings;
use crate::syntax::tree::{Atom, Mention};

pub fn wrong_arity(atom: &Atom, arity: usize) -> Error {
    let (columns, given) = (count(arity, "column"), atom.arguments.len());
    fault(&atom.place, format!("`{}` has {columns}, but is used here with {given}", atom.relation))
}

pub fn unknown<'a>(kind: ErrorKind, relation: &Mention, known: impl IntoIterator<Item = &'a str>) -> Error {
    let error = Error::new(kind, format!("the relation `{relation}` is never declared, defined or loaded"));
    let error = error.at(&relation.place, "").suggest(&relation.name, known);
    match spellings::for_predicate(&relation.name) {
        Some(advice) => error.note(format!("Prolog's `{relation}` is not built in: {advice}")),
        None if spellings::is_test_functor(&relation.name) => {
            error.note(format!("the functor `{relation}` gives 1 or 0: write `{relation}(…) = 1`"))
        }
        None => error,
    }
}

/// The arity of each relation that a declaration, clause or query names. If two uses differ, the error blames the one
/// that disagrees with the program `before`, or else the later one.
pub fn arities(program: &Program, before: &Program) -> Result<FxHashMap<Name, usize>, Error> {
    let (mut first, mut result) = (FxHashMap::<&Name, &Atom>::default(), Ok(()));
    let mut meet = |atom| {
        let atom: &Atom = atom;
        let (name, arity) = (&atom.relation.name, atom.arguments.len());
        let other = *first.entry(name).or_insert(atom);
        if result.is_err() {
        } else if let Some(declared) = program.catalog.relations.get(name) {
            if declared.slots.len() != arity {
                result = Err(wrong_arity(atom, declared.slots.len()).at(&declared.name.place, "declared here"));
            }
        } else if let Some(columns) = program.stored.get(name).filter(|columns| columns.len() != arity) {
            result = Err(wrong_arity(atom, columns.len()).note("the facts that it was given have settled its arity"));
        } else if other.arguments.len() != arity {
            let (right, wrong) = if before.arity(name) == Some(arity) { (atom, other) } else { (other, atom) };
            let columns = right.arguments.len();
            result = Err(wrong_arity(wrong, columns).at(&right.place, format!("{} here", count(columns, "column"))));
        }
    };
    program.clauses.iter().for_each(|entry| entry.clause.atoms(&mut meet));
    program.requests.written.values().for_each(|atom| meet(atom));
    result?;
    let declared = program.catalog.relations.iter().map(|(name, relation)| (name.clone(), relation.slots.len()));
    Ok(first.into_iter().map(|(name, atom)| (name.clone(), atom.arguments.len())).chain(declared).collect())
}

/// A fast path for [`arities`] after a batch that only adds. It starts from the arities before the batch, and does not
/// look at older clauses. Returns `None` if two uses differ.
pub fn grown_arities(program: &Program, declared: &BTreeSet<Name>) -> Option<FxHashMap<Name, usize>> {
    let (mut arities, mut agree) = (FxHashMap::clone(&program.arities), true);
    arities.extend(declared.iter().filter_map(|name| Some((name.clone(), program.catalog.slots_of(name)?.len()))));
    let mut meet = |atom: &Atom| {
        let (name, arity) = (&atom.relation.name, atom.arguments.len());
        agree &=
            *arities.entry(name.clone()).or_insert_with(|| program.stored.get(name).map_or(arity, Vec::len)) == arity;
    };
    program
        .clauses
        .iter()
        .rev()
        .take_while(|entry| entry.rules.is_none())
        .for_each(|entry| entry.clause.atoms(&mut meet));
    program.requests.written.values().for_each(|atom| meet(atom));
    agree.then_some(arities)
}

/// The relations that are declared, or the head of a clause.
pub fn defined(program: &Program) -> FxHashSet<&str> {
    let heads = program.clauses.iter().map(|entry| &entry.clause.head.relation.name);
    heads.chain(program.catalog.relations.keys()).map(|name| &**name).collect()
}

/// The relations that are read, but that only base facts can fill.
pub fn undefined(program: &Program) -> BTreeSet<&str> {
    let defined = defined(program);
    program
        .arities
        .keys()
        .chain(program.requests.relations())
        .chain(program.declarations.limits.keys().map(|(name, _)| name))
        .map(|name| &**name)
        .filter(|name| !defined.contains(name))
        .collect()
}
