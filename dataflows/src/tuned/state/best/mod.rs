//! The least or greatest value for each key, within a recursion: shortest paths, widest paths, the labels of components.
//!
//! All that rules derive for such a relation is counted here, as *candidates*. Only the best of each key are facts of
//! its store. The front end has checked that better premises never give a worse result, so facts that were replaced
//! need leave nothing behind, and the order in which candidates are shown does not change the outcome.
//!
//! Each step that shows candidates has a new round. A fact's *supports* are its derivations of that round or an earlier
//! one. They come from facts that were shown before it, so no fact supports itself, even on a cycle of weight zero. A
//! fact without supports is withdrawn, and its key is open again. All such losses are followed to their end before any
//! further candidate is shown, so every derivation that is counted at that point is a real one.
//!
//! A negative cycle shows itself in the same way. A better candidate replaces a fact, the losses are followed, and the
//! newcomer is withdrawn too, so it must have been derived from a fact that was replaced. If only one was, that fact
//! leads to a better value for its own key, and would do so for ever.

mod queue;

use rustc_hash::FxHashMap;

use self::queue::Queue;
use super::table::{Cell, SharedTable, Table};
use crate::plan::{Best, Id};
use crate::tuned::batch::{Batch, Weight, negative, sum};
use crate::tuned::time::{NEVER, Span};
use crate::values::{Dictionary, Marks, Rows, Word};

/// The round of a candidate that is no fact. Real rounds start at 1.
const HIDDEN: u32 = 0;
/// After a key has been replaced in vain this often, each further replacement in the epoch gets a step to itself.
const SUSPECT: u8 = 3;

/// The state beside a candidate's row.
struct Candidate<'a> {
    derivations: &'a Cell,
    supports: &'a Cell,
    round: &'a Cell,
    /// Its position in the table of keys.
    key: &'a Cell,
    /// One more than the position of the next candidate of its key, or 0.
    next: &'a Cell,
}

impl Candidate<'_> {
    const WORDS: usize = 5;

    #[inline(always)]
    fn at(table: &Table, position: u32) -> Candidate<'_> {
        let [derivations, supports, round, key, next] = table.state(position);
        Candidate { derivations, supports, round, key, next }
    }

    fn is_waiting(&self) -> bool {
        self.round.get() == HIDDEN && self.derivations.get() != 0
    }
}

/// The state beside a key. Values that cannot be compared do not compete, so a key includes the class of the value.
struct KeyState<'a> {
    /// One more than the position of its first candidate.
    first: &'a Cell,
    /// How many of its candidates are facts. They tie, and `value` is that of one of them.
    facts: &'a Cell,
    value: &'a Cell,
}

impl KeyState<'_> {
    const WORDS: usize = 3;

    #[inline(always)]
    fn at(keys: &Table, position: u32) -> KeyState<'_> {
        let [first, facts, value] = keys.state(position);
        KeyState { first, facts, value }
    }

    fn candidates<'t>(&self, table: &'t Table) -> impl Iterator<Item = u32> + use<'t> {
        let after = |&position: &u32| Candidate::at(table, position).next.get().checked_sub(1);
        std::iter::successors(self.first.get().checked_sub(1), after)
    }
}

/// What the counting of derivations leaves for the next step.
#[derive(Default)]
struct News {
    /// Facts that may have lost their last support.
    lost: Vec<u32>,
    /// Older candidates that may have become worth showing. Those from `linked` on all are.
    offered: Vec<u32>,
    /// The candidates before this position are in the lists of their keys.
    linked: u32,
    /// How many candidates have a derivation.
    alive: u32,
    last_rule: Option<Id>,
    is_listed: bool,
}

/// The facts that a step shows and withdraws, in order, each with its new round or [`NEVER`].
pub struct Shift {
    pub rows: Rows,
    pub rounds: Vec<u32>,
}

impl Shift {
    fn new(table: &Table) -> Shift {
        Shift { rows: Rows::new(table.width()), rounds: Vec::new() }
    }

    fn set(&mut self, table: &Table, position: u32, round: u32) {
        Candidate::at(table, position).round.set(if round == NEVER { HIDDEN } else { round });
        self.rows.push(table.row(position));
        self.rounds.push(round);
    }
}

/// What lasts for one epoch.
#[derive(Default)]
struct Search {
    queue: Queue,
    /// The first round of the epoch, once it has shown anything.
    first_round: Option<u32>,
    /// Keys that have lost all their facts.
    open: Vec<u32>,
    /// The candidates that replaced a fact in the last step.
    newcomers: Vec<u32>,
    /// How often each key was replaced in vain, and the candidates that therefore wait for a step of their own.
    failures: FxHashMap<u32, u8>,
    suspects: Vec<u32>,
}

pub struct Candidates {
    best: Best,
    rows: SharedTable<News>,
    keys: SharedTable<()>,
    search: Search,
}

fn no_keys(best: &Best) -> SharedTable<()> {
    SharedTable::new(Table::new(best.key.len() + 1, KeyState::WORDS), ())
}

#[inline(always)]
fn recount(count: &Cell, gains: bool, loses: bool, weight: Weight) {
    if gains != loses {
        count.set(sum(count.get(), if gains { weight } else { negative(weight) }));
    }
}

impl Candidates {
    pub fn new(arity: usize, best: Best) -> Candidates {
        let rows = SharedTable::new(Table::new(arity, Candidate::WORDS), News::default());
        Candidates { keys: no_keys(&best), best, rows, search: Search::default() }
    }

    /// Counts derivations. Returns how many candidates are new, and whether the schedule has yet to hear of the store.
    pub fn derive(&self, batch: &Batch, rule: Option<Id>) -> (u32, bool) {
        let mut is_news = false;
        let added = self.rows.add((&batch.words, batch.len), true, |table, news, start, positions| {
            for (at, &position) in (start..).zip(positions) {
                let (Candidate { derivations, supports, round, .. }, weight) =
                    (Candidate::at(table, position), batch.weight_at(at));
                let (Span { was, now }, was_dead) = (batch.span_at(at), derivations.get() == 0);
                recount(derivations, now != NEVER, was != NEVER, weight);
                news.alive = news.alive + u32::from(was_dead) - u32::from(derivations.get() == 0);
                if round.get() != HIDDEN {
                    recount(supports, now <= round.get(), was <= round.get(), weight);
                    news.lost.extend((supports.get() == 0).then_some(position));
                } else if was_dead && position < news.linked {
                    news.offered.push(position);
                }
            }
            news.last_rule = rule;
            is_news |= !std::mem::replace(&mut news.is_listed, true);
        });
        (added, is_news)
    }

    /// Whether there are facts to [`withdraw`](Self::withdraw), and whether there is reason to
    /// [`improve`](Self::improve). The caller puts those on the schedule.
    pub fn take_work(&mut self) -> (bool, bool) {
        let ((table, news), search) = (self.rows.get_mut(), &self.search);
        news.is_listed = false;
        let lists = [&news.offered, &search.open, &search.newcomers, &search.suspects];
        let may_improve =
            news.linked < table.len() || !search.queue.is_empty() || lists.iter().any(|list| !list.is_empty());
        (!news.lost.is_empty(), may_improve)
    }

    /// The rule that last derived a candidate.
    pub fn last_rule(&mut self) -> Option<Id> {
        self.rows.get_mut().1.last_rule
    }

    /// Withdraws the facts that have no support left.
    pub fn withdraw(&mut self) -> Shift {
        let ((table, news), keys) = (self.rows.get_mut(), self.keys.get_mut().0);
        let mut shift = Shift::new(table);
        table.prefetch_all(&news.lost[..news.lost.len().min(256)]);
        for position in std::mem::take(&mut news.lost) {
            let candidate = Candidate::at(table, position);
            if candidate.round.get() != HIDDEN && candidate.supports.get() == 0 {
                self.search.hide(table, position, &mut shift);
                let facts = KeyState::at(keys, candidate.key.get()).facts;
                facts.set(facts.get() - 1);
                if facts.get() == 0 { self.search.open.push(candidate.key.get()) } else { news.offered.push(position) }
            }
        }
        shift
    }

    /// Looks at how the last replacements fared, once all losses have been followed. Returns the columns of a key that
    /// lies on a cycle which improves it, if that is now certain.
    pub fn find_cycle(&mut self) -> Option<Vec<Word>> {
        let (table, newcomers) = (self.rows.get_mut().0, std::mem::take(&mut self.search.newcomers));
        for &position in &newcomers {
            let Candidate { round, key, .. } = Candidate::at(table, position);
            if round.get() == HIDDEN && newcomers.len() == 1 {
                return Some(self.best.key.iter().map(|&column| table.column(column)(position)).collect());
            } else if round.get() == HIDDEN {
                *self.search.failures.entry(key.get()).or_default() += 1;
            }
        }
        None
    }

    /// Shows the next candidates as facts of `round`, in the place of any worse facts of their keys.
    pub fn improve(&mut self, round: u32, dictionary: &Dictionary) -> Shift {
        self.enqueue(dictionary);
        let (table, keys) = (&*self.rows.get_mut().0, &*self.keys.get_mut().0);
        self.search.first_round.get_or_insert(round);
        let mut step = Step { best: &self.best, table, keys, dictionary, round, shift: Shift::new(table), wasted: 0 };
        let Search { queue, first_round, newcomers, failures, suspects, .. } = &mut self.search;
        let first_round = first_round.unwrap_or(round);
        if let Some(position) = suspects.pop() {
            step.offer(position, first_round, &mut |_| {
                newcomers.push(position);
                true
            });
        } else {
            queue.take_step(|positions| {
                table.prefetch_all(&positions[..positions.len().min(64)]);
                let offer = |&&position: &&u32| {
                    step.offer(position, first_round, &mut |key| {
                        let is_suspect = failures.get(&key).is_some_and(|&failures| failures >= SUSPECT);
                        if is_suspect { &mut *suspects } else { &mut *newcomers }.push(position);
                        !is_suspect
                    })
                };
                positions.iter().filter(offer).count()
            });
        }
        (0..step.wasted).for_each(|_| queue.note_waste());
        step.shift
    }

    /// Puts the candidates that may be worth showing into the queue.
    fn enqueue(&mut self, dictionary: &Dictionary) {
        let new = self.link(dictionary);
        let ((table, news), keys) = (self.rows.get_mut(), &*self.keys.get_mut().0);
        let (table, value) = (&*table, table.column(self.best.column));
        let is_worth_it = |&position: &u32| {
            let candidate = Candidate::at(table, position);
            let key = KeyState::at(keys, candidate.key.get());
            candidate.is_waiting()
                && (key.facts.get() == 0 || self.best.order(value(position), key.value.get(), dictionary).is_le())
        };
        let with_value = |position| is_worth_it(&position).then(|| (value(position), position));
        let Search { queue, open, .. } = &mut self.search;
        let offered = news.offered.drain(..).chain(new).filter_map(with_value);
        queue.extend(offered.collect(), self.best.is_greatest, dictionary);
        // A key that lost its facts to an improvement upstream is about to get a better one. A step that takes all
        // candidates would show its old ones meanwhile, once for each step that the improvement needs to arrive.
        if queue.is_empty() || !queue.takes_all() {
            let reopened = open.drain(..).flat_map(|key| KeyState::at(keys, key).candidates(table));
            queue.extend(reopened.filter_map(with_value).collect(), self.best.is_greatest, dictionary);
        }
    }

    /// Adds the new candidates to the lists of their keys, and returns their positions.
    fn link(&mut self, dictionary: &Dictionary) -> std::ops::Range<u32> {
        let (table, news) = self.rows.get_mut();
        let (new, mut rows) =
            (std::mem::replace(&mut news.linked, table.len())..table.len(), Rows::new(self.best.key.len() + 1));
        for first in new.clone().step_by(1024) {
            rows.clear();
            for position in first..new.end.min(first + 1024) {
                let class = dictionary.order_class(table.column(self.best.column)(position)).unwrap_or(Word::MAX);
                rows.push(self.best.key.iter().map(|&column| table.column(column)(position)).chain([class]));
            }
            self.keys.add((&rows.words, rows.len), true, |keys, (), start, found| {
                for (position, &key) in (first + start as u32..).zip(found) {
                    let (candidate, first) = (Candidate::at(table, position), KeyState::at(keys, key).first);
                    candidate.key.set(key);
                    candidate.next.set(first.get());
                    first.set(position + 1);
                }
            });
        }
        new
    }

    /// Drops the candidates without derivations, if they are more than half, and more than `tolerated`.
    pub fn end_epoch(&mut self, tolerated: usize, dictionary: &Dictionary) {
        self.search = Search::default();
        let (table, news) = self.rows.get_mut();
        if table.len() - news.alive <= news.alive.max(tolerated as u32) {
            return;
        }
        table.repack(Candidate::WORDS, |old, new| {
            let is_alive = old[0].get() != 0;
            new.iter().zip(old).filter(|_| is_alive).for_each(|(new, old)| new.set(old.get()));
            is_alive
        });
        (news.linked, self.keys) = (0, no_keys(&self.best));
        let all = self.link(dictionary);
        let (table, keys) = (self.rows.get_mut().0, self.keys.get_mut().0);
        for position in all.filter(|&position| Candidate::at(table, position).round.get() != HIDDEN) {
            let key = KeyState::at(keys, Candidate::at(table, position).key.get());
            key.facts.set(key.facts.get() + 1);
            key.value.set(table.column(self.best.column)(position));
        }
    }

    pub fn mark(&mut self, marks: &mut Marks) {
        let table = self.rows.get_mut().0;
        (0..table.len()).flat_map(|position| table.row(position)).for_each(|word| marks.mark(&[word]));
    }

    pub fn bytes(&self) -> usize {
        self.rows.read().bytes() + self.keys.read().bytes()
    }
}

impl Search {
    fn hide(&mut self, table: &Table, position: u32, shift: &mut Shift) {
        if self.first_round.is_some_and(|first| Candidate::at(table, position).round.get() >= first) {
            self.queue.note_waste();
        }
        shift.set(table, position, NEVER);
    }
}

/// One step that shows candidates.
struct Step<'a> {
    best: &'a Best,
    table: &'a Table,
    keys: &'a Table,
    dictionary: &'a Dictionary,
    round: u32,
    shift: Shift,
    /// How many of the facts that it replaced were of this epoch.
    wasted: usize,
}

impl Step<'_> {
    /// Shows a candidate unless its key has a better fact, and returns whether it did. Before it replaces any facts, it
    /// asks `may_replace` with the position of the key.
    fn offer(&mut self, position: u32, first_round: u32, may_replace: &mut dyn FnMut(u32) -> bool) -> bool {
        let (table, candidate) = (self.table, Candidate::at(self.table, position));
        if !candidate.is_waiting() {
            return false;
        }
        let (key, value) = (KeyState::at(self.keys, candidate.key.get()), table.column(self.best.column)(position));
        if key.facts.get() > 0 {
            let order = self.best.order(value, key.value.get(), self.dictionary);
            if order.is_gt() || order.is_lt() && !may_replace(candidate.key.get()) {
                return false;
            } else if order.is_lt() {
                let round_of = |position| Candidate::at(table, position).round.get();
                for old in key.candidates(table).filter(|&old| round_of(old) != HIDDEN).take(key.facts.get() as usize) {
                    self.wasted += usize::from(round_of(old) >= first_round);
                    self.shift.set(table, old, NEVER);
                }
                key.facts.set(0);
            }
        }
        key.facts.set(key.facts.get() + 1);
        key.value.set(value);
        candidate.supports.set(candidate.derivations.get());
        self.shift.set(table, position, self.round);
        true
    }
}
