//! Reads the data files of one batch. A large file is read by all threads together, and small files are read in
//! parallel, one on each thread.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io::{BufRead, Read};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use tidelog_dataflows::Stop;
use tidelog_dataflows::values::Table;

use super::blocks::Target;
use super::decode::{self, Decoder};
use super::guarded::Guarded;
use super::lines::Lines;
use super::settings::{FileFormat, Settings};
use super::{content, json_array, json_rows, rdf, sqlite, table};
use crate::model::evaluator::stopped_by;
use crate::model::parallel;
use crate::model::schema::{FileOptions, Schema};
use crate::{Error, Facts, Options};

/// A file of more bytes than this has enough blocks to keep all threads busy by itself.
const SMALL_FILE: u64 = 2 << 20;

/// A data file for a relation.
///
/// A `filename` among the `options` marks a file that a Soufflé program names, which is read as Soufflé would read it
/// wherever Soufflé can.
#[derive(PartialEq)]
pub(crate) struct File<'a> {
    pub relation: &'a str,
    pub path: &'a Path,
    pub options: &'a FileOptions,
    /// Without a schema, the file sets the arity, and an empty file gives an empty set of facts with arity 0.
    pub schema: Option<Schema>,
}

/// What a data file holds.
#[derive(Debug, Default)]
pub(crate) struct Loaded {
    /// The facts, which may have duplicates. They are in the order of the file, unless there were many duplicates.
    pub facts: Facts,
    pub warnings: Vec<Error>,
    /// The distinct blank nodes that kept the label the file gave them, such as `_:b`.
    pub blank_nodes: Vec<Arc<str>>,
}

pub(crate) struct Loader<'a> {
    engine: &'a Options,
    /// The table that holds the values of all files. It is made when the first file is read.
    table: Option<Arc<Table>>,
    read_ahead: VecDeque<(File<'a>, Result<Loaded, Error>)>,
}

impl<'a> Loader<'a> {
    pub fn new(engine: &'a Options) -> Loader<'a> {
        Loader { engine, table: None, read_ahead: VecDeque::new() }
    }

    /// Announces the files that [`Loader::read`] will be asked for, in that order. With several workers, the small ones
    /// are read now, in parallel.
    pub fn expect(&mut self, files: impl Iterator<Item = File<'a>>) {
        let is_small = |file: &File| {
            Settings::parse(file.options, true).is_ok_and(|settings| !settings.standard_stream)
                && file.path.metadata().is_ok_and(|found| found.is_file() && found.len() <= SMALL_FILE)
        };
        let mut small = files.filter(is_small).peekable();
        if self.engine.workers > 1 && small.peek().is_some() {
            let (engine, target) = (self.engine, Target { table: self.table.get_or_insert_default(), threads: 1 });
            let work = |file| (read(&file, engine, target), file);
            let Ok(()) = parallel::in_order(engine.workers, small, work, |(outcome, file)| {
                self.read_ahead.push_back((file, outcome));
                Ok::<(), Infallible>(())
            });
        }
    }

    pub fn read(&mut self, file: &File) -> Result<Loaded, Error> {
        let is_next = |(next, _): &mut (File, _)| (next.relation, next.path) == (file.relation, file.path);
        match self.read_ahead.pop_front_if(is_next) {
            // The result is used only if the schema is still the same, since an earlier file may have set the
            // relation's arity.
            Some((expected, outcome)) if expected == *file => outcome,
            _ => {
                let target = Target { table: self.table.get_or_insert_default(), threads: self.engine.workers };
                read(file, self.engine, target)
            }
        }
    }
}

fn read(file: &File, engine: &Options, target: Target) -> Result<Loaded, Error> {
    let stop = Arc::new(OnceLock::new());
    let loaded = read_until(&stop, file, engine, target);
    stop.get().map_or(loaded, |why| Err(stopped_by(&format!("reading {}", file.path.display()), why.clone())))
}

fn read_until(stop: &Arc<OnceLock<Stop>>, file: &File, engine: &Options, target: Target) -> Result<Loaded, Error> {
    let File { relation, path, options, schema } = file;
    let schema = schema.as_ref();
    let settings = Settings::parse(options, true)?;
    let is_database = !settings.standard_stream && sqlite::is_database(path);
    let mut format = if is_database { FileFormat::Sqlite } else { settings.format_of(path)? };
    if format == FileFormat::Sqlite {
        return sqlite::read(path, settings.name.as_deref().unwrap_or(relation), &settings, schema, target);
    }
    let (name, source): (String, Box<dyn Read>) = if settings.standard_stream {
        ("<stdin>".into(), Box::new(std::io::stdin()))
    } else {
        (path.display().to_string(), Box::new(decode::open(path)?))
    };
    let source = decode::unpack(source).map_err(|error| decode::unreadable(&name, &error))?;
    let source: Box<dyn Read> = Box::new(Guarded { source, guard: engine.guard.clone(), stop: stop.clone() });
    let mut decoder = match &settings.encoding {
        Some(encoding) => Decoder::new(source, Some(encoding))?.insist(),
        None => Decoder::new(source, engine.encoding.as_deref())?,
    };
    if !settings.fix_the_format() {
        let head = decoder.fill_buf().map_err(|error| decode::unreadable(&name, &error))?;
        format = content::format(head, format, schema);
    }
    if format == FileFormat::JsonArray {
        return json_array::read(&name, decoder, &settings, schema, target);
    }
    let mut lines = Lines::new(name, decoder);
    match format {
        FileFormat::Rdf(_) => lines.allow_zeros(),
        _ => lines.leave_out_last(settings.footer.unwrap_or(0)),
    }
    for _ in 0..settings.skip {
        if !lines.advance()? {
            break;
        }
    }
    match format {
        FileFormat::JsonLines => json_rows::read_lines(lines, &settings, schema, target),
        FileFormat::Rdf(syntax) => rdf::read(lines, syntax, &settings, schema, path, engine.scope_blank_nodes, target),
        _ => table::read(lines, format, &settings, schema, target),
    }
}
