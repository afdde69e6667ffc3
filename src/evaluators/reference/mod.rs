//! The textbook evaluators. They are single-threaded, share one database and one join, and have no planning in common
//! with the dataflow.
//!
//! Every evaluator updates the tables in place. An algorithm that recomputes from scratch first removes every derived
//! fact. So, whatever the algorithm, the tables themselves record what changed and how to undo it.

mod borrowed;
pub mod bottom_up;
pub mod clause;
pub mod database;
mod dred;
mod join;
pub mod order;
pub mod ordered;
mod plan;
mod qsqr;
mod table;
pub mod tabling;
pub mod template;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::values::{Dictionary, Marks, Rows, Word};

use self::bottom_up::Stratum;
use self::clause::Clause;
use self::database::{Database, TableId};
use self::dred::RuleChanges;
use self::table::{Table, View};
use self::tabling::Tabling;
use self::template::Template;
use crate::Algorithm;
use crate::model::error::Error;
use crate::model::evaluator::{Budget, Delta, Evaluator, Executable, Outcome, Update};
use crate::model::ir::{Name, Rule};

/// An evaluator with no facts and no rules. `algorithm` is neither of the dataflows.
pub fn new(algorithm: Algorithm, dictionary: Arc<Dictionary>, budget: Budget) -> Box<dyn Evaluator> {
    assert!(!matches!(algorithm, Algorithm::Dataflow | Algorithm::Differential));
    let database = Database::new(dictionary, budget);
    Box::new(Reference { algorithm, database, executable: Arc::default(), strata: Vec::new(), reported: Vec::new() })
}

struct Reference {
    algorithm: Algorithm,
    database: Database,
    executable: Arc<Executable>,
    strata: Vec<Stratum>,
    reported: Vec<(Name, TableId)>,
}

impl Evaluator for Reference {
    fn apply(&mut self, update: Update) -> Result<Outcome, Error> {
        self.database.start_epoch();
        let old_executable = self.executable.clone();
        let old_reported = update.executable.is_some().then(|| self.reported.clone());
        let rules = update.executable.map(|executable| self.install(executable)).unwrap_or_default();
        for edit in update.edits {
            let table = self.database.table(&edit.relation, edit.rows.width);
            self.database[table].reserve(if edit.insert { edit.rows.len } else { 0 });
            edit.rows.iter().for_each(|row| self.database[table].set_base(row, edit.insert));
        }
        self.database.tables.iter_mut().for_each(Table::follow_base);

        let budget = self.database.budget.clone();
        if update.is_replay {
            self.database.budget = Budget { rounds: u64::MAX, facts: u64::MAX, guard: Arc::default() };
        }
        let stored = self.evaluate(rules);
        self.database.budget = budget;
        let outcome = stored.map(|stored| Outcome {
            deltas: self.deltas(old_reported.as_deref(), update.want_rows),
            stored,
            undefined: std::mem::take(&mut self.database.undefined),
            ..Outcome::default()
        });
        if outcome.is_err() && old_reported.is_some() {
            self.install(old_executable);
        }
        self.end_epoch(if outcome.is_ok() { View::Now } else { View::Before });
        outcome
    }

    fn read(&mut self, relation: &Name, arity: usize, filter: &[(usize, Word)]) -> Result<Rows, Error> {
        let table = self.database.table(relation, arity);
        let table = &self.database[table];
        let passes = |&id: &_| filter.iter().all(|&(column, word)| table.row(id)[column] == word);
        Ok(table.rows(table.ids(View::Now).filter(passes)))
    }

    fn read_base(&mut self, relation: &Name, arity: usize) -> Result<Rows, Error> {
        let table = self.database.table(relation, arity);
        let table = &self.database[table];
        Ok(table.rows(table.ids(View::Now).filter(|&id| table.is_base(id))))
    }

    fn marks(&mut self) -> Result<Marks, Error> {
        let mut marks = Marks::default();
        for table in &self.database.tables {
            table.ids(View::Now).for_each(|id| marks.mark(table.row(id)));
        }
        self.strata.iter().flat_map(|stratum| &stratum.clauses).for_each(|clause| clause.mark(&mut marks));
        Ok(marks)
    }
}

/// Computes all facts of a stratum that has none but its base facts.
fn complete(stratum: &mut Stratum, algorithm: Algorithm, database: &mut Database) -> Result<(), Error> {
    match algorithm {
        _ if stratum.ordered => ordered::complete(stratum, database),
        Algorithm::Naive => stratum.naive(database),
        _ => stratum.semi_naive(database, |_| true),
    }
}

impl Reference {
    /// Replaces the rules, and returns how they differ from the old ones. Rules that stay keep their plans.
    fn install(&mut self, executable: Arc<Executable>) -> RuleChanges {
        let rules_of = |stratum: &Stratum| FxHashSet::from_iter(stratum.rules().cloned());
        let ordered = self.strata.iter().filter(|stratum| stratum.ordered);
        let mut were_ordered: FxHashMap<_, _> =
            ordered.map(|stratum| (stratum.heads.clone(), rules_of(stratum))).collect();
        let clauses = self.strata.drain(..).flat_map(|stratum| stratum.clauses);
        let mut old: FxHashMap<Arc<Rule>, Clause> = clauses.map(|clause| (clause.rule.clone(), clause)).collect();
        let mut changes = RuleChanges::default();
        for rules in order::strata(&executable.rules) {
            let clause = |rule: Arc<Rule>| {
                let mut clause = old.remove(&rule).unwrap_or_else(|| {
                    changes.fresh.insert(rule.clone());
                    Clause::new(rule.clone(), rule.clone(), &mut self.database)
                });
                clause.source = rule;
                clause
            };
            self.strata.push(Stratum::new(rules.into_iter().map(clause).collect()));
        }
        changes.dropped = old.into_values().collect();
        for stratum in self.strata.iter().filter(|stratum| stratum.ordered) {
            if were_ordered.get(&stratum.heads) == Some(&rules_of(stratum)) {
                were_ordered.remove(&stratum.heads);
            }
        }
        changes.cleared = were_ordered.into_keys().flatten().collect();
        let reported =
            executable.reported.iter().map(|(name, &arity)| (name.clone(), self.database.table(name, arity)));
        self.reported = reported.collect();
        self.executable = executable;
        changes
    }

    /// Brings the reported relations up to date, and returns the number of facts held in all tables.
    fn evaluate(&mut self, rules: RuleChanges) -> Result<u64, Error> {
        let database = &mut self.database;
        if self.algorithm != Algorithm::Dred {
            database.tables.iter_mut().for_each(Table::remove_derived);
        }
        let mut answers = Vec::new();
        match self.algorithm {
            Algorithm::Dred => dred::update(&mut self.strata, rules, database)?,
            Algorithm::SemiNaive | Algorithm::Naive => {
                self.strata.iter_mut().try_for_each(|stratum| complete(stratum, self.algorithm, database))?
            }
            _ => answers = self.top_down()?,
        }
        let stored = self.database.tables.iter().map(|table| table.facts() as u64).sum();
        for (reported, table) in answers {
            let answers = std::mem::take(&mut self.database[table]);
            answers.ids(View::Now).for_each(|id| _ = self.database[reported].insert(answers.row(id)));
        }
        self.database.tables.iter_mut().for_each(Table::keep_net_change);
        Ok(stored)
    }

    /// Evaluates top-down. For each reported relation that it solves as a goal, it returns the relation's own table and
    /// the table of its answers.
    fn top_down(&mut self) -> Result<Vec<(TableId, TableId)>, Error> {
        let database = &mut self.database;
        let (whole, mut rules) = (bottom_up::up_to_ordered(&self.strata), self.executable.rules.clone());
        let mut completed = FxHashSet::default();
        for (stratum, _) in self.strata.iter_mut().zip(whole).filter(|(_, is_whole)| *is_whole) {
            complete(stratum, self.algorithm, database)?;
            completed.extend(stratum.rules().map(|rule| rule.head.relation.clone()));
        }
        rules.retain(|rule| !completed.contains(&rule.head.relation));
        let mut template = Template::new(&rules, self.algorithm == Algorithm::SubsumptiveTabling);
        let (relations, tables): (Vec<&Name>, Vec<TableId>) = self
            .reported
            .iter()
            .filter(|(name, _)| template.is_derived(name))
            .map(|(name, table)| (name, table))
            .unzip();
        let answers: Vec<TableId> = if self.algorithm == Algorithm::Qsqr {
            let roots: Vec<_> =
                relations.iter().map(|relation| template.adorn(relation, Vec::new(), database)).collect();
            qsqr::solve(&mut template, &roots, database)?;
            roots.iter().map(|&root| template.goals[root].answers).collect()
        } else {
            let mut tabling = Tabling::new(template);
            relations.iter().map(|relation| tabling.solve(relation, None, database)).collect::<Result<_, _>>()?
        };
        Ok(tables.into_iter().zip(answers).collect())
    }

    /// Returns the change of each reported relation. `old` is the list of reported relations before this epoch, if the
    /// list may have changed.
    fn deltas(&self, old: Option<&[(Name, TableId)]>, want_rows: bool) -> Vec<Delta> {
        let mut reported: FxHashMap<TableId, (&Name, bool, bool)> = FxHashMap::default();
        reported.extend(old.unwrap_or(&self.reported).iter().map(|(name, table)| (*table, (name, true, false))));
        self.reported.iter().for_each(|(name, table)| reported.entry(*table).or_insert((name, false, true)).2 = true);
        let delta = |(table, (relation, before, now)): (TableId, (&Name, bool, bool))| {
            let table = &self.database[table];
            let rows = |ids: &[_]| match want_rows {
                true => table.rows(ids.iter().copied()),
                false => Rows { len: ids.len(), ..Rows::new(table.width) },
            };
            let all = |view| rows(&table.ids(view).collect::<Vec<_>>());
            let (inserted, retracted) = match (before, now) {
                (true, true) => (rows(&table.added), rows(&table.removed)),
                (true, false) => (rows(&[]), all(View::Before)),
                (false, _) => (all(View::Now), rows(&[])),
            };
            (inserted.len + retracted.len > 0).then(|| Delta { relation: relation.clone(), inserted, retracted })
        };
        reported.into_iter().filter_map(delta).collect()
    }

    /// Ends the epoch by keeping the facts of `view`. Frees the tables that have no base facts and that the executable
    /// does not name.
    fn end_epoch(&mut self, view: View) {
        let mut named = vec![false; self.database.tables.len()];
        let reported = self.reported.iter().map(|(_, table)| table);
        self.strata.iter().flat_map(|stratum| &stratum.tables).chain(reported).for_each(|&table| named[table] = true);
        self.database.tables.iter_mut().for_each(|table| table.keep(view));
        self.database.retain(|id, table| named[id] || table.ids(View::Now).any(|row| table.is_base(row)));
        self.database.aggregates = FxHashMap::default();
    }
}
