//! What the caller can read from a site in the middle of an epoch, while the meter holds its workers or after the
//! budget has stopped them.

use super::commons::Commons;
use super::state::store::Store;
use crate::plan::Id;
use crate::values::Rows;

impl Commons {
    /// The work of each rule since it was added.
    pub fn work_by_rule(&self) -> Vec<(Id, u64)> {
        self.state.read().rules.iter().map(|(id, rule)| (id, rule.work())).collect()
    }

    /// For each store, its number of rows, and its size in bytes with its indexes.
    pub fn sizes_by_store(&self) -> Vec<(Id, u64, u64)> {
        let size = |(id, store): (Id, &Store)| {
            let (rows, bytes) = (store.table().len(), store.table().bytes());
            (id, rows.into(), bytes as u64 + store.selections.cost().index_bytes)
        };
        self.state.read().stores.iter().map(size).collect()
    }

    /// The base facts of each store that has any. If the meter is armed, they include the edits of the current epoch.
    pub fn base_facts(&self) -> Vec<(Id, Rows)> {
        let state = self.state.read();
        state.stores.iter().map(|(id, store)| (id, store.base_facts())).filter(|(_, rows)| !rows.is_empty()).collect()
    }

    pub fn facts_of_last_epoch(&self, store: Id) -> Rows {
        self.state.read().stores[store].facts_of_last_epoch()
    }
}
