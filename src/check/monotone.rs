//! Finds the recursions that aggregate, and yet have one result whatever the order of evaluation, and marks their rules.
//!
//! - A recursion *keeps the best* if each of its relations keeps the least value for each key, or each the greatest, and
//!   better premises never give a worse head. Whatever a dominated fact derives is then dominated too, so the waves of
//!   [`Effect`] leave just the best facts. To keep that up step by step, each best fact must follow from best facts. That
//!   is so if no head is ever better than its premises. It is also so if all rules only add, unless a cycle improves its
//!   values without end, which is an error.
//! - A `count` or `sum` is *running* if it reads its own recursion, and its rule goes on holding as it grows.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::selection::Selection;
use super::trend::Trends;
use super::{Program, user_name};
use crate::model::best::as_best;
use crate::model::ir::{Aggregator, Best, Effect, Literal, Name, Rule, Term, Variable};
use crate::model::recursion;
use crate::model::schema::Type;
use crate::syntax::tree::Qualifier;

/// The marked rules, by their position, and the user's relations in recursions that have a running aggregate.
#[derive(Default)]
pub struct Marked {
    pub rules: FxHashMap<usize, Rule>,
    pub running: BTreeSet<Name>,
}

/// `ordered` holds the relations of the recursions that select or count, by `selections` or otherwise.
pub fn mark(
    program: &Program,
    rules: &[&Rule],
    selections: &BTreeMap<&Name, Selection>,
    ordered: &BTreeSet<Name>,
) -> Marked {
    let mut marked = Marked::default();
    if ordered.is_empty() && !rules.iter().any(|rule| rule.aggregates().any(|own| may_run(own.aggregator))) {
        return marked;
    }
    let components = recursion::of_relations(rules.iter().copied());
    let mut recursions: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    (0..rules.len()).for_each(|at| recursions.entry(components[&rules[at].head.relation]).or_default().push(at));
    for positions in recursions.into_values() {
        let own = Vec::from_iter(positions.iter().map(|&at| rules[at]));
        let relations = FxHashSet::from_iter(own.iter().map(|rule| &rule.head.relation));
        if !relations.iter().any(|relation| ordered.contains(*relation)) {
            let running = positions.iter().filter_map(|&at| Some((at, with_running(rules[at], &relations)?)));
            let before = marked.rules.len();
            marked.rules.extend(running);
            let names = relations.iter().filter(|name| marked.rules.len() > before && user_name(name) == &****name);
            marked.running.extend(names.map(|&name| name.clone()));
            continue;
        }
        let only_subsumes = |relation: &&Name| {
            selections.get(relation).is_some_and(|selection| selection.effects.is_empty())
                && !program.catalog.has(relation, Qualifier::Eqrel)
        };
        if let Some(bests) = relations.iter().all(only_subsumes).then(|| keeps_best(program, &own)).flatten() {
            for at in positions.into_iter().filter(|&at| rules[at].effect == Effect::Subsume) {
                let effect = Effect::KeepBest(bests[&rules[at].head.relation].clone());
                marked.rules.insert(at, Rule { effect, ..rules[at].clone() });
            }
        }
    }
    marked
}

fn may_run(aggregator: Aggregator) -> bool {
    !matches!(aggregator, Aggregator::Min | Aggregator::Max | Aggregator::Mean)
}

/// The rule with its aggregates over `recursion` marked as running, if it has any and they all can be.
fn with_running(rule: &Rule, recursion: &FxHashSet<&Name>) -> Option<Rule> {
    let reads_recursion =
        |literal: &Literal| literal.atoms().iter().any(|(atom, _)| recursion.contains(&atom.relation));
    if !rule.aggregates().any(|aggregate| aggregate.body.iter().any(reads_recursion)) {
        return None;
    }
    let (mut marked, mut results) = (rule.clone(), Vec::new());
    for literal in marked.body.iter_mut().filter(|literal| reads_recursion(literal)) {
        if let Literal::Aggregate(aggregate) = literal {
            // A negation or another aggregate within it stays strict, and the check of strata refuses it.
            aggregate.is_running = may_run(aggregate.aggregator).then_some(true)?;
            results.push(aggregate.result);
        }
    }
    let trends = Trends::of(rule, &results, true)?;
    rule.head.terms.iter().all(|term| trends.of_term(term).is_none()).then_some(marked)
}

/// What each relation of a recursion keeps, if the recursion keeps the best.
fn keeps_best<'a>(program: &Program, rules: &[&'a Rule]) -> Option<FxHashMap<&'a Name, Best>> {
    let mut bests: FxHashMap<&Name, Best> = FxHashMap::default();
    for rule in rules.iter().filter(|rule| rule.effect == Effect::Subsume) {
        let best = as_best(rule)?;
        let agrees = bests.values().all(|other| other.is_greatest == best.is_greatest);
        (agrees && *bests.entry(&rule.head.relation).or_insert(best.clone()) == best).then_some(())?;
    }
    // Between symbols `+` joins them, which does not keep their order.
    let holds_symbols = |(relation, best): (&&Name, &Best)| {
        program.schema(relation).is_some_and(|schema| schema.columns[best.column].kind == Type::Symbol)
    };
    let (mut only_adds, mut never_improves) = (!bests.iter().any(holds_symbols), true);
    for rule in rules.iter().filter(|rule| rule.effect == Effect::Derive) {
        let (best, sources) = (bests.get(&rule.head.relation)?, values_read(rule, &bests)?);
        if sources.is_empty() {
            continue;
        }
        let trends = Trends::of(rule, &sources, best.is_greatest).filter(|_| rule.aggregates().next().is_none())?;
        let trend = trends.of_term(&rule.head.terms[best.column])?;
        let traced = rule.head.terms.iter().filter(|term| trends.of_term(term).is_some()).count();
        (traced == 1 && trend.rises && trend.sources.len() == sources.len()).then_some(())?;
        only_adds &= trend.is_sum;
        never_improves &= if best.is_greatest { trend.is_no_greater } else { trend.is_no_less };
    }
    (only_adds || never_improves).then_some(bests)
}

/// The variables for the values that `rule` reads from the relations of `bests`. `None` if it reads a value in any other
/// way, or uses a column that is neither key nor value.
fn values_read(rule: &Rule, bests: &FxHashMap<&Name, Best>) -> Option<Vec<Variable>> {
    let mut sources = Vec::new();
    for (atom, is_under) in rule.dependencies() {
        let Some(best) = bests.get(&atom.relation) else { continue };
        let is_unused = |term: &Term| term.variable().map_or(*term == Term::Any, |variable| rule.uses(variable) == 1);
        let mut others = (0..atom.terms.len()).filter(|column| *column != best.column && !best.key.contains(column));
        (!is_under && others.all(|column| is_unused(&atom.terms[column]))).then_some(())?;
        sources.push(atom.terms[best.column].variable()?);
    }
    Some(sources)
}
