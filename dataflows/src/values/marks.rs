//! Sets and maps over the positions of a table.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{Table, Word, word};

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

    pub(super) fn has(&self, position: usize) -> bool {
        self.0.get(position / 64).is_some_and(|bits| bits >> (position % 64) & 1 == 1)
    }

    /// Marks `position`, and returns whether it was unmarked before.
    pub(super) fn set(&mut self, position: usize) -> bool {
        let new = !self.has(position);
        if self.0.len() <= position / 64 {
            self.0.resize(position / 64 + 1, 0);
        }
        self.0[position / 64] |= 1 << (position % 64);
        new
    }
}

/// A map from positions of a table to nonzero words. It costs in proportion to its use, however large the table is.
pub enum WordMap {
    Dense(Vec<Word>),
    Sparse(FxHashMap<u32, Word>),
}

impl WordMap {
    /// Makes a map for about `uses` reads and writes, at positions that `table` has now.
    pub fn new(table: &Table, uses: usize) -> WordMap {
        let end = table.end();
        if end <= 8 * uses { WordMap::Dense(vec![0; end]) } else { WordMap::Sparse(FxHashMap::default()) }
    }

    #[inline]
    pub fn get(&self, position: usize) -> Option<Word> {
        match self {
            WordMap::Dense(words) => Some(words[position]).filter(|&word| word != 0),
            WordMap::Sparse(words) => words.get(&(position as u32)).copied(),
        }
    }

    #[inline]
    pub fn set(&mut self, position: usize, word: Word) {
        match self {
            WordMap::Dense(words) => words[position] = word,
            WordMap::Sparse(words) => _ = words.insert(position as u32, word),
        }
    }
}
