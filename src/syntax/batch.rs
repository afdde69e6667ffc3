//! Batches of changes, as text gives them or as a caller builds them.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::{Table, word};

use crate::formats;
use crate::model::error::{Error, Place, Source};
use crate::model::facts::Facts;
use crate::model::ir::{Name, Value};
use crate::model::schema::FileOptions;
use crate::syntax::tree::{Atom, Mention, Statement};
use crate::syntax::{FactRun, Mode, Parser, ProgramOptions, Syntax, Tokens, rule_sets};

/// Changes to facts, rules and queries that are applied together, in order. A program is a batch of insertions.
///
/// Only its syntax is checked as it is built. Names, arities and types are checked when it is committed.
///
/// ```
/// use tidelog::Batch;
///
/// let mut batch = Batch::program("paths", "path(x, y) :- edge(x, y).")?;
/// batch.insert("edge", &[1.into(), 2.into()]);
/// batch.add_query("path(1, y)")?;
/// # Ok::<(), tidelog::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub(crate) changes: Vec<Change>,
    pub(crate) warnings: Vec<Error>,
    /// The folders that a program names with `.pragma "fact-dir"` and `.pragma "output-dir"`.
    pub(crate) fact_dir: Option<PathBuf>,
    pub(crate) output_dir: Option<PathBuf>,
    pub(crate) is_dump: bool,
    syntax: Syntax,
    /// For each relation, the position in `changes` of its last run of facts, if only single facts have been added
    /// since. A new fact may join that run, since the order between facts of different relations does not matter.
    open_runs: FxHashMap<Name, usize>,
    /// The table of values that the runs of facts share, since they may be many and short.
    table: Option<Arc<Table>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Change {
    pub insert: bool,
    pub statement: Statement,
}

fn source(name: &str, text: String) -> Source {
    Source { name: name.into(), text, first_line: 1 }
}

/// Parses a text that is one atom.
pub(crate) fn parse_atom(text: &str, syntax: Syntax) -> Result<Atom, Error> {
    Parser::new(Tokens::new(source("query", text.into()), syntax, None)?).lone_query()
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Batch {
        Batch::default()
    }

    pub(crate) fn in_syntax(syntax: Syntax) -> Batch {
        Batch { syntax, ..Batch::default() }
    }

    /// Parses a program in Soufflé's syntax. Errors use `name` as its file name.
    pub fn program(name: &str, text: &str) -> Result<Batch, Error> {
        Batch::program_with(name, text, &ProgramOptions::default())
    }

    /// Like [`Batch::program`], with a choice of syntax, include folders and macros.
    pub fn program_with(name: &str, text: &str, options: &ProgramOptions) -> Result<Batch, Error> {
        let tokens = Tokens::new(source(name, text.into()), options.syntax.unwrap_or_default(), Some(options))?;
        Parser::new(tokens.for_program(None)?).batch(Mode::Program)
    }

    /// Reads and parses a program.
    pub fn program_file(path: impl AsRef<Path>, options: &ProgramOptions) -> Result<Batch, Error> {
        let path = path.as_ref();
        let text = formats::read_text(path, options.encoding.as_deref())?;
        let syntax = options.syntax.unwrap_or_else(|| Syntax::of_path(path));
        let tokens = Tokens::new(source(&path.display().to_string(), text), syntax, Some(options))?;
        Parser::new(tokens.for_program(Some(path))?).batch(Mode::Program)
    }

    /// Parses one batch of `+` and `-` statements. The final `commit.` is optional.
    pub fn parse(name: &str, text: &str) -> Result<Batch, Error> {
        Batch::parse_as(name, text, Syntax::Souffle, true)
    }

    /// Like [`Batch::parse`], but refuses all that would read or write a file: `.load`, `.unload`, `.input`, includes,
    /// the options of `.output`, and an instance of a component that holds any of these.
    pub fn parse_untrusted(name: &str, text: &str) -> Result<Batch, Error> {
        Batch::parse_as(name, text, Syntax::Souffle, false)
    }

    /// Like [`Batch::parse`], in either syntax.
    pub fn parse_in(syntax: Syntax, name: &str, text: &str) -> Result<Batch, Error> {
        Batch::parse_as(name, text, syntax, true)
    }

    /// Like [`Batch::parse_untrusted`], in either syntax.
    pub fn parse_untrusted_in(syntax: Syntax, name: &str, text: &str) -> Result<Batch, Error> {
        Batch::parse_as(name, text, syntax, false)
    }

    pub(crate) fn parse_as(name: &str, text: &str, syntax: Syntax, trusted: bool) -> Result<Batch, Error> {
        let options = ProgramOptions::default();
        Parser::new(Tokens::new(source(name, text.into()), syntax, trusted.then_some(&options))?).batch(Mode::Batch)
    }

    /// The syntax in which the batch was written, and in which [`Batch::add_query`] reads.
    pub fn syntax(&self) -> Syntax {
        self.syntax
    }

    /// The folder that a program's `.pragma "output-dir"` asks for, to make a [`Destination`](crate::Destination) of.
    pub fn output_dir(&self) -> Option<&Path> {
        self.output_dir.as_deref()
    }

    /// Whether the batch holds no change.
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// Inserts one fact. A number fits an `unsigned` or `float` column that can hold it exactly.
    pub fn insert(&mut self, relation: &str, fact: &[Value]) {
        self.push_fact(true, relation, fact, None);
    }

    /// Retracts one fact. If it is not a base fact, nothing changes.
    pub fn retract(&mut self, relation: &str, fact: &[Value]) {
        self.push_fact(false, relation, fact, None);
    }

    /// Inserts many facts.
    pub fn insert_all(&mut self, relation: &str, facts: Facts) {
        self.push(true, Statement::Facts(Box::new(FactRun::new(relation.into(), facts))));
    }

    /// Retracts many facts.
    pub fn retract_all(&mut self, relation: &str, facts: Facts) {
        self.push(false, Statement::Facts(Box::new(FactRun::new(relation.into(), facts))));
    }

    /// Inserts or retracts one fact, whose errors point to `place`.
    pub(crate) fn change_at(&mut self, insert: bool, relation: &str, fact: &[Value], place: &Place) {
        self.push_fact(insert, relation, fact, Some((&place.source, place.span.clone())));
    }

    /// Inserts the facts of a file, which is read when the batch is committed. Its extension gives its format.
    ///
    /// In an engine's first batch, the files loaded into a relation take the place of its `.input` file.
    pub fn load(&mut self, relation: &str, path: impl AsRef<Path>) {
        let (relation, path) = (relation.into(), path.as_ref().into());
        self.push(true, Statement::Load { relation, path, options: FileOptions::new(), place: None });
    }

    /// Like [`Batch::load`], with options such as `("headers", "true")`. It fails if one is unknown or ill-formed.
    pub fn load_with(&mut self, relation: &str, path: impl AsRef<Path>, options: &[(&str, &str)]) -> Result<(), Error> {
        let options: FileOptions = options.iter().map(|&(key, value)| (key.into(), value.into())).collect();
        formats::check_options(&options, true)?;
        let (relation, path) = (relation.into(), path.as_ref().into());
        self.push(true, Statement::Load { relation, path, options, place: None });
        Ok(())
    }

    /// Adds a built-in rule set, `rdfs` or `owl2rl`, as the directive `.rules` does. It fails for any other name.
    ///
    /// ```
    /// use tidelog::{Batch, Engine, Options};
    ///
    /// let mut batch = Batch::program("pets", "triple(<Cat>, rdfs:subClassOf, <Pet>). triple(<tom>, rdf:type, <Cat>).")?;
    /// batch.add_rule_set("rdfs")?;
    /// let mut engine = Engine::new(Options::default())?;
    /// engine.commit(batch)?;
    /// assert_eq!(engine.query("triple(x, rdf:type, <Pet>)")?.len(), 1);
    /// # Ok::<(), tidelog::Error>(())
    /// ```
    pub fn add_rule_set(&mut self, name: &str) -> Result<(), Error> {
        let place = Place { source: Arc::new(source("rule set", name.into())), span: 0..name.len() };
        let statements = rule_sets::directive(Mention { name: name.into(), place })?;
        statements.into_iter().for_each(|statement| self.push(true, statement));
        Ok(())
    }

    /// Whether the batch adds a standing query.
    pub fn has_queries(&self) -> bool {
        fn asks(statement: &Statement) -> bool {
            match statement {
                Statement::Component(component) => component.body.iter().any(asks),
                other => matches!(other, Statement::Query(_)),
            }
        }
        self.changes.iter().any(|change| change.insert && asks(&change.statement))
    }

    /// Whether the batch was read from a [dump](crate::Engine::dump).
    pub fn is_dump(&self) -> bool {
        self.is_dump
    }

    /// Whether the batch declares a functor.
    pub fn has_functors(&self) -> bool {
        self.changes.iter().any(|change| change.insert && matches!(change.statement, Statement::Functor(_)))
    }

    /// Adds a standing query such as `tc(1, y)`.
    pub fn add_query(&mut self, atom: &str) -> Result<(), Error> {
        parse_atom(atom, self.syntax).map(|atom| self.push(true, Statement::Query(atom)))
    }

    /// Drops a standing query, matched up to the names of its variables.
    pub fn drop_query(&mut self, atom: &str) -> Result<(), Error> {
        parse_atom(atom, self.syntax).map(|atom| self.push(false, Statement::Query(atom)))
    }

    /// Drops every `.output`, `.printsize` and query so far.
    pub fn set_aside_outputs(&mut self) {
        self.push(true, Statement::SetAside);
    }

    /// Adds the changes of `other` after those of this batch.
    pub fn append(&mut self, other: Batch) {
        if self.is_empty() {
            self.syntax = other.syntax;
        }
        self.open_runs.clear();
        self.is_dump |= other.is_dump;
        self.changes.extend(other.changes);
        self.warnings.extend(other.warnings);
        self.fact_dir = other.fact_dir.or(self.fact_dir.take());
        self.output_dir = other.output_dir.or(self.output_dir.take());
    }

    pub(crate) fn push(&mut self, insert: bool, statement: Statement) {
        if !self.open_runs.is_empty() {
            self.open_runs = FxHashMap::default();
        }
        self.changes.push(Change { insert, statement });
    }

    pub(crate) fn push_fact(
        &mut self,
        insert: bool,
        relation: &str,
        fact: &[Value],
        place: Option<(&Arc<Source>, Range<usize>)>,
    ) {
        let open = self.open_runs.get_key_value(relation);
        if let Some((_, &at)) = open
            && let Change { insert: same, statement: Statement::Facts(run) } = &mut self.changes[at]
            && *same == insert
            && run.facts.arity() == fact.len()
        {
            return run.push(fact, place);
        }
        let relation = open.map_or_else(|| relation.into(), |(name, _)| name.clone());
        let facts = match fact.iter().all(|value| word::from_small(value).is_some()) {
            true => Facts::new(fact.len()),
            false => Facts::sharing(fact.len(), self.table.get_or_insert_default()),
        };
        let mut run = FactRun::new(relation.clone(), facts);
        run.push(fact, place);
        self.open_runs.insert(relation, self.changes.len());
        self.changes.push(Change { insert, statement: Statement::Facts(Box::new(run)) });
    }
}
