//! Reading facts between epochs. What the engine does not keep is asked for as a query, read, and dropped again.
//!
//! The rules of such a query stay if they hold no fact without it. Their indexes are then kept up, so the next query of
//! that shape costs only what it reaches. They go with the next change of the program, or after many edits.

use tidelog_dataflows::values::{Rows, Word};

use super::Engine;
use crate::demand::{self, Shape};
use crate::model::evaluator::Update;
use crate::model::ir::{Atom, Name, Query, Term};
use crate::{Error, ErrorKind, Facts};

const MAX_IDLE_SHAPES: usize = 8;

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

    /// How many shapes of queries have rules in force although nobody is asking.
    pub(super) fn idle_shapes(&self) -> usize {
        self.wanted.shapes.iter().filter(|shape| shape.is_asked_once()).count()
    }

    fn ask_once(&mut self, query: &Query, shape: &Shape) -> Result<Rows, Error> {
        if !self.options.live {
            let cause =
                format!("`{}` is not an output, and this engine computes nothing after its one batch", query.relation);
            return Err(Error::new(ErrorKind::Usage, cause));
        }
        self.edits_while_idle = 0;
        let mut next = (!self.wanted.shapes.contains(shape)).then(|| {
            let mut wanted = self.wanted.clone();
            if self.idle_shapes() >= MAX_IDLE_SHAPES {
                wanted.shapes.retain(|shape| !shape.is_asked_once());
            }
            wanted.shapes.insert(shape.clone());
            let rewritten = self.rewriter.rewrite(&wanted, &self.rewritten.breadth);
            (wanted, rewritten)
        });
        self.evaluate(Update { edits: vec![self.seed(query, false, true)], ..Update::default() }, &mut next)?;
        let rows = self.evaluator.read(&shape.view(), shape.arity(), &[])?;

        let mut edits = vec![self.seed(query, false, false)];
        let mut apply = |engine: &mut Engine, executable| {
            let update = Update { executable, edits: std::mem::take(&mut edits), is_replay: true, want_rows: false };
            let outcome = engine.evaluator.apply(update);
            engine.end_batch(outcome)
        };
        match next {
            None => _ = apply(self, None)?,
            Some(next) if next.1.kept == self.rewritten.kept && apply(self, None)?.stored == self.stored => {
                (self.wanted, self.rewritten) = next;
            }
            Some(_) => _ = apply(self, Some(self.rewritten.executable.clone()))?,
        }
        Ok(rows)
    }
}
