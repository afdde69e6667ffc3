//! An engine with a data folder: recovering its state, and going on under the program that it began with.

use std::time::Instant;

use tidelog_dataflows::values::{Marks, Rows, Word};

use super::{Changes, Engine, Run};
use crate::check::Checked;
use crate::model::evaluator::{Evaluator, Outcome, Update};
use crate::model::ir::Name;
use crate::storage::{Entry, Origin, Staged, Store};
use crate::syntax::FactRun;
use crate::syntax::tree::Statement;
use crate::{Batch, Error, ErrorKind};

pub(super) struct Durable {
    store: Store,
    /// That of the first batch, from the moment at which one is offered.
    origin: Option<Origin>,
}

impl Engine {
    /// Commits `program` as epoch 0, unless the engine has recovered its state from [`Options::data_dir`](crate::Options).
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
        let Some(Durable { store, origin: Some(first) }) = &self.durable else {
            return Err(Error::new(ErrorKind::Usage, "this engine has had its first batch already"));
        };
        let folder = store.folder().display();
        let unread = program.changes.iter().filter_map(|change| match &change.statement {
            Statement::Load { path, .. } => {
                Some(format!("{} is not loaded: {folder} has its state already", path.display()))
            }
            _ => None,
        });
        let warnings = unread.map(|message| Error::new(ErrorKind::Warning, message)).collect();
        if let Some(why) = Origin::of(program, &self.options)?.objection(first, &self.program, &self.options)? {
            let message = format!("the program differs from the one that the data folder {folder} began with: {why}");
            return Err(Error::new(ErrorKind::Program, message)
                .note("to go on with the stored state, start without PROGRAM, and send any new rules as a batch")
                .note("to start afresh, give another --data-dir; `tidelog dump` writes what this one holds"));
        }
        Ok(Changes { epoch, visible: self.visible, stored: self.stored, warnings, ..Changes::default() })
    }

    /// Computes what `store` holds, and from then on writes every epoch to it.
    pub(super) fn recover(&mut self, store: Store) -> Result<(), Error> {
        let mut origin = None;
        if let Some(state) = store.read()? {
            let advice = format!("`tidelog dump {}` still writes all that the folder holds", store.folder().display());
            self.replay(&state.program, state.facts).map_err(|error| error.note(advice))?;
            (self.epochs, origin) = (state.epoch + 1, Some(state.origin));
        }
        self.durable = Some(Durable { store, origin });
        Ok(())
    }

    fn replay(&mut self, program: &str, facts: Vec<(String, crate::Facts)>) -> Result<(), Error> {
        let mut batch = Batch::parse("the stored program", program)?;
        for (relation, facts) in facts {
            let mut run = FactRun::new(relation.into(), facts);
            run.is_checked = true;
            batch.push(true, Statement::Facts(Box::new(run)));
        }
        let checked = self.program.apply(batch, &self.options, false)?;
        let listed = std::mem::replace(&mut self.options.list_changes, false);
        let outcome = self.run(checked, Run { is_replay: true, ..Run::since(Instant::now()) });
        self.options.list_changes = listed;
        outcome.map(drop)
    }

    pub(super) fn note_origin(&mut self, first: &Batch) -> Result<(), Error> {
        if let Some(durable) = &mut self.durable {
            durable.origin = Some(Origin::of(first.clone(), &self.options)?);
        }
        Ok(())
    }

    /// Writes the next epoch to the store, where it counts only after [`Engine::sync`].
    pub(super) fn stage(&mut self, Checked { program, edits, .. }: &Checked) -> Result<Option<Staged>, Error> {
        let Some(Durable { store, origin }) = &self.durable else { return Ok(None) };
        let is_first = self.epochs == 0;
        let program = program.as_ref().or(is_first.then_some(&self.program)).map(|program| program.to_text());
        let staged =
            store.stage(&Entry { epoch: self.epochs, program, origin: origin.as_ref().filter(|_| is_first), edits });
        staged.map(Some).inspect_err(|error| self.halt_if_stopped(error))
    }

    pub(super) fn sync(&mut self, staged: Option<Staged>) -> Result<(), Error> {
        let Some((durable, staged)) = self.durable.as_ref().zip(staged) else { return Ok(()) };
        durable.store.commit(staged).inspect_err(|error| self.halt_if_stopped(error))
    }

    /// The evaluator may be an epoch ahead of the store, so nothing may be read from it again.
    fn halt_if_stopped(&mut self, error: &Error) {
        if error.kind() == ErrorKind::Stopped {
            (self.evaluator, self.durable) = (Box::new(Halted(error.clone())), None);
        }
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
