//! Aggregation. A member updates its group's tally on arrival, and the result is derived once the round is final.
//!
//! Inside a recursion the members of a group are derived from its key by rules of a fixed delay, so they all appear in
//! one round. That round is part of the group's identity, and a key that moves between rounds is one group leaving and
//! another coming.

use std::collections::BTreeMap;

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::table::hash;
use crate::plan::Role;
use crate::tuned::batch::Batch;
use crate::tuned::time::{NEVER, Span};
use crate::values::{Accumulator, Aggregator, Dictionary, Fault, Functor, Marks, Word};

/// A `min` or `max` group with more members than this keeps them in a tree.
const FEW: usize = 16;

enum Tally {
    /// A count needs no tally, since its result is the number of members.
    Nothing,
    /// The members of a `min` or `max`. In a plain run no member leaves, so only the best so far is kept.
    Few(SmallVec<[Word; 4]>),
    Many(Box<Accumulator>),
}

struct Group {
    /// The columns of the key, then the round.
    identity: SmallVec<[Word; 4]>,
    tally: Tally,
    members: i64,
    /// How many `Role::Key` rows the group has. While there are any, it exists even without members.
    keys: i32,
    result: Option<Word>,
    /// Whether the group has changed since `result` was computed.
    is_dirty: bool,
}

pub struct Groups {
    /// The number of columns in a key.
    key: usize,
    aggregator: Aggregator,
    /// Whether members can leave.
    live: bool,
    groups: HashTable<Group>,
    /// For each round, the identities of its dirty groups, end to end.
    dirty: BTreeMap<u32, Vec<Word>>,
}

impl Groups {
    pub fn new(key: usize, aggregator: Aggregator, live: bool) -> Groups {
        Groups { key, aggregator, live, groups: HashTable::new(), dirty: BTreeMap::new() }
    }

    pub fn clear(&mut self) {
        *self = Groups::new(self.key, self.aggregator, self.live);
    }

    pub fn next_round(&self) -> Option<u32> {
        self.dirty.keys().next().copied()
    }

    /// Adds or removes the members or keys in `batch`. Returns how many groups are new.
    pub fn take(&mut self, batch: &Batch, role: Role, dictionary: &Dictionary) -> u32 {
        let before = self.groups.len();
        let mut identity: SmallVec<[Word; 4]> = SmallVec::from_elem(0, self.key + 1);
        for at in 0..batch.len {
            let (row, Span { was, now }) = (batch.row(at), batch.span_at(at));
            identity.copy_from_slice(row);
            for (round, change) in [(now, 1), (was, -1)].into_iter().filter(|&(round, _)| round != NEVER) {
                identity[self.key] = round;
                let is_it = |group: &Group| group.identity == identity;
                let entry = self.groups.entry(hash(&identity), is_it, |group| hash(&group.identity));
                let group = entry.or_insert_with(|| Group::new(identity.clone(), self.aggregator)).into_mut();
                if role == Role::Key {
                    group.keys += change as i32;
                } else {
                    group.update(row[self.key], change, (self.aggregator, self.live), dictionary);
                }
                if !std::mem::replace(&mut group.is_dirty, true) {
                    self.dirty.entry(round).or_default().extend_from_slice(&identity);
                }
            }
        }
        (self.groups.len() - before) as u32
    }

    /// Computes the groups that changed in `round`, which must be final. Returns the result facts that come and go.
    pub fn results(&mut self, round: u32, dictionary: &Dictionary, mut fail: impl FnMut(Fault)) -> Batch {
        let mut results = Batch { width: self.key + 1, ..Batch::default() };
        for identity in self.dirty.remove(&round).unwrap_or_default().chunks_exact(self.key + 1) {
            let entry = self.groups.find_entry(hash(identity), |group| group.identity[..] == *identity);
            let Ok(mut entry) = entry else { unreachable!("a dirty group exists") };
            let group = entry.get_mut();
            let exists = group.keys > 0 || group.members > 0;
            let result = if exists { group.result(self.aggregator, dictionary) } else { Ok(None) };
            let result = result.map_err(&mut fail).ok().flatten();
            let before = std::mem::replace(&mut group.result, result);
            group.is_dirty = false;
            if !exists || !self.live {
                entry.remove();
            }
            for (word, span) in [(before, Span::goes(round)), (result, Span::comes(round))] {
                if let Some(word) = word.filter(|_| before != result) {
                    results.words.extend(identity[..self.key].iter().chain([&word]));
                    results.spans.push(span);
                    results.len += 1;
                }
            }
        }
        if self.groups.capacity() > 64 + 8 * self.groups.len() {
            self.groups.shrink_to_fit(|group| hash(&group.identity));
        }
        results.simplify();
        results
    }

    pub fn mark(&self, marks: &mut Marks) {
        for group in &self.groups {
            marks.mark(&group.identity[..self.key]);
            if let Tally::Few(members) = &group.tally {
                marks.mark(members);
            }
        }
    }

    pub fn bytes(&self) -> usize {
        let beside = |group: &Group| match group.tally {
            Tally::Many(_) if matches!(self.aggregator, Aggregator::Min | Aggregator::Max) => {
                64 * group.members as usize
            }
            Tally::Many(_) => size_of::<Accumulator>(),
            _ => 0,
        };
        self.groups.allocation_size() + self.groups.iter().map(beside).sum::<usize>()
    }
}

fn best(aggregator: Aggregator, members: &[Word], dictionary: &Dictionary) -> Option<Word> {
    let functor = if aggregator == Aggregator::Min { Functor::Min } else { Functor::Max };
    members.iter().copied().reduce(|a, b| dictionary.apply(functor, &[a, b]).expect("all values have an order"))
}

impl Group {
    fn new(identity: SmallVec<[Word; 4]>, aggregator: Aggregator) -> Group {
        let tally = match aggregator {
            Aggregator::Count => Tally::Nothing,
            Aggregator::Min | Aggregator::Max => Tally::Few(SmallVec::new()),
            _ => Tally::Many(Box::new(Accumulator::new(aggregator))),
        };
        Group { identity, tally, members: 0, keys: 0, result: None, is_dirty: false }
    }

    fn update(&mut self, member: Word, change: i64, (aggregator, live): (Aggregator, bool), dictionary: &Dictionary) {
        self.members += change;
        match &mut self.tally {
            Tally::Nothing => {}
            Tally::Many(accumulator) => accumulator.update(&dictionary.value(member), change),
            Tally::Few(members) if change < 0 => {
                members.iter().position(|&other| other == member).map(|at| members.swap_remove(at));
            }
            Tally::Few(members) => {
                members.push(member);
                if !live {
                    *members = best(aggregator, members, dictionary).into_iter().collect();
                } else if members.len() > FEW {
                    let mut accumulator = Box::new(Accumulator::new(aggregator));
                    members.iter().for_each(|&member| accumulator.update(&dictionary.value(member), 1));
                    self.tally = Tally::Many(accumulator);
                }
            }
        }
    }

    fn result(&self, aggregator: Aggregator, dictionary: &Dictionary) -> Result<Option<Word>, Fault> {
        Ok(match &self.tally {
            Tally::Nothing => Some(dictionary.word(&self.members.into())),
            Tally::Few(members) => best(aggregator, members, dictionary),
            Tally::Many(accumulator) => accumulator.result()?.map(|value| dictionary.word(&value)),
        })
    }
}
