//! What each entry does.

use std::collections::BTreeSet;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tidelog::{Batch, Changes, Engine, Interrupt, Options, ProgramOptions, Syntax, Value, Watch};

use super::input::{COMMANDS, Entry};
use crate::console::{Failure, print, tell};

/// The name of an entry in errors.
const SOURCE: &str = "<entry>";
/// On a terminal, the most changes that one batch shows.
const SCREENFUL: usize = 50;

const STATEMENTS: &str = "\
edge(1, 2).                 add a fact, rule or directive; a `+` before it is optional
-edge(1, 2).                retract one
?- path(1, y).              ask; so does path(1, y)?";

pub struct Session {
    engine: Engine,
    options: Options,
    reading: ProgramOptions,
    is_terminal: bool,
    watches: Vec<Watch>,
    /// The changes since `:begin`, and whether one of them was malformed.
    pending: Option<(Batch, bool)>,
}

fn wrong(cause: impl std::fmt::Display) -> Failure {
    Failure::Usage(format!("error: {cause}"))
}

fn write_fact(out: &mut dyn Write, sign: &str, relation: &str, fact: &[Value]) -> io::Result<()> {
    writeln!(out, "{sign}{relation}({}).", fact.iter().map(Value::to_string).collect::<Vec<_>>().join(", "))
}

/// A path as it was typed or completed: in quotes, or with escaped spaces.
fn path_of(text: &str) -> PathBuf {
    let quoted = text.strip_prefix('"').and_then(|text| text.trim_end_matches('.').strip_suffix('"'));
    let text = quoted.map_or_else(|| text.replace("\\ ", " "), str::to_owned);
    text.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest))).unwrap_or_else(|| text.into())
}

impl Session {
    pub fn new(mut engine: Engine, options: Options, reading: ProgramOptions, is_terminal: bool) -> Session {
        engine.set_list_changes(true);
        Session { engine, options, reading, is_terminal, watches: Vec::new(), pending: None }
    }

    pub fn prompt(&self) -> &'static str {
        if self.pending.is_some() { "  batch> " } else { "tidelog> " }
    }

    pub fn relations(&self) -> Vec<String> {
        self.engine.relations().into_iter().map(|(name, _)| name).collect()
    }

    pub fn syntax(&self) -> Syntax {
        self.engine.syntax()
    }

    pub fn is_alive(&self) -> bool {
        self.engine.health().is_ok()
    }

    pub fn finish(self) -> Result<(), Failure> {
        match self.pending {
            Some(_) => {
                Err(Failure::Fault("error: the changes after :begin were not applied, since no :commit came".into()))
            }
            None => Ok(()),
        }
    }

    pub fn enter(&mut self, entry: Entry, text: &str, interrupt: Interrupt) -> Result<(), Failure> {
        self.engine.set_interrupt(interrupt);
        match entry {
            Entry::Blank | Entry::Unfinished => Ok(()),
            Entry::Query(atom) => self.ask(atom),
            Entry::Command(name, argument) => self.command(name, argument),
            Entry::Changes { is_signed: true } => self.change(Batch::parse_in(self.syntax(), SOURCE, text)),
            Entry::Changes { is_signed: false } => {
                let mut reading = self.reading.clone();
                reading.syntax = Some(self.syntax());
                self.change(Batch::program_with(SOURCE, text, &reading))
            }
        }
    }

    fn command(&mut self, name: &str, argument: &str) -> Result<(), Failure> {
        let show = |text: &str| print(|out| Ok(text.lines().try_for_each(|line| writeln!(out, "{line}"))?));
        match (name, argument) {
            ("watch", "") => show(&self.watches.iter().map(|watch| format!("{watch}\n")).collect::<String>()),
            ("watch", atom) => {
                let watch = self.engine.watch(atom)?;
                if !self.watches.contains(&watch) {
                    self.watches.push(watch);
                }
                self.ask(atom)
            }
            ("unwatch", "") => Ok(self.watches.drain(..).try_for_each(|watch| self.engine.unwatch(&watch))?),
            ("unwatch", atom) => {
                let watch = self.engine.watch(atom)?;
                self.engine.unwatch(&watch)?;
                let position = self.watches.iter().position(|other| *other == watch);
                position
                    .map(|position| drop(self.watches.remove(position)))
                    .ok_or_else(|| wrong(format!("{atom} is not watched")))
            }
            ("why", fact) if !fact.is_empty() => show(&self.engine.why(fact)?.to_string()),
            ("explain", atom) => show(&self.explain(atom)?),
            ("load", argument) if !argument.is_empty() => self.load(argument),
            ("save", file) if !file.is_empty() => self.save(&path_of(file)),
            ("program", "") => show(&self.engine.program()),
            ("relations", "") => show(
                &self.engine.relations().iter().map(|(name, arity)| format!("{name}/{arity}\n")).collect::<String>(),
            ),
            ("begin", "") if self.pending.is_some() => Err(wrong("a batch is open already; :commit or :abort it")),
            ("begin", "") => {
                self.pending = Some((Batch::new(), false));
                Ok(())
            }
            ("commit", "") => match self.pending.take() {
                Some((_, true)) => Err(wrong("the batch is rejected whole, since one of its entries had an error")),
                Some((batch, false)) => self.change(Ok(batch)),
                None => Ok(()),
            },
            ("abort", "") => self.pending.take().map(drop).ok_or_else(|| wrong("no batch is open")),
            ("help", _) => {
                let line = |(name, arguments, help)| format!("\n{:28}{help}", format!(":{name} {arguments}"));
                show(&(STATEMENTS.to_owned() + &COMMANDS.map(line).concat()))
            }
            _ => Err(match COMMANDS.iter().find(|(known, ..)| *known == name) {
                Some((_, arguments, _)) => wrong(format!("write :{name} {arguments}")),
                None => wrong(format!("there is no command :{name}; :help lists them")),
            }),
        }
    }

    fn ask(&mut self, atom: &str) -> Result<(), Failure> {
        let (relation, facts) = (self.engine.relation_of(atom)?, self.engine.query(atom)?);
        print(|out| {
            facts.iter().try_for_each(|fact| write_fact(out, "", &relation, &fact))?;
            Ok(writeln!(out, "// {} {}", facts.len(), if facts.len() == 1 { "fact" } else { "facts" })?)
        })
    }

    fn change(&mut self, batch: Result<Batch, tidelog::Error>) -> Result<(), Failure> {
        if let Some((pending, is_spoilt)) = &mut self.pending {
            // A malformed entry spoils the open batch, except at a terminal, where it can just be typed again.
            *is_spoilt |= batch.is_err() && !self.is_terminal;
            return Ok(batch.map(|batch| pending.append(batch))?);
        }
        let changes = self.engine.commit(batch?)?;
        tell(&changes.warnings);
        for (watch, why) in &changes.ended {
            tell([format!("warning: {watch} is no longer watched: {}", why.message())]);
            self.watches.retain(|other| other != watch);
        }
        self.show_changes(&changes)
    }

    /// Prints the changes of an epoch. A fact is printed once, even if it is both visible and watched.
    fn show_changes(&self, changes: &Changes) -> Result<(), Failure> {
        let most = if self.is_terminal { SCREENFUL } else { usize::MAX };
        let (mut lines, mut is_cut) = (BTreeSet::new(), false);
        for own in changes.relations.iter().chain(changes.watched.iter().map(|(_, own)| own)) {
            for (sign, facts) in [("+", &own.inserted), ("-", &own.retracted)] {
                lines.extend(facts.iter().take(most).map(|fact| (&own.relation, sign, fact)));
                is_cut |= facts.len() > most || lines.len() > most;
            }
        }
        print(|out| {
            lines.iter().take(most).try_for_each(|(relation, sign, fact)| write_fact(out, sign, relation, fact))?;
            Ok(out.write_all(if is_cut { b"// and more; a query lists all\n" } else { b"" })?)
        })
    }

    /// Explains the program, or the query `atom`. The rewrite depends on the sizes of relations, so it is made from a
    /// dump of the whole state.
    fn explain(&mut self, atom: &str) -> Result<String, Failure> {
        let mut state = Vec::new();
        self.engine.dump(&mut state)?;
        let mut program = Batch::parse("the program", &String::from_utf8_lossy(&state))?;
        if !atom.is_empty() {
            self.engine.relation_of(atom)?;
            let mut query = Batch::parse_in(self.syntax(), SOURCE, "")?;
            query.set_aside_outputs();
            query.add_query(atom)?;
            program.append(query);
        }
        Ok(tidelog::explain(program, &self.options, false)?)
    }

    fn load(&mut self, argument: &str) -> Result<(), Failure> {
        let is_name = |word: &str| word.chars().all(|c| c.is_alphanumeric() || "_.".contains(c));
        match argument.split_once(' ').filter(|(relation, _)| is_name(relation) && !path_of(argument).exists()) {
            Some((relation, file)) => {
                let mut batch = Batch::new();
                batch.load(relation, path_of(file.trim()));
                self.change(Ok(batch))
            }
            None => self.change(Batch::program_file(path_of(argument), &self.reading)),
        }
    }

    /// Writes a dump to `path`. The file appears whole or not at all.
    fn save(&mut self, path: &Path) -> Result<(), Failure> {
        let cannot = |error: io::Error| Failure::io(format_args!("write {}", path.display()), &error);
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut out = BufWriter::new(tempfile::NamedTempFile::new_in(folder).map_err(cannot)?);
        self.engine.dump(&mut out)?;
        let draft = out.into_inner().map_err(|error| cannot(error.into_error()))?;
        draft.persist(path).map(drop).map_err(|error| cannot(error.error))
    }
}
