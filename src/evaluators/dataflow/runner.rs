//! One dataflow with its planner. A `Runner` plans each change of rules, feeds the difference between the plans into
//! the dataflow, and undoes a runaway batch.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::guard::Guard;
use tidelog_dataflows::plan::{Id, Record};
use tidelog_dataflows::values::{Dictionary, Rows};
use tidelog_dataflows::{Command, Edit, Epoch, Layout, Report, Settings, Stop, TunedDataflow, Undo};

use super::stopped;
use crate::model::error::Error;
use crate::model::evaluator::{self, Costs, Delta, Executable, Outcome, Update, runaway, stopped_by};
use crate::model::ir::Name;
use crate::plan::Planner;

pub struct Runner {
    pub dataflow: TunedDataflow,
    pub planner: Planner,
    /// The executable of the last accepted epoch.
    pub executable: Arc<Executable>,
    /// The executable of the epoch in flight.
    next: Arc<Executable>,
    is_live: bool,
    lists_rows: bool,
    /// The number of facts in each store.
    held: FxHashMap<Id, u64>,
    /// The number of facts in all stores together.
    stored: u64,
    /// An estimate of the work that it would take to compute the stored facts again from nothing.
    work_to_rebuild: u64,
}

impl Runner {
    pub fn new(
        layout: Layout,
        settings: Settings,
        dictionary: Arc<Dictionary>,
        guard: Arc<Guard>,
    ) -> Result<Runner, Error> {
        let planner = Planner::new(dictionary.clone(), layout.sites());
        let dataflow = TunedDataflow::start(layout, settings, dictionary, guard).map_err(stopped)?;
        let (executable, next, held) = Default::default();
        Ok(Runner {
            dataflow,
            planner,
            executable,
            next,
            is_live: settings.live,
            lists_rows: false,
            held,
            stored: 0,
            work_to_rebuild: 0,
        })
    }

    /// Starts an epoch. The workers are paused when [`Runner::work`] reaches `limit`.
    pub fn begin(&mut self, update: Update, limit: u64) -> Result<(), Error> {
        let (mut epoch, mut edits, mut replan) = (Epoch::default(), Vec::new(), update.executable.is_some());
        if std::mem::replace(&mut self.lists_rows, update.want_rows) != update.want_rows {
            epoch.commands.push(Command::ListRows(update.want_rows));
        }
        epoch.commands.extend(update.is_replay.then_some(Command::Replay));
        for edit in update.edits.into_iter().filter(|edit| !edit.rows.is_empty()) {
            let (store, is_news) = self.planner.pin(&edit.relation, edit.rows.width);
            replan |= is_news;
            edits.push(Edit { store, insert: edit.insert, rows: edit.rows });
        }
        self.next = update.executable.unwrap_or_else(|| self.executable.clone());
        if replan {
            epoch.plan = self.planner.plan(&self.next);
            if epoch.plan.iter().any(|(record, change)| matches!(record, Record::Store(..)) && *change < 0) {
                epoch.commands.push(Command::Allow(self.stored));
            }
        }
        epoch.edits.extend(edits.into_iter().map(|edit| (self.planner.split(edit.store), edit)));
        self.dataflow.begin(epoch, limit.saturating_sub(self.work_to_rebuild)).map_err(stopped)
    }

    /// Lets a paused epoch go on until [`Runner::work`] reaches `limit`.
    pub fn allow(&self, limit: u64) {
        self.dataflow.site.meter.allow(limit.saturating_sub(self.work_to_rebuild));
    }

    /// Waits until the epoch ends and returns its report, or until it is paused and returns `None`.
    pub fn wait(&mut self) -> Result<Option<Report>, Error> {
        self.dataflow.wait().map_err(stopped)
    }

    /// Estimates the work of reaching the present state from nothing: the work of the stored facts plus that of this
    /// epoch.
    pub fn work(&self) -> u64 {
        self.work_to_rebuild + self.dataflow.site.meter.spent()
    }

    pub fn work_to_rebuild(&self) -> u64 {
        self.work_to_rebuild
    }

    /// What the rules have cost so far. The epoch must be paused, or have been stopped as a runaway.
    pub fn costs(&self) -> Costs {
        let (site, mut costs) = (&self.dataflow.site, Costs { work: self.work(), ..Costs::default() });
        for (rule, work) in site.work_by_rule() {
            let head = self.planner.origin(rule).map(|rule| rule.head.relation.clone());
            head.into_iter().for_each(|relation| *costs.work_for.entry(relation).or_default() += work);
        }
        for (store, rows, bytes) in site.sizes_by_store() {
            (costs.rows, costs.bytes) = (costs.rows + rows, costs.bytes + bytes);
            costs.rows_of.extend(self.planner.name(store).map(|relation| (relation.clone(), rows)));
        }
        costs
    }

    /// Returns the base facts as edits that would insert them. The epoch must be paused or stopped.
    pub fn base_facts(&self) -> Vec<evaluator::Edit> {
        let edit =
            |(store, rows)| Some(evaluator::Edit { relation: self.planner.name(store)?.clone(), insert: true, rows });
        self.dataflow.site.base_facts().into_iter().filter_map(edit).collect()
    }

    /// Returns the facts that `relation` had before this epoch, or `None` if it was not reported then. The epoch must
    /// be paused or stopped.
    pub fn reported_before(&self, relation: &Name, arity: usize) -> Option<Rows> {
        let store =
            self.planner.find(relation, arity).filter(|_| self.executable.reported.get(relation) == Some(&arity))?;
        Some(self.dataflow.site.facts_of_last_epoch(store))
    }

    /// Turns the report of the epoch into its outcome. If the epoch ran away, this undoes it and returns the error.
    pub fn finish(&mut self, report: Report) -> Result<Outcome, Error> {
        if let Some((rule, why)) = report.runaway {
            let is_thorough =
                matches!(why, Stop::FixedLimit(_) | Stop::BytesOfValues(_) | Stop::Memory(_) | Stop::AddressSpace(_));
            let error = match rule.and_then(|rule| self.planner.origin(rule)) {
                Some(rule) => runaway(rule, why),
                None => stopped_by("the batch", why),
            };
            return self.undo(report.lost, is_thorough).and(Err(error));
        }
        self.executable = self.next.clone();
        let (before, work) = (self.stored, self.work());
        let held = self.count(&report.growth);
        // Only work that left facts behind would have to be repeated. So the estimate grows by a bounded amount for
        // each new fact, and shrinks in proportion when facts go.
        let in_proportion = (u128::from(self.work_to_rebuild) * u128::from(self.stored)).checked_div(before.into());
        self.work_to_rebuild = match in_proportion {
            Some(_) if self.stored > before => work.min(self.work_to_rebuild + (self.stored - before) * 1024),
            Some(work_to_rebuild) => work_to_rebuild as u64,
            None => work,
        };
        let named = |(store, growth)| Some((self.planner.name(store)?.clone(), growth));
        let delta = |(store, [inserted, retracted]): (Id, [Rows; 2])| {
            Some(Delta { relation: self.planner.name(store)?.clone(), inserted, retracted })
        };
        let undefined = |(rule, reason)| Some((self.planner.origin(rule)?.clone(), reason));
        Ok(Outcome {
            deltas: report.reported.into_iter().filter_map(delta).collect(),
            stored: self.stored,
            held,
            base_growth: Some(report.base_growth.into_iter().filter_map(named).collect()),
            undefined: report.undefined.into_iter().filter_map(undefined).collect(),
        })
    }

    fn undo(&mut self, lost: BTreeSet<Id>, is_thorough: bool) -> Result<(), Error> {
        // A plain run has only one batch, so there is nothing to go back to.
        let (command, plan) = match self.is_live {
            true => (Command::Undo(Undo { lost, is_thorough }), self.planner.plan(&self.executable)),
            false => (Command::Reset, self.planner.plan_afresh(&self.executable)),
        };
        let undone = self.dataflow.run(Epoch { commands: vec![command], plan, edits: Vec::new() }).map_err(stopped)?;
        if let Some((_, why)) = undone.runaway {
            return Err(stopped(format!("a rejected batch could not be undone: {why}")));
        }
        (self.held, self.stored) = Default::default();
        self.count(&undone.growth);
        Ok(())
    }

    /// Adds `growth` to the counts of facts, and returns the new size of each relation that has grown or shrunk.
    fn count(&mut self, growth: &BTreeMap<Id, i64>) -> Vec<(Name, u64)> {
        let count = |(&store, &growth): (&Id, &i64)| {
            let facts = self.held.entry(store).or_default();
            (*facts, self.stored) = (facts.wrapping_add_signed(growth), self.stored.wrapping_add_signed(growth));
            Some((self.planner.name(store)?.clone(), *facts))
        };
        growth.iter().filter_map(count).collect()
    }

    /// Runs one command on the workers between epochs, and returns their report.
    pub fn ask(&mut self, command: Command) -> Result<Report, Error> {
        self.dataflow.run(Epoch { commands: vec![command], ..Epoch::default() }).map_err(stopped)
    }

    /// Runs `command` on the store of `relation`, and returns the rows that it read.
    pub fn fetch(&mut self, relation: &Name, arity: usize, command: impl FnOnce(Id) -> Command) -> Result<Rows, Error> {
        let Some(store) = self.planner.find(relation, arity) else { return Ok(Rows::new(arity)) };
        Ok(Rows { width: arity, ..self.ask(command(store))?.read })
    }
}
