//! A copy of an engine's base facts and kept relations, which other threads read while the engine goes on.
//!
//! | file | job |
//! |---|---|
//! | `log` | The facts of one relation, as they were at any recent moment |
//! | `index` | Finds them by some of their columns |
//! | `sorted` | Lists them in the order of their values, from any point on |

mod index;
mod log;
mod sorted;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::tuning::Tuning;
use tidelog_dataflows::values::Rows;

pub use self::index::{Finder, Patience};
pub use self::log::Version;
use self::log::Writer;
use crate::Error;
use crate::model::evaluator::{Delta, Edit, Executable};
use crate::model::ir::Name;

pub struct Mirror {
    pub tuning: Tuning,
    base: FxHashMap<Name, Writer>,
    /// The reported relations that have rules.
    derived: FxHashMap<Name, Writer>,
    /// Grows whenever a relation joins or leaves the mirror.
    pub generation: u64,
    /// Grows with every update.
    pub updates: u64,
}

/// All relations of a mirror, as they were at one moment.
pub struct Versions {
    pub base: FxHashMap<Name, Version>,
    pub derived: FxHashMap<Name, Version>,
}

impl Mirror {
    pub fn new(tuning: Tuning) -> Mirror {
        Mirror { tuning, base: FxHashMap::default(), derived: FxHashMap::default(), generation: 0, updates: 0 }
    }

    pub fn edit(&mut self, Edit { relation, insert, rows }: &Edit) {
        if self.base(relation).is_none_or(|known| known.width() != rows.width) {
            self.base.insert(relation.clone(), Writer::new(rows.width, self.tuning));
            self.generation += 1;
        }
        let writer = self.base.get_mut(relation).expect("just made");
        if *insert { writer.insert(rows) } else { writer.retract(rows) }
    }

    /// Follows the `deltas` of an update. If its rules are `new`, the relations that they begin to report are `read`
    /// whole.
    pub fn follow(
        &mut self,
        deltas: &[Delta],
        new: Option<&Executable>,
        mut read: impl FnMut(&Name, usize) -> Result<Rows, Error>,
    ) -> Result<(), Error> {
        self.updates += 1;
        let mut wanted = FxHashMap::default();
        if let Some(Executable { rules, reported, .. }) = new {
            let heads = FxHashSet::from_iter(rules.iter().map(|rule| &rule.head.relation));
            wanted.extend(reported.iter().filter(|(relation, _)| heads.contains(relation)));
            let before = self.derived.len();
            self.derived.retain(|relation, writer| wanted.get(relation) == Some(&&writer.version().width()));
            self.generation += u64::from(self.derived.len() < before);
            wanted.retain(|relation, _| !self.derived.contains_key(*relation));
        }
        for Delta { relation, inserted, retracted } in deltas {
            if let Some(writer) = self.derived.get_mut(relation) {
                writer.retract(retracted);
                writer.append(inserted);
            }
        }
        for (relation, &arity) in wanted {
            let mut writer = Writer::new(arity, self.tuning);
            writer.append(&read(relation, arity)?);
            self.derived.insert(relation.clone(), writer);
            self.generation += 1;
        }
        Ok(())
    }

    pub fn base(&self, relation: &str) -> Option<&Version> {
        self.base.get(relation).map(Writer::version)
    }

    pub fn derived(&self, relation: &str) -> Option<&Version> {
        self.derived.get(relation).map(Writer::version)
    }

    pub fn versions(&mut self) -> Versions {
        let versions = |writers: &mut FxHashMap<Name, Writer>| {
            writers.values_mut().for_each(Writer::compact_if_due);
            writers.iter().map(|(relation, writer)| (relation.clone(), writer.version().clone())).collect()
        };
        Versions { base: versions(&mut self.base), derived: versions(&mut self.derived) }
    }
}
