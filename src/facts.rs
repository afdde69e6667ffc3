//! A list of facts that stands alone: words as in the engine, but with a table of values of its own.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};
use tidelog_dataflows::values::{Dictionary, Rows, Value, Word, word};

/// Facts of one relation, stored compactly. Those that an engine returns are sorted and distinct.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    pub(crate) rows: Rows,
    pub(crate) values: Vec<Value>,
    /// Finds positions in `values`. It is filled when first needed.
    positions: HashTable<u32>,
}

impl Facts {
    /// An empty list of facts with `arity` columns each.
    pub fn new(arity: usize) -> Facts {
        Facts { rows: Rows::new(arity), ..Facts::default() }
    }

    /// The number of columns.
    pub fn arity(&self) -> usize {
        self.rows.width
    }

    /// The number of facts.
    pub fn len(&self) -> usize {
        self.rows.len
    }

    /// Whether there are no facts.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// Adds one fact.
    ///
    /// # Panics
    /// If it does not have [`Facts::arity`] columns.
    pub fn push(&mut self, fact: &[Value]) {
        assert_eq!(fact.len(), self.arity(), "a fact of the wrong arity");
        for value in fact {
            let word = self.word(value);
            self.rows.words.push(word);
        }
        self.rows.len += 1;
    }

    /// Each fact as its values.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Vec<Value>> + '_ {
        self.rows.iter().map(|row| row.iter().map(|&word| self.value(word)).collect())
    }

    /// The values of the fact at a position.
    pub fn get(&self, position: usize) -> Option<Vec<Value>> {
        (position < self.len()).then(|| self.rows.row(position).iter().map(|&word| self.value(word)).collect())
    }

    pub(crate) fn value(&self, word: Word) -> Value {
        word::to_position(word).map_or_else(|| word::to_small(word), |position| self.values[position].clone())
    }

    /// The word of `value` in this list.
    pub(crate) fn word(&mut self, value: &Value) -> Word {
        word::from_small(value).unwrap_or_else(|| self.enter(hash(value), |other| other == value, || value.clone()))
    }

    /// The word of a symbol, without allocating unless it is new.
    pub(crate) fn symbol(&mut self, text: &str) -> Word {
        let same = |other: &Value| matches!(other, Value::Symbol(other) if **other == *text);
        self.enter(FxBuildHasher.hash_one(text), same, || text.into())
    }

    /// The word of an RDF term, without allocating unless it is new.
    pub(crate) fn rdf(&mut self, spelling: &str) -> Word {
        let same = |other: &Value| matches!(other, Value::Rdf(other) if **other == *spelling);
        self.enter(FxBuildHasher.hash_one(spelling), same, || Value::Rdf(spelling.into()))
    }

    fn enter(&mut self, wanted: u64, same: impl Fn(&Value) -> bool, make: impl FnOnce() -> Value) -> Word {
        let Facts { values, positions, .. } = self;
        for position in positions.len()..values.len() {
            positions.insert_unique(hash(&values[position]), position as u32, |&other| hash(&values[other as usize]));
        }
        let found = positions.find(wanted, |&position| same(&values[position as usize]));
        word::from_position(found.map(|&position| position as usize).unwrap_or_else(|| {
            values.push(make());
            values.len() - 1
        }))
    }

    /// The same facts in the words of `dictionary`.
    pub(crate) fn into_rows(mut self, dictionary: &Dictionary) -> Rows {
        if !self.values.is_empty() {
            let words: Vec<Word> = self.values.iter().map(|value| dictionary.word(value)).collect();
            for word in &mut self.rows.words {
                *word = word::to_position(*word).map_or(*word, |position| words[position]);
            }
        }
        self.rows
    }

    /// The facts of `rows`, sorted by value, so that their order owes nothing to workers or to the dictionary.
    pub(crate) fn from_rows(mut rows: Rows, dictionary: &Dictionary) -> Facts {
        let mut ranks: FxHashMap<Word, Word> = FxHashMap::default();
        ranks.extend(rows.words.iter().filter(|&&word| word::to_position(word).is_some()).map(|&word| (word, 0)));
        // Words order as small numbers, table entries, small unsigneds. Where that is not the order of the values,
        // every word goes into the table.
        let mut sorted: Vec<(Value, Word)> = ranks.keys().map(|&word| (dictionary.value(word), word)).collect();
        let tabled = |word: Word| word::to_position(word).is_some();
        let has_unsigned = || rows.words.iter().any(|&word| word::to_number(word).is_none() && !tabled(word));
        let all =
            sorted.iter().any(|(value, _)| matches!(value, Value::Number(..0))) || !sorted.is_empty() && has_unsigned();
        if all {
            let small = rows.words.iter().filter(|&&word| ranks.insert(word, 0).is_none());
            sorted.extend(small.map(|&word| (word::to_small(word), word)));
        }
        sorted.sort_unstable();
        ranks.extend(sorted.iter().enumerate().map(|(rank, (_, word))| (*word, word::from_position(rank))));
        for word in rows.words.iter_mut().filter(|word| all || tabled(**word)) {
            *word = ranks[word];
        }
        sort(&mut rows);
        Facts { rows, values: sorted.into_iter().map(|(value, _)| value).collect(), positions: HashTable::new() }
    }
}

impl PartialEq for Facts {
    fn eq(&self, other: &Facts) -> bool {
        self.iter().eq(other.iter())
    }
}

fn hash(value: &Value) -> u64 {
    match value {
        Value::Symbol(text) | Value::Rdf(text) => FxBuildHasher.hash_one(&**text),
        other => FxBuildHasher.hash_one(other),
    }
}

fn sort(rows: &mut Rows) {
    match rows.width {
        0 => {}
        1 => rows.words.sort_unstable(),
        2 => rows.words.as_chunks_mut().0.sort_unstable_by_key(|&[a, b]| u64::from(a) << 32 | u64::from(b)),
        3 => {
            let key = |&[a, b, c]: &[Word; 3]| u128::from(a) << 64 | u128::from(b) << 32 | u128::from(c);
            rows.words.as_chunks_mut().0.sort_unstable_by_key(key);
        }
        _ => {
            let mut order: Vec<&[Word]> = rows.iter().collect();
            order.sort_unstable();
            rows.words = order.concat();
        }
    }
}
