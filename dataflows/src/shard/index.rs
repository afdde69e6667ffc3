//! An arrangement, specialised to one epoch in flight: for each key, a multiset of rows with the rounds they appear in.
//!
//! Earlier epochs need no times of their own, so an update is an append or a removal. A removal from a long list is only
//! noted. The notes are applied when the list is next read or most of it is dead, so their cost is amortised either way
//! and a join never meets a dead row.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::pages::Pages;
use super::table::{ABSENT, BATCH, Table, Width, is_sparse, prefetch, with_width};
use crate::plan::{self, Id};
use crate::time::tag;
use crate::values::{Marks, Rows, Word};

/// Lists up to this long are searched at once.
const SHORT: u32 = 16;

#[derive(Default)]
pub struct List {
    /// Entries, dead ones included. They may have no words.
    pub len: u32,
    dead: u32,
    pub words: SmallVec<[Word; 4]>,
}

impl List {
    fn is_mostly_dead(&self) -> bool {
        self.dead > self.len / 4 * 3
    }
}

pub struct Index {
    pub record: plan::Index,
    /// The steps that have it on the left, and on the right.
    pub steps: [Vec<Id>; 2],
    /// False if no row of any partner can still arrive, so that its own rows need not be kept.
    pub keeps_rows: bool,
    /// Rows that wait for a guard to be final, or for retractions.
    pub held: Rows,
    /// Whether an entry ends with a tag.
    pub has_rounds: bool,
    pub entries: u64,
    /// While this stays the same, every list and entry keeps its position.
    pub removals: u64,
    tagged: bool,
    keys: Table,
    lists: allocator_api2::vec::Vec<List, Pages>,
    /// The lists that are not empty.
    occupied: usize,
    dead: FxHashMap<u32, Vec<Word>>,
}

impl Index {
    pub fn new(record: plan::Index, live: bool) -> Index {
        Index {
            record,
            steps: Default::default(),
            keeps_rows: true,
            held: Rows::new(record.width + usize::from(live)),
            has_rounds: live && record.timed,
            entries: 0,
            removals: 0,
            tagged: live,
            keys: Table::new(record.key, 0),
            lists: allocator_api2::vec::Vec::new_in(Pages),
            occupied: 0,
            dead: FxHashMap::default(),
        }
    }

    /// The words of a row in flight.
    pub fn row_stride(&self) -> usize {
        self.record.width + usize::from(self.tagged)
    }

    /// The words of an entry: a row without its key.
    pub fn entry_stride(&self) -> usize {
        self.record.width - self.record.key + usize::from(self.has_rounds)
    }

    #[inline]
    pub fn list(&self, position: u32) -> &List {
        &self.lists[position as usize]
    }

    /// The columns and the tag, or 0, of each entry of a list that [`Index::find`] found or did not find.
    #[inline]
    pub fn entries_at(&self, position: u32) -> impl ExactSizeIterator<Item = (&[Word], Word)> + Clone {
        let (len, words) = self.lists.get(position as usize).map_or((0, &[][..]), |list| (list.len, &list.words[..]));
        let (stride, columns) = (self.entry_stride(), self.record.width - self.record.key);
        (0..len as usize).map(move |at| entry_in(words, stride, columns, at))
    }

    /// One of [`Index::entries_at`].
    pub fn entry(&self, position: u32, at: usize) -> (&[Word], Word) {
        entry_in(&self.list(position).words, self.entry_stride(), self.record.width - self.record.key, at)
    }

    /// Finds the lists of a batch of keys, or [`ABSENT`], and makes them ready to read.
    pub fn find(&mut self, rows: &[Word], stride: usize, positions: &mut [u32]) {
        self.keys.find(rows, stride, positions);
        positions.iter().filter(|&&position| position != ABSENT).for_each(|&at| prefetch(&self.lists, at as usize));
        for position in positions.iter_mut().filter(|position| **position != ABSENT) {
            let list = &self.lists[*position as usize];
            prefetch(&list.words, 0);
            if list.len == 0 {
                *position = ABSENT;
            } else if list.dead > 0 {
                self.purge(*position);
            }
        }
    }

    /// The earliest round of any row with the key that `row` starts with.
    pub fn first_round(&mut self, row: &[Word]) -> Option<u32> {
        let mut position = [0];
        self.find(row, 0, &mut position);
        (position[0] != ABSENT).then(|| self.first_round_in(position[0]))
    }

    /// For a guard, whose entries are nothing but their tags.
    #[inline]
    pub fn first_round_in(&self, position: u32) -> u32 {
        self.list(position).words.iter().copied().min().map_or(0, tag::round)
    }

    pub fn update(&mut self, words: &[Word], len: usize) {
        let (stride, key, tagged) = (self.row_stride(), self.record.key, self.tagged);
        let mut positions = [0; BATCH];
        let mut shrunk = Vec::new();
        for start in (0..len).step_by(BATCH) {
            let (words, positions) = (&words[start * stride..], &mut positions[..BATCH.min(len - start)]);
            self.keys.find_or_add(words, stride, positions);
            self.lists.resize_with(self.keys.len() as usize, List::default);
            positions.iter().for_each(|&position| prefetch(&self.lists, position as usize));
            positions.iter().map(|&position| &self.list(position).words).for_each(|words| prefetch(words, words.len()));
            with_width!(self.entry_stride(), |width| for (at, &position) in positions.iter().enumerate() {
                let row = &words[at * stride..][..stride];
                if tagged && tag::is_retracted(row[stride - 1]) {
                    self.remove(width, position, &row[key..], &mut shrunk);
                } else {
                    let list = &mut self.lists[position as usize];
                    row[key..][..width.get()].iter().for_each(|&word| list.words.push(word));
                    self.occupied += usize::from(list.len == 0);
                    list.len += 1;
                    self.entries += 1;
                }
            })
        }
        for position in shrunk {
            let list = &mut self.lists[position as usize];
            if list.dead > 0 && list.dead == list.len {
                *list = List::default();
                self.dead.remove(&position);
                self.occupied -= 1;
            } else if list.is_mostly_dead() {
                self.purge(position);
            }
        }
        if is_sparse(self.lists.len(), self.occupied) {
            self.purge_all();
            self.keys.repack(0, |position, _, _| self.lists[position as usize].len > 0);
            self.lists.retain(|list| list.len > 0);
            self.lists.shrink_to_fit();
        }
    }

    /// Notes in `shrunk` the lists that are now mostly dead.
    #[inline(always)]
    fn remove(&mut self, width: impl Width, position: u32, entry: &[Word], shrunk: &mut Vec<u32>) {
        let (list, width) = (&mut self.lists[position as usize], width.get());
        let entry = &entry[..width];
        // The tag of the stored entry differs from this one in the sign alone.
        let stored =
            |at: usize| if self.has_rounds && at + 1 == width { entry[at] ^ tag::RETRACTED } else { entry[at] };
        self.entries -= 1;
        self.removals += 1;
        if width == 0 {
            list.len -= 1;
        } else if list.len <= SHORT && list.dead == 0 {
            let matches = |other: &[Word]| (0..width).all(|at| other[at] == stored(at));
            let at = list.words.chunks_exact(width).position(matches).expect("a retraction follows its row");
            list.len -= 1;
            let last = list.len as usize * width;
            (0..width).for_each(|column| list.words[at * width + column] = list.words[last + column]);
            list.words.truncate(last);
        } else {
            self.dead.entry(position).or_default().extend((0..width).map(stored));
            list.dead += 1;
        }
        self.occupied -= usize::from(list.len == 0);
        if list.is_mostly_dead() {
            shrunk.push(position);
        }
    }

    fn purge(&mut self, position: u32) {
        let (width, dead) = (self.entry_stride(), self.dead.remove(&position).expect("noted removals"));
        let list = &mut self.lists[position as usize];
        let (mut counts, mut positions) = (Table::new(width, 1), [0; BATCH]);
        for dead in dead.chunks(BATCH * width) {
            let positions = &mut positions[..dead.len() / width];
            counts.find_or_add(dead, width, positions);
            positions.iter().for_each(|&position| counts.state_mut::<1>(position)[0] += 1);
        }
        // A bit for each dead entry spares most live ones the table.
        let bits = (list.dead as usize * 16).next_power_of_two().max(64);
        let mut filter = vec![0u64; bits / 64];
        let words = &mut list.words[..];
        let mut len = list.len as usize;
        with_width!(width, |width| {
            let bit = |entry: &[Word]| {
                let mix = |sum: u64, &word: &Word| (sum ^ u64::from(word)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
                (entry[..width.get()].iter().fold(0, mix) >> 32) as usize & (bits - 1)
            };
            dead.chunks_exact(width.get()).map(bit).for_each(|bit| filter[bit / 64] |= 1 << (bit % 64));
            let suspect = |&at: &usize| {
                let bit = bit(&words[at * width.get()..]);
                filter[bit / 64] >> (bit % 64) & 1 == 1
            };
            let suspects: Vec<usize> = (0..len).rev().filter(suspect).collect();
            let mut entries = Vec::new();
            for suspects in suspects.chunks(BATCH) {
                entries.clear();
                suspects.iter().for_each(|at| entries.extend_from_slice(&words[at * width.get()..][..width.get()]));
                counts.find(&entries, width.get(), &mut positions[..suspects.len()]);
                for (&at, &position) in suspects.iter().zip(&positions).filter(|&(_, &position)| position != ABSENT) {
                    let [count] = counts.state_mut(position);
                    if *count > 0 {
                        *count -= 1;
                        len -= 1;
                        words.copy_within(len * width.get()..(len + 1) * width.get(), at * width.get());
                    }
                }
            }
        });
        assert_eq!(len as u32, list.len - list.dead, "a retraction follows its row");
        (list.len, list.dead) = (len as u32, 0);
        list.words.truncate(len * width);
        if list.words.capacity() > 8 * list.words.len() {
            list.words.shrink_to_fit();
        }
    }

    fn purge_all(&mut self) {
        for position in self.dead.keys().copied().collect::<Vec<_>>() {
            self.purge(position);
        }
    }

    /// A route may compute columns, so an index can hold words that no store has.
    pub fn mark(&self, marks: &mut Marks) {
        for position in (0..self.keys.len()).filter(|&position| self.list(position).len > 0) {
            marks.mark(self.keys.row(position));
            self.entries_at(position).for_each(|(columns, _)| marks.mark(columns));
        }
    }

    /// All its rows as they would be in flight, with the given sign.
    pub fn rows(&mut self, retracted: bool) -> Rows {
        self.purge_all();
        let mut rows = Rows::new(self.row_stride());
        for position in 0..self.keys.len() {
            for (columns, tag) in self.entries_at(position) {
                let row = self.keys.row(position).iter().chain(columns).copied();
                rows.push(row.chain(self.tagged.then_some(tag | Word::from(retracted))));
            }
        }
        rows
    }
}

#[inline(always)]
fn entry_in(words: &[Word], stride: usize, columns: usize, at: usize) -> (&[Word], Word) {
    let (columns, tag) = words[at * stride..][..stride].split_at(columns);
    (columns, tag.first().copied().unwrap_or(0))
}
