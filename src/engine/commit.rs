//! Several batches in one epoch, and so with one write to the disk.

use std::sync::Arc;
use std::time::Instant;

use super::{Changes, Engine, Run};
use crate::check::Checked;
use crate::{Batch, Error, ErrorKind};

/// What [`Engine::commit_together`] gives for an accepted batch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Receipt {
    /// Those of the whole epoch, which other batches may share.
    pub changes: Arc<Changes>,
    /// The warnings about this batch alone. Any others are in `changes`.
    pub warnings: Vec<Error>,
}

impl Engine {
    /// Applies batches in order, in one epoch if it can. Each is accepted or rejected alone, and has its outcome at its
    /// own position.
    ///
    /// If together they pass a budget, each is tried in an epoch of its own.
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

    fn share_epoch(&mut self, batches: &[Batch]) -> Result<Vec<Result<Receipt, Error>>, Error> {
        let run = Run::since(Instant::now());
        let mut all = Checked { program: None, edits: Vec::new(), warnings: Vec::new() };
        let check = |batch: &Batch| {
            let own = all.program.as_ref().unwrap_or(&self.program).apply(batch.clone(), &self.options, false)?;
            all.program = own.program.or(all.program.take());
            all.edits.extend(own.edits);
            Ok(own.warnings)
        };
        let verdicts: Vec<Result<Vec<Error>, Error>> = batches.iter().map(check).collect();
        let changes =
            Arc::new(if verdicts.iter().any(Result::is_ok) { self.run(all, run)? } else { Changes::default() });
        Ok(verdicts
            .into_iter()
            .map(|verdict| verdict.map(|warnings| Receipt { changes: changes.clone(), warnings }))
            .collect())
    }
}
