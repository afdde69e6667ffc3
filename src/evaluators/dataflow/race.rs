//! Races a costly epoch against a *rival*, which is another rewrite of the same program, and keeps whichever finishes
//! first.
//!
//! The cost of a rule set cannot be known without running it. So the rival runs too, from the base facts, in a dataflow
//! of its own. The two dataflows take turns, and the one that has cost less so far always goes next. When one finishes,
//! the other has cost about as much, and is dropped. Both give the same reported facts, so the result does not depend
//! on which wins.

use std::sync::Arc;

use tidelog_dataflows::tuning::Path;
use tidelog_dataflows::{Command, Report};

use super::DataflowEvaluator;
use super::runner::Runner;
use crate::model::error::Error;
use crate::model::evaluator::{Delta, Executable, Outcome, Rivals, Update};
use crate::model::rows::without;

/// In one turn of a race, a runner's work may grow by `1 / TURN`.
const TURN: u64 = 8;
/// While an epoch has no rival, its work may grow by `1 / LOOK` before the next look for one.
const LOOK: u64 = 3;

/// A rival that is running.
struct Challenger {
    runner: Runner,
    /// The rival's cost when it was last paused. It is negative before the first turn.
    cost: f64,
}

enum Turn {
    /// The challenger has cost as much as its share allows.
    Over,
    Won(Box<Report>),
    /// The challenger was stopped, and counts as having cost this much.
    Lost(f64),
}

impl DataflowEvaluator {
    /// The least work at which a race may start, or `u64::MAX` if there can be no rival.
    fn least_work(&self, rivals: &dyn Rivals) -> u64 {
        let lowered = self.settings.tuning.is_lowered.then(|| 64 + self.runner.work_to_rebuild() % 512);
        rivals.least_work().map_or(u64::MAX, |least| lowered.unwrap_or(least))
    }

    /// The next limit on work: `work` plus `work / share`, or plus a fixed minimum if that is more.
    fn next_limit(&self, work: u64, share: u64) -> u64 {
        work + (work / share).max(if self.settings.tuning.is_lowered { 64 } else { 10_000 })
    }

    /// Computes one epoch, and pauses it at growing intervals to ask for a rival or to give the rival its turn.
    pub(super) fn race(&mut self, update: Update, rivals: &mut dyn Rivals) -> Result<Outcome, Error> {
        let least = self.least_work(rivals);
        self.look_at = if rivals.is_due() {
            0
        } else {
            self.look_at.min(self.next_limit(self.runner.work_to_rebuild(), LOOK)).max(least)
        };
        let flags = Update { want_rows: update.want_rows, is_replay: update.is_replay, ..Update::default() };
        self.runner.begin(update, self.look_at)?;
        let mut challenger: Option<Challenger> = None;
        loop {
            let report = self.runner.wait()?;
            // If the rules in force exceed a budget, their cost counts as infinite, so any rival within the budget
            // wins.
            let has_lost =
                report.as_ref().and_then(|report| report.runaway.as_ref()).is_some_and(|(_, why)| !why.is_from_guard());
            if report.is_none() || has_lost && self.runner.dataflow.site.meter.is_armed() {
                let costs = self.runner.costs();
                let cost = if has_lost { f64::INFINITY } else { costs.combined() };
                if challenger.is_none() {
                    challenger = rivals.propose(&costs, cost).map(|rival| self.start(rival, &flags)).transpose()?;
                }
                if let Some(own) = &mut challenger {
                    match self.take_turns(own, cost * rivals.share(&costs), rivals, &flags)? {
                        Turn::Over => {}
                        Turn::Lost(cost) => {
                            rivals.note_loss(cost);
                            challenger = None;
                        }
                        Turn::Won(report) => {
                            rivals.note_win(costs.combined());
                            return self.adopt(challenger.expect("it has won").runner, *report, flags.want_rows);
                        }
                    }
                }
            }
            if let Some(report) = report {
                challenger.inspect(|own| rivals.note_loss(own.cost));
                return self.runner.finish(report);
            }
            self.look_at = self.next_limit(self.runner.work(), if challenger.is_some() { TURN } else { LOOK });
            self.runner.allow(self.look_at);
        }
    }

    fn start(&self, executable: Arc<Executable>, flags: &Update) -> Result<Challenger, Error> {
        self.settings.tuning.note(Path::Race);
        let mut runner = Runner::new(self.layout.clone(), self.settings, self.dictionary.clone(), self.guard.clone())?;
        // If relations were reported before this epoch, `adopt` finds their changes by comparing the old facts with the
        // new. Only otherwise does it use the rows that the rival reports.
        let want_rows = flags.want_rows && self.runner.executable.reported.is_empty();
        let edits = self.runner.base_facts();
        runner.begin(Update { executable: Some(executable), edits, want_rows, is_replay: flags.is_replay }, 0)?;
        Ok(Challenger { runner, cost: -1.0 })
    }

    /// Runs the challenger until it finishes, fails, or has cost more than `cost`. If it grows costly itself, `rivals`
    /// may replace it with a rewrite that computes more relations in full.
    fn take_turns(
        &self,
        own: &mut Challenger,
        cost: f64,
        rivals: &mut dyn Rivals,
        flags: &Update,
    ) -> Result<Turn, Error> {
        while own.cost <= cost {
            if own.cost >= 0.0 {
                own.runner.allow(self.next_limit(own.runner.work(), TURN));
            }
            let report = own.runner.wait()?;
            if let Some(report) = report.as_ref().filter(|report| report.runaway.is_none()) {
                return Ok(Turn::Won(Box::new(report.clone())));
            }
            let costs = own.runner.costs();
            own.cost = costs.combined();
            if report.as_ref().and_then(|report| report.runaway.as_ref()).is_some_and(|(_, why)| why.is_from_guard()) {
                return Ok(Turn::Lost(2.0 * own.cost));
            }
            match rivals.replace(&costs, report.is_some() || costs.work >= self.least_work(rivals)) {
                Some(rival) => *own = self.start(rival, flags)?,
                None if report.is_some() => return Ok(Turn::Lost(f64::INFINITY)),
                None => {}
            }
        }
        Ok(Turn::Over)
    }

    /// Replaces the current runner with the runner of the winning rival, and returns the outcome of the epoch.
    fn adopt(&mut self, mut runner: Runner, report: Report, want_rows: bool) -> Result<Outcome, Error> {
        let mut outcome = Outcome { base_growth: None, ..runner.finish(report)? };
        let reported = runner.executable.reported.iter();
        let before = Vec::from_iter(
            reported.map(|(relation, &arity)| (relation.clone(), arity, self.runner.reported_before(relation, arity))),
        );
        let compares = !self.runner.executable.reported.is_empty();
        *self.progress.lock().expect("no reader panics") = Box::new(runner.dataflow.workers.progress());
        self.runner = runner;
        self.look_at = self.next_limit(self.runner.work_to_rebuild(), LOOK);
        if compares {
            let counted = std::mem::take(&mut outcome.deltas);
            for (relation, arity, before) in before {
                if before.is_none() && !want_rows {
                    outcome.deltas.extend(counted.iter().find(|delta| delta.relation == relation).cloned());
                    continue;
                }
                let now = self.runner.fetch(&relation, arity, |store| Command::Read { store, filter: Vec::new() })?;
                let before = before.unwrap_or_else(|| tidelog_dataflows::values::Rows::new(arity));
                let (inserted, retracted) = (without(&now, &before), without(&before, &now));
                if !inserted.is_empty() || !retracted.is_empty() {
                    outcome.deltas.push(Delta { relation, inserted, retracted });
                }
            }
        }
        Ok(outcome)
    }
}
