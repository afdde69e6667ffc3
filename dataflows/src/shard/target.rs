//! Takes facts along a route: through its formula, and on to the worker that owns the result.

use super::Post;
use super::group::Groups;
use super::join::Joins;
use super::sink::Sink;
use super::slab::Slab;
use super::table::{Width, with_width};
use super::triangle::Triangle;
use crate::packet::Address;
use crate::plan::{Id, Maker, Operand, Operation, Route, Spread, Target};
use crate::time::tag;
use crate::values::{Rows, Word};

/// All that a route can lead to.
pub struct Targets {
    pub joins: Joins,
    pub groups: Slab<Groups>,
    pub triangles: Slab<Triangle>,
    pub sink: Sink,
    pub list_rows: bool,
    out: Rows,
}

impl Targets {
    pub fn new(sink: Sink) -> Targets {
        Targets {
            joins: Joins::default(),
            groups: Slab::default(),
            triangles: Slab::default(),
            sink,
            list_rows: false,
            out: Rows::default(),
        }
    }

    /// Takes facts that have the route's constants, with their tags, along it.
    pub fn follow(&mut self, id: Id, route: &Route, facts: &Rows, post: &mut dyn Post) {
        let Targets { joins, groups, triangles, sink, list_rows, out } = self;
        if route.target == Target::Watch {
            return watch(sink.report.watched.entry(route.source).or_default(), facts, sink.live, *list_rows);
        }
        let (live, formula) = (sink.live, &route.formula);
        let delay = if route.timed && matches!(route.target, Target::Store(_)) { tag::ONE_ROUND } else { 0 };
        // Stores charge the budget for their facts. Anywhere else, only a range makes more rows than there are facts.
        let multiplies = !matches!(route.target, Target::Store(_))
            && formula.operations.iter().any(|operation| matches!(operation, Operation::Range(_)));
        let mut deliver = |sink: &mut Sink, out: &mut Rows| {
            if multiplies {
                let is_added = |row: &&[Word]| !live || !tag::is_retracted(row[row.len() - 1]);
                sink.check_budget(Maker::Route(id), out.iter().filter(is_added).count() as u64);
            }
            if !out.is_empty() {
                deliver(id, route.target, out, (joins, groups, triangles), sink, post);
            }
            out.clear();
        };
        out.width = formula.output.len() + usize::from(live);
        if formula.operations.is_empty() {
            project(facts, &formula.output, live.then_some(delay), out);
        } else {
            let shared = sink.shared.clone();
            let mut machine = shared.machine();
            for fact in facts.iter() {
                let (fact, tag) = fact.split_at(facts.width - usize::from(live));
                machine.load(&[fact]);
                let tag = tag.first().map_or(0, |tag| tag + delay);
                sink.evaluate((formula, Maker::Route(id)), &mut machine, tag, out, &mut deliver);
            }
        }
        deliver(sink, out);
    }
}

/// Copies columns into `out`, and each tag too if there is a `delay` to add to it.
fn project(facts: &Rows, columns: &[Operand], delay: Option<Word>, out: &mut Rows) {
    out.len = facts.len;
    out.words.resize(out.len * out.width, 0);
    let (from, to) = (facts.width, out.width);
    for column in 0..to {
        let cells = out.words[column..].iter_mut().step_by(to);
        let (source, added) = match columns.get(column) {
            Some(Operand::Register(source)) => (*source, 0),
            Some(Operand::Constant(word)) => {
                cells.for_each(|cell| *cell = *word);
                continue;
            }
            None => (from - 1, delay.unwrap_or(0)),
        };
        cells.zip(facts.words[source..].iter().step_by(from)).for_each(|(cell, word)| *cell = word + added);
    }
}

type Operators<'a> = (&'a mut Joins, &'a mut Slab<Groups>, &'a mut Slab<Triangle>);

fn deliver(route: Id, target: Target, rows: &Rows, operators: Operators, sink: &mut Sink, post: &mut dyn Post) {
    let ((joins, groups, triangles), all) = (operators, (&rows.words[..], rows.len, rows.width));
    match target {
        Target::Store(store) => sink.derive(store, Maker::Route(route), &rows.words, rows.len, post),
        Target::Index(index) => {
            let (record, address) = (joins.indexes[index].record, Address::Index(index));
            let mut arrive =
                |sink: &mut Sink, words: &[Word], len, post: &mut dyn Post| joins.arrive(index, words, len, sink, post);
            if record.spread == Spread::ByKey {
                return sink.exchange(address, all, 0..record.key, post, arrive);
            }
            if record.spread == Spread::Everywhere {
                sink.send_to_others(address, rows, post);
            }
            arrive(sink, &rows.words, rows.len, post);
        }
        Target::Side(id, side) => {
            if side > 0 {
                sink.send_to_others(Address::Side(id, side), rows, post);
            }
            triangles[id].arrive(side, &rows.words, rows.len, sink, post);
        }
        Target::Member(id) | Target::Key(id) => {
            let (group, are_members) = (&mut groups[id], target == Target::Member(id));
            let address = if are_members { Address::Members(id) } else { Address::Keys(id) };
            sink.exchange(address, all, 0..group.record.key, post, |sink, words, len, _| {
                group.arrive(words, len, are_members, sink);
            });
        }
        Target::Watch => unreachable!("watched facts are not copied"),
    }
}

fn watch(changes: &mut [Rows; 2], facts: &Rows, live: bool, list_rows: bool) {
    let arity = facts.width - usize::from(live);
    changes.iter_mut().for_each(|rows| rows.width = arity);
    if !live {
        changes[0].len += facts.len;
        changes[0].words.extend_from_slice(if list_rows { &facts.words } else { &[] });
        return;
    }
    with_width!(arity, |arity| for fact in facts.words.chunks_exact(arity.get() + 1) {
        let rows = &mut changes[usize::from(tag::is_retracted(fact[arity.get()]))];
        rows.len += 1;
        if list_rows {
            rows.words.extend_from_slice(&fact[..arity.get()]);
        }
    })
}
