//! Finds the relations that *select*, which means that they keep only some of the facts that their rules give, by
//! subsumption, a choice domain or a limit. It also decides for which of them the order of evaluation matters.
//!
//! Order matters in a recursion that selects or uses `autoinc()`, and where one relation selects in several ways. A
//! limit only ever stops a recursion, so on any other relation it means nothing, as in Soufflé.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Program, user_name};
use crate::model::error::Place;
use crate::model::ir::{Effect, Name, Rule};
use crate::model::recursion;

/// How a relation selects among its facts.
#[derive(Default)]
pub struct Selection<'a> {
    /// The place of the relation's first subsumptive clause.
    pub subsumption: Option<&'a Place>,
    /// Each choice domain and limit, with its place.
    pub effects: Vec<(Effect, &'a Place)>,
    pub is_ordered: bool,
}

pub fn selections(program: &Program) -> BTreeMap<&Name, Selection<'_>> {
    let mut found = BTreeMap::<_, Selection>::new();
    for clause in program.clauses.iter().map(|entry| &entry.clause).filter(|clause| clause.subsumes()) {
        found.entry(&clause.head.relation.name).or_default().subsumption.get_or_insert(&clause.place);
    }
    for (name, relation) in &program.catalog.relations {
        for domain in &relation.choices {
            found.entry(name).or_default().effects.push((Effect::Choose(domain.clone()), &relation.name.place));
        }
    }
    for ((name, size), limit) in &program.declarations.limits {
        found.entry(name).or_default().effects.push((Effect::Limit(*size), &limit.place));
    }
    found
}

/// Decides which of `selections` are ordered, and drops the limits that mean nothing. Returns the user's relations in
/// each recursion that selects, or that holds one of the `autoinc()` relations in `counters`.
pub fn mark_ordered<'a>(
    selections: &mut BTreeMap<&Name, Selection>,
    counters: impl Iterator<Item = &'a Name>,
    rules: impl Iterator<Item = &'a Rule> + Clone,
) -> BTreeSet<Name> {
    let mut counters = counters.peekable();
    if selections.is_empty() && counters.peek().is_none() {
        return BTreeSet::new();
    }
    let component: FxHashMap<&Name, usize> = recursion::of_relations(rules.clone());
    let mut recursive = FxHashSet::default();
    for rule in rules {
        let (head, own) = (&rule.head.relation, component[&rule.head.relation]);
        let recurs = |name: &Name| if name == head { rule.effect == Effect::Derive } else { component[name] == own };
        recursive.extend(rule.dependencies().iter().any(|(atom, _)| recurs(&atom.relation)).then_some(own));
    }
    let recursion = |name: &Name| component.get(name).filter(|number| recursive.contains(*number));
    let mut ordered: FxHashSet<&usize> = counters.filter_map(recursion).collect();
    selections.retain(|name, selection| {
        let recursion = recursion(name);
        ordered.extend(recursion);
        selection.effects.retain(|(effect, _)| recursion.is_some() || !matches!(effect, Effect::Limit(_)));
        let ways = selection.effects.len() + usize::from(selection.subsumption.is_some());
        selection.is_ordered = recursion.is_some() || ways > 1;
        ways > 0
    });
    let members = component.iter().filter(|(name, number)| ordered.contains(number) && user_name(name) == &****name);
    members.map(|(&name, _)| name.clone()).collect()
}
