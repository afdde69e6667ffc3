//! What the workers are asked besides computing, and what they answer.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::plan::{Id, Maker};
use crate::values::{Marks, Rows, Word};

/// Every worker follows it at the start of an epoch, before the plan changes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Order {
    /// From now on, report the watched rows themselves, or only their number.
    ListRows(bool),
    /// Forget the plan and all derived facts, and take back the base edits of the previous epoch. The plan of this epoch
    /// must hold every store that has base facts then.
    Undo,
    /// This epoch repeats accepted work, and has no budget.
    Replay,
    /// This epoch may add so many facts beyond its budget, since its plan computes old ones in a new way.
    Allow(u64),
    Read {
        store: Id,
        filter: Vec<(usize, Word)>,
    },
    ReadBase(Id),
    /// Mark the words of all facts, since the dictionary is about to be swept.
    Mark,
    Profile,
}

/// What one epoch did, on one worker or summed over all.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    /// The growth in stored facts.
    pub stored: i64,
    /// For each watched store, the inserted and the retracted rows. Unless listed, they have a length but no words.
    pub watched: BTreeMap<Id, [Rows; 2]>,
    /// The least reason for which a functor of each record failed.
    pub undefined: BTreeMap<Maker, String>,
    /// The record that passed a budget or limit, and how. All else is then meaningless until [`Order::Undo`].
    pub runaway: Option<(Option<Maker>, String)>,
    pub read: Rows,
    pub marks: Option<Marks>,
    pub profile: Option<Profile>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Profile {
    /// Derivations made and taken back since each record was added.
    pub derivations: BTreeMap<Maker, u64>,
    pub facts: BTreeMap<Id, u64>,
    pub index_rows: BTreeMap<Id, u64>,
}

impl Report {
    pub(crate) fn is_empty(&self) -> bool {
        let answers = self.marks.is_some() || self.profile.is_some() || !self.read.is_empty();
        self.stored == 0 && self.watched.is_empty() && self.undefined.is_empty() && self.runaway.is_none() && !answers
    }

    pub(crate) fn note_undefined(&mut self, maker: Maker, reason: String) {
        if self.undefined.get(&maker).is_none_or(|known| reason < *known) {
            self.undefined.insert(maker, reason);
        }
    }

    pub(crate) fn merge(&mut self, other: Report) {
        self.stored += other.stored;
        for (store, rows) in other.watched {
            self.watched.entry(store).or_default().iter_mut().zip(rows).for_each(|(own, rows)| own.append(rows));
        }
        other.undefined.into_iter().for_each(|(maker, reason)| self.note_undefined(maker, reason));
        self.runaway = self.runaway.take().or(other.runaway);
        self.read.append(other.read);
        if let Some(marks) = other.marks {
            self.marks.get_or_insert_default().merge(&marks);
        }
        if let Some(profile) = other.profile {
            let own = self.profile.get_or_insert_default();
            add_up(&mut own.derivations, profile.derivations);
            add_up(&mut own.facts, profile.facts);
            add_up(&mut own.index_rows, profile.index_rows);
        }
    }
}

fn add_up<K: Ord>(sums: &mut BTreeMap<K, u64>, more: BTreeMap<K, u64>) {
    more.into_iter().for_each(|(key, count)| *sums.entry(key).or_default() += count);
}
