//! How a job begins: from which atom, with its facts in which order, and in which parts for several workers.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::choice::Way;
use super::node::Action;
use super::rule::Cause;
use super::{Joiner, Task};
use crate::tuned::state::index::fold;
use crate::tuned::state::selection::Members;
use crate::tuned::time::Span;
use crate::tuning::Path;

/// A trial samples up to about this many facts.
const TRIAL: usize = 128;
/// Changed facts are grouped if on average each leads to more than this many rows.
const WORTH_GROUPING: u64 = 8;

impl<'a> Joiner<'a> {
    pub(super) fn begin(&mut self) {
        let atom = match self.job.cause {
            Cause::Whole(span) if self.rule.positives().next().is_none() => {
                let mut unit = self.scratch.batch(self.rule.root.layout.len(), span);
                let constant = |term| crate::tuned::formula::Operand::of(term, &[]).read(&[]);
                unit.resize(1).iter_mut().zip(&self.rule.root.layout).for_each(|(word, &term)| *word = constant(term));
                return self.enter(&self.rule.root, unit, true);
            }
            Cause::Whole(_) => self.first_atom(),
            Cause::Change(atom) | Cause::Dominance(atom) => atom,
        };
        let len = self.facts(atom).iter().map(Members::len).sum();
        if len >= self.tuning.many_rows && !matches!(self.job.cause, Cause::Whole(_)) {
            self.group(atom, len);
        }
        self.rule.starts[atom].facts.fetch_add(len as u64, Relaxed);
        self.scan(atom, 0..len);
    }

    /// The rows that the job starts from, in two parts.
    fn facts(&self, atom: usize) -> [Members<'a>; 2] {
        let (store, selection) = self.source(atom);
        match (self.job.cause, self.job.order.get()) {
            (Cause::Whole(_), _) => [selection.members(&store.shown), Members::NONE],
            (_, Some(order)) => [Members::Listed(order), Members::NONE],
            (_, None) => selection.changed(&store.shown),
        }
    }

    /// Joins the given `part` of [`Joiner::facts`]. Whenever another worker wants work, it hands over half of what is
    /// left.
    pub(super) fn scan(&mut self, atom: usize, mut part: Range<usize>) {
        let ([first, second], chunk) = (self.facts(atom), self.tuning.chunk);
        while !part.is_empty() && !self.is_over() {
            if self.must_pause() {
                return self.outlet.enqueue(Task::Scan { job: self.job_number, atom, part });
            }
            if part.len() > chunk && self.outlet.wants_work() {
                let middle = part.start + (part.len() / 2).max(chunk);
                self.outlet.enqueue(Task::Scan { job: self.job_number, atom, part: middle..part.end });
                self.tuning.note(Path::Share);
                part.end = middle;
            }
            let (facts, offset) = if part.start < first.len() { (&first, 0) } else { (&second, first.len()) };
            let facts = facts.part(part.start - offset..(part.start + chunk).min(part.end) - offset);
            part.start += facts.len();
            self.scan_facts(atom, facts);
        }
    }

    fn scan_facts(&mut self, atom: usize, facts: Members) {
        let own = &self.rule.record.atoms[atom];
        let span = match self.job.cause {
            Cause::Whole(span) => span,
            _ if own.is_negated || !self.source(atom).0.shown.only_grew() => Span::ALWAYS,
            _ => Span::comes(if own.is_timed { self.job.round } else { 0 }),
        };
        let mut unit = self.scratch.batch(0, span);
        unit.resize(1);
        self.extend(&self.rule.root, self.rule.scan(atom), &unit, (0, &[(0, facts)]));
        self.scratch.recycle(unit);
    }

    /// Chooses the atom from which a whole rule is computed. That is the smallest, unless a trial shows that it leads
    /// to far more rows than all atoms have, and another atom does better.
    fn first_atom(&mut self) -> usize {
        let mut atoms = Vec::from_iter(self.rule.positives().map(|atom| (self.size(atom), atom)));
        atoms.sort_unstable();
        let total: usize = atoms.iter().map(|&(size, _)| size).sum();
        if atoms.len() < 3 || total < self.tuning.many_rows {
            return atoms[0].1;
        }
        let (mut least, mut best) = (f64::INFINITY, atoms[0].1);
        let enough = if self.tuning.is_lowered { 0.0 } else { 4.0 * total as f64 };
        for &(size, atom) in atoms.iter().take(8) {
            if least > enough.max(2.0 * size as f64) {
                let work = self.trial(atom, least.min(64.0 * total as f64));
                if work < least / 2.0 {
                    (least, best) = (work, atom);
                }
            }
        }
        if best != atoms[0].1 {
            self.tuning.note(Path::Trial);
        }
        best
    }

    /// Joins a sample of an atom's facts, and derives nothing. Returns an estimate of how many rows all its facts would
    /// lead to, or infinity if the trial was cut short. `most` sets how early that happens.
    fn trial(&mut self, atom: usize, most: f64) -> f64 {
        let facts = &self.facts(atom)[0];
        let sample = Vec::from_iter(facts.sample(TRIAL.min(1 + facts.len() / 16)));
        let (share, before) = (sample.len() as f64 / facts.len() as f64, self.work);
        let limit = (most * share).min(most / 32.0).max(self.tuning.many_rows as f64) as u64;
        self.trial = Some(before + limit);
        self.scan_facts(atom, Members::Listed(&sample));
        self.trial = None;
        let work = std::mem::replace(&mut self.work, before) - before;
        if work > limit { f64::INFINITY } else { work as f64 / share }
    }

    /// Brings together the changed facts that agree in the columns which the head takes from them. Their derivations
    /// then fall on the same few facts, which stay in the cache.
    fn group(&mut self, atom: usize, len: usize) {
        let (start, terms) = (&self.rule.starts[atom], &self.rule.record.atoms[atom].terms);
        let is_worth_it =
            start.work.load(Relaxed) > WORTH_GROUPING * start.facts.load(Relaxed) || self.tuning.is_lowered;
        let variables = (0..terms.len()).filter(|&column| terms[column].variable().is_some());
        let (columns, others): (Vec<usize>, _) =
            variables.partition(|&column| self.rule.record.head.contains(&terms[column]));
        if !is_worth_it || columns.is_empty() || others.is_empty() {
            return;
        }
        let (table, [first, second]) = (self.source(atom).0.table(), self.facts(atom));
        let (facts, bits) = (|| first.iter().chain(second.iter()), len.ilog2().clamp(1, 16));
        let key = |position| columns.iter().fold(0, |key, &column| fold(key, table.column(column)(position)));
        let buckets = Vec::from_iter(facts().map(|position| (fold(key(position), 0) >> (32 - bits)) as u16));
        let (mut ends, mut order, mut so_far) = (vec![0; 1 << bits], vec![0; len], 0);
        buckets.iter().for_each(|&bucket| ends[usize::from(bucket)] += 1);
        ends.iter_mut().for_each(|end: &mut u32| so_far += std::mem::replace(end, so_far));
        for (position, bucket) in facts().zip(buckets) {
            order[ends[usize::from(bucket)] as usize] = position;
            ends[usize::from(bucket)] += 1;
        }
        self.tuning.note(Path::Group);
        self.job.order.set(order).expect("a job begins once");
    }

    /// Makes the large indexes that a change of any atom is likely to want, so that no small update has to.
    pub(super) fn prepare(&mut self) {
        let (rule, is_large) = (self.rule, |atom| self.size(atom) >= self.tuning.many_rows / 4);
        if rule.record.atoms.len() > 32 || !rule.positives().any(is_large) {
            return;
        }
        for atom in 0..rule.record.atoms.len() {
            let mut node = &rule.scan(atom).sequel(rule, &rule.root).next;
            while node.progress.open_atoms(&rule.record).any(|(at, open)| !open.is_negated && is_large(at)) {
                node = match node.action(rule) {
                    Action::Derive => break,
                    Action::Compute(compute) => &compute.next,
                    Action::Lookup(lookup) => &lookup.next,
                    Action::Choose(choice) => {
                        let way = choice.likely(self);
                        if let Way::Atom(extend) = way
                            && is_large(extend.atom)
                        {
                            extend.probes.prepare(self);
                        }
                        way.next(rule, node)
                    }
                };
            }
        }
    }
}
