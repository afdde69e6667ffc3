//! Condenses a long list: candidates that differ only in unused columns become one, with their number as its weight.
//!
//! A worker keeps the result for the rest of the step, so many substitutions with one key do not each read the list.

use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustc_hash::FxHashMap;

use super::Joiner;
use crate::tuned::batch::Weight;
use crate::tuned::state::selection::Members;
use crate::tuned::state::shown::View;
use crate::tuned::state::store::Store;
use crate::tuned::state::table::Table;
use crate::tuning::{Path, Tuning};

/// Positions, each with the number of facts that it stands for.
type Condensed = Rc<[(u32, Weight)]>;

/// Condensed lists, keyed by the address of the condenser and by the first position and length of the list. None of
/// these changes within a step.
pub type Cache = FxHashMap<(usize, u32, usize), Condensed>;

pub struct Condenser {
    /// The columns of the atom that the join uses.
    columns: Vec<usize>,
    /// How many candidates have been condensed. `left` counts those that remained.
    taken: AtomicU64,
    left: AtomicU64,
}

impl Condenser {
    pub fn new(columns: Vec<usize>) -> Condenser {
        Condenser { columns, taken: AtomicU64::new(0), left: AtomicU64::new(0) }
    }

    pub fn columns(&self) -> usize {
        self.columns.len()
    }

    /// Whether condensing is worthwhile: it is if it has at least halved the lists so far. Otherwise it is still tried
    /// on a small share of the candidates that were `met`.
    pub fn pays(&self, met: u64, tuning: &Tuning) -> bool {
        let taken = self.taken.load(Relaxed);
        taken >= 2 * self.left.load(Relaxed) || taken <= tuning.many_rows as u64 + met / 64
    }

    pub fn condense(&self, list: &Members, store: &Store, view: View, joiner: &mut Joiner) -> Condensed {
        let key = (std::ptr::from_ref(self).addr(), list.get(0), list.len());
        let condensed = joiner.scratch.condensed.entry(key).or_insert_with(|| {
            let (table, mut kinds, mut row) = (store.table(), Table::new(self.columns.len() + 2, 0), Vec::new());
            let mut condensed: Vec<(u32, Weight)> = Vec::new();
            for position in list.iter() {
                let span = store.shown.span(&table, position, view.is_timed);
                row.clear();
                row.extend(
                    self.columns.iter().map(|&column| table.column(column)(position)).chain([span.was, span.now]),
                );
                match condensed.get_mut(kinds.find_or_add(&row) as usize) {
                    Some((_, multiple)) => *multiple += 1,
                    None => condensed.push((position, 1)),
                }
            }
            self.taken.fetch_add(list.len() as u64, Relaxed);
            self.left.fetch_add(condensed.len() as u64, Relaxed);
            if condensed.len() < list.len() {
                joiner.tuning.note(Path::Condense);
            }
            condensed.into()
        });
        condensed.clone()
    }
}
