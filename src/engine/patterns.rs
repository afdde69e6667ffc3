//! Retraction by pattern, as in `-member("ann", _).`
//!
//! A pattern is replaced by the facts that match it before anything else sees the batch. So the data folder and the
//! evaluator get plain retractions.

use tidelog_dataflows::values::Word;

use super::computation::Computation;
use crate::check::{FactEdit, Program};
use crate::{Error, demand};

/// Gives each edit that has a pattern the facts to retract: the base facts of `program` that match it, and those that
/// the edits before it insert.
pub fn resolve(edits: &mut [FactEdit], program: &Program, computation: &mut Computation) -> Result<(), Error> {
    for at in 0..edits.len() {
        let (earlier, [edit, ..]) = edits.split_at_mut(at) else { unreachable!("the edit is there") };
        let Some(pattern) = edit.pattern.take() else { continue };
        let constants = demand::constants(&pattern).map(|(column, value)| (column, computation.dictionary.word(value)));
        let filter: Vec<(usize, Word)> = constants.collect();
        let rows = computation.read_base(&program.base_of(&edit.relation), pattern.terms.len(), &filter)?;
        edit.facts = computation.facts(rows);
        let inserted = earlier.iter().filter(|other| other.insert && other.relation == edit.relation);
        for fact in inserted.flat_map(|other| other.facts.iter()) {
            if demand::constants(&pattern).all(|(column, value)| fact[column] == *value) {
                edit.facts.push(&fact);
            }
        }
    }
    Ok(())
}
