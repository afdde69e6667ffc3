//! The steps: joins and negations between indexes.
//!
//! A step's output is a function of its two indexes, linear in each. So rows may be taken in any order and as they
//! arrive: each is matched against the other side as it is now, and then added to its own. A match belongs to the round
//! after the later of its two rows, and the store that counts it does the waiting.
//!
//! A new row may thus meet one that the same epoch goes on to retract. The counts cancel, but a formula that fails or lists
//! a range would warn, or pass a budget, for a match that never holds. Its indexes take their retractions first.

use std::cell::RefCell;

use smallvec::SmallVec;

use super::Post;
use super::band::{self, Band};
use super::formula::Machine;
use super::history::NEVER;
use super::index::Index;
use super::sink::{CHUNK, Sink, Task};
use super::slab::Slab;
use super::table::{ABSENT, BATCH, Width, with_width};
use crate::plan::{self, Id, Maker, Operand, Operation, Role};
use crate::time::{Moment, tag};
use crate::values::{Rows, Word};

const LEFT: usize = 0;
const RIGHT: usize = 1;

/// Where an output column comes from, when a row in flight meets the entries of a list.
#[derive(Clone, Copy)]
enum Source {
    Row(usize),
    Entry(usize),
    Constant(Word),
}

pub struct Step {
    record: plan::Step,
    /// If the formula only copies columns: the sources for a row on the left, and on the right.
    copies: Option<[Vec<Source>; 2]>,
    /// What a match adds to the later tag: nothing outside a recursion.
    delay: Word,
    negates: bool,
    may_fail: bool,
    band: Option<RefCell<Band>>,
}

#[derive(Default)]
pub struct Joins {
    pub indexes: Slab<Index>,
    /// Whether insertions may wait for retractions. Under a new plan, a retraction can be of a row from the same epoch.
    pub orders_signs: bool,
    steps: Slab<Step>,
    out: Rows,
    /// Output of steps that only copy. It is kept at full length, and written through a cursor.
    buffer: Vec<Word>,
}

impl Joins {
    pub fn add_step(&mut self, id: Id, record: plan::Step, sink: &mut Sink, post: &mut dyn Post) {
        let (left, right) = (self.indexes[record.left].record, self.indexes[record.right].record);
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
        self.indexes[record.left].steps[LEFT].push(id);
        self.indexes[record.right].steps[RIGHT].push(id);
        let delay = if left.timed || right.timed { tag::ONE_ROUND } else { 0 };
        let band = Band::of(formula, left.key, [left.width, right.width]).filter(|_| !negates).map(RefCell::new);
        let may_fail = formula.operations.iter().any(|operation| match operation {
            Operation::Call(functor, _) => functor.is_partial(),
            other => matches!(other, Operation::Range(_)),
        });
        self.steps.insert(id, Step { record, copies, delay, negates, may_fail, band });
        self.replay(id, false, sink, post);
    }

    /// Takes back what the step derived, if `retract`.
    pub fn remove_step(&mut self, id: Id, retract: bool, sink: &mut Sink, post: &mut dyn Post) {
        if retract {
            self.replay(id, true, sink, post);
        }
        let record = self.steps.remove(id).record;
        self.indexes[record.left].steps[LEFT].retain(|&step| step != id);
        self.indexes[record.right].steps[RIGHT].retain(|&step| step != id);
        sink.derivations.remove(&Maker::Step(id));
    }

    /// When nothing will change later, an index whose partners all come from earlier strata is only passed through.
    pub fn keep_only_what_is_needed(&mut self, sink: &Sink) {
        let stratum = |index: &Index| sink.stores[index.record.source].stratum;
        let passed_through = |index: &Index| {
            let partner = |side: usize, step: Id| [self.steps[step].record.right, self.steps[step].record.left][side];
            let earlier = |side: usize| {
                index.steps[side].iter().all(|&step| stratum(&self.indexes[partner(side, step)]) < stratum(index))
            };
            match index.record.role {
                Role::Join => earlier(LEFT) && earlier(RIGHT),
                Role::Guarded(_) => true,
                Role::Guard => false,
            }
        };
        let ids: Vec<Id> = self.indexes.iter().filter(|(_, index)| passed_through(index)).map(|(id, _)| id).collect();
        ids.into_iter().for_each(|id| self.indexes[id].keeps_rows = false);
    }

    fn replay(&mut self, id: Id, retracted: bool, sink: &mut Sink, post: &mut dyn Post) {
        let step = &self.steps[id];
        let sides = [step.record.left, step.record.right];
        let side = if step.negates || self.indexes[sides[LEFT]].entries <= self.indexes[sides[RIGHT]].entries {
            LEFT
        } else {
            RIGHT
        };
        let rows = self.indexes[sides[side]].rows(retracted);
        self.meet(id, side, &rows.words, rows.len, sink, post);
    }

    /// Takes rows for an index that this worker owns.
    pub fn arrive(&mut self, id: Id, words: &[Word], len: usize, sink: &mut Sink, post: &mut dyn Post) {
        let index = &mut self.indexes[id];
        match index.record.role {
            _ if sink.is_stopped() => return,
            Role::Guard if sink.live => return self.change_guard(id, words, len, sink, post),
            Role::Guarded(Some(guard)) if sink.now.stratum <= sink.stores[guard].stratum => {
                index.held.words.extend_from_slice(words);
                index.held.len += len;
                return sink.schedule(Moment { stratum: sink.stores[guard].stratum + 1, round: 0 }, Task::Release(id));
            }
            _ => {}
        }
        let Some(stratum) = self.insertions_wait_until(id, sink) else { return self.take(id, words, len, sink, post) };
        let held = &mut self.indexes[id].held;
        let mut retracted = Rows::new(held.width);
        for row in words.chunks_exact(held.width).take(len) {
            if tag::is_retracted(row[row.len() - 1]) { &mut retracted } else { &mut *held }.push_row(row);
        }
        sink.schedule(Moment { stratum, round: 0 }, Task::Release(id));
        self.take(id, &retracted.words, retracted.len, sink, post);
    }

    /// The last stratum before any step of the index is needed, if its insertions should wait for that.
    fn insertions_wait_until(&self, id: Id, sink: &Sink) -> Option<u32> {
        let index = &self.indexes[id];
        let steps = || index.steps.iter().flatten().map(|&step| &self.steps[step]);
        let waits = self.orders_signs && index.record.role == Role::Join && steps().any(|step| step.may_fail);
        let needed = waits.then(|| steps().map(|step| sink.stores[step.record.target].stratum).min()).flatten()?;
        Some(needed - 1).filter(|&stratum| sink.now.stratum < stratum)
    }

    fn take(&mut self, id: Id, words: &[Word], len: usize, sink: &mut Sink, post: &mut dyn Post) {
        // An index may be on both sides of one step. Its new rows then meet each other once.
        for side in [LEFT, RIGHT] {
            if side == RIGHT && self.indexes[id].keeps_rows {
                self.indexes[id].update(words, len);
            }
            for at in 0..self.indexes[id].steps[side].len() {
                let step = self.indexes[id].steps[side][at];
                if side == LEFT || !self.steps[step].negates {
                    self.meet(step, side, words, len, sink, post);
                }
            }
        }
    }

    pub fn release(&mut self, id: Id, sink: &mut Sink, post: &mut dyn Post) {
        let stride = self.indexes[id].row_stride();
        let held = std::mem::replace(&mut self.indexes[id].held, Rows::new(stride));
        self.arrive(id, &held.words, held.len, sink, post);
    }

    /// Matches rows in flight on one side of a step with the other side.
    fn meet(&mut self, id: Id, side: usize, words: &[Word], len: usize, sink: &mut Sink, post: &mut dyn Post) {
        let step = &self.steps[id];
        let sides = [step.record.left, step.record.right];
        let (stride, other) = (self.indexes[sides[side]].row_stride(), sides[1 - side]);
        if len == 0 || self.indexes[other].entries == 0 && !step.negates {
            return;
        }
        let (mut positions, mut filled) = ([0; BATCH], 0);
        for start in (0..len).step_by(BATCH) {
            let (words, positions) = (&words[start * stride..], &mut positions[..BATCH.min(len - start)]);
            self.indexes[other].find(words, stride, positions);
            let rows = positions.iter().enumerate().map(|(at, &position)| (&words[at * stride..][..stride], position));
            let mut meeting = Meeting { id, step, other: &self.indexes[other], sink, post };
            match &step.copies {
                Some(copies) => with_width!(copies[side].len(), |width| {
                    meeting.copy(width, &copies[side], rows, &mut self.buffer, &mut filled);
                }),
                None if step.negates => meeting.negate(rows, &mut self.out),
                None => meeting.compute(side, rows, &mut self.out),
            }
            if sink.is_stopped() {
                break;
            }
        }
        sink.derive(step.record.target, Maker::Step(id), &self.buffer, filled, post);
        Meeting { id, step, other: &self.indexes[other], sink, post }.flush(&mut self.out);
    }

    /// A left row passes while its round is before the first round of its guard, which is 0 unless the guard is timed.
    fn change_guard(&mut self, id: Id, words: &[Word], len: usize, sink: &mut Sink, post: &mut dyn Post) {
        let (stride, key) = (self.indexes[id].row_stride(), self.indexes[id].record.key);
        let steps = self.indexes[id].steps[RIGHT].clone();
        if steps.iter().all(|&step| self.indexes[self.steps[step].record.left].entries == 0) {
            return self.indexes[id].update(words, len);
        }
        let guard = &mut self.indexes[id];
        let mut moves = Vec::new();
        for row in words.chunks_exact(stride) {
            let before = guard.first_round(row).unwrap_or(NEVER);
            guard.update(row, 1);
            let after = guard.first_round(row).unwrap_or(NEVER);
            if before != after {
                moves.push((&row[..key], before.min(after)..before.max(after), after < before));
            }
        }
        let shared = sink.shared.clone();
        let mut machine = shared.machine();
        for id in steps {
            let step = &self.steps[id];
            for (key, rounds, retracted) in &moves {
                let mut position = [0];
                self.indexes[step.record.left].find(key, 0, &mut position);
                let left = &self.indexes[step.record.left];
                let mut meeting = Meeting { id, step, other: left, sink, post };
                for (columns, own) in left.entries_at(position[0]).filter(|(_, own)| rounds.contains(&tag::round(*own)))
                {
                    machine.load(&[key, columns]);
                    meeting.evaluate(&mut machine, (own | Word::from(*retracted)) + step.delay, &mut self.out);
                }
            }
            Meeting { id, step, other: &self.indexes[step.record.left], sink, post }.flush(&mut self.out);
        }
    }
}

/// One step at work. Each of its `rows` is a row in flight with the position of its key's list in `other`.
struct Meeting<'a, 'b> {
    id: Id,
    step: &'a Step,
    other: &'a Index,
    sink: &'a mut Sink,
    post: &'a mut (dyn Post + 'b),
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
    fn copy<'r>(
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

    fn compute<'r>(&mut self, side: usize, rows: impl Iterator<Item = (&'r [Word], u32)>, out: &mut Rows) {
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

    fn negate<'r>(&mut self, rows: impl Iterator<Item = (&'r [Word], u32)>, out: &mut Rows) {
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
    fn evaluate(&mut self, machine: &mut Machine, tag: Word, out: &mut Rows) {
        let (record, maker, post) = (&self.step.record, Maker::Step(self.id), &mut *self.post);
        self.sink.evaluate((&record.formula, maker), machine, tag, out, &mut |sink, out| {
            sink.derive(record.target, maker, &out.words, out.len, post);
            out.clear();
        });
    }

    fn flush(&mut self, out: &mut Rows) {
        self.sink.derive(self.step.record.target, Maker::Step(self.id), &out.words, out.len, self.post);
        out.clear();
    }
}

/// The tag of a row in flight, moved to the round of an entry if that is later.
#[inline(always)]
pub fn later(own: Word, entry: Word) -> Word {
    own.max(entry | own & tag::RETRACTED)
}
