//! A list of facts that needs no engine. It holds rows of words, as an engine does, and a handle on the table that
//! gives the values of those words.
//!
//! All the files of a batch are read into one table, which an empty engine then adopts as its own. Facts that leave an
//! engine keep a handle on its table, unless they need little of it. So a symbol is usually stored and hashed just
//! once.

mod fill;
mod sort;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::{Arc, LazyLock};

pub(crate) use fill::{Filler, Gatherer};
use tidelog_dataflows::values::{Dictionary, Rows, Table, Value, Word, word};

/// Facts that use less than one in this many entries of an engine's table get a copy of their values, so that they do
/// not keep the whole table alive.
const LEAST_SHARE: usize = 4;

/// Facts of one relation, stored compactly. Those that an engine returns are sorted and distinct.
#[derive(Clone, Default)]
pub struct Facts {
    pub(crate) rows: Rows,
    /// The table of values and its owner. It may be `None` only while all words are small integers.
    table: Option<(Arc<Table>, Owner)>,
}

/// Whose table a list of facts uses. That decides whether the list may add values to the table, and whether an engine
/// may adopt it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    /// The library's user may hold these facts, or others with the same table.
    User,
    /// The table holds the values of the files of one batch. Only the batch's engine sees it, and so may adopt it.
    Files,
    /// The table is an engine's. The facts move to a table of their own before they add a value.
    Engine,
}

impl Facts {
    /// An empty list of facts with `arity` columns each.
    pub fn new(arity: usize) -> Facts {
        Facts { rows: Rows::new(arity), table: None }
    }

    /// An empty list whose values go into `table`, which it shares with other short lists.
    pub(crate) fn sharing(arity: usize, table: &Arc<Table>) -> Facts {
        Facts { rows: Rows::new(arity), table: Some((table.clone(), Owner::User)) }
    }

    /// An empty list for a file of a batch, all of whose files have their values in `table`.
    pub(crate) fn for_file(arity: usize, table: &Arc<Table>) -> Facts {
        Facts { rows: Rows::new(arity), table: Some((table.clone(), Owner::Files)) }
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

    /// Adds many facts, given as the values of the first, then those of the second, and so on. With many distinct
    /// symbols, this is faster than [`Facts::push`].
    ///
    /// # Panics
    /// If the number of values is not a multiple of [`Facts::arity`].
    pub fn push_values(&mut self, values: impl IntoIterator<Item = Value>) {
        self.own_table();
        let mut filler = Filler::new(std::mem::take(self));
        values.into_iter().for_each(|value| filler.value(&value));
        *self = filler.finish();
        let Rows { width, len, words } = &mut self.rows;
        let rest = words.len().checked_rem(*width).unwrap_or(words.len());
        words.truncate(words.len() - rest);
        *len = words.len().checked_div(*width).unwrap_or(*len);
        assert_eq!(rest, 0, "a fact of the wrong arity");
    }

    /// Each fact as its values.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Vec<Value>> + '_ {
        self.rows.iter().map(|row| row.iter().map(|&word| self.value(word)).collect())
    }

    /// The values of the fact at a position.
    pub fn get(&self, position: usize) -> Option<Vec<Value>> {
        (position < self.len()).then(|| self.rows.row(position).iter().map(|&word| self.value(word)).collect())
    }

    /// The facts at the given positions.
    pub(crate) fn part(&self, positions: std::ops::Range<usize>) -> Facts {
        let words = self.rows.words[positions.start * self.arity()..positions.end * self.arity()].to_vec();
        self.with_rows(Rows { width: self.arity(), len: positions.len(), words })
    }

    /// Other facts in the same words.
    pub(crate) fn with_rows(&self, rows: Rows) -> Facts {
        Facts { rows, table: self.table.clone() }
    }

    /// The table that gives the values of the words. It may hold the values of other facts too.
    #[inline]
    pub(crate) fn table(&self) -> &Table {
        static EMPTY: LazyLock<Table> = LazyLock::new(Table::default);
        self.table.as_ref().map_or_else(|| &*EMPTY, |(table, _)| table)
    }

    pub(crate) fn has_table(&self) -> bool {
        self.table.is_some()
    }

    pub(crate) fn value(&self, word: Word) -> Value {
        self.table().value(word)
    }

    /// The word for `value` in this list, which is added to the table if it is new. The list may move to a table of its
    /// own first, which changes the words in its rows.
    pub(crate) fn word(&mut self, value: &Value) -> Word {
        word::from_small(value).unwrap_or_else(|| {
            self.own_table();
            self.table().word(value)
        })
    }

    /// Makes sure that the list has a table to which it may add values.
    fn own_table(&mut self) {
        if self.table.as_ref().is_none_or(|(_, owner)| *owner == Owner::Engine) {
            self.detach();
        }
    }

    /// Moves the values into a table of their own.
    fn detach(&mut self) {
        let own = Table::default();
        if let Some((table, _)) = &self.table {
            own.import(table, &mut self.rows.words);
        }
        self.table = Some((Arc::new(own), Owner::User));
    }

    /// Lets `dictionary` adopt the table of these facts, if nothing outside their batch can see that table and the
    /// dictionary is still empty.
    pub(crate) fn offer_table(&self, dictionary: &Dictionary) {
        match &self.table {
            Some((table, Owner::Files)) => dictionary.adopt_if_empty(table),
            Some((table, Owner::User)) if Arc::strong_count(table) == 1 => dictionary.adopt_if_empty(table),
            _ => {}
        }
    }

    /// The same facts in the words of `dictionary`.
    pub(crate) fn into_rows(mut self, dictionary: &Dictionary) -> Rows {
        if let Some((table, _)) = &self.table {
            dictionary.table().import(table, &mut self.rows.words);
        }
        self.rows
    }

    /// The facts of `rows`, sorted by value, so that their order depends neither on the workers nor on the dictionary.
    pub(crate) fn from_rows(mut rows: Rows, dictionary: &Dictionary) -> Facts {
        if rows.words.iter().all(|&word| word::to_position(word).is_none()) {
            sort::by_word(&mut rows, 1);
            return Facts { rows, table: None };
        }
        let table = dictionary.table();
        let is_large = sort::by_value(&mut rows, &table, 1) * LEAST_SHARE >= table.entries();
        let mut facts = Facts { rows, table: Some((table, Owner::Engine)) };
        if !is_large {
            facts.detach();
        }
        facts
    }

    /// Like [`Facts::from_rows`], for facts that are about to be written and dropped. No value is copied.
    pub(crate) fn for_output(mut rows: Rows, table: Arc<Table>, threads: usize) -> Facts {
        sort::by_value(&mut rows, &table, threads);
        Facts { rows, table: Some((table, Owner::Engine)) }
    }

    /// The distinct words in `column`, or in all columns, that are not small integers. They are in ascending order,
    /// which is also the order of their values in the table's memory.
    pub(crate) fn entries(&self, column: Option<usize>) -> Vec<Word> {
        let (first, step) = column.map_or((0, 1), |column| (column, self.arity()));
        sort::entries(self.rows.words.iter().copied().skip(first).step_by(step), self.table())
    }

    /// The first `Some` that `fault` returns for a word of `column`, or of any column, in the order of the rows. Small
    /// integers are skipped.
    pub(crate) fn first_fault<T>(&self, column: Option<usize>, fault: impl Fn(Word) -> Option<T>) -> Option<T> {
        let mut faulty = self.entries(column);
        faulty.retain(|&word| fault(word).is_some());
        let (first, step) = column.map_or((0, 1), |column| (column, self.arity()));
        let mut words = self.rows.words.iter().skip(first).step_by(step).take_while(|_| !faulty.is_empty());
        fault(*words.find(|word| faulty.binary_search(word).is_ok())?)
    }
}

impl PartialEq for Facts {
    fn eq(&self, other: &Facts) -> bool {
        self.iter().eq(other.iter())
    }
}

impl fmt::Debug for Facts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
