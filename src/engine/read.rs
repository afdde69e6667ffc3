//! What can be asked of an engine between epochs. None of it takes an epoch or changes a visible fact.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use tidelog_dataflows::values::{Dictionary, Rows};

use super::{Engine, Question, Snapshot, Watch, budget};
use crate::check::Program;
use crate::model::evaluator::Budget;
use crate::model::ir::{Atom, Name, Term};
use crate::{Error, ErrorKind, Facts, Proof, Syntax, proof, storage};

impl Engine {
    /// The last epoch, or `None` before the first batch is accepted.
    pub fn epoch(&self) -> Option<u64> {
        self.epochs.checked_sub(1)
    }

    /// The declarations, rules, outputs and standing queries in force, as a batch in Soufflé's syntax.
    pub fn program(&self) -> String {
        self.program.to_text()
    }

    /// The syntax of the program as it was written, in which queries are read.
    pub fn syntax(&self) -> Syntax {
        self.program.query_syntax()
    }

    /// The name and arity of each relation, sorted.
    pub fn relations(&self) -> Vec<(String, usize)> {
        let names = self.program.relations().into_iter();
        names.filter_map(|name| Some((name.to_owned(), self.program.arity(name)?))).collect()
    }

    /// The declared names of a relation's columns, or `c1`, `c2` and so on. It is `None` for an unknown relation.
    pub fn column_names(&self, relation: &str) -> Option<Vec<String>> {
        Some(self.program.schema(relation)?.columns.iter().map(|column| column.name.to_string()).collect())
    }

    /// The atom of a question with its parameters safely filled in, for [`Engine::watch`] and [`Engine::why`].
    pub fn atom_of(&self, question: &Question) -> Result<String, Error> {
        question.to_text(&self.program)
    }

    /// The relation that an atom such as `tc(1, y)` asks about, or the error that [`Engine::query`] would give for it.
    pub fn relation_of(&self, atom: &str) -> Result<String, Error> {
        Ok(self.program.parse_query(atom)?.relation.to_string())
    }

    /// The visible facts of each relation that is an output or has a standing query, sorted by name.
    pub fn visible(&mut self) -> Result<Vec<(String, Facts)>, Error> {
        let relations: Vec<Name> = self.computation.in_force.rules.visible.keys().cloned().collect();
        let read = |relation: &Name| {
            let rows = self.computation.visible_rows(relation)?;
            Ok((relation.to_string(), self.computation.facts(rows)))
        };
        relations.iter().map(read).collect()
    }

    /// Writes the program and all base facts as one batch, which is also a program.
    pub fn dump(&mut self, out: &mut dyn Write) -> Result<(), Error> {
        self.health()?;
        let read_base = |relation: &_, arity| self.computation.evaluator.read_base(relation, arity);
        dump(self.epochs.checked_sub(1), &self.program, &self.computation.dictionary, out, read_base)
    }

    /// The last epoch, for any number of threads to read while the engine goes on.
    ///
    /// The first call copies the base facts and the relations that the engine keeps, and every later batch updates that
    /// copy. Later calls cost about nothing.
    pub fn snapshot(&mut self) -> Result<Snapshot, Error> {
        self.health()?;
        self.computation.start_mirror(&self.program, self.options.live && self.epochs > 0)?;
        self.computation.sweep_if_due()?;
        let mirror = self.computation.mirror.as_mut().expect("it has been started");
        Ok(self.publisher.publish(
            self.epochs.checked_sub(1),
            (&self.options, &self.program),
            (mirror, &self.computation.dictionary),
        ))
    }

    /// All facts of a relation as of the last epoch, computed now if the engine does not keep them.
    pub fn read(&mut self, relation: &str) -> Result<Facts, Error> {
        let query = match self.program.arity(relation) {
            Some(arity) => Atom { relation: relation.into(), terms: vec![Term::Any; arity] },
            None if self.computation.in_force.rules.visible.contains_key(relation) => return Ok(Facts::new(0)),
            // The relation is unknown. Parsing a query on it gives an error that suggests the name that was probably
            // meant.
            None => self.program.parse_query(&format!("{relation}()"))?,
        };
        self.begin("the query")?;
        self.queries.answer(&query, &self.program, &mut self.computation)
    }

    /// The facts that match an atom such as `tc(1, y)` as of the last epoch, computed on demand if need be.
    pub fn query(&mut self, atom: &str) -> Result<Facts, Error> {
        let query = self.program.parse_query(atom)?;
        self.begin("the query")?;
        self.queries.answer(&query, &self.program, &mut self.computation)
    }

    /// Keeps up a query such as `tc(1, y)`, so that [`Changes::watched`](crate::Changes) tells how its answer changes.
    ///
    /// Unlike a standing query, it takes no epoch, is not stored, and makes no fact visible. Watching a query again
    /// changes nothing, and gives an equal [`Watch`].
    ///
    /// ```
    /// use tidelog::{Batch, Engine, Options};
    ///
    /// let mut engine = Engine::new(Options::default())?;
    /// engine.commit(Batch::program("paths", "edge(1, 2). path(x, y) :- edge(x, y).")?)?;
    /// let watch = engine.watch("path(1, y)")?;
    /// let changes = engine.commit(Batch::parse("batch", "+edge(1, 3). +edge(2, 3).")?)?;
    /// assert_eq!((&changes.watched[0].0, changes.watched[0].1.inserted.len()), (&watch, 1));
    /// assert_eq!(changes.inserted, 0);
    /// # Ok::<(), tidelog::Error>(())
    /// ```
    pub fn watch(&mut self, atom: &str) -> Result<Watch, Error> {
        self.begin("the query")?;
        self.queries.watch(atom, &self.program, &mut self.computation)
    }

    /// Ends a watch, and frees the facts that were kept only for it.
    pub fn unwatch(&mut self, watch: &Watch) -> Result<(), Error> {
        self.queries.unwatch(watch, &self.program, &mut self.computation)
    }

    /// Why a fact such as `tc(1, 3)` holds as of the last epoch, or where each rule for it fails.
    ///
    /// The engine keeps nothing for this. It searches backwards from the fact when asked, within the budgets of a
    /// batch.
    ///
    /// ```
    /// use tidelog::{Batch, Engine, Options};
    ///
    /// let mut engine = Engine::new(Options::default())?;
    /// engine.commit(Batch::program("paths", "edge(1, 2). path(x, y) :- edge(x, y).")?)?;
    /// assert!(engine.why("path(1, 2)")?.to_string().contains("edge(1, 2)  [base fact]"));
    /// assert!(!engine.why("path(2, 1)")?.holds());
    /// # Ok::<(), tidelog::Error>(())
    /// ```
    pub fn why(&mut self, fact: &str) -> Result<Proof, Error> {
        self.begin("the proof")?;
        let budget = budget::of(&self.options, self.options.guard.clone());
        let read_base = |relation: &_, arity| self.computation.evaluator.read_base(relation, arity);
        let proof = why(fact, &self.program, &self.computation.dictionary, budget, read_base);
        self.computation.sweep_if_due()?;
        proof
    }
}

pub(super) fn why(
    fact: &str,
    program: &Program,
    dictionary: &Arc<Dictionary>,
    budget: Budget,
    read_base: impl FnMut(&Name, usize) -> Result<Rows, Error>,
) -> Result<Proof, Error> {
    let goal = program.parse_query(fact)?;
    if let Some(column) = goal.terms.iter().position(|term| !matches!(term, Term::Constant(_))) {
        let cause = format!("a proof is of one fact, but column {} of `{}` is not a constant", column + 1, fact.trim());
        return Err(
            Error::new(ErrorKind::Program, cause).note("put a symbol in quotes; a query lists the facts that match")
        );
    }
    proof::prove(&goal, program.rules(), dictionary.clone(), budget, read_base)
}

pub(super) fn dump(
    epoch: Option<u64>,
    program: &Program,
    dictionary: &Dictionary,
    out: &mut dyn Write,
    mut read_base: impl FnMut(&Name, usize) -> Result<Rows, Error>,
) -> Result<(), Error> {
    let mut facts = Vec::new();
    for (relation, arity) in BTreeMap::from_iter(program.relations_with_facts()) {
        facts.push((relation.to_string(), Facts::from_rows(read_base(&program.base_of(relation), arity)?, dictionary)));
    }
    storage::write_dump(epoch.unwrap_or(0), &program.to_text(), &facts, out)
}
