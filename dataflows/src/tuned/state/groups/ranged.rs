//! Aggregates over the members that lie within bounds: the next element, ranks, running totals and windows.
//!
//! Each key has a tree of its members, sorted by the value that the bounds apply to, their *place*. A node summarises
//! its subtree, so the result of any *window* takes logarithmic time. A second tree holds the windows that are asked for,
//! sorted by their ends. If there is only a lower bound, the order is reversed, and that bound is the end.
//!
//! When members change, the windows that end between two changed places all gain and lose the same members, unless they
//! start too late. So if windows have no start, and one of them keeps its result, the later ones in that stretch keep
//! theirs too, and are not looked at. Only rounding can break that, so means and sums of floats look at all.
//!
//! Windows may come from a recursion, and have rounds. Members never do.

use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::forest::{Forest, Tree};
use super::tally::Summary;
use super::{Groups, Key, changes, replace_result};
use crate::plan::{Bounds, Role};
use crate::tuned::batch::Batch;
use crate::values::{Aggregator, Comparison, Dictionary, Fault, Marks, Value, Word};

/// The members of one key that have the same place and value.
struct Member {
    place: Word,
    value: Word,
    times: i64,
    subtree: Summary,
}

struct Window {
    start: Word,
    end: Word,
    round: u32,
    times: i32,
    result: Cell<Option<Word>>,
    /// The earliest start in the subtree.
    earliest: Word,
}

/// A member or a window that comes or goes.
struct Change {
    /// The key, and then the class of the place or the bounds. Values of different classes cannot be compared.
    key: Key,
    /// A member's place and value, or a window's end and start.
    words: [Word; 2],
    amount: i32,
}

#[derive(Clone, Copy, Default)]
struct Trees {
    members: Tree,
    windows: Tree,
}

pub struct Ranged {
    key: usize,
    aggregator: Aggregator,
    bounds: Bounds,
    groups: FxHashMap<Key, Trees>,
    members: Forest<Member>,
    windows: Forest<Window>,
    changed_members: Vec<Change>,
    changed_windows: BTreeMap<u32, Vec<Change>>,
}

/// The order of places, and whether they lie within a window.
#[derive(Clone, Copy)]
struct Scale<'a> {
    is_reversed: bool,
    start: Option<Comparison>,
    end: Comparison,
    dictionary: &'a Dictionary,
}

impl<'a> Scale<'a> {
    fn new(bounds: Bounds, dictionary: &'a Dictionary) -> Scale<'a> {
        let end = bounds.upper.or(bounds.lower).expect("a window has a bound");
        Scale { is_reversed: bounds.upper.is_none(), start: bounds.upper.and(bounds.lower), end, dictionary }
    }

    fn order(self, a: Word, b: Word) -> Ordering {
        let order = self.dictionary.order_by_size(a, b);
        if self.is_reversed { order.reverse() } else { order }
    }

    fn holds(self, comparison: Comparison, a: Word, b: Word) -> bool {
        self.order(a, b) < if comparison == Comparison::Less { Ordering::Equal } else { Ordering::Greater }
    }

    fn is_before_end(self, place: Word, end: Word) -> bool {
        self.holds(self.end, place, end)
    }

    fn is_after_start(self, place: Word, start: Word) -> bool {
        self.start.is_none_or(|comparison| self.holds(comparison, start, place))
    }

    /// Sorts by key, and then by place or end.
    fn sort(self, changes: &mut [Change]) {
        changes.sort_unstable_by(|a, b| a.key.cmp(&b.key).then_with(|| self.order(a.words[0], b.words[0])));
    }
}

/// Computes the results of the windows of one key, and notes how they change.
struct Results<'a> {
    scale: Scale<'a>,
    aggregator: Aggregator,
    bounds: Bounds,
    key: &'a [Word],
    members: (&'a Forest<Member>, Tree),
    batch: &'a mut Batch,
    fail: &'a mut dyn FnMut(Fault),
}

impl Results<'_> {
    /// Adds to `summary` the members of `tree` that lie within the given ends.
    fn gather(&self, tree: Tree, start: Option<Word>, end: Option<Word>, summary: &mut Summary) {
        let Some((member, [lesser, greater])) = self.members.0.root(tree) else { return };
        if start.is_none() && end.is_none() {
            summary.add(&member.subtree, self.scale.dictionary);
        } else if end.is_some_and(|end| !self.scale.is_before_end(member.place, end)) {
            self.gather(lesser, start, end, summary);
        } else if start.is_some_and(|start| !self.scale.is_after_start(member.place, start)) {
            self.gather(greater, start, end, summary);
        } else {
            self.gather(lesser, start, None, summary);
            summary.add_member(member.value, member.times, self.scale.dictionary);
            self.gather(greater, None, end, summary);
        }
    }

    /// Brings the result of `window` up to date, and returns whether it changed.
    fn update(&mut self, window: &Window) -> bool {
        let mut result = None;
        if window.times > 0 {
            let mut summary = Summary::new(self.aggregator);
            self.gather(self.members.1, self.scale.start.map(|_| window.start), Some(window.end), &mut summary);
            if let (Summary::Count(count), Some(cap)) = (&mut summary, self.bounds.cap) {
                *count = cap.min(*count);
            }
            result = summary.result(self.scale.dictionary).map_err(&mut *self.fail).ok().flatten();
        }
        let before = window.result.replace(result);
        if before != result {
            let bounds = self.scale.start.map(|_| window.start).into_iter().chain([window.end]);
            let columns = Key::from_iter(self.key.iter().copied().chain(bounds));
            replace_result(self.batch, &columns, window.round, [before, result]);
        }
        before != result
    }

    /// Updates the windows of `tree` that hold `place`, and end before the `next` changed place. Returns false once no
    /// later window need be looked at.
    fn follow(&mut self, windows: &Forest<Window>, tree: Tree, place: Word, next: Option<Word>) -> bool {
        let scale = self.scale;
        let root = windows.root(tree).filter(|(window, _)| scale.is_after_start(place, window.earliest));
        let Some((window, [lesser, greater])) = root else { return true };
        if !scale.is_before_end(place, window.end) {
            return self.follow(windows, greater, place, next);
        }
        if !self.follow(windows, lesser, place, next) || next.is_some_and(|next| scale.is_before_end(next, window.end))
        {
            return false;
        }
        let is_changed = scale.is_after_start(place, window.start) && self.update(window);
        (is_changed || scale.start.is_some() || self.is_rounded(window)) && self.follow(windows, greater, place, next)
    }

    fn is_rounded(&self, window: &Window) -> bool {
        let is_float = |result| matches!(self.scale.dictionary.value(result), Value::Float(_));
        !matches!(self.aggregator, Aggregator::Min | Aggregator::Max) && window.result.get().is_some_and(is_float)
    }
}

impl Ranged {
    pub fn new(key: usize, aggregator: Aggregator, bounds: Bounds) -> Ranged {
        let (groups, members, windows, changed_members, changed_windows) = Default::default();
        Ranged { key, aggregator, bounds, groups, members, windows, changed_members, changed_windows }
    }

    /// Applies the changes of one key's members to their tree, and returns its new root.
    fn change_members(&mut self, mut tree: Tree, changes: &[Change], scale: Scale) -> Tree {
        let (aggregator, dictionary) = (self.aggregator, scale.dictionary);
        let order =
            |a: &Member, b: &Member| scale.order(a.place, b.place).then((a.place, a.value).cmp(&(b.place, b.value)));
        for &Change { words: [place, value], amount, .. } in changes {
            let sought = Member { place, value, times: 0, subtree: Summary::new(aggregator) };
            tree = self.members.update(tree, sought, &order, |member| {
                member.times += i64::from(amount);
                member.times != 0
            });
        }
        let summarise = |member: &Member, children: [Option<&Member>; 2]| {
            let mut summary = Summary::new(aggregator);
            summary.add_member(member.value, member.times, dictionary);
            children.into_iter().flatten().for_each(|child| summary.add(&child.subtree, dictionary));
            summary
        };
        self.members.refresh(tree, &summarise, &|member, summary| member.subtree = summary);
        tree
    }

    fn set_trees(&mut self, key: &Key, trees: Trees) {
        if trees.members.is_empty() && trees.windows.is_empty() {
            self.groups.remove(key);
        } else {
            self.groups.insert(key.clone(), trees);
        }
    }
}

/// Applies the changes of one key's windows in `round` to their tree, and returns its new root.
fn change_windows(
    windows: &mut Forest<Window>,
    mut tree: Tree,
    changes: &[Change],
    round: u32,
    results: &mut Results,
) -> Tree {
    let scale = results.scale;
    let identity = |window: &Window| (window.end, window.start, window.round);
    let order = |a: &Window, b: &Window| scale.order(a.end, b.end).then(identity(a).cmp(&identity(b)));
    for &Change { words: [end, start], amount, .. } in changes {
        let sought = Window { start, end, round, times: 0, result: Cell::new(None), earliest: start };
        tree = windows.update(tree, sought, &order, |window| {
            window.times += amount;
            results.update(window);
            window.times != 0
        });
    }
    let earliest = |window: &Window, children: [Option<&Window>; 2]| {
        let starts = children.into_iter().flatten().map(|child| child.earliest);
        starts.fold(window.start, |a, b| if scale.order(a, b).is_le() { a } else { b })
    };
    windows.refresh(tree, &earliest, &|window, earliest| window.earliest = earliest);
    tree
}

impl Groups for Ranged {
    fn next_round(&self) -> Option<u32> {
        if self.changed_members.is_empty() { self.changed_windows.keys().next().copied() } else { Some(0) }
    }

    fn take(&mut self, batch: &Batch, role: Role, dictionary: &Dictionary) -> u32 {
        let mut added = 0;
        for (row, round, change) in changes(batch) {
            let (key, [.., last_bound, value]) = row.split_at(self.key) else { unreachable!("a row has a bound") };
            let first_bound = row[self.key];
            // No member is filed under the class of NaN, so a window whose bounds cannot be compared is put there.
            let class =
                dictionary.order_class(*last_bound).filter(|&own| Some(own) == dictionary.order_class(first_bound));
            let key = key.iter().copied().chain([class.unwrap_or(Word::MAX)]).collect();
            let amount = change as i32;
            if role == Role::Key {
                let change = Change { key, words: [*last_bound, first_bound], amount };
                self.changed_windows.entry(round).or_default().push(change);
            } else if class.is_some() {
                self.changed_members.push(Change { key, words: [*last_bound, *value], amount });
            }
            added += u32::from(change > 0);
        }
        added
    }

    fn results(&mut self, round: u32, dictionary: &Dictionary, fail: &mut dyn FnMut(Fault)) -> Batch {
        let (aggregator, bounds, scale) = (self.aggregator, self.bounds, Scale::new(self.bounds, dictionary));
        let mut batch = Batch { width: self.key + bounds.columns() + 1, ..Batch::default() };
        let changed =
            [std::mem::take(&mut self.changed_members), self.changed_windows.remove(&round).unwrap_or_default()];
        for (mut changes, role) in changed.into_iter().zip([Role::Member, Role::Key]) {
            scale.sort(&mut changes);
            for changes in changes.chunk_by(|a, b| a.key == b.key) {
                let (key, batch, fail) = (&changes[0].key, &mut batch, &mut *fail);
                let mut trees = self.groups.get(key).copied().unwrap_or_default();
                if role == Role::Member {
                    trees.members = self.change_members(trees.members, changes, scale);
                }
                let members = (&self.members, trees.members);
                let mut results = Results { scale, aggregator, bounds, key: &key[..self.key], members, batch, fail };
                if role == Role::Key {
                    trees.windows = change_windows(&mut self.windows, trees.windows, changes, round, &mut results);
                } else {
                    for (at, change) in changes.iter().enumerate() {
                        let next = changes.get(at + 1).map(|next| next.words[0]);
                        results.follow(&self.windows, trees.windows, change.words[0], next);
                    }
                }
                self.set_trees(key, trees);
            }
        }
        batch
    }

    fn mark(&self, marks: &mut Marks) {
        for (key, trees) in &self.groups {
            marks.mark(&key[..self.key]);
            self.members.for_each(trees.members, &mut |member| marks.mark(&[member.place, member.value]));
            self.windows.for_each(trees.windows, &mut |window| marks.mark(&[window.start, window.end]));
        }
    }

    fn bytes(&self) -> usize {
        self.members.bytes() + self.windows.bytes() + self.groups.capacity() * size_of::<(Key, Trees)>()
    }
}
