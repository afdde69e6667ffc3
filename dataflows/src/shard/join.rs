//! Joins and negations between indexes: which rows meet which, and when.
//!
//! A step's output is a function of its two indexes, linear in each. So rows may be taken in any order and as they
//! arrive: each is matched against the other side as it is now, and then added to its own. A match belongs to the round
//! after the later of its two rows, and the store that counts it does the waiting.
//!
//! A new row may thus meet one that the same epoch goes on to retract. The counts cancel, but a formula that fails or lists
//! a range would warn, or pass a budget, for a match that never holds. Its indexes take their retractions first.

use super::Post;
use super::history::NEVER;
use super::index::Index;
use super::sink::{Sink, Task};
use super::slab::Slab;
use super::step::{LEFT, Meeting, RIGHT, Step};
use super::table::{BATCH, with_width};
use crate::plan::{self, Id, Maker, Role};
use crate::time::{Moment, tag};
use crate::values::{Rows, Word};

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
        self.indexes[record.left].steps[LEFT].push(id);
        self.indexes[record.right].steps[RIGHT].push(id);
        self.steps.insert(id, Step::new(record, left, right));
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
