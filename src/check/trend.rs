//! Finds how the values of a rule follow some of its variables, the *sources*: whether they rise or fall with them.
//!
//! It knows sums, differences, `min`, `max`, and products with positive constants. Anything else that a source reaches
//! makes the analysis give up, which is always safe. It does not allow for integers that wrap.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use crate::model::ir::{Comparison, Expression, Functor, Literal, Rule, Term, Value, Variable};

/// How a value follows the sources. One that no source reaches has no `Trend`.
#[derive(Clone)]
pub struct Trend {
    /// Whether it rises as they do. Otherwise it falls.
    pub rises: bool,
    pub sources: BTreeSet<Variable>,
    /// Whether it is a sum of sources and of other values.
    pub is_sum: bool,
    /// Whether it is known to be no less than each of its sources, and no greater.
    pub is_no_less: bool,
    pub is_no_greater: bool,
}

/// A source reaches something whose trend is unknown.
struct Unknown;

/// The trend of each variable that a source reaches.
pub struct Trends(FxHashMap<Variable, Trend>);

impl Trends {
    /// Traces `sources` through the body of `rule`. Each must get its value from a single atom or aggregate. It gives
    /// `None` unless the body, once it holds, goes on holding as the sources rise or, without `as_they_rise`, fall.
    pub fn of(rule: &Rule, sources: &[Variable], as_they_rise: bool) -> Option<Trends> {
        let own = |&source: &Variable| {
            (
                source,
                Trend { rises: true, sources: [source].into(), is_sum: true, is_no_less: true, is_no_greater: true },
            )
        };
        let mut trends = Trends(sources.iter().map(own).collect());
        let (mut comparisons, others): (Vec<&Literal>, Vec<&Literal>) =
            rule.body.iter().partition(|literal| matches!(literal, Literal::Compare(..)));
        let elsewhere = Vec::from_iter(others.into_iter().flat_map(Literal::variables));
        if sources.iter().any(|source| elsewhere.iter().filter(|other| *other == source).count() != 1) {
            return None;
        }
        // An equation passes a trend on to a variable once all that it is computed from has been traced.
        let mut known = BTreeSet::from_iter(elsewhere.iter().copied());
        while let Some((at, variable, value)) = comparisons.iter().enumerate().find_map(|(at, literal)| {
            let Literal::Compare(Comparison::Equal, a, b) = literal else { return None };
            [(a, b), (b, a)].into_iter().find_map(|(side, value)| match *side {
                Expression::Variable(variable) if !known.contains(&variable) => {
                    value.variables().iter().all(|own| known.contains(own)).then_some((at, variable, value))
                }
                _ => None,
            })
        }) {
            let trend = trends.of_expression(value).ok()?;
            trends.0.extend(trend.map(|trend| (variable, trend)));
            known.insert(variable);
            comparisons.remove(at);
        }
        let keeps_holding = |literal: &&Literal| {
            let Literal::Compare(comparison, a, b) = literal else { return false };
            let (Ok(a), Ok(b)) = (trends.of_expression(a), trends.of_expression(b)) else { return false };
            (matches!(comparison, Comparison::Less | Comparison::LessOrEqual) || a.is_none() && b.is_none())
                && a.is_none_or(|lesser| lesser.rises != as_they_rise)
                && b.is_none_or(|greater| greater.rises == as_they_rise)
        };
        comparisons.iter().all(keeps_holding).then_some(trends)
    }

    pub fn of_term(&self, term: &Term) -> Option<&Trend> {
        self.0.get(&term.variable()?)
    }

    fn of_expression(&self, expression: &Expression) -> Result<Option<Trend>, Unknown> {
        let (functor, operands) = match expression {
            Expression::Variable(variable) => return Ok(self.0.get(variable).cloned()),
            Expression::Constant(_) => return Ok(None),
            Expression::Call(functor, operands) => (*functor, operands),
        };
        let mut whole: Option<Trend> = None;
        for (at, operand) in operands.iter().enumerate() {
            let Some(trend) = self.of_expression(operand)? else { continue };
            let other = (operands.len() == 2).then(|| &operands[1 - at]);
            let trend = trend.through(functor, at, other.and_then(constant))?;
            whole = Some(match whole {
                None => trend,
                Some(whole) if whole.rises != trend.rises => return Err(Unknown),
                Some(whole) => Trend {
                    rises: whole.rises,
                    sources: &whole.sources | &trend.sources,
                    is_sum: whole.is_sum && trend.is_sum,
                    is_no_less: whole.is_no_less && trend.is_no_less,
                    is_no_greater: whole.is_no_greater && trend.is_no_greater,
                },
            });
        }
        Ok(whole)
    }
}

fn constant(expression: &Expression) -> Option<f64> {
    match *expression {
        Expression::Constant(Value::Number(number)) => Some(number as f64),
        Expression::Constant(Value::Unsigned(number)) => Some(number as f64),
        Expression::Constant(Value::Float(float)) => Some(float),
        _ => None,
    }
}

impl Trend {
    /// The trend of a call of `functor` as far as it is due to operand number `at`, which has this trend. `other` is
    /// the second operand, if that is a constant.
    fn through(self, functor: Functor, at: usize, other: Option<f64>) -> Result<Trend, Unknown> {
        let (adds, takes) = (other.is_some_and(|other| other >= 0.0), other.is_some_and(|other| other <= 0.0));
        let (keeps_sign, is_sum, is_no_less, is_no_greater) = match (functor, at) {
            (Functor::Add, _) => (true, true, adds, takes),
            (Functor::Subtract, 0) => (true, true, takes, adds),
            (Functor::Subtract | Functor::Negate, _) => (false, false, false, false),
            (Functor::Max, _) => (true, false, true, false),
            (Functor::Min, _) => (true, false, false, true),
            (Functor::Multiply, _) | (Functor::Divide, 0) if adds && !takes => (true, false, false, false),
            (Functor::ToFloat, _) => (true, false, false, false),
            _ => return Err(Unknown),
        };
        Ok(Trend {
            rises: self.rises == keeps_sign,
            sources: self.sources,
            is_sum: self.is_sum && is_sum,
            is_no_less: self.is_no_less && is_no_less,
            is_no_greater: self.is_no_greater && is_no_greater,
        })
    }
}
