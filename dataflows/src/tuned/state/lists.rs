//! A map from 32-bit keys to lists of positions. Each list is in the order in which its positions were added.
//!
//! A key with a single position holds it in its entry. Longer lists lie end to end in an arena, and move to its end to
//! grow. Most keys that a join asks for are absent, and a filter of one byte per entry rejects those without a branch.

use super::pages::{Array, prefetch};

/// This bit is set in an entry whose value is the offset of a list in the arena. A list is stored as its length, its
/// capacity, and then its positions.
const LIST: u32 = 1 << 31;
const VACANT: u32 = u32::MAX;
const HEADER: usize = 2;
/// How many keys are looked up together, so that their cache misses overlap.
const TOGETHER: usize = 128;
/// Below this many keys memory does not matter, so the table is kept sparser, which spares mispredicted branches.
const SMALL: usize = 4096;

#[derive(Clone, Copy)]
struct Entry {
    key: u32,
    value: u32,
}

impl Default for Entry {
    fn default() -> Entry {
        Entry { key: 0, value: VACANT }
    }
}

impl Entry {
    #[inline(always)]
    fn list(self) -> Option<usize> {
        (self.value & LIST != 0 && self.value != VACANT).then_some((self.value ^ LIST) as usize)
    }
}

pub struct Lists {
    entries: Array<Entry>,
    /// One byte for each entry. Each key sets one bit in the byte of its home entry.
    filter: Array<u8>,
    keys: usize,
    arena: Array<u32>,
    used: usize,
    /// How many words of the arena are unused because their lists have moved.
    abandoned: usize,
}

impl Default for Lists {
    fn default() -> Lists {
        Lists { entries: Array::new(4), filter: Array::new(4), keys: 0, arena: Array::new(0), used: 0, abandoned: 0 }
    }
}

/// The home of a key, which is the entry at which a search for it starts, and the key's bit in the filter.
#[inline(always)]
fn home(entries: &[Entry], key: u32) -> (usize, u8) {
    let mixed = key.wrapping_mul(0x9e37_79b1);
    let eighths = (u64::from((mixed ^ mixed >> 15).wrapping_mul(0x85eb_ca6b)) * entries.len() as u64) >> 29;
    (eighths as usize / 8, 1 << (eighths % 8))
}

/// Searches from entry `at` on, and returns the entry that holds `key`, or the vacant one where it belongs.
#[inline(always)]
fn place(entries: &[Entry], key: u32, mut at: usize) -> usize {
    let is_other = |at: usize| (entries[at].key != key) & (entries[at].value != VACANT);
    // Most keys lie in their home entry or the next. Which of the two cannot be predicted, so the first step has no
    // branch.
    at += usize::from(is_other(at) & (at + 1 < entries.len()));
    while is_other(at) {
        at = if at + 1 == entries.len() { 0 } else { at + 1 };
    }
    at
}

impl Lists {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + self.filter.len() + size_of_val(&self.arena[..])
    }

    /// For each of `keys` that has a list, calls `found` with the key's index in `keys` and the list.
    #[inline(always)]
    pub fn find<'a>(&'a self, keys: &[u32], mut found: impl FnMut(usize, &'a [u32])) {
        let (entries, filter, arena) = (&self.entries[..], &self.filter[..], &self.arena[..]);
        // For each key that passes the filter: its index, and the entry that its search has reached.
        let mut likely = [(0, 0); TOGETHER];
        for (turn, keys) in keys.chunks(TOGETHER).enumerate() {
            let mut count = 0;
            for (number, &key) in keys.iter().enumerate() {
                let (at, bit) = home(entries, key);
                likely[count % TOGETHER] = (number as u32, at as u32);
                count += usize::from(filter[at] & bit != 0);
            }
            if self.keys > SMALL {
                likely[..count].iter().for_each(|&(_, at)| prefetch(entries, at as usize));
            }
            for (number, at) in &mut likely[..count] {
                *at = place(entries, keys[*number as usize], *at as usize) as u32;
                let value = entries[*at as usize].value;
                prefetch(arena, if value.wrapping_add(1) > LIST { (value ^ LIST) as usize } else { 0 });
            }
            for &(number, at) in &likely[..count] {
                let entry = &entries[at as usize];
                if entry.value != VACANT {
                    let list = entry.list().map(|list| &arena[list + HEADER..][..arena[list] as usize]);
                    found(turn * TOGETHER + number as usize, list.unwrap_or(std::slice::from_ref(&entry.value)));
                }
            }
        }
    }

    /// Sets the filter bit of `key`, and returns the entry that holds the key, or the vacant one where it belongs.
    #[inline(always)]
    fn claim(&mut self, key: u32) -> usize {
        let (at, bit) = home(&self.entries, key);
        self.filter[at] |= bit;
        place(&self.entries, key, at)
    }

    /// For each pair of a key and a position, appends the position to the key's list. A few hundred pairs at a time
    /// work best.
    pub fn extend(&mut self, pairs: &[(u32, u32)]) {
        self.reserve(pairs.len());
        if self.keys > SMALL {
            pairs.iter().for_each(|&(key, _)| prefetch(&self.entries, home(&self.entries, key).0));
        }
        if self.used > 8 * SMALL {
            let lists = pairs.iter().filter_map(|&(key, _)| self.entries[home(&self.entries, key).0].list());
            lists.for_each(|list| prefetch(&self.arena, list));
        }
        for &(key, position) in pairs {
            let at = self.claim(key);
            let entry = self.entries[at];
            let list = match entry.list() {
                None if entry.value == VACANT => {
                    self.entries[at] = Entry { key, value: position };
                    self.keys += 1;
                    continue;
                }
                None => {
                    let list = self.allocate(at, 2);
                    (self.arena[list], self.arena[list + HEADER]) = (1, entry.value);
                    list
                }
                Some(list) if self.arena[list] < self.arena[list + 1] => list,
                Some(old) => {
                    let len = self.arena[old] as usize;
                    let list = self.allocate(at, len + len / 2 + 3);
                    self.arena.copy_within(old + HEADER..old + HEADER + len, list + HEADER);
                    self.arena[list] = len as u32;
                    self.abandoned += HEADER + len;
                    list
                }
            };
            let len = self.arena[list] as usize;
            self.arena[list + HEADER + len] = position;
            self.arena[list] += 1;
        }
        if self.abandoned > SMALL + self.used / 2 + self.keys {
            self.compact(|_, capacity| capacity);
        }
    }

    fn allocate(&mut self, entry: usize, capacity: usize) -> usize {
        let list = self.used;
        self.used += HEADER + capacity;
        assert!(self.used < (VACANT ^ LIST) as usize, "more than 2^31 words in one index");
        if self.used > self.arena.len() {
            self.arena.grow(self.used + self.used / 8);
        }
        self.arena[list + 1] = capacity as u32;
        self.entries[entry].value = LIST | list as u32;
        list
    }

    fn reserve(&mut self, more: usize) {
        let keys = self.keys + more;
        let (needed, ample) = if keys < SMALL { (2 * keys, 4 * keys) } else { (keys + keys / 2, keys * 5 / 2) };
        if needed >= self.entries.len() {
            self.rehash(ample);
        }
    }

    fn rehash(&mut self, size: usize) {
        let old = std::mem::replace(&mut self.entries, Array::new(size + 1));
        self.filter = Array::new(size + 1);
        for entry in old.iter().filter(|entry| entry.value != VACANT) {
            let at = self.claim(entry.key);
            self.entries[at] = *entry;
        }
    }

    /// Closes the gaps between lists. If they `may_grow`, it leaves them a little room, so that the first small change
    /// after a load does not have to move the longest list.
    pub fn trim(&mut self, may_grow: bool) {
        self.compact(|len, _| if may_grow { len + len / 8 } else { len });
        if may_grow {
            self.arena.grow(self.used + self.used / 16);
        }
    }

    /// Copies all lists to a new arena without gaps. `capacity` computes a list's new capacity from its length and its
    /// old capacity.
    fn compact(&mut self, capacity: impl Fn(usize, usize) -> usize) {
        let room = |arena: &[u32], list: usize| capacity(arena[list] as usize, arena[list + 1] as usize);
        let lists = self.entries.iter().filter_map(|entry| entry.list());
        let size = lists.map(|list| HEADER + room(&self.arena, list)).sum();
        let old = std::mem::replace(&mut self.arena, Array::new(size));
        (self.used, self.abandoned) = (0, 0);
        for at in 0..self.entries.len() {
            if let Some(from) = self.entries[at].list() {
                let (to, len) = (self.allocate(at, room(&old, from)), old[from] as usize);
                self.arena[to] = len as u32;
                self.arena[to + HEADER..][..len].copy_from_slice(&old[from + HEADER..][..len]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn lists_keep_their_order_as_they_move() {
        let (mut lists, mut model) = (Lists::default(), BTreeMap::<u32, Vec<u32>>::new());
        for turn in 0..2000u32 {
            let key = |position: u32| position.wrapping_mul(2_654_435_761) % if turn % 2 == 0 { 50 } else { 40_000 };
            let pairs = Vec::from_iter((turn * 100..turn * 100 + 100).map(|position| (key(position), position)));
            pairs.iter().for_each(|&(key, position)| model.entry(key).or_default().push(position));
            lists.extend(&pairs);
            if turn == 1000 {
                lists.trim(false);
            }
        }
        let mut found = BTreeMap::new();
        lists.find(&Vec::from_iter(0..50_000), |key, list| _ = found.insert(key as u32, list.to_vec()));
        assert_eq!(found, model);
    }
}
