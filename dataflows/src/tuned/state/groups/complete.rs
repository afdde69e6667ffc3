//! Aggregates over all members of a key.
//!
//! Inside a recursion the members of a group are derived from its key by rules of a fixed delay, so they all appear in
//! one round. That round is part of the group's identity, and a key that moves between rounds is one group leaving and
//! another coming.

use std::collections::BTreeMap;

use hashbrown::HashTable;

use super::tally::Tally;
use super::{Groups, Key, changes, replace_result};
use crate::plan::Role;
use crate::tuned::batch::Batch;
use crate::tuned::state::table::hash;
use crate::values::{Aggregator, Dictionary, Fault, Marks, Word};

struct Group {
    /// The columns of the key, then the round.
    identity: Key,
    tally: Tally,
    /// How many rows of [`Role::Key`] ask for a result even without members.
    keys: i32,
    result: Option<Word>,
    is_dirty: bool,
}

pub struct Complete {
    /// The number of columns of a key.
    key: usize,
    aggregator: Aggregator,
    /// Whether members can leave.
    live: bool,
    groups: HashTable<Group>,
    /// For each round, the identities of the groups whose members have changed, end to end.
    dirty: BTreeMap<u32, Vec<Word>>,
}

impl Complete {
    pub fn new(key: usize, aggregator: Aggregator, live: bool) -> Complete {
        Complete { key, aggregator, live, groups: HashTable::new(), dirty: BTreeMap::new() }
    }
}

impl Groups for Complete {
    fn next_round(&self) -> Option<u32> {
        self.dirty.keys().next().copied()
    }

    fn take(&mut self, batch: &Batch, role: Role, dictionary: &Dictionary) -> u32 {
        let (before, mut identity) = (self.groups.len(), Key::from_elem(0, self.key + 1));
        for (row, round, change) in changes(batch) {
            identity.copy_from_slice(row);
            identity[self.key] = round;
            let is_it = |group: &Group| group.identity == identity;
            let new = || {
                let tally = Tally::new(self.aggregator);
                Group { identity: identity.clone(), tally, keys: 0, result: None, is_dirty: false }
            };
            let entry = self.groups.entry(hash(&identity), is_it, |group| hash(&group.identity));
            let group = entry.or_insert_with(new).into_mut();
            if role == Role::Key {
                group.keys += change as i32;
            } else {
                group.tally.update(row[self.key], change, (self.aggregator, self.live), dictionary);
            }
            if !std::mem::replace(&mut group.is_dirty, true) {
                self.dirty.entry(round).or_default().extend_from_slice(&identity);
            }
        }
        (self.groups.len() - before) as u32
    }

    fn results(&mut self, round: u32, dictionary: &Dictionary, fail: &mut dyn FnMut(Fault)) -> Batch {
        let mut results = Batch { width: self.key + 1, ..Batch::default() };
        for identity in self.dirty.remove(&round).unwrap_or_default().chunks_exact(self.key + 1) {
            let entry = self.groups.find_entry(hash(identity), |group| group.identity[..] == *identity);
            let Ok(mut entry) = entry else { unreachable!("a dirty group exists") };
            let group = entry.get_mut();
            let exists = group.keys > 0 || group.tally.members > 0;
            let result = if exists { group.tally.result(self.aggregator, dictionary) } else { Ok(None) };
            let result = result.map_err(&mut *fail).ok().flatten();
            let before = std::mem::replace(&mut group.result, result);
            group.is_dirty = false;
            if !exists || !self.live {
                entry.remove();
            }
            replace_result(&mut results, &identity[..self.key], round, [before, result]);
        }
        if self.groups.capacity() > 64 + 8 * self.groups.len() {
            self.groups.shrink_to_fit(|group| hash(&group.identity));
        }
        results
    }

    fn mark(&self, marks: &mut Marks) {
        for group in &self.groups {
            marks.mark(&group.identity[..self.key]);
            group.tally.mark(marks);
        }
    }

    fn bytes(&self) -> usize {
        self.groups.allocation_size()
            + self.groups.iter().map(|group| group.tally.bytes(self.aggregator)).sum::<usize>()
    }
}
