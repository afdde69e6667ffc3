//! Naive and semi-naive evaluation of one stratum, given that the lower ones are final.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::clause::{Action, Clause, JoinStart};
use super::database::{Database, TableId};
use super::table::ALL;
use crate::model::error::Error;
use crate::model::ir::Rule;

/// The rules of one recursive component.
pub struct Stratum {
    pub clauses: Vec<Clause>,
    pub heads: Vec<TableId>,
    /// The heads, and all tables that the rules read.
    pub tables: Vec<TableId>,
    pub recursive: bool,
    /// Whether any rule has an effect or a running aggregate. Only [`super::ordered`] may evaluate such a stratum.
    pub ordered: bool,
}

/// For each stratum, whether it is ordered or an ordered stratum depends on it. Every engine computes those strata in
/// full, even a top-down one.
pub fn up_to_ordered(strata: &[Stratum]) -> Vec<bool> {
    let (mut marks, mut read) = (vec![false; strata.len()], FxHashSet::<TableId>::default());
    for (mark, stratum) in marks.iter_mut().zip(strata).rev() {
        *mark = stratum.ordered || stratum.heads.iter().any(|head| read.contains(head));
        if *mark {
            read.extend(&stratum.tables);
        }
    }
    marks
}

impl Stratum {
    pub fn new(clauses: Vec<Clause>) -> Stratum {
        let distinct = |mut tables: Vec<TableId>| {
            tables.sort_unstable();
            tables.dedup();
            tables
        };
        let heads = distinct(clauses.iter().map(|clause| clause.head).collect());
        let reads: Vec<TableId> = clauses.iter().flat_map(|clause| &clause.reads).map(|read| read.table).collect();
        let recursive = reads.iter().any(|table| heads.binary_search(table).is_ok());
        let ordered = clauses.iter().any(|clause| clause.rule.needs_whole_recursion());
        Stratum { tables: distinct([&heads[..], &reads].concat()), clauses, heads, recursive, ordered }
    }

    pub fn rules(&self) -> impl Iterator<Item = &Arc<Rule>> {
        self.clauses.iter().map(|clause| &clause.source)
    }

    /// Naive evaluation: every round applies every rule to all facts.
    pub fn naive(&mut self, database: &mut Database) -> Result<(), Error> {
        self.fixpoint(database, |clause, _, database| clause.run(JoinStart::Nothing, &[], Action::Derive, database))
    }

    /// Semi-naive evaluation: a round finds only the matches that use a fact from the round before. It finds each match
    /// once, from the first atom that uses such a fact. In the first round, every fact that the epoch has added counts
    /// as new, and the rules for which `fresh` is true are applied to all facts.
    pub fn semi_naive(&mut self, database: &mut Database, fresh: impl Fn(&Clause) -> bool) -> Result<(), Error> {
        self.fixpoint(database, |clause, round, database| {
            if round == 1 && fresh(clause) {
                return clause.run(JoinStart::Nothing, &[], Action::Derive, database);
            }
            for number in 0..clause.reads.len() {
                let read = &clause.reads[number];
                let table = &database[read.table];
                if read.positive {
                    let delta = table.added[table.stable..table.recent].to_vec();
                    clause.run(JoinStart::Read(number), &delta, Action::Derive, database)?;
                }
            }
            Ok(())
        })
    }

    fn fixpoint(
        &mut self,
        database: &mut Database,
        mut apply: impl FnMut(&mut Clause, u64, &mut Database) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.tables.iter().for_each(|&table| database[table].recent = 0);
        for round in 1.. {
            for &table in &self.tables {
                let table = &mut database[table];
                (table.stable, table.recent) = (table.recent, table.added.len());
            }
            let mut grew = false;
            for clause in &mut self.clauses {
                let before = database[clause.head].added.len();
                apply(clause, round, database)?;
                if self.recursive && database[clause.head].added.len() > before {
                    database.check_round(round, &clause.source)?;
                    grew = true;
                }
            }
            if !grew {
                break;
            }
        }
        self.tables.iter().for_each(|&table| (database[table].stable, database[table].recent) = (ALL, ALL));
        self.heads.iter().for_each(|&table| database[table].keep_net_change());
        Ok(())
    }
}
