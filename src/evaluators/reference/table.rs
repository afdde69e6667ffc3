//! One relation as flat rows with hash indexes.
//!
//! A row keeps its place when its fact is removed, so indexes only grow and a join may add rows while it reads. A word
//! of state before each row says whether the fact is a base fact, whether it was there before the epoch, and its
//! position in [`Table::added`]. That is enough to provide the old and the new relation for DRed, the rounds of
//! semi-naive evaluation, and undo.

use hashbrown::HashTable;
use tidelog_dataflows::values::{Rows, Word};

pub type RowId = u32;

const BASE: u32 = 1 << 31;
/// Set in the state of a row whose fact was not there before this epoch.
const NEW: u32 = 1 << 30;
/// The low bits of a row's state. They hold 0 if the fact has stayed since the last epoch, its position in `added`
/// (counted from 1) if it was added in this epoch, and all ones if it is absent.
const ABSENT: u32 = NEW - 1;
/// Clearing a table with room for at most this many rows is quicker than making a new one.
const SMALL: usize = 2048;
const NO_ROW: RowId = RowId::MAX;

/// The value of [`Table::stable`] and [`Table::recent`] that hides nothing.
pub const ALL: usize = ABSENT as usize - 1;

/// Which facts a reader sees.
#[derive(Clone, Copy, PartialEq)]
pub enum View {
    /// The facts of the last epoch.
    Before,
    /// The facts that have stayed since the last epoch, and the first [`Table::stable`] that were added in this one.
    Stable,
    /// The facts that have stayed since the last epoch, and the first [`Table::recent`] that were added in this one.
    Recent,
    Now,
}

#[derive(Default)]
pub struct Table {
    pub width: usize,
    /// The facts that were added in this epoch, in order.
    pub added: Vec<RowId>,
    /// The facts that were removed in this epoch, in order. Until `keep_net_change` is called, it may list facts that
    /// have been added again.
    pub removed: Vec<RowId>,
    /// How many of `added` are older than the last round of semi-naive evaluation.
    pub stable: usize,
    /// How many of `added` are older than the current round. Those from `stable` to here are the last round's new
    /// facts.
    pub recent: usize,
    words: Vec<Word>,
    ids: HashTable<RowId>,
    indexes: Vec<Index>,
    /// The rows that became, or ceased to be, base facts in this epoch.
    flipped: Vec<RowId>,
    facts: usize,
}

/// The rows that agree on `columns` form a chain from the newest to the oldest.
#[derive(Default)]
struct Index {
    columns: Vec<usize>,
    chains: HashTable<Chain>,
    older: Vec<RowId>,
}

struct Chain {
    newest: RowId,
    length: u32,
    /// The hash of the key. It is stored so that growing the index reads no row.
    hash: u64,
}

/// Keys of up to this many words are equal if their hashes are, so comparing them reads no row.
const EXACT: usize = 2;

#[inline]
fn hash(words: impl Iterator<Item = Word>) -> u64 {
    let mix = |hash: u64| hash.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let add = |hash: u64, (at, word)| if at < EXACT { hash << 32 } else { mix(hash) } ^ u64::from(word);
    let mixed = mix(words.enumerate().fold(0, add));
    mixed ^ mixed >> 32
}

#[inline]
fn row_at(words: &[Word], width: usize, id: RowId) -> &[Word] {
    &words[id as usize * (width + 1) + 1..][..width]
}

impl Table {
    pub fn new(width: usize) -> Table {
        Table { width, stable: ALL, recent: ALL, ..Table::default() }
    }

    /// How many facts there are now.
    pub fn facts(&self) -> usize {
        self.facts
    }

    /// One more than the last row id. Absent facts count too.
    pub fn end(&self) -> RowId {
        self.ids.len() as RowId
    }

    #[inline]
    pub fn row(&self, id: RowId) -> &[Word] {
        row_at(&self.words, self.width, id)
    }

    pub fn rows(&self, ids: impl IntoIterator<Item = RowId>) -> Rows {
        let mut rows = Rows::new(self.width);
        ids.into_iter().for_each(|id| rows.push(self.row(id).iter().copied()));
        rows
    }

    pub fn ids(&self, view: View) -> impl Iterator<Item = RowId> {
        (0..self.end()).filter(move |&id| self.shows(view, id))
    }

    #[inline]
    pub fn shows(&self, view: View, id: RowId) -> bool {
        let state = self.state(id);
        match view {
            View::Before => state & NEW == 0,
            View::Stable => state & ABSENT <= self.stable as u32,
            View::Recent => state & ABSENT <= self.recent as u32,
            View::Now => state & ABSENT != ABSENT,
        }
    }

    pub fn is_base(&self, id: RowId) -> bool {
        self.state(id) & BASE != 0
    }

    /// The id of a row, whether or not its fact is there.
    #[inline]
    pub fn find(&self, row: &[Word]) -> Option<RowId> {
        let is_row = |&id: &RowId| self.row(id).iter().zip(row).all(|(a, b)| a == b);
        self.ids.find(hash(row.iter().copied()), is_row).copied()
    }

    /// Returns the positions in `rows` of those that are facts now or, if `are_facts` is false, of those that are not.
    /// Most derivations change nothing and get no further than this, so the probe is specialised for each common width.
    pub fn positions(&self, rows: &Rows, are_facts: bool) -> Vec<usize> {
        fn among<R: AsRef<[Word]>>(
            table: &Table,
            rows: impl Iterator<Item = R> + Clone,
            are_facts: bool,
        ) -> Vec<usize> {
            // The first row with a similar hash is nearly always the right one. The rows are compared in a second loop,
            // so that their cache misses overlap.
            let alike = |row: R| table.ids.find(hash(row.as_ref().iter().copied()), |_| true).copied();
            let guesses: Vec<Option<RowId>> = rows.clone().map(alike).collect();
            let mut positions = Vec::new();
            for (at, (row, guess)) in rows.zip(guesses).enumerate() {
                let row = row.as_ref();
                let is_right = |&id: &RowId| row_at(&table.words, row.len(), id) == row;
                let id = guess.and_then(|id| Some(id).filter(is_right).or_else(|| table.find(row)));
                if id.is_some_and(|id| table.shows(View::Now, id)) == are_facts {
                    positions.push(at);
                }
            }
            positions
        }
        match self.width {
            1 => among(self, rows.words.as_chunks::<1>().0.iter(), are_facts),
            2 => among(self, rows.words.as_chunks::<2>().0.iter(), are_facts),
            3 => among(self, rows.words.as_chunks::<3>().0.iter(), are_facts),
            _ => among(self, rows.iter(), are_facts),
        }
    }

    pub fn contains(&self, row: &[Word]) -> bool {
        self.find(row).is_some_and(|id| self.shows(View::Now, id))
    }

    /// Adds a fact. Returns its id, or `None` if it was already there.
    #[inline]
    pub fn insert(&mut self, row: &[Word]) -> Option<RowId> {
        let id = self.find(row).unwrap_or_else(|| self.append(row, NEW | ABSENT));
        self.restore(id).then_some(id)
    }

    /// Removes a fact, unless it is a base fact.
    #[inline]
    pub fn remove(&mut self, id: RowId) {
        if self.shows(View::Now, id) && !self.is_base(id) {
            *self.state_mut(id) |= ABSENT;
            self.removed.push(id);
            self.facts -= 1;
        }
    }

    /// Removes every row. The indexes keep their numbers, and a small table keeps its memory.
    pub fn clear(&mut self) {
        if self.ids.capacity() > SMALL {
            let indexes = self.indexes.drain(..).map(|Index { columns, .. }| Index { columns, ..Index::default() });
            *self = Table { indexes: indexes.collect(), ..Table::new(self.width) };
        } else if !self.ids.is_empty() {
            [&mut self.added, &mut self.words].into_iter().for_each(Vec::clear);
            self.ids.clear();
            for Index { chains, older, .. } in &mut self.indexes {
                chains.clear();
                older.clear();
            }
        }
        (self.facts, self.stable, self.recent) = (0, ALL, ALL);
    }

    /// Removes all but the base facts.
    pub fn remove_derived(&mut self) {
        (0..self.end()).for_each(|id| self.remove(id));
    }

    pub fn reserve(&mut self, rows: usize) {
        self.words.reserve(rows * (self.width + 1));
        self.ids.reserve(rows, |&id| hash(row_at(&self.words, self.width, id).iter().copied()));
    }

    /// Marks or unmarks a row as a base fact. The fact itself is added or removed only by [`Table::follow_base`].
    pub fn set_base(&mut self, row: &[Word], base: bool) {
        let id = self.find(row).or_else(|| base.then(|| self.append(row, NEW | ABSENT)));
        if let Some(id) = id.filter(|&id| self.is_base(id) != base) {
            *self.state_mut(id) ^= BASE;
            self.flipped.push(id);
        }
    }

    /// Adds the facts that became base facts in this epoch, and removes those that ceased to be.
    pub fn follow_base(&mut self) {
        for position in 0..self.flipped.len() {
            let id = self.flipped[position];
            if self.is_base(id) { _ = self.restore(id) } else { self.remove(id) }
        }
    }

    /// Leaves only the net change in `added` and `removed`.
    pub fn keep_net_change(&mut self) {
        if self.removed.is_empty() {
            return;
        }
        for id in std::mem::take(&mut self.added) {
            if !self.shows(View::Before, id) {
                self.added.push(id);
                *self.state_mut(id) = self.state(id) & !ABSENT | self.added.len() as u32;
            } else {
                *self.state_mut(id) &= BASE;
            }
        }
        let mut removed = std::mem::take(&mut self.removed);
        removed.retain(|&id| !self.shows(View::Now, id));
        self.removed = removed;
    }

    /// Ends the epoch, keeping the facts of `view`: `Now` commits it and `Before` undoes it.
    pub fn keep(&mut self, view: View) {
        for id in std::mem::take(&mut self.flipped).into_iter().filter(|_| view == View::Before) {
            *self.state_mut(id) ^= BASE;
        }
        for id in std::mem::take(&mut self.added).into_iter().chain(std::mem::take(&mut self.removed)) {
            let kept = self.shows(view, id);
            self.facts = self.facts + usize::from(kept) - usize::from(self.shows(View::Now, id));
            *self.state_mut(id) = self.state(id) & BASE | if kept { 0 } else { NEW | ABSENT };
        }
        (self.stable, self.recent) = (ALL, ALL);
        if self.facts < self.ids.len().div_ceil(2) {
            self.compact();
        }
    }

    /// Makes the index on `columns` or brings it up to date, and returns its number.
    pub fn index(&mut self, columns: &[usize]) -> usize {
        let number = self.indexes.iter().position(|index| index.columns == columns).unwrap_or_else(|| {
            self.indexes.push(Index { columns: columns.to_vec(), ..Index::default() });
            self.indexes.len() - 1
        });
        self.refresh(number);
        number
    }

    /// Enters into an index the rows that came since it was last used.
    pub fn refresh(&mut self, index: usize) {
        let Index { columns, chains, older } = &mut self.indexes[index];
        let key = |id| {
            let row = row_at(&self.words, self.width, id);
            columns.iter().map(|&column| row[column])
        };
        older.reserve(self.ids.len() - older.len());
        for id in older.len() as RowId..self.ids.len() as RowId {
            let hash = hash(key(id));
            let is_own =
                |chain: &Chain| chain.hash == hash && (columns.len() <= EXACT || key(chain.newest).eq(key(id)));
            let entry = chains.entry(hash, is_own, |chain| chain.hash);
            let chain = entry.or_insert(Chain { newest: NO_ROW, length: 0, hash }).into_mut();
            older.push(std::mem::replace(&mut chain.newest, id));
            chain.length += 1;
        }
    }

    /// The newest row with `key` in an index.
    #[inline]
    pub fn newest(&self, index: usize, key: &[Word]) -> Option<RowId> {
        self.chain(index, key).map(|chain| chain.newest)
    }

    /// The next older row with the same key as row `id`.
    #[inline]
    pub fn older(&self, index: usize, id: RowId) -> Option<RowId> {
        Some(self.indexes[index].older[id as usize]).filter(|&older| older != NO_ROW)
    }

    /// How many rows have `key` in an index. Without a key, it returns the average number of rows for a key.
    pub fn matches(&self, index: usize, key: Option<&[Word]>) -> usize {
        match key {
            Some(key) => self.chain(index, key).map_or(0, |chain| chain.length as usize),
            None => self.ids.len().div_ceil(self.indexes[index].chains.len().max(1)),
        }
    }

    #[inline]
    fn chain(&self, index: usize, key: &[Word]) -> Option<&Chain> {
        let Index { columns, chains, .. } = &self.indexes[index];
        let hash = hash(key.iter().copied());
        let has_key = |id| columns.iter().zip(key).all(|(&column, &word)| self.row(id)[column] == word);
        chains.find(hash, |chain| chain.hash == hash && (columns.len() <= EXACT || has_key(chain.newest)))
    }

    /// Makes the fact of an existing row present, and returns whether it was absent.
    #[inline]
    fn restore(&mut self, id: RowId) -> bool {
        let absent = !self.shows(View::Now, id);
        if absent {
            self.added.push(id);
            *self.state_mut(id) = self.state(id) & !ABSENT | self.added.len() as u32;
            self.facts += 1;
        }
        absent
    }

    fn append(&mut self, row: &[Word], state: u32) -> RowId {
        let id = self.end();
        self.words.push(state);
        self.words.extend_from_slice(row);
        let hash_of = |id: &RowId| hash(row_at(&self.words, self.width, *id).iter().copied());
        self.ids.insert_unique(hash_of(&id), id, hash_of);
        id
    }

    fn compact(&mut self) {
        let old = std::mem::replace(self, Table::new(self.width));
        for id in old.ids(View::Now) {
            self.append(old.row(id), old.state(id));
        }
        self.facts = old.facts;
        for index in &old.indexes {
            self.index(&index.columns);
        }
    }

    #[inline]
    fn state(&self, id: RowId) -> u32 {
        self.words[id as usize * (self.width + 1)]
    }

    #[inline]
    fn state_mut(&mut self, id: RowId) -> &mut u32 {
        &mut self.words[id as usize * (self.width + 1)]
    }
}
