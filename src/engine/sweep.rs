//! When to free the values that no fact or rule holds any more.
//!
//! Finding them takes a pass over all facts, so it waits until the dictionary has grown in proportion to that work.

use tidelog_dataflows::tuning::{Path, Tuning};
use tidelog_dataflows::values::Dictionary;

use crate::Error;
use crate::model::evaluator::Evaluator;

/// A sweep is never due before the dictionary has grown by this many bytes.
const LEAST_BYTES: u64 = 256 << 10;
/// A sweep is due once the dictionary has grown by this many bytes for each stored fact and for each entry. The two
/// figures reflect roughly what the sweep costs for each.
const BYTES_PER_FACT: u64 = 8;
const BYTES_PER_ENTRY: u64 = 32;

#[derive(Default)]
pub struct Sweeper {
    /// The dictionary's count of added bytes at which the next sweep is due. `None` until the first epoch is in.
    due: Option<u64>,
    tuning: Tuning,
}

impl Sweeper {
    /// Notes a rejected batch. Even the first one may have left any number of unused values behind.
    pub fn note_rejection(&mut self) {
        self.due.get_or_insert(0);
    }

    pub fn sweep_if_due(
        &mut self,
        stored: u64,
        dictionary: &Dictionary,
        evaluator: &mut dyn Evaluator,
    ) -> Result<(), Error> {
        match self.due {
            Some(due) if dictionary.bytes_added() < due => return Ok(()),
            Some(_) => {
                self.tuning.note(Path::Sweep);
                dictionary.sweep(evaluator.marks()?);
            }
            None => {}
        }
        let work = stored * BYTES_PER_FACT + dictionary.entries() as u64 * BYTES_PER_ENTRY;
        self.due = Some(dictionary.bytes_added() + if self.tuning.is_lowered { 1 } else { work.max(LEAST_BYTES) });
        Ok(())
    }
}
