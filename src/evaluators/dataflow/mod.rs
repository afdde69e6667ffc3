//! The dataflow as an evaluator.

mod race;
mod runner;

use std::sync::{Arc, Mutex};

use tidelog_dataflows::guard::Guard;
use tidelog_dataflows::tuning::Tuning;
use tidelog_dataflows::values::{Dictionary, Marks, Rows, Word};
use tidelog_dataflows::{Command, Layout, Settings};

use self::runner::Runner;
use crate::model::error::{Error, ErrorKind};
use crate::model::evaluator::{Budget, Evaluator, Outcome, Rivals, Update};
use crate::model::ir::Name;

type Progress = Box<dyn Fn() -> u64 + Send + Sync>;

pub struct DataflowEvaluator {
    runner: Runner,
    /// The layout, settings, dictionary and guard are kept in order to start a second dataflow for a rival.
    layout: Layout,
    settings: Settings,
    dictionary: Arc<Dictionary>,
    guard: Arc<Guard>,
    /// When `Runner::work` reaches this value, the epoch is paused to look for a rival, or to give the rival its turn.
    look_at: u64,
    /// Reads the progress of the dataflow in use. It is replaced when a rival wins, so handles given out earlier stay
    /// valid.
    progress: Arc<Mutex<Progress>>,
}

pub fn stopped(cause: String) -> Error {
    Error::new(ErrorKind::Stopped, cause)
}

impl DataflowEvaluator {
    pub fn new(layout: Layout, live: bool, budget: Budget, dictionary: Arc<Dictionary>) -> Result<Self, Error> {
        let settings = Settings { live, max_rounds: budget.rounds, max_facts: budget.facts, tuning: Tuning::default() };
        let runner = Runner::new(layout.clone(), settings, dictionary.clone(), budget.guard.clone())?;
        let progress: Progress = Box::new(runner.dataflow.workers.progress());
        Ok(DataflowEvaluator {
            runner,
            layout,
            settings,
            dictionary,
            guard: budget.guard,
            look_at: 0,
            progress: Arc::new(progress.into()),
        })
    }
}

impl Evaluator for DataflowEvaluator {
    fn apply(&mut self, update: Update) -> Result<Outcome, Error> {
        self.runner.begin(update, u64::MAX)?;
        let report = self.runner.wait()?.expect("an epoch without a limit is not held");
        self.runner.finish(report)
    }

    /// Rivals race only on a single site. With several, a rival would need its own connections between them.
    fn apply_or_rival(&mut self, update: Update, rivals: &mut dyn Rivals) -> Result<Outcome, Error> {
        if self.layout.sites() > 1 { self.apply(update) } else { self.race(update, rivals) }
    }

    fn read(&mut self, relation: &Name, arity: usize, filter: &[(usize, Word)]) -> Result<Rows, Error> {
        self.runner.fetch(relation, arity, |store| Command::Read { store, filter: filter.to_vec() })
    }

    fn read_base(&mut self, relation: &Name, arity: usize) -> Result<Rows, Error> {
        self.runner.fetch(relation, arity, Command::ReadBase)
    }

    fn marks(&mut self) -> Result<Marks, Error> {
        let mut marks = self.runner.ask(Command::Mark)?.marks.unwrap_or_default();
        self.runner.planner.mark(&mut marks);
        Ok(marks)
    }

    fn profile(&mut self) -> Result<String, Error> {
        let profile = self.runner.ask(Command::Profile)?.profile.unwrap_or_default();
        Ok(self.runner.planner.profile(&profile))
    }

    fn health(&self) -> Result<(), Error> {
        self.runner.dataflow.workers.health().map_err(stopped)
    }

    fn progress(&self) -> Arc<dyn Fn() -> u64 + Send + Sync> {
        let progress = self.progress.clone();
        Arc::new(move || progress.lock().map_or(0, |facts| facts()))
    }
}
