//! Queries that are kept up for one observer. They take no epoch, are not stored, and make nothing visible.
//!
//! All watches on a relation share a private view of it. The view holds every fact that matches a watch, before an epoch
//! and after, so the changes of the view that match are just the changes of the watch.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::Rows;

use super::{Engine, RelationChanges};
use crate::check::Program;
use crate::demand::{self, Shape, Wanted};
use crate::model::evaluator::{Delta, Edit, Update};
use crate::model::ir::{Name, Query, Value};
use crate::{Error, ErrorKind, Facts};

/// A query that [`Engine::watch`] keeps up. Two are equal if their queries are, up to the names of variables.
///
/// `Display` writes the query as it was first given.
#[derive(Clone, Debug)]
pub struct Watch(Arc<(Query, String)>);

impl Watch {
    fn query(&self) -> &Query {
        &self.0.0
    }

    fn shape(&self) -> Shape {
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

/// By shape and then by constants, so that a changed fact finds its watches without a search.
#[derive(Clone, Default)]
pub(super) struct Watches(BTreeMap<Shape, FxHashMap<Vec<Value>, Watch>>);

impl Watches {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn get(&self, query: &Query) -> Option<&Watch> {
        self.0.get(&Shape::watched(query))?.get(&constants(query))
    }

    /// The view that holds the answers of `query`, if it is watched.
    pub fn view_of(&self, query: &Query) -> Option<Name> {
        self.get(query).map(|watch| watch.shape().view())
    }

    fn iter(&self) -> impl Iterator<Item = &Watch> {
        self.0.values().flat_map(FxHashMap::values)
    }

    fn insert(&mut self, watch: &Watch) {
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

    /// What `program` wants, and the watches too, but for those that are `ending`.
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

    /// Adds those that no longer mean under `program` what they did. One whose relation is gone stays, and is empty.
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

    /// Those for whose sake `program` may derive facts that it otherwise would not.
    pub fn costly(&self, program: &Program) -> Vec<Watch> {
        let is_derived = |relation: &Name| program.rules().iter().any(|rule| rule.head.relation == *relation);
        let shapes = self
            .0
            .iter()
            .filter(|(shape, _)| !program.outputs().contains(&shape.relation) && is_derived(&shape.relation));
        shapes.flat_map(|(_, watches)| watches.values().cloned()).collect()
    }
}

impl Engine {
    /// Keeps up a query such as `tc(1, y)`, so that [`Changes::watched`](crate::Changes) tells how its answer changes.
    ///
    /// Unlike a standing query, it takes no epoch, is not stored, and makes no fact visible. Watching a query again
    /// changes nothing, and gives an equal [`Watch`].
    ///
    /// ```
    /// use tidelog::{Batch, Engine, Options};
    ///
    /// let mut engine = Engine::new(Options::default())?;
    /// engine.commit(Batch::program("paths", "edge(1, 2). path(x, y) :- edge(x, y).")?)?;
    /// let watch = engine.watch("path(1, y)")?;
    /// let changes = engine.commit(Batch::parse("batch", "+edge(1, 3). +edge(2, 3).")?)?;
    /// assert_eq!((&changes.watched[0].0, changes.watched[0].1.inserted.len()), (&watch, 1));
    /// assert_eq!(changes.inserted, 0);
    /// # Ok::<(), tidelog::Error>(())
    /// ```
    pub fn watch(&mut self, atom: &str) -> Result<Watch, Error> {
        if !self.options.live {
            return Err(Error::new(ErrorKind::Usage, "nothing changes in this engine, since `Options::live` is off"));
        }
        let query = self.program.parse_query(atom)?;
        if let Some(watch) = self.watches.get(&query) {
            return Ok(watch.clone());
        }
        let watch = Watch(Arc::new((query, atom.trim().to_owned())));
        self.watches.insert(&watch);
        self.follow_watches(&watch, true).inspect_err(|_| self.watches.remove(&watch))?;
        Ok(watch)
    }

    /// Ends a watch, and frees what only it held.
    pub fn unwatch(&mut self, watch: &Watch) -> Result<(), Error> {
        if self.watches.get(watch.query()).is_none() {
            return Ok(());
        }
        self.watches.remove(watch);
        self.follow_watches(watch, false).inspect_err(|_| self.watches.insert(watch))
    }

    /// Has the evaluator follow the coming or going of one watch.
    fn follow_watches(&mut self, watch: &Watch, insert: bool) -> Result<(), Error> {
        let update = Update { edits: vec![self.watch_seed(watch, insert)], is_replay: !insert, ..Update::default() };
        let shape = watch.shape();
        let mut next = (self.wanted.shapes.contains(&shape) != self.watches.0.contains_key(&shape)).then(|| {
            let wanted = self.watches.wanted(&self.program, &[]);
            let rewritten = self.rewriter.rewrite(&wanted, &self.rewritten.breadth);
            (wanted, rewritten)
        });
        self.stored = self.evaluate(update, &mut next)?.stored;
        if let Some(next) = next {
            (self.wanted, self.rewritten) = next;
        }
        self.sweeper.sweep_if_due(self.stored, &self.dictionary, &mut *self.evaluator)
    }

    pub(super) fn watch_seed(&self, watch: &Watch, insert: bool) -> Edit {
        Edit { relation: watch.shape().seed(), insert, rows: demand::seed(watch.query(), false, &self.dictionary).1 }
    }

    /// Takes the changes of the private views out of `deltas`, and deals them out to the watches that they match.
    pub(super) fn watched_changes(&self, deltas: &mut Vec<Delta>) -> Vec<(Watch, RelationChanges)> {
        let views: Vec<Delta> = deltas.extract_if(.., |delta| Shape::is_view_of_watches(&delta.relation)).collect();
        let mut changed = Vec::new();
        for (shape, watches) in self.watches.0.iter().filter(|_| !views.is_empty()) {
            let view = shape.view();
            let Some(delta) = views.iter().find(|delta| delta.relation == view) else { continue };
            let mut matches: BTreeMap<&Vec<Value>, [Rows; 2]> = BTreeMap::new();
            for (side, rows) in [&delta.inserted, &delta.retracted].into_iter().enumerate() {
                for row in rows.iter().filter(|row| shape.fits(row)) {
                    let bound = row.iter().zip(&shape.pattern.0).filter(|(_, is_bound)| **is_bound);
                    let key: Vec<Value> = bound.map(|(&word, _)| self.dictionary.value(word)).collect();
                    if let Some((key, _)) = watches.get_key_value(&key) {
                        let sides = matches.entry(key).or_insert_with(|| [0, 1].map(|_| Rows::new(shape.arity())));
                        sides[side].push(row.iter().copied());
                    }
                }
            }
            for (key, sides) in matches {
                let [inserted, retracted] = sides.map(|rows| Facts::from_rows(rows, &self.dictionary));
                changed.push((
                    watches[key].clone(),
                    RelationChanges { relation: shape.relation.to_string(), inserted, retracted },
                ));
            }
        }
        changed
    }
}
