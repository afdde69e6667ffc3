//! Which rows of a store its readers see as facts, from which round, and what has just changed about that.
//!
//! Between steps the store *shows* its changes, and during a step none of this moves, whatever is being derived. So each
//! reader sees the same two states, before and after. Within its own stratum a store shows the changes of one round. When
//! the stratum closes it shows those of the whole epoch, in the same way.
//!
//! Each row has a *mark*, a word with its round and four flags. Rows are only ever appended to a table, so most changes
//! need no record of their own: a row beyond a watermark is new.

use std::ops::Range;

use super::table::Table;
use crate::tuned::time::{NEVER, Span};
use crate::values::Word;

/// The row is a base fact.
pub const BASE: Word = 1 << 31;
/// The row is a fact and was not when the epoch began, or the other way round.
const FLIPPED: Word = 1 << 30;
/// The row is part of the change being shown, and the rest of its mark is an index into [`Shown::moves`]. Without this
/// flag, the rest is the row's round plus one, or 0 if the row is not a fact.
const MOVED: Word = 1 << 29;
/// The fact has been put off to a later round in this epoch.
const PUT_OFF: Word = 1 << 28;
const REST: Word = PUT_OFF - 1;

/// Which facts of a store a join reads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Read {
    /// The facts as they are after the change, as if they had always been so.
    After,
    /// The facts that the change leaves alone.
    Unchanged,
    /// The facts that the change adds, removes or moves to another round.
    Changed,
    /// Both the changed and the unchanged facts.
    Both,
    /// Every known row, whether or not it is a fact.
    Ever,
}

#[derive(Clone, Copy, Debug)]
pub struct View {
    pub read: Read,
    /// Whether the join sees the rounds of facts. If not, all facts count as being of round 0.
    pub is_timed: bool,
}

#[derive(Default)]
pub struct Shown {
    /// Whether rows have marks. If not, every known row is a fact.
    has_marks: bool,
    /// How many rows are facts.
    present: u32,
    /// The rows from this position on have not been looked at, and are not facts yet.
    known: u32,
    /// The rows from this position on were not facts before the change being shown.
    before: u32,
    /// The rows from this position on were not facts before the epoch.
    before_epoch: u32,
    /// Whether the change being shown is that of the whole epoch.
    is_closed: bool,
    /// An upper bound on the rounds of all facts.
    latest: u32,
    /// The positions of the rows below `before` that have changed. `moves` has the span of each.
    moved: Vec<u32>,
    moves: Vec<Span>,
    /// Rows that were [`FLIPPED`] at some point.
    flipped: Vec<u32>,
    /// Rows that are [`PUT_OFF`].
    put_off: Vec<u32>,
    /// How many facts were put off recently. `put_off_failures` counts those that then lost their later round too.
    put_off_count: u64,
    put_off_failures: u64,
}

impl Shown {
    pub fn new(has_marks: bool) -> Shown {
        Shown { has_marks, ..Shown::default() }
    }

    pub fn present(&self) -> u32 {
        self.present
    }

    #[inline(always)]
    pub fn known(&self) -> u32 {
        self.known
    }

    pub fn moved(&self) -> &[u32] {
        &self.moved
    }

    /// The rows that the change has made known. Any of them that is a fact is a new one.
    pub fn fresh(&self) -> Range<u32> {
        self.before..self.known
    }

    pub fn has_facts_for(&self, read: Read) -> bool {
        match read {
            Read::Ever => self.known > 0,
            Read::After => self.present > 0,
            Read::Unchanged => self.present > 0 && self.before > 0,
            Read::Changed | Read::Both => self.present > 0 || !self.moved.is_empty(),
        }
    }

    /// The round from which the row with this mark is a fact.
    #[inline(always)]
    pub fn round_of(&self, mark: Word) -> u32 {
        if mark & MOVED == 0 { (mark & REST).wrapping_sub(1) } else { self.moves[(mark & REST) as usize].now }
    }

    #[inline(always)]
    pub fn round(&self, table: &Table, position: u32) -> u32 {
        match self.has_marks {
            _ if position >= self.known => NEVER,
            true => self.round_of(table.state::<1>(position)[0].get()),
            false => 0,
        }
    }

    /// The rounds from which the row at `position` is a fact, before and after the change. The row need not be known.
    #[inline(always)]
    pub fn span(&self, table: &Table, position: u32, is_timed: bool) -> Span {
        if position >= self.known {
            return Span::VOID;
        }
        let mark = if self.has_marks { table.state::<1>(position)[0].get() } else { 1 };
        let span = if mark & MOVED == 0 {
            let now = (mark & REST).wrapping_sub(1);
            Span { was: if position < self.before { now } else { NEVER }, now }
        } else {
            self.moves[(mark & REST) as usize]
        };
        if is_timed { span } else { span.map(|round| if round == NEVER { NEVER } else { 0 }) }
    }

    /// Fills `spans` with the [`Shown::span`] of each known row in `positions`, as `view` reads it. A row that the view
    /// skips gets a void span. Returns how many of the rows are dead, that is, facts neither before nor after the
    /// change.
    pub fn spans(&self, table: &Table, positions: &[u32], view: View, spans: &mut [Span]) -> u64 {
        let (marks, before, mut dead) = (table.column(table.width()), self.before, 0);
        for (span, &position) in spans.iter_mut().zip(positions) {
            let mark = if self.has_marks { marks(position) } else { 1 };
            let now = (mark & REST).wrapping_sub(1);
            *span = Span { was: if position < before { now } else { NEVER }, now };
            if mark & MOVED != 0 {
                *span = self.moves[(mark & REST) as usize];
            }
        }
        spans.iter().for_each(|&span| dead += u64::from(span == Span::VOID));
        if !view.is_timed {
            spans.iter_mut().for_each(|span| *span = span.map(|round| if round == NEVER { NEVER } else { 0 }));
        }
        match view.read {
            Read::After => spans.iter_mut().for_each(|span| span.was = span.now),
            Read::Both => {}
            read => spans.iter_mut().for_each(|span| *span = read.of(*span).unwrap_or(Span::VOID)),
        }
        dead
    }

    /// Whether a row was a fact when the epoch began.
    pub fn was_fact(&self, table: &Table, position: u32) -> bool {
        let is_flipped = || table.state::<1>(position)[0].get() & FLIPPED != 0;
        match self.is_closed {
            true => self.span(table, position, false).was != NEVER,
            false => position < self.before_epoch && (self.round(table, position) != NEVER) != is_flipped(),
        }
    }

    /// The position from which on `read` can match no row.
    pub fn end_for(&self, read: Read) -> u32 {
        if read == Read::Unchanged { self.before } else { self.known }
    }

    /// Whether a join can skip reading marks. It can if all rows before [`Shown::end_for`] are facts, and none would
    /// alter the span of a substitution that it extends. `common` is the span of the substitutions, if they all have
    /// the same.
    pub fn skips_marks_for(&self, view: View, common: Option<Span>) -> bool {
        let is_new = common.is_some_and(|span| span.was == NEVER);
        let is_latest = is_new && common.is_some_and(|span| span.now >= self.latest);
        (view.read == Read::Ever || self.present == self.known && (!view.is_timed || is_latest))
            && match view.read {
                Read::After | Read::Ever => true,
                Read::Unchanged => self.moved.is_empty(),
                Read::Changed | Read::Both => self.moved.is_empty() && (is_new || self.before == self.known),
            }
    }

    /// Whether the change is just that all [`Shown::fresh`] rows have become facts.
    pub fn only_grew(&self) -> bool {
        self.present == self.known && self.moved.is_empty()
    }

    /// Makes all rows of the table known. Without marks they are facts at once.
    pub fn learn(&mut self, table: &Table) {
        self.known = table.len();
        if !self.has_marks {
            self.present = self.known;
        }
    }

    /// Makes a known row a fact from `round` on, or retracts it if `round` is `NEVER`.
    #[inline(always)]
    pub fn set(&mut self, table: &Table, position: u32, round: u32) {
        let [cell] = table.state(position);
        let (mut mark, was) = (cell.get(), self.round_of(cell.get()));
        if mark & MOVED != 0 {
            self.moves[(mark & REST) as usize].now = round;
        } else if position < self.before {
            mark = self.note_move(mark, position, Span { was, now: round });
        } else {
            mark = mark & !REST | round.wrapping_add(1);
        }
        if (was == NEVER) != (round == NEVER) {
            self.present = if was == NEVER { self.present + 1 } else { self.present - 1 };
            if position < self.before_epoch {
                mark ^= FLIPPED;
                self.flipped.extend((mark & FLIPPED != 0).then_some(position));
            }
        }
        self.latest = self.latest.max(if round == NEVER { 0 } else { round });
        cell.set(mark);
    }

    /// Decides what happens to a fact that has lost its round, and whose next derivation is in round `later`. Returns
    /// `later` to put the fact off, or [`NEVER`] to retract it.
    ///
    /// Retracting the fact at once, and inserting it again if the later derivation lasts, is always right, but joins
    /// the fact twice. Putting it off joins it only once. However, the later derivation may depend on the fact itself,
    /// and the two would then push each other to later rounds for ever. So a fact is put off at most once in an epoch,
    /// and only while that mostly succeeds.
    #[inline]
    pub fn fall_back(&mut self, table: &Table, position: u32, later: u32) -> u32 {
        let [cell] = table.state(position);
        if cell.get() & PUT_OFF != 0 {
            self.put_off_failures += 1;
            return NEVER;
        }
        // Even while putting off mostly fails, one row in 16 is tried, to notice when it succeeds again.
        if later == NEVER || 2 * self.put_off_failures > self.put_off_count && !position.is_multiple_of(16) {
            return NEVER;
        }
        cell.set(cell.get() | PUT_OFF);
        self.put_off.push(position);
        self.put_off_count += 1;
        later
    }

    #[inline(always)]
    fn note_move(&mut self, mark: Word, position: u32, span: Span) -> Word {
        assert!(self.moves.len() < REST as usize, "more than 2^28 facts of one relation change at once");
        self.moved.push(position);
        self.moves.push(span);
        mark & !REST | MOVED | (self.moves.len() as Word - 1)
    }

    /// Removes a fact of a store that is being computed afresh, and tells no reader.
    pub fn erase(&mut self, table: &Table, position: u32) {
        let [cell] = table.state(position);
        self.present -= u32::from(cell.get() & REST != 0);
        cell.set(cell.get() & !REST);
    }

    /// Stops showing the change, once the readers have joined it.
    pub fn forget_change(&mut self, table: &Table) {
        for (at, (&position, span)) in self.moved.iter().zip(&self.moves).enumerate() {
            self.moved.get(at + 16).inspect(|&&ahead| table.prefetch(ahead));
            let [cell] = table.state(position);
            cell.set(cell.get() & !(MOVED | REST) | span.now.wrapping_add(1));
        }
        self.moved.clear();
        self.moves.clear();
        self.before = self.known;
    }

    /// Shows all that has changed in this epoch.
    pub fn close(&mut self, table: &Table) {
        (self.before, self.is_closed) = (self.before_epoch, true);
        (self.put_off_count, self.put_off_failures) = (self.put_off_count / 2, self.put_off_failures / 2);
        for [cell] in std::mem::take(&mut self.put_off).into_iter().map(table.states()) {
            cell.set(cell.get() & !PUT_OFF);
        }
        for position in std::mem::take(&mut self.flipped) {
            let [cell] = table.state(position);
            if cell.get() & FLIPPED != 0 {
                self.show_flip(table, position);
            }
        }
    }

    /// Like [`Shown::close`], for a store that was computed afresh. `was_fact` says for each row whether it was a fact
    /// in the last epoch.
    pub fn close_afresh(&mut self, table: &Table, was_fact: &[bool]) {
        (self.before, self.before_epoch, self.is_closed) = (self.known, self.known, true);
        for position in 0..self.known {
            if was_fact[position as usize] != (self.round(table, position) != NEVER) {
                self.show_flip(table, position);
            }
        }
    }

    fn show_flip(&mut self, table: &Table, position: u32) {
        let [cell] = table.state(position);
        let span = match self.round_of(cell.get()) {
            NEVER => Span::goes(0),
            round => Span::comes(round),
        };
        cell.set(self.note_move(cell.get() & !FLIPPED, position, span));
    }

    pub fn end_epoch(&mut self, table: &Table) {
        self.forget_change(table);
        (self.before_epoch, self.is_closed) = (self.known, false);
        self.moved.shrink_to(1024);
        self.moves.shrink_to(1024);
    }

    /// Ends the epoch, however far it has come.
    pub fn settle(&mut self, table: &Table) {
        if !self.is_closed {
            self.forget_change(table);
            self.close(table);
        }
        self.end_epoch(table);
    }

    /// Resets the watermarks after a repack between epochs, which has left only facts in the table.
    pub fn note_repack(&mut self) {
        (self.known, self.before, self.before_epoch) = (self.present, self.present, self.present);
    }
}

impl Read {
    /// The span of a row as a join reads it, or `None` if this kind of read skips the row.
    #[inline(always)]
    pub fn of(self, span: Span) -> Option<Span> {
        match self {
            Read::After => Some(Span { was: span.now, now: span.now }),
            Read::Unchanged => (!span.is_change()).then_some(span),
            Read::Changed => span.is_change().then_some(span),
            Read::Both => Some(span),
            Read::Ever => Some(Span::ALWAYS),
        }
    }
}
