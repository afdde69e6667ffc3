//! Which rows of a store its readers see as facts, from which round, and what has just changed about that.
//!
//! Between steps the store *shows* its changes, and during a step none of this moves, whatever is being derived. So each
//! reader sees the same two states, before and after. Within its own stratum a store shows the changes of one round. When
//! the stratum closes it shows those of the whole epoch, in the same way.
//!
//! Rows only ever join the end of a table, so most changes need no marks: what lies beyond a watermark is new.

use std::ops::Range;

use super::table::Table;
use crate::tuned::time::{NEVER, Span};
use crate::values::Word;

/// The row is a base fact.
pub const BASE: Word = 1 << 31;
/// Its presence is not what it was when the epoch began.
const FLIPPED: Word = 1 << 30;
/// The rest of the mark is a place in [`Shown::moves`]. Otherwise it is one more than the round, or 0 if absent.
const MOVED: Word = 1 << 29;
/// It has been put off to a later round in this epoch.
const PUT_OFF: Word = 1 << 28;
const REST: Word = PUT_OFF - 1;

/// Which facts of a store a join reads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Read {
    /// As they are after the change, as if they had always been so.
    After,
    /// Those that the change leaves alone.
    Unchanged,
    Changed,
    Both,
    /// Every known row, whether or not it is a fact.
    Ever,
}

#[derive(Clone, Copy, Debug)]
pub struct View {
    pub read: Read,
    /// If not, all facts count as being of round 0.
    pub is_timed: bool,
}

#[derive(Default)]
pub struct Shown {
    /// If not, every known row is a fact.
    has_marks: bool,
    present: u32,
    /// The rows from here on have not been looked at, and are no facts yet.
    known: u32,
    /// The rows from here on were no facts before the change, and before the epoch.
    before: u32,
    before_epoch: u32,
    /// Whether the change is that of the whole epoch.
    is_closed: bool,
    /// No fact is of a later round.
    latest: u32,
    /// The older rows that have changed, and how.
    moved: Vec<u32>,
    moves: Vec<Span>,
    /// Rows that were [`FLIPPED`] at some point.
    flipped: Vec<u32>,
    /// Rows that are [`PUT_OFF`].
    put_off: Vec<u32>,
    /// Of the facts that were put off lately: how many, and how many lost that round too.
    hopes: u64,
    failed_hopes: u64,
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

    /// The rows that the change has made known. Those that are facts are new.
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

    /// When any row was and is a fact.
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

    /// [`Shown::span`] of each of some known rows, as a view reads it. That of a row which it passes over is void.
    /// Returns how many are no facts, before or after.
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

    /// The rows from here on are of no use to a view.
    pub fn end_for(&self, read: Read) -> u32 {
        if read == Read::Unchanged { self.before } else { self.known }
    }

    /// Whether all rows before [`Shown::end_for`] are facts, and leave the spans of the substitutions that they extend as
    /// they are. `common` is the span of all those, if they have the same.
    pub fn is_plain_for(&self, view: View, common: Option<Span>) -> bool {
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

    /// Makes a known row a fact from `round` on, or no fact.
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

    /// Where a fact goes that has lost its round, and has a derivation in a `later` one: there, or [`NEVER`].
    ///
    /// Going at once, and coming back if that derivation lasts, is always right, but joins the fact twice. Moving it there
    /// joins it once, as moving it forward does. The derivation may lean on the fact itself, though, and the two would
    /// then push each other back for ever. So a fact is put off once in an epoch, and only while that mostly succeeds.
    #[inline]
    pub fn fall_back(&mut self, table: &Table, position: u32, later: u32) -> u32 {
        let [cell] = table.state(position);
        if cell.get() & PUT_OFF != 0 {
            self.failed_hopes += 1;
            return NEVER;
        }
        // A few are always tried, to learn when it succeeds again.
        if later == NEVER || 2 * self.failed_hopes > self.hopes && !position.is_multiple_of(16) {
            return NEVER;
        }
        cell.set(cell.get() | PUT_OFF);
        self.put_off.push(position);
        self.hopes += 1;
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

    /// The readers have taken the change.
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
        (self.hopes, self.failed_hopes) = (self.hopes / 2, self.failed_hopes / 2);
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

    /// Like [`Shown::close`], for a store that was computed afresh. `was_fact` tells of the last epoch.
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

    /// Between epochs, when the table has been left with nothing but its facts.
    pub fn note_repack(&mut self) {
        (self.known, self.before, self.before_epoch) = (self.present, self.present, self.present);
    }
}

impl Read {
    /// The span of a fact as a join reads it, or `None` if the join passes it over whether it is a fact or not.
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
