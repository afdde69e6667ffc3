//! The evaluator, and the rewrite that it runs. Every update reaches the evaluator through here.

use std::sync::Arc;

use tidelog_dataflows::Layout;
use tidelog_dataflows::values::{Dictionary, Marks, Rows, Word};

use super::budget;
use super::sweep::Sweeper;
use crate::check::Program;
use crate::demand::{Contest, Rewriter, Rewritten, Wanted};
use crate::evaluators::dataflow::DataflowEvaluator;
use crate::evaluators::differential::DifferentialEvaluator;
use crate::evaluators::reference;
use crate::model::evaluator::{Edit, Evaluator, Executable, Outcome, Update};
use crate::model::ir::Name;
use crate::{Algorithm, Error, ErrorKind, Facts, Functors, Options};

/// What is asked for, and the rules that compute it.
#[derive(Default)]
pub struct Rewrite {
    pub wanted: Wanted,
    pub rules: Rewritten,
}

pub struct Computation {
    pub dictionary: Arc<Dictionary>,
    pub evaluator: Box<dyn Evaluator>,
    pub rewriter: Rewriter,
    pub in_force: Rewrite,
    /// The number of facts that the evaluator holds.
    pub stored: u64,
    functors: Functors,
    sweeper: Sweeper,
}

impl Computation {
    pub fn new(options: &Options, layout: Layout) -> Result<Computation, Error> {
        let (dictionary, budget, sites) = (options.functors.dictionary(), budget::of(options), layout.sites());
        let evaluator: Box<dyn Evaluator> = match options.algorithm {
            Algorithm::Dataflow => Box::new(DataflowEvaluator::new(layout, options.live, budget, dictionary.clone())?),
            Algorithm::Differential => Box::new(DifferentialEvaluator::new(layout, budget, dictionary.clone())?),
            _ if layout.is_cluster() => {
                let cause = "only the engines `dataflow` and `differential` run on several processes";
                return Err(Error::new(ErrorKind::Usage, cause));
            }
            algorithm => reference::new(algorithm, dictionary.clone(), budget),
        };
        Ok(Computation {
            rewriter: Rewriter::new(options, sites, dictionary.clone()),
            dictionary,
            evaluator,
            in_force: Rewrite::default(),
            stored: 0,
            functors: options.functors.clone(),
            sweeper: Sweeper::default(),
        })
    }

    pub fn rewrite(&mut self, wanted: Wanted) -> Rewrite {
        Rewrite { rules: self.rewriter.rewrite(&wanted, &self.in_force.rules.breadth), wanted }
    }

    /// Computes `update` with the rewrite `next` or, if that is `None`, with the rewrite in force. If a rival proves
    /// cheaper, it is stored in `next`. The caller must then put `next` in force.
    pub fn evaluate(&mut self, mut update: Update, next: &mut Option<Rewrite>) -> Result<Outcome, Error> {
        let Rewrite { wanted, rules } = next.as_ref().unwrap_or(&self.in_force);
        update.executable = next.as_ref().map(|next| next.rules.executable.clone());
        let new_rules = update.executable.as_ref().map_or(&[][..], |executable| &executable.rules);
        let outcome = self.functors.require(new_rules).and_then(|()| {
            if !self.rewriter.adapts() {
                return Ok((self.evaluator.apply(update)?, None));
            }
            let mut contest = Contest::new(&mut self.rewriter, wanted, rules);
            let outcome = self.evaluator.apply_or_rival(update, &mut contest)?;
            Ok((outcome, contest.winner().map(|rules| Rewrite { wanted: wanted.clone(), rules })))
        });
        let outcome = outcome.map(|(outcome, winner)| {
            *next = winner.or(next.take());
            outcome
        });
        self.end_update(outcome)
    }

    /// Takes the evaluator back to facts and rules that were accepted before. Such an update has no budget and no
    /// rival.
    pub fn go_back(&mut self, edits: Vec<Edit>, executable: Option<Arc<Executable>>) -> Result<Outcome, Error> {
        let outcome = self.evaluator.apply(Update { executable, edits, is_replay: true, want_rows: false });
        self.end_update(outcome)
    }

    /// Tells the rewriter how an update ended. If it was rejected, this frees the values that it made at once, since
    /// any number of rejections may follow.
    fn end_update(&mut self, outcome: Result<Outcome, Error>) -> Result<Outcome, Error> {
        self.rewriter.end_batch(outcome.as_ref().ok());
        if outcome.as_ref().is_err_and(|error| error.kind() != ErrorKind::Stopped) {
            self.sweeper.sweep(self.stored, &self.dictionary, &mut *self.evaluator)?;
        }
        outcome
    }

    /// Sweeps the dictionary if it has grown enough. The caller must hold no word outside the evaluator and [`Facts`],
    /// since such a word may be freed.
    pub fn sweep_if_due(&mut self) -> Result<(), Error> {
        self.sweeper.sweep_if_due(self.stored, &self.dictionary, &mut *self.evaluator)
    }

    pub fn visible_rows(&mut self, relation: &str) -> Result<Rows, Error> {
        let Some((holder, arity)) = self.in_force.rules.holder(relation) else { return Ok(Rows::default()) };
        self.evaluator.read(holder, arity, &[])
    }

    pub fn facts(&self, rows: Rows) -> Facts {
        Facts::from_rows(rows, &self.dictionary)
    }

    /// Returns the edits that move base facts to the relations in which `next` keeps them. They move, for example, when
    /// a relation with facts gets a subsumptive clause.
    pub fn move_base_facts(&mut self, program: &Program, next: &Program) -> Result<Vec<Edit>, Error> {
        let mut edits = Vec::new();
        for (relation, arity) in program.bases_that_move(next) {
            let from = program.base_of(relation);
            let rows = self.evaluator.read_base(&from, arity)?;
            edits.push(Edit { relation: from, insert: false, rows: rows.clone() });
            edits.push(Edit { relation: next.base_of(relation), insert: true, rows });
        }
        Ok(edits)
    }

    /// Drops the evaluator, and makes every later use of it fail with `error`.
    pub fn halt(&mut self, error: &Error) {
        self.evaluator = Box::new(Halted(error.clone()));
    }
}

struct Halted(Error);

impl Evaluator for Halted {
    fn apply(&mut self, _: Update) -> Result<Outcome, Error> {
        Err(self.0.clone())
    }

    fn read(&mut self, _: &Name, _: usize, _: &[(usize, Word)]) -> Result<Rows, Error> {
        Err(self.0.clone())
    }

    fn read_base(&mut self, _: &Name, _: usize) -> Result<Rows, Error> {
        Err(self.0.clone())
    }

    fn marks(&mut self) -> Result<Marks, Error> {
        Err(self.0.clone())
    }

    fn health(&self) -> Result<(), Error> {
        Err(self.0.clone())
    }
}
