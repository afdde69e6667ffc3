//! An engine's data folder: what is written to it in each epoch, and with which programs it may be resumed.

use std::path::Path;

use crate::check::{Checked, Program};
use crate::storage::{DataFolder, Entry, Origin, Staged, State, places};
use crate::syntax::FactRun;
use crate::syntax::tree::Statement;
use crate::{Batch, Error, ErrorKind, Options};

pub struct Durable {
    pub folder: DataFolder,
    /// What identifies the first batch. It is `None` until a first batch is submitted or the folder's state is
    /// recovered.
    pub origin: Option<Origin>,
}

impl Durable {
    pub fn open(path: &Path) -> Result<Durable, Error> {
        Ok(Durable { folder: DataFolder::open(path)?, origin: None })
    }

    /// Returns the last epoch that the folder holds, and a batch that brings an empty engine to that state.
    pub fn recover(&mut self) -> Result<Option<(u64, Batch)>, Error> {
        let Some(State { epoch, program, places, origin, facts }) = self.folder.read()? else { return Ok(None) };
        let mut batch = Batch::parse("the stored program", &program).map_err(|error| self.advise_dump(error))?;
        places::restore(&mut batch, &program, &places);
        for (relation, facts) in facts {
            let mut run = FactRun::new(relation.into(), facts);
            run.is_checked = true;
            batch.push(true, Statement::Facts(Box::new(run)));
        }
        self.origin = Some(origin);
        Ok(Some((epoch, batch)))
    }

    /// Adds advice to an error that arose in recovering the folder's state: the state can still be dumped.
    pub fn advise_dump(&self, error: Error) -> Error {
        error.note(format!("`tidelog dump {}` still writes all that the folder holds", self.folder.path().display()))
    }

    /// Fails unless the recovered state may be resumed with the program `given`. Returns a warning for each file that
    /// `given` would load, since none is loaded.
    pub fn resume(
        &self,
        given: Batch,
        first: &Origin,
        current: &Program,
        options: &Options,
    ) -> Result<Vec<Error>, Error> {
        let folder = self.folder.path().display();
        let unread = given.changes.iter().filter_map(|change| match &change.statement {
            Statement::Load { path, .. } => {
                Some(format!("{} is not loaded: {folder} has its state already", path.display()))
            }
            _ => None,
        });
        let warnings = unread.map(|message| Error::new(ErrorKind::Warning, message)).collect();
        if let Some(why) = Origin::of(given, options)?.objection(first, current, options)? {
            let message = format!("the program differs from the one that the data folder {folder} began with: {why}");
            return Err(Error::new(ErrorKind::Program, message)
                .note("to go on with the stored state, start without PROGRAM, and send any new rules as a batch")
                .note("to start afresh, give another --data-dir; `tidelog dump` writes what this one holds"));
        }
        Ok(warnings)
    }

    /// Writes an epoch to the folder. It takes effect only with [`DataFolder::commit`].
    pub fn stage(
        &mut self,
        epoch: u64,
        Checked { program, edits, .. }: &Checked,
        current: &Program,
    ) -> Result<Staged, Error> {
        let is_first = epoch == 0;
        let program = program.as_ref().or(is_first.then_some(current)).map(|program| {
            let text = program.to_text();
            let places = places::record(program, &text);
            (text, places)
        });
        self.folder.stage(&Entry { epoch, program, origin: self.origin.as_ref().filter(|_| is_first), edits })
    }
}
