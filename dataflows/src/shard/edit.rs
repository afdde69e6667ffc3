//! The start of an epoch: orders, then changes to the plan, then base facts.
//!
//! Every record is linear in what it reads, so adding one is a replay of the state as it stands with a plus, and removing
//! one is the same replay with a minus. What goes into a store or index that is itself removed is not replayed.

use rustc_hash::{FxHashMap, FxHashSet};

use super::group::Groups;
use super::index::Index;
use super::sink::CHUNK;
use super::store::Store;
use super::triangle::Triangle;
use super::{Post, Shard};
use crate::packet::{Address, Packet};
use crate::plan::{Id, Maker, Record, Route, Target};
use crate::report::{Order, Profile};
use crate::time::{Moment, tag};
use crate::values::{Marks, Rows, Word};

/// The input of one epoch for one worker.
#[derive(Default)]
pub struct Start {
    pub orders: Vec<Order>,
    pub plan: Vec<(Record, isize)>,
    pub facts: Vec<Packet>,
}

/// What an undo needs to know of the base facts of one epoch.
#[derive(Default)]
pub struct Log {
    epoch: Option<u64>,
    /// The edits that changed anything, in order, except those of new stores.
    effective: Vec<(Id, bool, Rows)>,
    new_stores: FxHashSet<Id>,
}

impl Shard {
    pub fn start(&mut self, epoch: u64, mut start: Start, post: &mut dyn Post) {
        let last = std::mem::replace(&mut self.edits, Log { epoch: Some(epoch), ..Log::default() });
        let undoes = start.orders.iter().any(|order| matches!(order, Order::Undo));
        let allowance = |order: &Order| match *order {
            Order::Undo | Order::Replay => Some(None),
            Order::Allow(facts) => Some(Some(facts)),
            _ => None,
        };
        self.targets.sink.shared.begin(epoch, start.orders.iter().filter_map(allowance).sum());
        self.targets.sink.now = Moment::default();
        self.clustered = None;
        if undoes {
            start.facts = self.undo(if last.epoch == Some(epoch - 1) { last } else { Log::default() });
        }
        start.orders.into_iter().for_each(|order| self.obey(order));
        differential_dataflow::consolidation::consolidate(&mut start.plan);
        self.targets.joins.orders_signs = self.targets.sink.live && start.plan.is_empty();
        if !start.plan.is_empty() {
            let (added, removed): (Vec<_>, Vec<_>) = start.plan.into_iter().partition(|(_, change)| *change > 0);
            let records = |changes: Vec<(Record, isize)>| changes.into_iter().map(|(record, _)| record).collect();
            self.change_plan(records(removed), records(added), post);
        }
        let mut inserted: FxHashMap<Id, usize> = FxHashMap::default();
        for (address, _, len) in start.facts.iter().flat_map(Packet::sections) {
            if let Address::BaseFacts { store, insert: true } = address {
                *inserted.entry(store).or_default() += len;
            }
        }
        inserted.into_iter().for_each(|(store, len)| self.targets.sink.stores[store].reserve(len));
        for packet in start.facts {
            packet.sections().for_each(|(address, words, len)| self.edit(address, words, len));
        }
    }

    fn edit(&mut self, address: Address, words: &[Word], len: usize) {
        let Address::BaseFacts { store: id, insert } = address else { unreachable!("only base facts come as input") };
        let sink = &mut self.targets.sink;
        let store = &mut sink.stores[id];
        let mut effective = (sink.live && !self.edits.new_stores.contains(&id)).then(|| Rows::new(store.record.arity));
        store.edit(words, len, insert, &mut sink.woken, effective.as_mut());
        self.edits.effective.extend(effective.map(|rows| (id, insert, rows)));
        sink.schedule_woken(id);
    }

    /// Starts afresh, and returns the base facts from before the logged epoch.
    fn undo(&mut self, log: Log) -> Vec<Packet> {
        let sink = &self.targets.sink;
        let mut old = std::mem::replace(self, Shard::new(sink.shared.clone(), sink.me, sink.peers));
        self.targets.list_rows = old.targets.list_rows;
        let stores = &mut old.targets.sink.stores;
        for (id, inserted, rows) in log.effective.into_iter().rev() {
            stores[id].flip_base(&rows, !inserted);
        }
        let old_stores = stores.iter().filter(|(id, _)| !log.new_stores.contains(id));
        let base =
            old_stores.map(|(id, store)| ((id, store.record), store.base_facts())).filter(|(_, rows)| !rows.is_empty());
        base.flat_map(|(store, rows)| Packet::of_base_facts(store, true, &rows, 1)).collect()
    }

    fn obey(&mut self, order: Order) {
        let sink = &mut self.targets.sink;
        match order {
            Order::ListRows(list) => self.targets.list_rows = list,
            Order::Undo | Order::Replay | Order::Allow(_) => {}
            Order::Read { store, filter } => {
                let store = &sink.stores[store];
                sink.report.read = Rows::new(store.record.arity);
                for (fact, _) in store.shown(0..store.rows()) {
                    if filter.iter().all(|&(column, word)| fact[column] == word) {
                        sink.report.read.push(fact.iter().copied());
                    }
                }
            }
            Order::ReadBase(store) => sink.report.read = sink.stores[store].base_facts(),
            Order::Mark => {
                let mut marks = Marks::default();
                for (_, store) in sink.stores.iter() {
                    store.shown(0..store.rows()).for_each(|(fact, _)| marks.mark(fact));
                }
                let private = self.targets.triangles.iter().flat_map(|(_, triangle)| triangle.indexes());
                let shared = self.targets.joins.indexes.iter().map(|(_, index)| index);
                shared.chain(private).for_each(|index| index.mark(&mut marks));
                self.targets.groups.iter().for_each(|(_, groups)| groups.mark(&mut marks));
                sink.report.marks = Some(marks);
                sink.shared.dictionary.forget_cache();
            }
            Order::Profile => {
                sink.report.profile = Some(Profile {
                    derivations: sink.derivations.iter().map(|(maker, count)| (*maker, *count)).collect(),
                    facts: sink.stores.iter().map(|(id, store)| (id, store.present)).collect(),
                    index_rows: self.targets.joins.indexes.iter().map(|(id, index)| (id, index.entries)).collect(),
                });
            }
        }
    }

    /// Both lists are sorted, so stores come before what refers to them, and steps before routes.
    fn change_plan(&mut self, removed: Vec<Record>, added: Vec<Record>, post: &mut dyn Post) {
        let live = self.targets.sink.live;
        for record in &added {
            let stores = &mut self.targets.sink.stores;
            match *record {
                Record::Store(id, store) => {
                    stores.insert(id, Store::new(store, live));
                    self.routers.insert(id, Default::default());
                    self.edits.new_stores.insert(id);
                }
                Record::Schedule(id, schedule) => {
                    (stores[id].stratum, stores[id].is_local) = (schedule.stratum, schedule.local);
                    if schedule.recursive {
                        stores[id].make_recursive();
                    }
                }
                _ => {}
            }
        }
        let store_id = |record: &Record| if let Record::Store(id, _) = record { Some(*id) } else { None };
        let gone: FxHashSet<Id> = removed.iter().filter_map(store_id).collect();
        for record in removed.into_iter().rev() {
            self.remove(record, &gone, post);
        }
        for record in added {
            let joins = &mut self.targets.joins;
            match record {
                Record::Store(..) | Record::Schedule(..) => {}
                Record::Index(id, index) => joins.indexes.insert(id, Index::new(index, live)),
                Record::Group(id, group) => self.targets.groups.insert(id, Groups::new(id, group)),
                Record::Triangle(id, triangle) => self.targets.triangles.insert(id, Triangle::new(id, triangle, live)),
                Record::Step(id, step) => joins.add_step(id, step, &mut self.targets.sink, post),
                Record::Route(id, route) => {
                    self.replay(id, &route, false, post);
                    self.routers[route.source][usize::from(route.timed)].add(id, &route);
                    self.routes.insert(id, route);
                }
            }
        }
        if !live {
            self.targets.joins.keep_only_what_is_needed(&self.targets.sink);
        }
    }

    fn remove(&mut self, record: Record, gone: &FxHashSet<Id>, post: &mut dyn Post) {
        let sink = &mut self.targets.sink;
        match record {
            Record::Route(id, route) => {
                if route.target == Target::Watch || matches!(route.target, Target::Store(to) if !gone.contains(&to)) {
                    self.replay(id, &route, true, post);
                }
                self.routers[route.source][usize::from(route.timed)].remove(id, &route);
                self.routes.remove(id);
                self.targets.sink.derivations.remove(&Maker::Route(id));
            }
            Record::Step(id, step) => self.targets.joins.remove_step(id, !gone.contains(&step.target), sink, post),
            Record::Group(id, group) => {
                let groups = self.targets.groups.remove(id);
                if !gone.contains(&group.target) {
                    groups.retract_all(sink, post);
                }
                sink.derivations.remove(&Maker::Group(id));
            }
            Record::Triangle(id, record) => {
                let mut triangle = self.targets.triangles.remove(id);
                if !gone.contains(&record.target) {
                    triangle.retract_all(sink, post);
                }
                sink.derivations.remove(&Maker::Triangle(id));
            }
            Record::Index(id, _) => drop(self.targets.joins.indexes.remove(id)),
            Record::Schedule(..) => {}
            Record::Store(id, _) => {
                sink.report.stored -= sink.stores.remove(id).present as i64;
                self.routers.remove(id);
            }
        }
    }

    fn replay(&mut self, id: Id, route: &Route, retracted: bool, post: &mut dyn Post) {
        let store = &self.targets.sink.stores[route.source];
        let (mut facts, end) = (Rows::new(store.record.arity + 1), store.rows());
        for start in (0..end).step_by(CHUNK) {
            facts.clear();
            let store = &self.targets.sink.stores[route.source];
            for (fact, round) in store.shown(start..end.min(start + CHUNK as u32)) {
                if route.constants.iter().all(|&(column, word)| fact[column] == word) {
                    facts.push(fact.iter().copied().chain([tag::new(if route.timed { round } else { 0 }, retracted)]));
                }
            }
            if !facts.is_empty() && !self.targets.sink.is_stopped() {
                self.targets.follow(id, route, &facts, post);
            }
        }
    }
}
