//! Builds lists of facts as they are read from a file, which may hold very many, and the same ones again and again.

use std::hash::BuildHasher;
use std::ops::Range;

use rustc_hash::{FxBuildHasher, FxHashSet};
use tidelog_dataflows::values::{Item, Value, Word};

use super::{Facts, sort};

/// The most values, and the most bytes of text, that wait before they are entered into the table together.
const WAITING_VALUES: usize = 256;
const WAITING_BYTES: usize = 64 << 10;

/// One row in this many, chosen by its hash, is sampled to estimate the number of distinct rows.
const SAMPLE: usize = 64;
/// Fewer repeats than this are left to the engine.
const FEW_REPEATS: usize = 64 << 10;

/// Adds facts value by value. It looks up the words of a few hundred values at a time, which is much faster in a large
/// table than one by one.
pub struct Filler {
    facts: Facts,
    /// Each value that has no word yet, with the position in the rows at which its word belongs.
    waiting: Vec<(Waiting, usize)>,
    /// The text of the waiting symbols and RDF terms, which hold ranges of it.
    text: String,
}

enum Waiting {
    Symbol(Range<usize>),
    Rdf(Range<usize>),
    Number(Item<'static>),
}

impl Filler {
    /// `facts` must have a table to which they may add values, as those of [`Facts::for_file`] do.
    pub fn new(facts: Facts) -> Filler {
        Filler { facts, waiting: Vec::new(), text: String::new() }
    }

    /// The number of rows that have been ended.
    pub fn len(&self) -> usize {
        self.facts.len()
    }

    #[inline]
    pub fn symbol(&mut self, text: &str) {
        let range = self.keep(text);
        self.wait(Waiting::Symbol(range));
    }

    #[inline]
    pub fn rdf(&mut self, spelling: &str) {
        let range = self.keep(spelling);
        self.wait(Waiting::Rdf(range));
    }

    #[inline]
    pub fn value(&mut self, value: &Value) {
        match value {
            Value::Number(number) => self.number(Item::Number(*number)),
            Value::Unsigned(number) => self.number(Item::Unsigned(*number)),
            Value::Float(float) => self.number(Item::Float(*float)),
            Value::Symbol(text) => self.symbol(text),
            Value::Rdf(spelling) => self.rdf(spelling),
            other => _ = self.value_at_once(other),
        }
    }

    /// Adds a value without waiting for others, and returns its word.
    pub fn value_at_once(&mut self, value: &Value) -> Word {
        let word = self.facts.table().word(value);
        self.facts.rows.words.push(word);
        word
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.facts.rows.len += 1;
    }

    pub fn finish(mut self) -> Facts {
        self.enter_waiting();
        self.facts
    }

    /// Adds a number of any kind.
    #[inline(always)]
    pub fn number(&mut self, number: Item<'static>) {
        match number.small_word() {
            Some(word) => self.facts.rows.words.push(word),
            None => self.wait(Waiting::Number(number)),
        }
    }

    #[inline]
    fn keep(&mut self, text: &str) -> Range<usize> {
        self.text.push_str(text);
        self.text.len() - text.len()..self.text.len()
    }

    #[inline]
    fn wait(&mut self, value: Waiting) {
        self.waiting.push((value, self.facts.rows.words.len()));
        self.facts.rows.words.push(0);
        if self.waiting.len() == WAITING_VALUES || self.text.len() > WAITING_BYTES {
            self.enter_waiting();
        }
    }

    fn enter_waiting(&mut self) {
        let item = |(value, _): &(Waiting, usize)| match value {
            Waiting::Symbol(range) => Item::Symbol(&self.text[range.clone()]),
            Waiting::Rdf(range) => Item::Rdf(&self.text[range.clone()]),
            Waiting::Number(number) => *number,
        };
        let items: Vec<Item> = self.waiting.iter().map(item).collect();
        let words = &mut [0; WAITING_VALUES][..items.len()];
        self.facts.table().enter_all(&items, words);
        self.waiting.drain(..).zip(words).for_each(|((_, place), word)| self.facts.rows.words[place] = *word);
        self.text.clear();
    }
}

/// Concatenates the parts of a file, and drops repeated rows whenever they seem to be half of the rows that it holds.
///
/// It samples rows by their hash. Such a sample has either all copies of a row or none, so its size tells how many rows
/// are distinct. A file without many repeats thus costs one hash a row, and keeps its order.
pub struct Gatherer {
    facts: Facts,
    sample: FxHashSet<u64>,
    /// How many rows were left when repeats were last dropped.
    kept: usize,
}

impl Gatherer {
    pub fn new(first: Facts) -> Gatherer {
        Gatherer { facts: first, sample: FxHashSet::default(), kept: 0 }
    }

    /// Appends `part`, which must have the same table as the first part.
    pub fn add(&mut self, part: Facts) {
        // The multiplication mixes the bits, since Fx leaves the hashes of neighbouring rows too alike.
        let hashes = part.rows.iter().map(|row| FxBuildHasher.hash_one(row).wrapping_mul(0x9E37_79B9_7F4A_7C15));
        self.sample.extend(hashes.filter(|&hash| hash < u64::MAX / SAMPLE as u64));
        self.facts.rows.append(part.rows);
        if self.facts.len() > 2 * self.kept.max(self.sample.len() * SAMPLE) + FEW_REPEATS {
            self.drop_repeats();
        }
    }

    fn drop_repeats(&mut self) {
        let rows = &mut self.facts.rows;
        sort::by_word(rows, 1);
        self.kept = 1;
        for row in 1..rows.len {
            if rows.row(row) != rows.row(self.kept - 1) {
                rows.words.copy_within(row * rows.width..(row + 1) * rows.width, self.kept * rows.width);
                self.kept += 1;
            }
        }
        rows.len = self.kept;
        rows.words.truncate(rows.len * rows.width);
    }

    pub fn finish(mut self) -> Facts {
        self.facts.rows.words.shrink_to_fit();
        self.facts
    }
}
