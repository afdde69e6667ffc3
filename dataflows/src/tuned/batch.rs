//! Rows in flight: substitutions on their way through a rule, or derivations on their way to a store.

use super::time::Span;
use crate::values::Word;

/// Counts of derivations are kept modulo this prime. Merged substitutions multiply up, and a power of two is too easily met.
const MODULUS: u64 = (1 << 32) - 5;

/// A number of derivations, modulo a prime.
pub type Weight = u32;

#[inline(always)]
pub fn sum(a: Weight, b: Weight) -> Weight {
    let sum = u64::from(a) + u64::from(b);
    (if sum >= MODULUS { sum - MODULUS } else { sum }) as Weight
}

#[inline(always)]
pub fn negative(weight: Weight) -> Weight {
    (MODULUS - u64::from(weight)) as Weight
}

pub fn product(a: Weight, b: Weight) -> Weight {
    (u64::from(a) * u64::from(b) % MODULUS) as Weight
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Batch {
    pub width: usize,
    pub len: usize,
    /// Row after row. It may be longer than they are.
    pub words: Vec<Word>,
    /// That of each row, or none if all have `span`.
    pub spans: Vec<Span>,
    pub span: Span,
    /// That of each row, or none if all have 1.
    pub weights: Vec<Weight>,
}

impl Batch {
    /// Empties it, and keeps its memory.
    pub fn reset(&mut self, width: usize, span: Span) {
        (self.width, self.len, self.span) = (width, 0, span);
        self.spans.clear();
        self.weights.clear();
    }

    /// Makes it `len` rows long, and returns their words to be filled.
    #[inline]
    pub fn resize(&mut self, len: usize) -> &mut [Word] {
        self.len = len;
        if self.words.len() < len * self.width {
            self.words.resize(len * self.width, 0);
        }
        &mut self.words[..len * self.width]
    }

    #[inline(always)]
    pub fn row(&self, at: usize) -> &[Word] {
        &self.words[at * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn span_at(&self, at: usize) -> Span {
        self.spans.get(at).copied().unwrap_or(self.span)
    }

    #[inline(always)]
    pub fn weight_at(&self, at: usize) -> Weight {
        self.weights.get(at).copied().unwrap_or(1)
    }

    /// The span of all rows, if they have the same.
    pub fn common_span(&self) -> Option<Span> {
        self.spans.is_empty().then_some(self.span)
    }

    /// Drops the list of spans if they are all the same.
    pub fn simplify(&mut self) {
        if let Some(&first) = self.spans.first().filter(|&&first| self.spans.iter().all(|&span| span == first)) {
            self.span = first;
            self.spans.clear();
        }
    }

    /// Gives its rows the spans and weights of those of `source` that they came from.
    pub fn inherit(&mut self, source: &Batch, parents: &[u32]) {
        if !source.spans.is_empty() {
            self.spans.extend(parents.iter().map(|&parent| source.spans[parent as usize]));
        }
        if !source.weights.is_empty() {
            self.weights.extend(parents.iter().map(|&parent| source.weights[parent as usize]));
        }
    }

    /// Becomes some rows of `source`.
    pub fn select(&mut self, source: &Batch, rows: &[u32]) {
        self.reset(source.width, source.span);
        let words = self.resize(rows.len());
        for column in 0..source.width {
            for (at, &row) in rows.iter().enumerate() {
                words[at * source.width + column] = source.words[row as usize * source.width + column];
            }
        }
        self.inherit(source, rows);
    }
}
