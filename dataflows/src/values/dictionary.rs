//! The values behind the words of one engine, shared by its workers.
//!
//! The values lie in a [`Table`], which only grows. They are freed by [`Dictionary::sweep`], between epochs, when every
//! holder of a word has marked it: a copy of the marked values then takes the table's place. Each thread keeps a handle
//! on the table that it used last, so a read writes to no shared memory, and a table lasts for as long as any thread
//! may be reading it.

use std::cell::Cell;
use std::cmp::Ordering;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::doubts::Doubts;
use super::{
    Authority, Comparison, Doubt, Entry, Fault, Functor, Implementations, Item, Marks, Size, Table, UserFunctor, Value,
    Word, in_place, word,
};

thread_local!(static LAST_USED: Cell<Option<Arc<Table>>> = const { Cell::new(None) });

/// Gives every value one word, and evaluates functors and comparisons on words.
pub struct Dictionary {
    table: Mutex<Arc<Table>>,
    /// The address of the current table, against which a thread checks its handle. A handle keeps its own table's
    /// address from being reused, so an equal address means the same table.
    address: AtomicUsize,
    /// How many bytes were added to earlier tables.
    bytes_before: AtomicU64,
    implementations: Option<Arc<dyn Implementations>>,
    doubts: Doubts,
}

impl Default for Dictionary {
    fn default() -> Dictionary {
        Dictionary::new(Table::default(), None)
    }
}

impl Drop for Dictionary {
    fn drop(&mut self) {
        drop_table_handle();
    }
}

/// Drops this thread's handle, which would keep a swept table alive while the thread is idle.
pub(crate) fn drop_table_handle() {
    let _ = LAST_USED.try_with(Cell::take);
}

// The threads that answer other processes sleep through sweeps, so they keep no handle.
impl Authority for Dictionary {
    fn word_of(&self, entry: &Entry) -> Word {
        self.table().enter(entry.item())
    }

    fn entry_at(&self, position: usize) -> Entry {
        self.table().entry(position)
    }

    fn ord_of(&self, word: Word) -> Result<Word, Fault> {
        self.table().ord(word)
    }
}

impl Dictionary {
    fn new(table: impl Into<Arc<Table>>, implementations: Option<Arc<dyn Implementations>>) -> Dictionary {
        let table = table.into();
        let address = Arc::as_ptr(&table).addr().into();
        let (bytes_before, doubts) = Default::default();
        Dictionary { table: Mutex::new(table), address, bytes_before, implementations, doubts }
    }

    /// An empty dictionary that can apply user functors.
    pub fn calling(implementations: Arc<dyn Implementations>) -> Dictionary {
        Dictionary::new(Table::default(), Some(implementations))
    }

    /// A dictionary with the same functors and the current table, which it keeps when this one is swept.
    pub fn as_of_now(&self) -> Dictionary {
        Dictionary::new(self.table(), self.implementations.clone())
    }

    /// A dictionary with the same functors, which only caches the answers of `authority`.
    pub(crate) fn following(&self, authority: Box<dyn Authority>) -> Dictionary {
        Dictionary::new(Table::new(0, Some(authority.into())), self.implementations.clone())
    }

    /// Drops this thread's handle on the table, and empties the table if it is only a cache of process 0's. Every
    /// worker calls this before a sweep.
    pub(crate) fn forget_cache(&self) {
        if let Some(authority) = self.table().authority() {
            self.replace(Arc::new(Table::new(0, Some(authority.clone()))));
        }
        drop_table_handle();
    }

    /// The current table. Its words are the dictionary's until the next sweep, and it stays readable after that.
    pub fn table(&self) -> Arc<Table> {
        self.table.lock().clone()
    }

    /// If the dictionary is empty, makes `table` its own, which saves copying it. No other dictionary may use that
    /// table.
    pub fn adopt_if_empty(&self, table: &Arc<Table>) {
        if self.entries() == 0 && !Arc::ptr_eq(table, &self.table()) {
            self.replace(table.clone());
        }
    }

    fn replace(&self, new: Arc<Table>) {
        let mut table = self.table.lock();
        self.bytes_before.fetch_add(table.bytes_added(), Relaxed);
        self.address.store(Arc::as_ptr(&new).addr(), Release);
        *table = new;
        drop_table_handle();
    }

    #[inline]
    fn with<T>(&self, work: impl FnOnce(&Table) -> T) -> T {
        let kept = LAST_USED.take().filter(|table| Arc::as_ptr(table).addr() == self.address.load(Acquire));
        let table = kept.unwrap_or_else(|| self.table());
        let result = work(&table);
        LAST_USED.set(Some(table));
        result
    }

    /// The word of `value`, which is entered if it is new.
    #[inline]
    pub fn word(&self, value: &Value) -> Word {
        word::from_small(value).unwrap_or_else(|| self.with(|table| table.word(value)))
    }

    /// The value of `word`. It allocates for text and records.
    #[inline]
    pub fn value(&self, word: Word) -> Value {
        if word::to_position(word).is_none() { word::to_small(word) } else { self.with(|table| table.value(word)) }
    }

    /// The word of a record, or of a branch if `branch` is the word of its name as a symbol.
    pub fn pack(&self, branch: Option<Word>, fields: &[Word]) -> Result<Word, Fault> {
        self.with(|table| table.pack(branch, fields))
    }

    /// Fills `fields` and returns true if `word` is a record or branch of just that name and width.
    pub fn unpack(&self, word: Word, branch: Option<Word>, fields: &mut [Word]) -> bool {
        self.with(|table| {
            let own = match (table.item(word), branch) {
                (Item::Record(own), None) => own,
                (Item::Branch(name, own), Some(wanted)) if name == wanted => own,
                _ => return false,
            };
            let fits = own.len() == fields.len();
            if fits {
                fields.copy_from_slice(own);
            }
            fits
        })
    }

    #[inline]
    pub fn apply(&self, functor: Functor, arguments: &[Word]) -> Result<Word, Fault> {
        match in_place::apply_small(functor, arguments) {
            Some(word) => Ok(word),
            None => self.apply_in_table(functor, arguments),
        }
    }

    fn apply_in_table(&self, functor: Functor, arguments: &[Word]) -> Result<Word, Fault> {
        self.with(|table| {
            self.doubts.inspect_call(table, functor, arguments);
            let values = || arguments.iter().map(|&word| table.value(word)).collect::<SmallVec<[Value; 4]>>();
            match (functor, arguments) {
                (Functor::Ord, &[word]) => table.ord(word),
                (Functor::User(functor), _) => table.check_depth(table.word(&self.call(functor, &mut values())?)),
                _ => match in_place::apply(table, functor, arguments) {
                    Some(word) => Ok(word),
                    None => Ok(table.word(&functor.apply(&values())?)),
                },
            }
        })
    }

    fn call(&self, functor: UserFunctor, arguments: &mut [Value]) -> Result<Value, Fault> {
        match &self.implementations {
            Some(implementations) => functor.call(&**implementations, arguments),
            None => Functor::User(functor).apply(arguments),
        }
    }

    #[inline]
    pub fn compare(&self, comparison: Comparison, a: Word, b: Word) -> Result<bool, Fault> {
        match comparison {
            Comparison::Equal => Ok(a == b),
            Comparison::NotEqual => Ok(a != b),
            Comparison::Less if word::are_small_alike(a, b) => Ok(a < b),
            Comparison::LessOrEqual if word::are_small_alike(a, b) => Ok(a <= b),
            _ => self.compare_in_table(comparison, a, b),
        }
    }

    fn compare_in_table(&self, comparison: Comparison, a: Word, b: Word) -> Result<bool, Fault> {
        self.with(|table| {
            self.doubts.inspect_test(table, comparison, &[a, b]);
            in_place::compare(table, comparison, a, b)
                .unwrap_or_else(|| comparison.holds(&table.value(a), &table.value(b)))
        })
    }

    /// How the two values order, by [`Value`]'s `Ord`.
    #[inline]
    pub fn order(&self, a: Word, b: Word) -> Ordering {
        if a == b || word::to_position(a).is_none() && word::to_position(b).is_none() {
            return a.cmp(&b);
        }
        self.with(|table| table.order(a, b))
    }

    /// A number that is the same for just those values that `<` can order. `None` for those that it cannot
    /// order at all, such as NaN.
    #[inline]
    pub fn order_class(&self, word: Word) -> Option<Word> {
        if word::to_position(word).is_none() {
            return Some(0);
        }
        let size = self.with(|table| Size::of_item(table.item(word)));
        size.is_comparable_with(&size).then(|| size.class().into())
    }

    /// How `<` orders two values of one [class](Dictionary::order_class). Different values may tie, as 1 and 1.0 do.
    /// Values of different classes are in the order that `min` and `max` give them.
    #[inline]
    pub fn order_by_size(&self, a: Word, b: Word) -> Ordering {
        if a == b || word::are_small_alike(a, b) {
            return a.cmp(&b);
        }
        self.with(|table| in_place::order_by_size(table, a, b))
    }

    /// Notes a [`Doubt`] if `<` cannot compare the least and the greatest member of a `min` or `max`.
    pub(crate) fn inspect_extremes(&self, functor: Functor, extremes: [&Value; 2]) {
        self.doubts.inspect_extremes(functor, extremes.map(|value| Item::of_scalar(value).unwrap_or(Item::Nil)));
    }

    /// The doubts that arose since the last call, at most one for each operation.
    pub fn take_doubts(&self) -> Vec<Doubt> {
        self.doubts.take()
    }

    /// The number of entries.
    pub fn entries(&self) -> usize {
        self.table().entries()
    }

    /// The size of all entries ever added, freed ones too. Budgets count its growth.
    pub fn bytes_added(&self) -> u64 {
        self.bytes_before.load(Relaxed) + self.with(Table::bytes_added)
    }

    /// Frees every entry that is neither marked nor part of a marked record.
    pub fn sweep(&self, marks: Marks) {
        if let Some(kept) = self.table().only(marks) {
            self.replace(Arc::new(kept));
        }
    }
}
