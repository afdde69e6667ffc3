//! What an engine holds as of its last epoch.

use std::io::Write;

use super::Engine;
use crate::model::ir::Name;
use crate::{Error, Facts, Syntax, storage};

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

    /// The relation that an atom such as `tc(1, y)` asks about, or the error that [`Engine::query`] would give for it.
    pub fn relation_of(&self, atom: &str) -> Result<String, Error> {
        Ok(self.program.parse_query(atom)?.relation.to_string())
    }

    /// The visible facts of each relation that is an output or has a standing query, sorted by name.
    pub fn visible(&mut self) -> Result<Vec<(String, Facts)>, Error> {
        let relations: Vec<Name> = self.rewritten.visible.keys().cloned().collect();
        relations.iter().map(|relation| Ok((relation.to_string(), self.read_visible(relation)?))).collect()
    }

    /// Writes the program and all base facts as one batch, which is also a program.
    pub fn dump(&mut self, out: &mut dyn Write) -> Result<(), Error> {
        self.health()?;
        let mut facts = Vec::new();
        for (relation, arity) in self.relations().into_iter().filter(|(relation, _)| self.program.has_facts(relation)) {
            let rows = self.evaluator.read_base(&self.program.base_of(&relation.as_str().into()), arity)?;
            facts.push((relation, Facts::from_rows(rows, &self.dictionary)));
        }
        storage::write_dump(self.epoch().unwrap_or(0), &self.program(), &facts, out)
    }

    /// Changes [`Options::list_changes`](crate::Options) for the epochs to come.
    pub fn set_list_changes(&mut self, list: bool) {
        self.options.list_changes = list;
    }
}
