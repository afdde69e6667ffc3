//! The steps of a stratum. Its rules are first joined with the changes of earlier strata, and then with those of its
//! own stores, round by round. Finally its net changes are shown to the later strata.

use super::{NOBODY, Site};
use crate::plan::{Coverage, Id, Mode, Role};
use crate::tuned::commons::State;
use crate::tuned::join::{Cause, Manner};
use crate::tuned::packet::Address;
use crate::tuned::state::shown::Read;
use crate::tuned::time::{Moment, Phase, Span};
use crate::tuning::Path;

impl Site {
    /// Makes the first jobs of a stratum. `rules` are its rules that are new, or that read a store that has changed.
    pub(super) fn enter(&mut self, stratum: u32, rules: &mut Vec<Id>, state: &mut State) {
        let manner = self.restart(stratum, rules, state);
        for &id in rules.iter() {
            let is_new = std::mem::take(&mut state.rules[id].is_new);
            let (rule, stores) = (&state.rules[id], &state.stores);
            let earlier = (0..rule.record.atoms.len()).filter(|&atom| !rule.record.atoms[atom].is_timed);
            // A rule with a positive atom that was empty has derived nothing so far. It can be computed whole, starting
            // from any atom.
            let had_nothing = |atom: usize| {
                let (store, selection) = rule.source(atom, stores);
                let old = selection.members(&store.shown).before(store.shown.end_for(Read::Unchanged));
                !rule.record.atoms[atom].is_negated && old.len() == 0
            };
            if is_new || earlier.clone().any(had_nothing) {
                self.add_job(id, (Cause::Whole(Span::comes(0)), manner), 0, state);
            } else {
                let changed = Vec::from_iter(earlier.filter(|&atom| rule.source(atom, stores).1.is_changed()));
                changed.into_iter().for_each(|atom| self.add_job(id, (Cause::Change(atom), manner), 0, state));
            }
        }
    }

    pub(super) fn aggregate(&mut self, round: u32, stores: &[Id], state: &mut State) {
        for &id in stores {
            let store = &state.stores[id];
            let is_member = |rule: &&Id| state.rules[**rule].record.role == Role::Member;
            let rule = store.writers.iter().find(is_member).copied().unwrap_or(NOBODY);
            let mut groups = store.groups.as_ref().expect("a store with an aggregator").lock();
            let mut results =
                groups.results(round, &self.commons.dictionary, &mut |fault| self.commons.fail(rule, fault));
            drop(groups);
            results.simplify();
            match store.record.grouping.map(|grouping| grouping.coverage) {
                Some(Coverage::SoFar) => self.commons.settings.tuning.note(Path::Running),
                Some(Coverage::Within(_)) => self.commons.settings.tuning.note(Path::Ranged),
                _ => {}
            }
            self.commons.count(Address { store: id, role: Role::Fact, rule }, &results, &state.stores);
            self.schedule_store(id, state);
        }
    }

    pub(super) fn show(&mut self, round: u32, stores: &[Id], state: &mut State) {
        for &id in stores {
            self.touch(id, state);
            let store = &mut state.stores[id];
            if store.is_ordered() {
                self.waves.note_round(round);
            } else {
                self.commons.budget.check_round(store.ledger().last_rule, round.into(), round);
            }
            store.show(round);
            self.schedule_store(id, state);
        }
        self.spread(round, stores, false, state);
    }

    /// Makes jobs from the changes that `stores` show, for the rules of their recursion. In an ordered stratum, it does
    /// so only for the rules that derive candidates for admission if `candidates` is true, and only for the other rules
    /// if not.
    pub(super) fn spread(&mut self, round: u32, stores: &[Id], candidates: bool, state: &mut State) {
        let live = self.commons.settings.live;
        self.for_each_reader(stores, state, |site, (id, atom), state| {
            let rule = &state.rules[id].record;
            let manner = match &state.stores[rule.target].schedule.mode {
                _ if !rule.atoms[atom].is_timed || rule.role == Role::Dominated => None,
                Mode::Ordered(None) if rule.role == Role::Fact => Some(Manner::Loose).filter(|_| !candidates),
                Mode::Ordered(admission) => Some(Manner::Exact).filter(|_| candidates == admission.is_some()),
                // A plain run ignores the changes of a negated atom: without counts, it cannot take back a derivation.
                _ => Some(Manner::Exact).filter(|_| live || !rule.atoms[atom].is_negated),
            };
            manner.into_iter().for_each(|manner| site.add_job(id, (Cause::Change(atom), manner), round, state));
        });
    }

    /// Visits each rule, with the number of an atom, that reads some of the changes that `stores` show.
    pub(super) fn for_each_reader(
        &mut self,
        stores: &[Id],
        state: &mut State,
        mut visit: impl FnMut(&mut Site, (Id, usize), &mut State),
    ) {
        for &id in stores {
            let selections = state.stores[id].selections.changed();
            let readers: smallvec::SmallVec<[_; 8]> = selections.flat_map(|(_, own)| &own.readers).copied().collect();
            readers.into_iter().for_each(|reader| visit(self, reader, state));
        }
    }

    pub(super) fn close(&mut self, stores: &[Id], state: &mut State) {
        (self.waves, self.improvements.steps) = Default::default();
        stores.iter().for_each(|&id| state.stores[id].close());
        if !self.commons.settings.live {
            let State { stores: all, rules, .. } = state;
            return stores.iter().flat_map(|&id| &all[id].writers).for_each(|&rule| rules[rule].forget_orders());
        }
        self.for_each_reader(stores, state, |site, (id, atom), state| {
            let rule = &state.rules[id].record;
            if !rule.atoms[atom].is_timed && site.undoing.is_none() {
                site.schedule(Moment::first(state.stores[rule.target].schedule.stratum, Phase::Enter), id);
            }
        });
    }
}
