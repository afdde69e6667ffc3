//! The evaluator, and the rewrite that it runs. Every update reaches the evaluator through here.

use std::sync::Arc;

use tidelog_dataflows::Layout;
use tidelog_dataflows::guard::memory;
use tidelog_dataflows::tuning::Tuning;
use tidelog_dataflows::values::{Dictionary, Marks, Rows, Word};

use super::sweep::Sweeper;
use crate::check::Program;
use crate::demand::{Contest, Rewriter, Rewritten, Wanted};
use crate::evaluators::dataflow::DataflowEvaluator;
use crate::evaluators::differential::DifferentialEvaluator;
use crate::evaluators::reference;
use crate::mirror::Mirror;
use crate::model::evaluator::{Budget, Edit, Evaluator, Executable, Outcome, Update};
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
    /// It is made for the first snapshot, and follows every update from then on.
    pub mirror: Option<Mirror>,
    functors: Functors,
    sweeper: Sweeper,
    tuning: Tuning,
}

impl Computation {
    pub fn new(options: &Options, layout: Layout, budget: Budget) -> Result<Computation, Error> {
        let (dictionary, sites) = (options.functors.dictionary(), layout.sites());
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
            mirror: None,
            functors: options.functors.clone(),
            sweeper: Sweeper::default(),
            tuning: Tuning::default(),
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
        let edits = self.edits_to_mirror(&mut update);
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
        self.end_update(outcome, &edits, next.as_ref().map(|next| &*next.rules.executable))
    }

    /// Takes the evaluator back to facts and rules that were accepted before. Such an update has no budget and no
    /// rival.
    pub fn go_back(&mut self, edits: Vec<Edit>, executable: Option<Arc<Executable>>) -> Result<Outcome, Error> {
        let mut update = Update { executable: executable.clone(), edits, is_replay: true, want_rows: false };
        let edits = self.edits_to_mirror(&mut update);
        let outcome = self.evaluator.apply(update);
        self.end_update(outcome, &edits, executable.as_deref())
    }

    /// If there is a mirror, has `update` list its changes, and returns a copy of its edits.
    fn edits_to_mirror(&self, update: &mut Update) -> Vec<Edit> {
        update.want_rows |= self.mirror.is_some();
        if self.mirror.is_some() { update.edits.clone() } else { Vec::new() }
    }

    /// Tells the rewriter and the mirror how an update ended. `new` are its rules, if they changed. If the update was
    /// rejected, this frees what it left behind, since any number of rejections may follow.
    fn end_update(
        &mut self,
        outcome: Result<Outcome, Error>,
        edits: &[Edit],
        new: Option<&Executable>,
    ) -> Result<Outcome, Error> {
        self.rewriter.end_batch(outcome.as_ref().ok());
        match (&outcome, &mut self.mirror) {
            (Ok(outcome), Some(mirror)) => {
                edits.iter().for_each(|edit| mirror.edit(edit));
                mirror.follow(&outcome.deltas, new, |relation, arity| self.evaluator.read(relation, arity, &[]))?;
            }
            (Err(error), _) if error.kind() != ErrorKind::Stopped => {
                self.sweeper.note_rejection();
                self.sweep_if_due()?;
                memory::give_back();
            }
            _ => {}
        }
        outcome
    }

    /// Makes the mirror, if there is none. `program` must be the one in force.
    pub fn start_mirror(&mut self, program: &Program, can_rewrite: bool) -> Result<(), Error> {
        if self.mirror.is_some() {
            return Ok(());
        }
        self.rewriter.reports_kept = true;
        if can_rewrite {
            let next = self.rewrite(self.in_force.wanted.clone());
            self.stored = self.go_back(Vec::new(), Some(next.rules.executable.clone()))?.stored;
            self.in_force = next;
        }
        let mut mirror = Mirror::new(self.tuning);
        for (relation, arity) in program.relations_with_facts() {
            let relation = program.base_of(relation);
            let rows = self.evaluator.read_base(&relation, arity)?;
            mirror.edit(&Edit { relation, insert: true, rows });
        }
        mirror.follow(&[], Some(&self.in_force.rules.executable), |relation, arity| {
            self.evaluator.read(relation, arity, &[])
        })?;
        self.mirror = Some(mirror);
        Ok(())
    }

    /// The facts of a reported relation that have the given words in the given columns.
    pub fn read(&mut self, relation: &Name, arity: usize, filter: &[(usize, Word)]) -> Result<Rows, Error> {
        match self.mirror.as_ref().and_then(|mirror| mirror.derived(relation)) {
            Some(version) => Ok(version.matching(filter)),
            None => self.evaluator.read(relation, arity, filter),
        }
    }

    /// The same for the base facts of any relation.
    pub fn read_base(&mut self, relation: &Name, arity: usize, filter: &[(usize, Word)]) -> Result<Rows, Error> {
        if let Some(version) = self.mirror.as_ref().and_then(|mirror| mirror.base(relation)) {
            return Ok(version.matching(filter));
        }
        let (all, mut rows) = (self.evaluator.read_base(relation, arity)?, Rows::new(arity));
        all.iter()
            .filter(|row| filter.iter().all(|&(column, word)| row[column] == word))
            .for_each(|row| rows.push_row(row));
        Ok(rows)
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
        (self.evaluator, self.mirror) = (Box::new(Halted(error.clone())), None);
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
