//! The `ord`s of a table's values, each computed once.
//!
//! An `ord` that is a hash is itself an entry, and it and its value point to each other. A second value that hashes to
//! the same number finds it taken, which is an error. The pair is kept for as long as either is held, so an `ord` that
//! has outlived the facts about its value is still never given to another value.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::{Table, deeper};
use crate::values::ord::{Digest, LEAST};
use crate::values::{Fault, Item, Word, text, word};

impl Table {
    /// The word of the `ord` of `word`.
    pub(in crate::values) fn ord(&self, word: Word) -> Result<Word, Fault> {
        let item = self.item(word);
        if let Some(bits) = item.bits() {
            return Ok(self.enter(Item::Number(bits as i64)));
        }
        let position = word::to_position(word).expect("only numbers are their own words");
        if let Some(known) = self.partner(position) {
            return Ok(known);
        }
        let digest = Digest::new(item.class());
        let add = |digest: Digest, &field: &Word| {
            let ord = self.item(deeper(|| self.ord(field))?).bits().expect("an ord is a number");
            Ok::<Digest, Fault>(digest.field(self.item(field).class(), ord as i64))
        };
        let ord = match (item, &self.authority) {
            (Item::Nil, _) => return Ok(self.enter(Item::Number(0))),
            (_, Some(authority)) => authority.ord_of(word)?,
            (Item::Record(fields), _) => self.claim(fields.iter().try_fold(digest, add)?, word)?,
            (Item::Branch(name, fields), _) => self.claim(fields.iter().try_fold(add(digest, &name)?, add)?, word)?,
            _ => self.claim(digest.text(item.text().expect("all else is text")), word)?,
        };
        self.ords.make(position).store(ord, Release);
        Ok(ord)
    }

    /// The word of the `ord` of the value at `position`. If that value is itself an `ord`, the word of the value that
    /// it belongs to.
    pub(super) fn partner(&self, position: usize) -> Option<Word> {
        Some(self.ords.get(position)?.load(Acquire)).filter(|&word| word != 0)
    }

    fn claim(&self, digest: Digest, owner: Word) -> Result<Word, Fault> {
        let ord = self.enter(Item::Number((digest.finish() & self.ord_mask).max(LEAST)));
        let position = word::to_position(ord).expect("an ord is too wide to be its own word");
        match self.ords.make(position).compare_exchange(0, owner, AcqRel, Acquire) {
            Err(other) if other != owner => {
                let mut both = [owner, other];
                both.sort_by(|&a, &b| self.order(a, b));
                let [a, b] = both.map(|word| text::excerpt(&self.value(word)));
                Err(Fault::Limit(format!("{a} and {b} would have the same `ord`, so one of them must be changed")))
            }
            _ => Ok(ord),
        }
    }
}
