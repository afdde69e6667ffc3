//! Turns the changes that the evaluator reports into changes of the visible facts.
//!
//! The visible facts of a relation have a *holder*: the relation itself if it is an output, and otherwise the view of
//! its standing queries.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::Rows;

use super::computation::Computation;
use crate::Error;
use crate::demand::Rewritten;
use crate::model::evaluator::Delta;
use crate::model::ir::{Name, Value};
use crate::model::names::Role;
use crate::model::rows::without;

#[derive(Default)]
pub struct Visible {
    /// The number of visible facts.
    pub count: u64,
    /// The number of facts of each reported relation, unless there is a mirror to ask.
    sizes: FxHashMap<Name, u64>,
    /// The number of pairs of each `.printsize` relation that is stored as classes, by its [`Role::Pairs`].
    pairs: FxHashMap<Name, u64>,
}

/// The relations whose holder changes in an epoch, each with its visible facts from before that epoch.
///
/// The new holder reports how its own contents changed, which is not how the relation's visible facts did. So the
/// visible facts before and after the epoch are compared instead.
#[derive(Default)]
pub struct Moved(BTreeMap<Name, Rows>);

impl Moved {
    pub fn read(computation: &mut Computation, next: &Rewritten) -> Result<Moved, Error> {
        let now = &computation.in_force.rules;
        let relations = now.visible.keys().chain(next.visible.keys());
        let moving: BTreeSet<Name> =
            relations.filter(|relation| now.holder(relation) != next.holder(relation)).cloned().collect();
        let read = |relation: Name| computation.visible_rows(&relation).map(|rows| (relation, rows));
        moving.into_iter().map(read).collect::<Result<_, _>>().map(Moved)
    }
}

impl Visible {
    /// The number of facts of an output, a view or a `.printsize` relation.
    pub fn size(&self, relation: &str, computation: &Computation) -> u64 {
        let size = || match &computation.mirror {
            Some(mirror) => mirror.derived(relation).or_else(|| mirror.base(relation)).map(|own| own.facts() as u64),
            None => self.sizes.get(relation).copied(),
        };
        self.pairs.get(&Role::Pairs.name_for(relation)).copied().or_else(size).unwrap_or(0)
    }

    /// Forgets the sizes of relations that are no longer reported, or have another arity.
    pub fn follow_rewrite(&mut self, old: &Rewritten, new: &Rewritten) {
        self.sizes.retain(|relation, _| new.executable.reported.get(relation) == old.executable.reported.get(relation));
        self.pairs.retain(|counter, _| new.executable.reported.contains_key(counter));
    }

    /// Updates the counts with the `deltas` of an epoch, and returns the change of each relation whose visible facts
    /// changed, sorted by name.
    pub fn update(
        &mut self,
        deltas: Vec<Delta>,
        Moved(moved): Moved,
        computation: &mut Computation,
    ) -> Result<Vec<Delta>, Error> {
        for counter in deltas.iter().map(|delta| &delta.relation).filter(|name| name.role() == Some(Role::Pairs)) {
            let rows = computation.evaluator.read(counter, 1, &[])?;
            if let Some(Value::Number(pairs)) = rows.words.first().map(|&word| computation.dictionary.value(word)) {
                self.pairs.insert(counter.clone(), pairs as u64);
            }
        }
        let mut changed = Vec::new();
        let rules = &computation.in_force.rules;
        let is_reported = |delta: &Delta| rules.executable.reported.get(&delta.relation) == Some(&delta.inserted.width);
        for delta in deltas.into_iter().filter(is_reported) {
            if computation.mirror.is_none() {
                let size = self.sizes.entry(delta.relation.clone()).or_default();
                *size = *size + delta.inserted.len as u64 - delta.retracted.len as u64;
            }
            let shown = rules.shown_as(&delta.relation).filter(|relation| !moved.contains_key(*relation));
            changed.extend(shown.map(|relation| Delta { relation: relation.clone(), ..delta }));
        }
        for (relation, before) in moved {
            let after = computation.visible_rows(&relation)?;
            changed.push(Delta { relation, inserted: without(&after, &before), retracted: without(&before, &after) });
        }
        changed.retain(|delta| !delta.inserted.is_empty() || !delta.retracted.is_empty());
        changed.sort_by(|a, b| a.relation.cmp(&b.relation));
        for delta in &changed {
            self.count = self.count + delta.inserted.len as u64 - delta.retracted.len as u64;
        }
        Ok(changed)
    }
}
