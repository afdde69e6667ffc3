//! Decides what each variable in an aggregate means, and renames variables so that each name stands for just one.
//!
//! A variable that occurs only in an aggregate is local to it. So is one that, outside the aggregate, is bound only
//! through the aggregate's result. A variable that the enclosing body binds is a *group key*, unless it is in the
//! target and the aggregate's body binds it too. A variable that the enclosing body uses but does not bind is a
//! *witness*, and gets its values from the members that attain the result: `m = max w : { vote(p, w) }` becomes
//! `m = max w1 : { vote(p1, w1) }, vote(p, w2), w2 = m`.

use rustc_hash::FxHashMap;

use super::bound::{Names, close, close_with, variables};
use super::fault;
use super::normalize::{self, Context, MAX_SIZE};
use crate::model::error::{Error, Place};
use crate::model::ir::{Aggregator, Comparison, Name};
use crate::syntax::tree::{Aggregate, Expression, Form, Formula};
use crate::syntax::walk::Node;

/// The variables that a body can see: the new name of each, and those that have values.
#[derive(Clone, Default)]
struct Visible {
    renamed: FxHashMap<Name, Name>,
    bound: Names,
}

/// The variables that a body binds by its atoms and equations alone, and those that it binds once the witnesses of its
/// aggregates count too.
struct Bound {
    plainly: Names,
    with_witnesses: Names,
}

/// What is known of the body that encloses an expression, and the formulas that witnesses add to that body.
struct EnclosingBody {
    renamed: FxHashMap<Name, Name>,
    bound: Bound,
    /// For each aggregate still to come, the variables that only its result binds.
    results: std::vec::IntoIter<Names>,
    added: Vec<Formula>,
}

pub struct Scopes<'a> {
    rule: &'a Place,
    fresh: usize,
    size: usize,
}

impl<'a> Scopes<'a> {
    pub fn new(rule: &'a Place) -> Scopes<'a> {
        Scopes { rule, fresh: 0, size: 0 }
    }

    /// Renames the variables of a rule's aggregates, and adds to `body` the formulas that bind their witnesses.
    /// `head_is_bound` says that callers give values to the head's variables, as they do for an inline relation. That
    /// does not hold for those that are witnesses.
    pub fn resolve(
        &mut self,
        head: &mut [Expression],
        body: &mut Vec<Formula>,
        head_is_bound: bool,
    ) -> Result<(), Error> {
        if aggregates(head, body).is_empty() {
            return Ok(());
        }
        let renamed = variables(head.iter().chain(body.iter().flat_map(Formula::operands)));
        let renamed = renamed.into_iter().map(|name| (name.clone(), name)).collect();
        let mut bound = Names::default();
        if head_is_bound {
            let own = bound_by(head, body, Names::default());
            bound = &variables(&*head) - &(&own.with_witnesses - &own.plainly);
        }
        self.body(head, body, Visible { renamed, bound })
    }

    fn fresh(&mut self, name: &str) -> Name {
        self.fresh += 1;
        format!("{name}#{}", self.fresh).into()
    }

    /// Resolves the variables of one body. `results` are the expressions that the body gives values to: a head, or an
    /// aggregate's target.
    fn body(&mut self, results: &mut [Expression], body: &mut Vec<Formula>, mut visible: Visible) -> Result<(), Error> {
        for name in variables(results.iter().chain(body.iter().flat_map(Formula::operands))) {
            visible.renamed.entry(name).or_insert_with_key(|name| self.fresh(name));
        }
        let bound = bound_by(results, body, visible.bound.clone());
        let own_results = bound_by_results(&aggregates(results, body), body, visible.bound, &bound.plainly).into_iter();
        let mut around = EnclosingBody { renamed: visible.renamed, bound, results: own_results, added: Vec::new() };
        for expression in results.iter_mut().chain(body.iter_mut().flat_map(Formula::operands_mut)) {
            self.expression(expression, &mut around)?;
        }
        body.append(&mut around.added);
        Ok(())
    }

    fn expression(&mut self, expression: &mut Expression, around: &mut EnclosingBody) -> Result<(), Error> {
        self.size += 1;
        if self.size > MAX_SIZE {
            return Err(normalize::too_large(self.rule));
        }
        match &mut expression.form {
            Form::Variable(name) => *name = around.renamed[name].clone(),
            Form::Aggregate(_) => return self.aggregate(expression, around),
            _ => {}
        }
        expression.operands_mut().iter_mut().try_for_each(|operand| self.expression(operand, around))
    }

    fn aggregate(&mut self, expression: &mut Expression, around: &mut EnclosingBody) -> Result<(), Error> {
        let place = expression.place.clone();
        let Form::Aggregate(aggregate) = &mut expression.form else { return Ok(()) };
        let results = around.results.next().unwrap_or_default();
        let (mut keys, witnesses) = sort_variables(aggregate, around, &results, &place)?;
        let mut with_witnesses = keys.clone();
        with_witnesses.renamed.extend(witnesses.iter().map(|name| (name.clone(), around.renamed[name].clone())));
        let mut copy = (!witnesses.is_empty()).then(|| aggregate.clone());
        if let Some(copy) = &mut copy {
            self.body(copy.target.as_mut_slice(), &mut copy.body, with_witnesses.clone())?;
            around.added.append(&mut copy.body);
        }
        if !selects(aggregate.aggregator) {
            keys = with_witnesses;
        }
        self.body(aggregate.target.as_mut_slice(), &mut aggregate.body, keys)?;
        if let Some(target) = copy.filter(|copy| selects(copy.aggregator)).and_then(|copy| copy.target) {
            let result = Expression::leaf(Form::Variable(self.fresh("")), place);
            let equal = |other| Formula::Compare(Comparison::Equal, Box::new([result.clone(), other]));
            around.added.extend([equal(std::mem::replace(expression, result.clone())), equal(target)]);
        }
        Ok(())
    }
}

/// Brings the aggregates within an expression into normal form. Their bodies must have one alternative.
pub fn normalize_aggregates(expression: &mut Expression) -> Result<(), Error> {
    if let Form::Aggregate(aggregate) = &mut expression.form {
        let Ok([body]) =
            <[_; 1]>::try_from(normalize::alternatives(&aggregate.body, Context::Aggregate, &expression.place)?)
        else {
            let error = fault(&expression.place, "the body of an aggregate cannot have alternatives");
            return Err(error.note("define a relation with a rule for each, and aggregate over that"));
        };
        aggregate.body = body;
        let parts = aggregate.target.iter_mut().chain(aggregate.body.iter_mut().flat_map(Formula::operands_mut));
        return parts.into_iter().try_for_each(normalize_aggregates);
    }
    expression.operands_mut().iter_mut().try_for_each(normalize_aggregates)
}

/// Whether the aggregator's result is one of its members, so that it can have witnesses.
pub fn selects(aggregator: Aggregator) -> bool {
    matches!(aggregator, Aggregator::Min | Aggregator::Max)
}

/// The group keys and the witnesses among the variables that an aggregate shares with its surroundings.
fn sort_variables(
    aggregate: &Aggregate,
    around: &EnclosingBody,
    results: &Names,
    place: &Place,
) -> Result<(Visible, Names), Error> {
    let EnclosingBody { renamed, bound, .. } = around;
    let targets = variables(&aggregate.target);
    let mut shared = Vec::new();
    aggregate.walk(&mut |node| {
        if let Node::Expression(Expression { form: Form::Variable(name), place, .. }) = node {
            shared.extend((renamed.contains_key(name) && !results.contains(name)).then_some((name, place)));
        }
    });
    let given =
        shared.iter().map(|(name, _)| *name).filter(|name| bound.plainly.contains(*name) && !targets.contains(*name));
    let inner = bound_by(aggregate.target.as_slice(), &aggregate.body, given.cloned().collect());
    let (mut keys, mut witnesses) = (Visible::default(), Names::default());
    for (name, at) in shared {
        let binds = inner.with_witnesses.contains(name);
        if !bound.plainly.contains(name) && exports(aggregate, &inner, name) {
            witnesses.insert(name.clone());
        } else if binds && !bound.with_witnesses.contains(name) {
            let what = aggregate.aggregator.spelling();
            let error = fault(at, format!("the variable `{name}` is bound only inside `{what}`, but used outside it"));
            let advice = format!("to group by `{name}`, bind it with an atom outside the aggregate as well");
            return Err(error
                .at(place, "")
                .note(advice)
                .note("only `min` and `max` can hand out the variables of their bodies"));
        } else if !(binds && targets.contains(name)) {
            keys.renamed.insert(name.clone(), renamed[name].clone());
            keys.bound.insert(name.clone());
        }
    }
    Ok((keys, witnesses))
}

/// Whether `aggregate` binds the variable `name` for its surroundings, as a witness. `min` and `max` do so for all that
/// their bodies bind. Any other aggregate only passes on the witnesses of a `min` or `max` within it.
fn exports(aggregate: &Aggregate, inner: &Bound, name: &Name) -> bool {
    inner.with_witnesses.contains(name) && (selects(aggregate.aggregator) || !inner.plainly.contains(name))
}

fn bound_by(results: &[Expression], body: &[Formula], given: Names) -> Bound {
    let plainly = close(body, given);
    let mut with_witnesses = plainly.clone();
    for aggregate in aggregates(results, body) {
        let inner = bound_by(aggregate.target.as_slice(), &aggregate.body, plainly.clone());
        with_witnesses.extend(inner.with_witnesses.iter().filter(|name| exports(aggregate, &inner, name)).cloned());
    }
    Bound { with_witnesses: close(body, with_witnesses), plainly }
}

/// For each of `aggregates`, the variables among `bound` that it mentions, and that have no value without its result.
fn bound_by_results(aggregates: &[&Aggregate], body: &[Formula], given: Names, bound: &Names) -> Vec<Names> {
    let without_any = close_with(body, given, &|_| false);
    let of = |&aggregate: &&Aggregate| {
        let mut names = Names::default();
        aggregate.walk(&mut |node| {
            if let Node::Expression(Expression { form: Form::Variable(name), .. }) = node {
                names.extend((bound.contains(name) && !without_any.contains(name)).then(|| name.clone()));
            }
        });
        if !names.is_empty() {
            let without = close_with(body, without_any.clone(), &|other| !std::ptr::eq(other, aggregate));
            names.retain(|name| !without.contains(name));
        }
        names
    };
    aggregates.iter().map(of).collect()
}

/// The outermost aggregates.
fn aggregates<'a>(results: &'a [Expression], body: &'a [Formula]) -> Vec<&'a Aggregate> {
    let mut found = Vec::new();
    for expression in results.iter().chain(body.iter().flat_map(Formula::operands)) {
        expression.visit_scope(&mut |part| {
            if let Form::Aggregate(aggregate) = &part.form {
                found.push(&**aggregate);
            }
        });
    }
    found
}
