//! Ctrl-C cancels the entry that is running.
//!
//! At a terminal's prompt the editor reads it as a key, so no signal comes. At any other time, and if the entry has been
//! cancelled already, it ends the process as usual.

use std::sync::{Arc, Mutex};

use tidelog::Interrupt;

use crate::console::Failure;

/// The status of a process that Ctrl-C has ended.
const INTERRUPTED: i32 = 130;

/// Holds the interrupt of the entry that is running, if any.
pub struct ControlC(Arc<Mutex<Option<Interrupt>>>);

impl ControlC {
    pub fn catch() -> Result<ControlC, Failure> {
        let running = Arc::new(Mutex::new(None::<Interrupt>));
        let own = running.clone();
        let caught = ctrlc::set_handler(move || match own.lock().ok().and_then(|mut running| running.take()) {
            Some(interrupt) => interrupt.cancel(),
            None => std::process::exit(INTERRUPTED),
        });
        caught
            .map(|()| ControlC(running))
            .map_err(|error| Failure::Fault(format!("error: cannot catch Ctrl-C: {error}")))
    }

    /// Runs `work` with an interrupt that Ctrl-C cancels.
    pub fn during<T>(&self, work: impl FnOnce(Interrupt) -> T) -> T {
        let (interrupt, set) =
            (Interrupt::new(), |running| *self.0.lock().expect("no panic under this lock") = running);
        set(Some(interrupt.clone()));
        let outcome = work(interrupt);
        set(None);
        outcome
    }
}
