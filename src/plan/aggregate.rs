//! Aggregates as a group, and a join of its results back into the chain.
//!
//! A body of one atom that binds the outer variables is grouped once, for all keys. A join could be far larger than the
//! part that is asked for, so any other body starts from the keys that the rest of the rule has. It may then lie inside a
//! recursion, where every row lags a known number of rounds behind its key: that is how the group knows it is complete.

use std::collections::BTreeSet;

use tidelog_dataflows::plan::Operand;

use super::chain::{Chain, Rest};
use super::derivation::{Derivation, Store};
use super::flow::{Flow, Origin};
use super::order;
use crate::ir::{Aggregate, Literal, Value, Variable};

impl Chain<'_> {
    pub fn aggregate(&mut self, flow: Flow, aggregate: &Aggregate, rest: &Rest) -> Flow {
        let needed = rest.needs(aggregate.outer.iter().copied().chain([aggregate.result]));
        // The flow is read twice. Inside another aggregate both readings must take the same number of rounds.
        let flow = match flow.is_scan() && self.enclosing_keys.is_empty() {
            true => flow,
            false => self.keep(&[&flow], &flow.variables(|variable| needed.contains(&variable))),
        };
        let mentioned: BTreeSet<Variable> = aggregate.body.iter().flat_map(Literal::variables).collect();
        let atoms = aggregate.body.iter().filter(|literal| matches!(literal, Literal::Atom(_)));
        let mut own: BTreeSet<Variable> = atoms.clone().flat_map(Literal::variables).collect();
        order::close(&mut own, aggregate.body.iter());
        let needed = rest.needs([]);

        let stands_alone = mentioned.iter().chain(&aggregate.outer).all(|variable| own.contains(variable));
        if stands_alone && (aggregate.outer.is_empty() || atoms.count() == 1) {
            let members = self.members(None, aggregate, mentioned);
            let results = self.results(&members, None, &aggregate.outer, aggregate);
            let found = self.join(flow.clone(), results, &needed);
            let Some(zero) = aggregate.aggregator.over_nothing() else { return found };
            let mut guard = members;
            guard.bindings.retain(|variable, _| aggregate.outer.contains(variable));
            let mut empty = self.negate(flow, guard, &rest.needs([aggregate.result]));
            empty.unify(aggregate.result, Operand::Constant(self.constants.word(&zero)));
            return self.keep(&[&found, &empty], &found.variables(|variable| needed.contains(&variable)));
        }
        // Inside another aggregate its keys are keys here too, or else rows of different rounds would meet.
        let is_key = |variable| aggregate.outer.contains(&variable) || self.enclosing_keys.contains(&variable);
        let key = flow.variables(is_key);
        let mut keys = self.keep(&[&flow], &key);
        keys.lag = keys.lag.max(1);
        let enclosing = std::mem::replace(&mut self.enclosing_keys, key.clone());
        let members = self.members(Some(keys.clone()), aggregate, mentioned.into_iter().chain(key.clone()).collect());
        self.enclosing_keys = enclosing;
        let results = self.results(&members, Some(&keys), &key, aggregate);
        self.join(flow, results, &needed)
    }

    /// A scan of the distinct bindings of `variables`.
    fn members(&mut self, keys: Option<Flow>, aggregate: &Aggregate, variables: BTreeSet<Variable>) -> Flow {
        let members = self.body(keys, &aggregate.body, variables.iter().copied().collect());
        match members.is_scan() && members.is_distinct {
            true => members,
            false => self.keep(&[&members], &members.variables(|variable| variables.contains(&variable))),
        }
    }

    /// A scan of each key with its result.
    fn results(&mut self, members: &Flow, keys: Option<&Flow>, key: &[Variable], aggregate: &Aggregate) -> Flow {
        let counted = Operand::Constant(self.constants.word(&Value::Number(0)));
        let member = aggregate.target.map_or(counted, |target| members.bindings[&target]);
        let group = Derivation::Group {
            members: members.scan([members.operands(key), vec![member]].concat()),
            keys: keys.map(|keys| keys.scan(keys.operands(key))),
            delay: keys.map_or(0, |keys| members.lag - keys.lag),
            aggregator: aggregate.aggregator,
        };
        let source = self.store(Store::Substitutions(key.len() + 1, vec![group]));
        let mut guess = members.guess.clone();
        guess.project(|variable| key.contains(&variable));
        let columns = key.iter().copied().chain([aggregate.result]).map(Some);
        // Results of settled members are settled too, and add no lag to what they join.
        let lag = if keys.is_some() { members.lag + 2 } else { 0 };
        Flow::new(Origin::Scan { source, constants: Vec::new() }, columns, guess, lag)
    }
}
