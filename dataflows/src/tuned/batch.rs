//! Rows in flight: substitutions on their way through a rule, or derivations on their way to a store.

use super::time::Span;
use crate::values::Word;

/// Counts of derivations are kept modulo this prime. The weights of merged substitutions are multiplied together, so a
/// count would too easily be a multiple of a power of two, and look like zero.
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
    /// The rows, end to end. Unused words may follow the last row.
    pub words: Vec<Word>,
    /// The span of each row. It is empty if all rows have `span`.
    pub spans: Vec<Span>,
    pub span: Span,
    /// The weight of each row. It is empty if all rows have weight 1.
    pub weights: Vec<Weight>,
}

impl Batch {
    /// Empties the batch for rows of a new width and span, and keeps its memory.
    pub fn reset(&mut self, width: usize, span: Span) {
        (self.width, self.len, self.span) = (width, 0, span);
        self.spans.clear();
        self.weights.clear();
    }

    /// Makes the batch `len` rows long, and returns their words for the caller to fill.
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

    pub fn used_words(&self) -> &[Word] {
        &self.words[..self.len * self.width]
    }

    /// Makes the batch take back what it brought, and bring what it took back.
    pub fn invert(&mut self) {
        self.spans.iter_mut().chain([&mut self.span]).for_each(|span| *span = Span { was: span.now, now: span.was });
    }

    #[inline(always)]
    pub fn span_at(&self, at: usize) -> Span {
        self.spans.get(at).copied().unwrap_or(self.span)
    }

    #[inline(always)]
    pub fn weight_at(&self, at: usize) -> Weight {
        self.weights.get(at).copied().unwrap_or(1)
    }

    /// The span that all rows share, or `None` if each row has its own.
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

    /// Gives each row the span and weight of the row of `source` that it came from. `parents` has the numbers of those
    /// rows.
    pub fn inherit(&mut self, source: &Batch, parents: &[u32]) {
        if !source.spans.is_empty() {
            self.spans.extend(parents.iter().map(|&parent| source.spans[parent as usize]));
        }
        if !source.weights.is_empty() {
            self.weights.extend(parents.iter().map(|&parent| source.weights[parent as usize]));
        }
    }

    /// Replaces the contents of the batch with the given `rows` of `source`.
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
