//! Chooses which other rewrite should race the one in force, when an epoch grows costly.
//!
//! | most of the cost is | the rival |
//! |---|---|
//! | demand | computes the costliest of those relations in full, and all of them if that turns out costly too |
//! | relations that an earlier race made whole | leaves them to demand again, since facts or queries may have changed |
//! | one large relation that is not shown | asks for it by demand |
//!
//! The cost at which a rewrite lost a race is a lower bound on its real cost. It does not race again until the winner
//! costs several times that. So plans do not flap, and the races of a growing engine add up to a share of its work.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tidelog_dataflows::tuning::Path;

use super::{Breadth, Rewriter, Rewritten, Wanted};
use crate::model::evaluator::{Costs, Executable, Rivals};
use crate::model::ir::{Name, Rule};
use crate::model::recursion;

/// A rival with a known cost races again only once the rules in force have cost this many times as much. One factor is
/// for a wider rival, and one for a narrower.
const BEFORE_WIDENING: f64 = 2.0;
const BEFORE_NARROWING: f64 = 4.0;
/// A rival that leaves to demand a relation which nobody has queried is a guess. It may cost only this share of what
/// the rules in force cost.
const GUESS: f64 = 1.0 / 3.0;
/// How much a wider rival may cost, as a multiple of the cost of the demand that it races. Demand that stores mostly
/// questions and parts of bodies is wasteful and rarely wins. Demand that stores mostly answers is lean and often wins.
const AGAINST_WASTEFUL: f64 = 1.7;
const AGAINST_LEAN: f64 = 0.85;

/// What past races have shown. It is forgotten when the rules change, or when over half of the base facts have gone.
#[derive(Default)]
pub struct RaceHistory {
    rules: Arc<[Arc<Rule>]>,
    /// The most base facts that there have been under these rules.
    base_facts: f64,
    /// For each breadth that has lost or was ruled out, a lower bound on its cost.
    least_costs: BTreeMap<Breadth, f64>,
    /// The most queries that were in force since relations were widened.
    queries: f64,
}

/// The rivals of one epoch.
pub struct Contest<'a> {
    rewriter: &'a mut Rewriter,
    wanted: &'a Wanted,
    in_force: &'a Rewritten,
    /// The rival that is running, and the breadth with which it was first proposed.
    rival: Option<(Rewritten, Breadth)>,
    has_won: bool,
    is_due: bool,
}

impl Breadth {
    fn without_widening(&self) -> Breadth {
        Breadth { narrowed: self.narrowed.clone(), widened: BTreeSet::new() }
    }
}

/// For each relation whose demand might cost more than computing it in full, the work that this demand has done.
fn risky_work<'a>(rewritten: &'a Rewritten, costs: &Costs) -> BTreeMap<&'a Name, u64> {
    let mut work = BTreeMap::new();
    for (head, relation) in &rewritten.risky {
        *work.entry(relation).or_default() += costs.work_for.get(head).copied().unwrap_or(0);
    }
    work
}

impl<'a> Contest<'a> {
    pub fn new(rewriter: &'a mut Rewriter, wanted: &'a Wanted, in_force: &'a Rewritten) -> Contest<'a> {
        let (record, base_facts) = (&mut rewriter.record, rewriter.sizes.base_facts());
        if !Arc::ptr_eq(&record.rules, &wanted.rules) || base_facts < record.base_facts / 2.0 {
            (record.rules, record.base_facts, record.least_costs) = (wanted.rules.clone(), 0.0, BTreeMap::new());
        }
        record.base_facts = record.base_facts.max(base_facts);
        let shapes =
            wanted.shapes.iter().filter(|shape| !in_force.breadth.widened.is_empty() && !shape.is_asked_once());
        let queries: f64 = shapes.map(|shape| rewriter.sizes.base_facts_of(&shape.seed())).sum();
        let is_due = !in_force.breadth.widened.is_empty() && queries * BEFORE_NARROWING < record.queries;
        record.queries = if is_due || queries == 0.0 { queries } else { record.queries.max(queries) };
        if is_due {
            record.least_costs.clear();
        }
        Contest { rewriter, wanted, in_force, rival: None, has_won: false, is_due }
    }

    /// The rival's rewrite, if it has won and so replaces the one in force.
    pub fn winner(self) -> Option<Rewritten> {
        self.rival.filter(|_| self.has_won).map(|(rewritten, _)| rewritten)
    }

    /// Makes the rewrite for `breadth`, unless that is known to cost more than `most`.
    fn rewrite(&mut self, breadth: &Breadth, most: f64) -> Option<Rewritten> {
        let least = self.rewriter.record.least_costs.get(breadth).copied().unwrap_or(0.0);
        (least.is_finite() && least <= most).then(|| self.rewriter.rewrite(self.wanted, breadth))
    }

    fn enter(&mut self, rewritten: Rewritten, breadth: Breadth) -> Option<Arc<Executable>> {
        let executable = rewritten.executable.clone();
        self.rival = Some((rewritten, breadth));
        Some(executable)
    }

    fn widen(&mut self, costs: &Costs, cost: f64) -> Option<Arc<Executable>> {
        let work = risky_work(self.in_force, costs);
        let total: u64 = work.values().sum();
        if work.is_empty() || total < costs.work / 3 && cost.is_finite() {
            return None;
        }
        let mut breadth = self.in_force.breadth.clone();
        breadth.widened.extend(work.into_iter().filter(|&(_, own)| own >= total / 32).map(|(name, _)| name.clone()));
        if breadth == self.in_force.breadth {
            breadth.widened.extend(self.in_force.risky.values().cloned());
        }
        // The set of the costliest relations can change each time a rival is proposed. But a wider rewrite costs at
        // least as much as a narrower one, so the known cost of any subset counts.
        let known = self.rewriter.record.least_costs.iter().filter(|(other, _)| {
            other.widened.len() > self.in_force.breadth.widened.len() && other.widened.is_subset(&breadth.widened)
        });
        let least = known.map(|(_, &least)| least).fold(0.0, f64::max);
        let rewritten = self.rewrite(&breadth, if least * BEFORE_WIDENING <= cost { f64::MAX } else { -1.0 })?;
        self.enter(rewritten, breadth)
    }

    /// Proposes the rewrite that leaves all widened relations to demand again.
    fn narrow_again(&mut self, costs: &Costs, cost: f64) -> Option<Arc<Executable>> {
        let breadth = Some(self.in_force.breadth.without_widening()).filter(|own| *own != self.in_force.breadth)?;
        let rewritten = self.rewrite(&breadth, cost / BEFORE_NARROWING)?;
        let spared = self.in_force.kept.difference(&rewritten.kept).filter_map(|relation| costs.work_for.get(relation));
        if spared.sum::<u64>() < costs.work / 3 && cost.is_finite() {
            self.rewriter.record.least_costs.insert(breadth, costs.combined() / 2.0);
            return None;
        }
        self.enter(rewritten, breadth)
    }

    /// Proposes to leave the largest relation to demand, if it holds most of the rows and is not shown.
    fn narrow_largest(&mut self, costs: &Costs, cost: f64) -> Option<Arc<Executable>> {
        let (relation, &rows) = costs.rows_of.iter().max_by_key(|&(relation, rows)| (rows, relation))?;
        let input = if self.rewriter.tuning.is_lowered { 0.0 } else { 16.0 * self.rewriter.sizes.base_facts() };
        let is_shown = |relation: &Name| {
            self.in_force.executable.reported.contains_key(relation) && !self.in_force.hidden.contains(relation)
        };
        let is_large = rows > costs.rows / 2 && rows as f64 > input;
        if !is_large
            || is_shown(relation)
            || !self.in_force.kept.contains(relation)
            || !self.in_force.breadth.widened.is_empty()
        {
            return None;
        }
        let components = recursion::of_relations(self.wanted.rules.iter().map(|rule| &**rule));
        let recursion = components.iter().filter(|(_, component)| components.get(relation) == Some(component));
        let mut breadth = self.in_force.breadth.clone();
        breadth.narrowed.extend(recursion.map(|(&relation, _)| relation.clone()));
        let rewritten = self.rewrite(&breadth, cost / BEFORE_NARROWING)?;
        if rewritten.kept.contains(relation) || breadth.narrowed.iter().any(is_shown) {
            self.rewriter.record.least_costs.insert(breadth, f64::INFINITY);
            return None;
        }
        self.enter(rewritten, breadth)
    }
}

impl Rivals for Contest<'_> {
    fn least_work(&self) -> Option<u64> {
        let start =
            20_000 + 24 * self.rewriter.sizes.base_facts() as u64 + 100 * self.in_force.executable.rules.len() as u64;
        let has_demand = !self.in_force.risky.is_empty() || !self.in_force.breadth.widened.is_empty();
        if has_demand { Some(start) } else { (!self.in_force.hidden.is_empty()).then_some(8 * start) }
    }

    fn is_due(&self) -> bool {
        self.is_due
    }

    fn propose(&mut self, costs: &Costs, cost: f64) -> Option<Arc<Executable>> {
        self.widen(costs, cost).or_else(|| self.narrow_again(costs, cost)).or_else(|| self.narrow_largest(costs, cost))
    }

    fn share(&self, costs: &Costs) -> f64 {
        let (proposed, in_force) = (&self.rival.as_ref().expect("a rival is running").1, &self.in_force.breadth);
        if proposed.widened.len() <= in_force.widened.len() {
            return if proposed.narrowed == in_force.narrowed { 1.0 } else { GUESS };
        }
        let rows = |relation: &Name| costs.rows_of.get(relation).copied().unwrap_or(0);
        let overhead = self.in_force.risky.keys().filter(|head| !self.in_force.answers.contains(*head)).map(rows);
        if overhead.sum::<u64>() > costs.rows / 2 { AGAINST_WASTEFUL } else { AGAINST_LEAN }
    }

    fn replace(&mut self, costs: &Costs, is_costly: bool) -> Option<Arc<Executable>> {
        let (rival, proposed) = self.rival.as_ref()?;
        let is_wider = proposed.widened.len() > self.in_force.breadth.widened.len();
        if !is_costly || !is_wider || risky_work(rival, costs).values().sum::<u64>() <= costs.work / 2 {
            return None;
        }
        let (mut breadth, proposed) = (rival.breadth.clone(), proposed.clone());
        breadth.widened.extend(rival.risky.values().cloned());
        let rewritten = self.rewriter.rewrite(self.wanted, &breadth);
        self.enter(rewritten, proposed)
    }

    fn note_loss(&mut self, cost: f64) {
        self.rewriter.record.least_costs.extend(self.rival.take().map(|(_, breadth)| (breadth, cost)));
    }

    fn note_win(&mut self, cost_of_loser: f64) {
        self.rewriter.record.least_costs.insert(self.in_force.breadth.clone(), cost_of_loser);
        let is_wider =
            self.rival.as_ref().is_some_and(|(own, _)| own.breadth.widened.len() > self.in_force.breadth.widened.len());
        self.rewriter.tuning.note(if is_wider { Path::Widen } else { Path::Narrow });
        self.has_won = true;
    }
}
