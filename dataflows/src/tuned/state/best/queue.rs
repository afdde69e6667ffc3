//! The order in which candidates are looked at. It affects only the cost.
//!
//! The best come first, as in Dijkstra's algorithm, so that few facts are shown only to be replaced. A step takes
//! somewhat more than the very best, for as long as little of that is wasted. Once a derived value turns out better than
//! those it came from, as with negative edges or longest paths, that order could take exponential time. Each step then
//! takes all candidates, as in Bellman and Ford's.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::values::{Dictionary, Size, Value, Word};

/// A fact that is shown in vain takes back the credit of this many.
const WASTE: i64 = 8;
/// A step may show one fact beyond the best for so much credit.
const CREDIT_PER_FACT: i64 = 16;

/// The better value has the lesser rank.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// The bits of a float, arranged to sort as it does. Large integers, and XSD values that lie
    /// close together, may share a rank.
    Number(i64),
    Least(Box<Value>),
    Greatest(Reverse<Box<Value>>),
}

impl Rank {
    fn of(value: Value, is_greatest: bool) -> Rank {
        let bits = match value {
            Value::Number(number) => (number as f64).to_bits(),
            Value::Unsigned(number) => (number as f64).to_bits(),
            Value::Float(float) => float.to_bits(),
            Value::Rdf(_) if let Some(place) = Size::of(&value).place() => place.to_bits(),
            other if is_greatest => return Rank::Greatest(Reverse(Box::new(other))),
            other => return Rank::Least(Box::new(other)),
        } as i64;
        let ascending = if bits < 0 { bits ^ i64::MAX } else { bits };
        Rank::Number(if is_greatest { !ascending } else { ascending })
    }
}

#[derive(Default)]
pub struct Queue {
    /// Runs of `positions` that have one value, each as its rank, start and end.
    runs: BinaryHeap<Reverse<(Rank, u32, u32)>>,
    positions: Vec<u32>,
    /// The best rank that the last step showed.
    level: Option<Rank>,
    takes_all: bool,
    credit: i64,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn takes_all(&self) -> bool {
        self.takes_all
    }

    /// Adds candidates, each given as its value and its position.
    pub fn extend(&mut self, mut candidates: Vec<(Word, u32)>, is_greatest: bool, dictionary: &Dictionary) {
        if self.runs.is_empty() {
            self.positions.clear();
        }
        candidates.sort_unstable();
        for run in candidates.chunk_by(|a, b| a.0 == b.0) {
            let (rank, start) = (Rank::of(dictionary.value(run[0].0), is_greatest), self.positions.len() as u32);
            self.takes_all |= self.level.as_ref().is_some_and(|level| rank < *level);
            self.positions.extend(run.iter().map(|&(_, position)| position));
            self.runs.push(Reverse((rank, start, self.positions.len() as u32)));
        }
    }

    /// Passes the candidates of one step to `show`, best first. That returns how many of them became facts.
    pub fn take_step(&mut self, mut show: impl FnMut(&[u32]) -> usize) {
        let mut spare = if self.takes_all { i64::MAX } else { self.credit / CREDIT_PER_FACT };
        self.level = None;
        while let Some(Reverse((rank, ..))) = self.runs.peek()
            && (spare > 0 || self.level.as_ref().is_none_or(|level| rank == level))
        {
            let Reverse((rank, start, end)) = self.runs.pop().expect("it was there");
            let shown = show(&self.positions[start as usize..end as usize]) as i64;
            self.credit += shown;
            match &self.level {
                None => self.level = (shown > 0).then_some(rank),
                Some(level) if *level != rank => spare -= shown,
                Some(_) => {}
            }
        }
    }

    /// Notes that a fact which this epoch showed has gone again.
    pub fn note_waste(&mut self) {
        self.credit -= WASTE;
    }
}
