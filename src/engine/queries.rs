//! Manages all queries: those that stand in the program, those that are watched, and those that are asked once.
//!
//! A query is asked by inserting its *seed*, a base fact that holds its constants, and is dropped by retracting the
//! seed.
//!
//! After a query has been asked once, its rules stay in force as *idle* rules, provided that they hold no fact without
//! the seed. Their indexes are then kept up to date, so the next query of that shape costs only as much as the facts
//! that it reaches. Idle rules are dropped with the next change of the program, or after many edits.

use tidelog_dataflows::values::{Dictionary, Rows, Word};

use super::computation::Computation;
use super::watch::{Watch, Watches};
use crate::check::{FactEdit, Program};
use crate::demand::{self, Shape};
use crate::model::evaluator::{Edit, Update};
use crate::model::ir::Query;
use crate::{Error, ErrorKind, Facts};

const MAX_IDLE_SHAPES: usize = 8;
/// Idle rules expire after this many edits plus a sixteenth of the number of stored facts.
const IDLE_EDITS: u64 = 100;

pub struct Queries {
    pub watches: Watches,
    /// The number of edits of base facts since a query was last asked once.
    edits_while_idle: u64,
    is_live: bool,
}

/// Whether any rules are idle, and whether the next epoch should keep them up.
#[derive(Clone, Copy, PartialEq)]
pub enum Idle {
    None,
    WorthKeeping,
    Expired,
}

impl Queries {
    pub fn new(is_live: bool) -> Queries {
        Queries { watches: Watches::default(), edits_while_idle: 0, is_live }
    }

    /// Counts the edits of the next epoch towards the expiry of any idle rules, and returns the state of those rules.
    pub fn note_edits(&mut self, edits: &[FactEdit], computation: &Computation) -> Idle {
        if idle_shapes(computation) == 0 {
            return Idle::None;
        }
        self.edits_while_idle += edits.iter().map(|edit| edit.facts.len() as u64).sum::<u64>();
        if self.edits_while_idle <= IDLE_EDITS + computation.stored / 16 { Idle::WorthKeeping } else { Idle::Expired }
    }

    /// Returns the edits that insert and retract seeds when `next` replaces `program`. The watches that are no longer
    /// valid under `next` are added to `ending`.
    pub fn seeds(
        &self,
        program: &Program,
        next: &Program,
        ending: &mut Vec<(Watch, Error)>,
        dictionary: &Dictionary,
    ) -> Vec<Edit> {
        self.watches.add_outdated(next, ending);
        let (old, new) = (program.queries(), next.queries());
        let dropped = old.difference(new).map(|query| seed(query, true, false, dictionary));
        let added = new.difference(old).map(|query| seed(query, true, true, dictionary));
        dropped.chain(added).chain(ending.iter().map(|(watch, _)| watch.seed(false, dictionary))).collect()
    }

    pub fn watch(&mut self, atom: &str, program: &Program, computation: &mut Computation) -> Result<Watch, Error> {
        if !self.is_live {
            return Err(Error::new(ErrorKind::Usage, "nothing changes in this engine, since `Options::live` is off"));
        }
        let query = program.parse_query(atom)?;
        if let Some(watch) = self.watches.get(&query) {
            return Ok(watch.clone());
        }
        let watch = Watch::new(query, atom);
        self.watches.insert(&watch);
        self.follow(&watch, true, program, computation).inspect_err(|_| self.watches.remove(&watch))?;
        Ok(watch)
    }

    pub fn unwatch(&mut self, watch: &Watch, program: &Program, computation: &mut Computation) -> Result<(), Error> {
        if self.watches.get(watch.query()).is_none() {
            return Ok(());
        }
        self.watches.remove(watch);
        self.follow(watch, false, program, computation).inspect_err(|_| self.watches.insert(watch))
    }

    /// Inserts or retracts the seed of one watch, and rewrites the rules if it is the first or last watch of its shape.
    fn follow(
        &self,
        watch: &Watch,
        insert: bool,
        program: &Program,
        computation: &mut Computation,
    ) -> Result<(), Error> {
        let edits = vec![watch.seed(insert, &computation.dictionary)];
        let shape = watch.shape();
        let needs_rewrite = computation.in_force.wanted.shapes.contains(&shape) != self.watches.has_shape(&shape);
        let mut next = needs_rewrite.then(|| computation.rewrite(self.watches.wanted(program, &[])));
        computation.stored =
            computation.evaluate(Update { edits, is_replay: !insert, ..Update::default() }, &mut next)?.stored;
        if let Some(next) = next {
            computation.in_force = next;
        }
        computation.sweep_if_due()
    }

    /// Returns the facts that match `query`. They are read from a reported relation if one holds them all. Otherwise
    /// the query is asked once.
    pub fn answer(&mut self, query: &Query, program: &Program, computation: &mut Computation) -> Result<Facts, Error> {
        let (shape, relation) = (Shape::of(query, false), &query.relation);
        let constants = demand::constants(query).map(|(column, value)| (column, computation.dictionary.word(value)));
        let filter: Vec<(usize, Word)> = constants.collect();
        let rules = &computation.in_force.rules;
        let holder = match rules.holder(relation) {
            _ if rules.executable.reported.contains_key(relation) => Some(relation.clone()),
            Some((view, _)) if program.queries().contains(query) => Some(view.clone()),
            _ => self.watches.view_of(query),
        };
        let mut rows = match holder {
            Some(holder) => computation.read(&holder, shape.arity(), &filter)?,
            None => self.ask_once(query, &shape, computation)?,
        };
        if !rows.iter().all(|row| shape.fits(row)) {
            let all = std::mem::replace(&mut rows, Rows::new(shape.arity()));
            all.iter().filter(|row| shape.fits(row)).for_each(|row| rows.push(row.iter().copied()));
        }
        let facts = computation.facts(rows);
        computation.sweep_if_due()?;
        Ok(facts)
    }

    fn ask_once(&mut self, query: &Query, shape: &Shape, computation: &mut Computation) -> Result<Rows, Error> {
        if !self.is_live {
            let cause =
                format!("`{}` is not an output, and this engine computes nothing after its one batch", query.relation);
            return Err(Error::new(ErrorKind::Usage, cause));
        }
        self.edits_while_idle = 0;
        let mut next = (!computation.in_force.wanted.shapes.contains(shape)).then(|| {
            let mut wanted = computation.in_force.wanted.clone();
            if idle_shapes(computation) >= MAX_IDLE_SHAPES {
                wanted.shapes.retain(|shape| !shape.is_asked_once());
            }
            wanted.shapes.insert(shape.clone());
            computation.rewrite(wanted)
        });
        let edits = vec![seed(query, false, true, &computation.dictionary)];
        computation.evaluate(Update { edits, ..Update::default() }, &mut next)?;
        let rows = computation.evaluator.read(&shape.view(), shape.arity(), &[])?;

        let drop_seed = vec![seed(query, false, false, &computation.dictionary)];
        let old_rules = Some(computation.in_force.rules.executable.clone());
        match next {
            None => _ = computation.go_back(drop_seed, None)?,
            Some(next) if next.rules.kept != computation.in_force.rules.kept => {
                _ = computation.go_back(drop_seed, old_rules)?
            }
            Some(next) => {
                let can_stay_idle = computation.go_back(drop_seed, None)?.stored == computation.stored;
                if can_stay_idle {
                    computation.in_force = next;
                } else {
                    computation.go_back(Vec::new(), old_rules)?;
                }
            }
        }
        Ok(rows)
    }
}

fn seed(query: &Query, is_standing: bool, insert: bool, dictionary: &Dictionary) -> Edit {
    let (relation, rows) = demand::seed(query, is_standing, dictionary);
    Edit { relation, insert, rows }
}

/// How many shapes of queries have rules in force although nobody is asking.
fn idle_shapes(computation: &Computation) -> usize {
    computation.in_force.wanted.shapes.iter().filter(|shape| shape.is_asked_once()).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Batch, Engine, Options};

    #[test]
    fn idle_rules_expire_whether_or_not_batches_share_epochs() {
        for batches_per_epoch in [1, 2] {
            let mut engine = Engine::new(Options::default()).unwrap();
            engine.commit(Batch::program("paths", "edge(1, 2). path(x, y) :- edge(x, y).").unwrap()).unwrap();
            assert_eq!(engine.query("path(1, y)").unwrap().len(), 1);
            let mut insert = |facts: i64| {
                let mut batch = Batch::new();
                (0..facts).for_each(|node| batch.insert("edge", &[node.into(), 0.into()]));
                assert!(engine.commit_together(vec![batch; batches_per_epoch]).iter().all(Result::is_ok));
                idle_shapes(&engine.computation)
            };
            assert_eq!([insert(1), insert(2 * IDLE_EDITS as i64)], [1, 0]);
        }
    }
}
