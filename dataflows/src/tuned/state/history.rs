//! How many derivations one fact of a recursive relation has in each round.
//!
//! A window of one-byte counts sits beside the row. It slides forward to the latest rounds, because a load counts
//! derivations in those. What does not fit in the window goes to a sorted list. The count of a round is the sum of the
//! two.

use std::collections::BTreeMap;

use super::pages::Array;
use super::table::Cell;
use crate::tuned::batch::{Weight, sum};
use crate::tuned::time::NEVER;

/// How many words of a row's state a history takes.
pub const WORDS: usize = 5;

const WINDOW: u32 = 12;
/// Added to the stored start, so that the window of a zeroed history holds no round.
const BIAS: u32 = 16;
/// How many rounds a window keeps free before its first derivation, for shorter derivations that later epochs may
/// bring.
const HEADROOM: u32 = 2;

#[derive(Clone, Copy)]
pub struct History<'a> {
    start: &'a Cell,
    list: &'a Cell,
    window: &'a [Cell; 3],
}

impl<'a> History<'a> {
    #[inline(always)]
    pub fn new([start, list, window @ ..]: &'a [Cell; WORDS]) -> History<'a> {
        History { start, list, window }
    }

    /// The word of the window that holds the count of `round`, and the bit offset of the count. `None` outside the
    /// window.
    #[inline(always)]
    fn place(self, round: u32) -> Option<(&'a Cell, u32)> {
        let offset = (round + BIAS).wrapping_sub(self.start.get());
        self.window.get(offset as usize / 4).map(|cell| (cell, offset % 4 * 8))
    }

    fn counts(self) -> u128 {
        self.window.iter().rev().fold(0, |counts, cell| counts << 32 | u128::from(cell.get()))
    }

    /// Counts one derivation. Returns true if it may be the round's first, and false if it certainly is not.
    #[inline(always)]
    pub fn add(self, round: u32, overflow: &mut Overflow) -> bool {
        if let Some((cell, shift)) = self.place(round) {
            let (word, count) = (cell.get(), (cell.get() >> shift) as u8);
            if count < u8::MAX {
                cell.set(word + (1 << shift));
                return count == 0;
            }
        } else if self.start.get() == 0 {
            self.start.set(round + BIAS - HEADROOM);
            self.window[0].set(1 << (8 * HEADROOM));
            return true;
        }
        self.change(round, 1, overflow)
    }

    /// Takes back one derivation. Returns true if it may have been the round's last, and false if it certainly was not.
    #[inline(always)]
    pub fn remove(self, round: u32, overflow: &mut Overflow) -> bool {
        if let Some((cell, shift)) = self.place(round) {
            let (word, count) = (cell.get(), (cell.get() >> shift) as u8);
            if count > 0 {
                cell.set(word - (1 << shift));
                return count == 1;
            }
        }
        self.change(round, crate::tuned::batch::negative(1), overflow)
    }

    /// Adds `amount` to the count of `round`. Returns whether the round had no derivations before, or has none now.
    #[inline(never)]
    pub fn change(self, round: u32, amount: Weight, overflow: &mut Overflow) -> bool {
        if round + BIAS >= self.start.get() + WINDOW {
            self.slide_to(round, overflow);
        }
        let place = self.place(round);
        let inline = place.map_or(0, |(cell, shift)| cell.get() >> shift & 0xff);
        let (mut is_edge, mut kept) = (false, 0);
        overflow.update(self.list, round, |listed| {
            let before = sum(listed, inline);
            let after = sum(before, amount);
            is_edge = before == 0 || after == 0;
            // A count too large for a byte leaves 128 in the window, so that it can rise or fall a long way before the
            // list is needed again.
            kept = place.map_or(0, |_| if after <= 0xff { after } else { 0x80 });
            after - kept
        });
        place.inspect(|(cell, shift)| cell.set(cell.get() & !(0xff << shift) | kept << shift));
        is_edge
    }

    fn slide_to(self, round: u32, overflow: &mut Overflow) {
        let mut counts = self.counts();
        while counts != 0 {
            let offset = counts.trailing_zeros() / 8;
            let count = (counts >> (offset * 8)) as u8;
            overflow.update(self.list, self.start.get() + offset - BIAS, |listed| sum(listed, count.into()));
            counts &= !(0xff << (offset * 8));
        }
        self.window.iter().for_each(|cell| cell.set(0));
        self.start.set(round + BIAS - HEADROOM);
    }

    /// The first round with a derivation, or [`NEVER`].
    #[inline]
    pub fn first(self, overflow: &Overflow) -> u32 {
        let offset = self.counts().trailing_zeros() / 8;
        let inline = if offset < WINDOW { self.start.get() + offset - BIAS } else { NEVER };
        if self.list.get() == NO_LIST { inline } else { inline.min(overflow.first(self.list.get())) }
    }
}

const NO_LIST: u32 = 0;
/// This bit is set in the number of a list that has outgrown the pool, and moved to `Overflow::long`.
const LONG: u32 = 1 << 31;
/// The sizes that a block of the pool can have, in entries and including its header.
const BLOCKS: [u32; 12] = [2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128];

/// The counts that do not fit in the windows of one store's facts: for each fact, a list of rounds and counts, sorted
/// by round.
#[derive(Default)]
pub struct Overflow {
    /// Blocks that each hold one list. A block's header has the length of the list and the index of the block's size in
    /// [`BLOCKS`]. A list is identified by the position of its first entry.
    pool: Array<(u32, Weight)>,
    used: usize,
    free_blocks: [Vec<u32>; BLOCKS.len()],
    long: Vec<BTreeMap<u32, Weight>>,
    free_long: Vec<u32>,
}

impl Overflow {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.pool[..]) + self.long.iter().map(|list| 16 * list.len()).sum::<usize>()
    }

    fn first(&self, list: u32) -> u32 {
        match list & LONG {
            0 => self.pool[list as usize].0,
            _ => *self.long[(list ^ LONG) as usize].keys().next().expect("no list is empty"),
        }
    }

    /// Applies `change` to the count of `round` in `list`. A round that is not listed has count 0.
    #[inline]
    fn update(&mut self, list: &Cell, round: u32, change: impl FnOnce(Weight) -> Weight) {
        if list.get() & LONG != 0 {
            return self.update_long(list, round, change);
        }
        let start = list.get() as usize;
        let len = if list.get() == NO_LIST { 0 } else { self.pool[start - 1].0 as usize };
        let entries = &mut self.pool[start..start + len];
        let at = len - entries.iter().rev().take_while(|entry| entry.0 >= round).count();
        match entries.get_mut(at).filter(|entry| entry.0 == round) {
            Some(entry) => {
                entry.1 = change(entry.1);
                if entry.1 == 0 {
                    entries.copy_within(at + 1.., at);
                    self.pool[start - 1].0 -= 1;
                    if len == 1 {
                        self.free_blocks[self.pool[start - 1].1 as usize].push(list.get());
                        list.set(NO_LIST);
                    }
                }
            }
            None => match change(0) {
                0 => {}
                count => self.insert(list, len, at, (round, count)),
            },
        }
    }

    fn update_long(&mut self, list: &Cell, round: u32, change: impl FnOnce(Weight) -> Weight) {
        let counts = &mut self.long[(list.get() ^ LONG) as usize];
        match change(counts.get(&round).copied().unwrap_or(0)) {
            0 => counts.remove(&round),
            count => counts.insert(round, count),
        };
        if counts.is_empty() {
            self.free_long.push(list.get() ^ LONG);
            list.set(NO_LIST);
        }
    }

    fn insert(&mut self, list: &Cell, len: usize, at: usize, entry: (u32, Weight)) {
        let old = list.get() as usize;
        let size = (len > 0).then(|| self.pool[old - 1].1 as usize);
        if size.is_none_or(|size| len + 1 == BLOCKS[size] as usize) {
            size.inspect(|&size| self.free_blocks[size].push(list.get()));
            let larger = size.map_or(0, |size| size + 1);
            if larger == BLOCKS.len() {
                let number = self.free_long.pop().unwrap_or(self.long.len() as u32);
                self.long.resize_with(self.long.len().max(number as usize + 1), BTreeMap::new);
                self.long[number as usize] = self.pool[old..old + len].iter().copied().chain([entry]).collect();
                return list.set(LONG | number);
            }
            list.set(self.free_blocks[larger].pop().unwrap_or_else(|| self.new_block(larger)));
            self.pool.copy_within(old..old + len, list.get() as usize);
        }
        let start = list.get() as usize;
        self.pool.copy_within(start + at..start + len, start + at + 1);
        self.pool[start + at] = entry;
        self.pool[start - 1].0 = len as u32 + 1;
    }

    fn new_block(&mut self, size: usize) -> u32 {
        let header = self.used;
        self.used += BLOCKS[size] as usize;
        assert!(self.used < LONG as usize, "more than 2^31 counts of derivations in one relation");
        if self.used > self.pool.len() {
            self.pool.grow(self.used + self.used / 16);
        }
        self.pool[header] = (0, size as u32);
        header as u32 + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tuned::batch::negative;
    use crate::tuned::state::table::hash;

    #[test]
    fn the_first_round_agrees_with_a_map_however_counts_come_and_go() {
        for rounds in [3, 20, 400] {
            let (facts, mut overflow): ([[Cell; WORDS]; 3], _) = (Default::default(), Overflow::default());
            let mut models: [BTreeMap<u32, u64>; 3] = Default::default();
            for turn in 0..60_000 {
                let random = |salt| hash(&[turn, salt]) as u32;
                let fact = random(0) as usize % 3;
                let (history, model, round) = (History::new(&facts[fact]), &mut models[fact], random(1) % rounds);
                let count = model.entry(round).or_default();
                let before = *count;
                let is_edge = match (random(2) % 8, turn / 10_000 % 2 == 0) {
                    (0, true) => {
                        *count += 1000;
                        history.change(round, 1000, &mut overflow)
                    }
                    (1..6, true) => {
                        *count += 1;
                        history.add(round, &mut overflow)
                    }
                    _ if before == 0 => true,
                    (0..3, false) => history.change(round, negative(std::mem::take(count) as u32), &mut overflow),
                    _ => {
                        *count -= 1;
                        history.remove(round, &mut overflow)
                    }
                };
                assert!(is_edge || before != 0 && *count != 0);
                model.retain(|_, count| *count > 0);
                assert_eq!(history.first(&overflow), model.keys().next().copied().unwrap_or(NEVER));
            }
        }
    }
}
