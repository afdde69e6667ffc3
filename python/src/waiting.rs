//! Runs the library's work on another thread, so that Python's own threads go on and Ctrl-C is heard.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::prelude::*;
use tidelog::{Error, Interrupt};

use crate::errors;

const LISTEN_EVERY: Duration = Duration::from_millis(50);
/// Records can nest thousands deep, and are compared and printed by recursion.
const STACK: usize = 32 << 20;

/// Waits for `work` without the interpreter's lock. If a signal handler raises an exception meanwhile, this cancels
/// `interrupt`, waits for the work to stop, and raises that exception.
pub fn wait_for<T: Send>(
    py: Python,
    interrupt: &Interrupt,
    work: impl FnOnce() -> Result<T, Error> + Send,
) -> PyResult<T> {
    let stopped = |why: &str| errors::new(py, "StoppedError", why);
    let waited = py.detach(|| {
        std::thread::scope(|scope| {
            let ((done, finished), mut raised) = (channel::<()>(), None);
            let thread =
                std::thread::Builder::new().stack_size(STACK).spawn_scoped(scope, || (work(), drop(done)).0)?;
            while finished.recv_timeout(LISTEN_EVERY) == Err(RecvTimeoutError::Timeout) {
                raised = raised.or_else(|| Python::try_attach(|py| py.check_signals().err()).flatten());
                raised.iter().for_each(|_| interrupt.cancel());
            }
            std::io::Result::Ok((thread.join(), raised))
        })
    });
    match waited.map_err(|error| stopped(&format!("cannot start a thread: {error}")))? {
        (_, Some(raised)) => Err(raised),
        (Ok(outcome), None) => outcome.map_err(|error| errors::raise(py, &error)),
        (Err(_), None) => Err(stopped("the engine has failed; this is a fault in tidelog")),
    }
}
