//! Chooses the atom that a batch of substitutions is joined with next: the one that offers the fewest rows.
//!
//! Nothing stored depends on the order of a join, so it can differ for every row. From time to time, a sample of the
//! rows at hand decides for the batch. A row that then meets a long list of candidates is looked up in the other atoms
//! too, which costs less than reading the list. That makes the join worst-case optimal on cycles, and safe from hot
//! keys.
//!
//! An index that would serve only to compare atoms is built once the work done here is in proportion to its size.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::band::value_of;
use super::extend::Extend;
use super::merge::Merge;
use super::node::{Compute, Node, Progress};
use super::probe::Found;
use super::rule::{Rule, Urgency};
use super::ties::Ties;
use super::{Joiner, Task};
use crate::plan::Condition;
use crate::tuned::batch::Batch;
use crate::tuned::formula::Operand;
use crate::tuning::Path;
use crate::values::nearest_float;

/// In a very long body, only this many atoms are compared.
const MAX_ATOMS: usize = 12;
const SAMPLE: usize = 32;
/// The most rows that may pass between two samples.
const MAX_ROWS_BETWEEN_SAMPLES: u64 = 16 << 10;
/// How many rows a call that may fail counts as offering. Such a call is made ahead of the atoms, to give one of them a
/// key, only if they all offer more rows than this.
const CALL: usize = 8;

/// One thing that a join could do next.
pub enum Way {
    Atom(Box<Extend>),
    /// A condition with `Urgency::AfterAtoms` whose result gives some atom a key or a bound. If it is a range, `range`
    /// has its arguments.
    Condition {
        number: usize,
        range: Option<Vec<Operand>>,
        compute: OnceLock<Compute>,
    },
}

pub struct Choice {
    pub ways: Vec<Way>,
    best: AtomicUsize,
    /// How many rows have reached this choice. `work` counts the rows that they have led to.
    rows: AtomicU64,
    work: AtomicU64,
    sample_at: AtomicU64,
    /// For each way, the number of rows that it offered in recent samples, and the total size of those samples.
    means: Mutex<Vec<(f64, f64)>>,
    pub merge: OnceLock<Merge>,
}

impl Choice {
    pub fn new(rule: &Rule, node: &Node) -> Choice {
        let (record, progress) = (&rule.record, &node.progress);
        let mut atoms = Vec::from_iter(progress.open_atoms(record).filter(|(_, atom)| !atom.is_negated));
        atoms.sort_by_key(|(_, atom)| !atom.variables().any(|variable| progress.bound[variable]));
        let atoms = Vec::from_iter(atoms.iter().take(MAX_ATOMS).map(|&(at, _)| at));
        let mut ways = Vec::from_iter(atoms.iter().map(|&atom| Way::Atom(Box::new(Extend::new(rule, node, atom)))));

        let ties = |progress: &Progress| -> usize {
            let of_atom = |&atom: &usize| {
                let ties = Ties::new(record, atom, progress);
                let bound = record.atoms[atom].variables().filter(|&variable| progress.bound[variable]).count();
                (bound + ties.keys().len()) * 8 + ties.bounds().len()
            };
            atoms.iter().map(of_atom).sum()
        };
        // Some calls give an atom a key or a bound only together. So a call becomes a way only if the atoms lose a tie
        // when it is left out. `closure` scores the ties after evaluating every possible condition but those in
        // `except`.
        let closure = |except: &[usize]| {
            let mut progress = progress.clone();
            let is_open = |at: &usize| !except.contains(at) && rule.urgencies[*at] != Urgency::Last;
            while let Some(at) = { progress.ready_conditions(record).map(|(at, _)| at).find(is_open) } {
                progress.meet(record, at);
            }
            ties(&progress)
        };
        let ready = progress.ready_conditions(record).filter(|&(at, _)| rule.urgencies[at] == Urgency::AfterAtoms);
        let (mut useless, mut most) = (Vec::new(), None);
        for (number, condition) in ready.take(MAX_ATOMS) {
            useless.push(number);
            if closure(&useless) < *most.get_or_insert_with(|| closure(&[])) {
                useless.pop();
                let range = if let Condition::Range { arguments, .. } = condition { Some(arguments) } else { None };
                let range = range.map(|terms| terms.iter().map(|&term| Operand::of(term, &node.layout)).collect());
                ways.push(Way::Condition { number, range, compute: OnceLock::new() });
            }
        }
        let (best, rows, work, sample_at, merge) = Default::default();
        Choice { means: Mutex::new(vec![(0.0, 0.0); ways.len()]), ways, best, rows, work, sample_at, merge }
    }

    /// The way that rows have taken, or else the one that they are likely to take.
    pub fn likely(&self, joiner: &Joiner) -> &Way {
        if self.rows.load(Relaxed) == 0 && self.ways.len() > 1 {
            let cost = |way: &Way| way.estimate(joiner) * if way.is_ready(joiner) { 0.5 } else { 1.0 };
            let costs = self.ways.iter().map(cost).enumerate();
            self.best.store(costs.min_by(|a, b| a.1.total_cmp(&b.1)).expect("an atom is left").0, Relaxed);
        }
        &self.ways[self.best.load(Relaxed)]
    }
}

impl Way {
    fn is_ready(&self, joiner: &Joiner) -> bool {
        if let Way::Atom(extend) = self { extend.probes.is_ready(joiner) } else { true }
    }

    fn estimate(&self, joiner: &Joiner) -> f64 {
        match self {
            Way::Atom(extend) => {
                extend.matches(extend.probes.estimate(joiner) as usize, joiner.tuning.long_list) as f64
            }
            Way::Condition { .. } => CALL as f64,
        }
    }

    /// Whether to look rows up by this way: it needs no new index, or the `work` that it might spare justifies building
    /// one.
    fn is_worth_asking(&self, work: f64, joiner: &Joiner) -> bool {
        let Way::Atom(extend) = self else { return true };
        joiner.size(extend.atom) as f64 <= joiner.tuning.many_rows as f64 / 4.0 + work || self.is_ready(joiner)
    }

    pub fn next<'a>(&'a self, rule: &Rule, node: &Node) -> &'a Arc<Node> {
        match self {
            Way::Atom(extend) => &extend.sequel(rule, node).next,
            Way::Condition { number, compute, .. } => &compute.get_or_init(|| node.compute(rule, *number)).next,
        }
    }
}

impl<'a> Joiner<'a> {
    pub(super) fn choose(&mut self, node: &Arc<Node>, choice: &Choice, batch: Batch, may_merge: bool) {
        let (rows, work) = (choice.rows.load(Relaxed), choice.work.load(Relaxed));
        if may_merge
            && node.may_repeat
            && self.may_merge()
            && self.trial.is_none()
            && self.work >= self.tuning.many_rows as u64 / 8
        {
            let merge = choice.merge.get_or_init(|| Merge::new(batch.width, self.job.counts || self.is_ordered()));
            if merge.pays(&batch, work as f64 / rows.max(1) as f64, self) {
                if merge.add(&batch, self) {
                    self.outlet.note_merged(self.job_number, node.clone());
                }
                return self.scratch.recycle(batch);
            }
        }
        if choice.ways.len() > 1 && rows >= choice.sample_at.load(Relaxed) {
            choice.sample_at.store(rows + (rows + 1).min(MAX_ROWS_BETWEEN_SAMPLES), Relaxed);
            self.sample(choice, &batch);
        }
        let (best, before) = (choice.best.load(Relaxed), self.work);
        let mut found = self.find(&choice.ways[best], &batch);
        if choice.ways.len() > 1 {
            self.take_detours(node, choice, best, &batch, &mut found.1);
        }
        self.take(node, &choice.ways[best], &batch, found);
        choice.rows.fetch_add(batch.len as u64, Relaxed);
        choice.work.fetch_add(self.work - before, Relaxed);
        self.scratch.recycle(batch);
    }

    /// Finds the candidates of each row by `way`, and returns them after the number of the probe. For a condition, only
    /// the length of each list has a meaning: it estimates the number of results.
    fn find(&mut self, way: &Way, batch: &Batch) -> (usize, Found<'a>) {
        let range = match way {
            Way::Atom(extend) => return extend.probes.find(batch, self),
            Way::Condition { range, .. } => range,
        };
        let results = |row: u32| match range {
            None => CALL as u32,
            Some(arguments) => {
                let value = |operand: &Operand| {
                    nearest_float(&value_of(operand.read(batch.row(row as usize)), self.dictionary))
                };
                let [from, to, step] = [0, 1, 2].map(|at| arguments.get(at).and_then(value).unwrap_or(1.0));
                (((to - from) / step).abs().ceil() as u32).max(1)
            }
        };
        let results =
            (0..batch.len as u32).map(|row| (row, crate::tuned::state::selection::Members::Range(0..results(row))));
        (0, results.collect())
    }

    fn offered(&self, way: &Way, candidates: usize) -> usize {
        if let Way::Atom(extend) = way { extend.matches(candidates, self.tuning.long_list) } else { candidates }
    }

    fn take(&mut self, node: &Arc<Node>, way: &Way, batch: &Batch, (probe, found): (usize, Found)) {
        match way {
            Way::Atom(extend) => {
                let done = if found.is_empty() { 0 } else { self.extend(node, extend, batch, (probe, &found)) };
                if done < found.len() {
                    let rest = self.select(batch, found[done..].iter().map(|&(row, _)| row));
                    self.outlet.enqueue(Task::Resume {
                        job: self.job_number,
                        node: node.clone(),
                        batch: rest,
                        may_merge: false,
                    });
                }
            }
            Way::Condition { number, compute, .. } => {
                let rows = self.select(batch, found.iter().map(|&(row, _)| row));
                self.compute(compute.get_or_init(|| node.compute(self.rule, *number)), rows);
            }
        }
    }

    fn sample(&mut self, choice: &Choice, batch: &Batch) {
        let Some(mut means) = choice.means.try_lock() else { return };
        let sample = self.select(batch, (0..batch.len as u32).step_by(batch.len.div_ceil(SAMPLE)));
        let (ready, others): (Vec<usize>, _) = (0..choice.ways.len()).partition(|&way| choice.ways[way].is_ready(self));
        let mut others = Vec::from_iter(others.into_iter().map(|way| (Some(choice.ways[way].estimate(self)), way)));
        others.sort_by(|a, b| a.partial_cmp(b).expect("an estimate is a number"));
        let (mut least, mut best) = (f64::INFINITY, 0);
        for (estimate, way) in ready.into_iter().map(|way| (None, way)).chain(others) {
            // An estimate assumes that every row has matches, but many have none, so only half of it is counted.
            let work = choice.work.load(Relaxed) as f64 + least * batch.len as f64;
            if estimate.is_some_and(|estimate| estimate / 2.0 >= least || !choice.ways[way].is_worth_asking(work, self))
            {
                continue;
            }
            let found = self.find(&choice.ways[way], &sample).1;
            let offered: usize = found.iter().map(|(_, list)| self.offered(&choice.ways[way], list.len())).sum();
            let (sum, size) = &mut means[way];
            let fading = (SAMPLE as f64 / *size).min(1.0);
            (*sum, *size) = (*sum * fading + offered as f64, *size * fading + sample.len as f64);
            if *sum / *size < least {
                (least, best) = (*sum / *size, way);
            }
        }
        if choice.best.swap(best, Relaxed) != best && choice.rows.load(Relaxed) > 0 {
            self.tuning.note(Path::Reorder);
        }
        self.scratch.recycle(sample);
    }

    /// Finds the rows for which another way offers far fewer candidates than `best`. Sends them on by that way, and
    /// removes them from `found`.
    fn take_detours(&mut self, node: &Arc<Node>, choice: &Choice, best: usize, batch: &Batch, found: &mut Found<'a>) {
        let long = self.tuning.long_list.max(2 * choice.ways.len()).min(self.tuning.many_rows);
        // For each row with a long list: its index in `found`, the fewest candidates that any way offers it, and that
        // way.
        let mut costly: Vec<(usize, usize, usize)> = Vec::new();
        for (at, (_, list)) in found.iter().enumerate().filter(|(_, (_, list))| list.len() >= long) {
            costly.extend(Some((at, self.offered(&choice.ways[best], list.len()), best)).filter(|row| row.1 >= long));
        }
        if costly.is_empty() {
            return;
        }
        let rows = self.select(batch, costly.iter().map(|&(at, ..)| found[at].0));
        let work = choice.work.load(Relaxed) as f64 + costly.iter().map(|row| row.1 as f64).sum::<f64>();
        for (number, way) in choice.ways.iter().enumerate().filter(|&(number, _)| number != best) {
            // An atom whose lists are all much longer is unlikely to repay its index.
            let is_hopeless = || !way.is_ready(self) && way.estimate(self) * costly.len() as f64 > 16.0 * work;
            if !way.is_worth_asking(work / 4.0, self) || is_hopeless() {
                continue;
            }
            let mut lists = self.find(way, &rows).1.into_iter().peekable();
            for (row, (_, least, by)) in costly.iter_mut().enumerate() {
                let candidates = lists.next_if(|&(own, _)| own as usize == row).map_or(0, |(_, list)| list.len());
                if self.offered(way, candidates) * if *by == best { 2 } else { 1 } < *least {
                    (*least, *by) = (self.offered(way, candidates), number);
                }
            }
        }
        self.scratch.recycle(rows);
        costly.retain(|&(.., by)| by != best);
        costly.sort_by_key(|&(.., by)| by);
        for detour in costly.chunk_by(|a, b| a.2 == b.2) {
            self.tuning.note(Path::Detour);
            let (way, rows) =
                (&choice.ways[detour[0].2], self.select(batch, detour.iter().map(|&(at, ..)| found[at].0)));
            let lists = self.find(way, &rows);
            self.take(node, way, &rows, lists);
            self.scratch.recycle(rows);
        }
        costly.iter().for_each(|&(at, ..)| found[at].0 = u32::MAX);
        found.retain(|&(row, _)| row != u32::MAX);
    }
}
