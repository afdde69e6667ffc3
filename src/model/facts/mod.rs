//! A list of facts that stands alone: words as in the engine, with a handle on the table of their values.
//!
//! All the files of a batch are read into one table, which an empty engine then takes for its own. Facts that leave an
//! engine keep a handle on its table, unless they need little of it. So a symbol is mostly held and hashed just once.

mod fill;
mod sort;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::{Arc, LazyLock};

pub(crate) use fill::{Filler, Gatherer};
use tidelog_dataflows::values::{Dictionary, Rows, Table, Value, Word, word};

/// Facts that need less than this part of an engine's table get a copy of their values, so that they do not keep it alive.
const LEAST_SHARE: usize = 4;

/// Facts of one relation, stored compactly. Those that an engine returns are sorted and distinct.
#[derive(Clone, Default)]
pub struct Facts {
    pub(crate) rows: Rows,
    /// Absent while all words are small integers.
    table: Option<(Arc<Table>, Owner)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    /// The library's user may hold these facts, or others with the same table.
    User,
    /// The files of one batch, which no one but its engine sees.
    Files,
    Engine,
}

impl Facts {
    /// An empty list of facts with `arity` columns each.
    pub fn new(arity: usize) -> Facts {
        Facts { rows: Rows::new(arity), table: None }
    }

    /// An empty list whose values go into `table`, with those of other short lists.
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

    /// Each fact as its values.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Vec<Value>> + '_ {
        self.rows.iter().map(|row| row.iter().map(|&word| self.value(word)).collect())
    }

    /// The values of the fact at a position.
    pub fn get(&self, position: usize) -> Option<Vec<Value>> {
        (position < self.len()).then(|| self.rows.row(position).iter().map(|&word| self.value(word)).collect())
    }

    /// It may hold the values of other facts too.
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

    /// The word of `value` in this list. The words of its rows may change.
    pub(crate) fn word(&mut self, value: &Value) -> Word {
        word::from_small(value).unwrap_or_else(|| {
            if self.table.as_ref().is_none_or(|(_, owner)| *owner == Owner::Engine) {
                self.detach();
            }
            self.table().word(value)
        })
    }

    /// Moves the values into a table of their own.
    fn detach(&mut self) {
        let own = Table::default();
        if let Some((table, _)) = &self.table {
            own.import(table, &mut self.rows.words);
        }
        self.table = Some((Arc::new(own), Owner::User));
    }

    /// Lets `dictionary` take over the table if these facts were read from a file, and it has no values yet.
    pub(crate) fn offer_table(&self, dictionary: &Dictionary) {
        if let Some((table, Owner::Files)) = &self.table {
            dictionary.adopt_if_empty(table);
        }
    }

    /// The same facts in the words of `dictionary`.
    pub(crate) fn into_rows(mut self, dictionary: &Dictionary) -> Rows {
        if let Some((table, _)) = &self.table {
            dictionary.table().import(table, &mut self.rows.words);
        }
        self.rows
    }

    /// The facts of `rows`, sorted by value, so that their order owes nothing to workers or to the dictionary.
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

    /// Each word that is not a small integer, once, of one column or of all. They ascend, as the table's memory does.
    pub(crate) fn entries(&self, column: Option<usize>) -> Vec<Word> {
        let (first, step) = column.map_or((0, 1), |column| (column, self.arity()));
        sort::entries(self.rows.words.iter().copied().skip(first).step_by(step), self.table())
    }

    /// What `fault` says of the first such word in the rows of which it says anything.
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
