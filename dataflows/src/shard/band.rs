//! Joins on inequalities, such as `a <= x, x < b`: finds the entries of a long list that can pass, without trying all.
//!
//! A bound is a comparison of something computed from the left row alone with something from the right row alone. Runs
//! of a list are sorted by the first bound, under a tree that has each bound's most favourable value in every node. Only
//! entries that must fail are passed over, and the step's formula still decides the others. Values are compared as floats,
//! whose rounding never reverses an order, and whatever is not a number passes.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::index::Index;
use crate::plan::{Formula, Operand, Operation};
use crate::values::{Comparison, Dictionary, Functor, Value, Word};

/// Fewer entries than this are simply tried.
pub const LONG: usize = 32;
/// Sorting a list costs about as much as trying all its entries this many times, so it waits for that many.
const PATIENCE: u32 = 4;
const FAN_OUT: usize = 8;

/// A value of one side's row, which starts with the key.
#[derive(Clone)]
enum Term {
    Column(usize),
    Constant(Word),
    Call(Functor, Vec<Term>),
}

impl Term {
    fn word(&self, key: &[Word], columns: &[Word], dictionary: &Dictionary) -> Option<Word> {
        match self {
            Term::Column(at) => Some(if *at < key.len() { key[*at] } else { columns[at - key.len()] }),
            Term::Constant(word) => Some(*word),
            Term::Call(functor, arguments) => {
                let words = arguments.iter().map(|argument| argument.word(key, columns, dictionary));
                dictionary.apply(*functor, &words.collect::<Option<SmallVec<[Word; 4]>>>()?).ok()
            }
        }
    }

    fn size(&self) -> usize {
        if let Term::Call(_, arguments) = self { 1 + arguments.iter().map(Term::size).sum::<usize>() } else { 1 }
    }
}

/// The least of the terms of the lesser side must not exceed the greatest of the other's.
struct Bound {
    terms: [Vec<Term>; 2],
    lesser: usize,
}

impl Bound {
    /// A pair can pass only if the measures of its two rows add up to at most 0.
    fn measure(&self, side: usize, key: &[Word], columns: &[Word], dictionary: &Dictionary) -> f64 {
        let signed = |term: &Term| {
            let number = match term.word(key, columns, dictionary).map(|word| dictionary.value(word)) {
                Some(Value::Number(number)) => number as f64,
                Some(Value::Unsigned(number)) => number as f64,
                Some(Value::Float(number)) if !number.is_nan() => number,
                _ => return f64::NEG_INFINITY,
            };
            if side == self.lesser { number } else { -number }
        };
        self.terms[side].iter().map(signed).fold(f64::INFINITY, f64::min)
    }
}

/// Neighbouring entries of a list, sorted.
struct Run {
    order: Vec<u32>,
    /// From the entries up to the root, for each node the least measure of each bound.
    levels: Vec<Vec<f64>>,
}

impl Run {
    fn new(entries: std::ops::Range<usize>, bounds: usize, measures: &[f64]) -> Run {
        let of = |entry: u32| &measures[(entry as usize - entries.start) * bounds..][..bounds];
        let mut order: Vec<u32> = entries.clone().map(|entry| entry as u32).collect();
        order.sort_unstable_by(|&a, &b| of(a)[0].total_cmp(&of(b)[0]));
        let mut levels = vec![order.iter().flat_map(|&entry| of(entry)).copied().collect::<Vec<f64>>()];
        while let Some(level) = levels.last().filter(|level| level.len() > bounds) {
            let least = |nodes: &[f64], bound| nodes[bound..].iter().step_by(bounds).copied().fold(f64::MAX, f64::min);
            let parents = level.chunks(FAN_OUT * bounds).flat_map(|nodes| (0..bounds).map(move |at| least(nodes, at)));
            levels.push(parents.collect());
        }
        Run { order, levels }
    }

    fn select(&self, level: usize, node: usize, limits: &[f64], chosen: &mut Vec<u32>) {
        let Some(least) = self.levels[level].get(node * limits.len()..(node + 1) * limits.len()) else { return };
        if least.iter().zip(limits).all(|(least, limit)| least <= limit) {
            match level {
                0 => chosen.push(self.order[node]),
                _ => (0..FAN_OUT).for_each(|child| self.select(level - 1, node * FAN_OUT + child, limits, chosen)),
            }
        }
    }
}

/// The first entries of a list, in runs that are each less than half as long as the one before.
#[derive(Default)]
struct Sorted {
    runs: Vec<Run>,
    covered: usize,
    probes: u32,
}

pub struct Band {
    bounds: Vec<Bound>,
    /// For each side, its lists by position, as of so many removals from its index.
    lists: [(u64, FxHashMap<u32, Sorted>); 2],
}

impl Band {
    /// The bounds of a step's formula, if it has any. `widths` are those of its two indexes, with the key.
    pub fn of(formula: &Formula, key: usize, widths: [usize; 2]) -> Option<Band> {
        const MAX_TERM: usize = 32;
        // Each register as a term of the left row and of the right one, if it is.
        let mut registers: Vec<[Option<Term>; 2]> = Vec::new();
        registers.extend((0..widths[0]).map(|at| [Some(Term::Column(at)), (at < key).then_some(Term::Column(at))]));
        registers.extend((key..widths[1]).map(|at| [None, Some(Term::Column(at))]));
        let mut bounds = Vec::new();
        for operation in &formula.operations {
            let terms = |operands: &[Operand], side: usize| -> Option<Vec<Term>> {
                let term = |operand: &Operand| match *operand {
                    Operand::Register(register) => registers[register][side].clone(),
                    Operand::Constant(word) => Some(Term::Constant(word)),
                };
                operands.iter().map(term).collect()
            };
            let bound = |operands: [&[Operand]; 2]| {
                (0..2).find_map(|lesser| {
                    Some(Bound { terms: [terms(operands[lesser], 0)?, terms(operands[1 - lesser], 1)?], lesser })
                })
            };
            match operation {
                Operation::Test(Comparison::Less | Comparison::LessOrEqual, a, b) => {
                    bounds.extend(bound([&[*a], &[*b]]))
                }
                Operation::InRange(value, arguments) => {
                    let (value, ends) = (&[*value][..], &arguments[..2]);
                    bounds.extend([[ends, value], [value, ends]].into_iter().filter_map(bound));
                }
                // Whether a pair passes a limit must not depend on whether its list was sorted at the time.
                Operation::Test(Comparison::Match | Comparison::NotMatch, ..)
                | Operation::Call(Functor::Cat | Functor::ToString, _)
                | Operation::Pack { .. }
                | Operation::Range(_) => break,
                Operation::Test(..) => {}
                Operation::Call(functor, arguments) => {
                    let call = |side| Some(Term::Call(*functor, terms(arguments, side)?));
                    registers.push([0, 1].map(|side| call(side).filter(|call| call.size() <= MAX_TERM)));
                }
                Operation::Unpack { fields, .. } => registers.resize(registers.len() + fields, [None, None]),
            }
        }
        (!bounds.is_empty()).then(|| Band { bounds, lists: Default::default() })
    }

    /// Replaces `chosen` with the places, in the list of `other` at `position`, of the entries that `row` may match.
    pub fn select(
        &mut self,
        (side, row): (usize, &[Word]),
        (other, position): (&Index, u32),
        dictionary: &Dictionary,
        chosen: &mut Vec<u32>,
    ) {
        let (bounds, (removals, lists)) = (&self.bounds, &mut self.lists[1 - side]);
        // Insertions only append to a list, but a removal moves entries, and may move lists.
        if std::mem::replace(removals, other.removals) != other.removals {
            *lists = FxHashMap::default();
        }
        let (key, columns) = row.split_at(other.record.key);
        let (sorted, len) = (lists.entry(position).or_default(), other.list(position).len as usize);
        sorted.probes = sorted.probes.saturating_add(1);
        if sorted.probes > PATIENCE && len - sorted.covered >= LONG {
            let mut start = sorted.covered;
            while let Some(run) = sorted.runs.pop_if(|run| run.order.len() <= 2 * (len - start)) {
                start -= run.order.len();
            }
            let measure = |at| {
                let entry = other.entry(position, at).0;
                bounds.iter().map(move |bound| bound.measure(1 - side, key, entry, dictionary))
            };
            sorted.runs.push(Run::new(start..len, bounds.len(), &Vec::from_iter((start..len).flat_map(measure))));
            sorted.covered = len;
        }
        let limits: SmallVec<[f64; 4]> =
            bounds.iter().map(|bound| -bound.measure(side, key, columns, dictionary)).collect();
        chosen.clear();
        sorted.runs.iter().for_each(|run| run.select(run.levels.len() - 1, 0, &limits, chosen));
        chosen.extend(sorted.covered as u32..len as u32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{self, Role, Spread};

    #[test]
    fn a_point_tries_only_the_intervals_around_it() {
        let dictionary = Dictionary::default();
        let word = |number: i64| dictionary.word(&number.into());
        let record = plan::Index { source: 0, key: 0, width: 2, timed: false, spread: Spread::ByKey, role: Role::Join };
        let mut intervals = Index::new(record, false);
        let [x, a, b] = [0, 1, 2].map(Operand::Register);
        let operations = vec![Operation::Test(Comparison::LessOrEqual, a, x), Operation::Test(Comparison::Less, x, b)];
        let mut band = Band::of(&Formula { operations, output: Vec::new() }, 0, [1, 2]).unwrap();
        let mut chosen = Vec::new();
        for count in (100..=2000).step_by(100) {
            let starts = (count - 100..count).map(|at| at * 37 % 2000 * 10);
            intervals.update(&Vec::from_iter(starts.flat_map(|start| [word(start), word(start + 20)])), 100);
            band.select((0, &[word(5005)]), (&intervals, 0), &dictionary, &mut chosen);
        }
        let mut starts: Vec<Word> = chosen.iter().map(|&at| intervals.entry(0, at as usize).0[0]).collect();
        starts.sort_by_key(|&start| dictionary.value(start));
        assert_eq!(starts, [word(4990), word(5000)]);
    }
}
