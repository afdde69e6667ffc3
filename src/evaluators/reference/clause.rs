//! A rule that is ready to run. Its join can start from nothing, from given facts of one body atom, or backwards from
//! given facts of its head.

use std::sync::Arc;

use tidelog_dataflows::values::{Marks, Rows, Word};

use super::database::{Cause, Database, TableId};
use super::join::Join;
use super::plan::Plan;
use super::table::{RowId, View};
use crate::model::error::Error;
use crate::model::ir::{Literal, Rule, Term};

/// The heads of this many matches are looked up in one tight loop, in which their cache misses overlap.
const HEADS_AT_ONCE: usize = 256;
/// The most plans that are kept for one start of a join.
const MAX_PLANS: usize = 64;

pub struct Clause {
    pub rule: Arc<Rule>,
    /// The rule to name in errors and warnings.
    pub source: Arc<Rule>,
    pub head: TableId,
    pub reads: Vec<Read>,
    /// The cached plans for each `JoinStart`, with the rough sizes of the tables at the time that each was made.
    plans: Vec<Vec<(Vec<u32>, Plan)>>,
}

/// An atom of the body, at any depth.
pub struct Read {
    pub table: TableId,
    /// The position in the body of the literal that is this atom or contains it.
    pub literal: usize,
    /// The atom's terms, with wildcards for the variables that are local to an aggregate.
    pub terms: Vec<Term>,
    pub positive: bool,
}

/// Where a join starts.
#[derive(Clone, Copy, PartialEq)]
pub enum JoinStart {
    Nothing,
    Head,
    /// Starts from rows of the atom at this position in [`Clause::reads`]. If the atom is negated or in an aggregate, a
    /// row only binds variables, and the whole body is still evaluated.
    Read(usize),
}

/// What a join sees, and what it does with the head of each match.
#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    /// Adds the head. The join sees the facts as a round of semi-naive evaluation does.
    Derive,
    /// Removes the head. The join sees the facts of the last epoch.
    Overdelete,
    /// Adds the head again. The join sees all present facts. When it starts from the head, it stops at the first match.
    Rederive,
}

impl Clause {
    pub fn new(rule: Arc<Rule>, source: Arc<Rule>, database: &mut Database) -> Clause {
        let mut reads = Vec::new();
        for (position, literal) in rule.body.iter().enumerate() {
            let shared = literal.variables();
            let is_local = |term: &Term| term.variable().is_some_and(|variable| !shared.contains(&variable));
            reads.extend(literal.atoms().into_iter().map(|(atom, _)| Read {
                table: database.table_of(atom),
                literal: position,
                terms: atom.terms.iter().map(|term| if is_local(term) { Term::Any } else { term.clone() }).collect(),
                positive: matches!(literal, Literal::Atom(_)),
            }));
        }
        let plans = std::iter::repeat_with(Vec::new).take(reads.len() + 2).collect();
        Clause { head: database.table_of(&rule.head), rule, source, reads, plans }
    }

    /// Returns the plan that starts from `seed`, with its indexes up to date. Another plan is used when a table has
    /// grown or shrunk about fourfold.
    pub fn plan(&mut self, seed: JoinStart, database: &mut Database) -> &Plan {
        let (slot, terms, delta) = match seed {
            JoinStart::Nothing => (0, &[][..], None),
            JoinStart::Head => (1, &self.rule.head.terms[..], None),
            JoinStart::Read(number) => {
                let read = &self.reads[number];
                (2 + number, &read.terms[..], read.positive.then_some(read.literal))
            }
        };
        let magnitudes = self.reads.iter().map(|read| database.size(read.table).leading_zeros() / 2);
        let plans = &mut self.plans[slot];
        let at = match plans.iter().rposition(|(planned, _)| magnitudes.clone().eq(planned.iter().copied())) {
            Some(at) => at,
            None => {
                plans.drain(..plans.len().saturating_sub(MAX_PLANS - 1));
                plans.push((magnitudes.collect(), Plan::new(&self.rule, terms, delta, database)));
                plans.len() - 1
            }
        };
        let plan = &plans[at].1;
        plan.indexes.iter().for_each(|&(table, index)| database[table].refresh(index));
        plan
    }

    /// Joins the body once for each of `ids` in the seed's table, or just once from [`JoinStart::Nothing`].
    pub fn run(
        &mut self,
        seed: JoinStart,
        ids: &[RowId],
        action: Action,
        database: &mut Database,
    ) -> Result<(), Error> {
        let table = match seed {
            JoinStart::Nothing => None,
            _ if ids.is_empty() => return Ok(()),
            JoinStart::Head => Some(self.head),
            JoinStart::Read(number) => Some(self.reads[number].table),
        };
        let (head, rule, source) = (self.head, self.rule.clone(), self.source.clone());
        let plan = self.plan(seed, database);
        // Recording a cause needs the frame of its match, so in that case heads are applied one at a time.
        let most = if database.causes.is_some() { 1 } else { HEADS_AT_ONCE };
        let mut heads = Rows::new(plan.head.len());
        let apply = |database: &mut Database, heads: &mut Rows, frame: &[Word]| -> Result<(), Error> {
            for at in database[head].positions(heads, action == Action::Overdelete) {
                if action == Action::Overdelete {
                    database[head].find(heads.row(at)).into_iter().for_each(|id| database[head].remove(id));
                } else if let Some(id) = database.derive(head, heads.row(at), &source)?
                    && let Some(causes) = &mut database.causes
                {
                    let (rule, source, time) = (rule.clone(), source.clone(), causes.len());
                    causes.insert((head, id), Cause { rule, source, frame: frame.into(), time });
                }
            }
            heads.clear();
            Ok(())
        };
        let mut found = |database: &mut Database, frame: &[Word]| {
            heads.push(plan.head.iter().map(|&slot| frame[slot]));
            if heads.len == most {
                apply(database, &mut heads, frame)?;
            }
            Ok(seed != JoinStart::Head)
        };
        let view = match action {
            Action::Derive => None,
            Action::Overdelete => Some(View::Before),
            Action::Rederive => Some(View::Now),
        };
        let (frame, warn) = (plan.frame.clone(), action == Action::Derive);
        let mut join = Join { database, rule: &source, frame, view, warn, scratch: Vec::new() };
        match table {
            None => _ = join.run(&plan.steps, &mut found)?,
            Some(table) => {
                for &id in ids {
                    join.database.spend(1, Some(&source))?;
                    if plan.seed.matches(join.database[table].row(id), &mut join.frame) {
                        join.run(&plan.steps, &mut found)?;
                    }
                }
            }
        }
        apply(database, &mut heads, &[])
    }

    /// Joins the body from each of `ids` in the table of `read`, and calls `found` with the head of each match. No
    /// facts are added or removed. When `found` returns false, the join goes on to the next id.
    pub fn visit(
        &mut self,
        read: usize,
        ids: &[RowId],
        database: &mut Database,
        mut found: impl FnMut(&[Word], &Database) -> bool,
    ) -> Result<(), Error> {
        if ids.is_empty() {
            return Ok(());
        }
        let (table, source, mut head) = (self.reads[read].table, self.source.clone(), Vec::new());
        let plan = self.plan(JoinStart::Read(read), database);
        let mut join =
            Join { database, rule: &source, frame: plan.frame.clone(), view: None, warn: true, scratch: Vec::new() };
        for &id in ids {
            if plan.seed.matches(join.database[table].row(id), &mut join.frame) {
                join.run(&plan.steps, &mut |database, frame| {
                    head.clear();
                    head.extend(plan.head.iter().map(|&slot| frame[slot]));
                    Ok(found(&head, database))
                })?;
            }
        }
        Ok(())
    }

    pub fn mark(&self, marks: &mut Marks) {
        self.plans.iter().flatten().for_each(|(_, plan)| marks.mark(&plan.frame));
    }
}
