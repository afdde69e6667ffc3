//! Turns rules into the records of the dataflow, and finds the difference between one plan and the next.
//!
//! Each rule is lowered once, on its own, into drafts. Only two things depend on other rules: which stores share a
//! recursion, and the order of the strata. So a change of rules changes the records of those rules, and of the
//! recursions that it joins or splits, and nothing else is computed again. The sizes of relations matter here only if
//! there are several sites.

mod aggregate;
mod draft;
mod explain;
mod ids;
mod lower;
mod parts;
mod profile;
mod ranged;
mod sites;
mod strata;

use std::borrow::Cow;
use std::cell::LazyCell;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::plan::{self, Admission, Id, Record, Schedule, Split, Term};
use tidelog_dataflows::values::{Dictionary, Marks};

use self::draft::{Draft, Store};
use self::ids::Ids;
use self::lower::{Lowering, Surroundings};
use self::sites::Spreader;
use self::strata::{Components, Derivation};
use crate::model::evaluator::Executable;
use crate::model::ir::{Atom, Name, Rule};
use crate::model::recursion;

/// The result of lowering one rule, which is cached while the rule stays.
struct Lowered {
    target: Id,
    draft: Option<Draft>,
    /// Every store that the rule reads or writes.
    stores: Vec<Id>,
    surroundings: Surroundings,
    /// The generation of the last plan that had the rule.
    generation: u64,
}

/// The records that the dataflow has been sent, other than those of stores.
#[derive(Default)]
struct Sent {
    schedules: FxHashMap<Id, Schedule>,
    rules: Ids<plan::Rule>,
    /// For each rule of the plan, the first rule of the executable that it serves.
    origins: FxHashMap<Id, Arc<Rule>>,
    reported: FxHashSet<Id>,
}

pub struct Planner {
    dictionary: Arc<Dictionary>,
    sites: usize,
    generation: u64,
    lowered: FxHashMap<Arc<Rule>, Lowered>,
    stores: Ids<Store>,
    /// The stores that have had base facts. They stay whatever the rules are.
    pinned: FxHashSet<Id>,
    /// How each store is split among the sites. It is empty unless there are several.
    splits: FxHashMap<Id, Split>,
    /// The record of each store that the dataflow has.
    records: FxHashMap<Id, plan::Store>,
    sent: Sent,
}

impl Planner {
    pub fn new(dictionary: Arc<Dictionary>, sites: usize) -> Planner {
        let (lowered, stores, pinned, splits, records, sent) = Default::default();
        Planner { dictionary, sites, generation: 0, lowered, stores, pinned, splits, records, sent }
    }

    /// Pins the store for the base facts of a relation. Returns its id, and whether it is new, in which case a new plan
    /// must reach the dataflow before the facts do.
    pub fn pin(&mut self, relation: &Name, arity: usize) -> (Id, bool) {
        let known = self.find(relation, arity);
        let id = known.unwrap_or_else(|| self.stores.id(Store::Named(relation.clone(), arity)));
        self.pinned.insert(id);
        (id, known.is_none())
    }

    pub fn find(&self, relation: &Name, arity: usize) -> Option<Id> {
        self.stores.find(&Store::Named(relation.clone(), arity))
    }

    /// The name of a store of the current plan, if it is a relation.
    pub fn name(&self, id: Id) -> Option<&Name> {
        match self.stores.contains(id).then(|| self.stores.get(id))? {
            Store::Named(name, _) => Some(name),
            _ => None,
        }
    }

    pub fn split(&self, id: Id) -> Split {
        self.splits.get(&id).copied().unwrap_or_default()
    }

    fn record(&self, id: Id) -> plan::Store {
        let (arity, grouping) = match *self.stores.get(id) {
            Store::Named(_, arity) => (arity, None),
            Store::Part { arity, grouping, .. } => (arity, grouping),
            Store::Copy(source, _) => (self.record(source).arity, None),
            Store::Twin(source) => (self.record(source).arity, self.record(source).grouping),
        };
        plan::Store { arity, split: self.split(id), grouping, is_copy: matches!(self.stores.get(id), Store::Copy(..)) }
    }

    /// The records that the dataflow must gain and lose to run `executable`.
    pub fn plan(&mut self, executable: &Executable) -> Vec<(Record, isize)> {
        self.lower(executable);
        let used = self.lowered.values().flat_map(|lowered| &lowered.stores);
        self.pinned.iter().chain(used).for_each(|&id| self.stores.keep(id));
        let named = |(name, &arity): (&Name, &usize)| self.stores.id(Store::Named(name.clone(), arity));
        let reported: FxHashSet<Id> = executable.reported.iter().map(named).collect();

        let (mut derivations, mut admissions) = (Vec::new(), FxHashMap::<Id, Admission>::default());
        let mut is_listed = vec![false; self.stores.end()];
        for (number, rule) in executable.rules.iter().enumerate() {
            let Lowered { target, draft, stores, surroundings, .. } = &self.lowered[rule];
            derivations.extend(draft.iter().map(|draft| Derivation {
                target: *target,
                draft: Cow::Borrowed(draft),
                rule: number,
            }));
            if surroundings.is_ordered {
                strata::admit(admissions.entry(*target).or_default(), &rule.effect);
            }
            for &id in stores.iter().filter(|&&id| !std::mem::replace(&mut is_listed[id as usize], true)) {
                if let Store::Part { drafts, .. } = self.stores.get(id) {
                    let drafts = drafts.iter().cloned().map(Cow::Owned);
                    derivations.extend(drafts.map(|draft| Derivation { target: id, draft, rule: number }));
                }
            }
        }
        let (sites, extents) = (self.sites, &executable.extents);
        let mut spreader = Spreader { sites, stores: &mut self.stores, splits: &mut self.splits, extents };
        let exchanging = if sites > 1 { spreader.spread(&mut derivations, &mut admissions) } else { Vec::new() };

        let components = Components::of(self.stores.end(), &derivations, &admissions);
        self.sent.origins.clear();
        for Derivation { target, draft, rule } in derivations {
            let id = self.sent.rules.id(draft.rule(target, |store| components.same_component(store, target)));
            self.sent.origins.entry(id).or_insert_with(|| executable.rules[rule].clone());
        }
        let mut changes = self.store_changes();
        self.sent.rules.sweep(|id, rule, change| changes.push((Record::Rule(id, rule.clone()), change)));
        let schedules = components.schedules(self.records.keys().copied(), &admissions, &exchanging);
        for (own, other, change) in [(&schedules, &self.sent.schedules, 1), (&self.sent.schedules, &schedules, -1)] {
            let differing = own.iter().filter(|&(id, schedule)| other.get(id) != Some(schedule));
            changes.extend(differing.map(|(&id, schedule)| (Record::Schedule(id, schedule.clone()), change)));
        }
        changes.extend(reported.difference(&self.sent.reported).map(|&id| (Record::Reported(id), 1)));
        changes.extend(self.sent.reported.difference(&reported).map(|&id| (Record::Reported(id), -1)));
        (self.sent.schedules, self.sent.reported) = (schedules, reported);
        changes
    }

    /// Lowers the rules that are new, and forgets those that have gone.
    fn lower(&mut self, executable: &Executable) {
        self.generation += 1;
        let ordered = recursion::ordered(&executable.rules);
        let components = LazyCell::new(|| recursion::of_relations(executable.rules.iter().map(|rule| &**rule)));
        for rule in &executable.rules {
            let is_own = |(atom, _): &(&Atom, bool)| components[&atom.relation] == components[&rule.head.relation];
            let surroundings = Surroundings {
                is_ordered: ordered.contains(&rule.head.relation),
                aggregates_in_recursion: rule.aggregates().next().is_some() && rule.dependencies().iter().any(is_own),
            };
            let generation = self.generation;
            if let Some(lowered) = self.lowered.get_mut(rule).filter(|lowered| lowered.surroundings == surroundings) {
                lowered.generation = generation;
                continue;
            }
            let mut lowering = Lowering::new(rule, surroundings, &mut self.stores, &self.dictionary);
            let (target, draft) = lowering.rule(rule);
            self.lowered
                .insert(rule.clone(), Lowered { target, draft, stores: lowering.used, surroundings, generation });
        }
        self.lowered.retain(|_, lowered| lowered.generation == self.generation);
    }

    fn store_changes(&mut self) -> Vec<(Record, isize)> {
        let mut changed = Vec::new();
        self.stores.sweep(|id, _, change| changed.push((id, change)));
        self.splits.retain(|&id, _| self.stores.contains(id));
        let mut change = |(id, change): (Id, isize)| {
            let record = if change > 0 { self.record(id) } else { self.records[&id] };
            if change > 0 {
                self.records.insert(id, record)
            } else {
                self.records.remove(&id)
            };
            (Record::Store(id, record), change)
        };
        changed.into_iter().map(&mut change).collect()
    }

    /// Returns all records of the plan for `executable`, for a dataflow that has dropped its plan after a rejected
    /// batch.
    pub fn plan_afresh(&mut self, executable: &Executable) -> Vec<(Record, isize)> {
        self.stores.unsend();
        (self.records, self.sent) = Default::default();
        self.plan(executable)
    }

    /// The first rule of the executable that a rule of the current plan serves.
    pub fn origin(&self, rule: Id) -> Option<&Arc<Rule>> {
        self.sent.origins.get(&rule)
    }

    /// Marks the words of the plan's constants, so that a sweep does not free them.
    pub fn mark(&self, marks: &mut Marks) {
        for (_, rule) in self.sent.rules.iter() {
            let mut conditions = rule.conditions.clone();
            for condition in &conditions {
                if let plan::Condition::Record { branch: Some(name), .. } = condition {
                    marks.mark(&[*name]);
                }
            }
            let in_conditions = conditions.iter_mut().flat_map(plan::Condition::terms_mut).map(|term| &*term);
            for term in rule.atoms.iter().flat_map(|atom| &atom.terms).chain(&rule.head).chain(in_conditions) {
                if let Term::Constant(word) = *term {
                    marks.mark(&[word]);
                }
            }
        }
    }
}
