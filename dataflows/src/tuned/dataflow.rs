//! The one dataflow, built once on each worker.
//!
//! ```text
//! plan changes ──────────► ┌───────────┐ ──► reports, to worker 0
//! commands, base facts ──► │ interpret │
//!                          └───────────┘ ──► derivations for other sites ──┐
//!                                ▲─────────────── one hop later ───────────┘
//! ```
//!
//! Messages go to the first worker of a site, which leads the others. Its operator holds a capability for the first
//! moment at which the site has work. Once the loop's frontier has reached that moment, everything sent at earlier
//! moments has arrived. The moment is then *final*, and the site does its work.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use differential_dataflow::input::{Input as _, InputSession};
use serde::{Deserialize, Serialize};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{Capability, InputCapability, Operator};
use timely::dataflow::{InputHandle, Stream};
use timely::progress::Antichain;
use timely::worker::Worker;

use super::commons::{Commons, Edit};
use super::exchange::owners;
use super::packet::{Packet, direct};
use super::site::{Site, SiteInput};
use super::time::{Time, epoch_of, start_of};
use crate::plan::{Record, Split};
use crate::report::{Command, Report};
use crate::runtime::CHECK_EVERY;
use crate::values::Rows;

/// How many steps the operator runs before it returns to timely, which then moves messages to and from other processes.
const FUEL: usize = 64;
/// How many base facts at a time are divided among the sites and sent.
const ROWS_PER_LETTER: usize = 64 << 10;

#[derive(Default)]
pub struct Epoch {
    pub commands: Vec<Command>,
    /// The records that enter the plan (+1) or leave it (-1).
    pub plan: Vec<(Record, isize)>,
    /// The edits of base facts, in order, each with the split of its store.
    pub edits: Vec<(Split, Edit)>,
}

/// A message from worker 0 to a site. Every site gets at least one in each epoch.
#[derive(Clone, Serialize, Deserialize)]
enum Letter {
    Commands(Vec<Command>),
    Edit(Edit),
}

/// The inputs and the output of the dataflow. Only worker 0 keeps them, and the other workers drop theirs. Each input
/// is paired with the number of the worker that it is for.
pub struct Ends {
    plan: InputSession<Time, (usize, Record), isize>,
    letters: InputHandle<Time, CapacityContainerBuilder<Vec<(usize, Letter)>>>,
    leaders: Vec<usize>,
    epoch: u64,
    /// The reports so far, and the time before which they are complete.
    collected: Rc<RefCell<(Report, Time)>>,
}

impl Ends {
    pub fn begin_epoch(&mut self, Epoch { commands, plan, edits }: Epoch) {
        for (record, change) in plan {
            self.leaders[1..].iter().for_each(|&leader| self.plan.update((leader, record.clone()), change));
            self.plan.update((0, record), change);
        }
        self.leaders.iter().for_each(|&leader| self.letters.send((leader, Letter::Commands(commands.clone()))));
        edits.into_iter().for_each(|(split, edit)| self.deal(edit, split));
        self.epoch += 1;
        self.plan.advance_to(start_of(self.epoch));
        self.plan.flush();
        self.letters.advance_to(start_of(self.epoch));
    }

    fn deal(&mut self, edit: Edit, split: Split) {
        if self.leaders.len() == 1 {
            return self.letters.send((0, Letter::Edit(edit)));
        }
        for start in (0..edit.rows.len).step_by(ROWS_PER_LETTER) {
            let mut parts = vec![Rows::new(edit.rows.width); self.leaders.len()];
            for row in (start..edit.rows.len.min(start + ROWS_PER_LETTER)).map(|at| edit.rows.row(at)) {
                parts[owners(split, row, self.leaders.len())].iter_mut().for_each(|part| part.push_row(row));
            }
            for (&leader, rows) in self.leaders.iter().zip(parts).filter(|(_, rows)| !rows.is_empty()) {
                self.letters.send((leader, Letter::Edit(Edit { rows, ..edit })));
            }
        }
    }

    /// The report of the epoch, once it is complete.
    pub fn finish_epoch(&mut self) -> Option<Report> {
        let (report, complete_before) = &mut *self.collected.borrow_mut();
        (*complete_before >= start_of(self.epoch)).then(|| std::mem::take(report))
    }
}

pub fn build(worker: &mut Worker, commons: Arc<Commons>) -> Ends {
    let leaders = Vec::from_iter((0..worker.peers()).step_by(worker.peers() / commons.exchange.sites));
    let (collected, mut letters) = (Rc::new(RefCell::new((Report::default(), 0))), InputHandle::new());
    let plan = worker.dataflow::<Time, _, _>(|scope| {
        let (plan_input, plan) = scope.new_collection();
        let reports = interpret((plan.inner, letters.to_stream(scope)), commons, leaders.clone());
        let collected = collected.clone();
        reports.sink(Exchange::new(|_| 0), "Collect", move |(reports, frontier)| {
            let (sum, complete_before) = &mut *collected.borrow_mut();
            reports.for_each(|_, reports: &mut Vec<Report>| reports.drain(..).for_each(|report| sum.merge(report)));
            *complete_before = frontier.frontier().first().copied().unwrap_or(Time::MAX);
        });
        plan_input
    });
    Ends { plan, letters, leaders, epoch: 0, collected }
}

type PlanChange = ((usize, Record), Time, isize);
type Inputs<'s> = (Stream<'s, Time, Vec<PlanChange>>, Stream<'s, Time, Vec<(usize, Letter)>>);

/// The capabilities that the operator holds while its site has work in an epoch.
struct Capabilities {
    send: Capability<Time>,
    report: Capability<Time>,
}

/// Makes sure that `held` allows sending at the time of `message` plus `hops`, and returns that time.
fn keep(held: &mut Option<Capabilities>, message: &InputCapability<Time>, hops: Time) -> Time {
    let time = message.least().expect("a message has a time") + hops;
    match held {
        Some(held) if *held.send.time() <= time => {}
        Some(held) => held.send = message.delayed(&time, 0),
        None => *held = Some(Capabilities { send: message.delayed(&time, 0), report: message.delayed(&time, 1) }),
    }
    time
}

fn interpret<'s>(
    (plan, letters): Inputs<'s>,
    commons: Arc<Commons>,
    leaders: Vec<usize>,
) -> Stream<'s, Time, Vec<Report>> {
    let (scope, alone) = (letters.scope(), leaders.len() == 1);
    let mut operator = OperatorBuilder::new("Interpret".to_owned(), scope);
    let activator = scope.activator_for(operator.operator_info().address);
    let (mut sender, sent) = operator.new_output();
    let (mut reporter, reports) = operator.new_output();
    let mut plan = operator.new_input(plan, Exchange::new(|((leader, _), ..): &PlanChange| *leader as u64));
    let mut letters = operator.new_input(letters, Exchange::new(|(leader, _): &(usize, Letter)| *leader as u64));
    // The operator's output is wired straight back to its input. A separate feedback operator would hold every packet
    // back until this operator returns.
    let mut looped =
        operator.new_input_connection(sent, direct(), [0, 1].map(|output| (output, Antichain::from_elem(1))));

    let (mut site, mut held, mut start, mut started) = (Site::new(commons.clone()), None, SiteInput::default(), None);
    let mut inbox: VecDeque<(Time, Packet)> = VecDeque::new();
    let mut next_wake = Instant::now();
    operator.build(move |_| {
        move |frontiers| {
            plan.for_each(|message, changes| {
                keep(&mut held, &message, 0);
                start.plan.extend(changes.drain(..).map(|((_, record), _, change)| (record, change)));
            });
            letters.for_each(|message, letters| {
                keep(&mut held, &message, 0);
                letters.drain(..).for_each(|(_, letter)| match letter {
                    Letter::Commands(commands) => start.commands = commands,
                    Letter::Edit(edit) => start.edits.push(edit),
                });
            });
            looped.for_each(|message, packet| inbox.push_back((keep(&mut held, &message, 1), std::mem::take(packet))));

            let Some(Capabilities { send, report }) = &mut held else { return };
            let epoch = epoch_of(*send.time());
            // Packets from a site that has already begun the epoch wait until this site has all of the epoch's input.
            if frontiers[..2].iter().any(|frontier| frontier.less_than(&start_of(epoch + 1))) {
                return;
            }
            if started.replace(epoch) != Some(epoch) {
                site.start(std::mem::take(&mut start));
            }
            while alone && site.next_moment().is_some() {
                site.advance(&commons);
            }
            if !alone {
                // A site that only waits for the others must still notice that the epoch is cancelled.
                commons.budget.poll(None);
                commons.budget.ticks.store(0, Relaxed);
                if next_wake <= Instant::now() {
                    next_wake = Instant::now() + CHECK_EVERY / 2;
                    activator.activate_after(CHECK_EVERY);
                }
            }
            let mut output = sender.activate();
            for fuel in (0..FUEL).rev() {
                // Leave a packet in the inbox if taking it now would let this site show its rows at the same moment at
                // which the other site derived them.
                while let Some(&(time, _)) = inbox.front()
                    && (site.is_in_step() || site.next_moment().is_none_or(|next| time < next.time(epoch)))
                {
                    site.accept(&inbox.pop_front().expect("a packet").1, &commons);
                }
                site.flush(|to, packet| output.give(send, &mut Packet { to: leaders[to], ..packet }));
                let Some(next) = site.next_moment().map(|next| next.time(epoch)) else { break };
                if next > *send.time() {
                    send.downgrade(&next);
                }
                if frontiers[2].less_than(&next) || site.is_in_step() && commons.must_pause() {
                    return;
                } else if fuel == 0 {
                    return activator.activate();
                } else if !site.advance(&commons) {
                    site.flush(|to, packet| output.give(send, &mut Packet { to: leaders[to], ..packet }));
                    return activator.activate();
                }
            }
            drop(output);
            // If the site has just been stopped, packets that were waiting for a later moment are still in the inbox.
            if !inbox.is_empty() {
                return activator.activate();
            }
            reporter.activate().give(report, &mut vec![site.take_report()]);
            held = None;
        }
    });
    reports
}
