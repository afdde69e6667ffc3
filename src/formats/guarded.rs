//! Lets the engine's guard stop the reading of a file.

use std::io::{self, Read};
use std::sync::{Arc, OnceLock};

use tidelog_dataflows::Stop;
use tidelog_dataflows::guard::Guard;

/// A reader that fails once the guard says so. The reason is left in `stop`, since parsers reword the errors that they
/// pass on.
pub struct Guarded {
    pub source: Box<dyn Read>,
    pub guard: Arc<Guard>,
    pub stop: Arc<OnceLock<Stop>>,
}

impl Read for Guarded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.guard.check().map_err(|why| io::Error::other(self.stop.get_or_init(|| why).to_string()))?;
        self.source.read(buffer)
    }
}
