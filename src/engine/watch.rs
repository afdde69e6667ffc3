//! Queries that are kept up for one observer. They take no epoch, are not stored, and make nothing visible.
//!
//! All watches on a relation share a private view of it. Both before and after an epoch, the view holds every fact that
//! matches a watch. So the changes of a watch are exactly those changes of the view that match it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::values::{Dictionary, Rows};

use super::RelationChanges;
use crate::check::Program;
use crate::demand::{self, Shape, Wanted};
use crate::model::evaluator::{Delta, Edit};
use crate::model::ir::{Name, Query, Value};
use crate::{Error, ErrorKind, Facts};

/// A query that [`Engine::watch`](crate::Engine::watch) keeps up. Two watches are equal if their queries are, up to the
/// names of variables.
///
/// `Display` writes the query as it was first given.
#[derive(Clone, Debug)]
pub struct Watch(Arc<(Query, String)>);

impl Watch {
    pub(super) fn new(query: Query, text: &str) -> Watch {
        Watch(Arc::new((query, text.trim().to_owned())))
    }

    /// The edit that inserts or retracts the watch's seed.
    pub(super) fn seed(&self, insert: bool, dictionary: &Dictionary) -> Edit {
        Edit { relation: self.shape().seed(), insert, rows: demand::seed(self.query(), false, dictionary).1 }
    }

    pub(super) fn query(&self) -> &Query {
        &self.0.0
    }

    pub(super) fn shape(&self) -> Shape {
        Shape::watched(self.query())
    }
}

impl PartialEq for Watch {
    fn eq(&self, other: &Watch) -> bool {
        self.query() == other.query()
    }
}

impl Eq for Watch {}

impl std::hash::Hash for Watch {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.query().hash(state);
    }
}

impl fmt::Display for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.1)
    }
}

fn constants(query: &Query) -> Vec<Value> {
    demand::constants(query).map(|(_, value)| value.clone()).collect()
}

/// All watches, keyed by shape and then by constants, so that a changed fact finds its watches without a search.
#[derive(Clone, Default)]
pub(super) struct Watches(BTreeMap<Shape, FxHashMap<Vec<Value>, Watch>>);

impl Watches {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_shape(&self, shape: &Shape) -> bool {
        self.0.contains_key(shape)
    }

    pub fn get(&self, query: &Query) -> Option<&Watch> {
        self.0.get(&Shape::watched(query))?.get(&constants(query))
    }

    /// The view that holds the answers of `query`, if it is watched.
    pub fn view_of(&self, query: &Query) -> Option<Name> {
        self.get(query).map(|watch| watch.shape().view())
    }

    fn iter(&self) -> impl Iterator<Item = &Watch> {
        self.0.values().flat_map(FxHashMap::values)
    }

    pub fn insert(&mut self, watch: &Watch) {
        self.0.entry(watch.shape()).or_default().insert(constants(watch.query()), watch.clone());
    }

    pub fn remove(&mut self, watch: &Watch) {
        let shape = watch.shape();
        let Some(watches) = self.0.get_mut(&shape) else { return };
        watches.remove(&constants(watch.query()));
        if watches.is_empty() {
            self.0.remove(&shape);
        }
    }

    /// Returns what must be computed for `program` and for all watches except those in `ending`.
    pub fn wanted(&self, program: &Program, ending: &[(Watch, Error)]) -> Wanted {
        let mut wanted = Wanted::of(program);
        if ending.is_empty() {
            wanted.shapes.extend(self.0.keys().cloned());
        } else {
            let mut rest = self.clone();
            ending.iter().for_each(|(watch, _)| rest.remove(watch));
            wanted.shapes.extend(rest.0.into_keys());
        }
        wanted
    }

    /// Adds to `ending` the watches whose text is invalid under `program`, or means another query. A watch whose
    /// relation is gone stays, with an empty answer.
    pub fn add_outdated(&self, program: &Program, ending: &mut Vec<(Watch, Error)>) {
        let known = self.iter().filter(|watch| program.arity(&watch.query().relation).is_some());
        let why = |watch: &Watch| match program.parse_query(&watch.0.1) {
            Ok(query) if query == *watch.query() => None,
            Ok(_) => {
                Some(Error::new(ErrorKind::Program, format!("a declaration has changed the meaning of `{watch}`")))
            }
            Err(error) => Some(error),
        };
        for (watch, why) in known.filter_map(|watch| Some((watch, why(watch)?))) {
            ending.retain(|(other, _)| other != watch);
            ending.push((watch.clone(), why));
        }
    }

    /// Returns the watches that may make the engine derive extra facts: those on a derived relation that is not an
    /// output.
    pub fn costly<'a>(&'a self, program: &'a Program) -> impl Iterator<Item = &'a Watch> {
        let is_derived = |relation: &Name| program.rules().iter().any(|rule| rule.head.relation == *relation);
        let shapes = self
            .0
            .iter()
            .filter(move |(shape, _)| !program.outputs().contains(&shape.relation) && is_derived(&shape.relation));
        shapes.flat_map(|(_, watches)| watches.values())
    }

    /// Takes the changes of the private views out of `deltas`, and deals them out to the watches that they match.
    pub fn take_changes(&self, deltas: &mut Vec<Delta>, dictionary: &Arc<Dictionary>) -> Vec<(Watch, RelationChanges)> {
        let names: FxHashSet<Name> = self.0.keys().map(Shape::view).collect();
        let views: Vec<Delta> = deltas.extract_if(.., |delta| names.contains(&delta.relation)).collect();
        let mut changed = Vec::new();
        for (shape, watches) in self.0.iter().filter(|_| !views.is_empty()) {
            let view = shape.view();
            let Some(delta) = views.iter().find(|delta| delta.relation == view) else { continue };
            // The view's changes are sorted once, and all watches share their values.
            let sides = [&delta.inserted, &delta.retracted].map(|rows| Facts::from_rows(rows.clone(), dictionary));
            let (mut matches, mut key) = (FxHashMap::default(), Vec::new());
            for (side, facts) in sides.iter().enumerate() {
                for row in facts.rows.iter().filter(|row| shape.fits(row)) {
                    let bound = row.iter().zip(&shape.pattern.0).filter(|(_, is_bound)| **is_bound);
                    key.clear();
                    key.extend(bound.map(|(&word, _)| facts.value(word)));
                    if let Some((key, watch)) = watches.get_key_value(&key) {
                        let new = || (key, watch, [0, 1].map(|_| Rows::new(shape.arity())));
                        matches.entry(Arc::as_ptr(&watch.0)).or_insert_with(new).2[side].push_row(row);
                    }
                }
            }
            let mut matches = Vec::from_iter(matches.into_values());
            matches.sort_unstable_by_key(|(key, ..)| *key);
            for (_, watch, [inserted, retracted]) in matches {
                let (inserted, retracted) = (sides[0].with_rows(inserted), sides[1].with_rows(retracted));
                changed.push((
                    watch.clone(),
                    RelationChanges { relation: shape.relation.to_string(), inserted, retracted },
                ));
            }
        }
        changed
    }
}
