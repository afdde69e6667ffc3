//! What the open conditions of a rule say about the facts of one atom, given the variables that are bound.
//!
//! A *key* is a variable that is bound already, and can also be computed from the fact alone. A *bound* is an
//! inequality between values from the fact and values that are given. An inequality of sums is a bound too, once each
//! term is moved to its side. Both only narrow the candidates: the conditions are still evaluated afterwards.

use super::node::Progress;
use crate::plan::{self, Condition, Term, Variable};
use crate::tuned::formula::{Formula, Writer};
use crate::values::{Comparison, Functor, Word, nearest_float, word};

/// More bounds than this are rarely worth their memory.
const MAX_BOUNDS: usize = 4;
/// The most terms that a sum is taken apart into.
const MAX_TERMS: usize = 16;

/// `own + given <= slack`, where each is a sum of terms with factors.
#[derive(Clone, Debug, Default)]
pub struct Bound {
    /// The terms that are computed from the fact.
    pub own: Vec<(f64, Term)>,
    /// The terms that are bound variables or constants.
    pub given: Vec<(f64, Term)>,
    /// What rounding in integer divisions can add.
    pub slack: f64,
    /// Set if the bound compares just two values, of any type. It then says whether the comparison is strict.
    pub direct: Option<bool>,
    /// Whether an unsigned subtraction may wrap around, so that the condition holds although the sums say otherwise.
    pub may_wrap: bool,
}

pub struct Ties<'a> {
    rule: &'a plan::Rule,
    atom: &'a plan::Atom,
    progress: &'a Progress,
    /// The variables outside the atom that can be computed from its fact, each with the number of the condition that
    /// computes it.
    computed: Vec<(Variable, usize)>,
}

impl<'a> Ties<'a> {
    pub fn new(rule: &'a plan::Rule, atom: usize, progress: &'a Progress) -> Ties<'a> {
        let mut ties = Ties { rule, atom: &rule.atoms[atom], progress, computed: Vec::new() };
        loop {
            let before = ties.computed.len();
            for (at, condition) in progress.open_conditions(rule) {
                let computes = matches!(condition, Condition::Call { .. } | Condition::Record { .. });
                if computes && condition.is_ready(|variable| ties.is_own(variable)) {
                    for variable in condition.variables() {
                        ties.computed.extend((!ties.is_own(variable)).then_some((variable, at)));
                    }
                }
            }
            if ties.computed.len() == before {
                return ties;
            }
        }
    }

    fn is_own(&self, variable: Variable) -> bool {
        self.atom.terms.contains(&Term::Variable(variable)) || self.computed.iter().any(|&(own, _)| own == variable)
    }

    fn is_given(&self, term: Term) -> bool {
        term.variable().is_none_or(|variable| self.progress.bound[variable])
    }

    /// The bound variables that are computed from the fact.
    pub fn keys(&self) -> Vec<Term> {
        let computed = self.computed.iter().map(|&(variable, _)| Term::Variable(variable));
        computed.filter(|&term| self.is_given(term)).collect()
    }

    /// A formula that computes `output` from a fact. It also applies the tests that need only the fact's own columns.
    pub fn formula(&self, output: &[Term]) -> Formula {
        let mut writer = Writer::new(&self.atom.terms);
        for (_, condition) in self.progress.open_conditions(self.rule) {
            if matches!(condition, Condition::Test(..)) && condition.is_ready(|variable| writer.has(variable)) {
                writer.add(condition);
            }
        }
        let mut is_needed = vec![false; self.rule.variables];
        output.iter().filter_map(|term| term.variable()).for_each(|variable| is_needed[variable] = true);
        let mut conditions = Vec::new();
        for &(variable, condition) in self.computed.iter().rev() {
            if is_needed[variable] && conditions.last() != Some(&condition) {
                self.rule.conditions[condition].variables().into_iter().for_each(|variable| is_needed[variable] = true);
                conditions.push(condition);
            }
        }
        conditions.into_iter().rev().for_each(|condition| writer.add(&self.rule.conditions[condition]));
        writer.finish(output)
    }

    pub fn bounds(&self) -> Vec<Bound> {
        let mut bounds = Vec::new();
        for (at, condition) in self.progress.open_conditions(self.rule) {
            match *condition {
                Condition::Test(comparison @ (Comparison::Less | Comparison::LessOrEqual), a, b) => {
                    for less in self.extremes(a, Functor::Max) {
                        let more = self.extremes(b, Functor::Min).into_iter();
                        bounds.extend(more.filter_map(|more| self.inequality(less, more, comparison)));
                    }
                }
                Condition::Call { result, .. } if !self.computed.iter().any(|&(_, own)| own == at) => {
                    bounds.extend(self.equation(at, result).into_iter().flatten());
                }
                _ => {}
            }
        }
        bounds.retain(|bound| !bound.own.is_empty());
        bounds.sort_by_key(|bound| bound.given.iter().all(|(_, term)| term.variable().is_none()));
        bounds.truncate(MAX_BOUNDS);
        bounds
    }

    /// The open call whose result is `term`, other than condition `except`: its number, functor and arguments.
    fn definition(&self, term: Term, except: Option<usize>) -> Option<(usize, Functor, &'a [Term])> {
        self.progress.open_conditions(self.rule).find_map(|(at, condition)| match condition {
            Condition::Call { result, functor, arguments } if *result == term && Some(at) != except => {
                Some((at, *functor, &arguments[..]))
            }
            _ => None,
        })
    }

    /// Whether `term` is either given or computed from the fact.
    fn has_a_side(&self, term: Term) -> bool {
        self.is_given(term) || term.variable().is_some_and(|variable| self.is_own(variable))
    }

    /// The arguments of `term` if it is a call of `extreme`, and otherwise `term` itself. If a `max` is below a limit
    /// then all its arguments are, and likewise for a `min` above one.
    fn extremes(&self, term: Term, extreme: Functor) -> Vec<Term> {
        match self.definition(term, None) {
            Some((_, functor, arguments)) if functor == extreme && !self.has_a_side(term) => arguments.to_vec(),
            _ => vec![term],
        }
    }

    fn inequality(&self, less: Term, more: Term, comparison: Comparison) -> Option<Bound> {
        let mut bound = Bound::default();
        self.add(&mut bound, less, 1.0, None, MAX_TERMS)?;
        self.add(&mut bound, more, -1.0, None, MAX_TERMS)?;
        bound.direct = (self.has_a_side(less) && self.has_a_side(more) && bound.given.len() == 1)
            .then_some(comparison == Comparison::Less);
        Some(bound)
    }

    /// Turns the equation between a call and its `result` into two bounds. This is sound although integers wrap: sums
    /// that are equal modulo 2^64 are equal, unless they are huge.
    fn equation(&self, call: usize, result: Term) -> Option<[Bound; 2]> {
        let Condition::Call { functor, arguments, .. } = &self.rule.conditions[call] else { return None };
        let [below, above] = [1.0, -1.0].map(|sign| {
            let mut bound = Bound::default();
            self.add_call(&mut bound, *functor, arguments, sign, MAX_TERMS)?;
            self.add(&mut bound, result, -sign, Some(call), MAX_TERMS)?;
            bound.may_wrap = bound.slack > 0.0;
            Some(bound)
        });
        // An equation between two calls is found from each of them, so only the first call yields the bounds.
        let is_repeat = !self.has_a_side(result) && self.definition(result, None).is_some_and(|first| first.0 != call);
        Some([below?, above?]).filter(|_| !is_repeat)
    }

    fn add(&self, bound: &mut Bound, term: Term, factor: f64, except: Option<usize>, depth: usize) -> Option<()> {
        if self.is_given(term) {
            bound.given.push((factor, term));
        } else if self.has_a_side(term) {
            bound.own.push((factor, term));
        } else {
            let (_, functor, arguments) = self.definition(term, except)?;
            self.add_call(bound, functor, arguments, factor, depth.checked_sub(1)?)?;
        }
        (bound.own.len() + bound.given.len() <= MAX_TERMS).then_some(())
    }

    fn add_call(
        &self,
        bound: &mut Bound,
        functor: Functor,
        arguments: &[Term],
        factor: f64,
        depth: usize,
    ) -> Option<()> {
        let mut add = |term, factor| self.add(bound, term, factor, None, depth);
        match (functor, arguments) {
            (Functor::Add, &[a, b]) => add(a, factor).and(add(b, factor)),
            (Functor::Subtract, &[a, b]) => add(a, factor).and(add(b, -factor)),
            (Functor::Negate, &[a]) => add(a, -factor),
            (Functor::Multiply, &[a, Term::Constant(by)] | &[Term::Constant(by), a]) => add(a, factor * small(by)?),
            (Functor::Divide, &[a, Term::Constant(by)]) => {
                add(a, factor / small(by).filter(|&by| by != 0.0)?).map(|()| bound.slack += factor.abs())
            }
            _ => None,
        }?;
        // Wrapping makes a value larger, so it can make the inequality hold only on the greater side.
        bound.may_wrap |= factor < 0.0 && matches!(functor, Functor::Subtract | Functor::Negate);
        Some(())
    }
}

/// The value of an integer that is its own word.
fn small(constant: Word) -> Option<f64> {
    word::to_position(constant).is_none().then(|| nearest_float(&word::to_small(constant))).flatten()
}
