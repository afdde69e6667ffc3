//! The differential interpreter as an evaluator: feeds it what changed among rules, base facts and reported relations.
//!
//! The interpreter's inputs must be sets, so this module keeps a copy of them and passes on only real changes. The copy
//! also serves to undo a runaway batch: the workers forget everything, and are given the inputs of the last epoch
//! again.

mod lower;

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::Layout;
use tidelog_dataflows::Stop;
use tidelog_dataflows::differential::rule::{Head, Id, Row, Step};
use tidelog_dataflows::differential::{self, Changes, Command, Dataflow, Limits, MAX_STRATUM, Report, Request};
use tidelog_dataflows::values::{Dictionary, Marks, Rows, Word};

use self::lower::{Ids, Lowered, lower};
use crate::evaluators::dataflow::stopped;
use crate::model::error::{Error, ErrorKind};
use crate::model::evaluator::{Budget, Delta, Edit, Evaluator, Executable, Outcome, Update, runaway};
use crate::model::ir::{Effect, Name, Rule};
use crate::model::recursion;

pub struct DifferentialEvaluator {
    dataflow: Dataflow,
    dictionary: Arc<Dictionary>,
    ids: Ids,
    program: Program,
    base: FxHashMap<Id, FxHashSet<Row>>,
    stored: u64,
}

/// An executable in the form in which the dataflow runs it.
#[derive(Default)]
struct Program {
    /// The lowered form of each rule, keyed by the rule and its stratum.
    rules: FxHashMap<(Arc<Rule>, u64), Arc<Lowered>>,
    reported: FxHashMap<Id, (Name, usize)>,
}

impl Program {
    /// Adds to `changes`, with the sign `diff`, each rule and reported relation that `self` has and `other` lacks.
    fn add_difference(&self, other: &Program, diff: isize, changes: &mut Changes) {
        let rules = self.rules.iter().filter(|(rule, _)| !other.rules.contains_key(rule));
        changes.rules.extend(rules.flat_map(|(_, lowered)| &lowered.rules).map(|rule| (rule.clone(), diff)));
        let reported = self.reported.keys().filter(|relation| !other.reported.contains_key(relation));
        changes.reported.extend(reported.map(|&relation| (relation, diff)));
    }

    /// The original rule from which the lowered rule `id` was made.
    fn source(&self, id: Id) -> Option<&Arc<Rule>> {
        let mut rules = self.rules.iter();
        rules.find(|(_, lowered)| lowered.rules.iter().any(|part| part.id == id)).map(|((rule, _), _)| rule)
    }
}

/// Returns an error if the result of the rule depends on the order of evaluation.
fn refuse_effect(rule: &Rule) -> Result<(), Error> {
    let feature = match rule.effect {
        Effect::Derive if rule.needs_whole_recursion() => "a `count` or `sum` over its own recursion",
        Effect::Derive => return Ok(()),
        Effect::Subsume | Effect::KeepBest(_) => "subsumption within a recursion or beside a choice domain",
        Effect::Choose(_) => "a choice domain within a recursion, or beside another or a subsumption",
        Effect::Limit(_) => "`.limitsize` on a recursion",
        Effect::Number { .. } => "`autoinc`",
    };
    let error = Error::new(ErrorKind::Unsupported, format!("the differential engine does not run {feature}"));
    let error = error.note("every other engine runs it");
    Err(rule.origin.iter().fold(error, |error, place| error.at(place, "here")))
}

/// Pairs each rule with its stratum, which is twice the length of the longest chain of components that ends in the
/// rule's own. So the odd strata are free for helper rules, and a rule's stratum changes only when the rules below it
/// do.
fn stratify(rules: &[Arc<Rule>]) -> Result<Vec<(Arc<Rule>, u64)>, Error> {
    let components = recursion::of_relations(rules.iter().map(|rule| &**rule));
    let mut rules = Vec::from_iter(rules.iter().map(|rule| (components[&rule.head.relation], rule)));
    rules.sort_by_key(|(component, _)| *component);
    let mut strata = vec![0; components.len()];
    for &(own, rule) in &rules {
        let read = rule.dependencies().into_iter().map(|(atom, _)| components[&atom.relation]);
        let below = read.filter(|&other| other != own).map(|other| strata[other]).max().unwrap_or(0);
        strata[own] = strata[own].max(below + 2);
        if strata[own] > MAX_STRATUM {
            return Err(runaway(
                rule,
                Stop::FixedLimit(format!("it lies on more than {} layers of rules", MAX_STRATUM / 2)),
            ));
        }
    }
    Ok(rules.into_iter().map(|(component, rule)| (rule.clone(), strata[component])).collect())
}

impl DifferentialEvaluator {
    pub fn new(layout: Layout, budget: Budget, dictionary: Arc<Dictionary>) -> Result<Self, Error> {
        let limits = Limits { rounds: budget.rounds, facts: budget.facts };
        let dataflow = differential::start(layout, limits, dictionary.clone(), budget.guard).map_err(stopped)?;
        let (ids, program, base) = Default::default();
        Ok(DifferentialEvaluator { dataflow, dictionary, ids, program, base, stored: 0 })
    }

    fn ask(&mut self, command: Command, changes: Changes) -> Result<Report, Error> {
        self.dataflow.run(Request { command, changes }).map_err(stopped)
    }

    /// Stratifies and lowers `executable`. A rule that stays in its stratum keeps the steps that it had.
    fn prepare(&mut self, executable: &Executable) -> Result<Program, Error> {
        executable.rules.iter().try_for_each(|rule| refuse_effect(rule))?;
        let mut program = Program::default();
        for placed in stratify(&executable.rules)? {
            let old = self.program.rules.get(&placed).cloned();
            let lowered = old.unwrap_or_else(|| Arc::new(lower(&placed.0, placed.1, &mut self.ids, &self.dictionary)));
            program.rules.insert(placed, lowered);
        }
        for (name, &arity) in &executable.reported {
            program.reported.insert(self.ids.relation(name, arity), (name.clone(), arity));
        }
        Ok(program)
    }

    /// Edits the base facts, and returns the rows that changed them.
    fn edit(&mut self, relation: Id, rows: &Rows, insert: bool) -> Rows {
        let (facts, mut effective) = (self.base.entry(relation).or_default(), Rows::new(rows.width));
        for row in rows.iter() {
            if if insert { facts.insert(Row::from_slice(row)) } else { facts.remove(row) } {
                effective.push_row(row);
            }
        }
        effective
    }

    fn base_rows(&self, relation: Id, arity: usize) -> Rows {
        let mut rows = Rows::new(arity);
        self.base.get(&relation).into_iter().flatten().for_each(|row| rows.push_row(row));
        rows
    }

    /// Reverts the `edits` by which a runaway batch changed the base facts, and computes the last epoch again from
    /// nothing.
    fn undo(&mut self, edits: Vec<(Id, Rows, isize)>) -> Result<(), Error> {
        edits.iter().rev().for_each(|(relation, rows, diff)| _ = self.edit(*relation, rows, *diff < 0));
        self.forget_unused();
        let mut changes = Changes::default();
        self.program.add_difference(&Program::default(), 1, &mut changes);
        changes.facts.extend(self.ids.relations.iter().map(|(&(_, arity), &id)| (id, self.base_rows(id, arity), 1)));
        self.ask(Command::Clear, Changes::default())?;
        match self.ask(Command::Compute { has_budget: false, allowance: 0, lists_rows: false }, changes)?.runaway {
            Some((_, why)) => Err(stopped(format!("a rejected batch could not be undone: {why}"))),
            None => Ok(()),
        }
    }

    /// Forgets the ids of the relations and indexes that neither the program nor a base fact needs.
    fn forget_unused(&mut self) {
        self.base.retain(|_, facts| !facts.is_empty());
        let mut used = FxHashSet::from_iter(self.base.keys().chain(self.program.reported.keys()).copied());
        for rule in self.program.rules.values().flat_map(|lowered| &lowered.rules) {
            used.extend(rule.steps.iter().filter_map(Step::lookup).flat_map(|lookup| [lookup.relation, lookup.index]));
            if let Head::Fact(relation) = rule.head {
                used.insert(relation);
            }
        }
        self.ids.relations.retain(|_, id| used.contains(id));
        self.ids.indexes.retain(|_, id| used.contains(id));
    }
}

impl Evaluator for DifferentialEvaluator {
    fn apply(&mut self, update: Update) -> Result<Outcome, Error> {
        let next = update.executable.map(|executable| self.prepare(&executable)).transpose()?;
        let mut changes = Changes::default();
        if let Some(next) = &next {
            self.program.add_difference(next, -1, &mut changes);
            next.add_difference(&self.program, 1, &mut changes);
        }
        for Edit { relation, insert, rows } in update.edits {
            let relation = self.ids.relation(&relation, rows.width);
            changes.facts.push((relation, self.edit(relation, &rows, insert), if insert { 1 } else { -1 }));
        }
        // Once a rule has gone or moved, the others may derive all the old facts in a new way, so the budget is raised
        // by the number of stored facts.
        let allowance = if changes.rules.iter().any(|(_, diff)| *diff < 0) { self.stored } else { 0 };
        let command = Command::Compute { has_budget: !update.is_replay, allowance, lists_rows: update.want_rows };
        let edits = changes.facts.clone();
        let report = self.ask(command, changes)?;

        if let Some((rule, why)) = report.runaway {
            let source = next.iter().chain([&self.program]).find_map(|program| program.source(rule));
            let error = runaway(source.expect("a rule of this epoch or the last"), why);
            return self.undo(edits).and(Err(error));
        }
        if let Some(next) = next {
            self.program = next;
            self.forget_unused();
        }
        self.stored = self.stored.wrapping_add_signed(report.growth);
        let delta = |(relation, rows): (Id, [Rows; 2])| {
            let (relation, width) = self.program.reported.get(&relation)?.clone();
            let [inserted, retracted] = rows.map(|rows| Rows { width, ..rows });
            Some(Delta { relation, inserted, retracted })
        };
        let undefined = |(rule, reason)| Some((self.program.source(rule)?.clone(), reason));
        Ok(Outcome {
            deltas: report.reported.into_iter().filter_map(delta).collect(),
            stored: self.stored,
            undefined: report.undefined.into_iter().filter_map(undefined).collect(),
            ..Outcome::default()
        })
    }

    fn read(&mut self, relation: &Name, arity: usize, filter: &[(usize, Word)]) -> Result<Rows, Error> {
        let Some(&relation) = self.ids.relations.get(&(relation.clone(), arity)) else { return Ok(Rows::new(arity)) };
        let command = Command::Read { relation, width: arity, filter: filter.to_vec() };
        Ok(Rows { width: arity, ..self.ask(command, Changes::default())?.read })
    }

    fn read_base(&mut self, relation: &Name, arity: usize) -> Result<Rows, Error> {
        let relation = self.ids.relations.get(&(relation.clone(), arity));
        Ok(relation.map_or(Rows::new(arity), |&relation| self.base_rows(relation, arity)))
    }

    fn marks(&mut self) -> Result<Marks, Error> {
        let mut marks = self.ask(Command::Mark, Changes::default())?.marks;
        self.program.rules.values().for_each(|lowered| marks.mark(&lowered.constants));
        Ok(marks)
    }

    fn health(&self) -> Result<(), Error> {
        self.dataflow.health().map_err(stopped)
    }

    fn progress(&self) -> Arc<dyn Fn() -> u64 + Send + Sync> {
        Arc::new(self.dataflow.progress())
    }
}
