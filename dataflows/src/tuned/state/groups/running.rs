//! Aggregates that lie in the recursion of their own members.
//!
//! A key has a result for each round that changes its total, and that result covers the members up to that round. So it
//! is later than all its members, like any derived fact, and no total can keep itself alive. The earlier totals stay
//! facts. That is harmless, because the rules that read them hold for the final total whenever they hold for one on the
//! way. For a sum this needs members that are not negative, which is checked here.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::tally::{Summary, Tally};
use super::{Groups, Key, changes, replace_result};
use crate::plan::Role;
use crate::tuned::batch::Batch;
use crate::values::{Aggregator, Dictionary, Fault, Marks, Word};

/// The members that one key has in one round.
struct Stage {
    round: u32,
    tally: Tally,
    /// The members of this and all earlier rounds, and their aggregate.
    so_far: Summary,
    total: Option<Word>,
    /// Whether `total` is a result of this round. It is not if the round before has the same total.
    is_result: bool,
    is_dirty: bool,
}

pub struct Running {
    key: usize,
    aggregator: Aggregator,
    live: bool,
    /// The stages of each key, by ascending round.
    groups: FxHashMap<Key, Vec<Stage>>,
    /// For each round, the keys whose stage must be looked at.
    dirty: BTreeMap<u32, Vec<Key>>,
    /// How many members of a sum have each negative value, by round. They may yet go before their round is final.
    negatives: BTreeMap<(u32, Word), i64>,
}

impl Running {
    pub fn new(key: usize, aggregator: Aggregator, live: bool) -> Running {
        let (groups, dirty, negatives) = Default::default();
        Running { key, aggregator, live, groups, dirty, negatives }
    }
}

impl Stage {
    fn new(round: u32, aggregator: Aggregator) -> Stage {
        let (tally, so_far) = (Tally::new(aggregator), Summary::new(aggregator));
        Stage { round, tally, so_far, total: None, is_result: false, is_dirty: false }
    }

    fn make_dirty(&mut self, key: &[Word], dirty: &mut BTreeMap<u32, Vec<Key>>) {
        if !std::mem::replace(&mut self.is_dirty, true) {
            dirty.entry(self.round).or_default().push(key.into());
        }
    }

    fn result(&self) -> Option<Word> {
        self.total.filter(|_| self.is_result)
    }
}

impl Groups for Running {
    fn next_round(&self) -> Option<u32> {
        self.dirty.keys().next().copied()
    }

    fn take(&mut self, batch: &Batch, _: Role, dictionary: &Dictionary) -> u32 {
        let mut added = 0;
        for (row, round, change) in changes(batch) {
            let (key, member) = (&row[..self.key], row[self.key]);
            let stages = self.groups.entry(key.into()).or_insert_with(|| Vec::with_capacity(1));
            let at = stages.binary_search_by_key(&round, |stage| stage.round).unwrap_or_else(|at| {
                stages.insert(at, Stage::new(round, self.aggregator));
                added += 1;
                at
            });
            stages[at].tally.update(member, change, (self.aggregator, self.live), dictionary);
            stages[at].make_dirty(key, &mut self.dirty);
            if self.aggregator.may_shrink_by(&dictionary.value(member)) {
                *self.negatives.entry((round, member)).or_default() += change;
            }
        }
        added
    }

    fn results(&mut self, round: u32, dictionary: &Dictionary, fail: &mut dyn FnMut(Fault)) -> Batch {
        while let Some(entry) = self.negatives.first_entry().filter(|entry| entry.key().0 <= round) {
            if let ((_, member), 1..) = entry.remove_entry() {
                fail(Fault::negative_member(&dictionary.value(member)));
            }
        }
        let mut results = Batch { width: self.key + 1, ..Batch::default() };
        for key in self.dirty.remove(&round).unwrap_or_default() {
            let stages = self.groups.get_mut(&key).expect("a dirty group exists");
            let at = stages.partition_point(|stage| stage.round < round);
            let (earlier, [stage, later @ ..]) = stages.split_at_mut(at) else { unreachable!("a dirty stage exists") };
            let before = stage.result();
            stage.so_far = stage.tally.summary(self.aggregator, dictionary);
            earlier.last().inspect(|last| stage.so_far.add(&last.so_far, dictionary));
            stage.total = stage.so_far.result(dictionary).map_err(&mut *fail).ok().flatten();
            stage.is_result = stage.tally.members > 0 && earlier.last().is_none_or(|last| last.total != stage.total);
            stage.is_dirty = false;
            replace_result(&mut results, &key, round, [before, stage.result()]);
            later.first_mut().into_iter().for_each(|next| next.make_dirty(&key, &mut self.dirty));
            if stage.tally.members == 0 {
                stages.remove(at);
            }
            if stages.is_empty() {
                self.groups.remove(&key);
            }
        }
        results
    }

    fn mark(&self, marks: &mut Marks) {
        for (key, stages) in &self.groups {
            marks.mark(key);
            stages.iter().for_each(|stage| stage.tally.mark(marks));
        }
    }

    fn bytes(&self) -> usize {
        let stages = self.groups.values().flatten();
        let held: usize = stages.map(|stage| size_of::<Stage>() + stage.tally.bytes(self.aggregator)).sum();
        held + self.groups.capacity() * size_of::<(Key, Vec<Stage>)>()
    }
}
