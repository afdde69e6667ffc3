//! Answers costly queries by a plain run of the dataflow, on one worker, over a copy of their inputs.
//!
//! The run has its own values too, so all its memory is freed when it ends, however it ends.

use tidelog_dataflows::Layout;
use tidelog_dataflows::guard::memory;

use super::Reading;
use super::derive::{Recipe, deal_out, seeds};
use crate::demand::Shape;
use crate::engine::computation::Computation;
use crate::evaluators::dataflow::stopped;
use crate::model::evaluator::{Edit, Update, stopped_by};
use crate::model::ir::Query;
use crate::{Algorithm, Error, Facts, Options};

impl Reading<'_> {
    /// The sorted answer to each of `queries`, which all have the given shape.
    pub(super) fn compute(&self, recipe: &Recipe, shape: &Shape, queries: &[&Query]) -> Result<Vec<Facts>, Error> {
        self.run(recipe, shape, queries).inspect_err(|_| memory::give_back())
    }

    fn run(&self, recipe: &Recipe, shape: &Shape, queries: &[&Query]) -> Result<Vec<Facts>, Error> {
        let check = || self.budget.guard.check().map_err(|why| stopped_by("the query", why));
        check()?;
        let options = Options { algorithm: Algorithm::Dataflow, live: false, ..Options::clone(&self.state.options) };
        let mut computation = Computation::new(&options, Layout::new(1, &[]).map_err(stopped)?, self.budget.clone())?;
        let dictionary = computation.dictionary.clone();
        let seeds = seeds(queries, &dictionary);
        let mut edits = vec![Edit { relation: shape.seed(), insert: true, rows: seeds.clone() }];
        for (relation, arity, _) in &recipe.inputs {
            let mut rows = self.state.given(relation, *arity).rows();
            dictionary.table().import(&self.state.dictionary.table(), &mut rows.words);
            edits.push(Edit { relation: relation.clone(), insert: true, rows });
            check()?;
        }
        computation.rewriter.note_edits(&edits);
        let mut next = Some(computation.rewrite(recipe.wanted.clone()));
        computation.evaluate(Update { edits, ..Update::default() }, &mut next)?;
        let rows = computation.evaluator.read(&shape.view(), shape.arity(), &[])?;
        drop(computation);
        Ok(deal_out(rows, shape, &seeds, &dictionary))
    }
}
