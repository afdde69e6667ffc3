//! Joins on inequalities, such as `a <= x, x < b`: finds the rows of a long list that can pass, without trying all.
//!
//! Each row has a *rank* under each [`Bound`], and passes only if the rank is within the *limit* that the substitution
//! gives. Runs of a list are sorted by the first bound, under a tree that has each bound's lowest rank in every node.
//! The search skips only rows that must fail. Numbers are ranked as floats, whose rounding never reverses an order. A
//! sum is given a margin for all rounding errors, and always passes if it might overflow.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Joiner;
use super::ties::{Bound, Ties};
use crate::plan::Term;
use crate::tuned::formula::{Formula, Machine, Operand};
use crate::tuned::state::selection::Members;
use crate::tuned::state::store::Store;
use crate::tuning::Path;
use crate::values::{Dictionary, Value, Word, nearest_float, word};

const FAN_OUT: usize = 8;
/// Below this, integers are exact as floats.
const EXACT: f64 = (1u64 << 52) as f64;
/// From this on, a sum of integers may wrap.
const HUGE: f64 = (1u64 << 62) as f64;
/// The margin for rounding errors, as a share of the size of a sum's terms. It is more than a few dozen roundings can
/// lose.
const ROUNDING: f64 = 1.0 / (1u64 << 46) as f64;

pub fn value_of(word: Word, dictionary: &Dictionary) -> Value {
    if word::to_position(word).is_some() { dictionary.value(word) } else { word::to_small(word) }
}

/// A rank or a limit. They sort as `min` and `max` sort values, or in just the reverse order, since a bound may come from
/// an operand of one of those.
#[derive(Clone, Copy, Debug)]
enum Rank {
    /// A rank that passes every limit.
    Bottom,
    Number(f64),
    Other(Word),
    /// A limit that lets every row pass.
    Top,
}

/// A bound that is ready to evaluate. The operands of `own` read the values computed from a row, and those of `given`
/// read a substitution.
struct Scale {
    own: Vec<(f64, Operand)>,
    given: Vec<(f64, Operand)>,
    bound: Bound,
}

impl Scale {
    /// A lower bound on the sum of `terms` that allows for rounding. `None` if a term is not a number, or the sum may
    /// wrap.
    fn least(&self, terms: &[(f64, Operand)], row: &[Word], dictionary: &Dictionary) -> Option<f64> {
        let (mut sum, mut size) = (0.0, 0.0);
        for &(factor, operand) in terms {
            let value = value_of(operand.read(row), dictionary);
            let term =
                nearest_float(&value).filter(|_| !(self.bound.may_wrap && matches!(value, Value::Unsigned(_))))?;
            (sum, size) = (sum + factor * term, size + factor.abs().max(1.0) * term.abs());
        }
        (size < HUGE).then_some(sum - size * ROUNDING - f64::MIN_POSITIVE)
    }

    fn rank(&self, values: &[Word], dictionary: &Dictionary) -> Rank {
        if self.bound.direct.is_none() {
            return self.least(&self.own, values, dictionary).map_or(Rank::Bottom, Rank::Number);
        }
        let (sign, word) = (self.own[0].0, self.own[0].1.read(values));
        let value = value_of(word, dictionary);
        match nearest_float(&value).filter(|number| !number.is_nan()) {
            // A decimal may lie just below a strict limit, and yet round to it.
            Some(number) if matches!(value, Value::Rdf(_)) => Rank::Number((sign * number).next_down()),
            Some(number) => Rank::Number(sign * number),
            None => Rank::Other(word),
        }
    }

    fn limit(&self, substitution: &[Word], dictionary: &Dictionary) -> Rank {
        let Some(is_strict) = self.bound.direct else {
            let least = self.least(&self.given, substitution, dictionary);
            return least.map_or(Rank::Top, |least| Rank::Number(self.bound.slack - least));
        };
        let (sign, word) = (self.own[0].0, self.given[0].1.read(substitution));
        let value = value_of(word, dictionary);
        match nearest_float(&value).filter(|number| !number.is_nan()) {
            Some(number) if matches!(value, Value::Rdf(_)) => Rank::Number(sign * number),
            Some(number) if is_strict && number.abs() < EXACT => Rank::Number((sign * number).next_down()),
            Some(number) => Rank::Number(sign * number),
            None => Rank::Other(word),
        }
    }

    #[inline]
    fn order(&self, a: Rank, b: Rank, dictionary: &Dictionary) -> std::cmp::Ordering {
        use std::cmp::Ordering::{Equal, Greater, Less};
        let directed = |order: std::cmp::Ordering| if self.own[0].0 > 0.0 { order } else { order.reverse() };
        match (a, b) {
            (Rank::Number(a), Rank::Number(b)) => a.partial_cmp(&b).expect("no rank is NaN"),
            (Rank::Top, Rank::Top) | (Rank::Bottom, Rank::Bottom) => Equal,
            (Rank::Bottom, _) | (_, Rank::Top) => Less,
            (Rank::Top, _) | (_, Rank::Bottom) => Greater,
            (Rank::Other(a), Rank::Other(b)) => directed(dictionary.order_by_size(a, b)),
            (Rank::Number(_), Rank::Other(_)) => directed(Less),
            (Rank::Other(_), Rank::Number(_)) => directed(Greater),
        }
    }

    #[inline]
    fn is_within(&self, rank: Rank, limit: Rank, dictionary: &Dictionary) -> bool {
        let is_strict = matches!(limit, Rank::Other(_)) && self.bound.direct == Some(true);
        let order = self.order(rank, limit, dictionary);
        order.is_lt() || order.is_eq() && !is_strict
    }
}

struct Run {
    /// How many rows of the list the run covers, including those left out because they fail a test.
    covers: usize,
    positions: Vec<u32>,
    /// Level 0 has the ranks of each row. Each further level of the tree has the lowest ranks of groups of nodes below
    /// it.
    levels: Vec<Vec<Rank>>,
}

/// The sorted runs of one list. They cover it from its start and fall in length, so that as the list grows each row is
/// sorted again only a few times.
#[derive(Default)]
struct Sorted {
    runs: SmallVec<[Arc<Run>; 2]>,
    /// How many rows were tried one by one since the last run was made.
    tried: usize,
}

/// The sorted lists, keyed by the number of the probe and the first position in the list.
type SortedLists = FxHashMap<(usize, u32), Sorted>;

pub struct Band {
    /// Computes from a row the values that the scales need.
    formula: Formula,
    scales: Vec<Scale>,
    /// The sorted lists, with the generation of the store for which their positions are valid.
    lists: Mutex<(u64, SortedLists)>,
    searches: AtomicU64,
    offered: AtomicU64,
    passed: AtomicU64,
}

impl Band {
    pub fn new(ties: &Ties, layout: &[Term]) -> Option<Band> {
        let bounds = Some(ties.bounds()).filter(|bounds| !bounds.is_empty())?;
        let values = Vec::from_iter(bounds.iter().flat_map(|bound| &bound.own).map(|&(_, term)| term));
        let placed = |terms: &[(f64, Term)], layout| {
            terms.iter().map(|&(factor, term)| (factor, Operand::of(term, layout))).collect()
        };
        let scale =
            |bound: Bound| Scale { own: placed(&bound.own, &values), given: placed(&bound.given, layout), bound };
        let (lists, searches, offered, passed) = Default::default();
        let scales = bounds.into_iter().map(scale).collect();
        Some(Band { formula: ties.formula(&values), scales, lists, searches, offered, passed })
    }

    /// How many rows of a long list are likely to pass.
    pub fn matches(&self, len: usize) -> usize {
        match self.passed.load(Relaxed).checked_div(self.searches.load(Relaxed)) {
            Some(mean) => len.min(1 + mean as usize),
            None if self.scales.len() > 1 => len.isqrt().isqrt(),
            None => len / 3,
        }
    }

    /// Whether searching is worthwhile: it is while at most a quarter of the rows searched have passed. Otherwise it is
    /// still tried on a small share of `work`, the number of candidates met so far.
    pub fn pays(&self, work: u64) -> bool {
        let (offered, passed) = (self.offered.load(Relaxed), self.passed.load(Relaxed));
        passed <= offered / 4 || offered <= work / 32
    }

    fn sort(&self, members: Members, store: &Store, joiner: &Joiner) -> Run {
        let (dictionary, width) = (joiner.dictionary, self.scales.len());
        let (mut machine, mut values, mut ranks, mut rows) =
            (Machine::new(dictionary, 0), Vec::new(), Vec::new(), Vec::new());
        let table = store.table();
        for position in members.iter() {
            values.clear();
            rows.push((ranks.len(), position));
            match machine.only_result(&self.formula, table.row(position)) {
                Ok(None) => _ = rows.pop(),
                Ok(Some(words)) => {
                    values.extend(words);
                    ranks.extend(self.scales.iter().map(|scale| scale.rank(&values, dictionary)));
                }
                // Let the row pass, so that the condition itself reports the fault if the join gets that far.
                Err(_) => ranks.extend(std::iter::repeat_n(Rank::Bottom, width)),
            }
        }
        drop(table);
        rows.sort_unstable_by(|a, b| self.scales[0].order(ranks[a.0], ranks[b.0], dictionary));
        let mut levels = vec![Vec::from_iter(rows.iter().flat_map(|&(at, _)| &ranks[at..at + width]).copied())];
        while let Some(below) = levels.last().filter(|level| level.len() > FAN_OUT * width) {
            let lowest = |children: &[Rank], at: usize| {
                let ranks = children.iter().skip(at).step_by(width).copied();
                ranks.min_by(|&a, &b| self.scales[at].order(a, b, dictionary)).expect("a node has children")
            };
            let nodes =
                below.chunks(FAN_OUT * width).flat_map(|children| (0..width).map(move |at| lowest(children, at)));
            levels.push(nodes.collect());
        }
        joiner.rule.bytes.fetch_add((size_of_val(&ranks[..]) + 4 * rows.len()) as u64, Relaxed);
        Run { covers: members.len(), positions: rows.into_iter().map(|(_, position)| position).collect(), levels }
    }

    /// Fills `found` with the rows of `list` that may pass for the substitution `row`. `list` must be a whole list, as
    /// probe number `probe` gave it.
    pub fn search(
        &self,
        (probe, list): (usize, &Members),
        row: &[Word],
        from: &Store,
        joiner: &Joiner,
        found: &mut Vec<u32>,
    ) {
        let runs = self.runs((probe, list), from, joiner);
        let dictionary = joiner.dictionary;
        let limits: SmallVec<[Rank; 4]> = self.scales.iter().map(|scale| scale.limit(row, dictionary)).collect();
        found.clear();
        for run in &runs {
            self.descend(run, run.levels.len() - 1, 0, (&limits, dictionary), found);
        }
        let covered = runs.iter().map(|run| run.covers).sum::<usize>();
        if covered > 0 {
            self.searches.fetch_add(1, Relaxed);
            self.offered.fetch_add(covered as u64, Relaxed);
            self.passed.fetch_add(found.len() as u64, Relaxed);
            joiner.tuning.note(Path::Band);
        }
        found.extend(list.part(covered..list.len()).iter());
    }

    /// The sorted runs of `list`. Sorting rows costs about as much as trying them a few times, so new rows are sorted
    /// only once they have been tried that often.
    fn runs(&self, (probe, list): (usize, &Members), store: &Store, joiner: &Joiner) -> SmallVec<[Arc<Run>; 2]> {
        let (generation, lists) = &mut *self.lists.lock();
        if std::mem::replace(generation, store.selections.generation) != store.selections.generation {
            lists.clear();
        }
        let sorted = lists.entry((probe, list.get(0))).or_default();
        let mut start = sorted.runs.iter().map(|run| run.covers).sum::<usize>();
        let rest = list.len() - start;
        sorted.tried += rest;
        if rest >= joiner.tuning.long_list && sorted.tried > rest * (joiner.tuning.long_list / 8) {
            while let Some(last) = sorted.runs.last().filter(|last| last.covers <= 2 * (list.len() - start)) {
                start -= last.covers;
                let bytes = size_of_val(&last.levels[0][..]) + 4 * last.positions.len();
                joiner.rule.bytes.fetch_sub(bytes as u64, Relaxed);
                sorted.runs.pop();
            }
            sorted.runs.push(Arc::new(self.sort(list.part(start..list.len()), store, joiner)));
            sorted.tried = 0;
        }
        sorted.runs.clone()
    }

    /// Searches the sibling nodes that start at index `first` of `level`, and adds the rows below them that pass to
    /// `found`.
    fn descend(&self, run: &Run, level: usize, first: usize, limits: (&[Rank], &Dictionary), found: &mut Vec<u32>) {
        let nodes = run.levels[level].chunks_exact(self.scales.len()).enumerate().skip(first).take(FAN_OUT);
        for (at, ranks) in nodes {
            let is_within = |bound: usize| self.scales[bound].is_within(ranks[bound], limits.0[bound], limits.1);
            if !is_within(0) {
                return;
            } else if !(1..self.scales.len()).all(is_within) {
                continue;
            } else if level == 0 {
                found.push(run.positions[at]);
            } else {
                self.descend(run, level - 1, at * FAN_OUT, limits, found);
            }
        }
    }
}
