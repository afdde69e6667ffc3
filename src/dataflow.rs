//! The dataflow as an evaluator: plans each change of rules, feeds the difference in, and undoes a runaway batch.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::plan::{Id, Record};
use tidelog_dataflows::tuning::Tuning;
use tidelog_dataflows::values::{Dictionary, Marks, Rows, Word};
use tidelog_dataflows::{Dataflow, Edit, Epoch, Layout, Order, Report, Settings};

use crate::error::{Error, ErrorKind};
use crate::evaluator::{Budget, Delta, Evaluator, Executable, Outcome, Update, runaway};
use crate::ir::Name;
use crate::plan::Planner;

pub struct DataflowEvaluator {
    dataflow: Dataflow,
    planner: Planner,
    executable: Arc<Executable>,
    lists_rows: bool,
    /// The facts of each store, and of all.
    held: FxHashMap<Id, u64>,
    stored: u64,
}

pub fn stopped(cause: String) -> Error {
    Error::new(ErrorKind::Stopped, cause)
}

impl DataflowEvaluator {
    pub fn new(layout: Layout, live: bool, budget: Budget, dictionary: Arc<Dictionary>) -> Result<Self, Error> {
        let planner = Planner::new(dictionary.clone(), layout.sites());
        let settings = Settings { live, max_rounds: budget.rounds, max_facts: budget.facts, tuning: Tuning::default() };
        let dataflow = Dataflow::start(layout, settings, dictionary).map_err(stopped)?;
        let (executable, held) = Default::default();
        Ok(DataflowEvaluator { dataflow, planner, executable, lists_rows: false, held, stored: 0 })
    }

    /// Returns the new size of each relation that has grown or shrunk.
    fn count(&mut self, growth: &BTreeMap<Id, i64>) -> Vec<(Name, u64)> {
        let count = |(&store, &growth): (&Id, &i64)| {
            let facts = self.held.entry(store).or_default();
            (*facts, self.stored) = (facts.wrapping_add_signed(growth), self.stored.wrapping_add_signed(growth));
            Some((self.planner.name(store)?.clone(), *facts))
        };
        growth.iter().filter_map(count).collect()
    }

    fn ask(&mut self, order: Order, plan: Vec<(Record, isize)>) -> Result<Report, Error> {
        self.dataflow.run(Epoch { orders: vec![order], plan, edits: Vec::new() }).map_err(stopped)
    }

    fn fetch(&mut self, relation: &Name, arity: usize, order: impl FnOnce(Id) -> Order) -> Result<Rows, Error> {
        let Some(store) = self.planner.find(relation, arity) else { return Ok(Rows::new(arity)) };
        Ok(Rows { width: arity, ..self.ask(order(store), Vec::new())?.read })
    }
}

impl Evaluator for DataflowEvaluator {
    fn apply(&mut self, update: Update) -> Result<Outcome, Error> {
        let (mut epoch, mut edits, mut replan) = (Epoch::default(), Vec::new(), update.executable.is_some());
        if std::mem::replace(&mut self.lists_rows, update.want_rows) != update.want_rows {
            epoch.orders.push(Order::ListRows(update.want_rows));
        }
        epoch.orders.extend(update.is_replay.then_some(Order::Replay));
        for edit in update.edits.into_iter().filter(|edit| !edit.rows.is_empty()) {
            let (store, is_news) = self.planner.pin(&edit.relation, edit.rows.width);
            replan |= is_news;
            edits.push(Edit { store, insert: edit.insert, rows: edit.rows });
        }
        let executable = update.executable.unwrap_or_else(|| self.executable.clone());
        if replan {
            epoch.plan = self.planner.plan(&executable);
            if epoch.plan.iter().any(|(record, change)| matches!(record, Record::Store(..)) && *change < 0) {
                epoch.orders.push(Order::Allow(self.stored));
            }
        }
        epoch.edits.extend(edits.into_iter().map(|edit| (self.planner.split(edit.store), edit)));

        let report = self.dataflow.run(epoch).map_err(stopped)?;
        if let Some((rule, why)) = report.runaway {
            let error = match rule.and_then(|rule| self.planner.origin(rule)) {
                Some(rule) => runaway(rule, &why),
                None => Error::new(ErrorKind::Limit, format!("the batch was stopped: {why}")),
            };
            let plan = self.planner.plan_afresh(&self.executable);
            let undone = self.ask(Order::Undo, plan)?;
            if let Some((_, why)) = undone.runaway {
                return Err(stopped(format!("a rejected batch could not be undone: {why}")));
            }
            (self.held, self.stored) = Default::default();
            self.count(&undone.growth);
            return Err(error);
        }
        self.executable = executable;
        let held = self.count(&report.growth);
        let named = |(store, growth)| Some((self.planner.name(store)?.clone(), growth));
        let delta = |(store, [inserted, retracted]): (Id, [Rows; 2])| {
            Some(Delta { relation: self.planner.name(store)?.clone(), inserted, retracted })
        };
        let undefined = |(rule, reason)| Some((self.planner.origin(rule)?.clone(), reason));
        Ok(Outcome {
            deltas: report.watched.into_iter().filter_map(delta).collect(),
            stored: self.stored,
            held,
            base_growth: Some(report.base_growth.into_iter().filter_map(named).collect()),
            undefined: report.undefined.into_iter().filter_map(undefined).collect(),
        })
    }

    fn read(&mut self, relation: &Name, arity: usize, filter: &[(usize, Word)]) -> Result<Rows, Error> {
        self.fetch(relation, arity, |store| Order::Read { store, filter: filter.to_vec() })
    }

    fn read_base(&mut self, relation: &Name, arity: usize) -> Result<Rows, Error> {
        self.fetch(relation, arity, Order::ReadBase)
    }

    fn marks(&mut self) -> Result<Marks, Error> {
        let mut marks = self.ask(Order::Mark, Vec::new())?.marks.unwrap_or_default();
        self.planner.mark(&mut marks);
        Ok(marks)
    }

    fn profile(&mut self) -> Result<String, Error> {
        let profile = self.ask(Order::Profile, Vec::new())?.profile.unwrap_or_default();
        Ok(self.planner.profile(&profile))
    }

    fn health(&self) -> Result<(), Error> {
        self.dataflow.health().map_err(stopped)
    }

    fn progress(&self) -> Arc<dyn Fn() -> u64 + Send + Sync> {
        Arc::new(self.dataflow.progress())
    }
}
