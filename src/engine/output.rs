//! The outputs of the last epoch, as files or printed tables.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::{Path, PathBuf};

use tidelog_dataflows::values::Rows;

use super::Engine;
use crate::formats::{self, Output, Written, unwritable};
use crate::model::ir::Name;
use crate::model::parallel;
use crate::model::schema::{FileOptions, Schema, Type};
use crate::{Error, ErrorKind, Facts};

/// Of the files that would not read back as the same facts, this many get a warning each. The rest share one warning.
const NAMED_FILES: usize = 3;

/// Relations of at most this many facts are written in parallel, one on each thread. A larger relation is sorted and
/// formatted by all threads together.
const SMALL_RELATION: u64 = 16 << 10;

/// Where [`Engine::write_outputs`] puts relations.
#[derive(Clone, Debug)]
pub struct Destination {
    folder: Option<PathBuf>,
    defaults: FileOptions,
}

impl Destination {
    /// Each relation `r` goes to `r.csv` in `folder`, which is made if need be, unless its `.output` says otherwise.
    pub fn folder(folder: impl Into<PathBuf>) -> Destination {
        Destination { folder: Some(folder.into()), defaults: FileOptions::new() }
    }

    /// Every relation is printed, and no file is written.
    pub fn printed() -> Destination {
        Destination { folder: None, defaults: FileOptions::new() }
    }

    /// Gives an option, such as `format` with the value `nt`, to every output that does not set it itself.
    pub fn with_option(mut self, key: &str, value: &str) -> Result<Destination, Error> {
        self.defaults.insert(key.to_owned(), value.to_owned());
        formats::check_options(&self.defaults, false).map(|()| self)
    }
}

impl Engine {
    /// Writes each `.output`, and the visible facts of each queried relation. What is to be printed goes to `out`.
    ///
    /// A file appears whole or not at all, and none appears until all are written. The warnings that are returned name
    /// the first files that would not read back as the same facts, and say why.
    pub fn write_outputs(&mut self, destination: &Destination, out: &mut dyn Write) -> Result<Vec<Error>, Error> {
        let (files, printed): (Vec<_>, Vec<_>) =
            self.outputs(destination)?.into_iter().partition(|(_, output)| output.path().is_some());
        let mut warnings = self.write_files(files)?.publish()?;
        for (relation, output) in printed {
            let facts = Facts::for_output(
                self.computation.visible_rows(&relation)?,
                self.computation.dictionary.table(),
                self.options.workers,
            );
            let schema = self.columns(&relation, facts.arity());
            let headers = destination.folder.is_none() && schema.columns.iter().all(|column| column.kind != Type::Any);
            warnings.extend(output.print(&schema, &facts, headers, self.options.workers, out)?);
        }
        if warnings.len() > NAMED_FILES + 1 {
            let more = warnings.drain(NAMED_FILES..).count();
            warnings.push(Error::new(
                ErrorKind::Warning,
                format!("{more} more outputs would not read back as the same facts"),
            ));
        }
        Ok(warnings)
    }

    /// Prints a line with the name and size of each `.printsize` relation.
    pub fn write_sizes(&self, out: &mut dyn Write) -> Result<(), Error> {
        for relation in self.program.printsizes() {
            writeln!(out, "{relation}\t{}", self.visible.size(relation, &self.computation))
                .map_err(|error| unwritable("the output", &error))?;
        }
        Ok(())
    }

    fn write_files(&mut self, files: Vec<(Name, Output)>) -> Result<Written, Error> {
        let is_small = |(relation, output): &(Name, Output)| {
            let size = self
                .computation
                .in_force
                .rules
                .holder(relation)
                .map_or(0, |(holder, _)| self.visible.size(holder, &self.computation));
            size <= SMALL_RELATION && !output.is_database() && !output.is_device()
        };
        let files: Vec<(bool, (Name, Output))> = files.into_iter().map(|file| (is_small(&file), file)).collect();
        let (table, threads, mut written) =
            (self.computation.dictionary.table(), self.options.workers, Written::default());
        for group in files.chunk_by(|(a, _), (b, _)| *a && *b) {
            let jobs = group.iter().map(|(_, (relation, output))| {
                let rows = self.computation.visible_rows(relation)?;
                Ok((output, self.columns(relation, rows.width), rows))
            });
            let write = |job: Result<(&Output, Schema, Rows), Error>, threads, written: &mut Written| {
                let (output, schema, rows) = job?;
                output.write(&schema, &Facts::for_output(rows, table.clone(), threads), threads, written)
            };
            if group.len() == 1 {
                jobs.into_iter().try_for_each(|job| write(job, threads, &mut written))?;
                continue;
            }
            let write_alone = |job| {
                let mut alone = Written::default();
                write(job, 1, &mut alone).map(|()| alone)
            };
            parallel::in_order(threads, jobs, write_alone, |alone| alone.map(|alone| written.append(alone)))?;
        }
        Ok(written)
    }

    fn outputs(&self, destination: &Destination) -> Result<Vec<(Name, Output)>, Error> {
        let mut wanted = self.program.output_files().to_vec();
        let mut listed: BTreeSet<Name> = wanted.iter().map(|(relation, _)| relation.clone()).collect();
        // An output that no directive asked for is a rule's head that became an output by default. It is printed.
        let printed = FileOptions::from([("IO".into(), "stdout".into())]);
        let heads = self.program.outputs().iter().map(|relation| (relation.clone(), printed.clone()));
        let queried = self.program.queries().iter().map(|query| (query.relation.clone(), FileOptions::new()));
        wanted.extend(heads.chain(queried).filter(|(relation, _)| listed.insert(relation.clone())));

        let mut outputs = Vec::new();
        let (mut seen, mut paths) = (BTreeSet::new(), BTreeMap::new());
        for (relation, own) in wanted {
            let mut options = self.program.output_defaults(&relation, &destination.defaults);
            options.extend(own);
            if destination.folder.is_none() {
                // When printing, Soufflé shows JSON and SQLite outputs as tables too, so their file names must not
                // choose the format.
                if options.get("IO").is_some_and(|kind| kind == "jsonfile" || kind == "sqlite") {
                    options.remove("filename");
                }
                options.extend(printed.clone());
            }
            let output = Output::new(&relation, &options, destination.folder.as_deref().unwrap_or(Path::new("")))?;
            if !seen.insert((relation.clone(), options)) {
                continue;
            }
            if let Some(path) = output.path().filter(|_| !output.is_device())
                && let Some(was_database) = paths.insert(path.to_owned(), output.is_database())
                && !(was_database && output.is_database())
            {
                let message = format!("`{relation}` and another output would both be written to {}", path.display());
                return Err(Error::new(ErrorKind::Program, message).note("give one of them another `filename`"));
            }
            outputs.push((relation, output));
        }
        Ok(outputs)
    }

    fn columns(&self, relation: &str, arity: usize) -> Schema {
        self.program.schema(relation).unwrap_or_else(|| Schema::untyped(arity))
    }
}
