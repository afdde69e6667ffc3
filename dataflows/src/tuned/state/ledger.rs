//! Counts the derivations of one store's facts as they arrive, and notes which facts must be looked at in which round.
//!
//! To *wake* a row is to note it for a round. Only a fact whose first round may have moved is woken, but waking one
//! needlessly is harmless. A row is *known* once the store has looked at it for the first time.

use std::collections::BTreeMap;

use super::history::{self, History, Overflow};
use super::shown::Shown;
use super::table::{Cell, Table};
use crate::plan::Id;
use crate::tuned::batch::{Batch, Weight, negative, sum};
use crate::tuned::time::{NEVER, Span};

/// What state a store keeps after the columns of each row. The *mark* is a word that says whether the row is a fact.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Counting {
    /// No state, since nothing will be retracted.
    Set,
    /// The row's mark, and the number of its derivations, whose rounds do not matter.
    Count,
    /// The row's mark, and a [`History`] of its derivations by round.
    History,
}

impl Counting {
    pub fn words(self) -> usize {
        match self {
            Counting::Set => 0,
            Counting::Count => 2,
            Counting::History => 1 + history::WORDS,
        }
    }
}

pub struct Ledger {
    pub overflow: Overflow,
    /// The first round in which any row that is not yet known has a derivation.
    due: u32,
    /// The known rows that are woken, by round. The most recent ones wait in `lately`, as pairs of round and position.
    woken: BTreeMap<u32, Vec<u32>>,
    lately: Vec<(u32, u32)>,
    /// Rows that a subsumptive rule has found to be dominated.
    pub dominated: Vec<u32>,
    /// The rule that last derived into the store: the one to blame if it never settles.
    pub last_rule: Option<Id>,
    /// Whether the store is already on the site's list of stores to schedule.
    pub is_listed: bool,
}

impl Default for Ledger {
    fn default() -> Ledger {
        let (overflow, woken, lately, dominated) = Default::default();
        Ledger { overflow, due: NEVER, woken, lately, dominated, last_rule: None, is_listed: false }
    }
}

impl Ledger {
    /// Counts the derivations in `batch` from row `start` on. `positions` says where their facts lie in the table.
    #[inline]
    pub fn count(&mut self, counting: Counting, at: (&Table, &Shown), batch: &Batch, start: usize, positions: &[u32]) {
        let (table, shown) = at;
        let rows = positions.iter().enumerate().map(|(at, &position)| (start + at, position));
        match (counting, batch.common_span()) {
            (Counting::Set, _) => self.due = self.due.min(batch.span_at(start).now),
            (Counting::History, Some(Span { was: NEVER, now })) if batch.weights.is_empty() => {
                let states = table.states();
                for &position in positions {
                    let [mark, history @ ..]: &[Cell; 1 + history::WORDS] = states(position);
                    if History::new(history).add(now, &mut self.overflow) && now < shown.round_of(mark.get()) {
                        self.wake(now, position, shown);
                    }
                }
            }
            (Counting::History, None) if batch.weights.is_empty() => {
                let states = table.states();
                for (&position, &span) in positions.iter().zip(&batch.spans[start..]) {
                    self.count_in_history(states(position), position, span, 1, shown);
                }
            }
            (Counting::History, Some(span)) if batch.weights.is_empty() => {
                let states = table.states();
                positions
                    .iter()
                    .for_each(|&position| self.count_in_history(states(position), position, span, 1, shown));
            }
            (Counting::History, _) => rows.for_each(|(at, position)| {
                self.count_in_history(table.state(position), position, batch.span_at(at), batch.weight_at(at), shown);
            }),
            (Counting::Count, _) => rows.for_each(|(at, position)| {
                self.count_without_rounds(
                    table.state(position),
                    position,
                    batch.span_at(at),
                    batch.weight_at(at),
                    shown,
                );
            }),
        }
    }

    /// Counts one derivation in a store that has counts.
    pub fn count_one(&mut self, counting: Counting, (table, shown): (&Table, &Shown), position: u32, span: Span) {
        match counting {
            Counting::History => self.count_in_history(table.state(position), position, span, 1, shown),
            _ => self.count_without_rounds(table.state(position), position, span, 1, shown),
        }
    }

    #[inline(always)]
    fn count_without_rounds(
        &mut self,
        [_, count]: &[Cell; 2],
        position: u32,
        span: Span,
        weight: Weight,
        shown: &Shown,
    ) {
        let before = count.get();
        let gained = if span.now == NEVER { before } else { sum(before, weight) };
        count.set(if span.was == NEVER { gained } else { sum(gained, negative(weight)) });
        if before == 0 || count.get() == 0 {
            self.wake(span.was.min(span.now), position, shown);
        }
    }

    #[inline(always)]
    fn count_in_history(
        &mut self,
        [mark, history @ ..]: &[Cell; 1 + history::WORDS],
        position: u32,
        Span { was, now }: Span,
        weight: Weight,
        shown: &Shown,
    ) {
        let (history, overflow) = (History::new(history), &mut self.overflow);
        let gains = now != NEVER
            && if weight == 1 { history.add(now, overflow) } else { history.change(now, weight, overflow) };
        let loses = was != NEVER
            && if weight == 1 {
                history.remove(was, overflow)
            } else {
                history.change(was, negative(weight), overflow)
            };
        if gains | loses {
            let first = shown.round_of(mark.get());
            if gains && now < first {
                self.wake(now, position, shown);
            }
            if loses && was == first {
                self.wake(was, position, shown);
            }
        }
    }

    #[inline(always)]
    pub fn wake(&mut self, round: u32, position: u32, shown: &Shown) {
        if position < shown.known() {
            self.lately.push((round, position));
        } else {
            self.due = self.due.min(round);
        }
    }

    /// The first round in which any row is to be looked at.
    pub fn next_round(&mut self) -> Option<u32> {
        if !self.lately.is_sorted_by_key(|&(round, _)| round) {
            self.lately.sort_by_key(|&(round, _)| round);
        }
        for run in self.lately.chunk_by(|a, b| a.0 == b.0) {
            self.woken.entry(run[0].0).or_default().extend(run.iter().map(|&(_, position)| position));
        }
        self.lately.clear();
        self.lately.shrink_to(4096);
        Some(self.woken.keys().next().map_or(self.due, |&round| round.min(self.due))).filter(|&round| round != NEVER)
    }

    /// Forgets all rows that were to be looked at.
    pub fn forget_woken(&mut self) {
        *self = Ledger { overflow: std::mem::take(&mut self.overflow), ..Ledger::default() };
    }

    /// Removes and returns the known rows that are woken for `round`. The caller must look at them, and at all rows
    /// that are not yet known.
    pub fn take(&mut self, round: u32) -> Vec<u32> {
        self.due = NEVER;
        self.woken.remove(&round).unwrap_or_default()
    }
}
