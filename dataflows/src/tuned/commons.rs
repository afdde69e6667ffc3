//! What the workers of one site share, and the work that any of them can do on it.
//!
//! The first worker of a site is its *leader*, and the others are *helpers*. Between steps the leader has the state to
//! itself. During a step all workers read it, and change only what has a lock of its own: the ledgers of stores, and
//! indexes that are catching up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::budget::Budget;
use super::crew::Crew;
use super::exchange::Exchange;
use super::join::{Job, Node, Outlet, Rule, Scratch, StepContext, Task};
use super::meter::{self, Meter};
use super::packet::Address;
use super::state::id_map::IdMap;
use super::state::store::{Store, Written};
use crate::Stop;
use crate::guard::Guard;
use crate::plan::{Id, Role};
use crate::report::Report;
use crate::tuning::Tuning;
use crate::values::{Dictionary, Fault, Rows};

/// A helper returns to timely at least this often, so that the progress messages sent to it do not pile up.
const LONGEST_HELP: Duration = Duration::from_millis(50);

/// With several sites, joins pause after this many ticks, so that the site learns if another has given up the epoch.
const LONGEST_DEAFNESS: u64 = 32;

/// The settings that stay fixed for the life of a dataflow. In a cluster, process 0 decides.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Settings {
    /// Whether facts or rules may change after the first epoch. If not, only commands may follow it.
    pub live: bool,
    pub max_rounds: u64,
    pub max_facts: u64,
    pub tuning: Tuning,
}

/// Base facts to insert or retract.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Edit {
    pub store: Id,
    pub insert: bool,
    pub rows: Rows,
}

#[derive(Default)]
pub struct State {
    pub stores: IdMap<Store>,
    pub rules: IdMap<Rule>,
    /// The jobs of the current step.
    pub jobs: Vec<Job>,
    pub step: u64,
}

impl State {
    /// Drops the indexes and sorted lists that may hold computed words.
    pub fn forget_computed(&mut self) {
        self.stores.iter_mut().for_each(|(_, store)| store.selections.drop_computed_indexes());
        let computes = |rule: &&mut Rule| !rule.record.conditions.is_empty();
        self.rules.iter_mut().map(|(_, rule)| rule).filter(computes).for_each(Rule::forget_orders);
    }
}

pub enum Work {
    Join(Task),
    /// Applies the edits of one store, in order. The flag says whether to log those that change anything, for an undo.
    Edit(Vec<Edit>, bool),
    /// Brings an index up to date. The fields are its store, its selection, and its number among the selection's
    /// indexes.
    CatchUp(Id, Id, usize),
}

/// What workers leave during a step for the leader to deal with.
#[derive(Default)]
pub struct Notes {
    /// The stores that may have new work, which the leader must schedule.
    pub woken: Vec<Id>,
    /// The nodes whose merged rows wait to be released, each with the number of its job.
    pub merged: Vec<(usize, Arc<Node>)>,
    /// The functors that failed, and the net growth in base facts.
    pub report: Report,
    /// The edits that changed anything, kept for an undo. The edits of one store are in order.
    pub effective: Vec<Edit>,
    /// The stores that have written to their journals.
    pub journaled: Vec<Id>,
}

pub struct Commons {
    pub(super) settings: Settings,
    pub(super) dictionary: Arc<Dictionary>,
    pub(super) state: RwLock<State>,
    pub(super) notes: Mutex<Notes>,
    pub(super) crew: Crew<Work>,
    pub(super) budget: Budget,
    pub meter: Meter,
    pub(super) exchange: Exchange,
    is_dismissed: AtomicBool,
}

impl Commons {
    /// Creates the shared state of site number `me` out of `sites`. Workers beyond the number of cores get no tasks,
    /// since they would only wait for each other.
    pub fn new(
        settings: Settings,
        dictionary: Arc<Dictionary>,
        guard: Arc<Guard>,
        (me, sites): (usize, usize),
        workers: usize,
    ) -> Commons {
        let cores = std::thread::available_parallelism().map_or(workers, usize::from);
        let meter = Meter::default();
        meter.reset(u64::MAX);
        Commons {
            dictionary,
            state: RwLock::default(),
            notes: Mutex::default(),
            crew: Crew::new(if settings.tuning.is_lowered { workers } else { workers.min(cores) } - 1),
            budget: Budget::new(&settings, guard),
            meter,
            exchange: Exchange::new(me, sites, settings.tuning.words_in_flight),
            is_dismissed: AtomicBool::new(false),
            settings,
        }
    }

    /// How many facts rules have added on this site in the current epoch.
    pub fn facts_added(&self) -> u64 {
        self.budget.facts_added()
    }

    /// Makes all workers drop the epoch in flight.
    pub fn abandon(&self) {
        self.budget.give_up();
        self.meter.allow(u64::MAX);
    }

    /// Makes all workers drop what they are doing, for good.
    pub fn dismiss(&self) {
        self.is_dismissed.store(true, SeqCst);
        self.abandon();
        self.crew.wake_all();
    }

    /// The main loop of a helper, whose `number` within its site is not 0. It takes tasks, and calls `step` now and
    /// then. It ends when the site is dismissed or `step` returns false.
    pub fn help(&self, number: usize, mut step: impl FnMut() -> bool) {
        let (mut scratch, mut pause) = (Scratch::default(), Duration::from_micros(50));
        let can_take = || !self.exchange.is_congested();
        while !self.is_dismissed.load(SeqCst) && step() {
            if number > self.crew.helpers() {
                self.crew.rest(pause);
            } else if self.crew.sleep(pause, can_take) {
                let start = Instant::now();
                while start.elapsed() < LONGEST_HELP && self.crew.poll(can_take) {
                    self.take_tasks(&self.state.read(), &mut scratch);
                }
                crate::values::drop_table_handle();
            }
            pause = LONGEST_HELP.min(2 * pause);
        }
    }

    /// Performs tasks until none is waiting, or until this site must pause for the other sites to catch up.
    pub(super) fn take_tasks(&self, state: &State, scratch: &mut Scratch) {
        while !self.must_pause()
            && let Some((work, _running)) = self.crew.take()
        {
            self.perform(work, state, scratch);
        }
    }

    pub(super) fn must_pause(&self) -> bool {
        let is_deaf = self.exchange.sites > 1 && self.budget.ticks.load(Relaxed) > LONGEST_DEAFNESS;
        (is_deaf || self.exchange.is_congested()) && !self.budget.is_stopped()
    }

    pub(super) fn with_context<T>(&self, state: &State, act: impl FnOnce(StepContext) -> T) -> T {
        let (State { stores, rules, jobs, step }, outlet) =
            (state, &Deliveries { commons: self, stores: &state.stores });
        act(StepContext {
            step: *step,
            jobs,
            rules,
            stores,
            dictionary: &self.dictionary,
            tuning: &self.settings.tuning,
            outlet,
        })
    }

    /// Does one piece of work, and returns about how many rows that involved.
    pub(super) fn perform(&self, work: Work, state: &State, scratch: &mut Scratch) -> u64 {
        match work {
            _ if self.budget.is_stopped() => 0,
            Work::Join(task) => self.with_context(state, |context| context.run(task, scratch)),
            Work::Edit(edits, is_logged) => {
                let mut rows = 0;
                for edit in edits {
                    let mut effective = Edit { rows: Rows::new(edit.rows.width), ..edit };
                    rows += edit.rows.len as u64;
                    let logged = is_logged.then_some(&mut effective.rows);
                    let changes = i64::from(state.stores[edit.store].edit(edit.rows, edit.insert, logged));
                    let notes = &mut *self.notes.lock();
                    *notes.report.base_growth.entry(edit.store).or_default() +=
                        if edit.insert { changes } else { -changes };
                    notes.effective.extend(Some(effective).filter(|edit| !edit.rows.is_empty()));
                }
                self.meter.spend(meter::FACT * rows);
                self.budget.poll(None);
                rows
            }
            Work::CatchUp(store, selection, number) => {
                let (store, selection) = (&state.stores[store], &state.stores[store].selections[selection]);
                let index = selection.indexes.iter().nth(number).expect("no index goes during a step");
                index.lists(|| (selection.members(&store.shown), store.table()), &self.dictionary, drop);
                0
            }
        }
    }

    /// Counts derivations of facts that this site owns. Returns how many rows, or groups of an aggregate, are new.
    pub(super) fn count(
        &self,
        Address { store: id, role, rule }: Address,
        batch: &Batch,
        stores: &IdMap<Store>,
    ) -> u32 {
        let store = &stores[id];
        if self.settings.live {
            self.write_journal(id, store, role, batch);
        }
        let (added, is_news) = match role {
            Role::Fact => store.derive(batch, Some(rule)),
            Role::Dominated => {
                store.note_dominated(batch);
                (0, false)
            }
            Role::Member | Role::Key => {
                let mut groups = store.groups.as_ref().expect("a store with an aggregator").lock();
                let before = groups.next_round();
                let added = groups.take(batch, role, &self.dictionary);
                (added, groups.next_round() != before)
            }
        };
        if is_news {
            self.notes.lock().woken.push(id);
        }
        if added > 0 {
            self.budget.count_facts(Some(rule), added.into());
        }
        added
    }

    fn write_journal(&self, id: Id, store: &Store, role: Role, batch: &Batch) {
        match store.write_journal(role, batch, &self.settings.tuning) {
            Written::First => self.notes.lock().journaled.push(id),
            Written::Further => {}
            Written::Overflow => {
                let notes = &mut *self.notes.lock();
                notes.journaled.push(id);
                notes.report.lost.insert(id);
            }
        }
    }

    pub(super) fn fail(&self, rule: Id, fault: Fault) {
        match Stop::of(fault) {
            Ok(why) => self.budget.stop(Some(rule), why),
            Err(reason) => self.notes.lock().report.note_undefined(rule, reason),
        }
    }
}

struct Deliveries<'a> {
    commons: &'a Commons,
    stores: &'a IdMap<Store>,
}

impl Outlet for Deliveries<'_> {
    fn derive(&self, rule: &Rule, batch: &Batch) -> u32 {
        let address = Address { store: rule.record.target, role: rule.record.role, rule: rule.id };
        let (split, mut added) = (self.stores[address.store].record.split, 0);
        if !self.is_stopped(rule.id) {
            self.commons
                .exchange
                .deal(address, split, batch, |own| added = self.commons.count(address, own, self.stores));
        }
        added
    }

    fn spend(&self, work: u64) {
        self.commons.meter.spend(work);
    }

    fn fail(&self, rule: Id, fault: Fault) {
        self.commons.fail(rule, fault);
    }

    fn is_stopped(&self, rule: Id) -> bool {
        self.commons.budget.check_values(Some(rule), &self.commons.dictionary);
        self.commons.budget.poll(Some(rule));
        self.commons.budget.is_stopped()
    }

    fn longest_range(&self) -> u64 {
        self.commons.budget.most_facts()
    }

    fn wants_work(&self) -> bool {
        self.commons.crew.wants_work()
    }

    fn is_congested(&self) -> bool {
        self.commons.must_pause()
    }

    fn enqueue(&self, task: Task) {
        self.commons.crew.add([Work::Join(task)]);
    }

    fn note_merged(&self, job: usize, node: Arc<Node>) {
        self.commons.notes.lock().merged.push((job, node));
    }
}
