//! The table of values behind the words of one engine, shared by its workers.
//!
//! Records are stored flat, as the words of their fields, so equal records have equal words at any depth. Entries are
//! freed only by [`Dictionary::sweep`], between epochs, when every holder of a word has marked it.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hashbrown::HashTable;
use parking_lot::RwLock;
use rustc_hash::FxBuildHasher;
use serde::{Deserialize, Serialize};

use super::value::canonical;
use super::{Comparison, Fault, Functor, Value, Word, word};

/// How deeply records may nest. It bounds the stack that printing or comparing one needs.
pub const MAX_RECORD_DEPTH: u32 = 10_000;

/// What a word that is not a small integer stands for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Entry {
    /// Any value without fields.
    Scalar(Value),
    /// A record, or a branch if it has the word of a name.
    Compound { branch: Option<Word>, depth: u32, fields: Box<[Word]> },
}

impl Entry {
    fn bytes(&self) -> usize {
        size_of::<Entry>()
            + match self {
                Entry::Scalar(Value::Symbol(text) | Value::Rdf(text)) => text.len(),
                Entry::Scalar(_) => 0,
                Entry::Compound { fields, .. } => size_of_val(&**fields),
            }
    }
}

#[derive(Default)]
struct Table {
    entries: Vec<Option<Entry>>,
    positions: HashTable<u32>,
    free: Vec<u32>,
}

impl Table {
    fn find(&self, hash: u64, entry: &Entry) -> Option<Word> {
        let found = self.positions.find(hash, |&position| self.entries[position as usize].as_ref() == Some(entry));
        found.map(|&position| word::from_position(position as usize))
    }

    fn put(&mut self, position: usize, hash: u64, entry: Entry) {
        if self.entries.len() <= position {
            self.entries.resize(position + 1, None);
        }
        self.entries[position] = Some(entry);
        let entries = &self.entries;
        self.positions.insert_unique(hash, position as u32, |&other| {
            FxBuildHasher.hash_one(entries[other as usize].as_ref().expect("a listed entry"))
        });
    }
}

/// Whoever decides which word an entry has.
pub trait Authority: Send + Sync {
    fn word_of(&self, entry: &Entry) -> Word;
    fn entry_at(&self, position: usize) -> Entry;
}

impl Authority for Dictionary {
    fn word_of(&self, entry: &Entry) -> Word {
        self.enter(entry.clone())
    }

    fn entry_at(&self, position: usize) -> Entry {
        self.with_entry(position, Entry::clone)
    }
}

/// Gives every value one word, and evaluates functors and comparisons on words.
#[derive(Default)]
pub struct Dictionary {
    table: RwLock<Table>,
    bytes_added: AtomicU64,
    /// With one, the table is only a cache of its answers.
    authority: Option<Box<dyn Authority>>,
}

impl Dictionary {
    pub(crate) fn following(authority: Box<dyn Authority>) -> Dictionary {
        Dictionary { authority: Some(authority), ..Dictionary::default() }
    }

    /// Empties the table if it is a cache, since its authority is about to sweep.
    pub(crate) fn forget_cache(&self) {
        if self.authority.is_some() {
            *self.table.write() = Table::default();
        }
    }

    /// The word of `value`, which is entered if it is new.
    pub fn word(&self, value: &Value) -> Word {
        if let Some(word) = word::from_small(value) {
            return word;
        }
        let words = |fields: &[Value]| fields.iter().map(|field| self.word(field)).collect::<Vec<_>>();
        self.enter(match value {
            Value::Record(fields) => self.compound(None, &words(fields)),
            Value::Branch(name, fields) => self.compound(Some(self.word(&Value::Symbol(name.clone()))), &words(fields)),
            Value::Float(float) => Entry::Scalar(Value::Float(canonical(*float))),
            scalar => Entry::Scalar(scalar.clone()),
        })
    }

    /// The value of `word`.
    pub fn value(&self, word: Word) -> Value {
        let Some(position) = word::to_position(word) else { return word::to_small(word) };
        match self.with_entry(position, Entry::clone) {
            Entry::Scalar(value) => value,
            Entry::Compound { branch, fields, .. } => {
                let fields: Arc<[Value]> = fields.iter().map(|&field| self.value(field)).collect();
                match branch.map(|name| self.value(name)) {
                    Some(Value::Symbol(name)) => Value::Branch(name, fields),
                    _ => Value::Record(fields),
                }
            }
        }
    }

    /// The word of a record, or of a branch if `branch` is the word of its name as a symbol.
    pub fn pack(&self, branch: Option<Word>, fields: &[Word]) -> Result<Word, Fault> {
        match self.compound(branch, fields) {
            Entry::Compound { depth, .. } if depth > MAX_RECORD_DEPTH => {
                Err(Fault::Limit(format!("it nests records more than {MAX_RECORD_DEPTH} deep")))
            }
            entry => Ok(self.enter(entry)),
        }
    }

    /// Fills `fields` and returns true if `word` is a record or branch of just that name and width.
    pub fn unpack(&self, word: Word, branch: Option<Word>, fields: &mut [Word]) -> bool {
        word::to_position(word).is_some_and(|position| {
            self.with_entry(position, |entry| match entry {
                Entry::Compound { branch: name, fields: own, .. } if *name == branch && own.len() == fields.len() => {
                    fields.copy_from_slice(own);
                    true
                }
                _ => false,
            })
        })
    }

    #[inline]
    pub fn apply(&self, functor: Functor, arguments: &[Word]) -> Result<Word, Fault> {
        if let [a, b] = *arguments
            && let (Some(a), Some(b)) = (word::to_number(a), word::to_number(b))
            && let Some(word) = functor.on_numbers(a, b).and_then(word::from_number)
        {
            return Ok(word);
        }
        if let Functor::Filter(filter) = functor
            && let Some(word) = filter.on_words(arguments)
        {
            return Ok(word);
        }
        let values: smallvec::SmallVec<[Value; 3]> = arguments.iter().map(|&word| self.value(word)).collect();
        Ok(self.word(&functor.apply(&values)?))
    }

    #[inline]
    pub fn compare(&self, comparison: Comparison, a: Word, b: Word) -> Result<bool, Fault> {
        let small = word::to_number(a).is_some() && word::to_number(b).is_some();
        match comparison {
            Comparison::Equal => Ok(a == b),
            Comparison::NotEqual => Ok(a != b),
            Comparison::Less if small => Ok(a < b),
            Comparison::LessOrEqual if small => Ok(a <= b),
            _ => comparison.holds(&self.value(a), &self.value(b)),
        }
    }

    /// How the two values order, by [`Value`]'s `Ord`.
    pub fn order(&self, a: Word, b: Word) -> std::cmp::Ordering {
        if a == b || word::to_position(a).is_none() && word::to_position(b).is_none() {
            return a.cmp(&b);
        }
        self.value(a).cmp(&self.value(b))
    }

    /// The number of entries.
    pub fn entries(&self) -> usize {
        self.table.read().positions.len()
    }

    /// The size of all entries ever added, freed ones too. Budgets count its growth.
    pub fn bytes_added(&self) -> u64 {
        self.bytes_added.load(Relaxed)
    }

    /// Frees every entry that is neither marked nor part of a marked record.
    pub fn sweep(&self, mut marks: Marks) {
        let table = &mut *self.table.write();
        let mut unvisited: Vec<usize> = (0..table.entries.len()).filter(|&position| marks.has(position)).collect();
        while let Some(position) = unvisited.pop() {
            if let Some(Entry::Compound { branch, fields, .. }) = &table.entries[position] {
                let parts = fields.iter().chain(branch).filter_map(|&part| word::to_position(part));
                unvisited.extend(parts.filter(|&part| marks.set(part)));
            }
        }
        table.positions.retain(|position| marks.has(*position as usize));
        let kept = (0..table.entries.len()).rfind(|&position| marks.has(position)).map_or(0, |last| last + 1);
        table.entries.truncate(kept);
        table.entries.shrink_to(2 * kept);
        table.free = (0..kept as u32).rev().filter(|&position| !marks.has(position as usize)).collect();
        for &position in &table.free {
            table.entries[position as usize] = None;
        }
    }

    fn compound(&self, branch: Option<Word>, fields: &[Word]) -> Entry {
        let depth_of = |position| {
            self.with_entry(position, |entry| if let Entry::Compound { depth, .. } = entry { *depth } else { 0 })
        };
        let deepest = fields.iter().filter_map(|&field| word::to_position(field)).map(depth_of).max();
        Entry::Compound { branch, depth: 1 + deepest.unwrap_or(0), fields: fields.into() }
    }

    fn with_entry<T>(&self, position: usize, read: impl FnOnce(&Entry) -> T) -> T {
        if let Some(Some(entry)) = self.table.read().entries.get(position) {
            return read(entry);
        }
        let entry = self.authority.as_ref().expect("a word outlived its entry").entry_at(position);
        let (result, hash, mut table) = (read(&entry), FxBuildHasher.hash_one(&entry), self.table.write());
        if table.find(hash, &entry).is_none() {
            table.put(position, hash, entry);
        }
        result
    }

    fn enter(&self, entry: Entry) -> Word {
        let hash = FxBuildHasher.hash_one(&entry);
        if let Some(word) = self.table.read().find(hash, &entry) {
            return word;
        }
        let given = self.authority.as_ref().and_then(|authority| word::to_position(authority.word_of(&entry)));
        let mut table = self.table.write();
        table.find(hash, &entry).unwrap_or_else(|| {
            self.bytes_added.fetch_add(entry.bytes() as u64, Relaxed);
            let position = given.or_else(|| table.free.pop().map(|free| free as usize)).unwrap_or(table.entries.len());
            table.put(position, hash, entry);
            word::from_position(position)
        })
    }
}

/// The entries that are still in use, as a bit set.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Marks(Vec<u64>);

impl Marks {
    #[inline]
    pub fn mark(&mut self, words: &[Word]) {
        for position in words.iter().filter_map(|&word| word::to_position(word)) {
            self.set(position);
        }
    }

    pub fn merge(&mut self, other: &Marks) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own |= other);
    }

    fn has(&self, position: usize) -> bool {
        self.0.get(position / 64).is_some_and(|bits| bits >> (position % 64) & 1 == 1)
    }

    /// Returns whether the mark is new.
    fn set(&mut self, position: usize) -> bool {
        let new = !self.has(position);
        if self.0.len() <= position / 64 {
            self.0.resize(position / 64 + 1, 0);
        }
        self.0[position / 64] |= 1 << (position % 64);
        new
    }
}
