//! How to split a recursive relation among the workers so that its rounds need no exchange.
//!
//! A column that every recursive rule copies from one of the relation's own facts cuts the recursion into parts that never
//! meet. Each part then stays on one worker, and in its cache while it is worked on. A recursion that only computes, such
//! as a counter, has little work in each round, and is best left on one worker whole.

use rustc_hash::FxHashMap;
use tidelog_dataflows::plan::{Id, Operand, Split, Spread};

use super::derivation::{Derivation, Scan};
use super::estimate::Sizes;
use crate::components;
use crate::ir::{Atom, Name, Rule};

/// A column spreads the work evenly if it has this many values for each worker.
const VALUES_PER_WORKER: f64 = 32.0;

/// A split for those relations, with their arities, that gain from one.
pub fn choose<'a>(rules: &[&'a Rule], sizes: &Sizes, peers: usize) -> Vec<((&'a Name, usize), Split)> {
    let components = components::of_relations(rules.iter().copied());
    let mut found: FxHashMap<(&Name, usize), (Vec<usize>, bool)> = FxHashMap::default();
    for rule in rules {
        let (head, atoms) = (&rule.head, rule.dependencies().into_iter().map(|(atom, _)| atom));
        let (recursive, others): (Vec<&Atom>, Vec<&Atom>) =
            atoms.partition(|atom| components[&atom.relation] == components[&head.relation]);
        if !recursive.is_empty() {
            let arity = head.terms.len();
            let (columns, joins_nothing) =
                found.entry((&head.relation, arity)).or_insert_with(|| ((0..arity).collect(), true));
            let own = || recursive.iter().filter(|atom| atom.relation == head.relation);
            columns.retain(|&at| {
                head.terms[at].variable().is_some() && own().any(|atom| atom.terms[at] == head.terms[at])
            });
            // Constants from a side table, such as a bound, are no join.
            let meets_others = |atom: &&Atom| {
                atom.variables().any(|own| others.iter().flat_map(|other| other.variables()).any(|other| other == own))
            };
            let computes = rule.body.len() > recursive.len() + others.len();
            *joins_nothing &=
                computes && recursive.len() == 1 && others.len() <= 1 && own().any(|atom| !meets_others(atom));
        }
    }
    let split = |(relation, (columns, joins_nothing)): ((&'a Name, usize), (Vec<usize>, bool))| {
        let is_even = |&column: &usize| sizes.distinct(relation.0, column) >= VALUES_PER_WORKER * peers as f64;
        Some((
            relation,
            columns.into_iter().find(is_even).map(Split::Column).or(joins_nothing.then_some(Split::Nothing))?,
        ))
    };
    found.into_iter().filter_map(split).collect()
}

/// Whether a recursive derivation into `target`, which is split so, yields only facts of the worker that runs it.
pub fn stays_local(derivation: &Derivation, target: Id, split: Split, is_recursive: impl Fn(&Scan) -> bool) -> bool {
    // `column` is where the owning column of a derived fact comes from, among the columns of the scan's own store.
    let keeps_owner = |scan: &Scan, column: &dyn Fn(usize) -> Option<Operand>| {
        scan.source == target
            && match split {
                Split::AllColumns => false,
                Split::Column(at) => column(at) == Some(Operand::Register(at)),
                Split::Nothing => true,
            }
    };
    match derivation {
        Derivation::Copy(scan) => keeps_owner(scan, &|at| Some(scan.formula.output[at])),
        Derivation::Join { sides, key, formula, .. } => (0..2).any(|side| {
            let ((own, spread), (other, _)) = (&sides[side], &sides[1 - side]);
            let (columns, left_width) = (&own.formula.output, sides[0].0.formula.output.len());
            let column = |at: usize| match formula.output[at] {
                Operand::Register(register) if side == 0 || register < *key => columns.get(register).copied(),
                Operand::Register(register) => columns.get(register.checked_sub(left_width)? + key).copied(),
                Operand::Constant(_) => None,
            };
            *spread == Spread::InPlace && !is_recursive(other) && keeps_owner(own, &column)
        }),
        Derivation::Triangle { .. } | Derivation::Group { .. } => false,
    }
}
