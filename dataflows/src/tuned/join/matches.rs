//! Pairs of a substitution and a fact, and the rows that are gathered from them.

use crate::tuned::batch::{Batch, Weight, product};
use crate::tuned::formula::Operand;
use crate::tuned::state::selection::Members;
use crate::tuned::state::table::{Table, Width, with_width};
use crate::tuned::time::Span;
use crate::values::Word;

/// Where a column of an extended substitution comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Input(usize),
    Fact(usize),
    Constant(Word),
}

impl From<Operand> for Source {
    fn from(operand: Operand) -> Source {
        match operand {
            Operand::Register(column) => Source::Input(column),
            Operand::Constant(word) => Source::Constant(word),
        }
    }
}

/// A buffer of matches. Only the first `len` items of `rows` and `positions` are in use, and the rest is spare room.
#[derive(Default)]
pub struct Matches {
    pub len: usize,
    /// For each match, the index of its substitution in the batch. `positions` has the position of its fact.
    rows: Vec<u32>,
    positions: Vec<u32>,
    /// How many facts each match stands for. Matches beyond the end of this list stand for one.
    multiples: Vec<Weight>,
}

impl Matches {
    pub fn make_room(&mut self, len: usize) {
        if self.rows.len() < len {
            self.rows.resize(len, 0);
            self.positions.resize(len, 0);
        }
    }

    pub fn clear(&mut self) {
        self.len = 0;
        self.multiples.clear();
    }

    pub fn positions(&self) -> &[u32] {
        &self.positions[..self.len]
    }

    /// Makes one match for each of `len` substitutions, and returns their positions for the caller to fill.
    pub fn one_each(&mut self, len: usize) -> &mut [u32] {
        self.len = len;
        self.rows[..len].iter_mut().zip(0..).for_each(|(row, number)| *row = number);
        &mut self.positions[..len]
    }

    #[inline(always)]
    pub fn push(&mut self, row: u32, list: &Members) {
        let new = self.len..self.len + list.len();
        self.len = new.end;
        match *list {
            Members::Listed(&[position]) => (self.rows[new.start], self.positions[new.start]) = (row, position),
            // For so few positions, a call of `memcpy` would cost more than these assignments.
            Members::Listed(&[first, .., last]) if new.len() <= 4 => {
                let (rows, places) = (&mut self.rows[new.clone()], &mut self.positions[new]);
                let (middle, end) = ([1, rows.len() - 2], rows.len() - 1);
                (rows[0], rows[end], places[0], places[end]) = (row, row, first, last);
                middle.into_iter().for_each(|at| (rows[at], places[at]) = (row, list.get(at)));
            }
            Members::Listed([]) => {}
            Members::Listed(positions) => {
                self.rows[new.clone()].fill(row);
                self.positions[new].copy_from_slice(positions);
            }
            Members::Range(ref range) => {
                self.rows[new.clone()].fill(row);
                self.positions[new].iter_mut().zip(range.start..).for_each(|(place, position)| *place = position);
            }
        }
    }

    pub fn push_multiple(&mut self, row: u32, position: u32, multiple: Weight) {
        self.multiples.resize(self.len, 1);
        self.multiples.push(multiple);
        self.push(row, &Members::Listed(&[position]));
    }

    #[inline(always)]
    pub fn retain(&mut self, mut keep: impl FnMut(u32, u32) -> bool) {
        let (rows, positions, mut kept) = (&mut self.rows[..self.len], &mut self.positions[..self.len], 0);
        let has_multiples = !self.multiples.is_empty();
        if has_multiples {
            self.multiples.resize(self.len, 1);
        }
        for at in 0..self.len {
            let (row, position) = (rows[at], positions[at]);
            (rows[kept], positions[kept]) = (row, position);
            if has_multiples {
                self.multiples[kept] = self.multiples[at];
            }
            kept += usize::from(keep(row, position));
        }
        self.len = kept;
        self.multiples.truncate(kept);
    }

    /// Combines the span of each fact, in `spans`, with that of its substitution, and keeps the matches whose combined
    /// span `is_kept`.
    #[inline(always)]
    pub fn retain_by_span(&mut self, input: &Batch, spans: &mut Vec<Span>, is_kept: impl Fn(Span) -> bool) {
        match input.common_span() {
            Some(common) => spans.iter_mut().for_each(|span| *span = span.and(common)),
            None => {
                spans.iter_mut().zip(&self.rows).for_each(|(span, &row)| *span = span.and(input.spans[row as usize]))
            }
        }
        if !spans.iter().fold(true, |all, &span| all & is_kept(span)) {
            let (mut at, mut kept) = (0, 0);
            self.retain(|_, _| {
                let span = spans[at];
                spans[kept] = span;
                (at, kept) = (at + 1, kept + usize::from(is_kept(span)));
                is_kept(span)
            });
            spans.truncate(kept);
        }
    }

    /// Writes a row of `output` for each match. With `inherits_spans`, each row gets the span of its substitution.
    /// Otherwise `output` must have its spans already.
    pub fn gather(
        &self,
        input: &Batch,
        table: Option<&Table>,
        sources: &[Source],
        (inherits_spans, has_weights): (bool, bool),
        output: &mut Batch,
    ) {
        let (rows, words) = (&self.rows[..self.len], output.resize(self.len));
        with_width!(sources.len(), |width| for (column, &source) in sources.iter().enumerate() {
            let cells = words.chunks_exact_mut(width.get()).map(|row| &mut row[column]);
            match source {
                Source::Constant(word) => cells.for_each(|cell| *cell = word),
                Source::Input(from) => {
                    let (words, stride) = (&input.words[from..], input.width);
                    cells.zip(rows).for_each(|(cell, &row)| *cell = words[row as usize * stride]);
                }
                Source::Fact(from) => {
                    let fact = table.expect("facts come from a table").column(from);
                    cells.zip(&self.positions).for_each(|(cell, &position)| *cell = fact(position));
                }
            }
        });
        if inherits_spans && !input.spans.is_empty() {
            output.spans.extend(rows.iter().map(|&row| input.spans[row as usize]));
        }
        if has_weights && !(input.weights.is_empty() && self.multiples.is_empty()) {
            let multiples = self.multiples.iter().copied().chain(std::iter::repeat(1));
            output.weights.extend(rows.iter().zip(multiples).map(|(&row, multiple)| match multiple {
                1 => input.weight_at(row as usize),
                _ => product(input.weight_at(row as usize), multiple),
            }));
        }
        output.simplify();
    }
}
