//! From rules to the records of the dataflow, and from one plan to the next by their difference.
//!
//! Each rule is planned once, on its own, into derivations. What depends on other rules is only which stores share a
//! recursion, and the order of the strata. So a change of rules changes the records of those rules, and of the
//! recursions that it joins or splits, and nothing else is computed again.

mod aggregate;
mod chain;
mod derivation;
mod estimate;
mod explain;
mod flow;
mod guess;
mod ids;
mod order;
mod profile;
mod records;
mod split;

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::plan::{self, Id, Maker, Record, Split};
use tidelog_dataflows::values::{Dictionary, Marks, Rows, Word};

use self::chain::Chain;
use self::derivation::{Derivation, Store};
pub use self::estimate::Sizes;
use self::flow::Constants;
pub use self::guess::Guess;
use self::ids::Ids;
pub use self::order::{close, is_reluctant};
use self::records::Records;
use crate::evaluator::Executable;
use crate::ir::{Name, Rule};

struct RulePlan {
    head: Id,
    derivation: Derivation,
    /// Every store that it reads or writes.
    stores: Vec<Id>,
    constants: Vec<Word>,
    /// When it was last part of a plan.
    generation: u64,
}

pub struct Planner {
    dictionary: Arc<Dictionary>,
    peers: usize,
    sizes: Sizes,
    /// Whether sizes have changed so much that all rules should be planned again.
    outgrown: bool,
    generation: u64,
    rules: FxHashMap<Arc<Rule>, RulePlan>,
    stores: Ids<Store>,
    /// The stores that have had base facts. They stay whatever the rules are.
    pinned: FxHashSet<Id>,
    /// A store's split is chosen before the dataflow first hears of it, and never changes.
    splits: FxHashMap<Id, Split>,
    /// The stores that edits have made since the last plan.
    unheard_of: FxHashSet<Id>,
    records: Records,
}

impl Planner {
    pub fn new(dictionary: Arc<Dictionary>, peers: usize) -> Planner {
        Planner {
            dictionary,
            peers,
            sizes: Sizes::default(),
            outgrown: true,
            generation: 0,
            rules: FxHashMap::default(),
            stores: Ids::default(),
            pinned: FxHashSet::default(),
            splits: FxHashMap::default(),
            unheard_of: FxHashSet::default(),
            records: Records::default(),
        }
    }

    /// The store for an edit of base facts, and whether a new plan must come first.
    pub fn note_edit(&mut self, relation: &Name, insert: bool, rows: &Rows) -> (Id, bool) {
        self.outgrown |= self.sizes.note_edit(relation, insert, rows);
        let store = Store::Named(relation.clone(), rows.width);
        let known = self.stores.find(&store);
        let id = known.unwrap_or_else(|| self.stores.id(store));
        self.pinned.insert(id);
        self.unheard_of.extend(known.is_none().then_some(id));
        (id, known.is_none() || self.outgrown)
    }

    /// The store of the one fact that bodies without atoms start from. The caller inserts that fact.
    pub fn unit(&mut self) -> Id {
        let id = self.stores.id(Store::Unit);
        self.pinned.insert(id);
        id
    }

    pub fn find(&self, relation: &Name, arity: usize) -> Option<Id> {
        self.stores.find(&Store::Named(relation.clone(), arity))
    }

    /// The name of a store of the current plan, if it is a relation.
    pub fn name(&self, id: Id) -> Option<&Name> {
        if let Store::Named(name, _) = self.stores.contains(id).then(|| self.stores.get(id))? {
            Some(name)
        } else {
            None
        }
    }

    pub fn store(&self, id: Id) -> plan::Store {
        plan::Store { arity: self.stores.get(id).arity(), split: self.splits.get(&id).copied().unwrap_or_default() }
    }

    /// The records that the dataflow must gain and lose to run `executable`.
    pub fn plan(&mut self, executable: &Executable) -> Vec<(Record, isize)> {
        if std::mem::take(&mut self.outgrown) {
            self.sizes.forget_guesses();
            self.rules.clear();
        }
        self.generation += 1;
        let mut new = Vec::new();
        for rule in &executable.rules {
            match self.rules.get_mut(rule) {
                Some(plan) => plan.generation = self.generation,
                None => new.push(rule),
            }
        }
        self.rules.retain(|_, plan| plan.generation == self.generation);
        let new_rules: Vec<&Rule> = new.iter().map(|rule| &***rule).collect();
        self.sizes.learn(&new_rules, &self.dictionary);
        for ((relation, arity), split) in split::choose(&new_rules, &self.sizes, self.peers) {
            if self.find(relation, arity).is_none_or(|id| self.unheard_of.contains(&id)) {
                self.splits.insert(self.stores.id(Store::Named(relation.clone(), arity)), split);
            }
        }
        self.unheard_of.clear();
        for rule in new {
            let plan = self.plan_rule(rule);
            self.rules.insert(rule.clone(), plan);
        }

        let mut in_use = vec![false; self.stores.end()];
        let mut derivations: Vec<(Id, &Derivation, &Arc<Rule>)> = Vec::new();
        self.pinned
            .iter()
            .chain(self.rules.values().flat_map(|plan| &plan.stores))
            .for_each(|&id| self.stores.keep(id));
        let named = |(name, &arity): (&Name, &usize)| self.stores.id(Store::Named(name.clone(), arity));
        let watched: Vec<Id> = executable.watched.iter().map(named).collect();
        let mut changes = Vec::new();
        self.stores.sweep(|id, store, change| {
            let split = self.splits.get(&id).copied().unwrap_or_default();
            changes.push((Record::Store(id, plan::Store { arity: store.arity(), split }), change));
        });
        self.splits.retain(|&id, _| self.stores.contains(id));
        for rule in &executable.rules {
            let plan = &self.rules[rule];
            derivations.push((plan.head, &plan.derivation, rule));
            for &id in &plan.stores {
                if let (Store::Substitutions(_, own), false) = (self.stores.get(id), in_use[id as usize]) {
                    in_use[id as usize] = true;
                    derivations.extend(own.iter().map(|derivation| (id, derivation, rule)));
                }
            }
        }
        self.records.update(&self.stores, &self.splits, &derivations, &watched, &mut changes);
        if changes.iter().any(|(record, change)| matches!(record, Record::Store(..)) && *change < 0) {
            let named = self
                .stores
                .iter()
                .filter_map(|(_, store)| if let Store::Named(name, _) = store { Some(name) } else { None });
            let named: FxHashSet<&Name> = named.collect();
            self.sizes.retain(|relation| named.contains(relation));
        }
        changes
    }

    /// The edits since the last call have been accepted.
    pub fn accept(&mut self) {
        self.sizes.settle(true);
    }

    /// After a rejected batch, the whole plan for `executable` by the sizes from before it.
    pub fn plan_afresh(&mut self, executable: &Executable) -> Vec<(Record, isize)> {
        if self.sizes.settle(false) {
            self.rules.clear();
        }
        self.stores.unsend();
        self.records = Records::default();
        self.plan(executable)
    }

    fn plan_rule(&mut self, rule: &Rule) -> RulePlan {
        let head = self.find(&rule.head.relation, rule.head.terms.len());
        let mut chain = Chain {
            local: head.filter(|head| matches!(self.splits.get(head), Some(Split::Column(_)))),
            stores: &mut self.stores,
            sizes: &self.sizes,
            peers: self.peers,
            constants: Constants { dictionary: &self.dictionary, words: Vec::new() },
            used: Vec::new(),
            next_variable: rule.variables.len(),
            enclosing_keys: Vec::new(),
        };
        let (head, derivation) = chain.rule(rule);
        RulePlan { head, derivation, stores: chain.used, constants: chain.constants.words, generation: self.generation }
    }

    /// A rule that a record of the current plan serves.
    pub fn rule_of(&self, maker: Maker) -> Option<&Arc<Rule>> {
        self.records.rules.get(&maker)
    }

    pub fn mark(&self, marks: &mut Marks) {
        self.rules.values().for_each(|plan| marks.mark(&plan.constants));
    }
}
