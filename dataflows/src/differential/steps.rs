//! What the operators of one worker do with a record: take a substitution one step further, or aggregate a group.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Report;
use super::budget::Budget;
use super::rule::{Action, Computation, Expression, Head, Id, Row, Rule, Term};
use super::time::{self, Time};
use crate::Stop;
use crate::values::{Accumulator, Dictionary, Fault, Value, Word, in_range, range};

/// A row, with the relation, index or step to which it belongs.
pub type Tagged = (Id, Row);
/// The key and the value of a record, in every arrangement.
pub type Pair = (Tagged, Tagged);

/// The tag of a row that needs none.
pub const UNTAGGED: Id = 0;

/// The kinds of record that go round the loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Keyed by the index and the key that its step looks up. The value is the step and the substitution.
    Substitution,
    /// Keyed by its relation and row, with an empty value.
    Fact,
    /// Keyed by a group. The value is an untagged member, or an empty row tagged with a rule, which signals that all
    /// members have arrived.
    Member,
}

pub type Update = ((Kind, Pair), Time, isize);

pub struct Steps {
    /// This worker's copy of the collection of rules: for each step, its rule and its position there.
    rules: FxHashMap<Id, (Rc<Rule>, usize)>,
    /// A retracted rule is needed until the epoch ends, to take back what it derived.
    retracted: Vec<Rule>,
    pub dictionary: Arc<Dictionary>,
    pub budget: Budget,
    /// The report of the current epoch. Once it names a runaway, no more records are made.
    pub report: Report,
}

fn pick(terms: &[Term], frame: &[Word]) -> Row {
    terms.iter().map(|term| term.word(frame)).collect()
}

pub fn fact(relation: Id, row: Row) -> (Kind, Pair) {
    (Kind::Fact, ((relation, row), Tagged::default()))
}

/// The record for a substitution that is due for the step at `position` of `rule`.
pub fn substitution(rule: &Rule, position: usize, row: Row) -> (Kind, Pair) {
    let key = match rule.steps[position].lookup() {
        Some(lookup) => (lookup.index, pick(&lookup.key, &row)),
        None => (UNTAGGED, row.clone()),
    };
    (Kind::Substitution, (key, (rule.id + position as Id, row)))
}

impl Steps {
    pub fn new(dictionary: Arc<Dictionary>, budget: Budget) -> Steps {
        Steps { rules: FxHashMap::default(), retracted: Vec::new(), dictionary, budget, report: Report::default() }
    }

    pub fn change_rule(&mut self, rule: Rule, diff: isize) {
        if diff < 0 {
            return self.retracted.push(rule);
        }
        let rule = Rc::new(rule);
        self.rules.extend((0..rule.steps.len()).map(|position| (rule.id + position as Id, (rule.clone(), position))));
    }

    pub fn end_epoch(&mut self) -> Report {
        for rule in self.retracted.drain(..) {
            (rule.id..).take(rule.steps.len()).for_each(|step| _ = self.rules.remove(&step));
        }
        std::mem::take(&mut self.report)
    }

    /// The rule of `step`, and the step's position in it. Returns `None` after a runaway, or if the rule is gone. A
    /// trace may still hold substitutions of such a rule, but they add up to nothing, and so may be skipped.
    fn find(&self, step: Id) -> Option<(Rc<Rule>, usize)> {
        if self.report.runaway.is_some() { None } else { self.rules.get(&step).cloned() }
    }

    /// Whether a substitution at this step can go on without meeting a fact.
    pub fn goes_alone(&self, step: Id) -> bool {
        self.find(step).is_some_and(|(rule, position)| !matches!(rule.steps[position].action, Action::Match(_)))
    }

    /// The update that follows from a substitution and a fact that its step has found.
    pub fn meet(&mut self, (step, row): &Tagged, fact: &[Word], time: Time, diff: isize) -> Option<Update> {
        let (rule, position) = self.find(*step)?;
        match rule.steps[position].action {
            Action::Match(_) => self.advance(&rule, position, [row, fact], time, diff),
            _ => self.advance(&rule, position, [row, &[]], time, -diff),
        }
    }

    /// The updates that follow from a substitution without any fact. A substitution always passes a negation here, and
    /// [`Steps::meet`] takes it back if there is a fact.
    pub fn go_alone(&mut self, (step, row): &Tagged, time: Time, diff: isize) -> SmallVec<[Update; 1]> {
        let mut made = SmallVec::new();
        let Some((rule, position)) = self.find(*step) else { return made };
        // A retraction has no limit on ranges, since what was once within the budget must always be retractable.
        let most = if diff > 0 { self.budget.facts } else { u64::MAX };
        let mut found = |steps: &mut Steps, yielded: &[Word]| {
            made.extend(steps.advance(&rule, position, [row, yielded], time, diff));
            steps.report.runaway.is_none()
        };
        match &rule.steps[position].action {
            Action::Compute(computation) => {
                let outcome = self.compute(computation, row, most, &mut found);
                self.defined(&rule, outcome, diff > 0);
            }
            _ => _ = found(self, &[]),
        }
        made
    }

    /// Calls `found` with each row that the computation yields, for as long as it asks for more.
    fn compute(
        &mut self,
        computation: &Computation,
        row: &[Word],
        most: u64,
        found: &mut impl FnMut(&mut Steps, &[Word]) -> bool,
    ) -> Result<(), Fault> {
        let dictionary = &self.dictionary;
        let word = |expression| evaluate(expression, row, dictionary);
        let values = |arguments: &[Expression]| -> Result<Vec<Value>, Fault> {
            arguments.iter().map(|argument| Ok(dictionary.value(evaluate(argument, row, dictionary)?))).collect()
        };
        let yielded = match computation {
            Computation::Test(comparison, a, b) => dictionary.compare(*comparison, word(a)?, word(b)?)?.then(Row::new),
            Computation::Value(expression) => Some(Row::from_slice(&[word(expression)?])),
            Computation::Pack { branch, fields } => {
                Some(Row::from_slice(&[dictionary.pack(*branch, &pick(fields, row))?]))
            }
            Computation::Unpack { whole, branch, width } => {
                let mut fields = Row::from_elem(0, *width);
                dictionary.unpack(whole.word(row), *branch, &mut fields).then_some(fields)
            }
            Computation::InRange(term, arguments) => {
                in_range(&dictionary.value(term.word(row)), &values(arguments)?, most)?.then(Row::new)
            }
            Computation::Range(arguments) => {
                for value in range(&values(arguments)?, most)? {
                    let word = self.dictionary.word(&value);
                    if !found(self, &[word]) {
                        break;
                    }
                }
                None
            }
        };
        if let Some(yielded) = yielded {
            found(self, &yielded);
        }
        Ok(())
    }

    /// Ends a step, given a substitution and what the action yielded for it.
    fn advance(
        &mut self,
        rule: &Rule,
        position: usize,
        [row, yielded]: [&[Word]; 2],
        mut time: Time,
        diff: isize,
    ) -> Option<Update> {
        let (step, mut frame) = (&rule.steps[position], SmallVec::<[Word; 16]>::from_slice(row));
        frame.extend_from_slice(yielded);
        if step.checks.iter().any(|(a, b)| a.word(&frame) != b.word(&frame)) {
            return None;
        }
        let (next, round) = (pick(&step.next, &frame), time::round_of(time.inner));
        let record = match rule.head {
            _ if position + 1 < rule.steps.len() => substitution(rule, position + 1, next),
            Head::Fact(relation) => {
                time.inner = time::last_tick_of_round(time.inner);
                fact(relation, next)
            }
            Head::Part(relation) => fact(relation, next),
            Head::Member { results, width } => (
                Kind::Member,
                ((results, Row::from_slice(&next[..width])), (UNTAGGED, Row::from_slice(&next[width..]))),
            ),
            Head::Group { results, ticks, .. } => {
                time.inner += ticks;
                (Kind::Member, ((results, next), (rule.id, Row::new())))
            }
        };
        if diff > 0
            && let Err(why) = self.budget.check_round(round).and_then(|()| self.budget.count(&record.1))
        {
            self.report.runaway.get_or_insert((rule.id, why));
        }
        Some((record, time, diff))
    }

    /// The result of a group, or `None` until all its members have arrived. The value that signals their arrival sorts
    /// last.
    pub fn aggregate(&mut self, values: &[(&Tagged, isize)]) -> Option<Word> {
        let (((rule, _), _), members) = values.split_last()?;
        let (rule, _) = self.find(*rule)?;
        let Head::Group { aggregator, .. } = rule.head else { unreachable!("only that head tags a value") };
        let mut accumulator = Accumulator::new(aggregator);
        for ((_, member), _) in members {
            accumulator.update(&member.first().map_or(Value::Nil, |&word| self.dictionary.value(word)), 1);
        }
        let result = accumulator.result().map(|result| result.map(|value| self.dictionary.word(&value)));
        self.defined(&rule, result, true)?
    }

    /// Turns a fault into a warning or a runaway, and checks the budget for any values that were made on the way.
    fn defined<T>(&mut self, rule: &Rule, outcome: Result<T, Fault>, warns: bool) -> Option<T> {
        if let Err(why) = self.budget.check_values(&self.dictionary) {
            self.report.runaway.get_or_insert((rule.id, why));
            return None;
        }
        match outcome.map_err(Stop::of) {
            Ok(result) => return Some(result),
            Err(Ok(why)) => _ = self.report.runaway.get_or_insert((rule.id, why)),
            Err(Err(reason)) if warns => self.report.note_undefined(rule.id, reason),
            Err(Err(_)) => {}
        }
        None
    }
}

fn evaluate(expression: &Expression, row: &[Word], dictionary: &Dictionary) -> Result<Word, Fault> {
    match expression {
        Expression::Term(term) => Ok(term.word(row)),
        Expression::Call(functor, arguments) => {
            let arguments = arguments.iter().map(|argument| evaluate(argument, row, dictionary));
            dictionary.apply(*functor, &arguments.collect::<Result<Row, Fault>>()?)
        }
    }
}
