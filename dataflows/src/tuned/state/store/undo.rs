//! Takes a store back to where it was before an epoch that was given up.
//!
//! Counts are plain sums, so delivering each batch of the epoch again with the opposite sign restores them, and a fact's
//! round follows from its counts. That costs what the epoch delivered, and joins nothing. The *journal* of those batches
//! is bounded. A store whose journal overflows is *lost*: it is emptied, and computed afresh. By then the epoch had
//! delivered more than a quarter of its size.

use super::Store;
use crate::plan::Role;
use crate::tuned::batch::Batch;
use crate::tuned::commons::Edit;
use crate::tuned::state::history::{self, History};
use crate::tuned::state::ledger::Counting;
use crate::tuned::state::table::{ABSENT, Cell};
use crate::tuned::time::NEVER;
use crate::tuning::Tuning;
use crate::values::{Dictionary, Word};

/// A batch takes about as much memory as this many rows, besides its own.
const ROWS_PER_BATCH: usize = 8;

#[derive(Default)]
pub struct Journal {
    batches: Vec<(Role, Batch)>,
    rows: usize,
    /// False in the epoch in which the store is new, and once it is lost.
    is_kept: bool,
}

/// What the site must know of a batch that was written to a journal.
pub enum Written {
    First,
    Further,
    /// The store has just been lost.
    Overflow,
}

impl Store {
    pub fn write_journal(&self, role: Role, batch: &Batch, tuning: &Tuning) -> Written {
        let journal = &mut *self.journal.lock();
        if !journal.is_kept {
            return Written::Further;
        }
        journal.rows += batch.len + ROWS_PER_BATCH;
        // What a selecting store shows depends on the order of its derivations, and not only on their sum.
        if self.schedule.mode.selects() || journal.rows > (32 * tuning.many_rows).max(self.shown.known() as usize / 4) {
            *journal = Journal::default();
            return Written::Overflow;
        }
        let (words, spans, weights) = (batch.used_words().to_vec(), batch.spans.clone(), batch.weights.clone());
        journal.batches.push((role, Batch { words, spans, weights, ..*batch }));
        if journal.batches.len() == 1 { Written::First } else { Written::Further }
    }

    pub fn begin_journal(&mut self) {
        *self.journal.get_mut() = Journal { is_kept: true, ..Journal::default() };
    }

    /// Takes back the batches of the journal, and the `edits` that changed the store's base facts.
    pub fn roll_back(&mut self, edits: &[Edit], dictionary: &Dictionary) {
        self.shown.settle(self.rows.get_mut().0);
        let mut batches = std::mem::take(&mut self.journal.get_mut().batches);
        for (role, batch) in batches.iter_mut().rev() {
            batch.invert();
            match &self.groups {
                Some(groups) if *role != Role::Fact => _ = groups.lock().take(batch, *role, dictionary),
                _ => _ = self.derive(batch, None),
            }
        }
        // The groups only need to know their old results again. The facts for those are among the batches.
        if let Some(groups) = self.groups.as_mut().map(|groups| groups.get_mut()) {
            while let Some(round) = groups.next_round() {
                groups.results(round, dictionary, &mut drop);
            }
        }
        edits.iter().rev().for_each(|edit| _ = self.edit(edit.rows.clone(), !edit.insert, None));

        self.shown.learn(self.rows.get_mut().0);
        let facts = batches.iter().filter(|(role, _)| *role == Role::Fact);
        facts.for_each(|(_, batch)| self.follow_counts(batch.used_words(), batch.len));
        edits.iter().for_each(|edit| self.follow_counts(&edit.rows.words, edit.rows.len));
        let (table, ledger) = self.rows.get_mut();
        ledger.forget_woken();
        self.shown.settle(table);
        self.selections.apply_change(table, &self.shown);
        self.selections.forget_change();
    }

    /// Gives each of some rows the round that its counts call for.
    fn follow_counts(&mut self, rows: &[Word], len: usize) {
        let ((table, ledger), mut positions) = (self.rows.get_mut(), vec![0; len]);
        table.find(rows, &mut positions);
        for position in positions.into_iter().filter(|&position| position != ABSENT) {
            let shown = self.shown.round(table, position);
            let round = match self.counting {
                Counting::History => {
                    let [_, history @ ..]: &[Cell; 1 + history::WORDS] = table.state(position);
                    History::new(history).first(&ledger.overflow)
                }
                _ if table.state::<2>(position)[1].get() == 0 => NEVER,
                _ if shown == NEVER => 0,
                _ => shown,
            };
            if round != shown {
                self.shown.set(table, position, round);
            }
        }
    }

    /// Empties a lost store of all but the base facts that it had before `edits`.
    pub fn abandon(&mut self, edits: &[Edit]) {
        let table = self.rows.get_mut().0;
        for edit in edits.iter().rev() {
            for row in edit.rows.iter() {
                let position = table.find_or_add(row);
                table.state::<1>(position)[0].set(if edit.insert { 0 } else { super::BASE });
            }
        }
        self.start_from(self.base_facts(), true);
    }

    /// Empties a store that the epoch had added, base facts and all.
    pub fn clear(&mut self) {
        self.start_from(crate::values::Rows::new(self.record.arity), true);
    }
}
