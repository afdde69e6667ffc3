//! Finds the candidates of one atom for each of a batch of substitutions, and picks the index to do it with.
//!
//! A *probe* is one way to key the lookup. Any key that a match implies will do, since the columns are compared
//! afterwards. A *narrow* key, one column that nearly tells facts apart, is preferred to several columns, because more
//! rules can share its index. If it turns out to waste more work than the full key would have cost, it is given up.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use super::Joiner;
use crate::tuned::batch::Batch;
use crate::tuned::formula::Formula;
use crate::tuned::state::index::{Key, fold};
use crate::tuned::state::lists::Lists;
use crate::tuned::state::selection::Members;
use crate::tuning::Path;

/// The indices of substitutions in their batch, each with its candidates. Substitutions without candidates are left
/// out.
pub type Found<'a> = Vec<(u32, Members<'a>)>;

struct Probe {
    key: Key,
    /// The columns of a substitution that give the key.
    inputs: Vec<usize>,
    has_index: AtomicBool,
}

/// The number of the probe whose key is all bound columns.
const PLAIN: usize = 0;

pub struct Probes {
    atom: usize,
    /// The plain probe, then one for each bound column alone if there are several, then one that adds computed values
    /// if there are any.
    all: Vec<Probe>,
    chosen: AtomicUsize,
    /// The size of the selection at which to choose again.
    choose_at: AtomicUsize,
    /// How many candidates a narrow key has found that did not match.
    wasted: AtomicU64,
}

impl Probes {
    /// `columns` are the atom's bound columns, each with its place in a substitution. `computed` is a formula that
    /// computes further key values from a fact, with the places of those values in a substitution.
    pub fn new(atom: usize, columns: &[(usize, usize)], computed: Option<(Formula, Vec<usize>)>) -> Probes {
        let probe = |columns: &[(usize, usize)], computed: Option<(Formula, Vec<usize>)>| {
            let ((columns, mut inputs), (formula, more)): ((_, Vec<_>), _) =
                (columns.iter().copied().unzip(), computed.unzip());
            inputs.extend(more.into_iter().flatten());
            Probe { key: Key { columns, formula }, inputs, has_index: AtomicBool::new(false) }
        };
        let mut all = vec![probe(columns, None)];
        all.extend(columns.chunks(1).filter(|_| columns.len() > 1).map(|column| probe(column, None)));
        all.extend(computed.map(|computed| probe(columns, Some(computed))));
        let (chosen, choose_at, wasted) = Default::default();
        Probes { atom, all, chosen, choose_at, wasted }
    }

    fn is_narrow(&self, probe: usize) -> bool {
        self.all[probe].key.columns.len() < self.all[PLAIN].key.columns.len()
    }

    /// Whether all candidates of `probe` are sure to match in the bound columns, so that these need not be compared.
    pub fn is_exact(&self, probe: usize) -> bool {
        self.all[PLAIN].key.columns.is_empty() || !self.is_narrow(probe) && self.all[probe].inputs.len() == 1
    }

    fn matches_per_key(&self, probe: usize, joiner: &Joiner) -> f64 {
        let (store, selection) = joiner.source(self.atom);
        match &self.all[probe].key {
            Key { formula: Some(_), .. } => 1.0,
            Key { columns, .. } if columns.is_empty() => selection.members(&store.shown).len() as f64,
            Key { columns, .. } => selection.matches_per_key(columns, &store.table(), &store.shown),
        }
    }

    #[inline]
    fn current(&self, joiner: &Joiner) -> usize {
        if self.all.len() > 1 {
            let size = joiner.size(self.atom);
            if size >= self.choose_at.load(Relaxed).max(joiner.tuning.long_list) {
                self.chosen.store(self.choose(size, joiner), Relaxed);
                self.choose_at.store(4 * size, Relaxed);
            }
        }
        self.chosen.load(Relaxed)
    }

    fn choose(&self, size: usize, joiner: &Joiner) -> usize {
        let (last, plain) = (self.all.len() - 1, self.matches_per_key(PLAIN, joiner));
        if self.all[last].key.formula.is_some() && plain > (joiner.tuning.long_list / 8) as f64 {
            joiner.tuning.note(Path::ComputedKey);
            return last;
        }
        let exists = |probe: usize| joiner.source(self.atom).1.indexes.find(&self.all[probe].key).is_some();
        if size < joiner.tuning.many_rows || self.wasted.load(Relaxed) > size as u64 || exists(PLAIN) {
            return PLAIN;
        }
        let narrow = (0..=last).filter(|&probe| self.is_narrow(probe));
        let near = narrow.filter(|&probe| self.matches_per_key(probe, joiner) <= 1.25 * plain + 0.5);
        near.min_by_key(|&probe| !exists(probe)).inspect(|_| joiner.tuning.note(Path::NarrowKey)).unwrap_or(PLAIN)
    }

    pub fn note_waste(&self, probe: usize, rows: usize, joiner: &Joiner) {
        let allowed = || 4 * joiner.size(self.atom) as u64;
        if rows > 0 && self.is_narrow(probe) && self.wasted.fetch_add(rows as u64, Relaxed) > allowed() {
            self.choose_at.store(0, Relaxed);
        }
    }

    /// How many candidates a substitution is likely to have, if it has any.
    pub fn estimate(&self, joiner: &Joiner) -> f64 {
        self.matches_per_key(self.current(joiner), joiner)
    }

    /// Whether the current probe can find candidates without building a new index.
    pub fn is_ready(&self, joiner: &Joiner) -> bool {
        let probe = &self.all[self.current(joiner)];
        probe.inputs.is_empty() || joiner.source(self.atom).1.indexes.find(&probe.key).is_some()
    }

    /// Builds the index of the current probe, if it needs one, or brings it up to date.
    pub fn prepare(&self, joiner: &Joiner) {
        self.lists(&self.all[self.current(joiner)], joiner);
    }

    #[inline]
    fn lists<'a>(&self, probe: &Probe, joiner: &Joiner<'a>) -> Option<&'a Lists> {
        let (store, selection) = joiner.source(self.atom);
        let index = (!probe.inputs.is_empty()).then(|| selection.indexes.find_or_add(&probe.key))?;
        if !probe.has_index.load(Relaxed) {
            probe.has_index.store(true, Relaxed);
            index.add_user(joiner.rule.id);
        }
        let rows = || (selection.members(&store.shown), store.table());
        Some(index.lists(rows, joiner.dictionary, |fault| joiner.outlet.fail(joiner.rule.id, fault)))
    }

    /// Returns the number of the probe that it used, and the candidates of each substitution in `batch`.
    pub fn find<'a>(&self, batch: &Batch, joiner: &mut Joiner<'a>) -> (usize, Found<'a>) {
        let number = self.current(joiner);
        let probe = &self.all[number];
        let Some(lists) = self.lists(probe, joiner) else {
            let (store, selection) = joiner.source(self.atom);
            let all = selection.members(&store.shown);
            return (number, (0..batch.len as u32).map(|row| (row, all.clone())).collect());
        };
        let (mut keys, rows) = (joiner.scratch.numbers(), batch.words.chunks_exact(batch.width).take(batch.len));
        keys.extend(rows.clone().map(|row| row[probe.inputs[0]]));
        for &input in &probe.inputs[1..] {
            keys.iter_mut().zip(rows.clone()).for_each(|(key, row)| *key = fold(*key, row[input]));
        }
        let mut found = Vec::with_capacity(batch.len);
        lists.find(&keys, |row, list| found.push((row as u32, Members::Listed(list))));
        joiner.scratch.recycle_numbers(keys);
        (number, found)
    }
}
