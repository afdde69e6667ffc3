//! The life of each worker. Worker 0 passes each command on to all, and answers the caller when all have reported.
//!
//! A worker that passes a budget stops making records, so its arrangements no longer agree with the inputs. It reports
//! at once, and the caller is answered without waiting for the others. [`Command::Clear`] then has every worker drop
//! the dataflow, finished or not, and build it again. That is the only time that the dataflow is rebuilt.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::InputHandle;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::Operator;
use timely::worker::Worker;

use super::budget::{Budget, Limits, Tally};
use super::dataflow::{self, Ends};
use super::steps::Steps;
use super::{Changes, Command, Report, Request};
use crate::runtime::{CHECK_EVERY, Caller, Failure, Interpreter, Process};
use crate::values::Dictionary;

pub struct Differential {
    dictionary: Arc<Dictionary>,
    tally: Arc<Tally>,
    /// The channels to the caller, kept here until worker 0 takes them.
    caller: Mutex<Option<Caller<Request, Report>>>,
}

/// A message between workers. Each command has a number, which its reports repeat, so that reports that arrive late
/// after a runaway can be ignored.
#[derive(Clone, Serialize, Deserialize)]
enum Letter {
    Command(u64, Command),
    Report(u64, Report),
    End,
}

/// Carries letters between workers, in order, through a dataflow that outlives the interpreter's.
struct Post {
    outbox: InputHandle<u64, CapacityContainerBuilder<Vec<(usize, Letter)>>>,
    inbox: Rc<RefCell<VecDeque<Letter>>>,
}

impl Post {
    fn new(worker: &mut Worker) -> Post {
        let mut post = Post { outbox: InputHandle::new(), inbox: Rc::default() };
        let inbox = post.inbox.clone();
        worker.dataflow::<u64, _, _>(|scope| {
            let by_address = Exchange::new(|(worker, _): &(usize, Letter)| *worker as u64);
            post.outbox.to_stream(scope).sink(by_address, "Post", move |(letters, _)| {
                letters.for_each(|_, letters| inbox.borrow_mut().extend(letters.drain(..).map(|(_, letter)| letter)));
            });
        });
        post
    }

    fn send(&mut self, letters: impl IntoIterator<Item = (usize, Letter)>) {
        letters.into_iter().for_each(|letter| self.outbox.send(letter));
        self.outbox.advance_to(self.outbox.time() + 1);
    }

    fn receive(&self) -> Option<Letter> {
        self.inbox.borrow_mut().pop_front()
    }
}

/// One worker's part of the interpreter's dataflow.
struct Part {
    dataflow: usize,
    ends: Ends,
    steps: Rc<RefCell<Steps>>,
}

/// What worker 0 keeps while it waits for the reports on a command.
#[derive(Default)]
struct Gathering {
    number: u64,
    changes: Changes,
    missing: usize,
    sum: Report,
}

impl Differential {
    pub fn new(process: Process, limits: Limits, caller: Option<Caller<Request, Report>>) -> Differential {
        Differential {
            dictionary: process.dictionary,
            tally: Arc::new(Tally::new(limits, process.guard)),
            caller: Mutex::new(caller),
        }
    }

    fn build(&self, worker: &mut Worker) -> Part {
        let steps = Rc::new(RefCell::new(Steps::new(self.dictionary.clone(), Budget::unlimited(self.tally.clone()))));
        Part { dataflow: worker.next_dataflow_index(), ends: dataflow::build(worker, steps.clone()), steps }
    }

    /// Carries out a command, and returns its report. Returns `None` if the command starts an epoch, which reports when
    /// it ends.
    fn obey(&self, command: Command, changes: Changes, part: &mut Part, worker: &mut Worker) -> Option<Report> {
        let mut report = Report::default();
        match command {
            Command::Compute { has_budget, allowance, .. } => {
                part.steps.borrow_mut().budget.renew(has_budget, allowance, &self.dictionary);
                part.ends.begin_epoch(changes);
                return None;
            }
            Command::Clear => {
                worker.drop_dataflow(part.dataflow);
                *part = self.build(worker);
            }
            Command::Read { relation, width, filter } => report.read = part.ends.read(relation, width, &filter),
            Command::Mark => {
                report.marks = part.ends.marks();
                self.dictionary.forget_cache();
            }
        }
        Some(report)
    }
}

impl Interpreter for Differential {
    fn work(&self, worker: &mut Worker, failure: &Failure) {
        let caller = if worker.index() == 0 { self.caller.lock().take() } else { None };
        let (mut post, mut part, peers) = (Post::new(worker), self.build(worker), worker.peers());
        let step = |worker: &mut Worker| {
            worker.step_or_park(caller.is_some().then_some(CHECK_EVERY));
            failure.get().is_none()
        };
        // The number of the command that this worker is computing, and whether it lists rows.
        let (mut gathering, mut computing) = (Gathering::default(), None);
        'life: loop {
            if let Some(caller) = caller.as_ref().filter(|_| gathering.missing == 0) {
                gathering = Gathering { number: gathering.number + 1, missing: peers, ..Gathering::default() };
                let letter = caller.next_epoch().map_or(Letter::End, |Request { command, changes }| {
                    gathering.changes = changes;
                    Letter::Command(gathering.number, command)
                });
                post.send((0..peers).map(|worker| (worker, letter.clone())));
            }
            if !step(worker) {
                return;
            }
            while let Some(letter) = post.receive() {
                match letter {
                    Letter::Command(number, command) => {
                        computing = match command {
                            Command::Compute { lists_rows, .. } => Some((number, lists_rows)),
                            _ => None,
                        };
                        let report = self.obey(command, std::mem::take(&mut gathering.changes), &mut part, worker);
                        post.send(report.map(|report| (0, Letter::Report(number, report))));
                    }
                    Letter::Report(number, report) if number == gathering.number && gathering.missing > 0 => {
                        gathering.missing = if report.runaway.is_some() { 0 } else { gathering.missing - 1 };
                        gathering.sum.merge(report);
                        if let Some(caller) = caller.as_ref().filter(|_| gathering.missing == 0) {
                            caller.answer(std::mem::take(&mut gathering.sum));
                        }
                    }
                    Letter::Report(..) => {}
                    Letter::End => break 'life,
                }
            }
            if let Some((number, lists_rows)) = computing
                && let Some(report) = part.ends.finish_epoch(lists_rows)
            {
                post.send([(0, Letter::Report(number, report))]);
                computing = None;
            }
        }
        worker.drop_dataflow(part.dataflow);
        drop(post);
        while worker.has_dataflows() && step(worker) {}
    }

    fn facts_added(&self) -> u64 {
        self.tally.count()
    }
}
