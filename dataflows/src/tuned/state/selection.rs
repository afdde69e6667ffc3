//! A *selection* is the rows of a store that match the constants of some atom, with their changes, their indexes and
//! the rules that read them.
//!
//! One lookup for each set of columns takes a row to its selections, however many rules there are. So a rule about one
//! predicate of a triple store costs nothing for the others, and its indexes hold that predicate alone.

use std::ops::Range;

use hashbrown::HashTable;
use parking_lot::Mutex;

use super::id_map::IdMap;
use super::index::{Indexes, fold};
use super::shown::Shown;
use super::table::{Table, hash};
use crate::plan::Id;
use crate::report::StoreCost;
use crate::values::Word;

/// The id of the selection that has no constants, and so holds all rows.
const ALL: Id = 0;

/// The positions of some rows in a table.
#[derive(Clone, Debug)]
pub enum Members<'a> {
    Range(Range<u32>),
    Listed(&'a [u32]),
}

impl<'a> Members<'a> {
    pub const NONE: Members<'static> = Members::Listed(&[]);

    #[inline(always)]
    pub fn len(&self) -> usize {
        match self {
            Members::Range(range) => range.len(),
            Members::Listed(positions) => positions.len(),
        }
    }

    #[inline(always)]
    pub fn get(&self, at: usize) -> u32 {
        match self {
            Members::Range(range) => range.start + at as u32,
            Members::Listed(positions) => positions[at],
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        (0..self.len()).map(|at| self.get(at))
    }

    /// The members whose indices are in `part`. The range is cut short at the last member.
    pub fn part(&self, part: Range<usize>) -> Members<'a> {
        let (start, end) = (part.start.min(self.len()), part.end.min(self.len()));
        match self {
            Members::Range(range) => Members::Range(range.start + start as u32..range.start + end as u32),
            Members::Listed(positions) => Members::Listed(&positions[start..end]),
        }
    }

    /// The members whose positions are below `end`. The members must be in ascending order.
    #[inline(always)]
    pub fn before(&self, end: u32) -> Members<'a> {
        match *self {
            Members::Range(ref range) => Members::Range(range.start.min(end)..range.end.min(end)),
            Members::Listed(all) if all.last().is_none_or(|&last| last < end) => Members::Listed(all),
            Members::Listed(all) => Members::Listed(&all[..all.partition_point(|&position| position < end)]),
        }
    }

    /// About `count` members, spread evenly but not at regular intervals.
    pub fn sample(&self, count: usize) -> impl Iterator<Item = u32> {
        let step = (self.len() / count).max(1);
        (0..self.len() / step).map(move |turn| self.get(turn * step + hash(&[turn as Word]) as usize % step))
    }
}

#[derive(Default)]
pub struct Selection {
    constants: Vec<(usize, Word)>,
    /// The positions of the matching rows, in ascending order. It is empty for the selection of all rows.
    members: Vec<u32>,
    /// The members that existed before the change that the store shows, and that it changes.
    moved: Vec<u32>,
    is_changed: bool,
    /// The atoms that read this selection, each as a rule and the number of the atom in it.
    pub readers: Vec<(Id, usize)>,
    pub indexes: Indexes,
    /// Cached results of [`Selection::matches_per_key`]: the columns, the number of members at the time, and the
    /// estimate.
    estimates: Mutex<Vec<(Vec<usize>, usize, f64)>>,
}

impl Selection {
    /// All known rows of the selection, including those that are not facts.
    pub fn members(&self, shown: &Shown) -> Members<'_> {
        if self.constants.is_empty() { Members::Range(0..shown.known()) } else { Members::Listed(&self.members) }
    }

    /// The members that the store may show as changed: older rows, and then new rows. Some of them may be unchanged.
    pub fn changed<'a>(&'a self, shown: &'a Shown) -> [Members<'a>; 2] {
        match self.is_changed {
            false => [Members::NONE; 2],
            true if self.constants.is_empty() => [Members::Listed(shown.moved()), Members::Range(shown.fresh())],
            true => {
                let older = self.members.partition_point(|&position| position < shown.fresh().start);
                [Members::Listed(&self.moved), Members::Listed(&self.members[older..])]
            }
        }
    }

    pub fn is_changed(&self) -> bool {
        self.is_changed
    }

    /// Estimates how many members agree with a random member in `columns`, from the pairs that agree in a sample.
    pub fn matches_per_key(&self, columns: &[usize], table: &Table, shown: &Shown) -> f64 {
        let (members, mut estimates) = (self.members(shown), self.estimates.lock());
        let is_recent = |size: usize| size / 2 <= members.len() && members.len() <= 2 * size;
        if let Some(known) = estimates.iter().find(|(own, size, _)| own == columns && is_recent(*size)) {
            return known.2;
        }
        let key = |position| columns.iter().fold(0, |key, &column| fold(key, table.column(column)(position)));
        let mut keys = Vec::from_iter(members.sample(64 + 4 * members.len().isqrt()).map(key));
        keys.sort_unstable();
        let pairs: usize = keys.chunk_by(|a, b| a == b).map(|equal| equal.len() * (equal.len() - 1)).sum();
        let share = pairs as f64 / (keys.len() * keys.len().saturating_sub(1)).max(1) as f64;
        let matches = 1.0 + share * members.len().saturating_sub(1) as f64;
        estimates.retain(|(own, ..)| own != columns);
        estimates.push((columns.to_vec(), members.len(), matches));
        matches
    }
}

/// The selections that have constants in the same columns.
struct Family {
    columns: Vec<usize>,
    selections: HashTable<(u32, Id)>,
}

fn spread(key: u32) -> u64 {
    u64::from(key).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26)
}

fn key_of(constants: &[(usize, Word)]) -> u32 {
    constants.iter().fold(0, |key, &(_, word)| fold(key, word))
}

impl Family {
    fn has_columns_of(&self, constants: &[(usize, Word)]) -> bool {
        self.columns.iter().eq(constants.iter().map(|(column, _)| column))
    }

    #[inline(always)]
    fn selection_of(&self, table: &Table, position: u32, all: &IdMap<Selection>) -> Option<Id> {
        let key = self.columns.iter().fold(0, |key, &column| fold(key, table.column(column)(position)));
        let fits = |id: Id| all[id].constants.iter().all(|&(column, word)| table.column(column)(position) == word);
        let is_it = |&(own, id): &(u32, Id)| own == key && (self.columns.len() == 1 || fits(id));
        self.selections.find(spread(key), is_it).map(|&(_, id)| id)
    }
}

pub struct Selections {
    all: IdMap<Selection>,
    families: Vec<Family>,
    free: Vec<Id>,
    end: Id,
    /// The rows from this position on have not yet been added to their selections.
    assigned: u32,
    changed: Vec<Id>,
    /// The selections that were just added, and do not yet list the store's existing rows.
    new: Vec<Id>,
    /// While this stays the same, every row keeps its position.
    pub generation: u64,
}

impl Default for Selections {
    fn default() -> Selections {
        let (mut all, families, free, changed, new): (IdMap<_>, _, _, _, _) = Default::default();
        all.insert(ALL, Selection::default());
        Selections { all, families, free, end: ALL + 1, assigned: 0, changed, new, generation: 0 }
    }
}

impl std::ops::Index<Id> for Selections {
    type Output = Selection;

    fn index(&self, id: Id) -> &Selection {
        &self.all[id]
    }
}

impl Selections {
    pub fn iter(&self) -> impl Iterator<Item = (Id, &Selection)> {
        self.all.iter()
    }

    pub fn changed(&self) -> impl Iterator<Item = (Id, &Selection)> {
        self.changed.iter().map(|&id| (id, &self.all[id]))
    }

    /// Adds `reader` to the selection for `constants`, which is created if needed, and returns its id. Call
    /// [`Selections::fill_new`] before reading the selection.
    pub fn add_reader(&mut self, constants: Vec<(usize, Word)>, reader: (Id, usize)) -> Id {
        let id = if constants.is_empty() { ALL } else { self.find_or_add(constants) };
        self.all[id].readers.push(reader);
        id
    }

    fn find_or_add(&mut self, constants: Vec<(usize, Word)>) -> Id {
        let at = self.families.iter().position(|family| family.has_columns_of(&constants)).unwrap_or_else(|| {
            let columns = constants.iter().map(|&(column, _)| column).collect();
            self.families.push(Family { columns, selections: HashTable::new() });
            self.families.len() - 1
        });
        let (key, family) = (key_of(&constants), &mut self.families[at].selections);
        if let Some(&(_, id)) = family.find(spread(key), |&(_, id)| self.all[id].constants == constants) {
            return id;
        }
        let id = self.free.pop().unwrap_or(self.end);
        self.end = self.end.max(id + 1);
        family.insert_unique(spread(key), (key, id), |&(key, _)| spread(key));
        self.all.insert(id, Selection { constants, ..Selection::default() });
        self.new.push(id);
        id
    }

    /// Gives new selections their members, in one pass for all of a family.
    pub fn fill_new(&mut self, table: &Table) {
        let mut new = std::mem::take(&mut self.new);
        new.sort_unstable();
        for family in self.families.iter().filter(|_| !new.is_empty()) {
            if new.iter().any(|&id| family.has_columns_of(&self.all[id].constants)) {
                for position in 0..self.assigned {
                    let id = family.selection_of(table, position, &self.all).filter(|id| new.binary_search(id).is_ok());
                    id.into_iter().for_each(|id| self.all[id].members.push(position));
                }
            }
        }
    }

    /// Removes a reader, and any indexes or selection that only it used. Call it only between epochs.
    pub fn remove_reader(&mut self, id: Id, reader: (Id, usize)) {
        let selection = &mut self.all[id];
        selection.readers.retain(|&other| other != reader);
        selection.indexes.remove_user(reader.0);
        if selection.readers.is_empty() && id != ALL {
            let constants = self.all.remove(id).constants;
            for family in self.families.iter_mut().filter(|family| family.has_columns_of(&constants)) {
                let entry = family.selections.find_entry(spread(key_of(&constants)), |&(_, other)| other == id);
                entry.expect("a selection is in its family").remove();
            }
            self.families.retain(|family| !family.selections.is_empty());
            self.free.push(id);
        }
    }

    /// Adds the rows that have become known to their selections, and notes which selections the store's change affects.
    pub fn apply_change(&mut self, table: &Table, shown: &Shown) {
        self.forget_change();
        let Selections { all, families, changed, assigned, .. } = self;
        let mut note_change = |id: Id, selection: &mut Selection| {
            changed.extend((!std::mem::replace(&mut selection.is_changed, true)).then_some(id));
        };
        let (new, fresh) = (std::mem::replace(assigned, shown.known())..shown.known(), shown.fresh());
        if !new.is_empty() {
            all[ALL].indexes.fall_behind();
        }
        if !fresh.is_empty() || !shown.moved().is_empty() {
            note_change(ALL, &mut all[ALL]);
        }
        for family in families.iter() {
            for position in new.clone() {
                let Some(id) = family.selection_of(table, position, all) else { continue };
                let selection = &mut all[id];
                if selection.members.last().is_none_or(|last| !new.contains(last)) {
                    selection.indexes.fall_behind();
                }
                selection.members.push(position);
                if position >= fresh.start {
                    note_change(id, selection);
                }
            }
            for &position in shown.moved() {
                let Some(id) = family.selection_of(table, position, all) else { continue };
                all[id].moved.push(position);
                note_change(id, &mut all[id]);
            }
            // When a stratum closes, its fresh rows are already members, so the first loop has not noted their
            // selections as changed.
            let assigned_before = fresh.start..new.start.max(fresh.start);
            if assigned_before.len() <= family.selections.len() {
                for position in assigned_before {
                    family.selection_of(table, position, all).into_iter().for_each(|id| note_change(id, &mut all[id]));
                }
            } else {
                for &(_, id) in &family.selections {
                    if all[id].members.last().is_some_and(|last| fresh.contains(last)) {
                        note_change(id, &mut all[id]);
                    }
                }
            }
        }
    }

    pub fn forget_change(&mut self) {
        for id in self.changed.drain(..) {
            let selection = &mut self.all[id];
            selection.is_changed = false;
            selection.moved.clear();
            selection.moved.shrink_to(256);
        }
    }

    /// Empties all selections and their indexes, because the store's rows have new positions.
    pub fn start_over(&mut self) {
        self.forget_change();
        (self.assigned, self.generation) = (0, self.generation + 1);
        for (_, selection) in self.all.iter_mut() {
            selection.members = Vec::new();
            selection.indexes.start_over();
        }
    }

    pub fn drop_computed_indexes(&mut self) {
        self.all.iter_mut().for_each(|(_, selection)| selection.indexes.drop_computed());
    }

    /// The size of all indexes. A selection's list of members counts as an index too.
    pub fn cost(&self) -> StoreCost {
        let mut cost = StoreCost::default();
        for (id, selection) in self.all.iter() {
            let own = (id != ALL).then_some((selection.members.len(), size_of::<u32>() * selection.members.capacity()));
            for (rows, bytes) in selection.indexes.sizes().chain(own) {
                cost +=
                    StoreCost { indexes: 1, index_rows: rows as u64, index_bytes: bytes as u64, facts: 0, bytes: 0 };
            }
        }
        cost
    }
}
