//! Undoes an epoch that was given up. `state::store::undo` says how one store is taken back.
//!
//! The undo is an epoch of its own, whose plan changes lead back to the old rules. The stores that were rolled back
//! already hold what those rules derive, so no rule is retired or run for them. The other stores are computed afresh,
//! each with its whole recursion, and come out as they were. So their readers are told nothing.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Site;
use crate::plan::Id;
use crate::report::Undo;
use crate::tuned::commons::{Edit, Notes, State};
use crate::tuning::Path;

impl Site {
    /// Takes the stores back, and forgets the work that was left. `last` are the notes of the epoch that was given up.
    pub(super) fn undo(&mut self, Undo { lost, is_thorough }: Undo, last: &mut Notes, state: &mut State) {
        let commons = self.commons.clone();
        // The plan changes of this epoch start from the complete plan of the last one.
        self.change_rules(state);
        let old = std::mem::replace(self, Site::new(commons.clone()));
        let mut changed = BTreeMap::from_iter(
            old.reporter.touched().chain(last.journaled.iter().copied()).map(|id| (id, Vec::new())),
        );
        changed.extend(lost.iter().chain(&old.arrivals.new_stores).map(|&id| (id, Vec::<Edit>::new())));
        last.effective.drain(..).for_each(|edit| changed.entry(edit.store).or_default().push(edit));

        let mut emptied = FxHashSet::default();
        for (id, edits) in changed {
            let Some(store) = state.stores.get_mut(id) else { continue };
            if old.arrivals.new_stores.contains(&id) {
                store.clear();
                emptied.insert(id);
            } else if lost.contains(&id) {
                commons.settings.tuning.note(Path::Lost);
                store.abandon(&edits);
                emptied.insert(id);
            } else {
                commons.settings.tuning.note(Path::RollBack);
                store.roll_back(&edits, &commons.dictionary);
                store.repack_if(|dead, alive| dead > alive || is_thorough && dead > 0);
            }
            store.begin_journal();
        }
        if is_thorough {
            state.forget_computed();
        }
        (self.reporter, self.local_strata) = (old.reporter.between_epochs(), old.local_strata);
        (self.arrivals.selecting, self.improvements.round) = (old.arrivals.selecting, old.improvements.round);
        self.undoing = Some(emptied);
    }

    /// Has the stores that are `emptied`, new or restarting computed afresh, and all that share a recursion with them.
    /// The old rules must be in place again.
    pub(super) fn restart_lost(&mut self, emptied: FxHashSet<Id>, state: &State) {
        let mut neighbours: FxHashMap<Id, Vec<Id>> = FxHashMap::default();
        for (_, rule) in state.rules.iter() {
            for atom in rule.record.atoms.iter().filter(|atom| atom.is_timed) {
                neighbours.entry(atom.store).or_default().push(rule.record.target);
                neighbours.entry(rule.record.target).or_default().push(atom.store);
            }
        }
        let restarting = self.arrivals.restarts.values().flatten().chain(&self.arrivals.new_stores);
        let (mut unvisited, mut seen) = (Vec::from_iter(restarting.copied().chain(emptied)), FxHashSet::default());
        while let Some(id) = unvisited.pop() {
            if state.stores.get(id).is_some() && seen.insert(id) {
                self.schedule_restart(id, state);
                unvisited.extend(neighbours.get(&id).into_iter().flatten());
            }
        }
    }
}
