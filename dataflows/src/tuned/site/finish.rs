//! The end of an epoch: what is reported, what is freed, and what is made ready for the next.

use std::collections::hash_map::Entry;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Site;
use crate::plan::Id;
use crate::tuned::commons::{State, Work};
use crate::tuned::join::{Cause, Job, Manner, Task};
use crate::tuned::time::{Moment, Phase, Span};
use crate::tuning::Path;
use crate::values::Rows;

#[derive(Default)]
pub struct Reporter {
    pub lists_rows: bool,
    reported: FxHashSet<Id>,
    newly_reported: Vec<Id>,
    pub new_rules: Vec<Id>,
    /// The stores that have shown anything in this epoch, each with the number of facts that it had before.
    touched: FxHashMap<Id, u32>,
}

impl Reporter {
    pub fn report(&mut self, id: Id) {
        self.newly_reported.push(id);
    }

    pub fn unreport(&mut self, id: Id) {
        self.reported.remove(&id);
    }

    /// About how much memory the changed rows take by the time that the caller has sorted, copied and indexed them.
    fn bytes_to_list(&self, state: &State) -> u64 {
        let bytes = |id: Id, rows: usize| rows as u64 * (16 * state.stores[id].record.arity as u64 + 16);
        let changed = self.touched().filter(|id| self.reported.contains(id)).map(|id| {
            let shown = &state.stores[id].shown;
            bytes(id, shown.moved().len() + shown.fresh().len())
        });
        changed.chain(self.newly_reported.iter().map(|&id| bytes(id, state.stores[id].shown.present() as usize))).sum()
    }

    pub fn touched(&self) -> impl Iterator<Item = Id> {
        self.touched.keys().copied()
    }

    /// What would be left of the reporter after the epoch.
    pub fn between_epochs(mut self) -> Reporter {
        self.reported.extend(self.newly_reported);
        Reporter { lists_rows: self.lists_rows, reported: self.reported, ..Reporter::default() }
    }
}

impl Site {
    /// Notes that a store is about to change. The first time in an epoch, it records the store's size and schedules its
    /// closing.
    #[inline]
    pub(super) fn touch(&mut self, id: Id, state: &State) {
        if let Entry::Vacant(entry) = self.reporter.touched.entry(id) {
            let store = &state.stores[id];
            entry.insert(store.shown.present());
            self.schedule(Moment::last(store.schedule.stratum, Phase::Close), id);
        }
    }

    /// In a plain run, schedules each store to be freed after the last stratum that reads it.
    pub(super) fn schedule_freeing(&mut self, state: &State) {
        for (id, store) in state.stores.iter() {
            let readers = store.selections.iter().flat_map(|(_, selection)| &selection.readers);
            let strata = readers.map(|&(rule, _)| state.stores[state.rules[rule].record.target].schedule.stratum);
            self.schedule(Moment::last(strata.fold(store.schedule.stratum, u32::max), Phase::Free), id);
        }
    }

    pub(super) fn free(&mut self, stores: &[Id], state: &mut State) {
        self.reporter.newly_reported.sort_unstable();
        for id in stores {
            state.stores[*id].free(self.reporter.newly_reported.binary_search(id).is_ok());
        }
    }

    pub(super) fn finish(&mut self, state: &mut State) {
        self.commons.meter.arm(false);
        if self.reporter.lists_rows {
            self.commons.budget.reserve(self.reporter.bytes_to_list(state));
            if self.commons.budget.is_stopped() {
                return;
            }
        }
        let touched = std::mem::take(&mut self.reporter.touched);
        let lists_rows = self.reporter.lists_rows && self.undoing.is_none();
        for (&id, &before) in &touched {
            let store = &state.stores[id];
            self.report.growth.insert(id, i64::from(store.shown.present()) - i64::from(before));
            let changes = self.reporter.reported.contains(&id).then(|| store.changes(lists_rows));
            self.report.reported.extend(changes.filter(|rows| !rows.iter().all(Rows::is_empty)).map(|rows| (id, rows)));
        }
        if self.undoing.is_some() {
            self.report.growth = state.stores.iter().map(|(id, store)| (id, store.shown.present().into())).collect();
        }
        for id in std::mem::take(&mut self.reporter.newly_reported) {
            let (store, none) = (&state.stores[id], Rows::new(state.stores[id].record.arity));
            let all = if lists_rows {
                store.facts(&[])
            } else {
                Rows { len: store.shown.present() as usize, ..none.clone() }
            };
            self.report.reported.extend((!all.is_empty()).then_some((id, [all, none])));
            self.reporter.reported.insert(id);
        }
        let mut unprepared = std::mem::take(&mut self.reporter.new_rules);
        if self.commons.settings.live {
            touched.into_iter().for_each(|(id, before)| self.end_epoch_of(id, before, &mut unprepared, state));
            unprepared.sort_unstable();
            unprepared.dedup();
            for rule in unprepared.into_iter().map(|id| &state.rules[id]) {
                if let Some(job) = Job::new(rule, (Cause::Whole(Span::comes(0)), Manner::Exact), 0, true, &state.stores)
                {
                    self.own_work
                        .push((job.size(rule, &state.stores), Work::Join(Task::Prepare { job: state.jobs.len() })));
                    state.jobs.push(job);
                }
            }
        }
    }

    /// Ends the epoch of one store, and queues work to bring its indexes up to date. If the store has grown much, its
    /// readers are added to `unprepared`, the rules whose indexes are to be built ahead of need.
    fn end_epoch_of(&mut self, id: Id, facts_before: u32, unprepared: &mut Vec<Id>, state: &mut State) {
        let (store, tuning) = (&mut state.stores[id], &self.commons.settings.tuning);
        let mut selections = Vec::from_iter(store.selections.changed().map(|(selection, _)| selection));
        let mut new_rows = store.shown.fresh().len();
        store.candidates.iter_mut().for_each(|own| own.end_epoch(tuning.dead_rows, &self.commons.dictionary));
        if store.end_epoch(tuning.dead_rows) {
            tuning.note(Path::Repack);
            selections = store.selections.iter().map(|(selection, _)| selection).collect();
            new_rows = store.shown.present() as usize;
        }
        for selection in selections {
            // An index with a computed key is left for a join to update: the key can fail, and only a join knows which
            // rule to blame.
            let indexes = store.selections[selection].indexes.iter().enumerate();
            for (number, _) in indexes.filter(|(_, index)| index.is_behind() && index.key().formula.is_none()) {
                self.own_work.push((new_rows, Work::CatchUp(id, selection, number)));
            }
        }
        let order_of_size = |facts: u32| facts.checked_ilog2().map_or(0, |bits| 1 + bits / 2);
        if order_of_size(store.shown.present()) > order_of_size(facts_before) && new_rows > 0 {
            unprepared.extend(store.selections.iter().flat_map(|(_, own)| &own.readers).map(|&(rule, _)| rule));
        }
    }
}
