//! What the workers are asked besides computing, and what they answer.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::Stop;
use crate::plan::Id;
use crate::values::{Marks, Rows, Word};

/// An instruction that every site carries out at the start of an epoch, before the plan changes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// From now on, report the changed rows themselves (`true`), or only their number (`false`).
    ListRows(bool),
    /// Take back the previous epoch, which ran away. The plan changes of this epoch must lead back to the plan before
    /// it. In the report, each store has grown from nothing. Only a live dataflow can do this.
    Undo(Undo),
    /// Forget the plan and all facts.
    Reset,
    /// This epoch repeats accepted work, and has no budget.
    Replay,
    /// This epoch may add this many facts beyond its budget, since its plan computes existing facts in a new way.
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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Undo {
    /// The [`Report::lost`] of the epoch that ran away.
    pub lost: BTreeSet<Id>,
    /// Whether to drop every dead row and computed key too, because the values that they hold may be large or faulty.
    pub is_thorough: bool,
}

/// What one epoch did, on one site or summed over all.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    /// The net change in the number of facts of each store that changed. A store that left the plan has lost all its
    /// facts.
    pub growth: BTreeMap<Id, i64>,
    /// The net change in the number of base facts of each store.
    pub base_growth: BTreeMap<Id, i64>,
    /// For each reported store, the inserted and the retracted rows. Unless `Command::ListRows` asked for them, they
    /// have a length but no words.
    pub reported: BTreeMap<Id, [Rows; 2]>,
    /// For each rule in which a functor was undefined, the reason. Of several reasons, the one that sorts first is
    /// kept.
    pub undefined: BTreeMap<Id, String>,
    /// The rule that passed a budget or limit, and which one it passed. If this is set, the other fields but
    /// `lost` are meaningless, and the next epoch must be a [`Command::Undo`] or a [`Command::Reset`].
    pub runaway: Option<(Option<Id>, Stop)>,
    /// The stores that an undo would have to compute afresh.
    pub lost: BTreeSet<Id>,
    /// The answer to `Command::Read` or `Command::ReadBase`.
    pub read: Rows,
    pub marks: Option<Marks>,
    pub profile: Option<Profile>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Profile {
    pub rules: BTreeMap<Id, RuleCost>,
    pub stores: BTreeMap<Id, StoreCost>,
    /// The bytes of stores and indexes on each site.
    pub sites: BTreeMap<usize, u64>,
}

/// What a rule has cost since it was added.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct RuleCost {
    /// How many derivations the rule has made or taken back.
    pub derivations: u64,
    /// The number of rows that went through a step of the rule's joins, plus a fixed amount for each new fact and each
    /// task.
    pub work: u64,
    /// The time spent on the rule, summed over the workers.
    pub nanoseconds: u64,
    /// The peak memory of the rule's merged substitutions and sorted lists.
    pub bytes: u64,
}

/// The size of a store now, or just before a plain run freed it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct StoreCost {
    pub facts: u64,
    pub bytes: u64,
    pub indexes: u64,
    pub index_rows: u64,
    pub index_bytes: u64,
}

impl std::ops::AddAssign for RuleCost {
    fn add_assign(&mut self, other: RuleCost) {
        self.derivations += other.derivations;
        self.work += other.work;
        self.nanoseconds += other.nanoseconds;
        self.bytes += other.bytes;
    }
}

impl std::ops::AddAssign for StoreCost {
    fn add_assign(&mut self, other: StoreCost) {
        self.facts += other.facts;
        self.bytes += other.bytes;
        self.indexes += other.indexes;
        self.index_rows += other.index_rows;
        self.index_bytes += other.index_bytes;
    }
}

impl Report {
    pub(crate) fn note_undefined(&mut self, rule: Id, reason: String) {
        if self.undefined.get(&rule).is_none_or(|known| reason < *known) {
            self.undefined.insert(rule, reason);
        }
    }

    pub(crate) fn merge(&mut self, other: Report) {
        add_up(&mut self.growth, other.growth);
        add_up(&mut self.base_growth, other.base_growth);
        for (store, rows) in other.reported {
            self.reported.entry(store).or_default().iter_mut().zip(rows).for_each(|(own, rows)| own.append(rows));
        }
        other.undefined.into_iter().for_each(|(rule, reason)| self.note_undefined(rule, reason));
        self.runaway = self.runaway.take().or(other.runaway);
        self.lost.extend(other.lost);
        self.read.append(other.read);
        if let Some(marks) = other.marks {
            self.marks.get_or_insert_default().merge(&marks);
        }
        if let Some(profile) = other.profile {
            let own = self.profile.get_or_insert_default();
            add_up(&mut own.rules, profile.rules);
            add_up(&mut own.stores, profile.stores);
            add_up(&mut own.sites, profile.sites);
        }
    }
}

fn add_up<K: Ord, V: Default + std::ops::AddAssign>(sums: &mut BTreeMap<K, V>, more: BTreeMap<K, V>) {
    more.into_iter().for_each(|(key, amount)| *sums.entry(key).or_default() += amount);
}
