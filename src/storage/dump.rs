//! Writes the whole state of an engine as one batch.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::path::Path;

use super::DataFolder;
use crate::model::print::joined;
use crate::syntax::DUMP_HEADING;
use crate::{Error, ErrorKind, Facts, Value};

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
            facts.iter().try_for_each(|fact| writeln!(out, "+{relation}({}).", list(&fact)))?;
        }
        writeln!(out, "commit {epoch}.")
    };
    write().map_err(|error| Error::new(ErrorKind::Io, format!("cannot write the dump: {error}")))
}

fn list(values: &[Value]) -> impl Display {
    joined(values.iter().map(Exact), ", ")
}

/// Prints a value so that it reads back as itself even where no declaration gives its type.
struct Exact<'a>(&'a Value);

impl Display for Exact<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Unsigned(number) => write!(f, "{number}u"),
            Value::Record(fields) => write!(f, "[{}]", list(fields)),
            Value::Branch(name, fields) => write!(f, "${name}({})", list(fields)),
            other => other.fmt(f),
        }
    }
}
