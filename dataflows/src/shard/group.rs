//! Aggregation. A member updates its group's accumulator on arrival, and the result is derived once the round is final.
//!
//! Inside a recursion the members of a group are derived from its key by a chain of fixed length, so they all appear in
//! one round. That round is part of the group's identity, and a key that moves between rounds is one group leaving and
//! another coming.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Post;
use super::sink::{Sink, Task};
use crate::plan::{self, Id, Maker};
use crate::time::{Moment, tag};
use crate::values::{Accumulator, Marks, Rows, Word};

/// The columns of the key, then the round.
type Key = SmallVec<[Word; 4]>;

struct State {
    accumulator: Accumulator,
    keys: i64,
    result: Option<Word>,
    dirty: bool,
}

pub struct Groups {
    id: Id,
    pub record: plan::Group,
    states: FxHashMap<Key, State>,
    dirty: BTreeMap<Moment, Vec<Key>>,
}

impl Groups {
    pub fn new(id: Id, record: plan::Group) -> Groups {
        Groups { id, record, states: FxHashMap::default(), dirty: BTreeMap::new() }
    }

    /// Takes rows of a key and a member, or of a key alone.
    pub fn arrive(&mut self, words: &[Word], len: usize, are_members: bool, sink: &mut Sink) {
        if sink.is_stopped() {
            return;
        }
        let plan::Group { key, aggregator, target, timed, delay } = self.record;
        let stride = key + usize::from(are_members) + usize::from(sink.live);
        let stratum = sink.stores[target].stratum;
        for row in (0..len).map(|at| &words[at * stride..][..stride]) {
            let tag = if sink.live { row[stride - 1] } else { tag::new(sink.now.round, false) };
            let round = if timed { tag::round(tag) + if are_members { 0 } else { delay } } else { 0 };
            let identity: Key = row[..key].iter().copied().chain([round]).collect();
            let fresh = || State { accumulator: Accumulator::new(aggregator), keys: 0, result: None, dirty: false };
            let state = self.states.entry(identity.clone()).or_insert_with(fresh);
            let change = if tag::is_retracted(tag) { -1 } else { 1 };
            if are_members {
                state.accumulator.update(&sink.shared.dictionary.value(row[key]), change);
            } else {
                state.keys += change;
            }
            if !std::mem::replace(&mut state.dirty, true) {
                let moment =
                    if timed { Moment { stratum, round: round + 1 } } else { Moment { stratum: stratum - 1, round } };
                let schedule = || {
                    sink.schedule(moment, Task::Aggregate(self.id));
                    Vec::new()
                };
                self.dirty.entry(moment).or_insert_with(schedule).push(identity);
            }
        }
    }

    pub fn settle(&mut self, sink: &mut Sink, post: &mut dyn Post) {
        let mut out = Rows::new(self.record.key + 1 + usize::from(sink.live));
        for identity in self.dirty.remove(&sink.now).unwrap_or_default() {
            let state = self.states.get_mut(&identity).expect("a dirty group");
            let exists = state.keys > 0 || !state.accumulator.is_empty();
            let result = if exists { state.accumulator.result() } else { Ok(None) };
            let result = result.map_err(|fault| sink.fault(Maker::Group(self.id), fault, false)).ok().flatten();
            let result = result.map(|value| sink.shared.dictionary.word(&value));
            let before = std::mem::replace(&mut state.result, result);
            state.dirty = false;
            if !exists {
                self.states.remove(&identity);
            }
            if before != result {
                self.emit(&identity, before, true, &mut out);
                self.emit(&identity, result, false, &mut out);
            }
        }
        sink.derive(self.record.target, Maker::Group(self.id), &out.words, out.len, post);
    }

    pub fn retract_all(&self, sink: &mut Sink, post: &mut dyn Post) {
        let mut out = Rows::new(self.record.key + 2);
        self.states.iter().for_each(|(identity, state)| self.emit(identity, state.result, true, &mut out));
        sink.derive(self.record.target, Maker::Group(self.id), &out.words, out.len, post);
    }

    pub fn mark(&self, marks: &mut Marks) {
        self.states.keys().for_each(|identity| marks.mark(&identity[..self.record.key]));
    }

    fn emit(&self, identity: &[Word], result: Option<Word>, retracted: bool, out: &mut Rows) {
        if let Some(result) = result {
            let (key, round) = (&identity[..self.record.key], identity[self.record.key]);
            let tag = tag::new(if self.record.timed { round + 2 } else { 0 }, retracted);
            out.push(key.iter().copied().chain([result, tag]).take(out.width));
        }
    }
}
