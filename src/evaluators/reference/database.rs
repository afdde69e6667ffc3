//! The tables of an evaluator, and what an epoch has spent on them.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::guard::Ticker;
use tidelog_dataflows::values::{Dictionary, Fault, Word};
use tidelog_dataflows::{BYTES_PER_FACT, Stop};

use super::borrowed::Borrowed;
use super::table::{RowId, Table, View};
use crate::model::error::Error;
use crate::model::evaluator::{Budget, runaway, stopped_by};
use crate::model::ir::{Atom, Name, Rule};

pub type TableId = usize;

/// The limit on work, and the guard, are looked at after this much work.
const STRIDE: u64 = 64;

pub struct Database {
    pub dictionary: Arc<Dictionary>,
    pub budget: Budget,
    /// The most rows that the joins of an epoch may look at.
    pub most_work: u64,
    pub tables: Vec<Table>,
    pub borrowed: Borrowed,
    /// The match that first derived each row. Only proofs need this, so it is otherwise `None`.
    pub causes: Option<FxHashMap<(TableId, RowId), Cause>>,
    /// Cached results of aggregates. The key is the aggregate's address, whether it ran over the last epoch's facts,
    /// and the values of its group.
    pub(super) aggregates: FxHashMap<(usize, bool, Vec<Word>), Option<Word>>,
    /// The first failure of a functor in each rule.
    pub(super) undefined: Vec<(Arc<Rule>, String)>,
    ids: FxHashMap<(Name, usize), TableId>,
    free: Vec<TableId>,
    facts_added: u64,
    bytes_before: u64,
    work: u64,
    next_look: u64,
    ticker: Ticker,
}

/// The match of a rule's body by which a row was derived.
#[derive(Clone)]
pub struct Cause {
    pub rule: Arc<Rule>,
    /// The original rule: `rule` itself, or the rule that `rule` was made from.
    pub source: Arc<Rule>,
    /// The words of the variables of `rule`'s body, by number.
    pub frame: Box<[Word]>,
    /// How many rows had been derived before this one.
    pub time: usize,
}

impl Database {
    pub fn new(dictionary: Arc<Dictionary>, budget: Budget) -> Database {
        Database {
            bytes_before: dictionary.bytes_added(),
            dictionary,
            budget,
            most_work: u64::MAX,
            tables: Vec::new(),
            borrowed: Borrowed::default(),
            causes: None,
            aggregates: FxHashMap::default(),
            undefined: Vec::new(),
            ids: FxHashMap::default(),
            free: Vec::new(),
            facts_added: 0,
            work: 0,
            next_look: 0,
            ticker: Ticker::default(),
        }
    }

    /// Returns the table of a relation, and makes an empty one if there is none.
    pub fn table(&mut self, relation: &Name, arity: usize) -> TableId {
        *self.ids.entry((relation.clone(), arity)).or_insert_with(|| {
            let id = self.free.pop().unwrap_or(self.tables.len());
            self.tables.resize_with(self.tables.len().max(id + 1), Table::default);
            self.tables[id] = Table::new(arity);
            id
        })
    }

    pub fn table_of(&mut self, atom: &Atom) -> TableId {
        self.table(&atom.relation, atom.terms.len())
    }

    /// Frees the tables for which `keep` returns false.
    pub fn retain(&mut self, keep: impl Fn(TableId, &Table) -> bool) {
        for (_, id) in self.ids.extract_if(|_, &mut id| !keep(id, &self.tables[id])).collect::<Vec<_>>() {
            self.tables[id] = Table::default();
            self.free.push(id);
        }
    }

    pub fn cause(&self, table: TableId, row: &[Word]) -> Option<&Cause> {
        self.causes.as_ref()?.get(&(table, self.tables[table].find(row)?))
    }

    pub fn start_epoch(&mut self) {
        (self.facts_added, self.bytes_before) = (0, self.dictionary.bytes_added());
        (self.work, self.next_look) = (0, 0);
        self.undefined.clear();
    }

    /// Empties every table, and lets go of the borrowed ones. The plans of clauses stay valid.
    pub fn clear(&mut self) {
        self.tables.iter_mut().for_each(Table::clear);
        self.borrowed.give_back();
        self.aggregates = FxHashMap::default();
    }

    /// About how many facts a table has.
    pub fn size(&self, table: TableId) -> usize {
        self.borrowed.version(table).map_or(self.tables[table].end() as usize, |version| version.facts())
    }

    /// Counts rows that `rule` has looked at. Fails if they are too many, or if the guard says so.
    #[inline]
    pub fn spend(&mut self, rows: u64, rule: Option<&Rule>) -> Result<(), Error> {
        self.work += rows;
        if self.work < self.next_look { Ok(()) } else { self.look(rule) }
    }

    fn look(&mut self, rule: Option<&Rule>) -> Result<(), Error> {
        self.next_look = self.work + STRIDE;
        let verdict = match self.work > self.most_work {
            true => Err(Stop::Facts(self.most_work)),
            false if self.ticker.has_ticked() => self.budget.guard.check(),
            false => Ok(()),
        };
        verdict
            .map_err(|why| rule.map_or_else(|| stopped_by("the query", why.clone()), |rule| runaway(rule, why.clone())))
    }

    /// Adds a fact that `rule` derived, and counts it against the budget. Returns its id, or `None` if it was already
    /// there.
    #[inline]
    pub fn derive(&mut self, table: TableId, row: &[Word], rule: &Rule) -> Result<Option<RowId>, Error> {
        let id = self.tables[table].insert(row);
        if id.is_some_and(|id| !self.tables[table].shows(View::Before, id)) {
            self.facts_added += 1;
            self.check_size(rule)?;
        }
        Ok(id)
    }

    pub fn check_size(&self, rule: &Rule) -> Result<(), Error> {
        let most = self.budget.facts;
        if self.facts_added + (self.dictionary.bytes_added() - self.bytes_before) / BYTES_PER_FACT > most {
            return Err(runaway(rule, Stop::Facts(most)));
        }
        Ok(())
    }

    /// Fails if `round`, counted from 1, exceeds the budget. `rule` has derived a new fact in it, and is named in the
    /// error.
    pub fn check_round(&self, round: u64, rule: &Rule) -> Result<(), Error> {
        let most = self.budget.rounds;
        if round > most {
            return Err(runaway(rule, Stop::Rounds(most)));
        }
        Ok(())
    }

    /// Turns a functor's fault into a warning, or into the epoch's error.
    #[cold]
    pub fn report(&mut self, fault: Fault, rule: &Arc<Rule>, warn: bool) -> Result<(), Error> {
        match Stop::of(fault) {
            Ok(why) => return Err(runaway(rule, why)),
            Err(why) if warn && !self.undefined.iter().any(|(other, _)| Arc::ptr_eq(other, rule)) => {
                self.undefined.push((rule.clone(), why));
            }
            Err(_) => {}
        }
        Ok(())
    }
}

impl Index<TableId> for Database {
    type Output = Table;

    #[inline]
    fn index(&self, id: TableId) -> &Table {
        &self.tables[id]
    }
}

impl IndexMut<TableId> for Database {
    #[inline]
    fn index_mut(&mut self, id: TableId) -> &mut Table {
        &mut self.tables[id]
    }
}
