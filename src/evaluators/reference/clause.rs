//! A rule that is ready to run: from nothing, from facts of one of its atoms, or backwards from facts of its head.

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

pub struct Clause {
    pub rule: Arc<Rule>,
    /// The rule to name in errors and warnings.
    pub source: Arc<Rule>,
    pub head: TableId,
    pub reads: Vec<Read>,
    /// By seed, each with the magnitudes of the tables for which it was made.
    plans: Vec<Option<(Vec<u32>, Plan)>>,
}

/// An atom of the body, at any depth.
pub struct Read {
    pub table: TableId,
    /// The position in the body of the literal that it is, or is in.
    pub literal: usize,
    /// Its terms, with wildcards for the variables that are local to an aggregate.
    pub terms: Vec<Term>,
    pub positive: bool,
}

/// Where a join starts.
#[derive(Clone, Copy, PartialEq)]
pub enum Seed {
    Nothing,
    Head,
    /// A position in [`Clause::reads`]. Under a negation or aggregate, the rows only narrow the whole body down.
    Read(usize),
}

/// What a join sees, and what it does with the head of each match.
#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    /// Adds it, seeing the facts as a round of semi-naive evaluation does.
    Derive,
    /// Removes it, seeing the facts of the last epoch.
    Overdelete,
    /// Adds it again, seeing all facts. From the head, one match is enough.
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
        let plans = std::iter::repeat_with(|| None).take(reads.len() + 2).collect();
        Clause { head: database.table_of(&rule.head), rule, source, reads, plans }
    }

    /// The plan from `seed`, with its indexes up to date. It is made anew when a table has grown or shrunk about fourfold.
    pub fn plan(&mut self, seed: Seed, database: &mut Database) -> &Plan {
        let (slot, terms, delta) = match seed {
            Seed::Nothing => (0, &[][..], None),
            Seed::Head => (1, &self.rule.head.terms[..], None),
            Seed::Read(number) => {
                let read = &self.reads[number];
                (2 + number, &read.terms[..], read.positive.then_some(read.literal))
            }
        };
        let magnitudes = self.reads.iter().map(|read| database[read.table].end().leading_zeros() / 2);
        if self.plans[slot].as_ref().is_none_or(|(planned, _)| !magnitudes.clone().eq(planned.iter().copied())) {
            self.plans[slot] = Some((magnitudes.collect(), Plan::new(&self.rule, terms, delta, database)));
        }
        let (_, plan) = self.plans[slot].as_ref().expect("just planned");
        plan.indexes.iter().for_each(|&(table, index)| database[table].refresh(index));
        plan
    }

    /// Joins the body once for each of `ids` in the seed's table, or just once from [`Seed::Nothing`].
    pub fn run(&mut self, seed: Seed, ids: &[RowId], action: Action, database: &mut Database) -> Result<(), Error> {
        let table = match seed {
            Seed::Nothing => None,
            _ if ids.is_empty() => return Ok(()),
            Seed::Head => Some(self.head),
            Seed::Read(number) => Some(self.reads[number].table),
        };
        let (head, rule, source) = (self.head, self.rule.clone(), self.source.clone());
        let plan = self.plan(seed, database);
        // A cause needs the frame of its match, so then no head waits.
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
            Ok(seed != Seed::Head)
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
                    if plan.seed.matches(join.database[table].row(id), &mut join.frame) {
                        join.run(&plan.steps, &mut found)?;
                    }
                }
            }
        }
        apply(database, &mut heads, &[])
    }

    /// Shows `found` the head of each match for each of `ids` in the table of `read`, and changes no table. It goes on to
    /// the next id when `found` returns false.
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
        let plan = self.plan(Seed::Read(read), database);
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
