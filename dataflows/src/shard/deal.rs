//! Splits rows among the workers that own them.

use std::ops::Range;

use super::table::{Width, with_width};
use crate::values::{Rows, Word};

/// It must owe nothing to the tables' own hash, or each worker would use only part of its slots.
#[inline(always)]
fn owner(columns: &[Word], peers: usize) -> u32 {
    let mix = |sum: u64, &word: &Word| (sum.rotate_left(29) ^ u64::from(word)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    (((columns.iter().fold(0, mix) >> 32) * peers as u64) >> 32) as u32
}

pub struct Dealer {
    owners: Vec<u32>,
    /// Their words may be longer than their rows.
    parts: Vec<Rows>,
}

impl Dealer {
    pub fn new(peers: usize) -> Dealer {
        Dealer { owners: Vec::new(), parts: vec![Rows::default(); peers] }
    }

    /// The rows of each worker that owns any, with their number. The columns in `by` decide.
    pub fn deal<'a>(
        &'a mut self,
        (words, len, stride): (&'a [Word], usize, usize),
        by: Range<usize>,
    ) -> impl Iterator<Item = (usize, &'a [Word], usize)> + Clone {
        let (words, peers) = (&words[..len * stride], self.parts.len());
        self.owners.clear();
        if peers > 1 {
            with_width!(by.len(), |width| {
                self.owners.extend((0..len).map(|at| owner(&words[at * stride + by.start..][..width.get()], peers)));
            });
        }
        // Rows that a split by column keeps together need no copy.
        let first = self.owners.first().copied().unwrap_or(0);
        let has_one_owner = self.owners.iter().fold(0, |differences, owner| differences | (owner ^ first)) == 0;
        self.parts.iter_mut().for_each(|part| part.len = 0);
        if !has_one_owner {
            with_width!(stride, |stride| self.split(words, stride));
        }
        let whole = has_one_owner.then_some((first as usize, words, len));
        let parts =
            self.parts.iter().enumerate().map(move |(peer, part)| (peer, &part.words[..part.len * stride], part.len));
        parts.chain(whole).filter(|&(.., len)| len > 0)
    }

    #[inline(always)]
    fn split(&mut self, words: &[Word], stride: impl Width) {
        let stride = stride.get();
        let rows = words.chunks_exact(stride).zip(&self.owners);
        if let [first, second] = &mut self.parts[..] {
            // Each row goes to both, and one keeps it: there is no branch to mispredict, and no cursor in memory.
            [&mut *first, &mut *second]
                .into_iter()
                .for_each(|part| part.words.resize(words.len().max(part.words.len()), 0));
            let (firsts, seconds, mut kept) = (&mut first.words[..], &mut second.words[..], 0);
            for (at, (row, &owner)) in rows.enumerate() {
                firsts[(at - kept) * stride..][..stride].copy_from_slice(row);
                seconds[kept * stride..][..stride].copy_from_slice(row);
                kept += owner as usize;
            }
            (first.len, second.len) = (self.owners.len() - kept, kept);
        } else {
            self.parts.iter_mut().for_each(Rows::clear);
            rows.for_each(|(row, &owner)| self.parts[owner as usize].push_row(row));
        }
    }
}
