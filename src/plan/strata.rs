//! Gives every store its stratum and its mode.
//!
//! Components that do not depend on each other share a stratum, so that workers can take them side by side. A component
//! that others read comes as late as its readers allow, since a plain run frees a store only after its last reader.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use tidelog_dataflows::plan::{Admission, Id, Mode, Schedule};

use super::draft::Draft;
use crate::model::ir::Effect;
use crate::model::recursion;

/// A draft with its target, and the position in the executable of a rule that it serves.
pub struct Derivation<'a> {
    pub target: Id,
    pub draft: std::borrow::Cow<'a, Draft>,
    pub rule: usize,
}

/// The recursive components of a plan.
pub struct Components {
    /// The number of each store's component. No store reads one with a higher number.
    numbers: Vec<usize>,
    /// The edges between components, from the one that is read to its reader, sorted by the reader.
    edges: Vec<(usize, usize)>,
    recursive: Vec<bool>,
    ordered: Vec<bool>,
}

impl Components {
    pub fn of(stores: usize, derivations: &[Derivation], admissions: &FxHashMap<Id, Admission>) -> Components {
        let edges = derivations.iter().flat_map(|derivation| {
            derivation.draft.body.atoms.iter().map(|atom| (atom.store as usize, derivation.target as usize))
        });
        let numbers = recursion::number(stores, edges.clone());
        let (mut recursive, mut ordered) = (vec![false; stores], vec![false; stores]);
        let (inner, mut edges): (Vec<_>, Vec<_>) =
            edges.map(|(from, to)| (numbers[from], numbers[to])).partition(|(from, to)| from == to);
        inner.into_iter().for_each(|(component, _)| recursive[component] = true);
        admissions.keys().for_each(|&id| ordered[numbers[id as usize]] = true);
        edges.sort_unstable_by_key(|&(_, to)| to);
        Components { numbers, edges, recursive, ordered }
    }

    /// Whether two stores are in the same component.
    pub fn same_component(&self, a: Id, b: Id) -> bool {
        self.numbers[a as usize] == self.numbers[b as usize]
    }

    pub fn is_ordered(&self, store: Id) -> bool {
        self.ordered[self.numbers[store as usize]]
    }

    /// The schedule of each of `stores`. `exchanging` are those whose recursive rules send facts to other sites.
    pub fn schedules(
        &self,
        stores: impl Iterator<Item = Id> + Clone,
        admissions: &FxHashMap<Id, Admission>,
        exchanging: &[Id],
    ) -> FxHashMap<Id, Schedule> {
        let mut levels = vec![0u32; self.numbers.len()];
        self.edges.iter().for_each(|&(from, to)| levels[to] = levels[to].max(levels[from] + 1));
        let mut is_read = vec![false; levels.len()];
        for &(from, to) in self.edges.iter().rev() {
            let latest = levels[to] - 1;
            levels[from] = if std::mem::replace(&mut is_read[from], true) { levels[from].min(latest) } else { latest };
        }
        let mut local = vec![true; levels.len()];
        exchanging.iter().for_each(|&id| local[self.numbers[id as usize]] = false);
        // An ordered component is computed afresh, and can be cut short, so it has a stratum to itself.
        let place =
            |component: usize| (levels[component], self.ordered[component].then_some(component), local[component]);
        let mut strata: BTreeMap<_, u32> = stores.clone().map(|id| (place(self.numbers[id as usize]), 0)).collect();
        strata.values_mut().zip(1..).for_each(|(stratum, number)| *stratum = number);
        let schedule = |id: Id| {
            let component = self.numbers[id as usize];
            let mode = match (self.ordered[component], self.recursive[component]) {
                _ if let Some(best) = admissions.get(&id).and_then(|own| own.best.clone()) => Mode::Best(best),
                (true, _) => Mode::Ordered(admissions.get(&id).cloned()),
                (false, true) => Mode::Recursive,
                (false, false) => Mode::Once,
            };
            (id, Schedule { stratum: strata[&place(component)], mode, local: local[component] })
        };
        stores.map(schedule).collect()
    }
}

/// Adds the `effect` of one rule of an ordered relation to `admission`, which says how that relation admits facts.
pub fn admit(admission: &mut Admission, effect: &Effect) {
    match *effect {
        Effect::Derive => {}
        Effect::Subsume => admission.is_subsumptive = true,
        Effect::KeepBest(ref best) => admission.best = Some(best.clone()),
        Effect::Choose(ref domain) => {
            admission.domains.push(domain.clone());
            admission.domains.sort();
        }
        Effect::Limit(limit) => admission.limit = Some(admission.limit.map_or(limit, |other| other.min(limit))),
        Effect::Number { first, step } => admission.numbering = Some((first, step)),
    }
}
