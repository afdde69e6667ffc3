//! The one path from a batch to an epoch: a batch is checked, then `accept` makes attempts at it until one succeeds.
//!
//! None of the engine's own state changes until the evaluator has succeeded, and an evaluator undoes its own failures.
//! That is why a rejected batch leaves no trace. With a data folder, the epoch is synced after the evaluator has
//! succeeded and before the engine's state changes.

use std::sync::Arc;
use std::time::Instant;

use tidelog_dataflows::values::Dictionary;

use super::durable::Durable;
use super::queries::Idle;
use super::visible::Moved;
use super::{Changes, Engine, Receipt, RelationChanges, Watch, patterns};
use crate::check::{Checked, FactEdit, Program};
use crate::model::evaluator::{Delta, Edit, Update, stopped_by};
use crate::storage::Origin;
use crate::{Batch, Error, ErrorKind};

/// Where the changes of an epoch come from.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    OneBatch,
    /// Batches that share an epoch. If they exceed a budget, no watch is ended, since each batch alone may stay within
    /// it.
    SeveralBatches,
    /// The state that is recovered from a data folder. It was accepted before, so it has no budget, and its changes are
    /// not listed.
    DataFolder,
}

impl FactEdit {
    pub(super) fn for_evaluator(self, program: &Program, dictionary: &Dictionary) -> Edit {
        Edit { relation: program.base_of(&self.relation), insert: self.insert, rows: self.facts.into_rows(dictionary) }
    }
}

impl Engine {
    /// Applies a batch as one epoch, or rejects it whole. With a data folder, it returns once the epoch is synced.
    pub fn commit(&mut self, batch: Batch) -> Result<Changes, Error> {
        let start = Instant::now();
        if self.epochs > 0 && !self.options.live {
            return Err(Error::new(ErrorKind::Usage, "this engine takes one batch only, since `Options::live` is off"));
        }
        self.health()?;
        self.begin("the batch")?;
        if let Some(durable) = self.durable.as_mut().filter(|_| self.epochs == 0) {
            durable.origin = Some(Origin::of(batch.clone(), &self.options)?);
        }
        let checked = self.program.apply(batch, &self.options, self.epochs == 0)?;
        self.accept(checked, Source::OneBatch, start)
    }

    /// Applies batches in order, in one epoch if it can. Each batch is accepted or rejected on its own, and the
    /// outcomes are in the order of the batches.
    ///
    /// If together they exceed a budget, each is tried in an epoch of its own.
    ///
    /// ```
    /// use tidelog::{Batch, Engine, Options};
    ///
    /// let mut engine = Engine::new(Options::default())?;
    /// engine.commit(Batch::program("edges", ".decl edge(x: number, y: number) .output edge")?)?;
    /// let texts = ["+edge(1, 2).", "+edge(3).", "+edge(2, 3)."];
    /// let outcomes = engine.commit_together(texts.map(|text| Batch::parse("batch", text).unwrap()).into());
    /// let epochs: Vec<_> = outcomes.iter().map(|outcome| Some(outcome.as_ref().ok()?.changes.epoch)).collect();
    /// assert_eq!(epochs, [Some(1), None, Some(1)]);
    /// # Ok::<(), tidelog::Error>(())
    /// ```
    pub fn commit_together(&mut self, batches: Vec<Batch>) -> Vec<Result<Receipt, Error>> {
        if batches.len() > 1 && self.epochs > 0 && self.options.live {
            match self.share_epoch(&batches) {
                Ok(outcomes) => return outcomes,
                Err(error) if error.kind() == ErrorKind::Stopped => return vec![Err(error); batches.len()],
                Err(_) => {}
            }
        }
        let receipt =
            |mut changes: Changes| Receipt { warnings: std::mem::take(&mut changes.warnings), changes: changes.into() };
        batches.into_iter().map(|batch| self.commit(batch).map(receipt)).collect()
    }

    /// Commits `program` as epoch 0, unless the engine has recovered its state from
    /// [`Options::data_dir`](crate::Options).
    ///
    /// In that case nothing changes, so facts and rules that were retracted stay so, and no data file is read. The
    /// program must then be empty, or the one that the folder began with, or the one in force.
    ///
    /// ```
    /// use tidelog::{Batch, Engine, Options};
    ///
    /// # let folder = tempfile::tempdir().unwrap();
    /// let mut options = Options::default();
    /// options.data_dir = Some(folder.path().into());
    /// let program = Batch::program("seen", "lit(1). lit(2). seen(x) :- lit(x).")?;
    ///
    /// let mut engine = Engine::new(options.clone())?;
    /// engine.start(program.clone())?;
    /// engine.commit(Batch::parse("batch", "-lit(1).")?)?;
    /// drop(engine);
    ///
    /// let mut engine = Engine::new(options)?;
    /// assert_eq!(engine.start(program)?.epoch, 1);
    /// assert_eq!(engine.read("seen")?.len(), 1);
    /// # Ok::<(), tidelog::Error>(())
    /// ```
    pub fn start(&mut self, program: Batch) -> Result<Changes, Error> {
        let Some(epoch) = self.epoch() else { return self.commit(program) };
        let Some(durable @ Durable { origin: Some(first), .. }) = &self.durable else {
            return Err(Error::new(ErrorKind::Usage, "this engine has had its first batch already"));
        };
        let warnings = durable.resume(program, first, &self.program, &self.options)?;
        Ok(Changes {
            epoch,
            visible: self.visible.count,
            stored: self.computation.stored,
            warnings,
            ..Changes::default()
        })
    }

    /// Computes what the data folder holds, and from then on writes every epoch to it.
    pub(super) fn recover(&mut self, mut durable: Durable) -> Result<(), Error> {
        if let Some((epoch, batch)) = durable.recover()? {
            let checked = self.program.apply(batch, &self.options, false);
            let changes = checked.and_then(|checked| self.accept(checked, Source::DataFolder, Instant::now()));
            changes.map_err(|error| durable.advise_dump(error))?;
            self.epochs = epoch + 1;
        }
        self.durable = Some(durable);
        Ok(())
    }

    /// Checks each batch against the program as the batches before it leave it, and commits those that pass as one
    /// epoch.
    fn share_epoch(&mut self, batches: &[Batch]) -> Result<Vec<Result<Receipt, Error>>, Error> {
        let start = Instant::now();
        self.begin("the batch")?;
        let mut all = Checked { program: None, edits: Vec::new(), warnings: Vec::new() };
        let check = |batch: &Batch| {
            let own = all.program.as_ref().unwrap_or(&self.program).apply(batch.clone(), &self.options, false)?;
            all.program = own.program.or(all.program.take());
            all.edits.extend(own.edits);
            Ok(own.warnings)
        };
        let verdicts: Vec<Result<Vec<Error>, Error>> = batches.iter().map(check).collect();
        let is_any_sound = verdicts.iter().any(Result::is_ok);
        let changes =
            Arc::new(if is_any_sound { self.accept(all, Source::SeveralBatches, start)? } else { Changes::default() });
        let receipt = |warnings| Receipt { changes: changes.clone(), warnings };
        Ok(verdicts.into_iter().map(|verdict| verdict.map(receipt)).collect())
    }

    /// Makes attempts at an epoch until one succeeds. Rules that serve only a reader must not get a writer's batch
    /// rejected. So a batch that exceeds a budget is tried again without the idle rules of past queries, and then
    /// without the watches that make the engine derive more.
    fn accept(&mut self, mut checked: Checked, source: Source, start: Instant) -> Result<Changes, Error> {
        let is_limit = |error: &Error| error.kind() == ErrorKind::Limit;
        patterns::resolve(&mut checked.edits, &self.program, &mut self.computation)?;
        if source != Source::DataFolder && checked.edits.iter().any(|edit| edit.insert) {
            self.options.guard.check_room().map_err(|why| stopped_by("the batch", why))?;
        }
        let idle = self.queries.note_edits(&checked.edits, &self.computation);
        if idle == Idle::WorthKeeping && checked.program.is_none() {
            let outcome = self.attempt(checked.clone(), source, start, Vec::new());
            if !outcome.as_ref().is_err_and(is_limit) {
                return outcome;
            }
            self.begin("the batch")?;
        }
        if idle != Idle::None {
            // Passing the program, even unchanged, makes `attempt` rewrite the rules for what the program and the
            // watches need. That drops the idle rules.
            checked.program.get_or_insert_with(|| self.program.clone());
        }
        let program = checked.program.as_ref().unwrap_or(&self.program);
        let has_costly = source == Source::OneBatch && self.queries.watches.costly(program).next().is_some();
        let spare = has_costly.then(|| checked.clone());
        match (self.attempt(checked, source, start, Vec::new()), spare) {
            (Err(error), Some(checked)) if is_limit(&error) => {
                self.begin("the batch")?;
                let costly = self.queries.watches.costly(checked.program.as_ref().unwrap_or(&self.program));
                let ending = costly.map(|watch| (watch.clone(), error.clone())).collect();
                self.attempt(checked, source, start, ending)
            }
            (outcome, _) => outcome,
        }
    }

    /// Makes one attempt at an epoch. If it succeeds, the watches in `ending` end, each for the reason beside it.
    fn attempt(
        &mut self,
        checked: Checked,
        source: Source,
        start: Instant,
        mut ending: Vec<(Watch, Error)>,
    ) -> Result<Changes, Error> {
        let is_replay = source == Source::DataFolder;
        let lists_changes = self.options.list_changes && !is_replay;
        let dictionary = self.computation.dictionary.clone();

        // Stage the edits in the data folder, and turn them into rows for the evaluator.
        let mut edits = match &checked.program {
            Some(next) => self.computation.move_base_facts(&self.program, next)?,
            None => Vec::new(),
        };
        let staged = self.durable.as_mut().map(|durable| durable.stage(self.epochs, &checked, &self.program));
        let staged = staged.transpose().inspect_err(|error| self.halt_if_stopped(error))?;
        let Checked { program, edits: given, mut warnings } = checked;
        given.iter().for_each(|edit| edit.facts.offer_table(&dictionary));
        edits.extend(
            given.into_iter().map(|edit| edit.for_evaluator(program.as_ref().unwrap_or(&self.program), &dictionary)),
        );

        // Make a new rewrite if the rules, outputs or shapes of queries have changed, or if the facts have outgrown the
        // sizes that the last rewrite was made for.
        let is_outgrown = self.computation.rewriter.note_edits(&edits);
        let program = program.or_else(|| (is_outgrown || !ending.is_empty()).then(|| self.program.clone()));
        let mut next = None;
        if let Some(program) = &program {
            edits.extend(self.queries.seeds(&self.program, program, &mut ending, &dictionary));
            let wanted = self.queries.watches.wanted(program, &ending);
            next =
                (is_outgrown || wanted != self.computation.in_force.wanted).then(|| self.computation.rewrite(wanted));
        }
        let moved = match &next {
            Some(next) if self.epochs > 0 => Moved::read(&mut self.computation, &next.rules)?,
            _ => Moved::default(),
        };

        let want_rows = lists_changes || !self.queries.watches.is_empty();
        let mut outcome =
            self.computation.evaluate(Update { executable: None, edits, want_rows, is_replay }, &mut next)?;
        if let Some((durable, staged)) = self.durable.as_mut().zip(staged) {
            let committed = durable.folder.commit(staged);
            committed.inspect_err(|error| self.halt_if_stopped(error))?;
        }

        // The epoch is accepted. Now bring the engine's own state up to date.
        ending.iter().for_each(|(watch, _)| self.queries.watches.remove(watch));
        let watched = self.queries.watches.take_changes(&mut outcome.deltas, &dictionary);
        if let Some(next) = next {
            self.visible.follow_rewrite(&self.computation.in_force.rules, &next.rules);
            self.warned.forget_all_but(&next.rules.executable.rules);
            self.computation.in_force = next;
        }
        if let Some(program) = program {
            self.program = program;
        }
        self.computation.rewriter.note_held(outcome.held, &self.computation.in_force.rules);
        let changed = self.visible.update(outcome.deltas, moved, &mut self.computation)?;
        warnings.extend(self.warned.first_warnings(outcome.undefined));
        let in_force = &self.computation.in_force.rules.executable.rules;
        warnings.extend(dictionary.take_doubts().into_iter().filter_map(|doubt| self.warned.of_doubt(doubt, in_force)));
        self.computation.stored = outcome.stored;
        self.epochs += 1;

        let list = |Delta { relation, inserted, retracted }| {
            let [inserted, retracted] = [inserted, retracted].map(|rows| self.computation.facts(rows));
            RelationChanges { relation: relation.to_string(), inserted, retracted }
        };
        let changes = Changes {
            epoch: self.epochs - 1,
            elapsed: start.elapsed(),
            inserted: changed.iter().map(|delta| delta.inserted.len as u64).sum(),
            retracted: changed.iter().map(|delta| delta.retracted.len as u64).sum(),
            relations: changed.into_iter().filter(|_| lists_changes).map(list).collect(),
            visible: self.visible.count,
            stored: outcome.stored,
            warnings,
            watched,
            ended: ending,
        };
        self.computation.sweep_if_due().map(|()| changes)
    }

    /// Stops the engine for good if the data folder has failed. The evaluator may then be an epoch ahead of the disk,
    /// so nothing may be read from the evaluator again.
    fn halt_if_stopped(&mut self, error: &Error) {
        if error.kind() == ErrorKind::Stopped {
            self.computation.halt(error);
            self.durable = None;
        }
    }
}
