//! Writes the whole state of an engine as one batch.

use std::io::{self, Write};
use std::path::Path;

use super::DataFolder;
use crate::model::print::exact_list;
use crate::syntax::DUMP_HEADING;
use crate::{Error, ErrorKind, Facts};

/// Writes the state in a data folder as one batch, which is also a program. It computes nothing, and
/// changes nothing in the folder.
///
/// No engine may have the folder open. An engine that does can write the same dump with
/// [`Engine::dump`](crate::Engine::dump).
pub fn dump(data_dir: impl AsRef<Path>, out: &mut dyn Write) -> Result<(), Error> {
    match DataFolder::read_only(data_dir.as_ref())? {
        Some(state) => write_dump(state.epoch, &state.program, &state.facts, out),
        None => write_dump(0, "", &[], out),
    }
}

pub fn write_dump(epoch: u64, program: &str, facts: &[(String, Facts)], out: &mut dyn Write) -> Result<(), Error> {
    let mut write = || -> io::Result<()> {
        writeln!(out, "{DUMP_HEADING}, which is whole only if it ends with `commit`")?;
        out.write_all(program.as_bytes())?;
        for (relation, facts) in facts {
            facts.iter().try_for_each(|fact| writeln!(out, "+{relation}({}).", exact_list(&fact)))?;
        }
        writeln!(out, "commit {epoch}.")
    };
    write().map_err(|error| Error::new(ErrorKind::Io, format!("cannot write the dump: {error}")))
}
