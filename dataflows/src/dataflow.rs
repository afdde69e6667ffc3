//! The one dataflow, built once on each worker.
//!
//! ```text
//! plan changes (broadcast) ──► ┌───────────┐ ──► reports, to worker 0
//! orders (broadcast) ────────► │ interpret │
//! base facts ────────────────► └───────────┘ ──► rows for other workers' indexes and stores ──┐
//!                                    ▲──────────────────────── one hop later ─────────────────┘
//! ```
//!
//! The operator holds a capability for the first moment at which its shard has work. When the loop's frontier has
//! reached that moment, all that earlier ones sent has arrived, and the work is done.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use differential_dataflow::input::{Input as _, InputSession};
use timely::communication::Pull;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::Message;
use timely::dataflow::channels::pact::{Exchange, Pipeline};
use timely::dataflow::channels::pushers::OutputSession;
use timely::dataflow::operators::generic::InputHandleCore;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::vec::Broadcast;
use timely::dataflow::operators::{Capability, InputCapability, Operator};
use timely::dataflow::{InputHandle, Stream};
use timely::progress::Antichain;
use timely::worker::Worker;

use crate::packet::{Packet, direct};
use crate::plan::Record;
use crate::report::{Order, Report};
use crate::shard::{Post, Shard, Shared, Start};
use crate::time::{Moment, Time, epoch_of, start_of};

/// Pieces of work between two returns to timely, which moves messages to and from other processes meanwhile.
const FUEL: usize = 64;

type Handle<C> = InputHandle<Time, CapacityContainerBuilder<C>>;

/// The ends of the dataflow. Every worker but 0 drops its own.
pub struct Ends {
    plan: InputSession<Time, Record, isize>,
    orders: Handle<Vec<Order>>,
    facts: Handle<Packet>,
    epoch: u64,
    /// The reports so far, and the time before which they are complete.
    collected: Rc<RefCell<(Report, Time)>>,
}

impl Ends {
    pub fn begin_epoch(&mut self, start: Start) {
        start.plan.into_iter().for_each(|(record, change)| self.plan.update(record, change));
        start.orders.into_iter().for_each(|order| self.orders.send(order));
        start.facts.into_iter().for_each(|mut packet| self.facts.send_batch(&mut packet));
        self.epoch += 1;
        let next = start_of(self.epoch);
        self.plan.advance_to(next);
        self.plan.flush();
        self.orders.advance_to(next);
        self.facts.advance_to(next);
    }

    /// The report of the epoch, once it is complete.
    pub fn finish_epoch(&mut self) -> Option<Report> {
        let (report, complete_before) = &mut *self.collected.borrow_mut();
        (*complete_before >= start_of(self.epoch)).then(|| std::mem::take(report))
    }
}

pub fn build(worker: &mut Worker, shared: Arc<Shared>) -> Ends {
    let shard = Shard::new(shared, worker.index(), worker.peers());
    let collected = Rc::new(RefCell::new((Report::default(), 0)));
    let (mut orders, mut facts) = (Handle::new(), Handle::new());
    let plan = worker.dataflow::<Time, _, _>(|scope| {
        let (plan_input, plan) = scope.new_collection();
        let inputs = (plan.inner.broadcast(), orders.to_stream(scope).broadcast(), facts.to_stream(scope));
        let reports = interpret(inputs, shard);
        let collected = collected.clone();
        reports.sink(Exchange::new(|_| 0), "Collect", move |(reports, frontier)| {
            let (sum, complete_before) = &mut *collected.borrow_mut();
            reports.for_each(|_, reports: &mut Vec<Report>| reports.drain(..).for_each(|report| sum.merge(report)));
            *complete_before = frontier.frontier().first().copied().unwrap_or(Time::MAX);
        });
        plan_input
    });
    Ends { plan, orders, facts, epoch: 0, collected }
}

type Inputs<'s> =
    (Stream<'s, Time, Vec<(Record, Time, isize)>>, Stream<'s, Time, Vec<Order>>, Stream<'s, Time, Packet>);

/// The rights to send rows and to report, held while the shard has work in an epoch.
struct Rights {
    send: Capability<Time>,
    report: Capability<Time>,
}

/// Keeps the rights for `hops` after the time of a message, and returns that time.
fn keep(rights: &mut Option<Rights>, message: &InputCapability<Time>, hops: Time) -> Time {
    let time = message.least().expect("a message has a time") + hops;
    match rights {
        Some(rights) if *rights.send.time() <= time => {}
        Some(rights) => rights.send = message.delayed(&time, 0),
        None => *rights = Some(Rights { send: message.delayed(&time, 0), report: message.delayed(&time, 1) }),
    }
    time
}

fn interpret<'s>((plan, orders, facts): Inputs<'s>, mut shard: Shard) -> Stream<'s, Time, Vec<Report>> {
    let scope = facts.scope();
    let alone = scope.peers() == 1;
    let mut operator = OperatorBuilder::new("Interpret".to_owned(), scope);
    let activator = scope.activator_for(operator.operator_info().address);
    let (mut sender, sent) = operator.new_output();
    let (mut reporter, reports) = operator.new_output();
    let mut plan = operator.new_input(plan, Pipeline);
    let mut orders = operator.new_input(orders, Pipeline);
    let mut facts = operator.new_input(facts, direct());
    // The operator is its own feedback. A separate one would hold every packet back until this one returns.
    let mut looped =
        operator.new_input_connection(sent, direct(), [0, 1].map(|output| (output, Antichain::from_elem(1))));

    let (mut rights, mut start, mut early, mut started) = (None, Start::default(), Vec::new(), None);
    operator.build(move |_| {
        move |frontiers| {
            plan.for_each(|message, changes| {
                keep(&mut rights, &message, 0);
                start.plan.extend(changes.drain(..).map(|(record, _, change)| (record, change)));
            });
            orders.for_each(|message, orders| {
                keep(&mut rights, &message, 0);
                start.orders.append(orders);
            });
            facts.for_each(|message, packet| {
                keep(&mut rights, &message, 0);
                start.facts.push(std::mem::take(packet));
            });
            looped.for_each(|message, packet| early.push((keep(&mut rights, &message, 1), std::mem::take(packet))));

            let Some(Rights { send, report }) = &mut rights else { return };
            let epoch = epoch_of(*send.time());
            // Rows from a worker that has begun the epoch wait until this one has all of its plan.
            if frontiers[..3].iter().any(|frontier| frontier.less_than(&start_of(epoch + 1))) {
                return;
            }
            let mut channel =
                Channel { right: send, output: sender.activate(), input: &mut looped, received: Vec::new() };
            if started.replace(epoch) != Some(epoch) {
                // No row can be counted before the plan is changed, so none is fetched meanwhile.
                shard.start(epoch, std::mem::take(&mut start), &mut SendOnly(&mut channel));
            }
            early.drain(..).for_each(|(time, packet)| shard.accept(packet, Moment::of(time)));

            let mut fuel = if alone { usize::MAX } else { FUEL };
            let finished = loop {
                fuel -= 1;
                if fuel == 0 {
                    activator.activate();
                    break false;
                }
                if shard.work_on_inbox(&mut channel) {
                    continue;
                }
                let next = shard.next_moment().map(|moment| moment.time(epoch));
                if !alone && next.is_none_or(|next| next > *channel.right.time()) {
                    shard.flush(&mut channel);
                    next.inspect(|next| channel.right.downgrade(next));
                }
                match next {
                    None => break true,
                    Some(next) if !alone && frontiers[3].less_than(&next) => break false,
                    Some(_) => shard.work_on_agenda(&mut channel),
                }
            };
            drop(channel);
            if finished {
                let summary = shard.take_report();
                if !summary.is_empty() {
                    reporter.activate().give(report, &mut vec![summary]);
                }
                rights = None;
            }
        }
    });
    reports
}

/// The loop as a shard sees it. What it receives is of the moment that `right` is for, so it needs no right of its own.
struct Channel<'a, P: Pull<Message<Time, Packet>>> {
    right: &'a mut Capability<Time>,
    output: OutputSession<'a, Time, Packet>,
    input: &'a mut InputHandleCore<Time, Packet, P>,
    /// Last first.
    received: Vec<Packet>,
}

impl<P: Pull<Message<Time, Packet>>> Post for Channel<'_, P> {
    fn send(&mut self, mut packet: Packet) {
        self.output.give(self.right, &mut packet);
    }

    fn receive(&mut self) -> Option<Packet> {
        if self.received.is_empty() {
            self.input.for_each(|_, packet| self.received.push(std::mem::take(packet)));
            self.received.reverse();
        }
        self.received.pop()
    }
}

struct SendOnly<'a>(&'a mut dyn Post);

impl Post for SendOnly<'_> {
    fn send(&mut self, packet: Packet) {
        self.0.send(packet);
    }

    fn receive(&mut self) -> Option<Packet> {
        None
    }

    fn can_receive(&self) -> bool {
        false
    }
}
