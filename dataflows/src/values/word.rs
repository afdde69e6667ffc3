//! Rows are unboxed 32-bit words. A small integer is its own word; any other value is a position in a table of values.
//! Every value has exactly one word for a given table, so joins compare words and never look behind them.

use serde::{Deserialize, Serialize};

use super::Value;

/// A value in a row: `0…` is a small number, `10…` a position in a table of values, `11…` a small unsigned.
pub type Word = u32;

const HALF: i64 = 1 << 30;
const POSITION: Word = 0b10 << 30;
const UNSIGNED: Word = 0b11 << 30;

/// The word of a number in `-2^30..2^30`. These words order as their numbers do.
#[inline]
pub fn from_number(number: i64) -> Option<Word> {
    (-HALF..HALF).contains(&number).then(|| (number + HALF) as Word)
}

#[inline]
pub fn to_number(word: Word) -> Option<i64> {
    (word < POSITION).then(|| i64::from(word) - HALF)
}

/// The word of an unsigned below 2^30. These words order as their numbers do.
#[inline]
pub fn from_unsigned(number: u64) -> Option<Word> {
    (number < HALF as u64).then_some(UNSIGNED | number as Word)
}

#[inline]
pub fn to_unsigned(word: Word) -> Option<u64> {
    (word >= UNSIGNED).then(|| unsigned_bits(word))
}

#[inline]
pub(super) fn unsigned_bits(word: Word) -> u64 {
    u64::from(word & !UNSIGNED)
}

/// Whether both words are small numbers, or both are small unsigneds.
#[inline]
pub(super) fn are_small_alike(a: Word, b: Word) -> bool {
    a | b < POSITION || a & b >= UNSIGNED
}

#[inline]
pub fn from_position(position: usize) -> Word {
    assert!(position < HALF as usize, "more than 2^30 distinct values");
    POSITION | position as Word
}

#[inline]
pub fn to_position(word: Word) -> Option<usize> {
    (word & UNSIGNED == POSITION).then_some((word & !UNSIGNED) as usize)
}

/// The word of a value that needs no table.
#[inline]
pub fn from_small(value: &Value) -> Option<Word> {
    match *value {
        Value::Number(number) => from_number(number),
        Value::Unsigned(number) => from_unsigned(number),
        _ => None,
    }
}

/// The value of a word for which [`to_position`] is `None`.
#[inline]
pub fn to_small(word: Word) -> Value {
    to_number(word).map_or(Value::Unsigned(unsigned_bits(word)), Value::Number)
}

/// The result of [`Functor::Label`](super::Functor::Label). It is a small number for most words.
#[inline]
pub(super) fn label(word: Word) -> i64 {
    // Each step permutes the lower 30 bits.
    let shuffle = |bits: Word| {
        let bits = bits.wrapping_mul(0x9e37_79b1) & !UNSIGNED;
        bits ^ bits >> 15
    };
    let quarter = [1, 0, -1, 2][word as usize >> 30];
    quarter * HALF + i64::from(shuffle(shuffle(word.wrapping_add(0x1234_5678) & !UNSIGNED)))
}

/// Rows of one width, end to end. The length is kept apart because rows may have no columns.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rows {
    pub width: usize,
    pub len: usize,
    pub words: Vec<Word>,
}

impl Rows {
    pub fn new(width: usize) -> Rows {
        Rows { width, len: 0, words: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, row: impl IntoIterator<Item = Word>) {
        self.words.extend(row);
        self.len += 1;
        debug_assert_eq!(self.words.len(), self.len * self.width);
    }

    /// Appends a row word by word, which for a short row is faster than a call of `memcpy`.
    #[inline(always)]
    pub fn push_row(&mut self, row: &[Word]) {
        row.iter().for_each(|&word| self.words.push(word));
        self.len += 1;
    }

    pub fn append(&mut self, other: Rows) {
        if self.len == 0 {
            *self = other;
        } else {
            self.words.extend_from_slice(&other.words);
            self.len += other.len;
        }
    }

    #[inline]
    pub fn row(&self, position: usize) -> &[Word] {
        &self.words[position * self.width..][..self.width]
    }

    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[Word]> + Clone {
        (0..self.len).map(|position| self.row(position))
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn clear(&mut self) {
        self.words.clear();
        self.len = 0;
    }
}
