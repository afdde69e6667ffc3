//! An index: the positions of a selection's rows, by a key.
//!
//! An index holds no copy of a row, and so is untouched when a fact goes or changes its round: a join reads that from
//! the store. A key of several words is hashed to one, and the join compares the columns. An index is built when a join
//! first needs it, and catches up with its selection's new rows when a join next needs it.

use std::sync::OnceLock;

use parking_lot::Mutex;

use super::lists::Lists;
use super::selection::Members;
use super::table::Table;
use crate::plan::Id;
use crate::tuned::formula::{Formula, Machine};
use crate::values::{Dictionary, Fault, Word};

/// What an index is keyed by: some columns of a row, followed by the output of a formula on the row. A row for which
/// the formula has no result is left out of the index.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Key {
    pub columns: Vec<usize>,
    pub formula: Option<Formula>,
}

/// Hashes the next word of a key together with those before it. Starting from 0, a key of one word hashes to itself.
#[inline(always)]
pub fn fold(so_far: u32, word: Word) -> u32 {
    let mixed = so_far.wrapping_mul(0x9e37_79b1);
    (mixed ^ mixed >> 16).wrapping_mul(0x85eb_ca6b).wrapping_add(word)
}

#[derive(Default)]
struct Contents {
    lists: Lists,
    /// How many of the selection's members have been indexed.
    covered: usize,
}

pub struct Index {
    key: Key,
    /// The rules that use this index.
    users: Mutex<Vec<Id>>,
    /// The contents are in `current` while the index is up to date, and in `behind` otherwise.
    current: OnceLock<Contents>,
    behind: Mutex<Contents>,
    next: Indexes,
}

impl Index {
    pub fn key(&self) -> &Key {
        &self.key
    }

    pub fn add_user(&self, rule: Id) {
        let mut users = self.users.lock();
        if !users.contains(&rule) {
            users.push(rule);
        }
    }

    pub fn is_behind(&self) -> bool {
        self.current.get().is_none()
    }

    /// Brings the index up to date if it is behind, and returns its lists. `rows` gives the selection's members and
    /// their table. `fail` is called with each fault of the key's formula.
    pub fn lists<'a, T: std::ops::Deref<Target = Table>>(
        &self,
        rows: impl FnOnce() -> (Members<'a>, T),
        dictionary: &Dictionary,
        mut fail: impl FnMut(Fault),
    ) -> &Lists {
        let catch_up = || {
            let (mut contents, (members, table)) = (std::mem::take(&mut *self.behind.lock()), rows());
            let (mut machine, mut pairs) = (Machine::new(dictionary, 0), Vec::new());
            for start in (contents.covered..members.len()).step_by(256) {
                pairs.clear();
                pairs.extend((start..members.len().min(start + 256)).map(|at| (0, members.get(at))));
                for column in self.key.columns.iter().map(|&column| table.column(column)) {
                    pairs.iter_mut().for_each(|(key, position)| *key = fold(*key, column(*position)));
                }
                if let Some(formula) = &self.key.formula {
                    pairs.retain_mut(|(key, position)| {
                        let words = machine.only_result(formula, table.row(*position)).map_err(&mut fail);
                        words.ok().flatten().map(|words| *key = words.fold(*key, fold)).is_some()
                    });
                }
                contents.lists.extend(&pairs);
            }
            if contents.covered == 0 {
                contents.lists.trim(table.has_state());
            }
            contents.covered = members.len();
            contents
        };
        &self.current.get_or_init(catch_up).lists
    }
}

/// The indexes of one selection: a chain that workers can add to while others read it.
#[derive(Default)]
pub struct Indexes(OnceLock<Box<Index>>);

impl Indexes {
    pub fn iter(&self) -> impl Iterator<Item = &Index> {
        std::iter::successors(self.0.get(), |index| index.next.0.get()).map(|index| &**index)
    }

    pub fn find(&self, key: &Key) -> Option<&Index> {
        self.iter().find(|index| index.key == *key)
    }

    pub fn find_or_add(&self, key: &Key) -> &Index {
        let index = self.0.get_or_init(|| {
            let (users, current, behind, next) = Default::default();
            Box::new(Index { key: key.clone(), users, current, behind, next })
        });
        if index.key == *key { index } else { index.next.find_or_add(key) }
    }

    fn for_each(&mut self, mut visit: impl FnMut(&mut Index)) {
        let mut link = self;
        while let Some(index) = link.0.get_mut() {
            visit(index);
            link = &mut index.next;
        }
    }

    fn retain(&mut self, keep: &mut impl FnMut(&mut Index) -> bool) {
        if let Some(index) = self.0.get_mut() {
            index.next.retain(keep);
            if !keep(index) {
                *self = std::mem::take(&mut index.next);
            }
        }
    }

    /// Marks every index as out of date, because the selection has new members.
    pub fn fall_behind(&mut self) {
        self.for_each(|index| index.current.take().map_or((), |contents| *index.behind.get_mut() = contents));
    }

    /// Empties every index, because the positions of the selection's members have changed.
    pub fn start_over(&mut self) {
        self.for_each(|index| (index.current, index.behind) = Default::default());
    }

    /// Removes `rule` from the users of each index, and drops the indexes that have no user left.
    pub fn remove_user(&mut self, rule: Id) {
        self.retain(&mut |index| {
            index.users.get_mut().retain(|&user| user != rule);
            !index.users.get_mut().is_empty()
        });
    }

    /// Drops the indexes with computed keys before a sweep, since the dictionary may give their words to other values.
    pub fn drop_computed(&mut self) {
        self.retain(&mut |index| index.key.formula.is_none());
    }

    /// The number of rows and of bytes in each index.
    pub fn sizes(&self) -> impl Iterator<Item = (usize, usize)> {
        let size = |contents: &Contents| (contents.covered, contents.lists.bytes());
        self.iter().map(move |index| index.current.get().map_or_else(|| size(&index.behind.lock()), size))
    }
}
