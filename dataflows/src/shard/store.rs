//! One worker's part of one relation: `distinct`, specialised to one epoch in flight.
//!
//! A fact appears in the first round in which it has a derivation, and a derivation's round is later than those of its
//! premises. So no fact can keep itself alive through a cycle: when its first derivation goes, it is retracted in that
//! round, which takes away all that leaned on it before their rounds come up. Insertion and retraction are the same
//! count with opposite signs. Derivations are counted on arrival, and only a fact whose first round may have moved is
//! woken, to be looked at when that round is final.

use super::history::{self, Histories, NEVER};
use super::table::{ABSENT, BATCH, Table, Width, is_sparse, with_width};
use crate::plan::{self, Maker, Split};
use crate::time::tag;
use crate::values::{Rows, Word};

const BASE: Word = 1;
/// Without a history: routes have seen the fact. With one: it went in this epoch, and has not come back yet.
const MARKED: Word = 2;

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    /// Nothing will be retracted, so rows have no state.
    Set,
    /// All derivations are of round 0. The state is flags and a count.
    Count,
    History,
}

impl Layout {
    fn round_shown(self, state: &[Word]) -> u32 {
        match self {
            Layout::Count if state[0] & MARKED != 0 => 0,
            Layout::History => history::shown(state),
            _ => NEVER,
        }
    }
}

/// Rows with tags, for the two kinds of route.
#[derive(Default)]
pub struct Events {
    pub timed: Rows,
    pub net: Rows,
    pub wants_timed: bool,
}

pub struct Store {
    pub record: plan::Store,
    pub stratum: u32,
    pub is_local: bool,
    /// What last derived into it: the one to blame if it never settles.
    pub last_maker: Option<Maker>,
    /// The facts that routes have seen.
    pub present: u64,
    layout: Layout,
    table: Table,
    histories: Histories,
    /// Facts that were marked as gone at some point of this epoch.
    lost: Vec<u32>,
    /// Whether any row has died in this epoch.
    has_losses: bool,
}

impl Store {
    pub fn new(record: plan::Store, live: bool) -> Store {
        let (layout, state) = if live { (Layout::Count, 2) } else { (Layout::Set, 0) };
        let table = Table::new(record.arity, state);
        let histories = Histories::default();
        Store {
            record,
            stratum: 0,
            is_local: false,
            last_maker: None,
            present: 0,
            layout,
            table,
            histories,
            lost: Vec::new(),
            has_losses: false,
        }
    }

    /// Rows held, whether present or not.
    pub fn rows(&self) -> u32 {
        self.table.len()
    }

    pub fn reserve(&mut self, more: usize) {
        self.table.reserve(more);
    }

    /// Only between epochs.
    pub fn make_recursive(&mut self) {
        if self.layout == Layout::Count {
            self.layout = Layout::History;
            self.table.repack(history::WORDS, |_, old, new| {
                let (new, is_present): (&mut history::State, _) = (new.try_into().expect("a history"), old[1] != 0);
                if is_present {
                    new[0] = old[0] & BASE;
                    self.histories.add_many(new, 0, old[1]);
                    history::set_shown(new, 0);
                }
                is_present
            });
        }
    }

    /// Counts `len` derivations, and lists the facts to wake with their rounds. Untagged rows get `round`.
    pub fn derive(&mut self, words: &[Word], len: usize, round: u32, woken: &mut Vec<(u32, u32)>) {
        let arity = self.record.arity;
        let stride = arity + usize::from(self.layout != Layout::Set);
        let mut positions = [0; BATCH];
        for start in (0..len).step_by(BATCH) {
            let (words, positions) = (&words[start * stride..], &mut positions[..BATCH.min(len - start)]);
            let end = self.table.len();
            self.table.find_or_add(words, stride, positions);
            let tagged = positions.iter().enumerate().map(|(at, &position)| (position, words[at * stride + arity]));
            match self.layout {
                Layout::Set => woken.extend((end..self.table.len()).map(|position| (round, position))),
                Layout::Count => tagged.for_each(|(position, tag)| self.count(position, tag, woken)),
                Layout::History => tagged.for_each(|(position, tag)| self.count_in_history(position, tag, woken)),
            }
        }
    }

    /// Inserts or retracts base facts, which have no tags, and adds those that changed anything to `effective`.
    pub fn edit(
        &mut self,
        words: &[Word],
        len: usize,
        insert: bool,
        woken: &mut Vec<(u32, u32)>,
        mut effective: Option<&mut Rows>,
    ) {
        let arity = self.record.arity;
        if self.layout == Layout::Set {
            return self.derive(words, len, 0, woken);
        }
        let mut positions = [0; BATCH];
        for start in (0..len).step_by(BATCH) {
            let (words, positions) = (&words[start * arity..], &mut positions[..BATCH.min(len - start)]);
            if insert {
                self.table.find_or_add(words, arity, positions);
            } else {
                self.table.find(words, arity, positions);
            }
            for (at, &position) in positions.iter().enumerate().filter(|&(_, &position)| position != ABSENT) {
                let [flags] = self.table.state_mut(position);
                if (*flags & BASE != 0) != insert {
                    *flags ^= BASE;
                    if let Some(effective) = &mut effective {
                        effective.push(words[at * arity..][..arity].iter().copied());
                    }
                    match self.layout {
                        Layout::Count => self.count(position, tag::new(0, !insert), woken),
                        _ => self.count_in_history(position, tag::new(0, !insert), woken),
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn count(&mut self, position: u32, tag: Word, woken: &mut Vec<(u32, u32)>) {
        let [flags, count] = self.table.state_mut(position);
        *count = count.wrapping_add(if tag::is_retracted(tag) { u32::MAX } else { 1 });
        if *count == u32::from(*flags & MARKED == 0) {
            woken.push((0, position));
        }
    }

    #[inline(always)]
    fn count_in_history(&mut self, position: u32, tag: Word, woken: &mut Vec<(u32, u32)>) {
        let (state, round) = (self.table.state_mut(position), tag::round(tag));
        let wake = match tag::is_retracted(tag) {
            false => self.histories.add(state, round),
            true => self.histories.remove(state, round),
        };
        if wake {
            woken.push((round, position));
        }
    }

    /// Looks at woken facts once `round` is final, and says what changed. Waking a fact needlessly is harmless.
    pub fn announce(&mut self, round: u32, positions: &[u32], events: &mut Events, woken: &mut Vec<(u32, u32)>) {
        with_width!(self.record.arity, |arity| for (at, &position) in positions.iter().enumerate() {
            if let Some(&ahead) = positions.get(at + 16) {
                self.table.prefetch(ahead);
            }
            match self.layout {
                Layout::Set => {
                    events.net.push_row(&self.table.row(position)[..arity.get()]);
                    self.present += 1;
                }
                Layout::Count => self.announce_count(arity, position, events),
                Layout::History => self.announce_history(arity, round, position, events, woken),
            }
        })
    }

    #[inline(always)]
    fn announce_count(&mut self, arity: impl Width, position: u32, events: &mut Events) {
        let [flags, count] = self.table.state_mut(position);
        let present = *count != 0;
        if present != (*flags & MARKED != 0) {
            *flags ^= MARKED;
            self.emit(arity, position, tag::new(0, !present), &mut events.net);
            self.present = if present { self.present + 1 } else { self.present - 1 };
        }
        self.has_losses |= !present;
    }

    #[inline(always)]
    fn announce_history(
        &mut self,
        arity: impl Width,
        round: u32,
        position: u32,
        events: &mut Events,
        woken: &mut Vec<(u32, u32)>,
    ) {
        let state = self.table.state_mut(position);
        let (first, mut shown) = (self.histories.first(state), history::shown(state));
        if first == round && shown > round {
            let returns = state[0] & MARKED != 0;
            state[0] &= !MARKED;
            history::set_shown(state, round);
            if events.wants_timed {
                self.emit(arity, position, tag::new(round, false), &mut events.timed);
                if shown != NEVER {
                    self.emit(arity, position, tag::new(shown, true), &mut events.timed);
                }
            }
            if shown == NEVER && !returns {
                self.emit(arity, position, tag::new(0, false), &mut events.net);
                self.present += 1;
            }
        } else if first > round {
            if shown == round {
                shown = NEVER;
                state[0] |= MARKED;
                history::set_shown(state, NEVER);
                self.lost.push(position);
                if events.wants_timed {
                    self.emit(arity, position, tag::new(round, true), &mut events.timed);
                }
            }
            if first < shown {
                woken.push((first, position));
            }
            self.has_losses |= shown == NEVER;
        }
    }

    #[inline(always)]
    fn emit(&self, arity: impl Width, position: u32, tag: Word, rows: &mut Rows) {
        rows.push_row(&self.table.row(position)[..arity.get()]);
        rows.words.push(tag);
    }

    pub fn has_losses(&self) -> bool {
        self.has_losses
    }

    /// Whether a round later than 0 can wake any of its facts.
    pub fn has_history(&self) -> bool {
        self.layout == Layout::History
    }

    /// Once nothing more is woken: retracts up to `most` of the facts that went and did not come back.
    pub fn bury(&mut self, most: usize, net: &mut Rows) {
        let lost = self.lost.split_off(self.lost.len().saturating_sub(most));
        lost.iter().for_each(|&position| self.table.prefetch(position));
        with_width!(self.record.arity, |arity| for position in lost {
            let [flags] = self.table.state_mut(position);
            if *flags & MARKED != 0 {
                *flags &= !MARKED;
                self.emit(arity, position, tag::new(0, true), net);
                self.present -= 1;
            }
        });
        self.has_losses = !self.lost.is_empty();
        if !self.has_losses && is_sparse(self.rows() as usize, self.present as usize) {
            let (layout, state) = (self.layout, self.table.state(0).len());
            self.lost = Vec::new();
            self.table.repack(state, |_, old, new| {
                new.copy_from_slice(old);
                layout.round_shown(old) != NEVER
            });
        }
    }

    fn round_shown(&self, position: u32) -> u32 {
        match self.layout {
            Layout::Set if u64::from(position) < self.present => 0,
            layout => layout.round_shown(self.table.state(position)),
        }
    }

    /// The facts among `positions` that routes have seen, each with its round.
    pub fn shown(&self, positions: std::ops::Range<u32>) -> impl Iterator<Item = (&[Word], u32)> {
        let rounds = positions.map(|position| (position, self.round_shown(position)));
        rounds.filter(|&(_, round)| round != NEVER).map(|(position, round)| (self.table.row(position), round))
    }

    /// Sets only whether `rows` are base facts, and leaves the store fit for nothing but [`Store::base_facts`].
    pub fn flip_base(&mut self, rows: &Rows, base: bool) {
        for row in rows.iter() {
            let mut position = [0];
            self.table.find_or_add(row, 0, &mut position);
            *self.table.state_mut(position[0]) = [if base { BASE } else { 0 }];
        }
    }

    pub fn base_facts(&self) -> Rows {
        let mut rows = Rows::new(self.record.arity);
        let is_base = |&position: &u32| self.table.state(position).first().is_some_and(|flags| flags & BASE != 0);
        (0..self.rows()).filter(is_base).for_each(|position| rows.push(self.table.row(position).iter().copied()));
        rows
    }

    /// Orders `positions` so that facts with the same owning column are neighbours.
    pub fn cluster(&self, positions: &mut [u32]) {
        if let Split::Column(column) = self.record.split {
            let key = |position: u32| u64::from(self.table.row(position)[column]) << 32 | u64::from(position);
            let mut keys: Vec<u64> = positions.iter().map(|&position| key(position)).collect();
            keys.sort_unstable();
            positions.iter_mut().zip(keys).for_each(|(position, key)| *position = key as u32);
        }
    }
}
