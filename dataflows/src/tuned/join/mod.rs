//! The join: takes a batch of substitutions through the literals of a rule, and drops it afterwards.
//!
//! It begins with the facts that changed, and reads the other atoms through their indexes, in an order that it finds as
//! it goes. All of this only reads what the stores show, so any worker can do any part of it.
//!
//! | file | what it decides |
//! |---|---|
//! | `rule` | Which jobs a change makes, and how each reads each atom |
//! | `start` | The first atom, and the parts of its facts |
//! | `node` | The tests and lookups that follow at once |
//! | `choice` | The next atom |
//! | `ties`, `probe`, `band` | The keys and bounds that find its candidates |
//! | `extend`, `matches` | The rows that come of them |
//! | `condense`, `merge` | Where equal rows are taken as one |

mod band;
mod choice;
mod condense;
mod extend;
mod matches;
mod merge;
mod node;
mod probe;
mod rule;
mod start;
mod ties;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use smallvec::SmallVec;

use self::matches::{Matches, Source};
use self::merge::Merge;
pub use self::node::Node;
use self::node::{Action, Compute, Lookup};
pub use self::rule::{Cause, Job, Manner, Rule};
use super::batch::Batch;
use super::formula::Machine;
use super::meter;
use super::state::id_map::IdMap;
use super::state::selection::Selection;
use super::state::store::Store;
use super::state::table::ABSENT;
use super::time::{NEVER, Span};
use crate::plan::{Id, Role};
use crate::tuning::{Path, Tuning};
use crate::values::{Dictionary, Fault};

/// A piece of a job that one worker runs. `job` is the index of the job in its step.
pub enum Task {
    Begin {
        job: usize,
    },
    Scan {
        job: usize,
        atom: usize,
        part: Range<usize>,
    },
    Resume {
        job: usize,
        node: Arc<Node>,
        batch: Batch,
        may_merge: bool,
    },
    /// Joins rows that a node has merged.
    Release {
        job: usize,
        node: Arc<Node>,
        rows: Range<u32>,
    },
    /// Makes indexes for the job's rule, and derives nothing.
    Prepare {
        job: usize,
    },
}

impl Task {
    pub fn job(&self) -> usize {
        let (Task::Begin { job }
        | Task::Scan { job, .. }
        | Task::Resume { job, .. }
        | Task::Release { job, .. }
        | Task::Prepare { job }) = *self;
        job
    }
}

/// The rest of the site, as a join sees it.
pub trait Outlet {
    /// Delivers the derivations of `rule` to its target. Returns how many rows are new on this site.
    fn derive(&self, rule: &Rule, batch: &Batch) -> u32;
    /// Counts `work` on the meter, which may block the worker for a while.
    fn spend(&self, work: u64);
    fn fail(&self, rule: Id, fault: Fault);
    /// Whether the epoch has been given up. This also checks the budget for new values, and blames `rule` if that is
    /// exceeded.
    fn is_stopped(&self, rule: Id) -> bool;
    /// The most values that one `range` may yield.
    fn longest_range(&self) -> u64;
    /// Whether another worker could use a task.
    fn wants_work(&self) -> bool;
    /// Whether other sites have yet to take in too much of what was derived.
    fn is_congested(&self) -> bool;
    fn enqueue(&self, task: Task);
    /// Notes that `node` has merged rows, to be released once all tasks are done.
    fn note_merged(&self, job: usize, node: Arc<Node>);
}

/// A worker's spare buffers.
#[derive(Default)]
pub struct Scratch {
    batches: Vec<Batch>,
    matches: Vec<Matches>,
    numbers: Vec<Vec<u32>>,
    condensed: condense::Cache,
    step: u64,
}

impl Scratch {
    #[inline]
    fn batch(&mut self, width: usize, span: Span) -> Batch {
        let mut batch = self.batches.pop().unwrap_or_default();
        batch.reset(width, span);
        batch
    }

    /// Keeps a batch for reuse. Batches move between workers, so the number kept is capped, or one worker could collect
    /// them all.
    #[inline]
    fn recycle(&mut self, batch: Batch) {
        self.batches.extend((self.batches.len() < 32).then_some(batch));
    }

    fn matches(&mut self, len: usize) -> Matches {
        let mut matches = self.matches.pop().unwrap_or_default();
        matches.clear();
        matches.make_room(len);
        matches
    }

    fn recycle_matches(&mut self, matches: Matches) {
        self.matches.push(matches);
    }

    fn numbers(&mut self) -> Vec<u32> {
        self.numbers.pop().unwrap_or_default()
    }

    fn recycle_numbers(&mut self, mut numbers: Vec<u32>) {
        numbers.clear();
        self.numbers.push(numbers);
    }
}

/// Everything that the jobs of one step read.
#[derive(Clone, Copy)]
pub struct StepContext<'a> {
    /// The number of the step. No two steps of a site have the same number.
    pub step: u64,
    pub jobs: &'a [Job],
    pub rules: &'a IdMap<Rule>,
    pub stores: &'a IdMap<Store>,
    pub dictionary: &'a Dictionary,
    pub tuning: &'a Tuning,
    pub outlet: &'a dyn Outlet,
}

impl StepContext<'_> {
    /// Runs one task, and returns how many rows it worked on.
    pub fn run(self, task: Task, scratch: &mut Scratch) -> u64 {
        let StepContext { step, jobs, rules, stores, dictionary, tuning, outlet } = self;
        if std::mem::replace(&mut scratch.step, step) != step && !scratch.condensed.is_empty() {
            scratch.condensed = condense::Cache::default();
        }
        let (job_number, began) = (task.job(), Instant::now());
        let (job, rule) = (&jobs[job_number], &rules[jobs[job_number].rule]);
        let mut joiner = Joiner {
            step,
            job_number,
            job,
            rule,
            stores,
            dictionary,
            tuning,
            outlet,
            scratch,
            work: 0,
            paid: 0,
            owed: meter::TASK,
            trial: None,
        };
        match task {
            Task::Begin { .. } => joiner.begin(),
            Task::Scan { atom, part, .. } => joiner.scan(atom, part),
            Task::Resume { node, batch, may_merge, .. } => joiner.enter(&node, batch, may_merge),
            Task::Release { node, rows, .. } => {
                let mut batch = joiner.scratch.batch(node.layout.len(), Span::comes(job.round));
                self.merge_of(job_number, &node).read(rows, &mut batch);
                joiner.enter(&node, batch, false);
            }
            Task::Prepare { .. } => joiner.prepare(),
        }
        if let Cause::Change(atom) = job.cause {
            rule.starts[atom].work.fetch_add(joiner.work, Relaxed);
        }
        rule.nanoseconds.fetch_add(began.elapsed().as_nanos() as u64, Relaxed);
        joiner.pay();
        joiner.work
    }

    fn merge_of(self, job: usize, node: &Node) -> &Merge {
        let Action::Choose(choice) = node.action(&self.rules[self.jobs[job].rule]) else { unreachable!("it merged") };
        choice.merge.get().expect("it merged")
    }

    /// Returns the tasks that join the rows which `node` has merged. Call [`StepContext::finish_release`] once they have
    /// run.
    pub fn release(self, job: usize, node: &Arc<Node>) -> impl Iterator<Item = Task> {
        let (rows, chunk) = (self.merge_of(job, node).release(), self.tuning.chunk);
        let part = move |start: u32| start..rows.end.min(start + chunk as u32);
        (rows.start..rows.end).step_by(chunk).map(move |start| Task::Release {
            job,
            node: node.clone(),
            rows: part(start),
        })
    }

    pub fn finish_release(self, job: usize, node: &Node) {
        self.merge_of(job, node).finish();
    }
}

/// The state of one worker while it runs one task.
pub struct Joiner<'a> {
    step: u64,
    job_number: usize,
    job: &'a Job,
    rule: &'a Rule,
    stores: &'a IdMap<Store>,
    dictionary: &'a Dictionary,
    tuning: &'a Tuning,
    outlet: &'a dyn Outlet,
    scratch: &'a mut Scratch,
    /// How many rows have gone through any step of the join in this task.
    work: u64,
    /// How much of `work` the meter has been told of. `owed` is further work, for the task and for new facts, that it
    /// has not.
    paid: u64,
    owed: u64,
    /// During a trial, the value of `work` at which the trial ends. A trial derives nothing, but the nodes learn from
    /// it.
    trial: Option<u64>,
}

impl Job {
    /// Whether a substitution can still lead to a change.
    #[inline(always)]
    fn keeps(&self, span: Span) -> bool {
        span.is_change() | (!self.is_only_change & (span.now != NEVER))
    }
}

impl<'a> Joiner<'a> {
    #[inline]
    fn source(&self, atom: usize) -> (&'a Store, &'a Selection) {
        self.rule.source(atom, self.stores)
    }

    fn size(&self, atom: usize) -> usize {
        self.rule.size(atom, self.stores)
    }

    fn is_over(&self) -> bool {
        self.trial.is_some_and(|limit| self.work > limit)
            || self.job.has_found.load(Relaxed)
            || self.outlet.is_stopped(self.rule.id)
    }

    /// Whether the task must pause for other sites. It never pauses before it has done some work, so that it makes
    /// progress.
    fn must_pause(&self) -> bool {
        self.work > 0 && self.trial.is_none() && self.outlet.is_congested()
    }

    fn pay(&mut self) {
        let work = self.work - std::mem::replace(&mut self.paid, self.work) + std::mem::take(&mut self.owed);
        self.rule.work.fetch_add(work, Relaxed);
        self.outlet.spend(work);
    }

    fn is_ordered(&self) -> bool {
        self.stores[self.rule.record.target].is_ordered()
    }

    /// Whether rows may be merged or condensed into weights. The members of a group may not: they must be counted
    /// exactly, and weights are kept modulo a prime.
    fn may_merge(&self) -> bool {
        self.rule.record.role == Role::Fact && self.job.manner != Manner::DryRun
    }

    /// The most rows that a node may store for merging, which is in proportion to the relations of its rule.
    fn room_to_merge(&self) -> usize {
        let facts: usize = self.rule.positives().map(|atom| self.size(atom)).sum();
        32 * self.tuning.many_rows + 2 * (facts + self.stores[self.rule.record.target].table().len() as usize)
    }

    fn select(&mut self, batch: &Batch, rows: impl Iterator<Item = u32>) -> Batch {
        let (mut numbers, mut selected) = (self.scratch.numbers(), self.scratch.batch(batch.width, batch.span));
        numbers.extend(rows);
        selected.select(batch, &numbers);
        self.scratch.recycle_numbers(numbers);
        selected
    }

    /// Sends `batch` on to `node`. If `more_follow`, this worker has further batches to make, and may leave this one to
    /// another worker.
    #[inline]
    fn pass_on(&mut self, node: &Arc<Node>, batch: Batch, more_follow: bool) {
        if self.work - self.paid >= 4 * self.tuning.many_rows as u64 && self.trial.is_none() {
            self.pay();
        }
        if batch.len == 0 {
            return self.scratch.recycle(batch);
        }
        let is_worth_sharing = more_follow && self.work >= 2 * self.tuning.many_rows as u64 && self.trial.is_none();
        if is_worth_sharing && self.outlet.wants_work() {
            self.tuning.note(Path::Share);
            return self.outlet.enqueue(Task::Resume {
                job: self.job_number,
                node: node.clone(),
                batch,
                may_merge: true,
            });
        }
        self.enter(node, batch, true);
    }

    fn enter(&mut self, node: &Arc<Node>, batch: Batch, may_merge: bool) {
        match node.action(self.rule) {
            Action::Derive => self.derive(batch),
            _ if self.must_pause() => {
                self.outlet.enqueue(Task::Resume { job: self.job_number, node: node.clone(), batch, may_merge });
            }
            Action::Compute(compute) => self.compute(compute, batch),
            Action::Lookup(lookup) => self.look_up(lookup, batch),
            Action::Choose(choice) => self.choose(node, choice, batch, may_merge),
        }
    }

    fn compute(&mut self, compute: &Compute, input: Batch) {
        let (formula, mut machine) = (&compute.formula, Machine::new(self.dictionary, self.outlet.longest_range()));
        let (mut output, mut parents) = (self.scratch.batch(formula.output.len(), input.span), self.scratch.numbers());
        output.words.clear();
        self.work += input.len as u64;
        let flush = |joiner: &mut Joiner, output: &mut Batch, parents: &mut Vec<u32>, more_follow| {
            let mut full = std::mem::replace(output, joiner.scratch.batch(output.width, input.span));
            output.words.clear();
            full.len = parents.len();
            full.inherit(&input, parents);
            parents.clear();
            joiner.pass_on(&compute.next, full, more_follow);
        };
        for at in 0..input.len {
            let goes_on = machine.run(formula, input.row(at), &mut |result| {
                match result {
                    Ok(registers) => {
                        formula.output.iter().for_each(|operand| output.words.push(operand.read(registers)));
                        parents.push(at as u32);
                    }
                    // A combination that is being retracted already caused its warning when it was inserted.
                    Err(Fault::Undefined(_)) if input.span_at(at).now == NEVER => {}
                    Err(fault) if self.trial.is_none() => self.outlet.fail(self.rule.id, fault),
                    Err(_) => {}
                }
                parents.len() < self.tuning.chunk || {
                    self.work += parents.len() as u64;
                    flush(self, &mut output, &mut parents, true);
                    !self.is_over()
                }
            });
            // Check the budget often, since a few rows can make many large values.
            if !goes_on || at % 16 == 15 && self.is_over() {
                break;
            }
        }
        flush(self, &mut output, &mut parents, false);
        self.scratch.recycle_numbers(parents);
        self.scratch.recycle(output);
        self.scratch.recycle(input);
    }

    fn look_up(&mut self, lookup: &Lookup, input: Batch) {
        let (atom, store) = (&self.rule.record.atoms[lookup.atom], self.source(lookup.atom).0);
        let sources =
            |operands: &[_]| -> SmallVec<[Source; 8]> { operands.iter().copied().map(Source::from).collect() };
        let (mut matches, mut output) =
            (self.scratch.matches(input.len), self.scratch.batch(lookup.fact.len(), input.span));
        self.work += input.len as u64;
        matches.one_each(input.len).fill(ABSENT);
        let (table, view) = (store.table(), self.job.view(self.rule, lookup.atom));
        if self.size(lookup.atom) > 0 {
            matches.gather(&input, None, &sources(&lookup.fact), (false, false), &mut output);
            table.find(&output.words, matches.one_each(input.len));
        }
        output.reset(lookup.output.len(), input.span);
        let end = store.shown.end_for(view.read);
        let is_plain = store.shown.skips_marks_for(view, input.common_span());
        // A negation can skip the marks only if it reads all known rows, so that new facts can do nothing but drop
        // substitutions.
        let is_plain = is_plain && (!atom.is_negated || end == store.shown.known());
        if is_plain {
            matches.retain(|_, position| (position < end) != atom.is_negated);
        } else {
            matches.retain(|row, position| {
                let (own, so_far) =
                    (view.read.of(store.shown.span(&table, position, view.is_timed)), input.span_at(row as usize));
                let span = own.map(|own| if atom.is_negated { so_far.before(own) } else { so_far.and(own) });
                span.filter(|&span| self.job.keeps(span)).map(|span| output.spans.push(span)).is_some()
            });
        }
        drop(table);
        matches.gather(&input, None, &sources(&lookup.output), (is_plain, self.job.counts), &mut output);
        self.scratch.recycle_matches(matches);
        self.scratch.recycle(input);
        self.pass_on(&lookup.next, output, false);
    }

    fn derive(&mut self, mut batch: Batch) {
        if !self.job.is_only_change && batch.spans.iter().fold(false, |any, span| any | !span.is_change()) {
            let changes = self.select(&batch, (0..batch.len as u32).filter(|&at| batch.spans[at as usize].is_change()));
            self.scratch.recycle(std::mem::replace(&mut batch, changes));
        }
        self.work += batch.len as u64;
        let derives = self.trial.is_none() && batch.len > 0 && batch.span_at(0).is_change();
        if derives && self.job.manner == Manner::DryRun {
            self.job.has_found.store(true, Relaxed);
        } else if derives {
            let delay = if self.rule.is_timed { self.rule.record.delay } else { 0 };
            for span in batch.spans.iter_mut().chain([&mut batch.span]) {
                *span = span.map(|round| round.saturating_add(delay));
            }
            self.rule.derivations.fetch_add(batch.len as u64, Relaxed);
            self.owed += meter::FACT * u64::from(self.outlet.derive(self.rule, &batch));
        }
        self.scratch.recycle(batch);
    }
}
