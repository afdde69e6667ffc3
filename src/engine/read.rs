//! Reading facts between epochs. What the engine does not keep is asked for as a query, read, and dropped again.

use tidelog_dataflows::values::{Rows, Word};

use super::Engine;
use crate::demand::{self, Shape};
use crate::evaluator::Update;
use crate::ir::{Atom, Name, Query, Term};
use crate::{Error, ErrorKind, Facts};

impl Engine {
    /// All facts of a relation as of the last epoch, computed now if the engine does not keep them.
    pub fn read(&mut self, relation: &str) -> Result<Facts, Error> {
        let query = match self.program.arity(relation) {
            Some(arity) => Atom { relation: relation.into(), terms: vec![Term::Any; arity] },
            None if self.rewritten.visible.contains_key(relation) => return Ok(Facts::new(0)),
            // The error of a query on it knows which name was probably meant.
            None => self.program.parse_query(&format!("{relation}()"))?,
        };
        self.answer(&query)
    }

    /// The facts that match an atom such as `tc(1, y)` as of the last epoch, computed on demand if need be.
    pub fn query(&mut self, atom: &str) -> Result<Facts, Error> {
        let query = self.program.parse_query(atom)?;
        self.answer(&query)
    }

    /// The number of facts of an output or `.printsize` relation.
    pub(crate) fn size(&self, relation: &str) -> u64 {
        self.sizes.get(relation).copied().unwrap_or(0)
    }

    pub(crate) fn read_visible(&mut self, relation: &str) -> Result<Facts, Error> {
        Ok(Facts::from_rows(self.visible_rows(relation)?, &self.dictionary))
    }

    pub(super) fn visible_rows(&mut self, relation: &str) -> Result<Rows, Error> {
        let Some((holder, arity)) = self.rewritten.holder(relation) else { return Ok(Rows::default()) };
        self.evaluator.read(holder, arity, &[])
    }

    fn answer(&mut self, query: &Query) -> Result<Facts, Error> {
        let (shape, relation): (_, &Name) = (Shape::of(query, false), &query.relation);
        let constants = demand::constants(query).map(|(column, value)| (column, self.dictionary.word(value)));
        let filter: Vec<(usize, Word)> = constants.collect();
        let is_standing = self.program.queries().contains(query);
        let watched = self.watches.view_of(query);
        let holder = match self.rewritten.holder(relation) {
            _ if self.rewritten.executable.watched.contains_key(relation) => Some(relation),
            holder => holder.filter(|_| is_standing).map(|(view, _)| view).or(watched.as_ref()),
        };
        let mut rows = match holder {
            Some(holder) => self.evaluator.read(holder, shape.arity(), &filter)?,
            None => self.ask_once(query, &shape)?,
        };
        if !rows.iter().all(|row| shape.fits(row)) {
            let all = std::mem::replace(&mut rows, Rows::new(shape.arity()));
            all.iter().filter(|row| shape.fits(row)).for_each(|row| rows.push(row.iter().copied()));
        }
        let facts = Facts::from_rows(rows, &self.dictionary);
        self.sweeper.sweep_if_due(self.stored, &self.dictionary, &mut *self.evaluator)?;
        Ok(facts)
    }

    fn ask_once(&mut self, query: &Query, shape: &Shape) -> Result<Rows, Error> {
        if !self.options.live {
            let cause =
                format!("`{}` is not an output, and this engine computes nothing after its one batch", query.relation);
            return Err(Error::new(ErrorKind::Usage, cause));
        }
        let mut wanted = self.wanted.clone();
        wanted.shapes.insert(shape.clone());
        let executable = self.rewriter.rewrite(&wanted).executable;
        let (ask, drop) = (self.seed(query, false, true), self.seed(query, false, false));
        self.evaluate(Update { executable: Some(executable), edits: vec![ask], ..Update::default() })?;
        let rows = self.evaluator.read(&shape.view(), shape.arity(), &[])?;
        let executable = Some(self.rewritten.executable.clone());
        self.evaluate(Update { executable, edits: vec![drop], is_replay: true, ..Update::default() })?;
        Ok(rows)
    }
}
