//! A table of values that only grows, and gives each value one word.
//!
//! Records are stored flat, as the words of their fields, so equal records have equal words at any depth. Any number of
//! threads read and look up values without a lock, and take turns only to add one.

mod arena;
mod chunked;
mod copy;
mod index;
mod memory;
mod ords;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::fmt;
use std::hash::{BuildHasher, Hasher};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use hashbrown::DefaultHashBuilder;
use smallvec::SmallVec;

use self::arena::{Arena, Flat, Writer};
use self::chunked::ChunkedArray;
pub use self::chunked::zeros;
use self::index::Index;
use super::{Authority, Entry, Fault, Item, Value, Word, word};

/// How deeply records may nest. It bounds the stack that printing or comparing one needs.
pub const MAX_RECORD_DEPTH: u32 = 10_000;

/// About what a value takes besides its own bytes: its header, its address and its share of the index.
const OVERHEAD: usize = 32;

pub struct Table {
    arena: Arena<Positions>,
    index: Index,
    hasher: DefaultHashBuilder,
    /// For a symbol or record, the word of its `ord`. For a number that is an `ord`, the word of the value that it
    /// belongs to. A cell is zero until the `ord` is asked for.
    ords: ChunkedArray<AtomicU32>,
    /// The bits of a hash that an `ord` keeps. Only tests narrow it.
    ord_mask: i64,
    bytes_added: AtomicU64,
    /// If set, the authority gives out the words, and this table only caches its answers.
    authority: Option<Arc<dyn Authority>>,
}

// A value is entered whole or not at all, whatever panics.
impl RefUnwindSafe for Table {}
impl UnwindSafe for Table {}

#[derive(Default)]
struct Positions {
    count: usize,
    /// No position from here on is taken.
    end: usize,
    /// The positions below `end` that are not taken.
    free: Vec<u32>,
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").field("entries", &self.entries()).finish_non_exhaustive()
    }
}

impl Default for Table {
    fn default() -> Table {
        Table::new(0, None)
    }
}

impl Table {
    pub(super) fn new(room: usize, authority: Option<Arc<dyn Authority>>) -> Table {
        Table {
            arena: Arena::new(Positions::default()),
            index: Index::with_room_for(room),
            hasher: DefaultHashBuilder::default(),
            ords: ChunkedArray::new(),
            ord_mask: i64::MAX,
            bytes_added: AtomicU64::new(0),
            authority,
        }
    }

    /// The number of values.
    pub fn entries(&self) -> usize {
        self.arena.lock().state().count
    }

    /// A bound on the positions: all that are taken lie below it.
    pub fn end(&self) -> usize {
        self.arena.lock().state().end
    }

    pub(super) fn bytes_added(&self) -> u64 {
        self.bytes_added.load(Relaxed)
    }

    pub(super) fn authority(&self) -> Option<&Arc<dyn Authority>> {
        self.authority.as_ref()
    }

    /// The value that `word` stands for, borrowed from the table.
    #[inline(always)]
    pub fn item(&self, word: Word) -> Item<'_> {
        match word::to_position(word) {
            Some(position) => self.flat(position).item(),
            None => word::to_number(word).map_or(Item::Unsigned(word::unsigned_bits(word)), Item::Number),
        }
    }

    /// The value of `word`.
    pub fn value(&self, word: Word) -> Value {
        let values = |fields: &[Word]| deeper(|| fields.iter().map(|&field| self.value(field)).collect());
        match self.item(word) {
            Item::Record(fields) => Value::Record(values(fields)),
            Item::Branch(name, fields) => Value::Branch(self.item(name).text().unwrap_or("").into(), values(fields)),
            scalar => scalar.scalar().expect("an item without fields"),
        }
    }

    /// The word of `value`, which is entered if it is new.
    pub fn word(&self, value: &Value) -> Word {
        let words =
            |fields: &[Value]| -> SmallVec<[Word; 8]> { deeper(|| fields.iter().map(|it| self.word(it)).collect()) };
        match value {
            Value::Number(number) => self.enter(Item::Number(*number)),
            Value::Unsigned(number) => self.enter(Item::Unsigned(*number)),
            Value::Float(float) => self.enter(Item::Float(*float)),
            Value::Symbol(text) => self.enter(Item::Symbol(text)),
            Value::Rdf(text) => self.enter(Item::Rdf(text)),
            Value::Nil => self.enter(Item::Nil),
            Value::Record(fields) => self.enter(Item::Record(&words(fields))),
            Value::Branch(name, fields) => self.enter(Item::Branch(self.enter(Item::Symbol(name)), &words(fields))),
        }
    }

    /// The word of `item`, which is entered if it is new. Any words in it must be this table's.
    #[inline]
    pub fn enter(&self, item: Item) -> Word {
        item.small_word().unwrap_or_else(|| {
            let room = &mut [0; 8];
            let flat = Flat::of(item, room);
            let hash = self.hash(flat);
            self.find(flat, hash).unwrap_or_else(|| self.add(flat, hash, self.depth_of(item)))
        })
    }

    /// The word of a record, or of a branch if `branch` is the word of its name as a symbol.
    #[inline]
    pub(super) fn pack(&self, branch: Option<Word>, fields: &[Word]) -> Result<Word, Fault> {
        let item = branch.map_or(Item::Record(fields), |name| Item::Branch(name, fields));
        let room = &mut [0; 8];
        let flat = Flat::of(item, room);
        let hash = self.hash(flat);
        match self.find(flat, hash) {
            Some(word) => Ok(word),
            None => within_limit(self.depth_of(item)).map(|depth| self.add(flat, hash, depth)),
        }
    }

    /// Returns `word`, or an error if its records nest deeper than [`MAX_RECORD_DEPTH`].
    pub(super) fn check_depth(&self, word: Word) -> Result<Word, Fault> {
        within_limit(self.depth_of(self.item(word))).map(|_| word)
    }

    /// Prefetches the values of `words`, which are about to be read. A few hundred words at a time work best.
    pub fn prefetch(&self, words: &[Word]) {
        let positions = || words.iter().filter_map(|&word| word::to_position(word));
        positions().for_each(|position| self.arena.prefetch_address(position));
        positions().for_each(|position| self.arena.prefetch_value(position));
    }

    /// Enters items that have no fields and are not small integers, and puts their words into `words`.
    ///
    /// In a large table each step of a search waits for memory. Here one step is taken for many items before the next, so
    /// those waits overlap, and the lock is taken once for them all.
    pub fn enter_all(&self, items: &[Item], words: &mut [Word]) {
        const GROUP: usize = 128;
        assert!(self.authority.is_none(), "only process 0 reads data");
        for (items, words) in items.chunks(GROUP).zip(words.chunks_mut(GROUP)) {
            let (mut rooms, mut flats) = ([[0; 8]; GROUP], [Flat::NIL; GROUP]);
            let (mut hashes, mut likely) = ([0; GROUP], [None; GROUP]);
            for (at, (item, room)) in items.iter().zip(&mut rooms).enumerate() {
                debug_assert!(item.small_word().is_none() && self.depth_of(*item) == 0);
                let flat = Flat::of(*item, room);
                (flats[at], hashes[at]) = (flat, self.hash(flat));
                self.index.prefetch(hashes[at]);
            }
            for at in 0..items.len() {
                likely[at] = self.index.find(hashes[at], |_| true).ok();
                likely[at].into_iter().for_each(|position| self.arena.prefetch_address(position));
            }
            likely.iter().flatten().for_each(|&position| self.arena.prefetch_value(position));
            let (mut missed, mut misses) = ([0; GROUP], 0);
            for at in 0..items.len() {
                match likely[at].filter(|&position| self.arena.get(position) == Some(flats[at])) {
                    Some(position) => words[at] = word::from_position(position),
                    None => (missed[misses], misses) = (at, misses + 1),
                }
            }
            if misses > 0 {
                let mut writer = self.arena.lock();
                for &at in &missed[..misses] {
                    words[at] = self.add_locked(&mut writer, flats[at], hashes[at], 0, None);
                }
            }
        }
    }

    /// How the two values order, by [`Value`]'s `Ord`.
    pub fn order(&self, mut a: Word, mut b: Word) -> Ordering {
        // Unequal words are unequal values, so the first fields that differ decide, and no recursion is needed.
        while a != b {
            let (x, y) = match (self.item(a), self.item(b)) {
                (Item::Number(x), Item::Number(y)) => return x.cmp(&y),
                (Item::Unsigned(x), Item::Unsigned(y)) => return x.cmp(&y),
                (Item::Float(x), Item::Float(y)) => return x.total_cmp(&y),
                (Item::Symbol(x), Item::Symbol(y)) | (Item::Rdf(x), Item::Rdf(y)) => return x.cmp(y),
                (Item::Branch(x, _), Item::Branch(y, _)) if x != y => return self.order(x, y),
                (Item::Record(x), Item::Record(y)) | (Item::Branch(_, x), Item::Branch(_, y)) => (x, y),
                (x, y) => return x.class().cmp(&y.class()),
            };
            let Some(pair) = x.iter().zip(y).find(|(x, y)| x != y) else { return x.len().cmp(&y.len()) };
            (a, b) = (*pair.0, *pair.1);
        }
        Ordering::Equal
    }

    /// The value at `position` as it travels to another process.
    pub(super) fn entry(&self, position: usize) -> Entry {
        self.to_entry(self.flat(position).item(), self.arena.depth(position))
    }

    fn to_entry(&self, item: Item, depth: u32) -> Entry {
        match item {
            Item::Record(fields) => Entry::Compound { branch: None, depth, fields: fields.into() },
            Item::Branch(name, fields) => Entry::Compound { branch: Some(name), depth, fields: fields.into() },
            scalar => Entry::Scalar(scalar.scalar().expect("it has no fields")),
        }
    }

    #[inline]
    fn flat(&self, position: usize) -> Flat<'_> {
        self.arena.get(position).unwrap_or_else(|| self.fetch(position))
    }

    #[cold]
    fn fetch(&self, position: usize) -> Flat<'_> {
        let entry = self.authority.as_ref().expect("a word outlived its entry").entry_at(position);
        let room = &mut [0; 8];
        let flat = Flat::of(entry.item(), room);
        self.add_locked(&mut self.arena.lock(), flat, self.hash(flat), entry.depth(), Some(position));
        self.arena.get(position).expect("a word outlived its entry")
    }

    /// How many records deep `item` is.
    fn depth_of(&self, item: Item) -> u32 {
        let (Item::Record(fields) | Item::Branch(_, fields)) = item else { return 0 };
        let positions = fields.iter().filter_map(|&field| word::to_position(field));
        let nested = positions.filter(|&position| self.flat(position).has_fields());
        1 + nested.map(|position| self.arena.depth(position)).max().unwrap_or(0)
    }

    #[inline(always)]
    fn hash(&self, flat: Flat) -> u32 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(flat.bytes());
        hasher.write_u32(flat.tag());
        // The index uses the top bits of a hash, so this multiplication mixes all other bits into them.
        (hasher.finish().wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32
    }

    #[inline(always)]
    fn find(&self, flat: Flat, hash: u32) -> Option<Word> {
        self.index.find(hash, |position| self.arena.get(position) == Some(flat)).ok().map(word::from_position)
    }

    #[inline(never)]
    fn add(&self, flat: Flat, hash: u32, depth: u32) -> Word {
        let ask = |authority: &Arc<dyn Authority>| authority.word_of(&self.to_entry(flat.item(), depth));
        let given = self.authority.as_ref().map(ask).and_then(word::to_position);
        self.add_locked(&mut self.arena.lock(), flat, hash, depth, given)
    }

    #[inline]
    fn add_locked(&self, writer: &mut Writer<Positions>, flat: Flat, hash: u32, depth: u32, at: Option<usize>) -> Word {
        let vacancy = match self.index.find(hash, |position| self.arena.get(position) == Some(flat)) {
            Ok(position) => return word::from_position(position),
            Err(vacancy) => vacancy,
        };
        let Positions { count, end, free } = writer.state();
        let position = at.or_else(|| free.pop().map(|free| free as usize)).unwrap_or(*end);
        let word = word::from_position(position);
        (*count, *end) = (*count + 1, (position + 1).max(*end));
        let count = *count;
        writer.put(position, flat, depth);
        self.index.insert(vacancy, hash, position, count);
        self.bytes_added.store(self.bytes_added() + (OVERHEAD + flat.bytes().len()) as u64, Relaxed);
        word
    }
}

fn within_limit(depth: u32) -> Result<u32, Fault> {
    if depth > MAX_RECORD_DEPTH {
        return Err(Fault::Limit(format!("it nests records more than {MAX_RECORD_DEPTH} deep")));
    }
    Ok(depth)
}

/// Runs `descend`, which recurses one level into a record, and first grows the stack if it is nearly full.
fn deeper<T>(descend: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(64 << 10, 4 << 20, descend)
}
