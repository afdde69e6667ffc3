//! DRed (delete and rederive), stratum by stratum.
//!
//! A fact is overdeleted if any of its old derivations used a dropped rule, a removed fact, or a negation or aggregate
//! whose facts changed. So every remaining fact has an old derivation that is still valid, however the strata have
//! moved. Any other true fact either follows in one step from the remaining facts, and is rederived, or has a
//! derivation that uses something new, and is found by semi-naive evaluation.
//!
//! That argument does not hold for an ordered component, whose facts may have been derived from facts that were
//! subsumed later. Such a component is computed afresh. If its rules change it is emptied first, since it may cease to
//! be ordered.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::bottom_up::Stratum;
use super::clause::{Action, Clause, JoinStart};
use super::database::{Database, TableId};
use super::ordered;
use super::table::{RowId, Table, View};
use crate::model::error::Error;
use crate::model::ir::{Literal, Rule, Term};

/// How the rules differ from those of the last epoch.
#[derive(Default)]
pub struct RuleChanges {
    pub fresh: FxHashSet<Arc<Rule>>,
    pub dropped: Vec<Clause>,
    /// The relations of the components that were ordered in the last epoch and whose rules have changed. They are
    /// emptied, and all their rules count as fresh.
    pub cleared: FxHashSet<TableId>,
}

pub fn update(strata: &mut [Stratum], mut rules: RuleChanges, database: &mut Database) -> Result<(), Error> {
    for clause in &mut rules.dropped {
        clause.run(JoinStart::Nothing, &[], Action::Overdelete, database)?;
    }
    rules.cleared.iter().for_each(|&table| database[table].remove_derived());
    let fresh = |clause: &Clause| rules.cleared.contains(&clause.head) || rules.fresh.contains(&clause.rule);
    for stratum in strata {
        let changed = |&table: &TableId| !database[table].added.is_empty() || !database[table].removed.is_empty();
        if !stratum.tables.iter().any(changed) && !stratum.clauses.iter().any(fresh) {
            continue;
        }
        if stratum.ordered {
            ordered::complete(stratum, database)?;
        } else {
            overdelete(stratum, &fresh, database)?;
            for clause in stratum.clauses.iter_mut().filter(|clause| !fresh(clause)) {
                rederive(clause, database)?;
                follow_non_monotonic(clause, Action::Derive, database)?;
            }
            stratum.semi_naive(database, fresh)?;
            stratum.clauses.iter_mut().for_each(|clause| prepare(clause, database));
        }
    }
    Ok(())
}

fn overdelete(stratum: &mut Stratum, fresh: &impl Fn(&Clause) -> bool, database: &mut Database) -> Result<(), Error> {
    let mut kept: Vec<&mut Clause> = stratum.clauses.iter_mut().filter(|clause| !fresh(clause)).collect();
    for clause in &mut kept {
        follow_non_monotonic(clause, Action::Overdelete, database)?;
    }
    let mut followed = vec![0; stratum.tables.len()];
    loop {
        let mut deltas: FxHashMap<TableId, Vec<RowId>> = FxHashMap::default();
        for (&table, followed) in stratum.tables.iter().zip(&mut followed) {
            if let delta @ [_, ..] = &database[table].removed[*followed..] {
                *followed += delta.len();
                deltas.insert(table, delta.to_vec());
            }
        }
        if deltas.is_empty() {
            return Ok(());
        }
        for clause in &mut kept {
            for number in 0..clause.reads.len() {
                if let Some(delta) = deltas.get(&clause.reads[number].table).filter(|_| clause.reads[number].positive) {
                    clause.run(JoinStart::Read(number), delta, Action::Overdelete, database)?;
                }
            }
        }
    }
}

fn rederive(clause: &mut Clause, database: &mut Database) -> Result<(), Error> {
    let head = &database[clause.head];
    let missing: Vec<RowId> = head.removed.iter().copied().filter(|&id| !head.shows(View::Now, id)).collect();
    // If the head binds nothing that the body can look up, as in `p(x + 1) :- p(x)`, one forward pass over the body is
    // cheaper than a backward join for each missing fact.
    let forwards = missing.len() > 16 && clause.plan(JoinStart::Head, database).scans;
    clause.run(if forwards { JoinStart::Nothing } else { JoinStart::Head }, &missing, Action::Rederive, database)
}

/// Runs the rule for each binding whose negations or aggregates may have changed.
fn follow_non_monotonic(clause: &mut Clause, action: Action, database: &mut Database) -> Result<(), Error> {
    for number in 0..clause.reads.len() {
        let read = &clause.reads[number];
        let table = &database[read.table];
        let changes: [&[RowId]; 2] = match (&clause.rule.body[read.literal], action) {
            (Literal::Atom(_), _) => continue,
            (Literal::Not(_), Action::Overdelete) => [&table.added, &[]],
            (Literal::Not(_), _) => [&table.removed, &[]],
            _ => [&table.added, &table.removed],
        };
        let columns: Vec<usize> = (0..table.width).filter(|&column| read.terms[column] != Term::Any).collect();
        let mut groups = Table::new(columns.len());
        let mut key = vec![0; columns.len()];
        let mut ids = changes.concat();
        ids.retain(|&id| {
            key.iter_mut().zip(&columns).for_each(|(word, &column)| *word = table.row(id)[column]);
            groups.insert(&key).is_some()
        });
        clause.run(JoinStart::Read(number), &ids, action, database)?;
    }
    Ok(())
}

/// Builds the indexes that later epochs will need, so that a small change does not pay for them.
fn prepare(clause: &mut Clause, database: &mut Database) {
    for seed in (0..clause.reads.len()).map(JoinStart::Read).chain([JoinStart::Head]) {
        clause.plan(seed, database);
    }
}
