//! A join of three sides that share variables in a ring, with no intermediate result.
//!
//! A row on one side picks whichever neighbour offers fewer matches, and looks each of those up in the other. That is
//! the generic worst-case optimal join for three sides. Like a step it is linear in each side, so rows are taken as they
//! arrive. One side is spread over the workers and the others are copied to all, so each match is found once.

use super::Post;
use super::index::Index;
use super::sink::Sink;
use super::step::later;
use super::table::BATCH;
use crate::plan::{self, Id, Maker, Role, Spread};
use crate::time::tag;
use crate::values::{Rows, Word};

/// An index of one side, and the register of each of its columns.
struct Order {
    index: Index,
    registers: Vec<usize>,
}

impl Order {
    fn key(&self) -> &[usize] {
        &self.registers[..self.index.record.key]
    }

    fn rest(&self) -> &[usize] {
        &self.registers[self.index.record.key..]
    }
}

pub struct Triangle {
    id: Id,
    pub record: plan::Triangle,
    /// `orders[side][other]` is keyed by what `side` shares with `other`, and `orders[side][side]` by what it shares
    /// with either.
    orders: [[Order; 3]; 3],
}

impl Triangle {
    pub fn new(id: Id, record: plan::Triangle, live: bool) -> Triangle {
        let order = |side: usize, other: usize| {
            let partners = (0..3).filter(|&partner| partner != side && (other == side || partner == other));
            let is_shared = |register: &usize| partners.clone().any(|partner| record.sides[partner].contains(register));
            let (key, rest): (Vec<usize>, Vec<usize>) = record.sides[side].iter().copied().partition(is_shared);
            let (width, timed) = (record.sides[side].len(), record.timed);
            let index =
                plan::Index { source: 0, key: key.len(), width, timed, spread: Spread::InPlace, role: Role::Join };
            Order { index: Index::new(index, live), registers: [key, rest].concat() }
        };
        let orders = [0, 1, 2].map(|side| [0, 1, 2].map(|other| order(side, other)));
        Triangle { id, record, orders }
    }

    pub fn indexes(&self) -> impl Iterator<Item = &Index> {
        self.orders.iter().flatten().map(|order| &order.index)
    }

    pub fn arrive(&mut self, side: usize, words: &[Word], len: usize, sink: &mut Sink, post: &mut dyn Post) {
        self.meet(side, words, len, sink, post);
        if sink.is_stopped() {
            return;
        }
        let columns = &self.record.sides[side];
        let stride = columns.len() + usize::from(sink.live);
        for Order { index, registers } in &mut self.orders[side] {
            let column = |register| columns.iter().position(|other| other == register).expect("a column of the side");
            let from: Vec<usize> = registers.iter().map(column).chain(columns.len()..stride).collect();
            let rows: Vec<Word> = words.chunks_exact(stride).flat_map(|row| from.iter().map(|&at| row[at])).collect();
            index.update(&rows, len);
        }
    }

    pub fn retract_all(&mut self, sink: &mut Sink, post: &mut dyn Post) {
        let order = &mut self.orders[0][0];
        let rows = order.index.rows(true);
        // The rows come in the order of that index, so the side is read that way from now on.
        self.record.sides[0] = order.registers.clone();
        self.meet(0, &rows.words, rows.len, sink, post);
    }

    fn meet(&mut self, side: usize, words: &[Word], len: usize, sink: &mut Sink, post: &mut dyn Post) {
        let (Triangle { id, record, orders }, others) = (self, [(side + 1) % 3, (side + 2) % 3]);
        let (columns, maker) = (&record.sides[side], Maker::Triangle(*id));
        if others.iter().any(|&other| orders[other][other].index.entries == 0) {
            return;
        }
        let (stride, shared) = (columns.len() + usize::from(sink.live), sink.shared.clone());
        let (mut machine, mut keys, mut out) = (shared.machine(), Vec::new(), Rows::default());
        let delay = if record.timed { tag::ONE_ROUND } else { 0 };
        let mut flush = |sink: &mut Sink, out: &mut Rows| {
            sink.derive(record.target, maker, &out.words, out.len, post);
            out.clear();
        };
        machine.registers.resize(record.sides.iter().flatten().max().map_or(0, |last| last + 1), 0);
        let set = |registers: &mut [Word], which: &[usize], words: &[Word]| {
            which.iter().zip(words).for_each(|(&register, &word)| registers[register] = word);
        };
        for row in words[..len * stride].chunks_exact(stride) {
            set(&mut machine.registers, columns, row);
            let lists = others.map(|other| {
                let (order, mut position) = (&mut orders[other][side], [0]);
                keys.clear();
                keys.extend(order.key().iter().map(|&register| machine.registers[register]));
                order.index.find(&keys, 0, &mut position);
                (order.index.entries_at(position[0]).len(), other, position[0])
            });
            let (_, near, list) = lists[0].min(lists[1]);
            let far = 3 - side - near;
            let [near_orders, far_orders] = orders.get_disjoint_mut([near, far]).expect("two sides");
            let (near, far, own) = (&near_orders[side], &mut far_orders[far], row.get(columns.len()));
            let mut candidates = near.index.entries_at(list);
            while candidates.len() > 0 && !sink.is_stopped() {
                let (mut positions, count) = ([0; BATCH], candidates.len().min(BATCH));
                keys.clear();
                for (entry, _) in candidates.clone().take(count) {
                    set(&mut machine.registers, near.rest(), entry);
                    keys.extend(far.key().iter().map(|&register| machine.registers[register]));
                }
                far.index.find(&keys, far.index.record.key, &mut positions[..count]);
                for (&position, (entry, near_tag)) in positions[..count].iter().zip(candidates.by_ref()) {
                    for (far_entry, far_tag) in far.index.entries_at(position) {
                        set(&mut machine.registers, near.rest(), entry);
                        set(&mut machine.registers, far.rest(), far_entry);
                        let tag = later(own.copied().unwrap_or(0), near_tag.max(far_tag)) + delay;
                        sink.evaluate((&record.formula, maker), &mut machine, tag, &mut out, &mut flush);
                    }
                }
            }
        }
        flush(sink, &mut out);
    }
}
