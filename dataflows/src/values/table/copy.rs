//! Copies values from one table into another.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::{Table, deeper};
use crate::values::{Item, Marks, Word, WordMap, word};

impl Table {
    /// Turns `words` of the table `from` into this table's words for the same values.
    pub fn import(&self, from: &Table, words: &mut [Word]) {
        if !std::ptr::eq(self, from) {
            let mut known = WordMap::new(from, words.len());
            words.iter_mut().for_each(|word| *word = self.import_word(from, *word, &mut known));
        }
    }

    #[inline]
    fn import_word(&self, from: &Table, word: Word, known: &mut WordMap) -> Word {
        let Some(position) = word::to_position(word) else { return word };
        known.get(position).unwrap_or_else(|| {
            let own = self.import_new(from, from.item(word), known);
            known.set(position, own);
            own
        })
    }

    fn import_new(&self, from: &Table, item: Item, known: &mut WordMap) -> Word {
        let (Item::Record(fields) | Item::Branch(_, fields)) = item else { return self.enter(item) };
        let fields: SmallVec<[Word; 8]> =
            deeper(|| fields.iter().map(|&field| self.import_word(from, field, known)).collect());
        self.enter(match item {
            Item::Branch(name, _) => Item::Branch(self.import_word(from, name, known), &fields),
            _ => Item::Record(&fields),
        })
    }

    /// Returns a table with only the marked values and their parts, under the same words, or `None` if no value would
    /// be dropped.
    pub(in crate::values) fn only(&self, mut marks: Marks) -> Option<Table> {
        let end = self.end();
        let mut unvisited: Vec<u32> = (0..end as u32).filter(|&position| marks.has(position as usize)).collect();
        let mut count = 0;
        while let Some(position) = unvisited.pop() {
            let Some(flat) = self.arena.get(position as usize) else { continue };
            count += 1;
            let (name, fields) = match flat.item() {
                Item::Record(fields) => (None, fields),
                Item::Branch(name, fields) => (Some(name), fields),
                _ => (None, &[][..]),
            };
            let parts = fields.iter().copied().chain(name).chain(self.partner(position as usize));
            unvisited.extend(parts.filter_map(word::to_position).filter(|&part| marks.set(part)).map(|it| it as u32));
        }
        if count == self.entries() {
            return None;
        }
        let kept = Table { ord_mask: self.ord_mask, ..Table::new(count, None) };
        let mut writer = kept.arena.lock();
        for position in (0..end).filter(|&position| marks.has(position)) {
            let Some(flat) = self.arena.get(position) else { continue };
            kept.add_locked(&mut writer, flat, kept.hash(flat), self.arena.depth(position), Some(position));
            // A reader of a snapshot may have asked for an `ord` since the marks were made.
            let is_kept = |&partner: &Word| word::to_position(partner).is_none_or(|own| marks.has(own));
            if let Some(partner) = self.partner(position).filter(is_kept) {
                kept.ords.make(position).store(partner, Relaxed);
            }
        }
        let positions = writer.state();
        positions.free = (0..positions.end as u32).rev().filter(|&free| !kept.arena.has(free as usize)).collect();
        drop(writer);
        kept.bytes_added.store(0, Relaxed);
        Some(kept)
    }
}
