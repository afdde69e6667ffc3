//! One site's part of one relation. It does the job of differential dataflow's `distinct`, specialised to one epoch in
//! flight. The parent module lists the stages of a fact's life.
//!
//! A fact appears in the first round in which it has a derivation, and a derivation's round is later than those of its
//! premises. So no fact can keep itself alive through a cycle: when its first derivation goes, the fact loses that
//! round, which takes away the derivations that depended on it before their own rounds come up. Insertion and
//! retraction are the same count with opposite signs. Derivations are counted on arrival, and a fact is looked at when
//! its round is final.

mod undo;

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use parking_lot::{Mutex, RwLockReadGuard};

use self::undo::Journal;
pub use self::undo::Written;
use super::best::{Candidates, Shift};
use super::groups::{self, Groups};
use super::history::{self, History};
use super::ledger::{Counting, Ledger};
use super::selection::Selections;
use super::shown::{BASE, Shown};
use super::table::{ABSENT, Cell, SharedTable, Table};
use crate::plan::{self, Id, Mode, Schedule};
use crate::report::StoreCost;
use crate::tuned::batch::Batch;
use crate::tuned::time::{NEVER, Span};
use crate::values::{Marks, Rows, Word};

pub struct Store {
    pub record: plan::Store,
    pub schedule: Schedule,
    /// The rules that have this store as their target.
    pub writers: Vec<Id>,
    pub shown: Shown,
    pub selections: Selections,
    pub groups: Option<Mutex<Box<dyn Groups>>>,
    /// If it keeps only the best value of each key, all that its rules derive.
    pub candidates: Option<Box<Candidates>>,
    /// How often joins have met a dead row since the last repack.
    pub dead_rows_met: AtomicU64,
    counting: Counting,
    rows: SharedTable<Ledger>,
    /// In a store without marks, the base facts are the rows before this position.
    base_rows: AtomicU32,
    /// While the store is being computed afresh, this holds its facts of the last epoch.
    former: Option<Rows>,
    journal: Mutex<Journal>,
    /// The size of the store just before a plain run freed it.
    cost_when_freed: Option<StoreCost>,
}

fn counting_for(mode: &Mode, live: bool) -> Counting {
    match mode {
        Mode::Recursive if live => Counting::History,
        Mode::Ordered(Some(rule)) if rule.is_subsumptive || rule.numbering.is_some() || !rule.domains.is_empty() => {
            Counting::Count
        }
        Mode::Best(_) => Counting::Count,
        _ if live => Counting::Count,
        _ => Counting::Set,
    }
}

fn no_groups(record: plan::Store, live: bool) -> Option<Mutex<Box<dyn Groups>>> {
    record.grouping.map(|grouping| groups::new(record.arity, grouping, live).into())
}

impl Store {
    pub fn new(record: plan::Store, live: bool) -> Store {
        let counting = counting_for(&Mode::Once, live);
        Store {
            record,
            schedule: Schedule::default(),
            writers: Vec::new(),
            shown: Shown::new(live),
            selections: Selections::default(),
            groups: no_groups(record, live),
            candidates: None,
            dead_rows_met: AtomicU64::new(0),
            counting,
            rows: SharedTable::new(Table::new(record.arity, counting.words()), Ledger::default()),
            base_rows: AtomicU32::new(0),
            former: None,
            journal: Mutex::default(),
            cost_when_freed: None,
        }
    }

    /// Locks the table for reading. Drop the guard before deriving anything, since a derivation may have to grow the
    /// table.
    pub fn table(&self) -> RwLockReadGuard<'_, Table> {
        self.rows.read()
    }

    pub fn ledger(&mut self) -> &mut Ledger {
        self.rows.get_mut().1
    }

    pub fn is_ordered(&self) -> bool {
        matches!(self.schedule.mode, Mode::Ordered(_))
    }

    /// Makes a live store count its derivations by round, with all existing ones in round 0. Call it only between
    /// epochs.
    pub fn make_recursive(&mut self, live: bool) {
        if live && self.counting == Counting::Count {
            self.counting = Counting::History;
            let ((table, ledger), shown) = (self.rows.get_mut(), &self.shown);
            table.repack(Counting::History.words(), |old, new| {
                let [mark, history @ ..]: &[Cell; 1 + history::WORDS] = new.try_into().expect("a history");
                let is_fact = shown.round_of(old[0].get()) != NEVER;
                if is_fact {
                    mark.set(old[0].get());
                    History::new(history).change(0, old[1].get(), &mut ledger.overflow);
                }
                is_fact
            });
            self.note_repack();
        }
    }

    pub fn fill_new_selections(&mut self) {
        self.selections.fill_new(self.rows.get_mut().0);
    }

    /// Counts the derivations in `batch`. Returns how many rows are new, and whether the caller must add the store to
    /// the site's list of stores to schedule.
    pub fn derive(&self, batch: &Batch, rule: Option<Id>) -> (u32, bool) {
        if let Some(candidates) = &self.candidates {
            return candidates.derive(batch, rule);
        }
        let mut is_news = false;
        let added =
            self.rows.add((&batch.words, batch.len), self.counting != Counting::Set, |table, ledger, start, at| {
                ledger.count(self.counting, (table, &self.shown), batch, start, at);
                ledger.last_rule = rule;
                is_news |= !std::mem::replace(&mut ledger.is_listed, true);
            });
        (added, is_news)
    }

    /// Inserts or retracts base facts, and returns how many of `rows` changed anything. A store with counts also
    /// appends those rows to `effective`.
    pub fn edit(&self, rows: Rows, insert: bool, mut effective: Option<&mut Rows>) -> u32 {
        let span = if insert { Span::comes(0) } else { Span::goes(0) };
        if insert {
            self.rows.reserve(rows.len);
        }
        if self.counting == Counting::Set {
            let batch = Batch { width: rows.width, len: rows.len, words: rows.words, span, ..Batch::default() };
            let added = self.derive(&batch, None).0;
            self.base_rows.fetch_add(added, Relaxed);
            return added;
        }
        let mut changed = 0;
        let mut flip = |table: &Table, ledger: &mut Ledger, start: usize, positions: &[u32]| {
            for (at, &position) in positions.iter().enumerate().filter(|&(_, &position)| position != ABSENT) {
                let [mark] = table.state(position);
                if (mark.get() & BASE != 0) != insert {
                    mark.set(mark.get() ^ BASE);
                    changed += 1;
                    effective.iter_mut().for_each(|effective| effective.push_row(rows.row(start + at)));
                    ledger.count_one(self.counting, (table, &self.shown), position, span);
                }
            }
        };
        if insert {
            self.rows.add((&rows.words, rows.len), true, flip);
        } else {
            let (mut ledger, table, mut positions) = (self.rows.notes().lock(), self.table(), vec![0; rows.len]);
            table.find(&rows.words, &mut positions);
            flip(&table, &mut ledger, 0, &positions);
        }
        changed
    }

    /// Notes facts to be removed by [`Store::drop_dominated`].
    pub fn note_dominated(&self, batch: &Batch) {
        let mut positions = vec![0; batch.len];
        self.table().find(&batch.words, &mut positions);
        self.rows.notes().lock().dominated.append(&mut positions);
    }

    pub fn drop_dominated(&mut self) {
        let (table, ledger) = self.rows.get_mut();
        ledger.dominated.drain(..).for_each(|position| self.shown.erase(table, position));
    }

    /// Looks at the woken and the new rows once `round` is final, and shows what changed.
    pub fn show(&mut self, round: u32) {
        let (table, ledger) = self.rows.get_mut();
        let (woken, shown) = (ledger.take(round), &mut self.shown);
        shown.learn(table);
        if self.counting != Counting::Set {
            let fresh = shown.fresh();
            for at in 0..woken.len() + fresh.len() {
                let position = woken.get(at).copied().unwrap_or_else(|| fresh.start + (at - woken.len()) as u32);
                woken.get(at + 16).inspect(|&&ahead| table.prefetch(ahead));
                let first = match self.counting {
                    Counting::History => {
                        let [_, history @ ..]: &[Cell; 1 + history::WORDS] = table.state(position);
                        History::new(history).first(&ledger.overflow)
                    }
                    _ if table.state::<2>(position)[1].get() == 0 => NEVER,
                    _ => round,
                };
                let mut from = shown.round(table, position);
                if first == round && from > round {
                    shown.set(table, position, round);
                } else if first > round {
                    if from == round {
                        from = shown.fall_back(table, position, first);
                        shown.set(table, position, from);
                    }
                    if first < from {
                        ledger.wake(first, position, shown);
                    }
                }
            }
        }
        self.selections.apply_change(table, shown);
    }

    /// Admits one wave of an ordered stratum. `pick` gets the positions of the new rows, and returns the positions to
    /// show as facts of `round`. It may add rows of its own to the table.
    pub fn admit(&mut self, round: u32, pick: impl FnOnce(&mut Table, Vec<u32>) -> Vec<u32>) {
        let (table, ledger) = self.rows.get_mut();
        ledger.take(round);
        let picked = pick(table, Vec::from_iter(self.shown.known()..table.len()));
        self.shown.learn(table);
        if self.counting != Counting::Set {
            picked.into_iter().for_each(|position| self.shown.set(table, position, round));
        }
        self.selections.apply_change(table, &self.shown);
    }

    /// Shows and withdraws the facts that the store's candidates have chosen.
    pub fn shift(&mut self, Shift { rows, rounds }: &Shift) {
        let mut positions = Vec::with_capacity(rows.len);
        self.rows.add((&rows.words, rows.len), true, |_, _, _, found| positions.extend_from_slice(found));
        let table = self.rows.get_mut().0;
        self.shown.learn(table);
        positions.into_iter().zip(rounds).for_each(|(position, &round)| self.shown.set(table, position, round));
        self.selections.apply_change(table, &self.shown);
    }

    /// Stops showing the change, once the readers have joined it.
    pub fn forget_change(&mut self) {
        self.shown.forget_change(self.rows.get_mut().0);
        self.selections.forget_change();
    }

    /// Forgets all but the base facts, so that the store can be computed afresh as its schedule says.
    pub fn restart(&mut self, live: bool) {
        let former = (self.shown.present() > 0).then(|| self.facts(&[]));
        self.start_from(self.base_facts(), live);
        self.former = former;
    }

    fn start_from(&mut self, base: Rows, live: bool) {
        (self.former, self.journal) = Default::default();
        self.counting = counting_for(&self.schedule.mode, live);
        self.rows = SharedTable::new(Table::new(self.record.arity, self.counting.words()), Ledger::default());
        self.shown = Shown::new(self.counting != Counting::Set);
        self.selections.start_over();
        self.groups = no_groups(self.record, live);
        self.candidates = match &self.schedule.mode {
            Mode::Best(best) => Some(Box::new(Candidates::new(self.record.arity, best.clone()))),
            _ => None,
        };
        self.edit(base, true, None);
    }

    /// Shows the net changes of the epoch, once nothing more is derived.
    pub fn close(&mut self) {
        let (table, ledger) = self.rows.get_mut();
        // An ordered stratum that stops at its size limit leaves candidates behind, which are dropped here.
        while let Some(round) = ledger.next_round() {
            ledger.take(round);
        }
        match self.former.take() {
            None => self.shown.close(table),
            Some(former) => {
                let positions = Vec::from_iter(former.iter().map(|fact| table.find_or_add(fact)));
                let mut was_fact = vec![false; table.len() as usize];
                positions.into_iter().for_each(|position| was_fact[position as usize] = true);
                self.shown.learn(table);
                self.shown.close_afresh(table, &was_fact);
            }
        }
        self.selections.apply_change(table, &self.shown);
    }

    /// The inserted and the retracted facts of the epoch, for a closed store. Unless `listed`, they are only counted.
    pub fn changes(&self, listed: bool) -> [Rows; 2] {
        let (table, mut changes) = (self.table(), [(); 2].map(|()| Rows::new(self.record.arity)));
        if !listed && self.shown.only_grew() {
            changes[0].len = self.shown.fresh().len();
            return changes;
        }
        for position in self.shown.moved().iter().copied().chain(self.shown.fresh()) {
            let span = self.shown.span(&table, position, false);
            if span.is_change() {
                let rows = &mut changes[usize::from(span.now == NEVER)];
                rows.words.extend(table.row(position).filter(|_| listed));
                rows.len += 1;
            }
        }
        changes
    }

    /// Ends the epoch, and returns whether it repacked the table. It repacks if more than `tolerated` rows are dead,
    /// and they either outnumber the facts or have been met by joins often enough.
    pub fn end_epoch(&mut self, tolerated: usize) -> bool {
        let table = self.rows.get_mut().0;
        self.shown.end_epoch(table);
        self.selections.forget_change();
        let met = *self.dead_rows_met.get_mut();
        self.repack_if(|dead, alive| dead > tolerated as u64 && (dead > alive || met > 32 * (alive + dead)))
    }

    /// Drops the dead rows if `is_due` says so, given their number and that of the facts. Returns whether it did. Call
    /// it only between epochs.
    pub fn repack_if(&mut self, is_due: impl FnOnce(u64, u64) -> bool) -> bool {
        let table = self.rows.get_mut().0;
        let (alive, dead) = (u64::from(self.shown.present()), u64::from(table.len() - self.shown.present()));
        // An ordered store needs its dead rows to tell whether a change of its inputs affects it. It drops them when it
        // is computed afresh.
        let repacks = !matches!(self.schedule.mode, Mode::Ordered(_)) && is_due(dead, alive);
        if repacks && self.counting != Counting::Set {
            table.repack(self.counting.words(), |old, new| {
                let is_fact = self.shown.round_of(old[0].get()) != NEVER;
                new.iter().zip(old).filter(|_| is_fact).for_each(|(new, old)| new.set(old.get()));
                is_fact
            });
            self.note_repack();
        }
        repacks
    }

    fn note_repack(&mut self) {
        self.dead_rows_met.store(0, Relaxed);
        self.shown.note_repack();
        self.selections.start_over();
        self.selections.apply_change(self.rows.get_mut().0, &self.shown);
    }

    /// Frees the store's memory in a plain run, once no rule will read it again. The rows stay if `keeps_facts`, or if
    /// `base_rows` counts any base facts.
    pub fn free(&mut self, keeps_facts: bool) {
        self.cost_when_freed = Some(self.cost());
        (self.selections, self.groups, self.candidates) = Default::default();
        let table = self.rows.get_mut().0;
        if keeps_facts || *self.base_rows.get_mut() > 0 {
            table.drop_slots()
        } else {
            *table = Table::new(self.record.arity, 0)
        }
    }

    /// The facts that have the given words in the given columns.
    pub fn facts(&self, filter: &[(usize, Word)]) -> Rows {
        let (table, mut facts) = (self.table(), Rows::new(self.record.arity));
        facts.words.reserve_exact(if filter.is_empty() { self.shown.present() as usize * facts.width } else { 0 });
        for position in 0..table.len() {
            let fits = filter.iter().all(|&(column, word)| table.column(column)(position) == word);
            if fits && self.shown.round(&table, position) != NEVER {
                facts.push(table.row(position));
            }
        }
        facts
    }

    /// The facts that the store held when this epoch began. It can be called at any point before the epoch ends.
    pub fn facts_of_last_epoch(&self) -> Rows {
        self.former.clone().unwrap_or_else(|| {
            let (table, mut facts) = (self.table(), Rows::new(self.record.arity));
            let positions = (0..table.len()).filter(|&position| self.shown.was_fact(&table, position));
            positions.for_each(|position| facts.push(table.row(position)));
            facts
        })
    }

    pub fn base_facts(&self) -> Rows {
        let (table, mut rows) = (self.table(), Rows::new(self.record.arity));
        let is_base = |&position: &u32| match self.counting {
            Counting::Set => position < self.base_rows.load(Relaxed),
            _ => table.state::<1>(position)[0].get() & BASE != 0,
        };
        (0..table.len()).filter(is_base).for_each(|position| rows.push(table.row(position)));
        rows
    }

    /// Marks the store's words before a sweep. The words of dead rows are marked too, since an index may yet be built
    /// over them.
    pub fn mark(&mut self, marks: &mut Marks) {
        let table = self.rows.get_mut().0;
        (0..table.len()).flat_map(|position| table.row(position)).for_each(|word| marks.mark(&[word]));
        self.groups.iter_mut().for_each(|groups| groups.get_mut().mark(marks));
        self.candidates.iter_mut().for_each(|candidates| candidates.mark(marks));
    }

    pub fn cost(&mut self) -> StoreCost {
        self.cost_when_freed.unwrap_or_else(|| {
            let (table, ledger) = self.rows.get_mut();
            let groups = self.groups.as_mut().map_or(0, |groups| groups.get_mut().bytes());
            let candidates = self.candidates.as_ref().map_or(0, |candidates| candidates.bytes());
            let bytes = (table.bytes() + ledger.overflow.bytes() + groups + candidates) as u64;
            StoreCost { facts: self.shown.present().into(), bytes, ..self.selections.cost() }
        })
    }
}
