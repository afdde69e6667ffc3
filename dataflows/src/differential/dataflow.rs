//! The dataflow: one loop, the same for every program.
//!
//! ```text
//! rules ─► the indexes that they need ────────────────┐
//!                                                     ▼
//! base facts ────────┬► facts ───► distinct ──┬────► join ─► indexed facts
//!                    ├► members ─► reduce ────┘                    │
//! rules ─► empty     │                                             ▼
//!   substitutions ───┼► substitutions ──────────────────► join, or compute ─┐
//!                    │                                                      │
//!                    └── facts, members and substitutions, a tick later ◄───┘
//! ```
//!
//! A rule is in force while its empty substitution is in the loop, so rules are inserted and retracted just as facts are.
//! As in the paper, facts are indexed by each combination of columns that some step looks up.
//!
//! Within an epoch every collection only grows from one moment to the next, so the loop reaches the least fixed point:
//!
//! - A rule's empty substitution enters at the first moment of its stratum, when the lower strata are complete. So a
//!   negation takes a substitution back at the very moment at which it passes it on.
//! - Each step takes exactly one tick. So it is known when the last member of a group has arrived, and the group has no
//!   result until then.
//!
//! Functors are applied to what comes out of an arrangement, where updates have been added up. They thus see only
//! substitutions that hold in this epoch or held in the last, and never a new fact paired with a retracted one.

use std::cell::RefCell;
use std::ops::RangeInclusive;
use std::rc::Rc;

use differential_dataflow::consolidation::{ConsolidatingContainerBuilder, consolidate};
use differential_dataflow::input::{Input, InputSession};
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::operators::iterate::Variable;
use differential_dataflow::operators::join::join_traces;
use differential_dataflow::trace::cursor::cursor_list;
use differential_dataflow::trace::implementations::{ValBuilder, ValSpine};
use differential_dataflow::trace::{Cursor, TraceReader};
use differential_dataflow::{AsCollection, Hashable, VecCollection};
use timely::container::PushInto;
use timely::dataflow::ProbeHandle;
use timely::dataflow::operators::vec::{Broadcast, Map, Partition};
use timely::progress::frontier::AntichainRef;
use timely::worker::Worker;

use super::rule::{Id, Lookup, Row, Rule, Step};
use super::steps::{self, Kind, Pair, Steps, Tagged, Update};
use super::time::{self, Time};
use super::{Changes, Report};
use crate::values::{Marks, Rows, Word};

/// The facts of a relation are spread over this many keys for each worker, so that all workers take part in indexing them.
const SHARDS_PER_WORKER: usize = 4;
/// A request has this in place of an index id if it asks for the relation to be reported.
const WATCH: Id = Id::MAX;

type Collection<'s, D> = VecCollection<'s, Time, D, isize>;
type Spine = ValSpine<Tagged, Tagged, Time, isize>;
type Trace = TraceAgent<Spine>;
type Shared<T> = Rc<RefCell<T>>;
/// The updates of reported facts in this epoch. All updates of one fact come to the same worker.
type Seen = Vec<(Tagged, isize)>;

/// One worker's inputs to the dataflow, and its handles on the results.
pub struct Ends {
    rules: InputSession<u64, Rule, isize>,
    base: InputSession<u64, Tagged, isize>,
    reported: InputSession<u64, Id, isize>,
    probe: ProbeHandle<u64>,
    /// All facts, keyed by relation and shard.
    facts: Trace,
    substitutions: Trace,
    members: Trace,
    seen: Shared<Seen>,
    steps: Shared<Steps>,
}

pub fn build(worker: &mut Worker, steps: Shared<Steps>) -> Ends {
    let (probe, seen) = (ProbeHandle::new(), Rc::new(RefCell::new(Vec::new())));
    let (is_first, shards) = (worker.index() == 0, (SHARDS_PER_WORKER * worker.peers()) as Word);
    worker.dataflow::<u64, _, _>(|outer| {
        let (rules_input, rules) = outer.new_collection::<Rule, isize>();
        let (base_input, base) = outer.new_collection::<Tagged, isize>();
        let (reported_input, reported) = outer.new_collection::<Id, isize>();
        // Rules are broadcast on their way into the loop, so every worker knows a rule before it gets any of its
        // substitutions.
        let own = steps.clone();
        let rules = rules.inner.broadcast().as_collection();
        let rules = rules.inspect(move |(rule, _, diff)| own.borrow_mut().change_rule(rule.clone(), *diff));
        let rules = rules.filter(move |_| is_first);

        let mut traces = outer.iterative::<u64, _, _>(|inner| {
            let (variable, made) = Variable::new(inner, Time::new(0, 1));
            let starts = rules.clone().enter_at(inner, |rule| time::start_of(rule.stratum));
            let starts = starts.map(|rule| steps::substitution(&rule, 0, Row::new()));
            let base = base.enter(inner).map(|(relation, row)| steps::fact(relation, row));
            let [substitutions, derived, members] = by_kind(made.concatenate([starts, base]));

            let members = members.arrange_by_key();
            let facts = facts_of(derived, members.clone(), &steps);
            let facts = facts.map(move |fact| (shard(fact.0, fact.hashed() as Word % shards), fact)).arrange_by_key();
            let indexed =
                index(facts.clone(), requests(rules.enter(inner), reported.enter(inner), shards), seen.clone());
            let substitutions = substitutions.arrange_by_key();
            let made = extend(substitutions.clone(), indexed, &steps);

            // No data leaves the loop. This empty stream only tells the probe when the epoch is done.
            made.clone().flat_map(|_| None::<()>).leave(outer).probe_with(&probe);
            variable.set(made);
            [facts.trace, substitutions.trace, members.trace]
        });
        traces.iter_mut().for_each(|trace| trace.set_physical_compaction(AntichainRef::new(&[])));
        let [facts, substitutions, members] = traces;
        let (rules, base, reported) = (rules_input, base_input, reported_input);
        Ends { rules, base, reported, probe, facts, substitutions, members, seen, steps }
    })
}

/// Each fact that has a derivation, once, and the result of each group.
fn facts_of<'s>(
    derived: Collection<'s, Pair>,
    members: Arranged<'s, Trace>,
    steps: &Shared<Steps>,
) -> Collection<'s, Tagged> {
    let own = steps.clone();
    let result = move |(results, group): &Tagged, members: &[(&Tagged, isize)]| {
        Some((*results, group.iter().copied().chain([own.borrow_mut().aggregate(members)?]).collect()))
    };
    let results = reduce(members, Box::new(result)).map(|(_, result)| result);
    let (facts, own) = (distinct(derived).map(|(fact, _)| fact).concat(results), steps.clone());
    facts.inspect(move |(.., diff)| own.borrow_mut().report.growth += *diff as i64)
}

fn shard(relation: Id, number: Word) -> Tagged {
    (relation, Row::from_slice(&[number]))
}

/// For each shard of a relation, its indexes with their columns, and whether it is reported.
fn requests<'s>(rules: Collection<'s, Rule>, reported: Collection<'s, Id>, shards: Word) -> Arranged<'s, Trace> {
    let request = |lookup: &Lookup| {
        let columns = lookup.columns.iter().map(|&column| column as Word).collect();
        ((lookup.index, columns), (lookup.relation, Row::new()))
    };
    let indexes = rules.flat_map(move |rule| Vec::from_iter(rule.steps.iter().filter_map(Step::lookup).map(request)));
    let indexes = distinct(indexes).map(|(index, (relation, _))| (relation, index));
    let requests = indexes.concat(reported.map(|relation| (relation, (WATCH, Row::new()))));
    let spread = move |(relation, index): (Id, Tagged)| (0..shards).map(move |at| (shard(relation, at), index.clone()));
    requests.flat_map(spread).arrange_by_key()
}

/// Arranges each fact under its key in each index of its relation. The updates of reported facts go to `seen`.
fn index<'s>(facts: Arranged<'s, Trace>, requests: Arranged<'s, Trace>, seen: Shared<Seen>) -> Arranged<'s, Trace> {
    let file = move |fact: &Tagged, (index, columns): &Tagged, time, diff| {
        if *index == WATCH {
            seen.borrow_mut().push((fact.clone(), diff));
            return None;
        }
        let key = columns.iter().map(|&column| fact.1[column as usize]).collect();
        Some(((Kind::Fact, ((*index, key), fact.clone())), time, diff))
    };
    join(facts, requests, Box::new(file)).map(|(_, pair)| pair).arrange_by_key()
}

/// Takes each substitution one step further.
fn extend<'s>(
    substitutions: Arranged<'s, Trace>,
    indexed: Arranged<'s, Trace>,
    steps: &Shared<Steps>,
) -> Collection<'s, (Kind, Pair)> {
    let [to_meet, to_select, to_compute] = [steps; 3].map(Rc::clone);
    let meet = move |own: &Tagged, (_, fact): &Tagged, time, diff| to_meet.borrow_mut().meet(own, fact, time, diff);
    let joined = join(substitutions.clone(), indexed, Box::new(meet));
    let alone = substitutions.flat_map_ref(move |_, own| to_select.borrow().goes_alone(own.0).then(|| own.clone()));
    let computed = alone.inner.flat_map(move |(own, time, diff)| to_compute.borrow_mut().go_alone(&own, time, diff));
    joined.concat(computed.as_collection())
}

fn by_kind(records: Collection<'_, (Kind, Pair)>) -> [Collection<'_, Pair>; 3] {
    let mut parts =
        records.inner.partition(3, |((kind, pair), time, diff)| (kind as u64, (pair, time, diff))).into_iter();
    std::array::from_fn(|_| parts.next().expect("a part for each kind").as_collection())
}

// The closures of `join` and `reduce` are boxed, so that each of these operators is compiled once.

type Meet = Box<dyn FnMut(&Tagged, &Tagged, Time, isize) -> Option<Update>>;

fn join<'s>(left: Arranged<'s, Trace>, right: Arranged<'s, Trace>, mut meet: Meet) -> Collection<'s, (Kind, Pair)> {
    type Output = ConsolidatingContainerBuilder<Vec<Update>>;
    let each = move |_: &Tagged, left: &Tagged, right: &Tagged, time, a: &isize, b: &isize, output: &mut Output| {
        meet(left, right, time, a * b).into_iter().for_each(|update| output.push_into(update));
    };
    join_traces(left, right, "Join", each).as_collection()
}

type Summary = Box<dyn FnMut(&Tagged, &[(&Tagged, isize)]) -> Option<Tagged>>;

/// Applies `summary` to the values of each key that has any, which gives the key one value or none.
fn reduce(pairs: Arranged<'_, Trace>, mut summary: Summary) -> Collection<'_, Pair> {
    let reduced = pairs.reduce_abelian::<_, ValBuilder<_, _, _, _>, Spine, _, _>(
        "Reduce",
        move |key, values, output| output.extend(summary(key, values).map(|value| (value, 1))),
        |batch, key, updates| {
            batch.clear();
            batch.extend(updates.drain(..).map(|(value, time, diff)| ((key.clone(), value), time, diff)));
        },
    );
    reduced.as_collection(|key, value| (key.clone(), value.clone()))
}

/// Keeps one copy of each pair. Different pairs must have different keys.
fn distinct(pairs: Collection<'_, Pair>) -> Collection<'_, Pair> {
    reduce(pairs.arrange_by_key(), Box::new(|_, values| Some(values[0].0.clone())))
}

impl Ends {
    /// Feeds in the changes of an epoch, and advances the inputs. Every worker calls it, but only worker 0 has any
    /// changes.
    pub fn begin_epoch(&mut self, Changes { rules, facts, reported }: Changes) {
        rules.into_iter().for_each(|(rule, diff)| self.rules.update(rule, diff));
        reported.into_iter().for_each(|(relation, diff)| self.reported.update(relation, diff));
        for (relation, rows, diff) in facts {
            rows.iter().for_each(|row| self.base.update((relation, Row::from_slice(row)), diff));
        }
        let next = self.rules.time() + 1;
        self.rules.advance_to(next);
        self.reported.advance_to(next);
        self.base.advance_to(next);
        self.rules.flush();
        self.reported.flush();
        self.base.flush();
        for trace in [&mut self.facts, &mut self.substitutions, &mut self.members] {
            trace.set_logical_compaction(AntichainRef::new(&[Time::new(next, 0)]));
        }
    }

    /// This worker's report, once the epoch is complete or this worker has given it up.
    pub fn finish_epoch(&mut self, lists_rows: bool) -> Option<Report> {
        let mut steps = self.steps.borrow_mut();
        if steps.report.runaway.is_some() {
            return Some(steps.report.clone());
        } else if self.probe.less_than(self.rules.time()) {
            return None;
        }
        let (mut report, mut seen) = (steps.end_epoch(), self.seen.take());
        consolidate(&mut seen);
        for ((relation, row), diff) in seen {
            let sides = report.reported.entry(relation).or_insert_with(|| [0; 2].map(|_| Rows::new(row.len())));
            let rows = &mut sides[usize::from(diff < 0)];
            if lists_rows { rows.push_row(&row) } else { rows.len += 1 }
        }
        Some(report)
    }

    pub fn read(&self, relation: Id, width: usize, filter: &[(usize, Word)]) -> Rows {
        let mut rows = Rows::new(width);
        scan(&self.facts, relation..=relation, |row| {
            if filter.iter().all(|&(column, word)| row[column] == word) {
                rows.push_row(row);
            }
        });
        rows
    }

    /// Marks the words of all facts, substitutions and members. Everything else in the arrangements is made of these
    /// words and the constants of rules, or has updates that add up to zero.
    pub fn marks(&self) -> Marks {
        let mut marks = Marks::default();
        for trace in [&self.facts, &self.substitutions, &self.members] {
            scan(trace, 0..=Id::MAX, |row| marks.mark(row));
        }
        marks
    }
}

/// Visits the row of each value that holds now, under the keys with the given tags.
fn scan(trace: &Trace, tags: RangeInclusive<Id>, mut visit: impl FnMut(&[Word])) {
    let mut batches = Vec::new();
    trace.map_spans(|span| batches.extend(span.inner.clone()));
    let (mut cursor, storage) = cursor_list(batches);
    cursor.seek_key(&storage, &(*tags.start(), Row::new()));
    while cursor.get_key(&storage).is_some_and(|(tag, _)| tags.contains(tag)) {
        while let Some((_, row)) = cursor.get_val(&storage) {
            let mut count = 0;
            cursor.map_times(&storage, |_, diff| count += diff);
            if count != 0 {
                visit(row);
            }
            cursor.step_val(&storage);
        }
        cursor.step_key(&storage);
    }
}
