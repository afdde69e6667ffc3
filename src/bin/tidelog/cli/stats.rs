//! The lines of `--stats`.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use tidelog::Changes;

use crate::console::{Failure, print};

pub struct Stats {
    /// The file to write to, or `None` for standard output.
    file: Option<File>,
    /// What an error says could not be done: "write" and the path.
    attempt: String,
}

impl Stats {
    pub fn create(path: &Path) -> Result<Stats, Failure> {
        let attempt = format!("write {}", path.display());
        let file = (!super::run::is_dash(path)).then(|| File::create(path)).transpose();
        Ok(Stats { file: file.map_err(|error| Failure::io(&attempt, &error))?, attempt })
    }

    /// Writes the line in one piece, so that whoever follows the file never sees half of it.
    pub fn record(&mut self, changes: &Changes) -> Result<(), Failure> {
        let Changes { epoch, inserted, retracted, visible, stored, .. } = changes;
        let seconds = changes.elapsed.as_secs_f64();
        let line = format!(
            "{{\"epoch\":{epoch},\"seconds\":{seconds:.9},\"inserted\":{inserted},\"retracted\":{retracted},\
             \"visible\":{visible},\"stored\":{stored}}}\n"
        );
        match &mut self.file {
            Some(file) => file.write_all(line.as_bytes()).map_err(|error| Failure::io(&self.attempt, &error)),
            None => print(|out| Ok(out.write_all(line.as_bytes())?)),
        }
    }
}
