//! The start of an epoch: commands, then changes to the plan, then base facts.
//!
//! A rule that leaves the plan takes back all that it derives from the facts as they were, before anything else
//! changes. A new rule derives all that it can when its stratum is entered. Both are right because the counts in a
//! store are a plain sum over its rules.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{NOBODY, Site};
use crate::plan::{self, Id, Mode, Record, Schedule};
use crate::report::{Command, Profile};
use crate::tuned::commons::{Edit, Notes, State, Work};
use crate::tuned::join::{Cause, Manner, Rule};
use crate::tuned::state::store::Store;
use crate::tuned::time::{Moment, Phase, Span};
use crate::values::Marks;

/// The input of one epoch for one site.
#[derive(Default)]
pub struct SiteInput {
    pub commands: Vec<Command>,
    pub plan: Vec<(Record, isize)>,
    pub edits: Vec<Edit>,
}

/// The changes that an epoch brings, held until the steps that apply them.
#[derive(Default)]
pub struct Arrivals {
    removed: Vec<Record>,
    added: Vec<(Id, plan::Rule)>,
    edits: Vec<Edit>,
    pub new_stores: FxHashSet<Id>,
    /// By stratum, the stores that are or were ordered, and whose rules or base facts have changed.
    pub restarts: BTreeMap<u32, Vec<Id>>,
    /// The stores of each stratum that is ordered, or keeps the best value of each key.
    pub selecting: FxHashMap<u32, Vec<Id>>,
}

impl Site {
    pub fn start(&mut self, mut start: SiteInput) {
        let commons = self.commons.clone();
        let state = &mut *commons.state.write();
        let allowance = |command: &Command| match *command {
            Command::Undo(_) | Command::Reset | Command::Replay => Some(None),
            Command::Allow(facts) => Some(Some(facts)),
            _ => None,
        };
        commons.budget.renew(start.commands.iter().filter_map(allowance).sum(), &commons.dictionary);
        if commons.exchange.sites > 1 {
            commons.budget.guard().measure_afresh();
        }
        let mut last = std::mem::take(&mut *commons.notes.lock());
        self.undoing = None;
        start.commands.into_iter().for_each(|command| self.obey(command, &mut last, state));
        for id in last.journaled.into_iter().chain(self.arrivals.new_stores.drain()) {
            state.stores.get_mut(id).into_iter().for_each(Store::begin_journal);
        }
        self.arrivals.edits = start.edits;
        differential_dataflow::consolidation::consolidate(&mut start.plan);
        if !start.plan.is_empty() {
            self.take_plan(start.plan, state);
            if self.undoing.is_none() {
                self.schedule(Moment::first(0, Phase::Retire), NOBODY);
            }
        }
        if !self.arrivals.edits.is_empty() {
            let gone = self.arrivals.gone();
            self.renumber_if_due(state.stores.iter().map(|(id, _)| id).filter(|id| !gone.contains(id)), state);
        }
        self.schedule(Moment::first(0, Phase::Edit), NOBODY);
        self.schedule(Moment::last(u32::MAX, Phase::Finish), NOBODY);
    }

    fn obey(&mut self, command: Command, last: &mut Notes, state: &mut State) {
        match command {
            Command::ListRows(lists) => self.reporter.lists_rows = lists,
            Command::Undo(undo) => self.undo(undo, last, state),
            Command::Reset => {
                let old = std::mem::replace(self, Site::new(self.commons.clone()));
                self.reporter.lists_rows = old.reporter.lists_rows;
                *state = State { step: state.step, ..State::default() };
            }
            Command::Replay | Command::Allow(_) => {}
            Command::Read { store, filter } => self.report.read = state.stores[store].facts(&filter),
            Command::ReadBase(store) => self.report.read = state.stores[store].base_facts(),
            Command::Mark => {
                let mut marks = Marks::default();
                state.stores.iter_mut().for_each(|(_, store)| store.mark(&mut marks));
                state.forget_computed();
                self.report.marks = Some(marks);
                self.commons.dictionary.forget_cache();
            }
            Command::Profile => {
                let rules = state.rules.iter().map(|(id, rule)| (id, rule.cost())).collect();
                let stores: BTreeMap<_, _> = state.stores.iter_mut().map(|(id, store)| (id, store.cost())).collect();
                let bytes = stores.values().map(|cost| cost.bytes + cost.index_bytes).sum();
                self.report.profile =
                    Some(Profile { rules, stores, sites: [(self.commons.exchange.me, bytes)].into() });
            }
        }
    }

    /// Adds the new stores and schedules at once, so that any site can send to them, and keeps the other changes for
    /// later steps. `plan` must be sorted, so that stores come first.
    fn take_plan(&mut self, plan: Vec<(Record, isize)>, state: &mut State) {
        let (live, mut restarts) = (self.commons.settings.live, Vec::new());
        for (record, change) in plan {
            match record {
                Record::Rule(_, ref rule) if change < 0 => {
                    restarts.extend(state.stores[rule.target].is_ordered().then_some(rule.target));
                    self.arrivals.removed.push(record);
                }
                _ if change < 0 => self.arrivals.removed.push(record),
                Record::Store(id, store) => {
                    state.stores.insert(id, Store::new(store, live));
                    self.arrivals.new_stores.insert(id);
                }
                Record::Schedule(id, schedule) => {
                    let store = &mut state.stores[id];
                    let old = std::mem::replace(&mut store.schedule, schedule).mode;
                    if old != store.schedule.mode && (store.schedule.mode.selects() || old.selects()) {
                        restarts.push(id);
                        if !live {
                            store.restart(false);
                        }
                    } else if store.schedule.mode == Mode::Recursive
                        && !self.undoing.as_ref().is_some_and(|emptied| emptied.contains(&id))
                    {
                        store.make_recursive(live);
                    }
                }
                Record::Rule(id, rule) => self.arrivals.added.push((id, rule)),
                Record::Reported(id) => self.reporter.report(id),
            }
        }
        let gone = self.arrivals.gone();
        restarts.into_iter().filter(|id| !gone.contains(id)).for_each(|id| self.schedule_restart(id, state));
        (self.local_strata, self.arrivals.selecting) = Default::default();
        for (id, store) in state.stores.iter().filter(|(id, _)| !gone.contains(id)) {
            let Schedule { stratum, local, .. } = store.schedule;
            self.local_strata.extend(local.then_some(stratum));
            if store.schedule.mode.selects() {
                self.arrivals.selecting.entry(stratum).or_default().push(id);
            }
        }
    }

    pub(super) fn schedule_restart(&mut self, id: Id, state: &State) {
        let stratum = state.stores[id].schedule.stratum;
        self.arrivals.restarts.entry(stratum).or_default().push(id);
        self.report.lost.insert(id);
        self.schedule(Moment::first(stratum, Phase::Enter), NOBODY);
    }

    /// Makes the rules that leave the plan take back their derivations. It skips a rule whose target is leaving too, or
    /// will be computed afresh.
    pub(super) fn retire(&mut self, state: &mut State) {
        let mut spared = self.arrivals.gone();
        spared.extend(self.arrivals.restarts.values().flatten());
        let retiring = self.arrivals.removed.iter().filter_map(|record| match record {
            Record::Rule(id, rule) if !spared.contains(&rule.target) => Some(*id),
            _ => None,
        });
        for id in Vec::from_iter(retiring) {
            self.add_job(id, (Cause::Whole(Span::goes(0)), Manner::Exact), 0, state);
        }
    }

    pub(super) fn edit(&mut self, state: &mut State) {
        self.change_rules(state);
        if let Some(emptied) = self.undoing.clone() {
            self.restart_lost(emptied, state);
        }
        let mut edits = std::mem::take(&mut self.arrivals.edits);
        edits.sort_by_key(|edit| std::cmp::Reverse(edit.store));
        while let Some(id) = edits.last().map(|edit| edit.store) {
            let own = edits.split_off(edits.partition_point(|edit| edit.store > id));
            let is_logged = self.commons.settings.live && !self.arrivals.new_stores.contains(&id);
            self.own_work.push((own.iter().map(|edit| edit.rows.len).sum(), Work::Edit(own, is_logged)));
            self.commons.notes.lock().woken.push(id);
            if state.stores[id].is_ordered() {
                self.schedule_restart(id, state);
            }
        }
    }

    /// Adds the new rules, and then removes the records that leave the plan. In that order, the selections and indexes
    /// that new and old rules share are kept.
    pub(super) fn change_rules(&mut self, state: &mut State) {
        let (added, removed) = (std::mem::take(&mut self.arrivals.added), std::mem::take(&mut self.arrivals.removed));
        let mut read = Vec::new();
        for (id, record) in added {
            let select = |(number, atom): (usize, &plan::Atom)| {
                read.push(atom.store);
                state.stores[atom.store].selections.add_reader(atom.constants(), (id, number))
            };
            let selections = record.atoms.iter().enumerate().map(select).collect();
            state.stores[record.target].writers.push(id);
            let is_new = self.undoing.is_none();
            if is_new {
                self.schedule(Moment::first(state.stores[record.target].schedule.stratum, Phase::Enter), id);
            }
            self.reporter.new_rules.push(id);
            state.rules.insert(id, Rule::new(id, record, selections));
            state.rules[id].is_new = is_new;
        }
        read.into_iter().for_each(|id| state.stores[id].fill_new_selections());
        for record in removed.into_iter().rev() {
            match record {
                Record::Reported(id) => self.reporter.unreport(id),
                Record::Rule(id, _) => {
                    let rule = state.rules.remove(id);
                    state.stores[rule.record.target].writers.retain(|&writer| writer != id);
                    for (number, atom) in rule.record.atoms.iter().enumerate() {
                        state.stores[atom.store].selections.remove_reader(rule.selections[number], (id, number));
                    }
                }
                Record::Schedule(..) => {}
                Record::Store(id, _) => {
                    _ = self.report.growth.insert(id, -i64::from(state.stores.remove(id).shown.present()))
                }
            }
        }
        if !self.commons.settings.live && !self.reporter.new_rules.is_empty() {
            self.schedule_freeing(state);
        }
    }
}

impl Arrivals {
    /// The stores that leave the plan.
    fn gone(&self) -> FxHashSet<Id> {
        self.removed
            .iter()
            .filter_map(|record| if let Record::Store(id, _) = record { Some(*id) } else { None })
            .collect()
    }
}
