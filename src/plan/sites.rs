//! Spreads a plan over several sites, which share no memory, so that only derived facts travel.
//!
//! Every site runs every rule on what it holds, and each combination of premises must lie on just one site. So one
//! variable of the rule is picked: the atoms that have it are split by it, and the others are held everywhere. Where a
//! store is not laid out like that, the rule reads a copy that is. Guessed sizes pick the variable. A bad guess costs
//! at worst a copy of a relation on every site, since the order of the join is still free and no intermediate result is
//! stored.

use std::borrow::Cow;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::plan::{Admission, Atom, Id, Split, Term, Variable};

use super::draft::{Draft, Store};
use super::ids::Ids;
use super::strata::{Components, Derivation};
use crate::model::evaluator::Extent;
use crate::model::ir::Name;

/// A column spreads the work evenly if it has this many values for each site.
const VALUES_PER_SITE: f64 = 32.0;
const UNKNOWN: f64 = 1000.0;

/// The site on which each combination of a rule's premises meets.
#[derive(Clone, Copy, PartialEq)]
enum JoinSite {
    /// The site that the value of this variable hashes to.
    Variable(Variable),
    /// The site that holds the fact of the atom at this position.
    Atom(usize),
    /// The first site.
    First,
}

pub struct Spreader<'a> {
    pub sites: usize,
    pub stores: &'a mut Ids<Store>,
    /// A store's split is chosen before the dataflow first hears of it, and never changes.
    pub splits: &'a mut FxHashMap<Id, Split>,
    pub extents: &'a FxHashMap<Name, Extent>,
}

fn column_of(terms: &[Term], variable: Variable) -> Option<usize> {
    terms.iter().position(|&term| term == Term::Variable(variable))
}

impl Spreader<'_> {
    /// Chooses how each store is split, and makes rules read copies where they must. Returns the stores whose recursive
    /// rules send facts to other sites, and those of aggregates.
    pub fn spread(&mut self, derivations: &mut Vec<Derivation>, admissions: &mut FxHashMap<Id, Admission>) -> Vec<Id> {
        self.gather_ordered(derivations, admissions);
        let components = Components::of(self.stores.end(), derivations, admissions);
        self.choose_splits(derivations, &components);
        let (mut exchanging, mut copies, mut copied) = (Vec::new(), Vec::new(), FxHashSet::default());
        for derivation in derivations.iter_mut().filter(|derivation| !derivation.draft.body.atoms.is_empty()) {
            let (target, is_timed) =
                (derivation.target, |atom: &Atom| components.same_component(atom.store, derivation.target));
            let place = self.place(&derivation.draft, target, &components);
            let mut stays = self.keeps_on_site(&derivation.draft, place, self.splits[&target]);
            let is_recursive = derivation.draft.body.atoms.iter().any(is_timed);
            for at in 0..derivation.draft.body.atoms.len() {
                let atom = &derivation.draft.body.atoms[at];
                let Some(split) = self.copy_for(atom, at, place) else { continue };
                stays &= !is_timed(atom);
                let copy = self.stores.id(Store::Copy(atom.store, split));
                self.splits.insert(copy, split);
                if copied.insert(copy) {
                    let draft = Cow::Owned(Draft { delay: 0, ..Draft::copy_of(atom.store, atom.terms.len()) });
                    copies.push(Derivation { target: copy, draft, rule: derivation.rule });
                }
                derivation.draft.to_mut().body.atoms[at].store = copy;
            }
            // A group gives its result on the site that its members are sent to, so sites must wait for them to arrive.
            let is_grouped = matches!(self.stores.get(target), Store::Part { grouping: Some(_), .. });
            exchanging.extend((is_recursive && !stays || is_grouped).then_some(target));
        }
        derivations.append(&mut copies);
        exchanging
    }

    /// Moves each ordered component to the first site, since a wave orders all its facts. The component is computed
    /// there in twins of its stores, and rules copy the results into the stores themselves, which keep their splits.
    fn gather_ordered(&mut self, derivations: &mut Vec<Derivation>, admissions: &mut FxHashMap<Id, Admission>) {
        let components = Components::of(self.stores.end(), derivations, admissions);
        let (mut twins, mut copies) = (FxHashMap::default(), Vec::new());
        for derivation in derivations.iter().filter(|derivation| components.is_ordered(derivation.target)) {
            twins.entry(derivation.target).or_insert_with(|| {
                let twin = self.stores.id(Store::Twin(derivation.target));
                self.splits.insert(twin, Split::First);
                let draft = Cow::Owned(Draft::copy_of(twin, derivation.draft.head.len()));
                copies.push(Derivation { target: derivation.target, draft, rule: derivation.rule });
                twin
            });
        }
        for derivation in derivations.iter_mut().filter(|derivation| components.is_ordered(derivation.target)) {
            let atoms = derivation.draft.to_mut().body.atoms.iter_mut();
            for atom in atoms.filter(|atom| components.same_component(atom.store, derivation.target)) {
                atom.store = twins[&atom.store];
            }
            derivation.target = twins[&derivation.target];
        }
        *admissions = admissions.drain().filter_map(|(id, admission)| Some((*twins.get(&id)?, admission))).collect();
        derivations.append(&mut copies);
    }

    fn extent(&self, store: Id) -> Option<&Extent> {
        match self.stores.get(store) {
            Store::Named(name, _) => self.extents.get(name),
            _ => None,
        }
    }

    /// Whether a column has enough values to spread a store evenly over the sites, or nothing is known of it.
    fn is_even(&self, store: Id, column: usize) -> bool {
        let distinct = self.extent(store).and_then(|extent| extent.distinct.get(column));
        distinct.is_none_or(|&distinct| distinct >= VALUES_PER_SITE * self.sites as f64)
    }

    /// Chooses a split for each store that has none. A recursion is split by a column that all its rules carry on, so
    /// that its rounds need no exchange. A recursion that only computes, such as a counter, is best left on one site.
    /// Any other store is split by the column that most of its readers join on.
    fn choose_splits(&mut self, derivations: &[Derivation], components: &Components) {
        let mut recursions: FxHashMap<Id, (Vec<usize>, bool)> = FxHashMap::default();
        for Derivation { target, draft, .. } in derivations.iter().filter(|own| !self.splits.contains_key(&own.target))
        {
            let (timed, others): (Vec<&Atom>, Vec<&Atom>) =
                draft.body.atoms.iter().partition(|atom| components.same_component(atom.store, *target));
            if !timed.is_empty() {
                let (carried, only_computes) =
                    recursions.entry(*target).or_insert(((0..draft.head.len()).collect(), true));
                let own = || timed.iter().filter(|atom| atom.store == *target);
                carried.retain(|&at| {
                    draft.head[at].variable().is_some() && own().any(|atom| atom.terms[at] == draft.head[at])
                });
                let meets_others = |atom: &&Atom| {
                    atom.variables()
                        .any(|variable| others.iter().any(|other| column_of(&other.terms, variable).is_some()))
                };
                *only_computes &=
                    !draft.body.conditions.is_empty() && timed.len() == 1 && own().any(|atom| !meets_others(atom));
            }
        }
        for (id, store) in self.stores.iter() {
            let split = match (store, recursions.remove(&id)) {
                // All members of a group must be on one site.
                (&Store::Part { arity, grouping: Some(own), .. }, _) if own.key_columns(arity) == 0 => {
                    Some(Split::First)
                }
                (Store::Part { grouping: Some(_), .. }, _) => Some(Split::Column(0)),
                (_, Some((carried, only_computes))) => {
                    let column = carried.into_iter().find(|&column| self.is_even(id, column));
                    column.map(Split::Column).or(only_computes.then_some(Split::First))
                }
                _ => None,
            };
            self.splits.extend(split.map(|split| (id, split)));
        }
        let mut votes: FxHashMap<Id, Vec<usize>> = FxHashMap::default();
        for Derivation { target, draft, .. } in derivations.iter().filter(|own| own.draft.body.atoms.len() > 1) {
            let JoinSite::Variable(variable) = self.place(draft, *target, components) else { continue };
            for atom in draft.body.atoms.iter().filter(|atom| !self.splits.contains_key(&atom.store)) {
                let votes = votes.entry(atom.store).or_insert_with(|| vec![0; atom.terms.len()]);
                column_of(&atom.terms, variable).into_iter().for_each(|column| votes[column] += 1);
            }
        }
        for (id, _) in self.stores.iter() {
            let columns = votes.get(&id).into_iter().flatten().enumerate();
            let wanted = columns.filter(|&(column, &votes)| votes > 0 && self.is_even(id, column));
            let split =
                wanted.max_by_key(|&(_, votes)| votes).map_or(Split::AllColumns, |(column, _)| Split::Column(column));
            self.splits.entry(id).or_insert(split);
        }
    }

    /// The split of the copy that `atom` must read for its rule to meet at `place`, or `None` if its own store will do.
    /// `number` is the atom's position. A store that has no split yet is assumed to get the one that is wanted, unless
    /// that is `Everywhere`.
    fn copy_for(&self, atom: &Atom, number: usize, place: JoinSite) -> Option<Split> {
        let own = self.splits.get(&atom.store).copied();
        let wanted = match (place, own) {
            (JoinSite::Atom(anchor), _) if anchor == number => return None,
            (JoinSite::Variable(variable), Some(Split::Column(at))) if atom.terms[at] == Term::Variable(variable) => {
                return None;
            }
            (JoinSite::Variable(variable), _) => {
                column_of(&atom.terms, variable).map_or(Split::Everywhere, Split::Column)
            }
            (JoinSite::Atom(_), _) => Split::Everywhere,
            (JoinSite::First, _) => Split::First,
        };
        (wanted == Split::Everywhere || own.is_some_and(|own| own != wanted)).then_some(wanted)
    }

    /// Chooses where the premises of a rule meet: the place for which the fewest facts must be copied.
    fn place(&self, draft: &Draft, target: Id, components: &Components) -> JoinSite {
        let atoms = &draft.body.atoms;
        let positives = atoms.iter().enumerate().filter(|(_, atom)| !atom.is_negated);
        let is_timed = |atom: &Atom| components.same_component(atom.store, target);
        let is_first = |atom: &Atom| self.splits.get(&atom.store) == Some(&Split::First);
        let mut timed = atoms.iter().filter(|atom| is_timed(atom)).peekable();
        if components.is_ordered(target)
            || positives.clone().next().is_none()
            || timed.peek().is_some() && timed.all(is_first)
        {
            return JoinSite::First;
        }
        let guess = |atom: &Atom| self.extent(atom.store).map_or(UNKNOWN, |extent| extent.size);
        let all_copied = self.sites as f64 * atoms.iter().map(guess).sum::<f64>();
        // A recursion can be far larger than guessed, and copying it makes every round wait for all sites.
        let size = |atom: &Atom| guess(atom) + if is_timed(atom) { all_copied } else { 0.0 };
        let cost = |place: JoinSite| -> f64 {
            let of_atom = |(number, atom): (usize, &Atom)| match self.copy_for(atom, number, place) {
                Some(Split::Everywhere) => size(atom) * self.sites as f64,
                Some(Split::Column(column)) if !self.is_even(atom.store, column) => size(atom) * self.sites as f64,
                Some(_) => size(atom),
                None => 0.0,
            };
            atoms.iter().enumerate().map(of_atom).sum()
        };
        let variables = positives.clone().flat_map(|(_, atom)| atom.variables()).map(JoinSite::Variable);
        let places = positives.clone().map(|(number, _)| JoinSite::Atom(number)).chain(variables).take(256);
        places.map(|place| (cost(place), place)).min_by(|a, b| a.0.total_cmp(&b.0)).expect("a positive atom").1
    }

    /// Whether a rule derives only facts of the site that runs it.
    fn keeps_on_site(&self, draft: &Draft, place: JoinSite, target: Split) -> bool {
        match (place, target) {
            (JoinSite::First, Split::First) => true,
            (JoinSite::Variable(variable), Split::Column(at)) => draft.head[at] == Term::Variable(variable),
            (JoinSite::Atom(number), Split::Column(at)) => {
                let atom = &draft.body.atoms[number];
                matches!(self.splits[&atom.store], Split::Column(own) if atom.terms[own] == draft.head[at])
            }
            _ => false,
        }
    }
}
