//! An index nested-loop join over the steps of a plan. The depth of recursion is the length of the body, whatever the
//! data.

use std::sync::Arc;

use tidelog_dataflows::Stop;
use tidelog_dataflows::values::{Accumulator, Fault, Value, Word, in_range, range};

use super::database::Database;
use super::plan::{Access, Formula, Group, Lookup, Step};
use super::table::{RowId, Table, View};
use crate::model::error::Error;
use crate::model::evaluator::runaway;
use crate::model::ir::Rule;

/// Whether to look for further matches.
type More = Result<bool, Error>;

pub struct Join<'a> {
    pub database: &'a mut Database,
    /// The rule to name in errors and warnings.
    pub rule: &'a Arc<Rule>,
    pub frame: Vec<Word>,
    /// If set, every step sees this view in place of its own.
    pub view: Option<View>,
    /// Whether a functor that fails draws a warning.
    pub warn: bool,
    /// Room for a key, a record's fields or a functor's arguments.
    pub scratch: Vec<Word>,
}

impl Join<'_> {
    /// Calls `found` with the frame of each match, for as long as it asks for more.
    #[inline]
    pub fn run(&mut self, steps: &[Step], found: &mut impl FnMut(&mut Database, &[Word]) -> More) -> More {
        match steps {
            [] => found(self.database, &self.frame),
            [step, rest @ ..] => self.step(step, rest, found),
        }
    }

    fn step(&mut self, step: &Step, rest: &[Step], found: &mut impl FnMut(&mut Database, &[Word]) -> More) -> More {
        match step {
            Step::Atom(lookup, pattern) => {
                let view = self.view.unwrap_or(lookup.view);
                let mut next = self.first(lookup)?;
                while let Some(id) = next {
                    self.database.spend(1, Some(self.rule))?;
                    next = after(self.database, lookup, id);
                    if fact(self.database, lookup, view, id).is_some_and(|row| pattern.matches(row, &mut self.frame)) {
                        let more = self.run(rest, found)?;
                        if !more || pattern.binds.is_empty() {
                            return Ok(more);
                        }
                    }
                }
                Ok(true)
            }
            Step::Range(slot, arguments) => {
                let values = self.values(arguments).and_then(|values| range(&values, self.database.budget.facts));
                for value in self.defined(values)?.into_iter().flatten() {
                    self.frame[*slot] = self.database.dictionary.word(&value);
                    self.database.check_size(self.rule)?;
                    self.database.spend(1, Some(self.rule))?;
                    if !self.run(rest, found)? {
                        return Ok(false);
                    }
                }
                Ok(true)
            }
            _ if self.holds(step)? => self.run(rest, found),
            _ => Ok(true),
        }
    }

    /// Evaluates a step that has at most one match.
    fn holds(&mut self, step: &Step) -> Result<bool, Error> {
        let (slot, made) = match step {
            Step::Not(lookup) => {
                let (first, view) = (self.first(lookup)?, self.view.unwrap_or(lookup.view));
                let mut ids = std::iter::successors(first, |&id| after(self.database, lookup, id));
                return Ok(!ids.any(|id| fact(self.database, lookup, view, id).is_some()));
            }
            Step::Test(comparison, a, b) => {
                let words = self.word(a).and_then(|a| Ok((a, self.word(b)?)));
                let holds = words.and_then(|(a, b)| self.database.dictionary.compare(*comparison, a, b));
                return Ok(self.defined(holds)? == Some(true));
            }
            Step::InRange(slot, arguments) => {
                let (value, most) = (self.database.dictionary.value(self.frame[*slot]), self.database.budget.facts);
                let holds = self.values(arguments).and_then(|arguments| in_range(&value, &arguments, most));
                return Ok(self.defined(holds)? == Some(true));
            }
            Step::Unpack { whole, branch, width, fields } => {
                self.scratch.resize(*width, 0);
                let branch = branch.map(|slot| self.frame[slot]);
                let fits = self.database.dictionary.unpack(self.frame[*whole], branch, &mut self.scratch);
                return Ok(fits && fields.matches(&self.scratch, &mut self.frame));
            }
            Step::Aggregate(group, pattern) => {
                return Ok(self.aggregate(group)?.is_some_and(|word| pattern.matches(&[word], &mut self.frame)));
            }
            Step::Assign(slot, formula) => (slot, self.word(formula)),
            Step::Pack { whole, branch, fields } => {
                self.gather(fields);
                (whole, self.database.dictionary.pack(branch.map(|slot| self.frame[slot]), &self.scratch))
            }
            Step::Atom(..) | Step::Range(..) => unreachable!("a step with many matches"),
        };
        Ok(self.defined(made)?.map(|word| self.frame[*slot] = word).is_some())
    }

    /// Computes the aggregate for the group in the frame. The result is cached for the epoch, since its members lie in
    /// lower strata, which are final. Those of a running aggregate do not, so each wave clears the cache.
    fn aggregate(&mut self, group: &Group) -> Result<Option<Word>, Error> {
        self.gather(&group.outer);
        let key = (group.address, self.view == Some(View::Before), self.scratch.clone());
        if let Some(&result) = self.database.aggregates.get(&key) {
            return Ok(result);
        }
        let (mut accumulator, rule) = (Accumulator::new(group.aggregator), self.rule);
        let mut seen = group.member.as_ref().map(|slots| (slots, Table::new(slots.len()), Vec::new()));
        self.run(&group.steps, &mut |database, frame| {
            let new = seen.as_mut().is_none_or(|(slots, seen, member)| {
                member.clear();
                member.extend(slots.iter().map(|&slot| frame[slot]));
                seen.insert(member).is_some()
            });
            if new {
                let member = group.target.map_or(Value::Nil, |slot| database.dictionary.value(frame[slot]));
                if group.is_running && group.aggregator.may_shrink_by(&member) {
                    database.report(Fault::negative_member(&member), rule, true)?;
                }
                accumulator.update(&member, 1);
            }
            Ok(true)
        })?;
        let result = self.defined(accumulator.result())?.flatten().map(|value| self.database.dictionary.word(&value));
        self.database.aggregates.insert(key, result);
        Ok(result)
    }

    #[inline]
    fn first(&mut self, lookup: &Lookup) -> Result<Option<RowId>, Error> {
        self.gather(&lookup.key);
        let table = &self.database[lookup.table];
        Ok(match lookup.access {
            Access::Scan => table.end().checked_sub(1),
            Access::Index(index) => table.newest(index, &self.scratch),
            Access::WholeRow => table.find(&self.scratch),
            Access::Borrowed(number) => match self.database.borrowed.open(number) {
                Some(finder) => finder.first(&self.scratch),
                None => return Err(runaway(self.rule, Stop::FixedLimit("it needs an index first".into()))),
            },
        })
    }

    #[inline]
    fn gather(&mut self, slots: &[usize]) {
        self.scratch.clear();
        self.scratch.extend(slots.iter().map(|&slot| self.frame[slot]));
    }

    fn word(&mut self, formula: &Formula) -> Result<Word, Fault> {
        match formula {
            Formula::Slot(slot) => Ok(self.frame[*slot]),
            Formula::Call(functor, arguments) => {
                let start = self.scratch.len();
                let filled =
                    arguments.iter().try_for_each(|argument| self.word(argument).map(|word| self.scratch.push(word)));
                let word = filled.and_then(|()| self.database.dictionary.apply(*functor, &self.scratch[start..]));
                self.scratch.truncate(start);
                word
            }
        }
    }

    fn values(&mut self, formulas: &[Formula]) -> Result<Vec<Value>, Fault> {
        formulas.iter().map(|formula| self.word(formula).map(|word| self.database.dictionary.value(word))).collect()
    }

    /// Returns the value of `result`, or reports its fault and returns `None`. It also checks the budget, since the
    /// computation may have added values to the dictionary.
    fn defined<T>(&mut self, result: Result<T, Fault>) -> Result<Option<T>, Error> {
        self.database.check_size(self.rule)?;
        result.map(Some).or_else(|fault| self.database.report(fault, self.rule, self.warn).map(|()| None))
    }
}

#[inline]
fn after(database: &Database, lookup: &Lookup, id: RowId) -> Option<RowId> {
    match lookup.access {
        Access::Scan => id.checked_sub(1),
        Access::Index(index) => database[lookup.table].older(index, id),
        Access::WholeRow => None,
        Access::Borrowed(number) => database.borrowed.finder(number).after(id),
    }
}

/// The words of a row that `lookup` has found, if it is a fact in `view`.
#[inline]
fn fact<'a>(database: &'a Database, lookup: &Lookup, view: View, id: RowId) -> Option<&'a [Word]> {
    match (lookup.access, &database[lookup.table]) {
        (Access::Borrowed(number), _) => Some(database.borrowed.finder(number).row(id)),
        (_, table) => table.shows(view, id).then(|| table.row(id)),
    }
}
