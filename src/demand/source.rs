//! What a rewrite needs to know of the user's program: its rules and recursions, and where demand is likely to pay.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::factor;
use super::pattern::Pattern;
use super::reverse::steps_are_exits;
use super::{Breadth, Rewriter, Wanted};
use crate::Demand;
use crate::model::ir::{Atom, Literal, Name, Rule};
use crate::sizes::Guess;

/// Demand pays for a relation of which a rule reads less than this share.
const LITTLE: f64 = 1.0 / 16.0;

pub struct RewriteInput<'a> {
    pub demand: Demand,
    pub wanted: &'a Wanted,
    pub rules: FxHashMap<&'a Name, Vec<&'a Arc<Rule>>>,
    pub components: FxHashMap<&'a Name, usize>,
    /// The relations of ordered components.
    pub ordered: &'a FxHashSet<Name>,
    pub breadth: &'a Breadth,
    pub rewriter: &'a Rewriter,
}

impl<'a> RewriteInput<'a> {
    pub fn rules_of(&self, relation: &Name) -> &[&'a Arc<Rule>] {
        self.rules.get(relation).map_or(&[], Vec::as_slice)
    }

    pub fn has_facts(&self, relation: &Name) -> bool {
        self.wanted.with_facts.contains(relation)
    }

    pub fn is_magic(&self, relation: &Name) -> bool {
        self.wanted.magic.contains(relation) || self.breadth.narrowed.contains(relation)
    }

    /// Whether `relation` is never left to demand. If it is needed at all, it is computed in full, with all that it
    /// reads.
    pub fn is_never_asked(&self, relation: &Name) -> bool {
        self.ordered.contains(relation) || self.breadth.widened.contains(relation)
    }

    pub fn number(&self, rule: &Rule) -> usize {
        self.rewriter.numbers[rule]
    }

    pub fn guess(&self, atom: &Atom) -> Guess {
        self.rewriter.sizes.of_atom(atom, &self.rewriter.dictionary)
    }

    /// Whether constants, or a small base relation, narrow what `rule` reads of a lower relation through `atom`.
    pub fn reads_little(&self, rule: &Rule, atom: &Atom) -> bool {
        let is_base = |atom: &Atom| self.rules_of(&atom.relation).is_empty();
        if self.demand != Demand::Auto || is_base(atom) || self.are_recursive(&rule.head.relation, &atom.relation) {
            return false;
        }
        let guess = self.guess(atom);
        let through = rule.body.iter().filter_map(|literal| match literal {
            Literal::Atom(base) if is_base(base) => {
                let base = self.guess(base);
                Some(base.size * guess.matches(|variable| base.distinct.contains_key(&variable)))
            }
            _ => None,
        });
        let has_constant = atom.terms.iter().any(|term| term.constant().is_some());
        has_constant || through.fold(guess.size, f64::min) < LITTLE * guess.size
    }

    pub fn are_recursive(&self, a: &Name, b: &Name) -> bool {
        self.components.get(a).is_some_and(|component| self.components.get(b) == Some(component))
    }

    /// The pattern, `pattern` or a wider one, for which to factor a relation, if that is sound and likely to pay.
    pub fn factorable(&self, relation: &Name, pattern: &Pattern, starts_are_few: bool) -> Option<Pattern> {
        let rules = self.rules_of(relation);
        let mut below = rules.iter().flat_map(|rule| rule.dependencies());
        if below.any(|(atom, _)| atom.relation != *relation && self.are_recursive(&atom.relation, relation)) {
            return None;
        }
        let arity = pattern.0.len();
        let halves =
            [true, false].map(|first| Pattern((0..arity).map(|column| (column < arity / 2) == first).collect()));
        let mut candidates =
            [pattern.clone()].into_iter().chain(halves.into_iter().filter(|half| half.subsumes(pattern)));
        candidates.find(|candidate| {
            factor::classify(rules, candidate).is_some_and(|kinds| {
                starts_are_few && candidate == pattern || steps_are_exits(rules, &kinds, candidate)
            })
        })
    }
}
