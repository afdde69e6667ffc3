//! Lowers an aggregate to a store that holds each key with its result, and an atom that reads that store.
//!
//! A body of one atom that binds the outer variables is grouped once, for all keys. A join could be far larger than the
//! part that is asked for, so any other body starts from the keys that the rest of the rule has. The aggregate's store
//! may then lie inside a recursion. There, every member of a group arrives a known number of rounds after its key,
//! which is how the group is known to be complete. That number is called the *lag*.

use std::collections::BTreeSet;

use tidelog_dataflows::plan::{Atom, Condition, Coverage, Grouping, Id, Role, Term, Variable};

use super::draft::{Body, Draft, Store, positive, terms_of};
use super::lower::{Lowering, Surroundings};
use super::parts::Freedom;
use super::ranged::Range;
use crate::model::ir::{self, Aggregate, Comparison, Literal, Value};

/// The part of a body that can be evaluated so far, and the variables that it binds.
pub struct Context {
    pub body: Body,
    bound: BTreeSet<Variable>,
}

impl Context {
    /// The context of `body`: its positive atoms, and the conditions and negations that they make ready. A condition
    /// that may fail or multiply rows is included only while some variable of `wanted` is still unbound.
    pub fn of(body: &Body, wanted: &[Variable]) -> Context {
        let atoms = Vec::from_iter(body.atoms.iter().filter(|atom| !atom.is_negated).cloned());
        let bound = atoms.iter().flat_map(Atom::variables).collect();
        let mut context = Context { body: Body { atoms, conditions: Vec::new() }, bound };
        let mut rest = Vec::from_iter(&body.conditions);
        loop {
            let is_known = |term: Term| term.variable().is_none_or(|variable| context.bound.contains(&variable));
            let is_ready = |condition: &Condition| match *condition {
                Condition::Test(Comparison::Equal, a, b) => is_known(a) || is_known(b),
                _ => condition.is_ready(|variable| context.bound.contains(&variable)),
            };
            let is_safe = |condition: &Condition| match condition {
                Condition::Call { functor, .. } => !functor.is_partial(),
                Condition::Range { value, .. } => is_known(*value),
                _ => true,
            };
            let safe = rest.iter().position(|condition| is_ready(condition) && is_safe(condition));
            let any = || rest.iter().position(|condition| is_ready(condition)).filter(|_| !context.binds(wanted));
            let Some(condition) = safe.or_else(any).map(|at| rest.remove(at)) else { break };
            context.bound.extend(condition.variables());
            context.body.conditions.push(condition.clone());
        }
        let is_ready =
            |atom: &&Atom| atom.is_negated && atom.variables().all(|variable| context.bound.contains(&variable));
        context.body.atoms.extend(body.atoms.iter().filter(is_ready).cloned());
        context
    }

    fn binds(&self, variables: &[Variable]) -> bool {
        variables.iter().all(|variable| self.bound.contains(variable))
    }
}

/// The variables that the body of an aggregate binds without any from outside.
pub fn bound_within(aggregate: &Aggregate) -> BTreeSet<Variable> {
    let atoms = aggregate.body.iter().filter(|literal| matches!(literal, Literal::Atom(_)));
    let mut own = atoms.flat_map(Literal::variables).collect();
    ir::close(&mut own, aggregate.body.iter());
    own
}

fn needs_no_keys(aggregate: &Aggregate) -> bool {
    let own = bound_within(aggregate);
    aggregate
        .body
        .iter()
        .flat_map(Literal::variables)
        .chain(aggregate.outer.iter().copied())
        .all(|variable| own.contains(&variable))
}

/// Whether the aggregate has no keys, or can be computed for all keys at the cost of reading its one atom.
fn stands_alone(aggregate: &Aggregate) -> bool {
    let atoms = aggregate.body.iter().filter(|literal| matches!(literal, Literal::Atom(_)));
    aggregate.outer.is_empty() || atoms.count() == 1 && needs_no_keys(aggregate)
}

impl Lowering<'_> {
    /// Adds an atom to `body` for each aggregate. `enclosing` holds the keys of the aggregate that `body` belongs to,
    /// if that starts from its keys. Returns how many rounds after those keys the last of the new atoms gets its facts.
    pub fn aggregates(
        &mut self,
        body: &mut Body,
        mut aggregates: Vec<&Aggregate>,
        enclosing: Option<&[Variable]>,
    ) -> u32 {
        let mut lag = 0;
        while !aggregates.is_empty() {
            let contexts = aggregates.iter().map(|aggregate| Context::of(body, &aggregate.outer)).enumerate();
            let ready = { contexts }.find(|(at, context)| context.binds(&aggregates[*at].outer));
            let (at, context) = ready.expect("a safe rule has an aggregate that is ready");
            let aggregate = aggregates.remove(at);
            if let Some(range) =
                Range::of(aggregate).filter(|range| enclosing.is_none() && self.may_search(aggregate, range))
            {
                self.within_range(aggregate, &range, body);
                continue;
            }
            let needs_keys = !aggregate.outer.is_empty() && aggregate.aggregator.over_nothing().is_some();
            // The keys of an enclosing aggregate are keys of this one too, or else members of different rounds would
            // meet.
            let (store, key) = if aggregate.is_running {
                (self.running(aggregate, body), aggregate.outer.clone())
            } else if stands_alone(aggregate) && !(needs_keys && enclosing.is_some()) {
                (self.for_all_keys(aggregate, context.body), aggregate.outer.clone())
            } else {
                let key = BTreeSet::from_iter(aggregate.outer.iter().chain(enclosing.into_iter().flatten()).copied());
                let key = Vec::from_iter(key);
                let freedom = if enclosing.is_some() { Freedom::None } else { self.freedom() };
                let keys = self.finish(Draft::new(Role::Fact, terms_of(key.clone()), context.body), freedom);
                let (store, own_lag) = self.for_given_keys(aggregate, &key, keys);
                lag += 1 + own_lag;
                (store, key)
            };
            body.atoms.push(positive(store, terms_of(key.into_iter().chain([aggregate.result]))));
        }
        lag
    }

    /// The head of a rule for an aggregate's store: the key, and then the member. Without a member, the last column is
    /// a constant that means nothing.
    fn head(&self, key: &[Variable], member: Option<Variable>) -> Vec<Term> {
        let member = member.map_or(self.constant(&Value::Number(0)), Term::Variable);
        terms_of(key.iter().copied()).into_iter().chain([member]).collect()
    }

    pub fn results(&mut self, aggregate: &Aggregate, coverage: Coverage, drafts: Vec<Draft>) -> Id {
        let grouping = Some(Grouping { aggregator: aggregate.aggregator, coverage });
        self.store(Store::Part { arity: drafts[0].head.len(), grouping, drafts })
    }

    /// Whether a search tree can serve an aggregate. Its members must not come from a recursion, and neither may its
    /// windows come in waves.
    fn may_search(&self, aggregate: &Aggregate, range: &Range) -> bool {
        let Surroundings { is_ordered, aggregates_in_recursion } = self.surroundings;
        !(aggregate.is_running || aggregates_in_recursion && (is_ordered || range.starts_from_keys()))
    }

    /// Returns the store of a running aggregate. `body` is the rest of its rule.
    fn running(&mut self, aggregate: &Aggregate, body: &Body) -> Id {
        let (key, mut start) = (&aggregate.outer, Body::default());
        if !needs_no_keys(aggregate) {
            start.atoms.push(self.part(terms_of(key.clone()), Context::of(body, key).body, Freedom::Full));
        }
        let (members, _) = self.body(start, &aggregate.body, None);
        let mut drafts =
            vec![self.finish(Draft::new(Role::Member, self.head(key, aggregate.target), members), Freedom::None)];
        // Every key starts at zero. That is stored only for the keys where the rule's tests let zero pass.
        if let Some(zero) = aggregate.aggregator.over_nothing() {
            let (mut body, zero) = (body.clone(), self.constant(&zero));
            body.conditions.push(Condition::Test(Comparison::Equal, Term::Variable(aggregate.result), zero));
            let head = terms_of(key.clone()).into_iter().chain([zero]).collect();
            let mut draft = Draft::new(Role::Fact, head, Context::of(&body, key).body);
            draft.unify();
            let fails = |condition: &Condition| match *condition {
                Condition::Test(comparison, Term::Constant(a), Term::Constant(b)) => {
                    self.dictionary.compare(comparison, a, b) == Ok(false)
                }
                _ => false,
            };
            if !draft.body.conditions.iter().any(fails) {
                drafts.push(self.finish(draft, Freedom::None));
            }
        }
        self.results(aggregate, Coverage::SoFar, drafts)
    }

    /// Returns the store of an aggregate that is computed for all keys. Where a group without members has a result,
    /// `context` supplies the keys of such groups.
    fn for_all_keys(&mut self, aggregate: &Aggregate, mut context: Body) -> Id {
        let (key, (members, _)) = (&aggregate.outer, self.body(Body::default(), &aggregate.body, None));
        let draft = Draft::new(Role::Member, self.head(key, aggregate.target), members.clone());
        let mut drafts = vec![self.finish(draft, Freedom::None)];
        match aggregate.aggregator.over_nothing() {
            None => {}
            Some(_) if key.is_empty() => drafts.push(Draft::new(Role::Key, self.head(key, None), Body::default())),
            Some(zero) => {
                let with_members = self.part(terms_of(key.clone()), members, Freedom::Full);
                context.atoms.push(Atom { is_negated: true, ..with_members });
                let head = terms_of(key.clone()).into_iter().chain([self.constant(&zero)]).collect();
                drafts.push(self.finish(Draft::new(Role::Fact, head, context), self.freedom()));
            }
        }
        self.results(aggregate, Coverage::All, drafts)
    }

    /// Returns the store of an aggregate that is computed only for the keys that the draft `keys` derives, and how many
    /// rounds its results lag behind those keys.
    fn for_given_keys(&mut self, aggregate: &Aggregate, key: &[Variable], keys: Draft) -> (Id, u32) {
        let keys = self.store(Store::Part { arity: key.len(), grouping: None, drafts: vec![keys] });
        let start = Body { atoms: vec![positive(keys, terms_of(key.iter().copied()))], conditions: Vec::new() };
        let (members, lag) = self.body(start.clone(), &aggregate.body, Some(key));
        let members = Draft::new(Role::Member, self.head(key, aggregate.target), members);
        let mut drafts = vec![self.finish(members, Freedom::None)];
        if aggregate.aggregator.over_nothing().is_some() {
            let keys = Draft { delay: lag + 1, ..Draft::new(Role::Key, self.head(key, None), start) };
            drafts.push(self.finish(keys, Freedom::None));
        }
        (self.results(aggregate, Coverage::All, drafts), lag + 1)
    }
}
