//! One step, and its inner loops: what rows in flight yield with the lists of the other side.

use std::cell::RefCell;

use smallvec::SmallVec;

use super::Post;
use super::band::{self, Band};
use super::formula::Machine;
use super::index::Index;
use super::sink::{CHUNK, Sink};
use super::table::{ABSENT, Width};
use crate::plan::{self, Id, Maker, Operand, Operation, Role};
use crate::time::tag;
use crate::values::{Rows, Word};

pub const LEFT: usize = 0;
pub const RIGHT: usize = 1;

/// Where an output column comes from, when a row in flight meets the entries of a list.
#[derive(Clone, Copy)]
pub enum Source {
    Row(usize),
    Entry(usize),
    Constant(Word),
}

pub struct Step {
    pub record: plan::Step,
    /// If the formula only copies columns: the sources for a row on the left, and on the right.
    pub copies: Option<[Vec<Source>; 2]>,
    /// What a match adds to the later tag: nothing outside a recursion.
    pub delay: Word,
    pub negates: bool,
    pub may_fail: bool,
    band: Option<RefCell<Band>>,
}

impl Step {
    pub fn new(record: plan::Step, left: plan::Index, right: plan::Index) -> Step {
        let source = |side: usize, operand: &Operand| match (*operand, side) {
            (Operand::Constant(word), _) => Source::Constant(word),
            (Operand::Register(at), _) if at < left.key => Source::Row(at),
            (Operand::Register(at), LEFT) if at < left.width => Source::Row(at),
            (Operand::Register(at), LEFT) => Source::Entry(at - left.width),
            (Operand::Register(at), _) if at < left.width => Source::Entry(at - left.key),
            (Operand::Register(at), _) => Source::Row(at - left.width + left.key),
        };
        let (formula, negates) = (&record.formula, right.role == Role::Guard);
        let copies = (formula.operations.is_empty() && !negates)
            .then(|| [LEFT, RIGHT].map(|side| formula.output.iter().map(|operand| source(side, operand)).collect()));
        let delay = if left.timed || right.timed { tag::ONE_ROUND } else { 0 };
        let band = Band::of(formula, left.key, [left.width, right.width]).filter(|_| !negates).map(RefCell::new);
        let may_fail = formula.operations.iter().any(|operation| match operation {
            Operation::Call(functor, _) => functor.is_partial(),
            other => matches!(other, Operation::Range(_)),
        });
        Step { record, copies, delay, negates, may_fail, band }
    }
}

/// One step at work. Each of its `rows` is a row in flight with the position of its key's list in `other`.
pub struct Meeting<'a, 'b> {
    pub id: Id,
    pub step: &'a Step,
    pub other: &'a Index,
    pub sink: &'a mut Sink,
    pub post: &'a mut (dyn Post + 'b),
}

impl Meeting<'_, '_> {
    /// The row's columns, and its tag or 0.
    #[inline(always)]
    fn split<'r>(&self, row: &'r [Word]) -> (&'r [Word], Word) {
        match row.split_last() {
            Some((&tag, columns)) if self.sink.live => (columns, tag),
            _ => (row, 0),
        }
    }

    #[inline(always)]
    pub fn copy<'r>(
        &mut self,
        width: impl Width,
        sources: &[Source],
        rows: impl Iterator<Item = (&'r [Word], u32)>,
        buffer: &mut Vec<Word>,
        filled: &mut usize,
    ) {
        let (width, live, delay) = (width.get(), self.sink.live, self.step.delay);
        let (stride, entry_stride) = (width + usize::from(live), self.other.entry_stride());
        // One spare word, for the tag that a plain run writes and does not keep.
        if buffer.len() <= CHUNK * stride {
            buffer.resize(CHUNK * stride + 1, 0);
        }
        // A column is `entry[at] & mask | fixed`, which needs no branch on where it comes from.
        let column = |source: &Source| if let Source::Entry(at) = *source { (at, Word::MAX, 0) } else { (0, 0, 0) };
        let mut columns: SmallVec<[(usize, Word, Word); 4]> = sources.iter().map(column).collect();
        let columns = &mut columns[..width];
        let (tag_at, tag_mask) = if self.other.has_rounds { (entry_stride - 1, Word::MAX) } else { (0, 0) };
        for (row, position) in rows.filter(|&(_, position)| position != ABSENT) {
            for ((.., fixed), source) in columns.iter_mut().zip(&sources[..width]) {
                *fixed = match *source {
                    Source::Row(at) => row[at],
                    Source::Constant(word) => word,
                    Source::Entry(_) => 0,
                };
            }
            let (list, own) = (self.other.list(position), self.split(row).1);
            let (mut entries, mut left) = (if entry_stride == 0 { &[0] } else { &list.words[..] }, list.len as usize);
            while left > 0 {
                let count = left.min(CHUNK - *filled);
                let out = &mut buffer[*filled * stride..];
                for at in 0..count {
                    let entry = &entries[at * entry_stride..][..entry_stride.max(1)];
                    let out = &mut out[at * stride..][..=width];
                    for (cell, &(at, mask, fixed)) in out.iter_mut().zip(&*columns) {
                        *cell = entry[at] & mask | fixed;
                    }
                    out[width] = later(own, entry[tag_at] & tag_mask) + delay;
                }
                (entries, left) = (&entries[count * entry_stride..], left - count);
                *filled += count;
                if *filled == CHUNK {
                    self.sink.derive(self.step.record.target, Maker::Step(self.id), buffer, CHUNK, self.post);
                    *filled = 0;
                    if self.sink.is_stopped() {
                        return;
                    }
                }
            }
        }
    }

    pub fn compute<'r>(&mut self, side: usize, rows: impl Iterator<Item = (&'r [Word], u32)>, out: &mut Rows) {
        let (shared, step, other) = (self.sink.shared.clone(), self.step, self.other);
        let (mut machine, mut chosen) = (shared.machine(), Vec::new());
        for (row, position) in rows {
            let (row, own) = self.split(row);
            let ((key, columns), entries) = (row.split_at(other.record.key), other.entries_at(position));
            let attempt = |(entry, tag)| {
                machine.load(&if side == LEFT { [key, columns, entry] } else { [key, entry, columns] });
                self.evaluate(&mut machine, later(own, tag) + step.delay, out);
            };
            match &step.band {
                Some(band) if entries.len() >= band::LONG => {
                    band.borrow_mut().select((side, row), (other, position), &shared.dictionary, &mut chosen);
                    chosen.iter().map(|&at| other.entry(position, at as usize)).for_each(attempt);
                }
                _ => entries.for_each(attempt),
            }
            if self.sink.is_stopped() {
                return;
            }
        }
    }

    pub fn negate<'r>(&mut self, rows: impl Iterator<Item = (&'r [Word], u32)>, out: &mut Rows) {
        let shared = self.sink.shared.clone();
        let mut machine = shared.machine();
        for (row, position) in rows {
            let (row, own) = self.split(row);
            if position == ABSENT || tag::round(own) < self.other.first_round_in(position) {
                machine.load(&[row]);
                self.evaluate(&mut machine, own + self.step.delay, out);
            }
        }
    }

    #[inline]
    pub fn evaluate(&mut self, machine: &mut Machine, tag: Word, out: &mut Rows) {
        let (record, maker, post) = (&self.step.record, Maker::Step(self.id), &mut *self.post);
        self.sink.evaluate((&record.formula, maker), machine, tag, out, &mut |sink, out| {
            sink.derive(record.target, maker, &out.words, out.len, post);
            out.clear();
        });
    }

    pub fn flush(&mut self, out: &mut Rows) {
        self.sink.derive(self.step.record.target, Maker::Step(self.id), &out.words, out.len, self.post);
        out.clear();
    }
}

/// The tag of a row in flight, moved to the round of an entry if that is later.
#[inline(always)]
pub fn later(own: Word, entry: Word) -> Word {
    own.max(entry | own & tag::RETRACTED)
}
